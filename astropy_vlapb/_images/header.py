"""A forgiving, read-only view of what is written about an image."""

import math
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.utils.exceptions import AstropyWarning

from .._errors import PrimaryBeamError
from .._quantities import Array

FRAME_KEYS = ("RADESYS", "RADECSYS", "EQUINOX", "EPOCH")
REST_KEYS = ("RESTFRQ", "RESTFREQ", "FREQ0", "RESTWAV")
DATE_KEYS = ("DATE-OBS", "DATE_OBS", "DATE-BEG", "DATE-AVG", "MJD-OBS", "MJD-AVG")
STOKES_NAMES = {1: "I", 2: "Q", 3: "U", 4: "V", -1: "RR", -2: "LL", -3: "RL", -4: "LR"}
STOKES_NAMES |= {-5: "XX", -6: "YY", -7: "XY", -8: "YX"}
AXIS_KEY = re.compile(
    r"((C(TYPE|RVAL|RPIX|DELT|UNIT|ROTA)|PROJP)\d+|(PC|CD|PV)\d+(_\d+)?|L(ON|AT)POLE)$"
)
_STRUCTURE_KEY = re.compile(r"(Z?NAXIS\d*|Z?BITPIX|BSCALE|BZERO|BLANK|BUNIT)$")
_CONTROL_TO_SPACE = dict.fromkeys([*range(32), 127], " ")


def printable(text: object) -> str:
    """Return text that a FITS header can hold."""
    return str(text).encode("ascii", "backslashreplace").decode().translate(_CONTROL_TO_SPACE)


@contextmanager
def tolerating_bad_cards() -> Iterator[None]:
    """Silence astropy's remarks on the form of cards, which say nothing about the fluxes."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AstropyWarning)
        yield


def _split(header: fits.Header) -> tuple[dict[str, Any], list[str], list[str]]:
    """Return a header's readable values, its HISTORY and its other commentary."""
    values, history, comments = {}, [], []
    with tolerating_bad_cards():
        for card in header.cards:
            try:
                keyword, value = card.keyword.upper(), card.value
            except (fits.VerifyError, ValueError):
                continue
            if keyword == "HISTORY":
                history.append(str(value))
            elif keyword in ("COMMENT", ""):
                comments.append(str(value))
            elif isinstance(
                value, np.integer | np.floating | np.bool_
            ):  # as hdu.scale and users' arithmetic leave them
                values[keyword] = value.item()
            elif isinstance(value, str | int | float) and value != "":
                values[keyword] = value
    return values, history, comments


@dataclass
class Derivation:
    """What is known of how spectral-cube came by an object's WCS."""

    original: "ImageHeader | None" = None  # of the image that was read, before any operation
    original_as_read: "ImageHeader | None" = None  # the same, as spectral-cube understood its axes
    # How far the WCS may be off, in pixels and in channels, and the slice that caused it.
    pixel_shift: float = 0.0
    channel_shift: float = 0.0
    slicing: str = ""
    has_targets_header: bool = False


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
        shape: tuple[int, ...] | None = None,
        channel_hz: Array | None = None,
    ) -> None:
        self.name, self.channel_hz = name, channel_hz
        self.is_casa_folder, self.alias = False, "The image"
        self.stokes_component = "I"  # where no axis says
        self.derivation = Derivation()
        self.values, history, comments = _split(header)
        inherited, older_history, older_comments = _split(primary or fits.Header())
        own_frame = FRAME_KEYS if any(key in self.values for key in FRAME_KEYS) else ()
        for key, value in inherited.items():
            if not (AXIS_KEY.match(key) or _STRUCTURE_KEY.match(key) or key in own_frame):
                self.values.setdefault(key, value)
        self.history = (*older_history, *more_history, *history)
        self.comments = older_comments + comments
        self.notes: list[str] = []
        self.shape = self._declared_shape() if shape is None else shape

    def _declared_shape(self) -> tuple[int, ...]:
        key = "ZNAXIS" if self.flag("ZIMAGE") else "NAXIS"
        count = min(int(self.number(key) or 0), 999)
        return tuple(int(self.number(f"{key}{axis}") or 0) for axis in range(count, 0, -1))

    @property
    def label(self) -> str:
        """What messages call the image."""
        return self.name or self.alias

    def with_values(self, values: dict[str, Any]) -> "ImageHeader":
        changed = copy(self)
        changed.values = self.values | values
        return changed

    def error(self, message: str) -> PrimaryBeamError:
        """Return an error about this image; the message continues a sentence after its name."""
        return PrimaryBeamError(f"{self.label} {message}")

    def text(self, *keys: str) -> str:
        """Return the first of the cards that holds something, or an empty string."""
        return next(filter(None, (str(self.values.get(key, "")).strip() for key in keys)), "")

    def number(self, *keys: str) -> float | None:
        """Return the first of the cards that holds a finite number, quoted or not."""
        for key in keys:
            try:
                value = float(self.text(key).upper().replace("D", "E"))
            except ValueError:
                continue
            if math.isfinite(value):
                return value
        return None

    def flag(self, key: str) -> bool | None:
        """Return a logical card, however it is spelled, or None if there is none."""
        text = self.text(key).upper()
        return text in ("T", "TRUE", "1", "1.0") if text else None

    def axis_types(self) -> dict[int, str]:
        """Return CTYPE by FITS axis number, including axes that the data no longer have."""
        numbers = sorted(int(key[5:]) for key in self.values if re.fullmatch(r"CTYPE[1-9]\d*", key))
        return {axis: self.text(f"CTYPE{axis}").upper() for axis in numbers}

    def length(self, axis: int) -> int:
        """Return the number of pixels along a FITS axis."""
        return self.shape[-axis] if axis <= len(self.shape) else 1

    def matrix(self, kind: str, row: int, column: int) -> float | None:
        """Return an element of the PC or CD matrix, in any of its spellings."""
        spellings = (f"{row}_{column}", f"{row:02}_{column:02}", f"{row:03}{column:03}")
        return self.number(*(kind + spelling for spelling in spellings))
