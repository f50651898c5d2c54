"""Which field of a measurement set an image shows."""

import re
from contextlib import suppress
from fnmatch import fnmatchcase

from .._errors import PrimaryBeamError, listing
from .._images.header import ImageHeader
from .._observation.frames import Position
from .._observation.history import history_of
from .._observation.sky import SkyAxes
from .measurement_set import as_range
from .subtables import Field, Subtables

_SAME_PLACE_ARCMIN = 0.05
_BEAM_REACH_R = 45
NAME_THE_FIELD = "--field (MeasurementSet(path, field=))"


def _at(fields: list[Field], place: Position | None) -> list[Field]:
    return [
        f
        for f in fields
        if place and f.pointing and f.pointing.arcmin_to(place) < _SAME_PLACE_ARCMIN
    ]


def _is_one_pointing(fields: list[Field]) -> bool:
    return len(fields) == 1 or 0 < len(fields) == len(_at(fields, fields[0].pointing))


def was_imaged(tables: Subtables, cards: ImageHeader) -> bool:
    """Return whether the history names this set. Otherwise its numbers may be another's."""
    history = history_of(cards)
    said = history.imaging.parameters.get("vis", "") or "".join(
        line for line in history.lines if _from_wsclean(cards)
    )
    return bool(
        re.search(rf"""(?:^|[/"' ]){re.escape(tables.path.resolve().name)}(?:$|[/"' ])""", said)
    )


def _from_wsclean(cards: ImageHeader) -> bool:
    return cards.number("WSCFIELD") is not None


def _selected(text: str, fields: list[Field]) -> list[Field]:
    """Return the fields that CASA's syntax selects."""
    chosen = set()
    for part in re.split(r"""[\s"'\[\]]*,[\s"'\[\]]*""", text.strip("[]\"' ")):
        numbers = as_range(part) if re.fullmatch(r"\d{1,6}(~\d{1,6})?", part) else range(0)
        if numbers and numbers[0] < len(fields):
            chosen.update(fields[numbers.start : numbers.stop])
        else:
            chosen.update(
                f for f in fields if f.name == part or ("*" in part and fnmatchcase(f.name, part))
            )
    return [field for field in fields if field in chosen]


def _near(fields: list[Field], cards: ImageHeader, ghz: float | None) -> list[Field]:
    """Return the fields whose beams can reach the image."""
    try:
        axes = SkyAxes.find(cards)
        centre, radius = axes.extent()
    except PrimaryBeamError:
        return fields
    reach = radius + _BEAM_REACH_R / (ghz or 0.05)
    return [f for f in fields if f.pointing is None or not f.pointing.arcmin_to(centre) > reach]


def _users_fields(tables: Subtables) -> list[Field]:
    given = tables.selection.field
    chosen = _selected(str(given), tables.fields) or [
        f for f in tables.fields if f.name.lower() == str(given).lower()
    ]
    if not _is_one_pointing(chosen):
        problem = "several pointings as" if chosen else "no"
        raise PrimaryBeamError(
            f"{tables.path} has {problem} field {given!r}. Give one of "
            f"{listing(chosen or tables.fields)}."
        )
    return chosen


def _imaged_fields(
    tables: Subtables, cards: ImageHeader, near: list[Field], force: bool
) -> list[Field]:
    """Return the fields that the history names, having refused a mixture of pointings."""
    imaging, is_this_set = history_of(cards).imaging, was_imaged(tables, cards)
    text = imaging.text("field") if "field" in imaging.parameters else None
    if text is None:
        return (
            _selected(f"{cards.number('WSCFIELD'):.0f}", tables.fields)
            if _from_wsclean(cards) and is_this_set
            else []
        )
    is_everything = not text.strip("[]\"', ")
    named = near if is_everything else _selected(text, tables.fields)
    mixed = [field for field in named if field in near and field.pointing]
    applies = (is_this_set or tables.selection.field is None) and not force
    if applies and mixed and not _is_one_pointing(mixed):
        aside = (
            ""
            if is_this_set
            else f" If the imaged set held only one of them, name it with {NAME_THE_FIELD}."
        )
        raise cards.error(
            f"combines several pointings without the mosaic gridder: fields {listing(mixed)} "
            f"of {tables.path}, since its history has field={text!r}. No one beam suits it. "
            f"Image each field alone, and join them with vlapb mosaic.{aside} If the history "
            "misleads, use --force (force=True)."
        )
    is_by_name = not re.fullmatch(r"[\d~,\s\[\]\"']*", text)
    return named if not is_everything and (is_this_set or is_by_name) else []


def choose_fields(
    tables: Subtables, cards: ImageHeader, ghz: float | None, pointing: Position | None, force: bool
) -> list[Field]:
    """Return the image's fields, which share one pointing. ``pointing`` is the user's, if any."""
    everything = tables.fields
    near = everything if force else _near(everything, cards, ghz)
    imaged = _imaged_fields(tables, cards, near, force)
    if tables.selection.field is not None:
        chosen = _users_fields(tables)
    else:
        called = [
            f for f in everything if f.name and f.name.lower() == cards.text("OBJECT").lower()
        ]
        chosen = (
            [f for f in imaged if f in called] if imaged and called else imaged or called or near
        )
        centred: list[Field] = []
        with suppress(PrimaryBeamError):
            centre = SkyAxes.find(cards.derivation.original or cards).reference()
            centred = [
                f
                for f in chosen
                if f.phase_centre and f.phase_centre.arcmin_to(centre) < _SAME_PLACE_ARCMIN
            ]
        # A phase centre that was given to the imager says nothing of the field.
        centred = [] if history_of(cards).imaging.text("phasecenter") else centred
        for some in (chosen, [f for f in chosen if f in near], _at(chosen, pointing), centred):
            if _is_one_pointing(some):
                chosen = some
                break
        else:
            if near:
                raise cards.error(
                    f"does not show which field of {tables.path} it is. Name one of "
                    f"{listing(near)} with {NAME_THE_FIELD}."
                )
    if not any(field in near for field in chosen):
        raise cards.error(
            f"does not belong to {tables.path}: field {listing(chosen or everything)} lies "
            "elsewhere on the sky. Give the set and the field that were imaged."
        )
    return chosen
