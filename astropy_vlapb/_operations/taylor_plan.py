"""Checking a set of Taylor terms, and planning their correction."""

from collections.abc import Sequence
from dataclasses import replace
from math import prod
from typing import Any

import astropy.units as u
import numpy as np

from .._engine.calculation import Calculation
from .._engine.channel_beams import channel_beams
from .._engine.taylor_solver import TaylorSolver
from .._errors import PrimaryBeamError
from .._images.header import ImageHeader
from .._images.pixels import Pixels
from .._models.bandwidth import GIVE_FREQUENCIES, evenly_over, weighted_frequencies
from .._observation.brightness import in_image_unit
from .._observation.record import TAYLOR
from .._planning.options import BeamOptions
from .._planning.plan import HeaderUpdate, Plan
from .._planning.refusals import check_overlap
from .._planning.setup import ObservingSetup
from .._types import Array
from .taylor_terms import check_same_grid, check_terms

_EVEN_SAMPLES = 16
_THRESHOLD_SIGMAS = 5
_NOISE_SAMPLES = 1 << 20
_GIVE_BAND = f"{GIVE_FREQUENCIES}, or the measurement set with --vis"


def _sampled_band(setup: ObservingSetup, options: BeamOptions, n_terms: int) -> tuple[Array, Array]:
    """Return the band's sample frequencies, and weights that sum to 1."""
    centre, width = setup.ghz[0], setup.spectrum.width_ghz
    if options.frequencies is not None or options.weights is not None:
        ghz, weights = weighted_frequencies(options.frequencies, options.weights)
        setup.band_source = "user"
    elif setup.data:
        ghz, weights, setup.band_source = setup.data.band_weights(options.progress)
        setup.notes += [note for note in setup.data.notes if note not in setup.notes]
    elif not 1e-3 * centre < width < 2 * centre:
        raise setup.header.error(f"does not give its band's width in CDELT. {_GIVE_BAND}.")
    else:
        ghz, weights = (
            centre + evenly_over(width, _EVEN_SAMPLES),
            np.full(_EVEN_SAMPLES, 1 / _EVEN_SAMPLES),
        )
        setup.band_source = "the header's band, sampled evenly"
        setup.notes.append(
            f"The header's band, {centre - width / 2:.4g} to {centre + width / 2:.4g} GHz, is "
            f"sampled evenly at {_EVEN_SAMPLES} frequencies of equal weight. "
            "If parts were flagged, or the band is not centred on the reference frequency, "
            f"that is wrong. {_GIVE_BAND}."
        )
    if len(set(ghz)) < n_terms:
        raise PrimaryBeamError(
            f"{n_terms} Taylor terms need at least {n_terms} different frequencies with weight; "
            f"got {len(set(ghz))}. Give frequencies across the whole band."
        )
    setup.check_band(ghz)
    if not ghz.min() <= centre <= ghz.max():
        setup.notes.append(
            f"The frequencies given ({ghz.min():g} to {ghz.max():g} GHz) all lie on one side of "
            f"the reference frequency, {centre:g} GHz. If they are not those that were imaged, the "
            f"result is wrong. {GIVE_FREQUENCIES}."
        )
    return ghz, weights


def _threshold(setup: ObservingSetup, given: Any, tt0: Pixels) -> float:
    if given is None:
        row_step = max(1, prod(setup.grid.shape) // _NOISE_SAMPLES)
        sample = tt0.sample(setup.grid.plane(len(tt0.shape), row_step))
        # Sources are positive, so the negative pixels measure the noise however full the field.
        negative = sample[sample < 0]
        return _THRESHOLD_SIGMAS * float(np.median(-negative)) / 0.6745 if negative.size else 0.0
    if isinstance(given, u.Quantity):
        given = in_image_unit(given, setup.header, "threshold")[()]
    if not isinstance(given, int | float | np.number) or not np.isfinite(given):
        raise PrimaryBeamError(f"The threshold must be one finite number; got {given!r}.")
    return float(given)


class TaylorCorrection:
    """Refuses what it can from the headers; `plan` then measures the noise."""

    def __init__(
        self,
        terms: Sequence[ImageHeader],
        options: BeamOptions,
        threshold: Any,
        dtype: np.dtype[Any],
    ) -> None:
        notes = check_terms(terms, options.force)
        setup = self._setup = ObservingSetup(terms[0], options, averaged=False)
        setup.notes += notes
        if len(setup.ghz) > 1:
            raise terms[0].error("is a cube, not a Taylor term. Use correct for cubes.")
        for cards in terms[1:]:
            check_same_grid(setup, ObservingSetup(cards, options, averaged=False))
        ghz, weights = _sampled_band(setup, options, len(terms))
        pattern, cutoff = setup.applied.pattern, setup.applied.cutoff
        setup.notes += pattern.law.band_notes(ghz)
        beams, field = channel_beams(pattern, ghz, np.dtype(float)), setup.field(dtype, ghz.max())
        check_overlap(setup.axes, field, setup.pointing, beams, cutoff, weights)
        self._solve = TaylorSolver(beams, ghz / setup.ghz[0] - 1, weights, len(terms), cutoff)
        self._kernel = Calculation(terms[0].shape, dtype, None, field, self._solve)
        self._given_threshold, self.ghz, self._weights = threshold, ghz, weights

    @property
    def threshold(self) -> float:
        return self._solve.threshold

    def plan(self, tt0: Pixels) -> Plan:
        setup = self._setup
        self._solve.threshold = _threshold(setup, self._given_threshold, tt0)
        record = setup.record(
            TAYLOR, sample_ghz=self.ghz, weights=self._weights, threshold=self.threshold
        )
        term = HeaderUpdate(record, setup.applied, corrected=True, dtype=self._kernel.dtype)
        terms = [term] * (self._solve.n_outputs - 1)
        updates = [*terms, replace(term, quantity="Spectral index")]
        return Plan(setup, self._kernel, updates)
