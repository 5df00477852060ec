"""A replay's own steps: checking its arguments, building its jobs, and delivering the riders' responses."""

import logging
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Any

from ..models.arrays import Floats
from ..models.city.events import Event
from ..models.dispatch.registry import planner_named, warn_of_ignored_shifts
from ..models.errors import InputError
from ..models.evaluation.comparison import Comparison
from ..models.experiment.rollout import rolled_out
from ..models.learning.policies.base import Policy
from ..models.names import BASELINE_POLICIES, DEFAULT_POLICY, FIRST_COME, POLICIES, ROUTES, SURGE
from ..models.simulation.riders import Simulator
from ..models.simulation.trips import TripSimulator
from ..storage.atomic import new_file
from ..storage.cities import read_demand, read_known_city
from ..storage.quote_logs import write_quote_log
from ..storage.recordings import Recording, TripFiles, read_recording
from ..storage.replays import Run, is_replay, open_replay, replay_settings, start_replay
from ..storage.responses import write_responses
from ..storage.workspace.events import EVENTS, Calendar, read_events, write_events
from ..storage.workspace.folder import Workspace, city_fingerprint, network_fingerprint
from ..storage.workspace.journal import read_journal, read_record
from ..storage.workspace.ledger import read_ledger
from ..storage.workspace.offers import load_offer, offer_path
from ..storage.workspace.published import recover
from ..storage.workspace.settings import Pay
from .job import Job
from .learner import Learner

logger = logging.getLogger(__name__)

MAX_DAYS = 3650  # Ten years. A larger number is probably a typing error.
_SIMULATED_DAYS = 50  # as in the paper's experiments

_own: ContextVar[Mapping[str, Policy] | None] = ContextVar("own policies", default=None)


@contextmanager
def using_policies(policies: Mapping[str, Policy]) -> Iterator[None]:
    """Let replays in this block use these policies by name. A flow's parameters cannot hold them."""
    if taken := [name for name in policies if name in POLICIES]:
        raise InputError(f"{taken[0]} is a built-in policy. Give yours another name.")
    token = _own.set(policies)
    try:
        yield
    finally:
        _own.reset(token)


@dataclass(frozen=True)
class ReplaySetup:
    """A replay that has been checked and is ready to run.

    Attributes:
        folder: The replay's folder.
        runs: The runs that were asked for.
        policies: The policy for each pair of a name and a kind of dispatch.
        comparison: The riders and baselines that all runs share.
        inputs: The fingerprint of the city, its demand and the prior.
        days: The dates to play.
        kept_days: The dates whose plans are written out in full.
        events: The events of which the runs that learn are told, unless they are `unaware`.
    """

    folder: Path
    runs: Sequence[Run]
    policies: Mapping[tuple[str, str], Policy]
    comparison: Comparison
    inputs: str
    days: Sequence[date]
    kept_days: set[date]
    events: Sequence[Event] = ()

    def job(self, workspace: Workspace, unaware: bool = False) -> Job:
        """Open the job of one run's workspace. The caller holds the replay's lock."""
        recover(workspace)
        settings = workspace.settings
        # A baseline plans for each day's true demand, which the events would scale a second time.
        if self.events and not unaware and settings.policy not in BASELINE_POLICIES:
            with new_file(workspace.folder / EVENTS) as draft:
                write_events(draft, self.events)
        learner = Learner(workspace, self.policies[settings.policy, settings.dispatch], self.inputs)
        baselines = self.comparison.baselines(settings.dispatch)
        return Job(workspace, self.comparison.city, learner, baselines, self.kept_days)


