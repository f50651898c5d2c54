"""Images in spectral-cube's classes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING
from uuid import uuid4

import astropy.units as u
import dask.array as da
import numpy as np
from astropy.io import fits
from astropy.wcs import WCS
from casa_formats_io.casa_dask import CASAArrayWrapper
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
from spectral_cube.masks import CompositeMask, InvertedMask, MaskBase
from spectral_cube.spectral_cube import BaseSpectralCube
from spectral_cube.utils import ArrayWrapper

from .._blocks import Box
from .._types import Array
from .cube_header import header_of_cube
from .header import RESTORING_BEAM_KEYS, as_beams_table, table_degrees, tolerating_bad_cards
from .image import HeaderEdit, ImageParts, MemoryImage
from .pixels import ArrayPixels, Encoding
from .wcs_and_meta import carry_history

if TYPE_CHECKING:
    from .._types import CubeOrPlane, PixelArray

_MAX_CHUNK_PIXELS = 2**24
# Thousands of tiny chunks would cost more than reading a few planes too many. So small planes
# share a chunk of up to this many pixels, as long as that leaves this many chunks.
_SMALL_CHUNK_PIXELS = 2**16
_MIN_CHUNKS = 256
# The layers of the graph of an array that was only read: the source, and the cutting into chunks.
_LAYERS_AS_READ = 2


def _viewed_source(pixels: da.Array) -> object | None:
    """Return the array that these pixels are merely a slice of, or None."""
    layers = pixels.dask.layers
    for name in layers:
        if name.startswith("original-"):
            later_layers = set(layers) - {name, name.removeprefix("original-")}
            is_view = all(layer.startswith(("getitem-", "transpose-")) for layer in later_layers)
            return layers[name][name] if is_view else None
    return None


def _in_planes(pixels: da.Array) -> da.Array:
    """Return the cube in chunks of whole planes, where that makes no read larger."""
    source = _viewed_source(pixels)
    # Spectral-cube computes each chunk on its own. Splitting a chunk that has to be read or
    # computed whole would repeat that work for every plane.
    if source is None or hasattr(source, "chunks") or isinstance(source, CASAArrayWrapper):
        return pixels

    n_channels, height, width = pixels.shape
    channels = min(
        _SMALL_CHUNK_PIXELS // (height * width), n_channels // _MIN_CHUNKS, pixels.chunksize[0]
    )
    channels = max(1, channels)
    rows = max(1, _MAX_CHUNK_PIXELS // width)
    chunks = (channels, rows, -1)
    if isinstance(source, ArrayWrapper) and len(pixels.dask.layers) == _LAYERS_AS_READ:
        return da.from_array(source, chunks, name=f"planes-{uuid4().hex}")
    # In one step, dask would first join the chunks into larger ones.
    by_channel = pixels.rechunk({0: channels}, threshold=pixels.size)
    return by_channel.rechunk(chunks, threshold=pixels.size)


# --- The adapter for spectral-cube's classes. Their private attributes are touched only here.
#
# No public route keeps a cube's class and type, stays lazy and passes the size guard.

CUBE_CLASSES = (BaseSpectralCube, Projection)


def _is_same_wcs(first: WCS, second: WCS) -> bool:
    return first is second or first.to_header() == second.to_header()


def _would_judge_new_pixels(mask: MaskBase) -> bool:
    """Return whether any part of a mask is a function of whichever pixels it is given."""
    if isinstance(mask, CompositeMask):
        return _would_judge_new_pixels(mask._mask1) or _would_judge_new_pixels(mask._mask2)
    if isinstance(mask, InvertedMask):
        return _would_judge_new_pixels(mask._mask)
    return isinstance(mask, FunctionMask)


def _holds_floats(mask: MaskBase) -> bool:
    """Return whether a mask is like those of downsampled dask cubes, which cannot be combined."""
    return isinstance(mask, BooleanArrayMask) and mask._mask.dtype != bool


def _masks_only_blanks(cube: CubeOrPlane) -> bool:
    """Return whether a cube has the mask that it gets on reading, which hides its NaNs."""
    mask = cube._mask
    return (
        type(mask) in (LazyMask, _FiniteMask)
        and mask._function is np.isfinite
        and mask._data is getattr(cube, "_data", None)
    )


class _FiniteMask(LazyMask):
    """A mask of blank pixels, which does not compute a dask cube again to find them."""

    def _filled(
        self,
        data: PixelArray,
        wcs: WCS | None = None,
        fill: float = np.nan,
        view: Box = (),
        **more: object,
    ) -> PixelArray:
        if data is not self._data or not hasattr(data, "dask"):
            return super()._filled(data, wcs, fill, view, **more)
        values = np.asarray(data[view])
        return np.where(np.isfinite(values), values, values.dtype.type(fill))


@dataclass
class _FilledPixels(ArrayPixels):
    """A cube's pixels, read with NaN where its mask hides them."""

    cube: CubeOrPlane

    def read(self, box: Box) -> Array:
        mask = self.cube._mask
        if isinstance(mask, np.ndarray):
            is_included = mask[box]
        else:
            is_included = mask.include(self.array, self.cube.wcs, box)
        return np.where(is_included, super().read(box), np.nan)


