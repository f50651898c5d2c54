"""Fitting sources at positions, jointly in all the images and with the neighbours that they touch.

Each image's pixels are weighted alike. Near its solution the fit is a weighted sum of them, so the
noise's covariance gives the errors exactly, however that noise is correlated.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from .._pointings.restoring_beams import SIGMA2_PER_FWHM2, primary_beam_degrees
from .._types import Array
from .fields import Field, Patch, box_around
from .gaussians import PowerAt, as_observed, beam_area, principal_axes
from .rows import Picture, Row

_ARCSEC_PER_RADIAN = 180 * 3600 / np.pi
_FWHM_PER_SIGMA = SIGMA2_PER_FWHM2**-0.5
# In sigmas of a source as the image shows it. Patches that touch are fitted together.
_PATCH_RADIUS = 3.5
_MAX_SHIFT = 2.5
# A source that proves wider than its patch was made for is fitted again in a larger one.
_GROWTH_TO_REFIT = 1.2
_MAX_GROWTH = 3
# Noise makes a point seem smaller as often as larger, so its size may go below zero. That takes
# off up to this part of the restoring beam's covariance, and keeps the flux unbiased.
_MAX_SHRINKING = 0.9
_LEAST_LOG_WIDTH = -2.5
_STEP = 1e-5  # for slopes, in the unknowns, which are all near 1
_MAX_BLEND = 200  # sources
_MAX_INFLATION = 1e7  # of a variance, by the other unknowns


@dataclass
class Source:
    """A source as it is given, and what its fit in one plane has found so far."""

    direction: Array
    pixels: Array  # its column and row in each image
    steps: Array  # of those, per arcsec east and north
    size: Array  # as a covariance in arcsec, east and north
    row: Row = field(default_factory=Row)
    shape: Array | None = None  # the unknowns besides its flux
    beam: Array = field(default_factory=lambda: np.eye(2))  # the finest restoring beam, in arcsec
    sigma: float = 0  # in arcsec, of the Gaussian that its patches are cut for
    needs_fit: bool = True

    def start(self, fields: Sequence[Field]) -> None:
        """Find the restoring beams here, in the fields' current plane."""
        beams = []
        for number, each in enumerate(fields):
            if each.noise and np.isfinite(self.steps[number]).all():
                to_arcsec = np.linalg.inv(self.steps[number])
                beams.append(to_arcsec @ each.restoring_beam @ to_arcsec.T)
        if not beams:
            return
        least_ratio = np.linalg.eigvals(np.linalg.solve(beams[0], beams)).real.min()
        self.beam = least_ratio * beams[0]
        self.sigma = float(np.sqrt(np.linalg.eigvalsh(np.add(beams, self.size)).max()))


@dataclass(frozen=True)
class _Shapes:
    """The unknowns of a source besides its flux: two for a free position, and three for a size."""

    free: Collection[str]

    def shift(self, source: Source, shape: Array) -> Array:
        """Return the arcsec east and north of the given position."""
        if "position" not in self.free:
            return np.zeros(2)
        return np.asarray(shape[:2] * np.sqrt(source.beam.max()))

    def size(self, source: Source, shape: Array) -> Array:
        if "size" not in self.free:
            return source.size
        # As a Cholesky factor, any unknowns give a size that the restoring beams can smooth.
        log_first, log_second, shear = shape[-3:]
        factor = np.array([[np.exp(log_first), 0], [shear, np.exp(log_second)]])
        factor = np.linalg.cholesky(source.beam) @ factor
        return np.asarray(factor @ factor.T - _MAX_SHRINKING * source.beam)

    def start_and_bounds(self, source: Source) -> Array:
        """Return each unknown's start, its least and its greatest value."""
        rows = []
        if "position" in self.free:
            reach = _MAX_SHIFT * source.sigma / np.sqrt(source.beam.max())
            rows += [(0, -reach, reach)] * 2
        if "size" in self.free:
            of_beam = np.linalg.cholesky(source.beam)
            widest = _MAX_GROWTH * source.sigma / np.diag(of_beam).min()
            given = np.linalg.solve(of_beam, np.linalg.cholesky(source.size + source.beam))
            rows += [(np.log(width), _LEAST_LOG_WIDTH, np.log(widest)) for width in np.diag(given)]
            rows.append((given[1, 0], -widest, widest))
        table = np.reshape(rows, (-1, 3)).T
        if source.shape is not None:
            table[0] = source.shape.clip(table[1], table[2])
        return table


