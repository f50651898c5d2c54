"""The operations that apply one pointing's beam to its image, and their planning."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from astropy.io import fits

from .._beams.harmonics import HANDS
from .._blocks import Shape
from .._errors import PrimaryBeamError, deferred_warnings, refuse, warn
from .._io.header import ImageHeader, tolerating_bad_cards
from .._io.image import Image, MemoryImage, Uncertainty
from .._io.image_file import ImageFile, PlainFits
from .._io.output import create_fits_file, fits_name, make_folder, names_folder
from .._io.pixels import FitsPixels, Pixels, describe_floats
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
from .._observation.instrument import stokes_planes
from .._observation.spectral import SPAN_ENTRY, warn_of_cell_scaling
from .._types import DType, PathLike
from .arithmetic import (
    Arithmetic,
    BeamUncertainty,
    BeamValues,
    Calculation,
    OverBeam,
    ScaledUncertainty,
    TimesBeam,
    WithBeamAsInput,
)
from .beam_choice import imagers_beam
from .checks import (
    ADVICE_FOR_CORRECTED,
    ADVICE_FOR_MOSAIC,
    FORCE,
    check_beam_reaches_image,
    check_one_pointing,
    check_planes_are_channels,
    check_sky_plane,
    check_uncorrected,
    check_unrecorded_correction,
    warn_of_mvc,
    warn_of_one_frequency,
    warn_of_slicing,
    warn_of_squint,
    warn_of_wide_plane,
)
from .imagers_beam import AlignedBeam
from .noise_rise import warn_of_hidden_correction
from .operation import AnyInput, Operation
from .options import Options
from .record import AppliedBeam, read_record, recorded_correction
from .running import CalculationJob, run_job, run_on_arrays
from .setup import ObservingSetup, settle_setup, settle_turning, simulation_entries
from .squint import (
    Evaluated,
    by_hands,
    check_stokes,
    has_one_hand,
    has_squint,
    is_paired,
    needs_hands,
    partners_of,
    warn_of_unnamed_plane,
)

if TYPE_CHECKING:
    from .._types import ImageInMemory, ImageOrPath, PixelArray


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
    """A calculation and the facts behind it. That of `plan_beam` has no more than those."""

    setup: ObservingSetup
    calculation: Calculation
    sources: Sequence[Pixels] = ()  # which the calculation works on
    updates: Sequence[HeaderUpdate] = ()  # one for each output
    of_uncertainty: Plan | None = None  # which keeps the image's uncertainty true to its pixels

    @property
    def shape(self) -> Shape:
        return self.calculation.shape

    @property
    def dtype(self) -> DType:
        return self.calculation.dtype

    def using(self, arithmetic_class: type[BeamValues]) -> Calculation:
        """Return the calculation that does other arithmetic with the same beam."""
        assert isinstance(self.calculation.arithmetic, BeamValues)
        arithmetic = arithmetic_class(self.calculation.arithmetic.beams, self.setup.applied.cutoff)
        return replace(self.calculation, arithmetic=arithmetic)


def _plan_of_uncertainty(plan: Plan, uncertainty: Uncertainty) -> Plan:
    exponent = uncertainty.exponent(plan.setup.header)
    arithmetic = ScaledUncertainty(plan.calculation.arithmetic, exponent)
    dtype = np.result_type(plan.dtype, uncertainty.pixels.encoding.floats)
    calculation = replace(plan.calculation, dtype=dtype, arithmetic=arithmetic)
    return Plan(plan.setup, calculation, plan.sources)


class BeamOperation(Operation[Plan]):
    """Something done with one pointing's beam, to its image or to its Taylor terms."""

    action: ClassVar[str]  # in the record
    done: ClassVar[str]  # in the command's report
    arithmetic_class: ClassVar[type[BeamValues]]
    needs_uncorrected: ClassVar[bool] = False
    carries_uncertainty: ClassVar[bool] = True  # or else the output has none
    takes_brightness: ClassVar[bool] = True  # or else only the grid
    mixes_stokes: ClassVar[bool] = True  # or else one beam serves all of the image's planes
    reaches_sidelobes: ClassVar[bool] = False
    uses_every_channel: ClassVar[bool] = True  # or else a frequency picks one
    advice_for_mosaic: ClassVar[str] = ADVICE_FOR_MOSAIC

    def plan_beam(
        self, headers: Sequence[ImageHeader], dtype: DType, pixels: Pixels | None = None
    ) -> Plan:
        """Settle the beam, in a floating type. Every check on an image is made here.

        The calculation writes the beam itself. A sample of any ``pixels`` may add a doubt.
        """
        with deferred_warnings() as doubts:
            recorded = []
            for header in headers:
                warn(*header.doubts)
                self.check_one_pointing(header)
                recorded.append(self._accept(header))
            setup = self._settle(headers, recorded)
            self._complete_beam(setup)
            applied = setup.applied
            self._check_frequencies(setup)
            self._check_planes(setup)

            beams = applied.pattern.on_planes(setup.ghz, dtype, applied.band)
            offsets = setup.offset_map(dtype, highest_ghz=setup.all_ghz.max())
            check_beam_reaches_image(setup, offsets, beams)
            for header in headers:
                warn_of_slicing(header, setup, offsets, beams)
            if self.needs_uncorrected and not self.options.corrected:
                warn_of_hidden_correction(pixels, setup, force=self.options.force)
        setup.doubts = doubts
        beam = BeamValues(beams, applied.cutoff)
        return Plan(
            setup, Calculation(setup.header.shape, dtype, setup.channel_axis, offsets, beam)
        )

    def check_one_pointing(self, header: ImageHeader) -> None:
        is_from_tclean = history_of(header).imaging.task or header.flag("USEWEIGH")
        if is_from_tclean and imagers_beam(self.options.beam, header):  # which suits a mosaic too
            check_planes_are_channels(header)
        else:
            check_one_pointing(header, self.advice_for_mosaic, force=self.options.force)

    def _keeps_to_main_lobe(self, setup: ObservingSetup) -> bool:
        return not self.reaches_sidelobes

    def _complete_beam(self, setup: ObservingSetup) -> None:
        settle_turning(setup, self.options)
        pattern = replace(setup.applied.pattern, main_lobe_only=self._keeps_to_main_lobe(setup))
        setup.applied = replace(setup.applied, pattern=pattern)

    def _check_planes(self, setup: ObservingSetup) -> None:
        """Refuse or doubt the planes that this beam does not suit."""
        if not self.takes_brightness:
            return
        header = setup.header
        pattern = setup.applied.pattern
        force = self.options.force
        if getattr(pattern.law, "stokes", None) == "V":
            raise PrimaryBeamError(
                "The beam of V is a leakage from I, and no factor on an image. Give the beam of I, "
                "and an image of both."
            )
        if needs_hands(header, pattern) or has_one_hand(pattern):
            check_stokes(header, force=force)
        elif has_squint(pattern):
            warn_of_unnamed_plane(header)
        has_own_beams = has_one_hand(pattern) or (has_squint(pattern) and self.mixes_stokes)
        if not (force or setup.recorded or setup.imagers_beam or has_own_beams):
            warn_of_squint(header)
        if not (setup.recorded or setup.imagers_beam):
            warn_of_mvc(header, force=force)

    @abstractmethod
    def _accept(self, header: ImageHeader) -> AppliedBeam | None:
        """Refuse an image that this cannot take. Return any correction that gives the defaults."""

    def _settle(
        self, headers: Sequence[ImageHeader], recorded: Sequence[AppliedBeam | None]
    ) -> ObservingSetup:
        return settle_setup(headers[0], self.options, correction=recorded[0])

    def _check_frequencies(self, setup: ObservingSetup) -> None:
        setup.applied.pattern.warn_outside_bands(setup.ghz)
        warn_of_cell_scaling(setup.header, setup.ghz)
        if self.uses_every_channel:
            warn_of_one_frequency(setup)
        self._check_width(setup)

    def _check_width(self, setup: ObservingSetup) -> None:
        """Warn of a wide plane whose band is not known, with advice that suits this operation."""
        warn_of_wide_plane(setup)

    def plan(self, images: Sequence[Image]) -> Plan:
        dtype = np.result_type(*(image.pixels.encoding.floats for image in images))
        beam = self.plan_beam([image.header for image in images], dtype, images[0].pixels)
        sources = self._sources(beam, images)
        plan = self._for_each_plane(beam, images, self._calculation(beam, images), sources)
        plan = replace(plan, updates=self._header_updates(plan))
        uncertainty = images[0].uncertainty() if self.carries_uncertainty else None
        if uncertainty:
            unpaired = self._for_each_plane(
                beam, [], beam.using(self.arithmetic_class), [uncertainty.pixels]
            )
            return replace(plan, of_uncertainty=_plan_of_uncertainty(unpaired, uncertainty))
        return plan

    def _for_each_plane(
        self, beam: Plan, images: Sequence[Image], calculation: Calculation, sources: list[Pixels]
    ) -> Plan:
        """Return the plan that gives each plane its own beam, where one does not serve for all.

        The ``images`` give the planes of I and V their partners. A noise needs none.
        """
        setup = beam.setup
        header = setup.header
        pattern = setup.applied.pattern
        if setup.imagers_beam and calculation.arithmetic.reads_pixels:
            aligned = AlignedBeam.of(setup.imagers_beam, setup.axes, setup.channel_axis, setup.ghz)
            if aligned:
                arithmetic = WithBeamAsInput(self.arithmetic_class, setup.applied.cutoff)
                return Plan(setup, replace(calculation, arithmetic=arithmetic), [*sources, aligned])
        if not (self.mixes_stokes and needs_hands(header, pattern)):
            return Plan(setup, calculation, sources)

        paired = bool(images) and (is_paired(header) or not self.takes_brightness)
        # A hand that is part of I or V is blank where they are, and one on its own has the cutoff.
        cutoff = setup.applied.cutoff if set(HANDS) & set(stokes_planes(header)) else None
        if paired and calculation.arithmetic.reads_pixels:
            sources = [*sources, *map(partners_of, images)]
        return Plan(setup, self._by_hands(setup, calculation, cutoff, paired=paired), sources)

    def _by_hands(
        self, setup: ObservingSetup, of_i: Calculation, cutoff: float | None, *, paired: bool
    ) -> Calculation:
        """Return a calculation with each plane's own beam, given the cutoff of the hands."""
        cutoffs = {"I": setup.applied.cutoff, "RR": cutoff, "LL": cutoff}
        by_stokes: dict[str, Arithmetic] = {
            stokes: self.arithmetic_class(Evaluated(stokes), own) for stokes, own in cutoffs.items()
        }
        return by_hands(of_i, setup, by_stokes, paired=paired)

    def _calculation(self, beam: Plan, images: Sequence[Image]) -> Calculation:
        return beam.using(self.arithmetic_class)

    def _sources(self, beam: Plan, images: Sequence[Image]) -> list[Pixels]:
        return [image.pixels for image in images]

    def _header_updates(self, plan: Plan) -> list[HeaderUpdate]:
        setup = plan.setup
        record = setup.record(self.action)
        plain = HeaderUpdate(record=record, shown=setup.applied, corrected=False, dtype=plan.dtype)
        return [self._header_update(setup, plain)]

    @abstractmethod
    def _header_update(self, setup: ObservingSetup, plain: HeaderUpdate) -> HeaderUpdate:
        """Return the output's changes, given those that only add the record."""

    def _check_inputs(self, inputs: Sequence[ImageOrPath]) -> None:
        assert len(inputs) == 1

    def _templates(self, plan: Plan, inputs: Sequence[AnyInput]) -> list[AnyInput]:
        return list(inputs)

    def _computed(self, plan: Plan, templates: Sequence[MemoryImage]) -> list[ImageInMemory]:
        errors = None
        if plan.of_uncertainty:
            (errors,) = run_on_arrays(plan.of_uncertainty.calculation, plan.of_uncertainty.sources)
        arrays = run_on_arrays(plan.calculation, plan.sources)
        outputs = zip(plan.updates, templates, arrays, strict=True)
        return [update.rebuild(template, pixels, errors) for update, template, pixels in outputs]

    def output_names(
        self, sources: Sequence[PathLike], destination: PathLike, plan: Plan | None = None
    ) -> list[PathLike]:
        if names_folder(destination):
            return [make_folder(destination) / fits_name(sources[0])]
        return [destination]

    def _empty_files(self, plan: Plan, templates: Sequence[ImageFile]) -> list[PlainFits]:
        with tolerating_bad_cards():
            files = [template.as_plain_fits() for template in templates]
            for parts, update in zip(files, plan.updates, strict=True):
                update(parts.header)
        return files

    def _write_pixels(
        self, plan: Plan, templates: Sequence[ImageFile], targets: Sequence[FitsPixels]
    ) -> None:
        sources = plan.sources if plan.calculation.arithmetic.reads_pixels else []
        run_job(CalculationJob(plan.calculation, sources, targets), self.options)
        if plan.of_uncertainty:
            self._append_uncertainty(plan.of_uncertainty, templates[0], targets[0].file.path)

    def _append_uncertainty(self, plan: Plan, image: ImageFile, path: Path) -> None:
        """Add the HDU of an image's uncertainty to an output, with its new values."""
        errors = image.uncertainty_image()
        assert errors is not None
        with tolerating_bad_cards():
            header = errors.as_plain_fits().header
            describe_floats(header, plan.dtype)
        target = create_fits_file(path, PlainFits(header), plan.shape, plan.dtype)
        without_bar = replace(self.options, progress=False, advance=None)
        run_job(CalculationJob(plan.calculation, plan.sources, [target]), without_bar)


