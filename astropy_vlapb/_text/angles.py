"""Angles as people and programs write them, in positions, options and tables alike."""

import re
import warnings

import astropy.units as u

from .units import parse_unit

DECIMAL = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"

DEGREES_PER_HOUR = 15
_HOURS_PER_DAY = 24
_SECONDS = r"(?P<seconds>\d+\.?\d*|\.\d+) [s\"'\N{PRIME}\N{DOUBLE PRIME}\s]*"
# As in 10:00:05.5, 10 00 05.5, 10h00m05.5s, +29d47'05" and 10 00.5
_SEXAGESIMAL = re.compile(
    rf"""
    (?P<sign>[+-]?) \s* (?P<whole>\d+) (?P<mark>[:hd\N{{DEGREE SIGN}}\s]+) (?P<minutes>\d+)
    (?: [:m'\N{{PRIME}}\s]+ {_SECONDS} | (?P<fraction>\.\d*)? [m'\N{{PRIME}}\s]* )
    """,
    re.VERBOSE,
)
# CASA's way of writing degrees, as in +029.47.05.5
_DOTTED = re.compile(
    rf"(?P<sign>[+-]?) \s* (?P<whole>\d+) \. (?P<minutes>\d+) \. {_SECONDS}", re.VERBOSE
)
_COULD_BE_HOURS = re.compile(r"[01]?\d|2[0-3]")
_SPACE_BESIDE_A_UNIT = re.compile(r"(?<=[^\d\s])\s+|\s+(?=\D)")
_HAS_A_UNIT = re.compile(r"[a-z\N{DEGREE SIGN}]")


class AmbiguousAngleError(ValueError):
    """A right ascension may be in degrees or in hours. The message says how to write each."""


def is_sexagesimal(text: str) -> bool:
    return bool(_SEXAGESIMAL.fullmatch(text) or _DOTTED.fullmatch(text))


def _sum_of_fields(match: re.Match[str], *, in_hours: bool) -> float:
    """Return the degrees of a sexagesimal angle."""
    whole = float(match["whole"])
    minutes = float(match["minutes"] + (match.groupdict().get("fraction") or ""))
    seconds = float(match["seconds"] or 0)
    # Rounding prints 60 minutes or seconds, and 24 hours.
    if minutes > 60 or seconds > 60 or (in_hours and whole > _HOURS_PER_DAY):
        raise ValueError("a field is out of range")
    size = whole + minutes / 60 + seconds / 3600
    if in_hours:
        size *= DEGREES_PER_HOUR
    return -size if match["sign"] == "-" else size


def _check_dotted_is_not_hours(match: re.Match[str]) -> None:
    if match["sign"] or not _COULD_BE_HOURS.fullmatch(match["whole"]):
        return
    whole, minutes, seconds = match.group("whole", "minutes", "seconds")
    raise AmbiguousAngleError(
        f"The right ascension {match[0]!r} would be degrees in CASA, but often means hours. "
        f"Write {whole}:{minutes}:{seconds} for hours, or {whole}d{minutes}m{seconds}s."
    )


def _by_astropy(text: str, *, is_right_ascension: bool) -> float:
    """Return the degrees of a rarer form, such as 15.5h or 0.3rad."""
    from astropy.coordinates import Angle

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of 60 seconds, which rounding prints
        if _HAS_A_UNIT.search(text):
            return float(Angle(_SPACE_BESIDE_A_UNIT.sub("", text)).deg)
        return float(Angle(text, "hourangle" if is_right_ascension else "deg").deg)


def parse_coordinate(text: str, *, is_right_ascension: bool) -> float:
    """Return the degrees of a longitude or a latitude, or raise ValueError.

    A plain number is degrees. Sexagesimal fields without a mark such as h or d are hours in a
    right ascension, and degrees elsewhere.
    """
    text = re.sub(r"^([+-])\s+", r"\1", text.strip())
    if match := _SEXAGESIMAL.fullmatch(text):
        mark = match["mark"].strip()
        is_marked_as_degrees = mark.startswith(("d", "\N{DEGREE SIGN}"))
        in_hours = mark.startswith("h") or (is_right_ascension and not is_marked_as_degrees)
        return _sum_of_fields(match, in_hours=in_hours)
    if match := _DOTTED.fullmatch(text):
        if is_right_ascension:
            _check_dotted_is_not_hours(match)
        return _sum_of_fields(match, in_hours=False)
    if re.fullmatch(DECIMAL, text):
        return float(text)
    try:
        return _by_astropy(text, is_right_ascension=is_right_ascension)
    except (TypeError, OverflowError, u.UnitsError) as error:
        raise ValueError(str(error)) from None


def parse_angle(text: str) -> u.Quantity:
    """Return a number with a unit of angle, such as 12arcmin or 10", or raise ValueError."""
    match = re.fullmatch(rf"(?P<number>{DECIMAL})\s*(?P<unit>.+)", text.strip().lower())
    unit = parse_unit(match["unit"]) if match else None
    if match is None or unit is None or not unit.is_equivalent(u.deg):
        raise ValueError(f"{text!r} is not a number with a unit of angle")
    return float(match["number"]) * unit
