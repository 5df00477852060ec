"""The commands plan, verify and play."""

import math
import time
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..models.errors import InputError
from ..models.names import ROUTES
from .console import messages, print_facts, results
from .options import Dispatch, Force
from .settings import given_settings, pay_flags, price_flags, with_flags
from .startup import load_solvers

if TYPE_CHECKING:
    from ..models.city.demand import Demand, Orders
    from ..models.city.network import City
    from ..models.dispatch.plan import AnyPlan

app = typer.Typer()

CityFolder = Annotated[Path, typer.Argument(metavar="CITY", help="The city's folder.")]
PlanFolder = Annotated[Path, typer.Argument(metavar="PLAN", help="The plan's folder.")]


@app.command()
@with_flags(price_flags, pay_flags)
def plan(
    context: typer.Context,
    folder: CityFolder,
    out: Annotated[Path, typer.Option(help="The folder to write the plan to.")],
    dispatch: Dispatch = ROUTES,
    orders: Annotated[
        Path | None, typer.Option(help="Plan for these known riders, not for the city's demand.csv.")
    ] = None,
    exact: Annotated[
        bool, typer.Option("--exact", help="Close the gap that ironing leaves, with binary choices.")
    ] = False,
    time_limit: Annotated[float, typer.Option(min=0, help="Seconds that --exact may search for.")] = 60,
    previous: Annotated[
        Path | None,
        typer.Option(metavar="PLAN", help="For --max-price-move: the last plan, or its table of prices."),
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="Decides among equal routes, and the days simulated.")] = 0,
    tables: Annotated[str, typer.Option(metavar="FORMAT", help="csv, or parquet for a large city.")] = "csv",
    force: Force = False,
) -> None:
    """Make one plan for known demand or known orders."""
    load_solvers()
    from ..models.city.demand import Orders
    from ..models.dispatch.known_demand import make_plan
    from ..models.dispatch.routes.curves import irregular_arcs
    from ..models.pay.minimum import MinimumPay
    from ..models.pricing.limits import PriceLimits
    from ..storage.cities import read_city
    from ..storage.outputs import check_output, output_folder
    from ..storage.plans import PLAN_FILES, check_format, with_previous, write_irregular_arcs, write_plan

    terms = given_settings(context)
    limits, min_pay = PriceLimits(**terms["prices"]), MinimumPay(**terms["min_pay"])
    check_format(tables)
    check_output(out, PLAN_FILES, force=force)
    started = time.perf_counter()
    city = read_city(folder)
    demand = _read_riders(folder, city, orders)
    city = with_previous(city, limits, previous)
    reading = {"read": time.perf_counter() - started}
    exact_seconds = time_limit if exact else None
    made = make_plan(
        city,
        demand,
        dispatch=dispatch,
        limits=limits,
        commission=terms["commission"] or 0.0,
        min_pay=min_pay,
        seed=seed,
        exact_seconds=exact_seconds,
    )
    made = replace(made, summary=replace(made.summary, seconds=reading | made.summary.seconds))

    facts = [*_facts(city, made), *_advice_facts(city, made)]
    with output_folder(out, PLAN_FILES, force=force) as draft:
        write_plan(draft, city, made, limits, tables=tables, min_pay=min_pay)
        if isinstance(demand, Orders):
            irregular, ordered = irregular_arcs(city, demand), len(set(demand.arc.tolist()))
            write_irregular_arcs(draft, city, irregular)
            share = f"{len(irregular):,} of {ordered:,} with orders ({len(irregular) / max(ordered, 1):.1%})"
            facts.append(("Irregular arcs", f"{share}, in {out / 'irregular_arcs.csv'}"))
    print_facts([*facts, ("Plan", out)])
    if dispatch != ROUTES:
        return
    if _gap(made) and exact:
        messages.print("The search ran out of time. A longer --time-limit may narrow the gap.")
    elif _gap(made):
        messages.print("Some income curves were ironed. Add --exact to close the gap to the bound.")