class Correct(BeamOperation):
    """Dividing by the beam."""

    action = CORRECT
    done = "Corrected"
    arithmetic_class = OverBeam
    needs_uncorrected = True
    advice_for_corrected: ClassVar[str] = ADVICE_FOR_CORRECTED

    def _accept(self, header: ImageHeader) -> AppliedBeam | None:
        check_uncorrected(header, self.advice_for_corrected, force=self.options.force)
        check_sky_plane(header, force=self.options.force)
        return None

    def _header_update(self, setup: ObservingSetup, plain: HeaderUpdate) -> HeaderUpdate:
        if len(setup.ghz) > 1:
            plain = plain.with_entries(
                serialise_all({SPAN_ENTRY: (setup.ghz.min(), setup.ghz.max())})
            )
        return replace(plain, corrected=True)


class Attenuate(BeamOperation):
    """Multiplying by the beam, which undoes a correction or simulates an observation."""

    action = ATTENUATE
    done = "Attenuated"
    arithmetic_class = TimesBeam
    reaches_sidelobes = True
    advice_for_mosaic = (
        "To use it as a model of the sky, say where to point with --pointing (pointing=)."
    )

    def check_one_pointing(self, header: ImageHeader) -> None:
        if self.options.pointing is None:
            super().check_one_pointing(header)
        else:  # a mosaic then serves as a model of the sky
            check_planes_are_channels(header)

    def _accept(self, header: ImageHeader) -> AppliedBeam | None:
        options = self.options
        standing = standing_corrections(header)
        if standing and standing[-1].action == TAYLOR:
            error = header.error(
                "was corrected together with other Taylor terms, which one beam cannot undo. Go "
                f"back to the original terms, or use {FORCE} to multiply by the beam at one "
                "frequency."
            )
            refuse(error, force=options.force)
        if recorded := recorded_correction(header):
            return recorded

        check_sky_plane(header, force=options.force)
        is_mosaic_as_sky = options.pointing is not None and mosaic_clue(header) is not None
        if not is_mosaic_as_sky:
            check_unrecorded_correction(header, options.beam)
        return None

    def _header_update(self, setup: ObservingSetup, plain: HeaderUpdate) -> HeaderUpdate:
        header = setup.header
        plain = plain.with_entries(simulation_entries(setup))
        # Undoing the second of two corrections leaves the first standing.
        if earlier := standing_corrections(header)[:-1]:
            return replace(plain, shown=read_record(earlier[-1], header), corrected=True)
        return plain


