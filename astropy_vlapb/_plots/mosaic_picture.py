"""A mosaic beside its noise."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.colors import LogNorm

from .._images.pixels import Pixels
from .._mosaic.plan import MosaicPlan
from .._mosaic.pointing_image import Planes
from .panels import flux_scale, sky_panel, thinning

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def draw_mosaic(figure: "Figure", plan: MosaicPlan, outputs: Sequence[Pixels]) -> None:
    """Draw the middle channel of the first Stokes plane."""
    grid, first = plan.sky.grid(), plan.pointings[0]
    channel, step = len(first.setup.ghz) // 2, thinning(grid)
    thinned = slice(None, None, step)
    sky, noise = (
        pixels.sample(plan.axes.rearrange((0, channel, thinned, thinned), 0)) for pixels in outputs
    )
    circles = []
    for image, placement in zip(plan.combiner.images, plan.combiner.placements, strict=True):
        offset = np.linspace(0, placement.reach, 2000)
        power = image.power(offset**2, Planes(0, slice(channel, channel + 1))).ravel()
        circles.append(placement.on_mosaic(placement.circle(offset[np.argmax(power < 0.5)], 200)))
    has_noise = np.isfinite(noise).any()
    panels: Any = (
        ("Mosaic", sky, flux_scale(sky), "inferno"),
        ("Noise", noise, LogNorm() if has_noise else None, "cividis"),
    )
    figure.set_size_inches(11, 6.2)
    for index, (title, plane, norm, colours) in enumerate(panels):
        ax = sky_panel(
            figure,
            (2, index),
            grid,
            plane,
            title,
            first.header.text("BUNIT"),
            norm=norm,
            cmap=colours,
        )
        for columns, rows in circles:
            ax.plot(columns, rows, color="cyan", linewidth=0.7, scalex=False, scaley=False)
    figure.suptitle(
        f"{len(circles)} pointings at {first.setup.ghz[channel]:.6g} GHz. Circles: half power."
    )
