"""Which prices may be quoted."""

from dataclasses import dataclass

import numpy as np

from .arrays import Floats
from .errors import InputError

_ROUNDING = 1e-9  # in steps: 0.3 / 0.05 must count as 6


@dataclass(frozen=True)
class PriceLimits:
    """A floor and a cap, each a base plus a rate per km, and a step that prices are multiples of."""

    floor_base: float = 0.0
    floor_per_km: float = 0.0
    cap_base: float | None = None
    cap_per_km: float | None = None
    step: float | None = None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if value is not None and not 0 <= value < np.inf:
                raise InputError(f"The price limit {name} is {value}; give a number of at least 0.")
        if self.step == 0:
            raise InputError("The price step is 0; give a positive step, or leave it out.")

    def bounds(self, km: Floats) -> tuple[Floats, Floats]:
        """The lowest and highest price allowed for trips of these lengths."""
        floor = self.floor_base + self.floor_per_km * km
        cap = np.full(km.shape, np.inf)
        if self.cap_base is not None or self.cap_per_km is not None:
            cap = (self.cap_base or 0.0) + (self.cap_per_km or 0.0) * km
        low, high = self.step_up(floor), self.step_down(cap)
        if (low > high).any():
            worst = np.argmax(low - high)
            step = f" in steps of {self.step:g}" if self.step else ""
            raise InputError(
                f"The price limits allow no price for a trip of {km[worst]:g} km: none lies between "
                f"the floor {floor[worst]:g} and the cap {cap[worst]:g}{step}. Widen them."
            )
        return low, high

    def nearest(self, price: Floats, km: Floats) -> Floats:
        """The allowed price nearest to each given one."""
        if self.step:
            price = self.step_down(price + self.step / 2)
        return np.clip(price, *self.bounds(km))

    def step_down(self, price: Floats) -> Floats:
        if not self.step:
            return price
        return np.round(np.floor(price / self.step + _ROUNDING) * self.step, 9)

    def step_up(self, price: Floats) -> Floats:
        return 0.0 - self.step_down(-price)


NO_LIMITS = PriceLimits()
