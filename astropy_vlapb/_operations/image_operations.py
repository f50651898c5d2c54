"""The operations that apply one beam to one image. Each has its refusals and header changes."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import ClassVar, NamedTuple

import numpy as np

from .._engine.arithmetic import BeamUncertainty, BeamValues, OverBeam, TimesBeam
from .._engine.calculation import Calculation
from .._engine.channel_beams import ChannelBeams, channel_beams
from .._images.header import ImageHeader
from .._models.uncertainty import BeamErrors
from .._observation import record
from .._observation.record import serialise_all
from .._observation.spectral import cell_scaling_notes
from .._observation.state import standing_corrections
from .._planning import refusals
from .._planning.applied_beam import AppliedBeam, read_record, recorded_correction
from .._planning.beam_choice import is_auto
from .._planning.options import BeamOptions
from .._planning.plan import HeaderUpdate, Plan
from .._planning.settling import settle_setup
from .._planning.setup import ObservingSetup
from .._planning.slicing import slicing_notes
from .._types import DType

# Over a wider band, as a part of its frequency, the beam at the middle is not the band's mean.
_WIDE_FRACTION = 0.1


def wide_plane_notes(setup: ObservingSetup) -> list[str]:
    """Return a note if one wide plane gets the beam of a single frequency."""
    if setup.applied.band or setup.spectrum.notes or len(setup.ghz) > 1:
        return []
    width = setup.spectrum.width_ghz
    ghz = setup.ghz[0]
    if not width > _WIDE_FRACTION * ghz:
        return []
    return [
        f"{setup.header.label} is one plane {width:.4g} GHz wide at {ghz:.4g} GHz, and the "
        "beam at that one frequency is used. To average the beam over the band, give "
        f"--bandwidth {width:.4g}GHz (bandwidth=) or the measurement set with --vis; for Taylor "
        "terms, use vlapb taylor."
    ]


def _check_sky_plane(header: ImageHeader, *, force: bool) -> list[str]:
    notes = refusals.check_brightness(header, force=force)
    return notes + refusals.check_single_plane_suffices(header, force=force)


class Acceptance(NamedTuple):
    """What an operation finds in an image that it does not refuse."""

    recorded: AppliedBeam | None  # an earlier correction, which supplies the defaults
    notes: list[str]


class Operation(ABC):
    """Something done to an image with its beam."""

    action: ClassVar[str]  # in the record
    done: ClassVar[str]  # in the command's report
    arithmetic_class: ClassVar[type[BeamValues]]

    @abstractmethod
    def _accept(self, header: ImageHeader, options: BeamOptions) -> Acceptance:
        """Refuse an image that this operation cannot take."""

    @abstractmethod
    def _header_update(self, header: ImageHeader, plain: HeaderUpdate) -> HeaderUpdate:
        """Return the output's changes, given those that only add the record."""

    def _arithmetic(self, setup: ObservingSetup, beams: ChannelBeams) -> BeamValues:
        return self.arithmetic_class(beams, setup.applied.cutoff)

    def _setup(self, header: ImageHeader, options: BeamOptions) -> ObservingSetup:
        """Return an accepted image's facts, with the doubts that its header alone raises."""
        mosaic_notes = refusals.check_one_pointing(header, force=options.force)
        recorded, own_notes = self._accept(header, options)
        setup = settle_setup(header, options, recorded=recorded)
        setup.notes += mosaic_notes + own_notes
        setup.notes += setup.applied.pattern.law.band_notes(setup.ghz)
        setup.notes += cell_scaling_notes(header, setup.ghz)
        if not recorded:
            setup.notes += wide_plane_notes(setup)
        return setup

    def plan(self, header: ImageHeader, options: BeamOptions, dtype: DType) -> Plan:
        """Decide everything about an image from its header, for outputs of a floating type."""
        setup = self._setup(header, options)
        applied = setup.applied
        all_ghz = applied.band.samples(setup.ghz) if applied.band else setup.ghz
        beams = channel_beams(applied.pattern, setup.ghz, dtype, applied.band)
        offsets = setup.offset_map(dtype, highest_ghz=all_ghz.max())
        refusals.check_beam_reaches_image(setup, offsets, beams)
        setup.notes += slicing_notes(setup, offsets, beams)

        arithmetic = self._arithmetic(setup, beams)
        calculation = Calculation(header.shape, dtype, setup.channel_axis, offsets, arithmetic)
        plain = HeaderUpdate(
            record=setup.record(self.action), shown=applied, corrected=False, dtype=dtype
        )
        return Plan(setup, calculation, [self._header_update(header, plain)])


class Correct(Operation):
    """Dividing by the beam."""

    action = record.CORRECT
    done = "Corrected"
    arithmetic_class: ClassVar[type[BeamValues]] = OverBeam

    def _accept(self, header: ImageHeader, options: BeamOptions) -> Acceptance:
        notes = refusals.check_uncorrected(header, force=options.force)
        notes += _check_sky_plane(header, force=options.force)
        return Acceptance(recorded=None, notes=notes)

    def _header_update(self, header: ImageHeader, plain: HeaderUpdate) -> HeaderUpdate:
        return replace(plain, corrected=True)


class Attenuate(Operation):
    """Multiplying by the beam, which undoes a recorded correction."""

    action = record.ATTENUATE
    done = "Attenuated"
    arithmetic_class = TimesBeam

    def _accept(self, header: ImageHeader, options: BeamOptions) -> Acceptance:
        standing = standing_corrections(header)
        if standing and standing[-1].action == record.TAYLOR and not options.force:
            raise header.error(
                "was corrected together with other Taylor terms, which one beam cannot undo. Go "
                f"back to the original terms, or use {refusals.FORCE} to multiply by the beam at "
                "one frequency."
            )
        recorded, notes = recorded_correction(header)
        if not recorded:
            notes += _check_sky_plane(header, force=options.force)
            beam_is_named = not is_auto(options.beam)
            notes += refusals.unrecorded_correction_notes(header, beam_is_named=beam_is_named)
        return Acceptance(recorded, notes)

    def _header_update(self, header: ImageHeader, plain: HeaderUpdate) -> HeaderUpdate:
        # Undoing the second of two corrections leaves the first standing.
        if earlier := standing_corrections(header)[:-1]:
            return replace(plain, shown=read_record(earlier[-1], header), corrected=True)
        return plain


class BeamImage(Operation):
    """Writing the beam itself on an image's grid."""

    action = record.BEAM
    done = "Wrote the beam of"
    arithmetic_class = BeamValues

    def _accept(self, header: ImageHeader, options: BeamOptions) -> Acceptance:
        return Acceptance(*recorded_correction(header))

    def _header_update(self, header: ImageHeader, plain: HeaderUpdate) -> HeaderUpdate:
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

    def _header_update(self, header: ImageHeader, plain: HeaderUpdate) -> HeaderUpdate:
        entries = plain.record.entries | serialise_all(vars(self._errors))
        with_errors = replace(plain.record, entries=entries)
        return replace(plain, record=with_errors, quantity="Primary beam uncertainty")
