"""Finding the peaks in a pointing, and merging those of several into sources."""

from itertools import product

import numpy as np
from scipy.ndimage import maximum_filter
from scipy.spatial import KDTree

from ..._images.pixels import Reader
from ..._types import Array
from .photometry import Photometer

_SIGMAS = 5
_TILE = 512
_ACROSS, _DOWN = np.reshape(np.meshgrid([-1, 0, 1], [-1, 0, 1]), (2, 9))
_QUADRATIC_FIT = np.linalg.pinv(
    np.transpose([_ACROSS, _DOWN, _ACROSS**2 / 2, _ACROSS * _DOWN, _DOWN**2 / 2, _ACROSS**0])
)
# In widths of the restoring beam:
_SAME_SOURCE = 0.7
_NEIGHBOUR = 2.5
_HARMLESS = 0.05  # a neighbour's brightness, over the source's


def _significance(meter: Photometer, read: Reader, rows: slice, columns: slice) -> Array:
    """Return each pixel's highest signal-to-noise ratio in any channel."""
    best = np.zeros(())
    for planes in meter.plane_groups():
        noise = meter.pixel_noise[planes.channels, None, None]
        best = np.fmax(best, np.fmax.reduce(meter.pixels(read, planes, rows, columns) / noise))
    return best


def _tops(tile: Array, columns: Array, rows: Array) -> Array:
    """Return the shifts from peak pixels to the tops of Gaussians through their neighbours."""
    around = np.maximum(tile[rows + _DOWN[:, None], columns + _ACROSS[:, None]], 1)
    x, y, xx, xy, yy, _ = _QUADRATIC_FIT @ np.log(around)
    with np.errstate(all="ignore"):
        shifts = np.array([xy * y - yy * x, xy * x - xx * y]) / (xx * yy - xy**2)
    return np.asarray(np.clip(np.nan_to_num(shifts), -1, 1))


def find_peaks(meter: Photometer) -> Array:
    """Return the peaks' columns, rows and signal-to-noise ratios."""
    height, width = meter.image.grid.shape
    found = [np.empty((3, 0))]
    with meter.image.pixels.reader() as read:
        # Tiles overlap, since a peak needs a pixel on each side.
        for top, left in product(range(0, height - 2, _TILE), range(0, width - 2, _TILE)):
            box = (
                slice(top, min(top + _TILE + 2, height)),
                slice(left, min(left + _TILE + 2, width)),
            )
            tile = _significance(meter, read, *box)
            is_peak = (tile > _SIGMAS) & (tile == maximum_filter(tile, 3))
            rows, columns = np.add(np.nonzero(is_peak[1:-1, 1:-1]), 1)
            across, down = _tops(tile, columns, rows)
            found.append(
                np.array([left + columns + across, top + rows + down, tile[rows, columns]])
            )
    return np.hstack(found)


def distinct(directions: Array, significance: Array, fwhm: float) -> Array:
    """Return which peaks stand for the sources, best first. The FWHM is in radians."""
    tree, is_taken, chosen = KDTree(directions.T), np.zeros(len(significance), bool), []
    for peak in np.argsort(-significance, kind="stable").tolist():
        if not is_taken[peak]:
            is_taken[tree.query_ball_point(directions[:, peak], _SAME_SOURCE * fwhm)] = True
            chosen.append(peak)
    return np.array(chosen, int)


def has_neighbour(directions: Array, significance: Array, fwhm: float) -> Array:
    """Return which sources lie so near another that it adds to their flux."""
    pairs = KDTree(directions.T).query_pairs(_NEIGHBOUR * fwhm, output_type="ndarray")
    source, other = np.vstack([pairs, pairs[:, ::-1]]).T
    is_near = np.zeros(len(significance), bool)
    is_near[source[significance[other] > _HARMLESS * significance[source]]] = True
    return is_near
