"""The images for which a single beam would give wrong fluxes."""

from dataclasses import replace

import numpy as np

from .._engine.channel_beams import ChannelBeams
from .._images.header import ImageHeader
from .._observation.brightness import stokes_planes
from .._observation.evidence import Finding
from .._observation.offsets import OffsetMap
from .._observation.pointing import GIVE_POINTING, Pointing, mixed_up_reading
from .._observation.sky import SkyAxes
from .._observation.spectral import holds_spectral_terms
from .._observation.state import Clue, correction_clue, find, is_corrected_by_us, mosaic_clue
from .._types import Array

FORCE = "--force (force=True)"
FOR_MVC = "Its .alpha is right as it is; divide its tt0 by its own .pb.tt0, as CASA's impbcor does."

_NOT_BRIGHTNESS = (
    Finding.VELOCITY,
    Finding.ANGLE,
    Finding.ROTATION_MEASURE,
    Finding.FRACTION,
    Finding.INDEX,
    Finding.BEAM,
    Finding.PSF,
    Finding.MASK,
    Finding.SIDE_PRODUCT,
)


def judge(cards: ImageHeader, clue: Clue | None, force: bool, advice: str) -> list[str]:
    """Refuse on proof, and return a note on doubt. ``force`` overrides both."""
    if clue is None or force:
        return []
    found = f"{clue.finding.value} ({clue.words})"
    if clue.proof:
        raise cards.error(f"is {found}. {advice} If it really is not, use {FORCE}.")
    return [
        f"{cards.label} may be {found}. If so, the result is wrong. {advice} If it is not, "
        f"{FORCE} silences this."
    ]


def check_one_pointing(cards: ImageHeader, force: bool) -> list[str]:
    """Refuse mosaics, and planes that are not channels."""
    if holds_spectral_terms(cards):
        raise cards.error(
            "has planes that are Obit spectral terms (SPECLNMF or SPECLOGF), not channels. "
            "Correct it in Obit, or extract the flux plane with a FREQ axis."
        )
    advice = "No single beam describes a mosaic, and most are corrected already."
    return judge(cards, mosaic_clue(cards), force, advice)


def check_uncorrected(cards: ImageHeader, force: bool) -> list[str]:
    return judge(cards, correction_clue(cards), force, "Use the uncorrected image.")


def check_brightness(cards: ImageHeader, force: bool) -> list[str]:
    advice = "Only the sky's brightness scales with the beam: correct the image that it came from."
    notes = judge(cards, find(cards, *_NOT_BRIGHTNESS), force, advice)
    if not force and (hands := [name for name in stokes_planes(cards) if name in ("RR", "LL")]):
        notes.append(
            f"{cards.label} has a plane of {' and of '.join(hands)} alone. The VLA's two hands "
            "point apart (squint), so its fluxes are off by up to 9% at half power, and more "
            f"beyond. Correct Stokes I instead; {FORCE} silences this."
        )
    return notes


def check_single_plane_suffices(cards: ImageHeader, force: bool) -> list[str]:
    """Refuse a Taylor term that cannot be corrected without the others."""
    advice = "The beam mixes the terms, so give them all to vlapb taylor (correct_taylor)."
    judge(cards, find(cards, Finding.HIGHER_TERM), force, advice)
    mvc = find(cards, Finding.MVC)
    return judge(cards, mvc and replace(mvc, proof=False), force, FOR_MVC)


def unrecorded_correction_notes(cards: ImageHeader, beam_is_named: bool) -> list[str]:
    """Return the doubt in undoing a correction whose beam is not known."""
    clue = correction_clue(cards)
    if not (clue and clue.proof) or beam_is_named:
        return []
    if is_corrected_by_us(cards):
        raise cards.error(
            "is marked as corrected, but has lost the record of the beam. Give it with --beam."
        )
    return [
        f"{cards.label} was corrected by another program ({clue.words}), perhaps with another "
        "beam. To undo that exactly, name its beam: --beam casa for CASA (beam=)."
    ]


def check_overlap(
    axes: SkyAxes,
    field: OffsetMap,
    pointing: Pointing,
    beams: ChannelBeams,
    cutoff: float,
    weights: Array | None = None,
) -> None:
    """Refuse an image with no pixel inside the beam; ``weights`` average over its channels."""

    def covers(distance: float) -> bool:
        with np.errstate(all="ignore"):
            power = beams.power(np.array([distance**2]), np.arange(len(beams.reach2)))
        best = power.max() if weights is None else weights @ power
        return bool(best > 0 and best >= cutoff)

    distance = field.nearest()
    if covers(distance):
        return
    hint = f"If the antennas did point there, it cannot be corrected; otherwise {GIVE_POINTING}"
    if mix_up := mixed_up_reading(pointing.position, axes):
        text, position = mix_up
        if covers(OffsetMap(field.grid, axes.frame.local_axes(position)).nearest()):
            hint = f'It is probably in the wrong frame: --pointing "{text}" would cover the image'
    if distance**2 < beams.reach2.max() / 4:
        hint = "Lower the cutoff"
    height, width = field.grid.shape
    middle = np.sqrt(field.exact(np.array([width // 2]), np.array([height // 2]))).item()
    raise axes.header.error(
        f"has no pixel inside the beam (above {cutoff:g}): the pointing ({pointing.source}) is "
        f"{middle:.1f} arcmin from the image's centre and {distance:.1f} arcmin from its nearest "
        f"pixel, and the beam ends at {np.sqrt(beams.reach2.max()):.1f} arcmin. {hint}."
    )
