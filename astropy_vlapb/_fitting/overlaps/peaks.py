"""Finding the peaks in a pointing, and merging those of several into sources."""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter
from scipy.spatial import KDTree

from ..._images.blocks import slices
from ..._images.pixels import Reader
from ..._types import Array
from .photometry import Photometer

_MIN_PEAK_SIGMAS = 5
_TILE_PIXELS = 512  # on a side
# In widths of the restoring beam:
_SAME_SOURCE = 0.7
_NEIGHBOUR = 2.5
_HARMLESS = 0.05  # a neighbour's brightness, over the source's

# The nine pixels around a peak, and the fit to them of
#     gx x + gy y + hxx x^2 / 2 + hxy x y + hyy y^2 / 2 + constant.
_X, _Y = np.reshape(np.meshgrid([-1, 0, 1], [-1, 0, 1]), (2, -1))
_QUADRATIC_FIT = np.linalg.pinv(
    np.transpose([_X, _Y, _X**2 / 2, _X * _Y, _Y**2 / 2, np.ones_like(_X)])
)


class Peaks(NamedTuple):
    """The peaks in one pointing."""

    columns: Array
    rows: Array
    significance: Array  # the signal-to-noise ratio


def _significance(meter: Photometer, read: Reader, rows: slice, columns: slice) -> Array:
    """Return each pixel's highest signal-to-noise ratio in any channel."""
    best = np.zeros(())
    for planes in meter.plane_groups():
        noise = meter.pixel_noise[planes.channels, None, None]
        ratios = meter.pixels(read, planes, rows, columns) / noise
        best = np.fmax(best, np.fmax.reduce(ratios))
    return best


def _shifts_to_tops(tile: Array, columns: Array, rows: Array) -> Array:
    """Return the shifts from peak pixels to the tops of Gaussians through their neighbours.

    A Gaussian's logarithm is a quadratic, whose top lies at -inv(H) g.
    """
    around = np.maximum(tile[rows + _Y[:, None], columns + _X[:, None]], 1)
    gx, gy, hxx, hxy, hyy, _ = _QUADRATIC_FIT @ np.log(around)
    with np.errstate(all="ignore"):
        shifts = np.array([hxy * gy - hyy * gx, hxy * gx - hxx * gy]) / (hxx * hyy - hxy**2)
    return np.asarray(np.clip(np.nan_to_num(shifts), -1, 1))


def _overlapping_slices(length: int) -> list[slice]:
    """Cut an axis into tiles, with a pixel more on each side, which a peak needs."""
    inner = slices(length - 1, _TILE_PIXELS, start=1)
    return [slice(part.start - 1, part.stop + 1) for part in inner]


def find_peaks(meter: Photometer) -> Peaks:
    height, width = meter.image.grid.shape
    found = [np.empty((len(Peaks._fields), 0))]
    with meter.image.reader() as read:
        for rows, columns in product(_overlapping_slices(height), _overlapping_slices(width)):
            tile = _significance(meter, read, rows, columns)
            is_peak = (tile > _MIN_PEAK_SIGMAS) & (tile == maximum_filter(tile, size=3))
            row, column = np.add(np.nonzero(is_peak[1:-1, 1:-1]), 1)
            across, down = _shifts_to_tops(tile, column, row)
            peaks = Peaks(
                columns.start + column + across, rows.start + row + down, tile[row, column]
            )
            found.append(np.array(peaks))
    return Peaks(*np.hstack(found))


def distinct(directions: Array, significance: Array, fwhm: float) -> Array:
    """Return which peaks stand for the sources, best first. The FWHM is in radians."""
    tree = KDTree(directions.T)
    is_taken = np.zeros(len(significance), bool)
    chosen = []
    for peak in np.argsort(-significance, kind="stable").tolist():
        if not is_taken[peak]:
            is_taken[tree.query_ball_point(directions[:, peak], _SAME_SOURCE * fwhm)] = True
            chosen.append(peak)
    return np.array(chosen, int)


def has_neighbour(directions: Array, significance: Array, fwhm: float) -> Array:
    """Return which sources lie so near another that it adds to their flux."""
    pairs = KDTree(directions.T).query_pairs(_NEIGHBOUR * fwhm, output_type="ndarray")
    source, neighbour = np.vstack([pairs, pairs[:, ::-1]]).T  # each pair both ways round
    is_harmful = significance[neighbour] > _HARMLESS * significance[source]
    is_confused = np.zeros(len(significance), bool)
    is_confused[source[is_harmful]] = True
    return is_confused
