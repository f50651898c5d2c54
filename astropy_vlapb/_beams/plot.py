"""`plot_beam`, which draws the radial profiles of beam models."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._errors import PrimaryBeamError, import_extra
from .._types import Array
from .base import HasBeam, PrimaryBeam
from .pattern import DEFAULT_CUTOFF
from .saving import model_in

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_PLAIN_CURVES = 6  # which matplotlib's own colours tell apart
_N_PLAIN_COLOURS = 10
_DASHES = ("-", "--", ":", "-.")
_COLOUR_MAP_RANGE = (0.05, 0.95)  # its ends are nearly black
_LEGEND_ROWS = 25
_N_POINTS = 400
_N_DIRECTIONS = 72


def _styles(frequencies: list[float]) -> list[dict[str, Any]]:
    """Return each curve's look. Of many, colour tells the frequency and dashes the model."""
    if len(frequencies) <= _MAX_PLAIN_CURVES:
        return [{}] * len(frequencies)
    # How many curves before each one have its frequency.
    repeats = [frequencies[:index].count(ghz) for index, ghz in enumerate(frequencies)]
    styles: list[dict[str, object]] = []
    if max(repeats) >= len(_DASHES):  # too many models for that, so run through both in turn
        for index in range(len(frequencies)):
            cycle, colour = divmod(index, _N_PLAIN_COLOURS)
            styles.append({"color": f"C{colour}", "linestyle": _DASHES[cycle % len(_DASHES)]})
        return styles

    distinct = sorted(set(frequencies))
    colour_map = import_extra("matplotlib", "plot").colormaps["turbo"]
    colours = colour_map(np.linspace(*_COLOUR_MAP_RANGE, len(distinct)))
    for ghz, repeat in zip(frequencies, repeats, strict=True):
        styles.append({"color": tuple(colours[distinct.index(ghz)]), "linestyle": _DASHES[repeat]})
    return styles


def _add_legend_as_typed(ax: Axes) -> None:
    """Add a legend in which a leading underscore and a dollar sign are only characters."""
    # Matplotlib calls a line that has no label "_child" and a number.
    lines = [line for line in ax.get_lines() if not str(line.get_label()).startswith("_child")]
    placeholders = ["-"] * len(lines)
    if len(lines) <= _MAX_PLAIN_CURVES:
        legend = ax.legend(lines, placeholders)
    else:  # beside the axes
        legend = ax.legend(
            lines,
            placeholders,
            loc="upper left",
            bbox_to_anchor=(1, 1),
            fontsize="small",
            ncols=1 + len(lines) // _LEGEND_ROWS,
        )
    for text, line in zip(legend.get_texts(), lines, strict=True):
        text.set(text=line.get_label(), parse_math=False)


def _name(beam: PrimaryBeam) -> str:
    return str(beam.name or beam._pattern().name.removeprefix("custom: "))


def _curve(beam: PrimaryBeam, ghz: float, over: PrimaryBeam | None) -> tuple[Array, Array]:
    """Return offsets out to a beam's end, and its power there or the ratio to another's."""
    pattern = beam._pattern()
    frequency = np.array(ghz)
    offset = np.linspace(0, pattern.reach(frequency), _N_POINTS)
    power = pattern.power(offset**2, frequency)
    if over is None:
        return offset, power
    base = over._pattern().power(offset**2, frequency)
    is_shown = (base >= DEFAULT_CUTOFF) & (power > 0)
    return offset, power / np.where(is_shown, base, np.nan)


def plot_beam(*beams: PrimaryBeam | HasBeam, ax: Axes | None = None, ratio: bool = False) -> Axes:
    """Draw the power of beams against the distance from their centres.

    A beam that is not round is drawn as its mean round each ring, shaded over its range there.

    Parameters
    ----------
    *beams : PrimaryBeam or BeamFit
        The models. Each of their frequencies gets a curve, labelled with the model's ``name``.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.
    ratio : bool, optional
        Draw each curve over the first model's at the same frequency, down to its 5% level.

    Returns
    -------
    matplotlib.axes.Axes
        The axes.

    Examples
    --------
    >>> import astropy.units as u
    >>> import astropy_vlapb as pb
    >>> ax = pb.plot_beam(pb.VLAPrimaryBeam(1.4 * u.GHz), pb.Perley2016Beam(1.4 * u.GHz))
    >>> ax.figure.savefig("beams.png")
    """
    models = [model for model in map(model_in, beams) if model is not None]
    if not beams or len(models) < len(beams):
        raise PrimaryBeamError(
            "plot_beam takes one or more models, as in plot_beam(VLAPrimaryBeam(1.4 * u.GHz))."
        )
    if ax is None:
        _, ax = import_extra("matplotlib.pyplot", "plot").subplots(layout="constrained")
    curves = [(beam, float(ghz)) for beam in models for ghz in beam._value_of("frequency").ravel()]
    styles = _styles([ghz for _, ghz in curves])
    for (beam, ghz), style in zip(curves, styles, strict=True):
        offset, power = _curve(beam, ghz, over=models[0] if ratio else None)
        (line,) = ax.plot(offset, power, label=f"{_name(beam)}, {ghz:.4g} GHz", **style)
        pattern = beam._pattern()
        if not (ratio or pattern.law.is_round):
            all_round = pattern.power(pattern.around(offset, _N_DIRECTIONS), np.array(ghz))
            limits = all_round.min(axis=0), all_round.max(axis=0)
            ax.fill_between(offset, *limits, color=line.get_color(), alpha=0.25, linewidth=0)

    ax.set_xlabel("Offset (arcmin)")
    ax.set_xlim(left=0)
    ax.set_ylabel(f"Power over that of {_name(models[0])}" if ratio else "Power", parse_math=False)
    if not ratio and all(getattr(beam, "stokes", "I") != "V" for beam in models):
        ax.set_ylim(bottom=0)
    ax.grid(alpha=0.3)
    _add_legend_as_typed(ax)
    return ax
