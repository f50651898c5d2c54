"""The public summary of a header."""

from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import astropy.units as u

from .._errors import PrimaryBeamError, warn
from .._images.inputs import cards_of
from .pointing import read_pointing
from .spectral import read_spectrum
from .state import read_state
from .telescope import automatic_beam, telescope_name, telescope_notes

if TYPE_CHECKING:
    from astropy.coordinates import SkyCoord


@dataclass(frozen=True, kw_only=True, eq=False)
class Observation:
    """What is known of an image, and where each fact came from. Unknown facts are `None`.

    Attributes
    ----------
    telescope : str or None
        As the header spells it.
    beam : str or None
        The name of the beam that was used, or that ``"auto"`` would use.
    beam_source : str
        Why that beam.
    pointing : SkyCoord or None
        In ICRS. `describe` gives none for a mosaic.
    pointing_source : str or None
        ``"user"``, ``"OBSRA/OBSDEC"``, ``"PCRA/PCDEC"``, ``"CRVAL"`` or ``"record"``.
    frequencies : Quantity or None
        One for each channel, in Hz.
    frequency_source : str or None
        The axis that gave them, ``"user"`` or ``"record"``.
    state : str
        ``"corrected"``, ``"mosaic"`` or ``"unknown"``: no header proves an image uncorrected.
    state_source : str or None
        The evidence for the state.
    """

    telescope: str | None
    beam: str | None
    beam_source: str
    pointing: "SkyCoord | None"
    pointing_source: str | None
    frequencies: u.Quantity | None
    frequency_source: str | None
    state: str
    state_source: str | None


def describe(data: Any) -> Observation:
    """Report what an image's header says, and which beam ``"auto"`` picks. No pixels are read.

    Parameters
    ----------
    data : cube, HDU, HDUList, Header or path
        Anything that `correct` or `correct_file` takes, or a header alone.

    Returns
    -------
    Observation
        The facts. Doubts about them are issued as `PrimaryBeamWarning`.
    """
    cards = cards_of(data)
    state, evidence = read_state(cards)
    pointing = spectrum = None
    if state != "mosaic":  # whose cards hold the centre of a tile
        with suppress(PrimaryBeamError):
            pointing = read_pointing(cards)
    with suppress(PrimaryBeamError):
        spectrum = read_spectrum(cards)
    beam, why = automatic_beam(cards, spectrum.ghz if spectrum else None)
    warn(*cards.notes, *telescope_notes(cards), *(pointing.notes if pointing else ()))
    return Observation(
        telescope=telescope_name(cards),
        beam=beam,
        beam_source=why,
        pointing=pointing.position.sky_coord() if pointing else None,
        pointing_source=pointing.source if pointing else None,
        frequencies=spectrum.ghz * 1e9 * u.Hz if spectrum else None,
        frequency_source=spectrum.source if spectrum else None,
        state=state,
        state_source=evidence,
    )
