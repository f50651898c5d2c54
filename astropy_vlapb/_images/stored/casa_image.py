"""CASA image folders, translated to FITS cards and arrays."""

import struct
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np
from astropy.io import fits

from ..._errors import FileAccessError, PrimaryBeamError
from ..._quantities import LIGHT_M_PER_S, Array
from ..beams_table import as_beams_table
from ..header import AXIS_KEY, STOKES_NAMES, ImageHeader, printable, tolerating_bad_cards
from .casa_tiles import CasaPixels, TiledArray
from .shared_file import SharedFile

# Channels count as evenly spaced within this part of a channel, and of their frequency.
_EVEN_CHANNELS, _EVEN_FRACTION = 0.1, 1e-4
_PIXEL_TYPES = {"float": "f4", "double": "f8", "bool": "?"}
_STOKES_CODES = {name: code for code, name in STOKES_NAMES.items()}


def is_casa_image(path: Path) -> bool:
    return (path / "table.dat").is_file()


def _angle(stored: dict[str, Any], unit: str) -> float:
    return float(u.Quantity(stored["value"], stored["unit"]).to_value(unit))


class CasaImage:
    """A CASA image on disk."""

    def __init__(self, path: Path) -> None:
        from casa_formats_io import getdesc

        self.path = path
        self.notes: list[str] = []
        if any((path / name).is_file() for name in ("imageconcat.json", "imageexpr.json")):
            raise PrimaryBeamError(
                f"{path} is a virtual concatenation or expression of other images, with no pixels "
                "of its own. Convert it with CASA's exportfits, or with imsubimage to keep uneven "
                "channels."
            )
        if not is_casa_image(path) and (path / "table.f0_TSM0").exists():
            raise self._damaged("it lacks table.dat")
        if not is_casa_image(path):
            raise PrimaryBeamError(f"{path} is a folder but not a CASA image. Name the image.")
        with self.reading():
            self._keywords = getdesc(str(path))["_keywords_"]
            if "MS_VERSION" in self._keywords:
                raise PrimaryBeamError(f"{path} holds UV data, not an image. Image it first.")
            if "coords" not in self._keywords:
                raise PrimaryBeamError(f"{path} is a CASA table, but not an image. Name the image.")
            self._coords = self._keywords["coords"]

    @contextmanager
    def reading(self) -> Iterator[None]:
        try:
            with tolerating_bad_cards():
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

    def _coordinate(self, kind: str) -> dict[str, Any]:
        return next((value for key, value in self._coords.items() if key[:-1] == kind), {})

    @cached_property
    def _table_hz(self) -> Array | None:
        """Each channel's frequency, if the image keeps them in a table."""
        with self.reading():
            table = self._coordinate("spectral").get("tabular", {})
            if len(table.get("worldvalues", [])) < 2:
                return None
            values = u.Unit(table["units"][0]).to(u.Hz, table["worldvalues"])
            pixels = table.get("pixelvalues", np.arange(len(values)))
            axis = int(self._coords[f"pixelmap{self._number('spectral')}"][0])
            channels = np.arange(self.pixels.shape[-1 - axis] if axis >= 0 else 1)
            slope = (values[-1] - values[0]) / (pixels[-1] - pixels[0])  # beyond the table's ends
            return np.asarray(
                slope * channels + np.interp(channels, pixels, values - slope * pixels)
            )

    def _number(self, kind: str) -> str:
        return next(str(key[-1]) for key in self._coords if key[:-1] == kind)

    def _spectral_cards(self) -> tuple[dict[str, Any], Array | None]:
        """Return the spectral axis without its number, and the frequencies if it is not exact."""
        hz, spectral = self._table_hz, self._coordinate("spectral")
        if hz is None:
            return {"PC": float(spectral.get("wcs", {}).get("pc", 1))}, None

        def departure(values: Array) -> float:
            line = np.linspace(values[0], values[-1], len(values))
            allowed = min(
                _EVEN_CHANNELS * np.ptp(line) / max(len(line) - 1, 1),
                _EVEN_FRACTION * abs(values[0]),
            )
            return float(np.abs(values - line).max() - allowed)

        def axis(ctype: str, unit: str, values: Array) -> dict[str, Any]:
            step = (
                (values[-1] - values[0]) / (len(values) - 1)
                if len(values) > 1
                else spectral["tabular"]["cdelt"][0]
            )
            return {"CTYPE": ctype, "CUNIT": unit, "CRPIX": 1.0, "CRVAL": values[0], "CDELT": step}

        if departure(hz) <= 0:
            return axis("FREQ", "Hz", hz), None
        if spectral["restfreq"] > 0 and departure(1 / hz) <= 0:  # imported with optical velocities
            return axis("VOPT", "m/s", LIGHT_M_PER_S * (spectral["restfreq"] / hz - 1)), None
        return axis("FREQ", "Hz", hz), hz

    def image_header(self, name: str) -> ImageHeader:
        with self.reading():
            cards = ImageHeader(self.fits_header, name=name, channel_hz=self._spectral_cards()[1])
        cards.is_casa_folder = True
        cards.notes += self.notes
        return cards

    def library_wcs(self) -> Any:
        """Return the WCS that casa-formats-io, and so spectral-cube, gives the image."""
        from casa_formats_io import coordsys_to_astropy_wcs

        with self.reading():
            return coordsys_to_astropy_wcs(self._coords)

    def _observation_header(self) -> fits.Header:
        """Return the telescope, pointing and history."""
        header = fits.Header()
        with self.reading():
            for key, value in self._keywords.get("miscinfo", {}).items():
                key = printable(key).upper()[:8]
                if (
                    key.isalnum()
                    and not AXIS_KEY.match(key)
                    and isinstance(value, str | int | float)
                ):
                    header[key] = value if isinstance(value, int) else _card_value(value)
            header["TELESCOP"] = printable(self._coords["telescope"])
            pointing = self._coords.get("pointingcenter", {"initial": True})
            if not pointing["initial"]:
                longitude, latitude = np.degrees(pointing["value"])
                header["OBSRA"], header["OBSDEC"] = longitude % 360, latitude
        for line in self._history:
            header.append(("HISTORY", line), end=True)
        return header

    @cached_property
    def _history(self) -> list[str]:
        from casa_formats_io.casa_low_level_io.table import CASATable

        lines = []
        try:
            with self.reading():
                log = CASATable.read(str(self.path / "logtable")).as_astropy_table()
                for origin, message in zip(log["LOCATION"], log["MESSAGE"], strict=True):
                    lines += _continued(printable(f"SRCCODE='{origin}'"))
                    lines += _continued(printable(message))
        except PrimaryBeamError:
            self.notes.append(
                f"The log of {self.path} cannot be read, so an earlier correction or a shifted "
                "phase centre would go unnoticed. Check with CASA's imhistory."
            )
        return lines

    def _tiled_array(self, folder: Path) -> TiledArray:
        from casa_formats_io.casa_low_level_io.table import CASATable

        for name in ("table.dat", "table.f0", "table.f0_TSM0"):
            if not (folder / name).is_file():
                raise self._damaged(f"it lacks {(folder / name).relative_to(self.path)}")
        table = CASATable.read(str(folder), endian=">")
        manager, kind = (
            table.column_set.data_managers[0],
            table.desc.column_description[0].value_type,
        )
        shape, tile = (
            tuple(at[0].tolist()[::-1]) for at in (manager.cube_shapes, manager.tile_shapes)
        )
        dtype = np.dtype(_PIXEL_TYPES[kind]).newbyteorder(">" if manager.big_endian else "<")
        path = folder / "table.f0_TSM0"
        array = TiledArray(SharedFile(path, 4096), shape, tile, dtype)
        if path.stat().st_size != array.file_size:
            raise self._damaged(
                f"{path.relative_to(self.path)} should hold {array.file_size:,} bytes"
            )
        return array

    @cached_property
    def pixels(self) -> CasaPixels:
        with self.reading():
            mask = self._keywords.get("Image_defaultmask")
            valid = self._tiled_array(self.path / mask) if mask else None
            return CasaPixels(self._tiled_array(self.path), valid)

    @cached_property
    def fits_header(self) -> fits.Header:
        """Return the primary header that the image has as a FITS file."""
        pixels = self.pixels
        with self.reading():
            header = fits.PrimaryHDU(
                np.broadcast_to(pixels.encoding.floats.type(0), pixels.shape)
            ).header
            header["EXTEND"] = True
            header.update(self._wcs_header())
            info = self._keywords.get("imageinfo", {})
            header["OBJECT"] = _card_value(info.get("objectname", ""))
            header["BUNIT"] = _card_value(self._keywords.get("units", ""))
            header["BTYPE"] = _card_value(info.get("imagetype", "Intensity"))
            if beam := info.get("restoringbeam"):
                for key, part in (("BMAJ", "major"), ("BMIN", "minor"), ("BPA", "positionangle")):
                    header[key] = _angle(beam[part], "deg")
            if "perplanebeams" in info:
                header["CASAMBM"] = True
            header.extend(self._observation_header(), unique=True, end=True)
        return header

    def _wcs_header(self) -> fits.Header:
        from casa_formats_io import coordsys_to_astropy_wcs

        # The library labels the axes with the frame they are displayed in, and drops SIN's slant.
        direction = self._coordinate("direction")
        coords = dict(self._coords)
        if direction:
            own_frame = {"conversionSystem": direction.get("system")}
            coords[f"direction{self._number('direction')}"] = direction | own_frame
        wcs = coordsys_to_astropy_wcs(coords)
        header = wcs.to_header()
        if spectral := wcs.wcs.spec + 1:
            cards = self._spectral_cards()[0]
            header[f"CDELT{spectral}"] *= cards.pop("PC", 1)  # which the library drops too
            header.update({f"{key}{spectral}": value for key, value in cards.items()})
        if direction.get("projection") == "SIN":
            for index, value in enumerate(direction["projection_parameters"], start=1):
                header[f"PV{wcs.wcs.lat + 1}_{index}"] = float(value)
        codes = [_STOKES_CODES.get(name) for name in self._coordinate("stokes").get("stokes", [])]
        if codes and None not in codes:
            steps = set(np.diff(np.array(codes)).tolist()) or {1}
            if len(steps) > 1:
                raise ValueError("its Stokes planes are in an order that FITS cannot label")
            axis = list(wcs.wcs.ctype).index("STOKES") + 1
            header.update(
                {f"CRPIX{axis}": 1, f"CRVAL{axis}": codes[0], f"CDELT{axis}": steps.pop()}
            )
        return header

    def beams_table(self) -> fits.BinTableHDU | None:
        """Return the restoring beams of the planes, as CASA exports them."""
        beams = self._keywords.get("imageinfo", {}).get("perplanebeams")
        if beams is None:
            return None
        shape = int(beams["nStokes"]), int(beams["nChannels"]), 3
        planes = (beams[f"*{number}"] for number in range(shape[0] * shape[1]))
        parts = ("major", "minor", "positionangle")
        return as_beams_table(
            np.reshape([[_angle(beam[part], "deg") for part in parts] for beam in planes], shape)
        )


def _card_value(value: str | float) -> str | float:
    return value if isinstance(value, float) and np.isfinite(value) else printable(value)[:60]


def _continued(text: str) -> list[str]:
    """Split a log message over cards as CASA does."""
    return [text[:72], *(">" + text[start : start + 71] for start in range(72, len(text), 71))]
