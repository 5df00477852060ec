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
from ...models.learning.policies.registry import make_policy
from ...models.names import ROUTES
from ..atomic import new_folder
from ..cities import demand_columns, read_city, read_demand, read_zone_map
from ..tables import write_table
from .documents import digest, load_city_snapshot, save_city_snapshot
from .inbox import content_of
from .roles import LIVE, WHAT_IF, Role
from .settings import Pay, Settings, flatten, merged, parse_settings, read_settings, write_settings

logger = logging.getLogger(__name__)

SETTINGS = "workspace.toml"
_LARGE_CITY = 500_000  # arcs: a year of CSV plans then takes 30 GB
_BYTES_PER_ARC = {"csv": 170, "parquet": 17}  # see benchmarks/big_day.py
_PRIOR = "prior.csv"
_CITY_FILE = re.compile(
    r"city\.toml|(travel|drivers|demand|zones|members|zone_map)\.(csv|csv\.gz|parquet)", re.IGNORECASE
)


@dataclass(frozen=True)
class Home:
    """The folder of a workspace or a replay: it holds the city, the prior and the servers' stores."""

    path: Path

    @property
    def prefect(self) -> Path:
        return self.path / ".prefect"

    @property
    def city(self) -> Path:
        return self.path / "city"

    def read_prior(self, city: City) -> Demand | None:
        """The prior on this city's arcs, though it may have been given for an earlier one."""
        if not (path := self.path / _PRIOR).exists():
            return None
        given_for = load_city_snapshot(kept) if (kept := self._prior_city()).exists() else city
        if network_fingerprint(given_for) == network_fingerprint(city):
            return read_demand(path, city)
        return CityChange(given_for, city, read_zone_map(self.city, city)).demand(
            read_demand(path, given_for)
        )

    def keep_prior_city(self, city: City) -> None:
        """Note that the prior's zones and slots are this city's, unless they are known to be another's."""
        if (self.path / _PRIOR).exists() and not self._prior_city().exists():
            save_city_snapshot(self._prior_city(), city)

    def _prior_city(self) -> Path:
        return self.path / "store" / "cities" / f"prior-{content_of(self.path / _PRIOR)}.parquet"

    def write(self, city_folder: Path, city: City, prior: Demand | None) -> None:
        self.city.mkdir()
        for file in city_folder.iterdir():
            if _CITY_FILE.fullmatch(file.name):
                shutil.copyfile(file, self.city / file.name)
        if prior is not None:
            write_table(self.path / _PRIOR, demand_columns(city, prior))


@dataclass(frozen=True)
class Workspace:
    """Where one policy's days are kept. In a replay, each policy has one inside the replay's folder."""

    folder: Path
    home: Path  # the folder itself, or the replay's
    settings: Settings
    role: Role
    pay: Pay = Pay.FAIR
    scenario: Mapping[str, Any] | None = None  # of a replay's riders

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
        """The settings that shape a plan."""
        shaping = self.settings.model_dump(include={"policy", "seed", "commission", "prices", "learning"})
        if self.settings.dispatch != ROUTES:  # unnamed, so that the MLflow runs of format 1 go on
            shaping["dispatch"] = self.settings.dispatch
        if self.settings.min_pay:  # likewise
            shaping |= self.settings.model_dump(include={"min_pay"})
        if not self.settings.learning.random_prices:  # likewise
            del shaping["learning"]["random_prices"]
        if self.settings.coverage:  # likewise
            shaping |= self.settings.model_dump(include={"coverage"})
        return flatten({**shaping, "pay": self.pay, "scenario": self.scenario})

    def rejects_file(self, day: date) -> Path:
        return self.folder / "rejects" / f"{day}.csv"

    def read_city(self) -> City:
        return read_city(Home(self.home).city)


def open_workspace(path: Path | str) -> Workspace:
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
    """A new workspace with a copy of the city, and with the default settings but for the changes."""
    folder = Path(path).resolve()
    settings = parse_settings(Settings, merged({"name": folder.name}, changes or {}), "The settings")
    city = read_city(city_folder)
    return write_workspace(folder, settings, city_folder, city, read_demand(prior, city) if prior else None)


def write_workspace(
    folder: Path, settings: Settings, city_folder: Path, city: City, prior: Demand | None
) -> Workspace:
    check_unused(folder)
    warn_of_ignored_shifts(city, settings.dispatch)
    _advise_on_size(city, settings)
    settings.prices.price_range(city)  # what would fail every morning fails now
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
    if advice and city.arc_count >= _LARGE_CITY:
        logger.warning(
            f"With {city.arc_count:,} arcs, a day's plan takes about "
            f"{city.arc_count * _BYTES_PER_ARC[plans.tables] / 1e6:,.0f} MB. "
            f"Under [plans] in {SETTINGS}, set {', and '.join(advice)}."
        )


def new_home(folder: Path) -> AbstractContextManager[Path]:
    """An empty folder is filled where it stands, since it may be the current one or a mounted volume."""
    return nullcontext(folder) if folder.is_dir() else new_folder(folder)


def check_unused(folder: Path) -> None:
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} already exists and is not an empty folder. Choose another, or remove it.")


def network_fingerprint(city: City) -> str:
    """Changes whenever a response could fall on another arc."""
    clock = (city.slots, city.slot_minutes, city.day_start, city.timezone)
    return digest(city.zones, clock, city.origin, city.destination, city.slot)


def city_fingerprint(city: City, *demands: Demand | None) -> str:
    """Changes with anything in the city, or in the demands, that could change a plan."""
    arrays = [array for demand in demands for array in (vars(demand).values() if demand else [None])]
    # What format 1 lacks counts only where it is set, so that stored fingerprints hold.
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
