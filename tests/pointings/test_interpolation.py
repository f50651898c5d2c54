"""Each interpolator, on waves whose value is known at any position."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from astropy_vlapb._blocks import box_shape, whole
from astropy_vlapb._pointings.interpolation import (
    FILTER_REACH,
    AllPlanesAtOnce,
    PlaneByPlane,
    pixels_for,
)
from astropy_vlapb._pointings.line_shifts import line_shifts_for

SINGLE = np.dtype("f4")
TOLERANCE = 2e-4  # of the positions, in pixels


def waves(columns, rows):
    """Three planes of waves that are 10 pixels long or more."""
    phases = [0.5 * columns + 0.3 * rows, 0.1 * columns - 0.6 * rows, 0.6 * columns + 0 * rows]
    return np.sin(phases)


def turned(angle, stretch=1.0, bend=0.0):
    def locate(columns, rows):
        places = (columns + 1j * rows) * stretch * np.exp(1j * angle) + 17.3 - 4.6j
        return np.array([places.real, places.imag + bend * columns**2])

    return locate


def pixels_of(box):
    rows, columns = np.mgrid[box]
    return columns, rows


@pytest.mark.parametrize("kind", [PlaneByPlane, AllPlanesAtOnce])
def test_any_positions(kind):
    source = (pixels_for(FILTER_REACH, 60), pixels_for(FILTER_REACH, 75))
    columns, rows = np.random.default_rng(0).uniform(14, 55, (2, 9, 30)).astype(SINGLE)
    planes = waves(*pixels_of(source)).astype(SINGLE)
    (values,) = kind(columns, rows, box_shape(source)).in_groups(planes, 1, whole(rows.shape))
    assert_allclose(values, waves(columns, rows), atol=2e-4)


@pytest.mark.parametrize(
    "box", [np.s_[0:90, 40:500], np.s_[-7:450, 3:60], np.s_[5:6, 0:200], np.s_[0:1, 0:1]]
)
@pytest.mark.parametrize(
    "locate",
    [turned(0), turned(0.003), turned(-0.02), turned(0.002, 1.0004), turned(0.001, bend=1e-6)],
)
def test_line_shifts(box, locate):
    shifts = line_shifts_for(locate, box, SINGLE)
    truth = locate(*pixels_of(box))
    assert shifts.follows(*pixels_of(box), truth, TOLERANCE)
    source = pixels_of(shifts.source)
    height, width = box_shape(box)
    for part in (whole((height, width)), np.s_[height // 3 : height, width // 5 : width // 2 + 1]):
        groups = shifts.in_groups(waves(*source).astype(SINGLE), 2, part)
        assert_allclose(np.vstack(list(groups)), waves(*truth)[:, *part], atol=3e-4)
    assert np.abs(shifts.nearest(np.array(source)) - truth).max() < 0.52


@pytest.mark.parametrize(
    "locate",
    [
        turned(0, stretch=1.002),
        lambda columns, rows: np.array([columns * (1 + 1e-6 * rows), rows + 0 * columns]),
    ],
    ids=["stretched", "tapered"],
)
def test_line_shifts_know_what_they_cannot_follow(locate):
    box = np.s_[0:300, 0:300]
    truth = locate(*pixels_of(box))
    assert not line_shifts_for(locate, box, SINGLE).follows(*pixels_of(box), truth, TOLERANCE)


def test_line_shifts_keep_off_the_edge_of_the_sky():
    def locate(columns, rows):
        return np.where(columns < 110, turned(0)(columns, rows), np.nan)

    assert line_shifts_for(locate, np.s_[0:100, 0:100], SINGLE) is None
