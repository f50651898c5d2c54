"""`export_beam`, which writes a beam as CASA or AIPS takes it."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import astropy.units as u
import numpy as np
from numpy.polynomial import polynomial

from .._errors import PrimaryBeamError, warn
from .._files import is_path
from .._quantities import to_gigahertz
from .._types import Array
from . import tables
from .laws import Perley2016Law, PolynomialLaw, published_laws
from .pattern import DEFAULT_CUTOFF, BeamPattern
from .profiles import Airy, Polynomial
from .saving import as_model

if TYPE_CHECKING:
    from .base import BeamLike


_N_SAMPLES = 400  # along a radius
_MARGIN = 1e-3  # times the growth of a series' last term, so that rounding cannot lift it
_PAST_THE_END = np.geomspace(1.005, 1000, 1000)  # as multiples of the R at the end


@dataclass(frozen=True)
class Series:
    """The power, or its inverse, as a0 + a2 R^2 + ..., out to the R in ``end``.

    CASA and AIPS both have a peak of 1, so the power is divided by its value at the centre.
    """

    coefficients: Array
    inverse: bool
    end: float

    @property
    def with_unit_peak(self) -> Array:
        """The coefficients, divided by the first."""
        return np.asarray(self.coefficients / self.coefficients[0])

    def power(self, r: Array) -> Array:
        values = polynomial.polyval(r**2, self.with_unit_peak)
        return np.asarray(1 / values if self.inverse else values)


@dataclass(frozen=True)
class Dish:
    """The Airy pattern of a dish with a central blockage, out to the R in ``end``."""

    dish_m: float
    blockage_m: float
    end: float

    def power(self, r: Array) -> Array:
        sizes = (np.array(size) for size in (self.dish_m, self.blockage_m, self.end))
        return Airy(*sizes).exact_power(r**2)


def _exact_dish(pattern: BeamPattern, ghz: float) -> Dish | None:
    """Return the dish that has a beam's pattern, if it is an Airy pattern."""
    profile = pattern.law.at(np.array(ghz))
    if not isinstance(profile, Airy):
        return None
    scale = pattern.scale  # a wider beam is that of a smaller dish
    return Dish(
        float(profile.dish_m) / scale, float(profile.blockage_m) / scale, float(profile.end) * scale
    )


def _exact_series(pattern: BeamPattern, ghz: float) -> Series | None:
    """Return a beam's own polynomial with its width folded in, if it is a polynomial."""
    profile = pattern.law.at(np.array(ghz))
    if not isinstance(profile, Polynomial):
        return None
    terms = np.trim_zeros(profile.coefficients, "b")
    widened = terms / pattern.scale ** (2 * np.arange(len(terms)))
    return Series(widened, profile.inverse, float(profile.end) * pattern.scale)


def _nearest_series(pattern: BeamPattern, ghz: float, *, n_terms: int, end: float) -> Series:
    """Return the polynomial of so many terms whose largest error in the beam's shape is least.

    Past the end it stays below its value there, since AIPS may blank by that level alone.
    """
    from scipy.optimize import linprog

    profile = pattern.law.at(np.array(ghz))
    fraction = np.linspace(0, 1, _N_SAMPLES)  # of the way to the end
    power = profile.power((fraction * end / pattern.scale) ** 2)
    fall = power / power[0] - 1
    orders = np.arange(1, n_terms)
    basis = fraction[:, None] ** (2 * orders)

    # The unknowns are the terms, and last the largest error.
    error = np.ones((_N_SAMPLES, 1))
    beyond = _PAST_THE_END[:, None] ** (2 * orders) - 1
    stays_down = np.hstack([beyond / beyond[:, -1:], np.zeros((len(beyond), 1))])
    conditions = np.vstack([np.hstack([basis, -error]), np.hstack([-basis, -error]), stays_down])
    limits = np.concatenate([fall, -fall, np.full(len(beyond), -_MARGIN)])
    terms = linprog(np.eye(n_terms)[-1], conditions, limits, bounds=(None, None)).x[:-1]
    return Series(np.append(1, terms / end ** (2 * orders)), inverse=False, end=end)


def _largest_error(shape: Series | Dish, pattern: BeamPattern, ghz: Array) -> float:
    """Return the largest difference in power from a beam at any of some frequencies.

    It lies on the line through the pointing and the beam's centre, where both have a beam.
    """
    r = np.linspace(-shape.end, shape.end, 2 * _N_SAMPLES + 1)[:, None]
    from_centre = r / ghz - np.hypot(pattern.x_0, pattern.y_0)
    true = pattern.power(from_centre**2, ghz)
    return float(np.abs(shape.power(r) - true).max(where=true > 0, initial=0))


