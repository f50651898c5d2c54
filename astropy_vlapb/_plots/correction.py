"""One plane before and after its correction, with the beam between."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._engine.arithmetic import BeamValues
from .._images.pixels import Pixels
from .._planning.plan import Plan
from .panels import Panel, draw_panels, flux_scale, thinning

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_INCHES = (13, 5.2)
_HALF_POWER = 0.5


def draw_correction(figure: Figure, plan: Plan, pixels: Pixels) -> None:
    """Draw the middle channel of the first Stokes plane, which is the only one read."""
    setup = plan.setup
    calculation = plan.calculation
    assert isinstance(calculation.arithmetic, BeamValues)
    offsets = calculation.offsets
    grid = offsets.grid
    channel = len(setup.ghz) // 2
    step = thinning(grid)

    view = grid.plane(len(calculation.shape), row_step=step, column_step=step)
    if calculation.channel_axis is not None:
        view[calculation.channel_axis] = channel
    before = pixels.sample(view)
    rows, columns = (np.arange(0, length, step) for length in grid.shape)
    with np.errstate(all="ignore"):
        offset2 = offsets.exact(columns, rows[:, None])
        beam = calculation.arithmetic.power(offset2, np.array([channel]))
    after = before / beam

    norm = flux_scale(before, after)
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
    for ax in draw_panels(figure, grid, panels):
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
