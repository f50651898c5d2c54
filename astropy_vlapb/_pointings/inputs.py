"""Accepting images as pointings, by the rules of `correct`."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from astropy.io import fits

from .._correcting.arithmetic import BeamValues, Calculation, TimesBeam
from .._correcting.checks import check_brightness
from .._correcting.operations import Acceptance, Correct, Plan
from .._correcting.options import BeamOptions
from .._correcting.record import recorded_correction, recorded_term_correction
from .._correcting.setup import ObservingSetup
from .._errors import PrimaryBeamError
from .._files import as_path, is_path
from .._io.header import ImageHeader
from .._io.image import MemoryImage
from .._io.image_file import ImageFile
from .._io.pixels import Pixels
from .._observation.evidence import is_corrected_as_term, name_parts, standing_corrections
from .._observation.history import terms_behind_plane
from .._observation.instrument import is_per_pixel
from .._types import Array, DType, PathLike
from .image import PointingImage
from .restoring_beams import SIGMA2_PER_FWHM2, read_beams, steps_for_beams
from .several_images import options_for_each

_MODEL_IN_NAME = re.compile(r"[.-]model(?:\.tt\d)?$")  # as tclean and WSClean end it


class FindBeam(Correct):
    """Finding a pointing's beam. It accepts what `Correct` does, and what that has corrected."""

    arithmetic_class: ClassVar[type[BeamValues]] = BeamValues

    def _accept(self, header: ImageHeader, options: BeamOptions) -> Acceptance:
        standing = standing_corrections(header)
        if len(standing) > 1:  # undoing the last would leave it corrected
            return super()._accept(header, options)
        recorded, notes = recorded_correction(header)
        if recorded is None:
            return super()._accept(header, options)
        # The noise of a corrected Taylor term roughly follows its band's mean beam.
        recorded = recorded_term_correction(header) or recorded
        notes += check_brightness(header, force=options.force)
        return Acceptance(recorded, notes)


class _FindTrueBeam(FindBeam):
    """Finding the beam that a pointing was seen through, even if it was corrected with another."""

    def _accept(self, header: ImageHeader, options: BeamOptions) -> Acceptance:
        recorded, notes = super()._accept(header, options)
        if recorded and recorded.band and not is_corrected_as_term(header):
            # Releases up to 0.2.0 divided a tt0 by the band's plain mean.
            n_terms = max(recorded.band.tt0_of_terms, terms_behind_plane(header))
            recorded = replace(recorded, band=recorded.band.with_terms(n_terms))
        return Acceptance(recorded, notes)


class _UndoCorrection(FindBeam):
    """Multiplying a corrected pointing by the beam that it was divided by."""

    arithmetic_class = TimesBeam


@dataclass
class InputImage:
    """An image that the user gives, wherever it is kept."""

    header: ImageHeader
    pixels: Pixels
    beams_table: fits.BinTableHDU | None

    @classmethod
    def of(cls, image: ImageFile | MemoryImage) -> InputImage:
        pixels = image.pixels if isinstance(image, ImageFile) else image.filled_pixels()
        return cls(image.header, pixels, image.beams_table())


@dataclass
class AcceptedImage:
    """One pointing's image, with all that its header says."""

    image: PointingImage
    setup: ObservingSetup
    restoring_beams: Array | None  # by polarisation and channel

    @property
    def header(self) -> ImageHeader:
        return self.setup.header


def as_list(images: object) -> list[Any]:
    """Return the pointings' images in a list, or refuse a single image."""
    is_one_image = is_path(images) or isinstance(images, fits.HDUList) or hasattr(images, "header")
    if is_one_image or not isinstance(images, Iterable):
        raise PrimaryBeamError("Give the pointings' images as a list, [first, second, ...].")
    return list(images)


def has_repeats(paths: Sequence[PathLike]) -> bool:
    """Return whether two paths lead to one file."""
    return len({os.path.realpath(as_path(path)) for path in paths}) < len(paths)


