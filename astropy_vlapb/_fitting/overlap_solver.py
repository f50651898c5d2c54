"""Least squares for a curve and the pointings' gains, with the sources' true fluxes eliminated.

Each row measures one source, in one channel and one pointing:

    measured = flux * response + noise,    response = gain * beam(R).

For any gains and beam, the best true flux of a source in a channel is the weighted mean

    flux = sum(response * measured / variance) / weight,    weight = sum(response^2 / variance),

so it needs no parameter, and the work grows linearly with the sources. The parameters are the
curve's, then any spectral index of a wide band (see `BandResponse`), then the logarithm of each
pointing's gain.

The noise is not taken on trust. Bright sources scatter by more than their sigma, as a part of their
flux, and sigma itself may be too small:

    variance = factor * (sigma^2 + (excess * flux)^2).

A few sources vary between pointings. So that they do not pass for an excess, each trial excess is
judged by a mixture, in which a source's likelihood is

    (1 - share) L(variance) + share L(variance + (scatter * flux)^2).

The fit, the noise and the choice of non-variable sources are settled in turn.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.stats import chi2

from .._errors import PrimaryBeamError
from .._types import Array
from .overlap_table import INDEX_SCATTER, Measurements, RowResponse
from .samples import groups, rows_of_groups
from .solver import Curve, Solution

# A loose prior on the gains' logarithms fixes their mean, and any that the overlaps leave free.
_GAIN_PRIOR = 0.1
_ASSUMED_SIGMA = 0.01  # of the mean flux, where the table has none; the factor then corrects it
_MIN_FACTOR_WITHOUT_SIGMA = 1e-6
_TINY_WEIGHT = 1e-300

# The excesses that are tried. The first stands for none.
_EXCESSES = np.geomspace(1e-5, 0.05, 23)
_MAX_EXCESS_STEPS_DOWN = 4  # in a round; so a variable source goes before it can rule the fit
_MIN_GAIN_FOR_AN_EXCESS = 3  # in log likelihood
_VARIABLE_SHARE = 0.1
_VARIABLE_SCATTER = 0.15
_VARIABLE_CHANCE = 1e-3  # of a constant source's being called variable

_MAX_ROUNDS = 16
_SAME_FACTOR = 0.05
_MAX_STEPS = 50
_MAX_HALVINGS = 20  # of a step that does not lower chi squared
_CONVERGED_CHI2 = 1e-3
_MIN_FREEDOM = 1.5


class UndeterminedError(PrimaryBeamError):
    """The overlaps do not fix the beam."""

    def __init__(self, detail: str) -> None:
        super().__init__(
            f"The overlaps cannot fix the beam's width: {detail}. Add pointings that see the same "
            "bright sources at clearly different offsets. A published beam's width, with --beam "
            "(beam=), needs fewer than a polynomial."
        )


@dataclass(frozen=True, kw_only=True)
class _Point:
    """The model at some parameters. All but ``parameters`` have one value for each row."""

    parameters: Array
    response: Array
    derivatives: Array  # of the response, one row for each parameter before the gains
    flux: Array
    residuals: Array
    n_curve_parameters: int
    prior: Array  # the inverse variance of each parameter's prior; the curve's have none


class OverlapSolver:
    """A solver for a curve, which keeps the noise and the variable sources that it settled on."""

    # These are known once a curve is solved.
    gains: Array
    on_axis_flux: Array  # what each row would have measured at the beam's peak

    def __init__(self, data: Measurements, response: RowResponse, *, with_gains: bool) -> None:
        self._measured = data.samples.power
        self._response = response
        n_rows = len(data.samples)
        self._rows = np.arange(n_rows)
        self._has_sigma = data.samples.sigma is not None
        if data.samples.sigma is None:
            self._sigma = np.full(n_rows, _ASSUMED_SIGMA * np.abs(self._measured).mean())
        else:
            self._sigma = data.samples.sigma

        # Each row's source, group and image, as numbers from 0.
        self.source_names, self._source = np.unique(data.sources, return_inverse=True)
        first_rows, self._group = groups(data.groups)
        self._source_of_group = self._source[first_rows]
        images = data.images if with_gains and data.images is not None else np.zeros(n_rows, int)
        self.image_names, self._image = np.unique(images, return_inverse=True)

        gains_prior = np.full(len(self.image_names), _GAIN_PRIOR**-2)
        self._prior_after_curve = np.append(response.prior, gains_prior)

        # A source's degrees of freedom are its rows, less its true flux in each channel.
        self._freedom = np.bincount(self._source) - np.bincount(self._source_of_group)
        self._median_chi2 = chi2.median(self._freedom)

        self.is_variable = np.zeros(len(self.source_names), bool)
        self.variance = self._sigma**2
        self.excess = 0.0
        self.log_likelihood = 0.0
        self._chi2 = 0.0
        self._variance_inflation = 1.0
        self._parameters_after_curve = np.zeros(len(self._prior_after_curve))

    @property
    def is_used(self) -> Array:
        """Which rows are of non-variable sources."""
        return np.asarray(~self.is_variable[self._source])

    def _true_fluxes(self, response: Array, variance: Array) -> tuple[Array, Array]:
        """Return each row's true flux, and each group's weight."""
        weight = np.maximum(np.bincount(self._group, response**2 / variance), _TINY_WEIGHT)
        flux = np.bincount(self._group, response * self._measured / variance) / weight
        return flux[self._group], weight

    def _point(self, curve: Curve, parameters: Array) -> _Point:
        n_curve = len(curve.start)
        ends = [n_curve, n_curve + len(self._response.prior)]
        curve_parameters, band_parameters, log_gains = np.split(parameters, ends)
        power, derivatives = self._response(curve, curve_parameters, band_parameters)
        gain = np.exp(log_gains)[self._image]
        flux, _ = self._true_fluxes(power * gain, self.variance)
        return _Point(
            parameters=parameters,
            response=power * gain,
            derivatives=derivatives * gain,
            flux=flux,
            residuals=self._measured - flux * power * gain,
            n_curve_parameters=n_curve,
            prior=np.append(np.zeros(n_curve), self._prior_after_curve),
        )

    def _cost(self, point: _Point) -> float:
        """Return chi squared, with the prior's share."""
        misfit = (point.residuals**2 / self.variance) @ self.is_used
        return float(misfit + point.prior @ point.parameters**2)

    def _scaled_residuals(self, point: _Point) -> Array:
        """Return the residuals in units of the noise."""
        return point.residuals / np.sqrt(self.variance)

    def _jacobian(self, point: _Point) -> sparse.csr_array:
        """Return the derivatives in units of the noise, less what the true fluxes take up.

        A change of one true flux moves its group's rows along their response. Projecting that
        direction out of the derivatives eliminates it.
        """
        noise = np.sqrt(self.variance)
        flux_over_noise = point.flux / noise
        of_curve = sparse.csr_array((point.derivatives * flux_over_noise).T)
        of_gains = sparse.csr_array((point.response * flux_over_noise, (self._rows, self._image)))
        derivatives = sparse.hstack([of_curve, of_gains], format="csr")

        _, weight = self._true_fluxes(point.response, self.variance)
        unit_response = point.response / noise / np.sqrt(weight)[self._group]
        of_fluxes = sparse.csr_array((unit_response, (self._rows, self._group)))
        return sparse.csr_array(derivatives - of_fluxes @ (of_fluxes.T @ derivatives))

    def _normal_matrix(self, point: _Point, jacobian: sparse.csr_array) -> Array:
        used = jacobian[np.flatnonzero(self.is_used)]
        return np.asarray((used.T @ used).toarray() + np.diag(point.prior))

    def _downhill(self, curve: Curve, point: _Point, step: Array) -> _Point | None:
        """Return a better point along a step, which is halved until it gives one."""
        cost = self._cost(point)
        for halvings in range(_MAX_HALVINGS):
            trial = self._point(curve, point.parameters + step / 2**halvings)
            if self._cost(trial) < cost:
                return trial
        return None

    def _minimum(self, curve: Curve, start: Array, n_held: int = 0) -> _Point:
        """Take Gauss-Newton steps. The first few parameters may be held."""
        free = slice(n_held, None)
        point = self._point(curve, start)
        for _ in range(_MAX_STEPS):
            jacobian = self._jacobian(point)
            descent = jacobian.T @ (self.is_used * self._scaled_residuals(point))
            descent -= point.prior * point.parameters
            step = np.zeros(len(start))
            step[free] = np.linalg.solve(
                self._normal_matrix(point, jacobian)[free, free], descent[free]
            )
            better = self._downhill(curve, point, step)
            if better is None:
                return point
            expected_fall = step @ descent
            if expected_fall < _CONVERGED_CHI2:
                return better
            point = better
        raise UndeterminedError("the fit does not converge")

    def _chi2_and_likelihood(self, point: _Point, variance: Array) -> tuple[Array, Array]:
        """Return each source's chi squared, and its log likelihood whatever its true fluxes.

        Integrating over a true flux leaves a factor of 1 / sqrt(weight).
        """
        flux, weight = self._true_fluxes(point.response, variance)
        misfit = np.bincount(self._source, (self._measured - flux * point.response) ** 2 / variance)
        log_variances = np.bincount(self._source, np.log(variance))
        log_weights = np.bincount(self._source_of_group, np.log(weight))
        return misfit, -(misfit + (log_variances + log_weights)) / 2

    def _variance_with(self, point: _Point, excess: float) -> Array:
        """Return the variances for an excess, before their factor."""
        return self._sigma**2 + (excess * point.flux) ** 2

    def _judge_excess(self, point: _Point, excess: float) -> tuple[float, float]:
        """Return the factor on the variances that goes with an excess, and the log likelihood."""
        variance = self._variance_with(point, excess)
        # The factor brings the median source to its expected chi squared. It never lowers a sigma.
        misfit, _ = self._chi2_and_likelihood(point, variance)
        factor = float(np.median(misfit / self._median_chi2))
        factor = max(factor, 1 if self._has_sigma else _MIN_FACTOR_WITHOUT_SIGMA)

        variance = factor * variance
        variability = (_VARIABLE_SCATTER * point.flux) ** 2
        _, if_constant = self._chi2_and_likelihood(point, variance)
        _, if_variable = self._chi2_and_likelihood(point, variance + variability)
        of_mixture = np.logaddexp(
            if_constant + np.log(1 - _VARIABLE_SHARE), if_variable + np.log(_VARIABLE_SHARE)
        )
        return factor, float(of_mixture.sum())

    def _variable_sources(self, point: _Point) -> Array:
        """Return which sources' fluxes disagree by more than chance allows.

        A very bright source may only be showing the errors of a fit to the others. With J its rows
        of the Jacobian, r its residuals and C the fit's covariance, its chi squared is therefore
        r' inv(1 + J C J') r, which is r'r less p' C inv(1 + J'J C) p for p = J'r.
        """
        misfit = np.bincount(self._source, point.residuals**2 / self.variance)
        limit = chi2.isf(_VARIABLE_CHANCE, self._freedom)
        jacobian = self._jacobian(point)
        residuals = self._scaled_residuals(point)
        covariance = np.linalg.inv(self._normal_matrix(point, jacobian))
        rows_of_sources = rows_of_groups(self._source)
        for source in np.flatnonzero(misfit > limit).tolist():
            rows = rows_of_sources[source]
            sparse_rows = jacobian[rows]
            touched = np.unique(sparse_rows.indices)  # the parameters that these rows depend on
            own_jacobian = sparse_rows.toarray()[:, touched]
            own_covariance = covariance[np.ix_(touched, touched)]
            pull = own_jacobian.T @ residuals[rows]
            damping = np.eye(len(touched)) + own_jacobian.T @ own_jacobian @ own_covariance
            misfit[source] -= pull @ own_covariance @ np.linalg.solve(damping, pull)
        return np.asarray(~(misfit <= limit))  # NaN counts as variable

    def _next_excess(self, point: _Point, level: int) -> tuple[int, float]:
        """Return which of the excesses to use after the one at a level, and its factor."""
        judged = [self._judge_excess(point, excess) for excess in _EXCESSES]
        factors, likelihoods = np.transpose(judged)
        self.log_likelihood = likelihoods.max()
        best = 0
        if likelihoods.max() > likelihoods[0] + _MIN_GAIN_FOR_AN_EXCESS:
            best = int(likelihoods.argmax())
        exceeds_some_sigma = _EXCESSES[level] * np.max(np.abs(point.flux) / self._sigma) > 1
        if exceeds_some_sigma:
            best = max(best, level - _MAX_EXCESS_STEPS_DOWN)
        return best, factors[best]

    def _settle(self, curve: Curve) -> tuple[_Point, float]:
        """Alternate between the fit, the noise and the choice of variable sources.

        It starts from the largest excess, with which no one source can rule the fit. It returns
        the last fit, and the factor on its variances.
        """
        point = self._point(curve, np.append(curve.start, np.zeros(len(self._prior_after_curve))))
        level = len(_EXCESSES) - 1
        factor = 1.0
        self.variance = self._variance_with(point, _EXCESSES[level])
        for _ in range(_MAX_ROUNDS):
            point = self._minimum(curve, point.parameters)
            new_level, new_factor = self._next_excess(point, level)
            self.variance = new_factor * self._variance_with(point, _EXCESSES[new_level])
            is_variable = self._variable_sources(self._point(curve, point.parameters))

            is_same_noise = new_level == level and abs(new_factor / factor - 1) < _SAME_FACTOR
            is_settled = is_same_noise and np.array_equal(is_variable, self.is_variable)
            level = new_level
            factor = new_factor
            self.is_variable = is_variable
            if is_settled:
                break
        self.excess = float(_EXCESSES[level] * np.sqrt(factor)) if level else 0.0
        return self._minimum(curve, point.parameters), factor

    def _inflation_from_shared_errors(self, point: _Point, covariance: Array) -> float:
        """Return how much the curve's variance grows because a source's rows err together.

        Each source's residuals shift the parameters by some amount. The sum of those shifts'
        squares estimates the true covariance, however a source's rows are correlated.
        """
        of_curve = slice(point.n_curve_parameters)
        residuals = self.is_used * self._scaled_residuals(point)
        by_source = sparse.csr_array((residuals, (self._source, self._rows)))
        shifts = (by_source @ self._jacobian(point)) @ covariance[:, of_curve]
        ratios = np.linalg.solve(covariance[of_curve, of_curve], shifts.T @ shifts)
        return max(1.0, float(np.trace(ratios)) / point.n_curve_parameters)

    def _reduced_chi2(self, point: _Point, covariance: Array) -> float:
        """Return chi squared per degree of freedom, or refuse if there are too few of those."""
        # A parameter uses up a degree of freedom, less the part of it that its prior fixes.
        fixed_by_prior = point.prior @ np.diag(covariance)
        freedom = self._freedom @ ~self.is_variable - len(point.parameters) + fixed_by_prior
        if not freedom > _MIN_FREEDOM:
            raise UndeterminedError(f"there are too few sources, {np.sum(~self.is_variable)}")
        return float((self._cost(point) - point.prior @ point.parameters**2) / freedom)

    def _with_index_scatter(self, covariance: Array, n_curve_parameters: int) -> Array:
        """Return the curve's covariance, with a fitted index no surer than the sources' scatter."""
        of_curve = slice(n_curve_parameters)
        if not self._response.prior.size:
            return covariance[of_curve, of_curve]
        index = n_curve_parameters
        shift_per_index = covariance[of_curve, index] / covariance[index, index]
        missing_variance = max(INDEX_SCATTER**2 - covariance[index, index], 0)
        added = missing_variance * np.outer(shift_per_index, shift_per_index)
        return np.asarray(covariance[of_curve, of_curve] + added)

    @np.errstate(all="ignore")
    def __call__(self, curve: Curve) -> Solution:
        """Fit a curve and the gains."""
        try:
            point, factor = self._settle(curve)
            covariance = np.linalg.inv(self._normal_matrix(point, self._jacobian(point)))
            shared = self._inflation_from_shared_errors(point, covariance) if self.excess else 0.0
        except np.linalg.LinAlgError:
            raise UndeterminedError("no source's offset changes enough between pointings") from None
        reduced_chi2 = self._reduced_chi2(point, covariance)
        self._chi2 = self._cost(point)
        # The errors are never smaller than the table's own sigmas imply.
        least_inflation = 1 / factor if self._has_sigma else _MIN_FACTOR_WITHOUT_SIGMA
        inflation = max(reduced_chi2, shared, least_inflation)
        of_curve = slice(point.n_curve_parameters)
        widened = self._with_index_scatter(inflation * covariance, point.n_curve_parameters)
        # A verdict allows for the most that the variance has grown in any direction.
        growth = np.linalg.eigvals(np.linalg.solve(covariance[of_curve, of_curve], widened))
        self._variance_inflation = float(growth.real.max())

        self._parameters_after_curve = point.parameters[of_curve.stop :]
        self.gains = np.exp(point.parameters[-len(self.image_names) :])
        self.on_axis_flux = point.flux * self.gains[self._image]
        return Solution(
            parameters=point.parameters[of_curve],
            centre=np.zeros(2),
            covariance=widened,
            residuals=(point.residuals / self.on_axis_flux)[self.is_used],
            reduced_chi2=reduced_chi2,
        )

    @np.errstate(all="ignore")
    def chi2_rise_with(self, curve: Curve) -> float:
        """Return the rise in chi squared for a fixed curve with its own gains, on the same rows."""
        start = np.append(curve.start, self._parameters_after_curve)
        point = self._minimum(curve, start, n_held=len(curve.start))
        return (self._cost(point) - self._chi2) / self._variance_inflation
