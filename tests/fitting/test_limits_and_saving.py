"""A refit knows the frequencies that it holds at, and keeps all of itself in a file."""

import json
from dataclasses import fields

import asdf
import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import QTable, vstack
from numpy.testing import assert_allclose, assert_equal

import astropy_vlapb as pb
from astropy_vlapb._cli.main import main
from tests.data.pickle_public_classes import overlaps
from tests.helpers import POINTING, make_hdu, make_header, memo_power, separations

ROWS, COLUMNS = np.indices((41, 41)).reshape(2, -1) * 1.5 - 30
WIDTHS = {2.5: 0.991, 3.0: 0.994, 3.9: 0.962}


def beam_map(ghz, width=1.0, noise=0.0, oval=1.0):
    power = memo_power(np.hypot(COLUMNS * oval, ROWS / oval) / width)
    power += np.random.default_rng(int(100 * ghz)).normal(0, noise, power.size)
    offsets = {"x": COLUMNS / ghz * u.arcmin, "y": ROWS / ghz * u.arcmin}
    return QTable(offsets | {"frequency": np.full(power.size, ghz) * u.GHz, "power": power})


@pytest.fixture(scope="module")
def in_s_band():
    return pb.fit_beam(beam_map(3.0, 1.03), beam="napier-rots")


USES = {
    "correct": lambda beam, hz: pb.correct(make_hdu(CRVAL3=hz, CDELT3=1e6), beam=beam),
    "response": lambda beam, hz: pb.response(
        POINTING, pointing=POINTING, frequency=hz * u.Hz, beam=beam
    ),
    "PixelBeam": lambda beam, hz: pb.PixelBeam(make_header((1, 9, 9), CRVAL3=hz), beam=beam),
    "describe": lambda beam, hz: pb.describe(make_header(CRVAL3=hz, CDELT3=1e6), beam=beam),
    "export": lambda beam, hz: pb.export_beam(beam, to="aips", frequency=hz * u.Hz),
}


@pytest.mark.filterwarnings("ignore:AIPS cannot hold")
@pytest.mark.parametrize("use", USES)
@pytest.mark.parametrize("form", ["fit", "model", "file"])
def test_another_band_is_warned_of(in_s_band, use, form, tmp_path):
    in_s_band.write(tmp_path / "fit.asdf")
    beam = {"fit": in_s_band, "model": in_s_band.beam, "file": tmp_path / "fit.asdf"}[form]
    USES[use](beam, 2.2e9)
    with pytest.warns(pb.PrimaryBeamWarning, match="fitted at 3 GHz, but is used at 1.4"):
        USES[use](beam, 1.4e9)


def test_the_model_warns_when_it_is_moved_to_another_band(in_s_band):
    with pytest.warns(pb.PrimaryBeamWarning, match="fitted at 3 GHz"):
        in_s_band.beam.copy().frequency = 6 * u.GHz


def test_a_fit_is_a_beam(in_s_band):
    header = make_header((1, 40, 48), CRVAL3=3e9)
    expected = memo_power(3 * separations(header) / 1.03)
    assert_allclose(pb.beam_image(header, beam=in_s_band, cutoff=0).data[0], expected, atol=1e-5)
    assert len(pb.plot_beam(in_s_band).lines) == 1


@pytest.mark.parametrize("shape", [{"beam": "napier-rots"}, {"degree": 8}], ids=str)
def test_the_error_shows_the_scatter_between_frequencies(shape):
    maps = [beam_map(ghz, width, oval=1.01) for ghz, width in WIDTHS.items()]
    with pytest.warns(pb.PrimaryBeamWarning, match="changes with frequency.* at 3.9 GHz"):
        fit = pb.fit_beam(vstack(maps), **shape)
    of_mean = np.std(list(WIDTHS.values()), ddof=1) / np.sqrt(3)
    assert not fit.residuals_are_noise
    assert "changes with frequency" in repr(fit)
    if "beam" in shape:
        assert fit.errors["scale"] == pytest.approx(of_mean, rel=0.1)
        assert "0.991 at 2.5 GHz, 0.994 at 3 GHz, 0.962 at 3.9 GHz" in repr(fit)
    else:  # a2 goes as the inverse square of the width
        assert fit.errors["a2"] > 2 * of_mean * fit.parameters["a2"]


