"""All that went into one image, from one measurement set or from several."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._beams.bands import WeightedBand, merged_channels
from .._beams.harmonics import Track
from .._errors import PrimaryBeamError, captured_warnings, listing, overridable, refuse, warn
from .._io.casa_tables import UnknownLayoutError, advice_for_unknown_layout
from .._io.header import ImageHeader
from .._types import Array
from .frames import Position
from .history import history_of
from .ms_choice import (
    IMAGE_EACH_FIELD,
    NAME_THE_WINDOWS,
    SAME_PLACE_ARCMIN,
    FieldSearch,
    channel_ghz,
    channels_between,
    choose_run,
    holds_all,
    of_channels,
    outer_edges,
    selected_channels,
    share_one_pointing,
    warn_of_disagreement,
    warn_of_mixed_beams,
)
from .ms_selection import Channels, GivenSet, ImagerLog, read_imager_log
from .ms_tables import Field, Flagging, ObservingRun
from .pointing import Pointing, read_pointing
from .spectral import Spectrum
from .tracks import track_of_sums


@dataclass(frozen=True)
class ImagedPart:
    """Some channels of a set, and the search for the fields, which is made only if need be."""

    given: GivenSet
    channels: Channels
    search: FieldSearch
    flagging: Flagging

    @property
    def ghz(self) -> Array:
        return channel_ghz(self.given.subtables, self.channels)

    @property
    def field_numbers(self) -> list[int]:
        return [field.number for field in self.search.fields]

    def rows_by_run(self) -> Counter[ObservingRun]:
        """Return the observations that saw the image's fields, each with its number of rows.

        Where that cannot be told, or need not be, all count the same.
        """
        runs = self.given.subtables.runs
        all_alike = Counter(dict.fromkeys(runs, 1))
        if len(all_alike) <= 1:
            return all_alike
        try:
            counts = self.given.main_table.rows_by_observation(self.field_numbers, self.channels)
        except PrimaryBeamError:  # which comes again if the fields or the weights are needed
            return all_alike
        rows_by_run: Counter[ObservingRun] = Counter()
        for number, run in enumerate(runs):
            rows_by_run[run] += counts[number]
        with_rows = Counter({run: count for run, count in rows_by_run.items() if count})
        return with_rows or all_alike

    def sums(self, *, with_track: bool, progress: bool) -> Array:
        """Return the sums of w exp(i m q), by order and channel. See `MainTable.sums`."""
        by_window = self.given.main_table.sums(
            self.field_numbers,
            self.channels,
            self.flagging,
            with_track=with_track,
            progress=progress,
        )
        return np.hstack([by_window[number][:, chosen] for number, chosen in self.channels.items()])

    def natural_weights(self, *, progress: bool) -> Array | None:
        """Return each channel's weight, or None if no reader knows the main table."""
        try:
            return np.asarray(self.sums(with_track=False, progress=progress)[0].real)
        except UnknownLayoutError:
            return None

    def with_rows(self) -> "ImagedPart":
        """Return this without the windows that have no rows, which WSClean does not count."""
        try:
            filled = self.given.main_table.windows_with_rows()
        except UnknownLayoutError:  # which is warned of when the weights are needed
            return self
        kept = {number: chosen for number, chosen in self.channels.items() if number in filled}
        return replace(self, channels=kept)

    def equal_weights(self) -> Array:
        """Return each channel's width, which is its weight if nothing else is known."""
        windows = self.given.subtables.windows
        widths = {number: windows[number].width_ghz for number in self.channels}
        return of_channels(widths, self.channels)


def _all_ghz(parts: Sequence[ImagedPart]) -> Array:
    return np.concatenate([np.empty(0), *(part.ghz for part in parts)])


def _between(
    parts: Sequence[ImagedPart], low: float, high: float, *, or_touching: bool = False
) -> list[ImagedPart]:
    """Return the parts that have channels between two frequencies, with only those channels."""
    narrowed = []
    for part in parts:
        subtables = part.given.subtables
        inside = channels_between(subtables, part.channels, low, high, or_touching=or_touching)
        if inside:
            narrowed.append(replace(part, channels=inside))
    return narrowed


