"""The checks on an image. Each refuses on proof, and warns on doubt.

`BeamOperation.plan_beam` makes them, for every operation.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from .._beams.channels import ChannelBeams
from .._beams.pattern import DEFAULT_CUTOFF
from .._beams.tables import span_of
from .._errors import PrimaryBeamError, refuse, warn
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
from .._observation.history import history_of
from .._observation.instrument import stokes_planes
from .._observation.pointing import GIVE_POINTING, mixed_up_reading
from .._observation.spectral import axis_spectrum, holds_spectral_terms
from .beam_choice import is_auto
from .setup import ObservingSetup, warn_of_shifted_wcs

if TYPE_CHECKING:
    from .._beams.base import BeamLike

FORCE = "--force (force=True)"

# Over a wider band, as a part of its frequency, the beam at the middle is not the band's mean.
WIDE_FRACTION = 0.1
_WIDE_CUBE = 0.02  # whose ends differ from its middle by 1.4% of a flux at half power

ADVICE_FOR_MVC = (
    "Its .alpha is right as it is; divide its tt0 by its own .pb.tt0, with --beam (beam=)."
)

ADVICE_FOR_CORRECTED = "Use the uncorrected image, or get that back with vlapb attenuate."

ADVICE_FOR_MOSAIC = (
    "No single beam describes a mosaic, and most are corrected already. An uncorrected one from "
    "tclean takes its own .pb, with --beam (beam=)."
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


def judge(header: ImageHeader, clue: Clue | None, advice: str, *, force: bool) -> None:
    """Refuse on proof, and warn on doubt.

    ``force`` silences the doubt, and turns the refusal into a warning.
    """
    if clue is None:
        return
    found = f"{clue.finding.value} ({clue.words})"
    if clue.proof:
        refuse(header.error(f"is {found}. {advice} If it really is not, use {FORCE}."), force=force)
    elif not force:
        warn(
            f"{header.label} may be {found}. If so, the result is wrong. {advice} If it is not, "
            f"{FORCE} silences this."
        )


def check_planes_are_channels(header: ImageHeader) -> None:
    if holds_spectral_terms(header):
        raise header.error(
            "has planes that are Obit spectral terms (SPECLNMF or SPECLOGF), not channels. "
            "Correct it in Obit, or extract the flux plane with a FREQ axis."
        )


def check_one_pointing(
    header: ImageHeader, advice: str = ADVICE_FOR_MOSAIC, *, force: bool
) -> None:
    """Refuse mosaics, and planes that are not channels."""
    check_planes_are_channels(header)
    judge(header, mosaic_clue(header), advice, force=force)


def check_uncorrected(
    header: ImageHeader, advice: str = ADVICE_FOR_CORRECTED, *, force: bool
) -> None:
    """Refuse an image that has been divided by the beam."""
    judge(header, correction_clue(header), advice, force=force)


def warn_of_squint(header: ImageHeader) -> None:
    correlations = [name for name in stokes_planes(header) if name in ("RR", "LL")]
    if correlations:
        warn(
            f"{header.label} has a plane of {' and of '.join(correlations)} alone. The VLA's two "
            "hands point apart (squint), so its fluxes are off by up to 9% at half power, and more "
            f"beyond. Correct Stokes I instead, or the image with --beam jansky-2d; {FORCE} "
            "silences this."
        )


def check_brightness(header: ImageHeader, *, force: bool) -> None:
    """Refuse a map of anything but the sky's brightness."""
    advice = "Only the sky's brightness scales with the beam: correct the image that it came from."
    judge(header, find_clue(header, *_NOT_BRIGHTNESS), advice, force=force)


def check_single_plane_suffices(header: ImageHeader, *, force: bool) -> None:
    """Refuse a Taylor term that cannot be corrected without the others."""
    advice = "The beam mixes the terms, so give them all to vlapb taylor (correct_taylor)."
    judge(header, find_clue(header, Finding.HIGHER_TERM), advice, force=force)


def warn_of_mvc(header: ImageHeader, *, force: bool) -> None:
    if mvc := find_clue(header, Finding.MVC):
        # One plane of such an image is nearly right with any beam, so it is only doubted.
        judge(header, replace(mvc, proof=False), ADVICE_FOR_MVC, force=force)


def check_sky_plane(header: ImageHeader, *, force: bool) -> None:
    """Refuse what is not the sky's brightness, or cannot be corrected on its own."""
    check_brightness(header, force=force)
    check_single_plane_suffices(header, force=force)


def check_unrecorded_correction(header: ImageHeader, beam: BeamLike) -> None:
    """Refuse or doubt the undoing of a correction whose beam is not known."""
    clue = correction_clue(header)
    if clue is None or not clue.proof or not is_auto(beam):
        return
    if is_corrected_by_us(header):
        raise header.error(
            "is marked as corrected, but has lost the record of the beam. Give it with --beam."
        )
    warn(
        f"{header.label} was corrected by another program ({clue.words}), perhaps with another "
        "beam. To undo that exactly, name its beam: --beam casa for CASA (beam=)."
    )


