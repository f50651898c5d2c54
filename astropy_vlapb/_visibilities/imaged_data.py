"""The part of a measurement set that went into one image."""

from functools import cached_property

import numpy as np

from .._errors import PrimaryBeamError, listing
from .._images.header import ImageHeader
from .._observation.frames import Position
from .._observation.history import history_of
from .._observation.pointing import Pointing, read_pointing
from .._observation.spectral import Spectrum
from .._observation.telescope import observing_year, telescope_family, telescope_name
from .._types import Array
from .field_choice import choose_fields, was_imaged
from .measurement_set import window_selection
from .subtables import Field, Subtables
from .weights import natural_weights

_DOPPLER = 3e-4  # between the telescope's frame and any other
_SAME_POINTING_ARCMIN = 0.05
# Channels are merged over this fraction of their frequency, which moves the beam by under 0.05%.
_MERGED_FRACTION = 0.015


def _merged(ghz: Array, weights: Array) -> tuple[Array, Array]:
    ghz, weights = ghz[weights > 0], weights[weights > 0]
    steps = np.log(ghz / ghz.min())
    bins = np.unique(
        steps // max(min(_MERGED_FRACTION, steps.max() / 16), 1e-12), return_inverse=True
    )[1]
    totals = np.bincount(bins, weights)
    return (np.bincount(bins, weights * ghz) / totals).round(9), totals / totals.sum()


