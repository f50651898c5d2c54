import json
import sys

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from numpy.polynomial.polynomial import polyval
from numpy.testing import assert_allclose

from astropy_vlapb import memo_samples
from astropy_vlapb._cli.main import main
from tests.helpers import DIRECT, EXAMPLE, expected_beam, make_hdu, separations, write

HDU = make_hdu()


@pytest.fixture
def vlapb(tmp_path, monkeypatch, capsys):
    """Runs the command beside in.fits and table1.ecsv; returns status, stdout and stderr."""
    monkeypatch.chdir(tmp_path)
    write("in.fits")
    memo_samples().write("table1.ecsv")

    def run(words, *more):
        try:
            status = main([*words.split(), *map(str, more)])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


def test_correct_attenuate_and_beam(vlapb):
    status, out, err = vlapb("correct in.fits c.fits --threads 2")
    assert (status, err) == (0, "")
    for fact in ("napier-rots (auto: VLA", "(OBSRA/OBSDEC)", "1.2 to 1.6 GHz (FREQ axis)"):
        assert fact in out
    assert "(record)" in vlapb("attenuate c.fits a.fits")[1]
    assert vlapb("beam in.fits b.fits --quiet") == (0, "", "")
    beam = expected_beam(HDU.header)
    assert_allclose(fits.getdata("b.fits"), beam, rtol=1e-5)
    assert_allclose(fits.getdata("c.fits"), HDU.data / beam, rtol=1e-5)
    assert_allclose(fits.getdata("a.fits"), HDU.data + 0 * beam, rtol=1e-6)


POINTING = SkyCoord(150.1, -0.05, unit="deg")


@pytest.mark.parametrize(
    "text",
    [
        "150.1 -0.05",
        "150.1,-0.05",
        "-209.9 -0.05",
        "10:00:24 -00:03:00",
        "10 00 24 -00 03 00",
        "10h00m24s -0d03m",
        "J2000 10h00m24 -00d03m00",
        "J2000 10:00:24.0 -00.03.00.0",
        "ICRS 2.61973921rad -0.05deg",
        f"B1950 {POINTING.fk4.to_string('hmsdms')}",
        f"GALACTIC {POINTING.galactic.to_string(precision=6)}",
    ],
)
def test_pointing(vlapb, text):
    write("equator.fits", CRVAL2=0.0)
    assert "(user)" in vlapb("beam equator.fits b.fits --pointing", text)[1]
    header = fits.getheader("b.fits")
    assert_allclose([header["PBRA"], header["PBDEC"]], [150.1, -0.05], atol=2e-5)


def test_frequencies_and_band(vlapb):
    assert vlapb("beam in.fits b.fits --frequency 1000MHz,2ghz,3e9Hz")[0] == 0
    assert_allclose(fits.getdata("b.fits"), expected_beam(HDU.header, [1, 2, 3]), rtol=1e-5)
    out = vlapb("beam in.fits c.fits --frequency 21cm --bandwidth 1GHz --spectral-index -0.7")[1]
    assert "over 1 GHz, spectral index -0.7" in out


def test_info(vlapb):
    facts = json.loads(vlapb("info --json", EXAMPLE)[1])
    assert facts == {
        "telescope": "VLA",
        "beam": "napier-rots",
        "pointing_ra_deg": pytest.approx(230.5),
        "pointing_dec_deg": pytest.approx(5.0666667),
        "pointing_source": "OBSRA/OBSDEC",
        "frequencies_hz": pytest.approx(1412897007.4 + 195312.5 * np.arange(6)),
        "state": "unknown",
        "file": str(EXAMPLE),
        "noise_slope": pytest.approx(0, abs=0.2),
        "noise_shows_correction": False,
        "refusals": [],
        "doubts": [],
    }
    fits.writeto("bare.fits", np.ones((2, 2)))
    status, out, err = vlapb("info bare.fits --json")
    assert (status, list(json.loads(out).values()).count(None)) == (0, 7)
    assert err.startswith("vlapb: warning: bare.fits names no telescope")
    assert vlapb("info bare.fits")[1].count("not in the header") == 3


def test_fit_then_correct(vlapb, tmp_path):
    out = vlapb("fit table1.ecsv --form direct --output b.asdf --plot f.png --json")[1]
    fit = json.loads(out)
    assert_allclose(fit["coefficients"], DIRECT, rtol=1e-4)
    assert (fit["form"], fit["n_samples"], len(fit["errors"])) == ("direct", 9, 4)
    assert fit["half_power_r"] == pytest.approx(22.18, abs=0.01)
    assert (tmp_path / "f.png").read_bytes().startswith(b"\x89PNG")
    assert "custom: b.asdf" in vlapb("correct in.fits c.fits --beam b.asdf")[1]
    r = 1.2 * separations(HDU.header)
    truth = HDU.data[0] / np.where(r <= 40, polyval(r**2, DIRECT), np.nan)
    assert_allclose(fits.getdata("c.fits")[0], truth, rtol=1e-3)
    assert "scale" in vlapb("fit table1.ecsv --beam napier-rots")[1]


@pytest.mark.parametrize(
    "words",
    [
        "correct absent.fits out.fits",
        "correct in.fits in.fits --overwrite",
        "correct in.fits out.fits --cutoff 2 --plot p.png",
        "correct in.fits out.fits --frequency 1GHz,2GHz",
        "correct in.fits out.fits --beam absent.asdf",
        "correct in.fits out.fits --plot absent/p.png",
        "correct in.fits p.png --plot p.png",
        "correct in.fits out.fits --plot p.doc",
        "correct table1.ecsv out.fits",
        "info .",
        "fit table1.ecsv --degree 3 --output b.asdf",
        "fit table1.ecsv --output table1.ecsv --overwrite",
        "taylor in.fits --output t",
    ],
)
def test_refusals_say_one_thing_and_write_nothing(vlapb, tmp_path, words):
    status, out, err = vlapb(words)
    assert (status, out, err.count("\n")) == (1, "", 1)
    assert err.startswith("vlapb: error: ")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in.fits", "table1.ecsv"]


@pytest.mark.parametrize(
    "words",
    [
        "",
        "correct in.fits",
        "correct in.fits out.fits --frequency 1.4",
        "correct in.fits out.fits --pointing here",
        "correct in.fits out.fits --pointing 10,100",
        "correct in.fits out.fits --threads 0",
        "correct in.fits out.fits --threads 2 --scheduler x",
    ],
)
def test_wrong_usage(vlapb, words):
    assert vlapb(words)[0] == 2


@pytest.mark.parametrize(
    ("module", "words", "extra"),
    [
        ("matplotlib.figure", "correct absent.fits out.fits --plot p.png", "plot"),
        ("matplotlib.figure", "fit absent.csv --plot p.png", "plot"),
        ("asdf", "fit absent.csv --output b.asdf", "asdf"),
        ("distributed", "correct absent.fits out.fits --scheduler unused", "cluster"),
    ],
)
def test_a_missing_extra_is_named_before_any_work(vlapb, monkeypatch, module, words, extra):
    monkeypatch.setitem(sys.modules, module, None)
    status, _, err = vlapb(words)
    assert status == 1
    assert f"astropy-vlapb[{extra}]" in err