def _beam_for_each_channel(
    header: fits.Header, table: fits.BinTableHDU | None, n_channels: int
) -> Beams:
    """Return the restoring beams in a table, or else the header's one beam for every channel."""
    if table is None:
        degrees = np.tile([header.get(key) for key in RESTORING_BEAM_KEYS], (n_channels, 1))
    else:
        degrees = table_degrees(table)[0]
    major, minor, angle = degrees.T * u.deg
    return Beams(major, minor, angle)


class CubeImage(MemoryImage):
    """A spectral cube, Projection or Slice."""

    def __init__(self, cube: CubeOrPlane) -> None:
        self._cube = cube
        with tolerating_bad_cards():
            self.header = header_of_cube(cube, self._copy_of_stored_header())

    def _copy_of_stored_header(self) -> fits.Header:
        stored = self._cube._header
        return fits.Header() if stored is None else stored.copy()

    @cached_property
    def pixels(self) -> ArrayPixels:
        data = self._cube.value if isinstance(self._cube, Projection) else self._cube._data
        if hasattr(data, "dask"):
            data = _in_planes(data)
        if data.dtype.kind == "f":
            return ArrayPixels(data, Encoding(data.dtype))
        return ArrayPixels(data, Encoding.from_header(self.header, data.dtype))

    def filled_pixels(self) -> ArrayPixels:
        cube = self._cube
        pixels = self.pixels
        if cube._mask is None:
            return pixels
        if pixels.is_lazy:
            return ArrayPixels(cube._get_filled_data(fill=np.nan), Encoding(pixels.array.dtype))
        return _FilledPixels(pixels.array, pixels.encoding, cube)

    def beams_table(self) -> fits.BinTableHDU | None:
        if hasattr(self._cube, "unmasked_beams"):
            beams = self._cube.unmasked_beams
            is_good = self._cube.goodbeams_mask
        else:
            beams = getattr(self._cube, "_beam", None)
            is_good = True
        if beams is None:
            return None
        parts = (beams.major, beams.minor, beams.pa)
        degrees = [np.where(is_good, part.to_value(u.deg), np.nan) for part in parts]
        return as_beams_table(np.column_stack(degrees)[np.newaxis])  # one polarisation

    def on_new_grid(
        self,
        pixels: PixelArray,
        header: fits.Header,
        beams: fits.BinTableHDU | None,
        *,
        keep_unit: bool,
    ) -> CubeOrPlane:
        cube = self._cube
        with tolerating_bad_cards():
            header = header.copy()
            meta = {"BUNIT": header["BUNIT"]}
            carry_history(meta, list(header["HISTORY"]))
            del header["HISTORY"]
            wcs = WCS(header)
            arguments = {"wcs": wcs, "header": header, "meta": meta}
            one_beam = {"beam": Beam.from_fits_header(header)} if "BMAJ" in header else {}
            if isinstance(cube, Projection):
                unit = cube.unit if keep_unit else u.one
                return type(cube)(pixels, unit=unit, copy=False, **arguments, **one_beam)

            arguments["mask"] = _FiniteMask(np.isfinite, data=pixels, wcs=wcs)
            if beams is None and not hasattr(cube, "unmasked_beams"):
                return type(cube)(data=pixels, **arguments, **one_beam)
            arguments["beams"] = _beam_for_each_channel(header, beams, len(pixels))
            if self.pixels.is_lazy:
                return DaskVaryingResolutionSpectralCube(data=pixels, **arguments)
            return VaryingResolutionSpectralCube(data=pixels, **arguments)

    def _mask_for(self, pixels: PixelArray, *, keep_old: bool) -> MaskBase:
        """Return the mask of new pixels, which hides their blanks and perhaps what was hidden."""
        cube = self._cube
        # A lazy mask costs no memory, and computes nothing for dask.
        new = _FiniteMask(np.isfinite, data=pixels, wcs=cube.wcs)
        old = cube._mask
        if old is None or not keep_old or _masks_only_blanks(cube):
            return new
        if isinstance(old, np.ndarray):
            old = BooleanArrayMask(old, cube.wcs)
        elif _would_judge_new_pixels(old) or _holds_floats(old):
            is_included = old.include(self.pixels.array, cube.wcs)
            old = BooleanArrayMask(is_included.astype(bool), cube.wcs)
        return old & new

    def _edited_header_and_meta(self, edit: HeaderEdit) -> tuple[fits.Header, dict[str, object]]:
        """Apply an edit, but put the history that it adds in the meta.

        Some operations drop the header, or replace it. All of them keep the meta.
        """
        header = self._copy_of_stored_header()
        meta = dict(self._cube.meta or {})
        n_earlier_lines = len(header.get("HISTORY", ()))
        edit(header)
        carry_history(meta, list(header["HISTORY"])[n_earlier_lines:])
        history_indices = [index for index, key in enumerate(header) if key == "HISTORY"]
        for index in reversed(history_indices[n_earlier_lines:]):
            del header[index]
        return header, meta

    def rebuild(
        self,
        pixels: PixelArray,
        edit: HeaderEdit,
        *,
        keep_unit: bool,
        keep_mask: bool,
        uncertainty: PixelArray | None,
    ) -> CubeOrPlane:
        cube = self._cube
        header, meta = self._edited_header_and_meta(edit)
        unit = cube.unit
        if not keep_unit:
            unit = u.one
            meta["BUNIT"] = ""
        with tolerating_bad_cards():
            mask = self._mask_for(pixels, keep_old=keep_mask)
            arguments = {"unit": unit, "mask": mask, "meta": meta}
            if isinstance(cube, Projection):
                return type(cube)(
                    pixels,
                    copy=False,
                    wcs=cube.wcs,
                    header=header,
                    beam=getattr(cube, "_beam", None),
                    fill_value=cube.fill_value,
                    wcs_tolerance=cube._wcs_tolerance,
                    **arguments,
                )
            if hasattr(cube, "goodbeams_mask"):  # which would be reset
                arguments["goodbeams_mask"] = cube.goodbeams_mask.copy()
            new = cube._new_cube_with(data=pixels, **arguments)
        new._header = header  # it would share the input's
        return new


def parts_of_stokes_cube(cube: StokesSpectralCube) -> ImageParts:
    keys = list(cube._stokes_data)
    images: list[MemoryImage] = [CubeImage(cube._stokes_data[key]) for key in keys]
    # Spectral-cube calls a file's planes I, Q, U and V, whatever they are.
    names = images[0].header.stokes_of_source
    if keys != list("IQUV")[: len(keys)] or len(names) != len(keys):
        names = keys
    for image, name in zip(images, names, strict=True):
        image.header.stokes_component = name
        image.other_components = dict(zip(names, images, strict=True))
        image.header.other_components = names

    def join(replacements: Sequence[BaseSpectralCube]) -> StokesSpectralCube:
        components = dict(zip(keys, replacements, strict=True))
        if all(_is_same_wcs(component.wcs, cube.wcs) for component in replacements):
            return cube._new_cube_with(stokes_data=components)
        return StokesSpectralCube(components)  # on a new grid, where the old mask does not fit

    return ImageParts(images, join)
