"""Checking `prices.max_move` between plans that are already published.

A plan is made within that limit of the plan before it. The pair can still break the limit if the earlier day
is planned, replaced or withdrawn afterwards, or if the operator forces a plan through.
"""

from collections.abc import Collection, Container, Iterator
from contextlib import suppress
from datetime import date
from functools import cache
from itertools import pairwise
from typing import NamedTuple

from ...models.errors import InputError
from .folder import Workspace
from .journal import read_journal
from .previous import moved_too_far, published_prices


class Jump(NamedTuple):
    """Two consecutive plans, and the number of prices that differ between them by more than the limit."""

    earlier: date
    later: date
    prices: int


def jumps(workspace: Workspace, days: Collection[date], just_planned: Container[date] = ()) -> Iterator[Jump]:
    """Yield the consecutive plans that break `prices.max_move`, among those that concern one of the `days`.

    A pair concerns a day if either plan is for that day, or if the day lies between them. A day that
    is `just_planned` has passed the audit against the plan before it, so that pair is not read again.
    """
    if workspace.settings.prices.max_move is None or workspace.role.simulated:
        return
    records, read_city = list(read_journal(workspace).values()), cache(workspace.read_city)
    for earlier, later in pairwise(records):
        if later.day not in just_planned and any(earlier.day <= day <= later.day for day in days):
            with suppress(InputError):  # The prices were not kept, or the city's files are being edited.
                price = published_prices(workspace, later, read_city())
                if count := moved_too_far(workspace, later.day, read_city(), price):
                    yield Jump(earlier.day, later.day, count)
