"""Starting quickly. On a small city, imports and Prefect's server take far longer than the work."""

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
    with collector_paused():
        _defer_pyomos_scipy()
        from ..models.dispatch import known_demand  # noqa: F401
        from ..models.dispatch.routes import solve as routes_solve  # noqa: F401
        from ..models.pay import solve as pay_solve  # noqa: F401
        from ..storage import plans  # noqa: F401

        gc.freeze()  # what the imports made lives until the end, so the collector need not walk it


def _defer_pyomos_scipy() -> None:
    """Leave Pyomo to load `scipy.stats` when it needs it, which for our models is never.

    Its import hook would do so as soon as anybody imports SciPy, and that takes a fifth of a plan's time.
    """
    dependencies = import_module("pyomo.common.dependencies")
    with suppress(AttributeError):  # the hook is undocumented, and without this a command is only slower
        dependencies.DeferredImportCallbackFinder._callbacks.pop("scipy", None)


@contextmanager
def ready_for_flows(folder: Path) -> Iterator["Workspace"]:
    """Open a workspace, with a Prefect server for the length of the block.

    A local server starts first, and the libraries load on another core meanwhile.
    """
    from ..deployments.server import prefect_server, server_faults_explained
    from ..deployments.server_process import STAMP
    from ..deployments.team_server import named_server

    home = folder / ".prefect"  # `Workspace.prefect_home`, whose module would load the solvers first
    if not (home / STAMP).exists():
        home = _opened(folder).prefect_home  # no server starts in a folder that is no workspace
    has_time_to_spare = not named_server()
    with server_faults_explained(folder), prefect_server(home):
        workspace = _opened(folder)
        with collector_paused():
            import_module("..flows.daily", __package__)
            if has_time_to_spare:  # else no plan should wait for MLflow
                from ..reporting.tracking_store import warm_up

                warm_up(workspace.home)
            gc.freeze()
        yield workspace


def _opened(folder: Path) -> "Workspace":
    load_solvers()
    from ..storage.workspace.folder import open_workspace

    return open_workspace(folder)
