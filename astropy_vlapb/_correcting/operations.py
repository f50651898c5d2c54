"""The operations that apply one pointing's beam to its image, and their planning."""

from __future__ import annotations

from abc import ABC, abstractmethod
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np
from astropy.io import fits

from .._beams.pattern import ChannelBeams, channel_beams
from .._beams.uncertainty import BeamErrors
from .._errors import refuse
from .._io.header import ImageHeader
from .._io.image import MemoryImage, Uncertainty
from .._io.image_file import ImageFile
from .._io.pixels import Pixels, describe_floats
from .._observation.evidence import mosaic_clue, standing_corrections
from .._observation.history import (
    ATTENUATE,
    BEAM,
    CORRECT,
    TAYLOR,
    Record,
    history_of,
    serialise_all,
)
from .._observation.spectral import cell_scaling_notes
from .._types import DType
from .arithmetic import (
    BeamUncertainty,
    BeamValues,
    Calculation,
    OverBeam,
    ScaledUncertainty,
    TimesBeam,
)
from .checks import (
    FORCE,
    check_beam_reaches_image,
    check_one_pointing,
    check_sky_plane,
    check_uncorrected,
    slicing_notes,
    unrecorded_correction_notes,
)
from .noise_rise import hidden_correction_notes
from .options import BeamOptions, is_auto
from .record import AppliedBeam, read_record, recorded_correction
from .setup import ObservingSetup, settle_setup, simulation_entries

if TYPE_CHECKING:
    from .._types import ImageInMemory, PixelArray


@dataclass(frozen=True, kw_only=True)
class HeaderUpdate:
    """The changes to an output's header."""

    record: Record
    shown: AppliedBeam  # in the cards
    corrected: bool
    dtype: DType
    quantity: str | None = None  # the BTYPE of an output that is not the sky's brightness
    has_images_unit: bool = False  # or else such an output is dimensionless

    @property
    def _keeps_unit(self) -> bool:
        return self.quantity is None or self.has_images_unit

    def with_entries(self, entries: dict[str, str]) -> HeaderUpdate:
        """Return these changes with more entries in the record."""
        return replace(self, record=replace(self.record, entries=self.record.entries | entries))

    def __call__(self, header: fits.Header) -> None:
        describe_floats(header, self.dtype)
        header.remove("PBCORR", ignore_missing=True, remove_all=True)  # of two, readers differ
        header["PBCORR"] = (self.corrected, "divided by the primary beam")
        self.shown.set_cards(header)
        if not self._keeps_unit:
            header["BUNIT"] = ""
        if self.quantity:
            header["BTYPE"] = self.quantity
        for line in self.record.lines():
            header.append(("HISTORY", line), end=True)

    def rebuild(
        self, image: MemoryImage, pixels: PixelArray, uncertainty: PixelArray | None = None
    ) -> ImageInMemory:
        """Return an object like an image in memory, with new pixels and these changes."""
        return image.rebuild(
            pixels,
            self,
            keep_unit=self._keeps_unit,
            keep_mask=self.quantity is None,
            uncertainty=uncertainty,
        )


@dataclass(frozen=True)
class Plan:
    """A calculation, the header changes for each of its outputs, and the facts behind them."""

    setup: ObservingSetup
    calculation: Calculation
    updates: list[HeaderUpdate]

    def calculation_for(self, uncertainty: Uncertainty) -> Calculation:
        """Return the calculation that keeps an uncertainty true to the pixels."""
        exponent = uncertainty.exponent(self.setup.header)
        arithmetic = ScaledUncertainty(self.calculation.arithmetic, exponent)
        dtype = np.result_type(self.calculation.dtype, uncertainty.pixels.encoding.floats)
        return replace(self.calculation, dtype=dtype, arithmetic=arithmetic)


# --- The operations that apply one beam to one image. Each has its refusals and header changes.

# Over a wider band, as a part of its frequency, the beam at the middle is not the band's mean.
WIDE_FRACTION = 0.1


