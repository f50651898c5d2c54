"""CASA image folders, translated to FITS cards and arrays."""

from __future__ import annotations

import struct
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np
from astropy.io import fits

from ..._errors import FileAccessError, PrimaryBeamError
from ..._types import CardValue
from ..beams_table import as_beams_table
from ..blocks import slices
from ..encoding import blank_array
from ..header import (
    AXIS_KEY,
    HISTORY_WIDTH,
    RESTORING_BEAM_KEYS,
    ImageHeader,
    printable,
    tolerating_bad_cards,
)
from .boolean_arrays import skipping_boolean_arrays
from .casa_coordinates import CasaCoordinates, CasaRecord
from .casa_tiles import CasaPixels, TiledArray, numpy_order
from .shared_file import SharedFile

if TYPE_CHECKING:
    from astropy.wcs import WCS

_PIXEL_TYPES = {"float": "f4", "double": "f8", "bool": "?"}
_BEAM_PARTS = ("major", "minor", "positionangle")
_TILE_FILE = "table.f0_TSM0"
_CHECKSUMMED_BYTES = 4096  # of a file of tiles, by which a worker knows it
_MAX_KEYWORD_LENGTH = 8
_MAX_CARD_TEXT = 60


def is_casa_image(path: Path) -> bool:
    return (path / "table.dat").is_file()


def _beam_degrees(beam: CasaRecord) -> list[float]:
    """Return a restoring beam's major axis, minor axis and position angle."""
    angles = [u.Quantity(beam[part]["value"], beam[part]["unit"]) for part in _BEAM_PARTS]
    return [float(angle.to_value(u.deg)) for angle in angles]


def _fit_for_a_card(value: CardValue) -> CardValue:
    if isinstance(value, int) or (isinstance(value, float) and np.isfinite(value)):
        return value
    return printable(value)[:_MAX_CARD_TEXT]


def _history_cards(message: str) -> list[str]:
    """Split a log message over cards as CASA does, with ">" before each continuation."""
    text = printable(message)
    continuations = slices(len(text), HISTORY_WIDTH - 1, start=HISTORY_WIDTH)
    return [text[:HISTORY_WIDTH], *(">" + text[part] for part in continuations)]


