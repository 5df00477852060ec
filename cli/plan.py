"""The commands plan, verify and play."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from .console import messages, print_facts, results
from .options import Force, OptionalDispatch, Tables
from .settings import given_settings, pay_flags, price_flags, with_flags
from .startup import load_solvers

if TYPE_CHECKING:
    from ..models.city.network import City
    from ..models.dispatch.plan import AnyPlan

app = typer.Typer()

_City = Annotated[Path, typer.Argument(metavar="CITY", help="The city's folder.")]
_CityOrWorkspace = Annotated[
    Path, typer.Argument(metavar="CITY", help="The city's folder, or the workspace that published the plan.")
]
_Plan = Annotated[Path, typer.Argument(metavar="PLAN", help="The plan's folder.")]


@app.command()
@with_flags(price_flags, pay_flags)
def plan(
    context: typer.Context,
    folder: _City,
    out: Annotated[Path, typer.Option(help="The folder to write the plan to.")],
    dispatch: OptionalDispatch = None,
    orders: Annotated[
        Path | None, typer.Option(help="Plan for these known riders, not for the city's demand.csv.")
    ] = None,
    exact: Annotated[
        bool,
        typer.Option("--exact", help="Solve a mixed-integer program to close the gap to the revenue bound."),
    ] = False,
    time_limit: Annotated[float, typer.Option(min=0, help="Seconds that --exact may search for.")] = 60,
    previous: Annotated[
        Path | None,
        typer.Option(metavar="PLAN", help="For --max-price-move: the last plan, or its table of prices."),
    ] = None,
    seed: Annotated[
        int, typer.Option(min=0, help="Breaks ties between routes, and draws simulated days.")
    ] = 0,
    tables: Tables = "csv",
    force: Force = False,
) -> None:
    """Make one plan for known demand or known orders."""
    load_solvers()
    from ..api.planning import solve_plan
    from ..models.city.demand import Orders
    from ..models.dispatch.registry import planner_named
    from ..models.pay.minimum import MinimumPay
    from ..models.pricing.limits import PriceLimits

    terms = given_settings(context)
    city, riders, made, irregular = solve_plan(
        folder,
        out,
        orders=orders,
        previous=previous,
        limits=PriceLimits(**terms["prices"]),
        min_pay=MinimumPay(**terms["min_pay"]),
        tables=tables,
        force=force,
        dispatch=dispatch,
        commission=terms["commission"] or 0.0,
        guarantee=terms["guarantee"],
        seed=seed,
        exact_seconds=time_limit if exact else None,
    )
    facts = [*_facts(city, made), *_advice_facts(city, made)]
    if isinstance(riders, Orders) and irregular is not None:
        ordered = len(set(riders.arc.tolist()))
        share = f"{len(irregular):,} of {ordered:,} with orders ({len(irregular) / max(ordered, 1):.1%})"
        facts.append(("Irregular arcs", f"{share}, in {out / 'irregular_arcs.csv'}"))
    print_facts([*facts, ("Plan", out)])
    if _optimality_gap(made) and planner_named(made.dispatch.kind).commits_cars:
        messages.print(
            "The search ran out of time. A longer --time-limit may narrow the gap."
            if exact
            else "Some income curves were ironed (made concave). Add --exact to close the gap to the bound."
        )


@app.command()
def verify(folder: _CityOrWorkspace, plan: _Plan) -> None:
    """Audit a plan from its files."""
    from ..api.planning import audit_plan
    from ..storage.plans import is_envy_free

    city, made = audit_plan(folder, plan)
    print_facts(_facts(city, made))
    if made.summary.fair_net is not None:
        results.print(
            "The plan passes: its fair nets are free of envy, and its pay follows its stated scheme."
        )
    elif is_envy_free(plan):
        results.print("The plan passes: drivers and budget balance, costs are covered, and nobody envies.")
    else:
        results.print("Drivers and budget balance. Drivers keep their own fares, so envy was not checked.")


@app.command()
def play(
    folder: _City,
    plan: _Plan,
    out: Annotated[Path, typer.Option(help="The folder to write the day to.")],
    seed: Annotated[int, typer.Option(min=0, help="Each seed draws different riders.")] = 0,
    force: Force = False,
) -> None:
    """Play one simulated day of a plan, driver by driver. Riders come from the city's demand.csv."""
    from ..api.planning import play_plan

    _, made, _, day = play_plan(folder, plan, seed=seed, out=out, force=force)
    print_facts(
        [
            ("Revenue", f"{day['revenue']:,.2f} (the plan expects {made.summary.revenue:,.2f})"),
            ("Rides", f"{day['rides']:,} of {day['requests']:,} requests; {day['accepts']:,} accepted"),
            ("Pay", f"{day['pay']:,.2f}"),
            ("Budget gap", f"{day['budget_gap']:+z,.2f}"),
            ("Unfairness", f"{day['unfairness']:.3f} ({day['unfairness_own_fares']:.3f} with own fares)"),
            ("Day", out),
        ]
    )


