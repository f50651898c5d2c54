"""The error that the beam adds, and the small questions."""

import json

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from numpy.testing import assert_allclose
from spectral_cube import SpectralCube, StokesSpectralCube

import astropy_vlapb as pb
from astropy_vlapb._cli.main import main
from tests.helpers import (
    GHZ,
    POINTING,
    expected_beam,
    make_hdu,
    make_header,
    memo_power,
    separations,
    write,
)

WHERE = {"pointing": POINTING, "frequency": 1.4 * u.GHz, "beam": "napier-rots"}


def formula(arcmin, ghz, beam_error, pointing_arcmin):
    slope = (memo_power(ghz * (arcmin + 1e-5)) - memo_power(ghz * (arcmin - 1e-5))) / 2e-5
    return np.hypot(beam_error, slope * pointing_arcmin) / memo_power(ghz * arcmin)


@pytest.mark.parametrize("offset", [3, 10, 16, 22])
def test_against_a_simulation(offset):
    rng = np.random.default_rng(0)
    x, y = rng.normal(0, 0.3, (2, 50_000))
    seen = memo_power(1.4 * np.hypot(offset + x, y)) + rng.normal(0, 0.01, x.size)
    at = POINTING.directional_offset_by(1 * u.rad, offset * u.arcmin)
    found = pb.flux_uncertainty(at, **WHERE, pointing_error=18 * u.arcsec)
    assert found == pytest.approx(np.std(seen / memo_power(1.4 * offset)), rel=0.015)


def test_the_default_is_a_tenth_at_the_tenth():
    at = POINTING.directional_offset_by(0 * u.deg, [0, 20, 60] * u.arcmin)
    assert_allclose(
        pb.flux_uncertainty(at, **WHERE), [*(0.01 / memo_power(np.array([0, 28]))), np.nan], 1e-6
    )


def test_on_a_grid(tmp_path):
    offsets, blank = separations(make_header()), 0 * expected_beam(make_header())
    with np.errstate(all="ignore"):
        expected = formula(offsets, GHZ[:, None, None], 0.02, 0.5) + blank
    errors = ["--beam-error", "2%", "--pointing-error", "30arcsec"]
    image, out = write(tmp_path / "a.fits"), tmp_path / "b.fits"
    assert main(["beam", str(image), str(out), "--uncertainty", *errors]) == 0
    assert_allclose(fits.getdata(out), expected, rtol=1e-4)
    cube = pb.flux_uncertainty(
        SpectralCube.read(make_hdu()), beam_error=0.02, pointing_error=0.5 * u.arcmin
    )
    assert_allclose(cube.unitless_filled_data[:], expected, rtol=1e-4)
    with pytest.raises(pb.PrimaryBeamError, match="image of a beam"):
        pb.correct_file(out, tmp_path / "c.fits")


@pytest.mark.parametrize(
    "bad",
    [{"beam_error": 1}, {"beam_error": -0.1}, {"pointing_error": 10}, {"pointing_error": 1 * u.s}],
)
def test_bad_errors(bad):
    with pytest.raises(pb.PrimaryBeamError, match="error"):
        pb.flux_uncertainty(POINTING, **WHERE, **bad)


def test_at(capsys):
    assert main(["at", "12'", "--frequency", "1.5GHz", "--json"]) == 0
    memo, *others = json.loads(capsys.readouterr().out)
    power = float(memo_power(18))
    assert memo.pop("beam") == "napier-rots"
    assert memo == pytest.approx(
        {
            "power": power,
            "factor": 1 / power,
            "uncertainty": 0.01 / power,
            "fwhm_arcmin": 44.266 / 1.5,
        },
        rel=1e-4,
    )
    assert len(others) == 4
    assert main(["at", "2deg", "--frequency", "21cm", "--beam", "perley2016"]) == 0
    assert "past its end" in capsys.readouterr().out


def test_a_beam_from_a_bare_header():
    header = make_header()
    del header["NAXIS"], header["SIMPLE"]
    assert_allclose(pb.beam_image(header).data, expected_beam(make_header()), rtol=1e-5)
    with pytest.raises(pb.PrimaryBeamError, match="NAXIS1"):
        pb.beam_image(fits.Header())


def test_a_moment_map_is_offered_its_rest_frequency():
    with pytest.raises(pb.PrimaryBeamError, match="--frequency 1.420406GHz"):
        pb.correct(SpectralCube.read(make_hdu(RESTFRQ=1420405752.0)).moment0())


def test_one_hand_alone_draws_a_warning():
    cube = SpectralCube.read(make_hdu())
    for image in (make_hdu((2, 3, 40, 48), CRVAL4=-1, CDELT4=-1), StokesSpectralCube({"LL": cube})):
        with pytest.warns(pb.PrimaryBeamWarning, match="LL alone.*9%"):
            pb.correct(image)
