"""The user's options, which every operation passes down."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import astropy.units as u

from .._beams.bands import Band, given_band
from .._beams.uncertainty import MEMO_ERROR, BeamErrors
from .._errors import PrimaryBeamError
from .._files import is_path
from .._observation.ms_selection import MeasurementSet, SetOpener, as_measurement_sets
from .._observation.tracks import is_by_time
from .._progress import Advance
from .._types import PathLike

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from .._beams.base import BeamLike
    from .._observation.ms_selection import VisLike
    from .._types import (
        GainsLike,
        NoiseLike,
        Pointings,
        PositionLike,
        QuantityLike,
        RestoringBeamLike,
        TargetLike,
        TrackLike,
        Weights,
    )

_OTHER_NAMES = {"pointings": "pointing", "reference_frequency": "frequency"}


def either(**by_name: Any) -> Any:
    """Return the value of an argument that has two names, or None if it is given by neither."""
    given = [value for value in by_name.values() if value is not None]
    if len(given) > 1:
        raise PrimaryBeamError(
            f"{' and '.join(by_name)} mean the same here. Give only one of them."
        )
    return given[0] if given else None


@dataclass(frozen=True, kw_only=True)
class Options:
    """The user's arguments, unchecked. For several images, some may be one for each."""

    # The beam:

    beam: BeamLike = "auto"
    track: TrackLike | None = None
    pointing: PositionLike | Pointings | None = None
    frequency: u.Quantity | None = None
    cutoff: float | None = None
    force: bool = False
    bandwidth: u.Quantity | None = None
    spectral_index: float | None = None
    vis: VisLike | Sequence[VisLike] | None = None
    frequencies: u.Quantity | None = None
    weights: Weights | None = None

    # Of only some operations:
    beam_error: float = MEMO_ERROR
    pointing_error: u.Quantity | None = None
    threshold: QuantityLike | None = None
    noise: NoiseLike | None = None
    target: TargetLike | None = None
    restoring_beam: RestoringBeamLike | None = None
    gains: GainsLike | None = None
    corrected: bool = False  # by the beam, whatever the header says

    # How the work is run:
    overwrite: bool = False
    executor: Executor | None = None
    progress: bool = True  # while files are written, or a measurement set's weights are summed

    # Not the user's:
    advance: Advance | None = None  # a progress bar that several runs share
    may_fork: bool = False  # since the command has the process to itself
    index_needs_band: bool = True  # a mosaic has another use for a spectral index
    # Copies of the options share this, so that a set is read once for all the images of a run.
    opener: SetOpener = field(default_factory=SetOpener, repr=False)

    @classmethod
    def among(cls, arguments: Mapping[str, Any], **others: Any) -> Options:
        """Return the options among a function's ``locals()``, or ``others`` in their place."""
        given = dict(arguments)
        for other_name in given.keys() & _OTHER_NAMES.keys():
            name = _OTHER_NAMES[other_name]
            given[name] = either(**{name: given.get(name), other_name: given[other_name]})
        names = given.keys() & {option.name for option in fields(cls)}
        return cls(**{name: given[name] for name in names} | others)

    def __post_init__(self) -> None:
        if self.executor is None:
            return
        is_dask_client = hasattr(self.executor, "get_executor")
        if is_dask_client or not hasattr(self.executor, "submit"):
            raise PrimaryBeamError(
                "The executor must be a concurrent.futures executor; for a dask Client, pass "
                f"client.get_executor(). Got a {type(self.executor).__name__}."
            )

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
        """Return the user's cutoff, or else a default. It refuses what is no power."""
        cutoff = default if self.cutoff is None else self.cutoff
        with suppress(TypeError, ValueError):
            if 0 <= float(cutoff) <= 1:
                return float(cutoff)
        raise PrimaryBeamError(
            f"The cutoff is a beam power between 0 and 1 (0.05 for 5%); got {cutoff}."
        )

    def errors(self) -> BeamErrors:
        return BeamErrors.checked(self.beam_error, self.pointing_error)

    def track_sets(self) -> VisLike | None:
        """Return the track if it is given as one or more measurement sets."""
        items = self.track if isinstance(self.track, list | tuple) else [self.track]
        are_sets = all(is_path(item) or isinstance(item, MeasurementSet) for item in items)
        if items and are_sets and not is_by_time(self.track):
            return cast("VisLike", self.track)
        return None

    def input_paths(self) -> list[PathLike]:
        """Return any beam's file, target and measurement sets: they are inputs too."""
        sets = as_measurement_sets(self.vis) + as_measurement_sets(self.track_sets())
        paths = [selection.path for selection in sets]
        if is_path(self.beam) and Path(self.beam).exists():
            paths.append(self.beam)
        if is_path(self.target):
            paths.append(self.target)
        return paths