def test_noise_alone_shows_no_trend():
    maps = [beam_map(ghz, noise=0.02) for ghz in WIDTHS]
    joint = pb.fit_beam(vstack(maps), beam="napier-rots")
    alone = pb.fit_beam(maps[0], beam="napier-rots")
    assert joint.residuals_are_noise
    assert joint.errors["scale"] == pytest.approx(alone.errors["scale"] / np.sqrt(3), rel=0.1)


def test_the_command_fits_several_beam_maps(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for ghz, width in WIDTHS.items():
        cells = {"CDELT1": -0.005, "CDELT2": 0.005}
        header = make_header((1, 60, 60), CRVAL3=ghz * 1e9, BUNIT=None, BMAJ=None, **cells)
        fits.writeto(f"{ghz}.fits", memo_power(ghz * separations(header)[None] / width), header)
    command = ["fit", *(f"{ghz}.fits" for ghz in WIDTHS), "--beam", "napier-rots"]
    assert main(command) == 0
    assert "trend        the width changes with frequency: 0.991 at 2.5" in capsys.readouterr().out
    assert main([*command, "--json"]) == 0
    summary = json.loads(capsys.readouterr().out)
    assert_allclose(summary["widths_by_ghz"], list(WIDTHS.items()), atol=1e-3)
    assert summary["fitted_ghz"] == [2.5, 3.9]
    assert main([*command, "--quiet", "-o", "beam.asdf"]) == 0
    assert capsys.readouterr().out == ""

    export = ["export", "--beam", "beam.asdf", "--to", "casa", "--output", "beam.py"]
    assert main(export) == 0
    assert "setpbinvpoly" in (tmp_path / "beam.py").read_text()
    assert main(export) == 1


def test_tables_that_differ_are_not_joined(tmp_path, capsys):
    beam_map(3.0).write(tmp_path / "a.ecsv")
    pb.memo_samples().write(tmp_path / "b.ecsv")
    assert main(["fit", str(tmp_path / "a.ecsv"), str(tmp_path / "b.ecsv")]) == 1
    assert "same columns" in capsys.readouterr().err


@pytest.mark.parametrize("kind", ["polynomial", "overlaps"])
def test_a_fit_comes_back_whole(kind, tmp_path):
    if kind == "overlaps":
        fit = pb.fit_beam(overlaps(), beam="napier-rots")
    else:
        fit = pb.fit_beam(beam_map(3.0, noise=0.01), fit_pointing=True)
    path = tmp_path / "fit.asdf"
    fit.write(path)
    with asdf.open(path) as file:
        loaded = file["beam_fit"]
        assert file["fit"]["rms"] == fit.rms
    assert (type(loaded), repr(loaded), loaded.errors) == (type(fit), repr(fit), fit.errors)
    for name in [each.name for each in fields(fit) if each.name not in ("beam", "_rival")]:
        assert_equal(getattr(loaded, name), getattr(fit, name))
    assert repr(loaded.beam) == repr(fit.beam)
    with pytest.raises(pb.PrimaryBeamError, match="exists"):
        fit.write(path)
    fit.write(path, overwrite=True)


def test_a_fit_of_a_million_samples_still_serves_as_a_beam(tmp_path, in_s_band):
    many = np.zeros(10**6)
    type(in_s_band)(
        **vars(in_s_band) | {"_r": many, "_power": many + 1, "residuals": many + 2}
    ).write(tmp_path / "fit.asdf")
    assert pb.response(POINTING, pointing=POINTING, beam=tmp_path / "fit.asdf") == memo_power(0)
