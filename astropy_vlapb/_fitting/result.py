"""A fitted beam with its errors."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from .._errors import PrimaryBeamError, import_extra
from .._models.base import PrimaryBeam
from .._models.laws import published_laws
from .._types import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MAX_DRAWN = 20_000


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class BeamFit:
    """What `fit_beam` returns.

    Attributes
    ----------
    beam : PrimaryBeam
        The fitted model, at the samples' median frequency (1 GHz if they have none).
    parameters : dict
        The values by name: ``a0, a2, ...`` as the memo prints them, or ``scale`` for a width;
        then ``x_0`` and ``y_0`` in arcmin, if they were fitted.
    covariance : ndarray
        Their covariance, in that order. It rests on ``sigma`` if the samples have it, and on their
        scatter otherwise. It is widened if the residuals are not noise.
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
    _r: Array
    _power: Array
    _sigma: Array | None
    _used: Array
    _has_frequency: bool = False

    def __repr__(self) -> str:
        values = (
            f"{name}={value:.6g} +/- {self.errors[name]:.2g}"
            for name, value in self.parameters.items()
        )
        return f"<{type(self).__name__} {self._form}: {', '.join(values)}; {self._remarks()}>"

    def _remarks(self) -> str:
        doubt = "" if self.residuals_are_noise else ", which is not noise"
        return f"{self.n_samples} samples, r.m.s. {self.rms:.2g}{doubt}"

    @property
    def _form(self) -> str:
        if "scale" in self.parameters:
            pattern = self.beam._pattern()
            names = (name for name, law in published_laws().items() if law == pattern.law)
            return f"width of {next(names, pattern.name)}"
        return f"{self.beam.form} polynomial"

    @property
    def _reach(self) -> float:
        return float(self.beam.max_radius.value * self.beam.frequency.value)

    def _curve(self, r: Array) -> tuple[Array, Array]:
        """Return the power at values of R, and its 1-sigma error."""
        pattern, ghz = self.beam._pattern(), np.array(self.beam.frequency.value)
        power = pattern.power((r / ghz) ** 2, ghz)
        if "scale" in self.parameters:
            wider = pattern.power((r / ghz / (1 + 1e-6)) ** 2, ghz)
            derivatives = np.array([(wider - power) / 1e-6 / self.parameters["scale"]])
        else:
            terms = np.array([r ** int(name[1:]) for name in self.parameters if name[0] == "a"])
            derivatives = terms * (power**2 if self.beam.form == "inverse" else 1)
        covariance = self.covariance[: len(derivatives), : len(derivatives)]
        return power, np.sqrt(np.abs(np.sum(derivatives * (covariance @ derivatives), axis=0)))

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

    def plot(self, *, figure: "Figure | None" = None) -> "Figure":
        """Draw the samples, and the curve with its 1-sigma error, against R, above the residuals.

        Parameters
        ----------
        figure : matplotlib.figure.Figure, optional
            An empty figure to draw in.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        figure = figure or import_extra("matplotlib.pyplot", "plot").figure(layout="constrained")
        above, below = figure.subplots(2, sharex=True, height_ratios=(3, 1))
        drawn = slice(None, None, -(-len(self._r) // _MAX_DRAWN))
        dots = {"fmt": "s", "color": "black", "markersize": 4 if len(self._r) < 300 else 0.7}
        r, power = self._r[self._used][drawn], self._power[self._used][drawn]
        bars = None if self._sigma is None or len(r) > 300 else self._sigma[self._used][drawn]
        above.errorbar(r, power, bars, label=f"{self.n_samples} samples", **dots)
        if self.n_excluded:
            outside = self._r[~self._used][drawn], self._power[~self._used][drawn]
            label = f"{self.n_excluded} outside the main lobe"
            above.errorbar(*outside, label=label, **dots | {"fmt": "x", "color": "grey"})
        along = self._reach * np.linspace(0, 1 - 1e-9, 400)
        curve, error = self._curve(along)
        above.plot(along, curve, color="C3", label="fit", zorder=3)
        shade = {"color": "C3", "alpha": 0.25, "linewidth": 0, "zorder": 2.5}
        above.fill_between(along, curve - error, curve + error, label="its 1-sigma error", **shade)
        below.fill_between(along, -error, error, **shade)
        above.set_ylabel("Power")
        above.legend()
        below.axhline(0, color="C3", zorder=3)
        below.errorbar(r, self.residuals[drawn], bars, **dots)
        below.set(xlabel="R (arcmin GHz)", ylabel="Residual")
        above.set_title(f"{self._form}; r.m.s. residual {self.rms:.2g}", parse_math=False)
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
    is_better : bool
        Whether noise alone would give so large a difference less than 0.3% of the time.
    """

    gains: dict[Any, float] = field(default_factory=dict)
    n_sources: int = 0
    n_confused: int = 0
    variable_sources: list[Any] = field(default_factory=list)
    excess_scatter: float = 0.0
    published: str = ""
    delta_chi2: float = 0.0
    is_better: bool = False

    @property
    def _verdict(self) -> str:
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
