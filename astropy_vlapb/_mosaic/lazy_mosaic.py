"""A mosaic of dask cubes, which is computed a few channels at a time when it is asked for."""

from copy import copy
from dataclasses import dataclass
from typing import Any
from uuid import uuid4

import dask.array as da
import numpy as np

from .._images.blocks import Box
from .._images.encoding import Encoding
from .._images.pixels import ArrayPixels
from .._types import Array
from .combiner import CHANNELS_AT_ONCE, Combiner
from .noise import NoiseTask, plane_noise
from .plan import MosaicPlan
from .pointing_image import Planes

_CHUNK_SIZE = 1 << 25


@dataclass
class _SomeChannels(ArrayPixels):
    """A chunk of a cube, read by the whole cube's channel numbers."""

    first: int

    def read(self, box: Box) -> Array:
        return super().read((slice(box[0].start - self.first, box[0].stop - self.first), *box[1:]))


@dataclass
class _ChunkTask:
    combiner: Combiner  # whose images hold no pixels
    given_noise: list[Array | None]

    def __call__(self, first: Array, *chunks: Array) -> Array:
        start, images = int(first[0]), [copy(image) for image in self.combiner.images]
        planes = Planes(0, slice(start, start + len(first)))
        combiner = copy(self.combiner)
        combiner.images, combiner.noise = images, self.combiner.noise.copy()
        for number, (image, chunk) in enumerate(zip(images, chunks, strict=True)):
            image.pixels = _SomeChannels(np.asarray(chunk), image.pixels.encoding, start)
            combiner.noise[number, *planes.index] = plane_noise(
                NoiseTask(number, image, planes, self.given_noise[number])
            )
        both = np.empty((2, len(first), *combiner.shape[2:]), combiner.dtype)
        strips = (box for box in combiner.blocks() if box[1].start == 0)
        for box, values in combiner.combine((box[0], planes.channels, *box[2:]) for box in strips):
            both[:, :, *box[2:]] = values[:, 0]
        return both


def lazily(plan: MosaicPlan) -> list[Any]:
    """Return the sky and its noise as dask arrays."""
    combiner, arrays = plan.combiner, []
    _, channels, height, width = combiner.shape
    plane_size = 2 * height * width + sum(
        int(np.prod(image.grid.shape)) for image in combiner.images
    )
    step = int(np.clip(_CHUNK_SIZE // plane_size, 1, CHANNELS_AT_ONCE))
    for number, image in enumerate(combiner.images):
        pixels = image.pixels
        if not isinstance(pixels, ArrayPixels) or len(pixels.shape) != 3:
            raise plan.pointings[number].header.error(
                "is not a cube like the first. Read all of them with use_dask=True."
            )
        whole = (
            pixels.array
            if pixels.is_lazy
            else pixels.read(tuple(slice(0, n) for n in pixels.shape))
        )
        arrays += [
            da.asarray(whole).rechunk((step, -1, -1)),
            ("channel", f"row{number}", f"column{number}"),
        ]
        image.pixels = ArrayPixels(np.empty(0), Encoding(whole.dtype))
    both = da.blockwise(
        _ChunkTask(combiner, plan.given_noise),
        ("part", "channel", "row", "column"),
        da.arange(channels, chunks=step),
        ("channel",),
        *arrays,
        new_axes={"part": 2, "row": height, "column": width},
        concatenate=True,
        meta=np.empty((0,) * 4, combiner.dtype),
        name=f"mosaic-{uuid4().hex}",
    )
    return [both[0], both[1]]
