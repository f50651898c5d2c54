"""Sorting WSClean's files, of which each holds one channel, into a cube for each pointing."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from astropy.io import fits

from .._blocks import Box
from .._errors import captured_warnings
from .._io.header import RESTORING_BEAM_KEYS, as_beams_table
from .._io.image import Image
from .._io.pixels import Encoding, Pixels, Reader
from .._observation.sky import SkyAxes
from .._observation.spectral import read_spectrum, spectral_axis
from .._observation.wsclean import file_of_run
from .._quantities import HZ_PER_GHZ
from .._types import Array

_EVEN_SPACING = 1e-6  # of a step


@dataclass
class _StackedPixels(Pixels):
    """Planes that follow each other along an axis."""

    planes: Sequence[Pixels]
    axis: int

    def __post_init__(self) -> None:
        shape = list(self.planes[0].shape)
        shape[self.axis] = len(self.planes)
        self.shape = tuple(shape)
        self.encoding = Encoding(self.planes[0].encoding.floats)

    @contextmanager
    def reader(self) -> Iterator[Reader]:
        def read_planes(box: Box) -> Array:
            in_plane = (*box[: self.axis], slice(0, 1), *box[self.axis + 1 :])
            parts = []
            for plane in self.planes[box[self.axis]]:  # in turn, since they may be thousands
                with plane.reader() as read:
                    parts.append(read(in_plane))
            return np.concatenate(parts, self.axis)

        yield read_planes


class _Cube(Image):
    """The channels of one run, in the order of their frequencies."""

    def __init__(self, channels: Sequence[Image], ghz: Array) -> None:
        first = channels[0].header
        grid = SkyAxes.find(first).grid()
        for each in channels:
            is_alike = SkyAxes.find(each.header).grid() == grid
            if not is_alike or each.header.shape != first.shape:
                raise each.header.error(
                    f"is named as a channel of {first.label}, but is on another grid. Give the "
                    "files of one run for each pointing."
                )
        self._channels = channels
        axis = spectral_axis(first) or 0
        self._pixels = _StackedPixels(
            [each.filled_pixels() for each in channels], len(first.shape) - axis
        )
        hz = ghz * HZ_PER_GHZ
        step = np.ptp(hz) / (len(hz) - 1)
        cards = {"NAXIS": len(hz), "CRVAL": hz[0], "CRPIX": 1.0, "CDELT": step}
        self.header = first.with_values({f"{key}{axis}": value for key, value in cards.items()})
        self.header.shape = self._pixels.shape
        if np.ptp(np.diff(hz)) > _EVEN_SPACING * step:
            self.header.channel_hz = hz

    @property
    def pixels(self) -> Pixels:
        return self._pixels

    def beams_table(self) -> fits.BinTableHDU | None:
        headers = [each.header for each in self._channels]
        degrees = [[header.number_or(key, 0) for key in RESTORING_BEAM_KEYS] for header in headers]
        return as_beams_table(np.array([degrees]))


def with_channels_stacked(images: Sequence[Image]) -> list[Image]:
    """Return the images, with the channels of each run as one cube where its first stood."""
    runs: dict[object, list[Image]] = {}
    for number, image in enumerate(images):
        found = file_of_run(image.header)
        run = found.run if found and not found.is_mfs else number
        runs.setdefault(run, []).append(image)

    stacked: list[Image] = []
    for channels in runs.values():
        if len(channels) == 1:
            stacked += channels
            continue
        with captured_warnings():  # which come again for the cube
            ghz = np.array([read_spectrum(each.header).ghz[0] for each in channels])
        if len(set(ghz.tolist())) < len(ghz):
            raise channels[0].header.error("has channels of one frequency. Give each only once.")
        stacked.append(_Cube([channels[number] for number in np.argsort(ghz)], np.sort(ghz)))
    return stacked
