"""Whether the error that spectral-cube's slicing leaves in a WCS matters to the fluxes."""

import numpy as np

from .._engine.channel_beams import ChannelBeams
from .._observation.offsets import OffsetMap
from .options import DEFAULT_CUTOFF
from .setup import ObservingSetup

_TOLERATED_ERROR = 0.005  # of a flux
_N_TRIAL_OFFSETS = 200


def slicing_notes(setup: ObservingSetup, offsets: OffsetMap, beams: ChannelBeams) -> list[str]:
    """Return a note if a shifted WCS can move a flux by more than is tolerated."""
    derivation = setup.header.derivation
    shift_arcmin = derivation.pixel_shift * offsets.grid.pixel_arcmin
    frequency_error = 0.0  # as a fraction, which stretches the beam as much
    if setup.applied.given_ghz is None:
        frequency_error = derivation.channel_shift * setup.spectrum.width_ghz / setup.ghz.min()
    if not (shift_arcmin or frequency_error):
        return []

    end_channels = np.array([[setup.ghz.argmin()], [setup.ghz.argmax()]])
    offset = np.linspace(0, min(offsets.farthest(), beams.widest_reach), _N_TRIAL_OFFSETS)
    shifted_offset = offset * (1 + frequency_error) + shift_arcmin
    useful_power = max(setup.applied.cutoff, DEFAULT_CUTOFF)
    with np.errstate(all="ignore"):
        power = beams.power(offset**2, end_channels, floor=useful_power, fill=np.nan)
        shifted_power = beams.power(shifted_offset**2, end_channels)
        error = np.fmax.reduce(abs(shifted_power / power - 1), axis=None, initial=0)
    if error <= _TOLERATED_ERROR:
        return []
    return [
        f"{setup.header.label} was sliced as {derivation.slicing}, for which spectral-cube gives a "
        f"shifted WCS, so fluxes may be wrong by up to {error:.1%}. Apply the beam first, and "
        "slice afterwards."
    ]
