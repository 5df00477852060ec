"""The street simulator, which plays days car by car under the rules of first-come dispatch.

It shares no logic with the solver, so it is an independent judge of a plan.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ...arrays import Bools, Floats, Ints, ranks
from ...city.network import City
from ...city.responses import Responses

# A function from a slot to the day and the arc of each rider who accepts in it. The riders are sorted by day,
# then by origin, and then in the order in which they ask.
Riders = Callable[[int], tuple[Ints, Ints]]


class Departures(NamedTuple):
    """What the free cars do in one slot. Car `day * fleet + driver` is that driver on that day."""

    slot: int
    riding: Ints  # cars
    ride_arc: Ints
    riders: Ints  # the rider of each riding car, as an index into the slot's riders
    empty: Ints  # cars
    empty_arc: Ints
    waiting: Ints  # cars
    wait_zone: Ints


def drive(
    city: City, share: Floats, riders: Riders, days: int, rng: np.random.Generator
) -> Iterator[Departures]:
    """Play several days side by side.

    Args:
        city: The network and the fleet.
        share: The share of its origin's free cars that drive each arc empty, shape (arcs,).
        riders: The riders of each slot.
        days: The number of days.
        rng: Decides which cars get riders and which drive empty.

    Yields:
        The departures of each slot in turn.
    """
    zones, fleet = len(city.zones), len(city.starts)
    free_at, zone = (np.tile(part, days) for part in np.divmod(city.starts, zones))
    end, first_cell = np.tile(city.ends, days), np.repeat(np.arange(days) * zones, fleet)
    repositioning = _Repositioning(city, share)
    for slot in range(city.slots):
        cars = rng.permutation(np.flatnonzero((free_at == slot) & (end > slot)))
        day, arc = riders(slot)
        duration = city.duration[arc]
        # The longest trip that each car may take, of those asked for. Any may run past the day's end.
        longest = int(duration.max(initial=1))
        reach = np.where(end[cars] < city.slots, np.minimum(end[cars] - slot, longest), longest)
        order = _stable_order((first_cell[cars] + zone[cars]) * longest + (longest - reach))
        cars, reach = cars[order], reach[order]
        cell = first_cell[cars] + zone[cars]

        car, rider = _match(cell, reach, day * zones + city.origin[arc], duration, days * zones)
        left = np.ones(len(cars), dtype=bool)
        left[car] = False
        riding, ride_arc, cars = cars[car], arc[rider], cars[left]
        sent, empty_arc = repositioning.choose(slot * zones + zone[cars], cell[left], rng)
        allowed = (slot + city.duration[empty_arc] <= end[cars[sent]]) | (end[cars[sent]] == city.slots)
        empty, empty_arc, waiting = cars[sent[allowed]], empty_arc[allowed], np.delete(cars, sent[allowed])

        yield Departures(slot, riding, ride_arc, rider, empty, empty_arc, waiting, zone[waiting])
        free_at[waiting] += 1
        for moved, along in ((riding, ride_arc), (empty, empty_arc)):
            zone[moved], free_at[moved] = city.destination[along], slot + city.duration[along]


def listed_riders(city: City, arc: Ints, rng: np.random.Generator) -> tuple[Riders, Ints]:
    """Put one day's riders, given by their arcs, in a random order of asking.

    Returns:
        The riders for `drive`, and the index into `arc` of each rider in that order.
    """
    order = rng.permutation(len(arc))
    order = order[_stable_order(city.tail[arc[order]])]
    arc = arc[order]
    first = np.searchsorted(city.slot[arc], np.arange(city.slots + 1))

    def riders(slot: int) -> tuple[Ints, Ints]:
        asking = arc[first[slot] : first[slot + 1]]
        return np.zeros_like(asking), asking

    return riders, order


def served_riders(city: City, arc: Ints, order: Ints, day: list[Departures]) -> Ints:
    """Return the index into `arc` of each rider who got a car. `order` is that of `listed_riders`."""
    count = np.bincount(city.slot[arc], minlength=city.slots)
    first = np.cumsum(count) - count
    return order[np.concatenate([first[moves.slot] + moves.riders for moves in day])]


def drive_responses(
    city: City, share: Floats, responses: Responses, rng: np.random.Generator
) -> tuple[Ints, list[Departures]]:
    """Play the riders who accepted. If the responses say who was served, only those are played.

    Returns:
        The row of `responses` of each rider who got a car, and the departures of each slot.
    """
    known = responses.served
    row = np.repeat(np.arange(len(responses.arc)), responses.accepts if known is None else known)
    riders, order = listed_riders(city, responses.arc[row], rng)
    day = list(drive(city, share, riders, 1, rng))
    if known is None:
        row = row[served_riders(city, responses.arc[row], order, day)]
    return row, day


def _match(car_cell: Ints, reach: Ints, cell: Ints, duration: Ints, cells: int) -> tuple[Ints, Ints]:
    """Pair cars with riders, and return the indices of both.

    A cell is one zone on one day, and a car's reach is the longest trip that its shift allows. Cars must be
    sorted by cell and then by falling reach. A rider is served if the cell's cars can take them together with
    all who were served before.
    """
    present = np.bincount(car_cell, minlength=cells)
    served = np.ones(len(cell), dtype=bool)
    shortest = int(reach.min(initial=np.iinfo(np.int64).max))
    for length in [*np.unique(duration[duration > shortest])[::-1].tolist(), 0]:
        able = np.bincount(car_cell[reach >= length], minlength=cells) if length else present
        asking = np.flatnonzero(served & (duration >= length))
        served[asking] = _places(cell[asking], cells) < able[cell[asking]]
    rider = np.flatnonzero(served)
    if duration.max(initial=0) > shortest:  # the longest trips go to the cars with the most time left
        rider = rider[_stable_order((cell[rider] + 1) * (duration.max() + 1) - duration[rider])]
    return (np.cumsum(present) - present)[cell[rider]] + _places(cell[rider], cells), rider


class _Repositioning:
    """Rounds shares to whole cars by systematic sampling: evenly spaced points from a random start."""

    def __init__(self, city: City, share: Floats) -> None:
        self._arcs = np.flatnonzero(share > 0)
        self._total = np.bincount(city.tail[self._arcs], share[self._arcs], city.state_count)
        self._before, self._ends = np.cumsum(self._total) - self._total, np.cumsum(share[self._arcs])
        self._first = np.searchsorted(city.tail[self._arcs], np.arange(city.state_count + 1))

    def choose(self, state: Ints, cell: Ints, rng: np.random.Generator) -> tuple[Ints, Ints]:
        """Return the indices of the free cars that drive empty, and the arc of each."""
        count = np.bincount(cell)
        point = (ranks(count) + rng.random(len(count))[cell]) / count[cell]
        going: Bools = point < self._total[state]
        state = state[going]
        place = np.searchsorted(self._ends, self._before[state] + point[going], side="right")
        place = np.clip(place, self._first[state], self._first[state + 1] - 1)
        return np.flatnonzero(going), self._arcs[place]


def _places(cell: Ints, cells: int) -> Ints:
    """Number the entries of each cell from 0. `cell` must be sorted."""
    return ranks(np.bincount(cell, minlength=cells))


def _stable_order(key: Ints) -> Ints:
    """A stable `argsort`, by a plain sort of distinct numbers, which is several times as fast."""
    bits = len(key).bit_length()
    return np.sort(key.astype(np.int64) << bits | np.arange(len(key))) & ((1 << bits) - 1)
