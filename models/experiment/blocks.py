"""What the riders of an experiment did, summed by slot and then by block."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from datetime import date
from typing import NamedTuple, Self

import numpy as np

from ..arrays import Bools, Floats, Ints
from .design import Assignment


class Totals(NamedTuple):
    """One day's totals for the whole city. Each has shape (slots,), and amounts are in the city's currency.

    Attributes:
        requests: The riders who asked for a price.
        forecast: The requests that were expected before the day.
        booked: The prices that riders accepted, whether or not they got a car.
        income: What the riders who got a car paid.
        cost: The cost of the rides and of the empty moves.
        rides: The riders who got a car.
    """

    requests: Floats
    forecast: Floats
    booked: Floats
    income: Floats
    cost: Floats
    rides: Floats


class MeasuredDay(NamedTuple):
    """A day of the experiment.

    Attributes:
        day: Its date.
        assignment: Its blocks and their arms.
        totals: What its riders did.
        overnight: Whether the cars come straight from the day before, so that the first block needs its
            burn-in like any other.
    """

    day: date
    assignment: Assignment
    totals: Totals
    overnight: bool = False


@dataclass(frozen=True, eq=False)
class Blocks:
    """The blocks of an experiment, in the order of time. Each array has shape (blocks,).

    The last six attributes are those of `Totals`. They leave out the burn-in, and are then scaled up to the
    block's whole length, so that every hour of the day has the same weight in the result.

    Attributes:
        day: The ordinal of the block's date.
        stratum: A number shared by the blocks with the same slots, type of day and chance of the plan.
        plan: Whether the block was assigned to the plan.
    """

    day: Ints
    stratum: Ints
    plan: Bools
    requests: Floats
    forecast: Floats
    booked: Floats
    income: Floats
    cost: Floats
    rides: Floats

    @classmethod
    def of(cls, days: Sequence[MeasuredDay]) -> Self:
        """Sum the slots of these days, which are in date order, into their blocks."""
        strata: dict[object, int] = {}
        labels, amounts = [], []
        for day, assignment, totals, overnight in days:
            by_slot = np.array(totals)
            for number, (block, plan) in enumerate(zip(assignment.blocks, assignment.plan, strict=True)):
                start = block.first + (block.burn_in if number or overnight else 0)
                stratum = strata.setdefault((block, assignment.round[0], assignment.share), len(strata))
                labels.append((day.toordinal(), stratum, plan))
                amounts.append(by_slot[:, start : block.stop].mean(axis=1) * (block.stop - block.first))
        ordinal, group, arm = np.array(labels, dtype=np.int64).reshape(-1, 3).T
        return cls(ordinal, group, arm > 0, *np.array(amounts).reshape(-1, len(Totals._fields)).T)

    @property
    def days(self) -> int:
        return len(np.unique(self.day))

    def until(self, ordinal: int) -> Self:
        """Return the blocks up to and including the day with this ordinal."""
        return type(self)(*(getattr(self, one.name)[self.day <= ordinal] for one in fields(self)))
