"""Where the HDUs of a FITS file lie.

Astropy warns of a short file and reads on, and searches a headless one to its end. This walk
refuses both at once, without reading any data.
"""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from math import prod
from typing import BinaryIO

from astropy.io import fits

from .._errors import PrimaryBeamError
from .cards import Cards, tolerating_bad_cards
from .encoding import BITPIX_TYPES

RECORD = 2880
_LONGEST_HEADER = 64 << 20
_PRINTABLE = bytes(byte if 32 <= byte < 127 else ord("?") if byte else 32 for byte in range(256))
_TEXT = bytes(range(32, 127))
_END_CARD = re.compile(rb"(?:.{80})*?END[ \0]{5}", re.DOTALL)


def padded(size: int) -> int:
    return -(-size // RECORD) * RECORD


@dataclass(frozen=True)
class StoredHDU:
    """One HDU's header and byte positions."""

    header: fits.Header
    start: int
    data_start: int
    data_size: int

    @property
    def end(self) -> int:
        return self.data_start + padded(self.data_size)


def check_signature(stream: BinaryIO, name: str) -> None:
    """Refuse what does not start as FITS does, and rewind."""
    start = stream.read(9)
    if not start:
        raise PrimaryBeamError(f"{name} is empty. Make or fetch the image again.")
    if start != b"SIMPLE  =":
        raise PrimaryBeamError(f"{name} is not a FITS file. Give a FITS file or a CASA image.")
    stream.seek(0)


def text_header(stream: BinaryIO) -> fits.Header | None:
    """Return the header of a file that is only its cards, one to a line; otherwise rewind."""
    if re.match(rb"SIMPLE  =.{,72}\n", stream.read(82)):
        stream.seek(0)
        lines = stream.read(_LONGEST_HEADER >> 4).splitlines()
        cards = (line[:80].translate(_PRINTABLE).decode().ljust(80) for line in lines)
        return fits.Header.fromstring("".join(cards))
    stream.seek(0)
    return None


def cut_short(name: str, detail: str) -> PrimaryBeamError:
    return PrimaryBeamError(f"{name} is cut short or damaged: {detail}. Copy or fetch it again.")


def _read_header(stream: BinaryIO, name: str) -> fits.Header:
    records: list[bytes] = []
    while len(records) * RECORD < _LONGEST_HEADER:
        record = stream.read(RECORD)
        end = _END_CARD.match(record)
        if len(record) < RECORD or (not end and len(record.translate(None, _TEXT)) > RECORD // 2):
            break
        records.append(record[: end.end() - 8] if end else record)
        if end:
            with tolerating_bad_cards():
                return fits.Header.fromstring(b"".join(records).translate(_PRINTABLE).decode())
    raise cut_short(name, "a header stops before its end")


def _data_size(header: fits.Header, name: str) -> int:
    def count(key: str, default: int | None = None) -> int:
        try:
            value = header.get(key, default)
        except fits.VerifyError:
            value = None
        if type(value) is not int or (value not in BITPIX_TYPES if key == "BITPIX" else value < 0):
            raise cut_short(name, f"{key} is {value!r}")
        return abs(value)

    lengths = [count(f"NAXIS{axis + 1}") for axis in range(count("NAXIS"))]
    if header.get("GROUPS") is True:
        lengths = lengths[1:]
    if header.get("ZIMAGE") is True:
        sides = [count(f"ZNAXIS{axis + 1}") for axis in range(count("ZNAXIS"))]
        tile = [count(f"ZTILE{i + 1}", 1 if i else side) or 1 for i, side in enumerate(sides)]
        if prod(-(-side // step) for side, step in zip(sides, tile, strict=True)) > count("NAXIS2"):
            raise cut_short(name, "its header claims more compressed tiles than the file holds")
    elements = count("GCOUNT", 1) * (count("PCOUNT", 0) + prod(lengths)) if lengths else 0
    return count("BITPIX") // 8 * elements


def walk(stream: BinaryIO, name: str) -> list[StoredHDU]:
    """Return all HDUs, having checked that the file holds the data that they claim."""
    check_signature(stream, name)
    hdus: list[StoredHDU] = []
    while True:
        start = stream.tell()
        header = _read_header(stream, name)
        hdu = StoredHDU(header, start, stream.tell(), _data_size(header, name))
        needed = hdu.data_start + hdu.data_size
        try:
            stream.seek(needed - 1)
            complete = bool(stream.read(1))
        except (OverflowError, ValueError, OSError):
            complete = False
        if not complete:
            held = stream.seek(0, os.SEEK_END)
            raise cut_short(name, f"its headers claim {needed:,} bytes, but it holds {held:,}")
        hdus.append(hdu)
        stream.seek(hdu.end)
        following = stream.read(8)
        if not following or not b"XTENSION".startswith(following):
            return hdus
        stream.seek(hdu.end)


def find_image(headers: Sequence[fits.Header], name: str | None) -> tuple[int, list[str]]:
    """Return which HDU is the sky image (0 if none is), and a note if others are too."""
    images, skies = [], []
    for index, header in enumerate(headers):
        if header.get("GROUPS") is True or header.get("EXTNAME") in ("UV_DATA", "AIPS UV"):
            raise PrimaryBeamError(
                f"{name or 'This'} holds UV data (visibilities), not an image. Image it first."
            )
        prefix = "Z" if header.get("ZIMAGE") is True else ""
        is_image = prefix or str(header.get("XTENSION", "IMAGE")).strip() == "IMAGE"
        if is_image and header.get(f"{prefix}NAXIS", 0) >= 2:
            images.append(index)
    if len(images) > 1:
        for index in images:
            types = Cards(headers[index]).axis_types().values()
            if any(re.match("RA--|.LON", ctype) for ctype in types):
                skies.append(index)
    chosen = (skies or images or [0])[0]
    note = (
        f"{name or 'The HDU list'} holds {len(skies)} sky images. Only the first, HDU {chosen}, is "
        "used; the others are left as they are. Pass each one's HDU on its own to process it."
    )
    return chosen, [note] if len(skies) > 1 else []
