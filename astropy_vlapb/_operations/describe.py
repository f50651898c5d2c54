"""Reporting what is known of an image."""

from contextlib import suppress
from itertools import chain
from typing import Any

import astropy.units as u

from .._errors import PrimaryBeamError, warn
from .._images.header import DATE_KEYS
from .._images.inputs import header_of
from .._observation.frequencies import read_spectrum
from .._observation.pointing import read_pointing
from .._observation.state import read_state
from .._observation.summary import Observation
from .._observation.telescope import automatic_beam, telescope_name, telescope_notes
from .._planning.applied_beam import recorded_correction
from .._planning.options import BeamOptions
from .._planning.setup import imaged_data


def describe(data: Any, *, vis: Any = None) -> Observation:
    """Report what an image's header says, and which beam ``"auto"`` picks. No pixels are read.

    Parameters
    ----------
    data : cube, HDU, HDUList, Header or path
        Anything that `correct` or `correct_file` takes, or a header alone.
    vis : path or MeasurementSet, optional
        Take the pointing, telescope and date from this. Its main table is not read.

    Returns
    -------
    Observation
        The facts. Doubts about them are issued as `PrimaryBeamWarning`.
    """
    cards = header_of(data)
    state, evidence = read_state(cards)
    pointing = spectrum = applied = None
    with suppress(PrimaryBeamError):
        spectrum = read_spectrum(cards)
    imaged = imaged_data(cards, BeamOptions(vis=vis), spectrum)
    observed = imaged.header if imaged else cards
    if state != "mosaic" and imaged:
        pointing = imaged.pointing()
    elif state != "mosaic":  # whose cards hold the centre of a tile
        with suppress(PrimaryBeamError):
            pointing = read_pointing(cards)
    with suppress(PrimaryBeamError):
        applied = recorded_correction(cards)[0]
    beam, why = automatic_beam(observed, spectrum.ghz if spectrum else None)
    notes = (part.notes for part in (cards, imaged, pointing, spectrum) if part)
    warn(*telescope_notes(observed), *chain(*notes))
    return Observation(
        telescope=telescope_name(observed),
        date=observed.text(*DATE_KEYS) or None,
        telescope_source=imaged.name if imaged else "header",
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
