from dataclasses import replace

import numpy as np
import pytest

from fairfare.models.dispatch.registry import planner_named
from fairfare.models.fitting.calibration import Calibration
from fairfare.models.learning.posterior import Posterior
from fairfare.models.learning.screening.absurd_plans import absurdities
from fairfare.models.pricing.limits import NO_LIMITS, PriceLimits
from fairfare.models.simulation.cities import generate_city
from fairfare.models.simulation.riders import Simulator

CITY, _DEMAND = generate_city(3, 3, 400, 600, seed=1)
FARE = _DEMAND.value_mean
CITY = replace(CITY, fare=FARE)


def riders(elasticity=0.55, acceptance=0.6, size=1.0):
    return Calibration(elasticity, acceptance).demand(size * acceptance * _DEMAND.rate, FARE)


def judge(believed=None, truth=None, quoted=1.0, days=5, times=1.0, city=CITY, limits=NO_LIMITS, zone=None):
    """The reasons to hold `times` the best prices, and whether the prior's plan was needed."""
    truth, planner, asked = truth or riders(), planner_named("first-come"), []
    believed, simulator = believed or truth, Simulator(CITY, truth)
    recent = [simulator.responses(simulator.date_of(day + 1), quoted * FARE) for day in range(days)]
    if zone is not None:
        recent = [day.take(CITY.origin[day.arc] == zone) for day in recent]
    plan = planner.dispatch(city, believed, limits.on_day(1))
    plan = planner.dispatch(city, believed, limits, times * plan.price)
    found = absurdities(city, plan, Posterior(believed), recent, lambda: asked.append(1) or riders(), limits)
    return " ".join(found), bool(asked)


@pytest.mark.parametrize("case", [{}, {"zone": 0}, {"days": 0}, {"believed": riders(size=0.2)}])
def test_an_ordinary_plan_needs_no_second_solve(case):
    assert judge(**case) == ("", False)


@pytest.mark.parametrize(
    "case",
    [
        {"truth": riders(0.3)},
        {"truth": riders(0.3, 0.05)},
        {"city": CITY.with_drivers(np.arange(3))},
        {"truth": riders(size=100)},  # the prior did not know how scarce the cars are
        {"limits": PriceLimits(floor_multiple=4)},
        {"limits": PriceLimits(cap_multiple=0.2)},
        {"quoted": 0.1},
        {"quoted": 8},
    ],
)
def test_a_sound_plan_far_from_recent_days_is_cleared_by_the_priors_plan(case):
    assert judge(**case) == ("", True)


@pytest.mark.parametrize(
    ("case", "reason"),
    [
        ({"believed": riders(0.05)}, "far above"),
        ({"believed": riders(0.05), "zone": 0}, "far above"),
        ({"times": 5, "days": 0}, "times today's fares"),
        ({"times": 0.2}, "far below"),
        ({"times": 2.2}, "of riders to accept"),
    ],
)
def test_an_absurd_plan_is_held(case, reason):
    assert reason in judge(**case)[0]


def test_prices_that_riders_have_answered_are_not_absurd():
    assert judge(times=3, quoted=4)[0] == ""


@pytest.mark.parametrize("slowed", [{"ramp": 0.04}, {"max_move": 0.05}])
@pytest.mark.parametrize("days", [0, 5])
def test_a_slow_start_toward_absurd_multiples_is_held_unless_a_limit_stops_it(slowed, days):
    def reasons(believed, city=CITY, **limits):
        city, limits = replace(city, previous_price=FARE), PriceLimits(pricing="surge", **slowed, **limits)
        return judge(believed, days=days, city=city, limits=limits)

    assert reasons(riders(0.05))[0].startswith("without the limit on how fast they move, its prices")
    assert reasons(riders()) == reasons(riders(0.05), cap_multiple=2) == ("", False)
    assert reasons(riders(0.05), max_mean_multiple=1.1) == ("", False)
    assert reasons(riders(), CITY.with_drivers(np.arange(3))) == ("", True)
