import re
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from fairfare.models.dispatch.explain import net_range
from fairfare.models.dispatch.registry import planner_named
from fairfare.models.learning.posterior import Posterior
from fairfare.reporting.explain import explain_driver
from fairfare.reporting.planned_day import PlannedDay
from fairfare.storage.cities import read_known_city
from fairfare.tests.sample_workspace import march, rows_of, write_town


def figures(text, label):
    """The numbers that follow a label on its line."""
    (line,) = re.findall(rf"^  {re.escape(label)}  (.*)", text, re.MULTILINE)
    return [float(number.replace(",", "")) for number in re.findall(r"-?[\d,]*\d\.?\d*", line)]


def row_of(path, **cells):
    (row,) = (row for row in rows_of(path) if cells.items() <= row.items())
    return row


@pytest.fixture
def town(tmp_path, cli):
    city = write_town(tmp_path / "city")
    (city / "zones.csv").write_text("zone,name\na,[red]Old Town\x1b[2J\nb,Harbour\n")
    assert cli("plan", city, "--out", tmp_path / "plan", "--price-step", 0.5, "--commission", 0.1).code == 0
    return tmp_path / "plan", "--city", city


def test_an_arcs_income_curve_matches_a_search_over_prices(town, cli):
    outcome = cli("explain", *town, "--arc", "a", "harbour", "8:15")
    offer = row_of(town[0] / "prices.csv", origin="a", destination="b", slot="1")
    sent, prices, riders = int(offer["drivers"]), np.arange(0, 30, 0.5), np.arange(60)
    known = row_of(town[2] / "demand.csv", origin="a", destination="b", slot="1")
    rate, mean, sd = (float(known[name]) for name in ("rate", "value_mean", "value_sd"))
    chances = stats.poisson.pmf(riders, rate * stats.norm.sf(prices, mean, sd)[:, None])
    incomes = [prices * (chances @ np.minimum(riders, drivers)) for drivers in (sent - 1, sent, sent + 1)]
    adds = np.diff([income.max() for income in incomes])
    assert figures(outcome.out, f"{sent} (sent)") == pytest.approx(
        [prices[incomes[1].argmax()], incomes[1].max(), adds[0]], abs=0.006
    )
    assert figures(outcome.out, "Price") == [float(offer["price"])]
    (hurdle,) = figures(outcome.out, "so a driver sent here must add")
    assert adds[1] - 0.006 <= hurdle <= adds[0] + 0.006
    assert "The price is the best for" in " ".join(outcome.out.split())
    assert "[red]Old Town" in outcome.out
    assert "\x1b" not in outcome.out


def test_a_drivers_route_matches_the_files(town, cli):
    outcome = cli("explain", *town, "--driver", 6)
    legs = [row for row in rows_of(town[0] / "routes.csv") if row["driver"] == "6"]
    pay, cost = (sum(float(leg[name]) for leg in legs) for name in ("pay", "cost"))
    assert figures(outcome.out, "Nets") == pytest.approx([pay - cost, pay, cost], abs=0.006)
    assert "2 other drivers with the same start" in outcome.out
    assert "gains nothing" in " ".join(outcome.out.split())


def test_a_plan_for_orders_is_not_explained_by_the_citys_demand(town, cli, tmp_path):
    (tmp_path / "orders.csv").write_text("origin,destination,slot,value\na,b,0,12\n")
    cli("plan", town[2], "--orders", tmp_path / "orders.csv", "--out", tmp_path / "ordered")
    ordered, idle = (
        cli("explain", tmp_path / "ordered", *town[1:], "--arc", "a", "b", slot) for slot in (0, 1)
    )
    assert figures(ordered.out, "Price") == [12]
    assert "Demand" not in ordered.out
    assert "it has no order" in idle.out


def test_a_workspaces_arc_shows_the_posterior_and_only_earlier_responses(live, cli):
    outcome = cli("explain", live.folder, "--arc", "a", "b", 1, "--date", march(2))
    arc, plan = {"origin": "a", "destination": "b", "slot": "1"}, live.folder / "plans" / str(march(2))
    answers = [
        row["accepted"] for row in rows_of(live.inbox / f"{march(1)}.csv") if arc.items() <= row.items()
    ]
    assert figures(outcome.out, str(march(1))) == [8, len(answers), answers.count("1")]
    assert "1 of 1 observed day" in outcome.out
    posterior = row_of(plan / "posterior.csv", **arc)
    stated = [float(posterior[f"value_mean{end}"]) for end in ("", "_low", "_high")]
    assert figures(outcome.out, "Riders' mean value")[:3] == pytest.approx(stated, abs=0.006)
    assert "would be" not in outcome.out  # the stored draw gives the published price
    assert cli("explain", plan, "--arc", "a", "b", 1).out == outcome.out
    assert f"for {march(5)}" in cli("explain", live.folder, "--driver", 0).out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "Name one thing to explain"),
        (["--arc", "a", "c", 0], "no zone 'c'"),
        (["--arc", "a", "b", "08:10"], "no slot '08:10'. Give a number from 0 to 2"),
        (["--driver", 8], "no driver 8. Give a number from 0 to 7"),
        (["--driver", 10**30], "no driver 1000"),
        (["--driver", 0, "--date", march(3)], "Choose from 2026-03-01 to 2026-03-02, 2026-03-05"),
        (["--driver", 0, "--day", 0], "--day does not apply"),
    ],
)
def test_bad_requests_get_a_remedy(live, cli, arguments, message):
    outcome = cli("explain", live.folder, *arguments)
    assert (outcome.code, outcome.out) == (2, "")
    assert message in outcome.err


