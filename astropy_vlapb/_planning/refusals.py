"""The images for which a single beam would give wrong fluxes."""

import numpy as np

from .._engine.channels import ChannelBeams
from .._images.cards import Cards
from .._observation.geometry import OffsetField
from .._observation.pointing import GIVE_POINTING, Pointing, other_frame_readings
from .._observation.sky import SkyAxes
from .._observation.spectral import holds_spectral_terms
from .._observation.state import correction_evidence, is_corrected_by_us, mosaic_evidence
from .._quantities import Array

FORCE = "--force (force=True)"


def check_one_pointing(cards: Cards, force: bool) -> None:
    """Refuse mosaics, and planes that are not channels."""
    if holds_spectral_terms(cards):
        raise cards.error(
            "has planes that are Obit spectral terms (SPECLNMF or SPECLOGF), not channels. "
            "Correct it in Obit, or extract the flux plane with a FREQ axis."
        )
    if not force and (evidence := mosaic_evidence(cards)):
        raise cards.error(
            f"is a mosaic ({evidence}), which no single beam describes; survey images are already "
            f"corrected. If it is really one pointing, use {FORCE}."
        )


def check_uncorrected(cards: Cards, force: bool) -> None:
    if not force and (evidence := correction_evidence(cards)):
        raise cards.error(
            f"is already corrected for the primary beam ({evidence}). Use the uncorrected image, "
            f"or {FORCE} if it really is not."
        )


def unrecorded_correction_notes(cards: Cards, beam_is_named: bool) -> list[str]:
    """Return the doubt in undoing a correction whose beam is not known."""
    evidence = correction_evidence(cards)
    if not evidence or beam_is_named:
        return []
    if is_corrected_by_us(cards):
        raise cards.error(
            "is marked as corrected, but has lost the record of the beam. Give it with --beam."
        )
    return [
        f"{cards.label} was corrected by another program ({evidence}), perhaps with another beam. "
        "To undo that exactly, name its beam: --beam casa for CASA (beam=)."
    ]


def check_overlap(
    axes: SkyAxes,
    field: OffsetField,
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
    hint = f"It is usually in the wrong frame: {GIVE_POINTING}"
    for text, position in other_frame_readings(pointing.position).items():
        if covers(OffsetField(field.grid, axes.frame.local_axes(position)).nearest()):
            hint = f'It is probably in the wrong frame: --pointing "{text}" would cover the image'
    if distance**2 < beams.reach2.max() / 4:
        hint = "Lower the cutoff"
    height, width = field.grid.shape
    middle = np.sqrt(field.exact(np.array([width // 2]), np.array([height // 2]))).item()
    raise axes.cards.error(
        f"has no pixel inside the beam (above {cutoff:g}): the pointing ({pointing.source}) is "
        f"{middle:.1f} arcmin from the image's centre and {distance:.1f} arcmin from its nearest "
        f"pixel, and the beam ends at {np.sqrt(beams.reach2.max()):.1f} arcmin. {hint}."
    )
