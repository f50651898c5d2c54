"""An image as a flux is measured in it: pixels of flat noise, and the beam that dimmed them.

For one pointing those are the uncorrected pixels and the primary beam. A mosaic over its noise
image has flat noise too, and then shows the sky through a beam that is one over that noise.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import ExitStack
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.ndimage import map_coordinates

from .._beams.channels import ChannelBeams
from .._beams.laws import Perley2016Law, published_laws
from .._beams.pattern import MAIN_LOBE_END_R, BeamPattern
from .._beams.uncertainty import BeamErrors
from .._blocks import Box, intersection, whole
from .._observation.frames import ARCMIN_PER_RADIAN, Position
from .._observation.grid import OffsetMap
from .._observation.history import MOSAIC, history_of
from .._pointings.blanks import blank_zeros
from .._pointings.image import Planes
from .._pointings.inputs import AcceptedImage
from .._pointings.noise import MIN_CHANNELS_OF_A_CUBE
from .._pointings.restoring_beams import is_known
from .._types import Array
from .gaussians import NO_RESTORING_BEAM, PowerAt, flux_per_beam
from .noise import PlaneNoise

# The side of the box in which the noise is measured, in pixels.
_NOISE_BOX_OF_A_PLANE = 1024
_NOISE_BOX_OF_A_CHANNEL = 384
_MAX_NOISE_BOX = 2048
_MIN_NOISE_BOX_SIGMAS = 80  # of the restoring beam
# A change in a mosaic's noise from one pixel to the next is a step if it stands out so far.
_STEP_OVER_USUAL = 4
_CLIPPING_ROUNDS = 3


class Patch(NamedTuple):
    """A box of one plane, as flux per restoring beam with NaN for what cannot be used."""

    box: Box
    values: Array
    power_at: PowerAt  # in and near the box

    def pixels(self) -> tuple[Array, Array]:
        """Return the columns and the rows."""
        rows, columns = np.mgrid[self.box]
        return columns, rows

    def is_usable_at(self, columns: Array, rows: Array) -> Array:
        within = [rows - self.box[0].start, columns - self.box[1].start]
        nearest = np.round(np.nan_to_num(np.reshape(within, (2, -1)), nan=-1))
        return np.reshape(
            map_coordinates(np.isfinite(self.values), nearest, order=0), np.shape(rows)
        )


def box_around(columns: Array, rows: Array, margin: Array | float = 0) -> Box:
    return tuple(
        slice(int(np.floor(np.min(each - margin))), int(np.ceil(np.max(each + margin))) + 1)
        for each in (rows, columns)
    )


class Field(ABC):
    """An image, open for reading. `select` picks the plane that all else refers to."""

    plane: Planes
    noise: PlaneNoise | None  # unless the plane has no restoring beam or no data

    def __init__(
        self,
        accepted: AcceptedImage,
        noise: AcceptedImage | Array | None,
        errors: BeamErrors,
        cleanup: ExitStack,
    ) -> None:
        """The user's ``noise`` is an image, or is by polarisation and channel."""
        self.setup = accepted.setup
        self._image = accepted.image
        self.n_stokes = self._image.shape[0]
        self._errors = errors
        if accepted.restoring_beams is None or self._image.beams_in_pixels is None:
            raise accepted.header.error(NO_RESTORING_BEAM)
        self._beams = self._image.beams_in_pixels
        self.flux_unit, self._per_beam = flux_per_beam(
            accepted.header, self.setup.ghz, accepted.restoring_beams, self._beams
        )
        self.is_noise_given = noise is not None
        self._given_noise = noise
        self._read = partial(self._image.uncorrected, cleanup.enter_context(self._image.reader()))
        if isinstance(noise, AcceptedImage):
            reader = cleanup.enter_context(noise.image.reader())
            self._read_noise = partial(noise.image.uncorrected, reader)

    @property
    def restoring_beam(self) -> Array:
        """The plane's own, as a covariance in pixels."""
        return np.asarray(self._beams[self.plane.index][0])

    def _in_flux(self, values: Array) -> Array:
        return np.asarray(values * self._per_beam[self.plane.index][0], float)

    def _noise_in(self, box: Box) -> Array:
        """Return a box of the user's noise image."""
        assert isinstance(self._given_noise, AcceptedImage)
        scale = self._given_noise.image.scale[self.plane.index]
        noise = self._in_flux(self._read_noise(self.plane, box)[0] * scale)
        return np.where(noise > 0, noise, np.nan)

    @abstractmethod
    def _patch(self, box: Box) -> Patch:
        """Return a box that lies on the image."""

    @abstractmethod
    def _given_sigma(self, sample: Patch) -> float | None:
        """Return the flat noise that follows from what the user gave, if anything."""

    @abstractmethod
    def beam_error(self, patch: Patch, columns: Array, rows: Array) -> Array:
        """Return the fractional error that the primary beam adds to a flux at some pixels."""

    def _noise_sample(self, middles: Sequence[Array]) -> Patch:
        """Return a box around the first of some pixels that has data around it."""
        is_cube = self._image.n_channels >= MIN_CHANNELS_OF_A_CUBE
        side = _NOISE_BOX_OF_A_CHANNEL if is_cube else _NOISE_BOX_OF_A_PLANE
        needed = _MIN_NOISE_BOX_SIGMAS * np.sqrt(self.restoring_beam.max())
        side = int(np.clip(needed, side, _MAX_NOISE_BOX))
        shape = np.array(self.setup.grid.shape)
        for middle in middles:
            starts = np.nan_to_num(middle[::-1] - side / 2).clip(0, np.maximum(shape - side, 0))
            first = starts.astype(int)
            sample = self._patch(
                tuple(map(slice, first.tolist(), np.minimum(first + side, shape).tolist()))
            )
            if np.any(np.abs(sample.values) > 0):
                break
        return sample

    def select(self, plane: Planes, near: Array) -> None:
        """Turn to a plane and measure its noise: around the pointing, or else ``near`` a pixel."""
        self.plane = plane
        self.noise = None
        if not is_known(self.restoring_beam):
            return
        offsets = self._image.primary_beam.offsets
        sample = self._noise_sample([offsets.grid.pixel_of(offsets.towards_pointing), near])
        noise = PlaneNoise.of(sample.values, self.restoring_beam, self._given_sigma(sample))
        self.noise = noise if noise.sigma > 0 else None

    def patch(self, box: Box) -> Patch | None:
        """Return as much of a box as is on the image, if any is."""
        on_image = intersection(box, whole(self.setup.grid.shape))
        if on_image is None or self.noise is None:
            return None
        patch = self._patch(on_image)
        patch.values[blank_zeros(patch.values, self.noise.estimate.zero_meaning)] = np.nan
        return patch

    def smooth_beam(self, patch: Patch) -> PowerAt:
        """Return the beam that dimmed the sky before the restoring beam smoothed it."""
        return patch.power_at

    def why_unusable(self, pixel: Array) -> str:
        return "blank" if self.setup.grid.holds(pixel) else "off the image"


