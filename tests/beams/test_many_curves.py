"""Many beams in one plot, and their ratios."""

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import astropy_vlapb as pb
from tests.helpers import memo_power


@pytest.mark.parametrize("models", [1, 4, 16])
def test_sixteen_curves_differ_and_the_legend_is_clear_of_them(models):
    ghz = np.linspace(1, 2, 16 // models) * u.GHz
    ax = pb.plot_beam(*(pb.VLAPrimaryBeam(ghz, scale=1 + n / 100) for n in range(models)))
    assert len({(line.get_color(), line.get_linestyle()) for line in ax.get_lines()}) == 16
    ax.figure.canvas.draw()
    legend = ax.get_legend().get_window_extent()
    assert ax.bbox.x1 <= legend.x0 < legend.x1 <= ax.figure.bbox.x1
    assert legend.y0 >= 0
    plt.close(ax.figure)


def test_ratio():
    ax = pb.plot_beam(
        pb.VLAPrimaryBeam(1 * u.GHz), pb.VLAPrimaryBeam(2 * u.GHz, scale=1.02), ratio=True
    )
    offset, ratio = (values[:250] for values in ax.get_lines()[1].get_data())
    assert_allclose(ratio, memo_power(2 * offset / 1.02) / memo_power(2 * offset), rtol=1e-6)
    plt.close(ax.figure)
