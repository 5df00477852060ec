"""`explain` on a surge plan, against the plan's own tables and a search over multiples."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fairfare as ff
from fairfare.models.dispatch.known_demand import make_plan
from fairfare.reporting.explain import explain_arc
from fairfare.reporting.planned_day import PlannedDay
from fairfare.storage.cities import write_city
from fairfare.storage.workspace.folder import create_workspace
from fairfare.tests.models.planning.test_surge import surge, town
from fairfare.tests.sample_workspace import march

CITY, DEMAND = town(drivers=200)
ARC = ("--arc", CITY.zones[1], CITY.zones[2], 0)


@pytest.fixture
def city(tmp_path):
    (tmp_path / "city").mkdir()
    write_city(tmp_path / "city", CITY, DEMAND)
    return tmp_path / "city"


def explained(cli, city, **limits):
    plan = ff.plan(city, limits=surge(**limits), out=city.parent / "plan")
    outcome = cli("explain", city.parent / "plan", "--city", city, *ARC)
    assert outcome.code == 0, outcome.err
    return plan, " ".join(outcome.out.split())


def test_the_best_multiple_and_its_gain_match_a_search(cli, city):
    plan, text = explained(cli, city, test_size=0.06)
    _, _, multiple, factor, _ = plan.surge.iloc[1]
    assert (
        f"Multiple {multiple:.3f} times" in text and f"{factor}: the planned {multiple / factor:.3f}" in text
    )
    trips = pd.read_csv(city / "demand.csv").query(f"origin == '{CITY.zones[1]}' and slot == 0")
    trips = trips.merge(pd.read_csv(city / "travel.csv"), on=["origin", "destination"])
    value = plan.states.set_index(["zone", "slot"]).driver_value
    later = np.array([value.get(key, 0) for key in zip(trips.destination, trips.duration, strict=True)])
    threshold = value[CITY.zones[1], 0] - later + trips.cost.to_numpy()
    tried = np.arange(0.5, 4, 0.001)
    price = tried[:, None] * trips.fare.to_numpy()
    gain = stats.norm.sf(price, trips.value_mean, trips.value_sd) * (price - threshold) @ trips.rate
    best, stated = re.search(r"([\d.]+) \(best[^)]*\) \S+ \S+ \S+ (\S+)", text).groups()
    assert float(best) == pytest.approx(tried[gain.argmax()], abs=0.003)
    assert float(stated) == pytest.approx(gain.max() / trips.rate.sum(), abs=0.006)
    assert "no limit binds" in text.lower() and "Why this price" not in text


@pytest.mark.parametrize(
    ("limits", "binding"),
    [
        (
            {"cap_multiple": 1.2, "test_size": 0.06},
            "the cap on the multiple, which allows at most 1.200, test",
        ),
        ({"floor_multiple": 3.0, "step": 0.1}, "the floor on the multiple, which allows at least 3.000"),
        ({"cap_multiple": 1.5, "cap_base": 3.3, "cap_per_km": 2.2}, "the cap in money"),
        (
            {"cap_multiple": 2.0, "max_move": 0.1},
            "the daily move of 10% from 1.000, which allows at most 1.1",
        ),
        ({"cap_multiple": 2.0, "max_mean_multiple": 1.1}, "the city's mean multiple of at most 1.1"),
    ],
)
def test_the_limit_that_binds_is_named(cli, city, limits, binding):
    assert f"The limit that binds is {binding}" in explained(cli, city, **limits)[1]


def test_a_new_workspace_is_held_by_its_gentle_start(city):
    # The multiples stop where a ramp's first day would stop them, which spares the test a daily run.
    made = make_plan(CITY, DEMAND, limits=surge(cap_multiple=1.04))
    day = PlannedDay("", CITY, made, limits=surge(ramp=0.04, cap_multiple=2.0), demand=DEMAND, date=march(2))
    day = replace(day, workspace=create_workspace(city.parent / "live", city))
    text = " ".join(paragraph.text for paragraph in explain_arc(day, 5))
    assert "binds is the gentle start on its day 1, which allows at most 1.040." in text