@dataclass(kw_only=True)
class ImagedData:
    """An image's channels and fields in its measurement sets. `match_to_sets` builds one.

    The fields and the weights are read only if they are asked for.
    """

    parts: list[ImagedPart]
    log: ImagerLog
    header: ImageHeader
    spectrum: Spectrum | None
    force: bool
    window_doubts: list[str]  # which matter only to the weights

    @property
    def name(self) -> str:
        return " and ".join(dict.fromkeys(part.given.name for part in self.parts))

    @property
    def _ghz(self) -> Array | None:
        return self.spectrum.ghz if self.spectrum else None

    @cached_property
    def _rows_by_run(self) -> Counter[ObservingRun]:
        parts = self.parts
        if self.spectrum:
            parts = _between(parts, *outer_edges(self.spectrum), or_touching=True) or parts
        return sum((part.rows_by_run() for part in parts), Counter())

    @cached_property
    def run(self) -> ObservingRun:
        """The observation whose telescope and date pick the beam."""
        return choose_run(self._rows_by_run, self.header, self._ghz)

    def warn_of_telescope(self, *, picks_beam: bool) -> None:
        """Warn if the header has another telescope, or if another run would pick another beam."""
        warn_of_disagreement(self.header, self.observed, self.name)
        if picks_beam:
            warn_of_mixed_beams(self._rows_by_run, self.run, self.header, self._ghz)

    @cached_property
    def observed(self) -> ImageHeader:
        """The header, with the set's telescope and date in place of its own."""
        return self.header.with_values(self.run.cards)

    @property
    def telescope_and_date(self) -> str:
        return str(self.run) or "not given"

    @cached_property
    def fields(self) -> list[Field]:
        """The fields that were imaged, which share one pointing."""
        one_of_each = [part.search.fields[0] for part in self.parts]
        stand_still = all(each.pointing for each in one_of_each)
        if stand_still and not share_one_pointing(one_of_each):
            places = [f"field {part.search.fields[0]} of {part.given.name}" for part in self.parts]
            error = self.header.error(
                f"is given sets that point different ways: {listing(places)}. Give only those "
                f"that it was made from. If it was made from all, no one beam suits it. "
                f"{IMAGE_EACH_FIELD}"
            )
            refuse(error, force=self.force)
        for part in self.parts:
            part.search.warn_of_unknown_selection()
        return [each for part in self.parts for each in part.search.fields]

    def _warn_of_other_pointing(self, field: Field, position: Position) -> None:
        """Warn if the header's pointing is not the field's."""
        try:
            with captured_warnings():  # of a pointing that is not used
                stated = read_pointing(self.header)
        except PrimaryBeamError:
            return
        distance = stated.position.arcmin_to(position)
        if distance > SAME_PLACE_ARCMIN:
            warn(
                f"{self.header.label} has its {stated.source} {distance:.3g} arcmin from the "
                f"pointing of field {field} in {self.name}. The set's pointing is used."
            )

    def pointing(self) -> Pointing:
        """Return where the antennas pointed, or refuse if that moved on the sky."""
        first = self.fields[0]
        for part in self.parts:
            if part.search.fields[0].pointing is None:
                raise PrimaryBeamError(
                    f"Field {part.search.fields[0]} of {part.given.subtables.path} has no fixed "
                    "direction on the sky. Give the pointing on the image with --pointing "
                    "(pointing=)."
                )
        assert first.pointing is not None
        self._warn_of_other_pointing(first, first.pointing)
        source = f"DELAY_DIR of field {first} in {self.parts[0].given.name}"
        return Pointing(first.pointing, source)

    @property
    def _user_names_windows(self) -> bool:
        return all(part.given.spw is not None for part in self.parts)

    @cached_property
    def _parts_in_plane(self) -> list[ImagedPart]:
        """The parts, with only the channels that one wide plane holds."""
        spectrum = self.spectrum
        if spectrum is None or holds_all(spectrum, _all_ghz(self.parts)):
            return self.parts
        if history_of(self.header).imaging.text("reffreq") and not self._user_names_windows:
            warn(
                f"{self.header.label} was imaged from part of {self.name}, which is taken to be "
                "centred on its reference frequency. If it is not, name the windows with "
                f"{NAME_THE_WINDOWS}."
            )
        low, high = outer_edges(spectrum)
        return _between(self.parts, low, high) or _between(self.parts, low, high, or_touching=True)

    def expect_weights(self, *, with_track: bool = False) -> None:
        """Let the sets sum this image's weights in the same pass as any other image's."""
        for part in self._parts_in_plane:
            part.given.main_table.expect(part.field_numbers, part.channels, with_track=with_track)

    def _warn_of_other_selections(self) -> None:
        """Warn of whatever the imager did that the weights do not follow."""
        label = self.header.label
        n_given = len({part.given.main_table for part in self.parts})
        if len(self.log.paths) > n_given:
            warn(
                f"{label} was imaged from {len(self.log.paths)} measurement sets "
                f"({listing(self.log.paths)}), but the band's weights come from {self.name} "
                "alone. Unless that holds all their data, repeat --vis for each (a list for vis=)."
            )
        if self.log.not_repeated and not self._user_names_windows:
            warn(
                f"{label} was imaged with a selection by {listing(self.log.not_repeated)}, but "
                f"the band's weights come from all its field's rows in {self.name}. If the others "
                "have other windows or flags, split out the imaged rows. Naming the windows with "
                f"{NAME_THE_WINDOWS} silences this."
            )

    def _weights(self, parts: list[ImagedPart], *, progress: bool) -> tuple[list[Array], str]:
        """Return the weights of each part's channels, and words for their origin."""
        natural = []
        for part in parts:
            weights = part.natural_weights(progress=progress)
            if weights is None:
                warn(
                    f"The main table of {part.given.name} has a layout that cannot be read, as a "
                    "multi-MS has, so the weights are equal across the windows, flagged or not. "
                    f"{advice_for_unknown_layout()}, or give --frequencies and --weights."
                )
                equal = [each.equal_weights() for each in parts]
                return equal, f"windows of {self.name}, with equal weights"
            natural.append(weights)
        return natural, f"natural weights of {self.name}"

    def _check_weights(self, weights: Array) -> None:
        """Refuse weights that are all zero, and warn of whatever they may be wrong for."""
        if not weights.any():
            raise PrimaryBeamError(
                f"{self.name} has no unflagged data of field {listing(self.fields)} in the band of "
                f"{self.header.label}. Give the set, field and windows that were imaged."
            )
        warn(*self.window_doubts)
        self._warn_of_other_selections()

    def track(self, ghz: Array, *, progress: bool) -> tuple[Track, str]:
        """Return the track at the frequencies of the image's channels or band, and its origin."""
        if any(field.pointing is None for field in self.fields):
            raise PrimaryBeamError(
                f"Field {listing(self.fields)} of {self.name} has no fixed direction on the sky. "
                "Give its parallactic angles with --track (track=)."
            )
        parts = self._parts_in_plane
        if self.spectrum and len(self.spectrum.ghz) > 1:
            parts = _between(self.parts, *outer_edges(self.spectrum), or_touching=True)
        sums = [part.sums(with_track=True, progress=progress) for part in parts]
        self._check_weights(np.array([each[0].sum() for each in sums]))
        track = track_of_sums(_all_ghz(parts), np.hstack(sums), ghz)
        return track, f"natural weights of {self.name}"

    def band_weights(self, *, progress: bool) -> tuple[WeightedBand, str]:
        """Return the frequencies in the image's one plane with their weights, and their origin."""
        parts = self._parts_in_plane if self.fields else []
        weights_of_parts, source = self._weights(parts, progress=progress)
        weights = np.concatenate([np.empty(0), *weights_of_parts])
        self._check_weights(weights)
        band = WeightedBand(*merged_channels(_all_ghz(parts), weights))
        return band, f"{source}; robust or uniform weighting differs somewhat"


