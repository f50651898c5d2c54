"""An image on disk, in any of the forms that users have."""

import lzma
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property
from pathlib import Path
from typing import BinaryIO

import numpy as np
from astropy.io import fits

from ..._errors import PrimaryBeamError
from ..encoding import BITPIX_TYPES, Encoding
from ..header import ImageHeader, tolerating_bad_cards
from ..output.destination import PathLike, as_path, explaining, opener_for, scratch_file
from ..output.fits_writer import OtherHDUs, copied, table_bytes
from ..pixels import Pixels
from .casa_image import CasaImage
from .compressed_pixels import CompressedPixels
from .compressed_tiles import TileTable
from .fits_pixels import FitsPixels
from .fits_structure import StoredHDU, card_value, cut_short, find_image, text_header, walk
from .shared_file import SharedFile


@contextmanager
def _reading(path: Path, name: str) -> Iterator[BinaryIO]:
    with explaining("read", name):
        stream = (opener_for(path) or open)(path, "rb")
    try:
        with stream:
            yield stream
    except (EOFError, zlib.error, lzma.LZMAError, OSError) as error:
        if isinstance(error, PrimaryBeamError) or getattr(error, "errno", None):
            raise
        raise cut_short(name, str(error)) from error


def _history_table(stream: BinaryIO, hdus: list[StoredHDU]) -> list[str]:
    """Return the history that Obit keeps in a table instead of the header."""
    for hdu in hdus:
        width = card_value(hdu.header, "NAXIS1")
        if (
            str(card_value(hdu.header, "EXTNAME")).upper() == "HISTORY"
            and type(width) is int
            and width > 0
        ):
            stream.seek(hdu.data_start)
            text = stream.read(min(hdu.data_size, 1 << 25)).decode("ascii", "replace")
            return [text[at : at + width].rstrip("\0 ") for at in range(0, len(text), width)]
    return []


class ImageFile:
    """A FITS file or a CASA image. Opening one reads its headers only."""

    def __init__(self, path: PathLike, name: str | None = None) -> None:
        self.path = as_path(path)
        self.name = name or str(self.path)
        self._has_pixels = True
        self._casa = CasaImage(self.path) if self.path.is_dir() else None
        if self._casa:
            self.header = self._casa.image_header(self.name)
            return
        reading = _reading(self.path, self.name)
        with explaining("read", self.name), reading as stream, tolerating_bad_cards():
            if (header := text_header(stream)) is not None:
                self.header, self._has_pixels = ImageHeader(header, name=self.name), False
                return
            hdus = walk(stream, self.name)
            self._index, notes = find_image([hdu.header for hdu in hdus], self.name)
            history = _history_table(stream, hdus)
        self._hdu, primary = hdus[self._index], hdus[0].header if self._index else None
        self._end = hdus[-1].end
        self._beams = next((h for h in hdus if card_value(h.header, "EXTNAME") == "BEAMS"), None)
        self.header = ImageHeader(
            self._hdu.header, name=self.name, primary=primary, more_history=history
        )
        self.header.notes += notes

    @classmethod
    def decompressed(cls, path: PathLike, beside: Path, cleanup: ExitStack) -> "ImageFile":
        """Open a source for its pixels. A gzip file is expanded first, to be read only once."""
        path = as_path(path)
        with explaining("read", path):
            if path.is_dir() or not opener_for(path):
                return cls(path)
        scratch = cleanup.enter_context(scratch_file(beside))
        with (
            explaining("write", beside),
            _reading(path, str(path)) as stream,
            scratch.open("wb") as expanded,
            tolerating_bad_cards(),
        ):
            walk(stream, str(path), copy_to=expanded)
        return cls(scratch, str(path))

    @property
    def encoding(self) -> Encoding:
        bitpix = self.header.number("ZBITPIX" if self.header.flag("ZIMAGE") else "BITPIX")
        return Encoding.from_cards(self.header, np.dtype(BITPIX_TYPES.get(int(bitpix or 0), ">f8")))

    def require_pixels(self) -> None:
        if not self._has_pixels:
            raise self.header.error("is a header saved as text, with no pixels. Give the image.")

    @cached_property
    def pixels(self) -> Pixels:
        self.require_pixels()
        if self._casa:
            return self._casa.pixels
        file, shape = SharedFile(self.path, self._hdu.data_start), self.header.shape
        if not self.header.flag("ZIMAGE"):
            return FitsPixels(file, self._hdu.data_start, shape, self.encoding)
        rows = (shape[-1], *[1] * (len(shape) - 1))
        tile = tuple(int(self.header.number(f"ZTILE{n}") or row) for n, row in enumerate(rows, 1))
        table = TileTable.of(ImageHeader(self._hdu.header), self._hdu.data_start)
        return CompressedPixels(
            file, self.name, self._index, shape, self.encoding, tile[::-1], table
        )

    def beams_table(self) -> fits.BinTableHDU | None:
        """Return the planes' restoring beams, if they are not in the cards."""
        if self._casa:
            return self._casa.beams_table()
        if self._beams is None:
            return None
        return fits.BinTableHDU.fromstring(
            b"".join(copied(self.path, self._beams.start, self._beams.end))
        )

    def as_plain_fits(self) -> tuple[fits.Header, OtherHDUs, OtherHDUs]:
        """Return a new header for the unpacked image, and the HDUs before and after it."""
        pixels = self.pixels
        if self._casa:
            beams = self._casa.beams_table()
            return self._casa.fits_header.copy(), [], [] if beams is None else [table_bytes(beams)]
        header = pixels.plain_header() if isinstance(pixels, CompressedPixels) else self._hdu.header
        after = copied(self.path, self._hdu.end, self._end)
        return header.copy(), copied(self.path, 0, self._hdu.start), after
