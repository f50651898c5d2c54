"""Whether the error that spectral-cube's slicing leaves in a WCS matters to the fluxes."""

import numpy as np

from .._engine.channel_beams import ChannelBeams
from .._observation.offsets import OffsetMap
from .setup import ObservingSetup

_TOLERATED = 0.005


def slicing_notes(setup: ObservingSetup, field: OffsetMap, beams: ChannelBeams) -> list[str]:
    derivation = setup.header.derivation
    stretch = derivation.channel_shift * setup.spectrum.width_ghz / setup.ghz.min()
    stretch = stretch if setup.applied.given_ghz is None else 0.0
    shift = derivation.pixel_shift * field.grid.pixel_arcmin
    if not (shift or stretch):
        return []
    channels = np.array([[setup.ghz.argmin()], [setup.ghz.argmax()]])
    offset = np.linspace(0, min(field.farthest(), np.sqrt(beams.reach2.max())), 200)
    with np.errstate(all="ignore"):
        here = beams.power(offset**2, channels, max(setup.applied.cutoff, 0.05), np.nan)
        there = beams.power((offset * (1 + stretch) + shift) ** 2, channels)
        error = np.fmax.reduce(abs(there / here - 1), axis=None, initial=0)
    if error <= _TOLERATED:
        return []
    return [
        f"{setup.header.label} was sliced as {derivation.slicing}, for which spectral-cube gives a "
        f"shifted WCS, so fluxes may be wrong by up to {error:.1%}. Apply the beam first, and "
        "slice afterwards."
    ]
