"""The models of the published beams, and of any other even polynomial."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, Any, Self

import astropy.units as u
import numpy as np

from .._errors import PrimaryBeamError, captured_warnings
from .._quantities import R_UNIT, to_numbers
from .._types import Array
from .base import PrimaryBeam
from .harmonics import HarmonicLaw
from .jansky import Jansky2DLaw
from .laws import (
    NAPIER_ROTS,
    AiryLaw,
    Law,
    Perley2000Law,
    Perley2016Law,
    PolynomialLaw,
    published_laws,
)
from .nodes import Node
from .parameters import BeamParameter, plain
from .pattern import BeamPattern
from .profiles import N_TERMS, TERM_SCALES, Polynomial, Profile, zero_and_minimum
from .tables import casa_airy
from .turning import Jansky2DBeam

if TYPE_CHECKING:
    from .._types import QuantityLike

_TERMS = ("c0", "c2", "c4", "c6", "c8")  # the parameters that hold the scaled coefficients


def memo_law(form: str) -> PolynomialLaw:
    """Return the memo's fit of a form."""
    if form not in NAPIER_ROTS:
        raise PrimaryBeamError(f"The form must be 'inverse' or 'direct'; got {form!r}.")
    return NAPIER_ROTS[form]


def _unscaled(term: Array | float, scale: float) -> Any:
    """Return a coefficient as the memo prints it: a float, or an array for an array parameter."""
    value = np.asarray(term, dtype=float) / scale
    # Rounding undoes the last-bit error of scaling, so printed coefficients come back as printed.
    return float(f"{value.item():.15g}") if value.size == 1 else value


def _polynomial_law(form: str, limit: float, n_terms: int, *scaled: Array | float) -> PolynomialLaw:
    """Return the law that has the values of the parameters c0 to c8."""
    terms = [_unscaled(term, scale) for term, scale in zip(scaled, TERM_SCALES, strict=True)]
    # Terms above the given degree count only once a fit has moved them from zero.
    while len(terms) > n_terms and not np.any(terms[-1]):
        terms.pop()
    return PolynomialLaw(form, tuple(terms), limit)


# A fitter asks for the same law at every step.
_remembered_law = lru_cache(maxsize=256)(_polynomial_law)


def _checked_coefficients(coefficients: Sequence[float]) -> Array:
    try:
        values = np.array(coefficients, dtype=float)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.ndim != 1 or not 1 <= values.size <= N_TERMS or not np.isfinite(values).all():
        raise PrimaryBeamError(
            f"coefficients must be up to five finite numbers, (a0, a2, ...); got {coefficients!r}."
        )
    if values[0] <= 0:
        raise PrimaryBeamError(f"coefficients start with a0, which is near 1; got {values[0]}.")
    return values


def _checked_limit(limit: QuantityLike) -> float:
    r = float(to_numbers(limit, "limit", R_UNIT))
    if not 0 < r < np.inf:
        raise PrimaryBeamError(f"limit must be a positive, finite R; got {limit}.")
    return r


def _check_no_pole(coefficients: Array, limit: float) -> None:
    """Refuse an inverse polynomial that reaches zero inside the beam."""
    pole, minimum = zero_and_minimum(coefficients, inverse=True)
    if pole <= min(minimum, limit):
        raise PrimaryBeamError(
            f"As an inverse beam these coefficients have a pole at R = {pole:.1f}. "
            "If they give the power itself, pass form='direct'; otherwise lower limit."
        )


