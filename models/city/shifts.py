"""Build shifts of a given length that cover a day's need for drivers."""

import numpy as np

from ..arrays import Floats, Ints, sums
from ..errors import InputError

# Iterations of the deconvolution. More of them follow the need more closely, but start the shifts in larger
# waves. With this many, the drivers on duty follow a day's two peaks and shifts still change at every slot.
_ITERATIONS = 30


def shift_slots(hours: float, slot_minutes: int) -> int:
    """Convert a shift's length in `hours` to slots of `slot_minutes`, rounding down.

    Raises:
        InputError: If the shift is shorter than one slot or longer than 24 hours.
    """
    if not slot_minutes / 60 <= hours <= 24:
        raise InputError(
            f"A shift of {hours:g} hours cannot be planned. "
            f"Give a length from one slot ({slot_minutes} minutes) to 24 hours."
        )
    return int(hours * 60 / slot_minutes + 1e-9)


def cover(need: Floats, length: int) -> tuple[Ints, Ints, Floats]:
    """Find staggered shifts that keep at least the needed number of drivers on duty.

    The number on each shift comes from Richardson-Lucy deconvolution of the need. Any remaining shortfall is
    added to the shift that starts in the slot where it arises. Shifts that extend beyond either end of the
    day are truncated.

    Args:
        need: The number of drivers needed on duty, shape (slots,).
        length: The length of a shift, in slots.

    Returns:
        Each shift's first slot, its end slot (exclusive) and its fractional number of drivers, each of shape
        (shifts,).
    """
    slots = len(need)
    if length >= slots:
        length, begins = slots, np.arange(slots)
        drivers = np.zeros(slots)
    else:
        begins, window = np.arange(1 - length, slots), np.ones(length)
        drivers, worked = np.ones(len(begins)), np.convolve(np.ones(slots), window)
        for _ in range(_ITERATIONS):
            on_duty = np.convolve(drivers, window, "valid")
            drivers *= np.convolve(need / np.maximum(on_duty, 1e-100), window) / worked
    for slot in range(slots):
        on_duty = drivers[(begins <= slot) & (slot < begins + length)].sum()
        drivers[slot - begins[0]] += max(need[slot] - on_duty, 0.0)
    return np.maximum(begins, 0), np.minimum(begins + length, slots), drivers


def staff(need: Floats, pickups: Floats, length: int, drivers: int | None = None) -> tuple[Ints, Ints]:
    """Assign whole drivers to the shifts from `cover`, and choose where each one starts.

    Args:
        need: The number of drivers needed on duty, shape (slots,).
        pickups: Pickups, shape (slots, zones). Starting zones are proportional to the pickups in a shift's
            first slot, or to the whole day's if that slot has none.
        length: The length of a shift, in slots.
        drivers: The total number of drivers. By default, as many as cover the need.

    Returns:
        Each driver's first state and end slot, each of shape (drivers,).
    """
    first, end, count = cover(need, length)
    shift = evenly(count, max(round(count.sum()), 1) if drivers is None else drivers)
    first, end, (slots, zones) = first[shift], end[shift], pickups.shape
    where = np.where(pickups.any(axis=1, keepdims=True), pickups, pickups.sum(axis=0))
    starting = sums(first, np.ones(len(first)), slots).astype(np.int64)
    # The zones are shuffled, with a fixed seed, so that a zone's index does not determine its shifts'
    # lengths.
    rng = np.random.default_rng(0)
    zone = [rng.permutation(evenly(where[slot], starting[slot], rng.random())) for slot in range(slots)]
    return first * zones + np.concatenate(zone), end


def evenly(weight: Floats, count: int, offset: float = 0.5) -> Ints:
    """Draw indices in proportion to their weights, by systematic sampling.

    Args:
        weight: Non-negative weights, shape (n,).
        count: The number of indices to draw.
        offset: The position of each draw within its stratum, in [0, 1).

    Returns:
        Ascending indices into `weight`, shape (count,).
    """
    running = np.cumsum(weight)
    return np.searchsorted(running, (np.arange(count) + offset) / max(count, 1) * running[-1], side="right")
