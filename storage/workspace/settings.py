"""The settings of a workspace, and the TOML files that hold settings."""

from collections.abc import Mapping
from enum import StrEnum
from pathlib import Path
from typing import Any, Literal, Self, TypeVar

import tomli_w
from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator, model_validator

from ...models.city.coverage import Coverage
from ...models.errors import InputError
from ...models.experiment.design import Design
from ...models.experiment.rollout import Rollout
from ...models.learning.settings import LearningSettings
from ...models.names import DEFAULT_POLICY, FIRST_COME, SURGE
from ...models.pay.minimum import NO_MINIMUM, MinimumPay
from ...models.pricing.limits import NO_LIMITS, PriceLimits
from ..atomic import new_file
from ..responses.layout import COLUMNS, REQUIRED, REQUOTE_MINUTES, LogLayout
from ..tables.text import column_key, listed, word_key
from ..toml import read_toml

FORMAT = 3


# Tests of 6% cost about half a percent of revenue. At 4% a day, the usual best price is reached in ten days.
_SURGE_DEFAULTS = {"test_size": 0.06, "ramp": 0.04}

DispatchName = Literal["routes", "first-come"]


class Pay(StrEnum):
    """The schemes by which drivers can be paid."""

    FAIR = "fair"
    OWN_FARES = "own-fares"  # Drivers keep their own fares (P1 in the paper). Replays use it for comparison.


class SettingsTable(BaseModel):
    """The base class of a TOML table of settings. It is immutable, and rejects unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Ingest(SettingsTable):
    """The `[ingest]` table: how response files are read. `LogLayout` describes the last four settings.

    `columns`, `yes` and `no` default to None, which keeps them out of `workspace.toml`. The user can then
    paste in the lines that an error message suggests without creating duplicate keys.
    """

    model_config = ConfigDict(coerce_numbers_to_str=True)  # an app's codes for yes and no may be numbers

    # A file with a larger fraction of invalid rows is refused.
    max_bad_share: float = Field(default=0.05, ge=0, le=1)
    requote_minutes: float = Field(default=REQUOTE_MINUTES, ge=0, le=24 * 60)
    columns: dict[str, str] | None = None
    yes: tuple[str, ...] | None = None
    no: tuple[str, ...] | None = None

    @property
    def layout(self) -> LogLayout:
        return LogLayout(self.columns or {}, self.yes or (), self.no or (), self.requote_minutes)

    @field_validator("columns")
    @classmethod
    def _check_columns(cls, columns: dict[str, str] | None) -> dict[str, str] | None:
        headings = [column_key(heading) for heading in (columns or {}).values() if heading]
        for column, heading in (columns or {}).items():
            if column not in COLUMNS:
                raise ValueError(
                    f'{column} is not one of our columns. Write our name = "your heading", where our name is '
                    f"one of {', '.join(COLUMNS)}"
                )
            if not heading and column in REQUIRED:
                raise ValueError(f"{column} is always needed, so give its heading")
            if heading and headings.count(column_key(heading)) > 1:
                raise ValueError(f"{heading!r} can be the heading of only one column")
        return columns

    @model_validator(mode="after")
    def _check_words(self) -> Self:
        declining = set(map(word_key, self.no or ()))
        if both := [word for word in self.yes or () if word_key(word) in declining]:
            raise InputError(f"ingest.yes and ingest.no both have {listed(both)}. Keep each word in one.")
        return self


class Approval(SettingsTable):
    """The `[approval]` table: a plan is held if it differs from the previous one by more than a fraction."""

    max_price_change: float | None = Field(default=None, ge=0)  # on average over the forecast requests
    max_pay_change: float | None = Field(default=None, ge=0)
    max_revenue_change: float | None = Field(default=None, ge=0)
    hold_absurd_plans: bool = True  # also hold a plan that would lose most riders, or has wild prices


class Plans(SettingsTable):
    """The `[plans]` table: the file format of plans, and how many keep their tables."""

    tables: Literal["csv", "parquet"] = "csv"
    keep_days: int | None = Field(default=None, ge=1)  # By default, no tables are deleted.


class Payroll(SettingsTable):
    """The `[payroll]` table: whether settled days correct the budget, and the fields of `TripOptions`."""

    model_config = ConfigDict(coerce_numbers_to_str=True)  # a column may be given by its position

    correct_budget: bool = True
    columns: dict[str, str] = Field(default_factory=dict)
    day_first: bool | None = None
    records_timezone: str | None = None
    tolerance_minutes: float = Field(default=0.0, ge=0, le=60)


class Schedule(SettingsTable):
    cron: str = "0 5 * * *"  # in the city's time zone
    days_ahead: int = Field(default=0, ge=0, le=7)  # 1 makes an evening run plan tomorrow


class Tracking(SettingsTable):
    experiment: str | None = Field(default=None, min_length=1, max_length=250)  # "fairfare NAME" if left out


class CommonSettings(SettingsTable):
    """What a workspace and a replay have in common."""

    name: str = Field(min_length=1, max_length=200)  # tells cities apart on a shared server
    dispatch: DispatchName = "routes"
    seed: int = Field(default=0, ge=0, lt=2**63)
    commission: float = Field(default=0.0, ge=0, le=1)  # the platform's share of income
    prices: PriceLimits = NO_LIMITS
    min_pay: MinimumPay = NO_MINIMUM
    guarantee: float | None = Field(default=None, ge=0, le=1)  # If set, a ride pays a share of its fare.
    learning: LearningSettings = Field(default_factory=LearningSettings)
    tracking: Tracking = Field(default_factory=Tracking)
    rollout: Rollout | None = None
    experiment: Design | None = None

    @field_validator("experiment", mode="before")
    @classmethod
    def _false_is_none(cls, given: object) -> object:
        """TOML has no null, so a what-if turns the experiment off with `experiment = false`."""
        return None if given is False else given

    @model_validator(mode="before")
    @classmethod
    def _with_surge_defaults(cls, values: Any) -> Any:
        prices = values.get("prices") if isinstance(values, Mapping) else None
        if not isinstance(prices, Mapping) or prices.get("pricing") != SURGE:
            return values
        return merged({"dispatch": FIRST_COME, "prices": _SURGE_DEFAULTS}, values)

    @model_validator(mode="after")
    def _dispatch_suits_pricing(self) -> Self:
        self.prices.dispatch_for(self.dispatch)
        if (self.experiment or self.rollout) and not self.prices.is_surge:
            which = "An experiment" if self.experiment else "A roll-out to some zones or hours"
            raise InputError(
                f"{which} keeps today's fares in places, which needs surge pricing. Add --pricing {SURGE} "
                f'(pricing = "{SURGE}" under [prices]), or remove it.'
            )
        return self


class Settings(CommonSettings):
    """The contents of `workspace.toml`."""

    what_if: bool = False  # set by `backfill --into`
    policy: str = DEFAULT_POLICY
    ingest: Ingest = Field(default_factory=Ingest)
    coverage: Coverage = Field(default_factory=Coverage)
    approval: Approval = Field(default_factory=Approval)
    plans: Plans = Field(default_factory=Plans)
    schedule: Schedule = Field(default_factory=Schedule)
    payroll: Payroll | None = None


TableT = TypeVar("TableT", bound=SettingsTable)


def parse_settings(kind: type[TableT], values: Mapping[str, Any], source: object) -> TableT:
    """Validate settings, and return them as an instance of `kind`.

    Args:
        kind: The settings class.
        values: The settings, nested as in the TOML file.
        source: The file or the phrase with which an error message begins.

    Raises:
        InputError: Some values are invalid. The message lists them.
    """
    try:
        return kind.model_validate(values)
    except InputError as error:
        raise InputError(f"{source}: {error}") from error
    except ValidationError as error:
        faults = "; ".join(_describe(fault) for fault in error.errors())
        raise InputError(f"{source}: {faults}.") from error


def read_settings(path: Path) -> dict[str, Any]:
    """Return the contents of a settings file, unvalidated and without the `format` key.

    Raises:
        InputError: The file cannot be read, or its format number is invalid or newer than this release's.
    """
    values = read_toml(path)
    version = values.pop("format", FORMAT)
    if type(version) is not int or version < 1:
        raise InputError(f"{path}: format is {version!r}; put back the number that it had, such as {FORMAT}.")
    if version > FORMAT:
        raise InputError(
            f"{path} has format {version}, which a newer fairfare wrote; "
            f"this one reads up to format {FORMAT}. Upgrade fairfare."
        )
    return values


def write_settings(path: Path, settings: SettingsTable) -> None:
    """Write the settings to `path`, defaults included, so that a later release cannot change them."""
    values = {"format": FORMAT, **settings.model_dump(exclude_none=True)}
    with new_file(path) as draft:
        draft.write_text(tomli_w.dumps(values), encoding="utf-8")


def merged(values: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return `values` updated with `changes`, recursing into nested tables. A change of None is ignored."""
    result = dict(values)
    for key, change in changes.items():
        if isinstance(change, Mapping) and isinstance(result.get(key), Mapping | None):
            result[key] = merged(result.get(key) or {}, change)
        elif change is not None:
            result[key] = change
    return result


