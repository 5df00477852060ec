"""Deciding which of a day's quotes were at our own prices.

Our prices depend only on past responses and on chance, so differences between them show how riders respond to
price. Other prices follow the length of the trip or the weather, and so do the riders' values.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Bools, Floats, Ints, sums
from ..city.network import City
from ..city.responses import Responses

# A few percent of metered fares equal our price by chance. Our prices were in use only where far more do.
_MIN_MATCHING_SHARE = 0.25
_NEAR_METER = 0.015  # This covers the 1% by which an app may round.
_PSEUDO_COUNT = 3  # This is added to each group's quotes, so that a single match is never enough.
# A quote at this many times the price that 90% of the day's quotes stay under is a mistake, such as a price
# in cents. Screening lets up to 1% of those through, and a single one could otherwise dominate the fit.
_STRAY_FACTOR = 10.0


def mark_trusted(city: City, responses: Responses, published: Sequence[Floats]) -> Responses:
    """Return the responses with `trusted` set for the quotes that were at our prices.

    Args:
        city: The city whose arcs the responses name.
        responses: One day's quotes.
        published: The price on each arc, for every plan that was published for the day. It may be empty.

    Returns:
        The responses. `trusted` may be left out if every quote was ours. A quote that matches a surge
        multiple gets its arc's price and fare, so that trips of all lengths fall on one demand curve.
    """
    matches, as_arc_price = np.zeros(len(responses.arc), dtype=bool), responses.price
    off_meter = np.zeros(len(responses.arc), dtype=bool)
    for price in published:
        off_meter |= _off_meter(city, responses, price)
        at_multiple = _at_multiple(city, responses, price)
        as_arc_price = np.where(at_multiple, price[responses.arc], as_arc_price)
        matches |= at_price(responses, price) | at_multiple
    if matches.all() and (as_arc_price == responses.price).all():
        return replace(responses, trusted=None)

    def in_use(group: Ints, pseudo_count: int = _PSEUDO_COUNT) -> Bools:
        """For each entry, whether more of its group's quotes match than chance explains."""
        group = group[responses.arc]
        matching, quotes = sums(group, responses.requests * matches, 0), sums(group, responses.requests, 0)
        return (matching > _MIN_MATCHING_SHARE * (quotes + pseudo_count))[group]

    # A fleet may use our prices in some zones or hours. If a zone has few quotes in a slot, the whole zone or
    # the whole slot decides.
    decided = in_use(city.tail, 0) & (in_use(city.origin) | in_use(city.slot))
    trusted = matches & (in_use(city.tail) | decided | matches.all())
    # A multiple of about 1 also matches a fleet that is still on its meter, so it proves nothing by itself.
    # Where a plan asks for nothing else, as on an experiment's control day, there is nothing to prove.
    if responses.fare is not None and not matches.all() and off_meter.any():
        trusted &= (trusted & ~np.isclose(responses.price, responses.fare, rtol=_NEAR_METER, atol=0)).any()
    moved = trusted & (as_arc_price != responses.price)
    if not moved.any():
        return replace(responses, trusted=trusted)
    assert responses.fare is not None and city.fare is not None
    price, fare = (
        np.where(moved, as_arc_price, responses.price),
        np.where(moved, city.fare[responses.arc], responses.fare),
    )
    counts = responses.requests, responses.accepts, responses.served
    marked = Responses.tally(responses.arc, price, *counts, fare, responses.test_factor, trusted)
    return replace(marked, exposure=responses.exposure)


def _off_meter(city: City, responses: Responses, price: Floats) -> Bools:
    """Whether these arc prices differ from today's fare on each entry's arc."""
    if city.fare is None:
        return np.ones(len(responses.arc), dtype=bool)
    return ~np.isclose(price[responses.arc], city.fare[responses.arc], rtol=1e-9, atol=0)


