"""Square zones for trips that come with coordinates."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..arrays import Floats, Ints

KM_PER_DEGREE = 111.195
# Degrees are rounded to this many decimals, so that the grid can be recovered exactly from its cells'
# centres.
_DIGITS = 6
_CELL = re.compile(r"r(-?[0-9]{1,6})c(-?[0-9]{1,6})")  # A city that is fitted again may grow south or west.


def straight_km(lon: Floats, lat: Floats, to_lon: Floats | float, to_lat: Floats | float) -> Floats:
    """Return the straight-line distance in km from (`lon`, `lat`) to (`to_lon`, `to_lat`).

    The arguments are in degrees and are broadcast together. The equirectangular approximation that is used is
    accurate at the scale of a city.
    """
    return KM_PER_DEGREE * np.hypot((to_lon - lon) * np.cos(np.radians((lat + to_lat) / 2)), to_lat - lat)


def are_cells(zones: Sequence[str]) -> bool:
    """Return whether every id in `zones` is the name of a grid cell, such as `r3c12`."""
    return all(map(_CELL.fullmatch, zones))


@dataclass(frozen=True)
class Grid:
    """Cells named by row and column from the south-west corner, such as `r3c12`. Fields are in degrees."""

    west: float
    south: float
    width: float
    height: float

    @classmethod
    def covering(cls, lon: Floats, lat: Floats, km: float) -> Self:
        """Build a grid of squares with sides of `km` that covers the points (`lon`, `lat`).

        The lines are aligned to a global grid, so other records of the same city give the same squares.
        """
        height = round(km / KM_PER_DEGREE, _DIGITS)
        width = round(height / max(np.cos(np.radians(round(np.median(lat) * 2) / 2)), 0.01), _DIGITS)
        corner = (np.floor(lon.min() / width) * width, np.floor(lat.min() / height) * height)
        return cls(round(corner[0], _DIGITS), round(corner[1], _DIGITS), width, height)

    @classmethod
    def from_cells(cls, zones: Sequence[str], centres: Floats) -> Self | None:
        """Recover a grid from its cells' names and `centres` (longitude and latitude, shape (zones, 2)).

        Returns:
            The grid, or None unless the zones are cells of one grid that span several rows and columns.
        """
        cells = [(int(match[2]), int(match[1])) for match in map(_CELL.fullmatch, zones) if match]
        if len(cells) < len(zones) or not np.ptp(cells, axis=0).all():
            return None
        steps = np.array(cells) + 0.5
        size = np.round(np.ptp(centres, axis=0) / np.ptp(steps, axis=0), _DIGITS)
        corner = np.round(centres[0] - steps[0] * size, _DIGITS)
        if not (size.all() and np.allclose(corner + steps * size, centres, rtol=0, atol=1e-6)):
            return None
        return cls(corner[0], corner[1], size[0], size[1])

    def has_side(self, km: float) -> bool:
        """Return whether these are the squares that `covering` makes for a side of `km`."""
        return bool(np.isclose(km / KM_PER_DEGREE, self.height, rtol=0, atol=1e-6))

    def cells(self, lon: Floats, lat: Floats) -> tuple[list[str], Floats, Ints]:
        """Assign the points (`lon`, `lat`) to cells.

        Returns:
            The names of the occupied cells; their centres, shape (cells, 2); and the index of each point's
            cell, with the shape of `lon`.
        """
        points = self._row_and_column(lon, lat)
        cells = np.sort(np.unique_values(points))  # found by hashing, as millions of points share few cells
        place = np.searchsorted(cells, points)
        centres = [self.west + (cells.imag + 0.5) * self.width, self.south + (cells.real + 0.5) * self.height]
        names = [f"r{int(cell.real)}c{int(cell.imag)}" for cell in cells]
        return names, np.round(np.transpose(centres), _DIGITS + 1), place.reshape(lon.shape)

    def find(self, lon: Floats, lat: Floats, zones: Sequence[str]) -> Ints:
        """Return the index in `zones`, which are cells' names, of each point's cell, or else -1."""
        cells = np.array([complex(int(at[1]), int(at[2])) for at in map(_CELL.fullmatch, zones) if at])
        points, order = self._row_and_column(lon, lat), np.argsort(cells)
        zone = order[np.searchsorted(cells[order], points).clip(max=len(cells) - 1)]
        return np.where(cells[zone] == points, zone, -1)

    def corners(self, cell: str) -> Floats:
        """Return the longitude and latitude of the named cell's corners, anticlockwise, shape (4, 2)."""
        row, column = map(int, cell[1:].split("c"))
        steps = np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) + np.array([column, row])
        return np.round((self.west, self.south) + steps * (self.width, self.height), _DIGITS)

    def _row_and_column(self, lon: Floats, lat: Floats) -> np.ndarray:
        """Return each point's cell as one number that can be sorted: its row plus its column times `1j`."""
        row = np.floor((lat - self.south) / self.height + 1e-9)
        return row + 1j * np.floor((lon - self.west) / self.width + 1e-9)
