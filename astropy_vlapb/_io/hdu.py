"""Images in astropy's HDUs, and files that are read whole into those."""

from __future__ import annotations

import io
from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from astropy.io import fits

from .._blocks import Blocks
from .._errors import captured_warnings
from .._types import Array, PathLike
from .fits_compressed import check_astropy_reads_right
from .header import ImageHeader, tolerating_bad_cards
from .image import HeaderEdit, MemoryImage, Uncertainty, find_image, find_uncertainty, saved_kind
from .image_file import ImageFile, opened_for_pixels
from .pixels import ArrayPixels, Encoding, Pixels, blank_array, describe_floats

if TYPE_CHECKING:
    from .._types import AnyImageHDU, PixelArray

IMAGE_HDUS = (fits.PrimaryHDU, fits.ImageHDU, fits.CompImageHDU)
AnyHDU: TypeAlias = fits.hdu.base.ExtensionHDU | fits.PrimaryHDU


def _file_name(hdu: AnyHDU) -> str | None:
    """Return the path that an HDU was read from, if it was."""
    info = hdu.fileinfo()
    if not info:
        return None
    name = getattr(info["file"], "name", None)
    if not isinstance(name, str) or name.startswith("<"):  # as in <class '_io.BytesIO'>
        return None
    return name


def _history_in_tables(hdus: list[AnyHDU]) -> list[str]:
    """Return the history that Obit keeps in a table instead of the header."""
    lines = []
    for hdu in hdus:
        if hdu.name.upper() == "HISTORY" and not hdu.is_image:
            lines += [str(row[0]) for row in hdu.data]
    return lines


def _exact_copy(hdu: AnyHDU) -> AnyHDU:
    """Copy an HDU as a file would. Its own ``copy`` compresses anew, and fails on some tables."""
    hdus = [hdu] if isinstance(hdu, fits.PrimaryHDU) else [fits.PrimaryHDU(), hdu]
    is_unread_and_scaled = getattr(hdu, "_data_needs_rescale", False) and "data" not in vars(hdu)
    place = hdu.fileinfo() if is_unread_and_scaled and type(hdu) is fits.ImageHDU else None

    stored = io.BytesIO()
    if place:  # astropy would write these integers as floats, so take their bytes from the file
        for each in hdus:
            stored.write(each.header.tostring().encode())
        place["file"].seek(place["datLoc"])
        stored.write(place["file"].read(place["datSpan"]))
    else:
        fits.HDUList(hdus).writeto(stored, output_verify="ignore")
    stored.seek(0)
    return fits.open(stored, lazy_load_hdus=False, scale_back=is_unread_and_scaled)[-1]


def _with_new_floats(hdu: AnyHDU, pixels: PixelArray) -> fits.ImageHDU:
    header = hdu.header.copy()
    describe_floats(header, pixels.dtype)
    return fits.ImageHDU(pixels, header)


