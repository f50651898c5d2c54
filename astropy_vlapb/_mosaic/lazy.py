"""A mosaic of dask cubes, which is computed a few channels at a time when it is asked for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import prod
from uuid import uuid4

import dask.array as da
import numpy as np

from .._blocks import whole
from .._io.header import ImageHeader
from .._io.pixels import ArrayPixels, Encoding, Pixels
from .._pointings.image import NO_CHANNEL, Planes, PointingImage
from .._pointings.lazy import holding_chunk, planes_of_chunk
from .._pointings.noise import (
    NoiseTask,
    entering_noise,
    survey_planes,
    unsurveyed,
    with_zero_meanings,
)
from .._types import Array
from .plan import MosaicPlan
from .sums import CHANNELS_AT_ONCE, Combiner

_MAX_CHUNK_PIXELS = 2**25  # in the inputs and the outputs together
_N_OUTPUTS = 2  # the sky and its noise


@dataclass
class _ChunkTask:
    """Computes some channels of a mosaic. Users may have pickled one inside a lazy result."""

    combiner: Combiner  # whose images hold no pixels
    given_noise: list[Array | None]

    def _combiner_of(self, planes: Planes, chunks: Sequence[Array]) -> Combiner:
        """Return a combiner whose images hold some planes, and that knows their noise."""
        images = []
        noise = self.combiner.noise.copy()
        for number, (empty, chunk) in enumerate(zip(self.combiner.images, chunks, strict=True)):
            image = holding_chunk(empty, planes, chunk)
            survey = unsurveyed(image.shape)
            survey[planes.index] = survey_planes(NoiseTask(number, image, planes))
            image = with_zero_meanings(image, survey)
            images.append(image)
            task = NoiseTask(number, image, planes, self.given_noise[number], survey[planes.index])
            noise[number, *planes.index] = entering_noise(task)
        return replace(self.combiner, images=images, noise=noise)

    def __call__(self, channel_numbers: Array, *chunks: Array) -> Array:
        planes = planes_of_chunk(channel_numbers)
        combiner = self._combiner_of(planes, chunks)

        boxes = []  # each strip once, in these channels
        for polarization, block_channels, rows, columns in combiner.blocks():
            if block_channels.start == 0:
                boxes.append((polarization, planes.channels, rows, columns))
        shape = (_N_OUTPUTS, len(channel_numbers), combiner.shape.height, combiner.shape.width)
        sky_and_noise = np.empty(shape, combiner.dtype)
        for (_, _, rows, columns), values in combiner.combine(boxes):
            sky_and_noise[:, :, rows, columns] = values[:, 0]
        return sky_and_noise


def _channels_per_chunk(combiner: Combiner) -> int:
    pixels_per_channel = _N_OUTPUTS * combiner.shape.height * combiner.shape.width
    pixels_per_channel += sum(prod(image.grid.shape) for image in combiner.images)
    return int(np.clip(_MAX_CHUNK_PIXELS // pixels_per_channel, 1, CHANNELS_AT_ONCE))


def _as_dask_cube(pixels: Pixels, header: ImageHeader) -> da.Array:
    if not isinstance(pixels, ArrayPixels) or len(pixels.shape) != 3:
        raise header.error("is not a cube like the first. Read all of them with use_dask=True.")
    return da.asarray(pixels.array if pixels.is_lazy else pixels.read(whole(pixels.shape)))


def _on_mosaics_channels(cube: da.Array, image: PointingImage) -> da.Array:
    """Return a cube in the mosaic's order, with stand-ins that are never read for what it lacks."""
    if image.own_channels is None:
        return cube
    present = np.flatnonzero(image.own_channels != NO_CHANNEL)
    if image.own_channels[present[0]] > 0:
        cube = cube[::-1]
    counts = (present[0], image.n_channels - 1 - present[-1])
    before, after = (da.zeros((count, *cube.shape[1:]), dtype=cube.dtype) for count in counts)
    return da.concatenate([before, cube, after])


def lazy_sky_and_noise(plan: MosaicPlan) -> list[da.Array]:
    """Return the sky and its noise as dask arrays."""
    combiner = plan.combiner
    step = _channels_per_chunk(combiner)
    # Dask takes each array with names for its axes. Only the channels are common to all.
    arguments = [da.arange(combiner.shape.channels, chunks=step), ("channel",)]
    empty_images = []
    for number, image in enumerate(combiner.images):
        cube = _as_dask_cube(image.pixels, plan.pointings[number].header)
        cube = _on_mosaics_channels(cube, image)
        arguments += [cube.rechunk((step, -1, -1)), ("channel", f"row{number}", f"column{number}")]
        empty_images.append(replace(image, pixels=ArrayPixels(np.empty(0), Encoding(cube.dtype))))

    output_axes = ("output", "channel", "row", "column")
    sky_and_noise = da.blockwise(
        _ChunkTask(replace(combiner, images=empty_images), plan.given_noise),
        output_axes,
        *arguments,
        new_axes={
            "output": _N_OUTPUTS,
            "row": combiner.shape.height,
            "column": combiner.shape.width,
        },
        concatenate=True,
        meta=np.empty((0,) * len(output_axes), combiner.dtype),
        name=f"mosaic-{uuid4().hex}",
    )
    return [sky_and_noise[0], sky_and_noise[1]]