class _View(NamedTuple):
    """The pixels of one image that a fit uses."""

    number: int  # of the image
    field: Field
    patch: Patch
    is_used: Array
    columns: Array
    rows: Array
    beam_at: PowerAt  # which is smooth
    gain: Array  # of each pixel's whole power over that
    weight: float  # of a residual
    part: slice  # of all the images' pixels


def _views(fields: Sequence[Field], sources: Sequence[Source]) -> list[_View]:
    views: list[_View] = []
    for number, each in enumerate(fields):
        placed = [source for source in sources if np.isfinite(source.steps[number]).all()]
        if each.noise is None or len(placed) < len(sources):
            continue
        columns, rows = np.transpose([source.pixels[number] for source in sources])
        sigmas = [source.sigma * np.abs(source.steps[number]).max() for source in sources]
        radii = _PATCH_RADIUS * np.array(sigmas) + 1
        patch = each.patch(box_around(columns, rows, radii))
        if patch is None or not patch.is_usable_at(columns, rows).any():
            continue
        x, y = patch.pixels()
        is_used = np.zeros(x.shape, bool)
        for column, row, radius in zip(columns, rows, radii, strict=True):
            is_used |= np.hypot(x - column, y - row) <= radius
        is_used &= np.isfinite(patch.values)
        weight = 1 / (each.noise.sigma * float(beam_area(each.restoring_beam)) ** 0.5)
        first = views[-1].part.stop if views else 0
        part = slice(first, first + int(is_used.sum()))
        used = (x[is_used], y[is_used])
        beam_at = each.smooth_beam(patch)
        gain = patch.power_at(*used) / beam_at(*used)
        views.append(_View(number, each, patch, is_used, *used, beam_at, gain, weight, part))
    return views


