"""An image on disk, in any of the forms that users have."""

from __future__ import annotations

import lzma
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from copy import copy
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import BinaryIO, NamedTuple

import numpy as np
from astropy.io import fits

from .._blocks import slices
from .._errors import PrimaryBeamError, captured_warnings
from .._files import as_path, compression_of, explaining_os_errors, open_unpacked, scratch_file
from .._limits import MEBIBYTE
from .._types import PathLike
from .casa_image import CasaImage
from .fits_compressed import CompressedPixels
from .fits_structure import (
    StoredHDU,
    bytes_between,
    cut_short,
    locate_hdus,
    table_bytes,
    text_header,
)
from .header import ImageHeader, card_value, tolerating_bad_cards
from .image import Image, Uncertainty, find_image, find_uncertainty, saved_kind
from .pixels import BITPIX_TYPES, Encoding, FitsPixels, Pixels, SharedFile

_MAX_HISTORY_TABLE_BYTES = 32 * MEBIBYTE


class PlainFits(NamedTuple):
    """The parts of an uncompressed FITS file, all but the image's pixels."""

    header: fits.Header
    before: Iterable[bytes] = ()  # the HDUs before the image
    after: Iterable[bytes] = ()


@contextmanager
def _reading(path: Path, name: str) -> Iterator[BinaryIO]:
    """Open a file unpacked, and call it damaged if unpacking it fails."""
    with explaining_os_errors("read", name):
        stream = open_unpacked(path)
    try:
        with stream:
            yield stream
    except (EOFError, zlib.error, lzma.LZMAError, OSError) as error:
        is_from_the_system = getattr(error, "errno", None)  # gzip's and bz2's have no number
        if isinstance(error, PrimaryBeamError) or is_from_the_system:
            raise
        raise cut_short(name, str(error)) from error


def is_packed(path: Path) -> bool:
    """Return whether a file is compressed as a whole."""
    with explaining_os_errors("read", path):
        return not path.is_dir() and compression_of(path) is not None


def _history_table(stream: BinaryIO, hdus: list[StoredHDU]) -> list[str]:
    """Return the history that Obit keeps in a table instead of the header."""
    for hdu in hdus:
        if str(card_value(hdu.header, "EXTNAME")).upper() != "HISTORY":
            continue
        width = card_value(hdu.header, "NAXIS1")
        if type(width) is int and width > 0:
            stream.seek(hdu.data_start)
            stored = stream.read(min(hdu.data_size, _MAX_HISTORY_TABLE_BYTES))
            text = stored.decode("ascii", "replace")
            return [text[row].rstrip("\0 ") for row in slices(len(text), width)]
    return []


