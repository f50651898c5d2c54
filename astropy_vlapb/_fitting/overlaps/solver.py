"""Least squares for a curve and the pointings' gains, with the sources' true fluxes eliminated.

A flux is the source's times the gain times the beam. For any gains and beam, the best true flux is
a weighted mean, so it needs no parameter and the work grows linearly with the sources.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.stats import chi2

from ..._errors import PrimaryBeamError
from ..._types import Array
from ..solver import Curve, Solution
from .measurements import Measurements

# A loose prior on the gains' logarithms fixes their mean, and any that the overlaps leave free.
_GAIN_PRIOR = 0.1
# Bright sources scatter by more than their noise, as a part of their flux. These are tried.
_EXCESSES = np.geomspace(1e-5, 0.05, 23)
_EXCESS_STEPS_DOWN = 4  # in a round; so a variable source goes before it can rule the fit
_VARIABLE_SHARE, _VARIABLE_SCATTER = 0.1, 0.15
_VARIABLE_CHANCE = 1e-3
_ROUNDS, _STEPS = 16, 50


class UndeterminedError(PrimaryBeamError):
    """The overlaps do not fix the beam."""

    def __init__(self, detail: str) -> None:
        super().__init__(
            f"The overlaps cannot fix the beam's width: {detail}. Add pointings that see the same "
            "bright sources at clearly different offsets. A published beam's width, with --beam "
            "(beam=), needs fewer than a polynomial."
        )


@dataclass(frozen=True)
class _Point:
    """The model at some parameters. All but ``parameters`` have one value for each row."""

    parameters: Array
    response: Array  # the beam times the gain
    derivatives: Array
    flux: Array
    residuals: Array


class OverlapSolver:
    """Solves for a curve, and keeps the weights and the steady sources that it settled on."""

    def __init__(self, data: Measurements, r2: Array, with_gains: bool) -> None:
        self._seen, self._r2 = data.samples.power, r2
        self._has_sigma = data.samples.sigma is not None
        guess = np.full(len(r2), 0.01 * np.abs(self._seen).mean())
        self._sigma = guess if data.samples.sigma is None else data.samples.sigma
        self.source_names, self._source = np.unique(data.sources, return_inverse=True)
        _, first, self._group = np.unique(data.groups, return_index=True, return_inverse=True)
        self._source_of_group = self._source[first]
        self._freedom = np.bincount(self._source) - np.bincount(self._source_of_group)
        self._median_chi2 = chi2.median(self._freedom)
        images = data.images if with_gains and data.images is not None else np.zeros(len(r2), int)
        self.image_names, self._image = np.unique(images, return_inverse=True)
        self.is_steady = np.ones(len(self.source_names), bool)
        self.variance = self._sigma**2
        self.excess, self.log_likelihood, self._chi2, self._inflation = 0.0, 0.0, 0.0, 1.0

    @property
    def used(self) -> Array:
        return np.asarray(self.is_steady[self._source])

    def _true_fluxes(self, response: Array, variance: Array) -> tuple[Array, Array]:
        """Return each row's true flux, and each group's weight."""
        weight = np.maximum(np.bincount(self._group, response**2 / variance), 1e-300)
        return (np.bincount(self._group, response * self._seen / variance) / weight)[
            self._group
        ], weight

    def _at(self, curve: Curve, parameters: Array) -> _Point:
        count = len(curve.start)
        power, _, rows = curve(self._r2, parameters[:count])
        gain = np.exp(parameters[count:])[self._image]
        flux, _ = self._true_fluxes(power * gain, self.variance)
        return _Point(parameters, power * gain, rows * gain, flux, self._seen - flux * power * gain)

    def _prior(self, point: _Point) -> Array:
        return np.where(
            np.arange(len(point.parameters)) < len(point.derivatives), 0, _GAIN_PRIOR**-2
        )

    def _cost(self, point: _Point) -> float:
        misfit = (point.residuals**2 / self.variance) @ self.used
        return float(misfit + self._prior(point) @ point.parameters**2)

    def _jacobian(self, point: _Point) -> sparse.csr_array:
        """Return the derivatives in units of the noise, less what the true fluxes take up."""
        rows, noise = np.arange(len(self._r2)), np.sqrt(self.variance)
        scale, response = point.flux / noise, point.response / noise
        of_gains = sparse.csr_array((point.response * scale, (rows, self._image)))
        whole = sparse.hstack([sparse.csr_array((point.derivatives * scale).T), of_gains], "csr")
        length = np.sqrt(self._true_fluxes(point.response, self.variance)[1])[self._group]
        along = sparse.csr_array((response / length, (rows, self._group)))
        return sparse.csr_array(whole - along @ (along.T @ whole))

    def _normal(self, point: _Point, jacobian: sparse.csr_array) -> Array:
        used = jacobian[np.flatnonzero(self.used)]
        return np.asarray((used.T @ used).toarray() + np.diag(self._prior(point)))

    def _minimum(self, curve: Curve, start: Array, held: int = 0) -> _Point:
        """Take Gauss-Newton steps. The first few parameters may be held."""
        point = self._at(curve, start)
        for _ in range(_STEPS):
            jacobian, step = self._jacobian(point), np.zeros(len(start))
            slope = jacobian.T @ (self.used * point.residuals / np.sqrt(self.variance))
            slope -= self._prior(point) * point.parameters
            step[held:] = np.linalg.solve(self._normal(point, jacobian)[held:, held:], slope[held:])
            trials = (self._at(curve, point.parameters + step / 2**n) for n in range(20))
            cost = self._cost(point)
            better = next((each for each in trials if self._cost(each) < cost), point)
            if better is point or step @ slope < 1e-3:
                return better
            point = better
        raise UndeterminedError("the fit does not converge")

    def _likelihood(self, point: _Point, variance: Array) -> tuple[Array, Array]:
        """Return each source's chi squared, and its log likelihood whatever its true fluxes."""
        flux, weight = self._true_fluxes(point.response, variance)
        misfit = np.bincount(self._source, (self._seen - flux * point.response) ** 2 / variance)
        spread = np.bincount(self._source, np.log(variance)) + np.bincount(
            self._source_of_group, np.log(weight)
        )
        return misfit, -(misfit + spread) / 2

    def _noise_with(self, point: _Point, excess: float) -> tuple[float, float]:
        """Return the factor on the variances, and the log likelihood if a few sources vary."""
        variance = self._sigma**2 + (excess * point.flux) ** 2
        factor = float(np.median(self._likelihood(point, variance)[0] / self._median_chi2))
        factor = max(factor, 1 if self._has_sigma else 1e-6)
        steady, variable = (
            self._likelihood(point, factor * variance + (scatter * point.flux) ** 2)[1]
            + np.log(share)
            for scatter, share in ((0, 1 - _VARIABLE_SHARE), (_VARIABLE_SCATTER, _VARIABLE_SHARE))
        )
        return factor, float(np.logaddexp(steady, variable).sum())

    def _steady(self, point: _Point) -> Array:
        misfit = np.bincount(self._source, point.residuals**2 / self.variance)
        limit = chi2.isf(_VARIABLE_CHANCE, self._freedom)
        jacobian, residuals = self._jacobian(point), point.residuals / np.sqrt(self.variance)
        covariance = np.linalg.inv(self._normal(point, jacobian))
        order = np.argsort(self._source, kind="stable")
        rows_of = np.split(order, np.cumsum(np.bincount(self._source))[:-1])
        # A very bright source may only be showing the errors of a fit to the others.
        for source in np.flatnonzero(misfit > limit).tolist():
            own = jacobian[rows_of[source]]
            touched = np.unique(own.indices)
            own, errors = own.toarray()[:, touched], covariance[np.ix_(touched, touched)]
            pull = own.T @ residuals[rows_of[source]]
            misfit[source] -= (
                pull @ errors @ np.linalg.solve(np.eye(len(pull)) + own.T @ own @ errors, pull)
            )
        return np.asarray(misfit <= limit)

    def _settle(self, curve: Curve) -> tuple[_Point, float]:
        """Alternate between the fit, the noise and the choice of steady sources."""
        point = self._at(curve, np.append(curve.start, np.zeros(len(self.image_names))))
        level, factor = len(_EXCESSES) - 1, 1.0
        self.variance = self._sigma**2 + (_EXCESSES[level] * point.flux) ** 2
        for _ in range(_ROUNDS):
            point = self._minimum(curve, point.parameters)
            factors, likelihoods = np.transpose(
                [self._noise_with(point, each) for each in _EXCESSES]
            )
            best = int(likelihoods.argmax()) if likelihoods.max() > likelihoods[0] + 3 else 0
            before = level, factor, self.is_steady
            is_felt = _EXCESSES[level] * np.max(np.abs(point.flux) / self._sigma) > 1
            level = max(best, level - _EXCESS_STEPS_DOWN) if is_felt else best
            factor, self.log_likelihood = factors[level], likelihoods.max()
            self.variance = factor * (self._sigma**2 + (_EXCESSES[level] * point.flux) ** 2)
            self.is_steady = self._steady(self._at(curve, point.parameters))
            if (
                level == before[0]
                and abs(factor / before[1] - 1) < 0.05
                and np.array_equal(self.is_steady, before[2])
            ):
                break
        self.excess = float(_EXCESSES[level] * np.sqrt(factor)) if level else 0.0
        return self._minimum(curve, point.parameters), factor

    def _shared_by_channels(self, point: _Point, covariance: Array) -> float:
        """Return how much the curve's variance grows because a source's rows err together."""
        count, rows = len(point.derivatives), np.arange(len(self._r2))
        residuals = self.used * point.residuals / np.sqrt(self.variance)
        shifts = (
            sparse.csr_array((residuals, (self._source, rows))) @ self._jacobian(point)
        ) @ covariance[:, :count]
        return max(
            1.0,
            float(np.trace(np.linalg.solve(covariance[:count, :count], shifts.T @ shifts))) / count,
        )

    @np.errstate(all="ignore")
    def __call__(self, curve: Curve) -> Solution:
        count = len(curve.start)
        try:
            point, factor = self._settle(curve)
            covariance = np.linalg.inv(self._normal(point, self._jacobian(point)))
            shared = self._shared_by_channels(point, covariance) if self.excess else 0.0
        except np.linalg.LinAlgError:
            raise UndeterminedError("no source's offset changes enough between pointings") from None
        prior = self._prior(point)
        freedom = self._freedom @ self.is_steady - len(prior) + prior @ np.diag(covariance)
        if not freedom > 1.5:
            raise UndeterminedError(f"there are too few sources, {self.is_steady.sum()}")
        self._chi2 = self._cost(point)
        reduced = (self._chi2 - prior @ point.parameters**2) / freedom
        self._inflation = max(reduced, shared, 1 / factor if self._has_sigma else 1e-6)
        self.gains = np.exp(point.parameters[count:])
        self.on_axis = point.flux * self.gains[self._image]
        residuals = (point.residuals / self.on_axis)[self.used]
        errors = covariance[:count, :count] * self._inflation
        return Solution(point.parameters[:count], np.zeros(2), errors, residuals, reduced)

    @np.errstate(all="ignore")
    def loss_with(self, curve: Curve) -> float:
        """Return the rise in chi squared for a fixed curve with its own gains, on the same rows."""
        start = np.append(curve.start, np.log(self.gains))
        point = self._minimum(curve, start, held=len(curve.start))
        return (self._cost(point) - self._chi2) / self._inflation