def test_a_plain_plan_needs_its_city(town, cli):
    outcome = cli("explain", town[0], "--driver", 0)
    assert (outcome.code, "--city" in outcome.err) == (2, True)


def test_a_first_come_arc_and_driver_match_the_files(tmp_path, cli):
    city, plan = write_town(tmp_path / "city"), tmp_path / "plan"
    assert cli("plan", city, "--out", plan, "--dispatch", "first-come").code == 0
    arc = {"origin": "a", "destination": "b", "slot": "1"}
    out = cli("explain", plan, "--city", city, "--arc", *arc.values()).out
    price, pay = (float(row_of(plan / "prices.csv", **arc)[name]) for name in ("price", "pay"))
    assert figures(out, "so the ride pays") == pytest.approx([pay], abs=0.006)
    (hurdle,) = figures(out, "so a ride must add")
    share = stats.norm.sf(price, 10, 2)
    stated = figures(out, f"{price:.2f} (plan)")
    assert stated == pytest.approx([100 * share, price - hurdle, share * (price - hurdle)], abs=0.06)
    prices = np.arange(0, 30, 0.001)
    best = prices[(stats.norm.sf(prices, 10, 2) * (prices - hurdle)).argmax()]
    said = re.search(r"alone, ([\d.]+) gains most", " ".join(out.split()))
    assert (float(said[1]) if said else price) == pytest.approx(best, abs=0.011)

    assert cli("play", city, plan, "--out", tmp_path / "day").code == 0
    legs = [row for row in rows_of(tmp_path / "day" / "routes.csv") if row["driver"] == "6"]
    pay, cost = (sum(float(leg[name]) for leg in legs) for name in ("pay", "cost"))
    out = cli("explain", plan, "--city", city, "--driver", 6).out
    assert figures(out, "Nets") == pytest.approx([pay - cost, pay, cost], abs=0.006)
    potential = float(row_of(plan / "states.csv", zone="b", slot="0")["potential"])
    assert f"Whatever riders come, this driver nets {potential:.2f}" in " ".join(out.split())
    assert "no driver 8" in cli("explain", plan, "--city", city, "--driver", 8).err


@pytest.mark.parametrize("fair", [True, False])
def test_a_first_come_drivers_range_of_nets_is_that_of_all_routes(tmp_path, fair):
    city, demand = read_known_city(write_town(tmp_path / "city"))
    city, planner = replace(city, end_slots=np.array([2, 2, 3, 3, 3, 1, 3, 3])), planner_named("first-come")
    dispatch, rng = planner.dispatch(city, demand), np.random.default_rng(0)
    plan = planner.settle(city, dispatch, Posterior(demand), rng, fair=fair)

    def nets(state, end):
        if state // 2 >= end:
            return [plan.close_pay[state] if end < 3 else 0.0]
        moves = [(plan.wait_pay[state], state + 2)]
        for arc in np.flatnonzero((city.tail == state) & ((city.slot + city.duration <= end) | (end == 3))):
            pays = [plan.ride_pay[arc], *plan.empty_pay[[arc]][dispatch.share[[arc]] > 0]]
            moves += [(pay - city.cost[arc], city.head[arc]) for pay in pays]
        return [net + rest for net, head in moves for rest in nets(head, end)]

    for driver in range(8):
        every = nets(city.starts[driver], city.ends[driver])
        assert net_range(city, plan, driver) == pytest.approx((min(every), max(every)))
    about, played, verdict = explain_driver(PlannedDay("", city, plan, fair, demand=demand), 0)
    assert ("Shift ends", "08:30 (slot 2)") in about.facts
    assert played.rows[-1][:2] == ["08:30", "close"]
    assert ("No route nets more" if fair else "keep their own fares") in verdict.text
    if fair:
        unfair = replace(plan, ride_pay=plan.ride_pay + (np.arange(city.arc_count) == 1))
        assert "not fair" in explain_driver(PlannedDay("", city, unfair, demand=demand), 0)[-1].text
