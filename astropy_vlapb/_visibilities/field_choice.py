"""Which field of a measurement set an image shows."""

from dataclasses import dataclass
from functools import cached_property

from .._errors import OVERRIDDEN, PrimaryBeamError, listing, overridable, warn
from .._images.header import ImageHeader
from .._models.pattern import MAIN_LOBE_END_R
from .._observation.frames import Position
from .._observation.history import history_of
from .._observation.sky import SkyAxes
from .given_sets import GivenSet
from .imager_log import LoggedSelection
from .selections import UnknownSelectionError, is_by_number, select_fields
from .subtables import Field

SAME_PLACE_ARCMIN = 0.05
NAME_THE_FIELD = "--field (MeasurementSet(path, field=))"
IMAGE_EACH_FIELD = "Image each field alone, and join them with vlapb mosaic."
_LOWEST_VLA_GHZ = 0.05  # which has the widest beam, for an image of unknown frequency


def is_at(direction: Position | None, place: Position | None) -> bool:
    if direction is None or place is None:
        return False
    return direction.arcmin_to(place) < SAME_PLACE_ARCMIN


def share_one_pointing(fields: list[Field]) -> bool:
    """Return whether there is one field, or several that point the same way."""
    if len(fields) < 2:
        return len(fields) == 1
    return all(is_at(field.pointing, fields[0].pointing) for field in fields)


def _among(fields: list[Field], others: list[Field]) -> list[Field]:
    wanted = set(others)
    return [field for field in fields if field in wanted]


def _named(fields: list[Field], name: str) -> list[Field]:
    """Return the fields that have a name, in any letter case."""
    return [field for field in fields if field.name.lower() == name.lower()]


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


def centred_on_image(fields: list[Field], header: ImageHeader) -> list[Field]:
    """Return the fields whose phase centre is the image's reference position."""
    # A phase centre that was given to the imager says nothing of the field.
    if history_of(header).imaging.text("phasecenter"):
        return []
    try:
        reference = SkyAxes.find(header.derivation.original or header).reference()
    except PrimaryBeamError:
        return []
    return [field for field in fields if is_at(field.phase_centre, reference)]


@dataclass(kw_only=True)
class FieldSearch:
    """The search for an image's fields in one set."""

    given: GivenSet
    logged: LoggedSelection
    header: ImageHeader
    lowest_ghz: float | None
    given_pointing: Position | None
    force: bool

    @property
    def _all_fields(self) -> list[Field]:
        return self.given.subtables.fields

    @cached_property
    def _reachable(self) -> list[Field]:
        return self._all_fields if self.force else self._within_reach

    @cached_property
    def _within_reach(self) -> list[Field]:
        return _within_reach(self._all_fields, self.header, self.lowest_ghz)

    @cached_property
    def _logged_fields(self) -> list[Field] | None:
        """The fields that the imager's selection takes from this set, if it is understood."""
        if self.logged.field is None:
            return None
        try:
            return select_fields(self.logged.field, self._all_fields)
        except UnknownSelectionError:
            return None

    @property
    def _may_be_renumbered(self) -> bool:
        """Splitting a set keeps its fields' names, but numbers them anew."""
        return not self.logged.is_this_set and is_by_number(self.logged.field or "")

    def _users_fields(self, selection: str) -> list[Field]:
        try:
            chosen = select_fields(selection, self._all_fields)
        except UnknownSelectionError:
            chosen = _named(self._all_fields, selection)
        if not share_one_pointing(chosen):
            problem = "several pointings as" if chosen else "no"
            raise PrimaryBeamError(
                f"{self.given.subtables.path} has {problem} field {selection!r}. Give one of "
                f"{listing(chosen or self._all_fields)}."
            )
        return chosen

    def _check_not_several_pointings(self) -> None:
        """Refuse an image whose history shows that several pointings were gridded as one."""
        is_this_set = self.logged.is_this_set
        if self.given.field is not None and not is_this_set:
            return
        imaged = _among(self._logged_fields or [], self._reachable)
        imaged = [field for field in imaged if field.pointing]
        if not imaged or share_one_pointing(imaged):
            return

        advice = IMAGE_EACH_FIELD
        if not is_this_set:
            advice += f" If the imaged set held only one of them, name it with {NAME_THE_FIELD}."
        raise self.header.error(
            f"combines several pointings without the mosaic gridder: fields {listing(imaged)} of "
            f"{self.given.subtables.path}, since its history has field={self.logged.field!r}. No "
            f"one beam suits it. {advice} If the history misleads, use --force (force=True)."
        )

    def _candidates(self) -> list[Field]:
        """Return the fields that the history and the OBJECT card allow."""
        in_history = []
        if self.logged.field and not self._may_be_renumbered:
            in_history = self._logged_fields or []
        object_name = self.header.text("OBJECT")
        called_so = _named(self._all_fields, object_name) if object_name else []
        if in_history and called_so:
            return _among(in_history, called_so)
        return in_history or called_so or self._reachable

    def _images_fields(self) -> list[Field]:
        """Return the fields that the image shows, by the first sign that leaves one pointing."""
        candidates = self._candidates()
        narrowings = (
            candidates,
            _among(candidates, self._reachable),
            [field for field in candidates if is_at(field.pointing, self.given_pointing)],
            centred_on_image(candidates, self.header),
        )
        for fields in narrowings:
            if share_one_pointing(fields):
                return fields
        if self._reachable:
            raise self.header.error(
                f"does not show which field of {self.given.subtables.path} it is. Name one of "
                f"{listing(self._reachable)} with {NAME_THE_FIELD}."
            )
        return candidates

    @cached_property
    def fields(self) -> list[Field]:
        """The image's fields, which share one pointing."""
        warn(*overridable(self._check_not_several_pointings, force=self.force))
        if self.given.field is None:
            chosen = self._images_fields()
        else:
            chosen = self._users_fields(self.given.field)
        if self.force and not _among(chosen, self._within_reach):
            warn(
                f"{OVERRIDDEN}{self.header.label} does not belong to {self.given.subtables.path}: "
                f"field {listing(chosen)} lies elsewhere on the sky."
            )
        if not _among(chosen, self._reachable):
            raise self.header.error(
                f"does not belong to {self.given.subtables.path}: field "
                f"{listing(chosen or self._all_fields)} lies elsewhere on the sky. Give the set "
                "and the field that were imaged."
            )
        return chosen

    def notes(self) -> list[str]:
        """Return a note if the history selects fields in a way that is not understood."""
        is_settled = self.given.field is not None or self._logged_fields is not None
        if is_settled or self.logged.field is None:
            return []
        has_no_rival = share_one_pointing(self._reachable)
        if has_no_rival and not self.logged.is_this_set:
            return []
        return [
            f"{self.header.label} was imaged with field={self.logged.field!r}, which is not "
            f"understood for {self.given.name}. Field {listing(self.fields)} is used. If that was "
            "one of several pointings, no one beam suits the image. Name the imaged field with "
            f"{NAME_THE_FIELD}."
        ]