class PointingField(Field):
    """One pointing, whether this package has corrected it or not."""

    @cached_property
    def _primary_beams(self) -> ChannelBeams:
        # A fit takes its slopes as differences, which single precision would spoil.
        applied = self.setup.applied
        return applied.pattern.on_planes(self.setup.ghz, np.dtype(float), applied.band)

    def _power(self, where: Array) -> Array:
        with np.errstate(all="ignore"):
            channel = np.array(self.plane.channels.start)
            return self._primary_beams.power(np.atleast_1d(where), channel).reshape(np.shape(where))

    def _power_at(self, columns: Array, rows: Array) -> Array:
        return self._power(self._image.primary_beam.offsets.exact(columns, rows))

    def _patch(self, box: Box) -> Patch:
        beam = self._image.primary_beam
        rows, columns = box
        where = beam.offsets.in_box(rows, columns, beam.dtype)
        power = self._image.power(where[np.newaxis], self.plane)
        values = self._in_flux(self._read(self.plane, box)[0])
        is_usable = (power[0] > 0) & np.isfinite(values)
        return Patch(box, np.where(is_usable, values, np.nan), self._power_at)

    def _given_sigma(self, sample: Patch) -> float | None:
        if self._given_noise is None:
            return None
        if not isinstance(self._given_noise, AcceptedImage):
            return float(self._in_flux(self._given_noise[self.plane.index][0]))
        flat = self._noise_in(sample.box) * self._power_at(*sample.pixels())
        known = flat[np.isfinite(flat + sample.values)]
        return float(np.median(known)) if known.size else np.nan

    def beam_error(self, patch: Patch, columns: Array, rows: Array) -> Array:
        where = self._image.primary_beam.offsets.exact(columns, rows)
        reach = np.sqrt(self._primary_beams.reach2[self.plane.channels.start])
        return self._errors.fractional(self._power, where, reach)

    def why_unusable(self, pixel: Array) -> str:
        power = self._power_at(*pixel)
        is_inside = power > 0 and power >= self.setup.applied.cutoff
        return super().why_unusable(pixel) if is_inside else "outside the beam"


