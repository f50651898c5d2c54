"""Units as people write them, and checks that turn the user's Quantities into plain values."""

from __future__ import annotations

import re

import astropy.units as u
import numpy as np

from ._errors import PrimaryBeamError
from ._types import Array

# Each unit's spellings in lower case. Case is ignored, since nobody means millihertz or megametres.
_SPECTRAL_SPELLINGS = {
    u.Hz: ["hz", "hertz"],
    u.kHz: ["khz"],
    u.MHz: ["mhz"],
    u.GHz: ["ghz"],
    u.m: ["m", "meter", "meters", "metre", "metres"],
    u.cm: ["cm"],
    u.mm: ["mm"],
    u.um: ["um"],
    u.m / u.s: ["m/s", "m/sec", "m s-1"],
    u.km / u.s: ["km/s", "km/sec", "km s-1"],
}
_OTHER_SPELLINGS = {
    u.deg: ["deg", "degree", "degrees", "\N{DEGREE SIGN}"],
    u.arcmin: ["arcmin", "arcmins", "arcminute", "arcminutes", "'", "\N{PRIME}"],
    u.arcsec: [
        "arcsec",
        "arcsecs",
        "arcsecond",
        "arcseconds",
        '"',
        "''",
        "\N{PRIME}\N{PRIME}",
        "\N{DOUBLE PRIME}",
    ],
    u.rad: ["rad", "radian", "radians"],
    u.dB: ["db"],
    u.percent: ["%", "percent", "pct"],
    u.one: ["1", "-", "linear", "fraction", "normalized", "normalised", "relative"],
}
_FLUX_PREFIXES = {"": "", "m": "m", "milli": "m", "n": "n", "nano": "n"}
_FLUX_PREFIXES |= dict.fromkeys(
    ("u", "mu", "micro", "\N{MICRO SIGN}", "\N{GREEK SMALL LETTER MU}"), "u"
)
_FLUX_UNIT = re.compile(
    rf"""(?P<prefix>{"|".join(_FLUX_PREFIXES)}) [ -]? (?:jy|jansky|janskys|janskies)
    (?P<beam> (?:\s*/\s*|[ _]per[ _]|_)(?:beam|bm|b) | [ .*](?:beam|bm)(?:\^|\*\*)?-1 )?
    (?P<line> [ .*]+km(?:/s|[ .]s-1) )?""",
    re.VERBOSE | re.IGNORECASE | re.ASCII,
)
_MAX_UNIT_LENGTH = 100
_DIVIDED_THEN_TIMES = re.compile(
    r"(?P<top>\w+)\s*/\s*(?P<bottom>\w+)\s*\*\s*(?P<factor>[A-Za-z]+)(?P<more>(?:/\w+)*)"
)
_TIMES = re.compile(r"[*._\N{MIDDLE DOT}\N{MULTIPLICATION SIGN}]|\bx\b")


def _by_spelling(spellings: dict[u.UnitBase, list[str]]) -> dict[str, u.UnitBase]:
    return {text: unit for unit, texts in spellings.items() for text in texts}


_SPECTRAL_UNITS = _by_spelling(_SPECTRAL_SPELLINGS)
_COMMON_UNITS = _SPECTRAL_UNITS | _by_spelling(_OTHER_SPELLINGS)


def spectral_unit(text: str) -> u.UnitBase | None:
    """Return the unit of frequency, wavelength or velocity that a text names, if any."""
    return _SPECTRAL_UNITS.get(text.strip().lower())


def common_unit(text: str) -> u.UnitBase | None:
    """Return an angle, a spectral unit, a ratio or a product of those, in any usual spelling.

    Use this to ask whether a word is a unit at all. To astropy, nearly any short word is one.
    """
    text = re.sub(r"arc[.\s]+", "arc", text.lower())
    words = _TIMES.sub(" ", text).split()
    if not words or any(word not in _COMMON_UNITS for word in words):
        return None
    factors = [_COMMON_UNITS[word] for word in words]
    if len(factors) == 1:
        return factors[0]
    return u.CompositeUnit(1, factors, [1] * len(factors))


