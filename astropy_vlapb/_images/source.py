"""An image on disk, in any of the forms that users have."""

import lzma
import shutil
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from math import prod
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from astropy.io import fits

from .._errors import PrimaryBeamError
from .blocks import Blocks
from .cards import Cards, tolerating_bad_cards
from .casa import CasaImage
from .destination import COMPRESSIONS, PathLike, as_path, explaining, scratch_file
from .encoding import BITPIX_TYPES, Encoding
from .layout import Unit, check_signature, cut_short, find_image, text_header, walk
from .pixel_file import PixelFile, lay_out

_UNPACKED_AT_ONCE = 1 << 23


@dataclass(frozen=True)
class PlainImage:
    """An image in an uncompressed FITS file."""

    unit: Unit
    pixels: PixelFile


def opener_for(path: Path) -> Any:
    """Return the function that opens a compressed file, or None for a plain one."""
    with path.open("rb") as stream:
        start = stream.read(6)
    return next(
        (opener for magic, opener in COMPRESSIONS.values() if start.startswith(magic)), None
    )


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


def _history_table(stream: BinaryIO, units: list[Unit]) -> list[str]:
    """Return the history that Obit keeps in a table instead of the header."""
    for unit in units:
        width = unit.header.get("NAXIS1")
        if str(unit.header.get("EXTNAME")).upper() == "HISTORY" and width:
            stream.seek(unit.data_start)
            text = stream.read(min(unit.data_size, 1 << 25)).decode("ascii", "replace")
            return [text[at : at + width].rstrip("\0 ") for at in range(0, len(text), width)]
    return []


class Source:
    """A FITS file or a CASA image. Opening one reads its headers only."""

    def __init__(self, path: PathLike, name: str | None = None) -> None:
        self.path = as_path(path)
        self.name = name or str(self.path)
        self._has_pixels = True
        self._casa = CasaImage(self.path) if self.path.is_dir() else None
        if self._casa:
            header, uneven = self._casa.header(), self._casa.has_uneven_channels
            self.cards = Cards(header, name=self.name, uneven_channels=uneven)
            self.cards.notes += self._casa.notes
            return
        reading = _reading(self.path, self.name)
        with explaining("read", self.name), reading as stream, tolerating_bad_cards():
            if (header := text_header(stream)) is not None:
                self.cards, self._has_pixels = Cards(header, name=self.name), False
                return
            units = walk(stream, self.name)
            self.index, notes = find_image([unit.header for unit in units], self.name)
            history = _history_table(stream, units)
        self._unit, primary = units[self.index], units[0].header if self.index else None
        self.cards = Cards(self._unit.header, name=self.name, primary=primary, more_history=history)
        self.cards.notes += notes

    @classmethod
    def decompressed(cls, path: PathLike, beside: Path, cleanup: ExitStack) -> "Source":
        """Open a source for its pixels. A gzip file is expanded first, to be read only once."""
        path = as_path(path)
        with explaining("read", path):
            if path.is_dir() or not opener_for(path):
                return cls(path)
        scratch = cleanup.enter_context(scratch_file(beside))
        with explaining("write", beside), _reading(path, str(path)) as stream:
            check_signature(stream, str(path))
            with scratch.open("wb") as expanded:
                shutil.copyfileobj(stream, expanded, 1 << 20)
        return cls(scratch, str(path))

    @property
    def encoding(self) -> Encoding:
        bitpix = self.cards.number("ZBITPIX" if self.cards.flag("ZIMAGE") else "BITPIX")
        return Encoding.from_cards(self.cards, np.dtype(BITPIX_TYPES.get(int(bitpix or 0), ">f8")))

    def require_pixels(self) -> None:
        if not self._has_pixels:
            raise self.cards.error("is a header saved as text, with no pixels. Give the image.")

    def plain(self, beside: Path, cleanup: ExitStack) -> PlainImage:
        """Return the image in plain FITS, unpacking it next to a path if need be."""
        self.require_pixels()
        if not self._casa and not self.cards.flag("ZIMAGE"):
            pixels = PixelFile.at(self.path, self._unit.data_start, self.cards.shape, self.encoding)
            return PlainImage(self._unit, pixels)
        scratch = cleanup.enter_context(scratch_file(beside))
        with explaining("write", beside):
            if self._casa:
                self._unpack_casa(self._casa, scratch)
            else:
                self._unpack_tiles(scratch)
        return Source(scratch, self.name).plain(beside, cleanup)

    def _unpack_casa(self, image: CasaImage, scratch: Path) -> None:
        import dask.array as da

        if self.cards.uneven_channels:
            raise self.cards.error(
                "has unevenly spaced channels, which a FITS axis cannot label. Split it into "
                "evenly spaced parts with CASA's imsubimage."
            )
        pixels = image.pixels()
        target = lay_out(scratch, image.header(), pixels.shape, self.encoding.stored)
        # CASA's tiles span many planes, so go tile by tile and not plane by plane.
        with target.open("r+b") as stream:
            for box, tile in zip(
                da.core.slices_from_chunks(pixels.chunks), pixels.to_delayed().flat, strict=True
            ):
                with image.reading():
                    values = tile.compute(scheduler="synchronous")
                target.write_anywhere(stream, box, values)
        if (beams := image.beams_table()) is not None:
            fits.append(scratch, beams.data, beams.header, verify=False)

    def _unpack_tiles(self, scratch: Path) -> None:
        with tolerating_bad_cards(), fits.open(self.path, do_not_scale_image_data=True) as hdus:
            hdu, shape = hdus[self.index], self.cards.shape
            header = fits.ImageHDU(np.broadcast_to(self.encoding.stored.type(0), shape)).header
            header.extend(hdu.header.copy(strip=True), strip=False, end=True)
            for key in ("BSCALE", "BZERO"):
                if key in hdu.header:
                    header[key] = hdu.header[key]
            target = lay_out(scratch, header, shape, self.encoding.stored, (self.path, self._unit))
            with target.open("r+b") as stream:
                for box in Blocks(shape, max(_UNPACKED_AT_ONCE, prod(hdu.tile_shape))):
                    try:
                        values = hdu.section[box]
                    except Exception as error:  # each codec has its own
                        raise self.cards.error(
                            f"has damaged compressed data ({error}). Copy or fetch it again."
                        ) from error
                    target.write_anywhere(stream, box, values)
