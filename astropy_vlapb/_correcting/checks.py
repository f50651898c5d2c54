"""The checks on an image. Each refuses on proof, and warns on doubt.

Each check refuses on proof, and returns a note for each doubt.
"""

from dataclasses import replace

import numpy as np

from .._beams.pattern import DEFAULT_CUTOFF, ChannelBeams
from .._errors import refuse
from .._io.header import ImageHeader
from .._observation.evidence import (
    Clue,
    Finding,
    correction_clue,
    find_clue,
    is_corrected_by_us,
    mosaic_clue,
)
from .._observation.grid import OffsetMap
from .._observation.instrument import stokes_planes
from .._observation.pointing import GIVE_POINTING, mixed_up_reading
from .._observation.spectral import holds_spectral_terms
from .._types import Array
from .setup import ObservingSetup

FORCE = "--force (force=True)"
ADVICE_FOR_MVC = (
    "Its .alpha is right as it is; divide its tt0 by its own .pb.tt0, as CASA's impbcor does."
)

_NOT_BRIGHTNESS = (
    Finding.VELOCITY,
    Finding.ANGLE,
    Finding.ROTATION_MEASURE,
    Finding.FRACTION,
    Finding.INDEX,
    Finding.BEAM,
    Finding.NOISE,
    Finding.PSF,
    Finding.MASK,
    Finding.SIDE_PRODUCT,
)


def judge(header: ImageHeader, clue: Clue | None, advice: str, *, force: bool) -> list[str]:
    """Refuse on proof, and return a note on doubt.

    ``force`` silences the doubt, and turns the refusal into a note.
    """
    if clue is None:
        return []
    found = f"{clue.finding.value} ({clue.words})"
    if clue.proof:
        error = header.error(f"is {found}. {advice} If it really is not, use {FORCE}.")
        return refuse(error, force=force)
    if force:
        return []
    return [
        f"{header.label} may be {found}. If so, the result is wrong. {advice} If it is not, "
        f"{FORCE} silences this."
    ]


ADVICE_FOR_MOSAIC = "No single beam describes a mosaic, and most are corrected already."


def check_one_pointing(
    header: ImageHeader, advice: str = ADVICE_FOR_MOSAIC, *, force: bool
) -> list[str]:
    """Refuse mosaics, and planes that are not channels."""
    if holds_spectral_terms(header):
        raise header.error(
            "has planes that are Obit spectral terms (SPECLNMF or SPECLOGF), not channels. "
            "Correct it in Obit, or extract the flux plane with a FREQ axis."
        )

    return judge(header, mosaic_clue(header), advice, force=force)


def check_uncorrected(
    header: ImageHeader, advice: str = "Use the uncorrected image.", *, force: bool
) -> list[str]:
    """Refuse an image that has been divided by the beam."""
    return judge(header, correction_clue(header), advice, force=force)


def _squint_notes(header: ImageHeader) -> list[str]:
    correlations = [name for name in stokes_planes(header) if name in ("RR", "LL")]
    if not correlations:
        return []
    return [
        f"{header.label} has a plane of {' and of '.join(correlations)} alone. The VLA's two hands "
        "point apart (squint), so its fluxes are off by up to 9% at half power, and more "
        f"beyond. Correct Stokes I instead; {FORCE} silences this."
    ]


def check_brightness(header: ImageHeader, *, force: bool) -> list[str]:
    """Refuse a map of anything but the sky's brightness."""
    advice = "Only the sky's brightness scales with the beam: correct the image that it came from."
    notes = judge(header, find_clue(header, *_NOT_BRIGHTNESS), advice, force=force)
    if not force:
        notes += _squint_notes(header)
    return notes


def check_single_plane_suffices(header: ImageHeader, *, force: bool) -> list[str]:
    """Refuse a Taylor term that cannot be corrected without the others."""
    advice = "The beam mixes the terms, so give them all to vlapb taylor (correct_taylor)."
    notes = judge(header, find_clue(header, Finding.HIGHER_TERM), advice, force=force)
    mvc = find_clue(header, Finding.MVC)
    if mvc is None:
        return notes
    # One plane of such an image is nearly right with any beam, so it is only doubted.
    return notes + judge(header, replace(mvc, proof=False), ADVICE_FOR_MVC, force=force)


def check_sky_plane(header: ImageHeader, *, force: bool) -> list[str]:
    """Refuse what is not the sky's brightness, or cannot be corrected on its own."""
    return check_brightness(header, force=force) + check_single_plane_suffices(header, force=force)


def unrecorded_correction_notes(header: ImageHeader, *, beam_is_named: bool) -> list[str]:
    """Return the doubt in undoing a correction whose beam is not known."""
    clue = correction_clue(header)
    if clue is None or not clue.proof or beam_is_named:
        return []
    if is_corrected_by_us(header):
        raise header.error(
            "is marked as corrected, but has lost the record of the beam. Give it with --beam."
        )
    return [
        f"{header.label} was corrected by another program ({clue.words}), perhaps with another "
        "beam. To undo that exactly, name its beam: --beam casa for CASA (beam=)."
    ]


def check_beam_reaches_image(
    setup: ObservingSetup, offsets: OffsetMap, beams: ChannelBeams, weights: Array | None = None
) -> None:
    """Refuse an image with no pixel inside the beam; ``weights`` average over its channels."""
    cutoff = setup.applied.cutoff

    def reaches(distance: float) -> bool:
        with np.errstate(all="ignore"):
            power = beams.power(np.array([distance**2]), np.arange(len(beams.reach2)))
        best = power.max() if weights is None else weights @ power
        return bool(best > 0 and best >= cutoff)

    distance = offsets.nearest()
    if reaches(distance):
        return

    advice = f"If the antennas did point there, it cannot be corrected; otherwise {GIVE_POINTING}"
    if distance < beams.widest_reach / 2:
        advice = "Lower the cutoff"
    elif reading := mixed_up_reading(setup.pointing.position, setup.axes):
        moved = OffsetMap(offsets.grid, setup.axes.frame.local_axes(reading.position))
        if reaches(moved.nearest()):
            advice = (
                f'It is probably in the wrong frame: --pointing "{reading.as_option}" would cover '
                "the image"
            )
    height, width = offsets.grid.shape
    to_centre = np.sqrt(offsets.exact(np.array([width // 2]), np.array([height // 2]))).item()
    raise setup.header.error(
        f"has no pixel inside the beam (above {cutoff:g}): the pointing ({setup.pointing.source}) "
        f"is {to_centre:.1f} arcmin from the image's centre and {distance:.1f} arcmin from its "
        f"nearest pixel, and the beam ends at {beams.widest_reach:.1f} arcmin. {advice}."
    )


# --- Whether the error that spectral-cube's slicing leaves in a WCS matters to the fluxes.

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
