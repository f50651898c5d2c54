"""The options that choose and place the beam. Every operation has them."""

import os
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import PrimaryBeamError
from .._types import PathLike
from .._visibilities.measurement_set import MeasurementSet
from .._visibilities.subtables import Subtables

DEFAULT_CUTOFF = 0.05


@dataclass(frozen=True)
class BeamOptions:
    """The user's arguments, unchecked, in the order of the public signatures."""

    beam: Any = "auto"
    pointing: Any = None
    frequency: Any = None
    cutoff: Any = None
    force: bool = False
    bandwidth: Any = None
    spectral_index: Any = None
    vis: Any = None
    frequencies: Any = None
    weights: Any = None
    progress: bool = True  # while a measurement set's weights are summed

    @cached_property
    def tables(self) -> Subtables | None:
        """The measurement set, which is read once for all images that share these options."""
        if self.vis is None:
            return None
        return Subtables(
            self.vis if isinstance(self.vis, MeasurementSet) else MeasurementSet(self.vis)
        )

    def at(self, pointing: Any) -> "BeamOptions":
        """Return these options with another pointing, sharing what was read of the set."""
        moved = replace(self, pointing=pointing)
        vars(moved)["tables"] = self.tables
        return moved

    def input_paths(self) -> list[PathLike]:
        """Return the saved beam and the measurement set, if any: they are inputs too."""
        is_file = isinstance(self.beam, str | os.PathLike) and Path(self.beam).is_file()
        sets = self.vis if isinstance(self.vis, list | tuple) else [self.vis]
        return [self.beam] * is_file + [
            getattr(vis, "path", vis) for vis in sets if vis is not None
        ]


def checked_cutoff(cutoff: object) -> float:
    try:
        value = float(cutoff)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        value = np.nan
    if not 0 <= value <= 1:
        raise PrimaryBeamError(
            f"The cutoff is a beam power between 0 and 1 (0.05 for 5%); got {cutoff}."
        )
    return value
