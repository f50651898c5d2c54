"""Which field of a measurement set an image shows."""

import re
from fnmatch import fnmatchcase

from .._errors import PrimaryBeamError, listing
from .._images.header import ImageHeader
from .._models.pattern import MAIN_LOBE_END_R
from .._observation.frames import Position
from .._observation.history import history_of
from .._observation.sky import SkyAxes
from .measurement_set import as_range
from .subtables import Field, Subtables

SAME_PLACE_ARCMIN = 0.05
_NAME_THE_FIELD = "--field (MeasurementSet(path, field=))"
_LOWEST_VLA_GHZ = 0.05  # which has the widest beam, for an image of unknown frequency
_LIST_SEPARATOR = re.compile(r"""[\s"'\[\]]*,[\s"'\[\]]*""")
_ONLY_NUMBERS = re.compile(r"""[\d~,\s\[\]"']*""")


def _is_at(direction: Position | None, place: Position | None) -> bool:
    if direction is None or place is None:
        return False
    return direction.arcmin_to(place) < SAME_PLACE_ARCMIN


def _share_one_pointing(fields: list[Field]) -> bool:
    """Return whether there is one field, or several that point the same way."""
    if len(fields) < 2:
        return len(fields) == 1
    return all(_is_at(field.pointing, fields[0].pointing) for field in fields)


def _among(fields: list[Field], others: list[Field]) -> list[Field]:
    return [field for field in fields if field in others]


def _named(fields: list[Field], name: str) -> list[Field]:
    """Return the fields that have a name, in any letter case."""
    return [field for field in fields if field.name.lower() == name.lower()]


def _is_from_wsclean(header: ImageHeader) -> bool:
    return header.number("WSCFIELD") is not None


def history_names_set(header: ImageHeader, subtables: Subtables) -> bool:
    """Return whether an image was made from this set. Otherwise its numbers may be another's."""
    history = history_of(header)
    inputs = history.imaging.parameters.get("vis", "")
    if not inputs and _is_from_wsclean(header):  # whose history is its command line
        inputs = "".join(history.lines)
    as_a_whole_name = rf"""(?:^|[/"' ]){re.escape(subtables.name)}(?:$|[/"' ])"""
    return re.search(as_a_whole_name, inputs) is not None


def _selected(selection: str, fields: list[Field]) -> list[Field]:
    """Return the fields that CASA's syntax selects: numbers, ranges, names and patterns."""
    chosen = set()
    for part in _LIST_SEPARATOR.split(selection.strip("[]\"' ")):
        numbers = as_range(part)
        if numbers and numbers.start < len(fields):
            chosen.update(fields[numbers.start : numbers.stop])
            continue
        for field in fields:
            if field.name == part or ("*" in part and fnmatchcase(field.name, part)):
                chosen.add(field)
    return [field for field in fields if field in chosen]


def _within_reach(fields: list[Field], header: ImageHeader, ghz: float | None) -> list[Field]:
    """Return the fields whose beams can reach the image."""
    try:
        centre, radius = SkyAxes.find(header).extent()
    except PrimaryBeamError:
        return fields
    reach = radius + MAIN_LOBE_END_R / (ghz or _LOWEST_VLA_GHZ)

    def is_out_of_reach(field: Field) -> bool:
        return field.pointing is not None and field.pointing.arcmin_to(centre) > reach

    return [field for field in fields if not is_out_of_reach(field)]


def _users_fields(subtables: Subtables) -> list[Field]:
    """Return the fields that the user names, which must be one pointing."""
    given = subtables.selection.field
    chosen = _selected(str(given), subtables.fields) or _named(subtables.fields, str(given))
    if not _share_one_pointing(chosen):
        problem = "several pointings as" if chosen else "no"
        raise PrimaryBeamError(
            f"{subtables.path} has {problem} field {given!r}. Give one of "
            f"{listing(chosen or subtables.fields)}."
        )
    return chosen


def _logged_selection(header: ImageHeader) -> str | None:
    """Return the ``field`` that tclean was given, or None if the history has none."""
    imaging = history_of(header).imaging
    return imaging.text("field") if "field" in imaging.parameters else None


def _selects_everything(selection: str) -> bool:
    return not selection.strip("[]\"', ")


