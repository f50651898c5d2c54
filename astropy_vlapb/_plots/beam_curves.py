"""Radial profiles of beam models."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .._errors import PrimaryBeamError, import_extra
from .._models.base import PrimaryBeam

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FEW = 6
_DASHES = ("-", "--", ":", "-.")
_LOWEST_RATIO_POWER = 0.05


def _styles(frequencies: list[float]) -> list[dict[str, Any]]:
    """Return each curve's look. Of many, colour tells the frequency and dashes the model."""
    count, distinct = len(frequencies), sorted(set(frequencies))
    repeats = [frequencies[:at].count(ghz) for at, ghz in enumerate(frequencies)]
    if count <= _FEW:
        return [{}] * count
    if max(repeats) >= len(_DASHES):
        return [{"color": f"C{at % 10}", "linestyle": _DASHES[at // 10 % 4]} for at in range(count)]
    colours = import_extra("matplotlib", "plot").colormaps["turbo"](
        np.linspace(0.05, 0.95, len(distinct))
    )
    return [
        {"color": tuple(colours[distinct.index(ghz)]), "linestyle": _DASHES[repeat]}
        for ghz, repeat in zip(frequencies, repeats, strict=True)
    ]


def _legend_as_typed(ax: "Axes") -> None:
    """Add a legend in which a leading underscore and a dollar sign are only characters."""
    lines = [line for line in ax.get_lines() if not str(line.get_label()).startswith("_child")]
    beside: dict[str, Any] = {
        "loc": "upper left",
        "bbox_to_anchor": (1, 1),
        "fontsize": "small",
        "ncols": 1 + len(lines) // 25,
    }
    legend = ax.legend(lines, ["-"] * len(lines), **(beside if len(lines) > _FEW else {}))
    for text, line in zip(legend.get_texts(), lines, strict=True):
        text.set(text=line.get_label(), parse_math=False)


def _name(beam: PrimaryBeam) -> str:
    return str(beam.name or beam._pattern().name.removeprefix("custom: "))


def plot_beam(*beams: PrimaryBeam, ax: "Axes | None" = None, ratio: bool = False) -> "Axes":
    """Draw the power of beams against the distance from their centres.

    Parameters
    ----------
    *beams : PrimaryBeam
        The models. Each of their frequencies gets a curve, labelled with the model's ``name``.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.
    ratio : bool, optional
        Draw each curve over the first model's at the same frequency, down to its 5% level.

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
    curves = [(beam, float(ghz)) for beam in beams for ghz in beam._value_of("frequency").ravel()]
    first = beams[0]._pattern()
    for (beam, ghz), style in zip(curves, _styles([ghz for _, ghz in curves]), strict=True):
        pattern, at = beam._pattern(), np.array(ghz)
        offset = np.linspace(0, pattern.reach(at), 400)
        power = pattern.power(offset**2, at)
        if ratio:
            base = first.power(offset**2, at)
            power = power / np.where((base >= _LOWEST_RATIO_POWER) & (power > 0), base, np.nan)
        ax.plot(offset, power, label=f"{_name(beam)}, {ghz:.4g} GHz", **style)
    ax.set_xlabel("Offset (arcmin)")
    ax.set_ylabel(f"Power over that of {_name(beams[0])}" if ratio else "Power", parse_math=False)
    ax.set_xlim(left=0)
    if not ratio:
        ax.set_ylim(bottom=0)
    ax.grid(alpha=0.3)
    _legend_as_typed(ax)
    return ax
