"""A CASA image's coordinate system, translated to FITS cards."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np
from astropy.io import fits

from ..._quantities import LIGHT_M_PER_S
from ..._types import Array, CardValue
from ..blocks import Shape
from ..header import STOKES_NAMES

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
