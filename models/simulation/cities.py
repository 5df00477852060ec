"""Generated cities. The seed draws the map, and also how much zones, pairs and arcs differ."""

import numpy as np

from ..arrays import Floats, Ints
from ..city.demand import Demand
from ..city.network import City, Prior
from ..city.shifts import shift_slots, staff
from ..city.size_limits import MAX_RATE, check_size
from ..errors import InputError

_SUBJECT = "The city asked for"
_KM_PER_DEGREE = 111.2  # the map lies on the equator
_DETOUR = 1.3  # road over straight distance
_COST_PER_KM = 0.3  # about a fifth of what a km adds to a generated value
_LARGEST_AREA = 600.0  # square km; more zones than fit in it are smaller
_THIN_SHARE = 0.02  # the thinnest arcs, with this share of the requests between them, get none
_DAY_MINUTES = 24 * 60
_MORNING_MINUTES = 8 * 60


def generate_city(
    zones: int, slots: int, drivers: int, requests: float, seed: int = 0, shift_hours: float | None = None
) -> tuple[City, Demand]:
    """Generate a city in which every pair of zones can be driven, with a prior that is only roughly right.

    Args:
        zones, slots: The number of zones, and of time slots in the day.
        drivers: The number of drivers, or of shifts if `shift_hours` is given.
        requests: The mean number of requests per day.
        seed: The seed for the map and the demand.
        shift_hours: The length of a shift. By default, drivers work until the day ends.

    Returns:
        The city and its true demand.

    Raises:
        InputError: The city would exceed a size limit.
    """
    check_size(_SUBJECT, zones=zones, slots=slots, arcs=zones**2 * slots, drivers=drivers, requests=requests)
    rng = np.random.default_rng(seed)
    spacing = min(rng.uniform(1.5, 2.5), np.sqrt(_LARGEST_AREA / zones))
    place = _places(zones, rng) * spacing
    km = _DETOUR * np.linalg.norm(place[:, None] - place, axis=2)
    np.fill_diagonal(km, 0.6 * spacing)
    km = km.round(2)
    slot_minutes = min(15, _DAY_MINUTES // slots)
    duration = np.ceil(km / rng.uniform(20, 30) * 60 / slot_minutes).astype(np.int64)

    rate = _rates(place, km, slots, rng)
    pickups = rate.sum(axis=2)
    fleet = _fleet(pickups, drivers, rng)
    rate *= requests / rate.sum()
    if rate.max() > MAX_RATE:
        raise InputError(
            f"{_SUBJECT}: {rate.max():,.0f} requests a day on one arc are past the limit of {MAX_RATE:,}. "
            "Ask for fewer requests, or more zones or slots."
        )
    base_value, value_per_km = rng.uniform(3.0, 5.0), rng.uniform(1.1, 1.7)
    mean = (base_value + value_per_km * km) * _variation(slots, zones, rng.uniform(0.04, 0.12, 5), rng)
    sd = mean * rng.uniform(0.22, 0.38) * _variation(slots, zones, rng.uniform(0.02, 0.12, 5), rng)
    guess = np.array([base_value, value_per_km, requests]) * rng.lognormal(0.0, 0.08, 3)

    slot, origin, destination = np.indices(rate.shape).reshape(3, -1)
    city = City(
        zones=tuple(f"z{zone:03d}" for zone in range(zones)),
        slots=slots,
        origin=origin,
        destination=destination,
        slot=slot,
        duration=np.tile(duration.ravel(), slots),
        cost=np.tile((_COST_PER_KM * km).round(3).ravel(), slots),
        km=np.tile(km.ravel(), slots),
        drivers=fleet,
        slot_minutes=slot_minutes,
        day_start="08:00" if _MORNING_MINUTES + slots * slot_minutes <= _DAY_MINUTES else "00:00",
        prior=Prior(*guess.round(2).tolist()),
        names=tuple(f"Zone {zone}" for zone in range(zones)),
        positions=(place / _KM_PER_DEGREE).round(5),
    )
    if shift_hours is not None:
        length = shift_slots(shift_hours, slot_minutes)
        city = city.with_drivers(*staff(pickups.sum(axis=1), pickups, length, drivers))
    return city, Demand(rate.ravel().round(6), mean.ravel().round(3), sd.ravel().round(3))


def _places(zones: int, rng: np.random.Generator) -> Floats:
    """The cells of a jittered grid that lie nearest to the centre of a ragged ellipse."""
    side = 2 * int(np.sqrt(zones)) + 2
    cells = np.indices((side, side)).reshape(2, -1).T - side / 2 + rng.uniform(-0.25, 0.25, (side**2, 2))
    remoteness = np.hypot(cells[:, 0], cells[:, 1] * rng.uniform(1, 1.8)) * rng.lognormal(0, 0.12, side**2)
    return cells[np.sort(np.argsort(remoteness)[:zones])]


def _rates(place: Floats, km: Floats, slots: int, rng: np.random.Generator) -> Floats:
    """Slots x origins x destinations, in any unit: a gravity model, with a tide toward work and back."""
    zones = len(place)
    radius = max(float(np.linalg.norm(place.std(axis=0))), 1.0)
    centres = place[rng.integers(zones, size=3)]
    away = np.linalg.norm(place[:, None] - centres, axis=2) / (radius * rng.uniform(0.25, 0.6, 3))
    work = 0.05 + (np.exp(-(away**2) / 2) * [1.0, 0.5, 0.25]).sum(axis=1)
    homes = np.sqrt(work) * rng.lognormal(0.0, 0.4, zones)
    work, homes = work / work.sum(), homes / homes.sum()

    time = (np.arange(slots)[:, None] + 0.5) / slots
    tide = 0.5 + rng.uniform(0.1, 0.4) * np.cos(np.pi * time)
    peaks = 1 + (rng.uniform(0.3, 1.2, 2) * np.exp(-(((time - rng.random(2)) / 0.15) ** 2))).sum(axis=1)
    leaving, arriving = tide * homes + (1 - tide) * work, tide * work + (1 - tide) * homes
    rate = (peaks[:, None] * leaving)[:, :, None] * arriving[:, None] * np.exp(-km / rng.uniform(3, 7))
    rate *= _variation(slots, zones, rng.uniform([0, 0.1, 0.1, 0.2, 0.1], [0.1, 0.4, 0.4, 0.5, 0.35]), rng)
    ordered = np.sort(rate, axis=None)
    thinnest = ordered[np.searchsorted(np.cumsum(ordered), _THIN_SHARE * ordered.sum())]
    return np.where(rate >= thinnest, rate, 0.0)


def _variation(slots: int, zones: int, spreads: Floats, rng: np.random.Generator) -> Floats:
    """Log-normal factors by slot, origin, destination, pair and arc, with these sds of their logs."""
    shapes = (slots, 1, 1), (zones, 1), (zones,), (zones, zones), (slots, zones, zones)
    return np.exp(sum(rng.normal(0.0, spread, shape) for spread, shape in zip(spreads, shapes, strict=True)))


def _fleet(leaving: Floats, drivers: int, rng: np.random.Generator) -> Ints:
    """Drivers start early rather than late, and near riders, though more evenly than riders do."""
    early = np.exp(-rng.uniform(1.5, 4) * np.arange(len(leaving)) / len(leaving))
    early[0] *= 2
    weight = early[:, None] * (leaving / leaving.max() + 0.01) ** rng.uniform(0.6, 1.0)
    return rng.multinomial(drivers, weight.ravel() / weight.sum()).reshape(leaving.shape)
