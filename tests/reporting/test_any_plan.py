import json
import re
from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from fairfare.models.dispatch.registry import planner_named
from fairfare.models.learning.posterior import Posterior
from fairfare.reporting.explain import explain_arc, explain_driver
from fairfare.reporting.planned_day import PlannedDay
from fairfare.reporting.report.earnings import earnings_section
from fairfare.reporting.report.maps import map_section
from fairfare.tests.models.planning.conftest import Cities


@pytest.mark.parametrize(
    ("dispatch", "seed"), [*product(["routes"], range(12)), *product(["first-come"], range(4))]
)
def test_any_plan_can_be_drawn_and_explained(dispatch, seed):
    rng = np.random.default_rng(seed)
    city = Cities.random(rng, zones=3, slots=3)
    city = replace(city, positions=rng.choice([0, 0.01, np.nan], (len(city.zones), 2), p=[0.45, 0.45, 0.1]))
    demand = Cities.random_demand(rng, city)
    planner = planner_named(dispatch)
    plan = planner.settle(city, planner.dispatch(city, demand), Posterior(demand), rng, fair=bool(seed % 2))
    day = PlannedDay("for a test", city, plan, bool(seed % 2), demand=demand)
    maps, earnings = map_section(day), earnings_section(day)
    assert sorted(zone for view in maps.maps["views"] for zone in view["zones"]) == [*range(len(city.zones))]
    said = [explain_arc(day, arc) for arc in range(city.arc_count)]
    said += [explain_driver(day, driver) for driver in range(len(city.starts))[:2]]
    text = json.dumps([maps.maps, maps.finding, earnings.finding, earnings.text, said], allow_nan=False)
    assert not re.search(r"\b(nan|inf)\b|best price would be", text)
