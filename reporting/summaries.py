"""Short summaries of a run, as (label, text) pairs or tables, for the terminal and for Prefect's UI."""

from collections.abc import Sequence
from datetime import date, timedelta

from ..models.city.events import Event
from ..storage.cities import read_zone_names
from ..storage.replays import StoredReplay, scored_days
from ..storage.workspace.folder import Home, Workspace
from ..storage.workspace.inbox import NAMING
from ..storage.workspace.journal import read_journal, read_record
from ..storage.workspace.ledger import read_ledger
from ..storage.workspace.published import PLANS, Result, held_plans, plan_folder, plan_root, read_plan_record
from ..storage.workspace.status import Status, spans
from .backtest import backtest_rows
from .elasticity import elasticity_facts
from .oversight import (
    Facts,
    absurd_facts,
    change_facts,
    coverage_facts,
    held_facts,
    jump_facts,
    newer_data_facts,
    off_price_facts,
    suspicion_facts,
)
from .payroll import payroll_status_facts
from .rollout import rollout_facts

# Each heading of a replay's table that compares revenue with a baseline: its metric, and the ratio's format.
_BASELINE_COLUMNS = {
    "Last day vs meter": ("meter_revenue", "{:.2f}x"),
    "vs bound": ("revenue_bound", "{:.1%}"),
    "vs oracle": ("oracle_revenue", "{:.1%}"),
    "vs fixed prices": ("fixed_price_revenue", "{:.2f}x"),
}
# Under surge pricing, the meter and fixed prices both charge the best single multiple.
_SURGE_COLUMNS = {
    "Last day vs best single multiple": ("best_multiple_revenue", "{:.2f}x"),
    **{heading: _BASELINE_COLUMNS[heading] for heading in ("vs bound", "vs oracle")},
}
_LISTED = 5  # names on one line, before "and 3 more"
_RECENT_DAYS = 7  # A run repeats its warnings about this many past days. `fairfare status` goes further back.


def day_facts(workspace: Workspace, day: date, result: Result, taken: Sequence[str]) -> Facts:
    """Summarise a daily run.

    Args:
        workspace: The workspace.
        day: The date that was planned.
        result: What became of the plan, such as published, held or previewed.
        taken: The names of the files that the run took from the inbox.
    """
    folder, ledger = plan_folder(workspace, day, result.place), read_ledger(workspace)
    record = read_record(workspace, day) if result.place == PLANS else read_plan_record(folder)
    assert record is not None
    planned, gap = record.planned, "not yet known"
    if record.measured:
        gap = f"{planned['budget_gap_low']:+,.2f} to {planned['budget_gap_high']:+,.2f}"
    facts = [
        (_label(workspace, result), str(folder)),
        ("Files taken in", _abbreviated(taken)),
        ("Observed days", str(record.observed_days)),
        ("Fleet", "the day's file" if record.fleet else "the city's"),
        ("Planned revenue", f"{planned['planned_revenue']:,.2f}"),
        ("Budget gap (90%)", gap),
        ("Unfairness", f"{planned['unfairness']:.6f} ({planned['unfairness_own_fares']:.3f} on own fares)"),
    ]
    facts += [("Event", words) for words in _described(workspace, record.events)]
    if "mean_multiple" in planned:
        facts.append(("Mean multiple", f"{planned['mean_multiple']:.3f}"))
    if "subsidy" in planned:
        facts.append(("Subsidy", f"{planned['subsidy']:,.2f} (commission {planned['commission_rate']:.1%})"))
    if "fare_share" in planned:
        facts.append(("Fare share", f"{planned['fare_share']:.2%}"))
    if "budget_correction" in planned:
        facts.append(("Budget correction", f"{planned['budget_correction']:+,.2f}, from the settled days"))
    facts += rollout_facts(workspace, record) + elasticity_facts(record) + change_facts(record)
    if result.place == PLANS:
        facts += jump_facts(workspace, [day], [day] if result is Result.PUBLISHED else [])
    if ledger.refusals:
        facts.append(("Files refused", _abbreviated(list(ledger.refusals))))
    recent = {day - timedelta(back) for back in range(1, _RECENT_DAYS + 1)}
    facts += suspicion_facts(workspace, ledger, recent, day) + off_price_facts(workspace, ledger, recent)
    facts += coverage_facts(workspace, record)
    if result is Result.HELD:
        facts += held_facts(workspace, record)
    elif record.held_for and (result is Result.PREVIEW or workspace.role.shadow):
        facts.append(("Would be held", "; ".join(record.held_for)))
        facts += absurd_facts(workspace, record)
    # A run that plans ahead also checks the days in between, since no other run will see that their data
    # changed.
    days = [day - timedelta(back) for back in range(workspace.settings.schedule.days_ahead, 0, -1)]
    records = [read_record(workspace, one) for one in days] + [record]
    checked = [one for one in records if one]
    changed = [one.day for one in checked if one.events != ledger.calendar.on(one.day)]
    return facts + newer_data_facts(workspace, ledger.outdated_days(checked), changed)


