"""Where the HDUs of a FITS file lie.

A file is a row of HDUs. Each is a header of 80-byte cards, the last of which is END, and then its
data. Both parts are padded to whole records of 2880 bytes (FITS standard 4.0, section 3).

Astropy warns of a short file and reads on, and searches a headless one to its end. This reader
refuses both at once, without reading any data.
"""

import io
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from math import prod
from pathlib import Path
from typing import BinaryIO

from astropy.io import fits

from .._blocks import ceil_divide, slices
from .._errors import PrimaryBeamError
from .._files import FITS_SIGNATURE, ZIP_SIGNATURE, check_room
from .._limits import MAX_HDUS, MAX_HEADER_BYTES, MEBIBYTE
from .header import card_value, tolerating_bad_cards
from .pixels import BITPIX_TYPES, BITS_PER_BYTE

RECORD_BYTES = 2880
_CARD_BYTES = 80
_KEYWORD_BYTES = 8
_COPIED_AT_ONCE = MEBIBYTE
_MAX_TEXT_HEADER_BYTES = 4 * MEBIBYTE
_TAR_SIGNATURE = b"ustar"
_TAR_SIGNATURE_START = 257

_TEXT_BYTES = bytes(range(ord(" "), ord("~") + 1))  # all that a header may hold
_UP_TO_END_KEYWORD = re.compile(rb"(?:.{80})*?END[ \0]{5}", re.DOTALL)


def _translation_to_text() -> bytes:
    """Return the table that turns a zero byte into a space, and any other odd byte into "?"."""
    table = bytearray(byte if byte in _TEXT_BYTES else ord("?") for byte in range(256))
    table[0] = ord(" ")
    return bytes(table)


_TO_TEXT = _translation_to_text()


def padded(size: int) -> int:
    """Return a number of bytes, rounded up to whole records."""
    return ceil_divide(size, RECORD_BYTES) * RECORD_BYTES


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


def cut_short(name: str, detail: str) -> PrimaryBeamError:
    """Return the error for a damaged file."""
    return PrimaryBeamError(f"{name} is cut short or damaged: {detail}. Copy or fetch it again.")


def _check_signature(stream: BinaryIO, name: str) -> None:
    """Refuse what does not start as FITS does, and rewind."""
    start = stream.read(_TAR_SIGNATURE_START + len(_TAR_SIGNATURE))
    if not start:
        raise PrimaryBeamError(f"{name} is empty. Make or fetch the image again.")
    if start.startswith(ZIP_SIGNATURE):
        raise PrimaryBeamError(f"{name} is a zip archive. Unzip it, and give the image inside.")
    if start[_TAR_SIGNATURE_START:] == _TAR_SIGNATURE:
        raise PrimaryBeamError(f"{name} is a tar archive. Unpack it, and give the image inside.")
    if not start.startswith(FITS_SIGNATURE):
        raise PrimaryBeamError(f"{name} is not a FITS file. Give a FITS file or a CASA image.")
    stream.seek(0)


def text_header(stream: BinaryIO) -> fits.Header | None:
    """Return the header of a file that is only its cards, one to a line; otherwise rewind."""
    start = stream.read(_CARD_BYTES + len(b"\r\n"))
    stream.seek(0)
    if not (start.startswith(FITS_SIGNATURE) and b"\n" in start):
        return None
    lines = stream.read(_MAX_TEXT_HEADER_BYTES).splitlines()
    cards = [line[:_CARD_BYTES].translate(_TO_TEXT).decode() for line in lines]
    return fits.Header.fromstring("".join(card.ljust(_CARD_BYTES) for card in cards))


def _is_mostly_binary(record: bytes) -> bool:
    return len(record.translate(None, delete=_TEXT_BYTES)) > RECORD_BYTES // 2


def _header_records(stream: BinaryIO, name: str, already_read: bytes, max_bytes: int) -> bytes:
    """Return a header's bytes, the first of which have been read already."""
    records: list[bytes] = []
    while len(records) * RECORD_BYTES < max_bytes:
        record = already_read + stream.read(RECORD_BYTES - len(already_read))
        already_read = b""
        is_last = _UP_TO_END_KEYWORD.match(record) is not None
        if len(record) < RECORD_BYTES or (not is_last and _is_mostly_binary(record)):
            raise cut_short(name, "a header stops before its end")
        records.append(record)
        if is_last:
            return b"".join(records)
    raise PrimaryBeamError(
        f"{name} has headers over the limit of {MAX_HEADER_BYTES // MEBIBYTE} MiB. Drop some "
        "HISTORY."
    )


def _parse(records: bytes) -> fits.Header:
    """Return the header in some records, the last of which has the END card."""
    last_record_start = len(records) - RECORD_BYTES
    if end := _UP_TO_END_KEYWORD.match(records, last_record_start):
        records = records[: end.end() - _KEYWORD_BYTES]
    with tolerating_bad_cards():
        return fits.Header.fromstring(records.translate(_TO_TEXT).decode())


def _count(header: fits.Header, name: str, key: str, default: int | None = None) -> int:
    """Return a card that must hold a whole number of 0 or more."""
    value = card_value(header, key, default)
    if type(value) is not int or value < 0:
        raise cut_short(name, f"{key} is {value!r}")
    return value


