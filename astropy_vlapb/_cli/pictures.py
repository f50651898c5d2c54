"""The pictures that --plot draws, each a row of planes of the sky."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
from astropy.visualization import AsinhStretch, ImageNormalize
from matplotlib.colors import LogNorm

from .._blocks import ceil_divide
from .._correcting.beam_operations import Plan
from .._io.pixels import Pixels
from .._mosaic.plan import MosaicPlan
from .._observation.grid import Grid
from .._pointings.image import Planes, PointingImage
from .._pointings.placement import Placement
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


def _thinning(grid: Grid) -> int:
    """Return the step between the pixels that are drawn."""
    return ceil_divide(max(grid.shape), _MAX_PIXELS_A_SIDE)


def _flux_scale(*planes: Array) -> ImageNormalize:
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


def _draw_panels(figure: Figure, grid: Grid, panels: Sequence[Panel]) -> list[Axes]:
    """Draw planes side by side, and return their axes."""
    figure.set_layout_engine(None)  # automatic layouts misjudge WCS axes
    all_axes = []
    for number, panel in enumerate(panels, start=1):
        figure.subplots_adjust(left=0.08, right=0.98, bottom=0.04, top=0.87, wspace=0.28)
        ax = figure.add_subplot(1, len(panels), number, projection=grid.wcs())
        _draw_panel(figure, ax, panel, _thinning(grid))
        all_axes.append(ax)
    return all_axes


# --- One plane before and after its correction, with the beam between.

_INCHES = (13, 5.2)
_HALF_POWER = 0.5


def draw_correction(figure: Figure, plan: Plan, outputs: Sequence[Pixels]) -> None:
    """Draw the middle channel of the first Stokes plane, which is the only one read."""
    setup = plan.setup
    calculation = plan.calculation
    offsets = calculation.offsets
    grid = offsets.grid
    channel = len(setup.ghz) // 2
    step = _thinning(grid)

    view = grid.plane(len(calculation.shape), row_step=step, column_step=step)
    if calculation.channel_axis is not None:
        view[calculation.channel_axis] = channel
    before = plan.sources[0].sample(view)
    rows, columns = (np.arange(0, length, step) for length in grid.shape)
    with np.errstate(all="ignore"):
        where = offsets.exact(columns, rows[:, None])
        beam = setup.applied.pattern.power(where, setup.ghz[[channel]], setup.applied.band)
    beam = np.where((beam >= setup.applied.cutoff) & (beam > 0), beam, np.nan)
    after = outputs[0].sample(view)

    norm = _flux_scale(before, after)
    unit = setup.header.text("BUNIT")
    panels = [
        Panel(title="Before", plane=before, unit=unit, colour_map="inferno", norm=norm),
        Panel(title="Beam", plane=beam, unit="Power", colour_map="cividis", limits=(0, 1)),
        Panel(title="After", plane=after, unit=unit, colour_map="inferno", norm=norm),
    ]
    figure.set_size_inches(*_INCHES)
    pointing = grid.pixel_of(offsets.towards_pointing)
    crosses_half_power = np.any(beam < _HALF_POWER) and np.any(beam > _HALF_POWER)
    has_circle = crosses_half_power and min(beam.shape) > 1
    for ax in _draw_panels(figure, grid, panels):
        if has_circle:
            ax.contour(columns, rows, beam, [_HALF_POWER], colors="cyan", linewidths=1)
        ax.plot(*pointing, "+", color="cyan", markersize=12, scalex=False, scaley=False)

    title = f"{setup.applied.pattern.name} at {setup.ghz[channel]:.6g} GHz"
    title += f" (channel {channel})." if len(setup.ghz) > 1 else "."
    if grid.holds(pointing):
        title += " Cross: the pointing."
    if has_circle:
        title += " Circle: half power."
    figure.suptitle(title, parse_math=False)


# --- A mosaic beside its noise, and its spectral index if it has one.

_INCHES_PER_PANEL = 5.5
_HEIGHT_INCHES = 6.2
_INDEX_LIMITS = (-2.0, 1.0)
_N_TRIAL_OFFSETS = 2000
_N_CIRCLE_POINTS = 200


def _half_power_circle(image: PointingImage, placement: Placement, channel: int) -> Array:
    """Return the mosaic's columns and rows around one pointing's half-power circle."""
    offsets = np.linspace(0, placement.reach, _N_TRIAL_OFFSETS)
    where = placement.source.pattern.around(offsets)
    power = image.power(where, Planes.single(channel)).mean(axis=(0, 1))
    radius = offsets[np.argmax(power < 0.5)]
    return placement.on_mosaic(placement.circle(radius, _N_CIRCLE_POINTS))


def draw_mosaic(figure: Figure, plan: MosaicPlan, outputs: Sequence[Pixels]) -> None:
    """Draw the middle channel of the first Stokes plane."""
    grid = plan.sky.grid()
    first = plan.pointings[0].setup
    channel = len(plan.ghz) // 2
    thinned = slice(None, None, _thinning(grid))
    parts: list[int | slice] = [0, channel, thinned, thinned]
    view = plan.axes.rearrange(parts, filler=0)
    by_suffix = dict(zip((product.suffix for product in plan.products), outputs, strict=True))
    sky = by_suffix["image"].sample(view)
    noise = by_suffix["noise"].sample(view)

    unit = first.header.text("BUNIT")
    noise_norm = LogNorm() if np.isfinite(noise).any() else None
    panels = [
        Panel(title="Mosaic", plane=sky, unit=unit, colour_map="inferno", norm=_flux_scale(sky)),
        Panel(title="Noise", plane=noise, unit=unit, colour_map="cividis", norm=noise_norm),
    ]
    if "alpha" in by_suffix:
        index = by_suffix["alpha"].sample(view)
        panels.append(
            Panel(
                title="Spectral index",
                plane=index,
                unit="",
                colour_map="turbo",
                limits=_INDEX_LIMITS,
            )
        )
    pairs = zip(plan.combiner.images, plan.combiner.placements, strict=True)
    circles = [_half_power_circle(image, placement, channel) for image, placement in pairs]
    figure.set_size_inches(_INCHES_PER_PANEL * len(panels), _HEIGHT_INCHES)
    for ax in _draw_panels(figure, grid, panels):
        for columns, rows in circles:
            ax.plot(columns, rows, color="cyan", linewidth=0.7, scalex=False, scaley=False)
    figure.suptitle(
        f"{len(circles)} pointings at {plan.ghz[channel]:.6g} GHz. Circles: half power."
    )