def backfill_facts(workspace: Workspace, days: Sequence[date], new: Sequence[date]) -> Facts:
    """Summarise a backfill.

    Args:
        workspace: The workspace.
        days: All requested dates, in order.
        new: The dates that this run planned. The others were already published.
    """
    journal, held = read_journal(workspace), [one for one in held_plans(workspace) if one.day in days]
    published = set(new) - {one.day for one in held}
    revenue = [journal[day].planned["planned_revenue"] for day in days if day in journal]
    facts = [
        ("Plans", str(plan_root(workspace) / PLANS)),
        (_label(workspace, Result.PUBLISHED), spans(published) or "none"),
        (_label(workspace, Result.ALREADY_PUBLISHED), spans(set(days) - set(new)) or "none"),
        ("Planned revenue", f"{sum(revenue) / len(revenue):,.2f} a day" if revenue else "none"),
    ]
    if workspace.settings.min_pay:
        subsidy = sum(journal[day].planned.get("subsidy", 0.0) for day in days if day in journal)
        facts.append(("Subsidy", f"{subsidy:,.2f} in all"))
    if with_events := [day for day in days if day in journal and journal[day].events]:
        facts.append(("Plans with events", spans(with_events)))
    facts += jump_facts(workspace, days, published)
    previous_days = {day - timedelta(1) for day in days}
    facts += suspicion_facts(workspace, read_ledger(workspace), previous_days, days[-1])
    return facts + held_facts(workspace, *held)


def status_facts(workspace: Workspace, status: Status) -> Facts:
    """Summarise a workspace's `status`: the standard lines first, then anything that needs attention."""
    settings = workspace.settings
    always = [
        ("Workspace", f"{settings.name} ({workspace.role.name}, policy {settings.policy})"),
        ("Last plan", str(status.last_plan or "none yet")),
        ("Observed days", f"{len(status.observed)}: {spans(status.observed)}" if status.observed else "none"),
        *rollout_facts(workspace, status.latest),
        *elasticity_facts(status.latest),
        ("Missing days", spans(status.unobserved) or "none"),
        ("Undelivered metrics", spans(status.undelivered) or "none"),
        *(("Refused file", f"{name}: {reason}") for name, reason in status.refused.items()),
    ]
    if not status.refused:
        always.append(("Refused files", "none"))
    rejects = ", ".join(f"{rows:,} in rejects/{day}.csv" for day, rows in status.rejected_rows.items())
    last_events = status.events.get(status.last_plan, []) if status.last_plan else []
    deleted = f"{spans(status.deleted)}. They count until they are withdrawn." if status.deleted else ""
    coming = _described(workspace, status.coming_events)
    notable = [
        ("Excluded days", spans(status.excluded)),
        ("Rejected rows", rejects),
        ("Waiting in the inbox", ", ".join(status.waiting)),
        ("Misnamed files", f"{', '.join(status.misnamed)}; {NAMING}" if status.misnamed else ""),
        ("Corrected days", spans(status.corrected)),
        ("Fleet files", spans(status.fleets)),
        ("Plans with events", spans(status.events)),
        *(("Event in the last plan", words) for words in _described(workspace, last_events)),
        ("Coming events", _abbreviated(coming, "; ") if coming else ""),
        *(("Unusable event", message) for message in status.bad_events),
        ("Days without a plan", spans(status.unplanned)),
        ("Plans without their folder", deleted),
        ("Planned before late data", spans(status.outdated)),
        ("Replaced plans", spans(status.replaced)),
        ("Plans without their tables", spans(status.pruned)),
        ("Plan files not in MLflow", str(status.unattached or "")),
    ]
    ledger = read_ledger(workspace)
    warnings = suspicion_facts(workspace, ledger, ledger.days)
    warnings += off_price_facts(workspace, ledger, ledger.days)
    warnings += coverage_facts(workspace, status.latest) + held_facts(workspace, *status.held)
    warnings += jump_facts(workspace, _under_todays_move(workspace, status.plans[-_RECENT_DAYS:]))
    warnings += payroll_status_facts(workspace)
    return always + warnings + [(label, value) for label, value in notable if value]


