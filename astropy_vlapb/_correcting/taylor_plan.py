"""Checking that images are the Taylor terms of one run, and planning their correction."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import prod
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np

from .._beams.bands import GIVE_FREQUENCIES, EvenBand, WeightedBand, evenly_over
from .._beams.pattern import channel_beams
from .._errors import PrimaryBeamError, overridable
from .._io.header import ImageHeader
from .._io.pixels import Pixels
from .._limits import MAX_TAYLOR_TERMS
from .._observation.evidence import Finding, find_clue, name_parts
from .._observation.frames import Position
from .._observation.grid import Grid, OffsetMap
from .._observation.history import N_TERMS, TAYLOR, TERM, logged_n_terms, term_order
from .._observation.imaged_data import BandWeights
from .._observation.instrument import in_image_unit
from .._observation.spectral import MIN_STATED_BAND
from .._types import Array
from .arithmetic import Calculation
from .checks import (
    ADVICE_FOR_MVC,
    FORCE,
    check_beam_reaches_image,
    check_brightness,
    check_one_pointing,
    check_uncorrected,
    judge,
)
from .noise_rise import hidden_correction_notes
from .operations import HeaderUpdate, Plan
from .options import BeamOptions
from .setup import ObservingSetup, check_band_suits, settle_setup
from .taylor_matrices import TaylorSolver

if TYPE_CHECKING:
    from .._types import QuantityLike


_SAME_PLACE_PIXELS = 0.01
_SAME_FREQUENCY = 1e-6  # as a fraction
_PRODUCT_IN_NAME = re.compile(r"\.(image|residual|model)(?=\.tt\d)")
_JY_PER_BEAM = {"jy/beam", "jybeam-1", "beam-1jy"}


def check_count(count: int) -> None:
    """Refuse too few terms, or too many."""
    if not 2 <= count <= MAX_TAYLOR_TERMS:
        raise PrimaryBeamError(
            f"Give 2 to {MAX_TAYLOR_TERMS} Taylor terms, tt0 first; got {count}. For tt0 alone, "
            "use correct with --vis (vis=), or with its band."
        )


def check_term_order(terms: Sequence[ImageHeader]) -> None:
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
    """Return which of tclean's products a term's name shows it to be."""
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


def check_same_product(first_terms: Sequence[ImageHeader]) -> None:
    """Refuse pointings of which some are given as images and others as residuals or models."""
    named = [header for header in first_terms if _product(header)]
    for header in named[1:]:
        if _product(header) != _product(named[0]):
            raise header.error(
                f"is tclean's {_product(header)}, but {named[0].label} is its "
                f"{_product(named[0])}. Give one kind, as with *.image.tt?, or use "
                f"{FORCE}."
            )


def check_terms(terms: Sequence[ImageHeader], *, force: bool) -> list[str]:
    """Refuse what the headers and names rule out, and return any doubts."""
    notes = []
    for header in terms:
        notes += check_one_pointing(header, force=force)
        notes += check_uncorrected(header, force=force)
        notes += check_brightness(header, force=force)
        mvc = find_clue(header, Finding.MVC)
        notes += judge(header, mvc, ADVICE_FOR_MVC, force=force)
    check_term_order(terms)
    return notes + overridable(lambda: _check_one_product(terms), force=force)


def _corner_offsets(setup: ObservingSetup, pointing: Position) -> Array:
    """Return the offsets from a pointing of an image's corners, edges' middles and centre."""
    rows, columns = (np.array([0, length // 2, length - 1]) for length in setup.grid.shape)
    offsets = OffsetMap(setup.grid, setup.axes.frame.local_axes(pointing))
    return np.array(offsets.east_and_north(columns, rows[:, None]))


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


def check_same_grid(tt0: ObservingSetup, other: ObservingSetup) -> None:
    """Refuse a term whose pixels or frequency are not tt0's."""
    if difference := _grid_difference(tt0, other):
        raise other.header.error(
            f"is not on the same grid as tt0 ({difference}). Give terms from one imaging run."
        )


# --- Planning the correction of a set of Taylor terms.

THRESHOLD_SIGMAS = 5
_EVEN_SAMPLES = 16
_NOISE_SAMPLES = 2**20
_MEDIAN_DEVIATION_PER_SIGMA = 0.6745  # the upper quartile of a Gaussian
_GIVE_BAND = f"{GIVE_FREQUENCIES}, or the measurement set with --vis"


@dataclass(frozen=True)
class TaylorPlan(Plan):
    """A plan whose outputs are the terms and then the index."""

    band_ghz: Array
    threshold: float


def _even_band(centre_ghz: float, width_ghz: float, source: str) -> BandWeights:
    ghz = centre_ghz + evenly_over(width_ghz, _EVEN_SAMPLES)
    return BandWeights(ghz, np.full(_EVEN_SAMPLES, 1 / _EVEN_SAMPLES), source)


def _band_in_header(setup: ObservingSetup) -> BandWeights:
    """Return even samples of the band that CDELT gives, and note that guess."""
    centre = setup.ghz[0]
    width = setup.spectrum.width_ghz
    if not MIN_STATED_BAND * centre < width < 2 * centre:
        raise setup.header.error(f"does not give its band's width in CDELT. {_GIVE_BAND}.")
    setup.notes.append(
        f"The header's band, {centre - width / 2:.4g} to {centre + width / 2:.4g} GHz, is "
        f"sampled evenly at {_EVEN_SAMPLES} frequencies of equal weight. "
        "If parts were flagged, or the band is not centred on the reference frequency, "
        f"that is wrong. {_GIVE_BAND}."
    )
    return _even_band(centre, width, "the header's band, sampled evenly")


