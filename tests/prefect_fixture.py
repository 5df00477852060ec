"""One real Prefect server for the whole test run."""

import os
import tempfile
from contextlib import ExitStack
from pathlib import Path

import pytest

from fairfare.deployments.server import prefect_server


def pytest_configure(config):
    """Keep the tests away from the developer's own servers and home folder."""
    if hasattr(config, "workerinput"):
        return
    stack = ExitStack()
    config.add_cleanup(stack.close)
    for name in [name for name in os.environ if name.startswith(("PREFECT_API_", "MLFLOW_TRACKING_"))]:
        if name != "PREFECT_API_SSL_CERT_FILE":  # `speed.py` has set this one.
            del os.environ[name]
    os.environ.pop("PREFECT_PROFILE", None)
    home = tempfile.TemporaryDirectory(prefix="fairfare-prefect-", dir=os.environ["TMPDIR"])  # See speed.py.
    os.environ["PREFECT_HOME"] = stack.enter_context(home)
    if config.getoption("numprocesses", None):
        # The controller outlives every xdist worker, so it owns the server; they inherit its address.
        stack.enter_context(_server())


def _server():
    return prefect_server(Path(os.environ["PREFECT_HOME"]), scheduling=True)


@pytest.fixture(scope="session")
def prefect_api():
    """The server's URL. It is also in `PREFECT_API_URL`, so commands use it and start none of their own."""
    with _server() as url:
        yield url
