"""Every use of a name or table that MLflow does not document. Each has a test in `test_internals.py`.

MLflow is imported only inside the functions, since it takes seconds.
"""

import os
import sqlite3
import warnings
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.store.artifact.artifact_repo import ArtifactRepository

# On a local server, MLflow's UI opens a chat panel that covers a third of the window. No setting turns it
# off, so this script marks it as closed.
_CLOSE_ASSISTANT = """<script>
localStorage.setItem("mlflow.assistant.fab.autoOpenedOnFirstLoad_v1", "true");
localStorage.setItem("mlflow.assistant.panelOpen_v1", "false");
</script>"""


def artifact_repository(client: "MlflowClient", run_id: str) -> "ArtifactRepository":
    """Return the artifact store of the run `run_id`, bypassing the cache of `client`.

    That cache is keyed by run id alone, so it would confuse a copied workspace with its original.
    """
    from mlflow.store.artifact.artifact_repository_registry import get_artifact_repository

    return get_artifact_repository(client.get_run(run_id).info.artifact_uri, tracking_uri=client.tracking_uri)


def relocate_artifacts(database: Path, artifacts: Path) -> None:
    """Rewrite the artifact paths in the SQLite `database` to point at the folder `artifacts`.

    MLflow records absolute paths and has no API to change them, so a moved workspace would lose its files.
    """
    here = artifacts.as_uri()
    with closing(sqlite3.connect(database, timeout=30)) as store, store:
        for (old,) in store.execute("SELECT DISTINCT artifact_location FROM experiments").fetchall():
            if old != here and old.startswith("file:") and old.endswith(f"/{artifacts.name}"):
                paths = {"old": old, "here": here}
                store.execute(
                    "UPDATE experiments SET artifact_location = :here WHERE artifact_location = :old", paths
                )
                store.execute(
                    "UPDATE runs SET artifact_uri = :here || substr(artifact_uri, length(:old) + 1)"
                    " WHERE substr(artifact_uri, 1, length(:old) + 1) = :old || '/'",
                    paths,
                )


def check_connection(uri: str) -> None:
    """Connect once to the database at `uri`, and raise any error. MLflow's client retries for 100 seconds."""
    from mlflow.store.db import utils

    engine = utils.create_sqlalchemy_engine(uri)
    try:
        engine.connect().close()
    finally:
        engine.dispose()


def is_schema_mismatch(error: Exception) -> bool:
    """Return whether `error` says that an older or newer release of MLflow wrote the store."""
    return "out-of-date database schema" in str(error)


def upgrade_schema(uri: str) -> bool:
    """Migrate the store at `uri`, as `mlflow db upgrade` does. Return False if a newer MLflow wrote it."""
    from alembic.util import CommandError
    from mlflow.store.db import utils

    engine = utils.create_sqlalchemy_engine(uri)
    try:
        utils._upgrade_db(engine)
    except CommandError:
        return False
    finally:
        engine.dispose()
    return True


def server_app(store: str, artifacts: Path) -> Any:
    """Build the ASGI application of `mlflow server`. A process can have only one.

    Args:
        store: The URI of the tracking store.
        artifacts: The absolute path of the artifacts' folder.
    """
    # `mlflow server` passes these variables to its workers. Its job runners are turned off, since they would
    # take 2 GB and fairfare does not use them.
    os.environ.update(
        _MLFLOW_SERVER_FILE_STORE=store,
        _MLFLOW_SERVER_REGISTRY_STORE=store,
        _MLFLOW_SERVER_ARTIFACT_ROOT=artifacts.as_uri(),
        _MLFLOW_SGI_NAME="uvicorn",
        MLFLOW_SERVER_ENABLE_JOB_EXECUTION="false",
        MLFLOW_ENABLE_AI_GATEWAY="false",
    )
    with warnings.catch_warnings(action="ignore"):  # MLflow's own imports raise warnings
        from mlflow.server.fastapi_app import app
    from mlflow.server import app as flask_app

    index = Path(flask_app.static_folder or "") / "index.html"
    if index.is_file():
        page = index.read_text(encoding="utf-8").replace("</head>", f"{_CLOSE_ASSISTANT}</head>", 1)
        flask_app.view_functions["serve"] = lambda: page
    return app
