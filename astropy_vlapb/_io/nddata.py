"""Images in astropy's NDData and its subclasses, such as CCDData."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from copy import copy, deepcopy
from functools import cached_property
from typing import TYPE_CHECKING, TypeAlias

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.nddata import InverseVariance, NDData, StdDevUncertainty, VarianceUncertainty
from astropy.wcs import WCS
from astropy.wcs.wcsapi import SlicedLowLevelWCS

from .._blocks import Shape
from .._errors import PrimaryBeamError
from .header import ImageHeader, printable, tolerating_bad_cards
from .image import HeaderEdit, MemoryImage, Uncertainty
from .pixels import ArrayPixels, Encoding
from .wcs_and_meta import carried_history, carry_history, with_current_axes

if TYPE_CHECKING:
    from .._types import PixelArray


_COMMENTARY = ("HISTORY", "COMMENT", "")


def _commentary_lines(value: object) -> list[str]:
    """Return the lines of a dictionary's HISTORY or COMMENT, which are a text or a sequence."""
    texts = value if isinstance(value, list | tuple) else str(value).splitlines()
    lines = []
    for text in texts:
        lines += carried_history({"HISTORY": printable(text)})
    return lines


def _cards_of(meta: Mapping[str, object]) -> fits.Header:
    """Return a copy of the meta as a header, without what no card can hold."""
    if isinstance(meta, fits.Header):
        return meta.copy()
    header = fits.Header()
    for name, value in meta.items():
        key = str(name).upper()
        if key in _COMMENTARY:
            header.extend([(key, line) for line in _commentary_lines(value)], end=True)
        elif isinstance(value, str | int | float | np.number):
            with suppress(ValueError):
                header[key] = value
    return header


def _sliced_fits_wcs(whole: WCS, cuts: Sequence[slice | int]) -> WCS:
    """Return a slice of a WCS, with each axis that was dropped kept behind the others.

    So one channel of a cube still has its frequency.
    """
    ranges = [cut if isinstance(cut, slice) else slice(cut, cut + 1) for cut in cuts]
    in_fits_order = list(enumerate(reversed(cuts), start=1))
    kept = [axis for axis, cut in in_fits_order if isinstance(cut, slice)]
    dropped = [axis for axis, cut in in_fits_order if not isinstance(cut, slice)]
    return whole.slice(tuple(ranges)).sub(kept + dropped)


def _fits_wcs(wcs: object, shape: Shape) -> WCS:
    low_level = getattr(wcs, "low_level_wcs", wcs)
    if isinstance(low_level, WCS):
        return low_level
    # No public attribute gives the slices, or what was sliced.
    if isinstance(low_level, SlicedLowLevelWCS) and isinstance(low_level._wcs, WCS):
        return _sliced_fits_wcs(low_level._wcs, low_level._slices_array)
    from .other_wcs import fits_equivalent

    return fits_equivalent(low_level, shape)


def _header_of_nddata(data: NDData) -> ImageHeader:
    """Return an object's header. Its WCS follows any slicing, and so overrides the meta's axes."""
    cards = _cards_of(data.meta)
    shape = data.data.shape
    declared = ImageHeader(cards).shape
    if data.wcs is not None:
        cards = with_current_axes(cards, _fits_wcs(data.wcs, shape), keep_date=False)
    elif declared and declared != shape:
        raise PrimaryBeamError(
            f"The image has the shape {shape} and no WCS, and its meta is the header of one of "
            f"{declared}. Give it wcs=WCS(header) before slicing it."
        )
    if data.unit not in (None, u.one):
        cards["BUNIT"] = data.unit.to_string()
    return ImageHeader(cards, shape=shape)


# --- The adapter for astropy's NDData and its subclasses, such as CCDData.

Meta: TypeAlias = fits.Header | dict[str, object]

_KNOWN_UNCERTAINTIES = (StdDevUncertainty, VarianceUncertainty, InverseVariance)


def _edited_meta(meta: Meta, edit: HeaderEdit) -> Meta:
    """Return a copy of the meta, of its own class, with an edit applied."""
    before = _cards_of(meta)
    after = before.copy()
    edit(after)
    if isinstance(meta, fits.Header):
        return after

    changed = {key for key in (*before, *after) if before.get(key) != after.get(key)}
    edited = type(meta)()
    edited.update({key: value for key, value in meta.items() if str(key).upper() not in changed})
    edited.update({key: after[key] for key in after if key in changed - {"HISTORY"}})
    carry_history(edited, list(after["HISTORY"]))  # as one text, which CCDData can write
    return edited


class NDDataImage(MemoryImage):
    """An NDData, with its mask and its uncertainty."""

    def __init__(self, data: NDData) -> None:
        self._data = data
        with tolerating_bad_cards():
            self.header = _header_of_nddata(data)

    @cached_property
    def pixels(self) -> ArrayPixels:
        array = self._data.data
        return ArrayPixels(array, Encoding(array.dtype))

    def filled_pixels(self) -> ArrayPixels:
        if self._data.mask is None:
            return self.pixels
        dtype = self.pixels.encoding.floats
        filled = np.where(self._data.mask, dtype.type(np.nan), self._data.data.astype(dtype))
        return ArrayPixels(filled, Encoding(dtype))

    def uncertainty(self) -> Uncertainty | None:
        errors = self._data.uncertainty
        if errors is None or errors.array is None:
            return None
        known = (kind for kind in _KNOWN_UNCERTAINTIES if isinstance(errors, kind))
        array = np.broadcast_to(errors.array, self.header.shape)
        pixels = ArrayPixels(array, Encoding(array.dtype))
        return Uncertainty(pixels, kind=next(known, type(errors)).__name__)

    def beams_table(self) -> None:
        return None

    def on_new_grid(
        self,
        pixels: PixelArray,
        header: fits.Header,
        beams: fits.BinTableHDU | None,
        *,
        keep_unit: bool,
    ) -> NDData:
        with tolerating_bad_cards():
            wcs = WCS(header)
        unit = self._data.unit if keep_unit else u.one
        return type(self._data)(pixels, wcs=wcs, meta=header, unit=unit)

    def _mask_for(self, pixels: PixelArray) -> PixelArray | None:
        """Return the old mask, which if it is boolean now hides the new blanks too."""
        mask = self._data.mask
        if mask is None or np.result_type(mask) != np.bool_:
            return copy(mask)
        return mask | np.isnan(pixels)

    def rebuild(
        self,
        pixels: PixelArray,
        edit: HeaderEdit,
        *,
        keep_unit: bool,
        keep_mask: bool,
        uncertainty: PixelArray | None,
    ) -> NDData:
        old = self._data
        with tolerating_bad_cards():
            meta = _edited_meta(old.meta, edit)
        unit = old.unit if keep_unit else u.one
        new = type(old)(pixels, wcs=deepcopy(old.wcs), meta=meta, unit=unit)
        if keep_mask:
            new.mask = self._mask_for(pixels)
            new.psf = copy(old.psf)
            if getattr(old, "flags", None) is not None:
                new.flags = deepcopy(old.flags)
        if uncertainty is not None:
            new.uncertainty = type(old.uncertainty)(uncertainty, unit=old.uncertainty.unit)
        return new
