"""The part of a measurement set that went into one image."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._errors import PrimaryBeamError, listing
from .._images.header import ImageHeader
from .._observation.frames import Position
from .._observation.history import history_of
from .._observation.pointing import Pointing, read_pointing
from .._observation.spectral import Spectrum
from .._observation.telescope import observing_year, telescope_family, telescope_name
from .._types import Array
from .channel_choice import (
    Channels,
    channel_ghz,
    channels_within,
    holds_all,
    of_channels,
    selected_channels,
)
from .field_choice import SAME_PLACE_ARCMIN, choose_fields
from .subtables import Field, Subtables
from .weights import natural_weights

# Channels are merged over this fraction of their frequency, which moves the beam by under 0.05%.
_MERGED_FRACTION = 0.015
_MIN_MERGED_CHANNELS = 16  # that a narrow band is cut into, so that Taylor terms have enough
_TINY_FRACTION = 1e-12  # for a band of one frequency
_GHZ_DECIMALS = 9  # 1 Hz, which keeps the record short


class BandWeights(NamedTuple):
    """The frequencies in a plane, with weights that sum to 1, and words for their origin."""

    ghz: Array
    weights: Array
    source: str


def _merged(ghz: Array, weights: Array) -> tuple[Array, Array]:
    """Return fewer channels that give the same beam: those close together become their mean."""
    has_weight = weights > 0
    ghz = ghz[has_weight]
    weights = weights[has_weight]
    log_ghz = np.log(ghz / ghz.min())
    bin_width = max(min(_MERGED_FRACTION, log_ghz.max() / _MIN_MERGED_CHANNELS), _TINY_FRACTION)
    _, bins = np.unique(log_ghz // bin_width, return_inverse=True)
    totals = np.bincount(bins, weights)
    mean_ghz = np.bincount(bins, weights * ghz) / totals
    return mean_ghz.round(_GHZ_DECIMALS), totals / totals.sum()


def _check_band_is_in_set(
    subtables: Subtables, channels: Channels, header: ImageHeader, spectrum: Spectrum
) -> None:
    if channels_within(subtables, channels, spectrum, or_touching=True):
        return
    ghz = np.concatenate([subtables.windows[number].ghz for number in channels] or [np.zeros(1)])
    raise header.error(
        f"does not belong to {subtables.path}: it is at {np.median(spectrum.ghz):.5g} GHz, "
        f"where the set has no window (they run from {ghz.min():.5g} to {ghz.max():.5g} "
        "GHz). Give the set and the windows that were imaged."
    )


def _disagreement_notes(header: ImageHeader, observed: ImageHeader, set_name: str) -> list[str]:
    """Return a note if the image's telescope or year is not the measurement set's."""
    stated_telescope = telescope_name(header)
    stated_year = observing_year(header)
    year = observing_year(observed)
    telescope_differs = stated_telescope and telescope_family(header) != telescope_family(observed)
    if not telescope_differs and stated_year in (None, year):
        return []
    return [
        f"{header.label} gives {stated_telescope} in {stated_year or 'no year'}, but "
        f"{set_name} has {telescope_name(observed)} in {year}, which is used."
    ]


@dataclass(kw_only=True)
class ImagedData:
    """An image's channels and fields in a measurement set. `match_to_set` builds one.

    The fields and the weights are read only if they are asked for.
    """

    subtables: Subtables
    header: ImageHeader
    observed: ImageHeader  # the header, with the set's telescope and date in place of its own
    spectrum: Spectrum | None
    channels: Channels
    given_pointing: Position | None
    force: bool
    notes: list[str]

    @property
    def name(self) -> str:
        return self.subtables.name

    @property
    def telescope_and_date(self) -> str:
        return ", ".join(self.subtables.observation_cards.values()) or "not given"

    @cached_property
    def fields(self) -> list[Field]:
        """The fields that were imaged, which share one pointing."""
        ghz = self.spectrum.ghz.min() if self.spectrum else None
        return choose_fields(
            self.subtables, self.header, ghz=ghz, pointing=self.given_pointing, force=self.force
        )

    def _other_pointing_notes(self, field: Field, position: Position) -> list[str]:
        """Return a note if the header's pointing is not the field's."""
        try:
            stated = read_pointing(self.header)
        except PrimaryBeamError:
            return []
        distance = stated.position.arcmin_to(position)
        if distance > SAME_PLACE_ARCMIN:
            return [
                f"{self.header.label} has its {stated.source} {distance:.3g} arcmin from the "
                f"pointing of field {field} in {self.name}. The set's pointing is used."
            ]
        return []

    def pointing(self) -> Pointing:
        """Return where the antennas pointed, or refuse if that moved on the sky."""
        field = self.fields[0]
        if field.pointing is None:
            raise PrimaryBeamError(
                f"Field {field} of {self.subtables.path} has no fixed direction on the sky. Give "
                "the pointing on the image with --pointing (pointing=)."
            )
        notes = self._other_pointing_notes(field, field.pointing)
        return Pointing(field.pointing, f"DELAY_DIR of field {field} in {self.name}", notes)

    def _channels_in_plane(self) -> Channels:
        """Return the channels that one wide plane holds."""
        subtables = self.subtables
        spectrum = self.spectrum
        if spectrum is None or holds_all(spectrum, channel_ghz(subtables, self.channels)):
            return self.channels
        if history_of(self.header).imaging.text("reffreq") and subtables.selection.spw is None:
            self.notes.append(
                f"{self.header.label} was imaged from part of {self.name}, which is taken to be "
                "centred on its reference frequency. If it is not, name the windows with --spw "
                "(MeasurementSet(path, spw=))."
            )
        inside = channels_within(subtables, self.channels, spectrum, or_touching=False)
        return inside or channels_within(subtables, self.channels, spectrum, or_touching=True)

    def _weights_by_window(
        self, windows: tuple[int, ...], *, progress: bool
    ) -> tuple[dict[int, Array], str]:
        """Return the weight of each channel of some windows, and words for their origin."""
        subtables = self.subtables
        fields = tuple(field.number for field in self.fields)
        with subtables.reading():
            try:
                if (fields, windows) not in subtables.summed_weights:
                    summed = natural_weights(subtables, fields, windows, progress=progress)
                    subtables.summed_weights[fields, windows] = summed
            except NotImplementedError:
                self.notes.append(
                    f"The main table of {self.name} cannot be read (it may be a multi-MS), so the "
                    "weights are equal across its windows, flagged or not. Make a plain set with "
                    "CASA's split, or give --frequencies and --weights."
                )
                widths = {number: subtables.windows[number].width_ghz for number in windows}
                return widths, f"windows of {self.name}, with equal weights"
        return subtables.summed_weights[fields, windows], f"natural weights of {self.name}"

    def band_weights(self, *, progress: bool) -> BandWeights:
        """Return the frequencies in the image's one plane, with their natural weights."""
        channels = self._channels_in_plane()
        weights_by_window, source = self._weights_by_window(tuple(channels), progress=progress)
        weights = of_channels(weights_by_window, channels)
        if not weights.any():
            raise PrimaryBeamError(
                f"{self.subtables.path} has no unflagged data of field {listing(self.fields)} in "
                f"the band of {self.header.label}. Give the set, field and windows that were "
                "imaged."
            )
        ghz, weights = _merged(channel_ghz(self.subtables, channels), weights)
        return BandWeights(ghz, weights, f"{source}; robust or uniform weighting differs somewhat")


def match_to_set(
    subtables: Subtables,
    header: ImageHeader,
    spectrum: Spectrum | None,
    *,
    given_pointing: Position | None,
    force: bool,
) -> ImagedData:
    """Return an image's part of a measurement set, or refuse a set whose band lies elsewhere."""
    channels = selected_channels(subtables, header)
    if spectrum and not force:
        _check_band_is_in_set(subtables, channels, header, spectrum)
    observed = header.with_values(subtables.observation_cards)
    return ImagedData(
        subtables=subtables,
        header=header,
        observed=observed,
        spectrum=spectrum,
        channels=channels,
        given_pointing=given_pointing,
        force=force,
        notes=_disagreement_notes(header, observed, subtables.name),
    )
