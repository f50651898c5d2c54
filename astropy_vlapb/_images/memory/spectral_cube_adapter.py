"""Images held in spectral-cube's classes. Its private attributes are touched only here.

No public route keeps a cube's class and type, stays lazy and passes the size guard.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.wcs import WCS
from radio_beam import Beam, Beams
from spectral_cube import (
    BooleanArrayMask,
    DaskVaryingResolutionSpectralCube,
    FunctionMask,
    LazyMask,
    StokesSpectralCube,
    VaryingResolutionSpectralCube,
)
from spectral_cube.lower_dimensional_structures import Projection
from spectral_cube.masks import CompositeMask, InvertedMask
from spectral_cube.spectral_cube import BaseSpectralCube

from ..._quantities import Array
from ..beams_table import as_beams_table, table_degrees
from ..blocks import Box
from ..encoding import Encoding
from ..header import tolerating_bad_cards
from ..pixels import ArrayPixels
from .base import HeaderEdit, MemoryImage
from .cube_chunks import in_planes
from .cube_header import carry_history, header_of_cube

CUBE_CLASSES = (BaseSpectralCube, Projection)


def stokes_components(cube: StokesSpectralCube) -> dict[str, Any]:
    return dict(cube._stokes_data)


def with_components(cube: StokesSpectralCube, components: dict[str, Any]) -> StokesSpectralCube:
    if any(
        part.wcs is not cube.wcs and part.wcs.to_header() != cube.wcs.to_header()
        for part in components.values()
    ):
        return StokesSpectralCube(components)  # on a new grid, where the old mask does not fit
    return cube._new_cube_with(stokes_data=components)


def _tests_new_data(mask: Any) -> bool:
    if isinstance(mask, CompositeMask):
        return _tests_new_data(mask._mask1) or _tests_new_data(mask._mask2)
    if isinstance(mask, InvertedMask):
        return _tests_new_data(mask._mask)
    return isinstance(mask, FunctionMask)


def _holds_floats(mask: Any) -> bool:
    """Return whether a mask is like those of downsampled dask cubes, which cannot be combined."""
    return isinstance(mask, BooleanArrayMask) and mask._mask.dtype != bool


class _FiniteMask(LazyMask):
    """Masks blank pixels, without computing a dask cube again for its mask."""

    def _filled(
        self, data: Any, wcs: Any = None, fill: float = np.nan, view: Any = (), **more: Any
    ) -> Any:
        if data is not self._data or not hasattr(data, "dask"):
            return super()._filled(data, wcs, fill, view, **more)
        values = np.asarray(data[view])
        return np.where(np.isfinite(values), values, values.dtype.type(fill))


@dataclass
class _MaskedPixels(ArrayPixels):
    cube: Any

    def read(self, box: Box) -> Array:
        mask = self.cube._mask
        shown = (
            mask[box]
            if isinstance(mask, np.ndarray)
            else mask.include(self.array, self.cube.wcs, box)
        )
        return np.where(shown, super().read(box), np.nan)


class CubeImage(MemoryImage):
    """A spectral cube, Projection or Slice."""

    def __init__(self, cube: Any) -> None:
        self._cube = cube
        with tolerating_bad_cards():
            self.header = header_of_cube(cube, self._header())

    def _header(self) -> fits.Header:
        return fits.Header() if self._cube._header is None else self._cube._header.copy()

    @cached_property
    def pixels(self) -> ArrayPixels:
        data = self._cube.value if isinstance(self._cube, Projection) else self._cube._data
        data = in_planes(data) if hasattr(data, "dask") else data
        if data.dtype.kind == "f":
            return ArrayPixels(data, Encoding(data.dtype))
        return ArrayPixels(data, Encoding.from_cards(self.header, data.dtype))

    def _mask(self, pixels: Any, keep_old: bool) -> Any:
        cube = self._cube
        # A lazy mask costs no memory, and computes nothing for dask.
        new, old = _FiniteMask(np.isfinite, data=pixels, wcs=cube.wcs), cube._mask
        # The mask of a cube as it is read only repeats what the new pixels show.
        is_plain = (
            type(old) in (LazyMask, _FiniteMask)
            and old._function is np.isfinite
            and old._data is getattr(cube, "_data", None)
        )
        if old is None or is_plain or not keep_old:
            return new
        if isinstance(old, np.ndarray):
            old = BooleanArrayMask(old, cube.wcs)
        elif _tests_new_data(old) or _holds_floats(old):
            included = old.include(self.pixels.array, cube.wcs)
            old = BooleanArrayMask(included.astype(bool), cube.wcs)
        return old & new

    def filled_pixels(self) -> ArrayPixels:
        cube, pixels = self._cube, self.pixels
        if cube._mask is None:
            return pixels
        if pixels.is_lazy:
            return ArrayPixels(cube._get_filled_data(fill=np.nan), Encoding(pixels.array.dtype))
        return _MaskedPixels(pixels.array, pixels.encoding, cube)

    def beams_table(self) -> fits.BinTableHDU | None:
        if hasattr(self._cube, "unmasked_beams"):
            beams, good = self._cube.unmasked_beams, self._cube.goodbeams_mask
        elif (beams := getattr(self._cube, "_beam", None)) is None:
            return None
        else:
            good = True
        parts = [
            np.where(good, part.to_value(u.deg), np.nan)
            for part in (beams.major, beams.minor, beams.pa)
        ]
        return as_beams_table(np.column_stack(parts)[None])

    def on_new_grid(self, pixels: Any, header: fits.Header, beams: fits.BinTableHDU | None) -> Any:
        cube, meta = self._cube, {"BUNIT": header["BUNIT"]}
        with tolerating_bad_cards():
            header = header.copy()
            carry_history(meta, list(header["HISTORY"]))
            del header["HISTORY"]
            wcs, kind = WCS(header), type(cube)
            more: dict[str, Any] = (
                {"beam": Beam.from_fits_header(header)} if "BMAJ" in header else {}
            )
            if isinstance(cube, Projection):
                return kind(
                    pixels, unit=cube.unit, wcs=wcs, header=header, meta=meta, copy=False, **more
                )
            if beams is not None or hasattr(cube, "unmasked_beams"):
                one = [header.get(key) for key in ("BMAJ", "BMIN", "BPA")]
                degrees = (
                    np.tile(one, (len(pixels), 1)) if beams is None else table_degrees(beams)[0]
                )
                major, minor, angle = degrees.T * u.deg
                more = {"beams": Beams(major, minor, angle)}
                kind = (
                    DaskVaryingResolutionSpectralCube
                    if self.pixels.is_lazy
                    else VaryingResolutionSpectralCube
                )
            mask = _FiniteMask(np.isfinite, data=pixels, wcs=wcs)
            return kind(data=pixels, wcs=wcs, mask=mask, meta=meta, header=header, **more)

    def rebuild(self, pixels: Any, edit: HeaderEdit, same_quantity: bool) -> Any:
        cube, header, meta = self._cube, self._header(), dict(self._cube.meta or {})
        earlier = len(header.get("HISTORY", ()))
        edit(header)
        # Some operations drop the header, or replace it. All of them keep the meta.
        carry_history(meta, list(header["HISTORY"])[earlier:])
        for index in reversed([n for n, key in enumerate(header) if key == "HISTORY"][earlier:]):
            del header[index]
        unit = cube.unit if same_quantity else u.one
        if not same_quantity:
            meta["BUNIT"] = ""
        with tolerating_bad_cards():
            common = {"mask": self._mask(pixels, keep_old=same_quantity), "meta": meta}
            if isinstance(cube, Projection):
                return type(cube)(
                    pixels,
                    unit=unit,
                    copy=False,
                    wcs=cube.wcs,
                    header=header,
                    beam=getattr(cube, "_beam", None),
                    fill_value=cube.fill_value,
                    wcs_tolerance=cube._wcs_tolerance,
                    **common,
                )
            if hasattr(cube, "goodbeams_mask"):
                common["goodbeams_mask"] = cube.goodbeams_mask.copy()
            new = cube._new_cube_with(data=pixels, unit=unit, **common)
        new._header = header
        return new
