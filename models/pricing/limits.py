"""Which prices may be quoted."""

import logging
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Bools, Floats
from ..city.network import City
from ..errors import InputError

logger = logging.getLogger(__name__)

_ROUNDING = 1e-9  # in steps: 0.3 / 0.05 must count as 6


@dataclass(frozen=True)
class PriceLimits:
    """The prices that may be quoted. Where several floors or caps are set, the tightest holds.

    Attributes:
        floor_base, floor_per_km: The lowest price is the first plus the second for each km.
        cap_base, cap_per_km: The highest price, likewise. If only one is set, the other is 0.
        step: Prices are multiples of this.
        floor_multiple, cap_multiple: The lowest and highest price as multiples of the city's `fare`.
        max_move: The most that a price may differ from the day before's, as a share of that. If the floor,
            cap or step leaves no price within that range, the nearest price that they allow is used.
    """

    floor_base: float = 0.0
    floor_per_km: float = 0.0
    cap_base: float | None = None
    cap_per_km: float | None = None
    step: float | None = None
    floor_multiple: float | None = None
    cap_multiple: float | None = None
    max_move: float | None = None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if value is not None and not 0 <= value < np.inf:
                raise InputError(f"The price limit {name} is {value}; give a number of at least 0.")
        if self.step == 0:
            raise InputError("The price step is 0; give a positive step, or leave it out.")
        if self.max_move is not None and self.max_move > 1:
            raise InputError(
                f"The most that a price may move is {self.max_move:g}; give a share from 0 to 1, such as 0.1 "
                "for 10%."
            )

    def price_range(self, city: City) -> tuple[Floats, Floats]:
        """The lowest and highest price allowed on each arc of the `city`, by all limits together."""
        floor, cap = self._by_distance(city.km)
        if self.floor_multiple is not None or self.cap_multiple is not None:
            if city.fare is None:
                raise InputError(
                    "A price limit is a multiple of today's fares, but the city's demand.csv has no usable "
                    "fare column. Add one, or make the city with fairfare fit."
                )
            floor = np.maximum(floor, (self.floor_multiple or 0.0) * city.fare)
            if self.cap_multiple is not None:
                cap = np.minimum(cap, self.cap_multiple * city.fare)
        low, high = self._on_steps(floor, cap, city.km)
        if self.max_move is None or city.previous_price is None:
            return low, high
        before = np.where(city.previous_price > 0, city.previous_price, np.nan)  # fmin and fmax pass over NaN
        nearest = np.clip(self.nearest_step(before), low, high)
        low = np.fmax(low, self.step_up((1 - self.max_move) * before))
        high = np.fmin(high, self.step_down((1 + self.max_move) * before))
        return np.fmin(low, nearest), np.fmax(high, nearest)

    def moved_too_far(self, before: Floats, price: Floats) -> Bools:
        """Per arc: whether `price` is past `max_move` from `before`. From 0 or NaN, any move is allowed."""
        if self.max_move is None:
            return np.zeros(len(price), dtype=bool)
        return (before > 0) & (np.abs(price - before) > (self.max_move + 1e-7) * before)

    def nearest_allowed(self, price: Floats, city: City) -> Floats:
        """For each arc of the `city`, the allowed price nearest to its `price`."""
        return np.clip(self.nearest_step(price), *self.price_range(city))

    def bounds(self, km: Floats) -> tuple[Floats, Floats]:
        """Like `price_range` for trips of these `km`, without the limits that need a city."""
        return self._on_steps(*self._by_distance(km), km)

    def nearest(self, price: Floats, km: Floats) -> Floats:
        """The price within `bounds(km)` nearest to each `price`."""
        return np.clip(self.nearest_step(price), *self.bounds(km))

    def step_down(self, price: Floats) -> Floats:
        """Each `price` rounded down to a multiple of `step`."""
        if not self.step:
            return price
        return np.round(np.floor(price / self.step + _ROUNDING) * self.step, 9)

    def step_up(self, price: Floats) -> Floats:
        """Each `price` rounded up to a multiple of `step`."""
        return 0.0 - self.step_down(-price)

    def nearest_step(self, price: Floats) -> Floats:
        """Each `price` rounded to the nearest multiple of `step`."""
        return self.step_down(price + self.step / 2) if self.step else price

    def _by_distance(self, km: Floats) -> tuple[Floats, Floats]:
        cap = np.full(km.shape, np.inf)
        if self.cap_base is not None or self.cap_per_km is not None:
            cap = (self.cap_base or 0.0) + (self.cap_per_km or 0.0) * km
        return self.floor_base + self.floor_per_km * km, cap

    def _on_steps(self, floor: Floats, cap: Floats, km: Floats) -> tuple[Floats, Floats]:
        low, high = self.step_up(floor), self.step_down(cap)
        if (low > high).any():
            worst = np.argmax(low - high)
            step = f" in steps of {self.step:g}" if self.step else ""
            raise InputError(
                f"The price limits allow no price for a trip of {km[worst]:g} km: none lies between "
                f"the floor {floor[worst]:g} and the cap {cap[worst]:g}{step}. Widen them."
            )
        return low, high


NO_LIMITS = PriceLimits()


def limited_from(city: City, limits: PriceLimits, previous: Floats | None) -> City:
    """Return the city with the prices from which `max_move` counts.

    Args:
        city: The city. It is returned unchanged if `max_move` is not set.
        limits: The price limits.
        previous: The last prices quoted, shape (arcs,), or None. The city's fares replace missing ones.
    """
    if limits.max_move is None:
        return city
    price = np.full(city.arc_count, np.nan) if previous is None else previous
    if city.fare is not None:
        price = np.where(np.isnan(price), city.fare, price)
    return replace(city, previous_price=price)


def warn_of_forced_moves(city: City, limits: PriceLimits) -> None:
    """Log a warning if the floor, cap or step forces some prices to move by more than `max_move`."""
    if (before := city.previous_price) is not None and (
        forced := limits.moved_too_far(before, limits.nearest_allowed(before, city)).sum()
    ):
        logger.warning(
            f"{forced:,} prices must move by more than {limits.max_move:.1%} to meet the floor, cap or step. "
            "They move no further than that."
        )
