"""Fitting the main lobe in two dimensions: its oval and fourfold stretch, and the squint.

With P the round beam, P' its slope in R, z = (R / 30)^2 and phi the angle on the antenna,

    B_I = P - R P' (e_c cos 2phi + e_s sin 2phi + z (d_c cos 4phi + d_s sin 4phi))
    B_V = -P' (s_c cos phi + s_s sin phi)

So e stretches the radius along phi = atan2(e_s, e_c) / 2, d is the fourfold stretch at R = 30, and
s is the offset of the R hand.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import astropy.units as u
import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import least_squares

from .._beams.harmonics import Track
from .._beams.laws import PolynomialLaw
from .._beams.rings import tabulated
from .._beams.tables import ends_in_each_band
from .._correcting.custom_beam import CustomBeam
from .._errors import PrimaryBeamError, warn
from .._types import Array
from .result import CENTRE_NAMES, BeamFit
from .samples import Samples
from .solver import PolynomialCurve, inverse_normal_matrix
from .trials import PolynomialChoice, check_shape, gaussian_power, samples_per_independent

# The order in phi of each pair of terms.
_ORDERS = {"e": 2, "d": 4, "s": 1}
_FOURFOLD_R = 30
# The form holds down to about 5% of the peak, which is at this R or at so many half-power radii.
_LAST_R = 36
_LAST_HALF_POWER_RADII = 1.7
_ROUNDING = 1 + 1e-6
# A term is not fitted if the samples leave it less than this part of the effect that it could have.
_MIN_LEVERAGE = 0.05
_MAX_PEAK_ERROR = 0.03


@dataclass(frozen=True)
class _Form:
    """The form at some samples. Its unknowns are the curve's, the terms, and any of the centre."""

    curve: PolynomialCurve
    names: list[str]  # of the terms
    centre: Array
    free_axes: list[int]

    def split(self, unknowns: Array) -> tuple[Array, Array, Array]:
        """Return the curve's parameters, the terms and the centre."""
        n_of_curve = len(self.curve.start)
        of_curve, terms, of_centre = np.split(unknowns, [n_of_curve, n_of_curve + len(self.names)])
        centre = self.centre.copy()
        centre[self.free_axes] = of_centre
        return of_curve, terms, centre

    def parts(self, of_curve: Array, where: Array, moments: Array) -> tuple[Array, Array, Array]:
        """Return P at places in R, and by term the size of its effect and its share in phi."""
        r = np.abs(where)
        power, per_r2, _ = self.curve(r**2, of_curve)
        slope = 2 * r * per_r2
        sizes = {"e": -r * slope, "d": -r * slope * (r / _FOURFOLD_R) ** 2, "s": -slope}
        shares = []
        for name in self.names:
            order = _ORDERS[name[0]]
            turn = np.exp(1j * order * np.angle(where)) * np.conj(moments[:, order - 1])
            shares.append(turn.real if name.endswith("_c") else turn.imag)
        return power, np.array([sizes[name[0]] for name in self.names]), np.array(shares)

    def i_and_v(self, unknowns: Array, where: Array, moments: Array) -> tuple[Array, Array]:
        of_curve, terms, _ = self.split(unknowns)
        power, sizes, shares = self.parts(of_curve, where, moments)
        effects = terms[:, None] * sizes * shares
        is_of_v = np.char.startswith(self.names, "s")
        return power + effects[~is_of_v].sum(axis=0), effects[is_of_v].sum(axis=0)


def _places(samples: Samples, centre: Array) -> Array:
    return (samples.y - centre[1] + 1j * (samples.x - centre[0])) * samples.r_per_offset


def _moments(samples: Samples, track: Track | None) -> Array:
    """Return each sample's M_1, M_2, ..., from its own angles, the track or else an angle of 0."""
    if samples.moments is not None and track is not None:
        raise PrimaryBeamError(
            "The samples have their own parallactic angles. Leave out the track."
        )
    if samples.moments is not None:
        return samples.moments
    return (track or Track.of_angles(np.zeros(1))).moments.repeat(len(samples), axis=0)


