"""What the names of WSClean's files tell: their run, and the channels behind an MFS image."""

from __future__ import annotations

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._beams.bands import WeightedBand, merged_channels
from .._errors import PrimaryBeamError
from .._io.header import ImageHeader
from .._io.image_file import ImageFile
from .evidence import from_wsclean
from .history import history_of
from .ms_selection import wsclean_option
from .spectral import axis_spectrum

_CHANNEL_IN_NAME = re.compile(
    r"(?P<start>.*-)(?P<channel>\d{4}|MFS)(?P<end>(?:-[A-Z]{1,2}i?)?-(?:image|residual|model|dirty)[^/]*)"
)
# WSClean does not say how the weight is spread within one of its channels.
_PLACES_IN_A_CHANNEL = (np.arange(4) + 0.5) / 4 - 0.5


class FileOfRun(NamedTuple):
    """What a file's name says of it."""

    run: tuple[str, str]  # the path before and after the channel's number
    is_mfs: bool


def file_of_run(header: ImageHeader) -> FileOfRun | None:
    """Return None unless an image is named as a channel or the MFS image of a WSClean run."""
    match = _CHANNEL_IN_NAME.fullmatch(header.name or "") if from_wsclean(header) else None
    if match is None:
        return None
    return FileOfRun((match["start"], match["end"]), is_mfs=match["channel"] == "MFS")


def band_of_channel_files(header: ImageHeader) -> tuple[WeightedBand, str] | None:
    """Return an MFS image's band and its origin, if all its run's channels lie beside it."""
    found = file_of_run(header)
    if found is None or not found.is_mfs:
        return None
    count = wsclean_option(header, "channels-out", "channelsout")
    if not re.fullmatch(r"[1-9]\d{0,3}", count):
        return None
    start, end = found.run
    ghz = []
    weights = []
    for number in range(int(count)):
        try:
            channel = ImageFile(Path(f"{start}{number:04d}{end}")).header
            spectrum = axis_spectrum(channel)
        except (PrimaryBeamError, OSError):
            return None
        weight = channel.number("WSCIMGWG")
        if weight is None or history_of(channel).lines[:1] != history_of(header).lines[:1]:
            return None
        ghz.append(spectrum.ghz[0] + spectrum.width_ghz * _PLACES_IN_A_CHANNEL)
        weights.append(np.full(len(_PLACES_IN_A_CHANNEL), weight))
    if not np.sum(weights) > 0:
        return None
    band = WeightedBand(*merged_channels(np.ravel(ghz), np.ravel(weights)))
    return band, f"WSCIMGWG of the {count} channel images beside it"
