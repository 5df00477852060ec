"""Telling from the `status` column which rows are not trips."""

import re
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from ...models.arrays import Bools
from ..tables import Table
from ..tables.faults import Warn
from ..tables.text import NOTHING, listed, shown

_TRIP, _NO_TRIP, _UNKNOWN = "taken as a trip", "left out", "not recognised, and taken as a trip"
# Both patterns are searched for in a status whose words are in lower case and separated by single spaces.
_NO_TRIP_WORDS = re.compile(
    r"(?<!not )(?<!non )cancel|expired|reject|declin|denied|refused|fail|abort|abandon|\bvoid|\bmissed"
    r"|timed? ?out|unavailable|incomplete|storn|annul|anulad"
    r"|\bno ?(show|driver|car(?!d)|cab|taxi|vehicle|supply|match|response|answer)"
    r"|(\bun|not ?|n t )(fulfil|found|available|assign|match|serve|accept|complet|finish|succe|respon|show)"
)
_TRIP_WORDS = re.compile(
    r"complet|succe|finish|finaliz|fulfil|dropped|drop ?off|(not|non) cancel|abgeschlossen|termin[eé]e?$"
    r"|\b(done|paid|ok|closed|ended|settled|served|delivered)\b"
)
_MAX_LISTED = 30  # A column with more statuses holds free text.


@dataclass(eq=False)
class Statuses:
    """Reads the statuses of successive tables, and counts the rows that have each."""

    counts: Counter[str] = field(default_factory=Counter)

    def read(self, table: Table, warn: Warn) -> Bools:
        """Return a mask of the rows that are not trips, shape (rows,), and warn of unknown statuses."""
        if "status" not in table:
            return np.zeros(len(table), bool)
        texts, index = table.words("status")
        self.counts.update(dict(zip(texts, np.bincount(index, minlength=len(texts)).tolist(), strict=True)))
        meanings = [_meaning(text) for text in texts]
        unknown = [text for text, meaning in zip(texts, meanings, strict=True) if meaning == _UNKNOWN]
        if unknown and len(texts) > 1:
            warn(
                "statuses",
                f"{table.source}: rows whose status is not recognised are taken as trips: {listed(unknown)}. "
                "If no ride took place, remove those rows or change their status to cancelled.",
            )
        return np.array([meaning == _NO_TRIP for meaning in meanings], bool)[index]

    def lines(self) -> list[str]:
        """Return a line for each status, with its count and how it was taken, the most common first."""
        common = self.counts.most_common(_MAX_LISTED)
        width = len(f"{common[0][1]:,}") if common else 0
        lines = [f"{count:>{width},}  {shown(text)}: {_meaning(text)}" for text, count in common]
        more = len(self.counts) - len(common)
        return [*lines, f"and {more:,} more"] if more else lines


def _meaning(status: str) -> str:
    words = re.sub(r"[\W_]+|(?<=[a-z])(?=[A-Z])", " ", status).casefold().strip()
    if "payment" in words and "cancel" not in words:  # A ride may have taken place though its payment failed.
        return _TRIP if _TRIP_WORDS.search(words) else _UNKNOWN
    if _NO_TRIP_WORDS.search(words):
        return _NO_TRIP
    return _TRIP if _TRIP_WORDS.search(words) or re.match(NOTHING, status) else _UNKNOWN
