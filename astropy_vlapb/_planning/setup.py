"""The settled facts of one image: its beam, pointing, frequencies and band."""

from dataclasses import dataclass

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike

from .._images.header import DATE_KEYS, ImageHeader
from .._models.pattern import MAIN_LOBE_END_R
from .._observation.frequencies import TABLE_ENTRY
from .._observation.grid import Grid
from .._observation.history import history_of
from .._observation.offsets import OffsetMap
from .._observation.pointing import Pointing
from .._observation.record import Record, serialise, serialise_all
from .._observation.sky import SkyAxes
from .._observation.spectral import Spectrum
from .._observation.state import read_state
from .._observation.summary import Observation
from .._observation.telescope import telescope_name
from .._quantities import HZ_PER_GHZ
from .._types import Array, DType
from .._visibilities.imaged_data import ImagedData
from .applied_beam import AppliedBeam

# An error in the squared offset changes the power by at most about 3 times its ratio to the beam's
# squared reach. These ratios keep that near the precision of single and of double floats.
_SINGLE_PRECISION_TOLERANCE = 5e-8
_DOUBLE_PRECISION_TOLERANCE = 1e-10


@dataclass(kw_only=True)
class ObservingSetup:
    """The facts for one image, with where each came from. `settle_setup` builds one."""

    header: ImageHeader
    axes: SkyAxes
    grid: Grid
    channel_axis: int | None  # among the data's axes
    spectrum: Spectrum
    pointing: Pointing
    applied: AppliedBeam
    beam_source: str
    band_source: str
    recorded: AppliedBeam | None  # an earlier correction, which supplied the defaults
    imaged_data: ImagedData | None  # the image's part of the measurement set
    notes: list[str]  # every guess and doubt, to be warned of and recorded

    @property
    def ghz(self) -> Array:
        return self.spectrum.ghz

    @property
    def observed(self) -> ImageHeader:
        """The header, with any measurement set's telescope and date in place of its own."""
        return self.imaged_data.observed if self.imaged_data else self.header

    def exact_offset_map(self) -> OffsetMap:
        """Return the pixels' offsets from the beam's centre, with no approximation."""
        pattern = self.applied.pattern
        axes = self.axes.frame.local_axes(self.pointing.position)
        return OffsetMap(self.grid, axes, centre=(pattern.x_0, pattern.y_0))

    def offset_map(self, dtype: DType, highest_ghz: float) -> OffsetMap:
        """Return the pixels' offsets, good enough for the narrowest beam in a type's precision."""
        pattern = self.applied.pattern
        offsets = self.exact_offset_map()
        main_lobe_end = MAIN_LOBE_END_R * pattern.scale / highest_ghz
        reach = min(pattern.reach(np.array(highest_ghz)).item(), main_lobe_end)
        if dtype == np.float32:
            offsets.approximate(reach**2 * _SINGLE_PRECISION_TOLERANCE)
        else:
            offsets.approximate(reach**2 * _DOUBLE_PRECISION_TOLERANCE)
        return offsets

    def _sources(self, *, has_band: bool) -> str:
        sources = [
            f"beam: {self.beam_source}",
            f"pointing: {self.pointing.origin}",
            f"frequencies: {self.spectrum.source}",
        ]
        if has_band:
            sources.append(f"band: {self.band_source}")
        if data := self.imaged_data:
            sources.append(f"telescope and date: {data.telescope_and_date}, from {data.name}")
        return "; ".join(sources)

    def record(self, action: str, **more: ArrayLike) -> Record:
        """Return the record of an action, with every guess that went into it."""
        header = self.header
        entries = self.applied.entries() | serialise_all(more)
        entries["step"] = str(len(history_of(header).records) + 1)
        if header.channel_hz is not None:
            entries[TABLE_ENTRY] = serialise(header.channel_hz / HZ_PER_GHZ)
        has_band = self.applied.band is not None or "weights" in more
        entries["sources"] = self._sources(has_band=has_band)
        if self.notes:  # without the path, which is the user's own business
            entries["warnings"] = " ".join(self.notes).replace(header.label, "The input")
        return Record(action, entries)

    def observation(self) -> Observation:
        """Return the facts in their public form."""
        state, evidence = read_state(self.header)
        return Observation(
            telescope=telescope_name(self.observed),
            beam=self.applied.pattern.name,
            beam_source=self.beam_source,
            pointing=self.pointing.position.sky_coord(),
            pointing_source=self.pointing.source,
            frequencies=self.ghz * HZ_PER_GHZ * u.Hz,
            frequency_source=self.spectrum.source,
            state=state,
            state_source=evidence,
            date=self.observed.text(*DATE_KEYS) or None,
            telescope_source=self.imaged_data.name if self.imaged_data else "header",
        )
