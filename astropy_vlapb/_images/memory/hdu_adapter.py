"""Images held in astropy's HDUs."""

import io
from functools import cached_property
from typing import Any

import numpy as np
from astropy.io import fits

from ..encoding import Encoding
from ..header import ImageHeader, tolerating_bad_cards
from ..pixels import ArrayPixels
from ..stored.fits_structure import find_image
from .base import HeaderEdit, MemoryImage

IMAGE_HDUS = (fits.PrimaryHDU, fits.ImageHDU, fits.CompImageHDU)


def _file_name(hdu: Any) -> str | None:
    info = hdu.fileinfo()
    name = getattr(info and info["file"], "name", None)
    return name if isinstance(name, str) and not name.startswith("<") else None


def _exact_copy(hdu: Any) -> Any:
    """Copy an HDU as a file would. Its own ``copy`` compresses anew, and fails on some tables."""
    stored, first = io.BytesIO(), [] if isinstance(hdu, fits.PrimaryHDU) else [fits.PrimaryHDU()]
    is_scaled = getattr(hdu, "_data_needs_rescale", False) and "data" not in vars(hdu)
    if is_scaled and type(hdu) is fits.ImageHDU and (place := hdu.fileinfo()):
        place["file"].seek(place["datLoc"])  # astropy would write these integers as floats
        parts = (part.header.tostring().encode() for part in (*first, hdu))
        stored.write(b"".join(parts) + place["file"].read(place["datSpan"]))
    else:
        fits.HDUList([*first, hdu]).writeto(stored, output_verify="ignore")
    stored.seek(0)
    return fits.open(stored, lazy_load_hdus=False, scale_back=is_scaled)[-1]


class HDUImage(MemoryImage):
    """An image HDU, alone or in its list."""

    def __init__(self, data: Any) -> None:
        self._list = data if isinstance(data, fits.HDUList) else None
        hdus = list(data or [fits.PrimaryHDU()]) if self._list is not None else [data]
        name = _file_name(hdus[0])
        index, notes = find_image([hdu.header for hdu in hdus], name)
        self._hdu = hdus[index]
        tables = [hdu.data for hdu in hdus if hdu.name.upper() == "HISTORY" and not hdu.is_image]
        self.header = ImageHeader(
            self._hdu.header,
            name=name,
            primary=hdus[0].header if index else None,
            more_history=[str(row[0]) for table in tables for row in table],
        )
        self.header.notes += notes

    @cached_property
    def pixels(self) -> ArrayPixels:
        try:
            with tolerating_bad_cards():
                data = self._hdu.data
        except (TypeError, ValueError, OSError) as error:
            raise self.header.error(
                f"has data that cannot be read ({error}). The file may be closed or cut short."
            ) from error
        if data is None:
            raise self.header.error("holds no image data. Give an HDU with an image in it.")
        if isinstance(data, np.ma.MaskedArray):
            data = np.ma.filled(data.astype(Encoding(data.dtype).floats), np.nan)
        # Astropy drops the scaling cards when it applies them, so read them after the data.
        return ArrayPixels(data, Encoding.from_cards(ImageHeader(self._hdu.header), data.dtype))

    def beams_table(self) -> fits.BinTableHDU | None:
        return next((hdu for hdu in self._list or () if hdu.name == "BEAMS"), None)

    def on_new_grid(self, pixels: Any, header: fits.Header, beams: fits.BinTableHDU | None) -> Any:
        if self._list is not None:
            return fits.HDUList(
                [fits.PrimaryHDU(pixels, header), *([] if beams is None else [beams.copy()])]
            )
        return self._hdu_of(pixels, header)

    def _hdu_of(self, pixels: Any, header: fits.Header) -> Any:
        # The default compression would round the corrected values.
        lossless = {"compression_type": "GZIP_2", "quantize_level": 0.0}
        options = lossless if isinstance(self._hdu, fits.CompImageHDU) else {}
        return type(self._hdu)(pixels, header, **options)

    def rebuild(self, pixels: Any, edit: HeaderEdit, same_quantity: bool) -> Any:
        with tolerating_bad_cards():
            header = self._hdu.header.copy()
            edit(header)
            new = self._hdu_of(pixels, header)
            if self._list is None:
                return new
            return fits.HDUList(
                [new if hdu is self._hdu else _exact_copy(hdu) for hdu in self._list]
            )
