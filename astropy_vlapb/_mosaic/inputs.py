"""Accepting images as pointings, by the rules of `correct`, and checking that they agree."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from astropy.io import fits

from .._engine.arithmetic import BeamValues, TimesBeam
from .._errors import PrimaryBeamError
from .._images.header import ImageHeader
from .._images.memory.base import MemoryImage
from .._images.pixels import Pixels
from .._images.stored.image_file import ImageFile
from .._models.bandwidth import WeightedBand
from .._observation import record
from .._observation.brightness import brightness_unit, stokes_planes
from .._observation.state import standing_corrections
from .._operations.image_operations import Acceptance, Correct
from .._planning import refusals
from .._planning.applied_beam import recorded_correction
from .._planning.options import BeamOptions
from .._planning.setup import ObservingSetup
from .._types import Array
from .pointing_image import PointingImage
from .restoring_beams import read_beams

_SAME_CHANNEL = 0.1


class _Weigh(Correct):
    """Accepts what `Correct` does, and an image that it has corrected."""

    arithmetic_class = BeamValues

    def _accept(self, cards: ImageHeader, options: BeamOptions) -> Acceptance:
        standing = standing_corrections(cards)
        recorded, notes = recorded_correction(cards) if len(standing) < 2 else (None, [])
        if recorded is None:
            return super()._accept(cards, options)
        if standing and standing[0].action == record.TAYLOR:  # its noise follows the mean beam
            ghz, weights = (
                np.array(standing[0].entries[key].split(), float)
                for key in ("sample_ghz", "weights")
            )
            recorded = replace(recorded, band=WeightedBand(ghz, weights))
        return Acceptance(recorded, notes + refusals.check_brightness(cards, force=options.force))


class _Undo(_Weigh):
    arithmetic_class = TimesBeam


@dataclass
class Input:
    """An image that is offered, wherever it is kept."""

    header: ImageHeader
    pixels: Pixels
    beams_table: fits.BinTableHDU | None

    @classmethod
    def of(cls, image: ImageFile | MemoryImage) -> "Input":
        pixels = image.pixels if isinstance(image, ImageFile) else image.filled_pixels()
        return cls(image.header, pixels, image.beams_table())


@dataclass
class Accepted:
    """An input with all that its header says."""

    image: PointingImage
    setup: ObservingSetup
    restoring_beams: Array | None  # by polarisation and channel

    @property
    def header(self) -> ImageHeader:
        return self.setup.header


def _accept(offered: Input, options: BeamOptions, dtype: np.dtype[Any]) -> Accepted:
    cards = offered.header
    plan, undo = _Weigh().plan(cards, options, dtype), None
    if plan.setup.recorded:
        own = BeamOptions(frequency=options.frequency, force=True)
        undo = _Undo().plan(cards, own, dtype).calculation
    taken = (*plan.calculation.sky_axes, plan.calculation.channel_axis)
    others = [axis for axis, length in enumerate(cards.shape) if axis not in taken and length > 1]
    if len(others) > 1:
        raise cards.error(
            "has several axes besides the sky and the channels. Split it with CASA's imsubimage."
        )
    shape = (cards.shape[others[0]] if others else 1, len(plan.setup.ghz))
    image = PointingImage(
        offered.pixels, plan.calculation, undo, others[0] if others else None, shape
    )
    return Accepted(image, plan.setup, read_beams(cards, offered.beams_table, shape))


def _check_agreement(first: Accepted, other: Accepted) -> None:
    def differs(what: str, here: object, there: object, advice: str) -> PrimaryBeamError:
        return other.header.error(
            f"has {what} {here}, but {first.header.label} has {there}. {advice}."
        )

    def channels(each: Accepted) -> str:
        ghz = each.setup.ghz
        frame = each.header.text("SPECSYS")
        return f"{len(ghz)} from {ghz[0]:.9g} to {ghz[-1]:.9g} GHz {frame}".strip()

    ghz, width = first.setup.ghz, first.setup.spectrum.width_ghz
    allowed = _SAME_CHANNEL * width if width > 1e-8 else 1e-3 * ghz[0]
    frames = {each.header.text("SPECSYS").upper() for each in (first, other)} - {""}
    is_same = len(ghz) == len(other.setup.ghz) and np.allclose(ghz, other.setup.ghz, 0, allowed)
    if not is_same or (len(frames) > 1 and allowed < 1e-4 * ghz[0]):
        advice = "Align them with CASA's imregrid, or spectral-cube's spectral_interpolate"
        raise differs("the channels", channels(other), channels(first), advice)
    planes = [stokes_planes(each.header) for each in (other, first)]
    if planes[0] != planes[1] or other.image.shape != first.image.shape:
        advice = "Select the same ones with CASA's imsubimage"
        raise differs("the Stokes planes", " ".join(planes[0]), " ".join(planes[1]), advice)
    units = [brightness_unit(each.header) for each in (other, first)]
    if str(units[0]) != str(units[1]):
        advice = "Convert it with spectral-cube's to, or CASA's immath"
        raise differs(
            "the unit", repr(other.header.text("BUNIT")), repr(first.header.text("BUNIT")), advice
        )


def _one_each(values: Any, count: int, name: str) -> list[Any]:
    if values is None:
        return [None] * count
    is_one = isinstance(values, str) or getattr(values, "isscalar", not hasattr(values, "__len__"))
    if is_one and count == 1:
        return [values]
    if is_one or len(values) != count:
        raise PrimaryBeamError(f"Give one {name} for each of the {count} images, in their order.")
    return list(values)


def accept_all(inputs: Sequence[Input], options: BeamOptions) -> list[Accepted]:
    """Return the pointings. Of the options, the pointing and the set may be one for each."""
    count, vis = len(inputs), options.vis
    if not count:
        raise PrimaryBeamError("Give the images of the pointings; there are none.")
    if isinstance(vis, list | tuple) or getattr(vis, "field", None) is not None:
        shared = [
            replace(options, vis=each) for each in _one_each(vis, count, "measurement set or field")
        ]
    else:
        shared = [options] * count
    dtype = np.result_type(*(each.pixels.encoding.floats for each in inputs))
    accepted = []
    for number, pointing in enumerate(_one_each(options.pointing, count, "pointing")):
        inputs[number].header.alias = f"Image {number}"
        accepted.append(_accept(inputs[number], shared[number].at(pointing), dtype))
        _check_agreement(accepted[0], accepted[-1])
    return accepted
