"""A fitted beam with its errors.

Users pickle these classes, so the names of their fields are permanent, the private ones too.
"""

from __future__ import annotations

from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from .._beams.base import PrimaryBeam
from .._beams.nodes import Node, fields_of
from .._beams.pattern import BeamPattern
from .._beams.saving import save_tree
from .._blocks import ceil_divide
from .._errors import PrimaryBeamError, import_extra
from .._io.output import Destination, OutputSet
from .._types import Array, PathLike
from .samples import thinned

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, SubFigure

CENTRE_NAMES = ("x_0", "y_0")

_WIDTH_STEP = 1e-6  # for the power's derivative with respect to the width
_MAPPINGS = {"parameters", "gains"}

# In a plot:
_MAX_DRAWN_SAMPLES = 20_000
_MAX_SAMPLES_WITH_BARS = 300
_N_CURVE_POINTS = 400
_JUST_INSIDE = 1 - 1e-9  # of the radius at which the beam ends
_PUBLISHED_COLOUR = "C0"
_CURVE_COLOUR = "C3"
_INCHES_WITH_MAPS = (11, 6.5)
_MAP_AREA = 40_000  # in square points, which the samples share


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class BeamFit:
    """What `fit_beam` returns.

    Attributes
    ----------
    beam : PrimaryBeam
        The fitted model, at the samples' median frequency (1 GHz if they have none).
    parameters : dict
        The values by name: ``a0, a2, ...`` as the memo prints them, or ``scale`` for a width;
        then any of ``e_c``, ``e_s``, ``d_c``, ``d_s``, ``s_c`` and ``s_s``; then ``x_0`` and
        ``y_0`` in arcmin, if they were fitted.
    covariance : ndarray
        Their covariance, in that order. It rests on ``sigma`` if the samples have it, and on their
        scatter otherwise. It is widened if the residuals are not noise, or if the width
        differs between the samples' frequencies.
    residuals : ndarray
        Measured minus fitted power, for the samples that were used.
    n_excluded : int
        How many samples lay outside the main lobe and were left out.
    residuals_are_noise : bool
        False if neighbouring samples have like residuals, as in a smooth image of a beam.
    """

    beam: PrimaryBeam
    parameters: dict[str, float]
    covariance: Array
    residuals: Array
    n_excluded: int
    residuals_are_noise: bool = True
    # For the plot, with an element for every sample:
    _r: Array
    _power: Array
    _sigma: Array | None
    _used: Array
    _has_frequency: bool = False
    # Frequencies in GHz with their own widths, if those differ significantly.
    _widths: tuple[tuple[float, ...], ...] = ()
    # Of a fit in two dimensions, for the samples that were used:
    _polynomial_form: str | None = None
    _places: Array | None = None  # on the antenna, as up + i left in R
    _residuals_v: Array | None = None

    def __repr__(self) -> str:
        values = (
            f"{name}={value:.6g} +/- {self.errors[name]:.2g}"
            for name, value in self.parameters.items()
        )
        return f"<{type(self).__name__} {self._form}: {', '.join(values)}; {self._remarks()}>"

    def _remarks(self) -> str:
        remarks = f"{self.n_samples} samples, r.m.s. {self.rms:.2g}"
        if not self.residuals_are_noise:
            remarks += ", which is not noise"
        if self._widths:
            remarks += f"; the width changes with frequency: {self._trend}"
        return remarks

    @property
    def _trend(self) -> str:
        return ", ".join(f"{width:.3f} at {ghz:.4g} GHz" for ghz, width in self._widths)

    def _summary(self) -> Node:
        """Return what ``vlapb fit --json`` prints."""
        shape_names = [name for name in self.parameters if name == "scale" or name.startswith("a")]
        term_names = [name for name in self.parameters if name not in (*shape_names, *CENTRE_NAMES)]
        terms = {name: self.parameters[name] for name in term_names}
        terms |= {f"{name}_error": self.errors[name] for name in term_names}
        return terms | {
            "form": "width" if shape_names == ["scale"] else self._polynomial,
            "coefficients": [self.parameters[name] for name in shape_names],
            "errors": [self.errors[name] for name in shape_names],
            "rms": self.rms,
            "n_samples": self.n_samples,
            "n_excluded": self.n_excluded,
            "half_power_r": self.half_power_r,
            "x_0_arcmin": float(self.beam.x_0.value),
            "y_0_arcmin": float(self.beam.y_0.value),
            "x_0_error_arcmin": self.errors.get("x_0"),
            "y_0_error_arcmin": self.errors.get("y_0"),
            "fitted_ghz": list(self.beam._fitted_ghz or ()),
            "widths_by_ghz": [list(pair) for pair in self._widths],
        }

    def _as_node(self) -> Node:
        values = {each.name: getattr(self, each.name) for each in fields(self)}
        for name in values.keys() & _MAPPINGS:  # whose order a file would not keep
            values[name] = [list(pair) for pair in values[name].items()]
        values["_widths"] = [list(pair) for pair in self._widths]
        return values

    @classmethod
    def _from_node(cls, node: Node) -> Self:
        values = fields_of(
            {each.name: node[each.name] for each in fields(cls) if each.name in node}
        )
        for name in values.keys() & _MAPPINGS:
            values[name] = dict(values[name])
        values["_widths"] = tuple(map(tuple, values["_widths"]))
        if "variable_sources" in values:
            values["variable_sources"] = list(values["variable_sources"])
        return cls(**values)

    def _save(self, path: Path) -> None:
        save_tree({"beam": self.beam, "beam_fit": self, "fit": self._summary()}, path)

    def write(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Save the fit in an ASDF file, which ``beam=`` and ``--beam`` take.

        The file holds the model as ``beam``, this whole result as ``beam_fit``, and its main
        figures as ``fit``.

        Parameters
        ----------
        path : path
            The file to write.
        overwrite : bool, optional
            Replace a file that exists.

        Examples
        --------
        >>> import asdf
        >>> import astropy_vlapb as pb
        >>> pb.fit_beam(pb.memo_samples(), form="direct").write("beam.asdf")
        >>> with asdf.open("beam.asdf") as file:
        ...     print(f"{file['beam_fit'].errors['a0']:.4f}")
        0.0062
        """
        destination = Destination(path, [], overwrite=overwrite)
        with OutputSet() as outputs:
            self._save(outputs.add(destination))

    @property
    def _form(self) -> str:
        """What was fitted, in words."""
        if "scale" in self.parameters:
            pattern = self.beam._pattern()
            return f"width of {pattern.law.own_name or pattern.name}"
        in_two_dimensions = " in two dimensions" if self._places is not None else ""
        return f"{self._polynomial} polynomial{in_two_dimensions}"

    @property
    def _polynomial(self) -> str:
        return self._polynomial_form or self.beam.form

    @property
    def _reach(self) -> float:
        """The R at which the beam ends."""
        return float(self.beam.max_radius.value * self.beam.frequency.value)

    def _curve(self, r: Array) -> tuple[Array, Array]:
        """Return the power at values of R, and its 1-sigma error.

        With d the derivatives with respect to the parameters, and C their covariance, the error's
        square is d'Cd.
        """
        pattern = self.beam._pattern()
        ghz = np.array(self.beam.frequency.value)
        power = pattern.power((r / ghz) ** 2, ghz)
        if "scale" in self.parameters:
            wider = pattern.power((r / ghz / (1 + _WIDTH_STEP)) ** 2, ghz)
            derivatives = np.array([(wider - power) / _WIDTH_STEP / self.parameters["scale"]])
        else:
            exponents = [int(name[1:]) for name in self.parameters if name.startswith("a")]
            derivatives = np.array([r**exponent for exponent in exponents])
            if self._polynomial == "inverse":
                derivatives = derivatives * power**2
        of_shape = slice(len(derivatives))  # any others are the centre's
        variance = np.sum(derivatives * (self.covariance[of_shape, of_shape] @ derivatives), axis=0)
        return power, np.sqrt(np.abs(variance))

    @property
    def errors(self) -> dict[str, float]:
        """The 1-sigma errors of the parameters, by name."""
        return dict(zip(self.parameters, np.sqrt(np.diag(self.covariance)).tolist(), strict=True))

    @property
    def n_samples(self) -> int:
        """How many samples were used."""
        return len(self.residuals)

    @property
    def rms(self) -> float:
        """The root of the mean squared residual. The memo divides by the degrees of freedom."""
        return float(np.sqrt(np.mean(self.residuals**2)))

    @property
    def half_power_r(self) -> float | None:
        """The R at which the power is 0.5, or `None` if the samples do not reach it."""
        try:
            return float(self.beam.radius(0.5).value * self.beam.frequency.value)
        except PrimaryBeamError:
            return None

    def _draw_samples(self, above: Axes, below: Axes) -> None:
        """Draw the samples above and their residuals below, thinned if there are very many."""
        drawn = slice(None, None, ceil_divide(len(self._r), _MAX_DRAWN_SAMPLES))
        size = 4 if len(self._r) < _MAX_SAMPLES_WITH_BARS else 0.7
        r = self._r[self._used][drawn]
        bars = None
        if self._sigma is not None and len(r) <= _MAX_SAMPLES_WITH_BARS:
            bars = self._sigma[self._used][drawn]
        power = self._power[self._used][drawn]
        label = f"{self.n_samples} samples"
        above.errorbar(r, power, bars, fmt="s", color="black", markersize=size, label=label)
        below.errorbar(r, self.residuals[drawn], bars, fmt="s", color="black", markersize=size)
        if self.n_excluded:
            r = self._r[~self._used][drawn]
            power = self._power[~self._used][drawn]
            label = f"{self.n_excluded} outside the main lobe"
            above.errorbar(r, power, fmt="x", color="grey", markersize=size, label=label)

    def _draw_curve(self, above: Axes, below: Axes) -> None:
        """Draw the curve with its error above, and the error alone below."""
        r = self._reach * np.linspace(0, _JUST_INSIDE, _N_CURVE_POINTS)
        power, error = self._curve(r)
        above.plot(r, power, color=_CURVE_COLOUR, label="fit", zorder=3)
        shade: dict[str, Any] = {
            "color": _CURVE_COLOUR,
            "alpha": 0.25,
            "linewidth": 0,
            "zorder": 2.5,
        }
        above.fill_between(r, power - error, power + error, label="its 1-sigma error", **shade)
        below.fill_between(r, -error, error, **shade)

    def _published_pattern(self) -> BeamPattern | None:
        """Return the beam to compare the fit with, which for a width is that of width 1."""
        return replace(self.beam._pattern(), scale=1.0) if "scale" in self.parameters else None

    def _draw_published(self, above: Axes, below: Axes) -> None:
        """Draw any published beam above, and below how it differs from the fit."""
        pattern = self._published_pattern()
        if pattern is None:
            return
        r = self._reach * np.linspace(0, _JUST_INSIDE, _N_CURVE_POINTS)
        ghz = np.array(self.beam.frequency.value)
        power = pattern.power((r / ghz) ** 2, ghz)
        power = np.where(power > 0, power, np.nan)  # past its end
        label = f"{pattern.law.own_name or 'the given beam'}, for comparison"
        above.plot(r, power, "--", color=_PUBLISHED_COLOUR, label=label, zorder=4)
        below.plot(r, power - self._curve(r)[0], "--", color=_PUBLISHED_COLOUR, zorder=4)

    def _draw_maps(self, panel: SubFigure) -> None:
        """Draw the residuals of I, and any of V, where they lie on the antenna."""
        assert self._places is not None
        by_stokes = {"I": self.residuals, "V": self._residuals_v}
        known = {name: values for name, values in by_stokes.items() if values is not None}
        drawn = thinned(len(self._places), _MAX_DRAWN_SAMPLES)
        places = self._places[drawn]
        limit = max(np.nanmax(np.abs(values)) for values in known.values())
        size = np.clip(_MAP_AREA / len(places), 1, 60)
        all_axes = panel.subplots(len(known), squeeze=False)[:, 0]
        for ax, (name, values) in zip(all_axes, known.items(), strict=True):
            colours = {"c": values[drawn], "cmap": "RdBu_r", "vmin": -limit, "vmax": limit}
            points = ax.scatter(places.imag, places.real, size, marker="s", linewidths=0, **colours)
            ax.set(title=f"Residual in {name}", xlabel="R, left", ylabel="R, up", aspect="equal")
            ax.invert_xaxis()
            panel.colorbar(points, ax=ax)

    def plot(self, *, figure: Figure | None = None) -> Figure:
        """Draw the samples, and the curve with its 1-sigma error, against R, above the residuals.

        A fitted width, or a fit to overlaps, is drawn with the beam that it is judged against. A
        fit in two dimensions also gets a map of its residuals.

        Parameters
        ----------
        figure : matplotlib.figure.Figure, optional
            An empty figure to draw in.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.

        Examples
        --------
        >>> import astropy_vlapb as pb
        >>> figure = pb.fit_beam(pb.memo_samples()).plot()
        >>> figure.savefig("fit.png")
        """
        if figure is None:
            figure = import_extra("matplotlib.pyplot", "plot").figure(layout="constrained")
        curves: Figure | SubFigure = figure
        if self._places is not None:
            figure.set_size_inches(*_INCHES_WITH_MAPS)
            curves, maps = figure.subfigures(1, 2, width_ratios=(3, 2))  # type: ignore[misc]
        above, below = curves.subplots(2, sharex=True, height_ratios=(3, 1))
        below.axhline(0, color=_CURVE_COLOUR, zorder=3)
        self._draw_samples(above, below)
        self._draw_curve(above, below)
        self._draw_published(above, below)
        above.set_ylabel("Power")
        above.legend()
        below.set(xlabel="R (arcmin GHz)", ylabel="Residual")
        above.set_title(f"{self._form}; r.m.s. residual {self.rms:.2g}", parse_math=False)
        if self._places is not None:
            self._draw_maps(maps)
        return figure


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class OverlapFit(BeamFit):
    """What `fit_beam` returns for sources in overlapping pointings.

    It is a `BeamFit` whose samples are each flux over its true flux and the pointing's gain.

    Attributes
    ----------
    gains : dict
        Each image's gain, with a geometric mean of 1. It is empty if they could not be fitted.
    n_sources, n_confused : int
        How many sources were used, and how many `overlap_samples` left out as extended or confused.
    variable_sources : list
        The sources that were left out because their fluxes disagree.
    excess_scatter : float
        How much the sources scatter beyond their noise, as a part of their true flux.
    published : str
        The beam that the fit is compared with.
    delta_chi2 : float
        That beam's chi squared, with gains of its own, less the fit's.
    is_better : bool or None
        Whether noise alone would give so large a difference less than 0.3% of the time. It is
        `None` for wide planes whose band is not known, which cannot judge a beam.
    """

    gains: dict[int | str, float] = field(default_factory=dict)
    n_sources: int = 0
    n_confused: int = 0
    variable_sources: list[int | str] = field(default_factory=list)
    excess_scatter: float = 0.0
    published: str = ""
    delta_chi2: float = 0.0
    is_better: bool | None = False
    _n_seen_once: int = 0  # rows in the main lobe that have no partner there
    _rival: PrimaryBeam | None = None  # the beam that ``published`` names

    def _published_pattern(self) -> BeamPattern | None:
        return super()._published_pattern() if self._rival is None else self._rival._pattern()

    def _summary(self) -> Node:
        return super()._summary() | {
            "n_sources": self.n_sources,
            "n_confused": self.n_confused,
            "excess_scatter": self.excess_scatter,
            "published": self.published,
            "delta_chi2": self.delta_chi2,
            "is_better": self.is_better,
            "n_variable": len(self.variable_sources),
            "gains": {str(image): gain for image, gain in self.gains.items()},
        }

    @property
    def _verdict(self) -> str:
        if self.is_better is None:
            return "none, since the images' band is not known"
        way = "falls" if self.delta_chi2 >= 0 else "rises"
        change = f"chi squared {way} by {abs(self.delta_chi2):.1f}"
        if self.is_better:
            return f"better than {self.published} ({change})"
        return f"not significantly better than {self.published} ({change}), so keep that"

    @property
    def _left_out(self) -> str:
        return f"{len(self.variable_sources)} variable and {self.n_confused} confused left out"

    def _remarks(self) -> str:
        return f"{self.n_sources} sources, {self._left_out}; {self._verdict}"
