"""The ledger: which files were ingested or refused, and which responses count for each day.

Every file that the ledger refers to is written first, under the fingerprint of its content. Saving the ledger
then commits the ingestion in one step, so a crash can neither lose a response nor count it twice.
"""

from bisect import bisect_left
from collections.abc import Iterable
from dataclasses import astuple
from datetime import date
from itertools import accumulate
from pathlib import Path

from pydantic import BaseModel, Field

from ...models.city.events import EventResponses
from ...models.city.responses import Responses
from ...models.learning.screening.recent_days import Suspicion, lasting_suspicion
from .documents import Document, digest, load_arrays, load_or_empty, save_arrays
from .events import Calendar, read_calendar
from .folder import Workspace
from .journal import DayRecord, read_journal

DECISIONS = "decisions.json"

Days = list[tuple[date, str]]  # Days in date order, each with the fingerprint of its responses.


class Receipt(BaseModel):
    """The record of an ingested file. `InboxFile` describes the fields that the two classes share."""

    name: str
    day: date
    is_fleet: bool
    content: str  # fingerprint of its bytes
    stamp: str


class Refusal(BaseModel):
    """The record of a refused file, with the reason that the operator is shown."""

    day: date
    stamp: str
    reason: str
    max_bad_share: float  # the file is read again when this setting changes


class Verdict(BaseModel):
    """The result of screening one day's responses.

    Attributes:
        basis: The fingerprint of the screening's inputs. The day is screened again when they change.
        suspicion: The reason to set the day aside, if there is one.
        off_price_share: The fraction of quotes that were not at the published price.
    """

    basis: str
    suspicion: Suspicion | None = None
    off_price_share: float = 0.0


class Prepared(BaseModel):
    """The fingerprints of a day's responses as the learner reads them.

    Preparation marks the quotes whose prices the learner can trust, drops the arcs outside the
    `[coverage]` settings, and attaches the factors of the day's events.

    Attributes:
        basis: The fingerprint of the preparation's inputs.
        content: The fingerprint of the prepared responses.
        marks: The fingerprint of the number of trusted requests, the coverage and the events. Unlike
            `content`, it does not change when the city is edited.
    """

    basis: str
    content: str
    marks: str


class ObservedDay(BaseModel):
    """The ledger's entry for a day that has responses.

    Attributes:
        content: The fingerprint of the tallied responses, on the arcs of the current city.
        recorded: The fingerprint of the same responses on the arcs of the city in which they were recorded.
        requests: The number of requests.
        accepts: The number of accepted quotes.
        rejected_rows: The number of invalid rows that were left out.
        corrections: How many times the day's responses have been changed.
        verdict: The result of screening, once the day has been screened.
        prepared: The learner's version of the responses, once it has been made.
    """

    content: str
    recorded: str = ""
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
    """The days that the operator has included or excluded, overriding the screening.

    This file is kept outside the store, so that it survives when the store is rebuilt.

    Attributes:
        excluded: The days never to learn from.
        included: For each included day, the fingerprint of the responses that the operator approved, or None
            if they had not arrived yet.
    """

    excluded: set[date] = Field(default_factory=set)
    included: dict[date, str | None] = Field(default_factory=dict)


