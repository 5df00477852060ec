import pickle
import zoneinfo
from datetime import datetime, timedelta
from importlib.resources import files

import pyarrow as pa
import pytest

from fairfare.storage.city_settings import timezone_name
from fairfare.storage.tables.times import parse_times
from fairfare.storage.time_zones import time_zone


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


def test_a_zone_survives_pickling():
    assert pickle.loads(pickle.dumps(time_zone("Asia/Tokyo"))) is time_zone("Asia/Tokyo")
