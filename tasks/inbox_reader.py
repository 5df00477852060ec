"""Taking in an inbox's new and changed files, each of them once."""

import logging
import shutil
from collections import defaultdict
from contextlib import suppress
from dataclasses import asdict
from datetime import date
from functools import cached_property
from pathlib import Path

from ..models.city.edits import CityChange
from ..models.city.network import City
from ..models.errors import InputError
from ..storage.atomic import new_file
from ..storage.cities import read_zone_map
from ..storage.fleets import read_fleet
from ..storage.locator import with_geojson_in
from ..storage.responses import ResponseBatch, read_responses, write_rejects
from ..storage.workspace.cities import store_city, stored_city
from ..storage.workspace.documents import digest
from ..storage.workspace.folder import Home, Workspace
from ..storage.workspace.inbox import NAMING, InboxFile, file_fingerprint, scan_inbox, stamp_of
from ..storage.workspace.journal import DayRecord, read_journal
from ..storage.workspace.ledger import (
    DECISIONS,
    ObservedDay,
    Receipt,
    Refusal,
    kept_copy,
    load_responses,
    read_ledger,
    save_ledger,
    store_responses,
)
from ..storage.workspace.status import spans

logger = logging.getLogger(__name__)

_READER_VERSION = 1  # raise it when a release reads the same files differently, so that they are read again


