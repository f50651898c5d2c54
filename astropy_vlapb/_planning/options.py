"""The options that choose and place the beam. Every operation has them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._errors import PrimaryBeamError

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
