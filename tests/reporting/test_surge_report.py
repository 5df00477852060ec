"""What the report and MLflow show of a surge plan."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from fairfare.models.city.demand import Accepts
from fairfare.models.dispatch.first_come.simulate import simulate
from fairfare.models.dispatch.known_demand import make_plan
from fairfare.models.evaluation import frontier
from fairfare.models.evaluation.frontier import TradeOffs
from fairfare.reporting import tracking_store
from fairfare.reporting.planned_day import PlannedDay
from fairfare.reporting.report import map_layers, write_report
from fairfare.reporting.report.maps import map_section
from fairfare.reporting.report.surge import surge_sections
from fairfare.storage.workspace.folder import open_workspace
from fairfare.storage.workspace.journal import read_record
from fairfare.tests.flows.test_surge_days import answer, start, surge_of
from fairfare.tests.models.planning.test_surge import surge, town
from fairfare.tests.reporting.test_report import sections, words
from fairfare.tests.sample_workspace import march

CITY, DEMAND = town(drivers=200)


def planned(limits, city=CITY, demand=DEMAND):
    return PlannedDay(
        "for a test", city, make_plan(city, demand, limits=limits), limits=limits, demand=demand
    )


def test_the_frontier_trades_riders_for_revenue_and_agrees_with_simulated_days():
    limits = surge(max_mean_multiple=1.1, cap_multiple=2)
    dispatch = planned(limits).plan.dispatch
    curve = TradeOffs(CITY, DEMAND).frontier(replace(limits, ramp=0.01, test_size=0.2), dispatch)
    assert [point.mean_multiple for point in curve[:2]] == pytest.approx([1.0, 1.1], abs=0.002)
    assert all(a.revenue < b.revenue and a.rides > b.rides for a, b in pairwise(curve))
    accepts = Accepts(DEMAND.rate * DEMAND.acceptance(dispatch.price))
    days = simulate(CITY, dispatch.price, dispatch.share, accepts, np.random.default_rng(0))
    assert curve[1][1:] == pytest.approx((days.revenue, days.mean(days.rides)), rel=0.02)


def test_a_large_city_gets_fewer_points_and_a_fixed_multiple_gets_one(monkeypatch):
    monkeypatch.setattr(frontier, "_LARGE_SAMPLE", 1)
    trade_offs, dispatch = TradeOffs(CITY, DEMAND), planned(surge()).plan.dispatch
    assert len(trade_offs.frontier(surge(), dispatch)) == 3
    (only,) = trade_offs.frontier(surge(floor_multiple=1.2, cap_multiple=1.2), dispatch)
    assert only.mean_multiple == pytest.approx(1.2)


def test_with_ample_cars_the_tests_cost_what_the_demand_curves_say():
    city, demand = town(drivers=6000)
    dispatch = planned(surge(test_size=0.1), city, demand).plan.dispatch
    untested = dispatch.price / dispatch.surge.test_factor[city.tail]

    def revenue(price):
        return (demand.rate * demand.acceptance(price) * (price - city.cost)).sum()

    expected = revenue(untested) - (revenue(0.9 * untested) + revenue(1.1 * untested)) / 2
    assert TradeOffs(city, demand).price_test_cost(dispatch).cost == pytest.approx(expected, rel=0.02)


def test_only_a_surge_plan_has_a_frontier_and_only_a_tested_one_has_tests():
    assert surge_sections(planned(replace(surge(), pricing=None))) == []
    assert [section.topic for section in surge_sections(planned(surge()))] == ["Frontier"]


def test_joined_slots_of_the_map_show_their_weighted_mean_multiple(monkeypatch):
    monkeypatch.setattr(map_layers, "_MOST_STEPS", 1)
    day = planned(surge(test_size=0.1))
    multiple, weight = (
        getattr(day.plan.dispatch.surge, name).reshape(3, 4) for name in ("multiple", "weight")
    )
    shown = np.ravel(map_section(day).maps["layers"][0]["shade"])
    assert shown == pytest.approx(np.average(multiple, axis=0, weights=weight), abs=1e-3)


def test_a_workspace_shows_its_multiples_and_what_its_tests_taught(cli, tmp_path, prefect_api, monkeypatch):
    from fairfare.flows.daily import daily

    monkeypatch.setattr(tracking_store, "LARGEST_COPY", 0)
    live = start(cli, tmp_path, "--pricing", "surge", "--cap-multiple", 2)
    daily(str(live), march(2))
    answer(live, 2, surge_of(live, 2).multiple.to_numpy())
    daily(str(live), march(3))
    (attached,) = (live / "mlartifacts").rglob("surge.csv")
    assert attached.read_bytes() == (live / "plans" / str(march(3)) / "surge.csv").read_bytes()

    report = write_report(live)
    assert {"frontier", "price-tests"} < set(sections(report))
    then, now = (read_record(open_workspace(live), march(day)).elasticity for day in (2, 3))
    text = words(report)
    assert f"(2026-03-02), the elasticity was {then.estimate:.2f} (90% interval {then.low:.2f} to" in text
    assert f"It is now {now.estimate:.2f} (90% interval {now.low:.2f} to {now.high:.2f})" in text
    assert "at random by up to 6%" in text and "may move only a little each day" in text