class BeamImage(BeamOperation):
    """Writing the beam itself on an image's grid."""

    action = BEAM
    done = "Wrote the beam of"
    arithmetic_class = BeamValues
    carries_uncertainty = False
    takes_brightness = False
    reads_pixels = False

    def _keeps_to_main_lobe(self, setup: ObservingSetup) -> bool:
        return setup.applied.cutoff > 0  # so that it is safe to divide by

    def _accept(self, header: ImageHeader) -> AppliedBeam | None:
        return recorded_correction(header)

    def _header_update(self, setup: ObservingSetup, plain: HeaderUpdate) -> HeaderUpdate:
        return replace(plain, quantity="Primary beam")


class UncertaintyImage(BeamImage):
    """Writing the fractional error that the beam adds, on an image's grid."""

    done = "Wrote the beam's uncertainty for"
    mixes_stokes = False

    def _keeps_to_main_lobe(self, setup: ObservingSetup) -> bool:
        return True

    def __init__(self, options: Options) -> None:
        super().__init__(options)
        self._errors = options.errors()

    def _calculation(self, beam: Plan, images: Sequence[Image]) -> Calculation:
        applied = beam.setup.applied
        # The beam's slope is a difference, which single precision would spoil.
        exact = applied.pattern.on_planes(beam.setup.ghz, np.dtype(float), applied.band)
        arithmetic = BeamUncertainty(exact, applied.cutoff, self._errors)
        return replace(beam.calculation, arithmetic=arithmetic)

    def _header_update(self, setup: ObservingSetup, plain: HeaderUpdate) -> HeaderUpdate:
        with_errors = plain.with_entries(serialise_all(vars(self._errors)))
        return replace(with_errors, quantity="Primary beam uncertainty")
