"""Summaries of settled days, as (label, text) pairs."""

from ..models.pay.payroll import PayTerms
from ..storage.payrolls import SettledDay
from .words import counted


def scheme_in_words(terms: PayTerms) -> str:
    """Describe how shifts are paid, apart from any floors."""
    if terms.fare_share is None:
        return "each shift's fair net, plus its driving costs"
    if terms.guarantee is None:
        return f"{terms.fare_share:.2%} of each fare"
    return (
        f"{terms.fare_share:.2%} of each fare, with a guarantee of {100 * terms.guarantee:g}% of the fair net"
    )


def payroll_facts(settled: SettledDay) -> list[tuple[str, str]]:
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
        ("Commission", f"{totals['commission']:,.2f} ({promise.commission_rate:.1%})"),
        ("Budget gap", gap),
        ("Unfairness", f"{totals['unfairness']:.3f}"),
    ]
