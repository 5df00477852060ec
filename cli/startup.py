"""Keeping start-up short. For a small city, imports and Prefect's server take longer than the work."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from ..models.collector import collector_paused

if TYPE_CHECKING:
    from ..storage.workspace.folder import Workspace


def load_solvers() -> None:
    """Import the solvers with the garbage collector paused. Call this before importing anything heavy."""
    with collector_paused():
        _defer_pyomos_scipy()
        from ..models.dispatch import known_demand  # noqa: F401
        from ..models.dispatch.routes import solve as routes_solve  # noqa: F401
        from ..models.pay import solve as pay_solve  # noqa: F401
        from ..storage import plans  # noqa: F401

        gc.freeze()  # Imported objects live until exit, so the collector need not scan them.


def _defer_pyomos_scipy() -> None:
    """Stop Pyomo from importing `scipy.stats`, which our models never need.

    Pyomo's import hook would load it as soon as SciPy is imported, which takes a fifth of a plan's time.
    """
    dependencies = import_module("pyomo.common.dependencies")
    with suppress(AttributeError):  # The hook is undocumented. If it changes, commands are only slower.
        dependencies.DeferredImportCallbackFinder._callbacks.pop("scipy", None)


@contextmanager
def ready_for_flows(folder: Path) -> Iterator["Workspace"]:
    """Yield the workspace in `folder`, with a Prefect server running for the duration of the block.

    A local server is started first, so that the libraries are imported while it starts on another core.
    """
    from ..deployments.server import prefect_server, server_faults_explained
    from ..deployments.server_process import STAMP
    from ..deployments.team_server import configured_server_url

    home = folder / ".prefect"  # This is `Workspace.prefect_home`, whose module is slow to import.
    if not (home / STAMP).exists():
        home = _open_workspace(folder).prefect_home  # This refuses a folder that is not a workspace.
    starts_local_server = not configured_server_url()
    with server_faults_explained(folder), prefect_server(home):
        workspace = _open_workspace(folder)
        with collector_paused():
            import_module("..flows.daily", __package__)
            if starts_local_server:  # MLflow loads during that wait. Otherwise it would delay the plan.
                from ..reporting.tracking_store import warm_up

                warm_up(workspace.home)
            gc.freeze()
        yield workspace


def _open_workspace(folder: Path) -> "Workspace":
    load_solvers()
    from ..storage.workspace.folder import open_workspace

    return open_workspace(folder)
