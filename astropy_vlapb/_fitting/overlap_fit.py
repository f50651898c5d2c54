"""Fitting a beam to sources that are seen in several pointings."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import astropy.units as u
import numpy as np
from astropy.table import Table
from scipy.stats import chi2

from .._beams.base import PrimaryBeam
from .._beams.laws import PolynomialLaw, published_laws
from .._beams.pattern import DEFAULT_CUTOFF
from .._beams.saving import as_model
from .._errors import PrimaryBeamError, listing, warn
from .._types import Array
from .overlap_solver import OverlapSolver, UndeterminedError
from .overlap_table import Measurements, RowResponse, standard_overlaps
from .result import OverlapFit
from .samples import Samples, group_means, group_numbers
from .solver import WidthCurve
from .trials import (
    JUST_INSIDE,
    MAIN_LOBE_RADII,
    PolynomialChoice,
    TrialFit,
    fit_polynomial,
    fit_width,
    gaussian_power,
    given_centre,
    profile_at,
    warn_of_better_form,
    warn_of_odd_width,
)

MIN_STEP_R = 0.5  # between pointings that differ

_ROUGH_HALF_POWER_R = 21.5
_MAX_WIDTH_ERROR = 0.03  # the published beams differ by about this
_MAX_FLUX_ERROR = 0.05
_SLOPE_STEP = 0.01  # as a part of the radius
_N_CHECKED_RADII = 200
_MAX_LOG_GAIN = np.log(4 / 3)
_CHANCE_OF_A_FALSE_VERDICT = 0.003


def _as_it_stands(beam: PrimaryBeam, samples: Samples) -> tuple[WidthCurve, float]:
    """Return a beam as a curve with its own width, and its half-power R."""
    pattern = beam._pattern()
    profile, half_r = profile_at(pattern.law, samples)
    return WidthCurve(profile, pattern.scale), pattern.scale * half_r


def _usable_rows(data: Measurements, r: Array, is_inside: Array) -> Array:
    """Return the rows in the main lobe that have a partner there. Only positions decide."""
    n_inside = np.bincount(data.groups, is_inside)
    is_usable = is_inside & (n_inside[data.groups] > 1)
    if not is_usable.any():
        raise PrimaryBeamError(
            "No source is seen twice inside the main lobe at one frequency. Check the units of the "
            "offsets, and that a source's rows have the same name and, in a channel, frequency."
        )
    group = group_numbers(data.groups[is_usable])
    from_groups_mean = r[is_usable] - group_means(group, r[is_usable])[group]
    if np.abs(from_groups_mean).max() < MIN_STEP_R / 2:
        raise PrimaryBeamError(
            "The pointings do not differ: each source is at the same offset in all of them. Give "
            "offsets from each image's own pointing, or add other pointings."
        )
    return np.asarray(is_usable)


def _check_width(fit: OverlapFit) -> None:
    """Refuse a fit whose half-power radius, or last radius, is too uncertain to be of use."""
    just_inside = 1 - _SLOPE_STEP
    r = min(fit.half_power_r or np.inf, just_inside * fit._reach)
    (inner_power, power), (_, error) = fit._curve(r * np.array([just_inside, 1]))
    width_error = error * _SLOPE_STEP / abs(inner_power - power)
    if not width_error < 1:
        raise UndeterminedError(
            "the fluxes do not fall with the offset, so check that they are uncorrected"
        )
    if not width_error < _MAX_WIDTH_ERROR:
        raise UndeterminedError(f"it would be uncertain by {width_error:.1%}")


@dataclass(frozen=True)
class _Problem:
    """The usable measurements, and the beam that a fit starts from."""

    data: Measurements
    centre: Array
    rough_half_r: float

    @cached_property
    def response(self) -> RowResponse:
        return self.data.response(self.centre)

    def trial(
        self, shape: PolynomialChoice | PrimaryBeam, *, with_gains: bool
    ) -> tuple[TrialFit, OverlapSolver]:
        samples = self.response.samples
        solver = OverlapSolver(self.data, self.response, with_gains=with_gains)
        if not isinstance(shape, PolynomialChoice):
            return fit_width(samples, shape, self.rough_half_r, solver), solver
        rough_power = gaussian_power(self.response.r2, self.rough_half_r)
        return fit_polynomial(samples, shape, rough_power, self.centre, solver), solver

    @np.errstate(all="ignore")  # a fit that runs away is refused
    def fit(
        self, shape: PolynomialChoice | PrimaryBeam, *, with_gains: bool
    ) -> tuple[OverlapFit, OverlapSolver]:
        """Return a fit without its verdict, or refuse one that leaves the width undetermined."""
        trial, solver = self.trial(shape, with_gains=with_gains)
        samples = self.data.samples
        is_used = solver.is_used
        gains = {}
        if len(solver.gains) > 1:
            gains = dict(zip(solver.image_names.tolist(), solver.gains.tolist(), strict=True))
        fit = OverlapFit(
            beam=trial.beam(samples, self.centre),
            parameters=trial.parameters,
            covariance=trial.covariance,
            residuals=trial.solution.residuals,
            n_excluded=0,
            gains=gains,
            n_sources=int(np.sum(~solver.is_variable)),
            variable_sources=solver.source_names[solver.is_variable].tolist(),
            excess_scatter=solver.excess,
            _r=np.sqrt(samples.r2(self.centre))[is_used],
            _power=(samples.power / solver.on_axis_flux)[is_used],
            _sigma=np.abs(np.sqrt(solver.variance) / solver.on_axis_flux)[is_used],
            _used=np.ones(is_used.sum(), bool),
            _has_frequency=samples.ghz is not None,
        )
        _check_width(fit)
        return fit, solver


def _warn_of_gains(fit: OverlapFit, data: Measurements) -> None:
    if not fit.gains:
        cause = (
            "The table has no image column" if data.images is None else "The overlaps are too few"
        )
        warn(
            f"{cause} to give each pointing a gain, so a difference in calibration would pass for "
            "a width, and is not in the errors. Add that column, or more sources."
        )
    if odd := [image for image, gain in fit.gains.items() if abs(np.log(gain)) > _MAX_LOG_GAIN]:
        warn(
            f"The gains of these images are over 25% from the mean: {listing(odd)}. Check their "
            "calibration and units."
        )


def _warn_of_loose_edge(fit: OverlapFit) -> None:
    power, error = fit._curve(np.linspace(0, JUST_INSIDE * fit._reach, _N_CHECKED_RADII))
    is_loose = (power > DEFAULT_CUTOFF) & (error > _MAX_FLUX_ERROR * power)
    if is_loose.any():
        warn(
            f"The fitted beam is uncertain by over {_MAX_FLUX_ERROR:.0%} of a flux where it is "
            f"below {power[is_loose].max():.2f}. Correct only above that level, lower the degree, "
            "or fit the width of a published beam."
        )


def _warn_of_lost_bands(table: Table) -> None:
    if "beam" not in table.meta:  # or else it is as overlap_samples made it, with a warning
        warn(
            "The table has a bandwidth, but not its images' bands, so the fit gives their mean "
            "beam. The table of overlap_samples keeps them if it is saved as ECSV or FITS."
        )


def _rivals(
    model: PrimaryBeam | None, images_beam: object, data: Measurements
) -> dict[str, PrimaryBeam]:
    """Return the beams that the fit must beat: its own, the images', or each published one."""
    if model is not None:
        return {model._pattern().name: model}
    names = []
    for name, law in published_laws().items():
        if data.samples.ghz is not None or isinstance(law, PolynomialLaw):  # which needs none
            names.append(name)
    if images_beam in names:
        names = [str(images_beam)]
    return {name: as_model(name) for name in names}


