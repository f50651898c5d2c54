"""What the correction needs of an image in memory, whatever class holds it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

from astropy.io import fits

from .cards import Cards
from .pixels import ArrayPixels

HeaderEdit = Callable[[fits.Header], None]


class MemoryImage(ABC):
    """One array of pixels with its header."""

    cards: Cards

    @property
    @abstractmethod
    def pixels(self) -> ArrayPixels:
        """The numpy or dask array."""

    @abstractmethod
    def rebuild(self, pixels: Any, edit: HeaderEdit, same_quantity: bool) -> Any:
        """Return a new object of the same class, with other pixels and an edited header.

        Unless it is the same quantity, it is dimensionless and does not keep the old mask.
        """
