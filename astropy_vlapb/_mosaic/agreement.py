"""Whether the pointings' images hold the same thing: channels, Stokes planes, unit and term."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from .._errors import PrimaryBeamError
from .._observation.brightness import brightness_unit, stokes_planes
from .._observation.rest_frames import (
    MOVING_WITH_THE_EARTH,
    earths_doppler_shift,
    observing_mjd,
    rest_frame,
)
from .._observation.taylor_terms import term_order
from .._planning.refusals import FORCE
from .._quantities import LIGHT_M_PER_S
from .inputs import AcceptedImage
from .wide_planes import is_wide_plane

_SAME_CHANNEL = 0.1  # of a channel's width
_MIN_STATED_WIDTH_GHZ = 1e-8  # a narrower channel's width is a placeholder
_SAME_WITHOUT_WIDTH = 1e-3  # of the frequency
_BETWEEN_VELOCITY_FRAMES = 1e-4  # of the frequency: the Earth's speed around the Sun
_ALIGN_CHANNELS = "Align them with CASA's imregrid, or spectral-cube's spectral_interpolate"


def channel_tolerance(pointing: AcceptedImage) -> float:
    """Return by how many GHz a channel may miss this pointing's, and still be the same."""
    spectrum = pointing.setup.spectrum
    if spectrum.width_ghz > _MIN_STATED_WIDTH_GHZ:
        return _SAME_CHANNEL * spectrum.width_ghz
    return float(_SAME_WITHOUT_WIDTH * spectrum.ghz[0])


def have_same_channels(first: AcceptedImage, other: AcceptedImage) -> bool:
    ghz = first.setup.ghz
    other_ghz = other.setup.ghz
    tolerance = channel_tolerance(first)
    return len(ghz) == len(other_ghz) and np.allclose(ghz, other_ghz, rtol=0, atol=tolerance)


def _channels_in_words(pointing: AcceptedImage) -> str:
    ghz = pointing.setup.ghz
    frame = rest_frame(pointing.header) or ""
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


def channels_differ(
    first: AcceptedImage, other: AcceptedImage, advice: str = _ALIGN_CHANNELS
) -> PrimaryBeamError:
    return _difference(first, other, "the channels", _channels_in_words, advice)


def are_wide_planes(pointings: Sequence[AcceptedImage]) -> bool:
    return all(is_wide_plane(pointing.setup) for pointing in pointings)


def check_same_channels(pointings: Sequence[AcceptedImage]) -> None:
    """Refuse a pointing whose channels are not the first one's. Wide planes may differ."""
    first, *others = pointings
    for other in others:
        if not (have_same_channels(first, other) or are_wide_planes([first, other])):
            raise channels_differ(first, other)


def _season_notes(pointings: Sequence[AcceptedImage]) -> list[str]:
    """Return a note if the Earth's orbit moves a line between channels that are tied to it."""
    days = {}
    for pointing in pointings:
        mjd = observing_mjd(pointing.setup.observed)
        if mjd and rest_frame(pointing.header) in MOVING_WITH_THE_EARTH:
            days[pointing.header.label] = mjd
    if len(set(days.values())) < 2:
        return []
    first = pointings[0]
    towards = first.setup.pointing.position
    shifts = {label: earths_doppler_shift(mjd, towards) for label, mjd in days.items()}
    lowest, *_, highest = sorted(shifts, key=shifts.__getitem__)
    difference = shifts[highest] - shifts[lowest]
    if difference * first.setup.ghz[0] <= channel_tolerance(first):
        return []
    return [
        f"{lowest} and {highest} have topocentric channels from different dates, between which "
        f"the Earth's orbit moves a line by {difference * LIGHT_M_PER_S / 1000:.2g} km/s. Image "
        "them with outframe='LSRK', or regrid them to that with CASA's imreframe and imregrid. If "
        f"they were Doppler tracked, {FORCE} silences this."
    ]


def check_rest_frames(pointings: Sequence[AcceptedImage], *, force: bool) -> list[str]:
    """Refuse narrow channels in different frames of rest, and return any doubt."""
    first = pointings[0]
    if channel_tolerance(first) >= _BETWEEN_VELOCITY_FRAMES * first.setup.ghz[0]:
        return []
    stated = [pointing for pointing in pointings if rest_frame(pointing.header)]
    for other in stated[1:]:
        if rest_frame(other.header) != rest_frame(stated[0].header):
            advice = "Put them in one frame of rest with CASA's imreframe and imregrid"
            raise channels_differ(stated[0], other, advice)
    return [] if force else _season_notes(pointings)
