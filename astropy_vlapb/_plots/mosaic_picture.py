"""A mosaic beside its noise, and its spectral index if it has one."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.colors import LogNorm

from .._images.pixels import Pixels
from .._mosaic.placement import Placement
from .._mosaic.plan import MosaicPlan
from .._mosaic.pointing_image import Planes, PointingImage
from .._types import Array
from .panels import Panel, draw_panels, flux_scale, thinning

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_INCHES_PER_PANEL = 5.5
_HEIGHT_INCHES = 6.2
_INDEX_LIMITS = (-2.0, 1.0)
_N_TRIAL_OFFSETS = 2000
_N_CIRCLE_POINTS = 200


def _half_power_circle(image: PointingImage, placement: Placement, channel: int) -> Array:
    """Return the mosaic's columns and rows around one pointing's half-power circle."""
    offsets = np.linspace(0, placement.reach, _N_TRIAL_OFFSETS)
    power = image.power(offsets**2, Planes.single(channel)).ravel()
    radius = offsets[np.argmax(power < 0.5)]
    return placement.on_mosaic(placement.circle(radius, _N_CIRCLE_POINTS))


def _index_panel(index: Array) -> Panel:
    return Panel(
        title="Spectral index", plane=index, unit="", colour_map="turbo", limits=_INDEX_LIMITS
    )


def draw_mosaic(figure: Figure, plan: MosaicPlan, outputs: Sequence[Pixels]) -> None:
    """Draw the middle channel of the first Stokes plane."""
    grid = plan.sky.grid()
    first = plan.pointings[0].setup
    channel = len(plan.ghz) // 2
    thinned = slice(None, None, thinning(grid))
    parts: list[int | slice] = [0, channel, thinned, thinned]
    view = plan.axes.rearrange(parts, filler=0)
    by_suffix = dict(zip((product.suffix for product in plan.products), outputs, strict=True))
    sky = by_suffix["image"].sample(view)
    noise = by_suffix["noise"].sample(view)

    unit = first.header.text("BUNIT")
    noise_norm = LogNorm() if np.isfinite(noise).any() else None
    panels = [
        Panel(title="Mosaic", plane=sky, unit=unit, colour_map="inferno", norm=flux_scale(sky)),
        Panel(title="Noise", plane=noise, unit=unit, colour_map="cividis", norm=noise_norm),
    ]
    if "alpha" in by_suffix:
        panels.append(_index_panel(by_suffix["alpha"].sample(view)))
    pairs = zip(plan.combiner.images, plan.combiner.placements, strict=True)
    circles = [_half_power_circle(image, placement, channel) for image, placement in pairs]
    figure.set_size_inches(_INCHES_PER_PANEL * len(panels), _HEIGHT_INCHES)
    for ax in draw_panels(figure, grid, panels):
        for columns, rows in circles:
            ax.plot(columns, rows, color="cyan", linewidth=0.7, scalex=False, scaley=False)
    figure.suptitle(
        f"{len(circles)} pointings at {plan.ghz[channel]:.6g} GHz. Circles: half power."
    )