def _check_band_is_in_sets(data: ImagedData, spectrum: Spectrum) -> None:
    if _between(data.parts, *outer_edges(spectrum), or_touching=True):
        return
    ghz = _all_ghz(data.parts)
    low, high = (ghz.min(), ghz.max()) if ghz.size else (0, 0)
    raise data.header.error(
        f"does not belong to {data.name}: it is at {np.median(spectrum.ghz):.5g} GHz, where the "
        f"set has no window (they run from {low:.5g} to {high:.5g} GHz). Give the set and the "
        "windows that were imaged."
    )


def _in_channel_range(parts: list[ImagedPart], log: ImagerLog) -> list[ImagedPart]:
    """Apply WSClean's -channel-range, if the very sets that it counted in are given whole."""
    are_as_logged = all(log.names(part.given.name) and part.given.spw is None for part in parts)
    if log.channel_range is None or not are_as_logged or len(parts) < len(log.paths):
        return parts  # whose channels are still narrowed to the band that the header gives
    ghz = np.unique(_all_ghz([part.with_rows() for part in parts]))[log.channel_range]
    return _between(parts, ghz[0], ghz[-1]) if ghz.size else parts


def match_to_sets(
    sets: Sequence[GivenSet],
    header: ImageHeader,
    spectrum: Spectrum | None,
    *,
    given_pointing: Position | None,
    force: bool,
) -> ImagedData:
    """Return an image's part of some sets, or refuse sets whose band lies elsewhere."""
    log = read_imager_log(header)
    parts = []
    window_doubts = []
    for given in sets:
        logged = log.selection_from(given.name)
        with captured_warnings() as doubts:
            channels = selected_channels(given, logged, header)
        search = FieldSearch(
            given=given,
            logged=logged,
            header=header,
            lowest_ghz=spectrum.ghz.min() if spectrum else None,
            given_pointing=given_pointing,
            force=force,
        )
        parts.append(ImagedPart(given, channels, search, log.flagging))
        window_doubts += doubts

    data = ImagedData(
        parts=_in_channel_range(parts, log),
        log=log,
        header=header,
        spectrum=spectrum,
        force=force,
        window_doubts=window_doubts,
    )
    if spectrum:
        with overridable(force=force):
            _check_band_is_in_sets(data, spectrum)
    return data
