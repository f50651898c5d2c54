"""Reporting what is known of an image."""

from contextlib import suppress
from typing import Any

import astropy.units as u

from .._errors import PrimaryBeamError, warn
from .._images.inputs import cards_of
from .._observation.describe import Observation
from .._observation.frequencies import read_spectrum
from .._observation.pointing import read_pointing
from .._observation.state import read_state
from .._observation.telescope import automatic_beam, telescope_name, telescope_notes
from .._planning.applied_beam import recorded_correction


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
    pointing = spectrum = applied = None
    if state != "mosaic":  # whose cards hold the centre of a tile
        with suppress(PrimaryBeamError):
            pointing = read_pointing(cards)
    with suppress(PrimaryBeamError):
        spectrum = read_spectrum(cards)
    with suppress(PrimaryBeamError):
        applied = recorded_correction(cards)[0]
    beam, why = automatic_beam(cards, spectrum.ghz if spectrum else None)
    warn(*cards.notes, *telescope_notes(cards), *(pointing.notes if pointing else ()))
    warn(*(spectrum.notes if spectrum else ()))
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
        applied_beam=applied.pattern.name if applied else None,
        applied_pointing=applied.pointing.sky_coord() if applied else None,
        applied_cutoff=applied.cutoff if applied else None,
    )
