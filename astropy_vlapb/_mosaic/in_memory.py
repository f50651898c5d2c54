"""Computing a mosaic in memory, and handing it back in the class of the inputs."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._engine.tasks import ranges, run_tasks
from .._errors import PrimaryBeamError
from .._images.memory.base import MemoryImage
from .._types import Array
from .output_header import mosaic_beams_table, mosaic_header
from .plan import MosaicPlan

if TYPE_CHECKING:
    from .._types import ImageInMemory, PixelArray


def computed_products(plan: MosaicPlan) -> list[Array]:
    """Return the pixels of each product."""
    combiner = plan.combiner
    blocks = combiner.blocks()
    try:
        products = np.empty((len(plan.products), *plan.shape), combiner.dtype)
    except MemoryError:
        raise PrimaryBeamError(
            f"A mosaic of the shape {plan.shape} does not fit in memory. Write it with "
            "mosaic_files, or give a smaller target."
        ) from None

    def fill(numbers: range) -> None:
        for box, values in combiner.combine(blocks[number] for number in numbers):
            place, arranged = plan.axes.arranged(box, values)
            products[:, *place] = arranged

    run_tasks(fill, ranges(len(blocks), combiner.blocks_per_strip()))
    return list(products)


def as_images(
    plan: MosaicPlan, arrays: Sequence[PixelArray], *, like: MemoryImage
) -> list[ImageInMemory]:
    """Return each product's pixels with its header, in the class of an input."""
    images = []
    for product, pixels in zip(plan.products, arrays, strict=True):
        header = mosaic_header(plan, product)
        keep_unit = product.quantity is None
        images.append(
            like.on_new_grid(pixels, header, mosaic_beams_table(plan), keep_unit=keep_unit)
        )
    return images