class VLAPrimaryBeam(PrimaryBeam):
    """The VLA's beam as an even polynomial, by default that of Napier & Rots (1982).

    Call it as ``beam(x, y)`` for the power at angles east and north of the pointing.

    Parameters
    ----------
    frequency : Quantity
        A frequency or a wavelength.
    form : {"inverse", "direct"}, optional
        Whether the polynomial is the inverse of the power, or the power.
    coefficients : sequence of float, optional
        ``(a0, a2, ...)``, at most to ``a8``, for R in arcmin GHz. The default is the memo's.
    limit : float, optional
        The R to which the polynomial holds. The default is the memo's: 44.3 for the inverse
        form and 40 for the direct one. The beam ends sooner at a zero or a minimum.
    **kwargs
        The centre ``x_0`` and ``y_0``, as angles east and north of the pointing; the
        ``relative_width``; any of the parameters ``c0`` to ``c8``; and astropy's ``name``,
        ``meta``, ``fixed``, ``tied`` and ``bounds``.

    Notes
    -----
    The polynomial is ``a0 + a2 R**2 + ... + a8 R**8``. Fitters see the parameters
    ``cn = an * 10**(1.5 n)``: with the raw coefficients they report errors far too small.

    References
    ----------
    Napier, P. J. & Rots, A. H. 1982, VLA Test Memorandum 134.

    Examples
    --------
    >>> import astropy.units as u
    >>> from astropy_vlapb import VLAPrimaryBeam
    >>> print(f"{VLAPrimaryBeam(1420 * u.MHz).fwhm:.1f}")
    31.2 arcmin
    """

    c0 = BeamParameter(default=1, description="a0")
    c2 = BeamParameter(default=0, description="a2 times 1e3")
    c4 = BeamParameter(default=0, description="a4 times 1e6")
    c6 = BeamParameter(default=0, description="a6 times 1e9")
    c8 = BeamParameter(default=0, description="a8 times 1e12")

    _settings = ("form", "limit")
    _warns_outside_bands = False  # the memo takes the beam to be the same at all frequencies

    def __init__(
        self,
        frequency: QuantityLike,
        *,
        form: str = "inverse",
        coefficients: Sequence[float] | None = None,
        limit: QuantityLike | None = None,
        **kwargs: Any,
    ) -> None:
        memo = memo_law(form)
        values = _checked_coefficients(memo.coefficients if coefficients is None else coefficients)
        self._form = form
        self._n_terms = len(values)
        self._limit = memo.limit if limit is None else _checked_limit(limit)
        padded = np.pad(values, (0, N_TERMS - len(values)))
        if form == "inverse" and coefficients is not None:
            _check_no_pole(padded, self._limit)
        scaled_terms = dict(zip(_TERMS, padded * TERM_SCALES, strict=True))
        super().__init__(frequency, **(scaled_terms | kwargs))

    @property
    def form(self) -> str:
        """``"inverse"`` or ``"direct"``."""
        return self._form

    @property
    def limit(self) -> float:
        """The R, in arcmin GHz, to which the polynomial holds."""
        return self._limit

    @property
    def coefficients(self) -> tuple[float, ...]:
        """``(a0, a2, ...)``, as the memo prints them."""
        return self._law(*(plain(getattr(self, name), u.one) for name in _TERMS)).coefficients

    def normalized(self) -> VLAPrimaryBeam:
        """Return a copy whose power at the centre is 1. The memo's fits give 1.008 and 1.007.

        Examples
        --------
        >>> import astropy.units as u
        >>> from astropy_vlapb import VLAPrimaryBeam
        >>> beam = VLAPrimaryBeam(1.4 * u.GHz)
        >>> print(f"{beam(0, 0):.3f} {beam.normalized()(0, 0):.3f}")
        1.008 1.000
        """
        beam = self.copy()
        for name in _TERMS:
            getattr(beam, name).value = getattr(self, name).value / self.c0.value
        return beam

    def _as_node(self) -> Node:
        terms = [self._value_of(name) for name in _TERMS[: len(self.coefficients)]]
        return super()._as_node() | {
            "terms": [term if term.ndim else float(term) for term in terms]
        }

    @classmethod
    def _from_node(cls, node: Node, **more: object) -> Self:
        # The placeholder sets the degree; the parameters then give the exact values.
        placeholder = [1] + [0] * (len(node["terms"]) - 1)
        terms = dict(zip(_TERMS, node["terms"], strict=False))
        return super()._from_node(node, coefficients=placeholder, **terms)

    def _law(self, *shape: Array) -> PolynomialLaw:
        terms = [np.asarray(term, dtype=float) for term in shape]
        settings = (self._form, self._limit, self._n_terms)
        if all(term.size == 1 for term in terms):
            return _remembered_law(*settings, *(term.item() for term in terms))
        return _polynomial_law(*settings, *terms)

    def _shape_derivatives(self, profile: Profile, r2: Array) -> list[Array]:
        assert isinstance(profile, Polynomial)
        # The term of cn is cn (R^2 / 1000)^(n/2), so each derivative is a multiple of the last.
        scaled_r2 = r2 / TERM_SCALES[1]
        derivatives = [profile.series_gain(r2)]
        for _ in _TERMS[1:]:
            derivatives.append(derivatives[-1] * scaled_r2)
        return derivatives


# --- The beams that AIPS and CASA use, driven by the shipped tables.


class Perley2000Beam(PrimaryBeam):
    """The VLA before its upgrade: one polynomial for each band, as in AIPS.

    Call it as ``beam(x, y)`` for the power at angles east and north of the pointing.

    Parameters
    ----------
    frequency : Quantity
        A frequency or a wavelength. It also selects the band's fit.
    x_0, y_0 : Quantity, optional
        The beam's centre, east and north of the pointing.
    scale : Quantity, optional
        The parameter behind ``relative_width``, in arcmin GHz.
    **kwargs
        The ``relative_width``, and astropy's ``name``, ``meta``, ``fixed``, ``tied`` and
        ``bounds``.

    References
    ----------
    Perley, R., report of 21 November 2000, as given in the help of AIPS's PBCOR.

    Examples
    --------
    >>> import astropy.units as u
    >>> import astropy_vlapb as pb
    >>> print(f"{pb.Perley2000Beam(1420 * u.MHz).fwhm:.1f}")
    30.6 arcmin
    """

    def _law(self, *shape: Array) -> Perley2000Law:
        return Perley2000Law()


