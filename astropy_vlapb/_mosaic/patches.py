"""The part of one pointing that falls in a box of the mosaic."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from .._images.blocks import box_shape
from .._models.polynomials import horner
from .._types import Array
from .grid import Placement
from .interpolation import MARGIN, AllPlanesAtOnce, Interpolator, OnPixels, PlaneByPlane

_PIXEL_TOLERANCE = 2e-4
_PROBES = np.linspace(-1, 1, 7)
_FEW_PLANES = 3

SkyBox = tuple[slice, slice]


@dataclass(frozen=True)
class Patch:
    """A box of the mosaic, and how to fill it from a box of a pointing."""

    target: SkyBox
    source: SkyBox
    interpolator: Interpolator
    offset2: Array  # infinite where the pointing's image does not reach


def _locate(placement: Placement, box: SkyBox, fractions: Array) -> Array:
    rows, columns = (
        part.start + (fractions + 1) / 2 * max(part.stop - part.start - 1, 1) for part in box
    )
    return placement.locate(columns, rows[:, None])


def _mapping(
    placement: Placement, box: SkyBox, probed: Array, origin: Array, dtype: np.dtype[Any]
) -> list[Array]:
    """Return `Placement.locate` for every pixel, less an origin, from a polynomial if one fits."""
    tolerance = np.array([_PIXEL_TOLERANCE, _PIXEL_TOLERANCE, 1e-6 * placement.reach**2])[
        :, None, None
    ]
    down, across = (np.arange(n) * 2 / max(n - 1, 1) - 1 for n in box_shape(box))
    for degree in (2, 3, 5) if np.isfinite(probed).all() else ():
        nodes = chebyshev.chebpts1(degree + 1)
        solve, at_probes = (
            np.linalg.inv(polynomial.polyvander(nodes, degree)),
            polynomial.polyvander(_PROBES, degree),
        )
        fits = solve @ (_locate(placement, box, nodes) - origin) @ solve.T
        if np.all(np.abs(at_probes @ fits @ at_probes.T + origin - probed) <= tolerance):
            terms = (fits @ polynomial.polyvander(across, degree).T).astype(dtype)
            return [horner(each, down.astype(dtype)[:, None]) for each in terms]
    rows, columns = (np.arange(part.start, part.stop) for part in box)
    return list(
        np.nan_to_num(placement.locate(columns, rows[:, None]) - origin, nan=1e9).astype(dtype)
    )


def _are_whole(positions: Array) -> bool:
    return bool(np.all(np.abs(positions - np.rint(positions)) < 1e-3))


def _halves(box: SkyBox) -> list[SkyBox]:
    (rows, columns), (height, width) = box, box_shape(box)
    if height > width:
        return [
            (slice(*pair), columns)
            for pair in pairwise([rows.start, rows.start + height // 2, rows.stop])
        ]
    return [
        (rows, slice(*pair))
        for pair in pairwise([columns.start, columns.start + width // 2, columns.stop])
    ]


def patches(
    placement: Placement, box: SkyBox, size: int, planes: int, dtype: np.dtype[Any]
) -> Iterator[Patch]:
    """Cover a box with patches that each read at most about ``size`` pixels of a plane."""
    probed, area = _locate(placement, box, _PROBES), int(np.prod(box_shape(box)))
    lengths = np.array(placement.source.grid.shape[::-1])
    low, high = np.zeros(2), lengths - 1.0
    if np.isfinite(probed).all():
        low, high = (
            np.maximum(probed[:2].min(axis=(1, 2)) - 1, low),
            np.minimum(probed[:2].max(axis=(1, 2)) + 1, high),
        )
    if np.any(low > high):
        return
    if area > 1 and max(np.prod(high - low), area) > size:
        for half in _halves(box):
            yield from patches(placement, half, size, planes, dtype)
        return
    first, last = np.floor(low).astype(int) - MARGIN - 1, np.ceil(high).astype(int) + MARGIN + 1
    columns, rows, offset2 = _mapping(
        placement, box, probed, np.append(first, 0)[:, None, None], dtype
    )
    for values, start, stop, length in zip(
        (columns, rows), first.tolist(), last.tolist(), lengths.tolist(), strict=True
    ):
        if start < 0 or stop >= length:
            offset2[(values < -0.5 - start) | (values > length - 0.5 - start)] = np.inf
        np.clip(values, MARGIN, stop - start - MARGIN, out=values)
    if offset2.min() > placement.reach**2:
        return
    kind: type[Interpolator] = PlaneByPlane if planes <= _FEW_PLANES else AllPlanesAtOnce
    if _are_whole(probed[:2, 0, 0]) and all(
        _are_whole(v[np.isfinite(offset2)]) for v in (columns, rows)
    ):
        kind = OnPixels
    own = (slice(int(first[1]), int(last[1]) + 1), slice(int(first[0]), int(last[0]) + 1))
    height, width = box_shape(own)
    yield Patch(box, own, kind(columns, rows, (height, width)), offset2)