class _Blend:
    """The fit of some sources. Its unknowns have a row for each: the flux, and then its shape."""

    def __init__(self, views: Sequence[_View], sources: Sequence[Source], shapes: _Shapes) -> None:
        self._views = views
        self._sources = sources
        self._shapes = shapes
        self._data = np.concatenate(
            [view.weight * view.patch.values[view.is_used] for view in views]
        )

    def _centre(self, source: Source, shape: Array, view: _View) -> Array:
        shift = self._shapes.shift(source, shape)
        return np.asarray(source.pixels[view.number] + source.steps[view.number] @ shift)

    def _profile(self, source: Source, shape: Array) -> Array:
        """Return the weighted pixels of a source of unit flux."""
        size = self._shapes.size(source, shape)
        parts = []
        for view in self._views:
            steps = source.steps[view.number]
            seen = as_observed(
                view.beam_at,
                view.columns,
                view.rows,
                self._centre(source, shape, view),
                steps @ size @ steps.T,
                view.field.restoring_beam,
            )
            parts.append(view.weight * view.gain * seen)
        return np.concatenate(parts)

    def _rows(self, unknowns: Array) -> Iterator[tuple[Source, float, Array]]:
        for source, own in zip(
            self._sources, unknowns.reshape(len(self._sources), -1), strict=True
        ):
            yield source, own[0], own[1:]

    def _residuals(self, unknowns: Array) -> Array:
        parts = (
            flux * self._profile(source, shape) for source, flux, shape in self._rows(unknowns)
        )
        return np.asarray(sum(parts) - self._data)

    def _slopes(self, unknowns: Array) -> Array:
        """Return the slopes by pixel and unknown. A source's unknowns change only its own part."""
        slopes = []
        for source, flux, shape in self._rows(unknowns):
            profile = self._profile(source, shape)
            slopes.append(profile)
            for step in _STEP * np.eye(len(shape)):
                slopes.append(flux * (self._profile(source, shape + step) - profile) / _STEP)
        return np.transpose(slopes)

    def _solve(self) -> tuple[Array, Array]:
        """Return the unknowns, and which sources' fits came to no end within their bounds."""
        limits = np.array([self._shapes.start_and_bounds(source) for source in self._sources])
        start, lowest, highest = np.insert(limits, 0, [0, -np.inf, np.inf], axis=2).swapaxes(0, 1)
        pairs = zip(self._sources, limits[:, 0], strict=True)
        profiles = np.transpose([self._profile(source, shape) for source, shape in pairs])
        start[:, 0] = np.linalg.lstsq(profiles, self._data)[0]
        if not self._shapes.free:
            return start, np.zeros(len(start), bool)
        bounds = (lowest.ravel(), highest.ravel())
        found = least_squares(
            self._residuals, start.ravel(), self._slopes, bounds, x_scale="jac", ftol=1e-7
        )
        unknowns = found.x.reshape(start.shape)
        room = np.minimum(unknowns - lowest, highest - unknowns)
        return unknowns, (room < 100 * _STEP).any(axis=1) | (not found.success)

    def _covariance(self, sums: Array) -> Array:
        """Return the covariance of some sums over the weighted pixels."""
        total = np.zeros((len(sums), len(sums)))
        for view in self._views:
            assert view.field.noise is not None
            on_patch = np.zeros((len(sums), *view.is_used.shape))
            on_patch[:, view.is_used] = view.weight * sums[:, view.part]
            total += view.field.noise.covariance(on_patch)
        return total

    def _beam_error(self, source: Source, shape: Array, shares: Array) -> float:
        """Return the fractional error, given each pixel's share in the source's flux."""
        total = 0.0
        for view in self._views:
            own = view.field.beam_error(view.patch, *self._centre(source, shape, view))
            total += shares[view.part].sum() * np.nan_to_num(own)
        return total

    def _picture(self, source: Source, shares: Array, residuals: Array) -> Picture:
        view = max(self._views, key=lambda view: shares[view.part].sum())
        data = np.where(view.is_used, view.patch.values, np.nan)
        model = data.copy()
        model[view.is_used] += residuals[view.part] / view.weight
        power = view.patch.power_at(*source.pixels[view.number])
        return Picture(view.field.setup.header.label, view.patch.box, data / power, model / power)

    def _add_shape(self, source: Source, shape: Array, covariance: Array) -> None:
        """Put a source's free position and size in its row, given their unknowns' covariance."""
        row = source.row
        if "position" in self._shapes.free:
            row.shift = self._shapes.shift(source, shape)
            row.ra_error, row.dec_error = np.sqrt(np.diag(covariance)[:2] * source.beam.max())
        if "size" not in self._shapes.free:
            return
        size = self._shapes.size(source, shape)
        stepped = [self._shapes.size(source, shape + step) for step in _STEP * np.eye(len(shape))]
        slopes = (stepped - size) / _STEP

        def error_along(first: Array, second: Array) -> float:
            gradient = slopes @ first @ second
            return float(np.sqrt(max(gradient @ covariance @ gradient, 0)))

        variances, angles = np.transpose(principal_axes(size))
        axes = np.transpose([np.cos(angles), np.sin(angles)])
        errors = np.array([error_along(axis, axis) for axis in axes])
        widths = _FWHM_PER_SIGMA * np.sqrt(variances.clip(0))
        row.major, row.minor = widths
        # As a difference, the error stays finite for a source that is not resolved.
        row.major_error, row.minor_error = (
            _FWHM_PER_SIGMA * np.sqrt(variances.clip(0) + errors) - widths
        )
        row.angle = (90 - np.degrees(angles[0])) % 180
        row.angle_error = np.degrees(np.arctan2(error_along(*axes), variances[0] - variances[1]))

    def _grow(self, source: Source, shape: Array) -> None:
        """Mark a source for another fit if it is too wide for its patches."""
        size = self._shapes.size(source, shape)
        sigma = np.sqrt(np.linalg.eigvalsh(size + source.beam).max())
        setup = self._views[0].field.setup
        widest = 3600 * primary_beam_degrees(setup, setup.ghz.min()) / _FWHM_PER_SIGMA
        source.shape = shape
        source.needs_fit = _GROWTH_TO_REFIT * source.sigma < sigma < widest
        if source.needs_fit:
            source.sigma = min(sigma, _MAX_GROWTH * source.sigma)

    def fit(self, *, with_pictures: bool) -> None:
        unknowns, has_failed = self._solve()
        residuals = self._residuals(unknowns)
        slopes = self._slopes(unknowns)
        lengths = np.linalg.norm(slopes, axis=0).clip(np.finfo(float).tiny)
        directions = slopes / lengths
        inverse = np.linalg.inv(
            directions.T @ directions + np.eye(len(lengths)) / _MAX_INFLATION**2
        )
        sums = (inverse @ directions.T / lengths[:, None]).reshape(*unknowns.shape, -1)
        is_loose = np.diag(inverse).reshape(unknowns.shape).max(axis=1) > _MAX_INFLATION
        pixels_per_sigma = np.concatenate(
            [np.full(len(view.rows), beam_area(view.field.restoring_beam)) for view in self._views]
        )

        for number, (source, flux, shape) in enumerate(self._rows(unknowns)):
            self._grow(source, shape)
            source.row = row = Row()
            if has_failed[number] or is_loose[number]:
                is_blended = is_loose[number] and len(self._sources) > 1
                row.reason = "too near a neighbour" if is_blended else "the fit found no source"
                continue
            profile = slopes[:, number * unknowns.shape[1]]
            shares = sums[number, 0] * profile
            covariance = self._covariance(sums[number])
            row.flux = flux
            row.noise_error = np.sqrt(covariance[0, 0])
            row.beam_error = abs(flux) * self._beam_error(source, shape, shares)
            under_source = np.abs(profile) / np.abs(profile).sum()
            row.misfit = np.sqrt(under_source @ (residuals**2 * pixels_per_sigma))
            row.unexplained = np.sqrt(under_source @ residuals**2) / np.abs(flux * profile).max()
            self._add_shape(source, shape, covariance[1:, 1:])
            if with_pictures:
                row.picture = self._picture(source, shares, residuals)


