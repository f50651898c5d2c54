"""Checking a set of Taylor terms, and planning their correction."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import prod
from typing import Any

import astropy.units as u
import numpy as np

from .._engine.channels import channel_beams
from .._engine.kernel import Kernel
from .._engine.taylor_solve import TaylorSolver
from .._errors import PrimaryBeamError
from .._images.cards import Cards
from .._images.pixels import Pixels
from .._limits import MOST_BAND_FREQUENCIES, check_limit
from .._models.bandwidth import evenly_over
from .._observation.record import TAYLOR
from .._planning.options import BeamOptions
from .._planning.plan import HeaderUpdate, Plan
from .._planning.refusals import check_overlap
from .._planning.setup import ObservingSetup
from .._quantities import Array, to_gigahertz, to_numbers
from .taylor_terms import check_same_grid, check_terms

_EVEN_SAMPLES = 16
_THRESHOLD_SIGMAS = 5
_NOISE_SAMPLES = 1 << 20
_GIVE_FREQUENCIES = "Give the frequencies that were imaged with --frequencies (frequencies=)"


@dataclass(frozen=True, kw_only=True)
class TaylorOptions:
    """The user's arguments that only Taylor terms have."""

    frequencies: Any = None
    weights: Any = None
    threshold: Any = None


def _sampled_band(
    setup: ObservingSetup, options: TaylorOptions, n_terms: int
) -> tuple[Array, Array]:
    """Return the band's sample frequencies, and weights that sum to 1."""
    centre, width = setup.ghz[0], setup.spectrum.width_ghz
    if options.frequencies is not None:
        ghz = to_gigahertz(options.frequencies).ravel()
        check_limit(ghz.size, MOST_BAND_FREQUENCIES, "frequencies", "Average them in groups.")
    elif options.weights is not None:
        raise PrimaryBeamError(f"Weights need their frequencies. {_GIVE_FREQUENCIES}.")
    elif not 1e-3 * centre < width < 2 * centre:
        raise setup.cards.error(f"does not give its band's width in CDELT. {_GIVE_FREQUENCIES}.")
    else:
        ghz = centre + evenly_over(width, _EVEN_SAMPLES)
        setup.notes.append(
            f"The header's band, {centre - width / 2:.4g} to {centre + width / 2:.4g} GHz, is "
            f"sampled evenly at {_EVEN_SAMPLES} frequencies of equal weight. "
            "If parts were flagged, or the band is not centred on the reference frequency, "
            f"that is wrong. {_GIVE_FREQUENCIES}."
        )
    weights = (
        np.ones(ghz.size)
        if options.weights is None
        else to_numbers(options.weights, "weights").ravel()
    )
    if weights.size != ghz.size or not np.all((weights >= 0) & np.isfinite(weights)):
        raise PrimaryBeamError(
            f"Give one weight, 0 or more, for each of the {ghz.size} frequencies; got {weights}."
        )
    ghz, weights = ghz[weights > 0], weights[weights > 0]
    if len(set(ghz)) < n_terms:
        raise PrimaryBeamError(
            f"{n_terms} Taylor terms need at least {n_terms} different frequencies with weight; "
            f"got {len(set(ghz))}. Give frequencies across the whole band."
        )
    if not ghz.min() / 2 < centre < ghz.max() * 2:
        raise setup.cards.error(
            f"has its reference frequency at {centre:g} GHz, far from the frequencies given "
            f"({ghz.min():g} to {ghz.max():g} GHz). Check their unit."
        )
    if not ghz.min() <= centre <= ghz.max():
        setup.notes.append(
            f"The frequencies given ({ghz.min():g} to {ghz.max():g} GHz) all lie on one side of "
            f"the reference frequency, {centre:g} GHz. If they are not those that were imaged, the "
            f"result is wrong. {_GIVE_FREQUENCIES}."
        )
    return ghz, weights / weights.sum()


def _threshold(setup: ObservingSetup, given: Any, tt0: Pixels) -> float:
    if given is None:
        row_step = max(1, prod(setup.grid.shape) // _NOISE_SAMPLES)
        sample = tt0.sample(setup.grid.plane(len(tt0.shape), row_step))
        # Sources are positive, so the negative pixels measure the noise however full the field.
        negative = sample[sample < 0]
        return _THRESHOLD_SIGMAS * float(np.median(-negative)) / 0.6745 if negative.size else 0.0
    if isinstance(given, u.Quantity):
        unit = setup.cards.text("BUNIT").lower().replace("jy", "Jy")
        try:
            per_beam = [(u.Jy, u.Jy / u.beam)]
            given = given.to_value(u.K if unit == "k" else unit, per_beam)
        except ValueError:
            raise setup.cards.error(
                f"is in {unit!r}, which the threshold {given} cannot be converted to. "
                "Give a bare number in the image's unit."
            ) from None
    if not isinstance(given, int | float | np.number) or not np.isfinite(given):
        raise PrimaryBeamError(f"The threshold must be one finite number; got {given!r}.")
    return float(given)


class TaylorCorrection:
    """Refuses what it can from the headers; `plan` then measures the noise."""

    def __init__(
        self,
        terms: Sequence[Cards],
        options: BeamOptions,
        taylor: TaylorOptions,
        dtype: np.dtype[Any],
    ) -> None:
        notes = check_terms(terms, options.force)
        setup = self._setup = ObservingSetup(terms[0], options)
        setup.notes += notes
        if len(setup.ghz) > 1:
            raise terms[0].error("is a cube, not a Taylor term. Use correct for cubes.")
        for cards in terms[1:]:
            check_same_grid(setup, ObservingSetup(cards, options))
        ghz, weights = _sampled_band(setup, taylor, len(terms))
        pattern, cutoff = setup.applied.pattern, setup.applied.cutoff
        setup.notes += pattern.law.band_notes(ghz)
        beams, field = channel_beams(pattern, ghz, np.dtype(float)), setup.field(dtype, ghz.max())
        check_overlap(setup.axes, field, setup.pointing, beams, cutoff, weights)
        self._solve = TaylorSolver(beams, ghz / setup.ghz[0] - 1, weights, len(terms), cutoff)
        self._kernel = Kernel(terms[0].shape, dtype, None, field, self._solve)
        self._given_threshold, self.ghz, self._weights = taylor.threshold, ghz, weights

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