class MosaicField(Field):
    """A mosaic with its noise image. Its flat noise is 1, so its beam is far from 1."""

    def _patch(self, box: Box) -> Patch:
        power = 1 / self._noise_in(box)
        values = self._in_flux(self._read(self.plane, box)[0]) * power
        known = np.isfinite(power).astype(float)
        power = np.nan_to_num(power)

        def power_at(columns: Array, rows: Array) -> Array:
            within = np.reshape([rows - box[0].start, columns - box[1].start], (2, -1))
            total, share = (
                map_coordinates(each, within, order=1, mode="nearest") for each in (power, known)
            )
            return np.reshape(total / np.where(share > 0, share, 1), np.shape(rows))

        return Patch(box, np.where(np.isfinite(values), values, np.nan), power_at)

    def smooth_beam(self, patch: Patch) -> PowerAt:
        """Return a Gaussian with the noise's slopes, without the steps where a pointing ends."""
        columns, rows = patch.pixels()
        middle_column, middle_row = columns.mean(), rows.mean()

        def terms(columns: Array, rows: Array) -> Array:
            x, y = columns - middle_column, rows - middle_row
            return np.stack([x, y, x**2, x * y, y**2], axis=-1)

        is_known = np.isfinite(patch.values)
        log_power = np.log(np.where(is_known, patch.power_at(columns, rows), np.nan))
        both = np.dstack([terms(columns, rows), log_power])
        steps = np.vstack([np.diff(both, axis=axis).reshape(-1, both.shape[-1]) for axis in (0, 1)])
        steps = steps[np.isfinite(steps[:, -1])]
        coefficients = np.zeros(both.shape[-1] - 1)
        for _ in range(_CLIPPING_ROUNDS if len(steps) else 0):
            misses = np.abs(steps[:, -1] - steps[:, :-1] @ coefficients)
            kept = steps[misses <= _STEP_OVER_USUAL * np.median(misses)]
            coefficients = np.linalg.lstsq(kept[:, :-1], kept[:, -1])[0]
        return lambda columns, rows: np.exp(terms(columns, rows) @ coefficients)

    def _given_sigma(self, sample: Patch) -> float:
        self._best_power = sample.power_at(*sample.pixels()).max()
        return 1.0

    @cached_property
    def _pointings(self) -> list[OffsetMap]:
        """Those of the record. A published beam is near enough to any other for its error."""
        records = [each for each in history_of(self.setup.header).records if each.action == MOSAIC]
        entries = records[-1].entries if records else {}
        pointings: list[OffsetMap] = []
        while position := entries.get(f"in{len(pointings)}_pointing_icrs_deg"):
            law = published_laws().get(entries.get(f"in{len(pointings)}_beam", ""), Perley2016Law())
            axes = self.setup.axes.frame.local_axes(Position(*map(float, position.split())))
            pointings.append(OffsetMap(self.setup.grid, axes, BeamPattern("", law)))
        return pointings

    def beam_error(self, patch: Patch, columns: Array, rows: Array) -> Array:
        """Return the pointings' errors in their shares, since one beam is wrong in them all."""
        ghz = self.setup.ghz[self.plane.channels.start]
        reach = np.array(MAIN_LOBE_END_R / ghz)
        directions = self.setup.grid.directions(columns, rows)
        total, weight = np.zeros((2, *np.shape(rows)))
        for pointing in self._pointings:
            closeness = np.tensordot(pointing.towards_pointing, directions, axes=1)
            if np.max(closeness) > np.cos(reach / ARCMIN_PER_RADIAN):
                where = pointing.locate(directions)
                power_at = partial(pointing.pattern.power, ghz=np.array(ghz))
                total += (
                    np.nan_to_num(self._errors.fractional(power_at, where, reach))
                    * power_at(where) ** 2
                )
                weight += power_at(where) ** 2
        with np.errstate(all="ignore"):
            as_one_pointing = (
                self._errors.beam_error * self._best_power / patch.power_at(columns, rows)
            )
            return np.where(weight > 0, total / weight, as_one_pointing)
