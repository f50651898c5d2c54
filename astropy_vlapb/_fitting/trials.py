"""One trial fit of a polynomial or a width, and the reasons to doubt a fit.

`fit_beam` makes several: as it narrows the samples down to the main lobe, and to compare forms.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import astropy.units as u
import numpy as np
from scipy.linalg import block_diag
from scipy.stats import chi2

from .._beams.base import PrimaryBeam
from .._beams.laws import Law, PolynomialLaw
from .._beams.pattern import DEFAULT_CUTOFF
from .._beams.profiles import Profile, zero_and_minimum
from .._beams.published import VLAPrimaryBeam, memo_law
from .._beams.tables import ends_in_each_band
from .._errors import PrimaryBeamError, captured_warnings, warn
from .._types import Array
from .result import BeamFit
from .samples import Samples, thinned
from .solver import Curve, PolynomialCurve, Solution, WidthCurve

# The memo trusts its fit out to twice the half-power radius, just short of the first null.
MAIN_LOBE_RADII = 2.0
JUST_INSIDE = 0.999  # of the radius at which a beam ends

_DEGREES = (2, 4, 6, 8)
_N_SHAPE_CHECKS = 500
_RISE_FROM_ROUNDING = 1 + 1e-9

Solver = Callable[[Curve], Solution]


@dataclass(frozen=True, kw_only=True)
class TrialFit:
    """One fit to one selection of the samples."""

    solution: Solution
    parameters: dict[str, float]
    covariance: Array
    half_r: float | None  # where the power is half the peak, if the samples reach that far
    build: Callable[..., PrimaryBeam]  # which makes the model, given its frequency and centre

    def beam(self, samples: Samples, centre: Array) -> PrimaryBeam:
        """Return the model at the samples' median frequency, or at 1 GHz if they have none."""
        ghz = 1.0 if samples.ghz is None else np.median(samples.ghz)
        beam = self.build(frequency=ghz * u.GHz, x_0=centre[0] * u.arcmin, y_0=centre[1] * u.arcmin)
        beam._fitted_ghz = () if samples.ghz is None else ends_in_each_band(samples.ghz)
        return beam


