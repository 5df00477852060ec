"""A workspace, a replay and a study as each format stored them, in the zip files beside this one.

Never make them again: every later release must go on from these very files.
"""

import json
import zipfile
from pathlib import Path

import pytest

import fairfare as ff
from fairfare.reporting.report import write_report
from fairfare.storage.workspace.folder import open_workspace
from fairfare.storage.workspace.inbox import stamp_of
from fairfare.storage.workspace.ledger import decide, load_responses, read_ledger
from fairfare.tasks.inbox_reader import InboxReader
from fairfare.tests.sample_workspace import HEADER, curves, march, plans_in, quotes, respond, rows_of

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
    assert "earns 0.5% more than fixed prices" in write_report(folder).read_text(encoding="utf-8")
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
    kept = [row for row in after if row["seed"] == "0"]
    assert all(old.items() <= new.items() for old, new in zip(before, kept, strict=True))
    assert len(after) == 2 * len(before)


def test_a_stored_workspace_whose_hours_were_edited_before_the_upgrade_keeps_its_clock_times(stored, cli):
    folder = stored / "workspace"
    before, city, settings = plans_in(folder), folder / "city/city.toml", folder / "workspace.toml"
    city.write_text(city.read_text().replace("slots = 3", "slots = 5").replace("08:00", "07:30"))
    written = f"# ours\n{settings.read_text()}"
    settings.write_text(written)
    assert cli("day", folder, "--date", march(3)).code == 0
    assert settings.read_text() == written.replace("format = 1", "format = 3")
    assert before.items() < plans_in(folder).items()
    workspace = open_workspace(folder)
    responses = load_responses(workspace, read_ledger(workspace).days[march(1)].content)
    assert (responses.requests.sum(), set(workspace.read_city().slot[responses.arc])) == (60, {2, 3, 4})
    assert "kept no plan's city" in cli("verify", folder, folder / "plans/2026-03-01").err


def test_a_stored_plan_keeps_the_city_of_the_upgrade(stored, cli):
    folder = stored / "workspace"
    assert cli("exclude", folder, march(1)).code == 0
    travel = folder / "city/travel.csv"
    travel.write_text(travel.read_text().replace("0.9", "1.9"))
    assert cli("verify", folder / "city", folder / "plans/2026-03-02").code == 1
    assert cli("verify", folder, folder / "plans/2026-03-02").code == 0


@pytest.mark.parametrize("number", [1, 2])
def test_the_first_run_after_an_upgrade_reads_kept_and_refused_files_again(tmp_path, cli, number):
    with zipfile.ZipFile(Path(__file__).with_name(f"format-{number}.zip")) as archive:
        archive.extractall(tmp_path)
    workspace = open_workspace(tmp_path / "workspace")
    (workspace.inbox / "2026-03-01.csv").unlink(missing_ok=True)
    # The release stored the same responses for this file with or without a column of fares.
    (copy,) = workspace.store.glob("received/*/2026-03-01.csv")
    header, *lines = copy.read_text().splitlines()
    copy.write_text("\n".join([f"{header},fare", *(f"{line},4" for line in lines)]))
    refused = workspace.inbox / "2026-03-02.csv"
    refused.write_text(HEADER + "".join(quotes(2)).replace(",1\n", ",done\n"))
    path = workspace.store / "ledger.json"
    refusal = {"day": "2026-03-02", "stamp": stamp_of(refused), "reason": "?", "max_bad_share": 0.05}
    path.write_text(json.dumps(json.loads(path.read_text()) | {"refusals": {refused.name: refusal}}))
    decide(workspace, [march(1)], counts=True)

    assert cli("day", workspace.folder, "--date", march(3)).code == 0
    assert "format = 3" in (workspace.folder / "workspace.toml").read_text()
    ledger = read_ledger(workspace)
    first = ledger.days[march(1)]
    assert set(load_responses(workspace, first.content).fare) == {4}
    assert (first.requests, first.corrections, ledger.decisions.included) == (
        60,
        0,
        {march(1): first.recorded},
    )
    assert (ledger.days[march(2)].requests, ledger.refusals) == (60, {})


def test_a_plain_file_keeps_the_fingerprint_that_a_release_stored(stored):
    workspace = open_workspace(stored / "workspace")
    before = read_ledger(workspace).days[march(1)].recorded
    InboxReader(workspace, workspace.read_city()).run(march(2))
    ledger = read_ledger(workspace)
    assert ledger.reading
    assert ledger.days[march(1)].recorded == before


def test_what_a_release_accepted_and_would_now_be_questioned_still_opens(tmp_path, cli):
    """The workspace has free rides, two demand tables, and ids that a spreadsheet has spoilt."""
    with zipfile.ZipFile(Path(__file__).with_name("format-2-odd.zip")) as archive:
        archive.extractall(tmp_path)
    folder, noise = tmp_path / "workspace", tmp_path / "noise"
    assert ff.audit(noise / "city", noise / "plan").summary["unfairness"] > 0.05  # of nets near 1e-16
    plan = ff.load_plan(folder)
    assert plan.prices.price.min() == 0 and len(ff.load_metrics(folder)) == 2
    assert cli("verify", folder / "city", folder / "plans/2026-03-01").code == 0
    assert cli("explain", folder, "--arc", "a", "a", 0).code == 0
    assert "would be free" in cli("restore", folder, march(2)).err

    settings = folder / "workspace.toml"
    settings.write_text(settings.read_text().replace("cap_per_km = 3.0", "cap_per_km = 5.0"))
    outcome = cli("day", folder, "--date", march(2), "--force")
    assert outcome.code == 0 and "the day's file" in outcome.out
    assert all(words in outcome.err for words in ("demand.parquet", "have lost digits", "'#N/A'"))
    new = ff.load_plan(folder)
    assert new.prices.price.min() == 1
    new.prices.loc[new.prices.drivers.idxmin(), "price"] = 0
    with pytest.raises(ff.AuditError, match="limits do not allow"):
        ff.audit(folder / "city", new)


def test_what_format_2_stored_goes_on(tmp_path, cli):
    with zipfile.ZipFile(Path(__file__).with_name("format-2.zip")) as archive:
        archive.extractall(tmp_path)
    folder, replay = tmp_path / "workspace", tmp_path / "replay"
    respond(open_workspace(folder), 2)
    assert cli("day", folder, "--date", march(3)).code == 0
    assert [step for step, _ in curves(folder)["revenue"]] == [1, 2]
    assert cli("verify", folder, folder / "plans/2026-03-02").code == 0

    before = rows_of(replay / "days.csv")
    terms = ["--days", 3, "--seed", 3, "--dispatch", "first-come"]
    assert cli("replay", replay / "city", "--out", replay, *terms).code == 0
    assert rows_of(replay / "days.csv")[:-1] == before
    assert "meter" in write_report(tmp_path / "study").read_text(encoding="utf-8")
