"""A fitted beam with its errors."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from .._errors import PrimaryBeamError, import_extra
from .._models.base import PrimaryBeam
from .._quantities import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_DRAWN = 20_000


@dataclass(frozen=True, kw_only=True, eq=False)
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
        scatter otherwise.
    residuals : ndarray
        Measured minus fitted power, for the samples that were used.
    n_excluded : int
        How many samples lay outside the main lobe and were left out.
    """

    beam: PrimaryBeam
    parameters: dict[str, float]
    covariance: Array = field(repr=False)
    residuals: Array = field(repr=False)
    n_excluded: int
    _r: Array = field(repr=False)
    _power: Array = field(repr=False)
    _sigma: Array | None = field(repr=False)
    _used: Array = field(repr=False)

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
        """Draw the samples and the curve against R, above the residuals.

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
        drawn = slice(None, None, -(-len(self._r) // _MOST_DRAWN))
        dots = {"fmt": "s", "color": "black", "markersize": 4 if len(self._r) < 300 else 0.7}
        r, power = self._r[self._used][drawn], self._power[self._used][drawn]
        bars = None if self._sigma is None or len(r) > 300 else self._sigma[self._used][drawn]
        above.errorbar(r, power, bars, label=f"{self.n_samples} samples", **dots)
        if self.n_excluded:
            outside = self._r[~self._used][drawn], self._power[~self._used][drawn]
            label = f"{self.n_excluded} outside the main lobe"
            above.errorbar(*outside, label=label, **dots | {"fmt": "x", "color": "grey"})
        beam, ghz = self.beam, self.beam.frequency.value
        offset = beam.max_radius * np.linspace(0, 1, 400)
        curve = beam(beam.x_0.quantity + offset, beam.y_0.quantity)
        above.plot(offset.value * ghz, curve, color="C3", label="fit", zorder=3)
        above.set_ylabel("Power")
        above.legend()
        below.axhline(0, color="C3", zorder=3)
        below.errorbar(r, self.residuals[drawn], bars, **dots)
        below.set(xlabel="R (arcmin GHz)", ylabel="Residual")
        above.set_title(f"r.m.s. residual {self.rms:.2g}")
        return figure
