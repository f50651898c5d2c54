"""Checking that images are the Taylor terms of one run, and planning their correction."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from math import prod
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np

from .._beams.bands import GIVE_FREQUENCIES, EvenBand, WeightedBand, evenly_over
from .._beams.harmonics import HANDS
from .._errors import PrimaryBeamError, captured_warnings, overridable, warn
from .._io.header import ImageHeader
from .._io.image import Image
from .._io.output import fits_name, make_folder, names_folder, names_of_set
from .._io.pixels import Pixels
from .._limits import MAX_TAYLOR_TERMS
from .._observation.evidence import Finding, find_clue, name_parts
from .._observation.frames import Position
from .._observation.grid import Grid, east_and_north
from .._observation.history import TAYLOR, logged_n_terms, term_entries, term_order
from .._observation.instrument import has_signed_planes, in_image_unit
from .._observation.spectral import MIN_STATED_BAND
from .._observation.wsclean import file_of_run
from .._types import Array, PathLike
from .arithmetic import Calculation
from .beam_choice import imagers_beam
from .beam_operations import Correct, HeaderUpdate, Plan
from .checks import (
    ADVICE_FOR_MVC,
    FORCE,
    check_brightness,
    check_uncorrected,
    judge,
)
from .noise_rise import MEDIAN_DEVIATION_PER_SIGMA
from .operation import AnyInput
from .options import Options
from .record import AppliedBeam
from .setup import ObservingSetup, check_band_suits, settle_setup
from .squint import by_hands, of_hand, of_stokes_i
from .taylor_matrices import TaylorSolver, TermMixing

if TYPE_CHECKING:
    from .._types import ImageOrPath, QuantityLike

_SAME_PLACE_PIXELS = 0.01
_SAME_FREQUENCY = 1e-6  # as a fraction
_PRODUCT_IN_NAME = re.compile(r"(?<=.[.-])(image|residual|model|dirty)(?=$|\.tt\d|\.pbcor|-pb$)")
_JY_PER_BEAM = {"jy/beam", "jybeam-1", "beam-1jy"}


def check_count(count: int) -> None:
    """Refuse too few terms, or too many."""
    if not 2 <= count <= MAX_TAYLOR_TERMS:
        raise PrimaryBeamError(
            f"Give 2 to {MAX_TAYLOR_TERMS} Taylor terms, tt0 first; got {count}. For tt0 alone, "
            "use correct with --vis (vis=), or with its band."
        )


def _check_term_order(terms: Sequence[ImageHeader]) -> None:
    """Refuse terms out of order, or a part of those that were fitted, which gives the wrong sky."""
    for order, header in enumerate(terms):
        if term_order(header) not in (None, order):
            raise header.error(f"is given as tt{order}. Give every term once, in order from tt0.")
    count = logged_n_terms(terms[0])
    if count not in (None, 1, len(terms)):
        raise terms[0].error(
            f"was imaged with nterms = {count}, but {len(terms)} terms are given. Give them all."
        )


def _product(header: ImageHeader) -> str | None:
    """Return which of an imager's products a name shows an image to be."""
    products = _PRODUCT_IN_NAME.findall(name_parts(header.name or ""))
    return products[-1] if products else None


def _product_difference(tt0: ImageHeader, other: ImageHeader) -> str | None:
    product = _product(other)
    tt0_product = _product(tt0)
    if product and tt0_product and product != tt0_product:
        return f"its name says {product}, and tt0's {tt0_product}"
    units = {header.text("BUNIT").lower().replace(" ", "") for header in (tt0, other)}
    if len(units) > 1 and not units <= _JY_PER_BEAM:
        return f"its unit is {other.text('BUNIT')!r}, and tt0's {tt0.text('BUNIT')!r}"
    return None


def _check_one_product(terms: Sequence[ImageHeader]) -> None:
    """Refuse a mixture of images, residuals and models, which their names or units show."""
    for header in terms[1:]:
        if difference := _product_difference(terms[0], header):
            raise header.error(
                f"is not a term of the same image as tt0: {difference}. Give .image.tt0, "
                f".image.tt1 and so on, or use {FORCE} if they do belong together."
            )


