"""A replay's folder: its settings, its copy of the city, a workspace for each policy, and `days.csv`."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Any

import pyarrow as pa
from pydantic import Field, field_validator

from ..models.city.demand import Demand
from ..models.city.events import Event
from ..models.city.network import City
from ..models.errors import InputError
from ..models.names import ARC, FIRST_COME
from ..models.pay.minimum import check_fair
from ..models.simulation.scenario import Scenario
from .atomic import new_file
from .cities import read_known_city
from .recordings import Recording, load_recording, save_recording
from .tables import write_table
from .workspace.events import EVENTS, Calendar, read_events, write_events
from .workspace.folder import Home, Workspace, check_unused, city_fingerprint, new_home
from .workspace.journal import daily_metrics, read_journal
from .workspace.roles import BACKTEST, REPLAY
from .workspace.settings import (
    CommonSettings,
    DispatchName,
    Pay,
    Settings,
    SettingsTable,
    differences,
    merged,
    parse_settings,
    read_settings,
    write_settings,
)

SETTINGS = "replay.toml"
DAYS = "days.csv"
_TRIPS = "trips.parquet"
_UNAWARE = "unaware"
_SUFFIXES = (f"-{Pay.OWN_FARES}", f"-{FIRST_COME}", f"-{_UNAWARE}")  # of labels
_COLUMNS = (
    "revenue",
    "expected_revenue",
    "oracle_revenue",
    "regret",
    "unfairness",
    "unfairness_own_fares",
    "budget_gap",
    "fixed_price_revenue",
    "requests",
    "rides",
    "revenue_bound",
    "meter_revenue",
)
_RECORDED_COLUMNS = (
    "income",
    "recorded_trips",
    "current_fares_revenue",
    "current_fares_income",
    "current_fares_rides",
    "repositioned_revenue",
    "best_multiple_revenue",
    "budget_gap_low",
    "budget_gap_high",
    "recorded_income",
    "same_fare_revenue",
    "same_fare_rides",
)


class Run(SettingsTable):
    """One policy with one dispatch and one way of paying."""

    policy: str
    pay: Pay = Pay.FAIR
    dispatch: DispatchName | None = None  # if it is not the replay's own
    unaware: bool | None = None  # true if the run is not told of the replay's events

    @field_validator("policy")
    @classmethod
    def _names_a_folder(cls, policy: str) -> str:
        if not re.fullmatch(r"[a-z0-9][a-z0-9_-]{0,59}", policy) or policy.endswith(_SUFFIXES):
            raise ValueError("it should be a short name in lower-case letters, digits, - and _")
        return policy

    @property
    def label(self) -> str:
        pay = None if self.pay is Pay.FAIR else self.pay
        return "-".join(filter(None, [self.policy, self.dispatch, pay, _UNAWARE if self.unaware else None]))


class ReplaySettings(CommonSettings):
    """The contents of `replay.toml`."""

    scenario: Scenario = Field(default_factory=Scenario)
    runs: tuple[Run, ...] = ()


@dataclass(frozen=True)
class StoredReplay:
    """A replay's folder, with the settings that were read from it."""

    folder: Path
    settings: ReplaySettings

    @property
    def workspaces(self) -> dict[str, Workspace]:
        """Each run's workspace, by the label that `days.csv` gives it."""
        common = {name: getattr(self.settings, name) for name in CommonSettings.model_fields}
        return {
            run.label: Workspace(
                self.folder / "policies" / run.label,
                self.folder,
                Settings.model_validate(
                    common | {"policy": run.policy, "dispatch": run.dispatch or self.settings.dispatch}
                ),
                BACKTEST if self.is_recorded else REPLAY,
                run.pay,
                self.settings.scenario.model_dump(),
            )
            for run in self.settings.runs
        }

    @property
    def is_recorded(self) -> bool:
        """Whether it plays recorded days, and not simulated ones."""
        return (self.folder / _TRIPS).is_file()

    def read_recording(self) -> Recording:
        return load_recording(self.folder / _TRIPS)

    def read_events(self, city: City) -> Calendar:
        """The events that the replay was given, if any."""
        path = self.folder / EVENTS
        return read_events(path, Home(self.folder).city, city) if path.is_file() else Calendar()

    def read_inputs(self) -> tuple[City, Demand, Demand | None]:
        """The city, its true demand, and the prior if one was given."""
        city, truth = read_known_city(Home(self.folder).city)
        return city, truth, Home(self.folder).read_prior(city)


def is_replay(folder: Path) -> bool:
    return (folder / SETTINGS).is_file()


