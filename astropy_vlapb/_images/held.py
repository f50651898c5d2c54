"""What the correction needs of an image in memory, whatever class holds it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from astropy.io import fits

from .cards import Cards
from .encoding import Encoding

HeaderEdit = Callable[[fits.Header], None]


class Held(ABC):
    """One array of pixels with its header."""

    cards: Cards

    @property
    def floats(self) -> np.dtype[Any]:
        """The type of the result."""
        return self.pixels[1].floats

    @property
    @abstractmethod
    def pixels(self) -> tuple[Any, Encoding]:
        """The numpy or dask array, and how to decode it."""

    @abstractmethod
    def rebuild(self, pixels: Any, edit: HeaderEdit, same_quantity: bool) -> Any:
        """Return a new object of the same class, with other pixels and an edited header.

        Unless it is the same quantity, it is dimensionless and does not keep the old mask.
        """
