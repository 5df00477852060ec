"""Counting the rows that are left out, and refusing records that lose too many to one fault."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ...models.arrays import Bools
from ...models.errors import InputError
from ...models.fitting.trips import LeftOut

# The share of rows that one fault may remove. The worst known case, Chicago's masked zones, is under a third.
MAX_BAD_SHARE = 0.5

RAGGED = "row has too few or too many cells"
NO_TIME = "pickup time is missing or unreadable"
NO_DURATION = "duration is missing or unreadable"
PLACEHOLDER = "pickup date is a placeholder, such as 1970-01-01"
NO_FARE = "fare is missing or unreadable"
NO_COORDINATES = "coordinates are missing or zero"

_WRONG_LENGTH = "Durations may be in another unit, or pickup and drop-off on different clocks or swapped"
# The likely cause of each reason that indicates a fault. Other reasons have no limit, because those rows are
# excluded by the user's choice or are not trips.
_CAUSES = {
    RAGGED: "Cells may hold the separator without quotes, as in 12,5",
    NO_TIME: "pickup_time may be the wrong column, or hold only dates, whose role is pickup_date",
    NO_DURATION: "The duration may be in another column",
    NO_FARE: "fare may be the wrong column, or most rows may not be completed trips",
    "zone is unknown": "The zone ids may be withheld; --grid-km uses coordinates instead, if there are any",
    NO_COORDINATES: "They may be withheld, or not in degrees",
    "stray date, with next to no other trips": "Day, month and year may be read in the wrong order",
    "fare is zero or negative": "fare may be the wrong column, or most rows may be cancelled trips",
    "lasts under 30 seconds": _WRONG_LENGTH,
    "lasts over 4 hours": _WRONG_LENGTH,
}


@dataclass(frozen=True)
class Losses:
    """A counter of the rows left out, which enforces `max_bad_share`."""

    paths: Sequence[Path]
    left_out: LeftOut
    max_bad_share: float
    examples: Mapping[str, str] = field(default_factory=dict)  # the description of one faulty row, by reason

    def add(self, reason: str, count: int, among: int) -> None:
        """Count `count` of `among` rows as left out, and raise `InputError` if a fault removes too many."""
        self.left_out[reason] += count
        if reason in _CAUSES and count > self.max_bad_share * among:
            example = f"\n{self.examples[reason]}" if reason in self.examples else ""
            lost = f"{count:,} of {among:,} rows would be left out"
            advice = " To go on, add --max-bad-share 1."
            if count == among:
                lost, advice = "no usable trip is left", ""
            raise InputError(f"{named(self.paths)}: {lost}: {reason}. {_CAUSES[reason]}.{advice}{example}")


class RowFilter:
    """A mask of the rows kept so far, so that large arrays are copied once and not for every reason."""

    def __init__(self, rows: int, losses: Losses) -> None:
        self.kept, self._losses = np.ones(rows, bool), losses

    def drop(self, reason: str, dropped: Bools) -> None:
        """Leave out the rows in the mask `dropped`, and count those not yet left out under `reason`."""
        self._losses.add(reason, int((self.kept & dropped).sum()), int(self.kept.sum()))
        self.kept &= ~dropped


def named(paths: Sequence[Path]) -> str:
    """Return the paths as the start of a message, abbreviated if there are more than three."""
    return ", ".join(map(str, paths)) if len(paths) <= 3 else f"{paths[0]} and {len(paths) - 1:,} other files"
