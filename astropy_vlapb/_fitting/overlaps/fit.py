"""Fitting a beam to sources that are seen in several pointings."""

from __future__ import annotations  # astropy makes | of a model's class a compound

from dataclasses import replace
from typing import Any

import numpy as np
from astropy.table import Table
from scipy.stats import chi2

from ..._errors import PrimaryBeamError, listing, warn
from ..._models.base import PrimaryBeam
from ..._models.laws import PolynomialLaw, published_laws
from ..._saving.lookup import as_model
from ..._types import Array
from ..diagnostics import warn_of_better_form, warn_of_odd_width
from ..result import OverlapFit
from ..solver import WidthCurve
from ..trial_fits import MAIN_LOBE, TrialFit, fit_polynomial, fit_width, given_centre, profile_at
from .measurements import Measurements, standard_overlaps
from .solver import OverlapSolver, UndeterminedError

_ROUGH_HALF_POWER_R = 21.5
_LEAST_STEP_R = 0.5
_WORST_WIDTH_ERROR = 0.03  # the published beams differ by about this
_WORST_FLUX_ERROR = 0.05
_ODD_LOG_GAIN = np.log(4 / 3)
_BY_CHANCE = 0.003


def _own_curve(beam: PrimaryBeam, data: Measurements) -> tuple[WidthCurve, float]:
    """Return a beam as it stands, and its half-power R."""
    pattern = beam._pattern()
    profile, half_r = profile_at(pattern.law, data.samples)
    return WidthCurve(profile, pattern.scale), pattern.scale * half_r


def _usable(data: Measurements, r: Array, half_r: float) -> Array:
    """Return the rows in the main lobe that have a partner there. Only positions decide."""
    inside = r <= MAIN_LOBE * half_r
    _, group = np.unique(data.groups, return_inverse=True)
    usable = inside & (np.bincount(group, inside)[group] > 1)
    if not usable.any():
        raise PrimaryBeamError(
            "No source is seen twice inside the main lobe at one frequency. Check the units of the "
            "offsets, and that a source's rows have the same name and, in a channel, frequency."
        )
    group, r = np.unique(group[usable], return_inverse=True)[1], r[usable]
    if np.abs(r - (np.bincount(group, r) / np.bincount(group))[group]).max() < _LEAST_STEP_R / 2:
        raise PrimaryBeamError(
            "The pointings do not differ: each source is at the same offset in all of them. Give "
            "offsets from each image's own pointing, or add other pointings."
        )
    return np.asarray(usable)


def _result(
    attempt: TrialFit, solver: OverlapSolver, data: Measurements, r: Array, centre: Array
) -> OverlapFit:
    samples = data.samples
    return OverlapFit(
        beam=attempt.beam(samples, centre),
        parameters=attempt.parameters,
        covariance=attempt.covariance,
        residuals=attempt.solution.residuals,
        n_excluded=0,
        gains=dict(zip(solver.image_names.tolist(), solver.gains.tolist(), strict=True))
        if len(solver.gains) > 1
        else {},
        n_sources=int(solver.is_steady.sum()),
        variable_sources=solver.source_names[~solver.is_steady].tolist(),
        excess_scatter=solver.excess,
        _r=r[solver.used],
        _power=(samples.power / solver.on_axis)[solver.used],
        _sigma=np.abs(np.sqrt(solver.variance) / solver.on_axis)[solver.used],
        _used=np.ones(solver.used.sum(), bool),
        _has_frequency=samples.ghz is not None,
    )


def _check_width(fit: OverlapFit) -> None:
    """Refuse a fit whose half-power radius, or last radius, is too uncertain to be of use."""
    r = min(fit.half_power_r or np.inf, 0.99 * fit._reach) * np.array([0.99, 1])
    power, error = fit._curve(r)
    width_error = error[1] * 0.01 / abs(power[0] - power[1])
    if not width_error < 1:
        raise UndeterminedError(
            "the fluxes do not fall with the offset, so check that they are uncorrected"
        )
    if not width_error < _WORST_WIDTH_ERROR:
        raise UndeterminedError(f"it would be uncertain by {width_error:.1%}")


