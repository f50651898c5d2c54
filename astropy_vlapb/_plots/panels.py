"""A row of planes of the sky, each with its colour bar."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
from astropy.visualization import AsinhStretch, ImageNormalize

from .._images.blocks import ceil_divide
from .._observation.grid import Grid
from .._types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colorbar import Colorbar
    from matplotlib.colors import Normalize
    from matplotlib.figure import Figure

_MAX_PIXELS_A_SIDE = 600
_SHOWN_PERCENTILES = (1, 99.9)
_LINEAR_PART = 0.2  # of the asinh stretch
_N_TICKS = 5
_TICKS_FROM_TOP_TO_BOTTOM = (0.93, 0.03)  # as parts of the bar's length
_MIN_TICK_SPACING = 0.9 / _N_TICKS
_NEGATIVE_TICK = 0.7  # of the lowest value


@dataclass(frozen=True, kw_only=True)
class Panel:
    """A thinned plane, and how to colour it."""

    title: str
    plane: Array
    unit: str
    colour_map: str
    norm: Normalize | None = None  # a stretch, whose bar gets round ticks
    limits: tuple[float, float] | tuple[None, None] = (None, None)  # of a linear scale


def thinning(grid: Grid) -> int:
    """Return the step between the pixels that are drawn."""
    return ceil_divide(max(grid.shape), _MAX_PIXELS_A_SIDE)


def flux_scale(*planes: Array) -> ImageNormalize:
    """Return one stretch that shows both the noise and the sources of some planes."""
    values = np.concatenate([plane[np.isfinite(plane)] for plane in planes])
    low, high = np.percentile(values, _SHOWN_PERCENTILES) if values.size else (0, 1)
    if not high > low:
        high = low + 1
    return ImageNormalize(vmin=low, vmax=high, stretch=AsinhStretch(_LINEAR_PART))


def _ticks(norm: Any) -> list[float]:
    """Return round values that are evenly spread along a stretched bar, with 0 among them."""
    wanted = [0.0, _NEGATIVE_TICK * norm.vmin] if norm.vmin < 0 < norm.vmax else []
    places = np.linspace(*_TICKS_FROM_TOP_TO_BOTTOM, 2 * _N_TICKS)
    wanted += np.asarray(norm.inverse(places)).tolist()
    ticks: list[float] = []
    for digits, value in product((1, 2), wanted):  # the roundest first
        tick = float(f"{value:.{digits}g}")
        is_apart = all(abs(norm(tick) - norm(other)) > _MIN_TICK_SPACING for other in ticks)
        if is_apart and norm.vmin <= tick <= norm.vmax:
            ticks.append(tick)
    return sorted(ticks)


def _set_round_ticks(bar: Colorbar, norm: Any) -> None:
    if norm.vmax > norm.vmin:
        ticks = _ticks(norm)
        bar.set_ticks(ticks, labels=[f"{tick:g}" for tick in ticks])
        bar.minorticks_off()


def _draw_panel(figure: Figure, ax: Any, panel: Panel, step: int) -> None:
    """Draw a panel in axes that are in the pixels of the whole image."""
    height, width = panel.plane.shape
    extent = (-step / 2, (width - 0.5) * step, -step / 2, (height - 0.5) * step)
    low, high = panel.limits
    image = ax.imshow(
        panel.plane,
        origin="lower",
        extent=extent,
        cmap=panel.colour_map,
        norm=panel.norm,
        vmin=low,
        vmax=high,
    )
    bar = figure.colorbar(image, ax=ax, location="bottom", shrink=0.8)
    bar.set_label(panel.unit, parse_math=False)
    if panel.norm is not None:
        _set_round_ticks(bar, image.norm)
    ax.set_title(panel.title, pad=10)
    for coordinate, ctype in zip(ax.coords, ax.wcs.wcs.ctype, strict=True):
        name, _, _ = ctype.partition("-")
        coordinate.set_axislabel(name.replace("DEC", "Dec"))
        coordinate.set_ticklabel(exclude_overlapping=True)


def draw_panels(figure: Figure, grid: Grid, panels: Sequence[Panel]) -> list[Axes]:
    """Draw planes side by side, and return their axes."""
    figure.set_layout_engine(None)  # automatic layouts misjudge WCS axes
    all_axes = []
    for number, panel in enumerate(panels, start=1):
        figure.subplots_adjust(left=0.08, right=0.98, bottom=0.04, top=0.87, wspace=0.28)
        ax = figure.add_subplot(1, len(panels), number, projection=grid.wcs())
        _draw_panel(figure, ax, panel, thinning(grid))
        all_axes.append(ax)
    return all_axes
