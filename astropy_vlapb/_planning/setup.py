"""Settling the beam, pointing and frequencies from the options, the record and the header."""

from dataclasses import replace
from typing import Any

import astropy.units as u
import numpy as np

from .._images.cards import Cards
from .._models.bandwidth import Band
from .._observation.describe import Observation
from .._observation.frames import Position
from .._observation.frequencies import TABLE_ENTRY, read_spectrum
from .._observation.geometry import OffsetField
from .._observation.history import history_of
from .._observation.pointing import Pointing, read_pointing
from .._observation.record import Record
from .._observation.sky import SkyAxes
from .._observation.spectral import Spectrum, spectral_axis
from .._observation.state import read_state
from .._observation.telescope import telescope_name
from .._quantities import Array, to_gigahertz
from .applied_beam import AppliedBeam, spell
from .beam_choice import choose_pattern, is_auto
from .options import DEFAULT_CUTOFF, BeamOptions, checked_cutoff


def _channel_axis(axes: SkyAxes) -> int | None:
    """Return the FITS axis along which the frequency changes, if the data have one."""
    cards = axes.cards
    if axis := spectral_axis(cards):
        return axis if axis <= len(cards.shape) else None
    taken = {axis for axis, ctype in cards.axis_types().items() if ctype == "STOKES"}
    taken |= {axes.longitude, axes.latitude}
    free = [n for n in range(1, len(cards.shape) + 1) if n not in taken and cards.length(n) > 1]
    return free[0] if len(free) == 1 else None


class ObservingSetup:
    """The facts for one image. The user's word comes first, then a record, then the header."""

    def __init__(
        self, cards: Cards, options: BeamOptions, recorded: AppliedBeam | None = None
    ) -> None:
        self.cards, self.notes = cards, list(cards.notes)
        default = recorded.cutoff if recorded else DEFAULT_CUTOFF
        cutoff = checked_cutoff(default if options.cutoff is None else options.cutoff)
        band = Band.from_options(options.bandwidth, options.spectral_index)
        self.axes = SkyAxes.find(cards)
        self.grid = self.axes.grid()
        axis = _channel_axis(self.axes)
        self.channel_axis = len(cards.shape) - axis if axis else None

        given = recorded.given_ghz if recorded else None
        given = given if options.frequency is None else to_gigahertz(options.frequency)
        if given is None:
            self.spectrum = read_spectrum(cards)
        else:
            source = "record" if options.frequency is None else "user"
            self.spectrum = self._given_spectrum(given, source, cards.length(axis) if axis else 1)

        if recorded and is_auto(options.beam):
            pattern, self.beam_source = recorded.pattern, "record"
        else:
            pattern, self.beam_source, notes = choose_pattern(options.beam, cards, self.ghz)
            self.notes += notes

        if options.pointing is not None:
            self.pointing = Pointing(Position.of(options.pointing), "user")
        else:
            self.pointing = (
                Pointing(recorded.pointing, "record") if recorded else read_pointing(cards)
            )
        self.notes += self.pointing.notes + ([] if recorded else self.spectrum.notes)
        band = band or (recorded.band if recorded else None)
        self.applied = AppliedBeam(pattern, self.pointing.position, cutoff, given, band)

    def _given_spectrum(self, given: Array, source: str, count: int) -> Spectrum:
        if given.size not in (1, count) or given.squeeze().ndim > 1:
            raise self.cards.error(
                f"has {count} channel(s), but {given.size} frequencies come from the {source}. "
                "Give one, or one for each channel, with --frequency (frequency=)."
            )
        ghz = np.broadcast_to(given.ravel(), count)
        try:
            return replace(read_spectrum(self.cards), ghz=ghz, source=source, notes=[])
        except ValueError:
            return Spectrum(ghz, 0.0, source)

    @property
    def ghz(self) -> Array:
        return self.spectrum.ghz

    def field(self, dtype: np.dtype[Any], highest_ghz: float) -> OffsetField:
        """Return the pixels' offsets, good enough for the narrowest beam in a type's precision."""
        pattern = self.applied.pattern
        axes = self.axes.frame.local_axes(self.pointing.position)
        field = OffsetField(self.grid, axes, (pattern.x_0, pattern.y_0))
        # The power changes by at most about 3 per (reach squared).
        reach = min(pattern.reach(np.array(highest_ghz)).item(), 45 * pattern.scale / highest_ghz)
        field.approximate(reach**2 * (5e-8 if dtype.itemsize == 4 else 1e-10))
        return field

    def record(self, action: str, **more: Any) -> Record:
        """Return the record of an action, with every guess that went into it."""
        entries = self.applied.entries() | {key: spell(value) for key, value in more.items()}
        entries["step"] = str(len(history_of(self.cards).records) + 1)
        if self.cards.channel_hz is not None:
            entries[TABLE_ENTRY] = spell(self.cards.channel_hz / 1e9)
        entries["sources"] = (
            f"beam: {self.beam_source}; pointing: {self.pointing.origin}; "
            f"frequencies: {self.spectrum.source}"
        )
        if self.notes:  # without the path, which is the user's own business
            entries["warnings"] = " ".join(self.notes).replace(self.cards.label, "The input")
        return Record(action, entries)

    def observation(self) -> Observation:
        state, evidence = read_state(self.cards)
        return Observation(
            telescope=telescope_name(self.cards),
            beam=self.applied.pattern.name,
            beam_source=self.beam_source,
            pointing=self.pointing.position.sky_coord(),
            pointing_source=self.pointing.source,
            frequencies=self.ghz * 1e9 * u.Hz,
            frequency_source=self.spectrum.source,
            state=state,
            state_source=evidence,
        )