def _lengths(header: fits.Header, name: str, key: str) -> list[int]:
    """Return the axes' lengths, for the key NAXIS or ZNAXIS."""
    n_axes = _count(header, name, key)
    return [_count(header, name, f"{key}{axis}") for axis in range(1, n_axes + 1)]


def _check_tile_count(header: fits.Header, name: str) -> None:
    """Refuse a compressed image whose table lacks a row for some of its tiles."""
    n_tiles = 1
    for axis, length in enumerate(_lengths(header, name, "ZNAXIS"), start=1):
        default_step = length if axis == 1 else 1  # a tile is a row, unless the header says more
        step = _count(header, name, f"ZTILE{axis}", default_step) or 1
        n_tiles *= ceil_divide(length, step)
    if n_tiles > _count(header, name, "NAXIS2"):
        raise cut_short(name, "its header claims more compressed tiles than the file holds")


def _data_size(header: fits.Header, name: str) -> int:
    """Return the bytes of data: |BITPIX| / 8 x GCOUNT x (PCOUNT + NAXIS1 x NAXIS2 x ...)."""
    lengths = _lengths(header, name, "NAXIS")
    if card_value(header, "GROUPS") is True:  # whose NAXIS1 is 0, and is left out
        lengths = lengths[1:]
    if card_value(header, "ZIMAGE") is True:
        _check_tile_count(header, name)
    elements = 0
    if lengths:
        n_groups = _count(header, name, "GCOUNT", default=1)
        n_parameters = _count(header, name, "PCOUNT", default=0)
        elements = n_groups * (n_parameters + prod(lengths))
    bitpix = card_value(header, "BITPIX")
    if type(bitpix) is not int or bitpix not in BITPIX_TYPES:
        raise cut_short(name, f"BITPIX is {bitpix!r}")
    return abs(bitpix) // BITS_PER_BYTE * elements


def _skip(stream: BinaryIO, size: int) -> int:
    """Move on by some bytes, and return the position, which is short of that at the file's end."""
    if size == 0:
        return stream.tell()
    # A seek past the end succeeds, so the last byte is read. An absurd size fails in many ways.
    with suppress(OverflowError, ValueError, OSError):
        stream.seek(size - 1, os.SEEK_CUR)
        if stream.read(1):
            return stream.tell()
    return stream.seek(0, os.SEEK_END)


def _copy(stream: BinaryIO, size: int, target: BinaryIO) -> int:
    """Copy some bytes, and return the position, which is short of that at the file's end."""
    while size:
        part = stream.read(min(size, _COPIED_AT_ONCE))
        if not part:
            break
        target.write(part)
        size -= len(part)
    return stream.tell()


def bytes_between(path: Path, start: int, stop: int) -> Iterator[bytes]:
    """Yield a range of a file, in parts."""
    with path.open("rb") as source:
        source.seek(start)
        for part in slices(stop, _COPIED_AT_ONCE, start):
            yield source.read(part.stop - part.start)


def table_bytes(table: fits.BinTableHDU) -> bytes:
    """Return a table as it stands in a file."""
    stored = io.BytesIO()
    fits.HDUList([fits.PrimaryHDU(), table]).writeto(stored)
    return stored.getvalue()[RECORD_BYTES:]  # without the empty primary HDU


def locate_hdus(
    stream: BinaryIO, name: str, copy_to: BinaryIO | None = None, *, max_bytes: int | None = None
) -> list[StoredHDU]:
    """Return all HDUs, having checked that the file holds the data that they claim.

    It only moves forwards, so a compressed file is unpacked once, and no further than its last HDU.
    """
    _check_signature(stream, name)
    hdus: list[StoredHDU] = []
    start = 0
    next_keyword = b""
    header_bytes_left = MAX_HEADER_BYTES
    while len(hdus) < MAX_HDUS:
        records = _header_records(stream, name, next_keyword, header_bytes_left)
        header_bytes_left -= len(records)
        header = _parse(records)
        hdu = StoredHDU(header, start, start + len(records), _data_size(header, name))
        hdus.append(hdu)
        if max_bytes and hdu.end > max_bytes:
            raise PrimaryBeamError(
                f"{name} is over the limit of {max_bytes // MEBIBYTE} MiB, once unpacked. Split it "
                "into smaller files."
            )

        if copy_to:
            check_room(Path(copy_to.name).parent, hdu.data_size)
            copy_to.write(records)
            held = _copy(stream, padded(hdu.data_size), copy_to)
        else:
            held = _skip(stream, padded(hdu.data_size))
        needed = hdu.data_start + hdu.data_size  # the last padding is often missing
        if held < needed:
            raise cut_short(name, f"its headers claim {needed:,} bytes, but it holds {held:,}")

        start = hdu.end
        next_keyword = stream.read(_KEYWORD_BYTES)
        if not next_keyword or not b"XTENSION".startswith(next_keyword):
            stream.read(_COPIED_AT_ONCE)  # a compressed file's checksum is tested at its end
            return hdus
    raise PrimaryBeamError(
        f"{name} has more HDUs than the limit of {MAX_HDUS:,}. Save the image in a file of its own."
    )
