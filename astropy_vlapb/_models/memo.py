"""The beam of Napier & Rots (1982), and any other even polynomial."""

from typing import Any

import numpy as np
from astropy.modeling import Parameter

from .._errors import PrimaryBeamError
from .._quantities import R_UNIT, Array, to_numbers
from .base import PrimaryBeam
from .laws import NAPIER_ROTS, PolynomialLaw
from .profiles import TERM_SCALES, Polynomial, zero_and_minimum

_TERMS = ("c0", "c2", "c4", "c6", "c8")


def memo_law(form: str) -> PolynomialLaw:
    """Return the memo's fit of a form."""
    if form not in NAPIER_ROTS:
        raise PrimaryBeamError(f"The form must be 'inverse' or 'direct'; got {form!r}.")
    return NAPIER_ROTS[form]


def _unscaled(term: Any, scale: float) -> Any:
    value = np.asarray(term, dtype=float) / scale
    # Rounding undoes the last-bit error of scaling, so printed coefficients come back as printed.
    return float(f"{value.item():.15g}") if value.size == 1 else value


def _checked_coefficients(coefficients: Any) -> Array:
    try:
        values = np.array(coefficients, dtype=float)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.ndim != 1 or not 1 <= values.size <= 5 or not np.isfinite(values).all():
        raise PrimaryBeamError(
            f"coefficients must be up to five finite numbers, (a0, a2, ...); got {coefficients!r}."
        )
    if values[0] <= 0:
        raise PrimaryBeamError(f"coefficients start with a0, which is near 1; got {values[0]}.")
    return values


class VLAPrimaryBeam(PrimaryBeam):
    """The VLA's beam as an even polynomial, by default that of Napier & Rots (1982).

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
        Those of `PrimaryBeam`, and any of the parameters ``c0`` to ``c8``.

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

    c0 = Parameter(default=1, fixed=True, description="a0")
    c2 = Parameter(default=0, fixed=True, description="a2 times 1e3")
    c4 = Parameter(default=0, fixed=True, description="a4 times 1e6")
    c6 = Parameter(default=0, fixed=True, description="a6 times 1e9")
    c8 = Parameter(default=0, fixed=True, description="a8 times 1e12")

    _settings = ("form", "limit")
    _warns_outside_bands = False  # the memo takes the beam to be the same at all frequencies

    def __init__(
        self,
        frequency: Any,
        *,
        form: str = "inverse",
        coefficients: Any = None,
        limit: Any = None,
        **kwargs: Any,
    ) -> None:
        memo = memo_law(form)
        values = _checked_coefficients(memo.coefficients if coefficients is None else coefficients)
        self._form, self._n_terms = form, len(values)
        self._limit = memo.limit if limit is None else float(to_numbers(limit, "limit", R_UNIT))
        if not 0 < self._limit < np.inf:
            raise PrimaryBeamError(f"limit must be a positive, finite R; got {limit}.")
        padded = np.pad(values, (0, 5 - len(values)))
        if form == "inverse" and coefficients is not None:
            pole, minimum = zero_and_minimum(padded, inverse=True)
            if pole <= min(minimum, self._limit):
                raise PrimaryBeamError(
                    f"As an inverse beam these coefficients have a pole at R = {pole:.1f}. "
                    "If they give the power itself, pass form='direct'; otherwise lower limit."
                )
        scaled = dict(zip(_TERMS, padded * TERM_SCALES, strict=True))
        super().__init__(frequency, **{**scaled, **kwargs})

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
        return self._law(*(getattr(self, name).value for name in _TERMS)).coefficients

    def normalized(self) -> "VLAPrimaryBeam":
        """Return a copy whose power at the centre is 1. The memo's fits give 1.008 and 1.007."""
        beam = self.copy()
        for name in _TERMS:
            getattr(beam, name).value = getattr(self, name).value / self.c0.value
        return beam

    def _law(self, *shape: Any) -> PolynomialLaw:
        terms = [_unscaled(term, scale) for term, scale in zip(shape, TERM_SCALES, strict=True)]
        while len(terms) > self._n_terms and not np.any(terms[-1]):
            terms.pop()
        return PolynomialLaw(self._form, tuple(terms), self._limit)

    def _shape_derivatives(self, profile: Polynomial, r2: Array) -> list[Array]:
        gain = profile.series_gain(r2)
        return [gain * r2**order / scale for order, scale in enumerate(TERM_SCALES)]
