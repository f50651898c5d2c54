"""From the ``beam`` argument to a pattern."""

import os
from pathlib import Path
from typing import Any

from .._images.header import ImageHeader
from .._models.laws import AiryLaw, Perley2016Law, published_laws
from .._models.pattern import BeamPattern
from .._observation.telescope import automatic_beam, telescope_family, telescope_notes
from .._types import Array


def is_auto(beam: Any) -> bool:
    return isinstance(beam, str) and beam.lower() == "auto"


def explicit_pattern(beam: Any) -> BeamPattern:
    """Return the pattern of a model, a saved model, or a name that needs no header."""
    name = beam.lower() if isinstance(beam, str) else None
    if name in published_laws():
        return BeamPattern(name, published_laws()[name])
    from .._saving.lookup import as_model  # a name needs no astropy.modeling, which loads slowly

    return as_model(beam)._pattern(Path(beam).name if isinstance(beam, str | os.PathLike) else None)


def choose_pattern(beam: Any, cards: ImageHeader, ghz: Array) -> tuple[BeamPattern, str, list[str]]:
    """Return the pattern for an image, why it was chosen, and any guesses."""
    if not (isinstance(beam, str) and beam.lower() in ("auto", "casa")):
        return explicit_pattern(beam), "user", []
    notes = telescope_notes(cards)
    if is_auto(beam):
        name, why = automatic_beam(cards, ghz)
        if name is None:
            raise cards.error(
                f"is from another telescope ({why}). To apply a VLA beam all the same, name one "
                "with --beam (beam=)."
            )
        return explicit_pattern(name), why, notes
    if telescope_family(cards) == "EVLA":
        return (
            BeamPattern("casa", Perley2016Law("nearest")),
            "user; Perley 2016, nearest row",
            notes,
        )
    # In CASA a cube's first channel picks the Airy pattern for all of them.
    return BeamPattern("casa", AiryLaw(float(ghz[0]))), "user; the Airy pattern", notes