def lacks_its_band(setup: ObservingSetup) -> bool:
    """Return whether one wide plane gets the beam of a single frequency."""
    if setup.applied.band or setup.imagers_beam or setup.spectrum.doubts or len(setup.ghz) > 1:
        return False
    return bool(setup.spectrum.width_ghz > WIDE_FRACTION * setup.ghz[0])


def warn_of_wide_plane(setup: ObservingSetup) -> None:
    is_as_recorded = setup.recorded or history_of(setup.header).simulation
    if lacks_its_band(setup) and not is_as_recorded:
        width = setup.spectrum.width_ghz
        warn(
            f"{setup.header.label} is one plane {width:.4g} GHz wide at {setup.ghz[0]:.4g} GHz, "
            "and the beam at that one frequency is used. To use the whole band's beam, give the "
            f"measurement set with --vis, or --bandwidth {width:.4g}GHz (bandwidth=) if the band "
            "is evenly weighted. For Taylor terms, vlapb taylor is better still."
        )


def warn_of_one_frequency(setup: ObservingSetup) -> None:
    """Warn if the user's one frequency replaces those of a cube whose beam changes much."""
    if setup.spectrum.source != "user" or len(setup.ghz) == 1 or np.ptp(setup.ghz) > 0:
        return
    try:
        own = axis_spectrum(setup.header).ghz
    except PrimaryBeamError:
        return
    if np.ptp(own) > _WIDE_CUBE * own.min():
        warn(
            f"{setup.header.label} has channels from {span_of(own)}, but all get the beam of "
            f"{setup.ghz[0]:.6g} GHz. To give each its own, leave out --frequency (frequency=)."
        )


def check_beam_reaches_image(
    setup: ObservingSetup, offsets: OffsetMap, beams: ChannelBeams
) -> None:
    """Refuse an image with no pixel inside the beam."""
    cutoff = setup.applied.cutoff
    if setup.imagers_beam:  # which need not peak at the pointing
        return

    def reaches(distance: float) -> bool:
        with np.errstate(all="ignore"):
            where = offsets.pattern.around(np.array([distance]))
            power = beams.power(where, np.arange(len(beams.reach2)))
        best = power.max()
        return bool(best > 0 and best >= cutoff)

    distance = offsets.nearest()
    if reaches(distance):
        return

    advice = f"If the antennas did point there, it cannot be corrected; otherwise {GIVE_POINTING}"
    if distance < beams.widest_reach / 2:
        advice = "Lower the cutoff"
    elif reading := mixed_up_reading(setup.pointing.position, setup.axes):
        as_read = replace(offsets, axes=setup.axes.frame.local_axes(reading.position))
        if reaches(as_read.nearest()):
            advice = (
                f'It is probably in the wrong frame: --pointing "{reading.as_option}" would cover '
                "the image"
            )
    height, width = offsets.grid.shape
    to_centre = offsets.distance(np.array([width // 2]), np.array([height // 2])).item()
    raise setup.header.error(
        f"has no pixel inside the beam (above {cutoff:g}): the pointing ({setup.pointing.source}) "
        f"is {to_centre:.1f} arcmin from the image's centre and {distance:.1f} arcmin from its "
        f"nearest pixel, and the beam ends at {beams.widest_reach:.1f} arcmin. {advice}."
    )


# --- Whether the error that spectral-cube's slicing leaves in a WCS matters to the fluxes.

_TOLERATED_ERROR = 0.005  # of a flux
_N_TRIAL_OFFSETS = 200


def warn_of_slicing(
    header: ImageHeader, setup: ObservingSetup, offsets: OffsetMap, beams: ChannelBeams
) -> None:
    """Warn if a shifted WCS can move a flux by more than is tolerated."""
    derivation = header.derivation
    shift_arcmin = derivation.pixel_shift * offsets.grid.pixel_arcmin
    frequency_error = 0.0  # as a fraction, which stretches the beam as much
    if setup.applied.given_ghz is None:
        frequency_error = derivation.channel_shift * setup.spectrum.width_ghz / setup.ghz.min()
    if not (shift_arcmin or frequency_error):
        return

    end_channels = np.reshape([setup.ghz.argmin(), setup.ghz.argmax()], (2, 1, 1))
    offset = np.linspace(0, min(offsets.farthest(), beams.widest_reach), _N_TRIAL_OFFSETS)
    shifted_offset = offset * (1 + frequency_error) + shift_arcmin
    useful_power = max(setup.applied.cutoff, DEFAULT_CUTOFF)
    with np.errstate(all="ignore"):
        power = beams.power(
            offsets.pattern.around(offset), end_channels, floor=useful_power, fill=np.nan
        )
        shifted_power = beams.power(offsets.pattern.around(shifted_offset), end_channels)
        error = np.fmax.reduce(abs(shifted_power / power - 1), axis=None, initial=0)
    if error > _TOLERATED_ERROR:
        warn_of_shifted_wcs(header, f"fluxes may be wrong by up to {error:.1%}")
