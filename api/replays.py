"""Replaying policies, one's own among them."""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from ..deployments.in_process import run_replay
from ..flows.progress import watched_by
from ..models.city.network import City
from ..models.learning.policies.base import Policy
from ..models.names import DEFAULT_POLICY
from ..models.pay.minimum import NO_MINIMUM, MinimumPay
from ..models.pricing.limits import NO_LIMITS, PriceLimits
from ..models.simulation.scenario import named_scenario
from ..reporting.explain.choose import replayed_day
from ..reporting.report import REPORT
from ..storage.cities import write_city
from ..storage.replays import DAYS, is_replay, open_replay
from ..storage.workspace.folder import Home
from ..storage.workspace.published import plan_folder
from ..storage.workspace.settings import merged
from ..tasks.replay import using_policies
from .cities import as_city, check_counts, with_demand
from .frames import AnyPath, AnyTable, as_file, as_path, as_trip_files, scratch_folder
from .plans import Plan, audit

logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Replay:
    """A finished replay.

    Attributes:
        folder: Where it is kept.
        report: Its `report.html`.
        days: Its `days.csv`, with a row for each policy and day.
    """

    folder: Path
    report: Path
    days: pd.DataFrame = field(repr=False)

    def plan(self, policy: str | None = None, day: int | None = None) -> Plan:
        """One of the plans that the replay kept.

        Args:
            policy: A run, as `days` names it. A single one need not be named.
            day: One of `keep_days`. The default is the last day.
        """
        return audit(Home(self.folder).city, plan_folder(*replayed_day(self.folder, policy, day)))


def replay(
    city: City | AnyPath,
    demand: AnyTable | None = None,
    *,
    out: AnyPath,
    days: int | None = None,
    policies: str | Sequence[str] = (),
    own_policies: Mapping[str, Policy] | None = None,
    pay: str | Sequence[str] = "fair",
    seed: int = 0,
    commission: float = 0.0,
    limits: PriceLimits = NO_LIMITS,
    prior: AnyTable | None = None,
    scenario: str | Mapping[str, Any] = "steady",
    learning: Mapping[str, Any] | None = None,
    keep_days: Sequence[int] = (),
    progress: Callable[[str, int, int], None] | None = None,
    dispatch: str | Sequence[str] = (),
    trips: AnyTable | Sequence[AnyTable] | None = None,
    reading: Mapping[str, Any] | None = None,
    min_pay: MinimumPay = NO_MINIMUM,
    settings: Mapping[str, Any] | None = None,
    events: AnyTable | None = None,
    guarantee: float | None = None,
) -> Replay:
    """Run the daily flow against simulated riders, as `fairfare replay` does. A second call resumes.

    Args:
        city: A `City`, or its folder, which brings its own `demand.csv`.
        demand: The true demand, as a table with the columns of `demand.csv`.
        out: The replay's folder.
        days: How many to play. The default is 50, or all those of `trips`.
        policies: The built-in policies to compare. If there is no policy of either kind, it is "pooled".
        own_policies: Instances of your own `Policy`, by the names to report them under.
        pay: "fair" or "own-fares", or both to compare them.
        seed: The same seed gives the same riders and plans.
        commission: The platform's share of riders' payments, from 0 to 1.
        limits: The prices that may be quoted. With `pricing="surge"`, `test_size` is 0.06 and `ramp` is
            0.04 unless they are given.
        prior: A table like `demand.csv` to start learning from, in place of the city's `[prior]`.
        scenario: How riders behave: "steady", "weekly", "shift", "log-normal", "over-dispersed" or
            "awkward", or the keys of `[scenario]` in `replay.toml`.
        learning: The keys of `[learning]` in `replay.toml`.
        keep_days: The days, from 1, whose plans are kept beside the last day's.
        progress: Called with a run's name, the days done and the days in all.
        dispatch: "routes" or "first-come", or both to compare them. The default is "routes", or
            "first-come" under surge pricing.
        trips: Trip records, whose days are played on their dates and set against today's fares.
        reading: How to read `trips`, by these options of `fit_city`: `columns`, `day_first`,
            `records_timezone`, `max_bad_share` and `weekdays`.
        min_pay: Floors on drivers' pay.
        guarantee: Pay a share of each fare, and top each shift up to this share of its fair net.
        settings: Any keys of `replay.toml`. They override the arguments that set the same keys.
        events: A table like `events.csv`. Simulated requests follow it, from day 1 on 2024-01-01. Each policy
            that learns is played twice, and its run that ends in "-unaware" is not told of the events.

    Returns:
        The finished replay.
    """
    check_counts(1, days=1 if days is None else days)
    folder, own = as_path(out).resolve(), dict(own_policies or {})
    _check_own(own, folder)
    stated = {
        "seed": seed,
        "commission": commission,
        "prices": asdict(limits),
        "min_pay": asdict(min_pay),
        "guarantee": guarantee,
        "scenario": named_scenario(scenario).model_dump() if isinstance(scenario, str) else dict(scenario),
        "learning": dict(learning or {}),
    }
    with ExitStack() as stack:
        stack.enter_context(_warnings_still_shown())
        stack.enter_context(using_policies(own))
        if progress:
            stack.enter_context(watched_by(progress))
        source = stack.enter_context(city_folder(city, demand))
        if isinstance(city, City | tuple) or demand is not None:  # A temporary folder gives no useful name.
            stated["name"] = folder.name
        run_replay(
            city=str(source.resolve()),
            out=str(folder),
            days=None if days is None else int(days),
            policies=[*_listed(policies), *own] or [DEFAULT_POLICY],
            pay=_listed(pay),
            dispatch=_listed(dispatch),
            settings=merged(stated, settings or {}),
            keep_days=[int(day) for day in keep_days],
            prior=None if prior is None else str(stack.enter_context(as_file(prior, "prior")).resolve()),
            trips=None if trips is None else stack.enter_context(as_trip_files(trips, reading)),
            events=None if events is None else str(stack.enter_context(as_file(events, "events")).resolve()),
        )
    table = pd.read_csv(folder / DAYS, converters={"policy": str})
    figures = table.columns.drop(["policy", "day", "date"], errors="ignore")
    return Replay(folder, folder / REPORT, table.astype(dict.fromkeys(figures, float)))


