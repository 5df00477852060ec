"""Shifts of a given length that follow a day's need for drivers."""

import numpy as np

from ..arrays import Floats, Ints, sums
from ..errors import InputError

# Each round follows the need more closely and starts the shifts in larger waves. After this many, those on
# duty follow a day's two peaks, and shifts still change at every slot.
_ROUNDS = 30


def shift_slots(hours: float, slot_minutes: int) -> int:
    """The most whole slots that a shift of these hours holds."""
    if not slot_minutes / 60 <= hours <= 24:
        raise InputError(
            f"A shift of {hours:g} hours cannot be planned. "
            f"Give a length from one slot ({slot_minutes} minutes) to 24 hours."
        )
    return int(hours * 60 / slot_minutes + 1e-9)


def cover(need: Floats, length: int) -> tuple[Ints, Ints, Floats]:
    """The first slot, end slot and drivers of shifts that keep at least `need` on duty in each slot.

    Shifts under way when the day begins or ends are cut to it. Their numbers come from Richardson-Lucy
    deconvolution of the need, which staggers them; any shortfall then starts when it arises.
    """
    slots = len(need)
    if length >= slots:
        length, begins = slots, np.arange(slots)
        drivers = np.zeros(slots)
    else:
        begins, window = np.arange(1 - length, slots), np.ones(length)
        drivers, worked = np.ones(len(begins)), np.convolve(np.ones(slots), window)
        for _ in range(_ROUNDS):
            on_duty = np.convolve(drivers, window, "valid")
            drivers *= np.convolve(need / np.maximum(on_duty, 1e-100), window) / worked
    for slot in range(slots):
        on_duty = drivers[(begins <= slot) & (slot < begins + length)].sum()
        drivers[slot - begins[0]] += max(need[slot] - on_duty, 0.0)
    return np.maximum(begins, 0), np.minimum(begins + length, slots), drivers


def staff(need: Floats, pickups: Floats, length: int, drivers: int | None = None) -> tuple[Ints, Ints]:
    """Each driver's starting state and end slot, for the shifts that cover `need`, or that many in all.

    They start where `pickups`, slots x zones, has riders in their first slot, or else during the day.
    """
    first, end, count = cover(need, length)
    shift = evenly(count, max(round(count.sum()), 1) if drivers is None else drivers)
    first, end, (slots, zones) = first[shift], end[shift], pickups.shape
    where = np.where(pickups.any(axis=1, keepdims=True), pickups, pickups.sum(axis=0))
    starting = sums(first, np.ones(len(first)), slots).astype(np.int64)
    # Shuffled by a fixed seed, or a zone's number would settle how long its drivers stay.
    rng = np.random.default_rng(0)
    zone = [rng.permutation(evenly(where[slot], starting[slot], rng.random())) for slot in range(slots)]
    return first * zones + np.concatenate(zone), end


def evenly(weight: Floats, count: int, offset: float = 0.5) -> Ints:
    """Places in `weight`, in order and each about as often as its share of `count`: systematic sampling."""
    running = np.cumsum(weight)
    return np.searchsorted(running, (np.arange(count) + offset) / max(count, 1) * running[-1], side="right")
