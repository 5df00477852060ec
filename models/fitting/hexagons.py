"""Zones that are cells of the H3 grid. The `h3` package is imported only when it is needed."""

import re
from collections.abc import Sequence
from itertools import repeat

import numpy as np

from ..arrays import Floats, Ints

# A cell of resolution 4 is 50 km across. Coarser cells would hold a whole city, and their edges are too
# curved to be drawn as straight lines. Resolution 15 is the finest that H3 has.
MIN_RESOLUTION, MAX_RESOLUTION = 4, 15
_CELL = re.compile(r"8[4-9a-f][0-9a-f]{13}")  # The second digit is the resolution.
_DIGITS = 7  # Seven decimals of a degree are about 1 cm.


def resolution_of(zones: Sequence[str]) -> int | None:
    """Return the resolution if all ids in `zones` are H3 cells of one resolution, and otherwise None."""
    if not all(map(_CELL.fullmatch, zones)) or len({zone[1] for zone in zones}) != 1:
        return None
    import h3

    return int(zones[0][1], 16) if all(map(h3.is_valid_cell, zones)) else None


def cells_at(lon: Floats, lat: Floats, resolution: int) -> tuple[list[str], Ints]:
    """Assign finite points, in degrees, to H3 cells. This takes about a microsecond for each point.

    Returns:
        The sorted ids of the occupied cells, and the index of each point's cell, with the shape of `lon`.
    """
    from h3.api.basic_int import latlng_to_cell

    found = map(latlng_to_cell, lat.ravel().data, lon.ravel().data, repeat(resolution))
    numbers = np.fromiter(found, np.int64, lon.size)
    cells = np.sort(np.unique_values(numbers))
    return [f"{cell:x}" for cell in cells.tolist()], np.searchsorted(cells, numbers).reshape(lon.shape)


def centres(cells: Sequence[str]) -> Floats:
    """Return the longitude and latitude of each cell's centre, shape (cells, 2)."""
    import h3

    return np.round([h3.cell_to_latlng(cell)[::-1] for cell in cells], _DIGITS).reshape(-1, 2)


def corners(cell: str) -> Floats:
    """Return the longitude and latitude of a cell's corners, anticlockwise, shape (corners, 2)."""
    import h3

    points = np.array(h3.cell_to_boundary(cell))[:, ::-1]
    # A cell on the 180th meridian stays in one piece, and does not stretch around the world.
    points[:, 0] = np.unwrap(points[:, 0], period=360)
    return np.round(points, _DIGITS)
