"""The shape that each program can hold, and the text that gives it to that program."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._models.pattern import BeamPattern
from .._planning.options import DEFAULT_CUTOFF
from .shapes import Dish, Series, exact_dish, exact_series, nearest_series

# From the help of AIPS's PBPARM: its third to seventh values are a2 to a10 times these.
_AIPS_FACTORS = np.array([1e3, 1e7, 1e10, 1e13, 1e16])
_AIPS_USES_OUR_TERMS = 1  # its second value

_CASA_TELESCOPES = ("VLA", "EVLA")


def _shape_for_casa(pattern: BeamPattern, ghz: float) -> Series | Dish:
    shape = exact_series(pattern, ghz) or exact_dish(pattern, ghz)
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
    exact = exact_series(pattern, ghz)
    if exact and not exact.inverse:
        return replace(exact, end=end)
    return nearest_series(pattern, ghz, n_terms=len(_AIPS_FACTORS) + 1, end=end)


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
