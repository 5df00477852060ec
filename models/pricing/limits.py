"""Which prices may be quoted."""

import logging
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Bools, Floats, sums
from ..city.network import City
from ..city.size_limits import MAX_MONEY
from ..errors import InputError
from ..names import FIRST_COME, PRICINGS, ROUTES, SURGE

logger = logging.getLogger(__name__)

_ROUNDING = 1e-9  # in steps: 0.3 / 0.05 must count as 6
_MULTIPLE_STEP = 0.001  # Without a step, multiples have three decimals, which loses next to nothing.
_END_OF_RAMP = 20.0  # A ramp that has reached this factor no longer limits anything.
_MAX_MULTIPLE_STEP = 0.5  # A larger step is likelier an amount of money, left over from arc pricing.
_MAX_TEST_SIZE = 0.5  # A larger test is likelier a percentage given as a share.


@dataclass(frozen=True)
class PriceLimits:
    """The prices that may be quoted. Where several floors or caps are set, the tightest holds.

    Attributes:
        floor_base, floor_per_km: The lowest price is the first plus the second for each km.
        cap_base, cap_per_km: The highest price, likewise. If only one is set, the other is 0.
        step: Prices are multiples of this. They are at least one step, unless the cap is 0.
        floor_multiple, cap_multiple: The lowest and highest price as multiples of the city's `fare`.
        max_move: The most that a price may differ from the day before's, as a share of that. If the floor,
            cap or step leaves no price within that range, the nearest price that they allow is used.
        pricing: "arc" (the default) gives each arc one price. "surge" gives each zone and slot a multiple of
            every trip's own fare. `step` and `max_move` then apply to the multiple, and a floor or cap in
            money to the mean fare of every arc that leaves the zone. The last three attributes need "surge".
        max_mean_multiple: The highest mean multiple, weighted by what riders pay at today's fares.
        test_size: Each multiple is raised or lowered by this share, at random, as a price test.
        ramp: On a workspace's or replay's nth day, multiples stay within a factor (1 + ramp)^n of today's
            fares.
    """

    floor_base: float = 0.0
    floor_per_km: float = 0.0
    cap_base: float | None = None
    cap_per_km: float | None = None
    step: float | None = None
    floor_multiple: float | None = None
    cap_multiple: float | None = None
    max_move: float | None = None
    pricing: str | None = None
    max_mean_multiple: float | None = None
    test_size: float | None = None
    ramp: float | None = None

    def __post_init__(self) -> None:
        if self.pricing not in (None, *PRICINGS):
            raise InputError(f"There is no pricing named {self.pricing!r}; choose {' or '.join(PRICINGS)}.")
        # A workspace that goes back to "arc" still holds the other two, which `init` wrote out.
        for name in ("max_mean_multiple",) if self.pricing else ("max_mean_multiple", "test_size", "ramp"):
            if getattr(self, name) and not self.is_surge:
                raise InputError(
                    f"The price limit {name} applies to multiples of the fare. "
                    f"Add --pricing {SURGE}, or remove it."
                )
        if (
            self.is_surge
            and self.step
            and (self.step > _MAX_MULTIPLE_STEP or abs(1 / self.step - round(1 / self.step)) > 1e-6)
        ):
            raise InputError(
                f"The price step is {self.step:g}, and under surge pricing it applies to the multiple. "
                "Give a step that divides 1 into several parts, such as 0.05 or 0.1, or leave it out."
            )
        if self.is_surge and self.step and self.max_move and self.step > self.max_move:
            raise InputError(
                f"A multiple in steps of {self.step:g} could never leave 1, since it may move by only "
                f"{self.max_move:.1%} a day. Give a smaller step or a larger move."
            )
        if (self.test_size or 0) > _MAX_TEST_SIZE:
            raise InputError(
                f"The test size is {self.test_size:g}; give a share up to {_MAX_TEST_SIZE}, such as 0.06."
            )
        if self.max_mean_multiple is not None and self.max_mean_multiple < max(self.floor_multiple or 0, 0.1):
            raise InputError(
                f"The highest mean multiple is {self.max_mean_multiple:g}, which is below 0.1 or the floor. "
                "Give a multiple such as 1.1."
            )
        for name, value in vars(self).items():
            if name != "pricing" and value is not None and not 0 <= value < np.inf:
                raise InputError(f"The price limit {name} is {value}; give a number of at least 0.")
        for name in ("floor_base", "floor_per_km", "floor_multiple", "step"):
            if (value := getattr(self, name) or 0) > MAX_MONEY:
                raise InputError(f"The price limit {name} is {value:g}; give at most {MAX_MONEY:,.0f}.")
        if self.step == 0:
            raise InputError("The price step is 0; give a positive step, or leave it out.")
        if self.max_move is not None and self.max_move > 1:
            raise InputError(
                f"The most that a price may move is {self.max_move:g}; give a share from 0 to 1, such as 0.1 "
                "for 10%."
            )

    @property
    def is_surge(self) -> bool:
        """Whether prices are multiples of each trip's own fare."""
        return self.pricing == SURGE

    @property
    def of_multiples(self) -> "PriceLimits":
        """The step and daily move, to apply to multiples. Surge limits' own `step_*` do nothing."""
        return PriceLimits(step=self.step or _MULTIPLE_STEP, max_move=self.max_move)

    def dispatch_for(self, asked: str | None) -> str:
        """Return the dispatch that was `asked` for, or the default for this pricing if none was.

        Raises:
            InputError: If surge pricing is combined with routes.
        """
        if self.is_surge and asked == ROUTES:
            raise InputError(
                f"Surge pricing needs the dispatch {FIRST_COME}, and {ROUTES} was asked for. Change one."
            )
        return asked or (FIRST_COME if self.is_surge else ROUTES)

    def on_day(self, number: int) -> "PriceLimits":
        """Return the limits that `ramp` sets for a workspace's day with this `number`, counted from 1."""
        if not self.is_surge or not self.ramp or number * np.log1p(self.ramp) > np.log(_END_OF_RAMP):
            return self
        return _Ramped(**vars(self), reach=(1 + self.ramp) ** number)

    def multiple_range(self, city: City) -> tuple[Floats, Floats]:
        """Return the lowest and highest multiple allowed in each state, by all limits together.

        Outside the roll-out both are 1, whatever the limits.

        Raises:
            InputError: If the city has no fares, or no multiple meets the limits in some state.
        """
        fare, steps = fares_of(city), self.of_multiples
        low = np.full(city.state_count, self.floor_multiple or 0.0)
        high = np.full(city.state_count, np.inf if self.cap_multiple is None else self.cap_multiple)
        if self.floor_base or self.floor_per_km or self.cap_base is not None or self.cap_per_km is not None:
            paid = np.flatnonzero(fare > 0)
            floor, cap = self._by_distance(city.km[paid])
            np.maximum.at(low, city.tail[paid], floor / fare[paid])
            np.minimum.at(high, city.tail[paid], cap / fare[paid])
        low, high = steps.step_up(np.maximum(low, _MULTIPLE_STEP)), steps.step_down(high)
        low, high = np.where(city.is_priced, [low, high], 1.0)
        _check_floor(low[city.tail] * fare)
        if (low > high).any():
            slot, zone = divmod(worst := int(np.argmax(low - high)), len(city.zones))
            raise InputError(
                f"The price limits allow no multiple in {city.zone_label(zone, 'zone ')} at slot {slot}: the "
                f"floor needs at least {low[worst]:g} and the cap at most {high[worst]:g}. Widen them, or "
                "give them as multiples of the fare."
            )
        if self.max_move is None or city.previous_price is None:
            return low, high
        return steps._near(state_multiples(city, city.previous_price), low, high)

    def price_range(self, city: City) -> tuple[Floats, Floats]:
        """The lowest and highest price allowed on each arc of the `city`, by all limits together."""
        if self.is_surge:
            (low, high), fare = self.multiple_range(city), fares_of(city)
            return low[city.tail] * fare, np.where(fare > 0, high[city.tail], 0.0) * fare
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
        return self._near(city.previous_price, low, high)

    def _near(self, before: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """The part of the range that is within `max_move` of `before`, or else the point nearest to it."""
        assert self.max_move is not None
        before = np.where(before > 0, before, np.nan)  # fmin and fmax pass over NaN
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
        if not self.step or self.is_surge:
            return price
        return np.round(np.floor(price / self.step + _ROUNDING) * self.step, 9)

    def step_up(self, price: Floats) -> Floats:
        """Each `price` rounded up to a multiple of `step`."""
        return 0.0 - self.step_down(-price)

    def nearest_step(self, price: Floats) -> Floats:
        """Each `price` rounded to the nearest multiple of `step`."""
        return self.step_down(price + self.step / 2) if self.step and not self.is_surge else price

    def _by_distance(self, km: Floats) -> tuple[Floats, Floats]:
        cap = np.full(km.shape, np.inf)
        if self.cap_base is not None or self.cap_per_km is not None:
            cap = (self.cap_base or 0.0) + (self.cap_per_km or 0.0) * km
        return self.floor_base + self.floor_per_km * km, cap

    def _on_steps(self, floor: Floats, cap: Floats, km: Floats) -> tuple[Floats, Floats]:
        low, high = self.step_up(floor), self.step_down(cap)
        _check_floor(low)
        if (low > high).any():
            worst = np.argmax(low - high)
            step = f" in steps of {self.step:g}" if self.step else ""
            raise InputError(
                f"The price limits allow no price for a trip of {km[worst]:g} km: none lies between "
                f"the floor {floor[worst]:g} and the cap {cap[worst]:g}{step}. Widen them."
            )
        if not self.step or self.is_surge or isinstance(self, LimitsWithFreeRides):
            return low, high
        if (free := (high == 0) & (cap > 0)).any():
            raise InputError(
                f"A trip of {km[free][0]:g} km would be free, since its cap of {cap[free][0]:g} is below the "
                f"price step {self.step:g}. Give a smaller step or a higher cap."
            )
        return np.clip(low, self.step_up(np.array(self.step)), high), high


@dataclass(frozen=True)
class _Ramped(PriceLimits):
    """Limits that also keep multiples within the factor `reach` of 1, as far as the other limits allow."""

    reach: float = 1.0

    def multiple_range(self, city: City) -> tuple[Floats, Floats]:
        low, high = super().multiple_range(city)
        steps, reach = self.of_multiples, np.array([1 / self.reach, self.reach])
        return np.clip(steps.step_up(reach)[0], low, high), np.clip(steps.step_down(reach)[1], low, high)


@dataclass(frozen=True)
class LimitsWithFreeRides(PriceLimits):
    """Limits under which 0 counts as a multiple of `step`, as it did when earlier releases made plans."""


NO_LIMITS = PriceLimits()


def _check_floor(price: Floats) -> None:
    if (highest := price.max(initial=0.0)) > MAX_MONEY:
        raise InputError(f"The floor makes a trip cost {highest:g}, above {MAX_MONEY:,.0f}. Lower it.")


def fares_of(city: City) -> Floats:
    """Return today's fare on each arc, for surge pricing. Raise `InputError` if the city has none."""
    if city.fare is None:
        raise InputError(
            "Surge prices are multiples of today's fares, but the city's demand.csv has no usable fare "
            "column. Add one, or make the city with fairfare fit."
        )
    return city.fare


def state_multiples(city: City, price: Floats, weight: Floats | float = 1.0) -> Floats:
    """Return each state's prices over its fares, or NaN if it has none.

    Args:
        city: A city with fares.
        price: Shape (arcs,). Arcs with NaN are left out.
        weight: How much each arc counts.
    """
    known = np.where(np.isnan(price), 0.0, weight)
    prices, fares = (
        sums(city.tail, known * part, city.state_count) for part in (np.nan_to_num(price), fares_of(city))
    )
    return np.round(prices / np.where(fares > 0, fares, np.nan), 9)


def limited_from(city: City, limits: PriceLimits, previous: Floats | None) -> City:
    """Return the city with the prices from which `max_move` counts.

    Args:
        city: The city. It is returned unchanged if `max_move` is not set.
        limits: The price limits.
        previous: The last prices quoted, shape (arcs,), or None. The city's fares replace missing ones.
            Under surge pricing the move counts from each state's multiple, so all its arcs get that multiple,
            including any that are new to the city.
    """
    if limits.max_move is None:
        return city
    price = np.full(city.arc_count, np.nan) if previous is None else previous
    if limits.is_surge:
        price = state_multiples(city, price)[city.tail] * fares_of(city)
    if city.fare is not None:
        price = np.where(np.isnan(price), city.fare, price)
    return replace(city, previous_price=price)


def warn_of_forced_moves(city: City, limits: PriceLimits) -> None:
    """Log a warning if the floor, cap or step forces some prices to move by more than `max_move`."""
    if (before := city.previous_price) is not None and (
        forced := limits.moved_too_far(before, limits.nearest_allowed(before, city)).sum(
            where=city.is_priced[city.tail]
        )
    ):
        logger.warning(
            f"{forced:,} prices must move by more than {limits.max_move:.1%} to meet the floor, cap or step. "
            "They move no further than that."
        )
