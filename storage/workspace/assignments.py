"""The record of each day's arms in an experiment.

A day's record is written before its first plan is saved, and is never changed. It lies outside `store/`,
because nothing could rebuild it once the settings have been edited.
"""

import logging
from collections.abc import Mapping
from dataclasses import replace
from datetime import UTC, date, datetime
from pathlib import Path

import numpy as np
from pydantic import Field

from ...models.arrays import Bools
from ...models.city.network import City
from ...models.errors import InputError
from ...models.experiment.design import EPOCH, Assignment, Design, assign, blocks_of
from .documents import Document, load
from .folder import Workspace
from .inbox import scan_inbox
from .journal import read_record
from .ledger import read_ledger

logger = logging.getLogger(__name__)

ASSIGNMENTS = "assignments"


class RecordedDay(Document):
    """One day of an experiment, as it was assigned.

    Attributes:
        day: The date.
        recorded_at: When the arms were drawn.
        late: Whether the day's responses had already come, so that riders cannot have met these arms.
        seed, design: The settings that the arms were drawn with.
        assignment: The blocks, with their arms and burn-in, in the slots of the day's city.
        first_minute, slot_minutes: That city's clock: when slot 0 begins after midnight, and a slot's length.
        zones: The ids of the priced zones, or None for all.
    """

    day: date
    recorded_at: datetime = Field(default_factory=lambda: datetime.now(UTC))
    late: bool = False
    seed: int
    design: Design
    assignment: Assignment
    first_minute: int
    slot_minutes: int
    zones: tuple[str, ...] | None = None

    def states(self, city: City, zone_map: Mapping[str, str] | None = None) -> tuple[Bools, Bools]:
        """Find the states of a city that are in the experiment, and those among them in control blocks.

        Args:
            city: The day's city, or an edit of it. A slot belongs to the block in which it begins.
            zone_map: The current id of each renamed or merged zone.

        Returns:
            Two masks of shape (states,).
        """
        slot = (city.slot_starts()[:-1] - self.first_minute) // self.slot_minutes
        inside = np.array([(block.first <= slot) & (slot < block.stop) for block in self.assignment.blocks])
        named = [
            zone if zone in city.zones else (zone_map or {}).get(zone, zone) for zone in self.zones or ()
        ]
        zones, control = np.isin(city.zones, named or city.zones), ~np.array(self.assignment.plan)
        return np.outer(inside.any(axis=0), zones).ravel(), np.outer(
            inside[control].any(axis=0), zones
        ).ravel()

    def applied(self, city: City, zone_map: Mapping[str, str] | None = None) -> City:
        """Return the city with the day's control states. It prices no state that the experiment left out."""
        included, control = self.states(city, zone_map)
        priced = city.is_priced & included
        return replace(city, priced=None if priced.all() else priced, control=control & priced)


def read_assignment(workspace: Workspace, day: date) -> RecordedDay | None:
    """Return the record of a day, or None if the day is not in an experiment."""
    path = _path(workspace, day)
    return _load(path) if path.exists() else None


def read_assignments(workspace: Workspace) -> dict[date, RecordedDay]:
    """Return every day's record, in date order. A day whose plan is held has one too."""
    records = map(_load, sorted((workspace.folder / ASSIGNMENTS).glob("????-??-??.json")))
    return {record.day: record for record in records}


def save_assignment(workspace: Workspace, record: RecordedDay) -> None:
    """Write a day's record, unless the day has one."""
    if not (path := _path(workspace, record.day)).exists():
        record.save(path)


def assignment_for(workspace: Workspace, day: date, city: City) -> RecordedDay | None:
    """Return the arms with which to plan a day: those on record, or else a draw that is not yet saved.

    Args:
        workspace: The workspace.
        day: The date to plan.
        city: The city, with the states that the roll-out prices.

    Raises:
        InputError: The day has arms on record, and the pricing is no longer surge.
    """
    settings = workspace.settings
    drawn = _draw(workspace, day, city, settings.experiment) if settings.experiment else None
    if recorded := read_assignment(workspace, day):
        remedy = f"If the day has not begun and must change, delete {_path(workspace, day)}."
        if not settings.prices.is_surge:
            raise InputError(f"{day} is a day of an experiment, which needs surge pricing. {remedy}")
        if not drawn or (drawn.assignment, drawn.zones) != (recorded.assignment, recorded.zones):
            logger.warning(f"{day} keeps the arms on record, although the settings have changed. {remedy}")
        return recorded
    if drawn and drawn.late and read_record(workspace, day):
        return None  # The day has already run without an experiment.
    return drawn


def _draw(workspace: Workspace, day: date, city: City, design: Design) -> RecordedDay:
    settings, priced = workspace.settings, city.is_priced.reshape(city.slots, -1)
    blocks, zones = blocks_of(design, np.asarray(priced.any(axis=1)), city.slot_minutes), priced.any(axis=0)
    waiting = {file.day for file in scan_inbox(workspace.inbox).files if not file.is_fleet}
    return RecordedDay(
        day=day,
        late=day in waiting or day in read_ledger(workspace).days,
        seed=settings.seed,
        design=design,
        assignment=assign(design, blocks, settings.seed, EPOCH, day, settings.learning),
        first_minute=int(city.slot_starts()[0]),
        slot_minutes=city.slot_minutes,
        zones=None if zones.all() else tuple(np.array(city.zones)[zones].tolist()),
    )


def _load(path: Path) -> RecordedDay:
    try:
        record = load(RecordedDay, path)
    except InputError as error:
        raise InputError(
            f"{path} is damaged. Restore it from a backup, or delete it to leave its day unmeasured."
        ) from error
    if path.stem != str(record.day):
        raise InputError(f"{path} holds the arms of {record.day}. Delete it: a day's arms cannot be copied.")
    return record


def _path(workspace: Workspace, day: date) -> Path:
    return workspace.folder / ASSIGNMENTS / f"{day}.json"
