"""The pixels of a tile-compressed FITS image, which astropy unpacks a few tiles at a time."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from astropy.io import fits

from .._blocks import Box, Shape
from .._errors import PrimaryBeamError
from .._types import Array
from .header import ImageHeader, tolerating_bad_cards
from .pixels import Encoding, Pixels, Reader, SharedFile, blank_array

_ASTROPY_LOCK = threading.Lock()  # in astropy's reader, threads only slow each other
_N_SETTINGS = 4  # of the cards ZNAMEn and ZVALn that are looked at
_VALID_RICE_SETTINGS = {"BLOCKSIZE": range(1, 1025), "BYTEPIX": (1, 2, 4, 8)}


def _lacks_its_seed(table: ImageHeader) -> bool:
    is_dithered = table.text("ZQUANTIZ").startswith("SUBTRACTIVE_DITHER")
    return is_dithered and table.integer("ZBITPIX") < 0 and table.number("ZDITHER0") is None


def check_astropy_reads_right(table: ImageHeader, *, seed_is_mended: bool = False) -> None:
    """Refuse the two kinds of compressed image that astropy unpacks otherwise than CFITSIO does."""
    if table.text("ZCMPTYPE") == "PLIO_1" and table.number("BZERO"):
        kind = "unsigned integers in PLIO"
    elif _lacks_its_seed(table) and not seed_is_mended:
        kind = "dithering, but no ZDITHER0"
    else:
        return
    raise table.error(
        f"is compressed with {kind}, which programs unpack in different ways. Unpack it with "
        "funpack, and give the result."
    )


class CompressedPixels(Pixels):
    """The image in HDU number ``index`` of a file. ``table`` is that HDU's header, as stored."""

    def __init__(
        self, file: SharedFile, index: int, table: ImageHeader, encoding: Encoding
    ) -> None:
        check_astropy_reads_right(table, seed_is_mended=True)
        self._file = file
        self._index = index
        self._name = table.label
        self._lacks_its_seed = _lacks_its_seed(table)
        self.shape = table.shape
        self.encoding = encoding
        axes = range(len(self.shape), 1, -1)
        self._strip = (*(table.integer(f"ZTILE{axis}", default=1) for axis in axes), self.shape[-1])
        self._check_settings(table)

    @property
    def tile(self) -> Shape:
        """A strip of stored tiles across the image."""
        return self._strip

    def _damaged(self, detail: object) -> PrimaryBeamError:
        return PrimaryBeamError(
            f"{self._name} has damaged compressed data ({detail}). Copy or fetch it again."
        )

    def _check_settings(self, table: ImageHeader) -> None:
        """Refuse settings on which the decoder could crash or never end."""
        for number in range(1, _N_SETTINGS + 1):
            name = table.text(f"ZNAME{number}").upper()
            valid = _VALID_RICE_SETTINGS.get(name)
            if valid and table.number(f"ZVAL{number}") not in valid:
                raise self._damaged(f"its {name} is not valid")

    @contextmanager
    def _explaining_damage(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # each codec has its own
            raise self._damaged(error) from error

    @contextmanager
    def _opened(self) -> Iterator[fits.CompImageHDU]:
        with self._file.open() as stream:
            # Warnings are filtered for the whole process, so one thread at a time may do this.
            with _ASTROPY_LOCK, self._explaining_damage(), tolerating_bad_cards():
                hdus = fits.open(stream, do_not_scale_image_data=True)
                hdu = hdus[self._index]
            with hdus:
                yield hdu

    def plain_header(self) -> fits.Header:
        """Return the header that the image has once it is unpacked."""
        with self._opened() as hdu, self._explaining_damage(), tolerating_bad_cards():
            header = fits.ImageHDU(blank_array(self.shape, self.encoding.stored)).header
            header.extend(hdu.header.copy(strip=True), strip=False, end=True)
        return header

    @contextmanager
    def reader(self) -> Iterator[Reader]:
        with self._opened() as hdu:
            if self._lacks_its_seed:  # CFITSIO then takes 1, and astropy 0
                hdu._bintable.header["ZDITHER0"] = 1

            def read(box: Box) -> Array:
                with _ASTROPY_LOCK, self._explaining_damage():
                    return self.encoding.decode(hdu.section[box])

            yield read
