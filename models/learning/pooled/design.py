"""The effects that arcs share, as a sparse matrix from effects to arcs."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ...arrays import LARGE, Floats, Ints, dot, sums
from ...city.network import City

# The first two have fixed variances; those of the others are estimated.
GROUPS = (
    "city",
    "trend",
    "distance",
    "origin",
    "destination",
    "pair",
    "slot",
    "origin_slot",
    "destination_slot",
)
FIXED_GROUPS = 2

_DISTANCE_BANDS = 16  # quantiles of km: more follow a curve more closely, with fewer pairs in each


class _GridCells:
    """The matrix from cells to arcs where every pair can be driven in every slot.

    The arcs then fill an array of slots x origins x destinations, and the cells are its three faces. So the
    matrix need not be stored: its products are broadcasts and sums.
    """

    def __init__(self, trend: Floats) -> None:
        self._trend = trend  # slots x origins x destinations

    def to_arcs(self, cells: Floats, power: int) -> Floats:
        pair, leaving, arriving, slope = self._faces(cells)
        total = np.empty(self._trend.shape)
        for slot, part in enumerate(total):
            np.multiply(self._trend[slot], slope, out=part)
            if power == 2:
                part *= self._trend[slot]
            part += pair
            part += leaving[slot, :, None]
            part += arriving[slot]
        return total.ravel()

    def to_cells(self, amounts: Floats, power: int) -> Floats:
        amounts = amounts.reshape(self._trend.shape)
        slope = np.einsum(",".join(["tod"] * (1 + power)) + "->", amounts, *[self._trend] * power)
        return _joined(amounts.sum(axis=0), np.einsum("tod->to", amounts), amounts.sum(axis=1), slope)

    def gram(self, weight: Floats) -> Callable[[Floats], Floats]:
        """From cells `x` to `to_cells(weight * to_arcs(x))`, in one pass over the weights."""
        own, with_trend = self.to_cells(weight, 2), self.to_cells(weight * self._trend.ravel(), 1)
        with_trend[-1], weight = 0.0, weight.reshape(self._trend.shape)

        def product(cells: Floats) -> Floats:
            pair, leaving, arriving, slope = self._faces(cells)
            total = own * cells + slope * with_trend
            by_pair, by_leaving, by_arriving, _ = self._faces(total)
            for slot, part in enumerate(weight):
                by_pair += part * (leaving[slot, :, None] + arriving[slot])
                by_leaving[slot] += np.einsum("od,od->o", part, pair) + np.einsum(
                    "od,d", part, arriving[slot]
                )
                by_arriving[slot] += np.einsum("od,od->d", part, pair) + np.einsum(
                    "od,o", part, leaving[slot]
                )
            total[-1] += dot(with_trend, cells)
            return total

        return product

    def rows(self, arcs: Ints) -> sparse.csr_array:
        slots, zones, _ = self._trend.shape
        (slot, pair), states = np.divmod(arcs, zones**2), slots * zones
        trend = self._trend.ravel()[arcs]
        return _sparse_cells(pair, arcs // zones, slot * zones + pair % zones, trend, zones**2, states)

    def _faces(self, cells: Floats) -> tuple[Floats, Floats, Floats, float]:
        slots, zones, _ = self._trend.shape
        leaving, arriving = cells[zones**2 : -1].reshape(2, slots, zones)
        return cells[: zones**2].reshape(zones, zones), leaving, arriving, cells[-1]


class _SparseCells:
    """The same matrix for any arcs, as a sparse one."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        self._matrix = matrix
        squared = sparse.csr_array((matrix.data**2, matrix.indices, matrix.indptr), matrix.shape)
        self._powers = {1: (matrix, matrix.T), 2: (squared, squared.T)}

    def to_arcs(self, cells: Floats, power: int) -> Floats:
        return self._powers[power][0] @ cells

    def to_cells(self, amounts: Floats, power: int) -> Floats:
        return self._powers[power][1] @ amounts

    def rows(self, arcs: Ints) -> sparse.csr_array:
        return self._matrix[arcs]


@dataclass(frozen=True, eq=False)
class DesignMatrix:
    """The matrix for some arcs, kept as a product: an arc is in only three cells, but has many effects."""

    cells: _GridCells | _SparseCells  # arcs x cells
    effects: sparse.csr_array  # cells x effects
    group: Ints  # per effect: its place in GROUPS
    power: int = 1  # to which the entries of `cells` are raised

    def of(self, arcs: Ints) -> "DesignMatrix":
        return DesignMatrix(_SparseCells(self.cells.rows(arcs)), self.effects, self.group)

    def to_arcs(self, effects: Floats) -> Floats:
        """Each arc's sum of its effects, along the last axis."""
        return _along_last(lambda row: self.cells.to_arcs(self.effects @ row, self.power), effects)

    def to_effects(self, amounts: Floats) -> Floats:
        """Each effect's sum over its arcs, along the last axis."""
        return _along_last(lambda row: self._transposed @ self.cells.to_cells(row, self.power), amounts)

    def gram(self, weight: Floats) -> Callable[[Floats], Floats]:
        """From effects `x` to `to_effects(weight @ to_arcs(x))`, where each arc's weight is a matrix."""
        if isinstance(self.cells, _GridCells) and len(weight) == 1:
            product = self.cells.gram(weight[0, 0])
            return lambda effects: (self._transposed @ product(self.effects @ effects[0]))[None]

        def general(effects: Floats) -> Floats:
            on_arcs, results = [self.to_arcs(row) for row in effects], []
            for weights in weight:
                total = weights[0] * on_arcs[0]
                for factor, amount in zip(weights[1:], on_arcs[1:], strict=True):
                    total += factor * amount
                results.append(self.to_effects(total))
            return np.array(results)

        return general

    @cached_property
    def squared(self) -> "DesignMatrix":
        """The matrix with each entry squared. An effect reaches an arc through one cell only."""
        return DesignMatrix(self.cells, self.effects.power(2), self.group, 2)

    @cached_property
    def _transposed(self) -> sparse.csc_array:
        return self.effects.T