def prepare_replay(
    city: str,
    out: str,
    days: int | None = None,
    policies: Sequence[str] | None = None,
    pay: Sequence[str] | None = None,
    settings: Mapping[str, Any] | None = None,
    keep_days: Sequence[int] | None = None,
    prior: str | None = None,
    dispatch: Sequence[str] | None = None,
    trips: TripFiles | None = None,
    events: str | None = None,
) -> ReplaySetup:
    """Check all the arguments, and only then create the replay's folder. No server is needed.

    Args:
        city: The folder of a city with a `demand.csv`.
        out: The replay's folder. An existing replay is resumed.
        days: The number of days to play. The default is 50, or all the recorded days.
        policies, pay, dispatch: Names. There is one run for each combination of the three.
        settings: Keys of `replay.toml`.
        keep_days: The days, counted from 1, whose plans are kept in addition to the last day's.
        prior: A file like `demand.csv`, from which learning starts.
        trips: Recorded trips to play. The folder keeps them, so they are not needed to resume.
        events: A file like `events.csv`, which the folder keeps too. Each run that learns is then played
            twice, and is told of the events in only one.

    Raises:
        InputError: An argument is invalid, or disagrees with the replay that is already in `out`.
    """
    folder, names = Path(out).resolve(), list(dict.fromkeys(policies or [DEFAULT_POLICY]))
    implied = FIRST_COME if asks_for_surge(settings or {}) else ROUTES
    kinds = list(dict.fromkeys(dispatch or [(settings or {}).get("dispatch") or implied]))
    default = _default_dispatch(folder, kinds)
    has_events = bool(events) or (folder / EVENTS).is_file()
    runs = [
        {"policy": name, "pay": way, "dispatch": None if kind == default else kind, "unaware": unaware}
        for kind in kinds
        for name in names
        for way in dict.fromkeys(pay or [Pay.FAIR])
        for unaware in ([None, True] if has_events and name not in BASELINE_POLICIES else [None])
    ]
    asked = replay_settings(
        folder, _name(Path(city).resolve()), {**(settings or {}), "dispatch": default, "runs": runs}
    )
    network, truth = read_known_city(Path(city))
    for kind in kinds:
        warn_of_ignored_shifts(network, asked.prices.dispatch_for(kind))
    first_guess = read_demand(Path(prior), network) if prior else None
    if asked.rollout is not None and asked.rollout.shadow:
        raise InputError(
            "A replay's riders answer its plans, so it has no shadow mode. Remove rollout.shadow."
        )
    priced = rolled_out(network, asked.rollout, asked.experiment)  # The baselines share the roll-out.
    asked.prices.price_range(priced)
    recording = earlier = open_replay(folder).read_recording() if _is_recorded(folder) else None
    if trips:
        recording = read_recording(trips, network, truth, Path(prior) if prior else None)
    if recording and earlier and earlier.fares is None:
        recording = _as_first_recorded(out, earlier, recording)
    days = count_days(days, recording, keep_days or [])
    recorded, fares = (recording.trips, recording.fares) if recording else (None, None)
    calendar = open_replay(folder).read_events(network) if is_replay(folder) else Calendar()
    if events:
        calendar = read_events(Path(events), Path(city), network)
    by_day = {day: calendar.on(day) for event in calendar.rows for day in calendar.days_of(event)}
    comparison = Comparison(
        priced,
        truth,
        asked.seed,
        asked.prices,
        asked.scenario,
        recorded,
        first_guess,
        asked.learning,
        fares,
        by_day,
    )
    riders = comparison.baselines(kinds[0]).simulator
    made = {(name, kind): _policy(name, kind, comparison) for name in names for kind in kinds}
    dates, known = [riders.date_of(number) for number in range(1, days + 1)], list(calendar.rows)
    if events and by_day.keys().isdisjoint(dates):
        raise InputError(
            f"No event in {calendar.source} falls in the hours that are played, on the days from {dates[0]} "
            f"to {dates[-1]}. Change its dates or times, or leave it out."
        )

    stored = start_replay(folder, asked, Path(city), network, truth, first_guess, recording, known).workspaces
    for run in asked.runs:
        if run.label in stored and (done := len(read_journal(stored[run.label]))) > days:
            raise InputError(
                f"{out} already holds {done} days of {run.label}. "
                "Ask for at least as many, or choose another --out."
            )
    kept = {dates[number - 1] for number in (days, *(keep_days or []))}
    inputs = city_fingerprint(network, truth, first_guess)
    return ReplaySetup(folder, asked.runs, made, comparison, inputs, dates, kept, known)


def asks_for_surge(settings: Mapping[str, Any]) -> bool:
    """Return whether these keys of `replay.toml`, which need not be valid, choose surge pricing."""
    prices = settings.get("prices")
    return isinstance(prices, Mapping) and prices.get("pricing") == SURGE