@app.command()
def verify(
    folder: Annotated[
        Path,
        typer.Argument(metavar="CITY", help="The city's folder; or a workspace, for the plan's own city."),
    ],
    plan: PlanFolder,
) -> None:
    """Audit a plan from its files."""
    from ..storage.cities import read_city
    from ..storage.plans import is_envy_free, verify_plan, with_own_fleet
    from ..storage.workspace.cities import planned_city
    from ..storage.workspace.folder import SETTINGS, open_workspace

    city = planned_city(open_workspace(folder), plan) if (folder / SETTINGS).is_file() else read_city(folder)
    print_facts(_facts(with_own_fleet(plan, city), verify_plan(plan, city)))
    if is_envy_free(plan):
        results.print("The plan passes: drivers and budget balance, costs are covered, and nobody envies.")
    else:
        results.print("Drivers and budget balance. Drivers keep their own fares, so envy was not checked.")


@app.command()
def play(
    folder: CityFolder,
    plan: PlanFolder,
    out: Annotated[Path, typer.Option(help="The folder to write the day to.")],
    seed: Annotated[int, typer.Option(min=0, help="Each seed gives other riders.")] = 0,
    force: Force = False,
) -> None:
    """Play one simulated day of a plan, driver by driver. Riders come from the city's demand.csv."""
    from ..models.simulation.played import play_day
    from ..storage.cities import read_known_city
    from ..storage.outputs import check_output, output_folder
    from ..storage.plans import verify_plan, with_own_fleet
    from ..storage.plans.played import DAY_FILES, write_day

    check_output(out, DAY_FILES, force=force)
    city, demand = read_known_city(folder)
    city, made = with_own_fleet(plan, city), verify_plan(plan, city)
    day, figures = play_day(city, demand, made, seed)
    with output_folder(out, DAY_FILES, force=force) as draft:
        write_day(draft, city, day, figures)
    print_facts(
        [
            ("Revenue", f"{figures['revenue']:,.2f} (the plan expects {made.summary.revenue:,.2f})"),
            (
                "Rides",
                f"{figures['rides']:,} of {figures['requests']:,} requests; {figures['accepts']:,} accepted",
            ),
            ("Pay", f"{figures['pay']:,.2f}"),
            ("Budget gap", f"{figures['budget_gap']:+z,.2f}"),
            (
                "Unfairness",
                f"{figures['unfairness']:.3f} ({figures['unfairness_own_fares']:.3f} with own fares)",
            ),
            ("Day", out),
        ]
    )


def _read_riders(folder: Path, city: "City", orders: Path | None) -> "Demand | Orders":
    from ..storage.cities import find_demand, read_demand
    from ..storage.orders import read_orders

    if orders:
        return read_orders(orders, city)
    if path := find_demand(folder):
        return read_demand(path, city)
    raise InputError(f"{folder}: demand.csv is missing. Add it, or name a file of riders with --orders.")


def _facts(city: "City", plan: "AnyPlan") -> list[tuple[str, object]]:
    summary = plan.summary
    facts: list[tuple[str, object]] = [("Revenue", f"{summary.revenue:,.2f}")]
    if gap := _gap(plan):
        facts.append(("Revenue bound", f"{summary.revenue_bound:,.2f} (gap {100 * gap:.2g}%)"))
    facts += [("Income", f"{summary.income:,.2f}"), ("Cost", f"{summary.cost:,.2f}")]
    if summary.commission:
        facts.append(("Commission", f"{summary.commission:,.2f} ({summary.commission_rate:.1%})"))
    if summary.subsidy is not None:
        facts.append(("Subsidy", f"{summary.subsidy:,.2f}"))
    if summary.rides is not None and summary.requests is not None:
        facts.append(("Rides", f"{summary.rides:,.1f} expected, of {summary.requests:,.1f} requests"))
    return [
        *facts,
        ("Drivers", f"{city.drivers.sum():,}"),
        ("Unfairness", f"{summary.unfairness:.3f} ({summary.unfairness_own_fares:.3f} with own fares)"),
    ]


def _advice_facts(city: "City", plan: "AnyPlan") -> list[tuple[str, str]]:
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


def _gap(plan: "AnyPlan") -> float:
    """The share of the bound that the plan may fall short by, or 0 if that is only rounding."""
    revenue, bound = plan.summary.revenue, plan.summary.revenue_bound
    return 1 - revenue / bound if bound - revenue > 1e-7 * plan.summary.income else 0.0
