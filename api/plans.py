"""Making and auditing one plan."""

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
from ..models.names import FIRST_COME, ROUTES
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
        states: For each zone and slot, what a driver there will still net, and adds to revenue.
        summary: The figures of `summary.json`, such as `revenue` and `unfairness`.
        repositioning: Under "first-come", the share of free cars to send along each arc. Otherwise empty.
        advice: For each `zone` and `slot`, the `value` that one more shift of the usual length, from there
            until `end_slot`, would add to revenue. Under "routes" that is an upper bound.
        net_per_hour: Pay less cost, over all hours on duty.
    """

    prices: pd.DataFrame
    moves: pd.DataFrame
    routes: pd.DataFrame
    states: pd.DataFrame
    summary: dict[str, Any]
    repositioning: pd.DataFrame = field(default_factory=pd.DataFrame)
    advice: pd.DataFrame = field(default_factory=pd.DataFrame)
    net_per_hour: float = math.nan
    _made_for: tuple[Demand, int] | None = None  # with the seed, for `pay_model`

    def __repr__(self) -> str:
        cars = f"{self.routes['driver'].nunique():,} drivers" if "driver" in self.routes else FIRST_COME
        return f"<Plan: revenue {self.summary['revenue']:,.2f}, {len(self.prices):,} prices, {cars}>"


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
    dispatch: str = ROUTES,
    tables: str = "csv",
    min_pay: MinimumPay = NO_MINIMUM,
    previous: Plan | AnyTable | None = None,
    constraints: Callable[[Any], object] | None = None,
) -> Plan:
    """Make an audited plan for known demand or known orders, as `fairfare plan` does.

    Args:
        city: A `City`, or its folder, which brings its own `demand.csv`.
        demand: A table with the columns of `demand.csv`.
        orders: In place of a demand, a row for each rider: `origin`, `destination`, `slot` and `value`.
        commission: The platform's share of riders' payments, from 0 to 1.
        limits: The prices that may be quoted.
        exact: Close the gap that ironing leaves, with binary choices.
        time_limit: The seconds for which `exact` may search.
        seed: Decides among equal routes, and the days that are simulated.
        out: A folder to write the plan to as well.
        force: Replace a plan that is in `out`.
        dispatch: "routes", the paper's, or "first-come". Only the first takes `orders`, `exact` and
            `constraints`.
        tables: The format of the tables in `out`, "csv" or "parquet".
        min_pay: Floors on drivers' pay.
        previous: The plan, or table of prices, from which `limits.max_move` counts. By default that is the
            city's `fare`.
        constraints: A function that is given the model of `dispatch_model`, to add to before it is solved.
            The flow must stay whole.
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
    )
    with scratch_folder() if out is None else nullcontext(as_path(out)) as folder:
        if out is None:  # The summary is read back from its file, so that the two cannot differ.
            write_plan(folder, network, made, limits, tables=tables, min_pay=min_pay)
        frames = _as_frames(network, made, folder)
    return replace(frames, _made_for=(riders, seed)) if isinstance(riders, Demand) else frames


def audit(city: City | AnyPath, plan: Plan | AnyPath) -> Plan:
    """Hold a plan to its promises, as `fairfare verify` does, and return it.

    Args:
        city: A `City`, its folder, or the folder of the workspace that published the plan.
        plan: A `Plan`, which is audited from its DataFrames as they now stand, or a plan's folder.

    Raises:
        AuditError: It names each broken promise.
    """
    with as_folder(plan) as folder:
        network, made = audit_plan(city, folder)
    return plan if isinstance(plan, Plan) else _as_frames(network, made, folder)


def play(
    city: City | AnyPath, plan: Plan | AnyPath, demand: AnyTable | None = None, *, seed: int = 0
) -> PlayedDay:
    """Audit a plan, and play one simulated day of it, as `fairfare play` does.

    Args:
        city: A `City`, or its folder, which brings its own `demand.csv`.
        plan: A `Plan`, or its folder.
        demand: What the riders are drawn from.
        seed: Each gives another day.
    """
    check_counts(0, seed=seed)
    with as_folder(plan) as folder:
        network, _, day, summary = play_plan(city, folder, demand, seed=seed)
    return PlayedDay(to_frame(legs_table(network, day)), summary)


def with_previous(city: City, limits: PriceLimits, previous: Plan | AnyTable | None) -> City:
    return with_previous_prices(city, limits, _as_prices(previous))


@contextmanager
def as_folder(plan: Plan | AnyPath) -> Iterator[Path]:
    """A `Plan` is written out as its DataFrames now stand."""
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
    return previous.prices if isinstance(previous, Plan) else previous


def _as_frames(city: City, made: AnyPlan, folder: Path) -> Plan:
    tables: dict[str, Any] = {name: pd.DataFrame() for name in TABLES}
    tables |= {name: to_frame(table) for name, table in plan_tables(city, made).items()}
    advice, summary = advise(city, made), json.loads((folder / "summary.json").read_bytes())
    shifts = state_columns(city) | {"end_slot": advice.end_slot, "value": advice.value}
    return Plan(
        **tables, summary=summary, advice=to_frame(to_arrow(shifts)), net_per_hour=advice.net_per_hour
    )
