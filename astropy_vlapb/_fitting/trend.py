"""How the width of a beam differs between the frequencies that were fitted together.

One fit gives their mean width. If they differ by more than their errors, that mean is only as good
as their scatter allows, however many samples each frequency has.
"""

from dataclasses import dataclass

import numpy as np
from scipy.stats import chi2

from .._beams.pattern import BeamPattern
from .._types import Array
from .samples import Samples, rows_of_groups
from .trials import samples_per_independent

# Many frequencies are joined into so many groups, since neighbouring ones share their width.
_MAX_GROUPS = 8
_MIN_SAMPLES_PER_GROUP = 5
_WIDTH_STEP = 1e-6
_CHANCE_OF_A_FALSE_TREND = 0.001
_MIN_WIDTH_RANGE = 1e-4  # below which widths differ only by rounding


@dataclass(frozen=True)
class WidthTrend:
    """The width in each group of frequencies, relative to that of the joint fit."""

    ghz: Array
    widths: Array
    errors: Array
    n_sharing: float  # how many samples at one frequency share each independent residual

    @property
    def is_significant(self) -> bool:
        if np.ptp(self.widths) < _MIN_WIDTH_RANGE:
            return False
        mean = np.average(self.widths, weights=self.errors**-2)
        scatter = np.sum(((self.widths - mean) / self.errors) ** 2)
        return bool(chi2.sf(scatter, len(self.widths) - 1) < _CHANCE_OF_A_FALSE_TREND)

    @property
    def error_of_mean(self) -> float:
        """The relative error that the widths' scatter gives their mean."""
        return float(self.widths.std(ddof=1) / np.sqrt(len(self.widths)))


def _rows_by_frequency(ghz: Array) -> list[Array]:
    distinct, number = np.unique(ghz, return_inverse=True)
    n_groups = min(len(distinct), _MAX_GROUPS, len(ghz) // _MIN_SAMPLES_PER_GROUP)
    groups = rows_of_groups(number * n_groups // len(distinct))
    return [rows for rows in groups if len(rows) >= _MIN_SAMPLES_PER_GROUP]


def width_trend(samples: Samples, residuals: Array, pattern: BeamPattern) -> WidthTrend | None:
    """Return the widths that a fit's residuals show, if its samples have several frequencies."""
    if samples.ghz is None or np.ptp(samples.ghz) == 0:
        return None
    # A width that is larger by a fraction f changes the power by f times this.
    where = samples.r2(np.array([pattern.x_0, pattern.y_0])) / samples.ghz**2
    wider = pattern.power(where / (1 + _WIDTH_STEP) ** 2, samples.ghz)
    power = pattern.power(where, samples.ghz)
    slopes = np.where(power > 0, wider - power, 0) / _WIDTH_STEP
    weights = np.ones(len(samples)) if samples.sigma is None else samples.sigma**-2

    results = []
    for rows in _rows_by_frequency(samples.ghz):
        information = np.sum(weights[rows] * slopes[rows] ** 2)
        if information == 0:
            continue
        change = np.sum(weights[rows] * slopes[rows] * residuals[rows]) / information
        left_over = residuals[rows] - change * slopes[rows]
        variance = np.sum(weights[rows] * left_over**2) / (len(rows) - 1)
        if samples.sigma is not None:  # a few samples may scatter less than their error bars
            variance = max(variance, 1)
        n_sharing = samples_per_independent(samples[rows], left_over)
        error = max(np.sqrt(variance * n_sharing / information), _WIDTH_STEP)
        results.append((np.median(samples.ghz[rows]), 1 + change, error, n_sharing))
    if len(results) < 2:
        return None
    ghz, widths, errors, n_sharings = np.transpose(results)
    return WidthTrend(ghz, widths, errors, float(np.median(n_sharings)))
