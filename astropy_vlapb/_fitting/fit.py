"""Fitting a beam to samples of its main lobe."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import Table
from scipy.linalg import block_diag
from scipy.stats import chi2

from .._errors import PrimaryBeamError, warn
from .._models.base import PrimaryBeam
from .._models.laws import PolynomialLaw
from .._models.memo import VLAPrimaryBeam, memo_law
from .._models.profiles import zero_and_minimum
from .._quantities import R_UNIT, Array
from .._saving.lookup import as_model
from .result import BeamFit
from .samples import Samples
from .solver import GaussianCurve, PolynomialCurve, Solution, WidthCurve, solve

# The memo trusts its fit out to twice the half-power radius, just short of the first null.
_MAIN_LOBE = 2.0
_ROUNDS = 4
_VLA_HALF_POWER_R = (15, 35)


@dataclass(frozen=True)
class _Attempt:
    """One fit to one selection of the samples."""

    solution: Solution
    parameters: dict[str, float]
    covariance: Array
    half_r: float | None  # where the power is half the peak, if the samples reach that far
    build: Callable[..., PrimaryBeam]


def _free_axes(samples: Samples) -> list[int]:
    """Return the axes along which the samples lie on both sides of the pointing."""
    axes = [axis for axis, d in enumerate((samples.x, samples.y)) if d.min() < 0 < d.max()]
    if samples.kind == "R" or not axes:
        raise PrimaryBeamError(
            "A pointing offset needs samples on both sides of the centre: x and y, or a cut with "
            "signed offsets. Give those, or do not fit the pointing."
        )
    if samples.kind == "x" and len(axes) == 1:
        warn(f"The samples do not cross the centre in {'yx'[axes[0]]}, so that offset is held.")
    return axes


def _first_look(
    samples: Samples, centre: Array, free_axes: list[int]
) -> tuple[float, float, Array]:
    """Return a Gaussian's peak, half-power R and centre, refusing what is not like a beam."""
    if len(samples.power) < 3:
        raise PrimaryBeamError(f"Too few samples: {len(samples.power)}. Any fit needs at least 3.")
    curve = GaussianCurve(samples, centre)
    solution = solve(curve, samples, centre, free_axes)
    peak, rate = solution.values
    if not 1 / 3 < peak < 3:
        raise PrimaryBeamError(
            f"The samples peak near {peak:.3g}, but a beam peaks near 1. Divide by the on-axis "
            "value, or put the unit in the heading, as in 'power (%)' or 'power [dB]'."
        )
    if rate * samples.r2(solution.centre).max() / curve.unit_r2 < 1e-3:
        raise PrimaryBeamError("The samples do not fall away from the centre. Check the columns.")
    return peak, np.sqrt(np.log(2) * curve.unit_r2 / rate), solution.centre


def _check_shape(law: PolynomialLaw) -> None:
    """Refuse a polynomial that rises from the centre or has a pole; warn if it turns up."""
    profile = law.at(np.ones(()))
    zero, minimum = zero_and_minimum(profile.coefficients, profile.inverse)
    power = profile.power(np.linspace(0, profile.end, 500) ** 2)
    if (profile.inverse and zero <= min(minimum, law.limit)) or power.max() > power[0] * (1 + 1e-9):
        raise PrimaryBeamError(
            "The best polynomial has a pole, or rises away from the centre, so it is no beam. "
            "Lower the degree, or add samples."
        )
    if minimum < min(zero, law.limit):
        warn(
            f"The fitted polynomial turns up at R = {minimum:.1f}, before the last sample at "
            f"{law.limit:.1f}, so the beam ends there. Another degree or form may reach further."
        )


def _fit_polynomial(
    samples: Samples, form: str, orders: Array, rough: Array, centre: Array, free_axes: list[int]
) -> _Attempt:
    curve = PolynomialCurve(form == "inverse", orders, samples.r2(centre), rough)
    solution = solve(curve, samples, centre, free_axes)
    scales = np.append(curve.unit_r2 ** -orders.astype(float), np.ones(len(free_axes)))
    covariance = solution.covariance * np.outer(scales, scales)
    terms = (solution.values * scales[: len(orders)]).tolist()
    if 0 not in orders:
        terms, covariance = [1.0, *terms], block_diag(0, covariance)
    law = PolynomialLaw(form, tuple(terms), float(np.sqrt(samples.r2(solution.centre).max())))
    profile = law.at(np.ones(()))
    half_r = float(profile.radius(profile.power(np.zeros(())) / 2))

    def build(**place: Any) -> PrimaryBeam:
        _check_shape(law)
        return VLAPrimaryBeam(form=form, coefficients=terms, limit=float(profile.end), **place)

    parameters = {f"a{2 * order}": term for order, term in enumerate(terms)}
    return _Attempt(
        solution, parameters, covariance, half_r if half_r < profile.end * 0.999 else None, build
    )


def _fit_width(
    samples: Samples, model: PrimaryBeam, half_r: float, centre: Array, free_axes: list[int]
) -> _Attempt:
    law = model._pattern().law
    if model.frequency.size != 1:
        raise PrimaryBeamError("Give the beam one frequency; the samples supply their own.")
    if samples.ghz is None and not isinstance(law, PolynomialLaw):
        raise PrimaryBeamError(
            "This beam's shape depends on the frequency. Give it with --frequency (frequency=)."
        )
    ghz = np.ones(1) if samples.ghz is None else samples.ghz
    own_half_r = float(law.at(np.array(np.median(ghz))).radius(0.5))
    profile = law.at(ghz if np.ptp(ghz) else ghz[:1])
    solution = solve(WidthCurve(profile, half_r / own_half_r), samples, centre, free_axes)
    scale = abs(float(solution.values[0]))

    def build(**place: Any) -> PrimaryBeam:
        beam = model.copy()
        for name, value in {**place, "scale": scale * R_UNIT}.items():
            setattr(beam, name, value)
        return beam

    # A published beam may end before twice its half-power radius.
    reach = min(own_half_r, float(profile.end.min()) / _MAIN_LOBE)
    return _Attempt(solution, {"scale": scale}, solution.covariance, scale * reach, build)


