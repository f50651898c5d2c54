"""Reasons to trust a fit less than its formal errors say."""

import warnings
from collections.abc import Callable

import numpy as np
from scipy.stats import chi2

from .._errors import PrimaryBeamError, warn
from .._types import Array
from .result import BeamFit
from .samples import Samples
from .trial_fits import TrialFit

_VLA_HALF_POWER_R = (15, 35)
_CLEARLY_BETTER = 12  # in chi squared
_WORTH_SAYING = 0.01  # of a flux
_USEFUL_POWER = 0.05
_MAX_SAMPLES, _ANCHORS = 5000, 200


def thinned(count: int, most: int) -> Array:
    """Return which samples to look at. A regular stride could beat against an image's rows."""
    if count <= most:
        return np.arange(count)
    return np.random.default_rng(0).choice(count, most, replace=False)


def samples_per_independent(samples: Samples, residuals: Array) -> float:
    """Return how many samples share each independent residual: 1 if the residuals are noise.

    It is the sum of their autocorrelation, out to the distance where that sum is largest.
    """
    some = thinned(len(residuals), _MAX_SAMPLES)
    samples, values = samples[some], residuals[some]
    values = values if samples.sigma is None else values / samples.sigma
    if np.abs(residuals).max() < 1e-12:
        return 1.0
    values, places = (
        values / np.sqrt(np.mean(values**2)),
        (samples.x + 1j * samples.y) * samples.stretch,
    )
    anchors = thinned(len(values), _ANCHORS)
    distances = np.abs(places[anchors, None] - places)
    distances[np.arange(len(anchors)), anchors] = -1
    products = values[anchors, None] * values[np.argsort(distances, axis=1)[:, 1:]]
    if products[:, :2].mean() * np.sqrt(len(anchors)) < 4:
        return 1.0
    return 1 + float(products.mean(axis=0).cumsum().max()) * len(residuals) / len(values)


def warn_of_better_form(fit: BeamFit, try_form: Callable[[str], tuple[TrialFit, float]]) -> None:
    """Warn if the other form, by the fall in chi squared that it gives, is clearly better."""
    form = "direct" if fit.beam.form == "inverse" else "inverse"
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # they would be of a beam that the user does not get
            attempt, improvement = try_form(form)
            other = attempt.build(frequency=fit.beam.frequency.quantity)
    except PrimaryBeamError:
        return
    offsets = min(fit.beam.max_radius, other.max_radius) * np.linspace(0, 0.999, 200)
    better = np.asarray(other(offsets, 0 * offsets))
    given = np.asarray(fit.beam(fit.beam.x_0.quantity + offsets, fit.beam.y_0.quantity))
    change = np.abs(better / given - 1)[better > _USEFUL_POWER].max(initial=0)
    if improvement > _CLEARLY_BETTER and change > _WORTH_SAYING:
        warn(
            f"The {form} form fits these samples clearly better than the {fit.beam.form} one, "
            f"whose fluxes differ from it by up to {change:.0%}. "
            f'Use --form {form} (form="{form}").'
        )


def warn_of_odd_width(half_r: float) -> None:
    if not _VLA_HALF_POWER_R[0] < half_r < _VLA_HALF_POWER_R[1]:
        warn(
            f"The beam falls to half power at R = {half_r:.3g}, where the VLA's is 20 to 27. "
            "Check the units of the offsets and the frequency."
        )


def warn_of_doubts(fit: BeamFit, attempt: TrialFit, half_r: float) -> None:
    warn_of_odd_width(half_r)
    peak = float(fit.beam(fit.beam.x_0.quantity, fit.beam.y_0.quantity))
    if abs(peak - 1) > 0.1:
        warn(f"The fitted beam peaks at {peak:.3g}, and would scale all fluxes. Normalise it.")
    freedom, reduced = max(fit.n_samples - len(fit.parameters), 1), attempt.solution.reduced_chi2
    if fit._sigma is not None and reduced > 2 and chi2.sf(reduced * freedom, freedom) < 1e-6:
        warn(
            f"The residuals are {reduced**0.5:.2g} times the error bars, "
            "so the fit's errors are too small. Drop the sigma column to take them from the "
            "scatter, or try another degree."
        )
