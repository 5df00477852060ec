"""Summary lines on a roll-out, a day's arms, the lift so far and shadow mode, as (label, text) pairs."""

from ..models.city.network import DAY_MINUTES, clock_text
from ..storage.workspace.assignments import RecordedDay, read_assignment
from ..storage.workspace.folder import SETTINGS, Workspace
from ..storage.workspace.journal import DayRecord, read_journal
from .lift import lift_facts
from .oversight import Facts
from .words import counted, percent

_LISTED_ZONES = 5


def rollout_facts(workspace: Workspace, record: DayRecord | None) -> Facts:
    """Say where and when plans are in use. `record` is the plan to report on, if there is one."""
    facts, rollout = Facts(), workspace.settings.rollout
    if rollout:
        zones = ", ".join(rollout.zones) if len(rollout.zones) <= _LISTED_ZONES else ""
        where = f"{counted(len(rollout.zones), 'zone')}{f' ({zones})' if zones else ''}"
        when = ", ".join(rollout.hours) or "all day"
        facts.append(("Roll-out", f"{where if rollout.zones else 'all zones'}, {when}"))
    if workspace.role.shadow:
        remedy = f"To go live, set shadow = false under [rollout] in {SETTINGS}."
        facts.append(("Shadow mode", f"No plan is published for use. {remedy}"))
        return facts + (_shadow_facts(workspace, record) if record else [])
    if design := workspace.settings.experiment:
        blocks = f"blocks of about {design.block_minutes} minutes"
        facts.append(("Experiment", f"{100 * design.share:g}% of the {blocks} get the plan"))
    if record and (recorded := read_assignment(workspace, record.day)):
        facts.append((f"Arms on {record.day}", _arms(recorded)))
    return facts + ([] if workspace.role.simulated else lift_facts(workspace))


def _arms(recorded: RecordedDay) -> str:
    def clock(slot: int) -> str:
        return clock_text((recorded.first_minute + slot * recorded.slot_minutes) % DAY_MINUTES)

    arms = zip(recorded.assignment.blocks, recorded.assignment.plan, strict=True)
    return ", ".join(
        f"{clock(block.first)}-{clock(block.stop)} {'plan' if plan else 'control'}" for block, plan in arms
    )


def _shadow_facts(workspace: Workspace, record: DayRecord) -> Facts:
    """Say what the plan would have done, and how good the last forecast was that riders have answered."""
    facts, planned = Facts(), record.planned
    if "planned_fares_revenue" in planned:
        revenue, rides = (_gain(planned, name) for name in ("revenue", "rides"))
        text = f"revenue {revenue} and rides {rides} against today's fares, by the model's own estimate"
        facts.append(("The plan would give", text))
    scored = [one for day, one in read_journal(workspace).items() if one.outcome and day <= record.day]
    for last in scored[-1:]:
        errors = []
        if (requests := last.outcome.get("forecast_requests_error")) is not None:
            errors.append(f"requests were {abs(requests):.1%} {_side(requests)} it")
        if (accepted := last.outcome.get("forecast_acceptance_error")) is not None:
            errors.append(f"acceptance was {100 * abs(accepted):.1f} points {_side(accepted)} it")
        facts.append(
            (f"Forecast for {last.day}", ", and ".join(errors) or "no requests came or were expected")
        )
    return facts


def _gain(planned: dict[str, float], name: str) -> str:
    today = planned[f"planned_fares_{name}"]
    return percent(planned[f"planned_{name}"] - today, today, "+")


def _side(error: float) -> str:
    return "above" if error > 0 else "below"
