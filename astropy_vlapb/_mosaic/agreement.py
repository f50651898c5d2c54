"""Whether the pointings' images hold the same thing: channels, Stokes planes, unit and term."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from .._errors import PrimaryBeamError
from .._observation.brightness import brightness_unit, stokes_planes
from .._observation.taylor_terms import term_order
from .inputs import AcceptedImage
from .wide_planes import is_wide_plane

_SAME_CHANNEL = 0.1  # of a channel's width
_MIN_STATED_WIDTH_GHZ = 1e-8  # a narrower channel's width is a placeholder
_SAME_WITHOUT_WIDTH = 1e-3  # of the frequency
_BETWEEN_VELOCITY_FRAMES = 1e-4  # of the frequency: the Earth's speed around the Sun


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


def _term_in_words(pointing: AcceptedImage) -> str:
    return f"tt{term_order(pointing.header) or 0}"


def _difference(
    first: AcceptedImage,
    other: AcceptedImage,
    what: str,
    in_words: Callable[[AcceptedImage], str],
    advice: str,
) -> PrimaryBeamError:
    return other.header.error(
        f"has {what} {in_words(other)}, but {first.header.label} has {in_words(first)}. {advice}."
    )


def check_same_quantity(pointings: Sequence[AcceptedImage]) -> None:
    """Refuse a pointing whose Stokes planes, unit or Taylor term are not the first one's."""
    first, *others = pointings
    for other in others:
        differs = partial(_difference, first, other)
        has_same_count = first.image.shape[0] == other.image.shape[0]
        if _stokes_in_words(first) != _stokes_in_words(other) or not has_same_count:
            advice = "Select the same ones with CASA's imsubimage"
            raise differs("the Stokes planes", _stokes_in_words, advice)
        if str(brightness_unit(first.header)) != str(brightness_unit(other.header)):
            advice = "Convert it with spectral-cube's to, or CASA's immath"
            raise differs("the unit", _unit_in_words, advice)
        if _term_in_words(first) != _term_in_words(other):
            advice = "Give the tt0 alone, or all the terms to vlapb mosaic (mosaic_taylor)"
            raise differs("the Taylor term", _term_in_words, advice)


def check_same_channels(pointings: Sequence[AcceptedImage]) -> None:
    """Refuse a pointing whose channels are not the first one's. Wide planes may differ."""
    if all(is_wide_plane(pointing.setup) for pointing in pointings):
        return
    first, *others = pointings
    for other in others:
        if not _have_same_channels(first, other):
            advice = "Align them with CASA's imregrid, or spectral-cube's spectral_interpolate"
            raise _difference(first, other, "the channels", _channels_in_words, advice)
