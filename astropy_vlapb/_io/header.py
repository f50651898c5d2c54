"""A forgiving, read-only view of what is written about an image."""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.utils.exceptions import AstropyWarning

from .._blocks import Shape
from .._errors import PrimaryBeamError
from .._types import Array, CardValue

FRAME_KEYS = ("RADESYS", "RADECSYS", "EQUINOX", "EPOCH")
REST_KEYS = ("RESTFRQ", "RESTFREQ", "FREQ0", "RESTWAV")
DATE_KEYS = ("DATE-OBS", "DATE_OBS", "DATE-BEG", "DATE-AVG")
MJD_KEYS = ("MJD-OBS", "MJD-AVG")
_AXIS_TYPE_KEY = re.compile(r"CTYPE[1-9]\d*")
RESTORING_BEAM_KEYS = ("BMAJ", "BMIN", "BPA")
# The codes of a STOKES axis, from the FITS standard.
STOKES_NAMES = {1: "I", 2: "Q", 3: "U", 4: "V"}
STOKES_NAMES |= {-1: "RR", -2: "LL", -3: "RL", -4: "LR"}
STOKES_NAMES |= {-5: "XX", -6: "YY", -7: "XY", -8: "YX"}
# CASA's codes for what it derives from those:
STOKES_NAMES |= {6: "PFlinear", 7: "Pangle", 128: "Ptotal", 129: "Plinear", 130: "PFtotal"}
_MAX_STOKES = 199  # of planes and of codes, so that a damaged header stays cheap
AXIS_KEY = re.compile(
    r"((C(TYPE|RVAL|RPIX|DELT|UNIT|ROTA)|PROJP)\d+|(PC|CD|PV)\d+(_\d+)?|L(ON|AT)POLE)$"
)
HISTORY_WIDTH = 72  # characters of text in a HISTORY card
MAX_AXES = 999  # by the FITS standard

_KEYWORD_LENGTH = 8
_STRUCTURE_KEY = re.compile(r"(Z?NAXIS\d*|Z?BITPIX|BSCALE|BZERO|BLANK|BUNIT)$")
_CONTROL_CHARACTER = re.compile(r"[\x00-\x1f\x7f]")


def printable(text: object) -> str:
    """Return text that a FITS header can hold."""
    in_ascii = str(text).encode("ascii", "backslashreplace").decode()
    return _CONTROL_CHARACTER.sub(" ", in_ascii)


@contextmanager
def tolerating_bad_cards() -> Iterator[None]:
    """Silence astropy's remarks on the form of cards, which say nothing about the fluxes."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AstropyWarning)
        yield


def card_value(header: fits.Header, key: str, default: CardValue | None = None) -> CardValue | None:
    """Return a card's value, or None if it cannot be parsed."""
    try:
        return header.get(key, default)
    except fits.VerifyError:
        return None


def _read_contents(header: fits.Header) -> tuple[dict[str, CardValue], list[str], list[str]]:
    """Return the values, the history and the comments that can be read."""
    values: dict[str, CardValue] = {}
    history = []
    comments = []
    with tolerating_bad_cards():
        for card in header.cards:
            try:
                keyword = card.keyword.upper()
                value = card.value
            except (fits.VerifyError, ValueError):
                continue
            if keyword == "HISTORY":
                history.append(str(value))
            elif keyword in ("COMMENT", ""):
                comments.append(str(value))
            elif isinstance(value, np.integer | np.floating | np.bool_):
                # As hdu.scale and users' arithmetic leave them.
                values[keyword] = value.item()
            elif isinstance(value, str | int | float) and value != "":
                values[keyword] = value
    return values, history, comments


def _inherit(values: dict[str, CardValue], primary: dict[str, CardValue]) -> None:
    """Add the primary header's cards that an extension lacks, unless they describe its array."""
    has_own_frame = any(key in values for key in FRAME_KEYS)
    for key, value in primary.items():
        if AXIS_KEY.match(key) or _STRUCTURE_KEY.match(key):
            continue
        if has_own_frame and key in FRAME_KEYS:
            continue
        values.setdefault(key, value)


