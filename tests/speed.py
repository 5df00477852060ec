"""Settings that make the test run faster. None of them changes what a test checks."""

import gc
import os
import shutil
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import certifi
import pytest

from fairfare.reporting.environment import environment

MEMORY_DISK = Path("/dev/shm")
MIN_FREE_BYTES = 4 * 2**30  # A container's default of 64 MB could not hold the tests' files.

# The allocations between garbage collections. At the default of 700, collections take a fifth of the time
# that a process needs to import Prefect, MLflow and Pyomo.
GC_THRESHOLD = 50_000

# These folders start servers and flows, so their files take longest. Storage has the shortest files.
FOLDER_ORDER = ("deployments", "flows", "reporting", "api", "tests", "cli", "models", "tasks", "storage")


@pytest.hookimpl(tryfirst=True)  # The Prefect server and xdist's workers must inherit the variables.
def pytest_configure(config):
    gc.set_threshold(GC_THRESHOLD)
    # By default xdist starts with the files that have the most tests, which leaves the slowest for last.
    config.option.loadscopereorder = False
    # Each of the many processes that the tests start would otherwise compile the source again.
    sys.dont_write_bytecode = False
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    if hasattr(config, "workerinput"):
        return

    # This process keeps its usual temporary folder, which `multiprocessing` still needs after pytest ends.
    tempfile.gettempdir()
    stack = ExitStack()
    config.add_cleanup(stack.close)
    scratch = stack.enter_context(
        tempfile.TemporaryDirectory(prefix="fairfare-", dir=_memory_disk(), ignore_cleanup_errors=True)
    )
    startup = _write_sitecustomize(Path(scratch) / "startup")
    certificate = _write_one_certificate(Path(scratch) / "certificate.pem")
    variables = {
        "PYTHONPATH": os.pathsep.join(filter(None, [startup, os.environ.get("PYTHONPATH")])),
        "TMPDIR": scratch,
        "PYTEST_DEBUG_TEMPROOT": scratch,  # The root of `tmp_path`. Pass `--basetemp` to keep those files.
        "OPENBLAS_NUM_THREADS": "1",  # Idle BLAS threads busy-wait, on the core of the other worker.
        "SSL_CERT_FILE": certificate,
        "PREFECT_API_SSL_CERT_FILE": certificate,
    }
    stack.enter_context(environment(variables))


def pytest_collection_modifyitems(items):
    """Run the slow folders first, so that xdist's workers finish at about the same time."""
    ranks = {name: rank for rank, name in enumerate(FOLDER_ORDER)}

    def rank(item):
        folder = next((parent.name for parent in item.path.parents if parent.name in ranks), None)
        return ranks.get(folder, 0)

    items.sort(key=rank)


def _memory_disk():
    """Return a folder in memory if there is room, or else None. On a disk, the tests wait for every fsync."""
    if os.access(MEMORY_DISK, os.W_OK) and shutil.disk_usage(MEMORY_DISK).free >= MIN_FREE_BYTES:
        return MEMORY_DISK
    return None


def _write_sitecustomize(folder):
    """Return a new folder that, on PYTHONPATH, gives every child process the same collection threshold."""
    folder.mkdir()
    (folder / "sitecustomize.py").write_text(f"import gc\n\ngc.set_threshold({GC_THRESHOLD})\n")
    return str(folder)


def _write_one_certificate(path):
    """Write a bundle of one root certificate, and return its path.

    Every new HTTP client parses the whole bundle, although the tests only use plain HTTP on 127.0.0.1.
    """
    first, end, _ = certifi.contents().partition("-----END CERTIFICATE-----\n")
    path.write_text(first + end)
    return str(path)
