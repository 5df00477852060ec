"""Deciding which of a day's quotes were at our own prices.

Our prices depend only on past responses and on chance, so differences between them show how riders respond to
price. Other prices follow the length of the trip or the weather, and so do the riders' values.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Bools, Floats, Ints, sums
from ..city import City
from ..responses import Responses

# A few percent of metered fares equal our price by chance. Our prices were in use only where far more do.
_MIN_MATCHING_SHARE = 0.25
_DOUBTFUL_QUOTES = 3  # added to each group's quotes, so that a single match is never enough


def mark_trusted(city: City, responses: Responses, published: Sequence[Floats]) -> Responses:
    """The responses with `trusted` set for the quotes that were at our prices.

    Args:
        city: The city whose arcs the responses name.
        responses: One day's quotes.
        published: The price on each arc, for every plan that was published for the day. It may be empty.

    Returns:
        The responses. `trusted` is left out if every quote was ours.
    """
    matches = np.zeros(len(responses.arc), dtype=bool)
    for price in published:
        matches |= at_price(responses, price)
    in_use = np.zeros(len(matches), dtype=bool)
    for group in (city.tail, city.origin, city.slot):  # a fleet may use our prices in some zones or hours
        in_use |= _mostly_match(group[responses.arc], matches, responses.requests)
    trusted = matches & in_use
    return replace(responses, trusted=None if matches.all() else trusted)


def at_price(responses: Responses, price: Floats) -> Bools:
    """Whether each entry was quoted at its arc's `price`. An app may round to the cent, or by 1%."""
    return np.isclose(responses.price, price[responses.arc], rtol=0.01, atol=0.005)


def _mostly_match(group: Ints, matches: Bools, requests: Ints) -> Bools:
    """For each entry, whether more of its group's quotes match than chance explains."""
    groups = int(group.max(initial=0)) + 1
    matching, quotes = sums(group, requests * matches, groups), sums(group, requests, groups)
    return (matching > _MIN_MATCHING_SHARE * (quotes + _DOUBTFUL_QUOTES))[group]