def marks_a_channel(meta_keys: Iterable[str]) -> bool:
    """Return whether spectral-cube's notes on a plane say that it was cut, and not collapsed."""
    keys = {str(key).upper()[:_KEYWORD_LENGTH] for key in meta_keys}
    return "SLICE" in keys and not keys & {"MOMENT_O", "COLLAPSE"}


@dataclass
class Derivation:
    """What is known of how spectral-cube came by an object's WCS."""

    original: ImageHeader | None = None  # of the image that was read, before any operation
    original_as_read: ImageHeader | None = None  # the same, as spectral-cube understood its axes
    # How far the WCS may be off, in pixels and in channels, and the slice that caused it.
    pixel_shift: float = 0.0
    channel_shift: float = 0.0
    slicing: str = ""
    has_targets_header: bool = False  # that of the image which it was reprojected onto


class ImageHeader:
    """An image's header, with what it inherits from its file.

    ``name`` is the file's path, if known. ``primary`` fills in the cards that the image's own
    header lacks. ``channel_hz`` are frequencies that the spectral axis only approximates.
    """

    def __init__(
        self,
        header: fits.Header,
        *,
        name: str | None = None,
        primary: fits.Header | None = None,
        more_history: Iterable[str] = (),
        shape: Shape | None = None,
        channel_hz: Array | None = None,
    ) -> None:
        self.name = name
        self.alias = "The image"  # what messages call it if it has no name
        self.channel_hz = channel_hz
        self.is_casa_folder = False
        self.stokes_component = "I"  # where no axis says
        self.other_components: list[str] = []  # the names of the rest of its Stokes cube
        self.stokes_of_source: list[str] = []  # the planes of the file that a cube was read from
        self.derivation = Derivation()
        self.doubts: list[str] = []  # from reading it, which an operation on it warns of

        self.values, history, comments = _read_contents(header)
        primary_values, primary_history, primary_comments = _read_contents(primary or fits.Header())
        _inherit(self.values, primary_values)
        self.history = (*primary_history, *more_history, *history)
        self.comments = primary_comments + comments
        self.shape = self._declared_shape() if shape is None else shape
        # Spectral-cube writes its meta as cards.
        self.is_channel_of_a_cube = marks_a_channel(self.values)

    def _declared_shape(self) -> Shape:
        """Return the shape in numpy's order, which is the reverse of FITS's."""
        key = "ZNAXIS" if self.flag("ZIMAGE") else "NAXIS"
        n_axes = min(self.integer(key), MAX_AXES)
        return tuple(self.integer(f"{key}{axis}") for axis in range(n_axes, 0, -1))

    @property
    def label(self) -> str:
        """What messages call the image."""
        return self.name or self.alias

    def with_values(self, values: Mapping[str, CardValue]) -> ImageHeader:
        """Return a copy with some cards replaced."""
        changed = copy(self)
        changed.values = {**self.values, **values}
        return changed

    def error(self, message: str) -> PrimaryBeamError:
        """Return an error about this image; the message continues a sentence after its name."""
        return PrimaryBeamError(f"{self.label} {message}")

    def text(self, *keys: str) -> str:
        """Return the first of the cards that holds something, or an empty string."""
        for key in keys:
            if text := str(self.values.get(key, "")).strip():
                return text
        return ""

    def number(self, *keys: str) -> float | None:
        """Return the first of the cards that holds a finite number, quoted or not."""
        for key in keys:
            try:
                value = float(self.text(key).upper().replace("D", "E"))  # Fortran's exponent
            except ValueError:
                continue
            if math.isfinite(value):
                return value
        return None

    def number_or(self, key: str, default: float) -> float:
        """Return a card's number, or the default if it has none."""
        number = self.number(key)
        return default if number is None else number

    def integer(self, key: str, default: int = 0) -> int:
        """Return the whole part of a card's number, or the default if it is missing or 0."""
        return int(self.number(key) or default)

    def flag(self, key: str) -> bool | None:
        """Return a logical card, however it is spelled, or None if there is none."""
        text = self.text(key).upper()
        if not text:
            return None
        return text in ("T", "TRUE", "1", "1.0")

    def axis_types(self) -> dict[int, str]:
        """Return CTYPE by FITS axis number, including axes that the data no longer have."""
        keys = filter(_AXIS_TYPE_KEY.fullmatch, self.values)
        axes = sorted(int(key.removeprefix("CTYPE")) for key in keys)
        return {axis: self.text(f"CTYPE{axis}").upper() for axis in axes}

    def length(self, axis: int) -> int:
        """Return the number of pixels along a FITS axis."""
        return self.shape[-axis] if axis <= len(self.shape) else 1

    def step(self, axis: int) -> float | None:
        """Return the step of an axis that is not the sky's, from CDELT, PC or CD."""
        cdelt = self.number(f"CDELT{axis}")
        pc = self.matrix("PC", axis, axis)
        if cdelt is None or pc is None:
            return self.matrix("CD", axis, axis) or cdelt or pc
        return cdelt * pc

    def along(self, axis: int, count: int, *, default_start: float = 0) -> Array:
        """Return the values at the first pixels of such an axis, which is linear."""
        from_reference = np.arange(1, count + 1) - self.number_or(f"CRPIX{axis}", default=1)
        start = self.number_or(f"CRVAL{axis}", default_start)
        return start + from_reference * (self.step(axis) or 1)

    def stokes_names(self) -> list[str]:
        """Return the name of each plane along the STOKES axis, if there is one."""
        axis = next((axis for axis, ctype in self.axis_types().items() if ctype == "STOKES"), None)
        if axis is None:
            return []
        codes = self.along(axis, min(self.length(axis), _MAX_STOKES), default_start=1)
        codes = np.clip(codes, -_MAX_STOKES, _MAX_STOKES).round()
        return [STOKES_NAMES.get(int(code), f"{code:g}") for code in codes]

    def matrix(self, kind: str, row: int, column: int) -> float | None:
        """Return an element of the PC or CD matrix, in any of its spellings."""
        spellings = (f"{row}_{column}", f"{row:02}_{column:02}", f"{row:03}{column:03}")
        return self.number(*(kind + spelling for spelling in spellings))


