"""Accepting images as pointings, by the rules of `correct`."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np
from astropy.io import fits

from .._correcting.arithmetic import Calculation, TimesBeam, Unchanged
from .._correcting.beam_choice import is_auto
from .._correcting.beam_operations import Correct, Plan
from .._correcting.checks import FORCE, check_brightness
from .._correcting.options import Options
from .._correcting.record import AppliedBeam, recorded_correction, recorded_term_correction
from .._correcting.running import as_pixels
from .._correcting.setup import ObservingSetup
from .._correcting.squint import (
    AsSeenByI,
    by_hands,
    has_squint,
    is_paired,
    needs_hands,
    partners_of,
)
from .._correcting.taylor_plan import check_same_product
from .._errors import MergedWarnings, PrimaryBeamError, captured_warnings, overridable, refuse, warn
from .._files import as_path, is_path
from .._io.header import ImageHeader
from .._io.image import Image
from .._io.pixels import Pixels
from .._observation.evidence import (
    correction_clue,
    is_corrected_as_term,
    is_corrected_by_us,
    name_parts,
    standing_corrections,
)
from .._observation.history import terms_behind_plane
from .._observation.instrument import is_per_pixel
from .._types import Array, DType
from .image import PointingImage
from .restoring_beams import beams_in_pixels, read_beams
from .several_images import options_for_each

if TYPE_CHECKING:
    from .._types import ImageOrPath

ADVICE_TO_SAY_CORRECTED = (
    "Say so with --corrected (corrected=True), and name the beam that was used with --beam (beam=)."
)
_MODEL_IN_NAME = re.compile(r"[.-]model(?:\.tt\d)?$")  # as tclean and WSClean end it


class FindBeam(Correct):
    """Finding a pointing's beam. It accepts what `Correct` does, and what that has corrected."""

    def _accept(self, header: ImageHeader) -> AppliedBeam | None:
        is_corrected_twice = len(standing_corrections(header)) > 1  # so undoing one is no help
        recorded = None if is_corrected_twice else recorded_correction(header)
        if recorded is None:
            return super()._accept(header)
        check_brightness(header, force=self.options.force)
        # The noise of a corrected Taylor term roughly follows its band's mean beam.
        return recorded_term_correction(header) or recorded


def accept_as_corrected(header: ImageHeader, options: Options) -> bool:
    """Return whether the user vouches for another program's correction, and check that image."""
    if not options.corrected or is_corrected_by_us(header):
        return False
    check_brightness(header, force=options.force)
    if is_auto(options.beam):
        warn(
            f"{header.label} is taken to have been corrected with the beam that suits its header. "
            "Name the one that was used, such as --beam casa for CASA's (beam=)."
        )
    return True


def check_one_kind(headers: Sequence[ImageHeader], options: Options) -> None:
    """Refuse different products, and --corrected for images of which only some say so."""
    with overridable(force=options.force):
        check_same_product(headers)
    unmarked = [header for header in headers if not correction_clue(header)]
    if options.corrected and 0 < len(unmarked) < len(headers):
        error = unmarked[0].error(
            "shows no sign of a correction, though other images do, and --corrected (corrected=) "
            f"applies to all. Give only corrected images. If it is one, use {FORCE}."
        )
        refuse(error, force=options.force)


class FindTrueBeam(FindBeam):
    """Finding the beam that a pointing was seen through, even if it was corrected with another."""

    advice_for_corrected = ADVICE_TO_SAY_CORRECTED

    def _accept(self, header: ImageHeader) -> AppliedBeam | None:
        if accept_as_corrected(header, self.options):
            return None
        recorded = super()._accept(header)
        if recorded and recorded.band and not is_corrected_as_term(header):
            # Releases up to 0.2.0 divided a tt0 by the band's plain mean.
            n_terms = max(recorded.band.tt0_of_terms, terms_behind_plane(header))
            return replace(recorded, band=recorded.band.with_terms(n_terms))
        return recorded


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


def has_repeats(images: Sequence[ImageOrPath]) -> bool:
    """Return whether two paths among some images lead to one file."""
    paths = [os.path.realpath(as_path(image)) for image in images if is_path(image)]
    return len(set(paths)) < len(paths)