def _along_last(product: Callable[[Floats], Floats], array: Floats) -> Floats:
    first, *others = array.reshape(math.prod(array.shape[:-1]), array.shape[-1])
    result = product(first)
    if others:  # filled row by row, since a large city has no room for a second copy
        result, row = np.empty((1 + len(others), len(result))), result
        result[0] = row
        for place, other in enumerate(others, 1):
            result[place] = product(other)
    return result.reshape(*array.shape[:-1], result.shape[-1])


def _joined(*parts: Floats) -> Floats:
    return np.concatenate([np.ravel(part) for part in parts])


def _sparse_cells(
    pair: Ints, leaving: Ints, arriving: Ints, trend: Floats, pairs: int, states: int
) -> sparse.csr_array:
    index = np.empty((len(trend), 4), dtype=np.int32)
    index[:, 0], index[:, 1], index[:, 2] = pair, pairs + leaving, pairs + states + arriving
    index[:, 3] = pairs + 2 * states
    entries = np.ones(index.shape)
    entries[:, 3] = trend
    starts = np.arange(0, index.size + 1, 4, dtype=np.int32)
    return sparse.csr_array((entries.ravel(), index.ravel(), starts), (len(trend), pairs + 2 * states + 1))


class Design:
    """An arc's cells are its zone pair, its origin at its slot, and its destination at its slot."""

    def __init__(self, city: City) -> None:
        self._city, self.slot = city, city.slot
        zones, states = len(city.zones), city.state_count
        key = city.origin * np.int64(zones) + city.destination
        count = np.bincount(key)
        keys, self._pair = np.flatnonzero(count), (np.cumsum(count > 0) - 1)[key]
        self._pairs = pairs = len(keys)
        origin, destination = np.divmod(keys, zones)
        km, duration = (sums(self._pair, amount, pairs) / count[keys] for amount in (city.km, city.duration))
        drivers = smoothed_drivers(city)
        trends = np.column_stack(
            [
                _standardised(np.log(km + 0.1 * km.mean() + 1e-9)),
                _standardised(km),
                _standardised(np.log(duration)),
                _standardised(np.log(drivers[origin])),
                _standardised(np.log(drivers[destination])),
                origin == destination,
            ]
        )
        edges = np.quantile(km, np.linspace(0, 1, _DISTANCE_BANDS + 1)[1:-1])
        by_pair = [
            np.ones((pairs, 1)),
            np.column_stack([trends, np.zeros(pairs)]),
            _one_hot(np.searchsorted(edges, km), _DISTANCE_BANDS),
            _one_hot(origin, zones),
            _one_hot(destination, zones),
            sparse.eye_array(pairs),
        ]
        by_origin_slot = [_one_hot(np.arange(states) // zones, city.slots), sparse.eye_array(states)]
        blocks = [sparse.csr_array(block) for block in (*by_pair, *by_origin_slot, sparse.eye_array(states))]
        self.group = np.repeat(np.arange(len(GROUPS)), [block.shape[1] for block in blocks])
        cells = sparse.block_diag([sparse.hstack(blocks[:6]), sparse.hstack(blocks[6:8]), blocks[8]])
        last_trend = _one_hot(np.array([1 + trends.shape[1]]), len(self.group))
        self._effects = sparse.csr_array(sparse.vstack([cells, last_trend]))
        self._effects.sum_duplicates()  # or SciPy would sort it later, while another thread reads it

    def rows(self, guess: Floats) -> DesignMatrix:
        """The matrix for all arcs. `guess`, one per arc, is the last trend: data can scale a prior down."""
        city, zones = self._city, len(self._city.zones)
        if LARGE <= city.arc_count == city.state_count * zones:
            return DesignMatrix(
                _GridCells(guess.reshape(city.slots, zones, zones)), self._effects, self.group
            )
        arriving = city.state(city.destination, city.slot)
        cells = _sparse_cells(self._pair, city.tail, arriving, guess, self._pairs, city.state_count)
        return DesignMatrix(_SparseCells(cells), self._effects, self.group)


def smoothed_drivers(city: City) -> Floats:
    """The drivers who start in each zone, with some added everywhere so that none has 0."""
    drivers = city.drivers.sum(axis=0)
    return drivers + 0.5 + 0.02 * drivers.mean()


def _standardised(amount: Floats) -> Floats:
    return (amount - amount.mean()) / max(float(amount.std()), 1e-6)


def _one_hot(level: Ints, levels: int) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(level)), level, np.arange(len(level) + 1)), (len(level), levels))
