"""The noise of a plane, from a sample of its rows, so that emission does not count.

The clipped scatter of the pixels ignores a few sources, but not emission that fills the field. Two
other measures do. Emission is positive, so the pixels below zero still show the noise. And it is
mostly smooth, so differences of pixels a restoring beam apart lose it. Each of those can come out
low: the first if emission lifts every pixel, and the second because real noise has some large
scales too. So where the plain scatter shows emission, the larger of the two is taken.

Emission that is clumpy, or of both signs, can raise all three. It then shows as a lower tail that
is too narrow for such noise, or as too much scatter on large scales, and the noise is put in doubt.
"""

from enum import IntEnum
from math import comb
from typing import NamedTuple

import numpy as np

from .._correcting.noise_rise import MEDIAN_DEVIATION_PER_SIGMA
from .._types import Array
from .blanks import ZEROS_ARE_BLANK, ZEROS_ARE_SKY, blank_zeros

# An image with no noise gets this part of its peak, which keeps the weights finite.
_NOISELESS = 1e-6
SEEMS_NOISELESS = 1e-4  # of the peak: what is left of a smooth model by its differences
_FADED = 1e-20  # of the peak: only a model's sources fade to this before they reach zero
_QUARTILE_RANGE_PER_SIGMA = 1.349  # of a Gaussian
_CLIP_SIGMAS = 3.0
_CLIPPING_ROUNDS = 4
_CLIPPED_SIGMA = 0.9848  # what repeated clipping leaves of Gaussian noise

_LAG_BEAMS = 1.25  # at which the noise is correlated by 1%
_ORDERS = (2, 4, 6, 8)
_REAL_FALL = 0.05  # in the scatter, from one measure to another
_CHANCE_FALL = 1.5  # over the root of the number of independent samples
_UNFINISHED_FALL = 0.2
# The scatter over that of the differences. Natural weighting can give the first, in real images.
_USUAL_LARGE_SCALE_FACTOR = 1.6
_MAX_LARGE_SCALE_FACTOR = 2.0
_TAIL_SHARES = (0.0228, 0.1587)  # of a Gaussian, below two sigmas and below one
_TAIL_ERROR = 2.5  # over the root of the number of independent samples
_MIN_TAIL = 0.75  # of the noise
_MIN_INDEPENDENT = 30  # samples, which give the noise to 13%
_MIN_SKY_SHARE = 0.1  # of the pixels, within two sigmas of zero
_MIN_NEGATIVE_SHARE = 0.1
# With that share below zero, noise on any level has at least this part of its scatter there.
_MIN_NEGATIVE_SCATTER = 0.55

# A quantised plane's steps, in sigmas:
_MIN_STEP = 1e-3  # finer ones give no more zeros than floats do
_MAX_STEP_TO_CLIP = 0.25
_COARSE_STEP = 0.75
_MAX_STEP_WITH_BLANK_ZEROS = 1.5  # with coarser ones, most of the sky is zero
_WIDE_CLIP = 4
_ZERO_AREA_BEAMS = 1.5  # the radius of a square of zeros that is no chance


class Doubt(IntEnum):
    """Why a measured noise may be wrong."""

    NONE = 0
    LITTLE_SKY = 1
    QUANTISED = 2


class Estimate(NamedTuple):
    """What a plane's pixels show. Its sigma is NaN if it has only blanks and zeros."""

    sigma: float = np.nan
    n_independent: float = 0
    has_emission: bool = False  # which the plain scatter would have counted
    is_noiseless: bool = False
    zero_meaning: int = ZEROS_ARE_BLANK
    doubt: int = Doubt.NONE


def _sorted_values(values: Array) -> Array:
    """Return the finite values in order."""
    ordered = np.sort(values, axis=None)  # with NaN last
    infinity = ordered.dtype.type(np.inf)
    return ordered[ordered.searchsorted(-infinity, "right") : ordered.searchsorted(infinity)]


