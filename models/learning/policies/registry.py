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
from .pooled_by_state import BY_STATE_ARCS, PooledByState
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
    """Build a policy from its name.

    Args:
        name: One of `POLICIES`.
        city: The city to plan for.
        limits: The prices that may be quoted.
        prior: The demand assumed before any response. The default is the city's `[prior]`.
        truth: The simulated riders. Only `oracle` and `fixed-price` see them, and those two take their city
            and limits from here.
        settings: The settings of `pooled` and `explore-exploit`.
        dispatch: The name of the kind of dispatch, which only `oracle` and `fixed-price` need.

    Returns:
        The policy.

    Raises:
        InputError: If the name is unknown, or the policy needs a `truth` or a prior that is missing.
    """
    if name == "pooled":
        by_state = limits.is_surge and city.arc_count >= BY_STATE_ARCS
        return (PooledByState if by_state else Pooled)(city, limits, prior, settings)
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