def _under_todays_move(workspace: Workspace, days: Sequence[date]) -> list[date]:
    """Return the days whose plan was made under today's `prices.max_move`."""
    move = workspace.params.get("prices.max_move")
    return [
        day
        for day in days
        if (one := read_record(workspace, day)) and one.params.get("prices.max_move") == move
    ]


def replay_table(replay: StoredReplay) -> list[tuple[str, ...]]:
    """Return the table that compares a replay's runs, as rows of text with the header first."""
    table = backtest_rows(replay) if replay.is_recorded else _replay_rows(replay)
    if not replay.settings.min_pay:
        return table
    runs = filter(None, scored_days(replay).values())
    subsidy = ["Subsidy a day", *(f"{sum(day['subsidy'] for day in days) / len(days):,.2f}" for days in runs)]
    if replay.is_recorded:  # its runs are columns
        return [*table, tuple(subsidy)]
    return [(*row, figure) for row, figure in zip(table, subsidy, strict=True)]


def _replay_rows(replay: StoredReplay) -> list[tuple[str, ...]]:
    """Return a header and a row per run. Revenue is expected under the true demand, so it has no noise."""
    columns = _SURGE_COLUMNS if replay.settings.prices.is_surge else _BASELINE_COLUMNS
    rows: list[tuple[str, ...]] = [("Policy", "Days", *columns, "Mean regret", "Unfairness")]
    for label, days in scored_days(replay).items():
        if days:
            last, revenue = days[-1], days[-1]["expected_revenue"]
            ratios = [_ratio(revenue, last.get(name, 0.0), form) for name, form in columns.values()]
            regret = _ratio(last["cumulative_regret"], sum(day["oracle_revenue"] for day in days), "{:.1%}")
            unfairness = max(day["unfairness"] for day in days)
            rows.append((label, str(len(days)), *ratios, regret, f"{unfairness:.6f}"))
    return rows


def _described(workspace: Workspace, events: Sequence[Event]) -> list[str]:
    names = read_zone_names(Home(workspace.home).city) if events else {}
    return [event.describe(names) for event in events]


def _label(workspace: Workspace, result: Result) -> str:
    in_shadow = {Result.PUBLISHED: "Planned in shadow", Result.ALREADY_PUBLISHED: "Already planned"}
    return in_shadow.get(result, result.value) if workspace.role.shadow else result.value


def _ratio(part: float, whole: float, form: str) -> str:
    return form.format(part / whole) if whole > 0 else "-"


def _abbreviated(names: Sequence[str], separator: str = ", ") -> str:
    more = f" and {len(names) - _LISTED} more" if len(names) > _LISTED else ""
    return separator.join(names[:_LISTED]) + more or "none"