# --- The BEAMS table, in which CASA exports a restoring beam for each plane.

_COLUMN_UNITS = {"BMAJ": "arcsec", "BMIN": "arcsec", "BPA": "deg"}


def as_beams_table(degrees: Array) -> fits.BinTableHDU:
    """Return the table of beams that are given by polarisation and channel.

    The last axis holds the major axis, the minor axis and the position angle.
    """
    n_polarizations, n_channels, _ = degrees.shape
    by_plane = degrees.reshape(-1, len(_COLUMN_UNITS))
    columns = []
    for (name, unit), values in zip(_COLUMN_UNITS.items(), by_plane.T, strict=True):
        columns.append(fits.Column(name, "E", unit, array=u.deg.to(unit, values)))
    polarization, channel = np.divmod(np.arange(len(by_plane)), n_channels)
    columns.append(fits.Column("CHAN", "J", array=channel))
    columns.append(fits.Column("POL", "J", array=polarization))
    table = fits.BinTableHDU(name="BEAMS")  # which, if given the data, would import astropy.table
    table.data = fits.FITS_rec.from_columns(columns)
    table.header.update(NCHAN=n_channels, NPOL=n_polarizations)
    return table


def table_degrees(table: fits.BinTableHDU) -> Array:
    """Return what `as_beams_table` takes, with NaN for any plane that the table lacks."""
    rows = table.data
    names = table.columns.names
    channel = rows["CHAN"] if "CHAN" in names else np.arange(len(rows))
    polarization = rows["POL"] if "POL" in names else np.zeros(len(rows), int)
    # spectral-cube keeps the numbers of the planes that it was cut from, so count them anew.
    _, channel = np.unique(channel, return_inverse=True)
    _, polarization = np.unique(polarization, return_inverse=True)

    degrees = np.full((polarization.max() + 1, channel.max() + 1, len(_COLUMN_UNITS)), np.nan)
    for part, (name, usual_unit) in enumerate(_COLUMN_UNITS.items()):
        unit = u.Unit((table.columns[name].unit or usual_unit).lower())
        degrees[polarization, channel, part] = unit.to(u.deg, rows[name].astype(float))
    return degrees