class Ledger(Document):
    """The state of ingestion.

    Attributes:
        network: The fingerprint of the network that every `ObservedDay.content` refers to.
        zone_map: The new id of each renamed or merged zone, as used to map earlier days onto that network.
        networks: For each day, the fingerprint of the network in which its files are read.
        reading: The fingerprint of the rules and settings with which the files were read.
        receipts: The ingested files, by `InboxFile.part`.
        refusals: The refused files, by name.
        days: The days that have responses.
        decisions: The operator's decisions, which are stored in a separate file.
        calendar: The operator's known events, which are in a separate file too.
    """

    network: str = ""
    zone_map: dict[str, str] = Field(default_factory=dict)
    networks: dict[date, str] = Field(default_factory=dict)
    reading: str = ""
    receipts: dict[str, Receipt] = Field(default_factory=dict)
    refusals: dict[str, Refusal] = Field(default_factory=dict)
    days: dict[date, ObservedDay] = Field(default_factory=dict)
    decisions: Decisions = Field(default_factory=Decisions, exclude=True)
    calendar: Calendar = Field(default_factory=Calendar, exclude=True)

    def suspicion(self, day: date) -> Suspicion | None:
        """Return why screening set this observed day aside, or None if it did not or was overridden."""
        observed, decisions = self.days[day], self.decisions
        if day in decisions.excluded or decisions.included.get(day, "") in (None, observed.recorded):
            return None
        return observed.verdict.suspicion if observed.verdict else None

    def counts(self, day: date) -> bool:
        """Return whether the day has responses and is neither excluded nor set aside."""
        return day in self.days and day not in self.decisions.excluded and not self.suspicion(day)

    def history(self, before: date) -> Days:
        """Return the days earlier than `before` that count, each with its `for_learning` fingerprint."""
        return [
            (day, self.days[day].for_learning)
            for day in sorted(self.days)
            if day < before and self.counts(day)
        ]

    def basis(self, before: date) -> str:
        """Return one fingerprint of the history earlier than `before`. Editing the city leaves it alone."""
        return history_fingerprints(self._recorded(before))[-1]

    def outdated_days(self, records: Iterable[DayRecord]) -> list[date]:
        """Return the days of those `records` whose history, fleet file or events have since changed."""
        history = self._recorded(date.max)
        days, bases = [day for day, _ in history], history_fingerprints(history)
        fleets = {one.day: one.content for one in self.receipts.values() if one.is_fleet}
        return [
            record.day
            for record in records
            if (record.history, record.fleet, record.events)
            != (bases[bisect_left(days, record.day)], fleets.get(record.day), self.calendar.on(record.day))
        ]

    def _recorded(self, before: date) -> Days:
        return [(day, self.with_events(day, self.days[day].recorded)) for day, _ in self.history(before)]

    def with_events(self, day: date, fingerprint: str) -> str:
        """Extend a fingerprint with the day's events. It is unchanged if the day has none."""
        events = self.calendar.on(day)
        return digest(fingerprint, [astuple(event) for event in events]) if events else fingerprint

    def lasting_suspicion(self, before: date) -> list[date]:
        """Return the latest series of days that were set aside for the same reason.

        A long series suggests that the market has changed, and not that the data are faulty. The list is
        empty unless the series has at least three days and ends on the last observed day earlier than
        `before`.
        """
        days = [day for day in sorted(self.days) if day < before]
        set_aside = {day: found for day in days if (found := self.suspicion(day))}
        return lasting_suspicion(set_aside) if days and days[-1] in set_aside else []

    def response_parts(self, day: date) -> dict[str, Receipt]:
        """Return the receipts of the day's response files, by `InboxFile.part`."""
        return {
            part: receipt
            for part, receipt in sorted(self.receipts.items())
            if receipt.day == day and not receipt.is_fleet
        }


def history_fingerprints(history: Days) -> list[str]:
    """Return `len(history) + 1` fingerprints, of which entry `n` covers the first `n` days."""
    return list(accumulate(history, digest, initial=""))


def read_ledger(workspace: Workspace) -> Ledger:
    """Return the ledger with the operator's decisions and events. It is empty before any ingestion."""
    ledger = load_or_empty(Ledger, workspace.store / "ledger.json")
    for day, observed in ledger.days.items():  # in format 1, every day is read in the same city
        observed.recorded = observed.recorded or observed.content
        ledger.networks.setdefault(day, ledger.network)
    ledger.decisions = load_or_empty(Decisions, workspace.folder / DECISIONS)
    ledger.calendar = read_calendar(workspace)
    return ledger


def counted_journal(workspace: Workspace) -> dict[date, DayRecord]:
    """Return the journal without the outcomes of excluded days, which it keeps until the next run."""
    excluded = load_or_empty(Decisions, workspace.folder / DECISIONS).excluded
    journal = read_journal(workspace)
    return {day: record.unscored() if day in excluded else record for day, record in journal.items()}


def decide(workspace: Workspace, days: Iterable[date], counts: bool) -> None:
    """Include the days if `counts` is true, and otherwise exclude them. The caller must hold the lock."""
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
    """Write the ledger atomically. The operator's decisions and events are not written."""
    ledger.save(workspace.store / "ledger.json")


def kept_copy(workspace: Workspace, receipt: Receipt) -> Path:
    """Return the path of an ingested file's copy, which can be read after the file has left the inbox."""
    return workspace.store / "received" / receipt.content / receipt.name


def store_responses(workspace: Workspace, responses: Responses) -> str:
    """Store the responses, and return the fingerprint by which `load_responses` finds them."""
    content = digest(*responses.arrays().values())
    save_arrays(_responses_path(workspace, content), responses.arrays())
    return content


def load_responses(workspace: Workspace, content: str) -> Responses:
    """Return the stored responses whose fingerprint is `content`."""
    arrays = load_arrays(_responses_path(workspace, content))
    return EventResponses(**arrays) if "factor" in arrays else Responses(**arrays)


def _responses_path(workspace: Workspace, content: str) -> Path:
    return workspace.store / "responses" / f"{content}.parquet"
