"""The smallest restoring beam that all of several can be smoothed to, for many planes at once.

That beam touches at most three of them. So it is found by keeping a few that matter: start with
the largest, add the one that sticks out most, and find the smallest beam around those few exactly.

A symmetric matrix is written here as (t, x, y), for [[t + x, y], [y, t - x]]. Its determinant is
t^2 - x^2 - y^2, and B touches A from outside where det(B - A) = 0.
"""

from itertools import combinations

import numpy as np

from .._images.blocks import slices
from .._types import Array

# Beams are the same if their covariances differ by this, which leaves under 0.05% in a flux.
SAME_BEAM = 5e-4
_CONVERGED = 1e-7
_SIGNS = np.array([1, -1, -1])
_VALUES_AT_ONCE = 2**14  # planes times pointings


def _as_vectors(matrices: Array) -> Array:
    east = matrices[..., 0, 0]
    north = matrices[..., 1, 1]
    return np.stack([(east + north) / 2, (east - north) / 2, matrices[..., 0, 1]], axis=-1)


def _as_matrices(vectors: Array) -> Array:
    t, x, y = np.moveaxis(vectors, -1, 0)
    return np.stack([t + x, y, y, t - x], axis=-1).reshape(*t.shape, 2, 2)


def _product(first: Array, second: Array) -> Array:
    """Return the product whose square is the determinant."""
    return np.asarray((first * second) @ _SIGNS)


def _growth(beams: Array, outer: Array) -> Array:
    """Return the larger root g of det(g outer - beam) = 0."""
    determinant = _product(outer, outer)
    mean = _product(beams, outer) / determinant
    discriminant = np.maximum(mean**2 - _product(beams, beams) / determinant, 0)
    return np.asarray(mean + np.sqrt(discriminant))


def growth_to_hold(beams: Array, outer: Array) -> Array:
    """Return the factor by which a beam's covariance must grow to hold each of some others."""
    return _growth(_as_vectors(beams), _as_vectors(outer))


def _around_two(first: Array, second: Array) -> Array:
    """Return the smallest beam around two that cross. Where the first is round, it has their axes.

    There it is the first's size along one axis, and the second's along the other.
    """
    most = _growth(second, first)[..., None]
    least = 1 / _growth(first, second)[..., None]
    along_long_axis = (second - least * first) / (most - least)
    return np.asarray(first + (most - 1) * along_long_axis)


def _touching_three(beams: list[Array]) -> list[Array]:
    """Return the two beams that touch each of three.

    With D = det B, touching A means 2 B.A = D + det A. So B = D u + v, and det B = D gives D.
    """
    first, second, third = beams
    duals = [np.cross(second, third), np.cross(third, first), np.cross(first, second)]
    volume = np.sum(first * duals[0], axis=-1, keepdims=True)
    halves = [dual * _SIGNS / (2 * volume) for dual in duals]
    u = np.sum(halves, axis=0)
    determinants = [_product(beam, beam)[..., None] for beam in beams]
    v = np.sum(np.multiply(halves, determinants), axis=0)

    half_linear = _product(u, v) - 0.5
    root = np.sqrt(half_linear**2 - _product(u, u) * _product(v, v))
    return [((-half_linear + sign * root) / _product(u, u))[..., None] * u + v for sign in (1, -1)]


def _smallest_around(kept: list[Array]) -> Array:
    """Return the smallest beam around a few, which is known to touch the last of them."""
    *others, newest = kept
    candidates = [newest, *(_around_two(newest, other) for other in others)]
    for pair in combinations(others, 2):
        candidates += _touching_three([newest, *pair])

    # Enlarging each until it holds them all leaves the right one as it is, and spoils the others.
    stacked = np.array(candidates)  # by candidate and plane
    stacked *= np.max([_growth(beam, stacked) for beam in kept], axis=0)[..., None]
    areas = _product(stacked, stacked)
    is_a_beam = (areas > 0) & (stacked[..., 0] > 0)
    best = np.where(is_a_beam, areas, np.inf).argmin(axis=0)
    return np.asarray(stacked[best, np.arange(len(best))])


@np.errstate(all="ignore")  # some candidates do not exist, and come out as NaN
def _smallest_around_all(beams: Array) -> Array:
    """Return the common beam of each plane, from vectors by pointing and plane."""
    planes = np.arange(beams.shape[1])
    largest = beams[np.nan_to_num(_product(beams, beams)).argmax(axis=0), planes]
    beams = np.where(np.isnan(beams), largest, beams)
    common = largest.copy()

    kept = [largest]
    tolerance = SAME_BEAM  # at first, so that a pointing's own beam is kept if it will do
    for _ in beams:
        growth = _growth(beams[:, planes], common[planes])
        is_unfinished = growth.max(axis=0) > 1 + tolerance
        planes = planes[is_unfinished]
        if not planes.size:
            break
        worst = beams[growth.argmax(axis=0)[is_unfinished], planes]
        kept = [*(beam[is_unfinished] for beam in kept), worst]
        common[planes] = _smallest_around(kept)
        tolerance = _CONVERGED
    return np.asarray(common)


def common_beams(beams: Array) -> Array:
    """Return the common beam of the matrices along a first axis, or NaN where none is known."""
    by_plane = _as_vectors(beams).reshape(len(beams), -1, 3)
    groups = slices(by_plane.shape[1], max(1, _VALUES_AT_ONCE // len(beams)))
    common = np.concatenate([_smallest_around_all(by_plane[:, group]) for group in groups])
    return _as_matrices(common).reshape(beams.shape[1:])
