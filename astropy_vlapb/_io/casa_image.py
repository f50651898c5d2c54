"""CASA image folders, translated to FITS cards and arrays."""

from __future__ import annotations

import struct
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

import astropy.units as u
import numpy as np
from astropy.io import fits

from .._blocks import Shape, slices
from .._errors import FileAccessError, PrimaryBeamError, captured_warnings, warn
from .._quantities import LIGHT_M_PER_S
from .._types import Array, CardValue
from .casa_tiles import CasaPixels, TiledArray, numpy_order
from .header import (
    AXIS_KEY,
    HISTORY_WIDTH,
    RESTORING_BEAM_KEYS,
    STOKES_NAMES,
    ImageHeader,
    as_beams_table,
    printable,
    tolerating_bad_cards,
)
from .pixels import SharedFile, blank_array

if TYPE_CHECKING:
    from astropy.wcs import WCS

# A record of a CASA table's keywords, as casa-formats-io reads it: nested, and not yet checked.
CasaRecord = dict[str, Any]

# Channels count as evenly spaced if they are that within both of these.
_EVEN_WITHIN_CHANNELS = 0.1
_EVEN_WITHIN_FRACTION = 1e-4  # of their frequency
_NOMINAL_WIDTH = 1e-9  # of a channel whose width CASA has lost, as a part of its frequency
_STOKES_CODES = {name: code for code, name in STOKES_NAMES.items()}


def _are_evenly_spaced(values: Array) -> bool:
    line = np.linspace(values[0], values[-1], len(values))
    step = np.ptp(line) / max(len(line) - 1, 1)
    allowed = min(_EVEN_WITHIN_CHANNELS * step, _EVEN_WITHIN_FRACTION * abs(values[0]))
    return bool(np.abs(values - line).max() <= allowed)


def _with_second_channel(table: CasaRecord) -> CasaRecord:
    """Return a table of one channel with another after it, which gives the axis a step."""
    value = table["worldvalues"][0]
    step = table["cdelt"][0] or _NOMINAL_WIDTH * value
    return table | {"worldvalues": np.array([value, value + step]), "crval": [value], "crpix": [0]}


class CasaCoordinates:
    """The ``coords`` keyword of a CASA image.

    It holds a record for each coordinate, under a key such as ``direction0`` or ``spectral2``.
    ``pixelmap0`` and so on say which of the image's axes each one takes.
    """

    def __init__(self, coords: CasaRecord, shape: Callable[[], Shape]) -> None:
        self._coords = coords
        self._shape = shape  # called only if needed, since it opens the pixels

    def _key(self, kind: str) -> str | None:
        return next((key for key in self._coords if key[:-1] == kind), None)

    def _coordinate(self, kind: str) -> CasaRecord:
        key = self._key(kind)
        return {} if key is None else self._coords[key]

    @cached_property
    def _tabulated_hz(self) -> Array | None:
        """Each channel's frequency, if the image keeps them in a table."""
        table = self._coordinate("spectral").get("tabular", {})
        if len(table.get("worldvalues", [])) < 2:
            return None
        table_hz = u.Unit(table["units"][0]).to(u.Hz, table["worldvalues"])
        table_channels = table.get("pixelvalues", np.arange(len(table_hz)))

        pixel_map = str(self._key("spectral")).replace("spectral", "pixelmap")
        axis = int(self._coords[pixel_map][0])  # -1 if the axis was dropped
        channels = np.arange(self._shape()[-1 - axis] if axis >= 0 else 1)

        # Interpolating the departure from a line continues that line beyond the table's ends.
        slope = (table_hz[-1] - table_hz[0]) / (table_channels[-1] - table_channels[0])
        departure = np.interp(channels, table_channels, table_hz - slope * table_channels)
        return np.asarray(slope * channels + departure)

    def _is_even_in_optical_velocity(self, hz: Array) -> bool:
        """Return whether channels are as an import from FITS with a VOPT axis leaves them."""
        return self._coordinate("spectral")["restfreq"] > 0 and _are_evenly_spaced(1 / hz)

    def uneven_channel_hz(self) -> Array | None:
        """Return the channels' frequencies if no FITS axis can give them exactly."""
        hz = self._tabulated_hz
        if hz is None or _are_evenly_spaced(hz) or self._is_even_in_optical_velocity(hz):
            return None
        return hz

    def _linear_axis(self, ctype: str, unit: str, values: Array) -> dict[str, CardValue]:
        """Return the cards, without their number, of an axis from the first value to the last."""
        if len(values) > 1:
            step = (values[-1] - values[0]) / (len(values) - 1)
        else:
            step = self._coordinate("spectral")["tabular"]["cdelt"][0]
        return {"CTYPE": ctype, "CUNIT": unit, "CRPIX": 1.0, "CRVAL": values[0], "CDELT": step}

    def _mend_spectral_axis(self, header: fits.Header, axis: int) -> None:
        spectral = self._coordinate("spectral")
        hz = self._tabulated_hz
        if hz is None:
            header[f"CDELT{axis}"] *= float(spectral.get("wcs", {}).get("pc", 1))
            return
        if not _are_evenly_spaced(hz) and self._is_even_in_optical_velocity(hz):
            velocities = LIGHT_M_PER_S * (spectral["restfreq"] / hz - 1)
            cards = self._linear_axis("VOPT", "m/s", velocities)
        else:
            cards = self._linear_axis("FREQ", "Hz", hz)
        header.update({f"{key}{axis}": value for key, value in cards.items()})

    def _mend_stokes_axis(self, header: fits.Header, wcs: WCS) -> None:
        names = self._coordinate("stokes").get("stokes", [])
        if not len(names) or any(name not in _STOKES_CODES for name in names):
            return
        codes = [_STOKES_CODES[name] for name in names]
        steps = set(np.diff(codes).tolist()) or {1}
        if len(steps) > 1:
            raise ValueError("its Stokes planes are in an order that FITS cannot label")
        axis = list(wcs.wcs.ctype).index("STOKES") + 1
        header.update({f"CRPIX{axis}": 1, f"CRVAL{axis}": codes[0], f"CDELT{axis}": steps.pop()})

    def wcs_header(self) -> fits.Header:
        """Return the cards of the axes: those of casa-formats-io, mended where it loses things.

        It labels the sky with the frame that it is displayed in. It drops the projection's
        parameters and the spectral axis's PC factor, and fails on a table of one channel.
        """
        from casa_formats_io import coordsys_to_astropy_wcs

        coords = dict(self._coords)
        direction = self._coordinate("direction")
        if direction:
            own_frame = {"conversionSystem": direction.get("system")}
            coords[str(self._key("direction"))] = direction | own_frame
        spectral = self._coordinate("spectral")
        if len(spectral.get("tabular", {}).get("worldvalues", [])) == 1:
            longer = {"tabular": _with_second_channel(spectral["tabular"])}
            coords[str(self._key("spectral"))] = spectral | longer
        wcs = coordsys_to_astropy_wcs(coords)
        header = wcs.to_header()

        if wcs.wcs.spec >= 0:
            self._mend_spectral_axis(header, axis=wcs.wcs.spec + 1)
        first_index = 0 if direction.get("projection") == "ZPN" else 1
        for index, value in enumerate(direction.get("projection_parameters", ()), first_index):
            header[f"PV{wcs.wcs.lat + 1}_{index}"] = float(value)
        self._mend_stokes_axis(header, wcs)
        return header


