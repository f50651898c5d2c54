"""`fit_beam`, which fits a beam to samples of its main lobe, or to overlapping pointings."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import astropy.units as u
import numpy as np
from astropy.table import Table

from .._beams.base import PrimaryBeam
from .._beams.saving import as_model
from .._correcting.beam_choice import is_auto
from .._errors import PrimaryBeamError, warn
from .._observation.tracks import given_track
from .._types import Array
from .columns import names_overlaps
from .oval import fit_two_dimensions
from .overlap_fit import fit_overlaps
from .result import CENTRE_NAMES, BeamFit
from .samples import Samples, thinned
from .solver import GaussianCurve, solve
from .trend import width_trend
from .trials import (
    MAIN_LOBE_RADII,
    PolynomialChoice,
    TrialFit,
    fit_polynomial,
    fit_width,
    gaussian_power,
    given_centre,
    samples_per_independent,
    warn_of_better_form,
    warn_of_odd_peak,
    warn_of_odd_width,
    warn_of_small_error_bars,
)

if TYPE_CHECKING:
    from .._beams.base import BeamLike
    from .._types import TrackLike


_MIN_SAMPLES = 3
# A first look that peaks further from 1 than this factor is of samples in another unit.
_MAX_PEAK_FACTOR = 3
_MIN_FALL = 1e-3  # of the logarithm of the power, out to the last sample
_MAX_ROUNDS = 4  # of fitting, and choosing the main lobe anew
_MAX_COMPARED_SAMPLES = 20_000
# A gain of a few percent in chi squared can be significant in an image, and still not be clear.
_MIN_CHI2_RATIO = 1.1
_TINY_CHI2 = 1e-300
_DEGREE_IN_TWO_DIMENSIONS = 8
_TREND_WORTH_SAYING = 0.005  # of the width, which is 2% of a flux where the beam is 0.2


class _Estimate(NamedTuple):
    """What is known of the beam so far, for the next fit to start from."""

    peak: float
    half_r: float
    centre: Array


def _free_axes(samples: Samples) -> list[int]:
    """Return the axes (0 for x, 1 for y) along which the samples lie on both sides of zero."""
    axes = []
    for axis, offsets in enumerate((samples.x, samples.y)):
        if offsets.min() < 0 < offsets.max():
            axes.append(axis)
    if samples.kind == "R" or not axes:
        raise PrimaryBeamError(
            "A pointing offset needs samples on both sides of the centre: x and y, or a cut with "
            "signed offsets. Give those, or do not fit the pointing."
        )
    if samples.kind == "x" and len(axes) == 1:
        held = "y" if axes == [0] else "x"
        warn(f"The samples do not cross the centre in {held}, so that offset is held.")
    return axes


def _first_look(samples: Samples, centre: Array, free_axes: list[int]) -> _Estimate:
    """Fit a Gaussian, and refuse what is not like a beam."""
    if len(samples) < _MIN_SAMPLES:
        raise PrimaryBeamError(
            f"Too few samples: {len(samples)}. Any fit needs at least {_MIN_SAMPLES}."
        )
    curve = GaussianCurve(samples, centre)
    solution = solve(curve, samples, centre, free_axes)
    peak, rate = solution.parameters
    if not 1 / _MAX_PEAK_FACTOR < peak < _MAX_PEAK_FACTOR:
        raise PrimaryBeamError(
            f"The samples peak near {peak:.3g}, but a beam peaks near 1. Divide by the on-axis "
            "value, or put the unit in the heading, as in 'power (%)' or 'power [dB]'."
        )
    fall = rate * samples.r2(solution.centre).max() / curve.unit_r2
    if fall < _MIN_FALL:
        raise PrimaryBeamError("The samples do not fall away from the centre. Check the columns.")
    half_r = np.sqrt(np.log(2) * curve.unit_r2 / rate)
    return _Estimate(peak, half_r, solution.centre)


def _in_main_lobe(samples: Samples, estimate: _Estimate) -> Array:
    r2 = samples.r2(estimate.centre)
    # An exact zero far out is how programs write "no beam here"; it is not a measurement.
    is_measured = (samples.power != 0) | (r2 < estimate.half_r**2)
    return is_measured & (r2 <= (MAIN_LOBE_RADII * estimate.half_r) ** 2)


def _trial(
    samples: Samples, shape: PolynomialChoice | PrimaryBeam, start: _Estimate, free_axes: list[int]
) -> TrialFit:
    solver = partial(solve, samples=samples, centre=start.centre, free_axes=free_axes)
    if not isinstance(shape, PolynomialChoice):
        return fit_width(samples, shape, start.half_r, solver)
    rough_power = start.peak * gaussian_power(samples.r2(start.centre), start.half_r)
    return fit_polynomial(samples, shape, rough_power, start.centre, solver)


def _fit_other_form(
    samples: Samples, choice: PolynomialChoice, start: _Estimate, free_axes: list[int]
) -> tuple[TrialFit, float]:
    """Return the fit of the other form, and the fall in chi squared that it gives.

    With the noise taken from the scatter, that fall is the degrees of freedom times the logarithm
    of the ratio of the two variances.
    """
    samples = samples[thinned(len(samples), _MAX_COMPARED_SAMPLES)]
    other_choice = choice.in_other_form()
    own = _trial(samples, choice, start, free_axes)
    other = _trial(samples, other_choice, start, free_axes)
    ratio = own.solution.reduced_chi2 / max(other.solution.reduced_chi2, _TINY_CHI2)
    if not ratio > _MIN_CHI2_RATIO:
        return other, 0
    return other, np.log(ratio) * (len(samples) - len(other_choice.orders))


def _change_with_width(name: str, value: float) -> float:
    """Return a parameter's derivative with respect to the logarithm of the beam's width."""
    if name == "scale":
        return value
    return -int(name[1:]) * value if name.startswith("a") else 0.0


def _warn_of_trend(fit: BeamFit) -> None:
    widths = [width for _, width in fit._widths]
    if widths and np.ptp(widths) > _TREND_WORTH_SAYING:
        warn(
            f"The width changes with frequency: it is {fit._trend}. The fit gives their mean, and "
            "its errors include their scatter. For more accurate fluxes, fit each frequency alone."
        )


def _result(samples: Samples, is_used: Array, trial: TrialFit, free_axes: list[int]) -> BeamFit:
    solution = trial.solution
    beam = trial.beam(samples, solution.centre)
    centre = {CENTRE_NAMES[axis]: float(solution.centre[axis]) for axis in free_axes}

    # Samples that share their residuals tell less than their number says. With error bars, only
    # the residuals' share of the variance is affected.
    n_sharing = samples_per_independent(samples[is_used], solution.residuals)
    trend = width_trend(samples[is_used], solution.residuals, beam._pattern())
    if trend:  # whose frequencies lie among each other, and so hide their own neighbours
        n_sharing = max(n_sharing, trend.n_sharing)
    share = 1 if samples.sigma is None else solution.reduced_chi2
    covariance = trial.covariance * (1 + (n_sharing - 1) * share)

    parameters = trial.parameters | centre
    widths = []
    if trend and trend.is_significant:
        per_width = np.array([_change_with_width(*pair) for pair in parameters.items()])
        covariance = covariance + trend.error_of_mean**2 * np.outer(per_width, per_width)
        widths = np.column_stack([trend.ghz, trend.widths * parameters.get("scale", 1)]).tolist()
    return BeamFit(
        beam=beam,
        parameters=parameters,
        covariance=covariance,
        residuals=solution.residuals,
        n_excluded=int(np.sum(~is_used)),
        residuals_are_noise=n_sharing == 1 and not widths,
        _r=np.sqrt(samples.r2(solution.centre)),
        _power=samples.power,
        _sigma=samples.sigma,
        _used=is_used,
        _has_frequency=samples.ghz is not None,
        _widths=tuple(map(tuple, widths)),
    )


def _fit_samples(
    samples: Samples, shape: PolynomialChoice | PrimaryBeam, *, fit_pointing: bool
) -> BeamFit:
    """Fit a polynomial, or a model's width, to the samples in the main lobe."""
    model = None if isinstance(shape, PolynomialChoice) else shape
    free_axes = _free_axes(samples) if fit_pointing and len(samples) > 1 else []
    estimate = _first_look(samples, given_centre(model, samples), free_axes)

    # Each fit moves the edge of the main lobe, and so may change which samples are used.
    is_used = np.zeros(0, bool)
    for _ in range(_MAX_ROUNDS):
        is_inside = _in_main_lobe(samples, estimate)
        if np.array_equal(is_inside, is_used):
            break
        is_used = is_inside
        trial = _trial(samples[is_used], shape, estimate, free_axes)
        estimate = _Estimate(estimate.peak, trial.half_r or estimate.half_r, trial.solution.centre)
    fit = _result(samples, is_used, trial, free_axes)

    warn_of_odd_width(estimate.half_r)
    warn_of_odd_peak(fit.beam)
    _warn_of_trend(fit)
    if samples.sigma is not None:
        warn_of_small_error_bars(fit, trial.solution.reduced_chi2)
    if isinstance(shape, PolynomialChoice):
        warn_of_better_form(
            fit, partial(_fit_other_form, samples[is_used], shape, estimate, free_axes)
        )
    return fit


