"""The design matrix, which maps the effects that arcs share to the arcs.

The matrix is stored as a product of two. The first maps effects to *cells*, and the second maps cells to
arcs. An arc belongs to three cells: its pair of zones, its origin in its slot, and its destination in its
slot. One last cell holds the coefficient of a covariate that differs from arc to arc.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ...arrays import LARGE, Floats, Ints, dot, sums
from ...city.network import City

# The groups of effects. The first `FIXED_GROUPS` have fixed prior variances, and the others' are estimated.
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

# The number of quantile bands of distance. More would follow a curve more closely, but with fewer pairs in
# each.
_DISTANCE_BANDS = 16


class _GridCells:
    """The matrix from cells to arcs, for a city in which every pair can be driven in every slot.

    The arcs then fill an array of shape (slots, origins, destinations), and the cells are its three faces.
    The matrix need not be stored, because its products are broadcasts and sums. `trend` holds the arcs'
    covariate in that shape.
    """

    def __init__(self, trend: Floats) -> None:
        self._trend = trend

    def to_arcs(self, cells: Floats, power: int) -> Floats:
        """Multiply a vector of cells by the matrix, with its entries raised to `power` (1 or 2)."""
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
        """Multiply a vector of arcs by the transposed matrix, with its entries raised to `power`."""
        amounts = amounts.reshape(self._trend.shape)
        slope = np.einsum(",".join(["tod"] * (1 + power)) + "->", amounts, *[self._trend] * power)
        faces = amounts.sum(axis=0), np.einsum("tod->to", amounts), amounts.sum(axis=1), slope
        return np.concatenate(faces, axis=None)

    def gram(self, weight: Floats) -> Callable[[Floats], Floats]:
        """Return a function that computes `to_cells(weight * to_arcs(x))` in one pass over the weights."""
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
        """Return the rows of these arcs as a sparse matrix."""
        slots, zones, _ = self._trend.shape
        (slot, pair), states = np.divmod(arcs, zones**2), slots * zones
        trend = self._trend.ravel()[arcs]
        return _sparse_cells(pair, arcs // zones, slot * zones + pair % zones, trend, zones**2, states)

    def _faces(self, cells: Floats) -> tuple[Floats, Floats, Floats, float]:
        """Split a vector of cells into the pairs, origins by slot, destinations by slot, and coefficient."""
        slots, zones, _ = self._trend.shape
        leaving, arriving = cells[zones**2 : -1].reshape(2, slots, zones)
        return cells[: zones**2].reshape(zones, zones), leaving, arriving, cells[-1]


class _SparseCells:
    """The matrix from cells to any set of arcs, stored as a sparse matrix."""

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
    """The design matrix of some arcs. It is kept as a product, since an arc has many effects but few cells.

    Attributes:
        cells: The matrix from cells to arcs, shape (arcs, cells).
        effects: The matrix from effects to cells, shape (cells, effects).
        group: Each effect's index in `GROUPS`.
        power: The power to which the entries of `cells` are raised.
    """

    cells: _GridCells | _SparseCells
    effects: sparse.csr_array
    group: Ints
    power: int = 1

    def of(self, arcs: Ints) -> "DesignMatrix":
        """Return the design matrix of these arcs alone."""
        return DesignMatrix(_SparseCells(self.cells.rows(arcs)), self.effects, self.group)

    def to_arcs(self, effects: Floats) -> Floats:
        """Sum each arc's effects, from shape (..., effects) to shape (..., arcs)."""
        return _along_last(lambda row: self.cells.to_arcs(self.effects @ row, self.power), effects)

    def to_effects(self, amounts: Floats) -> Floats:
        """Sum over each effect's arcs, from shape (..., arcs) to shape (..., effects)."""
        return _along_last(lambda row: self._transposed @ self.cells.to_cells(row, self.power), amounts)

    def gram(self, weight: Floats) -> Callable[[Floats], Floats]:
        """Return a function that computes `to_effects(weight @ to_arcs(x))`.

        `weight` has shape (quantities, quantities, arcs), and `x` has shape (quantities, effects).
        """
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
        """The matrix with each entry squared. This is exact, as an effect reaches an arc through one cell."""
        return DesignMatrix(self.cells, self.effects.power(2), self.group, 2)

    @cached_property
    def _transposed(self) -> sparse.csc_array:
        return self.effects.T


def _along_last(product: Callable[[Floats], Floats], array: Floats) -> Floats:
    """Apply `product` to each vector along the last axis of `array`."""
    first, *others = array.reshape(math.prod(array.shape[:-1]), array.shape[-1])
    result = product(first)
    if others:  # The result is filled row by row, since a large city has no room for a second copy.
        result, row = np.empty((1 + len(others), len(result))), result
        result[0] = row
        for place, other in enumerate(others, 1):
            result[place] = product(other)
    return result.reshape(*array.shape[:-1], result.shape[-1])


def _sparse_cells(
    pair: Ints, leaving: Ints, arriving: Ints, trend: Floats, pairs: int, states: int
) -> sparse.csr_array:
    """Build the matrix from cells to arcs, given each arc's three cells and its covariate `trend`."""
    index = np.empty((len(trend), 4), dtype=np.int32)
    index[:, 0], index[:, 1], index[:, 2] = pair, pairs + leaving, pairs + states + arriving
    index[:, 3] = pairs + 2 * states
    entries = np.ones(index.shape)
    entries[:, 3] = trend
    starts = np.arange(0, index.size + 1, 4, dtype=np.int32)
    return sparse.csr_array((entries.ravel(), index.ravel(), starts), (len(trend), pairs + 2 * states + 1))


class Design:
    """The effects of one city, from which `rows` builds a design matrix.

    Attributes:
        slot: Each arc's slot, shape (arcs,).
        group: Each effect's index in `GROUPS`, shape (effects,).
    """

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
        self._effects.sum_duplicates()  # Otherwise SciPy sorts it later, while another thread reads it.

    def rows(self, guess: Floats) -> DesignMatrix:
        """Return the design matrix of all arcs.

        `guess`, of shape (arcs,), is the covariate of the last trend. Callers pass a multiple of the prior's
        centred log value or log rate, so that data can shrink or stretch the prior's differences between
        arcs.
        """
        city, zones = self._city, len(self._city.zones)
        if LARGE <= city.arc_count == city.state_count * zones:
            return DesignMatrix(
                _GridCells(guess.reshape(city.slots, zones, zones)), self._effects, self.group
            )
        arriving = city.state(city.destination, city.slot)
        cells = _sparse_cells(self._pair, city.tail, arriving, guess, self._pairs, city.state_count)
        return DesignMatrix(_SparseCells(cells), self._effects, self.group)


def smoothed_drivers(city: City) -> Floats:
    """Return the drivers who start in each zone, with a few added everywhere so that no zone has 0."""
    drivers = city.drivers.sum(axis=0)
    return drivers + 0.5 + 0.02 * drivers.mean()


def _standardised(amount: Floats) -> Floats:
    return (amount - amount.mean()) / max(float(amount.std()), 1e-6)


def _one_hot(level: Ints, levels: int) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(level)), level, np.arange(len(level) + 1)), (len(level), levels))