@dataclass(frozen=True)
class PolynomialChoice:
    """The user's choice of polynomial, which is checked as it is made."""

    form: str
    degree: int | None
    hold_peak: bool

    def __post_init__(self) -> None:
        memo_law(self.form)  # which refuses an unknown form
        if self.degree is not None and self.degree not in _DEGREES:
            raise PrimaryBeamError(f"The degree must be 2, 4, 6 or 8; got {self.degree!r}.")

    @property
    def orders(self) -> Array:
        """The powers of R squared whose coefficients are fitted. By default they are the memo's."""
        lowest = 1 if self.hold_peak else 0
        if self.degree is None:
            return np.arange(lowest, len(memo_law(self.form).coefficients))
        return np.arange(lowest, int(self.degree) // 2 + 1)

    def in_other_form(self) -> PolynomialChoice:
        return replace(self, form="direct" if self.form == "inverse" else "inverse")


def given_centre(model: PrimaryBeam | None, samples: Samples) -> Array:
    """Return a model's centre. Radial samples are measured from that already."""
    if model is None or samples.kind != "x":
        return np.zeros(2)
    return np.array([model._value_of("x_0"), model._value_of("y_0")])


def gaussian_power(r2: Array, half_r: float) -> Array:
    """Return a rough beam, for a fit to start from."""
    return np.exp2(-r2 / half_r**2)


def profile_at(law: Law, samples: Samples) -> tuple[Profile, float]:
    """Return a law's profile at the samples' frequencies, and its half-power R at their median."""
    ghz = np.ones(1) if samples.ghz is None else samples.ghz
    half_r = float(law.at(np.array(np.median(ghz))).radius(0.5))
    if np.ptp(ghz) == 0:  # then one profile serves them all
        ghz = ghz[:1]
    return law.at(ghz), half_r


def check_shape(law: PolynomialLaw) -> None:
    """Refuse a polynomial that rises from the centre or has a pole; warn if it turns up."""
    profile = law.at(np.ones(()))
    zero, minimum = zero_and_minimum(profile.coefficients, inverse=profile.inverse)
    has_pole = profile.inverse and zero <= min(minimum, law.limit)
    power = profile.power(np.linspace(0, profile.end, _N_SHAPE_CHECKS) ** 2)
    if has_pole or power.max() > power[0] * _RISE_FROM_ROUNDING:
        raise PrimaryBeamError(
            "The best polynomial has a pole, or rises away from the centre, so it is no beam. "
            "Lower the degree, try the other form, or add samples."
        )
    if minimum < min(zero, law.limit):
        warn(
            f"The fitted polynomial turns up at R = {minimum:.1f}, before the last sample at "
            f"{law.limit:.1f}, so the beam ends there. Another degree or form may reach further."
        )


def _in_memos_units(curve: PolynomialCurve, solution: Solution) -> tuple[list[float], Array]:
    """Return a0, a2, ... and their covariance, which may go on to the centre's coordinates."""
    n_fitted = len(curve.orders)
    scales = np.ones(len(solution.covariance))
    scales[:n_fitted] = curve.unit_r2 ** -curve.orders.astype(float)
    coefficients = (solution.parameters * scales[:n_fitted]).tolist()
    covariance = solution.covariance * np.outer(scales, scales)
    if 0 in curve.orders:
        return coefficients, covariance
    return [1.0, *coefficients], block_diag(0, covariance)  # a0 was held, and has no error


def fit_polynomial(
    samples: Samples, choice: PolynomialChoice, rough_power: Array, centre: Array, solve: Solver
) -> TrialFit:
    """Fit a polynomial, which holds as far as the samples reach."""
    form = choice.form
    curve = PolynomialCurve(
        choice.orders, samples.r2(centre), rough_power, inverse=form == "inverse"
    )
    solution = solve(curve)
    coefficients, covariance = _in_memos_units(curve, solution)
    last_r = float(np.sqrt(samples.r2(solution.centre).max()))
    law = PolynomialLaw(form, tuple(coefficients), limit=last_r)
    profile = law.at(np.ones(()))
    half_r = float(profile.radius(profile.power(np.zeros(())) / 2))

    def build(**frequency_and_centre: u.Quantity) -> PrimaryBeam:
        check_shape(law)
        limit = float(profile.end)
        return VLAPrimaryBeam(
            form=form, coefficients=coefficients, limit=limit, **frequency_and_centre
        )

    return TrialFit(
        solution=solution,
        parameters={f"a{2 * order}": value for order, value in enumerate(coefficients)},
        covariance=covariance,
        half_r=half_r if half_r < profile.end * JUST_INSIDE else None,
        build=build,
    )


def fit_width(samples: Samples, model: PrimaryBeam, rough_half_r: float, solve: Solver) -> TrialFit:
    """Fit the width of a model, and keep its shape."""
    law = model._pattern().law
    if model.frequency.size != 1:
        raise PrimaryBeamError("Give the beam one frequency; the samples supply their own.")
    if samples.ghz is None and not isinstance(law, PolynomialLaw):
        raise PrimaryBeamError(
            "This beam's shape depends on the frequency. Give it with --frequency (frequency=)."
        )
    profile, published_half_r = profile_at(law, samples)
    solution = solve(WidthCurve(profile, scale=rough_half_r / published_half_r))
    scale = abs(float(solution.parameters[0]))

    def build(**frequency_and_centre: u.Quantity) -> PrimaryBeam:
        beam = model.copy()
        beam._fitted_ghz = None
        for name, value in frequency_and_centre.items():
            setattr(beam, name, value)
        beam.relative_width = scale
        return beam

    # A published beam may end before twice its half-power radius, and so must the main lobe.
    half_r = min(published_half_r, float(profile.end.min()) / MAIN_LOBE_RADII)
    return TrialFit(
        solution=solution,
        parameters={"scale": scale},
        covariance=solution.covariance,
        half_r=scale * half_r,
        build=build,
    )


# --- Reasons to trust a fit less than its formal errors say.


# The VLA's half-power R is 20 to 27. Outside these, a unit is wrong.
_MIN_HALF_POWER_R = 15
_MAX_HALF_POWER_R = 35
_MAX_PEAK_ERROR = 0.1

# Residuals are too large for their error bars if both of these are passed.
_MAX_REDUCED_CHI2 = 2
_MIN_CHANCE = 1e-6

# The other form is named if it is better by both of these.
_CLEARLY_BETTER = 12  # in chi squared
_WORTH_SAYING = 0.01  # of a flux
_N_COMPARED_OFFSETS = 200

# Of the samples whose residuals are correlated, and of those that distances are taken from.
_MAX_CORRELATED = 5000
_MAX_ANCHORS = 200
_N_NEAREST = 2
_CORRELATION_SIGMAS = 4
_EXACT_FIT = 1e-12


def samples_per_independent(samples: Samples, residuals: Array) -> float:
    """Return how many samples share each independent residual: 1 if the residuals are noise.

    It is the sum of their autocorrelation, out to the distance where that sum is largest.
    """
    if np.abs(residuals).max() < _EXACT_FIT:
        return 1.0
    chosen = thinned(len(residuals), _MAX_CORRELATED)
    samples = samples[chosen]
    values = residuals[chosen]
    if samples.sigma is not None:
        values = values / samples.sigma
    values = values / np.sqrt(np.mean(values**2))

    # Each anchor's residual times the others', from the nearest to the farthest.
    places = (samples.x + 1j * samples.y) * samples.r_per_offset
    anchors = thinned(len(values), _MAX_ANCHORS)
    distances = np.abs(places[anchors, None] - places)
    distances[np.arange(len(anchors)), anchors] = -1  # so that the anchor itself sorts first
    neighbours = np.argsort(distances, axis=1)[:, 1:]
    products = values[anchors, None] * values[neighbours]

    significance = products[:, :_N_NEAREST].mean() * np.sqrt(len(anchors))
    if significance < _CORRELATION_SIGMAS:
        return 1.0
    largest_sum = float(products.mean(axis=0).cumsum().max())
    return 1 + largest_sum * len(residuals) / len(values)


def _largest_flux_change(beam: PrimaryBeam, other: PrimaryBeam) -> float:
    """Return how much a flux can change from one beam to another, which is centred on zero."""
    end = min(beam.max_radius, other.max_radius)
    offsets = end * np.linspace(0, JUST_INSIDE, _N_COMPARED_OFFSETS)
    power = np.asarray(beam(beam.x_0.quantity + offsets, beam.y_0.quantity))
    other_power = np.asarray(other(offsets, 0 * offsets))
    changes = np.abs(other_power / power - 1)
    return float(changes[other_power > DEFAULT_CUTOFF].max(initial=0))


def warn_of_better_form(fit: BeamFit, fit_other_form: Callable[[], tuple[TrialFit, float]]) -> None:
    """Warn if the other form, by the fall in chi squared that it gives, is clearly better."""
    try:
        # Its warnings would be of a beam that the user does not get.
        with captured_warnings(), np.errstate(all="ignore"):
            trial, improvement = fit_other_form()
            other = trial.build(frequency=fit.beam.frequency.quantity)
    except PrimaryBeamError:
        return
    change = _largest_flux_change(fit.beam, other)
    if improvement > _CLEARLY_BETTER and change > _WORTH_SAYING:
        warn(
            f"The {other.form} form fits these samples clearly better than the {fit.beam.form} "
            f"one, whose fluxes differ from it by up to {change:.0%}. "
            f'Use --form {other.form} (form="{other.form}").'
        )


def warn_of_odd_width(half_r: float) -> None:
    if not _MIN_HALF_POWER_R < half_r < _MAX_HALF_POWER_R:
        warn(
            f"The beam falls to half power at R = {half_r:.3g}, where the VLA's is 20 to 27. "
            "Check the units of the offsets and the frequency."
        )


def warn_of_odd_peak(beam: PrimaryBeam) -> None:
    peak = float(beam(beam.x_0.quantity, beam.y_0.quantity))
    if abs(peak - 1) > _MAX_PEAK_ERROR:
        warn(f"The fitted beam peaks at {peak:.3g}, and would scale all fluxes. Normalise it.")


def warn_of_small_error_bars(fit: BeamFit, reduced_chi2: float) -> None:
    freedom = max(fit.n_samples - len(fit.parameters), 1)
    if reduced_chi2 > _MAX_REDUCED_CHI2 and chi2.sf(reduced_chi2 * freedom, freedom) < _MIN_CHANCE:
        warn(
            f"The residuals are {reduced_chi2**0.5:.2g} times the error bars, "
            "so the fit's errors are too small. Drop the sigma column to take them from the "
            "scatter, or try another degree."
        )
