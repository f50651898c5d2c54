"""Unpacking RICE and GZIP tiles many at a time (FITS standard 4.0, section 10).

Astropy spends most of its time between tiles, in Python, so threads do not help it. The tests hold
this to astropy's values, bit for bit.
"""

import re
import zlib
from collections.abc import Sequence
from functools import cache
from typing import Any, BinaryIO

import numpy as np

from ..._quantities import Array
from ..encoding import BITPIX_TYPES
from ..header import ImageHeader

try:
    from astropy.io.fits.hdu.compressed._compression import decompress_rice_1_c
except ImportError:  # it is not public; without it, astropy's own reader serves
    decompress_rice_1_c = None

_FORMATS = {"P": "2>u4", "Q": "2>u8", "D": ">f8", "E": ">f4", "J": ">i4"}
_COLUMNS = {"COMPRESSED_DATA", "GZIP_COMPRESSED_DATA", "ZSCALE", "ZZERO", "ZBLANK"}
_DITHERS = ("NO_DITHER", "SUBTRACTIVE_DITHER_1", "SUBTRACTIVE_DITHER_2")
_EXACT_ZERO = -2147483646
_RANDOMS = 10_000


@cache
def _randoms() -> Array:
    seeds = [1]
    for _ in range(_RANDOMS):
        seeds.append(16807 * seeds[-1] % 2147483647)
    return (np.array(seeds[1:]) / 2147483647).astype(np.float32)


def _dither(seed: int, size: int) -> Array:
    randoms, parts = _randoms(), []
    while size:
        parts.append(randoms[int(randoms[seed % _RANDOMS] * 500) :][:size])
        seed, size = seed + 1, size - len(parts[-1])
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _row_type(cards: ImageHeader) -> np.dtype[Any] | None:
    numbers = range(1, min(int(cards.number("TFIELDS") or 0), 9) + 1)
    names = [cards.text(f"TTYPE{number}") for number in numbers]
    forms = [re.match(r"1?([PQ](?=B)|[DEJ]$)", cards.text(f"TFORM{number}")) for number in numbers]
    if not (
        set(names) <= _COLUMNS and "COMPRESSED_DATA" in names and len(set(names)) == len(names)
    ):
        return None
    row = np.dtype(
        [(name, _FORMATS[form[1]]) for name, form in zip(names, forms, strict=True) if form]
    )
    return row if all(forms) and row.itemsize == cards.number("NAXIS1") else None