def _stokes_axis(header: ImageHeader, calculation: Calculation) -> int | None:
    """Return the data's one long axis besides the sky and the channels, if they have one."""
    known = (*calculation.sky_axes, calculation.channel_axis)
    others = [axis for axis, length in enumerate(header.shape) if axis not in known and length > 1]
    if len(others) > 1:
        raise header.error(
            "has several axes besides the sky and the channels. Split it with CASA's imsubimage."
        )
    return others[0] if others else None


def beam_as_recorded(plan: Plan, frequency: u.Quantity | None = None) -> Plan:
    """Return the beam that a corrected image was divided by, whatever beam it is given now."""
    setup = plan.setup
    if (
        setup.imagers_beam
        and setup.recorded
        and setup.recorded.pattern.law == setup.applied.pattern.law
    ):
        return plan
    with captured_warnings():  # which its own planning has given
        as_recorded = FindBeam(Options(frequency=frequency, force=True))
        return as_recorded.plan_beam([plan.setup.header], plan.dtype)


def undoing_of(plan: Plan, options: Options) -> Calculation | None:
    """Return the calculation that undoes an image's recorded correction, if it has one."""
    if not plan.setup.recorded:
        return plan.using(TimesBeam) if options.corrected else None
    return beam_as_recorded(plan, options.frequency).using(TimesBeam)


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
    in_pixels = None
    if restoring_beams is not None:
        in_pixels = beams_in_pixels(restoring_beams, plan.calculation.offsets)
    return PointingImage(
        pixels=pixels,
        primary_beam=plan.calculation,
        undo=undo,
        stokes_axis=_stokes_axis(header, plan.calculation),
        shape=shape,
        is_model=_is_model(header),
        beams_in_pixels=in_pixels,
        scale=np.ones(shape),
        kernels=np.zeros((*shape, 2, 2)),
        noise_gain=np.ones(shape),
    )


def _without_squint(image: Image, plan: Plan) -> Pixels:
    """Return an image's pixels as if every Stokes plane had been seen through the beam of I."""
    setup = plan.setup
    header = setup.header
    pattern = setup.applied.pattern
    pixels = image.filled_pixels()
    if not needs_hands(header, pattern) or (setup.recorded and has_squint(setup.recorded.pattern)):
        return pixels
    by_stokes = {"I": Unchanged(), "RR": AsSeenByI("RR"), "LL": AsSeenByI("LL")}
    paired = is_paired(header)
    sources = [pixels, partners_of(image, filled=True)] if paired else [pixels]
    return as_pixels(by_hands(plan.calculation, setup, by_stokes, paired=paired), sources)


def _accept(image: Image, operation: FindTrueBeam, dtype: DType) -> AcceptedImage:
    plan = operation.plan_beam([image.header], dtype, image.filled_pixels())
    pixels = _without_squint(image, plan)
    beams = read_beams(image.header, image.beams_table(), planes_shape(plan))
    planes = pointing_image(pixels, plan, undoing_of(plan, operation.options), beams)
    return AcceptedImage(planes, plan.setup, beams)


def accept_all(
    images: Sequence[Image], options: Options, operation_class: type[FindTrueBeam] = FindTrueBeam
) -> list[AcceptedImage]:
    """Return the pointings. Of the options, the pointing and the set may be one for each."""
    for number, image in enumerate(images):
        image.header.alias = f"Image {number}"
    headers = [image.header for image in images]
    check_one_kind(headers, options)
    own_options = options_for_each(headers, replace(options, index_needs_band=False))
    dtype = np.result_type(*(image.pixels.encoding.floats for image in images))

    accepted = []
    merged = MergedWarnings()
    for image, own in zip(images, own_options, strict=True):
        if is_corrected_as_term(image.header):  # which is the sky already, whatever its spectrum
            own = replace(own, spectral_index=None)
        with merged.about(image.header.label):
            accepted.append(_accept(image, operation_class(own), dtype))
    merged.issue()
    return accepted