def _facts(city: "City", plan: "AnyPlan") -> list[tuple[str, object]]:
    summary = plan.summary
    facts: list[tuple[str, object]] = [("Revenue", f"{summary.revenue:,.2f}")]
    if gap := _optimality_gap(plan):
        facts.append(("Revenue bound", f"{summary.revenue_bound:,.2f} (gap {100 * gap:.2g}%)"))
    if surge := plan.dispatch.surge:
        spread = f"from {surge.multiple.min():g} to {surge.multiple.max():g}"
        facts.append(("Mean multiple", f"{surge.mean_multiple:.3f} ({spread})"))
    facts += [("Income", f"{summary.income:,.2f}"), ("Cost", f"{summary.cost:,.2f}")]
    if summary.commission:
        facts.append(("Commission", f"{summary.commission:,.2f} ({summary.commission_rate:.1%})"))
    if summary.subsidy is not None:
        facts.append(("Subsidy", f"{summary.subsidy:,.2f}"))
    if summary.budget_correction:
        facts.append(("Budget correction", f"{summary.budget_correction:+,.2f}"))
    if summary.fare_share is not None:
        facts.append(("Fare share", f"{summary.fare_share:.2%}, with a guarantee of {summary.guarantee:g}"))
    if summary.top_ups is not None:
        facts.append(("Top-ups", f"{summary.top_ups:,.2f} expected, of a pay of {summary.pay:,.2f}"))
    if summary.rides is not None and summary.requests is not None:
        facts.append(("Rides", f"{summary.rides:,.1f} expected, of {summary.requests:,.1f} requests"))
    return [
        *facts,
        ("Drivers", f"{city.drivers.sum():,}"),
        ("Unfairness", f"{summary.unfairness:.3f} ({summary.unfairness_own_fares:.3f} with own fares)"),
    ]


def _advice_facts(city: "City", plan: "AnyPlan") -> list[tuple[str, str]]:
    """Describe what drivers net per hour, and the extra shift that would add most revenue."""
    from ..models.dispatch.advice import advise
    from ..reporting.words import amount, clock, zone_name

    advice = advise(city, plan)
    facts = []
    if math.isfinite(advice.net_per_hour):
        facts.append(("Drivers net", f"{amount(advice.net_per_hour)} an hour"))
    for state in advice.best(city, 1):
        slot, zone = divmod(int(state), len(city.zones))
        adds = f"{'at most' if advice.is_ceiling else 'about'} {amount(advice.value[state])}"
        hours = f"{clock(city, slot)} to {clock(city, advice.end_slot[state])}"
        facts.append(("Best extra shift", f"{hours} from {zone_name(city, zone)}, which adds {adds}"))
    return facts


def _optimality_gap(plan: "AnyPlan") -> float:
    """Return the revenue's shortfall as a share of its upper bound, or 0 if it is only rounding error."""
    revenue, bound = plan.summary.revenue, plan.summary.revenue_bound
    return 1 - revenue / bound if bound - revenue > 1e-7 * plan.summary.income else 0.0