def _check_terms_are_fixed(form: _Form, samples: Samples, moments: Array) -> None:
    """Refuse, by name, each term that the samples cannot tell from zero or from the others."""
    start = form.curve.start
    where = _places(samples, form.centre)
    _, sizes, shares = form.parts(start, where, moments)
    of_curve = form.curve(np.abs(where) ** 2, start).derivatives
    effects = sizes * shares
    are_of_v = np.char.startswith(form.names, "s")

    loose = []
    for number, (name, is_of_v) in enumerate(zip(form.names, are_of_v, strict=True)):
        rows = np.isfinite(samples.power_v) if is_of_v else slice(None)
        is_rival = (are_of_v == is_of_v) & (np.arange(len(effects)) != number)
        rivals = [effects[is_rival]] if is_of_v else [effects[is_rival], of_curve]
        others = np.vstack(rivals)[:, rows]
        effect = effects[number, rows]
        its_own = effect - np.linalg.lstsq(others.T, effect)[0] @ others
        if not np.linalg.norm(its_own) > _MIN_LEVERAGE * np.linalg.norm(sizes[number, rows]):
            loose.append(name)
    if loose:
        raise PrimaryBeamError(
            f"The samples cannot fix {', '.join(loose)}: they lie in too few directions on the "
            "antenna, or their track averages those terms away. Add samples all round the beam at "
            "one parallactic angle, or fit a round beam."
        )


def _term_names(samples: Samples, *, oval: bool, squint: bool) -> list[str]:
    if samples.kind != "x":
        raise PrimaryBeamError(
            "An oval or a squint needs samples with x and y, and these have only a distance. Add "
            "those columns, or fit a round beam."
        )
    if squint and not np.isfinite(samples.power_v).any():
        raise PrimaryBeamError(
            "The squint, s_c and s_s, cannot be fitted without Stokes V. Add the column power_v or "
            "a map of V, or leave out --squint (squint=)."
        )
    letters = "ed" * oval + "s" * squint
    return [f"{letter}_{part}" for letter in letters for part in "cs"]


def _warn_of_other_peak(samples: Samples, r2: Array, half_r: float) -> None:
    is_central = r2 < (half_r / 2) ** 2  # where any beam is a Gaussian, to about 1%
    peaks = samples.power[is_central] / gaussian_power(r2[is_central], half_r)
    if peaks.size and abs(np.median(peaks) - 1) > _MAX_PEAK_ERROR:
        warn(f"The samples peak near {np.median(peaks):.2f}, but this form is 1. Normalise them.")


def _model(
    form: _Form, unknowns: Array, samples: Samples, half_r: float, last_r: float
) -> CustomBeam:
    """Return the fitted form as a table of rings, which turns with any track that it is given."""

    def i_and_v(where: Array) -> Array:
        at_rest = np.ones((where.size, max(_ORDERS.values())))
        return np.reshape(form.i_and_v(unknowns, where.ravel(), at_rest), (2, *where.shape))

    law = tabulated(
        lambda where: i_and_v(where)[0], lambda where: i_and_v(where)[1], half_r, last_r
    )
    _, _, (x_0, y_0) = form.split(unknowns)
    ghz = 1.0 if samples.ghz is None else np.median(samples.ghz)
    beam = CustomBeam._of_law(
        replace(law, is_measured_on_antenna=True), ghz * u.GHz, x_0=x_0, y_0=y_0
    )
    beam._fitted_ghz = () if samples.ghz is None else ends_in_each_band(samples.ghz)
    return beam


