"""Radial profiles of beam models."""

from typing import TYPE_CHECKING

import numpy as np

from .._errors import PrimaryBeamError, import_extra
from .._models.base import PrimaryBeam

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _legend_as_typed(ax: "Axes") -> None:
    """Add a legend in which a leading underscore and a dollar sign are only characters."""
    lines = [line for line in ax.get_lines() if not str(line.get_label()).startswith("_child")]
    legend = ax.legend(lines, ["-"] * len(lines))
    for text, line in zip(legend.get_texts(), lines, strict=True):
        text.set(text=line.get_label(), parse_math=False)


def plot_beam(*beams: PrimaryBeam, ax: "Axes | None" = None) -> "Axes":
    """Draw the power of beams against the distance from their centres.

    Parameters
    ----------
    *beams : PrimaryBeam
        The models. Each of their frequencies gets a curve, labelled with the model's ``name``.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes.
    """
    if not beams or not all(isinstance(beam, PrimaryBeam) for beam in beams):
        raise PrimaryBeamError(
            "plot_beam takes one or more models, as in plot_beam(VLAPrimaryBeam(1.4 * u.GHz))."
        )
    ax = ax or import_extra("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]
    for beam in beams:
        pattern = beam._pattern()
        name = beam.name or pattern.name.removeprefix("custom: ")
        for ghz in beam._own("frequency").ravel():
            offset = np.linspace(0, pattern.reach(ghz), 400)
            ax.plot(offset, pattern.power(offset**2, ghz), label=f"{name}, {ghz:.4g} GHz")
    ax.set(xlabel="Offset (arcmin)", ylabel="Power")
    ax.set_xlim(left=0)
    ax.set_ylim(bottom=0)
    ax.grid(alpha=0.3)
    _legend_as_typed(ax)
    return ax
