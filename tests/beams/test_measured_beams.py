"""The published beams and their stated error, against NRAO's holography of the real antennas."""

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from scipy.ndimage import map_coordinates

import astropy_vlapb as pb

# The L band beam's width is not calibrated, so only its shape counts.
NAMES = ("S_2564MHz_{}", "S_2948MHz_{}", "S_3972MHz_{}", "L_1424MHz_{}_unscaled")
R = np.arange(0, 45, 0.05)


def figures(shared, name):
    """Compare over the main lobe down to 0.1, with each radius counting equally."""
    turn = np.linspace(0, 2 * np.pi, 180, endpoint=False)[:, None]
    i, v = (
        map_coordinates(
            fits.getdata(shared / "measured" / f"evla_{name.format(stokes)}.fits")
            .squeeze()
            .astype(float),
            [90 + R * np.sin(turn), 90 + R * np.cos(turn)],
        )
        for stokes in "IV"
    )
    mean, ghz = i.mean(axis=0), int(name[2:6]) / 1000
    levels = [np.argmax(mean < level) for level in (0.5, 0.2, 0.1)]
    lobe, perley = slice(levels[-1]), pb.Perley2016Beam(ghz * u.GHz)
    half_r = np.interp(-0.5, -mean[lobe], R[lobe])
    matched = pb.Perley2016Beam(ghz * u.GHz, scale=half_r / (perley.radius(0.5).value * ghz))
    misses = [
        (model(R / ghz, 0) - mean)[lobe]
        for model in (matched, perley, pb.VLAPrimaryBeam(ghz * u.GHz))
    ]
    return {
        "matched, largest": np.abs(misses[0]).max(),
        "perley2016, r.m.s.": np.sqrt(np.mean(misses[1] ** 2)),
        "napier-rots, r.m.s.": np.sqrt(np.mean(misses[2] ** 2)),
        "roundness": i.std(axis=0)[levels] / mean[levels],
        "squint": np.abs(v / i)[:, levels[0]].max(),
    }


@pytest.mark.parametrize("name", NAMES)
def test_the_shape_roundness_and_squint(shared, name):
    found = figures(shared, name)
    assert found["matched, largest"] < 0.01  # the default beam_error
    assert np.all(found["roundness"] < 0.01 / np.array([0.5, 0.2, 0.1]) * 1.3)
    assert 0.03 < found["squint"] < 0.1


@pytest.mark.parametrize("name", NAMES[:3])
def test_without_matching_the_width(shared, name):
    found = figures(shared, name)
    assert found["perley2016, r.m.s."] < 0.03 < found["napier-rots, r.m.s."] < 0.1
