"""Ways in which simulated riders depart from steady Gaussian-Poisson demand."""

from typing import Any

from pydantic import BaseModel, ConfigDict, Field, SerializerFunctionWrapHandler, model_serializer

from ..errors import InputError

# Setting any of these keys calls for riders who are drawn one by one, each with a trip of their own.
_TRIP_KEYS = (
    "trip_spread",
    "looks",
    "weather_requests",
    "weather_values",
    "surge",
    "history_days",
    "adoption",
)


class Scenario(BaseModel):
    """The keys of `[scenario]`. With the defaults, every day has the same Gaussian-Poisson demand."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    weekend_requests: float = Field(
        default=1.0, ge=0, le=10, description="Factor on Saturday's and Sunday's rates."
    )
    weekend_values: float = Field(default=1.0, gt=0, le=10, description="Factor on their values.")
    weekend_delay: float = Field(
        default=0.0,
        ge=0,
        le=1,
        description="Share of the slots by which their requests come later, wrapping round.",
    )
    shift_day: int | None = Field(
        default=None, ge=1, description="The first day, from 1, of a lasting change."
    )
    shift_values: float = Field(default=1.0, gt=0, le=10, description="Factor on values from that day on.")
    shift_requests: float = Field(default=1.0, ge=0, le=10, description="Factor on rates from that day on.")
    log_normal: bool = Field(default=False, description="Values are log-normal, with the same mean and sd.")
    dispersion: float = Field(
        default=1.0, ge=1, le=100, description="Variance of an arc's requests over their mean."
    )
    trip_spread: float = Field(
        default=0.0,
        ge=0,
        le=1,
        description="The sd of the log of trip lengths within an arc. Fares and values are in proportion.",
    )
    looks: float = Field(
        default=1.0, ge=1, le=10, description="How often a rider looks at the price, on average."
    )
    weather_requests: float = Field(
        default=0.0, ge=0, le=0.5, description="The sd of the log of the weather's factor on rates."
    )
    weather_values: float = Field(
        default=0.0, ge=0, le=0.5, description="The sd of the log of its factor on values."
    )
    surge: float = Field(
        default=0.0, ge=0, le=0.5, description="The sd of the log of its factor on the old tariff's prices."
    )
    history_days: int = Field(
        default=0, ge=0, le=365, description="Days of quotes at the old tariff that come before day 1."
    )
    adoption: float = Field(
        default=1.0,
        gt=0,
        le=1,
        description="The share of the zones that use the plan's prices. The rest keep the old tariff.",
    )

    @property
    def has_trips(self) -> bool:
        """Whether riders must be drawn one by one, each with a trip of their own."""
        return any(getattr(self, key) != Scenario.model_fields[key].default for key in _TRIP_KEYS)

    @model_serializer(mode="wrap")
    def _without_unused_keys(self, serialize: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """Earlier releases had no keys for trips. Their replays keep their files and MLflow parameters."""
        return {
            key: value for key, value in serialize(self).items() if self.has_trips or key not in _TRIP_KEYS
        }


STEADY = Scenario()
SCENARIOS = {
    "steady": STEADY,
    "weekly": Scenario(weekend_requests=0.7, weekend_values=1.15, weekend_delay=0.25),
    "shift": Scenario(shift_day=25, shift_values=0.8),
    "log-normal": Scenario(log_normal=True),
    "over-dispersed": Scenario(dispersion=3.0),
    # Nine trips in ten are from 0.6 to 1.6 times their arc's mean. Half of the surge is matched by higher
    # values, so a naive reading of the history finds half of the true elasticity.
    "awkward": Scenario(
        trip_spread=0.3,
        looks=2.0,
        weather_requests=0.1,
        weather_values=0.05,
        surge=0.1,
        history_days=14,
        adoption=0.5,
    ),
}


def named_scenario(name: str) -> Scenario:
    """Return the built-in scenario of this name, or raise `InputError` if there is none."""
    if name not in SCENARIOS:
        raise InputError(f"There is no scenario named {name!r}; choose one of {', '.join(SCENARIOS)}.")
    return SCENARIOS[name]
