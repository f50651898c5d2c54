"""Settling the beam, pointing and frequencies from the options, the record and the header."""

from dataclasses import replace
from typing import Any

import astropy.units as u
import numpy as np

from .._images.header import DATE_KEYS, ImageHeader
from .._models.bandwidth import WeightedBand, checked_index, given_band
from .._observation.frames import Position
from .._observation.frequencies import TABLE_ENTRY, read_spectrum
from .._observation.history import history_of
from .._observation.offsets import OffsetMap
from .._observation.pointing import Pointing, pixel_offsets, read_pointing
from .._observation.record import Record
from .._observation.sky import SkyAxes
from .._observation.spectral import Spectrum, spectral_axis
from .._observation.state import read_state
from .._observation.summary import Observation
from .._observation.telescope import telescope_name
from .._quantities import to_gigahertz
from .._types import Array
from .._visibilities.imaged_data import ImagedData
from .applied_beam import AppliedBeam, serialise
from .beam_choice import choose_pattern, is_auto
from .options import DEFAULT_CUTOFF, BeamOptions, checked_cutoff

# How its weight is spread over a narrower plane moves the beam by under 0.2% at half power.
_NARROW_FRACTION = 0.003


def _channel_axis(axes: SkyAxes) -> int | None:
    """Return the FITS axis along which the frequency changes, if the data have one."""
    cards = axes.header
    if axis := spectral_axis(cards):
        return axis if axis <= len(cards.shape) else None
    taken = {axis for axis, ctype in cards.axis_types().items() if ctype == "STOKES"}
    taken |= {axes.longitude, axes.latitude}
    free = [n for n in range(1, len(cards.shape) + 1) if n not in taken and cards.length(n) > 1]
    return free[0] if len(free) == 1 else None


def imaged_data(
    cards: ImageHeader, options: BeamOptions, spectrum: Spectrum | None
) -> ImagedData | None:
    if options.tables is None:
        return None
    given = None if options.pointing is None else Position.of(options.pointing)
    return ImagedData(options.tables, cards, spectrum, given, options.force)


def settle_pointing(
    cards: ImageHeader,
    options: BeamOptions,
    data: ImagedData | None,
    recorded: AppliedBeam | None = None,
) -> Pointing:
    if options.pointing is not None:
        return Pointing(Position.of(options.pointing), "user")
    if recorded:
        return Pointing(recorded.pointing, "record")
    return data.pointing() if data else read_pointing(cards)


def plane_offsets(cards: ImageHeader, options: BeamOptions) -> tuple[Array, Array]:
    """Return the pixels' offsets from the user's pointing, the set's or the header's."""
    return pixel_offsets(cards, settle_pointing(cards, options, imaged_data(cards, options, None)))


