"""The public summary of a header."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import astropy.units as u

if TYPE_CHECKING:
    from astropy.coordinates import SkyCoord


@dataclass(frozen=True, kw_only=True, eq=False)
class Observation:
    """What is known of an image, and where each fact came from. Unknown facts are `None`.

    Attributes
    ----------
    telescope : str or None
        As its source spells it.
    beam : str or None
        The name of the beam that was used, or that ``"auto"`` would use.
    beam_source : str
        Why that beam.
    pointing : SkyCoord or None
        In ICRS. `describe` gives none for a mosaic.
    pointing_source : str or None
        ``"user"``, ``"OBSRA/OBSDEC"``, ``"PCRA/PCDEC"``, ``"CRVAL"``, ``"record"``, or the
        field of a measurement set.
    frequencies : Quantity or None
        One for each channel, in Hz.
    frequency_source : str or None
        The axis that gave them, or another source such as ``"user"`` or ``"record"``.
    state : str
        ``"corrected"``, ``"mosaic"`` or ``"unknown"``: no header proves an image uncorrected.
    state_source : str or None
        The evidence for the state.
    date : str or None
        Of the observation, as it is written.
    telescope_source : str
        Where the telescope and the date came from: ``"header"``, or a measurement set's name.
    applied_beam : str or None
        For an image that this package corrected, the beam that it was divided by.
    applied_pointing : SkyCoord or None
        Likewise the pointing.
    applied_cutoff : float or None
        Likewise the cutoff.
    """

    telescope: str | None
    beam: str | None
    beam_source: str
    pointing: SkyCoord | None
    pointing_source: str | None
    frequencies: u.Quantity | None
    frequency_source: str | None
    state: str
    state_source: str | None
    date: str | None = None
    telescope_source: str = "header"
    applied_beam: str | None = None
    applied_pointing: SkyCoord | None = None
    applied_cutoff: float | None = None
