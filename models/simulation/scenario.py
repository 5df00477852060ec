"""Ways in which simulated riders depart from steady Gaussian-Poisson demand."""

from pydantic import BaseModel, ConfigDict, Field

from ..errors import InputError


class Scenario(BaseModel):
    """The defaults change nothing."""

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


STEADY = Scenario()
SCENARIOS = {
    "steady": STEADY,
    "weekly": Scenario(weekend_requests=0.7, weekend_values=1.15, weekend_delay=0.25),
    "shift": Scenario(shift_day=25, shift_values=0.8),
    "log-normal": Scenario(log_normal=True),
    "over-dispersed": Scenario(dispersion=3.0),
}


def named_scenario(name: str) -> Scenario:
    if name not in SCENARIOS:
        raise InputError(f"There is no scenario named {name!r}; choose one of {', '.join(SCENARIOS)}.")
    return SCENARIOS[name]
