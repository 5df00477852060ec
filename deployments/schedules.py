"""When a workspace's daily job runs."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, time, timedelta
from pathlib import Path

from ..models.errors import InputError
from ..storage.time_zones import time_zone
from ..storage.workspace.folder import SETTINGS, Workspace, open_workspace
from ..storage.workspace.published import published_days
from ..storage.workspace.shadow import as_it_runs
from .prefect_internals import next_cron_time

_LONGEST_SKIP = timedelta(hours=2)  # No time zone puts its clocks further forward for the summer.


@dataclass(frozen=True)
class WorkspaceSchedule:
    """A workspace's schedule, with the IANA time zone of its city."""

    workspace: Workspace
    timezone: str

    @property
    def name(self) -> str:
        """The deployments' name: the workspace's, with dashes for characters that Prefect mishandles."""
        return re.sub(r"[/%&><#?\x00-\x1f\x7f]|^\.(?=\.?$)|\.(?=py$)", "-", self.workspace.settings.name)

    @property
    def cron(self) -> str:
        return self.workspace.settings.schedule.cron

    async def next_run(self, start: datetime) -> datetime:
        """Return the time of the first run from `start` on, in the city's time zone.

        In this process Prefect would use the system's time zone data. It is therefore asked only for the
        times on the wall clock, which are converted here. As in its scheduler, a time that comes twice runs
        once, and a time that the clocks skip runs later by the length of the skip.
        """
        zone, start = time_zone(self.timezone), start.astimezone(UTC)
        offsets = (at.astimezone(zone).utcoffset() or timedelta() for at in (start, start - _LONGEST_SKIP))
        wall = await self._next_on_wall_clock(start + min(offsets))
        while (moment := wall.replace(tzinfo=zone).astimezone(UTC)) < start:
            wall = await self._next_on_wall_clock(wall + timedelta(seconds=1))
        return moment.astimezone(zone)

    async def _next_on_wall_clock(self, start: datetime) -> datetime:
        """Return the first time from `start` on that matches `cron`. Both are labelled as UTC."""
        try:
            return datetime.fromtimestamp((await next_cron_time(self.cron, "UTC", start)).timestamp(), UTC)
        except ValueError as error:
            raise InputError(
                f"{self.workspace.folder / SETTINGS}: schedule.cron is {self.cron!r}, which names no "
                'time. Give minute, hour, day, month and weekday, such as "0 5 * * *" for 05:00 each day.'
            ) from error

    async def missed_runs(self, now: datetime) -> list[datetime]:
        """Return the due times of runs that left no plan, if that plan would be for today or later.

        A workspace that has never published has no missed runs, because its inbox may not be filled yet.
        """
        zone, ahead = time_zone(self.timezone), self.workspace.settings.schedule.days_ahead
        published, missed = set(published_days(as_it_runs(self.workspace))), []
        for back in range(ahead, -1, -1):
            day = now.astimezone(zone).date() - timedelta(back)
            due = await self.next_run(datetime.combine(day, time(), zone))
            if due.date() == day and due <= now and day + timedelta(ahead) not in published:
                missed.append(due)
        return missed if published else []


def read_timetables(folders: Sequence[Path]) -> list[WorkspaceSchedule]:
    """Return one timetable for each distinct workspace among `folders`.

    Raises:
        InputError: A folder is a what-if, or two workspaces have the same name.
    """
    timetables: dict[str, WorkspaceSchedule] = {}
    for folder in folders:
        workspace = open_workspace(folder)
        if not workspace.role.operated:
            raise InputError(
                f"{folder} is a what-if, which has no schedule. Serve the workspace that it came from."
            )
        timetable = WorkspaceSchedule(workspace, workspace.read_city().timezone)
        first = timetables.setdefault(timetable.name, timetable).workspace
        if first.folder != workspace.folder:
            raise InputError(
                f"{first.folder} and {workspace.folder} are both named {timetable.name!r}. "
                f"Change `name` in the {SETTINGS} of one of them."
            )
    return list(timetables.values())
