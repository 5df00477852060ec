"""Shadow mode, in which the job learns and plans but publishes nothing for use.

Shadow plans and their journal lie under `shadow/`, and share the workspace's inbox and history. Only code
that asks for them here sees them, so no shadow plan can be approved, paid from or taken for a live one.
"""

from dataclasses import replace
from datetime import date

from .folder import Workspace
from .published import published_days
from .roles import LIVE, SHADOW


def as_it_runs(workspace: Workspace) -> Workspace:
    """Return the workspace with its shadow plans if it is in shadow mode, and otherwise unchanged."""
    in_shadow = workspace.settings.rollout is not None and workspace.settings.rollout.shadow
    return replace(workspace, role=SHADOW) if in_shadow and workspace.role == LIVE else workspace


def as_riders_saw_it(workspace: Workspace) -> Workspace:
    """Return the workspace with its live plans. It undoes `as_it_runs`."""
    return replace(workspace, role=LIVE) if workspace.role.shadow else workspace


def last_shadow_day(workspace: Workspace, before: date) -> date:
    """Return a live workspace's last earlier day that had only a shadow plan, or `date.min` if none had.

    Riders paid today's fares on that day, so the ramp and the daily move start again after it.
    """
    if workspace.role != LIVE or not (shadowed := published_days(replace(workspace, role=SHADOW))):
        return date.min
    unused = set(shadowed) - set(published_days(workspace))
    return max((day for day in unused if day < before), default=date.min)