def _check_not_several_pointings(
    subtables: Subtables, header: ImageHeader, reachable: list[Field]
) -> None:
    """Refuse an image whose history shows that several pointings were gridded as one."""
    selection = _logged_selection(header)
    is_this_set = history_names_set(header, subtables)
    user_names_the_field = subtables.selection.field is not None
    if selection is None or (user_names_the_field and not is_this_set):
        return
    if _selects_everything(selection):
        imaged = reachable
    else:
        imaged = _among(_selected(selection, subtables.fields), reachable)
    imaged = [field for field in imaged if field.pointing]
    if not imaged or _share_one_pointing(imaged):
        return

    advice = "Image each field alone, and join them with vlapb mosaic."
    if not is_this_set:
        advice += f" If the imaged set held only one of them, name it with {_NAME_THE_FIELD}."
    raise header.error(
        f"combines several pointings without the mosaic gridder: fields {listing(imaged)} "
        f"of {subtables.path}, since its history has field={selection!r}. No one beam suits it. "
        f"{advice} If the history misleads, use --force (force=True)."
    )


def _fields_in_history(subtables: Subtables, header: ImageHeader) -> list[Field]:
    """Return the fields that the imager was told to take, if that tells anything of this set."""
    selection = _logged_selection(header)
    is_this_set = history_names_set(header, subtables)
    if selection is None:
        if is_this_set and _is_from_wsclean(header):
            return _selected(f"{header.number('WSCFIELD'):.0f}", subtables.fields)
        return []
    # Splitting a set keeps its fields' names, but numbers them anew.
    is_by_number = _ONLY_NUMBERS.fullmatch(selection)
    if _selects_everything(selection) or (is_by_number and not is_this_set):
        return []
    return _selected(selection, subtables.fields)


def _candidates(subtables: Subtables, header: ImageHeader, reachable: list[Field]) -> list[Field]:
    """Return the fields that the history and the OBJECT card allow."""
    in_history = _fields_in_history(subtables, header)
    object_name = header.text("OBJECT")
    called_so = _named(subtables.fields, object_name) if object_name else []
    if in_history and called_so:
        return _among(in_history, called_so)
    return in_history or called_so or reachable


def _centred_on_image(fields: list[Field], header: ImageHeader) -> list[Field]:
    """Return the fields whose phase centre is the image's reference position."""
    # A phase centre that was given to the imager says nothing of the field.
    if history_of(header).imaging.text("phasecenter"):
        return []
    try:
        reference = SkyAxes.find(header.derivation.original or header).reference()
    except PrimaryBeamError:
        return []
    return [field for field in fields if _is_at(field.phase_centre, reference)]


def _images_fields(
    subtables: Subtables, header: ImageHeader, reachable: list[Field], pointing: Position | None
) -> list[Field]:
    """Return the fields that the image itself shows, by the first sign that leaves one pointing."""
    candidates = _candidates(subtables, header, reachable)
    narrowings = (
        candidates,
        _among(candidates, reachable),
        [field for field in candidates if _is_at(field.pointing, pointing)],
        _centred_on_image(candidates, header),
    )
    for fields in narrowings:
        if _share_one_pointing(fields):
            return fields
    if reachable:
        raise header.error(
            f"does not show which field of {subtables.path} it is. Name one of "
            f"{listing(reachable)} with {_NAME_THE_FIELD}."
        )
    return candidates


def choose_fields(
    subtables: Subtables,
    header: ImageHeader,
    *,
    ghz: float | None,
    pointing: Position | None,
    force: bool,
) -> list[Field]:
    """Return the image's fields, which share one pointing. ``pointing`` is the user's, if any."""
    if force:
        reachable = subtables.fields
    else:
        reachable = _within_reach(subtables.fields, header, ghz)
        _check_not_several_pointings(subtables, header, reachable)

    if subtables.selection.field is None:
        chosen = _images_fields(subtables, header, reachable, pointing)
    else:
        chosen = _users_fields(subtables)
    if not _among(chosen, reachable):
        raise header.error(
            f"does not belong to {subtables.path}: field {listing(chosen or subtables.fields)} "
            "lies elsewhere on the sky. Give the set and the field that were imaged."
        )
    return chosen
