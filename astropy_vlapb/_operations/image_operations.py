"""The operations that apply one beam to one image. Each has its refusals and header changes."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np

from .._engine.calculation import BeamUncertainty, BeamValues, Calculation, OverBeam, TimesBeam
from .._engine.channel_beams import ChannelBeams, channel_beams
from .._images.header import ImageHeader
from .._models.uncertainty import BeamErrors
from .._observation import record
from .._observation.spectral import cell_scaling_notes
from .._observation.state import standing_corrections
from .._planning import refusals
from .._planning.applied_beam import AppliedBeam, read_record, recorded_correction, serialise
from .._planning.beam_choice import is_auto
from .._planning.options import BeamOptions
from .._planning.plan import HeaderUpdate, Plan
from .._planning.setup import ObservingSetup
from .._planning.slicing import slicing_notes

_WIDE_FRACTION = 0.1


def wide_plane_notes(setup: ObservingSetup) -> list[str]:
    width, ghz = setup.spectrum.width_ghz, setup.ghz
    if (
        setup.applied.band
        or setup.spectrum.notes
        or len(ghz) > 1
        or not width > _WIDE_FRACTION * ghz[0]
    ):
        return []
    return [
        f"{setup.header.label} is one plane {width:.4g} GHz wide at {ghz[0]:.4g} GHz, and the "
        "beam at that one frequency is used. To average the beam over the band, give "
        f"--bandwidth {width:.4g}GHz (bandwidth=) or the measurement set with --vis; for Taylor "
        "terms, use vlapb taylor."
    ]


def _check_sky_plane(cards: ImageHeader, force: bool) -> list[str]:
    return refusals.check_brightness(cards, force) + refusals.check_single_plane_suffices(
        cards, force
    )


class Operation(ABC):
    """Something done to an image with its beam."""

    action: str  # in the record
    done: str  # in the command's report
    arithmetic: type[BeamValues]

    @abstractmethod
    def _accept(
        self, cards: ImageHeader, options: BeamOptions
    ) -> tuple[AppliedBeam | None, list[str]]:
        """Refuse the image, or return the recorded beam that supplies defaults, and any doubts."""

    @abstractmethod
    def _header_update(self, cards: ImageHeader, plain: HeaderUpdate) -> HeaderUpdate:
        """Return the output's changes, given those that only add the record."""

    def _arithmetic(self, setup: ObservingSetup, beams: ChannelBeams) -> BeamValues:
        return self.arithmetic(beams, setup.applied.cutoff)

    def plan(self, cards: ImageHeader, options: BeamOptions, dtype: np.dtype[Any]) -> Plan:
        notes = refusals.check_one_pointing(cards, options.force)
        recorded, more_notes = self._accept(cards, options)
        setup = ObservingSetup(cards, options, recorded)
        applied, ghz = setup.applied, setup.ghz
        sampled = applied.band.samples(ghz) if applied.band else ghz
        setup.notes += notes + more_notes + applied.pattern.law.band_notes(ghz)
        setup.notes += cell_scaling_notes(cards, ghz)
        if not recorded:
            setup.notes += wide_plane_notes(setup)

        beams = channel_beams(applied.pattern, ghz, dtype, applied.band)
        field = setup.field(dtype, sampled.max())
        refusals.check_overlap(setup.axes, field, setup.pointing, beams, applied.cutoff)
        setup.notes += slicing_notes(setup, field, beams)
        arithmetic = self._arithmetic(setup, beams)
        kernel = Calculation(cards.shape, dtype, setup.channel_axis, field, arithmetic)
        plain = HeaderUpdate(setup.record(self.action), applied, corrected=False, dtype=dtype)
        return Plan(setup, kernel, [self._header_update(cards, plain)])


class Correct(Operation):
    action, done, arithmetic = record.CORRECT, "Corrected", OverBeam

    def _accept(
        self, cards: ImageHeader, options: BeamOptions
    ) -> tuple[AppliedBeam | None, list[str]]:
        notes = refusals.check_uncorrected(cards, options.force)
        return None, notes + _check_sky_plane(cards, options.force)

    def _header_update(self, cards: ImageHeader, plain: HeaderUpdate) -> HeaderUpdate:
        return replace(plain, corrected=True)


class Attenuate(Operation):
    action, done, arithmetic = record.ATTENUATE, "Attenuated", TimesBeam

    def _accept(
        self, cards: ImageHeader, options: BeamOptions
    ) -> tuple[AppliedBeam | None, list[str]]:
        standing = standing_corrections(cards)
        if standing and standing[-1].action == record.TAYLOR and not options.force:
            raise cards.error(
                "was corrected together with other Taylor terms, which one beam cannot undo. Go "
                f"back to the original terms, or use {refusals.FORCE} to multiply by the beam at "
                "one frequency."
            )
        recorded, notes = recorded_correction(cards)
        if not recorded:
            notes += _check_sky_plane(cards, options.force)
            notes += refusals.unrecorded_correction_notes(cards, not is_auto(options.beam))
        return recorded, notes

    def _header_update(self, cards: ImageHeader, plain: HeaderUpdate) -> HeaderUpdate:
        # Undoing the second of two corrections leaves the first standing.
        if earlier := standing_corrections(cards)[:-1]:
            return replace(plain, shown=read_record(earlier[-1], cards), corrected=True)
        return plain


class BeamImage(Operation):
    action, done, arithmetic = record.BEAM, "Wrote the beam of", BeamValues

    def _accept(
        self, cards: ImageHeader, options: BeamOptions
    ) -> tuple[AppliedBeam | None, list[str]]:
        return recorded_correction(cards)

    def _header_update(self, cards: ImageHeader, plain: HeaderUpdate) -> HeaderUpdate:
        return replace(plain, quantity="Primary beam")


class UncertaintyImage(BeamImage):
    done = "Wrote the beam's uncertainty for"

    def __init__(self, errors: BeamErrors) -> None:
        self._errors = errors

    def _arithmetic(self, setup: ObservingSetup, beams: ChannelBeams) -> BeamValues:
        applied = setup.applied
        exact = channel_beams(applied.pattern, setup.ghz, np.dtype(float), applied.band)
        return BeamUncertainty(exact, applied.cutoff, self._errors)

    def _header_update(self, cards: ImageHeader, plain: HeaderUpdate) -> HeaderUpdate:
        plain.record.entries |= {key: serialise(value) for key, value in vars(self._errors).items()}
        return replace(plain, quantity="Primary beam uncertainty")
