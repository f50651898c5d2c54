"""The fluxes of compact sources in one pointing, at the common resolution."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter
from scipy.signal import fftconvolve

from ..._engine.tasks import ranges
from ..._images.pixels import Reader
from ..._mosaic.grid import sky_steps
from ..._mosaic.inputs import Accepted
from ..._mosaic.noise import robust_sigma
from ..._mosaic.pointing_image import Planes
from ..._mosaic.restoring_beams import SIGMA2_PER_FWHM2
from ..._types import Array

_RADIUS = 3.2  # of the fitted patch, in the restoring beam's sigmas
_NOISE_BOX = 512
_SOURCE_SIGMAS = 6
_CHANNELS_AT_ONCE = 16


class Measured(NamedTuple):
    """One source, by channel. All is NaN where it touches a blank or the image's edge."""

    flux: Array
    misfit: Array  # the r.m.s. that a point source leaves


class Photometer:
    """Fits the restoring beam and its first and second derivatives at a given position.

    The derivatives hold no flux, so the first term is the integrated flux. A small shift between
    pointings leaves that alone, as does the smearing that lowers peaks far from the centre and
    would pass for a narrower beam. The fit is linear, so noise does not bias it.
    """

    def __init__(self, pointing: Accepted, stokes: int) -> None:
        assert pointing.restoring_beams is not None
        self.image, self._stokes = pointing.image, stokes
        to_pixels = np.linalg.inv(sky_steps(self.image.grid))
        own = to_pixels @ pointing.restoring_beams[stokes] @ to_pixels.T * SIGMA2_PER_FWHM2
        beams = np.where(np.isfinite(own), own + self.image.kernels[stokes], np.eye(2))
        self._whitening = np.linalg.inv(np.linalg.cholesky(beams))
        self._half = int(np.ceil(_RADIUS * np.sqrt(beams.max())))
        with self.image.pixels.reader() as read:
            noise = np.hstack([self._noise(read, planes) for planes in self.plane_groups()])
        self.pixel_noise, self.flux_noise = noise

    def plane_groups(self) -> Iterator[Planes]:
        for part in ranges(self.image.shape[1], _CHANNELS_AT_ONCE):
            yield Planes(self._stokes, slice(part.start, part.stop))

    def pixels(self, read: Reader, planes: Planes, rows: slice, columns: slice) -> Array:
        cutout = self.image.cutout(read, planes, rows, columns)
        values = cutout.values * self.image.scale[planes.index][:, None, None]
        return values if cutout.is_valid is None else np.where(cutout.is_valid, values, np.nan)

    def _terms(self, planes: Planes, shift: Array) -> Array:
        """Return the six terms on a patch, by channel, pixel and term; zero outside the radius."""
        steps = np.arange(-self._half, self._half + 1)
        offsets = np.reshape(np.meshgrid(steps - shift[0], steps - shift[1]), (2, -1))
        u, v = np.moveaxis(self._whitening[planes.channels] @ offsets, 1, 0)
        shape = np.exp(-(u**2 + v**2) / 2) * (u**2 + v**2 <= _RADIUS**2)
        return shape[..., None] * np.stack([u**0, u, v, u**2 - 1, v**2 - 1, u * v], -1)

    def _noise(self, read: Reader, planes: Planes) -> Array:
        """Return the noise of a pixel and of a flux, by fitting blank sky in the image's middle.

        That holds however the noise is correlated.
        """
        box = [
            slice(max(n - _NOISE_BOX, 0) // 2, min((n + _NOISE_BOX) // 2, n))
            for n in self.image.grid.shape
        ]
        side, found = 2 * self._half + 1, []
        weights = np.linalg.pinv(self._terms(planes, np.zeros(2)))[:, 0].reshape(-1, side, side)
        for plane, weight in zip(self.pixels(read, planes, *box), weights, strict=True):
            is_blank = ~np.isfinite(plane) | (plane == 0)
            fluxes = fftconvolve(np.where(is_blank, 0, plane), weight, "same")
            noise = robust_sigma(plane)
            is_empty = ~maximum_filter(is_blank | (np.abs(plane) > _SOURCE_SIGMAS * noise), side)
            sample = fluxes[is_empty if is_empty.sum() > 4 * side**2 else ~is_blank]
            found.append((noise, np.maximum(robust_sigma(sample), noise / 10)))
        return np.transpose(found)

    def measure(self, read: Reader, pixel: Array) -> Measured:
        """Return the source at a column and row."""
        found = np.full((2, self.image.shape[1]), np.nan)
        centre = np.round(pixel).astype(int)
        box = [slice(at - self._half, at + self._half + 1) for at in centre[::-1].tolist()]
        if any(
            part.start < 0 or part.stop > n
            for part, n in zip(box, self.image.grid.shape, strict=True)
        ):
            return Measured(*found)
        for planes in self.plane_groups():
            terms = self._terms(planes, pixel - centre)
            inside = terms[..., :1] > 0
            patch = self.pixels(read, planes, *box).reshape(inside.shape)
            # Imagers write exact zeros where they have no data.
            is_blank = np.isnan(patch) | (patch == 0).all(axis=1, keepdims=True)
            patch = np.where(inside, np.where(is_blank, np.nan, patch), 0)
            fitted = np.linalg.pinv(terms) @ patch
            point = terms[..., :3] @ (np.linalg.pinv(terms[..., :3]) @ patch)
            misfit = np.sqrt(((patch - point) ** 2).sum(axis=(1, 2)) / inside.sum(axis=(1, 2)))
            found[:, planes.channels] = fitted[:, 0, 0], misfit
        return Measured(*found)