def _sampled_band(setup: ObservingSetup, options: BeamOptions) -> BandWeights:
    """Return the user's band, or else the record's, the measurement set's or the header's."""
    band = options.band()
    if isinstance(band, WeightedBand):
        return BandWeights(band.band_ghz, band.band_weights, "user")
    if isinstance(band, EvenBand):
        band.samples(setup.ghz)  # which refuses a band that reaches below zero
        return _even_band(setup.ghz[0], band.width_ghz, "user")
    if setup.recorded and isinstance(setup.recorded.band, WeightedBand):
        return BandWeights(setup.recorded.band.band_ghz, setup.recorded.band.band_weights, "record")
    if setup.imaged_data:
        of_set = setup.imaged_data.band_weights(progress=options.progress)
        setup.notes += [note for note in setup.imaged_data.notes if note not in setup.notes]
        return of_set
    return _band_in_header(setup)


def _check_band(setup: ObservingSetup, ghz: Array, n_terms: int) -> list[str]:
    """Refuse frequencies that cannot give the terms, and return any doubt about them."""
    if len(set(ghz)) < n_terms:
        raise PrimaryBeamError(
            f"{n_terms} Taylor terms need at least {n_terms} different frequencies with weight; "
            f"got {len(set(ghz))}. Give frequencies across the whole band."
        )
    check_band_suits(setup.header, setup.spectrum, ghz)
    reference = setup.ghz[0]
    if ghz.min() <= reference <= ghz.max():
        return []
    return [
        f"The frequencies given ({ghz.min():g} to {ghz.max():g} GHz) all lie on one side of "
        f"the reference frequency, {reference:g} GHz. If they are not those that were imaged, the "
        f"result is wrong. {GIVE_FREQUENCIES}."
    ]


def settle_band(setup: ObservingSetup, options: BeamOptions, n_terms: int) -> tuple[Array, Array]:
    """Return the frequencies and weights that terms were fitted over, and note their origin."""
    ghz, weights, setup.band_source = _sampled_band(setup, options)
    setup.notes += _check_band(setup, ghz, n_terms)
    setup.notes += setup.applied.pattern.law.band_notes(ghz)
    return ghz, weights


def _measured_threshold(grid: Grid, tt0: Pixels) -> float:
    row_step = max(1, prod(grid.shape) // _NOISE_SAMPLES)
    sample = tt0.sample(grid.plane(len(tt0.shape), row_step))
    # Sources are positive, so the negative pixels measure the noise however full the field.
    negative = sample[sample < 0]
    if not negative.size:
        return 0.0
    return THRESHOLD_SIGMAS * float(np.median(-negative)) / _MEDIAN_DEVIATION_PER_SIGMA


def _given_threshold(given: QuantityLike, header: ImageHeader) -> float:
    if isinstance(given, u.Quantity):
        given = in_image_unit(given, header, "threshold")[()]
    if not isinstance(given, int | float | np.number) or not np.isfinite(given):
        raise PrimaryBeamError(f"The threshold must be one finite number; got {given!r}.")
    return float(given)


def setup_of_terms(headers: Sequence[ImageHeader], options: BeamOptions) -> ObservingSetup:
    """Return tt0's facts, having refused images that are not the terms of one run."""
    notes = check_terms(headers, force=options.force)
    setup = settle_setup(headers[0], options, averaged=False)
    setup.notes += notes
    if len(setup.ghz) > 1:
        raise headers[0].error("is a cube, not a Taylor term. Use correct for cubes.")
    for header in headers[1:]:
        check_same_grid(setup, settle_setup(header, options, averaged=False))
    return setup


def plan_taylor(
    headers: Sequence[ImageHeader],
    terms: Sequence[Pixels],
    options: BeamOptions,
    given_threshold: QuantityLike | None,
) -> TaylorPlan:
    """Plan the correction. Only a sample of tt0 is read, and only after every refusal."""
    setup = setup_of_terms(headers, options)
    ghz, weights = settle_band(setup, options, len(terms))
    pattern = setup.applied.pattern

    dtype = np.result_type(*(term.encoding.floats for term in terms))
    beams = channel_beams(pattern, ghz, np.dtype(float))
    offsets = setup.offset_map(dtype, highest_ghz=ghz.max())
    check_beam_reaches_image(setup, offsets, beams, weights)
    setup.notes += hidden_correction_notes(terms[0], setup, force=options.force)

    if given_threshold is None:
        threshold = _measured_threshold(setup.grid, terms[0])
    else:
        threshold = _given_threshold(given_threshold, setup.header)
    solver = TaylorSolver(
        beams,
        w=ghz / setup.ghz[0] - 1,
        weights=weights,
        n_terms=len(terms),
        cutoff=setup.applied.cutoff,
        threshold=threshold,
    )
    calculation = Calculation(
        shape=setup.header.shape, dtype=dtype, channel_axis=None, offsets=offsets, arithmetic=solver
    )

    record = setup.record(TAYLOR, sample_ghz=ghz, weights=weights, threshold=threshold)
    plain = HeaderUpdate(record=record, shown=setup.applied, corrected=True, dtype=dtype)
    updates = []
    for order in range(len(terms)):
        updates.append(plain.with_entries({TERM: str(order), N_TERMS: str(len(terms))}))
    updates.append(replace(plain, quantity="Spectral index"))
    return TaylorPlan(setup, calculation, updates, band_ghz=ghz, threshold=threshold)