class ImagedData:
    """Refuses a set whose band lies elsewhere. The rest is read only if it is asked for."""

    def __init__(
        self,
        tables: Subtables,
        cards: ImageHeader,
        spectrum: Spectrum | None,
        pointing: Position | None,
        force: bool,
    ) -> None:
        self._tables, self._header, self._spectrum = tables, cards, spectrum
        self._given_pointing, self._force = pointing, force
        self.name = tables.path.resolve().name
        self.notes: list[str] = []
        self._channels = self._selected_channels()
        if (
            spectrum
            and not force
            and not self._within(spectrum.ghz.min(), spectrum.ghz.max(), touching=True)
        ):
            ghz = np.concatenate(
                [tables.windows[number].ghz for number in self._channels] or [np.zeros(1)]
            )
            raise cards.error(
                f"does not belong to {tables.path}: it is at {np.median(spectrum.ghz):.5g} GHz, "
                f"where the set has no window (they run from {ghz.min():.5g} to {ghz.max():.5g} "
                "GHz). Give the set and the windows that were imaged."
            )
        # With the set's telescope and date in place of the header's.
        self.header = cards.with_values(tables.observation_cards)
        said, known = ((telescope_family(c), observing_year(c)) for c in (cards, self.header))
        if (telescope_name(cards) and said[0] != known[0]) or said[1] not in (None, known[1]):
            self.notes.append(
                f"{cards.label} gives {telescope_name(cards)} in {said[1] or 'no year'}, but "
                f"{self.name} has {telescope_name(self.header)} in {known[1]}, which is used."
            )

    @property
    def telescope_and_date(self) -> str:
        return ", ".join(self._tables.observation_cards.values()) or "not given"

    def _selected_channels(self) -> dict[int, Array]:
        """Return which channels of which windows the user, or else the history, selects."""
        tables, given = self._tables, self._tables.selection.spw
        logged = (
            history_of(self._header).imaging.text("spw") if was_imaged(tables, self._header) else ""
        )
        selection = window_selection(logged if given is None else given) or [(None, None)]
        count = len(tables.windows)
        channels: dict[int, Array] = {}
        for windows, ranges in selection:
            if (
                given is not None
                and windows is not None
                and not 0 <= windows.start < windows.stop <= count
            ):
                raise PrimaryBeamError(
                    f"{tables.path} has windows 0 to {count - 1}; got {given!r}."
                )
            for number in (
                range(count) if windows is None else range(windows.start, min(windows.stop, count))
            ):
                chosen = channels.setdefault(
                    number, np.zeros(len(tables.windows[number].ghz), bool)
                )
                for part in ranges or [range(len(chosen))]:
                    chosen[part.start : part.stop] = True
        return channels

    def _within(self, low: float, high: float, touching: bool = False) -> dict[int, Array]:
        """Return the selected channels between two planes' outer edges."""
        margin = (self._spectrum.width_ghz / 2 if self._spectrum else 0) + _DOPPLER * low
        found: dict[int, Array] = {}
        for number, chosen in self._channels.items():
            window = self._tables.windows[number]
            reach = margin + window.width_ghz / 2 * touching
            inside = chosen & (window.ghz >= low - reach) & (window.ghz <= high + reach)
            found |= {number: inside} if inside.any() else {}
        return found

    @cached_property
    def fields(self) -> list[Field]:
        ghz = self._spectrum.ghz.min() if self._spectrum else None
        return choose_fields(self._tables, self._header, ghz, self._given_pointing, self._force)

    def pointing(self) -> Pointing:
        field, notes = self.fields[0], []
        if field.pointing is None:
            raise PrimaryBeamError(
                f"Field {field} of {self._tables.path} has no fixed direction on the sky. Give the "
                "pointing on the image with --pointing (pointing=)."
            )
        try:
            stated = read_pointing(self._header)
        except PrimaryBeamError:
            stated = None
        if stated and (miss := stated.position.arcmin_to(field.pointing)) > _SAME_POINTING_ARCMIN:
            notes.append(
                f"{self._header.label} has its {stated.source} {miss:.3g} arcmin from the pointing "
                f"of field {field} in {self.name}. The set's pointing is used."
            )
        return Pointing(field.pointing, f"DELAY_DIR of field {field} in {self.name}", notes)

    def _band(self) -> dict[int, Array]:
        """Return the channels that one wide plane holds."""
        spectrum, windows = self._spectrum, self._tables.windows
        if spectrum is None or spectrum.width_ghz < 1e-3 * spectrum.ghz[0]:
            return self._channels
        ghz = np.concatenate(
            [windows[number].ghz[chosen] for number, chosen in self._channels.items()]
        )
        # A reference frequency that was chosen by hand need not be the band's middle.
        if (
            ghz.min() <= spectrum.ghz[0] <= ghz.max()
            and 0.9 < np.ptp(ghz) / spectrum.width_ghz < 1.001
        ):
            return self._channels
        if history_of(self._header).imaging.text("reffreq") and self._tables.selection.spw is None:
            self.notes.append(
                f"{self._header.label} was imaged from part of {self.name}, which is taken to be "
                "centred on its reference frequency. If it is not, name the windows with --spw "
                "(MeasurementSet(path, spw=))."
            )
        return self._within(spectrum.ghz[0], spectrum.ghz[0]) or self._within(
            spectrum.ghz[0], spectrum.ghz[0], touching=True
        )

    def band_weights(self, progress: bool) -> tuple[Array, Array, str]:
        """Return frequencies, their weights, and words for where those came from."""
        tables, band = self._tables, self._band()
        fields, source = (
            tuple(field.number for field in self.fields),
            f"natural weights of {self.name}",
        )
        key = (fields, tuple(band))
        with tables.reading():
            try:
                if key not in tables.weights:
                    tables.weights[key] = natural_weights(tables, fields, band, progress)
                sums = tables.weights[key]
            except NotImplementedError:
                sums, source = (
                    {n: tables.windows[n].width_ghz for n in band},
                    f"windows of {self.name}, with equal weights",
                )
                self.notes.append(
                    f"The main table of {self.name} cannot be read (it may be a multi-MS), so the "
                    "weights are equal across its windows, flagged or not. Make a plain set with "
                    "CASA's split, or give --frequencies and --weights."
                )
        ghz, weights = (
            np.concatenate([[], *(values(number)[chosen] for number, chosen in band.items())])
            for values in (lambda number: tables.windows[number].ghz, sums.__getitem__)
        )
        if not weights.any():
            raise PrimaryBeamError(
                f"{tables.path} has no unflagged data of field {listing(self.fields)} in the band "
                f"of {self._header.label}. Give the set, field and windows that were imaged."
            )
        return *_merged(ghz, weights), f"{source}; robust or uniform weighting differs somewhat"
