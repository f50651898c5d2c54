"""The operation that divides each plane's flat noise by the beam."""

from __future__ import annotations

from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from .._engine.arithmetic import BeamValues, OverBeam, TimesBeam
from .._errors import PrimaryBeamError, warn
from .._images.blocks import Box, Shape
from .._images.encoding import Encoding
from .._images.header import ImageHeader
from .._images.memory.base import MemoryImage
from .._images.pixels import ArrayPixels
from .._images.stored.image_file import ImageFile
from .._mosaic.given_noise import noise_by_plane
from .._mosaic.inputs import FindBeam, InputImage, planes_shape, pointing_image, undoing_of
from .._mosaic.noise import (
    doubt_notes,
    survey_images,
)
from .._mosaic.pointing_image import PointingImage
from .._mosaic.restoring_beams import read_beams
from .._observation import record
from .._observation.state import correction_clue, is_corrected_by_us, standing_corrections
from .._operations.image_operations import Acceptance
from .._planning import refusals
from .._planning.beam_choice import is_auto
from .._planning.options import BeamOptions
from .._planning.plan import HeaderUpdate, Plan
from .._planning.setup import ObservingSetup
from .._types import Array

if TYPE_CHECKING:
    from .._types import NoiseLike


@dataclass
class _FlatPlanes(ArrayPixels):
    """Pixels with one value in each plane. The array has a length of 1 along the sky."""

    full_shape: Shape

    def __post_init__(self) -> None:
        self.shape = self.full_shape

    def read(self, box: Box) -> Array:
        return np.broadcast_to(self.array, self.shape)[box]


def _flat_planes(sigma: Array, image: PointingImage) -> _FlatPlanes:
    """Return a noise by polarisation and channel as pixels on the image's own axes."""
    calculation = image.primary_beam
    channel_axis = calculation.channel_axis
    stokes_axis = image.stokes_axis
    if channel_axis is not None and stokes_axis is not None and channel_axis < stokes_axis:
        sigma = sigma.T
    shape = list(calculation.shape)
    for axis in calculation.sky_axes:
        shape[axis] = 1
    values = sigma.reshape(shape).astype(calculation.dtype)
    return _FlatPlanes(values, Encoding(values.dtype), calculation.shape)


def _measured_noise(image: PointingImage, header: ImageHeader, executor: Executor | None) -> Array:
    (survey,) = survey_images([image], executor)
    warn(*doubt_notes(header.label, survey["doubt"]))
    return np.array(survey["sigma"])


def _restoring_beams(image: ImageFile | MemoryImage, plan: Plan) -> Array | None:
    """Return the beams, if they can be read. The noise can be measured without them."""
    try:
        return read_beams(image.header, image.beams_table(), planes_shape(plan))
    except PrimaryBeamError:
        return None


def _is_corrected_elsewhere(header: ImageHeader, options: BeamOptions) -> bool:
    if options.force or is_corrected_by_us(header):
        return False
    clue = correction_clue(header)
    return clue is not None and clue.proof


def _taylor_notes(header: ImageHeader, options: BeamOptions) -> list[str]:
    actions = [correction.action for correction in standing_corrections(header)]
    if record.TAYLOR not in actions or options.force:
        return []
    return [
        f"{header.label} was corrected together with other Taylor terms, whose noise mixes with "
        "its own. Dividing by the band's mean beam leaves that out, so the result is only rough "
        f"towards the beam's edge. {refusals.FORCE} silences this."
    ]


class NoiseImage(FindBeam):
    """Writing the noise that an image has, or would have, after its correction."""

    action = record.NOISE
    done = "Wrote the noise of"
    arithmetic_class: ClassVar[type[BeamValues]] = OverBeam
    carries_uncertainty = False

    def __init__(self, noise: NoiseLike | None) -> None:
        self._noise = noise
        self.reads_pixels = noise is None

    def _accept(self, header: ImageHeader, options: BeamOptions) -> Acceptance:
        if not _is_corrected_elsewhere(header, options):
            recorded, notes = super()._accept(header, options)
            return Acceptance(recorded, notes + _taylor_notes(header, options))
        notes = refusals.check_sky_plane(header, force=False)
        beam_is_named = not is_auto(options.beam)
        notes += refusals.unrecorded_correction_notes(header, beam_is_named=beam_is_named)
        return Acceptance(recorded=None, notes=notes)

    def _check_one_pointing(self, header: ImageHeader, options: BeamOptions) -> list[str]:
        advice = "No single beam describes its noise; vlapb mosaic writes that beside the mosaic."
        return refusals.check_one_pointing(header, advice, force=options.force)

    def _header_update(self, setup: ObservingSetup, plain: HeaderUpdate) -> HeaderUpdate:
        with_source = plain.with_entries({"noise": "measured" if self._noise is None else "user"})
        return replace(with_source, corrected=True, quantity="Noise", has_images_unit=True)

    def _given_noise(self, header: ImageHeader, image: PointingImage) -> Array:
        try:
            return noise_by_plane(self._noise, header, image.shape)
        except PrimaryBeamError:
            raise
        except (TypeError, ValueError, IndexError):
            raise header.error(
                f"has {image.n_channels} channel(s). Give one positive noise, or one for each of "
                f"them; got {self._noise!r}."
            ) from None

    def source_pixels(
        self,
        image: ImageFile | MemoryImage,
        plan: Plan,
        options: BeamOptions,
        executor: Executor | None = None,
    ) -> ArrayPixels:
        """Return the flat noise of the uncorrected image, for the calculation to divide."""
        header = image.header
        calculation = plan.calculation
        undo = undoing_of(plan, options)
        if _is_corrected_elsewhere(header, options):
            assert isinstance(calculation.arithmetic, BeamValues)
            times_beam = TimesBeam(calculation.arithmetic.beams, plan.setup.applied.cutoff)
            undo = replace(calculation, arithmetic=times_beam)
        pixels = InputImage.of(image).pixels if self._noise is None else image.pixels
        planes = pointing_image(pixels, plan, undo, _restoring_beams(image, plan))
        given = None if self._noise is None else self._given_noise(header, planes)

        if isinstance(image, MemoryImage) and image.pixels.is_lazy:
            from .lazy_noise import is_spectral_cube, lazy_flat_noise

            if is_spectral_cube(planes):
                return lazy_flat_noise(planes, image.pixels, given)
        sigma = _measured_noise(planes, header, executor) if given is None else given
        return _flat_planes(sigma, planes)