# --- The shape that each program can hold, and the text that gives it to that program.

# From the help of AIPS's PBPARM: its third to seventh values are a2 to a10 times these.
_AIPS_FACTORS = np.array([1e3, 1e7, 1e10, 1e13, 1e16])
_AIPS_USES_OUR_TERMS = 1  # its second value

_CASA_TELESCOPES = ("VLA", "EVLA")


def _shape_for_casa(pattern: BeamPattern, ghz: float) -> Series | Dish:
    shape = _exact_series(pattern, ghz) or _exact_dish(pattern, ghz)
    assert shape is not None  # every profile is one of the two
    return shape


def _casa_method_and_arguments(shape: Series | Dish) -> tuple[str, str]:
    if isinstance(shape, Dish):
        return (
            "setpbairy",
            f'dishdiam="{shape.dish_m:.8g}m", blockagediam="{shape.blockage_m:.8g}m"',
        )
    method = "setpbinvpoly" if shape.inverse else "setpbpoly"
    coefficients = ", ".join(f"{term:.12g}" for term in shape.coefficients)
    return method, f'coeff=[{coefficients}], isthispb="PB"'


def _text_for_casa(shape: Series | Dish) -> str:
    method, arguments = _casa_method_and_arguments(shape)
    lines = ["from casatools import vpmanager", "vp = vpmanager()", "vp.reset()"]
    for telescope in _CASA_TELESCOPES:
        lines.append(
            f'vp.{method}(telescope="{telescope}", {arguments}, '
            f'maxrad="{shape.end:.6f}arcmin", reffreq="1.0GHz", dosquint=False)'
        )
    lines.append('vp.saveastable("beam.tab")  # for tclean(..., vptable="beam.tab")')
    return "\n".join(lines)


def _series_for_aips(pattern: BeamPattern, ghz: float) -> Series:
    """Return a series that ends at the cutoff, since AIPS takes a level and no radius."""
    profile = pattern.law.at(np.array(ghz))
    peak = profile.power(np.zeros(()))
    end = float(profile.radius(DEFAULT_CUTOFF * peak)) * pattern.scale
    exact = _exact_series(pattern, ghz)
    if (
        exact
        and not exact.inverse
        and np.all(exact.power(end * _PAST_THE_END) < exact.power(np.array(end)))
    ):
        return replace(exact, end=end)
    return _nearest_series(pattern, ghz, n_terms=len(_AIPS_FACTORS) + 1, end=end)


def _text_for_aips(series: Series | Dish) -> str:
    assert isinstance(series, Series)
    higher_terms = series.with_unit_peak[1:]
    padded = np.pad(higher_terms, (0, len(_AIPS_FACTORS) - len(higher_terms)))
    # It is rounded up, since the polynomial may never fall lower than at its end.
    per_mille = round(1000 * float(series.power(np.array(series.end))), 6)
    cutoff = math.ceil(per_mille) / 1000
    values = [cutoff, _AIPS_USES_OUR_TERMS, *(padded * _AIPS_FACTORS)]
    return "PBPARM = " + ", ".join(f"{value:.7g}" for value in values)


class Program(NamedTuple):
    """An imaging program that takes a beam."""

    name: str
    shape: Callable[[BeamPattern, float], Series | Dish]  # of a beam at a frequency in GHz
    text: Callable[[Series | Dish], str]


PROGRAMS = {
    "casa": Program("CASA", _shape_for_casa, _text_for_casa),
    "aips": Program("AIPS", _series_for_aips, _text_for_aips),
}


# --- `export_beam` itself, and its warnings.

_NEGLIGIBLE_POWER = 5e-5
_SAMPLES_ACROSS_A_BAND = 101


def _pattern_and_frequencies(
    beam: BeamLike, frequency: u.Quantity | None
) -> tuple[BeamPattern, Array]:
    model = as_model(beam)
    pattern = model._pattern()
    if not pattern.law.is_round:
        raise PrimaryBeamError(
            f"CASA and AIPS hold only a round beam, so {pattern.name} would lose its shape, its "
            "sidelobes and any squint. Export a round one such as perley2016 or a round refit; or "
            "write this one's image with vlapb beam, which CASA's impbcor takes."
        )
    if frequency is not None:
        return pattern, to_gigahertz(frequency).ravel()
    is_a_name = is_path(beam) and str(beam).lower() in published_laws()
    if is_a_name and not isinstance(pattern.law, PolynomialLaw):
        raise PrimaryBeamError(
            f"The shape of {pattern.name} depends on the frequency. Give that of your data with "
            "--frequency (frequency=)."
        )
    return pattern, model._value_of("frequency").ravel()