# --- The folder itself.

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
        self._doubts: list[str] = []  # which reading the header raises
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
            with tolerating_bad_cards(), _skipping_boolean_arrays():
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
        header.doubts = list(self._doubts)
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
            with captured_warnings() as self._doubts:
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
        """Return the image's log as CASA exports it, and warn if it cannot be read."""
        from casa_formats_io.casa_low_level_io.table import CASATable

        lines = []
        try:
            with self._reading():
                log = CASATable.read(str(self.path / "logtable")).as_astropy_table()
                for origin, message in zip(log["LOCATION"], log["MESSAGE"], strict=True):
                    lines += _history_cards(f"SRCCODE='{origin}'")
                    lines += _history_cards(message)
        except PrimaryBeamError:
            warn(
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


# --- Stepping over arrays of Booleans among a CASA table's keywords.
#
# A region that is saved in an image has such arrays, and casa-formats-io cannot read them. Their
# values are never needed here, so that library is told that they are text, and then skips them.

_BOOLEAN_ARRAYS = (b"Array<void>", b"Array<Bool>")  # as casacore's releases name that type
_SIZES = struct.Struct(">ii")  # an object starts with its size, and that of its type's name
_PATCH_LOCK = threading.RLock()


@contextmanager
def _skipping_boolean_arrays() -> Iterator[None]:
    from casa_formats_io.casa_low_level_io import record, table

    with _PATCH_LOCK:
        types = record.TYPES
        read_array = table.read_array

        def read_or_skip(stream: BinaryIO, kind: str) -> object:
            start = stream.tell()
            size, name_length = _SIZES.unpack(stream.read(_SIZES.size))
            is_boolean = name_length == len(_BOOLEAN_ARRAYS[0])
            is_boolean = is_boolean and stream.read(name_length) in _BOOLEAN_ARRAYS
            stream.seek(start + size if is_boolean else start)
            return None if is_boolean else read_array(stream, kind)

        record.TYPES = ["arraystr" if kind == "arraybool" else kind for kind in types]
        table.read_array = read_or_skip
        try:
            yield
        finally:
            record.TYPES = types
            table.read_array = read_array
