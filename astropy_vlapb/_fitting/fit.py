"""`fit_beam`, which fits a beam to samples or to overlapping pointings."""

from __future__ import annotations

from typing import TYPE_CHECKING

import astropy.units as u
from astropy.table import Table

from .._errors import PrimaryBeamError
from .._models.base import PrimaryBeam
from .._planning.beam_choice import is_auto
from .._saving.lookup import as_model
from .headings import names_overlaps
from .overlaps.fit import fit_overlaps
from .result import BeamFit
from .sample_fit import fit_samples
from .samples import Samples
from .trial_fits import PolynomialChoice

if TYPE_CHECKING:
    from .._types import BeamLike


def _model_to_stretch(beam: BeamLike, choice: PolynomialChoice, *, hold_peak: bool) -> PrimaryBeam:
    """Return the model for a fit of the width alone."""
    model = as_model(beam)
    if choice.degree is not None or choice.form != "inverse":
        raise PrimaryBeamError("A width-only fit keeps the beam's shape. Drop the form and degree.")
    return model.normalized() if hold_peak else model


def fit_beam(
    samples: Table,
    *,
    form: str = "inverse",
    degree: int | None = None,
    frequency: u.Quantity | None = None,
    fit_pointing: bool = False,
    hold_peak: bool = False,
    beam: BeamLike | None = None,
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
    beam : str, PrimaryBeam or path, optional
        Fit only the width (``scale``) of this beam, and no polynomial. It is a published beam's
        name such as ``"perley2016"``, a model, or a saved model's file. For the table of
        `overlap_samples`, ``"auto"`` is the images' own.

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
    if is_overlaps and beam is not None and is_auto(beam):
        beam = samples.meta.get("beam", beam)
    shape = choice if beam is None else _model_to_stretch(beam, choice, hold_peak=hold_peak)
    if not is_overlaps:
        return fit_samples(Samples.from_table(samples, frequency), shape, fit_pointing=fit_pointing)
    if fit_pointing:
        raise PrimaryBeamError(
            "Overlaps cannot fix the beam's centre: a shift passes for the sources' fluxes and the "
            "pointings' gains. Leave out --fit-pointing (fit_pointing=)."
        )
    return fit_overlaps(samples, frequency, shape)
