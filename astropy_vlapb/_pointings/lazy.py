"""Pointings that are dask cubes, which are read a chunk of channels at a time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import dask.array as da
import numpy as np

from .._blocks import Box
from .._correcting.lazy import lazy_result
from .._io.pixels import ArrayPixels, Encoding
from .._types import Array
from .image import NO_CHANNEL, Planes, PointingImage
from .noise import survey_planes


@dataclass
class _SomeChannels(ArrayPixels):
    """A chunk of a cube, read by the whole cube's channel numbers."""

    first_channel: int

    def read(self, box: Box) -> Array:
        channels, *sky = box
        first = self.first_channel
        return super().read((slice(channels.start - first, channels.stop - first), *sky))


def without_pixels(image: PointingImage, encoding: Encoding) -> PointingImage:
    """Return an image for the work on a chunk to keep, since dask brings that its pixels."""
    return replace(image, pixels=ArrayPixels(np.empty(0), encoding))


def holding_chunk(empty: PointingImage, planes: Planes, chunk: Array) -> PointingImage:
    """Return an image from `without_pixels`, with the pixels of some planes."""
    numbers = empty.own_numbers(planes.channels)
    present = np.flatnonzero(numbers != NO_CHANNEL)
    in_own_order = present[np.argsort(numbers[present])]

    if empty.own_channels is not None:
        chunk = chunk[in_own_order]
    first_channel = numbers[in_own_order[0]] if present.size else 0
    return replace(empty, pixels=_SomeChannels(chunk, empty.pixels.encoding, first_channel))


@dataclass
class _MeasureChunk:
    """The work that gives each plane's noise, with a length of 1 along the sky."""

    image: PointingImage  # without its pixels

    def __call__(self, box: Box, chunks: Sequence[Array]) -> Array:
        planes = Planes(stokes=0, channels=box[0])
        image = holding_chunk(self.image, planes, chunks[0])
        return np.array(survey_planes(image, planes)["sigma"]).reshape(-1, 1, 1)


def is_spectral_cube(image: PointingImage) -> bool:
    """Return whether the axes are the channels and the sky, in that order."""
    return len(image.primary_beam.shape) == 3 and image.primary_beam.channel_axis == 0


def lazy_flat_noise(image: PointingImage, like: ArrayPixels, given: Array | None) -> ArrayPixels:
    """Return a cube that is chunked like another, each of whose planes holds its noise."""
    chunks = da.asarray(like.array).chunks
    of_planes = (chunks[0], (1,), (1,))
    if given is None:
        assert isinstance(image.pixels, ArrayPixels)
        cube = da.asarray(image.pixels.array).rechunk((chunks[0], -1, -1))
        work = _MeasureChunk(without_pixels(image, image.pixels.encoding))
        sigma = lazy_result(work, [cube], of_planes, np.dtype(float))
    else:
        sigma = da.from_array(np.array(given[0]).reshape(-1, 1, 1), chunks=of_planes)

    dtype = image.primary_beam.dtype
    planes = da.broadcast_to(sigma.astype(dtype), image.primary_beam.shape, chunks)
    return ArrayPixels(planes, Encoding(dtype))
