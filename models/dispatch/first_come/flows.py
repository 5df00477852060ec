"""The moment recursion: a plan's expected flows of cars, and the derivatives of its revenue.

Numbers in brackets refer to the equations under "The moment recursion" in docs/first-come.md. The recursion
is an approximation that guides the solver. The figures that a plan states come from simulated days.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import chndtr, i0e, i1e

from ...arrays import Floats, Ints, dot, sums
from .network import Rides

_TINY = 1e-9  # cars or riders; it keeps denominators positive
_UNUSED = 1e-6  # Below this many expected rides, dividing by them is numerically unstable.
_NUDGE = 1e-4  # the relative step of the forward differences

# A model of matching. It takes each state's mean cars, their variance and its mean riders. It returns four
# rows: the mean of the riders served, their variance, the variance of the free cars, and the covariance of
# the two counts.
Meet = Callable[[Floats, Floats, Floats], Floats]


def meet_by_chance(cars: Floats, variance: Floats, riders: Floats) -> Floats:
    """Match random numbers of cars and riders, by equations (2) to (4). See `Meet` for the result."""
    unit = np.maximum(
        (variance + riders + _TINY) / (cars + riders + _TINY), 0.05
    )  # chndtr is slow below 0.05
    cars, riders = cars / unit, riders / unit + _TINY**2
    spare, root = chndtr(2 * cars, 2, 2 * riders), np.sqrt(cars * riders)  # spare is q1
    near = np.exp(2 * root - cars - riders)
    enough = spare + near * i0e(2 * root)  # q0
    left = cars * enough - riders * spare + root * near * i1e(2 * root)
    left_variance = unit**2 * (cars * (left + enough) - riders * (left - spare) - left**2)
    covariance = variance * enough - left_variance
    served_variance = variance * (1 - enough) - covariance
    return np.array([unit * np.maximum(cars - left, 0.0), served_variance, left_variance, covariance])


def meet_as_fluid(cars: Floats, variance: Floats, riders: Floats) -> Floats:
    """Match cars and riders as if their numbers were certain. See `Meet` for the result."""
    return np.minimum(cars, riders) * np.array([[1.0], [0.0], [0.0], [0.0]])


class Gradient(NamedTuple):
    """The derivatives of expected revenue, in money per car."""

    starting: Floats  # per state: the value of one more car that starts there, (11)
    arriving: Floats  # per state, then 0 for the day's end: the value of a car that a ride brings, A in (13)
    taken: Floats  # per state: the revenue given up to serve one more rider, T in (14)
    returning: Floats  # per state: the value of a local ride's car beyond `arriving`, B in (13)
    moving: Floats  # per move: the value of a free car that makes it, (16)


@dataclass(frozen=True, eq=False)
class ExpectedCarFlows:
    """The expected rides, moves and revenue under given prices and repositioning shares.

    Attributes:
        rides: The arcs on which riders are modelled.
        price: The price on each of those arcs.
        accepts: The expected number of riders who accept on each of those arcs.
        empty_arcs: The city's arcs on which cars may drive empty, sorted.
        share: For each of `empty_arcs`, the share of its origin's free cars that drive it.
        meet: The model of how cars and riders are matched in a state.
    """

    rides: Rides
    price: Floats  # per arc of the rides
    accepts: Floats
    empty_arcs: Ints  # sorted
    share: Floats  # per empty arc
    meet: Meet = meet_by_chance

    @property
    def revenue(self) -> float:
        """Expected income less cost, equation (8)."""
        return dot(self.served, self._margin) - dot(self.moved, self.moves.cost)

    @property
    def served(self) -> Floats:
        """The expected number of riders who get a car on each arc of `rides`."""
        return self._mix * self._forward.met[0][self.rides.tail]

    @property
    def served_share(self) -> Floats:
        """The share of the accepting riders who get a car in each state. It is 1 where there are none."""
        return np.minimum((self._forward.met[0] + _TINY) / (self._riders + _TINY), 1.0)

    @cached_property
    def left(self) -> Floats:
        """The expected number of cars that find no rider in each state, F in equation (4)."""
        return np.maximum(self._forward.cars - self._forward.met[0], 0.0)

    @property
    def moved(self) -> Floats:
        """The expected number of cars that make each of `moves`."""
        return self.moves.share * self.left[self.moves.tail]

    def gradient(self) -> Gradient:
        """Run the adjoint of the recursion backwards in time, by equations (9) to (14) and (16)."""
        city, rides, moves, mix = self.rides.city, self.rides, self.moves, self._mix
        (cars, variance, met, leaving), zones = self._forward, len(city.zones)
        given = np.array([cars, variance, self._riders])
        nudge = _NUDGE * (given + 0.01)
        slopes = np.array([self.meet(*(given + nudge * one[:, None])) - met for one in np.eye(3)])
        slopes /= nudge[:, None]  # the Jacobian of (4), shape (3 inputs, 4 results, states)
        rounding, by_share = self._rounding(moves.share, moves.tail, self.left, met[2])

        by_mean, by_variance = np.zeros((2, city.state_count + 1))  # M and W
        starting, worth = np.zeros(city.state_count), np.zeros((len(met), city.state_count))
        for slot, (states, arcs, these) in reversed(list(enumerate(self._slots))):
            # Equations (9) and (10). The rows of `worth` are in the order of the results of `meet`.
            zone, head, part = moves.tail[these] - states.start, moves.head[these], moves.share[these]
            gain = part * (by_mean[head] - moves.cost[these]) + rounding[these] * by_variance[head]
            free = sums(zone, gain, zones)
            worth[2, states] = sums(zone, part**2 * by_variance[head], zones)
            worth[3, states] = 2 * (self._local * self._wait)[states] * by_variance[city.next_state[states]]
            zone, head, part = rides.tail[arcs] - states.start, rides.head[arcs], mix[arcs]
            spread = part * by_variance[head]
            worth[1, states] = sums(zone, part * spread, zones)
            ride = sums(zone, part * (self._margin[arcs] + by_mean[head]) + spread, zones) - worth[1, states]
            worth[0, states] = ride - free
            # Equation (11).
            by_mean[states], by_variance[states] = (slopes[:2, :, states] * worth[:, states]).sum(axis=1)
            by_mean[states] += free
            starting[states] = by_mean[states]
            if city.leaving[slot]:  # equation (12)
                gone = leaving[states] + _TINY
                stay = 1 - city.leaving[slot] / (cars[states] - city.drivers[slot] + gone).sum()
                elsewhere = np.average(by_mean[states], weights=gone)
                by_mean[states] = stay * by_mean[states] + (1 - stay) * elsewhere
                by_variance[states] *= stay**2

        # Equations (13) and (14).
        served, left, onward = met[0] + _TINY, self.left + _TINY, by_variance[city.next_state]
        arriving = by_mean + by_variance
        returning = 2 * onward * (self._wait * met[3] + self._local * (met[1] - met[0])) / served
        average = sums(rides.tail, mix * (self._margin + arriving[rides.head]), city.state_count)
        average += self._local * returning
        taken = average - (slopes[2] * worth).sum(axis=0) * self._riders / served
        taken = np.where(met[0] > _UNUSED, taken, starting + by_variance[:-1])
        # Equation (16).
        spread = 2 * moves.share * (met[2] / left)[moves.tail] + by_share
        spread[len(self.empty_arcs) :] += 2 * self._local * met[3] / left
        moving = by_mean[moves.head] - moves.cost + spread * by_variance[moves.head]
        return Gradient(starting, arriving, taken, returning, moving)

    @cached_property
    def _forward(self) -> "_Forward":
        """Run the recursion forwards in time, by equations (1) to (7)."""
        city, rides, moves = self.rides.city, self.rides, self.moves
        cars, variance, leaving = np.zeros((3, city.state_count + 1))
        met, both = np.zeros((4, city.state_count)), 2 * self._local * self._wait
        for slot, (states, arcs, these) in enumerate(self._slots):
            if city.leaving[slot]:  # equation (1)
                stay = max(1 - city.leaving[slot] / (cars[states].sum() + _TINY), 0.0)
                variance[states] = stay**2 * variance[states] + stay * (1 - stay) * cars[states]
                leaving[states], cars[states] = (1 - stay) * cars[states], stay * cars[states]
            cars[states] += city.drivers[slot]
            variance[states] = np.maximum(variance[states], 0.0)
            met[:, states] = now = self.meet(cars[states], variance[states], self._riders[states])
            left = np.maximum(cars[states] - now[0], 0.0)

            # Equations (6) and (7): first the rides, then the empty moves and waits.
            zone, part = rides.tail[arcs] - states.start, self._mix[arcs]
            served = part * now[0][zone]
            np.add.at(cars, rides.head[arcs], served)
            np.add.at(variance, rides.head[arcs], served + part**2 * (now[1] - now[0])[zone])
            zone, part = moves.tail[these] - states.start, moves.share[these]
            rounding = self._rounding(part, zone, left, now[2])[0] * left[zone]
            np.add.at(cars, moves.head[these], part * left[zone])
            np.add.at(variance, moves.head[these], part**2 * now[2][zone] + rounding)
            # A car that rides within its zone is one fewer that waits there.
            variance[city.next_state[states]] += both[states] * now[3]
        return _Forward(cars[:-1], variance[:-1], met, leaving[:-1])

    @staticmethod
    def _rounding(share: Floats, state: Ints, left: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """Return rho of equation (5) for each move, and its derivative with respect to the share."""
        company = np.maximum(variance / (left + _TINY) + left - 1, 0.0)[state]
        coin = share * (1 - share)
        damping = 1 / (1 + 4 * coin * company)
        return coin * damping, (1 - 2 * share) * damping**2

    @cached_property
    def _margin(self) -> Floats:
        return self.price - self.rides.cost

    @cached_property
    def _riders(self) -> Floats:
        return sums(self.rides.tail, self.accepts, self.rides.city.state_count)

    @cached_property
    def _mix(self) -> Floats:
        """Each arc's share of its state's accepting riders."""
        return self.accepts / np.maximum(self._riders, 1e-100)[self.rides.tail]

    @cached_property
    def _local(self) -> Floats:
        """Per state: the share of its riders whose trip ends where and when a wait would."""
        return sums(self.rides.tail[self.rides.local], self._mix[self.rides.local], len(self._riders))

    @cached_property
    def _wait(self) -> Floats:
        return self.moves.share[len(self.empty_arcs) :]

    @cached_property
    def moves(self) -> "FreeMoves":
        city, arcs = self.rides.city, self.empty_arcs
        wait = np.maximum(1 - sums(city.tail[arcs], self.share, city.state_count), 0.0)
        return FreeMoves(
            np.concatenate([city.tail[arcs], np.arange(city.state_count)]),
            np.concatenate([city.head[arcs], city.next_state]),
            np.concatenate([city.cost[arcs], np.zeros(city.state_count)]),
            np.concatenate([self.share, wait]),
        )

    @cached_property
    def _slots(self) -> list[tuple[slice, slice, Ints]]:
        """Each slot's states, ride arcs and moves."""
        first = np.arange(self.rides.city.slots + 1) * len(self.rides.city.zones)
        states, arcs = (
            [slice(*two) for two in pairwise(one)] for one in (first, self.rides.tail.searchsorted(first))
        )
        order = np.argsort(self.moves.tail, kind="stable")
        moves = np.split(order, self.moves.tail[order].searchsorted(first[1:-1]))
        return list(zip(states, arcs, moves, strict=True))


class FreeMoves(NamedTuple):
    """The moves open to a car without a rider: first the empty moves, then one wait for each state."""

    tail: Ints
    head: Ints
    cost: Floats
    share: Floats


class _Forward(NamedTuple):
    """Per state: m and v of equation (1), the four rows of `Meet`, and the cars that go off duty."""

    cars: Floats
    variance: Floats
    met: Floats
    leaving: Floats