def check_no_repeats(paths: Sequence[PathLike]) -> None:
    """Refuse a mosaic's inputs if two lead to one file."""
    if has_repeats(paths):
        raise PrimaryBeamError(
            "An image is given twice, which would understate the noise. Give each once."
        )


def _stokes_axis(header: ImageHeader, calculation: Calculation) -> int | None:
    """Return the data's one long axis besides the sky and the channels, if they have one."""
    known = (*calculation.sky_axes, calculation.channel_axis)
    others = [axis for axis, length in enumerate(header.shape) if axis not in known and length > 1]
    if len(others) > 1:
        raise header.error(
            "has several axes besides the sky and the channels. Split it with CASA's imsubimage."
        )
    return others[0] if others else None


def undoing_of(plan: Plan, options: BeamOptions) -> Calculation | None:
    """Return the calculation that undoes an image's recorded correction, if it has one."""
    if not plan.setup.recorded:
        return None
    as_recorded = BeamOptions(frequency=options.frequency, force=True)
    return (
        _UndoCorrection().plan(plan.setup.header, as_recorded, plan.calculation.dtype).calculation
    )


def planes_shape(plan: Plan) -> tuple[int, int]:
    """Return how many polarisations and channels an image has."""
    header = plan.setup.header
    stokes_axis = _stokes_axis(header, plan.calculation)
    return 1 if stokes_axis is None else header.shape[stokes_axis], len(plan.setup.ghz)


def _is_model(header: ImageHeader) -> bool:
    return is_per_pixel(header) or bool(_MODEL_IN_NAME.search(name_parts(header.name or "")))


def pointing_image(
    pixels: Pixels, plan: Plan, undo: Calculation | None, restoring_beams: Array | None
) -> PointingImage:
    """Return an image as planes of uncorrected brightness, at its own resolution."""
    header = plan.setup.header
    shape = planes_shape(plan)
    beams_in_pixels = None
    if restoring_beams is not None:
        to_pixels = np.linalg.inv(steps_for_beams(plan.calculation.offsets))
        beams_in_pixels = to_pixels @ restoring_beams @ to_pixels.T * SIGMA2_PER_FWHM2
    return PointingImage(
        pixels=pixels,
        primary_beam=plan.calculation,
        undo=undo,
        stokes_axis=_stokes_axis(header, plan.calculation),
        shape=shape,
        is_model=_is_model(header),
        beams_in_pixels=beams_in_pixels,
        scale=np.ones(shape),
        kernels=np.zeros((*shape, 2, 2)),
        noise_gain=np.ones(shape),
    )


def _accept(given: InputImage, options: BeamOptions, dtype: DType) -> AcceptedImage:
    options = replace(options, index_needs_band=False)
    if is_corrected_as_term(given.header):  # which is the sky already, whatever its spectrum
        options = replace(options, spectral_index=None)
    plan = _FindTrueBeam().plan(given.header, options, dtype, given.pixels)
    beams = read_beams(given.header, given.beams_table, planes_shape(plan))
    plan.setup.notes += [note for note in given.header.notes if note not in plan.setup.notes]
    image = pointing_image(given.pixels, plan, undoing_of(plan, options), beams)
    return AcceptedImage(image, plan.setup, beams)


def accept_all(inputs: Sequence[InputImage], options: BeamOptions) -> list[AcceptedImage]:
    """Return the pointings. Of the options, the pointing and the set may be one for each."""
    if not inputs:
        raise PrimaryBeamError("Give the images of the pointings; there are none.")
    for number, given in enumerate(inputs):
        given.header.alias = f"Image {number}"
    own_options, notes = options_for_each([given.header for given in inputs], options)
    dtype = np.result_type(*(each.pixels.encoding.floats for each in inputs))
    pairs = zip(inputs, own_options, strict=True)
    accepted = [_accept(given, own, dtype) for given, own in pairs]
    accepted[0].setup.notes += notes
    return accepted
