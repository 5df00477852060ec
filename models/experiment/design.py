"""The design of a switchback: the blocks of a day, and which of them get the plan.

Consecutive days of one type (weekdays, weekend days or holidays) form a round. At a share of 0.5 a round has
two days. Each round has a random draw of its own, with these properties:

1. Every block gets the plan with probability exactly `share`.
2. Every block of the day gets the plan on that share of the round's days, rounded up or down.
3. Of each two consecutive rounds, a random one switches arms within its days. Each of those days gives the
   plan that share of its blocks, rounded up or down, so that both arms meet the same weather.
4. The other round keeps one arm for the whole of each day. No car is then left where the other arm put it,
   which lets the estimate correct for such carry-over.

The draw is systematic sampling: block `j` of the round's day `d` gets the plan if
`(u + a[d] + b[j]) mod 1 < share`, where `u` is uniform, and `a` and `b` are evenly spaced points of [0, 1) in
random order. In a round that does not switch, `b` is 0.
"""

from dataclasses import dataclass
from datetime import date
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple, get_args

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from ..arrays import Bools
from ..city.network import DAY_MINUTES
from ..errors import InputError
from ..learning.settings import DEFAULT_SETTINGS, DayName, DayType, LearningSettings
from ..streams import Purpose

# benchmarks/switchback.py compares these with other lengths.
BLOCK_MINUTES = 150
BURN_IN_MINUTES = 30
# Workspaces count rounds from this Monday, so that a day's arms do not depend on which days were run before.
EPOCH = date(2024, 1, 1)
_LONGEST_ROUND = 10  # in days. It balances every share in whole tenths exactly.


class Design(BaseModel):
    """The `[experiment]` table of the settings."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    share: float = Field(gt=0, lt=1, description="The share of the blocks that get the plan.")
    block_minutes: int = Field(
        default=BLOCK_MINUTES, ge=1, le=DAY_MINUTES, description="The approximate length of a block."
    )
    burn_in_minutes: int = Field(
        default=BURN_IN_MINUTES,
        ge=0,
        le=DAY_MINUTES,
        description="The time at the start of each block that the estimate leaves out.",
    )
    stop_loss: float = Field(
        default=0.02,
        ge=0,
        le=1,
        description="The next plan is held if revenue is shown to be this share below the control's.",
    )
    since: date | None = Field(default=None, description="Earlier days are left out of the result.")

    @property
    def round_days(self) -> int:
        """The number of days in a round."""
        smaller = Fraction(min(self.share, 1 - self.share)).limit_denominator(_LONGEST_ROUND)
        return smaller.denominator if smaller else _LONGEST_ROUND


class Block(NamedTuple):
    """The slots `first` to `stop - 1`, of which the first `burn_in` are not measured."""

    first: int
    stop: int
    burn_in: int


@dataclass(frozen=True)
class Assignment:
    """The arms of one day.

    Attributes:
        blocks: The day's blocks, in the order of time.
        plan: For each block, whether it gets the plan. If not, it is a control block.
        share: The probability that each block had of getting the plan.
        round: The type of day and the round's number. Each round has its own draw.
    """

    blocks: tuple[Block, ...]
    plan: tuple[bool, ...]
    share: float
    round: tuple[DayType, int]

    def plan_slots(self, slots: int) -> Bools:
        """Return whether each slot of the day lies in a block that gets the plan, shape (slots,)."""
        mask = np.zeros(slots, dtype=bool)
        for block, plan in zip(self.blocks, self.plan, strict=True):
            mask[block.first : block.stop] = plan
        return mask


def blocks_of(design: Design, priced: Bools, slot_minutes: int) -> tuple[Block, ...]:
    """Divide each unbroken run of priced slots into blocks of nearly equal length.

    Args:
        design: The lengths of a block and of its burn-in. The burn-in is rounded up to whole slots.
        priced: Whether the roll-out includes each slot, shape (slots,).
        slot_minutes: The length of a slot.

    Raises:
        InputError: If the burn-in would leave nothing of some block.
    """
    burn_in, blocks = -(-design.burn_in_minutes // slot_minutes), list[Block]()
    for first, stop in np.flatnonzero(np.diff(priced, prepend=False, append=False)).reshape(-1, 2).tolist():
        count = min(max(round((stop - first) * slot_minutes / design.block_minutes), 1), stop - first)
        edges = [first + (stop - first) * number // count for number in range(count + 1)]
        blocks += [Block(start, end, burn_in) for start, end in pairwise(edges)]
    if (shortest := min(block.stop - block.first for block in blocks)) <= burn_in:
        raise InputError(
            f"The experiment's shortest block lasts {shortest * slot_minutes} minutes, and a burn-in of "
            f"{burn_in * slot_minutes} minutes would leave nothing of it to measure. Give a shorter "
            "experiment.burn_in_minutes, or longer blocks or hours."
        )
    return tuple(blocks)


def assign(
    design: Design,
    blocks: tuple[Block, ...],
    seed: int,
    start: date,
    day: date,
    calendar: LearningSettings = DEFAULT_SETTINGS,
) -> Assignment:
    """Draw the arms of a day. The result depends on the arguments alone, and not on which days were run.

    Args:
        design: The share of the blocks that get the plan.
        blocks: The result of `blocks_of`.
        seed: The workspace's seed.
        start: The day from which rounds are counted, such as `EPOCH`. `day` may precede it.
        day: The date to assign.
        calendar: The weekend's days and the holidays, which count here even if `day_types` is off.
    """
    day_type = calendar.model_copy(update={"day_types": True}).day_type(day)
    first, stop = sorted((start, day))
    if day_type is DayType.HOLIDAY:
        alike = sum(first <= holiday < stop for holiday in set(calendar.holidays))
    else:
        week = [(name in calendar.weekend) == (day_type is DayType.WEEKEND) for name in get_args(DayName)]
        alike = int(np.busday_count(first, stop, week, calendar.holidays))
    number, place = divmod(alike if day >= start else -alike, design.round_days)
    key = [seed, start.toordinal(), int(Purpose.ARMS), int(day_type), int(number < 0)]
    rng = np.random.default_rng([*key, abs(number)])
    switches = np.random.default_rng([*key, abs(number // 2), 1]).integers(2) == number % 2
    point = rng.random() + rng.permutation(design.round_days)[place] / design.round_days
    plan = (point + switches * rng.permutation(len(blocks)) / len(blocks)) % 1 < design.share
    return Assignment(blocks, tuple(plan.tolist()), design.share, (day_type, number))
