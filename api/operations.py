"""An operator's decisions about a workspace's days and plans.

Each function takes the workspace's folder, and returns (label, text) pairs that describe what it did.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from pathlib import Path

from ..reporting.oversight import jump_facts, newer_data_facts
from ..reporting.payroll import kept_payroll_facts
from ..storage.workspace import review
from ..storage.workspace.folder import open_workspace
from ..storage.workspace.journal import read_journal
from ..storage.workspace.ledger import decide, read_ledger
from ..storage.workspace.published import plan_folder
from ..storage.workspace.status import spans
from ..storage.workspace.upgrade import opened_for_change


def set_included(folder: Path, days: list[date], included: bool) -> list[tuple[str, str]]:
    """Record whether the job learns from these days, whatever screening says about them."""
    workspace = open_workspace(folder)
    with opened_for_change(workspace):
        decide(workspace, days, included)
        ledger, last_plan = read_ledger(workspace), list(read_journal(workspace).values())[-1:]
    facts = [("Included" if included else "Excluded", spans(set(days)))]
    if unseen := set(days) - set(ledger.days):
        facts.append(("Not yet taken in", f"{spans(unseen)}. The decision applies when their files arrive."))
    return facts + newer_data_facts(workspace, ledger.outdated_days(last_plan))


def approve_plan(folder: Path, day: date, force: bool) -> list[tuple[str, str]]:
    """Publish the day's held plan. Without `force`, it is refused if its inputs have changed."""
    workspace = open_workspace(folder)
    review.approve(workspace, day, force)
    return [("Published", str(plan_folder(workspace, day))), *jump_facts(workspace, [day])]


@contextmanager
def restoring_plan(
    folder: Path, day: date, number: int | None, force: bool
) -> Iterator[list[tuple[str, str]]]:
    """Publish the plan in `replaced/DAY.NUMBER` again, or the last replaced one if `number` is None.

    Without `force`, it is refused if the city has changed or the plan breaks today's limits. The caller
    reports the result inside the block. If it is killed before then, the same call can safely be repeated.
    """
    workspace = open_workspace(folder)
    with review.restoring(workspace, day, number, force) as source:
        facts = [("Published", str(plan_folder(workspace, day))), ("Restored from", str(source))]
        yield facts + kept_payroll_facts(workspace, [day]) + jump_facts(workspace, [day])


def withdraw_plans(folder: Path, days: list[date]) -> list[tuple[str, str]]:
    """Leave these days without a plan. Their published plans move to `replaced/`."""
    workspace = open_workspace(folder)
    facts = [("Withdrawn", spans(set(days)))]
    facts += [("Kept in", str(aside)) for aside in review.withdraw(workspace, days)]
    return facts + kept_payroll_facts(workspace, days) + jump_facts(workspace, days)
