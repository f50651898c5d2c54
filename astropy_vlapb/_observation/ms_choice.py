"""Which channels, field and observation of a measurement set went into an image."""

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._beams.pattern import MAIN_LOBE_END_R
from .._errors import OVERRIDDEN, PrimaryBeamError, listing, overridable, warn
from .._io.header import ImageHeader
from .._types import Array
from .frames import Position
from .history import history_of
from .instrument import automatic_beam, observing_year, telescope_family, telescope_name
from .ms_selection import (
    Channels,
    GivenSet,
    LoggedSelection,
    UnknownSelectionError,
    is_by_number,
    select_channels,
    select_fields,
)
from .ms_tables import Field, ObservingRun, Subtables
from .sky import SkyAxes
from .spectral import MIN_STATED_BAND, Spectrum

NAME_THE_WINDOWS = "--spw (MeasurementSet(path, spw=))"

_DOPPLER = 3e-4  # the most that a frequency differs between the telescope's frame and any other

# A plane holds all the selected channels if their centres span this much of its width.
_MIN_SPAN = 0.9
_MAX_SPAN = 1.001


def _users_channels(subtables: Subtables, spw: str) -> Channels:
    try:
        return select_channels(spw, subtables.windows)
    except UnknownSelectionError:
        ghz = channel_ghz(subtables, select_channels("", subtables.windows))
        raise PrimaryBeamError(
            f"{subtables.path} has windows 0 to {len(subtables.windows) - 1}, from "
            f"{ghz.min():.5g} to {ghz.max():.5g} GHz. Select among those; got {spw!r}."
        ) from None


def selected_channels(given: GivenSet, logged: LoggedSelection, header: ImageHeader) -> Channels:
    """Return the channels that the user selects, or else those that the history does."""
    subtables = given.subtables
    if given.spw is not None:
        return _users_channels(subtables, given.spw)
    everything = select_channels("", subtables.windows)
    if logged.spw in (None, "", "*"):
        return everything

    problem = f"from a set of another name than {given.name}, whose numbers may differ"
    if logged.is_this_set:
        try:
            return select_channels(str(logged.spw), subtables.windows)
        except UnknownSelectionError:
            problem = f"which is not understood for {given.name}"
    warn(
        f"{header.label} was imaged with spw={logged.spw!r}, {problem}. All windows in its band "
        f"are used. Name the imaged ones with {NAME_THE_WINDOWS}."
    )
    return everything


def of_channels(by_window: Mapping[int, Array], channels: Channels) -> Array:
    """Return the values of the chosen channels in one array."""
    parts = [by_window[number][is_chosen] for number, is_chosen in channels.items()]
    return np.concatenate([np.empty(0), *parts])


def channel_ghz(subtables: Subtables, channels: Channels) -> Array:
    """Return the frequencies of the chosen channels."""
    return of_channels({number: subtables.windows[number].ghz for number in channels}, channels)


def channels_between(
    subtables: Subtables, channels: Channels, low: float, high: float, *, or_touching: bool = False
) -> Channels:
    """Return the channels whose centres lie between two frequencies.

    With ``or_touching``, any part of a channel will do.
    """
    within = {}
    for number, is_chosen in channels.items():
        window = subtables.windows[number]
        reach = window.width_ghz / 2 if or_touching else 0
        is_inside = is_chosen & (window.ghz >= low - reach) & (window.ghz <= high + reach)
        if is_inside.any():
            within[number] = is_inside
    return within


def outer_edges(spectrum: Spectrum) -> tuple[float, float]:
    """Return the lowest and the highest frequency that an image can hold, in any frame."""
    margin = spectrum.width_ghz / 2 + _DOPPLER * spectrum.ghz.min()
    return spectrum.ghz.min() - margin, spectrum.ghz.max() + margin


def holds_all(spectrum: Spectrum, ghz: Array) -> bool:
    """Return whether one plane holds channels at these frequencies, for all that its header says.

    A reference frequency that was chosen by hand need not be the band's middle, so it is the
    plane's width that tells. That is the band's own, or reaches its farther edge on both sides.
    """
    reference = spectrum.ghz[0]
    if spectrum.width_ghz < MIN_STATED_BAND * reference:
        return True
    spans = np.array([np.ptp(ghz), 2 * np.abs(ghz - reference).max()]) / spectrum.width_ghz
    fills_plane = np.any((spans > _MIN_SPAN) & (spans < _MAX_SPAN))
    return bool(ghz.min() <= reference <= ghz.max() and fills_plane)


# --- Which field of a measurement set an image shows.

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
        with overridable(force=self.force):
            self._check_not_several_pointings()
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

    def warn_of_unknown_selection(self) -> None:
        """Warn if the history selects fields in a way that is not understood."""
        is_settled = self.given.field is not None or self._logged_fields is not None
        if is_settled or self.logged.field is None:
            return
        has_no_rival = share_one_pointing(self._reachable)
        if has_no_rival and not self.logged.is_this_set:
            return
        warn(
            f"{self.header.label} was imaged with field={self.logged.field!r}, which is not "
            f"understood for {self.given.name}. Field {listing(self.fields)} is used. If that was "
            "one of several pointings, no one beam suits the image. Name the imaged field with "
            f"{NAME_THE_FIELD}."
        )


# --- Which telescope and date go with an image, where a measurement set holds several observations.


def _beam_of(run: ObservingRun, header: ImageHeader, ghz: Array | None) -> str | None:
    name, _ = automatic_beam(header.with_values(run.cards), ghz)
    return name


def choose_run(
    rows_by_run: Counter[ObservingRun], header: ImageHeader, ghz: Array | None
) -> ObservingRun:
    """Return the earliest observation among those with the beam that most rows were taken with."""
    if not rows_by_run:
        return ObservingRun()
    rows_by_beam: Counter[str | None] = Counter()
    for run, count in rows_by_run.items():
        rows_by_beam[_beam_of(run, header, ghz)] += count

    # Where the rows do not decide, the header does.
    headers_beam, _ = automatic_beam(header, ghz)
    beam = max(rows_by_beam, key=lambda name: (rows_by_beam[name], name == headers_beam))
    with_that_beam = [run for run in rows_by_run if _beam_of(run, header, ghz) == beam]
    return min(with_that_beam, key=lambda run: (not run.date, run.date))


def warn_of_mixed_beams(
    runs: Collection[ObservingRun], chosen: ObservingRun, header: ImageHeader, ghz: Array | None
) -> None:
    if len({_beam_of(run, header, ghz) for run in runs}) > 1:
        warn(
            f"{header.label} may hold data from observations that have different beams: "
            f"{listing(f'({run})' for run in runs)}. That of ({chosen}) is used. To choose "
            "another, use --beam (beam=)."
        )


def warn_of_disagreement(header: ImageHeader, observed: ImageHeader, set_name: str) -> None:
    """Warn if the image's telescope or year is not the measurement set's."""
    stated_telescope = telescope_name(header)
    stated_year = observing_year(header)
    year = observing_year(observed)
    telescope_differs = stated_telescope and telescope_family(header) != telescope_family(observed)
    if not telescope_differs and stated_year in (None, year):
        return
    warn(
        f"{header.label} gives {stated_telescope} in {stated_year or 'no year'}, but "
        f"{set_name} has {telescope_name(observed)} in {year}, which is used."
    )