def uneven_axis_notes(header: ImageHeader) -> list[str]:
    """Return a note if a CASA image's channels do not fit the FITS axis of its output."""
    if header.channel_hz is None:
        return []
    return [
        f"{header.label} has unevenly spaced channels. Each gets its own beam, but the output's "
        "FITS axis is right only at its two ends. The true frequencies are in its HISTORY, where "
        "this package reads them; vlapb info --json lists them."
    ]


def wide_plane_notes(setup: ObservingSetup) -> list[str]:
    """Return a note if one wide plane gets the beam of a single frequency."""
    if setup.applied.band or setup.spectrum.notes or len(setup.ghz) > 1:
        return []
    width = setup.spectrum.width_ghz
    ghz = setup.ghz[0]
    if not width > WIDE_FRACTION * ghz:
        return []
    return [
        f"{setup.header.label} is one plane {width:.4g} GHz wide at {ghz:.4g} GHz, and the "
        "beam at that one frequency is used. To use the whole band's beam, give the measurement "
        f"set with --vis, or --bandwidth {width:.4g}GHz (bandwidth=) if the band is evenly "
        "weighted. For Taylor terms, vlapb taylor is better still."
    ]


class Acceptance(NamedTuple):
    """What an operation finds in an image that it does not refuse."""

    recorded: AppliedBeam | None  # an earlier correction, which supplies the defaults
    notes: list[str]


class Operation(ABC):
    """Something done to an image with its beam."""

    action: ClassVar[str]  # in the record
    done: ClassVar[str]  # in the command's report
    arithmetic_class: ClassVar[type[BeamValues]]
    carries_uncertainty: ClassVar[bool] = True  # or else the output has none
    needs_uncorrected: ClassVar[bool] = False
    reads_pixels = True

    @abstractmethod
    def _accept(self, header: ImageHeader, options: BeamOptions) -> Acceptance:
        """Refuse an image that this operation cannot take."""

    @abstractmethod
    def _header_update(self, setup: ObservingSetup, plain: HeaderUpdate) -> HeaderUpdate:
        """Return the output's changes, given those that only add the record."""

    def _arithmetic(self, setup: ObservingSetup, beams: ChannelBeams) -> BeamValues:
        return self.arithmetic_class(beams, setup.applied.cutoff)

    def _check_one_pointing(self, header: ImageHeader, options: BeamOptions) -> list[str]:
        return check_one_pointing(header, force=options.force)

    def _setup(self, header: ImageHeader, options: BeamOptions) -> ObservingSetup:
        """Return an accepted image's facts, with the doubts that its header alone raises."""
        mosaic_notes = self._check_one_pointing(header, options)
        recorded, own_notes = self._accept(header, options)
        setup = settle_setup(header, options, correction=recorded)
        setup.notes += mosaic_notes + own_notes
        setup.notes += setup.applied.pattern.law.band_notes(setup.ghz)
        setup.notes += cell_scaling_notes(header, setup.ghz)
        if not recorded and not history_of(header).simulation:
            setup.notes += wide_plane_notes(setup)
        return setup

    def source_pixels(
        self,
        image: ImageFile | MemoryImage,
        plan: Plan,
        options: BeamOptions,
        executor: Executor | None = None,
    ) -> Pixels:
        """Return the pixels that the calculation works on."""
        return image.pixels

    def uncertainty_of(self, image: ImageFile | MemoryImage) -> Uncertainty | None:
        """Return the image's uncertainty, if it has one that the output is to have too."""
        return image.uncertainty() if self.carries_uncertainty else None

    def plan(
        self, header: ImageHeader, options: BeamOptions, dtype: DType, pixels: Pixels | None = None
    ) -> Plan:
        """Decide everything about an image from its header, for outputs of a floating type.

        A sample of any ``pixels`` may add a doubt.
        """
        setup = self._setup(header, options)
        applied = setup.applied
        all_ghz = applied.band.samples(setup.ghz) if applied.band else setup.ghz
        beams = channel_beams(applied.pattern, setup.ghz, dtype, applied.band)
        offsets = setup.offset_map(dtype, highest_ghz=all_ghz.max())
        check_beam_reaches_image(setup, offsets, beams)
        setup.notes += slicing_notes(setup, offsets, beams)
        if self.needs_uncorrected:
            setup.notes += hidden_correction_notes(pixels, setup, force=options.force)

        arithmetic = self._arithmetic(setup, beams)
        calculation = Calculation(header.shape, dtype, setup.channel_axis, offsets, arithmetic)
        plain = HeaderUpdate(
            record=setup.record(self.action), shown=applied, corrected=False, dtype=dtype
        )
        return Plan(setup, calculation, [self._header_update(setup, plain)])


