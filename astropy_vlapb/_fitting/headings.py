"""What a column's heading says: which quantity, and in which unit.

There are three kinds of table: samples of the beam, a raster, and sources in overlapping pointings.
Each has standard names for its columns, which the functions here give for a list of headings.
"""

import re

import astropy.units as u

from .._errors import PrimaryBeamError
from .._text.units import common_unit

POSITIONS = ("R", "offset", "x", "y")
VALUES = ("power", "voltage")


def _by_word(words_of: dict[str, str]) -> dict[str, str]:
    """Turn each standard name's words into each word's standard name."""
    return {word: name for name, words in words_of.items() for word in words.split()}


_SAMPLE_COLUMNS = _by_word(
    {
        "R": "r",
        "offset": "offset",
        "x": "x",
        "y": "y",
        "power": "power p p(r)",
        "voltage": "voltage",
        "sigma": "sigma error err uncertainty \N{GREEK SMALL LETTER SIGMA}",
        "frequency": "frequency freq",
    }
)
# These may mean something else, so they count only where no surer heading does their job.
_LOOSE_SAMPLE_COLUMNS = _by_word(
    {
        "x": "az azimuth azoffset daz xel dx xoffset",
        "y": "el elevation eloffset del dy yoffset",
        "offset": "radius distance separation angle theta",
        "power": "gain response beam pb",
    }
)
_RASTER_COLUMNS = _by_word(
    {
        "time": "time",
        "antenna1": "antenna1 ant1",
        "antenna2": "antenna2 ant2",
        "baseline": "baseline",
        "correlator": "correlator corr",
        "amplitude": "amplitude amp",
        "flag": "flag",
    }
)
_OVERLAP_COLUMNS = _by_word(
    {
        "source": "source",
        "image": "image pointing",
        "flux": "flux",
        "bandwidth": "bandwidth",
        "sigma": "fluxerr fluxerror eflux",
    }
)

_UNIT_IN_BRACKETS = re.compile(r"(?P<name>[^(\[]+)[(\[](?P<unit>[^()\[\]]*)[)\]]")
_UNIT_WITHOUT_BRACKETS = (
    re.compile(r"(?P<name>.{1,40}?)(?:\s+in\s+|[\s_/]+)(?P<unit>.{1,40})"),  # after the first word
    re.compile(r"(?P<name>.{1,40})[\s_/](?P<unit>.{1,40})"),  # the last word
)


def split_heading(heading: str) -> tuple[str, str]:
    """Return a heading's name in lower case, and its unit's text."""
    text = heading.strip().strip("\"'").strip()
    if text.lower() in _SAMPLE_COLUMNS:
        return text.lower(), ""
    if match := _UNIT_IN_BRACKETS.fullmatch(text):
        return match["name"].rstrip(" \t_").lower(), match["unit"].strip()
    for pattern in _UNIT_WITHOUT_BRACKETS:
        # The rest must be a unit, or "power_error" would pass for the power.
        match = pattern.fullmatch(text)
        if match and common_unit(match["unit"]) is not None:
            return match["name"].lower(), match["unit"]
    return text.lower(), ""


def heading_unit(heading: str) -> u.UnitBase | None:
    """Return the unit in a known column's heading, or None if it gives none."""
    _, text = split_heading(heading)
    unit = common_unit(text)
    if text and unit is None:
        raise PrimaryBeamError(
            f"The unit {text!r} in the heading {heading!r} is not known. Use one such as deg, "
            "arcmin, arcsec, MHz, GHz, dB or %."
        )
    return unit


def _as_one_word(text: str) -> str:
    return re.sub(r"[\s_]", "", text.lower())


def _word_of(heading: str) -> str:
    name, _ = split_heading(heading)
    return _as_one_word(name)


def sample_columns(headings: list[str]) -> list[str | None]:
    """Return the column of samples that each heading names, if any."""
    words = [_word_of(heading) for heading in headings]
    filled = {_SAMPLE_COLUMNS[word] for word in words if word in _SAMPLE_COLUMNS}
    # A lone x or y still needs its partner, which may have a loose name such as "el".
    lacks_partner = ("x" in filled) != ("y" in filled)
    if filled.intersection(POSITIONS) and not lacks_partner:
        filled.update(POSITIONS)
    if filled.intersection(VALUES):
        filled.update(VALUES)

    gaps = {word: name for word, name in _LOOSE_SAMPLE_COLUMNS.items() if name not in filled}
    return [_SAMPLE_COLUMNS.get(word) or gaps.get(word) for word in words]


def raster_columns(headings: list[str]) -> list[str | None]:
    """Return the column of a raster that each heading names, if any."""
    columns = []
    for heading, as_sample in zip(headings, sample_columns(headings), strict=True):
        # The whole heading comes first, or the 1 in "antenna 1" would pass for a unit.
        column = _RASTER_COLUMNS.get(_as_one_word(heading)) or _RASTER_COLUMNS.get(
            _word_of(heading)
        )
        if column is None and as_sample in ("x", "y", "frequency"):
            column = as_sample
        columns.append(column)
    return columns


def overlap_columns(headings: list[str]) -> list[str | None]:
    """Return the column of a table of overlaps that each heading names, if any."""
    pairs = zip(headings, sample_columns(headings), strict=True)
    return [_OVERLAP_COLUMNS.get(_word_of(heading), as_sample) for heading, as_sample in pairs]


def names_samples(headings: list[str]) -> bool:
    """Return whether headings name both a position and a value."""
    columns = set(sample_columns(headings))
    return bool(columns.intersection(POSITIONS) and columns.intersection(VALUES))


def names_overlaps(headings: list[str]) -> bool:
    return {"source", "flux"} <= set(overlap_columns(headings)) and not names_samples(headings)


def names_raster(headings: list[str]) -> bool:
    columns = set(raster_columns(headings))
    is_raster = "amplitude" in columns and bool(columns & {"antenna1", "baseline"})
    return is_raster and not names_samples(headings)
