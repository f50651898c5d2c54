"""The pixels of a tile-compressed FITS image.

A compressed image is a binary table with a row for each tile, followed by a heap of bytes:

    COMPRESSED_DATA        the length of the tile's packed bytes, and their offset in the heap
    GZIP_COMPRESSED_DATA   the same, for a tile of floats that could not be quantised
    ZSCALE, ZZERO          for quantised floats: value = (level - dither + 0.5) * ZSCALE + ZZERO
    ZBLANK                 the level that stands for NaN; it may be a header card instead

Without dithering, value = level * ZSCALE + ZZERO.

Astropy spends most of its time between tiles, in Python, so threads do not help it. The tests hold
this to astropy's values, bit for bit.
"""

from __future__ import annotations

import re
import threading
import zlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cache
from itertools import product
from math import prod
from typing import BinaryIO

import numpy as np
from astropy.io import fits

from .._blocks import Box, Shape, box_shape, ceil_divide, relative_to, slices, tile_counts
from .._errors import PrimaryBeamError
from .._types import Array, DType
from .header import ImageHeader, tolerating_bad_cards
from .pixels import BITPIX_TYPES, Encoding, Pixels, Reader, SharedFile, blank_array

try:
    from astropy.io.fits.hdu.compressed._compression import decompress_rice_1_c
except ImportError:  # it is not public; without it, astropy's own reader serves
    decompress_rice_1_c = None

_KNOWN_COLUMNS = {"COMPRESSED_DATA", "GZIP_COMPRESSED_DATA", "ZSCALE", "ZZERO", "ZBLANK"}
# P and Q are a length and an offset in the heap; the others are single numbers.
_COLUMN_TYPES = {"P": "2>u4", "Q": "2>u8", "D": ">f8", "E": ">f4", "J": ">i4"}
_COLUMN_FORM = re.compile(r"1?([PQ](?=B)|[DEJ]$)")

_RICE_METHODS = ("RICE_1", "RICE_ONE")
_GZIP_METHODS = ("GZIP_1", "GZIP_2")
_N_SETTINGS = 4  # of the cards ZNAMEn and ZVALn that are looked at
_DEFAULT_RICE_BLOCK = 32  # pixels
_MAX_RICE_BLOCK = 1024
_DEFAULT_RICE_BYTES = 4  # for a pixel
_MAX_BYTES_PER_PIXEL = 8
# A packed tile is never read past twice its unpacked size plus this, whatever its row claims.
_MAX_CODEC_OVERHEAD = 1024
_ZLIB_OR_GZIP_HEADER = zlib.MAX_WBITS | 32

_NO_DITHER = "NO_DITHER"
_DITHER_KEEPING_ZEROS = "SUBTRACTIVE_DITHER_2"
_DITHERS = (_NO_DITHER, "SUBTRACTIVE_DITHER_1", _DITHER_KEEPING_ZEROS)
_LEVEL_OF_ZERO = -2147483646  # in the kind that keeps zeros exact

# The standard's random numbers (its appendix I): Park and Miller's generator, from a seed of 1.
_N_RANDOMS = 10_000
_RANDOM_MULTIPLIER = 16807
_RANDOM_MODULUS = 2147483647
_N_RANDOM_STARTS = 500


@cache
def _randoms() -> Array:
    seed = 1
    seeds = []
    for _ in range(_N_RANDOMS):
        seed = _RANDOM_MULTIPLIER * seed % _RANDOM_MODULUS
        seeds.append(seed)
    return (np.array(seeds) / _RANDOM_MODULUS).astype(np.float32)


def _dither(seed: int, size: int) -> Array:
    """Return a tile's dither: the random numbers from a start that the seed picks.

    Whenever they run out, the next seed picks a new start.
    """
    randoms = _randoms()
    parts = []
    while size:
        start = int(randoms[seed % _N_RANDOMS] * _N_RANDOM_STARTS)
        part = randoms[start : start + size]
        parts.append(part)
        size -= len(part)
        seed += 1
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _gunzip(packed: bytes, size: int) -> bytes:
    """Unpack a tile of ``size`` pixels, and no more bytes than those can fill."""
    unpacker = zlib.decompressobj(_ZLIB_OR_GZIP_HEADER)
    plain = unpacker.decompress(packed, _MAX_BYTES_PER_PIXEL * size + 1)
    if not unpacker.eof:
        raise ValueError("a tile has the wrong length")
    return plain


