"""Planning the correction of a set of Taylor terms."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import prod
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np

from .._engine.calculation import Calculation
from .._engine.channel_beams import channel_beams
from .._engine.taylor_solver import TaylorSolver
from .._errors import PrimaryBeamError
from .._images.header import ImageHeader
from .._images.pixels import Pixels
from .._models.bandwidth import (
    GIVE_FREQUENCIES,
    EvenBand,
    WeightedBand,
    evenly_over,
)
from .._observation.brightness import in_image_unit
from .._observation.grid import Grid
from .._observation.record import N_TERMS, TAYLOR, TERM
from .._observation.spectral import MIN_STATED_BAND
from .._planning.noise_rise import hidden_correction_notes
from .._planning.options import BeamOptions
from .._planning.plan import HeaderUpdate, Plan
from .._planning.refusals import check_beam_reaches_image
from .._planning.settling import check_band_suits, settle_setup
from .._planning.setup import ObservingSetup
from .._types import Array
from .._visibilities.imaged_data import BandWeights
from .taylor_checks import check_same_grid, check_terms

if TYPE_CHECKING:
    from .._types import QuantityLike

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
