"""One test for each undocumented thing that we take from Prefect, MLflow and Pyomo, to name a change."""

import inspect
import sqlite3
import subprocess
import sys
from contextlib import closing
from importlib import import_module
from pathlib import Path

import pytest

import fairfare
from fairfare.reporting.mlflow_internals import is_schema_mismatch, upgrade_schema
from fairfare.reporting.tracking_store import connect, mlflow_settings, own_store

# The module, the name in it, and the parameters that we pass by name.
NAMES = [
    ("prefect.context", "GLOBAL_SETTINGS_CONTEXT.settings.api.url", ()),
    ("prefect.context", "SettingsContext", ("profile", "settings")),
    ("prefect.logging.configuration", "setup_logging", ()),
    ("prefect.events.worker", "EventsWorker.drain_all", ("timeout",)),
    ("prefect.logging.handlers", "APILogWorker.drain_all", ("timeout",)),
    ("prefect.server.schemas.schedules", "CronSchedule.get_dates", ("n", "start")),
    ("prefect.server.api.server", "create_app", ("ephemeral",)),
    ("prefect.server.database", "provide_database_interface", ()),
    ("prefect.server.database", "PrefectDBInterface.create_db", ()),
    ("prefect.server.database", "PrefectDBInterface.session_context", ("begin_transaction",)),
    ("prefect.server.models.flow_runs", "read_flow_runs", ("flow_run_filter",)),
    ("prefect.server.models.flow_runs", "set_flow_run_state", ("force",)),
    ("mlflow.store.artifact.artifact_repository_registry", "get_artifact_repository", ("tracking_uri",)),
    ("mlflow.store.artifact.artifact_repo", "ArtifactRepository.delete_artifacts", ()),
    ("mlflow.store.db.utils", "create_sqlalchemy_engine", ()),
    ("mlflow.store.db.utils", "_upgrade_db", ()),
    ("pyomo.repn.quadratic", "QuadraticRepnVisitor.walk_expression", ()),
    ("pyomo.repn.util", "OrderedVarRecorder", ()),
    ("pyomo.common.dependencies", "DeferredImportCallbackFinder._callbacks", ()),
]


@pytest.mark.parametrize(("module", "name", "parameters"), NAMES, ids=[name for _, name, _ in NAMES])
def test_the_name_is_still_there(module, name, parameters):
    found = import_module(module)
    for part in name.split("."):
        assert hasattr(found, part), f"{module} has lost {name}"
        found = getattr(found, part)
    for parameter in parameters:
        assert parameter in inspect.signature(found).parameters, f"{module}.{name} has lost {parameter}"


@pytest.mark.parametrize(
    "variable",
    [
        "_MLFLOW_SERVER_FILE_STORE",
        "_MLFLOW_SERVER_REGISTRY_STORE",
        "_MLFLOW_SERVER_ARTIFACT_ROOT",
        "_MLFLOW_SGI_NAME",
    ],
)
def test_mlflows_server_still_reads_the_variable(variable):
    root = Path(import_module("mlflow").__file__).parent
    sources = [root / "environment_variables.py", *root.glob("server/*.py")]
    assert any(f'"{variable}"' in path.read_text(encoding="utf-8") for path in sources)


def test_mlflows_ui_still_has_the_view_and_the_keys_that_we_set():
    server = Path(import_module("mlflow").__file__).parent / "server"
    assert "def serve():" in (server / "__init__.py").read_text(encoding="utf-8")
    missing = {b"fab.autoOpenedOnFirstLoad", b"mlflow.assistant.panelOpen", b"mlflow.sharedViewState."}
    for script in server.glob("js/build/static/js/*.js"):
        text = script.read_bytes()
        missing = {key for key in missing if key not in text}
    assert missing == set()


def test_mlflows_store_still_has_the_columns_and_the_refusal_that_we_know(tmp_path):
    from mlflow import MlflowClient

    with mlflow_settings():
        uri = own_store(tmp_path)
        with closing(sqlite3.connect(tmp_path / "mlflow.db")) as store, store:
            assert store.execute("select artifact_location from experiments").fetchall()
            assert store.execute("select artifact_uri from runs").fetchall() == []
            store.execute("update alembic_version set version_num = 'unknown'")
        with pytest.raises(Exception, match="schema") as refusal:
            MlflowClient(uri)
        assert is_schema_mismatch(refusal.value)
        assert not upgrade_schema(uri)


def test_an_older_mlflows_store_is_upgraded(tmp_path):
    from alembic import command
    from mlflow.store.db.utils import _get_alembic_config

    with mlflow_settings():
        command.downgrade(_get_alembic_config(own_store(tmp_path)), "-1")
        assert [one.name for one in connect(tmp_path).search_experiments()] == ["Default"]


def test_pyomo_loads_scipys_statistics_only_when_it_uses_them():
    script = """if True:
        import sys
        from fairfare.cli.startup import load_solvers
        load_solvers()
        print("scipy.stats" in sys.modules)
        from pyomo.common.dependencies import scipy
        print(scipy.stats.norm.cdf(0))
    """
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == ["False", "0.5"]


def test_no_other_module_reaches_into_the_libraries():
    root = Path(fairfare.__file__).parent
    private = ("prefect.server", "prefect.events.worker", "mlflow.store", "mlflow.server", "pyomo.repn")
    found = {
        path.name
        for package in root.glob("[a-z]*/__init__.py")
        for path in package.parent.rglob("*.py")
        if any(f"{word} {name}" in path.read_text("utf-8") for name in private for word in ("from", "import"))
    }
    assert found == {"prefect_internals.py", "mlflow_internals.py", "ipopt.py"}