# --- `fit_beam` itself.


class _Default(str):
    """A default, which can be told from the same text that a user gave."""


USUAL_FORM = _Default("inverse")


def _fit_oval_or_squint(
    samples: Samples,
    choice: PolynomialChoice,
    track: TrackLike | None,
    *,
    fit_pointing: bool,
    **terms: bool,
) -> BeamFit:
    # The inverse form cannot follow today's antennas to the edge of their beam.
    form = "direct" if choice.form is USUAL_FORM else choice.form
    choice = PolynomialChoice(form, choice.degree or _DEGREE_IN_TWO_DIMENSIONS, hold_peak=True)
    free_axes = _free_axes(samples) if fit_pointing else []
    estimate = _first_look(samples, np.zeros(2), free_axes)
    warn_of_odd_width(estimate.half_r)
    common_track = None if track is None else given_track(track, pointing=None)[0]
    return fit_two_dimensions(samples, choice, estimate.half_r, free_axes, common_track, **terms)


def _model_to_stretch(beam: BeamLike, choice: PolynomialChoice, *, hold_peak: bool) -> PrimaryBeam:
    """Return the model for a fit of the width alone."""
    model = as_model(beam)
    if choice.degree is not None or choice.form != "inverse":
        raise PrimaryBeamError("A width-only fit keeps the beam's shape. Drop the form and degree.")
    return model.normalized() if hold_peak else model


