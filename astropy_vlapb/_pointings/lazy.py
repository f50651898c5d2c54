"""The flat noise of a dask cube, measured in each chunk of channels when that is asked for."""

from dataclasses import dataclass, replace
from uuid import uuid4

import dask.array as da
import numpy as np

from .._blocks import Box
from .._io.pixels import ArrayPixels, Encoding
from .._types import Array
from .image import NO_CHANNEL, Planes, PointingImage
from .noise import NoiseTask, survey_planes


@dataclass
class _SomeChannels(ArrayPixels):
    """A chunk of a cube, read by the whole cube's channel numbers."""

    first_channel: int

    def read(self, box: Box) -> Array:
        channels, *sky = box
        first = self.first_channel
        return super().read((slice(channels.start - first, channels.stop - first), *sky))


def planes_of_chunk(channel_numbers: Array) -> Planes:
    """Return the planes that a chunk of a cube holds."""
    return Planes(0, slice(int(channel_numbers[0]), int(channel_numbers[-1]) + 1))


def holding_chunk(empty: PointingImage, planes: Planes, chunk: Array) -> PointingImage:
    """Return an image that has no pixels of its own, with those of some planes."""
    numbers = empty.own_numbers(planes.channels)
    present = np.flatnonzero(numbers != NO_CHANNEL)
    in_own_order = present[np.argsort(numbers[present])]
    chunk = np.asarray(chunk)
    if empty.own_channels is not None:
        chunk = chunk[in_own_order]
    first_channel = numbers[in_own_order[0]] if present.size else 0
    return replace(empty, pixels=_SomeChannels(chunk, empty.pixels.encoding, first_channel))


@dataclass
class _ChunkTask:
    """Measures some channels. Users may have pickled one inside a lazy result."""

    image: PointingImage  # which holds no pixels

    def __call__(self, channel_numbers: Array, chunk: Array) -> Array:
        planes = planes_of_chunk(channel_numbers)
        image = holding_chunk(self.image, planes, chunk)
        return np.array(survey_planes(NoiseTask(number=0, image=image, planes=planes))["sigma"])


def is_spectral_cube(image: PointingImage) -> bool:
    """Return whether the axes are the channels and the sky, in that order."""
    return len(image.primary_beam.shape) == 3 and image.primary_beam.channel_axis == 0


def _measured_noise(image: PointingImage, channel_chunks: tuple[int, ...]) -> da.Array:
    pixels = image.pixels
    assert isinstance(pixels, ArrayPixels)
    without_pixels = replace(image, pixels=ArrayPixels(np.empty(0), pixels.encoding))
    return da.blockwise(
        _ChunkTask(without_pixels),
        ("channel",),
        da.arange(image.n_channels, chunks=(channel_chunks,)),
        ("channel",),
        da.asarray(pixels.array).rechunk((channel_chunks, -1, -1)),
        ("channel", "row", "column"),
        concatenate=True,
        meta=np.empty(0),
        name=f"noise-{uuid4().hex}",
    )


def lazy_flat_noise(image: PointingImage, like: ArrayPixels, given: Array | None) -> ArrayPixels:
    """Return a cube that is chunked like another, each of whose planes holds its noise."""
    chunks = da.asarray(like.array).chunks
    channel_chunks = chunks[0]
    if given is None:
        sigma = _measured_noise(image, channel_chunks)
    else:
        sigma = da.from_array(np.array(given[0]), chunks=(channel_chunks,))
    dtype = image.primary_beam.dtype
    planes = da.broadcast_to(sigma.astype(dtype)[:, None, None], image.primary_beam.shape, chunks)
    return ArrayPixels(planes, Encoding(dtype))