def _warn_of_doubts(fit: BeamFit, attempt: _Attempt, half_r: float) -> None:
    if not _VLA_HALF_POWER_R[0] < half_r < _VLA_HALF_POWER_R[1]:
        warn(
            f"The beam falls to half power at R = {half_r:.3g}, where the VLA's is 20 to 27. "
            "Check the units of the offsets and the frequency."
        )
    peak = float(fit.beam(fit.beam.x_0.quantity, fit.beam.y_0.quantity))
    if abs(peak - 1) > 0.1:
        warn(f"The fitted beam peaks at {peak:.3g}, and would scale all fluxes. Normalise it.")
    freedom, reduced = max(fit.n_samples - len(fit.parameters), 1), attempt.solution.reduced_chi2
    if fit._sigma is not None and reduced > 2 and chi2.sf(reduced * freedom, freedom) < 1e-6:
        warn(
            f"The residuals are {reduced**0.5:.2g} times the error bars, "
            "so the fit's errors are too small. Leave out sigma to take them from the scatter, "
            "or try another degree."
        )


def _orders(form: str, degree: int | None, hold_peak: bool) -> Array:
    memo_degree = 2 * len(memo_law(form).coefficients) - 2
    degree = memo_degree if degree is None else degree
    if degree not in (2, 4, 6, 8):
        raise PrimaryBeamError(f"The degree must be 2, 4, 6 or 8; got {degree!r}.")
    return np.arange(int(hold_peak), int(degree) // 2 + 1)


def fit_beam(
    samples: Table,
    *,
    form: str = "inverse",
    degree: int | None = None,
    frequency: u.Quantity | None = None,
    fit_pointing: bool = False,
    hold_peak: bool = False,
    beam: Any = None,
) -> BeamFit:
    """Fit a beam to measurements, minimising the residuals in power.

    Only the main lobe is fitted: samples past twice the half-power radius are left out and
    counted. A fitted polynomial holds only as far as the samples reach.

    Parameters
    ----------
    samples : Table
        ``power`` (or ``voltage``), optionally ``sigma`` for weights, and either ``R``, or
        ``offset``, or ``x`` and ``y``. With a ``frequency`` column, all frequencies are fitted
        jointly.
    form : {"inverse", "direct"}, optional
        Whether the polynomial is the inverse of the power, or the power.
    degree : {2, 4, 6, 8}, optional
        The default is the memo's: 8 for the inverse form and 6 for the direct one.
    frequency : Quantity, optional
        The frequency of samples that have no such column.
    fit_pointing : bool, optional
        Also fit the centre, from ``x`` and ``y`` or from a cut with signed offsets.
    hold_peak : bool, optional
        Keep the power at the centre at 1.
    beam : str, PrimaryBeam or path, optional
        Fit only the width (``scale``) of this beam, and no polynomial.

    Returns
    -------
    BeamFit
        The model, its errors and the residuals.
    """
    orders = _orders(form, degree, hold_peak)
    model = None if beam is None else as_model(beam)
    if model is not None and (degree is not None or form != "inverse"):
        raise PrimaryBeamError("A width-only fit keeps the beam's shape. Drop the form and degree.")
    model = model.normalized() if model is not None and hold_peak else model
    data = Samples.from_table(samples, frequency)
    free_axes = _free_axes(data) if fit_pointing and len(data.x) > 1 else []
    centre = np.zeros(2)
    if model is not None and data.kind == "x":  # radial samples are measured from the centre
        centre = np.array([model._own("x_0"), model._own("y_0")])
    peak, half_r, centre = _first_look(data, centre, free_axes)

    used = np.zeros(0, bool)
    for _ in range(_ROUNDS):
        r2 = data.r2(centre)
        # An exact zero far out is how programs write "no beam here"; it is not a measurement.
        inside = (r2 <= (_MAIN_LOBE * half_r) ** 2) & ((data.power != 0) | (r2 < half_r**2))
        if np.array_equal(inside, used):
            break
        used = inside
        if model is None:
            rough = peak * np.exp2(-r2[used] / half_r**2)
            attempt = _fit_polynomial(data[used], form, orders, rough, centre, free_axes)
        else:
            attempt = _fit_width(data[used], model, half_r, centre, free_axes)
        half_r, centre = attempt.half_r or half_r, attempt.solution.centre

    ghz = 1.0 if data.ghz is None else np.median(data.ghz)
    fitted = attempt.build(
        frequency=ghz * u.GHz, x_0=centre[0] * u.arcmin, y_0=centre[1] * u.arcmin
    )
    fit = BeamFit(
        beam=fitted,
        parameters=attempt.parameters | {("x_0", "y_0")[a]: float(centre[a]) for a in free_axes},
        covariance=attempt.covariance,
        residuals=attempt.solution.residuals,
        n_excluded=int(np.sum(~used)),
        _r=np.sqrt(data.r2(centre)),
        _power=data.power,
        _sigma=data.sigma,
        _used=used,
    )
    _warn_of_doubts(fit, attempt, half_r)
    return fit
