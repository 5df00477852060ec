"""The least that drivers must be paid, and how it is funded."""

import logging
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..city.network import City
from ..city.size_limits import MAX_MONEY
from ..errors import InputError

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class MinimumPay:
    """Floors on drivers' pay. They hold even if income cannot fund them.

    Attributes:
        base, per_km, per_minute: A ride pays at least the first, plus the others for its length and its
            duration in whole slots.
        net_per_hour: Every driver nets, after costs, at least this for each hour of their shift.
        top_up: Meet the floors by topping up the shifts that fall short of them, which leaves some
            unfairness. By default all pay is raised until it meets them without envy, which costs more.
    """

    base: float = 0.0
    per_km: float = 0.0
    per_minute: float = 0.0
    net_per_hour: float = 0.0
    top_up: bool | None = None  # None keeps it out of files that earlier releases also wrote

    def __post_init__(self) -> None:
        for name, value in self._floors().items():
            if not 0 <= value <= MAX_MONEY:
                raise InputError(
                    f"The minimum pay's {name} is {value}; give a number from 0 to {MAX_MONEY:,.0f}."
                )

    def __bool__(self) -> bool:
        """Whether any floor is set."""
        return any(self._floors().values())

    def _floors(self) -> dict[str, float]:
        return {name: value for name, value in vars(self).items() if name != "top_up"}

    def per_ride(self, city: City) -> Floats:
        """The least pay for a ride on each arc of the `city`."""
        return self.base + self.per_km * city.km + self.per_minute * city.slot_minutes * city.duration

    def per_shift(self, city: City, slots: Ints) -> Floats:
        """The least net for shifts that last these numbers of `slots` in the `city`."""
        return np.multiply(slots, self.net_per_hour * city.slot_minutes / 60)


NO_MINIMUM = MinimumPay()


class Funding(NamedTuple):
    """Where drivers' pay comes from: `cost + budget = (1 - rate) * income + subsidy`."""

    rate: float  # the commission that is taken, as a share of income
    budget: float  # what all drivers net
    subsidy: float


def check_commission(commission: float) -> None:
    """Raise `InputError` unless the commission is a share from 0 to 1."""
    if not 0 <= commission <= 1:
        raise InputError(f"The commission is {commission:g}; give a share from 0 to 1, such as 0.2 for 20%.")


def check_fair(min_pay: MinimumPay, fair: bool, guarantee: float | None = None) -> None:
    """Raise `InputError` if a guarantee is not a share, or drivers on own fares are promised anything."""
    if guarantee is not None and not 0 <= guarantee <= 1:
        raise InputError(f"The guarantee is {guarantee:g}; give a share from 0 to 1, such as 0.8 for 80%.")
    if guarantee is not None and not fair:
        raise InputError("Drivers who keep their own fares cannot be given a guarantee. Leave one out.")
    if min_pay and not fair:
        raise InputError("Drivers who keep their own fares cannot be promised a minimum pay. Leave one out.")


def fund(income: float, cost: float, commission: float, least_net: float = 0.0) -> Funding:
    """Work out how the drivers' pay is funded.

    Drivers net what is left after commission and cost. If that is below `least_net`, the commission is
    lowered. If it is still too little at no commission, a subsidy covers the rest.

    Args:
        income: The day's expected fares.
        cost: The day's cost of driving.
        commission: The share of income that the platform asks for.
        least_net: The least that all drivers together must net.
    """
    check_commission(commission)
    if (budget := (1 - commission) * income - cost) >= least_net:
        return Funding(commission, budget, 0.0)
    spare = income - cost - least_net
    return Funding(max(spare, 0.0) / (income or 1.0), least_net, max(-spare, 0.0))


def warn_of_shortfall(funding: Funding, commission: float) -> None:
    """Log a warning if the minimum pay needs a subsidy, or if less than `commission` can be taken."""
    lowered = f"it is lowered to {funding.rate:.1%}"
    if funding.budget and funding.subsidy:
        waived = ", even with no commission" if commission else ""
        logger.warning(f"Income cannot fund the minimum pay{waived}. The subsidy is {funding.subsidy:,.2f}.")
    elif funding.budget and funding.rate < commission:
        logger.warning(f"A commission of {commission:.1%} would not fund the minimum pay, so {lowered}.")
    elif funding.rate < commission:
        logger.warning(
            f"A commission of {commission:.1%} would not cover the drivers' costs, so {lowered}. "
            "Drivers net nothing."
        )