class ObservingSetup:
    """The facts for one image: the user's, else a record's, the measurement set's or the header's.

    Taylor terms are not ``averaged``: they take their band in another way.
    """

    def __init__(
        self,
        cards: ImageHeader,
        options: BeamOptions,
        recorded: AppliedBeam | None = None,
        averaged: bool = True,
    ) -> None:
        self.header, self.notes, self.recorded = cards, list(cards.notes), recorded
        default = recorded.cutoff if recorded else DEFAULT_CUTOFF
        cutoff = checked_cutoff(default if options.cutoff is None else options.cutoff)
        # With a measurement set, a spectral index needs no other band.
        has_band = (
            options.vis is None or options.bandwidth is not None or options.frequencies is not None
        )
        index = options.spectral_index if has_band else None
        band = (
            given_band(
                bandwidth=options.bandwidth,
                frequencies=options.frequencies,
                weights=options.weights,
                spectral_index=index,
            )
            if averaged
            else None
        )
        self.axes = SkyAxes.find(cards)
        self.grid = self.axes.grid()
        axis = _channel_axis(self.axes)
        self.channel_axis = len(cards.shape) - axis if axis else None

        given = recorded.given_ghz if recorded else None
        given = given if options.frequency is None else to_gigahertz(options.frequency)
        if given is None and isinstance(band, WeightedBand) and spectral_axis(cards) is None:
            given = np.array(band.mean_ghz)
        if given is None:
            self.spectrum = read_spectrum(cards)
        else:
            source = "record" if recorded and options.frequency is None else "user"
            self.spectrum = self._given_spectrum(given, source, cards.length(axis) if axis else 1)

        self.data = None if recorded else imaged_data(cards, options, self.spectrum)
        self.observed = self.data.header if self.data else cards
        if recorded and is_auto(options.beam):
            pattern, self.beam_source = recorded.pattern, "record"
        else:
            pattern, self.beam_source, notes = choose_pattern(options.beam, self.observed, self.ghz)
            self.notes += notes

        self.pointing = settle_pointing(cards, options, self.data, recorded)
        self.notes += self.pointing.notes + ([] if recorded else self.spectrum.notes)
        self.band_source = "user" if band else "record"
        band = band or (recorded.band if recorded else None)
        if (
            averaged
            and not band
            and self.data
            and options.frequency is None
            and self._is_wide_plane()
        ):
            ghz, weights, self.band_source = self.data.band_weights(options.progress)
            band = WeightedBand(ghz, weights, checked_index(options.spectral_index))
        if isinstance(band, WeightedBand):
            self.check_band(band.band_ghz)
        self.notes += self.data.notes if self.data else []
        self.applied = AppliedBeam(pattern, self.pointing.position, cutoff, given, band)

    def _is_wide_plane(self) -> bool:
        is_wide = self.spectrum.width_ghz > _NARROW_FRACTION * self.ghz[0]
        return len(self.ghz) == 1 and is_wide and not self.spectrum.notes

    def check_band(self, ghz: Array) -> None:
        """Refuse frequencies that cannot be those in this image."""
        if len(self.ghz) > 1:
            raise self.header.error(
                f"has {len(self.ghz)} channels, but --frequencies (frequencies=) are those within "
                "one wide plane. To label a cube's channels, use --frequency (frequency=)."
            )
        if not ghz.min() / 2 < self.ghz[0] < ghz.max() * 2:
            raise self.header.error(
                f"has its reference frequency at {self.ghz[0]:g} GHz, far from the frequencies "
                f"given ({ghz.min():g} to {ghz.max():g} GHz). Check their unit."
            )

    def _given_spectrum(self, given: Array, source: str, count: int) -> Spectrum:
        if given.size not in (1, count) or given.squeeze().ndim > 1:
            raise self.header.error(
                f"has {count} channel(s), but {given.size} frequencies come from the {source}. "
                "Give one, or one for each channel, with --frequency (frequency=)."
            )
        ghz = np.broadcast_to(given.ravel(), count)
        try:
            return replace(read_spectrum(self.header), ghz=ghz, source=source, notes=[])
        except ValueError:
            return Spectrum(ghz, 0.0, source)

    @property
    def ghz(self) -> Array:
        return self.spectrum.ghz

    def field(self, dtype: np.dtype[Any], highest_ghz: float) -> OffsetMap:
        """Return the pixels' offsets, good enough for the narrowest beam in a type's precision."""
        pattern = self.applied.pattern
        axes = self.axes.frame.local_axes(self.pointing.position)
        field = OffsetMap(self.grid, axes, (pattern.x_0, pattern.y_0))
        # The power changes by at most about 3 per (reach squared).
        reach = min(pattern.reach(np.array(highest_ghz)).item(), 45 * pattern.scale / highest_ghz)
        field.approximate(reach**2 * (5e-8 if dtype.itemsize == 4 else 1e-10))
        return field

    def record(self, action: str, **more: Any) -> Record:
        """Return the record of an action, with every guess that went into it."""
        entries = self.applied.entries() | {key: serialise(value) for key, value in more.items()}
        entries["step"] = str(len(history_of(self.header).records) + 1)
        if self.header.channel_hz is not None:
            entries[TABLE_ENTRY] = serialise(self.header.channel_hz / 1e9)
        entries["sources"] = (
            f"beam: {self.beam_source}; pointing: {self.pointing.origin}; "
            f"frequencies: {self.spectrum.source}"
        )
        if self.applied.band or "weights" in more:
            entries["sources"] += f"; band: {self.band_source}"
        if self.data:
            entries["sources"] += (
                f"; telescope and date: {self.data.telescope_and_date}, from {self.data.name}"
            )
        if self.notes:  # without the path, which is the user's own business
            entries["warnings"] = " ".join(self.notes).replace(self.header.label, "The input")
        return Record(action, entries)

    def observation(self) -> Observation:
        state, evidence = read_state(self.header)
        return Observation(
            telescope=telescope_name(self.observed),
            beam=self.applied.pattern.name,
            beam_source=self.beam_source,
            pointing=self.pointing.position.sky_coord(),
            pointing_source=self.pointing.source,
            frequencies=self.ghz * 1e9 * u.Hz,
            frequency_source=self.spectrum.source,
            state=state,
            state_source=evidence,
            date=self.observed.text(*DATE_KEYS) or None,
            telescope_source=self.data.name if self.data else "header",
        )
