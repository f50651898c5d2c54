"""The options that choose and place the beam. Every operation has them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np

from .._errors import PrimaryBeamError
from .._files import is_path
from .._models.bandwidth import Band, given_band
from .._types import PathLike
from .._visibilities.given_sets import SetOpener, as_measurement_sets

if TYPE_CHECKING:
    from .._types import BeamLike, Pointings, PositionLike, VisLike, Weights

DEFAULT_CUTOFF = 0.05


@dataclass(frozen=True, kw_only=True)
class BeamOptions:
    """The user's arguments, unchecked. For several images, some may be one for each."""

    beam: BeamLike = "auto"
    pointing: PositionLike | Pointings | None = None
    frequency: u.Quantity | None = None
    cutoff: float | None = None
    force: bool = False
    bandwidth: u.Quantity | None = None
    spectral_index: float | None = None
    vis: VisLike | Sequence[VisLike] | None = None
    frequencies: u.Quantity | None = None
    weights: Weights | None = None
    progress: bool = True  # while a measurement set's weights are summed

    index_needs_band: bool = True  # a mosaic has another use for a spectral index
    # Copies of the options share this, so that a set is read once for all the images of a run.
    opener: SetOpener = field(default_factory=SetOpener, repr=False)

    def band(self) -> Band | None:
        """Return the band that the user describes, if any."""
        # A measurement set can supply the band that a spectral index weights.
        may_stand_alone = self.vis is not None or not self.index_needs_band
        stands_alone = may_stand_alone and self.bandwidth is None and self.frequencies is None
        return given_band(
            bandwidth=self.bandwidth,
            frequencies=self.frequencies,
            weights=self.weights,
            spectral_index=None if stands_alone else self.spectral_index,
        )

    def cutoff_or(self, default: float) -> float:
        """Return the user's cutoff, or else a default."""
        return checked_cutoff(default if self.cutoff is None else self.cutoff)

    def input_paths(self) -> list[PathLike]:
        """Return the saved beam and the measurement sets, if any: they are inputs too."""
        paths = []
        if is_path(self.beam) and Path(self.beam).is_file():
            paths.append(self.beam)
        return paths + [selection.path for selection in as_measurement_sets(self.vis)]


def checked_cutoff(cutoff: float) -> float:
    """Return a cutoff as a float, or refuse what is no power."""
    try:
        value = float(cutoff)
    except (TypeError, ValueError):
        value = np.nan
    if not 0 <= value <= 1:
        raise PrimaryBeamError(
            f"The cutoff is a beam power between 0 and 1 (0.05 for 5%); got {cutoff}."
        )
    return value