def _warn_of_loose_edge(fit: OverlapFit) -> None:
    r = np.linspace(0, 0.999 * fit._reach, 200)
    power, error = fit._curve(r)
    if (is_loose := (power > 0.05) & (error > _WORST_FLUX_ERROR * power)).any():
        warn(
            f"The fitted beam is uncertain by over {_WORST_FLUX_ERROR:.0%} of a flux where it is "
            f"below {power[is_loose].max():.2f}. Correct only above that level, lower the degree, "
            "or fit the width of a published beam."
        )


def _references(
    model: PrimaryBeam | None, named: Any, data: Measurements
) -> dict[str, PrimaryBeam]:
    """Return the beams that the fit must beat: its own, the images', or each published one."""
    if model is not None:
        return {model._pattern().name: model}
    laws = published_laws()
    if data.samples.ghz is None:
        laws = {name: law for name, law in laws.items() if isinstance(law, PolynomialLaw)}
    return {name: as_model(name) for name in ([named] if named in list(laws) else laws)}


def fit_overlaps(
    table: Table, frequency: Any, model: PrimaryBeam | None, form: str, orders: dict[str, Array]
) -> OverlapFit:
    standard = standard_overlaps(table)
    data = Measurements.from_table(standard, frequency)
    centre = given_centre(model, data.samples)
    half_r = _ROUGH_HALF_POWER_R if model is None else _own_curve(model, data)[1]
    usable = _usable(data, np.sqrt(data.samples.r2(centre)), half_r)
    data = data[usable]
    r2 = data.samples.r2(centre)
    rough = np.exp2(-r2 / half_r**2)

    @np.errstate(all="ignore")  # a fit that runs away is refused
    def fit_with(gains: bool) -> tuple[OverlapFit, OverlapSolver]:
        solver = OverlapSolver(data, r2, gains)
        if model is None:
            attempt = fit_polynomial(data.samples, form, orders[form], rough, centre, solver)
        else:
            attempt = fit_width(data.samples, model, half_r, solver)
        fit = _result(attempt, solver, data, np.sqrt(r2), centre)
        _check_width(fit)
        return fit, solver

    try:
        fit, solver = fit_with(True)
    except UndeterminedError:
        fit, solver = fit_with(False)
    if not fit.gains:
        cause = (
            "The table has no image column" if data.images is None else "The overlaps are too few"
        )
        warn(
            f"{cause} to give each pointing a gain, so a difference in calibration would pass for "
            "a width, and is not in the errors. Add that column, or more sources."
        )

    if odd := [image for image, gain in fit.gains.items() if abs(np.log(gain)) > _ODD_LOG_GAIN]:
        warn(
            f"The gains of these images are over 25% from the mean: {listing(odd)}. Check their "
            "calibration and units."
        )

    def try_form(other: str) -> tuple[TrialFit, float]:
        rival = OverlapSolver(data, r2, bool(fit.gains))
        attempt = fit_polynomial(data.samples, other, orders[other], rough, centre, rival)
        return attempt, 2 * (rival.log_likelihood - solver.log_likelihood)

    if model is None:
        warn_of_better_form(fit, try_form)
        _warn_of_loose_edge(fit)
    warn_of_odd_width(fit.half_power_r or half_r)
    references = _references(model, standard.meta.get("beam"), data)
    loss, name = min(
        (solver.loss_with(_own_curve(beam, data)[0]), name) for name, beam in references.items()
    )
    return replace(
        fit,
        n_excluded=int(np.sum(~usable)),
        n_confused=int(standard.meta.get("confused", 0)),
        published=name,
        delta_chi2=loss,
        is_better=bool(chi2.sf(loss, len(orders[form]) if model is None else 1) < _BY_CHANCE),
    )
