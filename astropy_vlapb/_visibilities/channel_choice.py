"""Which channels of a measurement set went into an image."""

from collections.abc import Mapping

import numpy as np

from .._errors import PrimaryBeamError
from .._images.header import ImageHeader
from .._observation.spectral import MIN_STATED_BAND, Spectrum
from .._types import Array
from .given_sets import GivenSet
from .imager_log import LoggedSelection
from .selections import Channels, UnknownSelectionError, select_channels
from .subtables import Subtables

NAME_THE_WINDOWS = "--spw (MeasurementSet(path, spw=))"

_DOPPLER = 3e-4  # the most that a frequency differs between the telescope's frame and any other

# A plane holds all the selected channels if their centres span this much of its width.
_MIN_SPAN = 0.9
_MAX_SPAN = 1.001


def _users_channels(subtables: Subtables, spw: str) -> Channels:
    try:
        return select_channels(spw, subtables.windows)
    except UnknownSelectionError:
        ghz = channel_ghz(subtables, select_channels("", subtables.windows))
        raise PrimaryBeamError(
            f"{subtables.path} has windows 0 to {len(subtables.windows) - 1}, from "
            f"{ghz.min():.5g} to {ghz.max():.5g} GHz. Select among those; got {spw!r}."
        ) from None


def selected_channels(
    given: GivenSet, logged: LoggedSelection, header: ImageHeader
) -> tuple[Channels, list[str]]:
    """Return the channels that the user selects, or else the history, and any doubt of those."""
    subtables = given.subtables
    if given.spw is not None:
        return _users_channels(subtables, given.spw), []
    everything = select_channels("", subtables.windows)
    if logged.spw in (None, "", "*"):
        return everything, []

    problem = f"from a set of another name than {given.name}, whose numbers may differ"
    if logged.is_this_set:
        try:
            return select_channels(str(logged.spw), subtables.windows), []
        except UnknownSelectionError:
            problem = f"which is not understood for {given.name}"
    note = (
        f"{header.label} was imaged with spw={logged.spw!r}, {problem}. All windows in its band "
        f"are used. Name the imaged ones with {NAME_THE_WINDOWS}."
    )
    return everything, [note]


def of_channels(by_window: Mapping[int, Array], channels: Channels) -> Array:
    """Return the values of the chosen channels in one array."""
    parts = [by_window[number][is_chosen] for number, is_chosen in channels.items()]
    return np.concatenate([np.empty(0), *parts])


def channel_ghz(subtables: Subtables, channels: Channels) -> Array:
    """Return the frequencies of the chosen channels."""
    return of_channels({number: subtables.windows[number].ghz for number in channels}, channels)


def channels_between(
    subtables: Subtables, channels: Channels, low: float, high: float, *, or_touching: bool = False
) -> Channels:
    """Return the channels whose centres lie between two frequencies.

    With ``or_touching``, any part of a channel will do.
    """
    within = {}
    for number, is_chosen in channels.items():
        window = subtables.windows[number]
        reach = window.width_ghz / 2 if or_touching else 0
        is_inside = is_chosen & (window.ghz >= low - reach) & (window.ghz <= high + reach)
        if is_inside.any():
            within[number] = is_inside
    return within


def outer_edges(spectrum: Spectrum) -> tuple[float, float]:
    """Return the lowest and the highest frequency that an image can hold, in any frame."""
    margin = spectrum.width_ghz / 2 + _DOPPLER * spectrum.ghz.min()
    return spectrum.ghz.min() - margin, spectrum.ghz.max() + margin


def holds_all(spectrum: Spectrum, ghz: Array) -> bool:
    """Return whether one plane holds channels at these frequencies, for all that its header says.

    A reference frequency that was chosen by hand need not be the band's middle, so it is the
    plane's width that tells.
    """
    reference = spectrum.ghz[0]
    if spectrum.width_ghz < MIN_STATED_BAND * reference:
        return True
    span = np.ptp(ghz) / spectrum.width_ghz
    return bool(ghz.min() <= reference <= ghz.max() and _MIN_SPAN < span < _MAX_SPAN)
