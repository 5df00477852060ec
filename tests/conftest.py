import os
import shutil
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import settings

from fairfare.cli.main import main

pytest_plugins = ["fairfare.tests.prefect_fixture"]

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def lacking(what):
    """Skip the test, except in CI, where a skipped test would go unnoticed."""
    (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"needs {what}")


@pytest.fixture(scope="session")
def chromium():
    return shutil.which("chromium") or lacking("Chromium")


@pytest.fixture(scope="session")
def shared():
    """The folder of large cities and real trip records that may lie beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not folder.is_dir():
        lacking("the sample cities and trip records in ../shared")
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
