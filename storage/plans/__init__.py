"""Writing, reading and verifying a plan's folder. Each kind of dispatch has a module for its tables."""

import json
from collections.abc import Callable, Mapping
from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa

from ...models.arrays import Floats, Ints
from ...models.city.network import City
from ...models.city.size_limits import MAX_MONEY
from ...models.dispatch.plan import AnyPlan, Summary
from ...models.errors import AuditError, InputError
from ...models.names import DISPATCHES, FIRST_COME, ROUTES, SURGE
from ...models.pay.minimum import NO_MINIMUM, MinimumPay
from ...models.pay.schemes import audit_plan
from ...models.pricing.limits import NO_LIMITS, LimitsWithFreeRides, PriceLimits, fares_of, limited_from
from ..cities import arc_columns
from ..fleets import read_fleet
from ..tables import read_table, to_arrow, write_table
from . import first_come, routes, surge

_KINDS: dict[str, Any] = {
    ROUTES: routes,
    FIRST_COME: first_come,
    SURGE: surge,
}  # each has TABLES, tables and read
_Terms = TypeVar("_Terms")
_IF_SET = ["subsidy", "budget_correction", "fair_net", "top_ups", "marginal_net", "fare_share", "guarantee"]
_AT_LEAST_ONE_STEP = "prices_at_least_one_step"  # The plans of earlier releases do not promise this.
_OPTIONAL = ["requests", "rides", *_IF_SET]
_FIGURES = [field.name for field in fields(Summary) if field.name not in ("seconds", "min_pay", *_OPTIONAL)]

TABLES = tuple(dict.fromkeys(name for kind in _KINDS.values() for name in kind.TABLES))
PRUNED = "pruned.txt"  # the note in a plan whose tables a workspace has deleted
FORMATS = ("csv", "parquet")
PLAN_FILES = (*(f"{name}.{end}" for name in TABLES for end in FORMATS), "summary.json", "irregular_arcs.csv")


def check_format(tables: str) -> None:
    """Raise `InputError` unless `tables` names one of `FORMATS`."""
    if tables not in FORMATS:
        raise InputError(f"A plan's tables cannot be {tables!r}; choose {' or '.join(FORMATS)}.")


def table_path(folder: Path, name: str) -> Path:
    """Return the file of a plan's table in whichever format exists, or the CSV path if neither does.

    Raises:
        InputError: If the plan's tables were pruned, or the table exists in both formats.
    """
    if (folder / PRUNED).exists():
        raise InputError(
            f"{folder}: only its summary is left, since plans.keep_days had its tables deleted. "
            "Choose a later day, or plan this one again with fairfare backfill --into."
        )
    paths = [folder / f"{name}.{end}" for end in FORMATS]
    found = [path for path in paths if path.exists()]
    if len(found) > 1:
        raise InputError(f"{folder}: it holds both {found[0].name} and {found[1].name}. Remove one.")
    return (found or paths)[0]


def plan_tables(city: City, plan: AnyPlan) -> dict[str, pa.Table]:
    """The tables of a plan, by the names of their files."""
    tables = _KINDS[SURGE if plan.dispatch.surge else plan.dispatch.kind].tables(city, plan)
    if city.previous_price is not None and "prices" in tables:
        tables["prices"]["previous_price"] = city.previous_price[~np.isnan(plan.dispatch.price)]
    return {name: to_arrow(columns) for name, columns in tables.items()}


