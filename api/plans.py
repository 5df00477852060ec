"""Making, auditing and playing one plan, with the results as DataFrames."""

import json
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

from ..models.city.demand import Demand
from ..models.city.network import City
from ..models.dispatch.advice import advise
from ..models.dispatch.plan import AnyPlan
from ..models.errors import InputError
from ..models.names import FIRST_COME
from ..models.pay.minimum import NO_MINIMUM, MinimumPay
from ..models.pricing.limits import NO_LIMITS, PriceLimits
from ..storage.cities import state_columns
from ..storage.plans import TABLES, plan_tables, write_plan
from ..storage.plans.played import legs_table
from ..storage.tables import to_arrow
from .cities import check_counts
from .frames import AnyPath, AnyTable, as_path, scratch_folder, to_frame, write_frame
from .planning import audit_plan, play_plan, solve_plan, with_previous_prices


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """A plan's tables and its summary, with the columns and keys of its files.

    Attributes:
        prices: A row for each priced arc.
        moves: The rides, empty moves and waits of the dispatch "routes", with their pay. Otherwise empty.
        routes: Every leg of every driver under "routes". Otherwise empty.
        states: For each zone and slot, what a driver there nets in the rest of the day, and adds to revenue.
        summary: The figures of `summary.json`, such as `revenue` and `unfairness`.
        repositioning: Under "first-come", the share of free cars to send along each arc. Otherwise empty.
        advice: For each `zone` and `slot`, the revenue (`value`) that one more shift of the usual length
            would add if it began there and ended at `end_slot`. Under "routes" this is an upper bound.
        net_per_hour: The drivers' total pay minus their costs, divided by their hours on duty.
        surge: Under surge pricing, the multiple for each zone and slot, and `prices` is then empty.
    """

    prices: pd.DataFrame
    moves: pd.DataFrame
    routes: pd.DataFrame
    states: pd.DataFrame
    summary: dict[str, Any]
    repositioning: pd.DataFrame = field(default_factory=pd.DataFrame)
    advice: pd.DataFrame = field(default_factory=pd.DataFrame)
    net_per_hour: float = math.nan
    _made_for: tuple[Demand, int] | None = None  # The demand and the seed, for `pay_model`.
    surge: pd.DataFrame = field(default_factory=pd.DataFrame)

    def __repr__(self) -> str:
        cars = f"{self.routes['driver'].nunique():,} drivers" if "driver" in self.routes else FIRST_COME
        prices = len(self.prices) or len(self.surge)
        return f"<Plan: revenue {self.summary['revenue']:,.2f}, {prices:,} prices, {cars}>"


@dataclass(frozen=True, eq=False)
class PlayedDay:
    """One simulated day, as `fairfare play` writes it.

    Attributes:
        routes: Every leg of every driver, with its pay and its rider's fare.
        summary: The day's figures, such as `revenue`, `rides` and `budget_gap`.
    """

    routes: pd.DataFrame = field(repr=False)
    summary: dict[str, float]


def plan(
    city: City | AnyPath,
    demand: AnyTable | None = None,
    *,
    orders: AnyTable | None = None,
    commission: float = 0.0,
    limits: PriceLimits = NO_LIMITS,
    exact: bool = False,
    time_limit: float = 60.0,
    seed: int = 0,
    out: AnyPath | None = None,
    force: bool = False,
    dispatch: str | None = None,
    tables: str = "csv",
    min_pay: MinimumPay = NO_MINIMUM,
    previous: Plan | AnyTable | None = None,
    constraints: Callable[[Any], object] | None = None,
    guarantee: float | None = None,
) -> Plan:
    """Make an audited plan for known demand or known orders, as `fairfare plan` does.

    Args:
        city: A `City`, or its folder, whose `demand.csv` is the default demand.
        demand: A table with the columns of `demand.csv`.
        orders: In place of a demand, a row for each rider: `origin`, `destination`, `slot` and `value`.
        commission: The platform's share of riders' payments, from 0 to 1.
        limits: The prices that may be quoted.
        exact: Solve a mixed-integer program, to close the gap left by ironing (making income curves concave).
        time_limit: The seconds for which `exact` may search.
        seed: The random seed, which breaks ties between routes and draws the simulated days.
        out: If given, the plan is also written to this folder.
        force: Replace a plan that is already in `out`.
        dispatch: "routes" (the paper's method) or "first-come". Only "routes" takes `orders`, `exact` and
            `constraints`. The default is "routes", or "first-come" if `limits.pricing` is "surge".
        tables: The format of the tables in `out`, "csv" or "parquet".
        min_pay: Floors on drivers' pay.
        previous: The plan, or table of prices, from which `limits.max_move` counts. By default that is the
            city's `fare`.
        constraints: A function that receives the model of `dispatch_model`, and may add constraints before
            it is solved. The solution must still move whole numbers of drivers.
        guarantee: Pay a share of each fare, and top each shift up to this share of its fair net, from 0 to 1.

    Returns:
        The plan's tables and summary.

    Raises:
        InputError: An input is invalid.
        SolveError: A solver failed.
        AuditError: The plan failed its audit.
    """
    check_counts(0, seed=seed)
    if not time_limit >= 0:
        raise InputError(f"time_limit is {time_limit}; give a number of seconds, at least 0.")
    network, riders, made, _ = solve_plan(
        city,
        None if out is None else as_path(out),
        demand=demand,
        orders=orders,
        previous=_as_prices(previous),
        limits=limits,
        min_pay=min_pay,
        tables=tables,
        force=force,
        dispatch=dispatch,
        commission=commission,
        seed=seed,
        exact_seconds=time_limit if exact else None,
        constraints=constraints,
        guarantee=guarantee,
    )
    with scratch_folder() if out is None else nullcontext(as_path(out)) as folder:
        if out is None:  # The summary is read back from its file, so that the two cannot differ.
            write_plan(folder, network, made, limits, tables=tables, min_pay=min_pay)
        frames = _as_frames(network, made, folder)
    return replace(frames, _made_for=(riders, seed)) if isinstance(riders, Demand) else frames