def _where_it_may_be_used(pattern: BeamPattern, ghz: Array) -> tuple[Array, str]:
    """Return the frequencies at which to judge one shape, and the same in words.

    Perley's fits of 2016 change within each receiver band, so one frequency stands for its band.
    """
    band = str(tables.receiver_band(ghz)[0])
    if ghz.size > 1 or not band or not isinstance(pattern.law, Perley2016Law):
        return ghz, f"from {ghz.min():.4g} to {ghz.max():.4g} GHz"
    bands = tables.table("bands")
    row = bands["band"] == band
    across = np.linspace(bands["from"][row], bands["to"][row], _SAMPLES_ACROSS_A_BAND).ravel()
    across = (across * u.MHz).to_value(u.GHz)
    return across[tables.receiver_band(across) == band], f"across {band} band"


def _shortcomings(
    program: Program, shape: Series | Dish, pattern: BeamPattern, ghz: float
) -> list[str]:
    """Return what a program cannot hold of a beam at one frequency, each with its size."""
    reasons = []
    peak = float(pattern.power(np.zeros(()), np.array(ghz)))
    if abs(peak - 1) > _NEGLIGIBLE_POWER:
        reasons.append(f"its peak of {peak:.4f} becomes 1")
    exact = _exact_series(pattern, ghz)
    if isinstance(shape, Series) and not (
        exact and np.array_equal(exact.coefficients, shape.coefficients)
    ):
        reasons.append(f"it becomes the nearest polynomial that {program.name} takes")
    if offset := np.hypot(pattern.x_0, pattern.y_0):
        reasons.append(f"its centre, {offset:.3g} arcmin off, is moved to the pointing")
    return reasons


def _warn_of_errors(
    program: Program, shape: Series | Dish, pattern: BeamPattern, all_ghz: Array
) -> None:
    ghz = _middle(all_ghz)
    if not isinstance(pattern.law, PolynomialLaw):
        pattern.law.warn_outside_bands(all_ghz)
    tables.warn_of_other_band(pattern.fitted_ghz, all_ghz)
    error = _largest_error(shape, pattern, np.array([ghz]))
    if error > _NEGLIGIBLE_POWER:
        reasons = "; ".join(_shortcomings(program, shape, pattern, ghz))
        warn(
            f"{program.name} cannot hold this beam exactly: {reasons}. The power is off by up to "
            f"{error:.4f}."
        )

    used_ghz, where = _where_it_may_be_used(pattern, all_ghz)
    centred = replace(pattern, x_0=0.0, y_0=0.0)
    at_one = _largest_error(shape, centred, np.array([ghz]))
    at_all = _largest_error(shape, centred, used_ghz)
    if at_all > at_one + _NEGLIGIBLE_POWER:
        warn(
            f"This beam's shape changes with frequency, and {program.name} gets that at {ghz:.4g} "
            f"GHz for all channels. The power is off by up to {at_all:.4f} {where}."
        )


def _middle(ghz: Array) -> float:
    return float(ghz.min() + ghz.max()) / 2


def export_beam(beam: BeamLike, *, to: str, frequency: u.Quantity | None = None) -> str:
    """Return the text that sets up a beam in CASA or AIPS.

    Both programs hold one round shape for all frequencies, with a peak of 1. Where that is not
    exactly the beam, they get the nearest, and a `PrimaryBeamWarning` says how far off it is.

    Parameters
    ----------
    beam : str, PrimaryBeam, BeamFit or path
        ``"napier-rots"``, ``"napier-rots-direct"``, ``"perley2000"``, ``"perley2016"``,
        ``"casa-airy"``, a model, a fit, or a saved model's file.
    to : {"casa", "aips"}
        For CASA the text is Python, which saves the table ``beam.tab`` for tclean's ``vptable``.
        For AIPS it is one line that sets ``PBPARM``.
    frequency : Quantity, optional
        The frequency whose shape is taken, or several to take that of their middle. The default is
        a model's own. The name of a beam whose shape changes with frequency needs it.

    Returns
    -------
    str
        The text, without a final newline.

    Examples
    --------
    >>> import astropy.units as u
    >>> import astropy_vlapb as pb
    >>> print(pb.export_beam("perley2000", to="aips", frequency=1.5 * u.GHz))
    PBPARM = 0.05, 1, -1.343, 6.579, -1.186, 0, 0
    """
    program = PROGRAMS.get(str(to).lower())
    if program is None:
        raise PrimaryBeamError(f"A beam can be exported to 'casa' or to 'aips'; got {to!r}.")
    pattern, ghz = _pattern_and_frequencies(beam, frequency)
    shape = program.shape(pattern, _middle(ghz))
    _warn_of_errors(program, shape, pattern, ghz)
    return program.text(shape)