def write_plan(
    folder: Path,
    city: City,
    plan: AnyPlan,
    limits: PriceLimits = NO_LIMITS,
    fair: bool = True,
    tables: str = "csv",
    min_pay: MinimumPay = NO_MINIMUM,
    estimates: Mapping[str, float] | None = None,
) -> None:
    """Write a plan's tables and `summary.json` into an existing folder.

    Args:
        folder: The folder to fill.
        city: The city that the plan was made for.
        plan: The plan.
        limits: The price limits. Like `fair` and `min_pay`, they are recorded for `verify_plan` to check.
        fair: Whether the plan claims envy-free pay.
        tables: The format of the tables, one of `FORMATS`.
        min_pay: The floors on pay.
        estimates: Estimates of demand to add to the summary. They are not audited.
    """
    for name, table in plan_tables(city, plan).items():
        write_table(folder / f"{name}.{tables}", table)
    terms = {
        "dispatch": plan.dispatch.kind,
        "priced_arcs": _priced_arcs(plan),
        "price_limits": _stated(limits),
        "envy_free": fair and plan.summary.guarantee is None,
    }
    figures = {
        name: one for name, one in asdict(plan.summary).items() if one is not None or name not in _IF_SET
    }
    del figures["min_pay"]
    if multiples := plan.dispatch.surge:
        terms |= {"pricing": SURGE, "mean_multiple": multiples.mean_multiple}
    if limits.step and not limits.is_surge:
        terms[_AT_LEAST_ONE_STEP] = True
    if min_pay:
        terms["min_pay"] = {name: one for name, one in asdict(min_pay).items() if one is not None}
    summary = json.dumps(figures | terms | dict(estimates or {}), indent=2, allow_nan=False)
    (folder / "summary.json").write_text(summary + "\n", encoding="utf-8")


def _stated(limits: PriceLimits) -> dict[str, float | None]:
    """The limits by distance and the step, and the others if they are set."""
    return {
        name: value
        for name, value in asdict(limits).items()
        if value is not None or name.endswith(("_base", "_per_km", "step"))
    }


def write_irregular_arcs(folder: Path, city: City, arcs: Ints) -> None:
    """Write `irregular_arcs.csv`, with a row for each of these arcs of the city."""
    write_table(folder / "irregular_arcs.csv", arc_columns(city, arcs))


def read_plan(folder: Path, city: City) -> AnyPlan:
    """Return the plan that a folder states, without auditing it. Raise `InputError` for a bad file."""
    stated = _read_summary(folder)
    figures: dict[str, Any] = {name: stated.get(name) for name in (*_FIGURES, *_OPTIONAL)}
    if figures["fair_net"] is not None:
        figures["min_pay"] = read_min_pay(folder)
    kind, summary = (
        _KINDS[SURGE if stated.get("pricing") == SURGE else stated["dispatch"]],
        Summary(**figures, seconds=stated.get("seconds", {})),
    )
    plan: AnyPlan = kind.read({name: table_path(folder, name) for name in kind.TABLES}, city, summary)
    return plan


def verify_plan(folder: Path, city: City) -> AnyPlan:
    """Read a plan, audit it against the terms in its summary, and return it.

    Raises:
        InputError: If a file is missing or malformed.
        AuditError: If the plan breaks a promise.
    """
    city = with_own_previous(folder, with_own_fleet(folder, city))
    plan, stated = read_plan(folder, city), _read_summary(folder)
    audit_plan(
        city, plan, limits=read_limits(folder), fair=is_envy_free(folder), min_pay=read_min_pay(folder)
    )
    if stated.get("priced_arcs", _priced_arcs(plan)) != _priced_arcs(plan):
        raise AuditError(
            f"The plan fails its audit:\n  - {table_path(folder, 'prices').name} has "
            f"{_priced_arcs(plan):,} rows, and the summary says that {stated['priced_arcs']} arcs were priced"
        )
    return plan


def with_own_fleet(folder: Path, city: City) -> City:
    """Return the city with the fleet in the plan's `drivers.csv`, or unchanged if there is no such file."""
    fleet = folder / "drivers.csv"
    return read_fleet(fleet, city) if fleet.is_file() else city


def with_own_previous(folder: Path, city: City) -> City:
    """Return the city with the plan's roll-out, and its previous prices if it has a `max_move`.

    A city that has either of them keeps its own.
    """
    limits = read_limits(folder)
    if limits.is_surge and city.priced is None:
        city = replace(city, priced=surge.read_priced(table_path(folder, "states"), city))
    if limits.max_move is None or city.previous_price is not None:
        return city
    return replace(city, previous_price=read_prices(folder, city, "previous_price"))


