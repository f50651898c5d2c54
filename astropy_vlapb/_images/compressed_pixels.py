"""The pixels of a tile-compressed FITS image."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from astropy.io import fits

from .._errors import PrimaryBeamError
from .._quantities import Array
from .blocks import Box
from .cards import tolerating_bad_cards
from .encoding import Encoding
from .pixels import Pixels, Reader
from .shared_file import SharedFile


@dataclass
class CompressedPixels(Pixels):
    """One HDU of a file, which messages call ``name``."""

    file: SharedFile
    name: str
    index: int
    shape: tuple[int, ...]
    encoding: Encoding
    stored_tile: tuple[int, ...]

    @property
    def tile(self) -> tuple[int, ...]:
        return (*self.stored_tile[:-1], self.shape[-1])

    def plain_header(self) -> fits.Header:
        """Return the header that the image has once it is unpacked."""
        with (
            tolerating_bad_cards(),
            fits.open(self.file.path, do_not_scale_image_data=True) as hdus,
        ):
            packed = hdus[self.index].header
            header = fits.ImageHDU(np.broadcast_to(self.encoding.stored.type(0), self.shape)).header
            header.extend(packed.copy(strip=True), strip=False, end=True)
        return header

    @contextmanager
    def reader(self) -> Iterator[Reader]:
        with self.file.open() as stream, fits.open(stream, do_not_scale_image_data=True) as hdus:
            section = hdus[self.index].section

            def read(box: Box) -> Array:
                try:
                    return self.encoding.decode(section[box])
                except Exception as error:  # each codec has its own
                    raise PrimaryBeamError(
                        f"{self.name} has damaged compressed data ({error}). Copy or fetch it "
                        "again."
                    ) from error

            yield read
