"""Checking that a catalogue comes from the uncorrected image that the user gives."""

from astropy.table import Table

from .._images.header import ImageHeader
from .._observation.evidence import Finding
from .._observation.state import Clue, correction_clue, name_parts
from .._planning.refusals import judge
from .columns import BEAM_COLUMN, CORRECTED_SUFFIX
from .statements import as_header, searched_images

_SAME_REFERENCE_DEGREES = 1e-4
_ADVICE = "Use the catalogue of the uncorrected image."


def _correction_clue(table: Table) -> Clue | None:
    for name in table.colnames:
        if name == BEAM_COLUMN or name.endswith(CORRECTED_SUFFIX):
            return Clue(Finding.CORRECTED, proof=True, words=f"it has the column {name}")
    clues = [correction_clue(as_header(table))]
    for name in searched_images(table):
        if clue := correction_clue(as_header(Table(), name)):
            clues.append(Clue(Finding.CORRECTED, clue.proof, f"it was made from {name}"))
    return max(filter(None, clues), key=lambda clue: clue.proof, default=None)


def check_uncorrected(table: Table, *, force: bool) -> list[str]:
    """Refuse a catalogue that is corrected, or whose image was; and return any doubt."""
    header = as_header(Table())
    header.alias = "The catalogue"
    return judge(header, _correction_clue(table), _ADVICE, force=force)


def _has_another_centre(table: Table, image: ImageHeader) -> bool:
    stated = as_header(table)
    for key in ("CRVAL1", "CRVAL2"):
        theirs = stated.number(key)
        ours = image.number(key)
        if theirs is not None and ours is not None and abs(theirs - ours) > _SAME_REFERENCE_DEGREES:
            return True
    return False


def other_image_notes(table: Table, image: ImageHeader) -> list[str]:
    """Return a note if a catalogue says that it was made from another image."""
    searched = searched_images(table)
    if searched and image.name and name_parts(image.name) not in map(name_parts, searched):
        origin = searched[0]
    elif _has_another_centre(table, image):
        origin = "an image with another centre (CRVAL1 and CRVAL2)"
    else:
        return []
    return [
        f"The catalogue says that it was made from {origin}, but the beam is taken from "
        f"{image.name or 'the image that you gave'}. If that is another pointing or frequency, the "
        "fluxes are wrong. Give the image that was searched with --image (image=)."
    ]