def _at_multiple(city: City, responses: Responses, price: Floats) -> Bools:
    """Whether each entry was quoted at the multiple of its own fare that these arc prices stand for."""
    if responses.fare is None or city.fare is None:
        return np.zeros(len(responses.arc), dtype=bool)
    fare = np.where(city.fare > 0, city.fare, np.nan)
    multiple = price[responses.arc] / fare[responses.arc]
    state = city.tail[responses.arc]
    ends = city.first_arc[state], city.first_arc[state + 1] - 1
    if any((np.abs(price[arc] / fare[arc] - multiple) > 1e-6).any() for arc in ends):
        return np.zeros(len(responses.arc), dtype=bool)  # The plan is not a surge plan.
    return np.isclose(responses.price, multiple * responses.fare, rtol=0.01, atol=0.005)


def is_trusted(responses: Responses) -> Bools:
    """Return whether each row's price is trusted, shape (rows,)."""
    return np.ones(len(responses.arc), dtype=bool) if responses.trusted is None else responses.trusted


def outside_share(responses: Responses) -> float:
    """Return the share of the quotes whose prices are not trusted."""
    return float(responses.requests[~is_trusted(responses)].sum() / max(responses.requests.sum(), 1))


def with_comparable_prices(city: City, responses: Responses, random: bool = False) -> Responses:
    """Replace each price that was not ours by the equivalent price on its arc's demand curve.

    A long trip costs more, and is also worth more to its rider. So a quote with a `fare` is put at the same
    multiple of its arc's fare. Any other is put at the mean of the day's outside prices on its arc. A quote
    that is far dearer than the rest of the day's is left out of such means, and keeps its price.

    Args:
        city: The city whose arcs the responses name.
        responses: One day's quotes.
        random: Whether the operator has declared the day's prices random. Every quote is then trusted, and
            one without a `fare` keeps its price.

    Returns:
        The same rows, with prices that can be compared within an arc.
    """
    if responses.trusted is None:
        return responses
    outside, group = ~responses.trusted, np.cumsum(np.diff(responses.arc, prepend=-1) != 0)
    stray = _is_stray(responses)

    def arc_mean(amount: Floats, rows: Bools) -> Floats:
        weight = responses.requests * (rows & ~stray)
        total, count = sums(group, weight * np.where(rows, amount, 0.0), 0), sums(group, weight, 0)
        return np.where(stray, amount, (total / np.maximum(count, 1))[group])

    price = responses.price if random else arc_mean(responses.price, outside)
    if responses.fare is not None:
        known = responses.fare > 0
        usual = arc_mean(responses.fare, known) if city.fare is None else city.fare[responses.arc]
        price = np.where(known, responses.price / np.where(known, responses.fare, 1.0) * usual, price)
    price = np.where(outside, price, responses.price)
    return replace(responses, price=price, trusted=None if random else responses.trusted)


def in_untrusted_states(city: City, responses: Responses) -> Responses:
    """Return the outside quotes from the zones and slots in which most quotes were outside ones.

    Where our prices are in use, the few outside quotes are special trips or riders, such as those with a
    coupon. Their acceptance differs from that of the arc's other riders. Quotes that are far dearer than the
    rest of the day's are left out too.
    """
    state, outside = city.tail[responses.arc], ~is_trusted(responses)
    majority = sums(state, responses.requests * np.where(outside, 1, -1), 0) > 0
    return responses.take(outside & majority[state] & ~_is_stray(responses))


def _is_stray(responses: Responses) -> Bools:
    """Return whether each row's price is far above those of nearly all the day's quotes."""
    if not len(responses.arc):
        return np.zeros(0, dtype=bool)
    order = np.argsort(responses.price)
    cheaper = np.cumsum(responses.requests[order])
    usual = responses.price[order[np.searchsorted(cheaper, 0.9 * cheaper[-1])]]
    stray: Bools = (usual > 0) & (responses.price > _STRAY_FACTOR * usual)
    return stray


def at_price(responses: Responses, price: Floats) -> Bools:
    """Return whether each row was quoted at its arc's `price`, allowing for rounding to the cent or by 1%."""
    return np.isclose(responses.price, price[responses.arc], rtol=0.01, atol=0.005)
