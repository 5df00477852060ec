"""Speed up the search for the zones of many points with a raster.

Most pixels are crossed by no border. A connected patch of such pixels lies in one zone, so one exact search
answers for all of its points. Only the points near a border are searched for one by one, and the result is
the same as without the raster.
"""

from collections.abc import Callable, Sequence

import numpy as np

from ..arrays import Floats, Ints

Search = Callable[[Floats, Floats], Ints]  # from flat, finite lon and lat to zone indices, or -1

# Pixels along each side. The raster takes about 0.1 s to build, and leaves a tenth of a city's points near a
# border. Twice as many pixels along a side cost more time than they save on a million points.
_SIDE = 2048
_MARGIN = 3  # Pixels around the zones. The outermost ones are then clear of every border.
_NEAR_BORDER = -2


def search_by_raster(lon: Floats, lat: Floats, borders: Sequence[Floats], search: Search) -> Ints:
    """Return `search(lon, lat)`, while calling `search` for few of the points.

    Args:
        lon, lat: Finite points in degrees, shape (points,).
        borders: Closed lines, each of shape (corners, 2), that include the border of every zone to within
            half a pixel.
        search: The exact search.
    """
    from scipy import ndimage

    corners = np.concatenate(borders)
    size = np.ptp(corners, axis=0) / (_SIDE - 2 * _MARGIN)
    origin = corners.min(axis=0) - _MARGIN * size
    patch, count = ndimage.label(~_near_borders([(line - origin) / size for line in borders]))

    column, row = (
        ((degrees - start) / step).clip(0, _SIDE - 1).astype(np.int32)
        for degrees, start, step in zip((lon, lat), origin, size, strict=True)
    )
    patch = patch.ravel()[column * _SIDE + row]
    sample = np.full(count + 1, -1)
    sample[patch] = np.arange(len(patch))  # Any one point of a patch will do.
    occupied = np.flatnonzero(sample >= 0)
    zone_of_patch = np.full(count + 1, -1)
    zone_of_patch[occupied] = search(lon[sample[occupied]], lat[sample[occupied]])
    zone_of_patch[0] = _NEAR_BORDER
    zone = zone_of_patch[patch]
    near = np.flatnonzero(zone == _NEAR_BORDER)
    zone[near] = search(lon[near], lat[near])
    return zone


def _near_borders(lines: Sequence[Floats]) -> np.ndarray:
    """Mark the pixels within half a pixel of the `lines`, which are in pixels, and some that are further."""
    start = np.concatenate(lines)
    step = np.concatenate([np.roll(line, -1, axis=0) for line in lines]) - start
    samples = np.abs(step).max(axis=1).astype(int) + 1  # at most one pixel apart
    edge = np.repeat(np.arange(len(start)), samples)
    along = (np.arange(len(edge)) - (np.cumsum(samples) - samples)[edge]) / samples[edge]
    column, row = (start[edge] + along[:, None] * step[edge]).astype(int).T
    near = np.zeros((_SIDE, _SIDE), bool)
    for right in (-1, 0, 1):
        for up in (-1, 0, 1):
            near[column + right, row + up] = True
    return near
