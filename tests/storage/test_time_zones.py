import asyncio
import pickle
import zoneinfo
from datetime import UTC, datetime, timedelta
from importlib.resources import files

import pyarrow as pa
import pytest

from fairfare.deployments.prefect_internals import next_cron_time
from fairfare.deployments.schedules import WorkspaceSchedule
from fairfare.storage.city_settings import timezone_name
from fairfare.storage.tables.times import parse_times
from fairfare.storage.time_zones import time_zone
from fairfare.tests.sample_workspace import new_workspace


@pytest.fixture
def wrong_system_data(tmp_path):
    """The system believes that Lisbon keeps Tokyo's time, and knows a zone that no other machine has."""
    (tmp_path / "Europe").mkdir()
    for name in ("Lisbon", "Atlantis"):
        (tmp_path / "Europe" / name).write_bytes(files("tzdata").joinpath("zoneinfo/Asia/Tokyo").read_bytes())
    zoneinfo.reset_tzpath([tmp_path])
    zoneinfo.ZoneInfo.clear_cache()
    time_zone.cache_clear()
    yield
    zoneinfo.reset_tzpath()
    zoneinfo.ZoneInfo.clear_cache()


def test_the_systems_time_zone_data_is_not_used(wrong_system_data):
    assert datetime(2026, 7, 1, tzinfo=zoneinfo.ZoneInfo("Europe/Lisbon")).utcoffset() == timedelta(hours=9)
    stamps = parse_times(pa.array(["2026-07-01T08:00:00Z"]))
    assert stamps.on_wall_clock("Europe/Lisbon") % 86_400 == 9 * 3600
    with pytest.raises(ValueError, match="IANA"):
        timezone_name("Europe/Atlantis")


def test_a_schedule_does_not_use_the_systems_data(wrong_system_data, tmp_path):
    schedule = WorkspaceSchedule(new_workspace(tmp_path), "Europe/Lisbon")
    due = asyncio.run(schedule.next_run(datetime(2026, 7, 1, tzinfo=UTC)))
    assert due == datetime(2026, 7, 1, 4, tzinfo=UTC)


@pytest.mark.parametrize("night", [datetime(2025, 3, 30, tzinfo=UTC), datetime(2025, 10, 26, tzinfo=UTC)])
def test_a_schedule_agrees_with_prefects_when_the_clocks_change(tmp_path, night):
    cron, zone = "30 2 * * *", "Europe/Berlin"
    schedule = WorkspaceSchedule(new_workspace(tmp_path, schedule={"cron": cron}), zone)
    for start in (night + timedelta(minutes=minutes) for minutes in range(-15, 135, 15)):
        ours, theirs = asyncio.run(schedule.next_run(start)), asyncio.run(next_cron_time(cron, zone, start))
        assert ours.timestamp() == theirs.timestamp()


def test_a_zone_survives_pickling():
    assert pickle.loads(pickle.dumps(time_zone("Asia/Tokyo"))) is time_zone("Asia/Tokyo")
