"""Faults in a day's prices."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..arrays import Bools, Floats, dot
from ..responses import Responses
from .past import ODDS, RARE, TIE, WEAK_ODDS, Past, Suspicion, thinned

_OFF_FACTOR = 1.5  # a price this far from ours is no rounding or discount
# The mean log of the factor, as when a fifth of the prices are doubled. A day so far from the plan would
# teach much, and so counts only if its answers bear it out.
_FAR_OFF = 0.14
_UNIT_FACTOR = 5.0  # no plan strays this far from riders' values, and a slipped decimal point is 10


def other_units(past: Past, day: Responses, published: Floats | None) -> Iterator[Suspicion]:
    ratio = day.price / np.maximum(past.forecast.demand.value_mean[day.arc], 1e-12)
    ours = np.zeros(len(ratio), bool) if published is None else _at_published(day, published)
    for kind, odd in (("dear", ratio > _UNIT_FACTOR), ("cheap", ratio < 1 / _UNIT_FACTOR)):
        odd &= ~ours & (day.price > 0)  # a free ride has no unit
        if day.requests[odd].sum() > RARE * day.requests.sum():
            basis = "what riders were expected to pay"
            if published is not None:
                ratio, basis = day.price / np.maximum(published[day.arc], 1e-12), "the published ones"
            yield Suspicion(
                f"units {kind}",
                f"{day.requests[odd].sum() / day.requests.sum():.0%} of its quotes have prices about "
                f"{float(f'{np.median(ratio[odd]):.1g}'):,g} times {basis}, as if in another unit, "
                "such as cents",
            )


def mispriced(past: Past, day: Responses, published: Floats | None) -> Iterator[Suspicion]:
    """Prices far from ours, with the answers that ours would have had. Without a plan, the last are ours."""
    ours, whose = published, "published"
    if ours is None:
        ours, whose = np.zeros(past.city.arc_count), "recent"
        for other in past.recent.values():
            ours[other.arc] = other.price

    def distance(rows: Responses) -> Floats:
        """The log of the factor between each row's price and ours; 0 if it is small."""
        low, high = np.sort([rows.price, ours[rows.arc]], axis=0)
        factor = high / np.where(low > 0, low, np.inf)
        return np.log(np.where(factor > _OFF_FACTOR, factor, 1.0))

    off, some = distance(day), thinned(day)
    share, mean = (dot(day.requests, part) / day.requests.sum() for part in (np.sign(off), off))
    enough = ODDS if published is None else -TIE if mean > _FAR_OFF else WEAK_ODDS
    repriced = replace(some, price=np.where(distance(some) > 0, ours[some.arc], some.price))
    if share > RARE and past.fit(repriced).either - past.fit(some).either > enough:
        cause = f"{share:.0%} of its quotes are far from the {whose} prices, yet were answered as if at those"
        yield Suspicion("mispriced", cause)


def off_price_share(responses: Responses, published: Floats) -> float:
    """The share of the quotes that were not at the published price."""
    off = ~_at_published(responses, published)
    return float(responses.requests[off].sum() / max(responses.requests.sum(), 1))


def _at_published(responses: Responses, published: Floats) -> Bools:
    """An app may round to the cent, or by 1%."""
    return np.isclose(responses.price, published[responses.arc], rtol=0.01, atol=0.005)