def _as_first_recorded(out: object, earlier: Recording, read: Recording) -> Recording:
    """Return the days with which to resume an earlier release's replay, so that all of them are comparable.

    That release kept no fares, and read some statuses and rounded times differently. The same files may
    therefore give other trips now.
    """
    logger.warning(
        f"An earlier release began {out} and gave every trip its arc's mean fare, which flatters flat "
        "prices. It goes on that way. To play each trip at its own fare, choose another --out."
    )
    if read.trips.keys() == earlier.trips.keys() and not earlier.agrees_with(read):
        logger.warning(
            f"The records now give other trips than {out} has stored for the same days. It goes on with the "
            "stored ones. To play the records as they are read now, choose another --out."
        )
        return earlier
    return replace(read, fares=None)


def _is_recorded(folder: Path) -> bool:
    return is_replay(folder) and open_replay(folder).is_recorded


def _default_dispatch(folder: Path, kinds: Sequence[str]) -> str:
    """Return the replay's default kind of dispatch, which run labels omit. It is fixed when the replay
    starts.
    """
    for kind in kinds:
        planner_named(str(kind))
    if is_replay(folder):
        return open_replay(folder).settings.dispatch
    return ROUTES if ROUTES in kinds else kinds[0]


def _name(city: Path) -> str:
    """Name the replay after its city. A folder called `city` is a copy, so its parent's name is used."""
    return f"{(city.parent if city.name == 'city' else city).name} replay".strip()[-200:]


def count_days(days: int | None, recording: Recording | None, keep_days: Sequence[int] = ()) -> int:
    """Return the number of days to play, after checking it and `keep_days` against the allowed range."""
    if days is None:
        days = len(recording.trips) if recording else _SIMULATED_DAYS
    elif recording and days > len(recording.trips):
        logger.warning(f"{days:,} days were asked for, but the records hold only {len(recording.trips):,}.")
        days = len(recording.trips)
    if not 1 <= days <= MAX_DAYS:
        raise InputError(f"A replay of {days} days was asked for; give a number from 1 to {MAX_DAYS:,}.")
    for number in keep_days:
        if not 1 <= number <= days:
            raise InputError(f"Day {number} cannot be kept; give a number from 1 to {days}.")
    return days


def _policy(name: str, kind: str, comparison: Comparison) -> Policy:
    if not (own := (_own.get() or {}).get(name)):
        return comparison.policy(name, kind)
    if network_fingerprint(own.city) != network_fingerprint(comparison.city):
        raise InputError(f"The policy {name} was built for another city. Build it on the one replayed.")
    return own


def answer(job: Job, simulator: Simulator, day: date) -> None:
    """Leave the day's responses in the inbox, for the next day's ingest."""
    record = read_record(job.workspace, day)
    if record and day not in read_ledger(job.workspace).days:
        _leave_in_inbox(job, simulator, day, load_offer(job.workspace, record.offer, job.city).price)


def supply_history(job: Job, simulator: Simulator) -> None:
    """Leave the quotes of the days before day 1 in the inbox, unless they have been taken in."""
    known = read_ledger(job.workspace).days
    for day in simulator.earlier_days:
        if day not in known:
            _leave_in_inbox(job, simulator, day, None)


def _leave_in_inbox(job: Job, simulator: Simulator, day: date, price: Floats | None) -> None:
    """Write a day's responses to the plan's `price`, which is None on the days before day 1."""
    with new_file(job.workspace.inbox / f"{day}.parquet") as draft:
        if isinstance(simulator, TripSimulator):
            write_quote_log(draft, job.city, day, simulator.quote_log(day, price))
        else:
            assert price is not None
            write_responses(draft, job.city, simulator.responses(day, price))


def tidy(job: Job) -> None:
    """Keep a replay small by deleting the files that only a corrected day would need."""
    workspace = job.workspace
    for day in read_ledger(job.workspace).days:
        (workspace.inbox / f"{day}.parquet").unlink(missing_ok=True)
    shutil.rmtree(workspace.store / "received", ignore_errors=True)
    if job.settings.prices.max_move is not None:
        return  # any day may be planned again, to keep it, and needs the prices of the day before
    journal = read_journal(workspace).values()
    for offer in {one.offer for one in journal} - {one.offer for one in journal if not one.scored}:
        offer_path(workspace, offer).unlink(missing_ok=True)
