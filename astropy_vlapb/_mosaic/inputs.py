"""Accepting images as pointings, by the rules of `correct`, and checking that they agree."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from astropy.io import fits

from .._engine.arithmetic import BeamValues, TimesBeam
from .._engine.calculation import Calculation
from .._errors import PrimaryBeamError
from .._files import as_path, is_path
from .._images.header import ImageHeader
from .._images.memory.base import MemoryImage
from .._images.pixels import Pixels
from .._images.stored.image_file import ImageFile
from .._models.bandwidth import WeightedBand
from .._observation import record
from .._observation.brightness import brightness_unit, stokes_planes
from .._observation.record import Record
from .._observation.state import standing_corrections
from .._operations.image_operations import Acceptance, Correct
from .._planning import refusals
from .._planning.applied_beam import AppliedBeam, recorded_correction
from .._planning.options import BeamOptions
from .._planning.plan import Plan
from .._planning.setup import ObservingSetup
from .._planning.several_images import options_for_each
from .._types import Array, DType, PathLike
from .pointing_image import PointingImage
from .restoring_beams import read_beams

_SAME_CHANNEL = 0.1  # of a channel's width
_MIN_STATED_WIDTH_GHZ = 1e-8  # a narrower channel's width is a placeholder
_SAME_WITHOUT_WIDTH = 1e-3  # of the frequency
_BETWEEN_VELOCITY_FRAMES = 1e-4  # of the frequency: the Earth's speed around the Sun


def _with_band_of_taylor(applied: AppliedBeam, taylor: Record) -> AppliedBeam:
    """Return the band's mean beam, which is what the noise of a corrected term follows."""
    ghz = np.array(taylor.entries["sample_ghz"].split(), float)
    weights = np.array(taylor.entries["weights"].split(), float)
    return replace(applied, band=WeightedBand(ghz, weights))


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
        if standing and standing[0].action == record.TAYLOR:
            recorded = _with_band_of_taylor(recorded, standing[0])
        notes += refusals.check_brightness(header, force=options.force)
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


def pointing_image(pixels: Pixels, plan: Plan, undo: Calculation | None) -> PointingImage:
    """Return an image as planes of uncorrected brightness, at its own resolution."""
    header = plan.setup.header
    stokes_axis = _stokes_axis(header, plan.calculation)
    n_polarizations = 1 if stokes_axis is None else header.shape[stokes_axis]
    shape = (n_polarizations, len(plan.setup.ghz))
    return PointingImage(
        pixels=pixels,
        primary_beam=plan.calculation,
        undo=undo,
        stokes_axis=stokes_axis,
        shape=shape,
        scale=np.ones(shape),
        kernels=np.zeros((*shape, 2, 2)),
        noise_gain=np.ones(shape),
    )


def _accept(given: InputImage, options: BeamOptions, dtype: DType) -> AcceptedImage:
    plan = FindBeam().plan(given.header, options, dtype)
    image = pointing_image(given.pixels, plan, undoing_of(plan, options))
    beams = read_beams(given.header, given.beams_table, image.shape)
    return AcceptedImage(image, plan.setup, beams)


def _have_same_channels(first: AcceptedImage, other: AcceptedImage) -> bool:
    ghz = first.setup.ghz
    width = first.setup.spectrum.width_ghz
    if width > _MIN_STATED_WIDTH_GHZ:
        tolerance = _SAME_CHANNEL * width
    else:
        tolerance = _SAME_WITHOUT_WIDTH * ghz[0]
    frames = {each.header.text("SPECSYS").upper() for each in (first, other)} - {""}
    if len(frames) > 1 and tolerance < _BETWEEN_VELOCITY_FRAMES * ghz[0]:
        return False
    other_ghz = other.setup.ghz
    return len(ghz) == len(other_ghz) and np.allclose(ghz, other_ghz, rtol=0, atol=tolerance)


def _channels_in_words(pointing: AcceptedImage) -> str:
    ghz = pointing.setup.ghz
    frame = pointing.header.text("SPECSYS")
    return f"{len(ghz)} from {ghz[0]:.9g} to {ghz[-1]:.9g} GHz {frame}".strip()


def _stokes_in_words(pointing: AcceptedImage) -> str:
    return " ".join(stokes_planes(pointing.header))


def _unit_in_words(pointing: AcceptedImage) -> str:
    return repr(pointing.header.text("BUNIT"))


def _check_agreement(first: AcceptedImage, other: AcceptedImage) -> None:
    """Refuse a pointing whose channels, Stokes planes or unit are not the first one's."""

    def differs(what: str, in_words: Callable[[AcceptedImage], str], advice: str) -> Exception:
        return other.header.error(
            f"has {what} {in_words(other)}, but {first.header.label} has {in_words(first)}. "
            f"{advice}."
        )

    if not _have_same_channels(first, other):
        advice = "Align them with CASA's imregrid, or spectral-cube's spectral_interpolate"
        raise differs("the channels", _channels_in_words, advice)
    if _stokes_in_words(first) != _stokes_in_words(other) or first.image.shape != other.image.shape:
        advice = "Select the same ones with CASA's imsubimage"
        raise differs("the Stokes planes", _stokes_in_words, advice)
    if str(brightness_unit(first.header)) != str(brightness_unit(other.header)):
        advice = "Convert it with spectral-cube's to, or CASA's immath"
        raise differs("the unit", _unit_in_words, advice)


def accept_all(inputs: Sequence[InputImage], options: BeamOptions) -> list[AcceptedImage]:
    """Return the pointings. Of the options, the pointing and the set may be one for each."""
    if not inputs:
        raise PrimaryBeamError("Give the images of the pointings; there are none.")
    for number, given in enumerate(inputs):
        given.header.alias = f"Image {number}"
    own_options, notes = options_for_each([given.header for given in inputs], options)
    dtype = np.result_type(*(each.pixels.encoding.floats for each in inputs))
    accepted = []
    for given, own in zip(inputs, own_options, strict=True):
        accepted.append(_accept(given, own, dtype))
        _check_agreement(accepted[0], accepted[-1])
    accepted[0].setup.notes += notes
    return accepted
