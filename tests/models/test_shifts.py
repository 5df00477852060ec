import numpy as np
import pytest
from scipy.optimize import linprog

from fairfare.models.city.demand import Accepts
from fairfare.models.city.shifts import cover
from fairfare.models.dispatch.advice import advise
from fairfare.models.dispatch.first_come.simulate import simulate
from fairfare.models.dispatch.known_demand import make_plan
from fairfare.models.dispatch.registry import planner_named
from fairfare.models.evaluation.study.design import VARIANTS
from fairfare.models.evaluation.study.trials import vary
from fairfare.models.simulation.cities import generate_city


@pytest.mark.parametrize("length", [1, 16, 32, 200])
def test_shifts_cover_the_need_with_few_more_hours_than_the_least(length):
    time = np.arange(96)
    need = 10 + 60 * np.exp(-(((time - 34) / 9) ** 2)) + 90 * np.exp(-(((time - 74) / 12) ** 2))
    first, end, drivers = cover(need, length)
    on_duty = (first <= time[:, None]) & (time[:, None] < end)
    assert (on_duty @ drivers >= need - 1e-9).all()
    assert (end - first == length)[(first > 0) & (end < 96)].all()
    assert drivers @ (end - first) <= 1.2 * linprog(end - first, -1.0 * on_duty, -need).fun


def test_generated_shifts_follow_demand_and_keep_their_lengths_in_a_varied_fleet():
    city, demand = generate_city(5, 96, 2000, 20_000, shift_hours=4)
    first = city.starts // 5
    on_duty = [((first <= slot) & (slot < city.ends)).sum() for slot in range(96)]
    assert len(first) == 2000
    assert np.corrcoef(on_duty, np.bincount(city.slot, demand.rate))[0, 1] > 0.7
    assert np.array_equal(demand.rate, generate_city(5, 96, 2000, 20_000)[1].rate)
    assert np.array_equal(vary(city, demand, VARIANTS["double-drivers"], 0)[0].leaving, 2 * city.leaving)
    half = vary(city, demand, VARIANTS["half-drivers"], 0)[0]
    assert 900 < len(half.starts) < 1100
    assert set(zip(half.starts, half.ends, strict=True)) <= set(zip(city.starts, city.ends, strict=True))


def with_another(city, advice, state):
    return city.with_drivers(np.append(city.starts, state), np.append(city.ends, advice.end_slot[state]))


def test_a_first_come_shift_adds_what_the_advice_says():
    city, demand = generate_city(4, 10, 16, 250, shift_hours=1)

    def revenue(city):
        made = planner_named("first-come").dispatch(city, demand)
        accepts = Accepts(demand.rate * demand.acceptance(made.price))
        return simulate(city, made.price, made.share, accepts, np.random.default_rng(0), 4000).revenue

    plan, before = make_plan(city, demand, dispatch="first-come"), revenue(city)
    advice = advise(city, plan)
    assert advice.end_slot[0] == 4
    for state in (advice.best(city, 1)[0], 4 * 8):
        assert revenue(with_another(city, advice, state)) - before == pytest.approx(
            advice.value[state], rel=0.2
        )
    hours = (city.ends - city.starts // 4).sum() / 4
    assert advice.net_per_hour * hours == pytest.approx(plan.summary.revenue)


def test_one_more_driver_adds_at_most_the_value_in_a_routes_plan():
    city, demand = generate_city(3, 3, 6, 60)
    plan = make_plan(city, demand)
    advice = advise(city, plan)
    gains = [
        make_plan(with_another(city, advice, state), demand).summary.revenue_bound
        - plan.summary.revenue_bound
        for state in range(city.state_count)
    ]
    assert advice.is_ceiling
    assert max(gains) > 0
    assert (gains <= advice.value + 1e-6).all()