class HDUImage(MemoryImage):
    """An image HDU, alone or in its list."""

    def __init__(self, data: AnyImageHDU | fits.HDUList) -> None:
        if isinstance(data, fits.HDUList):
            self._hdu_list = data
            hdus = list(data) or [fits.PrimaryHDU()]
        else:
            self._hdu_list = None
            hdus = [data]
        name = _file_name(hdus[0])
        with captured_warnings() as doubts:
            index = find_image([hdu.header for hdu in hdus], name)
        self._hdu = hdus[index]
        uncertainty_index = find_uncertainty([hdu.header for hdu in hdus], index)
        self._uncertainty_hdu = None if uncertainty_index is None else hdus[uncertainty_index]
        self.header = ImageHeader(
            self._hdu.header,
            name=name,
            primary=hdus[0].header if index else None,
            more_history=_history_in_tables(hdus),
        )
        self.header.doubts = doubts

    @cached_property
    def pixels(self) -> ArrayPixels:
        stored_table = getattr(self._hdu, "_bintable", None)  # of a compressed image from a file
        if stored_table is not None:
            check_astropy_reads_right(ImageHeader(stored_table.header, name=self.header.name))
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
        header_now = ImageHeader(self._hdu.header)
        return ArrayPixels(data, Encoding.from_header(header_now, data.dtype))

    def uncertainty(self) -> Uncertainty | None:
        hdu = self._uncertainty_hdu
        return None if hdu is None else Uncertainty(HDUImage(hdu).pixels, saved_kind(hdu.header))

    def beams_table(self) -> fits.BinTableHDU | None:
        for hdu in self._hdu_list or ():
            if hdu.name == "BEAMS":
                return hdu
        return None

    def on_new_grid(
        self,
        pixels: PixelArray,
        header: fits.Header,
        beams: fits.BinTableHDU | None,
        *,
        keep_unit: bool,
    ) -> AnyImageHDU | fits.HDUList:
        if self._hdu_list is None:
            return self._new_hdu(pixels, header)
        hdus = fits.HDUList([fits.PrimaryHDU(pixels, header)])
        if beams is not None:
            hdus.append(beams.copy())
        return hdus

    def rebuild(
        self,
        pixels: PixelArray,
        edit: HeaderEdit,
        *,
        keep_unit: bool,
        keep_mask: bool,
        uncertainty: PixelArray | None,
    ) -> AnyImageHDU | fits.HDUList:
        with tolerating_bad_cards():
            header = self._hdu.header.copy()
            edit(header)
            new = self._new_hdu(pixels, header)
            if self._hdu_list is None:
                return new
            hdus = []
            for hdu in self._hdu_list:
                if hdu is self._hdu:
                    hdus.append(new)
                elif hdu is not self._uncertainty_hdu:
                    hdus.append(_exact_copy(hdu))
                elif uncertainty is not None:
                    hdus.append(_with_new_floats(hdu, uncertainty))
            return fits.HDUList(hdus)

    def _new_hdu(self, pixels: PixelArray, header: fits.Header) -> AnyImageHDU:
        """Return an HDU of the same class."""
        hdu_class = type(self._hdu)
        if isinstance(self._hdu, fits.CompImageHDU):
            # The default compression would round the corrected values.
            return hdu_class(pixels, header, compression_type="GZIP_2", quantize_level=0.0)
        return hdu_class(pixels, header)


# --- The adapter for a path that is given in place of an image in memory.

_READ_AT_ONCE = 2**22  # pixels


def _read_whole(pixels: Pixels) -> Array:
    array = np.empty(pixels.shape, pixels.encoding.floats)
    with pixels.reader() as read:
        for box in Blocks(pixels.shape, _READ_AT_ONCE, tile=pixels.tile):
            array[box] = read(box)
    return array


def _hdus_in(*pieces: Iterable[bytes]) -> list[AnyHDU]:
    stored = b"".join(b"".join(piece) for piece in pieces)
    return list(fits.HDUList.fromstring(stored)) if stored else []


def _image_hdu(file: ImageFile, *, is_primary: bool, with_pixels: bool) -> AnyHDU:
    dtype = file.pixels.encoding.floats
    header = file.as_plain_fits().header
    describe_floats(header, dtype)
    array = _read_whole(file.pixels) if with_pixels else blank_array(file.header.shape, dtype)
    return fits.PrimaryHDU(array, header) if is_primary else fits.ImageHDU(array, header)


def _as_hdu_list(file: ImageFile, *, with_pixels: bool) -> fits.HDUList:
    parts = file.as_plain_fits()
    hdus = _hdus_in(parts.before)
    hdus.append(_image_hdu(file, is_primary=not hdus, with_pixels=with_pixels))
    # Astropy reads extensions only behind a primary header.
    stand_in = [fits.PrimaryHDU().header.tostring().encode()]
    hdus += _hdus_in(stand_in, parts.after)[1:]
    if errors := file.uncertainty_image():
        hdus.append(_image_hdu(errors, is_primary=False, with_pixels=with_pixels))
    return fits.HDUList(hdus)


def read_file(path: PathLike, *, with_pixels: bool) -> HDUImage:
    """Return a FITS file or a CASA image as an HDU list. Without pixels, it holds zeros."""
    with opened_for_pixels(path) as file, tolerating_bad_cards():
        image = HDUImage(_as_hdu_list(file, with_pixels=with_pixels))
    image.header = file.header  # which knows the file's name, and any uneven channels
    return image
