import gzip
import os
import re
import shutil

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fairfare.models.errors import InputError
from fairfare.storage.workspace.folder import open_workspace
from fairfare.storage.workspace.ledger import decide, load_responses, read_ledger
from fairfare.storage.workspace.status import read_status, spans
from fairfare.tasks import inbox_reader
from fairfare.tests.sample_workspace import HEADER, march, new_workspace, quotes, respond, rows_of


@pytest.fixture
def workspace(tmp_path):
    return new_workspace(tmp_path)


def put(workspace, name, rows):
    (workspace.inbox / name).write_text(HEADER + "".join(rows))


def take(workspace, day=9):
    one = inbox_reader.InboxReader(workspace, workspace.read_city())
    one.run(march(day))
    return one


def counts(workspace, day=9):
    """Requests by day of the month, from the stored responses themselves."""
    days = take(workspace, day).ledger.days
    return {day.day: load_responses(workspace, seen.content).requests.sum() for day, seen in days.items()}


def test_a_file_is_taken_once_and_only_when_due(workspace):
    respond(workspace, 1, 2, 3)
    assert take(workspace, 3).taken == ["2026-03-01.csv", "2026-03-02.csv"]
    os.utime(workspace.inbox / "2026-03-01.csv", (0, 0))
    assert take(workspace, 3).taken == []
    assert read_status(workspace).waiting == ["2026-03-03.csv"]
    assert counts(workspace) == {1: 60, 2: 60, 3: 60}


def test_a_half_written_file_is_replaced_by_the_whole(workspace):
    put(workspace, "2026-03-01.csv", quotes(1)[:25])
    assert counts(workspace) == {1: 25}
    respond(workspace, 1)
    assert counts(workspace) == {1: 60}
    assert read_status(workspace).corrected == [march(1)]


def test_a_correction_of_the_same_size_and_time_is_seen(workspace):
    path = workspace.inbox / "2026-03-01.csv"
    put(workspace, path.name, ["a,a,0,5,0\n"])
    assert take(workspace).ledger.days[march(1)].accepts == 0
    before = path.stat()
    put(workspace, path.name, ["a,a,0,5,1\n"])
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert take(workspace).ledger.days[march(1)].accepts == 1


def test_a_file_that_grows_while_it_is_copied_waits_for_the_next_run(workspace, monkeypatch):
    respond(workspace, 1)
    copy = shutil.copyfile

    def copy_beside_a_writer(source, target):
        copy(source, target)
        with source.open("a") as file:
            file.write("a,a,0,5,1\n")

    with monkeypatch.context() as patch:
        patch.setattr(shutil, "copyfile", copy_beside_a_writer)
        assert counts(workspace) == {}
    assert counts(workspace) == {1: 61}


def test_a_late_part_adds_to_one_that_was_archived(workspace, caplog):
    put(workspace, "2026-03-01-north.csv", quotes(1, 10))
    take(workspace)
    (workspace.inbox / "2026-03-01-north.csv").unlink()
    put(workspace, "2026-03-01-south.csv", quotes(2, 7))
    assert counts(workspace) == {1: 17}
    put(workspace, "2026-03-01-north.csv", [])
    assert counts(workspace) == {1: 7}


def test_copies_and_renames_count_once(workspace):
    respond(workspace, 1)
    first = workspace.inbox / "2026-03-01.csv"
    take(workspace)
    for name in ("2026-03-01-again.csv", "2026-03-01 (1).csv", ".2026-03-01.csv.swp"):
        shutil.copy(first, workspace.inbox / name)
    assert counts(workspace) == {1: 60}
    assert read_status(workspace).misnamed == ["2026-03-01 (1).csv"]
    first.unlink()
    take(workspace)
    put(workspace, "2026-03-01-again.csv", quotes(2, 61))
    assert counts(workspace) == {1: 61}


def test_a_file_renamed_once_it_is_whole_counts_once(workspace):
    put(workspace, "2026-03-01-uploading.csv", quotes(1)[:25])
    take(workspace)
    (workspace.inbox / "2026-03-01-uploading.csv").unlink()
    respond(workspace, 1)
    assert counts(workspace) == {1: 60}