def _row_type(header: ImageHeader) -> DType | None:
    """Return the type of the table's rows, or None if it has any unusual column."""
    n_columns = header.integer("TFIELDS")
    if n_columns > len(_KNOWN_COLUMNS):
        return None
    types = {}
    for number in range(1, n_columns + 1):
        name = header.text(f"TTYPE{number}")
        form = _COLUMN_FORM.match(header.text(f"TFORM{number}"))
        if name not in _KNOWN_COLUMNS or name in types or form is None:
            return None
        types[name] = _COLUMN_TYPES[form[1]]
    row = np.dtype(list(types.items()))
    if "COMPRESSED_DATA" not in types or row.itemsize != header.number("NAXIS1"):
        return None
    return row


def _is_usual_kind(header: ImageHeader, columns: set[str]) -> bool:
    """Return whether an image is quantised floats, gzipped floats or plain integers."""
    method = header.text("ZCMPTYPE")
    is_rice = method in _RICE_METHODS and decompress_rice_1_c is not None
    if not is_rice and method not in _GZIP_METHODS:
        return False
    bitpix = header.number("ZBITPIX")
    is_float = bitpix in (-32, -64)
    if {"ZSCALE", "ZZERO"} <= columns:
        return is_float and header.text("ZQUANTIZ") in ("", *_DITHERS)
    if is_float:
        return not is_rice and header.number("ZSCALE") is None
    has_one_blank = header.number("ZBLANK") in (None, header.number("BLANK"))
    return bitpix in (16, 32) and has_one_blank and not columns & {"ZBLANK", "ZSCALE"}


def check_astropy_reads_right(table: ImageHeader) -> None:
    """Refuse the two kinds of compressed image that astropy unpacks otherwise than CFITSIO does."""
    is_dithered = table.text("ZQUANTIZ").startswith("SUBTRACTIVE_DITHER")
    has_floats = table.integer("ZBITPIX") < 0
    if table.text("ZCMPTYPE") == "PLIO_1" and table.number("BZERO"):
        kind = "unsigned integers in PLIO"
    elif is_dithered and has_floats and table.number("ZDITHER0") is None:
        kind = "dithering, but no ZDITHER0"
    else:
        return
    raise table.error(
        f"is compressed with {kind}, which programs unpack in different ways. Unpack it with "
        "funpack, and give the result."
    )