def fit_beam(
    samples: Table,
    *,
    form: str = USUAL_FORM,
    degree: int | None = None,
    frequency: u.Quantity | None = None,
    fit_pointing: bool = False,
    hold_peak: bool = False,
    beam: BeamLike | None = None,
    oval: bool = False,
    squint: bool = False,
    track: TrackLike | None = None,
) -> BeamFit:
    """Fit a beam to measurements, minimising the residuals in power.

    Only the main lobe is fitted: samples past twice the half-power radius are left out and
    counted. A fitted polynomial holds only as far as the samples reach.

    Parameters
    ----------
    samples : Table
        Its columns are ``power`` (or ``voltage``), optionally ``sigma`` for weights, and either
        ``R`` (the offset times the frequency), or ``offset``, or ``x`` and ``y``. With a
        ``frequency`` column, all frequencies are fitted jointly. For sources in overlapping
        pointings, ``source``, ``image`` and ``flux`` take the place of ``power``: the true fluxes
        are then eliminated, and the peak is held at 1.
    form : {"inverse", "direct"}, optional
        Whether the polynomial is the inverse of the power, or the power.
    degree : {2, 4, 6, 8}, optional
        The default is that of Napier & Rots (1982): 8 for the inverse form and 6 for the direct.
    frequency : Quantity, optional
        The frequency of samples that have no such column.
    fit_pointing : bool, optional
        Also fit the centre, from ``x`` and ``y`` or from a cut with signed offsets.
    hold_peak : bool, optional
        Keep the power at the centre at 1.
    beam : str, PrimaryBeam, BeamFit or path, optional
        Fit only the width (``scale``) of this beam, and no polynomial. It is a published beam's
        name such as ``"perley2016"``, a model, or a saved model's file. For the table of
        `overlap_samples`, ``"auto"`` is the images' own.
    oval : bool, optional
        Also fit an oval stretch (``e_c``, ``e_s``) and a fourfold one (``d_c``, ``d_s``), from
        ``x`` and ``y``. With this or the squint, the peak is held at 1, the default polynomial is
        the direct one of degree 8, and the beam is a `CustomBeam`.
    squint : bool, optional
        Also fit the offset of the R hand (``s_c``, ``s_s``), from a column ``power_v`` of Stokes V.
    track : Quantity, optional
        The parallactic angles of all samples. A column ``parallactic_angle`` gives each its own
        angle or angles instead. With neither, ``y`` is up on the antenna and ``x`` is left.

    Returns
    -------
    BeamFit
        The model, its errors and the residuals. For overlaps, it is an `OverlapFit`.

    Examples
    --------
    >>> import astropy_vlapb as pb
    >>> fit = pb.fit_beam(pb.memo_samples(), form="direct")
    >>> print(f"half power at R = {fit.half_power_r:.1f}, r.m.s. {fit.rms:.3f}")
    half power at R = 22.2, r.m.s. 0.007
    """
    is_overlaps = isinstance(samples, Table) and names_overlaps(samples.colnames)
    # Overlaps give only ratios of the power, so its peak cannot be fitted.
    choice = PolynomialChoice(form, degree, hold_peak=hold_peak or is_overlaps)
    if oval or squint:
        if is_overlaps or beam is not None:
            raise PrimaryBeamError(
                "An oval or a squint is fitted with a polynomial, to samples of the beam. Leave it "
                "out for overlaps, and for the width of a given beam."
            )
        in_arrays = Samples.from_table(samples, frequency)
        return _fit_oval_or_squint(
            in_arrays, choice, track, fit_pointing=fit_pointing, oval=oval, squint=squint
        )
    if track is not None and not is_overlaps:
        warn(
            "The track is not used, since a round beam is fitted. See --oval and --squint (oval=)."
        )
    choice = replace(choice, form=str(choice.form))
    if is_overlaps and beam is not None and is_auto(beam):
        beam = samples.meta.get("beam", beam)
    shape = choice if beam is None else _model_to_stretch(beam, choice, hold_peak=hold_peak)
    if not is_overlaps:
        return _fit_samples(
            Samples.from_table(samples, frequency), shape, fit_pointing=fit_pointing
        )
    if fit_pointing:
        raise PrimaryBeamError(
            "Overlaps cannot fix the beam's centre: a shift passes for the sources' fluxes and the "
            "pointings' gains. Leave out --fit-pointing (fit_pointing=)."
        )
    return fit_overlaps(samples, frequency, shape)
