"""From the ``beam`` argument to a pattern."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from .._files import is_path
from .._images.header import ImageHeader
from .._models.laws import AiryLaw, Law, Perley2016Law, published_laws
from .._models.pattern import BeamPattern
from .._observation.telescope import automatic_beam, telescope_family, telescope_notes
from .._types import Array

if TYPE_CHECKING:
    from .._types import BeamLike


class BeamChoice(NamedTuple):
    """A pattern, why it was chosen, and any guesses."""

    pattern: BeamPattern
    source: str
    notes: list[str]


def _name_of(beam: BeamLike) -> str | None:
    return beam.lower() if isinstance(beam, str) else None


def is_auto(beam: BeamLike) -> bool:
    return _name_of(beam) == "auto"


def explicit_pattern(beam: BeamLike) -> BeamPattern:
    """Return the pattern of a model, a saved model, or a name that needs no header."""
    name = _name_of(beam)
    if name in published_laws():
        return BeamPattern(name, published_laws()[name])
    from .._saving.lookup import as_model  # a name needs no astropy.modeling, which loads slowly

    file_name = Path(beam).name if is_path(beam) else None
    return as_model(beam)._pattern(label=file_name)


def _automatic_choice(header: ImageHeader, ghz: Array) -> BeamChoice:
    name, why = automatic_beam(header, ghz)
    if name is None:
        raise header.error(
            f"is from another telescope ({why}). To apply a VLA beam all the same, name one "
            "with --beam (beam=)."
        )
    return BeamChoice(explicit_pattern(name), why, telescope_notes(header))


def _casas_choice(header: ImageHeader, ghz: Array) -> BeamChoice:
    law: Law
    if telescope_family(header) == "EVLA":
        law = Perley2016Law("nearest")
        why = "user; Perley 2016, nearest row"
    else:
        law = AiryLaw(picked_ghz=float(ghz[0]))  # a cube's first channel picks for all of them
        why = "user; the Airy pattern"
    return BeamChoice(BeamPattern("casa", law), why, telescope_notes(header))


def choose_pattern(beam: BeamLike, header: ImageHeader, ghz: Array) -> BeamChoice:
    """Return the pattern that the ``beam`` argument means for an image."""
    if is_auto(beam):
        return _automatic_choice(header, ghz)
    if _name_of(beam) == "casa":
        return _casas_choice(header, ghz)
    return BeamChoice(explicit_pattern(beam), "user", [])
