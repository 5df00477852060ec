"""What an operator may choose about learning."""

from datetime import date
from enum import IntEnum
from typing import Literal, Self, get_args

from pydantic import BaseModel, ConfigDict, Field, model_validator

DayName = Literal["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]


class DayType(IntEnum):
    """The types of day whose demand may differ. The values index arrays."""

    WEEKDAY = 0
    WEEKEND = 1
    HOLIDAY = 2


class LearningSettings(BaseModel):
    """Settings of `pooled` and of `explore-exploit`. The other policies have none."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    day_types: bool = Field(default=True, description="pooled: let weekdays, weekends and holidays differ.")
    weekend: tuple[DayName, ...] = Field(
        default=("saturday", "sunday"), description="pooled: the weekend's days."
    )
    holidays: tuple[date, ...] = Field(default=(), description="pooled: the dates that are holidays.")
    half_life_days: float = Field(
        default=14.0,
        ge=1,
        description="pooled: a response this many days old counts half; inf never forgets.",
    )
    exploration: float = Field(
        default=0.1,
        ge=0,
        le=1,
        description="pooled: the daily draw's spread over the posterior's; the first days take more.",
    )
    random_prices: tuple[tuple[date, date], ...] = Field(
        default=(),
        description="pooled: the first and last day of each period whose prices were set at random.",
    )
    explore_days: int = Field(
        default=19, ge=1, description="explore-exploit: observed days of random prices."
    )
    explore_low: float = Field(
        default=0.5,
        ge=0,
        le=100,
        description="explore-exploit: the lowest random price, over the prior mean value.",
    )
    explore_high: float = Field(
        default=1.5,
        gt=0,
        le=100,
        description="explore-exploit: the highest random price, over the prior mean value.",
    )

    @model_validator(mode="after")
    def _range_is_ordered(self) -> Self:
        if self.explore_low > self.explore_high:
            raise ValueError("explore_low is above explore_high; swap them")
        if any(first > last for first, last in self.random_prices):
            raise ValueError("a period in random_prices ends before it begins; swap its dates")
        return self

    def had_random_prices(self, day: date) -> bool:
        """Return whether `day` lies in one of the periods in `random_prices`."""
        return any(first <= day <= last for first, last in self.random_prices)

    def weight_after(self, days: int) -> float:
        """Return the share of its weight that recent evidence keeps after this many days. It is never 0."""
        return float(max(0.5 ** (days / self.half_life_days), 1e-3))

    def day_type(self, day: date) -> DayType:
        """Return the type of `day`. Every day is a weekday if `day_types` is off."""
        if self.day_types and day in self.holidays:
            return DayType.HOLIDAY
        if self.day_types and get_args(DayName)[day.weekday()] in self.weekend:
            return DayType.WEEKEND
        return DayType.WEEKDAY


DEFAULT_SETTINGS = LearningSettings()
