"""What is done to each pixel, given its offset from the beam's centre and its channel."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import partial
from typing import ClassVar

import numpy as np

from .._models.uncertainty import BeamErrors
from .._types import Array
from .channel_beams import ChannelBeams

Arrays = Sequence[Array]

# Elements handled at once. Larger blocks leave the processor's cache; with smaller ones, threads
# spend their time handing over the interpreter's lock.
BLOCK_SIZE = 2**19
_MIN_POWER = 1e-30  # which stands for zero, and can still be divided by in single precision


class Arithmetic(ABC):
    """Arithmetic on pixels that depends only on their offset and channel."""

    # Smaller for arithmetic that needs many temporary arrays.
    piece_size: ClassVar[int] = BLOCK_SIZE
    reads_pixels = True
    n_outputs = 1

    @abstractmethod
    def __call__(self, offset2: Array, channels: Array, inputs: Arrays, outputs: Arrays) -> None:
        """Fill the outputs. The squared offsets and the channel numbers broadcast to them."""


class BeamValues(Arithmetic):
    """The beam itself, with NaN where it is below the cutoff."""

    reads_pixels = False

    def __init__(self, beams: ChannelBeams, cutoff: float) -> None:
        self.beams = beams
        self._floor = max(cutoff, _MIN_POWER)
        self._fill = np.nan if cutoff else 0.0  # zero is not below a cutoff of zero

    def power(self, offset2: Array, channels: Array) -> Array:
        return self.beams.power(offset2, channels, floor=self._floor, fill=self._fill)

    def power_or_zero(self, offset2: Array, channels: Array) -> Array:
        return self.beams.power(offset2, channels, floor=self._floor, fill=0)

    def __call__(self, offset2: Array, channels: Array, inputs: Arrays, outputs: Arrays) -> None:
        outputs[0][...] = self.power(offset2, channels)


class BeamUncertainty(BeamValues):
    """The fractional error that the beam adds. The beams should be in double precision."""

    piece_size = 2**16

    def __init__(self, beams: ChannelBeams, cutoff: float, errors: BeamErrors) -> None:
        super().__init__(beams, cutoff)
        self._errors = errors

    def __call__(self, offset2: Array, channels: Array, inputs: Arrays, outputs: Arrays) -> None:
        power_at = partial(self.power_or_zero, channels=channels)
        reach = np.sqrt(self.beams.reach2[channels])
        outputs[0][...] = self._errors.fractional(power_at, offset2.astype(float), reach)


class ScaledUncertainty(Arithmetic):
    """An uncertainty, multiplied by a power of the factor that other arithmetic gives the image."""

    def __init__(self, of_image: Arithmetic, exponent: int) -> None:
        self._of_image = of_image
        self._exponent = exponent

    def __call__(self, offset2: Array, channels: Array, inputs: Arrays, outputs: Arrays) -> None:
        factor = np.empty(outputs[0].shape)
        self._of_image(offset2, channels, [np.ones(())], [factor])
        outputs[0][...] = inputs[0] * factor**self._exponent


class TimesBeam(BeamValues):
    """An image multiplied by the beam."""

    reads_pixels = True

    def __call__(self, offset2: Array, channels: Array, inputs: Arrays, outputs: Arrays) -> None:
        np.multiply(inputs[0], self.power(offset2, channels), out=outputs[0])


class OverBeam(BeamValues):
    """An image divided by the beam."""

    reads_pixels = True

    def __init__(self, beams: ChannelBeams, cutoff: float) -> None:
        super().__init__(beams, cutoff)
        self._fill = np.nan  # nothing can be divided by zero

    def __call__(self, offset2: Array, channels: Array, inputs: Arrays, outputs: Arrays) -> None:
        np.divide(inputs[0], self.power(offset2, channels), out=outputs[0])