class TileTable:
    """The table of a compressed image, which starts at the byte ``start`` of its file."""

    def __init__(self, header: ImageHeader, start: int, row_type: DType) -> None:
        self._start = start
        self._row_type = row_type
        self._columns = set(row_type.names or ())
        table_size = row_type.itemsize * header.integer("NAXIS2")
        self._heap_start = start + header.integer("THEAP", default=table_size)
        self._method = header.text("ZCMPTYPE")
        self._stored_type = np.dtype(BITPIX_TYPES[header.integer("ZBITPIX")])

        settings = {
            header.text(f"ZNAME{number}").upper(): header.number(f"ZVAL{number}")
            for number in range(1, _N_SETTINGS + 1)
        }
        self._rice_block = int(settings.get("BLOCKSIZE") or _DEFAULT_RICE_BLOCK)
        self._rice_bytes = int(settings.get("BYTEPIX") or _DEFAULT_RICE_BYTES)

        self._is_quantised = "ZSCALE" in self._columns
        self._dithering = header.text("ZQUANTIZ") or _NO_DITHER
        self._first_seed = header.integer("ZDITHER0", default=1) - 1  # the card counts from 1
        self._blank_level = header.number("ZBLANK", "BLANK")

    @classmethod
    def of(cls, header: ImageHeader, start: int) -> TileTable | None:
        """Return the table, or None if it is of a rarer kind."""
        row_type = _row_type(header)
        if row_type is None or not _is_usual_kind(header, set(row_type.names or ())):
            return None
        return cls(header, start, row_type)

    def _unpack_rice(self, packed: list[bytes], size: int) -> Array:
        if self._rice_bytes not in (2, 4) or not 0 < self._rice_block <= _MAX_RICE_BLOCK:
            raise ValueError("its BYTEPIX or BLOCKSIZE is not valid")
        tiles = [
            decompress_rice_1_c(tile, self._rice_block, self._rice_bytes, size) for tile in packed
        ]
        return np.frombuffer(b"".join(tiles), f"i{self._rice_bytes}").reshape(len(packed), size)

    def _unpack_gzip(self, packed: list[bytes], size: int) -> Array:
        plain = b"".join(_gunzip(tile, size) for tile in packed)
        tiles = np.frombuffer(plain, "u1").reshape(len(packed), -1)
        bytes_per_pixel = tiles.shape[1] // size
        if self._method == "GZIP_2":  # which stores all first bytes, then all second bytes, ...
            by_byte = np.split(tiles, bytes_per_pixel, axis=1)
            tiles = np.stack(by_byte, axis=-1).reshape(len(packed), -1)
        kind = "i" if self._is_quantised else self._stored_type.kind
        return tiles.view(f">{kind}{bytes_per_pixel}").reshape(-1, size)

    def _dequantise(self, levels: Array, rows: Array, row_numbers: Array) -> Array:
        """Return the floats that integer levels stand for, a tile to a row."""
        values = levels.astype(float)
        if self._dithering != _NO_DITHER:
            seeds = (self._first_seed + row_numbers).tolist()
            values -= np.array([_dither(seed, levels.shape[1]) for seed in seeds])
            values += 0.5
        values *= rows["ZSCALE"][:, None]
        values += rows["ZZERO"][:, None]
        if self._dithering == _DITHER_KEEPING_ZEROS:
            values[levels == _LEVEL_OF_ZERO] = 0
        blank = rows["ZBLANK"][:, None] if "ZBLANK" in self._columns else self._blank_level
        if blank is not None:
            values[levels == blank] = np.nan
        return values

    def _read_rows(self, stream: BinaryIO, row_numbers: Array) -> Array:
        first = int(row_numbers.min())
        count = int(row_numbers.max()) - first + 1
        stream.seek(self._start + first * self._row_type.itemsize)
        rows = np.frombuffer(stream.read(count * self._row_type.itemsize), self._row_type)
        return rows[row_numbers - first]

    def _read_heap(self, stream: BinaryIO, places: Array, size: int) -> list[bytes]:
        """Return the packed bytes of tiles of ``size`` pixels, from their lengths and offsets."""
        longest = 2 * _MAX_BYTES_PER_PIXEL * size + _MAX_CODEC_OVERHEAD
        packed = []
        for length, offset in places.tolist():
            stream.seek(self._heap_start + offset)
            packed.append(stream.read(min(length, longest)))
        return packed

    def read(self, stream: BinaryIO, numbers: Sequence[int], size: int) -> Array:
        """Return the stored values of some tiles of ``size`` pixels, a tile to a row."""
        row_numbers = np.array(numbers)
        rows = self._read_rows(stream, row_numbers)
        tiles = np.empty((len(rows), size), self._stored_type.newbyteorder("="))

        is_usual = rows["COMPRESSED_DATA"][:, 0] > 0
        if is_usual.any():
            packed = self._read_heap(stream, rows["COMPRESSED_DATA"][is_usual], size)
            if self._method in _RICE_METHODS:
                values = self._unpack_rice(packed, size)
            else:
                values = self._unpack_gzip(packed, size)
            if self._is_quantised:
                values = self._dequantise(values, rows[is_usual], row_numbers[is_usual])
            tiles[is_usual] = values
        if not is_usual.all():  # tiles that could not be quantised
            packed = self._read_heap(stream, rows["GZIP_COMPRESSED_DATA"][~is_usual], size)
            plain = b"".join(_gunzip(tile, size) for tile in packed)
            tiles[~is_usual] = np.frombuffer(plain, self._stored_type).reshape(-1, size)
        return tiles