def _blends(sources: Sequence[Source]) -> list[list[Source]]:
    """Return the groups of sources whose patches touch."""
    directions = _ARCSEC_PER_RADIAN * np.array([source.direction for source in sources])
    radii = _PATCH_RADIUS * np.array([source.sigma for source in sources])
    first, second = KDTree(directions).query_pairs(2 * radii.max(), output_type="ndarray").T
    distances = np.linalg.norm(directions[first] - directions[second], axis=1)
    touch = distances < radii[first] + radii[second]
    links = coo_array((touch[touch], (first[touch], second[touch])), shape=(len(sources),) * 2)
    groups: dict[int, list[Source]] = {}
    for source, label in zip(sources, connected_components(links)[1], strict=True):
        groups.setdefault(label, []).append(source)
    return list(groups.values())


def _visible(fields: Sequence[Field], views: Sequence[_View], blend: list[Source]) -> list[Source]:
    """Return the sources that some image shows, and give the others their reason."""
    visible = []
    for source in blend:
        source.needs_fit = False
        if any(view.patch.is_usable_at(*source.pixels[view.number]) for view in views):
            visible.append(source)
        else:
            # The first in the alphabet is the nearest miss.
            pairs = zip(fields, source.pixels, strict=True)
            source.row = Row(reason=min(each.why_unusable(pixel) for each, pixel in pairs))
    return visible


def fit_sources(
    fields: Sequence[Field],
    sources: Sequence[Source],
    free: Collection[str],
    *,
    with_pictures: bool,
) -> list[Row]:
    """Return a row for each source, in the fields' current plane."""
    for source in sources:
        source.start(fields)
    while any(source.needs_fit for source in sources):
        for blend in _blends(sources):
            if not any(source.needs_fit for source in blend):
                continue
            views = _views(fields, blend)
            visible = _visible(fields, views, blend)
            if len(visible) > _MAX_BLEND:
                for source in visible:
                    source.row = Row(reason=f"in a blend of over {_MAX_BLEND} sources")
            elif visible:
                _Blend(views, visible, _Shapes(free)).fit(with_pictures=with_pictures)
    return [source.row for source in sources]
