"""The user's options, which every operation passes down, and the beam that they choose."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import astropy.units as u
import numpy as np

from .._beams.bands import Band, given_band
from .._beams.laws import AiryLaw, Law, Perley2016Law, published_laws
from .._beams.pattern import BeamPattern
from .._errors import PrimaryBeamError
from .._files import is_path
from .._io.header import ImageHeader
from .._observation.instrument import automatic_beam, telescope_family, telescope_notes
from .._observation.ms_selection import SetOpener, as_measurement_sets
from .._types import Array, PathLike

if TYPE_CHECKING:
    from .._beams.base import BeamLike
    from .._observation.ms_selection import VisLike
    from .._types import Pointings, PositionLike, Weights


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


# --- From the ``beam`` argument to a pattern.


class BeamChoice(NamedTuple):
    """A pattern, why it was chosen, and any guesses."""

    pattern: BeamPattern
    source: str
    notes: list[str]


def _name_of(beam: BeamLike) -> str | None:
    return beam.lower() if isinstance(beam, str) else None


def is_auto(beam: BeamLike) -> bool:
    return _name_of(beam) == "auto"


def explicit_pattern(beam: BeamLike) -> BeamPattern:
    """Return the pattern of a model, a saved model, or a name that needs no header."""
    name = _name_of(beam)
    if name in published_laws():
        return BeamPattern(name, published_laws()[name])
    from .._beams.saving import as_model

    file_name = Path(beam).name if is_path(beam) else None
    return as_model(beam)._pattern(label=file_name)


def _automatic_choice(header: ImageHeader, ghz: Array) -> BeamChoice:
    name, why = automatic_beam(header, ghz)
    if name is None:
        raise header.error(
            f"is from another telescope ({why}). To apply a VLA beam all the same, name one "
            "with --beam (beam=)."
        )
    return BeamChoice(explicit_pattern(name), why, telescope_notes(header))


def _casas_choice(header: ImageHeader, ghz: Array) -> BeamChoice:
    law: Law
    if telescope_family(header) == "EVLA":
        law = Perley2016Law("nearest")
        why = "user; Perley 2016, nearest row"
    else:
        law = AiryLaw(picked_ghz=float(ghz[0]))  # a cube's first channel picks for all of them
        why = "user; the Airy pattern"
    return BeamChoice(BeamPattern("casa", law), why, telescope_notes(header))


def choose_pattern(beam: BeamLike, header: ImageHeader, ghz: Array) -> BeamChoice:
    """Return the pattern that the ``beam`` argument means for an image."""
    if is_auto(beam):
        return _automatic_choice(header, ghz)
    if _name_of(beam) == "casa":
        return _casas_choice(header, ghz)
    return BeamChoice(explicit_pattern(beam), "user", [])
