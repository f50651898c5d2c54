"""A plane of the sky with its colour bar."""

from typing import TYPE_CHECKING, Any

import numpy as np
from astropy.visualization import AsinhStretch, ImageNormalize

from .._observation.grid import Grid
from .._types import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MAX_PIXELS_A_SIDE = 600
_TICKS = 5


def thinning(grid: Grid) -> int:
    """Return the step between the pixels that are drawn."""
    return -(-max(grid.shape) // _MAX_PIXELS_A_SIDE)


def flux_scale(*planes: Array) -> Any:
    values = np.concatenate([plane[np.isfinite(plane)] for plane in planes])
    low, high = np.percentile(values, [1, 99.9]) if values.size else (0, 1)
    return ImageNormalize(vmin=low, vmax=high if high > low else low + 1, stretch=AsinhStretch(0.2))


def _ticks(norm: Any) -> list[float]:
    """Return round values that are evenly spread along a stretched bar, with 0 among them."""
    wanted = [0.0, 0.7 * norm.vmin] if norm.vmin < 0 < norm.vmax else []
    wanted += np.asarray(norm.inverse(np.linspace(0.93, 0.03, 2 * _TICKS))).tolist()
    ticks: list[float] = []
    for tick in (float(f"{value:.{digits}g}") for digits in (1, 2) for value in wanted):
        is_apart = all(abs(norm(tick) - norm(other)) > 0.9 / _TICKS for other in ticks)
        if is_apart and norm.vmin <= tick <= norm.vmax:
            ticks.append(tick)
    return sorted(ticks)


def sky_panel(
    figure: "Figure",
    place: tuple[int, int],
    grid: Grid,
    plane: Array,
    title: str,
    unit: str,
    **colours: Any,
) -> Any:
    """Add the axes that ``place`` gives as the number of panels and an index."""
    figure.set_layout_engine(None)  # automatic layouts misjudge WCS axes
    figure.subplots_adjust(left=0.08, right=0.98, bottom=0.04, top=0.87, wspace=0.28)
    wcs, step = grid.wcs(), thinning(grid)
    ax: Any = figure.add_subplot(1, place[0], place[1] + 1, projection=wcs)
    extent = (-step / 2, (plane.shape[1] - 0.5) * step, -step / 2, (plane.shape[0] - 0.5) * step)
    image = ax.imshow(plane, origin="lower", extent=extent, **colours)
    bar = figure.colorbar(image, ax=ax, location="bottom", shrink=0.8)
    bar.set_label(unit, parse_math=False)
    if colours.get("norm") is not None and image.norm.vmax > image.norm.vmin:
        ticks = _ticks(image.norm)
        bar.set_ticks(ticks, labels=[f"{tick:g}" for tick in ticks])
        bar.minorticks_off()
    ax.set_title(title, pad=10)
    for coordinate, name in zip(ax.coords, wcs.wcs.ctype, strict=True):
        coordinate.set_axislabel(name[:4].strip("-").replace("DEC", "Dec"))
        coordinate.set_ticklabel(exclude_overlapping=True)
    return ax