def _best_rival(
    rivals: dict[str, PrimaryBeam], solver: OverlapSolver, samples: Samples
) -> tuple[float, str]:
    """Return the least rise in chi squared that any rival gives, and that rival's name."""
    rises = []
    for name, beam in rivals.items():
        curve, _ = _as_it_stands(beam, samples)
        rises.append((solver.chi2_rise_with(curve), name))
    return min(rises)


def fit_overlaps(
    table: Table, frequency: u.Quantity | None, shape: PolynomialChoice | PrimaryBeam
) -> OverlapFit:
    """Fit a polynomial, or a model's width, and judge it against the published beam."""
    model = None if isinstance(shape, PolynomialChoice) else shape
    standard = standard_overlaps(table)
    all_data = Measurements.from_table(standard, frequency)
    centre = given_centre(model, all_data.samples)
    half_r = _ROUGH_HALF_POWER_R
    if model is not None:
        _, half_r = _as_it_stands(model, all_data.samples)
    is_inside = all_data.outermost_r(centre) <= MAIN_LOBE_RADII * half_r
    is_usable = _usable_rows(all_data, np.sqrt(all_data.samples.r2(centre)), is_inside)
    data = all_data[is_usable]

    problem = _Problem(data, centre, half_r)
    try:
        fit, solver = problem.fit(shape, with_gains=True)
    except UndeterminedError:
        fit, solver = problem.fit(shape, with_gains=False)
    _warn_of_gains(fit, data)

    n_fitted = 1  # the width
    if isinstance(shape, PolynomialChoice):
        n_fitted = len(shape.orders)
        other_form = shape.in_other_form()

        def fit_other_form() -> tuple[TrialFit, float]:
            trial, other_solver = problem.trial(other_form, with_gains=bool(fit.gains))
            return trial, 2 * (other_solver.log_likelihood - solver.log_likelihood)

        warn_of_better_form(fit, fit_other_form)
        _warn_of_loose_edge(fit)
    warn_of_odd_width(fit.half_power_r or half_r)

    rivals = _rivals(model, standard.meta.get("beam"), data)
    delta_chi2, rival = _best_rival(rivals, solver, problem.response.samples)
    is_better: bool | None = bool(chi2.sf(delta_chi2, n_fitted) < _CHANCE_OF_A_FALSE_VERDICT)
    if data.is_wide and data.bands is None:
        is_better = None
        _warn_of_lost_bands(standard)
    return replace(
        fit,
        n_excluded=int(np.sum(~is_inside)),
        _n_seen_once=int(np.sum(is_inside & ~is_usable)),
        n_confused=int(standard.meta.get("confused", 0)),
        published=rival,
        _rival=rivals[rival],
        delta_chi2=delta_chi2,
        is_better=is_better,
    )