def test_a_compressed_file_replaces_its_original(workspace):
    respond(workspace, 1)
    plain = workspace.inbox / "2026-03-01.csv"
    take(workspace)
    (workspace.inbox / "2026-03-01.csv.gz").write_bytes(gzip.compress(plain.read_bytes() + b"a,a,0,5,1\n"))
    assert counts(workspace) == {1: 60}
    assert list(read_status(workspace).refused) == ["2026-03-01.csv.gz"]
    plain.unlink()
    assert counts(workspace) == {1: 61}
    assert not read_status(workspace).refused


def test_a_quote_repeated_in_another_part_counts_once(workspace):
    (workspace.inbox / "2026-03-01-x.csv").write_text(f"quote_id,{HEADER}1,a,a,0,5,1\n2,a,a,0,5,1\n")
    take(workspace)
    (workspace.inbox / "2026-03-01-y.csv").write_text(f"quote_id,{HEADER}2,a,a,0,5,1\n3,a,b,0,8,0\n")
    assert counts(workspace) == {1: 3}
    (workspace.inbox / "2026-03-01-z.csv").write_text(f"quote_id,{HEADER}1,b,b,0,5,1\n4,b,a,0,8,0\n")
    assert counts(workspace) == {1: 3}
    assert "quote_id" in read_status(workspace).refused["2026-03-01-z.csv"]


def test_a_few_bad_rows_go_to_the_rejects_file_until_corrected(workspace):
    put(workspace, "2026-03-01.csv", [*quotes(1), "a,nowhere,0,5,1\n"])
    assert counts(workspace) == {1: 60}
    (reject,) = rows_of(workspace.folder / "rejects" / "2026-03-01.csv")
    assert (reject["file"], reject["row"]) == ("2026-03-01.csv", "62")
    assert "nowhere" in reject["reason"]
    assert read_status(workspace).rejected_rows == {march(1): 1}
    respond(workspace, 1)
    take(workspace)
    assert not any((workspace.folder / "rejects").iterdir())


def test_a_refused_file_is_kept_and_harms_no_other(workspace):
    put(workspace, "2026-03-01-good.csv", quotes(1, 10))
    put(workspace, "2026-03-01-poor.csv", [*quotes(2, 6), *["a,a,0,free,1\n"] * 4])
    assert counts(workspace) == {1: 10}
    reason = read_status(workspace).refused["2026-03-01-poor.csv"]
    assert "4 of 10" in reason
    assert "received" not in reason
    assert (workspace.inbox / "2026-03-01-poor.csv").exists()

    toml = workspace.folder / "workspace.toml"
    toml.write_text(toml.read_text().replace("max_bad_share = 0.05", "max_bad_share = 0.5"))
    lenient = open_workspace(workspace.folder)
    assert counts(lenient) == {1: 16}
    assert not read_status(lenient).refused


@pytest.mark.parametrize("content", [b"", b"\x00\x01\x02", b"price\n5\n"])
def test_a_refused_correction_leaves_the_earlier_version(workspace, content):
    respond(workspace, 1)
    take(workspace)
    (workspace.inbox / "2026-03-01.csv").write_bytes(content)
    assert counts(workspace) == {1: 60}
    assert list(read_status(workspace).refused) == ["2026-03-01.csv"]


def paste(workspace, *lines):
    """The workspace with these lines right under [ingest]."""
    toml = workspace.folder / "workspace.toml"
    toml.write_text(toml.read_text().replace("[ingest]", "\n".join(["[ingest]", *lines])))
    return open_workspace(workspace.folder)


def test_the_settings_in_a_refusal_can_be_pasted(workspace):
    rows = ["a,b,0,8.5,won\n", "b,a,2,8.5,lost\n", "b,a,1,8.5,lost\n"] * 4
    (workspace.inbox / "2026-03-01.csv").write_text("Von,Nach,Takt,Preis,Ende\n" + "".join(rows))
    for _ in ("headings", "words"):
        assert counts(workspace) == {}
        workspace = paste(workspace, *re.findall("`(.*?)`", read_status(workspace).refused["2026-03-01.csv"]))
    seen = take(workspace).ledger.days[march(1)]
    assert (seen.requests, seen.accepts, read_status(workspace).refused) == (12, 4, {})


@pytest.mark.parametrize("ending", ["jsonl", "ndjson.gz"])
def test_json_lines_are_taken_in(workspace, ending):
    line = b'{"origin": "a", "destination": "b", "slot": 0, "price": 5, "accepted": true}\n'
    (workspace.inbox / f"2026-03-01.{ending}").write_bytes(gzip.compress(line) if "gz" in ending else line)
    assert counts(workspace) == {1: 1}


