"""The last step of a surge plan's prices: the multiples to publish, with tests and control blocks."""

from dataclasses import replace

import numpy as np

from ..city.demand import Demand
from ..city.network import City
from ..pricing.limits import PriceLimits, fares_of, state_multiples
from ..pricing.surge import fare_income, with_tests
from .plan import Dispatch, FirstComeDispatch, Surge


def with_surge(
    city: City, dispatch: Dispatch, demand: Demand, limits: PriceLimits, rng: np.random.Generator
) -> Dispatch:
    """Return the dispatch with its final multiples, or unchanged if the pricing is not surge.

    If a policy set a price for each arc itself, each state gets the mean of its arcs' multiples.

    The planner does not know an experiment's control blocks. They only overwrite its plan, so that the other
    blocks get the prices and moves that they would get if the plan ran all the time.

    Args:
        city: The city, with the previous prices if their move is limited, and any control states.
        dispatch: The planner's prices and repositioning.
        demand: The demand that was planned for, which weights the multiples.
        limits: The price limits, and the size of the tests.
        rng: Draws the tests.
    """
    if not limits.is_surge or not isinstance(dispatch, FirstComeDispatch):
        return dispatch
    planned = np.nan_to_num(state_multiples(city, dispatch.price, demand.rate + 1e-9), nan=1.0)
    weight = fare_income(city, slice(None), demand)
    multiple, test_factor = with_tests(city, planned, weight, limits, rng)
    surge = Surge(multiple, test_factor, weight, ~city.is_priced, multiple)
    whole = replace(dispatch, price=multiple[city.tail] * fares_of(city), surge=surge)
    if city.control is None or not city.control.any():
        return whole
    control = surge.control | city.control
    charged, test_factor = np.where(control, 1.0, [multiple, test_factor])
    return replace(
        whole,
        price=charged[city.tail] * fares_of(city),
        share=np.where(control[city.tail], 0.0, whole.share),
        surge=Surge(charged, test_factor, weight, control, multiple),
        unmixed=whole,
    )