class TileTable:
    """The table of a compressed image, in which each row tells of one tile."""

    def __init__(self, cards: ImageHeader, start: int, row: np.dtype[Any]) -> None:
        self._start, self._row, self._method = start, row, cards.text("ZCMPTYPE")
        self._heap = start + int(
            cards.number("THEAP") or row.itemsize * (cards.number("NAXIS2") or 0)
        )
        self._stored = np.dtype(BITPIX_TYPES[int(cards.number("ZBITPIX") or 0)])
        settings = {cards.text(f"ZNAME{n}").upper(): cards.number(f"ZVAL{n}") for n in range(1, 5)}
        self._block, self._width = (
            int(settings.get("BLOCKSIZE") or 32),
            int(settings.get("BYTEPIX") or 4),
        )
        self._dithering = (
            _DITHERS.index(cards.text("ZQUANTIZ") or _DITHERS[0]) if self._is_quantised else 0
        )
        self._seed, self._blank = (
            int(cards.number("ZDITHER0") or 0),
            cards.number("ZBLANK", "BLANK"),
        )

    @classmethod
    def of(cls, cards: ImageHeader, start: int) -> "TileTable | None":
        """Return the table, or None if it is of a rarer kind."""
        method, row = cards.text("ZCMPTYPE"), _row_type(cards)
        is_rice = method in ("RICE_1", "RICE_ONE") and decompress_rice_1_c
        if row is None or not (is_rice or method in ("GZIP_1", "GZIP_2")):
            return None
        names, bitpix = set(row.names or ()), cards.number("ZBITPIX") or 0
        if {"ZSCALE", "ZZERO"} <= names:
            is_usual = bitpix in (-32, -64) and cards.text("ZQUANTIZ") in ("", *_DITHERS)
        elif bitpix < 0:
            is_usual = not is_rice and bitpix in BITPIX_TYPES and cards.number("ZSCALE") is None
        else:
            is_usual = (
                bitpix in (16, 32)
                and not names & {"ZBLANK", "ZSCALE"}
                and cards.number("ZBLANK") in (None, cards.number("BLANK"))
            )
        return cls(cards, start, row) if is_usual else None

    @property
    def _is_quantised(self) -> bool:
        return "ZSCALE" in (self._row.names or ())

    def _unpack(self, packed: list[bytes], size: int) -> Array:
        if self._method.startswith("RICE"):
            if self._width not in (2, 4) or not 0 < self._block <= 1024:
                raise ValueError("its BYTEPIX or BLOCKSIZE is not valid")
            plain = b"".join(decompress_rice_1_c(p, self._block, self._width, size) for p in packed)
            return np.frombuffer(plain, f"i{self._width}").reshape(len(packed), size)
        parts = np.frombuffer(b"".join(_gunzip(p, size) for p in packed), "u1").reshape(
            len(packed), -1
        )
        width = parts.shape[1] // size
        if self._method == "GZIP_2":  # which stores all first bytes, then all second bytes, ...
            parts = np.stack(np.split(parts, width, axis=1), axis=-1).reshape(len(packed), -1)
        return parts.view(f">{'i' if self._is_quantised else self._stored.kind}{width}").reshape(
            -1, size
        )

    def _restore(self, levels: Array, rows: Array, numbers: Array) -> Array:
        values = levels.astype(float)
        if self._dithering:
            values -= np.array(
                [_dither(n + self._seed - 1, levels.shape[1]) for n in numbers.tolist()]
            )
            values += 0.5
        values *= rows["ZSCALE"][:, None]
        values += rows["ZZERO"][:, None]
        if self._dithering == 2:
            values[levels == _EXACT_ZERO] = 0
        blank = rows["ZBLANK"][:, None] if "ZBLANK" in (rows.dtype.names or ()) else self._blank
        if blank is not None:
            values[levels == blank] = np.nan
        return values

    def read(self, stream: BinaryIO, numbers: Sequence[int], size: int) -> Array:
        """Return the stored values of some tiles of one size, a tile to a row."""
        first, which = min(numbers), np.array(numbers)
        stream.seek(self._start + first * self._row.itemsize)
        rows = np.frombuffer(
            stream.read((max(numbers) - first + 1) * self._row.itemsize), self._row
        )[which - first]

        def fetch(places: Array) -> list[bytes]:
            packed = []
            for length, offset in places.tolist():
                stream.seek(self._heap + offset)
                packed.append(stream.read(min(length, 16 * size + 1024)))
            return packed

        tiles = np.empty((len(rows), size), self._stored.newbyteorder("="))
        usual = rows["COMPRESSED_DATA"][:, 0] > 0
        if usual.any():
            values = self._unpack(fetch(rows["COMPRESSED_DATA"][usual]), size)
            tiles[usual] = (
                self._restore(values, rows[usual], which[usual]) if self._is_quantised else values
            )
        if not usual.all():  # tiles that could not be quantised
            plain = b"".join(_gunzip(p, size) for p in fetch(rows["GZIP_COMPRESSED_DATA"][~usual]))
            tiles[~usual] = np.frombuffer(plain, self._stored).reshape(-1, size)
        return tiles


def _gunzip(packed: bytes, size: int) -> bytes:
    unpacker = zlib.decompressobj(zlib.MAX_WBITS | 32)
    plain = unpacker.decompress(packed, 8 * size + 1)
    if not unpacker.eof:
        raise ValueError("a tile has the wrong length")
    return plain
