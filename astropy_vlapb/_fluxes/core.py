"""`measure_flux`."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from contextlib import ExitStack
from dataclasses import replace
from itertools import product
from typing import TYPE_CHECKING, Any, NamedTuple

import astropy.units as u
import numpy as np
from astropy.table import QTable

from .._beams.parameters import with_unit
from .._beams.uncertainty import MEMO_ERROR
from .._correcting.image_beam import channel_ghz
from .._correcting.options import Options
from .._docstrings import with_option_descriptions
from .._errors import PrimaryBeamError, deferred_warnings, listing, warn
from .._observation.frames import vector
from .._observation.instrument import stokes_planes
from .._pointings.image import Planes
from .._pointings.noise import warn_of_measured_noise
from .._types import Array
from .apertures import sum_region
from .blends import Source, fit_sources
from .fields import Field
from .gaussians import of_ellipse, pixels_and_steps
from .opening import open_fields
from .places import Places
from .rows import MAY_BE_FREE, Row, as_table

if TYPE_CHECKING:
    from .._beams.base import BeamLike
    from .._observation.ms_selection import VisLike
    from .._types import Pointings, QuantityLike, TrackLike, Weights

# A fit is doubted if its residuals are above both of these: the noise's multiple, and the peak's.
_MAX_MISFIT = 3
_MAX_UNEXPLAINED = 0.03


class Request(NamedTuple):
    """What is to be measured, as the user gives it."""

    where: Any
    free: str | Collection[str] = ()
    ellipse: tuple[QuantityLike, QuantityLike, QuantityLike] = (0, 0, 0)
    channel: int | None = None
    with_pictures: bool = False

    def checked_free(self) -> set[str]:
        names = self.free.replace(",", " ").split() if isinstance(self.free, str) else self.free
        if unknown := set(names) - set(MAY_BE_FREE):
            raise PrimaryBeamError(
                f"Only the position and the size can be freed; got {listing(sorted(unknown))}."
            )
        return set(names)

    def sizes(self, count: int) -> Array:
        units = {"major": u.arcsec, "minor": u.arcsec, "angle": u.deg}
        pairs = zip(units.items(), self.ellipse, strict=True)
        values = [with_unit(name, value, unit).to_value(unit) for (name, unit), value in pairs]
        if any(np.shape(each) not in ((), (count,)) for each in values):
            raise PrimaryBeamError(f"Give one size, or one for each of the {count} place(s).")
        return np.broadcast_to(of_ellipse(*values), (count, 2, 2))


def _planes(field: Field, channel: int | None) -> list[Planes]:
    channels = range(len(field.setup.ghz))
    if channel is not None:
        channel_ghz(field.setup, channel)  # which refuses one that it lacks
    chosen = channels if channel is None else [channels[channel]]
    return [
        Planes.single(number, stokes) for stokes, number in product(range(field.n_stokes), chosen)
    ]


def _warn_of_noise(field: Field, doubts: Array, is_assumed: bool) -> None:
    label = field.setup.header.label
    if not field.is_noise_given:
        warn_of_measured_noise(label, doubts)
    if is_assumed:
        warn(
            f"{label} has too little blank sky to show how its noise is correlated, so that is "
            "taken to follow the restoring beam. The noise_error may be 20% too small. A larger "
            "image would mend that."
        )


def _rows_of(fields: Sequence[Field], places: Places, request: Request) -> list[Row]:
    """Return the rows of images that are measured together, a plane at a time."""
    centres = places.centres
    pixels, steps = (
        np.stack(each, axis=1)
        for each in zip(
            *(pixels_and_steps(field.setup.axes, centres) for field in fields), strict=True
        )
    )
    directions = vector(centres.ra.deg, centres.dec.deg).T
    sizes = request.sizes(len(centres))
    free = request.checked_free()
    apertures = {number: places.apertures(number, fields) for number in places.regions}
    points = [number for number in places.points if np.isfinite(directions[number]).all()]

    first = fields[0]
    names = stokes_planes(first.setup.header)
    doubts = np.zeros((len(fields), first.n_stokes, len(first.setup.ghz)), int)
    is_assumed = np.zeros(len(fields), bool)
    rows = []
    for plane in _planes(first, request.channel):
        for number, field in enumerate(fields):
            field.select(plane, near=np.median(np.nan_to_num(pixels[:, number]), axis=0))
            if field.noise:
                doubts[number, *plane.index] = field.noise.estimate.doubt
                is_assumed[number] |= field.noise.is_correlation_assumed

        sources = [Source(directions[n], pixels[n], steps[n], sizes[n]) for n in points]
        fitted = fit_sources(fields, sources, free, with_pictures=request.with_pictures)
        found = dict(zip(points, fitted, strict=True))
        found |= {number: sum_region(fields, each) for number, each in apertures.items()}
        channel = plane.channels.start
        stokes = names[plane.stokes] if len(names) == first.n_stokes else str(plane.stokes)
        for number in range(len(centres)):
            row = found.get(number, Row(reason="no position"))
            row = replace(
                row, place=number, stokes=stokes, channel=channel, ghz=first.setup.ghz[channel]
            )
            rows.append(row if request.with_pictures else replace(row, picture=None))
    for field, own_doubts, own_is_assumed in zip(fields, doubts, is_assumed, strict=True):
        _warn_of_noise(field, own_doubts, own_is_assumed)
    return rows


def _warn_of_rows(rows: Sequence[Row]) -> None:
    def places(doubted: list[Row]) -> str:
        return listing(sorted({row.place for row in doubted}))

    if unlike := [
        row for row in rows if row.misfit > _MAX_MISFIT and row.unexplained > _MAX_UNEXPLAINED
    ]:
        warn(
            f"The model does not fit place {places(unlike)}, so that flux is in doubt; see the "
            "column misfit. Free the position or the size with --free (free=), give any "
            "neighbours too, or use a region."
        )
    if cut := [row for row in rows if row.blank_fraction > 0 and not row.reason]:
        warn(
            f"Up to {max(row.blank_fraction for row in cut):.1%} of the region at place "
            f"{places(cut)} is blank, off the image or below the cutoff. Any flux there is left "
            "out; see the column blank_fraction."
        )


@deferred_warnings()
def measure(images: Any, request: Request, options: Options) -> tuple[QTable, list[Row]]:
    """Return the table, and its rows with any pictures."""
    free = request.checked_free()
    with ExitStack() as cleanup:
        rows = []
        for fields in open_fields(images, options, cleanup):
            places = Places(request.where, fields[0])
            rows += _rows_of(fields, places, request)
    rows.sort(key=lambda row: row.place)
    _warn_of_rows(rows)
    if free and not places.points:
        warn("A region is summed and not fitted, so nothing is freed. Give positions for a fit.")
        free = set()
    kinds = []
    if places.points:
        kinds.append("misfit")
    if places.regions:
        kinds.append("blank_fraction")
    table = as_table(rows, places.centres, fields[0].flux_unit, free, kinds)
    return table, rows


@with_option_descriptions
def measure_flux(
    images: Any,
    where: Any,
    *,
    free: str | Collection[str] = (),
    noise: Any = None,
    major: QuantityLike = 0,
    minor: QuantityLike = 0,
    angle: QuantityLike = 0,
    channel: int | None = None,
    beam_error: float = MEMO_ERROR,
    pointing_error: u.Quantity | None = None,
    beam: BeamLike = "auto",
    track: TrackLike | None = None,
    pointings: Pointings | None = None,
    pointing: Pointings | None = None,
    frequency: u.Quantity | None = None,
    cutoff: float | None = None,
    force: bool = False,
    corrected: bool = False,
    bandwidth: u.Quantity | None = None,
    spectral_index: float | None = None,
    vis: VisLike | Sequence[VisLike] | None = None,
    frequencies: u.Quantity | None = None,
    weights: Weights | None = None,
) -> QTable:
    """Return true fluxes with their errors, at positions or in regions.

    At a position, `ObservedSource` is fitted. Neighbours that blend are fitted together, if you
    give them all. In a region, the corrected pixels are summed.

    Parameters
    ----------
    images : image, path, a list of those, or the result of a mosaic
        One pointing or several, which are measured jointly. This package may have corrected them.
    where : SkyCoord, str, region, path, or a list of those
        Positions, with text like ``"15:22:00 +05:04:00"``; or regions, or their DS9 or CRTF file.
        A point region is a position. Pixels are those of the first image.
    free : sequence of str, optional
        Any of ``"position"`` and ``"size"``, to be fitted too.
    noise : Quantity, float, image, path or sequence, optional
        The noise before any correction: one value, or one for each image, which may itself be one
        for each channel. By default it is measured. A mosaic needs its noise image, which is found
        beside its file.
    major, minor, angle : Quantity or float, optional
        The sources' own full widths in arcsec and position angle in degrees: one for all, or one
        for each place. By default they are points.
    channel : int, optional
        The one channel to measure, counted from 0. By default a cube gives a spectrum.
    $beam_error
    $pointing_error
    $beam
    $pointings
    $frequency
    $recorded_cutoff
    $force
    $corrected
    $bandwidth
    $spectral_index
    $vis_for_pointings
    $frequencies
    $weights_for_pointings

    Returns
    -------
    QTable
        A row for each place and plane, with ``place``, ``ra`` and ``dec`` in ICRS, ``stokes``,
        ``channel``, ``frequency``, ``flux`` and ``flux_error``. That error's two parts are
        ``noise_error`` and ``beam_error``. A free position adds ``ra_error`` and ``dec_error`` as
        angles on the sky. A free size adds ``major``, ``minor`` and ``angle``, each with its error.
        A fit has ``misfit``, its r.m.s. residual over the noise. A region has ``blank_fraction``,
        the part of it that had no data. A row with no flux is masked, and has a ``reason``.

    Examples
    --------
    >>> from importlib.resources import files
    >>> import astropy_vlapb as pb
    >>> cube = files("astropy_vlapb") / "data" / "ngc5921.fits"
    >>> (row,) = pb.measure_flux(cube, "15:21:44 +05:17:00", free=["position"], channel=3)
    >>> print(f"{row['flux']:.3f} +/- {row['flux_error']:.3f}")
    0.062 Jy +/- 0.004 Jy
    """
    options = Options.among(locals())
    table, _ = measure(images, Request(where, free, (major, minor, angle), channel), options)
    return table
