"""Fitting a beam to samples of its main lobe."""

from __future__ import annotations  # astropy makes | of a model's class a compound

from functools import partial
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import Table

from .._errors import PrimaryBeamError, warn
from .._models.base import PrimaryBeam
from .._saving.lookup import as_model
from .._types import Array
from .diagnostics import samples_per_independent, thinned, warn_of_better_form, warn_of_doubts
from .headings import names_overlaps
from .overlaps.fit import fit_overlaps
from .result import BeamFit
from .samples import Samples
from .solver import GaussianCurve, solve
from .trial_fits import (
    MAIN_LOBE,
    TrialFit,
    fit_polynomial,
    fit_width,
    given_centre,
    polynomial_orders,
)

_ROUNDS = 4
_MAX_COMPARED = 20_000


def _free_axes(samples: Samples) -> list[int]:
    """Return the axes along which the samples lie on both sides of the pointing."""
    axes = [axis for axis, d in enumerate((samples.x, samples.y)) if d.min() < 0 < d.max()]
    if samples.kind == "R" or not axes:
        raise PrimaryBeamError(
            "A pointing offset needs samples on both sides of the centre: x and y, or a cut with "
            "signed offsets. Give those, or do not fit the pointing."
        )
    if samples.kind == "x" and len(axes) == 1:
        warn(f"The samples do not cross the centre in {'yx'[axes[0]]}, so that offset is held.")
    return axes


def _first_look(
    samples: Samples, centre: Array, free_axes: list[int]
) -> tuple[float, float, Array]:
    """Return a Gaussian's peak, half-power R and centre, refusing what is not like a beam."""
    if len(samples.power) < 3:
        raise PrimaryBeamError(f"Too few samples: {len(samples.power)}. Any fit needs at least 3.")
    curve = GaussianCurve(samples, centre)
    solution = solve(curve, samples, centre, free_axes)
    peak, rate = solution.values
    if not 1 / 3 < peak < 3:
        raise PrimaryBeamError(
            f"The samples peak near {peak:.3g}, but a beam peaks near 1. Divide by the on-axis "
            "value, or put the unit in the heading, as in 'power (%)' or 'power [dB]'."
        )
    if rate * samples.r2(solution.centre).max() / curve.unit_r2 < 1e-3:
        raise PrimaryBeamError("The samples do not fall away from the centre. Check the columns.")
    return peak, np.sqrt(np.log(2) * curve.unit_r2 / rate), solution.centre


def _fit_samples(
    data: Samples,
    model: PrimaryBeam | None,
    form: str,
    orders: dict[str, Array],
    fit_pointing: bool,
) -> BeamFit:
    free_axes = _free_axes(data) if fit_pointing and len(data.x) > 1 else []
    peak, half_r, centre = _first_look(data, given_centre(model, data), free_axes)

    def attempt_on(samples: Samples, form: str) -> TrialFit:
        solver = partial(solve, samples=samples, centre=centre, free_axes=free_axes)
        if model is not None:
            return fit_width(samples, model, half_r, solver)
        rough = peak * np.exp2(-samples.r2(centre) / half_r**2)
        return fit_polynomial(samples, form, orders[form], rough, centre, solver)

    used = np.zeros(0, bool)
    for _ in range(_ROUNDS):
        r2 = data.r2(centre)
        # An exact zero far out is how programs write "no beam here"; it is not a measurement.
        inside = (r2 <= (MAIN_LOBE * half_r) ** 2) & ((data.power != 0) | (r2 < half_r**2))
        if np.array_equal(inside, used):
            break
        used = inside
        attempt = attempt_on(data[used], form)
        half_r, centre = attempt.half_r or half_r, attempt.solution.centre

    fitted = attempt.beam(data, centre)
    shared = samples_per_independent(data[used], attempt.solution.residuals)
    residual_share = 1 if data.sigma is None else attempt.solution.reduced_chi2
    fit = BeamFit(
        beam=fitted,
        parameters=attempt.parameters | {("x_0", "y_0")[a]: float(centre[a]) for a in free_axes},
        covariance=attempt.covariance * (1 + (shared - 1) * residual_share),
        residuals=attempt.solution.residuals,
        n_excluded=int(np.sum(~used)),
        residuals_are_noise=shared == 1,
        _r=np.sqrt(data.r2(centre)),
        _power=data.power,
        _sigma=data.sigma,
        _used=used,
        _has_frequency=data.ghz is not None,
    )
    warn_of_doubts(fit, attempt, half_r)

    def try_form(other: str) -> tuple[TrialFit, float]:
        some = data[used][thinned(fit.n_samples, _MAX_COMPARED)]
        own, rival = (attempt_on(some, each) for each in (form, other))
        ratio = own.solution.reduced_chi2 / max(rival.solution.reduced_chi2, 1e-300)
        # A gain of a few percent can be significant in an image, and still not be clear.
        return rival, np.log(ratio) * (len(some.x) - len(orders[other])) if ratio > 1.1 else 0

    if model is None:
        warn_of_better_form(fit, try_form)
    return fit


