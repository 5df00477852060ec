"""The ledger: which files were taken in, which were refused, and which responses count for each day.

Everything that the ledger names is written first, under a name made from its content. Saving the ledger
is then the one step that takes a file in, so a crash can neither lose a response nor count it twice.
"""

from bisect import bisect_left
from collections.abc import Iterable
from datetime import date
from itertools import accumulate
from pathlib import Path

from pydantic import BaseModel, Field

from ...models.city.responses import Responses
from ...models.learning.screening.past import Suspicion
from .documents import Document, digest, load, load_arrays, save_arrays
from .folder import Workspace
from .journal import DayRecord

DECISIONS = "decisions.json"
_LASTING_DAYS = 3  # an outage seldom goes unnoticed for longer

Days = list[tuple[date, str]]  # in order, each with the fingerprint of its responses


class Receipt(BaseModel):
    """A file that was taken in."""

    name: str
    day: date
    is_fleet: bool
    content: str  # fingerprint of its bytes
    stamp: str


class Refusal(BaseModel):
    day: date
    stamp: str
    reason: str
    max_bad_share: float  # the file is read again when this setting changes


class Verdict(BaseModel):
    basis: str  # fingerprint of all that it was judged by
    suspicion: Suspicion | None = None
    off_price_share: float = 0.0  # of the quotes: those not at the published price


class Prepared(BaseModel):
    """A day's responses as the learner reads them: with our prices marked, and cut to the coverage."""

    basis: str  # fingerprint of all that they were prepared from
    content: str  # fingerprint of the result
    marks: str  # fingerprint of what preparing them added, which an edit of the city does not change


class ObservedDay(BaseModel):
    content: str  # fingerprint of the tallied responses, on the arcs of today's city
    recorded: str = ""  # and on those of the day's own city
    requests: int
    accepts: int
    rejected_rows: int
    corrections: int = 0
    verdict: Verdict | None = None
    prepared: Prepared | None = None

    @property
    def for_learning(self) -> str:
        """The fingerprint of the responses that the learner reads."""
        return self.prepared.content if self.prepared else self.content


class Decisions(Document):
    """What the operator has said of single days. It is kept outside the store, which may be built again."""

    excluded: set[date] = Field(default_factory=set)
    # With the responses that were vouched for; None if they were still to come.
    included: dict[date, str | None] = Field(default_factory=dict)


class Ledger(Document):
    network: str = ""  # fingerprint of the arcs that each day's `content` refers to
    zone_map: dict[str, str] = Field(default_factory=dict)  # by which earlier days were carried onto them
    networks: dict[date, str] = Field(default_factory=dict)  # of the city in which each day's files are read
    reading: str = ""  # fingerprint of the rules and settings by which the files were read
    receipts: dict[str, Receipt] = Field(default_factory=dict)  # by part
    refusals: dict[str, Refusal] = Field(default_factory=dict)  # by file name
    days: dict[date, ObservedDay] = Field(default_factory=dict)
    decisions: Decisions = Field(default_factory=Decisions, exclude=True)

    def suspicion(self, day: date) -> Suspicion | None:
        """Why the day is set aside, unless the operator has decided on it."""
        seen, decisions = self.days[day], self.decisions
        if day in decisions.excluded or decisions.included.get(day, "") in (None, seen.recorded):
            return None
        return seen.verdict.suspicion if seen.verdict else None

    def counts(self, day: date) -> bool:
        return day in self.days and day not in self.decisions.excluded and not self.suspicion(day)

    def history(self, before: date) -> Days:
        """The days that a plan for this date may learn from."""
        return [
            (day, self.days[day].for_learning)
            for day in sorted(self.days)
            if day < before and self.counts(day)
        ]

    def basis(self, before: date) -> str:
        """The fingerprint of this date's history. An edit of the city does not change it."""
        return history_fingerprints(self._recorded(before))[-1]

    def outdates(self, records: Iterable[DayRecord]) -> list[date]:
        """The days of those plans that would now be made from other responses, or for another fleet."""
        history = self._recorded(date.max)
        days, bases = [day for day, _ in history], history_fingerprints(history)
        fleets = {one.day: one.content for one in self.receipts.values() if one.is_fleet}
        return [
            record.day
            for record in records
            if (record.history, record.fleet)
            != (bases[bisect_left(days, record.day)], fleets.get(record.day))
        ]

    def _recorded(self, before: date) -> Days:
        return [(day, self.days[day].recorded) for day, _ in self.history(before)]

    def lasting_suspicion(self, before: date) -> list[date]:
        """The days set aside for the same fault as the last one, if enough to suggest real change."""
        days = [day for day in sorted(self.days) if day < before]
        if not days or not (last := self.suspicion(days[-1])):
            return []
        alike = [day for day in days if (found := self.suspicion(day)) and found.kind == last.kind]
        start = len(alike) - 1
        while start and (alike[start] - alike[start - 1]).days <= 7:  # it may come each weekend
            start -= 1
        return alike[start:] if len(alike) - start >= _LASTING_DAYS else []

    def response_parts(self, day: date) -> dict[str, Receipt]:
        return {
            part: receipt
            for part, receipt in sorted(self.receipts.items())
            if receipt.day == day and not receipt.is_fleet
        }


def history_fingerprints(history: Days) -> list[str]:
    """Entry `n` stands for the history's first `n` days."""
    return list(accumulate(history, digest, initial=""))


def read_ledger(workspace: Workspace) -> Ledger:
    path = workspace.store / "ledger.json"
    ledger = load(Ledger, path) if path.exists() else Ledger()
    for day, seen in ledger.days.items():  # in format 1, every day is read in the same city
        seen.recorded = seen.recorded or seen.content
        ledger.networks.setdefault(day, ledger.network)
    if (path := workspace.folder / DECISIONS).exists():
        ledger.decisions = load(Decisions, path)
    return ledger


def decide(workspace: Workspace, days: Iterable[date], counts: bool) -> None:
    """Include or exclude these days, whatever the verdicts on them. The caller holds the lock."""
    ledger = read_ledger(workspace)
    decisions = ledger.decisions
    for day in days:
        decisions.excluded.discard(day)
        decisions.included.pop(day, None)
        if counts:
            decisions.included[day] = ledger.days[day].recorded if day in ledger.days else None
        else:
            decisions.excluded.add(day)
    decisions.save(workspace.folder / DECISIONS)


def save_ledger(workspace: Workspace, ledger: Ledger) -> None:
    ledger.save(workspace.store / "ledger.json")


def kept_copy(workspace: Workspace, receipt: Receipt) -> Path:
    """Where a file's bytes are kept, so that its day can be read again once it has left the inbox."""
    return workspace.store / "received" / receipt.content / receipt.name


def store_responses(workspace: Workspace, responses: Responses) -> str:
    content = digest(*responses.arrays().values())
    save_arrays(_responses_path(workspace, content), responses.arrays())
    return content


def load_responses(workspace: Workspace, content: str) -> Responses:
    return Responses(**load_arrays(_responses_path(workspace, content)))


def _responses_path(workspace: Workspace, content: str) -> Path:
    return workspace.store / "responses" / f"{content}.parquet"
