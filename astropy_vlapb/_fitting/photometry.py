"""Finding the compact sources in a pointing, and measuring their fluxes."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter
from scipy.spatial import KDTree

from .._blocks import Box, Shape, intersection, slices, whole
from .._fluxes.noise import PlaneNoise
from .._io.pixels import Reader
from .._mosaic.combining import CHANNELS_AT_ONCE
from .._pointings.image import Planes, PointingImage
from .._types import Array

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


# --- The fluxes of compact sources in one pointing, at the common resolution.
#
# With u and v the offsets from a source in sigmas of the restoring beam, and G = exp(-(u^2 +
# v^2)/2), the pixels around it are fitted with the six terms
#
#     G,    u G,  v G,    (u^2 - 1) G,  (v^2 - 1) G,  u v G.
#
# Those are the restoring beam and its first and second derivatives. The derivatives hold no flux,
# so the first term is the integrated flux. A small shift between pointings leaves that alone, as
# does the smearing that lowers peaks far from the centre and would pass for a narrower beam. The
# fit is linear, so noise does not bias it.

_RADIUS_SIGMAS = 3.2  # of the fitted patch
_N_POINT_TERMS = 3  # those that a point source needs, wherever it is
_NOISE_BOX_PIXELS = 512  # on a side


class Measured(NamedTuple):
    """One source, by channel. All is NaN where it touches a blank or the image's edge."""

    flux: Array
    misfit: Array  # the r.m.s. that a point source leaves


def _central_box(shape: Shape, side: int) -> Box:
    return tuple(
        slice(max(length - side, 0) // 2, min((length + side) // 2, length)) for length in shape
    )


def _noise_of_plane(plane: Array, beam: Array, flux_weights: Array) -> tuple[float, float]:
    """Return the noise of a pixel and of a flux, which is a weighted sum over a patch."""
    noise = PlaneNoise.of(plane, beam)
    return noise.sigma, np.sqrt(noise.covariance(flux_weights[np.newaxis]).item())


class Photometer:
    """What measures sources in one polarisation of a pointing."""

    def __init__(self, image: PointingImage, stokes: int) -> None:
        self.image = image
        self._stokes = stokes
        # Each channel's beam after smoothing, as a covariance in pixels.
        assert image.beams_in_pixels is not None
        unsmoothed = image.beams_in_pixels[stokes]
        beams = np.where(np.isfinite(unsmoothed), unsmoothed + image.kernels[stokes], np.eye(2))
        self._beams = beams
        self._to_sigmas = np.linalg.inv(np.linalg.cholesky(beams))
        self._half_side = int(np.ceil(_RADIUS_SIGMAS * np.sqrt(beams.max())))

    def plane_groups(self) -> Iterator[Planes]:
        """Yield all the channels, a few at a time."""
        for channels in slices(self.image.n_channels, CHANNELS_AT_ONCE):
            yield Planes(self._stokes, channels)

    def pixels(self, read: Reader, planes: Planes, rows: slice, columns: slice) -> Array:
        """Return uncorrected pixels at the common resolution, with NaN for blanks."""
        values = self.image.cutout(read, planes, (rows, columns)).with_blanks()
        return np.asarray(values * self.image.scale[planes.index][:, None, None])

    def _terms(self, planes: Planes, shift: Array) -> Array:
        """Return the six terms on a patch, by channel, pixel and term; zero outside the radius.

        The source lies a ``shift`` in columns and rows from the patch's middle.
        """
        steps = np.arange(-self._half_side, self._half_side + 1)
        offsets = np.reshape(np.meshgrid(steps - shift[0], steps - shift[1]), (2, -1))
        u, v = np.moveaxis(self._to_sigmas[planes.channels] @ offsets, 1, 0)
        radius2 = u**2 + v**2
        gaussian = np.where(radius2 <= _RADIUS_SIGMAS**2, np.exp(-radius2 / 2), 0)
        factors = [np.ones_like(u), u, v, u**2 - 1, v**2 - 1, u * v]
        return gaussian[..., None] * np.stack(factors, axis=-1)

    @cached_property
    def _noises(self) -> Array:
        """Both noises, from the blank sky in the image's middle, however that is correlated."""
        rows, columns = _central_box(self.image.grid.shape, _NOISE_BOX_PIXELS)
        side = 2 * self._half_side + 1
        noises: list[tuple[float, float]] = []
        with self.image.reader() as read:
            for planes in self.plane_groups():
                of_first_term = np.linalg.pinv(self._terms(planes, shift=np.zeros(2)))[:, 0]
                flux_weights = of_first_term.reshape(-1, side, side)
                pixels = self.pixels(read, planes, rows, columns)
                noises += map(_noise_of_plane, pixels, self._beams[planes.channels], flux_weights)
        return np.transpose(noises)

    @property
    def pixel_noise(self) -> Array:
        """The noise of a pixel in each channel."""
        return np.asarray(self._noises[0])

    @property
    def flux_noise(self) -> Array:
        """The noise of a flux in each channel."""
        return np.asarray(self._noises[1])

    def measure(self, read: Reader, pixel: Array) -> Measured:
        """Return the source at a column and row."""
        n_channels = self.image.n_channels
        measured = Measured(np.full(n_channels, np.nan), np.full(n_channels, np.nan))
        nearest = np.round(pixel).astype(int)
        columns, rows = (
            slice(middle - self._half_side, middle + self._half_side + 1)
            for middle in nearest.tolist()
        )
        if intersection((rows, columns), whole(self.image.grid.shape)) != (rows, columns):
            return measured

        for planes in self.plane_groups():
            terms = self._terms(planes, shift=pixel - nearest)
            is_inside = terms[..., :1] > 0
            patch = self.pixels(read, planes, rows, columns).reshape(is_inside.shape)
            # Imagers write exact zeros where they have no data.
            is_all_zero = (patch == 0).all(axis=1, keepdims=True)
            patch = np.where(is_all_zero, np.nan, patch)
            patch = np.where(is_inside, patch, 0)
            measured.flux[planes.channels] = (np.linalg.pinv(terms) @ patch)[:, 0, 0]

            point_terms = terms[..., :_N_POINT_TERMS]
            residuals = patch - point_terms @ (np.linalg.pinv(point_terms) @ patch)
            mean_square = (residuals**2).sum(axis=(1, 2)) / is_inside.sum(axis=(1, 2))
            measured.misfit[planes.channels] = np.sqrt(mean_square)
        return measured
