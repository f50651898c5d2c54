"""Reasons to trust a fit less than its formal errors say."""

from __future__ import annotations

import warnings
from collections.abc import Callable

import numpy as np
from scipy.stats import chi2

from .._errors import PrimaryBeamError, warn
from .._models.base import PrimaryBeam
from .._types import Array
from .result import BeamFit
from .samples import Samples
from .trial_fits import JUST_INSIDE, TrialFit

USEFUL_POWER = 0.05  # below this, the beam is not used by default

# The VLA's half-power R is 20 to 27. Outside these, a unit is wrong.
_MIN_HALF_POWER_R = 15
_MAX_HALF_POWER_R = 35
_MAX_PEAK_ERROR = 0.1

# Residuals are too large for their error bars if both of these are passed.
_MAX_REDUCED_CHI2 = 2
_MIN_CHANCE = 1e-6

# The other form is named if it is better by both of these.
_CLEARLY_BETTER = 12  # in chi squared
_WORTH_SAYING = 0.01  # of a flux
_N_COMPARED_OFFSETS = 200

# Of the samples whose residuals are correlated, and of those that distances are taken from.
_MAX_CORRELATED = 5000
_MAX_ANCHORS = 200
_N_NEAREST = 2
_CORRELATION_SIGMAS = 4
_EXACT_FIT = 1e-12


def thinned(count: int, most: int) -> Array:
    """Return which samples to look at. A regular stride could beat against an image's rows."""
    if count <= most:
        return np.arange(count)
    return np.random.default_rng(0).choice(count, most, replace=False)


def samples_per_independent(samples: Samples, residuals: Array) -> float:
    """Return how many samples share each independent residual: 1 if the residuals are noise.

    It is the sum of their autocorrelation, out to the distance where that sum is largest.
    """
    if np.abs(residuals).max() < _EXACT_FIT:
        return 1.0
    chosen = thinned(len(residuals), _MAX_CORRELATED)
    samples = samples[chosen]
    values = residuals[chosen]
    if samples.sigma is not None:
        values = values / samples.sigma
    values = values / np.sqrt(np.mean(values**2))

    # Each anchor's residual times the others', from the nearest to the farthest.
    places = (samples.x + 1j * samples.y) * samples.r_per_offset
    anchors = thinned(len(values), _MAX_ANCHORS)
    distances = np.abs(places[anchors, None] - places)
    distances[np.arange(len(anchors)), anchors] = -1  # so that the anchor itself sorts first
    neighbours = np.argsort(distances, axis=1)[:, 1:]
    products = values[anchors, None] * values[neighbours]

    significance = products[:, :_N_NEAREST].mean() * np.sqrt(len(anchors))
    if significance < _CORRELATION_SIGMAS:
        return 1.0
    largest_sum = float(products.mean(axis=0).cumsum().max())
    return 1 + largest_sum * len(residuals) / len(values)


def _largest_flux_change(beam: PrimaryBeam, other: PrimaryBeam) -> float:
    """Return how much a flux can change from one beam to another, which is centred on zero."""
    end = min(beam.max_radius, other.max_radius)
    offsets = end * np.linspace(0, JUST_INSIDE, _N_COMPARED_OFFSETS)
    power = np.asarray(beam(beam.x_0.quantity + offsets, beam.y_0.quantity))
    other_power = np.asarray(other(offsets, 0 * offsets))
    changes = np.abs(other_power / power - 1)
    return float(changes[other_power > USEFUL_POWER].max(initial=0))


def warn_of_better_form(fit: BeamFit, fit_other_form: Callable[[], tuple[TrialFit, float]]) -> None:
    """Warn if the other form, by the fall in chi squared that it gives, is clearly better."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # they would be of a beam that the user does not get
            trial, improvement = fit_other_form()
            other = trial.build(frequency=fit.beam.frequency.quantity)
    except PrimaryBeamError:
        return
    change = _largest_flux_change(fit.beam, other)
    if improvement > _CLEARLY_BETTER and change > _WORTH_SAYING:
        warn(
            f"The {other.form} form fits these samples clearly better than the {fit.beam.form} "
            f"one, whose fluxes differ from it by up to {change:.0%}. "
            f'Use --form {other.form} (form="{other.form}").'
        )


def warn_of_odd_width(half_r: float) -> None:
    if not _MIN_HALF_POWER_R < half_r < _MAX_HALF_POWER_R:
        warn(
            f"The beam falls to half power at R = {half_r:.3g}, where the VLA's is 20 to 27. "
            "Check the units of the offsets and the frequency."
        )


def warn_of_odd_peak(beam: PrimaryBeam) -> None:
    peak = float(beam(beam.x_0.quantity, beam.y_0.quantity))
    if abs(peak - 1) > _MAX_PEAK_ERROR:
        warn(f"The fitted beam peaks at {peak:.3g}, and would scale all fluxes. Normalise it.")


def warn_of_small_error_bars(fit: BeamFit, reduced_chi2: float) -> None:
    freedom = max(fit.n_samples - len(fit.parameters), 1)
    if reduced_chi2 > _MAX_REDUCED_CHI2 and chi2.sf(reduced_chi2 * freedom, freedom) < _MIN_CHANCE:
        warn(
            f"The residuals are {reduced_chi2**0.5:.2g} times the error bars, "
            "so the fit's errors are too small. Drop the sigma column to take them from the "
            "scatter, or try another degree."
        )
