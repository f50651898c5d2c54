"""What an NDData says of its observation, in its WCS, its meta and its unit."""

from collections.abc import Mapping
from contextlib import suppress

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.nddata import NDData
from astropy.wcs import WCS
from astropy.wcs.wcsapi import SlicedLowLevelWCS

from ..._errors import PrimaryBeamError
from ..header import ImageHeader, printable
from .wcs_and_meta import carried_history, with_current_axes

_COMMENTARY = ("HISTORY", "COMMENT", "")


def commentary_lines(value: object) -> list[str]:
    """Return the lines of a dictionary's HISTORY or COMMENT, which are a text or a sequence."""
    texts = value if isinstance(value, list | tuple) else str(value).splitlines()
    lines = []
    for text in texts:
        lines += carried_history({"HISTORY": printable(text)})
    return lines


def cards_of(meta: Mapping[str, object]) -> fits.Header:
    """Return a copy of the meta as a header, without what no card can hold."""
    if isinstance(meta, fits.Header):
        return meta.copy()
    header = fits.Header()
    for name, value in meta.items():
        key = str(name).upper()
        if key in _COMMENTARY:
            header.extend([(key, line) for line in commentary_lines(value)], end=True)
        elif isinstance(value, str | int | float | np.number):
            with suppress(ValueError):
                header[key] = value
    return header


def _sliced_fits_wcs(sliced: SlicedLowLevelWCS) -> WCS:
    """Return a sliced WCS as a FITS one, with each axis that was dropped kept behind the others.

    So one channel of a cube still has its frequency. No public attribute gives the slices.
    """
    cuts = sliced._slices_array
    whole = _fits_wcs(sliced._wcs)
    ranges = [cut if isinstance(cut, slice) else slice(cut, cut + 1) for cut in cuts]
    in_fits_order = list(enumerate(reversed(cuts), start=1))
    kept = [axis for axis, cut in in_fits_order if isinstance(cut, slice)]
    dropped = [axis for axis, cut in in_fits_order if not isinstance(cut, slice)]
    return whole.slice(tuple(ranges)).sub(kept + dropped)


def _fits_wcs(wcs: object) -> WCS:
    if isinstance(wcs, WCS):
        return wcs
    low_level = getattr(wcs, "low_level_wcs", wcs)
    if isinstance(low_level, WCS):
        return low_level
    if isinstance(low_level, SlicedLowLevelWCS):
        return _sliced_fits_wcs(low_level)
    raise PrimaryBeamError(
        f"The image's WCS is a {type(low_level).__name__}. Give it an astropy.wcs.WCS instead."
    )


def header_of_nddata(data: NDData) -> ImageHeader:
    """Return an object's header. Its WCS follows any slicing, and so overrides the meta's axes."""
    cards = cards_of(data.meta)
    shape = data.data.shape
    declared = ImageHeader(cards).shape
    if data.wcs is not None:
        cards = with_current_axes(cards, _fits_wcs(data.wcs), keep_date=False)
    elif declared and declared != shape:
        raise PrimaryBeamError(
            f"The image has the shape {shape} and no WCS, and its meta is the header of one of "
            f"{declared}. Give it wcs=WCS(header) before slicing it."
        )
    if data.unit not in (None, u.one):
        cards["BUNIT"] = data.unit.to_string()
    return ImageHeader(cards, shape=shape)
