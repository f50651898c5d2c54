"""One plane before and after its correction, with the beam between."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .._engine.arithmetic import BeamValues
from .._images.pixels import Pixels
from .._planning.plan import Plan
from .panels import flux_scale, sky_panel, thinning

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def draw_correction(figure: "Figure", plan: Plan, pixels: Pixels) -> None:
    """Draw the middle channel of the first Stokes plane, which is the only one read."""
    setup, kernel, field = plan.setup, plan.calculation, plan.calculation.offsets
    assert isinstance(kernel.arithmetic, BeamValues)
    channel, step = len(setup.ghz) // 2, thinning(field.grid)
    view = field.grid.plane(len(kernel.shape), step, step)
    if kernel.channel_axis is not None:
        view[kernel.channel_axis] = channel
    before = pixels.sample(view)
    rows, columns = (np.arange(0, length, step) for length in field.grid.shape)
    with np.errstate(all="ignore"):
        beam = kernel.arithmetic.power(field.exact(columns, rows[:, None]), np.array([channel]))
    after = before / beam
    flux = flux_scale(before, after)
    pointing = field.grid.pixel_of(field.axes[2])
    unit = setup.header.text("BUNIT")
    panels: Any = (
        ("Before", before, {"norm": flux, "cmap": "inferno"}, unit),
        ("Beam", beam, {"vmin": 0, "vmax": 1, "cmap": "cividis"}, "Power"),
        ("After", after, {"norm": flux, "cmap": "inferno"}, unit),
    )
    figure.set_size_inches(13, 5.2)
    has_circle = min(beam.shape) > 1 and np.any(beam < 0.5) and np.any(beam > 0.5)
    has_cross = np.all((pointing >= -0.5) & (pointing <= np.array(field.grid.shape[::-1]) - 0.5))
    for index, (title, plane, colours, label) in enumerate(panels):
        ax = sky_panel(figure, (3, index), field.grid, plane, title, label, **colours)
        if has_circle:
            ax.contour(columns, rows, beam, [0.5], colors="cyan", linewidths=1)
        ax.plot(*pointing, "+", color="cyan", markersize=12, scalex=False, scaley=False)
    figure.suptitle(
        f"{setup.applied.pattern.name} at {setup.ghz[channel]:.6g} GHz"
        + (f" (channel {channel})." if len(setup.ghz) > 1 else ".")
        + " Cross: the pointing." * bool(has_cross)
        + " Circle: half power." * bool(has_circle),
        parse_math=False,
    )