def open_replay(path: Path | str) -> StoredReplay:
    """Read the replay in this folder, or raise `InputError` if the folder holds none."""
    folder = Path(path).resolve()
    if not is_replay(folder):
        raise InputError(f"{path} is not a replay: it has no {SETTINGS}. Check the path.")
    return StoredReplay(
        folder, parse_settings(ReplaySettings, read_settings(folder / SETTINGS), Path(path) / SETTINGS)
    )


def replay_settings(folder: Path, name: str, changes: Mapping[str, Any]) -> ReplaySettings:
    """Return the validated settings for a replay in this folder, from a default `name` and the `changes`.

    Raises:
        InputError: A setting is invalid, or the folder holds something other than a replay with these
            settings.
    """
    asked = parse_settings(ReplaySettings, merged({"name": name}, changes), "The replay's settings")
    if asked.prices.pricing == ARC:  # Naming the default does not make it another replay.
        asked = asked.model_copy(update={"prices": replace(asked.prices, pricing=None)})
    check_fair(asked.min_pay, all(run.pay is Pay.FAIR for run in asked.runs), asked.guarantee)
    if not is_replay(folder):
        check_unused(folder)
    elif changed := differences(open_replay(folder).settings, asked, {"name", "runs", "dispatch"}):
        raise InputError(
            f"{folder} holds another replay: {changed}. "
            "Give the same settings to resume it, or another --out."
        )
    return asked


def start_replay(
    folder: Path,
    settings: ReplaySettings,
    city_folder: Path,
    city: City,
    truth: Demand,
    prior: Demand | None,
    recording: Recording | None = None,
    events: Collection[Event] = (),
) -> StoredReplay:
    """Create the replay's folder, or check that the one there has the same city, trips and events."""
    if not is_replay(folder):
        try:
            with new_home(folder) as draft:
                Home(draft).write(city_folder, city, prior)
                if recording:
                    save_recording(draft / _TRIPS, recording)
                if events:
                    write_events(draft / EVENTS, events)
                write_settings(draft / SETTINGS, settings)
            return open_replay(folder)
        except OSError:
            if not is_replay(folder):  # else the same command, started twice, got there first
                raise
    replay = open_replay(folder)
    if city_fingerprint(*replay.read_inputs()) != city_fingerprint(city, truth, prior):
        raise InputError(f"{folder} holds a replay of another city or prior. Choose another --out.")
    if set(events) != set(replay.read_events(city).rows):
        raise InputError(f"{folder} holds a replay with other events. Choose another --out.")
    if recording:
        stored = replay.read_recording() if replay.is_recorded else None
        if not stored or not stored.agrees_with(recording):
            raise InputError(f"{folder} holds a replay of other days or trips. Choose another --out.")
        if len(recording.trips) > len(stored.trips):
            save_recording(folder / _TRIPS, recording)
    return replay


def add_runs(folder: Path, runs: Sequence[Run]) -> StoredReplay:
    """Record the runs that the replay lacks. The caller holds its lock."""
    settings = open_replay(folder).settings
    settings = settings.model_copy(update={"runs": tuple(dict.fromkeys([*settings.runs, *runs]))})
    write_settings(folder / SETTINGS, settings)
    return StoredReplay(folder.resolve(), settings)


def scored_days(replay: StoredReplay) -> dict[str, list[dict[str, float]]]:
    """Each run's metrics for the days that riders have answered, in order."""
    return {label: list(_scored(workspace).values()) for label, workspace in replay.workspaces.items()}


def _scored(workspace: Workspace) -> dict[date, dict[str, float]]:
    days = daily_metrics(read_journal(workspace))
    return {day: metrics for day, metrics in days.items() if "revenue" in metrics}


def write_days(replay: StoredReplay) -> None:
    """Write `days.csv`, with a row for each run and answered day."""
    rows = [
        {"policy": label, "day": number, "date": str(day), **metrics}
        for label, workspace in replay.workspaces.items()
        for number, (day, metrics) in enumerate(_scored(workspace).items(), start=1)
    ]
    columns = [("policy", pa.string()), ("day", pa.int64()), *((name, pa.float64()) for name in _COLUMNS)]
    if replay.is_recorded:
        columns.insert(2, ("date", pa.string()))
        columns += [(name, pa.float64()) for name in _RECORDED_COLUMNS]
    elif replay.settings.prices.is_surge:
        columns.append(("best_multiple_revenue", pa.float64()))
    if replay.settings.prices.is_surge:
        columns.append(("best_multiple", pa.float64()))
    if replay.settings.min_pay:
        columns += [("subsidy", pa.float64()), ("commission_rate", pa.float64())]
    schema = pa.schema(columns)
    with new_file(replay.folder / DAYS) as draft:
        write_table(draft, pa.Table.from_pylist(rows, schema))