class InboxReader:
    """One pass over the inbox of a workspace whose lock the caller holds."""

    def __init__(self, workspace: Workspace, city: City) -> None:
        self._workspace, self._city = workspace, city
        self._share = workspace.settings.ingest.max_bad_share
        self._layout = workspace.settings.ingest.layout
        self._network, self._zone_map = (
            store_city(workspace, city),
            read_zone_map(Home(workspace.home).city, city),
        )
        self._cities: dict[str, City | None] = {self._network: city}
        self._changes: dict[str, CityChange] = {}
        self.ledger = read_ledger(workspace)
        self.taken: list[str] = []  # names of the files that changed what is known

    def run(self, plan_day: date) -> None:
        """Take in the responses dated before this day, and the fleets up to it."""
        before = self.ledger.model_copy(deep=True)
        self._follow_settings()
        self._follow_city()
        inbox = scan_inbox(self._workspace.inbox)
        if inbox.misnamed:
            logger.warning(f"Not read from {self._workspace.inbox}: {', '.join(inbox.misnamed)}; {NAMING}.")
        present = {file.path.name for file in inbox.files}
        self.ledger.refusals = {name: one for name, one in self.ledger.refusals.items() if name in present}
        # Record the network when a file is first seen, so that a later edit of the city does not change how
        # it is read.
        for file in inbox.files:
            if not file.is_fleet and file.day not in self.ledger.networks:
                self.ledger.networks[file.day] = self._networks_for(file.day)[0]
        due = [
            file for file in inbox.files if file.day < plan_day or (file.is_fleet and file.day == plan_day)
        ]
        changed: dict[date, dict[str, Receipt]] = defaultdict(dict)
        for file in self._one_per_part(due):
            receipt = self._receive(file)
            if receipt and file.is_fleet:
                self._take_fleet(file.part, receipt)
            elif receipt:
                changed[file.day][file.part] = receipt
        for day, receipts in sorted(changed.items()):
            self._take_responses(day, receipts, present)
        if self.ledger != before:
            save_ledger(self._workspace, self.ledger)

    def _follow_settings(self) -> None:
        """Read every file again if the reading rules have changed. An unreadable day keeps its responses."""
        ledger, reading = self.ledger, digest(_READER_VERSION, asdict(self._layout))
        if ledger.reading == reading:
            return
        changed, unread = [], {}
        for day, seen in sorted(ledger.days.items()):
            try:
                ledger.days[day] = self._store(day, *self._read(day, ledger.response_parts(day), self._share))
            except InputError as error:
                unread[day] = error
                continue
            if ledger.days[day].recorded != seen.recorded:
                changed.append(day)
                if ledger.decisions.included.get(day) == seen.recorded:  # the files vouched for are the same
                    ledger.decisions.included[day] = ledger.days[day].recorded
        if ledger.decisions.included.keys() & changed:
            # This is saved before the ledger. After a crash between the two, the next run reads the same.
            ledger.decisions.save(self._workspace.folder / DECISIONS)
        ledger.reading, ledger.refusals = reading, {}
        if self._workspace.role.simulated:  # a replay deletes its copies
            return
        cause = "after an upgrade or a change under [ingest]"
        if changed:
            logger.warning(
                f"The files for {spans(changed)} were read again {cause}, and now count differently."
            )
        if unread:
            reason = " ".join(str(next(iter(unread.values()))).splitlines())
            logger.warning(
                f"The files for {spans(unread)} could not be read again {cause}, so their stored responses "
                f"stand. {reason}"
            )

    def _follow_city(self) -> None:
        """Map the stored responses, which refer to arcs by number, onto the arcs of an edited city."""
        ledger = self.ledger
        if (ledger.network, ledger.zone_map) == (self._network, self._zone_map):
            return
        for day, seen in ledger.days.items():
            if not self._kept(ledger.networks[day]):
                try:
                    ledger.days[day] = self._store(day, *self._read(day, ledger.response_parts(day), 1.0))
                except InputError as error:
                    raise InputError(
                        f"The stored responses do not fit the changed city: {error} "
                        f"Restore {Home(self._workspace.home).city}, or start a new workspace."
                    ) from error
                continue
            seen.content = self._carried(day, seen.recorded)
            if seen.rejected_rows:  # the edit may have made room for them
                with suppress(InputError):  # the stored day stands, as it does if more rows are now bad
                    batch, network = self._read(day, ledger.response_parts(day), 1.0)
                    if len(batch.rejects) <= seen.rejected_rows:
                        ledger.days[day] = self._store(day, batch, network)
        if ledger.days:
            self._warn_of_edit(self._change(ledger.network) if self._kept(ledger.network) else None)
            ledger.refusals = {}
        ledger.network, ledger.zone_map = self._network, self._zone_map

    def _warn_of_edit(self, change: CityChange | None) -> None:
        if change is None:
            logger.warning("The city has changed, and its old hours are not known: slots keep their numbers.")
            return
        logger.warning("The city has changed. Earlier days are carried over by zone id and clock time.")
        if lost := change.lost_zones:
            logger.warning(
                f"The history of zone {', '.join(lost)} no longer counts. If a zone was renamed or merged, "
                f"say so in {Home(self._workspace.home).city / 'zone_map.csv'}, with the columns old and new."
            )

    def _carried(self, day: date, recorded: str) -> str:
        """Return the fingerprint of the day's responses after mapping them onto today's arcs."""
        if (network := self.ledger.networks[day]) == self._network:
            return recorded
        responses = load_responses(self._workspace, recorded)
        return store_responses(self._workspace, self._change(network).responses(responses, day))

    def _kept(self, network: str) -> City | None:
        if network not in self._cities:
            self._cities[network] = stored_city(self._workspace, network)
        return self._cities[network]

    def _change(self, network: str) -> CityChange:
        if network not in self._changes:
            old = self._kept(network)
            assert old is not None
            self._changes[network] = CityChange(old, self._city, self._zone_map)
        return self._changes[network]

    def _networks_for(self, day: date) -> list[str]:
        """Return the fingerprints of the networks that a day's files may refer to, most likely first.

        The order is: the network when the files were first seen, that of the day's plan (or else of the next
        plan), today's network, and that of the previous plan.
        """
        later = [record.network for when, record in self._journal.items() if when >= day][:1]
        earlier = [record.network for when, record in self._journal.items() if when < day][-1:]
        networks = dict.fromkeys([self.ledger.networks.get(day), *later, self._network, *earlier])
        return [network for network in networks if network and self._kept(network)]

    @cached_property
    def _journal(self) -> dict[date, DayRecord]:
        return read_journal(self._workspace)

    def _one_per_part(self, files: list[InboxFile]) -> list[InboxFile]:
        """Choose between files such as `x.csv` and `x.parquet`: the known one, or else the first."""
        chosen: dict[str, InboxFile] = {}
        known = {receipt.name for receipt in self.ledger.receipts.values()}
        for file in sorted(files, key=lambda file: file.path.name not in known):
            if (rival := chosen.setdefault(file.part, file)) is not file:
                reason = f"{rival.path.name} has the same name but for its ending. Remove one of the two."
                self._refuse(file.path.name, file.day, "", reason)
        return list(chosen.values())

    def _receive(self, file: InboxFile) -> Receipt | None:
        """Copy a new or changed file into the store. Reading the copy avoids a race with its writer."""
        name, known = file.path.name, self.ledger.receipts.get(file.part)
        refusal = self.ledger.refusals.get(name)
        if refusal and (refusal.stamp, refusal.max_bad_share) == (file.stamp, self._share):
            logger.warning(f"{name} is still refused: {refusal.reason}")
            return None
        self.ledger.refusals.pop(name, None)
        if known and (known.name, known.stamp) == (name, file.stamp):
            return None
        try:
            content = file_fingerprint(file.path)
        except OSError as error:
            self._refuse(name, file.day, "", f"It cannot be read: {error.strerror}.")
            return None
        receipt = Receipt(name=name, day=file.day, is_fleet=file.is_fleet, content=content, stamp=file.stamp)
        if known and (known.name, known.content) == (name, content):
            known.stamp = file.stamp
            return None
        try:
            with new_file(kept_copy(self._workspace, receipt)) as draft:
                shutil.copyfile(file.path, draft)
                if stamp_of(file.path) != file.stamp:
                    raise FileNotFoundError
        except FileNotFoundError:
            self._refuse(name, file.day, "", "It is still being written. The next run takes it in.")
            return None
        return receipt

    def _take_fleet(self, part: str, receipt: Receipt) -> None:
        try:
            read_fleet(kept_copy(self._workspace, receipt), self._city, warn_as=receipt.name)
        except InputError as error:
            self._refuse_received(receipt, error)
        else:
            self.ledger.receipts[part] = receipt
            self.taken.append(receipt.name)

    def _take_responses(self, day: date, new: dict[str, Receipt], present: set[str]) -> None:
        """Read the day's parts together, since a quote may be repeated from one part in another."""
        parts = self._standing(day, new, present)
        try:
            batch, network = self._read(day, parts, self._share)
        except InputError as error:
            for part, receipt in new.items():
                if len(new) == 1:
                    self._refuse_received(receipt, error)
                else:  # one at a time, so that only the file at fault is refused
                    self._take_responses(day, {part: receipt}, present)
            return
        for part in self.ledger.response_parts(day):
            del self.ledger.receipts[part]
        self.ledger.receipts |= parts
        earlier = self.ledger.days.get(day)
        seen = self.ledger.days[day] = self._store(day, batch, network)
        if earlier and earlier.recorded != seen.recorded:
            seen.corrections += 1
        self.taken += [receipt.name for receipt in new.values()]
        self._warn_of_oddities(day, present)

    def _standing(self, day: date, new: dict[str, Receipt], present: set[str]) -> dict[str, Receipt]:
        """Return the day's files, including the new ones. A renamed or extended file counts once."""
        old = self.ledger.response_parts(day)
        here = [
            kept_copy(self._workspace, one) for one in [*old.values(), *new.values()] if one.name in present
        ]
        return {
            part: receipt
            for part, receipt in old.items()
            if receipt.name in present
            or not any(_begins_with(path, kept_copy(self._workspace, receipt)) for path in here)
        } | new

    def _read(self, day: date, parts: dict[str, Receipt], max_bad_share: float) -> tuple[ResponseBatch, str]:
        """The day's responses, and the network of the likeliest city that they fit."""
        distinct = {receipt.content: receipt for _, receipt in sorted(parts.items(), reverse=True)}
        paths = sorted(
            (kept_copy(self._workspace, one) for one in distinct.values()), key=lambda one: one.name
        )
        read: list[tuple[ResponseBatch, str]] = []
        errors, clock = [], None
        for network in self._networks_for(day):
            city = self._kept(network)
            # Skip a city with another day start or slot length, because its slot numbers mean different
            # times.
            if city is None or clock not in (None, (city.day_start, city.slot_minutes)):
                continue
            if city is not self._city:  # A snapshot has no polygons, so coordinates are placed by today's.
                city = with_geojson_in(Home(self._workspace.home).city, city)
            try:
                read.append((read_responses(paths, city, day, max_bad_share, self._layout), network))
            except InputError as error:
                errors.append(error)
                continue
            clock = city.day_start, city.slot_minutes
            if not read[-1][0].rejects:
                break
        if not read:
            raise errors[0]
        return min(read, key=lambda one: len(one[0].rejects))

    def _store(self, day: date, batch: ResponseBatch, network: str) -> ObservedDay:
        rejects = self._workspace.rejects_file(day)
        if len(batch.rejects):
            with new_file(rejects) as draft:
                write_rejects(draft, batch.rejects)
            logger.warning(f"{len(batch.rejects):,} of the rows for {day} were left out; {rejects} says why.")
        else:
            rejects.unlink(missing_ok=True)
        self.ledger.networks[day] = network
        recorded, earlier = store_responses(self._workspace, batch.responses), self.ledger.days.get(day)
        return ObservedDay(
            content=self._carried(day, recorded),
            recorded=recorded,
            requests=int(batch.responses.requests.sum()),
            accepts=int(batch.responses.accepts.sum()),
            rejected_rows=len(batch.rejects),
            corrections=earlier.corrections if earlier else 0,
            verdict=earlier.verdict if earlier and earlier.recorded == recorded else None,
        )

    def _warn_of_oddities(self, day: date, present: set[str]) -> None:
        if not self._workspace.role.operated:
            return
        if not self.ledger.days[day].requests:
            logger.warning(f"The files for {day} hold no quotes. To withdraw a day, use fairfare exclude.")
        first_with: dict[str, str] = {}
        for receipt in self.ledger.response_parts(day).values():
            if (twin := first_with.setdefault(receipt.content, receipt.name)) != receipt.name:
                logger.warning(f"{receipt.name} is an exact copy of {twin}, so their responses count once.")
            elif receipt.name not in present:
                logger.warning(
                    f"{receipt.name} has left the inbox and still counts for {day}. If the new file replaces "
                    "it, put a file of that name with only the header in the inbox."
                )

    def _refuse_received(self, receipt: Receipt, error: InputError) -> None:
        copy = kept_copy(self._workspace, receipt)
        reason = " ".join(str(error).replace(f"{copy}: ", "").replace(f"{copy}, ", "").splitlines())
        self._refuse(receipt.name, receipt.day, receipt.stamp, reason.replace(str(copy), receipt.name))
        if all(kept_copy(self._workspace, one) != copy for one in self.ledger.receipts.values()):
            _discard(copy)

    def _refuse(self, name: str, day: date, stamp: str, reason: str) -> None:
        """Record a refusal and warn of it. With an empty `stamp`, every run tries the file again."""
        self.ledger.refusals[name] = Refusal(day=day, stamp=stamp, reason=reason, max_bad_share=self._share)
        logger.warning(f"{name} is refused and stays in the inbox: {reason}")


def _begins_with(path: Path, start: Path) -> bool:
    with path.open("rb") as whole, start.open("rb") as part:
        return all(whole.read(len(block)) == block for block in iter(lambda: part.read(2**20), b""))


def _discard(copy: Path) -> None:
    copy.unlink()
    if not any(copy.parent.iterdir()):
        copy.parent.rmdir()
