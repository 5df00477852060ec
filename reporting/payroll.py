"""Summaries of settled days, as (label, text) pairs."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import TYPE_CHECKING

from ..models.pay.payroll import PayTerms
from ..storage.workspace.folder import Workspace
from ..storage.workspace.inbox import scan_inbox
from ..storage.workspace.settled import payroll_file, read_intake, read_settled, read_settled_day
from ..storage.workspace.status import spans
from .words import counted

if TYPE_CHECKING:
    from ..storage.payrolls import SettledDay


def scheme_in_words(terms: PayTerms) -> str:
    """Describe how shifts are paid, apart from any floors."""
    if terms.fare_share is None:
        return "each shift's fair net, plus its driving costs"
    if terms.guarantee is None:
        return f"{terms.fare_share:.2%} of each fare"
    return (
        f"{terms.fare_share:.2%} of each fare, with a guarantee of {100 * terms.guarantee:g}% of the fair net"
    )


def payroll_facts(settled: "SettledDay") -> list[tuple[str, str]]:
    """Summarise one day's payroll."""
    totals, promise, roster = settled.totals(), settled.promise, settled.roster
    left_out = "".join(f"; left out, {count:,} {why}" for why, count in settled.trips.left_out.items())
    gap = f"{totals['budget_gap']:+z,.2f}"
    if promise.subsidy:
        gap += f" (the plan expected a subsidy of {promise.subsidy:,.2f})"
    return [
        (
            "Drivers",
            f"{totals['drivers']:,}, with {counted(len(roster.driver), 'shift')} in {roster.source}",
        ),
        ("Rides", f"{totals['rides']:,}{left_out}"),
        ("Scheme", scheme_in_words(promise.terms)),
        ("Income", f"{totals['income']:,.2f} (the plan expected {promise.income:,.2f})"),
        ("Pay", f"{totals['pay']:,.2f}, of which {totals['cost']:,.2f} covers driving costs"),
        (
            "Top-ups",
            f"{totals['top_up']:,.2f} of that pay, to {counted(totals['drivers_topped_up'], 'driver')}",
        ),
        *_no_trip_facts(totals),
        ("Commission", f"{totals['commission']:,.2f} ({promise.commission_rate:.1%})"),
        ("Budget gap", gap),
        ("Unfairness", f"{totals['unfairness']:.3f}"),
    ]


def settled_facts(workspace: Workspace, days: Sequence[date]) -> list[tuple[str, str]]:
    """Summarise the `days` that a run settled, and name those whose trips it could not settle."""
    facts = []
    for day in days:
        if record := read_settled_day(workspace, day):
            pay, gap, unfairness = (record.totals[name] for name in ("pay", "budget_gap", "unfairness"))
            figures = f"pay {pay:,.2f}, budget gap {gap:+z,.2f}, unfairness {unfairness:.3f}"
            facts.append(("Settled", f"{payroll_file(workspace, day)}: {figures}"))
            facts += _no_trip_facts(record.totals)
    return facts + [("Not settled", f"{day}: {why}") for day, why in read_intake(workspace).refused.items()]


def kept_payroll_facts(workspace: Workspace, days: Sequence[date]) -> list[tuple[str, str]]:
    """Name the payrolls of those `days` that are settled, after their plans were withdrawn or replaced."""
    return [
        (
            "Payroll kept",
            f"{payroll_file(workspace, day)} was settled under an earlier plan, and still corrects later "
            "budgets. To pay by another plan, publish it and run fairfare payroll again.",
        )
        for day in sorted(set(days))
        if read_settled_day(workspace, day)
    ]


def _no_trip_facts(totals: Mapping[str, float]) -> list[tuple[str, str]]:
    """Trips cannot tell a driver who waited from one who stayed away, so the operator has to check."""
    if not (pay := totals.get("pay_without_trips")):
        return []
    drivers = counted(int(totals["drivers_without_trips"]), "driver")
    advice = "Check that the trips are complete, and remove the shifts of anyone who stayed away."
    return [("No trips", f"{pay:,.2f} of the pay goes to {drivers} without a trip. {advice}")]


def payroll_status_facts(workspace: Workspace) -> list[tuple[str, str]]:
    """List the settled days, and the trips in the inbox that are refused or have not been read."""
    if not workspace.role.operated:
        return []
    intake = read_intake(workspace)
    read = {(one.name, one.stamp) for day in intake.days.values() for one in day.parts.values()}
    waiting = [
        file.path.name
        for file in scan_inbox(workspace.inbox).trips
        if (file.path.name, file.stamp) not in read and file.day not in intake.refused
    ]
    lines = [("Settled days", spans(read_settled(workspace))), ("Trips waiting", ", ".join(waiting))]
    return [line for line in lines if line[1]] + settled_facts(workspace, [])