class ImageFile(Image):
    """A FITS file or a CASA image. Opening one reads its headers only.

    ``name`` is what messages call it, if that is not its path.
    """

    def __init__(self, path: PathLike, name: str | None = None) -> None:
        self.path = as_path(path)
        self.name = name or str(self.path)
        self.has_pixels = True
        self._casa = CasaImage(self.path) if self.path.is_dir() else None
        if self._casa:
            self.header = self._casa.image_header(self.name)
            return
        with (
            explaining_os_errors("read", self.name),
            _reading(self.path, self.name) as stream,
            tolerating_bad_cards(),
        ):
            self._read_fits_headers(stream)

    def _read_fits_headers(self, stream: BinaryIO) -> None:
        saved_as_text = text_header(stream)
        if saved_as_text is not None:
            self.header = ImageHeader(saved_as_text, name=self.name)
            self.has_pixels = False
            return
        self._hdus = locate_hdus(stream, self.name)
        with captured_warnings() as doubts:
            self._index = find_image([hdu.header for hdu in self._hdus], self.name)
        self._hdu = self._hdus[self._index]
        self.header = ImageHeader(
            self._hdu.header,
            name=self.name,
            primary=self._hdus[0].header if self._index else None,
            more_history=_history_table(stream, self._hdus),
        )
        self.header.doubts = doubts

    @classmethod
    def decompressed(cls, path: PathLike, beside: Path, cleanup: ExitStack) -> ImageFile:
        """Open a source for its pixels.

        A file that is compressed as a whole is first unpacked ``beside`` another, so that any part
        of it can be read. ``cleanup`` removes that copy.
        """
        path = as_path(path)
        if not is_packed(path):
            return cls(path)
        scratch = cleanup.enter_context(scratch_file(beside))
        with (
            explaining_os_errors("write", beside),
            _reading(path, str(path)) as stream,
            scratch.open("wb") as unpacked,
            tolerating_bad_cards(),
        ):
            locate_hdus(stream, str(path), copy_to=unpacked)
        return cls(scratch, name=str(path))

    @property
    def _is_tile_compressed(self) -> bool:
        return bool(self.header.flag("ZIMAGE"))

    @property
    def encoding(self) -> Encoding:
        bitpix = self.header.integer("ZBITPIX" if self._is_tile_compressed else "BITPIX")
        return Encoding.from_header(self.header, np.dtype(BITPIX_TYPES.get(bitpix, ">f8")))

    def require_pixels(self) -> None:
        """Refuse a file that is only a header."""
        if not self.has_pixels:
            raise self.header.error("is a header saved as text, with no pixels. Give the image.")

    @cached_property
    def pixels(self) -> Pixels:
        self.require_pixels()
        if self._casa:
            return self._casa.pixels
        data_start = self._hdu.data_start
        file = SharedFile(self.path, head=data_start)
        if not self._is_tile_compressed:
            return FitsPixels(file, data_start, self.header.shape, self.encoding)
        table_header = ImageHeader(self._hdu.header, name=self.name)
        return CompressedPixels(file, self._index, table_header, self.encoding)

    def beams_table(self) -> fits.BinTableHDU | None:
        """Return the planes' restoring beams, unless the header holds them."""
        if self._casa:
            return self._casa.beams_table()
        for hdu in self._hdus:
            if card_value(hdu.header, "EXTNAME") == "BEAMS":
                stored = b"".join(bytes_between(self.path, hdu.start, hdu.end))
                return fits.BinTableHDU.fromstring(stored)
        return None

    @cached_property
    def _uncertainty_index(self) -> int | None:
        if self._casa or not self.has_pixels:
            return None
        return find_uncertainty([hdu.header for hdu in self._hdus], self._index)

    def uncertainty_image(self) -> ImageFile | None:
        """Return the HDU in which CCDData saves the uncertainty, as an image of its own."""
        if self._uncertainty_index is None:
            return None
        image = copy(self)
        vars(image).pop("pixels", None)
        image._index = self._uncertainty_index
        image._hdu = self._hdus[image._index]
        image.header = ImageHeader(image._hdu.header, name=self.name)
        return image

    def uncertainty(self) -> Uncertainty | None:
        """Return the uncertainty of the pixels, if the file holds one."""
        image = self.uncertainty_image()
        return Uncertainty(image.pixels, saved_kind(image._hdu.header)) if image else None

    def _stored_hdus(self, indices: range) -> Iterator[bytes]:
        """Yield the bytes of some HDUs, but not the uncertainty, which suits no new pixels."""
        for index in indices:
            if index != self._uncertainty_index:
                yield from bytes_between(self.path, self._hdus[index].start, self._hdus[index].end)

    def as_plain_fits(self) -> PlainFits:
        """Return a new header for the unpacked image, and the HDUs before and after it."""
        pixels = self.pixels
        if self._casa:
            beams = self._casa.beams_table()
            after = [] if beams is None else [table_bytes(beams)]
            return PlainFits(self._casa.fits_header.copy(), after=after)
        header = pixels.plain_header() if isinstance(pixels, CompressedPixels) else self._hdu.header
        return PlainFits(
            header.copy(),
            before=self._stored_hdus(range(self._index)),
            after=self._stored_hdus(range(self._index + 1, len(self._hdus))),
        )


@contextmanager
def opened_for_pixels(path: PathLike) -> Iterator[ImageFile]:
    """Open a file where there is no output to unpack it beside."""
    if not is_packed(as_path(path)):
        yield ImageFile(path)
        return
    with TemporaryDirectory() as folder, ExitStack() as cleanup:
        yield ImageFile.decompressed(path, Path(folder) / "image", cleanup)