def check_same_product(headers: Sequence[ImageHeader]) -> None:
    """Refuse pointings of which some are given as images and others as residuals or models."""
    named = [header for header in headers if _product(header)]
    for header in named[1:]:
        if _product(header) != _product(named[0]):
            raise header.error(
                f"is an imager's {_product(header)}, but {named[0].label} is its "
                f"{_product(named[0])}. Give one kind, as with *.image or *-image.fits, or use "
                f"{FORCE}."
            )
    files = [file_of_run(header) for header in headers]
    mfs = [header for header, file in zip(headers, files, strict=True) if file and file.is_mfs]
    if mfs and any(file and not file.is_mfs for file in files):
        raise mfs[0].error("is the mean of channels that are given too. Give either kind alone.")


def _corner_offsets(setup: ObservingSetup, pointing: Position) -> Array:
    """Return the offsets from a pointing of an image's corners, edges' middles and centre."""
    rows, columns = (np.array([0, length // 2, length - 1]) for length in setup.grid.shape)
    directions = setup.grid.directions(columns, rows[:, None])
    return np.array(east_and_north(directions, setup.axes.frame.local_axes(pointing)))


def _grid_difference(tt0: ObservingSetup, other: ObservingSetup) -> str | None:
    if tt0.header.shape != other.header.shape or tt0.grid.array_axes != other.grid.array_axes:
        return f"shape {other.header.shape} against {tt0.header.shape}"
    tt0_offsets = _corner_offsets(tt0, tt0.pointing.position)
    other_offsets = _corner_offsets(other, tt0.pointing.position)
    tolerance = _SAME_PLACE_PIXELS * tt0.grid.pixel_arcmin
    if not np.allclose(tt0_offsets, other_offsets, rtol=0, atol=tolerance, equal_nan=True):
        return "its pixels lie elsewhere on the sky"
    if not np.allclose(tt0.ghz, other.ghz, rtol=_SAME_FREQUENCY):
        return f"{other.ghz[0]:g} GHz against {tt0.ghz[0]:g} GHz"
    return None


def _check_same_grid(tt0: ObservingSetup, other: ObservingSetup) -> None:
    """Refuse a term whose pixels or frequency are not tt0's."""
    if difference := _grid_difference(tt0, other):
        raise other.header.error(
            f"is not on the same grid as tt0 ({difference}). Give terms from one imaging run."
        )


# --- Planning the correction of a set of Taylor terms.

THRESHOLD_SIGMAS = 5
_EVEN_SAMPLES = 16
_NOISE_SAMPLES = 2**20
_GIVE_BAND = f"{GIVE_FREQUENCIES}, or the measurement set with --vis"

_TT0_AND_SUFFIX = re.compile(r"([._-]tt0)?\.(fits?|fts)\b.*", re.IGNORECASE)


def _even_band(centre_ghz: float, width_ghz: float) -> WeightedBand:
    ghz = centre_ghz + evenly_over(width_ghz, _EVEN_SAMPLES)
    return WeightedBand(ghz, np.full(_EVEN_SAMPLES, 1 / _EVEN_SAMPLES))


def _band_in_header(setup: ObservingSetup) -> WeightedBand:
    """Return even samples of the band that CDELT gives, and warn of that guess."""
    centre = setup.ghz[0]
    width = setup.spectrum.width_ghz
    if not MIN_STATED_BAND * centre < width < 2 * centre:
        raise setup.header.error(f"does not give its band's width in CDELT. {_GIVE_BAND}.")
    warn(
        f"The header's band, {centre - width / 2:.4g} to {centre + width / 2:.4g} GHz, is "
        f"sampled evenly at {_EVEN_SAMPLES} frequencies of equal weight. "
        "If parts were flagged, or the band is not centred on the reference frequency, "
        f"that is wrong. {_GIVE_BAND}."
    )
    return _even_band(centre, width)


def _sampled_band(setup: ObservingSetup, options: Options) -> tuple[WeightedBand, str]:
    """Return the user's band, or else the record's, the measurement set's or the header's."""
    band = options.band()
    if isinstance(band, WeightedBand):
        return band, "user"
    if isinstance(band, EvenBand):
        band.samples(setup.ghz)  # which refuses a band that reaches below zero
        return _even_band(setup.ghz[0], band.width_ghz), "user"
    if setup.recorded and isinstance(setup.recorded.band, WeightedBand):
        return setup.recorded.band, "record"
    if setup.imaged_data:
        return setup.imaged_data.band_weights(progress=options.progress)
    return _band_in_header(setup), "the header's band, sampled evenly"


def _check_band(setup: ObservingSetup, ghz: Array, n_terms: int) -> None:
    """Refuse frequencies that cannot give the terms, and warn of any doubt about them."""
    if len(set(ghz)) < n_terms:
        raise PrimaryBeamError(
            f"{n_terms} Taylor terms need at least {n_terms} different frequencies with weight; "
            f"got {len(set(ghz))}. Give frequencies across the whole band."
        )
    check_band_suits(setup.header, setup.spectrum, ghz)
    reference = setup.ghz[0]
    if ghz.min() <= reference <= ghz.max():
        return
    warn(
        f"The frequencies given ({ghz.min():g} to {ghz.max():g} GHz) all lie on one side of "
        f"the reference frequency, {reference:g} GHz. If they are not those that were imaged, the "
        f"result is wrong. {GIVE_FREQUENCIES}."
    )


def _measured_threshold(grid: Grid, tt0: Pixels) -> float:
    row_step = max(1, prod(grid.shape) // _NOISE_SAMPLES)
    sample = tt0.sample(grid.plane(len(tt0.shape), row_step))
    # Sources are positive, so the negative pixels measure the noise however full the field.
    negative = sample[sample < 0]
    if not negative.size:
        return 0.0
    return THRESHOLD_SIGMAS * float(np.median(-negative)) / MEDIAN_DEVIATION_PER_SIGMA


def _given_threshold(given: QuantityLike, header: ImageHeader) -> float:
    if isinstance(given, u.Quantity):
        given = in_image_unit(given, header, "threshold")[()]
    if not isinstance(given, int | float | np.number) or not np.isfinite(given):
        raise PrimaryBeamError(f"The threshold must be one finite number; got {given!r}.")
    return float(given)


def band_of_terms(setup: ObservingSetup) -> WeightedBand:
    assert isinstance(setup.applied.band, WeightedBand)
    return setup.applied.band


def mixing_of(setup: ObservingSetup, n_terms: int) -> TermMixing:
    return TermMixing(setup.applied.pattern, band_of_terms(setup), setup.ghz[0], n_terms)


def solver_of(calculation: Calculation) -> TaylorSolver:
    solver = of_stokes_i(calculation.arithmetic)
    assert isinstance(solver, TaylorSolver)
    return solver


class CorrectTerms(Correct):
    """Solving for the sky's Taylor terms. The outputs are those, and then the spectral index."""

    action = TAYLOR
    carries_uncertainty = False
    advice_for_corrected = "Use the terms as they were imaged."

    def _check_inputs(self, inputs: Sequence[ImageOrPath]) -> None:
        check_count(len(inputs))

    def _accept(self, header: ImageHeader) -> AppliedBeam | None:
        force = self.options.force
        check_uncorrected(header, self.advice_for_corrected, force=force)
        check_brightness(header, force=force)
        judge(header, find_clue(header, Finding.MVC), ADVICE_FOR_MVC, force=force)
        return None

    def _settle(
        self, headers: Sequence[ImageHeader], recorded: Sequence[AppliedBeam | None]
    ) -> ObservingSetup:
        """Return tt0's facts, with the band that the terms were fitted over."""
        options = self.options
        if imagers_beam(options.beam, headers[0]):
            raise PrimaryBeamError(
                "Taylor terms need the beam at each frequency, and an imager's beam on their own "
                "sky is never scaled. Make it a CustomBeam; or give tt0 alone to vlapb correct."
            )
        _check_term_order(headers)
        with overridable(force=options.force):
            _check_one_product(headers)

        settle = partial(settle_setup, options=options, correction=recorded[0], averaged=False)
        setup = settle(headers[0])
        if len(setup.ghz) > 1:
            raise headers[0].error("is a cube, not a Taylor term. Use correct for cubes.")
        with captured_warnings():  # of facts that are not used
            for header in headers[1:]:
                _check_same_grid(setup, settle(header))

        band, setup.band_source = _sampled_band(setup, options)
        _check_band(setup, band.band_ghz, len(headers))
        setup.applied = replace(setup.applied, band=band)
        return setup

    def _check_frequencies(self, setup: ObservingSetup) -> None:
        setup.applied.pattern.warn_outside_bands(band_of_terms(setup).band_ghz)

    def _calculation(self, beam: Plan, images: Sequence[Image]) -> Calculation:
        setup = beam.setup
        for image in images:
            if image.uncertainty():
                warn(
                    f"{image.header.label} has an uncertainty, which the result leaves out: the "
                    "correction mixes the terms, whose errors are not independent. Measure the "
                    "noise in the corrected terms instead."
                )
        if self.options.threshold is None:
            threshold = _measured_threshold(setup.grid, images[0].pixels)
        else:
            threshold = _given_threshold(self.options.threshold, setup.header)
        solver = TaylorSolver(
            mixing_of(setup, len(images)),
            setup.applied.cutoff,
            threshold,
            is_signed=has_signed_planes(setup.header),
        )
        return replace(beam.calculation, channel_axis=None, arithmetic=solver)

    def _by_hands(
        self, setup: ObservingSetup, of_i: Calculation, cutoff: float | None, *, paired: bool
    ) -> Calculation:
        n_terms = of_i.arithmetic.n_outputs - 1
        by_stokes = {"I": of_i.arithmetic}
        for hand in HANDS:
            pattern = of_hand(setup.applied.pattern, hand)
            mixing = TermMixing(pattern, band_of_terms(setup), setup.ghz[0], n_terms)
            by_stokes[hand] = TaylorSolver(mixing, cutoff or 0, solver_of(of_i).threshold)
        return by_hands(of_i, setup, by_stokes, paired=paired, evaluates=False)

    def _header_updates(self, plan: Plan) -> list[HeaderUpdate]:
        solver = solver_of(plan.calculation)
        # The band has keys of its own here, since no one beam was applied that could be undone.
        band = band_of_terms(plan.setup)
        setup = replace(plan.setup, applied=replace(plan.setup.applied, band=None))
        record = setup.record(
            TAYLOR, sample_ghz=band.band_ghz, weights=band.band_weights, threshold=solver.threshold
        )
        plain = HeaderUpdate(record=record, shown=setup.applied, corrected=True, dtype=plan.dtype)
        n_terms = solver.n_outputs - 1
        terms = [plain.with_entries(term_entries(order, n_terms)) for order in range(n_terms)]
        return [*terms, replace(plain, quantity="Spectral index")]

    def _templates(self, plan: Plan, inputs: Sequence[AnyInput]) -> list[AnyInput]:
        return [*inputs, inputs[0]]  # the index is like tt0

    def output_names(
        self, sources: Sequence[PathLike], destination: PathLike, plan: Plan | None = None
    ) -> list[PathLike]:
        """Return names that start with the destination. In a folder, they follow tt0's."""
        if names_folder(destination):
            destination = make_folder(destination) / _TT0_AND_SUFFIX.sub("", fits_name(sources[0]))
        suffixes = [f"tt{order}" for order in range(len(sources))] + ["alpha"]
        return names_of_set(destination, suffixes)