def flatten(values: Mapping[str, Any], prefix: str = "") -> dict[str, str]:
    """Return nested settings as text under dotted names, such as `prices.max_move`. None is left out."""
    flat: dict[str, str] = {}
    for key, value in values.items():
        if isinstance(value, Mapping):
            flat |= flatten(value, f"{prefix}{key}.")
        elif isinstance(value, tuple | list):
            flat[f"{prefix}{key}"] = ", ".join(map(str, value)) or "none"
        elif value is not None:
            flat[f"{prefix}{key}"] = str(value)
    return flat


def differences(stored: SettingsTable, asked: SettingsTable, ignore: set[str]) -> str:
    """Describe how `asked` differs from `stored`, apart from the keys in `ignore`. It may be empty."""
    old, new = (flatten(one.model_dump(exclude=ignore)) for one in (stored, asked))
    return ", ".join(
        f"{key} was {old.get(key, 'unset')} and is now {new.get(key, 'unset')}"
        for key in sorted(old.keys() | new.keys())
        if old.get(key) != new.get(key)
    )


def _describe(fault: Mapping[str, Any]) -> str:
    key = ".".join(map(str, fault["loc"]))
    if fault["type"] in ("extra_forbidden", "unexpected_keyword_argument"):
        return f"{key} is not a setting (correct its spelling or remove it)"
    if fault["type"] == "missing":
        return f"{key} is missing (add it)"
    if fault["type"] == "tuple_type":
        return f"{key} is {fault['input']!r}, but it should be a list in square brackets"
    advice = fault["msg"].removeprefix("Value error, ").replace("Input should", "it should").rstrip(".")
    return f"{key} is {fault['input']!r}, but {advice}" if key else advice
