"""The adapter for astropy's NDData and its subclasses, such as CCDData."""

from __future__ import annotations

from copy import copy, deepcopy
from functools import cached_property
from typing import TYPE_CHECKING, TypeAlias

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.nddata import InverseVariance, NDData, StdDevUncertainty, VarianceUncertainty
from astropy.wcs import WCS

from ..encoding import Encoding
from ..header import tolerating_bad_cards
from ..pixels import ArrayPixels
from ..uncertainty import Uncertainty
from .base import HeaderEdit, MemoryImage
from .nddata_header import cards_of, header_of_nddata
from .wcs_and_meta import carry_history

if TYPE_CHECKING:
    from ..._types import PixelArray

Meta: TypeAlias = fits.Header | dict[str, object]

_KNOWN_UNCERTAINTIES = (StdDevUncertainty, VarianceUncertainty, InverseVariance)


def _edited_meta(meta: Meta, edit: HeaderEdit) -> Meta:
    """Return a copy of the meta, of its own class, with an edit applied."""
    before = cards_of(meta)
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
            self.header = header_of_nddata(data)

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
