"""A study's folder: what it is about, the trials that are done, and its tables."""

import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ..models.city.demand import Demand
from ..models.city.network import City
from ..models.dispatch.registry import warn_of_ignored_shifts
from ..models.errors import InputError
from ..models.evaluation.study.design import PARTS, REGULARITY, StudyDesign, Trial
from ..models.evaluation.study.regularity import Regularity
from ..models.evaluation.study.tables import Row
from ..models.evaluation.study.trials import Figures
from ..models.learning.priors import even_prior
from ..models.names import BASELINE_POLICIES, ROUTES
from .atomic import new_file, new_folder
from .cities import read_known_city
from .tables import write_table
from .workspace.documents import Document, load
from .workspace.folder import Home, check_unused, city_fingerprint

FORMAT = 2
MANIFEST = "study.json"


class _Format(Document):
    format: int = FORMAT


class Manifest(_Format):
    key: str  # names the study's runs in MLflow
    city: str
    fingerprint: str  # of the city and its demand
    days: int
    dispatch: str = ROUTES  # format 1 knew no other
    parts: tuple[str, ...] = ()  # all that were ever asked for


class _TrialFile(Document):
    trial: Trial
    figures: Figures


class _RegularityFile(Document):
    checks: dict[str, Regularity]


@dataclass(frozen=True)
class Study:
    """A study's folder. Methods that write expect the caller to hold its lock."""

    folder: Path

    def read_manifest(self) -> Manifest:
        path = self.folder / MANIFEST
        if (found := load(_Format, path).format) > FORMAT:
            raise InputError(f"{path} has format {found}, from a newer fairfare. Upgrade fairfare to use it.")
        return load(Manifest, path)

    def add_parts(self, parts: Sequence[str]) -> None:
        manifest = self.read_manifest()
        manifest.parts = tuple(part for part in PARTS if part in (*manifest.parts, *parts))
        manifest.save(self.folder / MANIFEST)

    def missing(self, design: StudyDesign) -> list[Trial | str]:
        """List the work that is not yet stored: the regularity check first, and then the design's trials."""
        check = [REGULARITY] if REGULARITY in design.parts and not self.read_regularity() else []
        return [*check, *(trial for trial in design.trials() if not self._trial_path(trial).exists())]

    def save_trial(self, trial: Trial, figures: Figures) -> None:
        _TrialFile(trial=trial, figures=figures).save(self._trial_path(trial))

    def read_trials(self) -> dict[Trial, Figures]:
        paths = sorted(self.folder.glob("store/trials/[!.]*.json"))
        return {file.trial: file.figures for file in (load(_TrialFile, path) for path in paths)}

    def save_regularity(self, checks: dict[str, Regularity]) -> None:
        _RegularityFile(checks=checks).save(self.folder / "store" / "regularity.json")

    def read_regularity(self) -> dict[str, Regularity]:
        path = self.folder / "store" / "regularity.json"
        return load(_RegularityFile, path).checks if path.exists() else {}

    def write_rows(self, name: str, rows: Sequence[Row]) -> Path:
        """Write one of the study's tables. None is an empty cell."""
        columns = {key: [float("nan") if row[key] is None else row[key] for row in rows] for key in rows[0]}
        with new_file(path := self.folder / f"{name}.csv") as draft:
            write_table(draft, columns)
        return path

    def _trial_path(self, trial: Trial) -> Path:
        return self.folder / "store" / "trials" / f"{trial.name}.json"


def is_study(folder: Path) -> bool:
    return (folder / MANIFEST).is_file()


def prepare_study(city_folder: Path, out: Path, design: StudyDesign) -> tuple[Study, City, Demand]:
    """Read the city, and create its study in `out` or check that the study there can be continued.

    Returns:
        The study, the city and its true demand.

    Raises:
        InputError: Learners have no prior, or `out` holds a study of another city, length or dispatch.
    """
    city, demand = read_known_city(city_folder)
    warn_of_ignored_shifts(city, design.dispatch)
    if any(trial.policy not in BASELINE_POLICIES for trial in design.trials()):
        if city.prior is None:
            raise InputError(
                f"{city_folder / 'city.toml'} has no [prior] table, from which learning starts. Add one with "
                "base_value, value_per_km and requests_per_day, or leave out table-3 and table-4."
            )
        even_prior(city)

    study, fingerprint = Study(out.resolve()), city_fingerprint(city, demand)
    if not is_study(out):
        check_unused(study.folder)
        name, key = city_folder.resolve().name, uuid.uuid4().hex
        new = Manifest(
            key=key, city=name, fingerprint=fingerprint, days=design.days, dispatch=design.dispatch
        )
        with new_folder(study.folder) as draft:
            Home(draft).write(city_folder, city, None)
            new.save(draft / MANIFEST)
    manifest = study.read_manifest()
    if manifest.fingerprint != fingerprint:
        raise InputError(
            f"{out} holds a study of another city, or {city_folder} has changed since. Choose another --out."
        )
    if manifest.days != design.days:
        raise InputError(
            f"{out} holds a study of {manifest.days} days, not {design.days}. "
            f"Continue it with --days {manifest.days}, or choose another --out."
        )
    if manifest.dispatch != design.dispatch:
        raise InputError(
            f"{out} holds a study of the dispatch {manifest.dispatch}, not {design.dispatch}. "
            f"Continue it with --dispatch {manifest.dispatch}, or choose another --out."
        )
    return study, city, demand
