"""Where the HDUs of a FITS file lie.

Astropy warns of a short file and reads on, and searches a headless one to its end. This walk
refuses both at once, without reading any data.
"""

import os
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import prod
from pathlib import Path
from typing import Any, BinaryIO

from astropy.io import fits

from ..._errors import PrimaryBeamError
from ..._limits import MAX_HDUS, MAX_HEADER_BYTES
from ..encoding import BITPIX_TYPES
from ..header import ImageHeader, tolerating_bad_cards
from ..output.destination import check_room

RECORD = 2880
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
    start = stream.read(262)
    if not start:
        raise PrimaryBeamError(f"{name} is empty. Make or fetch the image again.")
    if start.startswith(b"PK\x03\x04"):
        raise PrimaryBeamError(f"{name} is a zip archive. Unzip it, and give the image inside.")
    if start[257:] == b"ustar":
        raise PrimaryBeamError(f"{name} is a tar archive. Unpack it, and give the image inside.")
    if not start.startswith(b"SIMPLE  ="):
        raise PrimaryBeamError(f"{name} is not a FITS file. Give a FITS file or a CASA image.")
    stream.seek(0)


def text_header(stream: BinaryIO) -> fits.Header | None:
    """Return the header of a file that is only its cards, one to a line; otherwise rewind."""
    if re.match(rb"SIMPLE  =.{,72}\n", stream.read(82)):
        stream.seek(0)
        lines = stream.read(MAX_HEADER_BYTES >> 4).splitlines()
        cards = (line[:80].translate(_PRINTABLE).decode().ljust(80) for line in lines)
        return fits.Header.fromstring("".join(cards))
    stream.seek(0)
    return None


def cut_short(name: str, detail: str) -> PrimaryBeamError:
    return PrimaryBeamError(f"{name} is cut short or damaged: {detail}. Copy or fetch it again.")


def _header_records(stream: BinaryIO, name: str, start: bytes, room: int) -> bytes:
    """Return a header's bytes, of which ``start`` have been read already."""
    records: list[bytes] = []
    while len(records) * RECORD < room:
        record, start = start + stream.read(RECORD - len(start)), b""
        end = _END_CARD.match(record)
        if len(record) < RECORD or (not end and len(record.translate(None, _TEXT)) > RECORD // 2):
            raise cut_short(name, "a header stops before its end")
        records.append(record)
        if end:
            return b"".join(records)
    raise PrimaryBeamError(
        f"{name} has headers over the limit of {MAX_HEADER_BYTES >> 20} MiB. Drop some HISTORY."
    )


def _parse(records: bytes) -> fits.Header:
    end = _END_CARD.match(records, len(records) - RECORD)
    with tolerating_bad_cards():
        return fits.Header.fromstring(
            records[: end.end() - 8 if end else None].translate(_PRINTABLE).decode()
        )


def card_value(header: fits.Header, key: str, default: Any = None) -> Any:
    """Return a card's value, or None if it cannot be parsed."""
    try:
        return header.get(key, default)
    except fits.VerifyError:
        return None


def _data_size(header: fits.Header, name: str) -> int:
    def count(key: str, default: int | None = None) -> int:
        value = card_value(header, key, default)
        if type(value) is not int or (value not in BITPIX_TYPES if key == "BITPIX" else value < 0):
            raise cut_short(name, f"{key} is {value!r}")
        return abs(value)

    lengths = [count(f"NAXIS{axis + 1}") for axis in range(count("NAXIS"))]
    if card_value(header, "GROUPS") is True:
        lengths = lengths[1:]
    if card_value(header, "ZIMAGE") is True:
        sides = [count(f"ZNAXIS{axis + 1}") for axis in range(count("ZNAXIS"))]
        tile = [count(f"ZTILE{i + 1}", 1 if i else side) or 1 for i, side in enumerate(sides)]
        if prod(-(-side // step) for side, step in zip(sides, tile, strict=True)) > count("NAXIS2"):
            raise cut_short(name, "its header claims more compressed tiles than the file holds")
    elements = count("GCOUNT", 1) * (count("PCOUNT", 0) + prod(lengths)) if lengths else 0
    return count("BITPIX") // 8 * elements


def _skip(stream: BinaryIO, size: int) -> int:
    """Move on by some bytes, and return the position, which is short of that at the file's end."""
    try:
        stream.seek(max(size - 1, 0), os.SEEK_CUR)
        if not size or stream.read(1):
            return stream.tell()
    except (OverflowError, ValueError, OSError):
        pass
    return stream.seek(0, os.SEEK_END)


def _copy(stream: BinaryIO, size: int, write: Callable[[bytes], object]) -> int:
    while size and (part := stream.read(min(size, 1 << 20))):
        write(part)
        size -= len(part)
    return stream.tell()


def walk(stream: BinaryIO, name: str, copy_to: BinaryIO | None = None) -> list[StoredHDU]:
    """Return all HDUs, having checked that the file holds the data that they claim.

    It only moves forwards, so a compressed file is unpacked once, and no further than its last HDU.
    """
    check_signature(stream, name)
    hdus: list[StoredHDU] = []
    start, following, room = 0, b"", MAX_HEADER_BYTES
    while len(hdus) < MAX_HDUS:
        records = _header_records(stream, name, following, room)
        header, room = _parse(records), room - len(records)
        hdus.append(hdu := StoredHDU(header, start, start + len(records), _data_size(header, name)))
        if copy_to:
            check_room(Path(copy_to.name).parent, hdu.data_size)
            copy_to.write(records)
            held = _copy(stream, padded(hdu.data_size), copy_to.write)
        else:
            held = _skip(stream, padded(hdu.data_size))
        if held < (needed := hdu.data_start + hdu.data_size):
            raise cut_short(name, f"its headers claim {needed:,} bytes, but it holds {held:,}")
        start, following = hdu.end, stream.read(8)
        if not following or not b"XTENSION".startswith(following):
            stream.read(1 << 20)  # a compressed file's checksum is tested at its end
            return hdus
    raise PrimaryBeamError(
        f"{name} has more HDUs than the limit of {MAX_HDUS:,}. Save the image in a file of its own."
    )


def find_image(headers: Sequence[fits.Header], name: str | None) -> tuple[int, list[str]]:
    """Return which HDU is the sky image (0 if none is), and a note if others are too."""
    images, skies = [], []
    for index, header in enumerate(headers):
        if card_value(header, "GROUPS") is True or card_value(header, "EXTNAME") in (
            "UV_DATA",
            "AIPS UV",
        ):
            raise PrimaryBeamError(
                f"{name or 'This'} holds UV data (visibilities), not an image. Image it first."
            )
        prefix = "Z" if card_value(header, "ZIMAGE") is True else ""
        is_image = prefix or str(card_value(header, "XTENSION", "IMAGE")).strip() == "IMAGE"
        if is_image and card_value(header, f"{prefix}NAXIS") in range(2, 1000):
            images.append(index)
    if len(images) > 1:
        for index in images:
            types = ImageHeader(headers[index]).axis_types().values()
            if any(re.match("RA--|.LON", ctype) for ctype in types):
                skies.append(index)
    chosen = (skies or images or [0])[0]
    note = (
        f"{name or 'The HDU list'} holds {len(skies)} sky images. Only the first, HDU {chosen}, is "
        "used; the others are left as they are. Pass each one's HDU on its own to process it."
    )
    return chosen, [note] if len(skies) > 1 else []
