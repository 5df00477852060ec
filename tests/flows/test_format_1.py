"""`format-1.zip` holds a workspace and a replay of two days each, as release 0.1.0 left them.

Never make it again: every later release must go on from these very files.
"""

import zipfile
from pathlib import Path

import pytest

from fairfare.storage.workspace.folder import open_workspace
from fairfare.tests.sample_workspace import curves, march, plans_in, respond, rows_of

pytestmark = pytest.mark.usefixtures("prefect_api")


@pytest.fixture
def stored(tmp_path):
    with zipfile.ZipFile(Path(__file__).with_name("format-1.zip")) as archive:
        archive.extractall(tmp_path)
    return tmp_path


def test_a_stored_workspace_goes_on(stored, cli):
    folder = stored / "workspace"
    before = plans_in(folder)
    respond(open_workspace(folder), 2)
    outcome = cli("day", folder, "--date", march(3))
    assert (outcome.code, outcome.err) == (0, "")
    assert ["Observed", "days", "2"] in [line.split() for line in outcome.out.splitlines()]
    assert before.items() < plans_in(folder).items()
    assert [step for step, _ in curves(folder)["revenue"]] == [1, 2]
    assert cli("verify", folder / "city", folder / "plans" / "2026-03-02").code == 0


def test_a_stored_replay_goes_on(stored, cli):
    folder = stored / "replay"
    before = rows_of(folder / "days.csv")
    outcome = cli("replay", folder / "city", "--out", folder, "--days", 3, "--policy", "pooled", "--seed", 3)
    assert outcome.code == 0, outcome.err
    *earlier, last = rows_of(folder / "days.csv")
    assert all(old.items() <= new.items() for old, new in zip(before, earlier, strict=True))
    assert last["day"] == "3"
    assert [step for step, _ in curves(folder)["revenue"]] == [1, 2, 3]
