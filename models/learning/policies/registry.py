"""Policies by name."""

from ...city.demand import Demand
from ...city.network import City
from ...errors import InputError
from ...names import BASELINE_POLICIES, LIVE_POLICIES, POLICIES, ROUTES
from ...pricing.limits import NO_LIMITS, PriceLimits
from ...simulation.riders import Simulator
from ..settings import DEFAULT_SETTINGS, LearningSettings
from .base import Policy
from .explore_exploit import ExploreExploit
from .fixed_price import FixedPrice
from .oracle import Oracle
from .pooled import Pooled
from .thompson import Thompson


def make_policy(
    name: str,
    city: City,
    *,
    limits: PriceLimits = NO_LIMITS,
    prior: Demand | None = None,
    truth: Simulator | None = None,
    settings: LearningSettings = DEFAULT_SETTINGS,
    dispatch: str = ROUTES,
) -> Policy:
    """The named policy. Only baselines are shown the truth, and they take its city and limits."""
    if name == "pooled":
        return Pooled(city, limits, prior, settings)
    if name == "thompson":
        return Thompson(city, limits, prior)
    if name == "explore-exploit":
        return ExploreExploit(city, limits, prior, settings)
    if name not in BASELINE_POLICIES:
        raise InputError(f"There is no policy named {name!r}; choose one of {', '.join(POLICIES)}.")
    if truth is None:
        raise InputError(
            f"The policy {name} needs the true demand, so it runs only in a replay or a study; "
            f"choose one of {', '.join(LIVE_POLICIES)}."
        )
    return Oracle(truth, dispatch) if name == "oracle" else FixedPrice(truth, dispatch)
