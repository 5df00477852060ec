import os
import shutil
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import settings

from fairfare.cli.main import main

pytest_plugins = ["fairfare.tests.prefect_fixture", "fairfare.tests.speed"]

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="Fail each test that would be skipped.")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.skipped and not hasattr(report, "wasxfail") and item.config.getoption("no_skips"):
        report.outcome, report.longrepr = "failed", f"Not allowed by --no-skips: {report.longrepr[-1]}"
    return report


@pytest.fixture(scope="session")
def chromium():
    """CI installs it, so its absence there is a fault."""
    lacking = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
    return shutil.which("chromium") or lacking("needs Chromium")


@pytest.fixture(scope="session")
def shared():
    """The folder of large cities and real trip records that may lie beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("needs large sample cities and real trip records")
    return folder


@dataclass
class Outcome:
    code: int
    out: str
    err: str


@pytest.fixture
def cli(capsys):
    """Run a command in this process, as `cli("plan", city, "--out", folder)`."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        return Outcome(stopped.value.code or 0, *capsys.readouterr())

    return run