def flux_unit(text: str) -> u.UnitBase | None:
    """Return a multiple of the jansky, perhaps per beam or times km/s, in any usual spelling."""
    match = _FLUX_UNIT.fullmatch(text.strip())
    if match is None:
        return None
    if text.strip().startswith("MJy"):  # which is mega, as in MJy/sr, though MJY is not
        return None
    unit = u.Unit(_FLUX_PREFIXES[(match["prefix"] or "").lower()] + "Jy")
    if match["beam"]:
        unit /= u.beam
    return unit * u.km / u.s if match["line"] else unit


def from_left_to_right(text: str) -> str:
    """Return a unit such as SoFiA's Jy/beam*Hz so that astropy multiplies by what follows the *."""
    match = _DIVIDED_THEN_TIMES.fullmatch(text.strip())
    return f"{match['top']}.{match['factor']}/{match['bottom']}{match['more']}" if match else text


def parse_unit(text: str) -> u.UnitBase | None:
    """Return a common unit, or any other that astropy knows; None if the text is neither."""
    unit = common_unit(text) or flux_unit(text)
    if unit is None and len(text) > _MAX_UNIT_LENGTH:
        return None
    if unit is None:
        unit = u.Unit(from_left_to_right(text), parse_strict="silent")
    return None if isinstance(unit, u.UnrecognizedUnit) else unit


# --- Checks that turn the user's Quantities into plain values.

LIGHT_M_PER_S = 299792458.0
HZ_PER_GHZ = 1e9
ARCMIN_PER_DEGREE = 60
# The beam is a function of R, the offset times the frequency.
R_UNIT = u.arcmin * u.GHz


def as_quantity(value: object, name: str, example: str) -> u.Quantity:
    """Return a Quantity that has a unit, with NaN for any masked element."""
    try:
        quantity = u.Quantity(value, dtype=float)
    except (TypeError, ValueError):
        quantity = None
    if quantity is None or quantity.unit == u.one:
        raise PrimaryBeamError(f"The {name} must have a unit, as in {example}; got {value!r}.")
    mask = getattr(value, "mask", False)
    if np.any(mask):
        return np.where(mask, np.nan, np.asarray(quantity.value)) * quantity.unit
    return quantity


def to_numbers(value: object, name: str, unit: u.UnitBase = u.one) -> Array:
    """Return bare numbers as they are, and a Quantity's in a unit."""
    try:
        return np.asarray(u.Quantity(value, unit, dtype=float).value)
    except (TypeError, ValueError):
        wanted = "numbers" if unit == u.one else f"numbers of {unit}"
        raise PrimaryBeamError(f"The {name} must be {wanted}; got {value!r}.") from None


def is_one_size(quantity: u.Quantity, unit: u.UnitBase) -> bool:
    """Return whether a Quantity is one finite value of a unit's kind, and not negative."""
    if quantity.size != 1 or not quantity.unit.is_equivalent(unit):
        return False
    return bool(0 <= quantity.value < np.inf)


def to_gigahertz(frequency: u.Quantity) -> Array:
    """Return frequencies or wavelengths as positive, finite numbers of GHz."""
    quantity = as_quantity(frequency, "frequency", "1.4 * u.GHz or 21 * u.cm")
    try:
        with np.errstate(divide="ignore"):  # a wavelength of zero is refused below
            ghz = np.asarray(quantity.to_value(u.GHz, u.spectral()))
    except u.UnitsError:
        raise PrimaryBeamError(
            f"A frequency cannot be in {quantity.unit}. Give a frequency or a wavelength, "
            "as in 1.4 * u.GHz or 21 * u.cm."
        ) from None
    check_frequencies(ghz)
    return ghz


def to_radians(angles: object, name: str) -> Array:
    """Return one or more finite angles as numbers of radians."""
    quantity = as_quantity(angles, name, "30 * u.deg")
    if not (quantity.unit.is_equivalent(u.rad) and quantity.size and np.isfinite(quantity).all()):
        raise PrimaryBeamError(f"The {name} must be finite angles, like 30 * u.deg; got {angles}.")
    return np.asarray(quantity.to_value(u.rad))


def check_frequencies(ghz: Array) -> None:
    """Refuse zero, negative and non-finite frequencies."""
    good = np.isfinite(ghz) & (ghz > 0)
    if not good.all():
        raise PrimaryBeamError(
            f"A frequency must be positive and finite; got {ghz[~good].flat[0]:g} GHz."
        )