def put_looks(workspace, day):
    (workspace.inbox / f"{march(day)}.csv").write_text(f"who,{HEADER}r,a,a,0,5,0\nr,a,a,0,{day},1\n")


def test_days_are_read_again_under_new_settings_and_stay_included(workspace):
    put_looks(workspace, 1)
    assert counts(workspace) == {1: 2}
    decide(workspace, [march(1)], counts=True)
    (workspace.inbox / "2026-03-01.csv").unlink()
    workspace = paste(workspace, 'columns = { rider_id = "who" }')
    assert counts(workspace) == {1: 1}
    ledger = read_ledger(workspace)
    assert ledger.decisions.included == {march(1): ledger.days[march(1)].recorded}
    assert read_status(workspace).corrected == []


def test_a_crash_while_days_are_read_again_keeps_the_decision(workspace, monkeypatch):
    put_looks(workspace, 1)
    take(workspace)
    decide(workspace, [march(1)], counts=True)
    workspace = paste(workspace, 'columns = { rider_id = "who" }')
    with monkeypatch.context() as patch:
        patch.setattr(inbox_reader, "save_ledger", lambda *_: None)
        take(workspace)
    ledger = take(workspace).ledger
    assert ledger.decisions.included == {march(1): ledger.days[march(1)].recorded}


def test_a_day_stands_if_its_copy_is_gone_or_no_longer_reads(workspace, caplog):
    put_looks(workspace, 1)
    put_looks(workspace, 2)
    take(workspace)
    next(workspace.store.glob("received/*/2026-03-02.csv")).unlink()
    assert counts(paste(workspace, 'columns = { accepted = "who" }')) == {1: 2, 2: 2}
    assert "2026-03-01 to 2026-03-02 could not be read again" in caplog.text


def test_a_day_that_no_longer_reads_outlasts_an_edit_of_the_city(workspace):
    rows = [f"r,{row}" for row in [*quotes(1), "a,nowhere,0,5,1\n"]]
    (workspace.inbox / "2026-03-01.csv").write_text(f"who,{HEADER}" + "".join(rows))
    take(workspace)
    with (workspace.folder / "city" / "travel.csv").open("a") as travel:
        travel.write("aa,a,1,0.3,1\n")
    assert counts(paste(workspace, 'columns = { accepted = "who" }')) == {1: 60}


def test_responses_follow_their_zones_when_the_city_grows(workspace):
    put(workspace, "2026-03-01.csv", ["b,b,2,5,1\n"])
    take(workspace)
    (workspace.inbox / "2026-03-01.csv").unlink()
    with (workspace.folder / "city" / "travel.csv").open("a") as travel:
        travel.write("aa,a,1,0.3,1\n")
    city = workspace.read_city()
    (arc,) = load_responses(workspace, take(workspace).ledger.days[march(1)].content).arc
    assert (city.zones[city.origin[arc]], city.zones[city.destination[arc]], city.slot[arc]) == ("b", "b", 2)


def test_a_damaged_ledger_is_reported(workspace):
    respond(workspace, 1)
    take(workspace)
    (workspace.store / "ledger.json").write_text("{")
    with pytest.raises(InputError, match=r"ledger\.json is damaged"):
        take(workspace)


_EVENT = st.tuples(st.integers(1, 2), st.sampled_from(["", "-n", "-s"]), st.integers(0, 9), st.booleans())


@settings(max_examples=15)
@given(st.lists(_EVENT, min_size=1, max_size=7))
def test_each_part_counts_in_its_last_version_whenever_the_runs_fall(tmp_path_factory, events):
    workspace, latest = new_workspace(tmp_path_factory.mktemp("events")), {}
    for number, (day, part, rows, then_run) in enumerate(events):
        put(workspace, f"{march(day)}{part}.csv", [f"a,a,0,{5 + number},1\n"] * rows)
        latest[day, part] = rows
        if then_run:
            take(workspace)
    assert counts(workspace) == {
        day: sum(rows for (other, _), rows in latest.items() if other == day) for day, _ in latest
    }


def test_spans():
    assert spans(map(march, [9, 1, 2, 3, 5])) == "2026-03-01 to 2026-03-03, 2026-03-05, 2026-03-09"