class Perley2016Beam(PrimaryBeam):
    """The Jansky VLA: 236 polynomials from 232 MHz to 44 GHz.

    Call it as ``beam(x, y)`` for the power at angles east and north of the pointing.

    Parameters
    ----------
    frequency : Quantity
        A frequency or a wavelength. It also selects the fits.
    interpolation : {"linear", "nearest"}, optional
        ``"linear"`` interpolates within a receiver band and holds the end row out to the band's
        edge. ``"nearest"`` takes the row that CASA would. Outside every band both warn and take
        the nearest row.
    **kwargs
        The centre ``x_0`` and ``y_0``, as angles east and north of the pointing; the
        ``relative_width``; and astropy's ``name``, ``meta``, ``fixed``, ``tied`` and ``bounds``.

    References
    ----------
    Perley, R. 2016, EVLA Memo 195.

    Examples
    --------
    >>> import astropy.units as u
    >>> import astropy_vlapb as pb
    >>> print(f"{pb.Perley2016Beam(1420 * u.MHz).fwhm:.1f}")
    29.6 arcmin
    """

    _settings = ("interpolation",)

    def __init__(
        self, frequency: QuantityLike, *, interpolation: str = "linear", **kwargs: Any
    ) -> None:
        self._table_law = Perley2016Law(interpolation)
        super().__init__(frequency, **kwargs)

    @property
    def interpolation(self) -> str:
        """``"linear"`` or ``"nearest"``."""
        return self._table_law.interpolation

    def _law(self, *shape: Array) -> Perley2016Law:
        return self._table_law


class CASAAiryBeam(PrimaryBeam):
    """The Airy pattern that CASA uses for the VLA before its upgrade.

    It is that of a 25 m dish with a 2.36 m blockage inside CASA's bands, and of an unblocked
    24.5 m dish between them. Both end at R = 51.384.

    Call it as ``beam(x, y)`` for the power at angles east and north of the pointing.

    Parameters
    ----------
    frequency : Quantity
        A frequency or a wavelength. It also selects the dish.
    x_0, y_0 : Quantity, optional
        The beam's centre, east and north of the pointing.
    scale : Quantity, optional
        The parameter behind ``relative_width``, in arcmin GHz.
    **kwargs
        The ``relative_width``, and astropy's ``name``, ``meta``, ``fixed``, ``tied`` and
        ``bounds``.

    Examples
    --------
    >>> import astropy.units as u
    >>> import astropy_vlapb as pb
    >>> print(f"{pb.CASAAiryBeam(1420 * u.MHz).fwhm:.1f}")
    30.2 arcmin
    """

    # CASA gives a whole cube the dish of its first channel, and so does beam="casa".
    _picked_ghz: float | None = None

    def _law(self, *shape: Array) -> AiryLaw:
        return AiryLaw(self._picked_ghz)


class PublishedBeam(PrimaryBeam):
    """The model of any published beam that has no class of its own, by its name."""

    _settings = ("beam",)

    def __init__(self, frequency: QuantityLike, *, beam: str, **kwargs: Any) -> None:
        self.beam = beam
        self._has_derivatives = self._law().is_round
        super().__init__(frequency, **kwargs)

    def _law(self, *shape: Array) -> Law:
        return published_laws()[self.beam]


MODEL_CLASSES: dict[type[Law], type[PrimaryBeam]] = {
    PolynomialLaw: VLAPrimaryBeam,
    Perley2000Law: Perley2000Beam,
    Perley2016Law: Perley2016Beam,
    AiryLaw: CASAAiryBeam,
    Jansky2DLaw: Jansky2DBeam,
}


def _needs_picked_dish(law: AiryLaw, ghz: Array) -> bool:
    """Return whether any frequency would pick another dish for itself."""
    return bool(np.any(casa_airy(ghz).dish_m != casa_airy(law.picked_ghz or ghz).dish_m))


def _model_of_law(law: Law, ghz: Array, **parameters: Any) -> PrimaryBeam:
    model_class = MODEL_CLASSES.get(type(law))
    if model_class is None:
        return PublishedBeam(ghz * u.GHz, beam=law.own_name or law.kind, **parameters)
    if isinstance(law, HarmonicLaw):
        return model_class._of_law(law, ghz * u.GHz, **parameters)
    settings = {setting: getattr(law, setting) for setting in model_class._settings}
    if isinstance(law, PolynomialLaw):
        settings["coefficients"] = law.coefficients
    model = model_class(ghz * u.GHz, **settings, **parameters)
    if isinstance(law, AiryLaw) and _needs_picked_dish(law, ghz):
        model._picked_ghz = law.picked_ghz
    return model


def published_model(name: str) -> PrimaryBeam:
    """Return a published beam at 1 GHz."""
    return _model_of_law(published_laws()[name], np.ones(()))


def model_of_pattern(pattern: BeamPattern, ghz: Array | float) -> PrimaryBeam:
    """Return a pattern as a model. Its caller has warned of any frequency outside the bands."""
    with captured_warnings():
        model = _model_of_law(
            pattern.law, np.array(ghz), x_0=pattern.x_0, y_0=pattern.y_0, scale=pattern.scale
        )
    model._fitted_ghz = pattern.fitted_ghz
    return model
