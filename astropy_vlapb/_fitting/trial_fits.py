"""One fit of a polynomial or a width, and the model that it gives."""

from __future__ import annotations  # astropy makes | of a model's class a compound

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import astropy.units as u
import numpy as np
from scipy.linalg import block_diag

from .._errors import PrimaryBeamError, warn
from .._models.base import PrimaryBeam
from .._models.laws import Law, PolynomialLaw
from .._models.memo import VLAPrimaryBeam, memo_law
from .._models.polynomials import zero_and_minimum
from .._models.profiles import Profile
from .._quantities import R_UNIT
from .._types import Array
from .samples import Samples
from .solver import Curve, PolynomialCurve, Solution, WidthCurve

# The memo trusts its fit out to twice the half-power radius, just short of the first null.
MAIN_LOBE = 2.0

Solver = Callable[[Curve], Solution]


@dataclass(frozen=True)
class TrialFit:
    """One fit to one selection of the samples."""

    solution: Solution
    parameters: dict[str, float]
    covariance: Array
    half_r: float | None  # where the power is half the peak, if the samples reach that far
    build: Callable[..., PrimaryBeam]

    def beam(self, samples: Samples, centre: Array) -> PrimaryBeam:
        """Return the model at the samples' median frequency, or at 1 GHz if they have none."""
        ghz = 1.0 if samples.ghz is None else np.median(samples.ghz)
        return self.build(frequency=ghz * u.GHz, x_0=centre[0] * u.arcmin, y_0=centre[1] * u.arcmin)


def given_centre(model: PrimaryBeam | None, samples: Samples) -> Array:
    """Return a model's centre. Radial samples are measured from that already."""
    if model is None or samples.kind != "x":
        return np.zeros(2)
    return np.array([model._value_of("x_0"), model._value_of("y_0")])


def profile_at(law: Law, samples: Samples) -> tuple[Profile, float]:
    """Return a law's profile at the samples' frequencies, and its half-power R at their median."""
    ghz = np.ones(1) if samples.ghz is None else samples.ghz
    half_r = float(law.at(np.array(np.median(ghz))).radius(0.5))
    return law.at(ghz if np.ptp(ghz) else ghz[:1]), half_r


def _check_shape(law: PolynomialLaw) -> None:
    """Refuse a polynomial that rises from the centre or has a pole; warn if it turns up."""
    profile = law.at(np.ones(()))
    zero, minimum = zero_and_minimum(profile.coefficients, inverse=profile.inverse)
    power = profile.power(np.linspace(0, profile.end, 500) ** 2)
    if (profile.inverse and zero <= min(minimum, law.limit)) or power.max() > power[0] * (1 + 1e-9):
        raise PrimaryBeamError(
            "The best polynomial has a pole, or rises away from the centre, so it is no beam. "
            "Lower the degree, try the other form, or add samples."
        )
    if minimum < min(zero, law.limit):
        warn(
            f"The fitted polynomial turns up at R = {minimum:.1f}, before the last sample at "
            f"{law.limit:.1f}, so the beam ends there. Another degree or form may reach further."
        )


def fit_polynomial(
    samples: Samples, form: str, orders: Array, rough: Array, centre: Array, solve: Solver
) -> TrialFit:
    curve = PolynomialCurve(form == "inverse", orders, samples.r2(centre), rough)
    solution = solve(curve)
    scales = np.append(
        curve.unit_r2 ** -orders.astype(float), np.ones(len(solution.covariance) - len(orders))
    )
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
    return TrialFit(
        solution, parameters, covariance, half_r if half_r < profile.end * 0.999 else None, build
    )


def fit_width(samples: Samples, model: PrimaryBeam, half_r: float, solve: Solver) -> TrialFit:
    law = model._pattern().law
    if model.frequency.size != 1:
        raise PrimaryBeamError("Give the beam one frequency; the samples supply their own.")
    if samples.ghz is None and not isinstance(law, PolynomialLaw):
        raise PrimaryBeamError(
            "This beam's shape depends on the frequency. Give it with --frequency (frequency=)."
        )
    profile, own_half_r = profile_at(law, samples)
    solution = solve(WidthCurve(profile, half_r / own_half_r))
    scale = abs(float(solution.values[0]))

    def build(**place: Any) -> PrimaryBeam:
        beam = model.copy()
        for name, value in {**place, "scale": scale * R_UNIT}.items():
            setattr(beam, name, value)
        return beam

    # A published beam may end before twice its half-power radius.
    reach = min(own_half_r, float(profile.end.min()) / MAIN_LOBE)
    return TrialFit(solution, {"scale": scale}, solution.covariance, scale * reach, build)


def polynomial_orders(form: str, degree: int | None, hold_peak: bool) -> Array:
    memo_degree = 2 * len(memo_law(form).coefficients) - 2
    degree = memo_degree if degree is None else degree
    if degree not in (2, 4, 6, 8):
        raise PrimaryBeamError(f"The degree must be 2, 4, 6 or 8; got {degree!r}.")
    return np.arange(int(hold_peak), int(degree) // 2 + 1)