class Correct(Operation):
    """Dividing by the beam."""

    action = CORRECT
    done = "Corrected"
    needs_uncorrected = True
    arithmetic_class: ClassVar[type[BeamValues]] = OverBeam

    def _accept(self, header: ImageHeader, options: BeamOptions) -> Acceptance:
        notes = check_uncorrected(header, force=options.force)
        notes += check_sky_plane(header, force=options.force)
        return Acceptance(recorded=None, notes=notes)

    def _header_update(self, setup: ObservingSetup, plain: HeaderUpdate) -> HeaderUpdate:
        return replace(plain, corrected=True)


class Attenuate(Operation):
    """Multiplying by the beam, which undoes a correction or simulates an observation."""

    action = ATTENUATE
    done = "Attenuated"
    arithmetic_class = TimesBeam

    def _check_one_pointing(self, header: ImageHeader, options: BeamOptions) -> list[str]:
        advice = "To use it as a model of the sky, say where to point with --pointing (pointing=)."
        is_sky_model = options.pointing is not None
        notes = check_one_pointing(header, advice, force=options.force or is_sky_model)
        return [] if is_sky_model else notes

    def _accept(self, header: ImageHeader, options: BeamOptions) -> Acceptance:
        standing = standing_corrections(header)
        overridden = []
        if standing and standing[-1].action == TAYLOR:
            error = header.error(
                "was corrected together with other Taylor terms, which one beam cannot undo. Go "
                f"back to the original terms, or use {FORCE} to multiply by the beam at "
                "one frequency."
            )
            overridden = refuse(error, force=options.force)
        recorded, notes = recorded_correction(header)
        notes += overridden
        if recorded:
            return Acceptance(recorded, notes)
        notes += check_sky_plane(header, force=options.force)
        is_mosaic_as_sky = options.pointing is not None and mosaic_clue(header) is not None
        if not is_mosaic_as_sky:
            beam_is_named = not is_auto(options.beam)
            notes += unrecorded_correction_notes(header, beam_is_named=beam_is_named)
        return Acceptance(recorded, notes)

    def _header_update(self, setup: ObservingSetup, plain: HeaderUpdate) -> HeaderUpdate:
        header = setup.header
        plain = plain.with_entries(simulation_entries(setup))
        # Undoing the second of two corrections leaves the first standing.
        if earlier := standing_corrections(header)[:-1]:
            return replace(plain, shown=read_record(earlier[-1], header), corrected=True)
        return plain


class BeamImage(Operation):
    """Writing the beam itself on an image's grid."""

    action = BEAM
    done = "Wrote the beam of"
    arithmetic_class = BeamValues
    carries_uncertainty = False
    reads_pixels = False

    def _accept(self, header: ImageHeader, options: BeamOptions) -> Acceptance:
        return Acceptance(*recorded_correction(header))

    def _header_update(self, setup: ObservingSetup, plain: HeaderUpdate) -> HeaderUpdate:
        return replace(plain, quantity="Primary beam")


class UncertaintyImage(BeamImage):
    """Writing the fractional error that the beam adds, on an image's grid."""

    done = "Wrote the beam's uncertainty for"

    def __init__(self, errors: BeamErrors) -> None:
        self._errors = errors

    def _arithmetic(self, setup: ObservingSetup, beams: ChannelBeams) -> BeamValues:
        applied = setup.applied
        # The beam's slope is a difference, which single precision would spoil.
        exact = channel_beams(applied.pattern, setup.ghz, np.dtype(float), applied.band)
        return BeamUncertainty(exact, applied.cutoff, self._errors)

    def _header_update(self, setup: ObservingSetup, plain: HeaderUpdate) -> HeaderUpdate:
        with_errors = plain.with_entries(serialise_all(vars(self._errors)))
        return replace(with_errors, quantity="Primary beam uncertainty")