@contextmanager
def city_folder(city: City | AnyPath, demand: AnyTable | None) -> Iterator[Path]:
    """Yield a folder that holds the city and its demand. It is temporary unless only a path was given."""
    if not isinstance(city, City | tuple) and demand is None:
        yield as_path(city)
        return
    with scratch_folder() as folder:
        network = as_city(city)
        write_city(folder, *((network, None) if demand is None else with_demand(network, demand)))
        yield folder


@contextmanager
def _warnings_still_shown() -> Iterator[None]:
    """Keep our warnings visible, although Prefect's root handler stops Python from printing them."""
    root, ours = logging.getLogger(), logging.getLogger("fairfare")
    handlers, level, printer = root.handlers[:], root.level, logging.StreamHandler()
    if not ours.hasHandlers():
        ours.addHandler(printer)
    try:
        yield
    finally:
        ours.removeHandler(printer)
        root.handlers = handlers
        root.setLevel(level)


def _check_own(policies: Mapping[str, Policy], folder: Path) -> None:
    played = {run.policy for run in open_replay(folder).settings.runs} if is_replay(folder) else set()
    for name, policy in policies.items():
        if not isinstance(policy, Policy):
            raise TypeError(f"The policy {name} must be an instance of a Policy, such as MyPolicy(city).")
        if name in played:
            logger.warning(
                f"{folder} already holds a run of {name}, whose days are kept. "
                "If you have changed the policy since, give it another name."
            )


def _listed(names: str | Sequence[str]) -> list[str]:
    if isinstance(names, str):
        return [names]
    if not all(isinstance(name, str) for name in names):
        raise TypeError('Give names here. A policy of your own goes in own_policies={"mine": policy}.')
    return list(names)