def _clipped_scatter(ordered: Array) -> float:
    """Return the scatter of sorted values, without those that stand out."""
    lower_quartile, median, upper_quartile = (
        float(ordered[quarters * ordered.size // 4]) for quarters in (1, 2, 3)
    )
    from_median = np.subtract(ordered, median, dtype=float)
    mean = 0.0
    sigma = (upper_quartile - lower_quartile) / _QUARTILE_RANGE_PER_SIGMA
    kept = None
    for _ in range(_CLIPPING_ROUNDS):
        limits = (mean - _CLIP_SIGMAS * sigma, mean + _CLIP_SIGMAS * sigma)
        first, stop = from_median.searchsorted(limits).tolist()
        if stop - first < 2 or (first, stop) == kept:
            break
        kept = (first, stop)
        values = from_median[first:stop]
        mean = float(values.sum()) / values.size
        variance = float(np.einsum("i,i", values, values)) / values.size - mean**2
        sigma = max(variance, 0) ** 0.5 / _CLIPPED_SIGMA
    return sigma


def _peak(ordered: Array) -> float:
    return float(max(-ordered[0], ordered[-1]))


def robust_sigma(values: Array) -> float:
    """Return the scatter of the values that are not sources or exact zeros, or else NaN."""
    ordered = _sorted_values(values[values != 0])
    if not ordered.size:
        return np.nan
    return max(_clipped_scatter(ordered), _NOISELESS * _peak(ordered))


def _quantisation_step(ordered: Array) -> float:
    """Return the step between the levels that sorted values take, or 0 if they take any."""
    n_steps = np.count_nonzero(ordered[1:] != ordered[:-1])
    if not 0 < n_steps <= (ordered.size - 1) / 2:
        return 0.0
    gaps = np.diff(ordered)
    return float(min(gaps[gaps > 0].min(), np.abs(ordered).min()))


def _scatter_of_steps(values: Array, rough_sigma: float, step: float) -> float:
    """Return the scatter of values whose levels are too few to clip between."""
    values = values[np.isfinite(values)]
    is_near = np.abs(values - np.median(values)) <= _WIDE_CLIP * max(rough_sigma, step)
    return float(values[is_near].std())


class _Differences(NamedTuple):
    """The least scatter that differences give, and whether it had stopped falling."""

    sigma: float
    is_settled: bool
    last_fall: float = 0


def _is_lower(other: float, sigma: float, n_independent: float) -> bool:
    """Return whether another measure of the scatter is clearly below one."""
    return bool(other < sigma * (1 - max(_REAL_FALL, _CHANCE_FALL / n_independent**0.5)))


def _by_differences(
    lattice: Array, sigma: float, independent_share: float, *, seems_empty: bool
) -> _Differences:
    """Take differences of every other column, for as long as they may lower the scatter."""
    fall = 0.0
    for order in _ORDERS:
        lattice = lattice[:, 4:] - 2 * lattice[:, 2:-2] + lattice[:, :-4]
        ordered = _sorted_values(lattice)
        n_independent = ordered.size * independent_share
        if n_independent < _MIN_INDEPENDENT:
            break
        lower = _clipped_scatter(ordered) / comb(2 * order, order) ** 0.5
        fall = 1 - lower / sigma if sigma else 0.0
        if _is_lower(lower, sigma, n_independent):
            sigma = lower
        elif seems_empty:
            break
    return _Differences(sigma, is_settled=fall < _UNFINISHED_FALL, last_fall=fall)


def _without_emission(
    lattice: Array, ordered: Array, sigma: float, independent_share: float
) -> _Differences:
    """Return the noise, given the plain scatter of a lattice of pixels and their sorted values."""
    n_negative = int(np.count_nonzero(ordered < 0))
    n_independent = n_negative * independent_share
    below_zero = 0.0
    if n_independent >= _MIN_INDEPENDENT / 2:
        below_zero = -float(ordered[n_negative // 2]) / MEDIAN_DEVIATION_PER_SIGMA
    # The median below zero is half as precise as a scatter.
    seems_empty = below_zero > 0 and not _is_lower(below_zero, sigma, n_independent / 2)
    differences = _by_differences(lattice, sigma, independent_share, seems_empty=seems_empty)

    on_all_scales = sigma if seems_empty else below_zero
    if on_all_scales > _MAX_LARGE_SCALE_FACTOR * differences.sigma:  # as in a negative bowl
        return differences._replace(is_settled=differences.last_fall < _REAL_FALL)
    if on_all_scales > _USUAL_LARGE_SCALE_FACTOR * differences.sigma:
        return _Differences(on_all_scales, is_settled=False)
    has_many_negative = n_negative >= _MIN_NEGATIVE_SHARE * ordered.size
    is_emission_rough = (
        has_many_negative and 0 < below_zero < _MIN_NEGATIVE_SCATTER * differences.sigma
    )
    if is_emission_rough or on_all_scales > differences.sigma:
        return _Differences(on_all_scales, is_settled=True)
    return differences


def _has_tail_for(sigma: float, ordered: Array, n_independent: float) -> bool:
    """Return whether the lowest values spread as far as such noise must make them."""
    lowest, low = (ordered[int(share * ordered.size)] for share in _TAIL_SHARES)
    return bool(low - lowest > sigma * (_MIN_TAIL - _TAIL_ERROR / n_independent**0.5))


def _zero_meaning(ordered: Array, step_sigmas: float, beam_pixels: float) -> int:
    has_faded = np.abs(ordered).min() < _FADED * _peak(ordered)
    if has_faded or step_sigmas > _MAX_STEP_WITH_BLANK_ZEROS:
        return ZEROS_ARE_SKY
    if step_sigmas > _MIN_STEP:
        return int(np.ceil(_ZERO_AREA_BEAMS * beam_pixels))
    return ZEROS_ARE_BLANK


def estimate_noise(rows: Array, *, beam_pixels: float, beam_area: float, row_step: int) -> Estimate:
    """Return what some of a plane's rows show.

    ``beam_pixels`` is the restoring beam's width along them, and ``beam_area`` is in pixels.
    """
    column_step = int(np.ceil(_LAG_BEAMS * beam_pixels / 2))
    lattice = rows[:, ::column_step].copy()
    lattice[lattice == 0] = np.nan
    ordered = _sorted_values(lattice)
    if not ordered.size:  # but a few pixels may lie between its columns
        sigma = robust_sigma(rows)
        return Estimate(sigma, doubt=Doubt.NONE if np.isnan(sigma) else Doubt.LITTLE_SKY)
    peak = _peak(ordered)
    sigma = _clipped_scatter(ordered)
    # The scatter of a smooth field has one independent sample in half a beam.
    independent_share = min(1, 2 * column_step * row_step / beam_area)

    step = _quantisation_step(ordered)
    is_quantised = step > _MIN_STEP * sigma > 0
    is_coarse = is_quantised and step > _MAX_STEP_TO_CLIP * sigma
    if is_quantised:  # then zero is one of its levels
        lattice = rows[:, ::column_step]
        sky = rows[~blank_zeros(rows, int(np.ceil(_ZERO_AREA_BEAMS * beam_pixels)))]
        ordered_sky = _sorted_values(sky)
        sigma = _scatter_of_steps(sky, sigma, step) if is_coarse else _clipped_scatter(ordered_sky)
    zero_meaning = _zero_meaning(ordered, step / sigma if is_quantised else 0, beam_pixels)
    n_independent = ordered.size * independent_share
    if is_coarse:
        doubt = Doubt.QUANTISED if step > _COARSE_STEP * sigma else Doubt.NONE
        return Estimate(sigma, n_independent, zero_meaning=zero_meaning, doubt=doubt)

    lowest, is_settled, _ = _without_emission(lattice, ordered, sigma, independent_share)
    is_noiseless = lowest < SEEMS_NOISELESS * peak
    n_near_zero = int(np.count_nonzero(np.abs(ordered) < 2 * lowest))
    has_sky = n_independent >= _MIN_INDEPENDENT and n_near_zero >= _MIN_SKY_SHARE * ordered.size
    has_sky = has_sky and _has_tail_for(lowest, ordered, n_independent)
    return Estimate(
        sigma=max(lowest, _NOISELESS * peak),
        n_independent=n_independent,
        has_emission=lowest < sigma,
        is_noiseless=is_noiseless and n_near_zero < ordered.size / 2,
        zero_meaning=zero_meaning,
        doubt=Doubt.NONE if is_noiseless or (has_sky and is_settled) else Doubt.LITTLE_SKY,
    )
