"""Which channels of a measurement set went into an image."""

from collections.abc import Mapping

import numpy as np

from .._errors import PrimaryBeamError
from .._images.header import ImageHeader
from .._observation.history import history_of
from .._observation.spectral import MIN_STATED_BAND, Spectrum
from .._types import Array
from .field_choice import history_names_set
from .measurement_set import SelectedWindows, window_selection
from .subtables import Subtables

# For each spectral window that has any, which of its channels are chosen.
Channels = dict[int, Array]

_DOPPLER = 3e-4  # the most that a frequency differs between the telescope's frame and any other

# A plane holds all the selected channels if their centres span this much of its width.
_MIN_SPAN = 0.9
_MAX_SPAN = 1.001


def selected_channels(subtables: Subtables, header: ImageHeader) -> Channels:
    """Return the channels that the user selects, or else the image's history, or else all."""
    given = subtables.selection.spw
    selection = None
    if given is not None:
        selection = window_selection(given)
    elif history_names_set(header, subtables):
        selection = window_selection(history_of(header).imaging.text("spw"))

    n_windows = len(subtables.windows)
    channels: Channels = {}
    for windows, channel_ranges in selection or [SelectedWindows()]:
        if windows is None:
            windows = range(n_windows)
        elif given is not None and not windows.start < windows.stop <= n_windows:
            raise PrimaryBeamError(
                f"{subtables.path} has windows 0 to {n_windows - 1}; got {given!r}."
            )
        for number in range(windows.start, min(windows.stop, n_windows)):
            n_channels = len(subtables.windows[number].ghz)
            is_chosen = channels.setdefault(number, np.zeros(n_channels, bool))
            for part in channel_ranges or [range(n_channels)]:
                is_chosen[part.start : part.stop] = True
    return channels


def of_channels(by_window: Mapping[int, Array], channels: Channels) -> Array:
    """Return the values of the chosen channels in one array."""
    parts = [by_window[number][is_chosen] for number, is_chosen in channels.items()]
    return np.concatenate([np.empty(0), *parts])


def channel_ghz(subtables: Subtables, channels: Channels) -> Array:
    """Return the frequencies of the chosen channels."""
    return of_channels({number: subtables.windows[number].ghz for number in channels}, channels)


def channels_within(
    subtables: Subtables, channels: Channels, spectrum: Spectrum, *, or_touching: bool
) -> Channels:
    """Return the channels whose centres lie between the outer edges of an image's planes.

    With ``or_touching``, any part of a channel will do.
    """
    low = spectrum.ghz.min()
    high = spectrum.ghz.max()
    margin = spectrum.width_ghz / 2 + _DOPPLER * low
    within = {}
    for number, is_chosen in channels.items():
        window = subtables.windows[number]
        reach = margin + window.width_ghz / 2 if or_touching else margin
        is_inside = is_chosen & (window.ghz >= low - reach) & (window.ghz <= high + reach)
        if is_inside.any():
            within[number] = is_inside
    return within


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
