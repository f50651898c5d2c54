"""From overlapping images to a beam."""

import json
import re

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from numpy.testing import assert_allclose
from scipy.ndimage import gaussian_filter
from spectral_cube import SpectralCube

import astropy_vlapb as pb
from astropy_vlapb._cli.main import main
from tests.helpers import memo_power
from tests.mosaic.skies import around, observe, sky

CENTRE = sky(150, 30)
POINTINGS = around(CENTRE, 7, 3)
SOURCES = [CENTRE, *around(sky(150.01, 30), 11, 7)]


@pytest.fixture(scope="module")
def clean():
    return [observe(at, SOURCES, sigma=1e-3, seed=n, scale=1.03) for n, at in enumerate(POINTINGS)]


@pytest.fixture
def images(clean):
    return [image.copy() for image in clean]


def saved(images, folder):
    paths = [str(folder / f"p{number}.fits") for number in range(len(images))]
    for image, path in zip(images, paths, strict=True):
        image.writeto(path)
    return paths


def assert_true_fluxes(table, atol=0.006):
    r = (np.hypot(table["x"], table["y"]) * table["frequency"]).value
    assert_allclose(table["flux"].to_value(u.Jy), memo_power(r / 1.03), atol=atol)


def test_the_table(images):
    table = pb.overlap_samples(images)
    assert table.colnames == ["source", "image", "x", "y", "frequency", "flux", "sigma"]
    assert (len(table), len(set(table["source"])), table.meta["confused"]) == (24, 8, 0)
    assert_true_fluxes(table)
    for row in table:
        place = POINTINGS[row["image"]].icrs.spherical_offsets_by(row["x"], row["y"])
        assert min(place.separation(source) for source in SOURCES) < 1 * u.arcsec


def test_sigma_is_the_scatter_and_faint_rows_stay():
    misses = []
    for seed in range(6):
        noisy = [
            observe(at, SOURCES, sigma=0.04, seed=3 * seed + n, shape=(1, 160, 160), scale=1.03)
            for n, at in enumerate(around(CENTRE, 15, 3))
        ]
        table = pb.overlap_samples(noisy)
        r = (np.hypot(table["x"], table["y"]) * table["frequency"]).value
        misses += list((table["flux"].value - memo_power(r / 1.03)) / table["sigma"].value)
        assert (table["flux"] / table["sigma"]).min() < 5
    assert (np.mean(misses), np.std(misses)) == pytest.approx((0, 1), abs=0.2)


@pytest.mark.parametrize(
    "habit", ["sharper", "smeared", "shifted", "corrected", "cubes", "dask", "blank"]
)
def test_what_users_do_to_a_pointing(images, habit):
    first = images[0]
    if habit == "sharper":
        images[0] = observe(POINTINGS[0], SOURCES, sigma=1e-3, scale=1.03, fwhm=1.6)
    elif habit == "smeared":  # the peaks fall by 4%
        first.data = gaussian_filter(first.data, (0, 0, 0.52))
    elif habit == "shifted":
        first.header["CRPIX1"] += 0.3
    elif habit == "corrected":
        images[0] = pb.correct(first)
    elif habit == "blank":
        first.data[:, :35] = np.nan
    else:
        images = [SpectralCube.read(image, use_dask=habit == "dask") for image in images]
    table = pb.overlap_samples(images)
    assert len(set(table["source"])) == 8
    assert_true_fluxes(table, 0.01)


def test_confused_and_extended_sources_are_counted(images):
    pair = SOURCES[1].directional_offset_by(0 * u.deg, 3 * u.arcmin)
    for image, at in zip(images, POINTINGS, strict=True):
        image.data += observe(at, [pair]).data + observe(at, [SOURCES[4]], fwhm=3.5).data
    table = pb.overlap_samples(images)
    assert (len(set(table["source"])), table.meta["confused"]) == (6, 3)
    assert_true_fluxes(table)


def test_refusals(images):
    def refused(given, words):
        with pytest.raises(pb.PrimaryBeamError, match=words):
            pb.overlap_samples(given)

    refused(images[:1], "two or more")
    refused([images[0], observe(POINTINGS[0], SOURCES, sigma=1e-3, seed=9)], "do not differ")
    refused([images[0], observe(sky(155, 30), around(sky(155, 30), 5, 2), sigma=1e-3)], "No bright")
    refused([observe(at, sigma=1e-3) for at in POINTINGS], "No bright")
    del images[1].header["BMAJ"], images[1].header["BMIN"]
    refused(images, "no restoring beam in Image 1")


def test_the_command_and_its_saved_beam(images, tmp_path, capsys):
    images[1].data *= 1.05
    paths, beam = saved(images, tmp_path), str(tmp_path / "beam.asdf")
    assert main(["fit", *paths, "--beam", "auto", "--output", beam, "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["coefficients"] == pytest.approx([1.03], abs=0.003)
    assert result["gains"]["1"] / result["gains"]["0"] == pytest.approx(1.05, abs=0.003)
    assert (result["is_better"], result["n_sources"], result["n_variable"]) == (True, 8, 0)
    out = str(tmp_path / "c.fits")
    assert main(["correct", paths[0], out, "--beam", beam]) == 0
    assert (
        main(["mosaic", paths[0], paths[2], "--output", str(tmp_path / "m"), "--beam", beam]) == 0
    )
    for name in (out, tmp_path / "m.image.fits"):
        assert np.nanmax(fits.getdata(name)) == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(
    "cards",
    [
        {"OBSRA": None},
        {"CDELT3": 5e8},
        {"TELESCOP": "ALMA"},
        {"PBCORR": True},
        {"BUNIT": "km/s"},
        {"CTYPE3": "ODD"},
    ],
)
@pytest.mark.parametrize("count", [1, 3])
def test_messages_name_only_options_that_fit_has(images, tmp_path, capsys, cards, count):
    for image in images:
        image.header.update(cards if count > 1 else {"BUNIT": ""} | cards)
    main(["fit", *saved(images[:count], tmp_path), "--beam", "napier-rots"])
    said = capsys.readouterr().err
    with pytest.raises(SystemExit):
        main(["fit", "--help"])
    assert set(re.findall(r"--[a-z-]+", said)) <= set(
        re.findall(r"--[a-z-]+", capsys.readouterr().out)
    )


def test_casas_pointings(shared):
    table = pb.overlap_samples(sorted((shared / "mosaic").glob("open_p?.image.fits")))
    fit = pb.fit_beam(table, beam="perley2016")
    assert fit.parameters["scale"] == pytest.approx(1, abs=0.002)
    assert (fit.errors["scale"] < 0.001, fit.is_better, fit.variable_sources) == (True, False, [])
    with pytest.warns(pb.PrimaryBeamWarning, match="--form direct"):
        pb.fit_beam(table)
