"""What release 0.1.0 stored: a workspace and a replay in `format-1.zip`, a study in `format-1-study.zip`.

Never make them again: every later release must go on from these very files.
"""

import zipfile
from pathlib import Path

import pytest

from fairfare.storage.workspace.folder import open_workspace
from fairfare.tests.sample_workspace import curves, march, plans_in, respond, rows_of

pytestmark = pytest.mark.usefixtures("prefect_api")


@pytest.fixture
def stored(tmp_path):
    for name in ("format-1.zip", "format-1-study.zip"):
        with zipfile.ZipFile(Path(__file__).with_name(name)) as archive:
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


def test_a_stored_study_goes_on(stored, cli):
    folder = stored / "study"
    before = rows_of(folder / "trials.csv")
    design = ["--only", "table-3", "--variant", "base", "--policy", "thompson", "--days", 2, "--seeds", 1]
    outcome = cli("study", folder / "city", "--out", folder, *design, "--seed", 1, "--workers", 1)
    assert outcome.code == 0, outcome.err
    assert "0 of 3 trials" in outcome.err
    after = rows_of(folder / "trials.csv")
    assert [row for row in after if row["seed"] == "0"] == before
    assert len(after) == 2 * len(before)
