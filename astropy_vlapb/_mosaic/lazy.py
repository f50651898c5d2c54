"""A mosaic of dask cubes, which is computed a few channels at a time when it is asked for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import prod

import dask.array as da
import numpy as np

from .._blocks import Box, box_shape, whole
from .._correcting.lazy import lazy_result
from .._io.header import ImageHeader
from .._io.pixels import ArrayPixels, Encoding, Pixels
from .._pointings.image import NO_CHANNEL, Planes, PointingImage
from .._pointings.lazy import holding_chunk, without_pixels
from .._pointings.noise import entering_noise, survey_planes, unsurveyed, with_zero_meanings
from .._types import Array
from .combining import CHANNELS_AT_ONCE, Combiner
from .plan import MosaicPlan

_MAX_CHUNK_PIXELS = 2**25  # in the inputs and the outputs together
_N_OUTPUTS = 2  # the sky and its noise


@dataclass
class _MosaicOfChunk:
    """The work that gives the sky and its noise in some channels."""

    combiner: Combiner  # whose images hold no pixels
    given_noise: list[Array | None]

    def _combiner_of(self, planes: Planes, chunks: Sequence[Array]) -> Combiner:
        """Return a combiner whose images hold some planes, and that knows their noise."""
        images = []
        noise = self.combiner.noise.copy()
        for number, (empty, chunk) in enumerate(zip(self.combiner.images, chunks, strict=True)):
            image = holding_chunk(empty, planes, chunk)
            survey = unsurveyed(image.shape)
            survey[planes.index] = survey_planes(image, planes)
            image = with_zero_meanings(image, survey)
            images.append(image)
            given = self.given_noise[number]
            noise[number, *planes.index] = entering_noise(
                image, planes, given, survey[planes.index]
            )
        return replace(self.combiner, images=images, noise=noise)

    def __call__(self, box: Box, chunks: Sequence[Array]) -> Array:
        planes = Planes(stokes=0, channels=box[1])
        combiner = self._combiner_of(planes, chunks)

        boxes = []  # each strip once, in these channels
        for polarization, block_channels, rows, columns in combiner.blocks():
            if block_channels.start == 0:
                boxes.append((polarization, planes.channels, rows, columns))
        sky_and_noise = np.empty(box_shape(box), combiner.dtype)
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
    cubes = []
    empty_images = []
    for image, pointing in zip(combiner.images, plan.pointings, strict=True):
        cube = _on_mosaics_channels(_as_dask_cube(image.pixels, pointing.header), image)
        cubes.append(cube.rechunk((step, -1, -1)))
        empty_images.append(without_pixels(image, Encoding(cube.dtype)))

    work = _MosaicOfChunk(replace(combiner, images=empty_images), plan.given_noise)
    chunks = ((_N_OUTPUTS,), cubes[0].chunks[0], (combiner.shape.height,), (combiner.shape.width,))
    sky_and_noise = lazy_result(work, cubes, chunks, combiner.dtype)
    return [sky_and_noise[0], sky_and_noise[1]]