class CasaImage:
    """A CASA image on disk."""

    def __init__(self, path: Path) -> None:
        from casa_formats_io import getdesc

        self.path = path
        self.notes: list[str] = []
        self._check_files()
        with self._reading():
            self._keywords: CasaRecord = getdesc(str(path))["_keywords_"]
        if "MS_VERSION" in self._keywords:
            raise PrimaryBeamError(f"{path} holds UV data, not an image. Image it first.")
        if "coords" not in self._keywords:
            raise PrimaryBeamError(f"{path} is a CASA table, but not an image. Name the image.")
        self._coords: CasaRecord = self._keywords["coords"]
        self._coordinates = CasaCoordinates(self._coords, lambda: self.pixels.shape)

    def _check_files(self) -> None:
        """Refuse a folder that is no table with pixels of its own."""
        path = self.path
        if any((path / name).is_file() for name in ("imageconcat.json", "imageexpr.json")):
            raise PrimaryBeamError(
                f"{path} is a virtual concatenation or expression of other images, with no pixels "
                "of its own. Convert it with CASA's exportfits, or with imsubimage to keep uneven "
                "channels."
            )
        if is_casa_image(path):
            return
        if (path / _TILE_FILE).exists():
            raise self._damaged("it lacks table.dat")
        raise PrimaryBeamError(f"{path} is a folder but not a CASA image. Name the image.")

    @contextmanager
    def _reading(self) -> Iterator[None]:
        """Turn whatever goes wrong in casa-formats-io into the package's error."""
        try:
            with tolerating_bad_cards(), skipping_boolean_arrays():
                warnings.simplefilter("ignore", ResourceWarning)  # the reader leaves files open
                yield
        except PrimaryBeamError:
            raise
        except OSError as error:
            raise FileAccessError(
                f"Cannot read {self.path}: {error}. Check its permissions."
            ) from error
        except struct.error as error:
            raise self._damaged("one of its table files ends early") from error
        except Exception as error:  # the reader fails in many ways on what it does not expect
            raise PrimaryBeamError(
                f"{self.path} cannot be read as a CASA image ({type(error).__name__}: {error}). "
                "If CASA opens it, convert it with exportfits. If not, it is damaged: copy it "
                "again."
            ) from error

    def _damaged(self, detail: str) -> PrimaryBeamError:
        return PrimaryBeamError(
            f"{self.path} cannot be read as a CASA image. It is cut short or damaged: {detail}. "
            "Copy or fetch it again."
        )

    def image_header(self, name: str) -> ImageHeader:
        """Return the image's header, under the name that messages are to call it."""
        with self._reading():
            fits_header = self.fits_header
            channel_hz = self._coordinates.uneven_channel_hz()
        header = ImageHeader(fits_header, name=name, channel_hz=channel_hz)
        header.is_casa_folder = True
        header.notes += self.notes
        return header

    def library_wcs(self) -> WCS:
        """Return the WCS that casa-formats-io, and so spectral-cube, gives the image."""
        from casa_formats_io import coordsys_to_astropy_wcs

        with self._reading():
            return coordsys_to_astropy_wcs(self._coords)

    @cached_property
    def fits_header(self) -> fits.Header:
        """The primary header that the image has as a FITS file."""
        pixels = self.pixels
        with self._reading():
            header = fits.PrimaryHDU(blank_array(pixels.shape, pixels.encoding.floats)).header
            header["EXTEND"] = True
            header.update(self._coordinates.wcs_header())
            info = self._keywords.get("imageinfo", {})
            header["OBJECT"] = _fit_for_a_card(info.get("objectname", ""))
            header["BUNIT"] = _fit_for_a_card(self._keywords.get("units", ""))
            header["BTYPE"] = _fit_for_a_card(info.get("imagetype", "Intensity"))
            if beam := info.get("restoringbeam"):
                header.update(zip(RESTORING_BEAM_KEYS, _beam_degrees(beam), strict=True))
            if "perplanebeams" in info:
                header["CASAMBM"] = True
            header.extend(self._observation_header(), unique=True, end=True)
        return header

    def _observation_header(self) -> fits.Header:
        """Return the image's miscellaneous cards, its telescope, pointing and history."""
        header = fits.Header()
        for name, value in self._keywords.get("miscinfo", {}).items():
            key = printable(name).upper()[:_MAX_KEYWORD_LENGTH]
            if key.isalnum() and not AXIS_KEY.match(key) and isinstance(value, str | int | float):
                header[key] = _fit_for_a_card(value)
        header["TELESCOP"] = printable(self._coords["telescope"])
        pointing = self._coords.get("pointingcenter", {"initial": True})
        if not pointing["initial"]:  # or it is a placeholder
            longitude, latitude = np.degrees(pointing["value"])
            header["OBSRA"] = longitude % 360
            header["OBSDEC"] = latitude
        for line in self._history():
            header.append(("HISTORY", line), end=True)
        return header

    def _history(self) -> list[str]:
        """Return the image's log as CASA exports it, with a note if it cannot be read."""
        from casa_formats_io.casa_low_level_io.table import CASATable

        lines = []
        try:
            with self._reading():
                log = CASATable.read(str(self.path / "logtable")).as_astropy_table()
                for origin, message in zip(log["LOCATION"], log["MESSAGE"], strict=True):
                    lines += _history_cards(f"SRCCODE='{origin}'")
                    lines += _history_cards(message)
        except PrimaryBeamError:
            self.notes.append(
                f"The log of {self.path} cannot be read, so an earlier correction or a shifted "
                "phase centre would go unnoticed. Check with CASA's imhistory."
            )
        return lines

    def _tiled_array(self, folder: Path) -> TiledArray:
        """Return the array in a table of one cell: the image itself, or its mask."""
        from casa_formats_io.casa_low_level_io.table import CASATable

        for name in ("table.dat", "table.f0", _TILE_FILE):
            if not (folder / name).is_file():
                raise self._damaged(f"it lacks {(folder / name).relative_to(self.path)}")
        table = CASATable.read(str(folder), endian=">")
        manager = table.column_set.data_managers[0]
        value_type = table.desc.column_description[0].value_type
        byte_order = ">" if manager.big_endian else "<"
        path = folder / _TILE_FILE
        array = TiledArray(
            file=SharedFile(path, head=_CHECKSUMMED_BYTES),
            shape=numpy_order(manager.cube_shapes[0]),
            tile=numpy_order(manager.tile_shapes[0]),
            dtype=np.dtype(byte_order + _PIXEL_TYPES[value_type]),
        )
        if path.stat().st_size != array.file_size:
            raise self._damaged(
                f"{path.relative_to(self.path)} should hold {array.file_size:,} bytes"
            )
        return array

    @cached_property
    def pixels(self) -> CasaPixels:
        with self._reading():
            mask_name = self._keywords.get("Image_defaultmask")
            mask = self._tiled_array(self.path / mask_name) if mask_name else None
            return CasaPixels(self._tiled_array(self.path), mask)

    def beams_table(self) -> fits.BinTableHDU | None:
        """Return the restoring beams of the planes, as CASA exports them."""
        beams = self._keywords.get("imageinfo", {}).get("perplanebeams")
        if beams is None:
            return None
        n_stokes = int(beams["nStokes"])
        n_channels = int(beams["nChannels"])
        degrees = [_beam_degrees(beams[f"*{plane}"]) for plane in range(n_stokes * n_channels)]
        return as_beams_table(np.reshape(degrees, (n_stokes, n_channels, len(_BEAM_PARTS))))
