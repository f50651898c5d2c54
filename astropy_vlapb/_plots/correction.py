"""One plane before and after its correction, with the beam between."""

from typing import TYPE_CHECKING, Any

import numpy as np
from astropy.visualization import AsinhStretch, ImageNormalize

from .._engine.kernel import BeamValues
from .._images.pixels import Pixels
from .._planning.plan import Plan
from .._quantities import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PIXELS_A_SIDE = 600


def _flux_scale(*planes: Array) -> Any:
    values = np.concatenate([plane[np.isfinite(plane)] for plane in planes])
    low, high = np.percentile(values, [1, 99.9]) if values.size else (0, 1)
    return ImageNormalize(vmin=low, vmax=high if high > low else low + 1, stretch=AsinhStretch(0.2))


def draw_correction(figure: "Figure", plan: Plan, pixels: Pixels) -> None:
    """Draw the middle channel of the first Stokes plane, which is the only one read."""
    setup, kernel, field = plan.setup, plan.kernel, plan.kernel.field
    assert isinstance(kernel.arithmetic, BeamValues)
    channel, step = len(setup.ghz) // 2, -(-max(field.grid.shape) // _MOST_PIXELS_A_SIDE)
    view = field.grid.plane(len(kernel.shape), step, step)
    if kernel.channel_axis is not None:
        view[kernel.channel_axis] = channel
    before = pixels.sample(view)
    rows, columns = (np.arange(0, length, step) for length in field.grid.shape)
    with np.errstate(all="ignore"):
        beam = kernel.arithmetic.power(field.exact(columns, rows[:, None]), np.array([channel]))
    after = before / beam
    wcs, flux = field.grid.wcs(), _flux_scale(before, after)
    extent = (-step / 2, columns[-1] + step / 2, -step / 2, rows[-1] + step / 2)
    pointing = field.grid.pixel_of(field.axes[2])
    unit = setup.cards.text("BUNIT")
    panels = (
        ("Before", before, {"norm": flux, "cmap": "inferno"}, unit),
        ("Beam", beam, {"vmin": 0, "vmax": 1, "cmap": "cividis"}, "Power"),
        ("After", after, {"norm": flux, "cmap": "inferno"}, unit),
    )
    figure.set_size_inches(13, 5.2)
    figure.set_layout_engine(None)  # automatic layouts misjudge WCS axes
    figure.subplots_adjust(left=0.07, right=0.98, bottom=0.04, top=0.87, wspace=0.28)
    for index, (title, plane, colours, label) in enumerate(panels):
        ax: Any = figure.add_subplot(1, 3, index + 1, projection=wcs)
        image = ax.imshow(plane, origin="lower", extent=extent, **colours)
        figure.colorbar(image, ax=ax, location="bottom", shrink=0.8).set_label(
            label, parse_math=False
        )
        if min(beam.shape) > 1 and np.any(beam < 0.5) and np.any(beam > 0.5):
            ax.contour(columns, rows, beam, [0.5], colors="cyan", linewidths=1)
        ax.plot(*pointing, "+", color="cyan", markersize=12, scalex=False, scaley=False)
        ax.set_title(title, pad=10)
        for coordinate, name in zip(ax.coords, wcs.wcs.ctype, strict=True):
            coordinate.set_axislabel(name[:4].strip("-").replace("DEC", "Dec"))
            coordinate.set_ticklabel(exclude_overlapping=True)
    figure.suptitle(
        f"{setup.applied.pattern.name} at {setup.ghz[channel]:.6g} GHz (channel {channel}). "
        "Cross: the pointing. Circle: half power.",
        parse_math=False,
    )