def audit(city: City | AnyPath, plan: Plan | AnyPath) -> Plan:
    """Check that a plan balances drivers and budget and pays fairly, as `fairfare verify` does.

    Args:
        city: A `City`, its folder, or the folder of the workspace that published the plan.
        plan: A `Plan`, which is audited with any edits to its DataFrames, or a plan's folder.

    Returns:
        The `Plan` that was passed, or the one read from the folder.

    Raises:
        AuditError: The plan fails. The message lists each failed check.
    """
    with as_folder(plan) as folder:
        network, made = audit_plan(city, folder)
    return plan if isinstance(plan, Plan) else _as_frames(network, made, folder)


def play(
    city: City | AnyPath, plan: Plan | AnyPath, demand: AnyTable | None = None, *, seed: int = 0
) -> PlayedDay:
    """Audit a plan, and play one simulated day of it, as `fairfare play` does.

    Args:
        city: A `City`, or its folder, whose `demand.csv` is the default demand.
        plan: A `Plan`, or its folder.
        demand: The demand to draw riders from, as a table with the columns of `demand.csv`.
        seed: The random seed. Each seed gives a different day.

    Returns:
        Every driver's legs, and the day's totals.
    """
    check_counts(0, seed=seed)
    with as_folder(plan) as folder:
        network, _, day, summary = play_plan(city, folder, demand, seed=seed)
    return PlayedDay(to_frame(legs_table(network, day)), summary)


def with_previous(city: City, limits: PriceLimits, previous: Plan | AnyTable | None) -> City:
    """Call `with_previous_prices`, accepting a `Plan` in place of its table of prices."""
    return with_previous_prices(city, limits, _as_prices(previous))


@contextmanager
def as_folder(plan: Plan | AnyPath) -> Iterator[Path]:
    """Yield a plan's folder. A `Plan` is written to a temporary one, with any edits to its DataFrames."""
    if not isinstance(plan, Plan):
        yield as_path(plan)
        return
    with scratch_folder() as folder:
        for name in TABLES:
            if len((frame := getattr(plan, name)).columns):
                write_frame(folder / f"{name}.parquet", frame)
        (folder / "summary.json").write_text(json.dumps(plan.summary), encoding="utf-8")
        yield folder


def _as_prices(previous: Plan | AnyTable | None) -> AnyTable | None:
    if not isinstance(previous, Plan):
        return previous
    if "planned_multiple" in previous.states:  # Control blocks must not pull the next plan back to 1.
        return previous.states[["zone", "slot"]].assign(multiple=previous.states["planned_multiple"])
    return previous.surge if len(previous.surge) else previous.prices


def _as_frames(city: City, made: AnyPlan, folder: Path) -> Plan:
    """Build the public `Plan` from the plan's arrays and the `summary.json` in its folder."""
    tables: dict[str, Any] = {name: pd.DataFrame() for name in TABLES}
    tables |= {name: to_frame(table) for name, table in plan_tables(city, made).items()}
    advice, summary = advise(city, made), json.loads((folder / "summary.json").read_bytes())
    shifts = state_columns(city) | {"end_slot": advice.end_slot, "value": advice.value}
    return Plan(
        **tables, summary=summary, advice=to_frame(to_arrow(shifts)), net_per_hour=advice.net_per_hour
    )
