from dataclasses import replace

import pytest

from fairfare.models.city.coverage import Coverage
from fairfare.models.errors import InputError
from fairfare.storage.cities import read_city
from fairfare.tests.sample_workspace import march, new_workspace, write_town


@pytest.fixture
def town(tmp_path):
    return read_city(write_town(tmp_path / "town"))


def test_arcs_are_covered_by_origin_and_whole_slots_until_the_last_date(town):
    night = replace(town, day_start="23:45")
    coverage = Coverage(zones=["b"], hours=["23:00-00:20"], until=march(3))
    assert coverage.covered(night, march(3)).tolist() == ((town.origin == 1) & (town.slot < 2)).tolist()
    assert coverage.covered(night, march(4)) is None
    assert Coverage(zones=["a", "b"], hours="00:00-24:00").covered(night, march(1)) is None


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"zones": ["a", 7]}, "'7', which is not a zone"),
        ({"hours": ["8-9"]}, "not a range of hours"),
        ({"hours": ["08:00-24:30"]}, "not a range of hours"),
        ({"hours": ["20:00-21:00"]}, 'within "08:00-08:45"'),
    ],
)
def test_a_workspace_refuses_coverage_that_does_not_fit_its_city(tmp_path, table, message):
    with pytest.raises(InputError, match=message):
        new_workspace(tmp_path, coverage=table)


def test_coverage_is_a_param_only_when_it_is_set(tmp_path):
    whole, part = new_workspace(tmp_path), new_workspace(tmp_path, "part", coverage={"zones": ["a"]})
    assert not [name for name in whole.params if "coverage" in name]
    assert part.params["coverage.zones"] == "a"