def fit_two_dimensions(
    all_samples: Samples,
    choice: PolynomialChoice,
    half_r: float,
    free_axes: list[int],
    track: Track | None,
    *,
    oval: bool,
    squint: bool,
) -> BeamFit:
    """Fit the form, with Stokes I and V weighted alike. ``half_r`` is the beam's rough width."""
    names = _term_names(all_samples, oval=oval, squint=squint)
    origin = np.zeros(2)
    all_r = np.sqrt(all_samples.r2(origin))
    is_used = all_r <= _ROUNDING * max(_LAST_R, _LAST_HALF_POWER_RADII * half_r)
    is_used &= (all_samples.power != 0) | (all_r < half_r)
    samples = all_samples[is_used]
    moments = _moments(samples, track)
    r2 = samples.r2(origin)
    _warn_of_other_peak(samples, r2, half_r)
    curve = PolynomialCurve(
        choice.orders, r2, gaussian_power(r2, half_r), inverse=choice.form == "inverse"
    )
    form = _Form(curve, names, origin, free_axes)

    has_v = np.isfinite(samples.power_v) & squint
    measured = np.append(samples.power, samples.power_v[has_v])
    sigma = np.ones(len(samples)) if samples.sigma is None else samples.sigma
    sigma = np.append(sigma, sigma[has_v])
    start = np.concatenate([curve.start, np.zeros(len(names) + len(free_axes))])
    freedom = len(measured) - len(start)
    if freedom <= 0:
        raise PrimaryBeamError(
            f"There are too few samples: {len(measured)} in the main lobe for {len(start)} "
            "parameters. Add more, or fit a round beam."
        )
    _check_terms_are_fixed(form, samples, moments)

    def residuals(unknowns: Array) -> Array:
        of_i, of_v = form.i_and_v(unknowns, _places(samples, form.split(unknowns)[2]), moments)
        return np.asarray(measured - np.append(of_i, of_v[has_v]))

    weights = np.median(sigma) / sigma
    found = least_squares(
        lambda unknowns: residuals(unknowns) * weights, start, xtol=1e-12, gtol=1e-12
    )
    left_over = residuals(found.x)
    of_i = left_over[: len(samples)]
    reduced_chi2 = np.sum((left_over / sigma) ** 2) / freedom
    n_sharing = samples_per_independent(samples, of_i)
    # As for a round beam: the scatter sets the errors, unless there are error bars.
    variance = (
        reduced_chi2 * n_sharing if samples.sigma is None else 1 + (n_sharing - 1) * reduced_chi2
    )
    covariance = inverse_normal_matrix(found.jac) * np.median(sigma) ** 2 * variance

    of_curve, terms, centre = form.split(found.x)
    scales = np.ones(len(start))
    scales[: len(of_curve)] = curve.unit_r2 ** -curve.orders.astype(float)
    coefficients = [1.0, *(of_curve * scales[: len(of_curve)]).tolist()]
    round_law = PolynomialLaw(choice.form, tuple(coefficients), limit=float(np.sqrt(r2.max())))
    check_shape(round_law)
    parameters = {f"a{2 * order}": value for order, value in enumerate(coefficients)}
    parameters |= dict(zip(names, terms.tolist(), strict=True))
    parameters |= {CENTRE_NAMES[axis]: float(centre[axis]) for axis in free_axes}

    residuals_v = np.full(len(samples), np.nan)
    residuals_v[has_v] = left_over[len(samples) :]
    on_antenna = _places(samples, centre) * np.exp(-1j * np.angle(moments[:, 0]))
    return BeamFit(
        beam=_model(form, found.x, samples, half_r, float(round_law.at(np.ones(())).end)),
        parameters=parameters,
        covariance=block_diag(0, covariance * np.outer(scales, scales)),
        residuals=of_i,
        n_excluded=int(np.sum(~is_used)),
        residuals_are_noise=n_sharing == 1,
        _r=np.sqrt(all_samples.r2(centre)),
        _power=all_samples.power,
        _sigma=all_samples.sigma,
        _used=is_used,
        _has_frequency=samples.ghz is not None,
        _polynomial_form=choice.form,
        _places=on_antenna,
        _residuals_v=residuals_v if squint else None,
    )
