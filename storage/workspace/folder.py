"""Creating and opening a workspace."""

import logging
import re
import shutil
from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

from ...models.city.demand import Demand
from ...models.city.edits import CityChange
from ...models.city.network import City, Prior
from ...models.dispatch.registry import warn_of_ignored_shifts
from ...models.errors import InputError
from ...models.experiment.rollout import rolled_out
from ...models.learning.policies.registry import make_policy
from ...models.names import ROUTES
from ..atomic import new_folder
from ..cities import demand_columns, read_city, read_demand, read_zone_map
from ..tables import write_table
from .documents import digest, load_city_snapshot, save_city_snapshot
from .inbox import file_fingerprint
from .roles import LIVE, WHAT_IF, Role
from .settings import Pay, Settings, flatten, merged, parse_settings, read_settings, write_settings

logger = logging.getLogger(__name__)

SETTINGS = "workspace.toml"
_LARGE_CITY = 500_000  # At this many arcs, a year of plans in CSV takes 30 GB.
_BYTES_PER_ARC = {"csv": 170, "parquet": 17}  # see benchmarks/big_day.py
_PRIOR = "prior.csv"
_CITY_FILE = re.compile(
    r"city\.toml|zones\.geojson|(travel|drivers|demand|zones|members|zone_map)\.(csv|csv\.gz|parquet)",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Home:
    """The top folder of a workspace or a replay. It holds the city, the prior and the servers' data."""

    path: Path

    @property
    def prefect(self) -> Path:
        """The data folder of the local Prefect server."""
        return self.path / ".prefect"

    @property
    def city(self) -> Path:
        """The folder with the city's files."""
        return self.path / "city"

    def read_prior(self, city: City) -> Demand | None:
        """Return the prior demand on the arcs of `city`, or None if there is no prior.

        A prior that was given for an earlier version of the city is mapped onto the new arcs.
        """
        if not (path := self.path / _PRIOR).exists():
            return None
        given_for = load_city_snapshot(kept) if (kept := self._prior_city()).exists() else city
        if network_fingerprint(given_for) == network_fingerprint(city):
            return read_demand(path, city)
        change = CityChange(given_for, city, read_zone_map(self.city, city))
        return change.demand(read_demand(path, given_for))

    def keep_prior_city(self, city: City) -> None:
        """Record that the prior refers to the zones and slots of `city`, unless a city is on record."""
        if (self.path / _PRIOR).exists() and not self._prior_city().exists():
            save_city_snapshot(self._prior_city(), city)

    def _prior_city(self) -> Path:
        return self.path / "store" / "cities" / f"prior-{file_fingerprint(self.path / _PRIOR)}.parquet"

    def write(self, city_folder: Path, city: City, prior: Demand | None) -> None:
        """Copy the city's files from `city_folder`, and write `prior`, if given, on the arcs of `city`."""
        self.city.mkdir()
        for file in city_folder.iterdir():
            if _CITY_FILE.fullmatch(file.name):
                shutil.copyfile(file, self.city / file.name)
        if prior is not None:
            write_table(self.path / _PRIOR, demand_columns(city, prior))


@dataclass(frozen=True)
class Workspace:
    """The folder and the settings with which one policy plans its days.

    Attributes:
        folder: The folder with the inbox, the plans and the store. A replay has one for each policy.
        home: The folder with the city: `folder` itself, or the replay's top folder.
        settings: The contents of `workspace.toml`.
        role: Whether this is a live workspace, a what-if or a part of a replay.
        pay: The scheme by which drivers are paid.
        scenario: In a replay, the settings of the simulated riders.
    """

    folder: Path
    home: Path
    settings: Settings
    role: Role
    pay: Pay = Pay.FAIR
    scenario: Mapping[str, Any] | None = None

    @property
    def inbox(self) -> Path:
        return self.folder / "inbox"

    @property
    def store(self) -> Path:
        return self.folder / "store"

    @property
    def prefect_home(self) -> Path:
        return Home(self.home).prefect

    @property
    def params(self) -> dict[str, str]:
        """The settings that affect a plan, as text under dotted names."""
        params = self.settings.model_dump(include={"policy", "seed", "commission", "prices", "learning"})
        # A change in these parameters starts a new MLflow run. Settings that later releases added are
        # therefore left out while they have their defaults, so that existing runs continue.
        if self.settings.dispatch != ROUTES:
            params["dispatch"] = self.settings.dispatch
        if self.settings.min_pay:
            params |= self.settings.model_dump(include={"min_pay"})
        params["guarantee"] = self.settings.guarantee
        if not self.settings.learning.random_prices:
            del params["learning"]["random_prices"]
        if self.settings.coverage:
            params |= self.settings.model_dump(include={"coverage"})
        params |= self.settings.model_dump(
            include={"rollout", "experiment"}, exclude={"experiment": {"stop_loss", "since"}}
        )
        return flatten({**params, "pay": self.pay, "scenario": self.scenario})

    def rejects_file(self, day: date) -> Path:
        """Return the path of the table that lists the day's rejected rows."""
        return self.folder / "rejects" / f"{day}.csv"

    def read_city(self) -> City:
        """Read the city from its files as they are now."""
        return read_city(Home(self.home).city)


def open_workspace(path: Path | str) -> Workspace:
    """Return the live or what-if workspace in the folder `path`.

    Raises:
        InputError: The folder is not a workspace, or its settings are invalid.
    """
    folder = Path(path).resolve()
    if not (folder / SETTINGS).is_file():
        raise InputError(
            f"{path} is not a workspace: it has no {SETTINGS}. "
            "Check the path, or start one with fairfare init."
        )
    settings = parse_settings(Settings, read_settings(folder / SETTINGS), Path(path) / SETTINGS)
    return Workspace(folder, folder, settings, WHAT_IF if settings.what_if else LIVE)


def create_workspace(
    path: Path | str, city_folder: Path, changes: Mapping[str, Any] | None = None, prior: Path | None = None
) -> Workspace:
    """Create a workspace with a copy of a city, and return it.

    Args:
        path: A folder that is empty or does not exist.
        city_folder: The folder of the city to copy.
        changes: Settings that override the defaults, nested as in `workspace.toml`.
        prior: A demand table to use as the learner's prior.

    Raises:
        InputError: The folder is in use, or the city, the settings or the prior are invalid.
    """
    folder = Path(path).resolve()
    settings = parse_settings(Settings, merged({"name": folder.name}, changes or {}), "The settings")
    city = read_city(city_folder)
    return write_workspace(folder, settings, city_folder, city, read_demand(prior, city) if prior else None)


def write_workspace(
    folder: Path, settings: Settings, city_folder: Path, city: City, prior: Demand | None
) -> Workspace:
    """Check that the settings suit the city, then write a new workspace to `folder` and return it."""
    check_unused(folder)
    warn_of_ignored_shifts(city, settings.dispatch)
    _advise_on_size(city, settings)
    # The next calls raise now for settings that would otherwise fail every daily run.
    settings.prices.price_range(rolled_out(city, settings.rollout, settings.experiment))
    settings.coverage.check(city)
    make_policy(settings.policy, city, limits=settings.prices, prior=prior, settings=settings.learning)
    with new_home(folder) as draft:
        Home(draft).write(city_folder, city, prior)
        Home(draft).keep_prior_city(city)
        (draft / "inbox").mkdir()
        write_settings(draft / SETTINGS, settings)
    return open_workspace(folder)


def _advise_on_size(city: City, settings: Settings) -> None:
    plans = settings.plans
    advice = []
    if plans.tables == "csv":
        advice.append('tables = "parquet", for plans a tenth of the size')
    if plans.keep_days is None:
        advice.append("keep_days = 14, to delete the tables of older plans")
    if advice and city.arc_count >= _LARGE_CITY and not settings.prices.is_surge:  # Surge plans are small.
        logger.warning(
            f"With {city.arc_count:,} arcs, a day's plan takes about "
            f"{city.arc_count * _BYTES_PER_ARC[plans.tables] / 1e6:,.0f} MB. "
            f"Under [plans] in {SETTINGS}, set {', and '.join(advice)}."
        )


def new_home(folder: Path) -> AbstractContextManager[Path]:
    """Return a context manager that yields the directory in which to write the contents of `folder`.

    A new folder is created atomically. An existing one is filled in place, because it may be the current
    directory or a mounted volume.
    """
    return nullcontext(folder) if folder.is_dir() else new_folder(folder)


def check_unused(folder: Path) -> None:
    """Raise `InputError` unless `folder` is an empty folder or does not exist."""
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} already exists and is not an empty folder. Choose another, or remove it.")


def network_fingerprint(city: City) -> str:
    """Return a fingerprint of the zones, arcs and clock, which decide the arc that a response falls on."""
    clock = (city.slots, city.slot_minutes, city.day_start, city.timezone)
    return digest(city.zones, clock, city.origin, city.destination, city.slot)


def city_fingerprint(city: City, *demands: Demand | None) -> str:
    """Return a fingerprint of everything in the city and the demands that could affect a plan."""
    arrays = [array for demand in demands for array in (vars(demand).values() if demand else [None])]
    # Fields added after format 1 are included only when set, so that stored fingerprints stay valid.
    if city.fare is not None:
        arrays.append(city.fare)
    if city.end_slots is not None:
        arrays.append(city.end_slots)
    if city.prior and city.prior.spread != Prior.spread:
        arrays.append(city.prior.spread)
    if city.prior and city.prior.mean_factor != Prior.mean_factor:
        arrays.append(("mean_factor", city.prior.mean_factor))
    return digest(
        network_fingerprint(city), city.duration, city.cost, city.km, city.drivers, city.prior, *arrays
    )