def with_previous(city: City, limits: PriceLimits, previous: Path | None) -> City:
    """Return the city with the prices from which `limits.max_move` counts.

    Args:
        city: The city. Its fares are used where `previous` gives no price.
        limits: The price limits.
        previous: An earlier plan's folder, a table of prices, or None.

    Raises:
        InputError: If `previous` is given without `max_move`, or `max_move` has no prices to count from.
    """
    if previous and limits.max_move is None:
        raise InputError(
            "Previous prices were given, but no limit on their move. Add one, or leave them out."
        )
    if not previous and limits.max_move is not None and city.fare is None:
        raise InputError(
            "A limit on the move needs prices to move from. Name the previous plan, or give the city's "
            "demand.csv a fare column."
        )
    return limited_from(city, limits, read_planned_prices(previous, city) if previous else None)


def read_planned_prices(source: Path, city: City) -> Floats:
    """Like `read_prices`, but a control block in a plan's folder gets the prices that the plan would set."""
    if not (source.is_dir() and (path := table_path(source, "surge")).exists()):
        return read_prices(source, city)
    return surge.read_arms(path, table_path(source, "states"), city)[1][city.tail] * fares_of(city)


def read_prices(source: Path, city: City, column: str = "price") -> Floats:
    """Read a column of prices from a plan's folder or a table, shape (arcs,), with NaN for gaps."""
    if source.is_dir() and table_path(source, "surge").exists():
        name, column = ("surge", "multiple") if column == "price" else ("states", "previous_multiple")
        return surge.by_state(table_path(source, name), city, column)[0][city.tail] * fares_of(city)
    if (
        source.is_file()
        and "origin" not in (found := read_table(source, ["slot"], ["origin", "multiple"]))
        and "multiple" in found
    ):
        return surge.by_state(source, city, "multiple")[0][city.tail] * fares_of(city)
    if source.is_dir():
        source = table_path(source, "prices")
    table = read_table(source, ["origin", "destination", "slot", column], zones=city.zones)
    arc, stated = table.arcs(city), table.numbers(column, 0, MAX_MONEY, blank=True)
    table.refuse_repeats(arc, "origin, destination and slot")
    table.check()
    price = np.full(city.arc_count, np.nan)
    price[arc] = stated
    return price


def read_min_pay(folder: Path) -> MinimumPay:
    """The floors on pay that the plan was made under."""
    return _read_terms(folder, "min_pay", MinimumPay)


def read_limits(folder: Path) -> PriceLimits:
    """The price limits that the plan was made under."""
    limits = _read_terms(folder, "price_limits", PriceLimits)
    if limits.step and not limits.is_surge and not _read_summary(folder).get(_AT_LEAST_ONE_STEP):
        return LimitsWithFreeRides(**vars(limits))
    return limits


def _read_terms(folder: Path, key: str, make: Callable[..., _Terms]) -> _Terms:
    try:
        return make(**_read_summary(folder).get(key, {}))
    except TypeError as error:
        raise InputError(f"{folder / 'summary.json'}: {key} is damaged. Make the plan again.") from error


def is_envy_free(folder: Path) -> bool:
    """Whether the plan claims fair pay. One with own fares, or with a share of each, does not."""
    return _read_summary(folder).get("envy_free") is not False


def _priced_arcs(plan: AnyPlan) -> int:
    return int(np.count_nonzero(~np.isnan(plan.dispatch.price)))


def _read_summary(folder: Path) -> dict[str, Any]:
    path = folder / "summary.json"
    if not path.is_file():
        raise InputError(f"{folder}: it holds no summary.json, so it is not a plan. Name a plan's folder.")
    try:
        stated = json.loads(path.read_bytes())
    except ValueError as error:
        raise InputError(f"{path}: it is not JSON ({error}). Make the plan again.") from error
    missing = [
        name for name in _FIGURES if not (isinstance(stated, dict) and type(stated.get(name)) in (int, float))
    ]
    missing = missing or [name for name in _OPTIONAL if type(stated.get(name) or 0) not in (int, float)]
    if missing:
        raise InputError(f"{path}: it gives no number for {', '.join(missing)}. Make the plan again.")
    if stated.setdefault("dispatch", ROUTES) not in DISPATCHES:
        raise InputError(f"{path}: its dispatch is not {' or '.join(DISPATCHES)}. Make the plan again.")
    return stated
