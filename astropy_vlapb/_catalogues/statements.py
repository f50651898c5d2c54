"""What a catalogue says of itself, in its cards, comments and description."""

import re
from collections.abc import Iterator

from astropy.io import fits
from astropy.table import Table

from .._errors import PrimaryBeamError
from .._io.header import HISTORY_WIDTH, ImageHeader
from .._observation.frames import GALACTIC, Frame, equatorial_frame
from .._quantities import HZ_PER_GHZ
from .._types import CardValue

_MAX_DEPTH = 50
_MAX_ITEMS = 1_000_000
# PyBDSF copies the image's cards into comments in this form, and so are a VOTable's PARAMs kept.
_COPIED_CARD = re.compile(r"(?P<key>[\w.-]+)\s*[=:]\s*(?P<value>.*)")
# How PyBDSF, Aegean, Selavy, SoFiA and breizorro name the image that they searched.
_SEARCHED_IMAGE = re.compile(
    r"""(?:(?:Source|Gaussian)\ list\ for\s | \bFITSFILE'?: | \b(?:imageFile|input\.data)\s*=
    | \bfits\ image:) \s* (?: '(?P<quoted>[^']+)' | (?P<plain>\S+) )""",
    re.VERBOSE,
)
_REFERENCE_HZ = re.compile(
    r"(?:Reference frequency of the detection .* image|freq0 \(Hz\)):\s*(\d+\.?\d*(?:e[+-]?\d+)?)"
)
_FINDERS = re.compile(r"PyBDS[FM]|Aegean")


def check_meta(table: Table) -> None:
    """Refuse metadata that are nested too deeply, or are too many, to be copied and written."""
    level = [table.meta, *(column.info.meta for column in table.itercols())]
    for _ in range(_MAX_DEPTH):
        inner: list[object] = []
        for item in level:
            if isinstance(item, dict | list | tuple) and len(inner) <= _MAX_ITEMS:
                inner += item.values() if isinstance(item, dict) else item
        if not inner:
            return
        if len(inner) > _MAX_ITEMS:
            break
        level = inner
    raise PrimaryBeamError(
        f"The catalogue's meta is nested more than {_MAX_DEPTH} deep, or has more than "
        f"{_MAX_ITEMS:,} items. Remove those entries."
    )


def meta_lines(table: Table, key: str) -> list[str]:
    """Return an entry of the meta as lines, whether it is one, several or none."""
    value = table.meta.get(key)
    items = value if isinstance(value, list | tuple) else [value]
    return [str(item) for item in items if item is not None]


def _prose(table: Table) -> Iterator[str]:
    """Yield the table's comments, history and description, with broken lines also joined."""
    for key in ("comments", "COMMENT", "HISTORY"):
        lines = meta_lines(table, key)
        for line, following in zip(lines, [*lines[1:], ""], strict=False):
            yield line + following if len(line) == HISTORY_WIDTH else line
    for description in meta_lines(table, "description"):
        yield " ".join(description.split())
        yield from map(str.strip, description.splitlines())


def _copied_cards(table: Table) -> dict[str, CardValue]:
    cards: dict[str, CardValue] = {}
    for line in _prose(table):
        if match := _COPIED_CARD.fullmatch(line.strip()):
            value = match["value"].split(" / ")[0].strip("'\" ")
            truth = {"True": True, "T": True, "False": False, "F": False}.get(value)
            cards[match["key"].upper()] = value if truth is None else truth
    return cards


def _own_cards(table: Table) -> dict[str, CardValue]:
    simple = str | int | float
    return {
        str(key).upper(): value for key, value in table.meta.items() if isinstance(value, simple)
    }


def as_header(table: Table) -> ImageHeader:
    """Return the table's statements as the header of the image that it was made from."""
    lines = [re.sub(r"^HISTORY\s*=?\s*'?", "", line) for line in _prose(table)]
    header = ImageHeader(fits.Header(), more_history=lines, shape=())
    return header.with_values(_copied_cards(table) | _own_cards(table))


def searched_images(table: Table) -> list[str]:
    """Return the names of the images that a catalogue says it was made from."""
    names = meta_lines(table, "INIMAGE") + meta_lines(table, "FITSFILE")
    for line in _prose(table):
        if match := _SEARCHED_IMAGE.search(line):
            names.append(match["quoted"] or match["plain"])
    return [name for name in names if name.strip() and "\0" not in name]


def is_from_a_finder(table: Table) -> bool:
    """Return whether PyBDSF or Aegean made a table, which then is in the frame of its image."""
    return any(map(_FINDERS.search, _prose(table)))


def stated_ghz(table: Table) -> float | None:
    """Return the frequency of the plane that was searched, if the table states it."""
    hertz = as_header(table).number("FREQ0")
    for line in _prose(table):
        match = _REFERENCE_HZ.search(line)
        if match and not hertz:
            hertz = float(match[1])
    return hertz / HZ_PER_GHZ if hertz and 0 < hertz < float("inf") else None


def declared_frame(table: Table) -> Frame | None:
    """Return the frame that the table declares for its positions, if any."""
    header = as_header(table)
    header.alias = "The catalogue"
    if header.text("COORDSYS").upper().startswith("GAL"):
        return GALACTIC
    if not header.text("RADESYS", "RADECSYS") and not re.match(
        r"[JB]?\d{4}", header.text("EQUINOX")
    ):
        return None
    try:
        return equatorial_frame(header)
    except PrimaryBeamError:
        raise PrimaryBeamError(
            f"The catalogue has RADESYS = {header.text('RADESYS', 'RADECSYS')!r}. Convert its "
            "positions to ICRS, FK5 or FK4."
        ) from None


def frame_meta(frame: Frame) -> dict[str, CardValue]:
    """Return the entries of a table's meta that declare a frame."""
    return {"COORDSYS": "GALACTIC"} if frame == GALACTIC else frame.cards()