def fit_beam(
    samples: Table,
    *,
    form: str = "inverse",
    degree: int | None = None,
    frequency: u.Quantity | None = None,
    fit_pointing: bool = False,
    hold_peak: bool = False,
    beam: Any = None,
) -> BeamFit:
    """Fit a beam to measurements, minimising the residuals in power.

    Only the main lobe is fitted: samples past twice the half-power radius are left out and
    counted. A fitted polynomial holds only as far as the samples reach.

    Parameters
    ----------
    samples : Table
        ``power`` (or ``voltage``), optionally ``sigma`` for weights, and either ``R``, or
        ``offset``, or ``x`` and ``y``. With a ``frequency`` column, all frequencies are fitted
        jointly. Or a table like that of `overlap_samples`, with ``source`` and ``flux`` in place
        of ``power``: the true fluxes are then eliminated, and the peak is held at 1.
    form : {"inverse", "direct"}, optional
        Whether the polynomial is the inverse of the power, or the power.
    degree : {2, 4, 6, 8}, optional
        The default is the memo's: 8 for the inverse form and 6 for the direct one.
    frequency : Quantity, optional
        The frequency of samples that have no such column.
    fit_pointing : bool, optional
        Also fit the centre, from ``x`` and ``y`` or from a cut with signed offsets.
    hold_peak : bool, optional
        Keep the power at the centre at 1.
    beam : str, PrimaryBeam or path, optional
        Fit only the width (``scale``) of this beam, and no polynomial. For the table of
        `overlap_samples`, ``"auto"`` is the images' own.

    Returns
    -------
    BeamFit
        The model, its errors and the residuals. For overlaps, it is an `OverlapFit`.
    """
    is_overlaps = isinstance(samples, Table) and names_overlaps(samples.colnames)
    orders = {
        each: polynomial_orders(each, degree, hold_peak or is_overlaps)
        for each in (form, "inverse", "direct")
    }
    if is_overlaps and isinstance(beam, str) and beam.lower() == "auto":
        beam = samples.meta.get("beam", beam)
    model = None if beam is None else as_model(beam)
    if model is not None and (degree is not None or form != "inverse"):
        raise PrimaryBeamError("A width-only fit keeps the beam's shape. Drop the form and degree.")
    model = model.normalized() if model is not None and hold_peak else model
    if not is_overlaps:
        return _fit_samples(
            Samples.from_table(samples, frequency), model, form, orders, fit_pointing
        )
    if fit_pointing:
        raise PrimaryBeamError(
            "Overlaps cannot fix the beam's centre: a shift passes for the sources' fluxes and the "
            "pointings' gains. Leave out --fit-pointing (fit_pointing=)."
        )
    return fit_overlaps(samples, frequency, model, form, orders)
