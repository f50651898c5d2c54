"""What the correction needs of an image in memory, whatever class holds it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

from astropy.io import fits

from ..header import ImageHeader
from ..pixels import ArrayPixels

HeaderEdit = Callable[[fits.Header], None]


class MemoryImage(ABC):
    """One array of pixels with its header."""

    header: ImageHeader

    @property
    @abstractmethod
    def pixels(self) -> ArrayPixels:
        """The numpy or dask array."""

    def filled_pixels(self) -> ArrayPixels:
        """Return the pixels with NaN wherever the object's own mask hides them."""
        return self.pixels

    @abstractmethod
    def beams_table(self) -> fits.BinTableHDU | None:
        """Return the planes' restoring beams as CASA exports them, if they are not in the cards."""

    @abstractmethod
    def on_new_grid(self, pixels: Any, header: fits.Header, beams: fits.BinTableHDU | None) -> Any:
        """Return an object of the same class that shares nothing else with this one."""

    @abstractmethod
    def rebuild(self, pixels: Any, edit: HeaderEdit, same_quantity: bool) -> Any:
        """Return a new object of the same class, with other pixels and an edited header.

        Unless it is the same quantity, it is dimensionless and does not keep the old mask.
        """
