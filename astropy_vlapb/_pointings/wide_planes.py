"""Bringing single wide planes of different bands to one frequency.

A source of flux S at the mosaic's frequency F, and of spectral index alpha, has on axis the flux

    S sum(w (f / F)^alpha),

where w is the share of each frequency f in that pointing's plane. The plane is divided by the sum.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._beams.bands import checked_index
from .._correcting.options import Options
from .._correcting.setup import ObservingSetup
from .._errors import PrimaryBeamError, listing, warn
from .._observation.evidence import is_corrected_as_term
from .._observation.history import term_order
from .._types import Array
from .inputs import AcceptedImage

# These are parts of the frequency.
_MIN_WIDTH = 0.01  # a narrower plane is a channel, and may hold a line
_SAME_FREQUENCY = 1e-4
_WORTH_A_WARNING = 0.005  # which is 0.35% of a usual source's flux
_MAX_WITHOUT_INDEX = 0.5

_USUAL_INDEX = -0.7
_GIVE_INDEX = "Give the sources' index with --spectral-index (spectral_index=), such as -0.7"


class PlaneContents(NamedTuple):
    """The frequencies in one plane, and each one's share in it."""

    ghz: Array
    shares: Array

    @property
    def effective_ghz(self) -> float:
        return float(self.shares @ self.ghz)


class StatedBand(NamedTuple):
    """The frequency that pointings of different bands were brought to, and their joint width."""

    ghz: float
    width_ghz: float
    origin: str


def plane_contents(setup: ObservingSetup) -> PlaneContents:
    band = setup.applied.band
    if band is None or is_corrected_as_term(setup.header):  # which is the sky at one frequency
        return PlaneContents(setup.ghz, np.ones(1))
    reference = np.array(setup.ghz[0])
    return PlaneContents(band.samples(reference), band.shares(reference))


def plane_width_ghz(setup: ObservingSetup) -> float:
    band = setup.applied.band
    return max(setup.spectrum.width_ghz, np.ptp(band.samples(setup.ghz)) if band else 0)


def is_wide_plane(setup: ObservingSetup) -> bool:
    """Return whether an image is one plane of continuum, which can be scaled to a frequency."""
    is_flux = not term_order(setup.header)
    return len(setup.ghz) == 1 and is_flux and plane_width_ghz(setup) > _MIN_WIDTH * setup.ghz[0]


def common_band(setups: Sequence[ObservingSetup], origin: str) -> StatedBand:
    """Return the mean of some planes' own frequencies, and a width that holds all their bands."""
    references = np.array([setup.ghz[0] for setup in setups])
    half_widths = np.array([plane_width_ghz(setup) for setup in setups]) / 2
    width = (references + half_widths).max() - (references - half_widths).min()
    # Sorting makes even the last bit the same in any order of the inputs.
    ghz = np.sort(references).mean() if np.ptp(references) else references[0]
    return StatedBand(float(ghz), float(width), origin)


def _check_bands_without_index(setups: Sequence[ObservingSetup], effective_ghz: Array) -> None:
    lowest = int(effective_ghz.argmin())
    highest = int(effective_ghz.argmax())
    ratio = effective_ghz[highest] / effective_ghz[lowest]
    ends = [
        f"{setups[end].header.label} at {effective_ghz[end]:.4g} GHz" for end in (lowest, highest)
    ]
    problem = f"The pointings have different bands ({listing(ends)})"
    if ratio - 1 > _MAX_WITHOUT_INDEX:
        raise PrimaryBeamError(f"{problem}. Join those of one band. {_GIVE_INDEX}, to join all.")
    if ratio - 1 <= _WORTH_A_WARNING:
        return
    warn(
        f"{problem}, and are joined as if every spectrum were flat. A usual source differs by "
        f"{ratio**-_USUAL_INDEX - 1:.1%} between them. {_GIVE_INDEX}."
    )


def rescale_to_one_frequency(
    pointings: Sequence[AcceptedImage], options: Options
) -> StatedBand | None:
    """Scale wide planes to one frequency, and return its band. Other images stay as they are."""
    setups = [pointing.setup for pointing in pointings]
    if not all(is_wide_plane(setup) for setup in setups):
        if not any(setup.applied.band for setup in setups):
            options.band()  # which refuses an index that has no use
        return None
    contents = [plane_contents(setup) for setup in setups]
    effective_ghz = np.array([each.effective_ghz for each in contents])
    references = np.array([setup.ghz[0] for setup in setups])
    if max(np.ptp(effective_ghz), np.ptp(references)) <= _SAME_FREQUENCY * references[0]:
        return None

    index = checked_index(options.spectral_index)
    band = common_band(setups, origin=f"all brought to it with a spectral index of {index:g}")
    if options.spectral_index is None:
        _check_bands_without_index(setups, effective_ghz)
    for pointing, (ghz, shares) in zip(pointings, contents, strict=True):
        pointing.image.scale *= 1 / (shares @ (ghz / band.ghz) ** index)
    return band
