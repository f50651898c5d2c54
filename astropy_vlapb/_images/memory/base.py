"""What the package needs of an image in memory, whatever class holds it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING

from astropy.io import fits

from ..header import ImageHeader
from ..pixels import ArrayPixels
from ..uncertainty import Uncertainty

if TYPE_CHECKING:
    from ..._types import ImageInMemory, PixelArray

HeaderEdit = Callable[[fits.Header], None]


class MemoryImage(ABC):
    """One array of pixels with its header."""

    header: ImageHeader

    @property
    @abstractmethod
    def pixels(self) -> ArrayPixels:
        """The numpy or dask array, without regard to any mask."""

    def filled_pixels(self) -> ArrayPixels:
        """Return the pixels with NaN wherever the object's own mask hides them."""
        return self.pixels

    def uncertainty(self) -> Uncertainty | None:
        """Return the uncertainty of the pixels, if the object holds one."""
        return None

    @abstractmethod
    def beams_table(self) -> fits.BinTableHDU | None:
        """Return the planes' restoring beams as CASA exports them, unless the header holds them."""

    @abstractmethod
    def on_new_grid(
        self,
        pixels: PixelArray,
        header: fits.Header,
        beams: fits.BinTableHDU | None,
        *,
        keep_unit: bool,
    ) -> ImageInMemory:
        """Return an object of the same class, which shares at most its unit with this one."""

    @abstractmethod
    def rebuild(
        self,
        pixels: PixelArray,
        edit: HeaderEdit,
        *,
        keep_unit: bool,
        keep_mask: bool,
        uncertainty: PixelArray | None,
    ) -> ImageInMemory:
        """Return a new object of the same class, with other pixels and an edited header.

        Without the old unit it is dimensionless. Any old uncertainty is replaced or left out.
        """