# --- The pixels of a tile-compressed FITS image.

_ASTROPY_LOCK = threading.Lock()  # in astropy's reader, threads only slow each other


@dataclass
class CompressedPixels(Pixels):
    """The image in HDU number ``index`` of a file, which messages call ``name``."""

    file: SharedFile
    name: str
    index: int
    shape: Shape
    encoding: Encoding
    stored_tile: Shape
    table: TileTable | None  # None for a rarer kind of compression, which astropy unpacks

    @property
    def tile(self) -> Shape:
        return (*self.stored_tile[:-1], self.shape[-1])

    @contextmanager
    def _explaining_damage(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # each codec has its own
            raise PrimaryBeamError(
                f"{self.name} has damaged compressed data ({error}). Copy or fetch it again."
            ) from error

    def plain_header(self) -> fits.Header:
        """Return the header that the image has once it is unpacked."""
        with self.file.open() as stream, self._explaining_damage(), tolerating_bad_cards():
            packed = fits.open(stream, do_not_scale_image_data=True)[self.index].header
            header = fits.ImageHDU(blank_array(self.shape, self.encoding.stored)).header
            header.extend(packed.copy(strip=True), strip=False, end=True)
        return header

    def _whole_tiles_around(self, box: Box) -> Box:
        """Return the smallest box of whole tiles that holds a box."""
        around = []
        for part, step, length in zip(box, self.stored_tile, self.shape, strict=True):
            start = part.start // step * step
            stop = min(ceil_divide(part.stop, step) * step, length)
            around.append(slice(start, stop))
        return tuple(around)

    def _tiles_by_shape(self, region: Box) -> dict[Shape, list[tuple[int, Box]]]:
        """Return each tile's row of the table and its place in a region of whole tiles.

        Tiles at the image's edges are smaller, and only those of one shape are unpacked together.
        """
        counts = tile_counts(self.shape, self.stored_tile)
        along_axes = []  # for each axis, each tile's share of the row number, and its slice
        for axis, (part, step) in enumerate(zip(region, self.stored_tile, strict=True)):
            rows_per_step = prod(counts[axis + 1 :])
            first_tile = part.start // step
            places = enumerate(slices(part.stop - part.start, step), start=first_tile)
            along_axes.append([(tile * rows_per_step, place) for tile, place in places])

        tiles = defaultdict(list)
        for along_each_axis in product(*along_axes):
            row_shares, place = zip(*along_each_axis, strict=True)
            tiles[box_shape(place)].append((sum(row_shares), place))
        return tiles

    def _read_with_table(self, table: TileTable, stream: BinaryIO, box: Box) -> Array:
        region = self._whole_tiles_around(box)
        unpacked = np.empty(box_shape(region), self.encoding.stored.newbyteorder("="))
        for shape, tiles in self._tiles_by_shape(region).items():
            rows = [row for row, _ in tiles]
            values = table.read(stream, rows, prod(shape)).reshape(-1, *shape)
            for (_, place), tile in zip(tiles, values, strict=True):
                unpacked[place] = tile
        return unpacked[relative_to(box, region)]

    @contextmanager
    def reader(self) -> Iterator[Reader]:
        with ExitStack() as stack:
            stream = stack.enter_context(self.file.open())
            if self.table is None:
                hdus = stack.enter_context(fits.open(stream, do_not_scale_image_data=True))
                section = hdus[self.index].section

            def read(box: Box) -> Array:
                with self._explaining_damage():
                    if self.table is not None:
                        return self.encoding.decode(self._read_with_table(self.table, stream, box))
                    with _ASTROPY_LOCK:
                        return self.encoding.decode(section[box])

            yield read
