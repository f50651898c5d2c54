"""Which sources and planes `overlap_samples` takes, and each of its options."""

import json

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from numpy.testing import assert_allclose

import astropy_vlapb as pb
from astropy_vlapb._cli.main import main
from tests.fitting.surveys import survey
from tests.helpers import ignoring_guesses, memo_power, overriding, write
from tests.mosaic.skies import around, observe, sky

CENTRE = sky(150, 30)
POINTINGS = around(CENTRE, 7, 3)
SOURCES = [CENTRE, *around(sky(150.01, 30), 11, 7)]
FIELDS = [CENTRE, sky(150.3079205, 29.9996417), sky(150.1543205, 30.2308442)]  # three_fields.ms


@pytest.fixture(scope="module")
def clean():
    return [observe(at, SOURCES, sigma=1e-3, seed=n) for n, at in enumerate(POINTINGS)]


@pytest.fixture
def images(clean):
    return [image.copy() for image in clean]


def r_of(table):
    return (np.hypot(table["x"], table["y"]) * table["frequency"]).value


def assert_sources_of_one_jansky(table, rows=24):
    assert len(table) == rows
    assert_allclose(table["flux"].to_value(u.Jy), memo_power(r_of(table)), atol=0.006)


def fitted_width(images, folder, capsys, *flags):
    paths = [str(write(folder / f"p{n}.fits", image)) for n, image in enumerate(images)]
    assert main(["fit", *paths, "--beam", "napier-rots", "--json", *flags]) == 0
    (width,) = json.loads(capsys.readouterr().out)["coefficients"]
    return width


@pytest.mark.parametrize(("first_code", "step", "place"), [(1, 1, 0), (3, -1, 2)])
def test_stokes_i_is_used_wherever_it_lies(images, first_code, step, place):
    factors = np.full(3, 0.3)
    factors[place] = 1
    stokes = {"CTYPE4": "STOKES", "CRVAL4": first_code, "CDELT4": step, "CRPIX4": 1}
    cubes = []
    for image in images:
        image.header.update(stokes)
        cubes.append(fits.PrimaryHDU(np.multiply.outer(factors, image.data), image.header))
    assert_sources_of_one_jansky(pb.overlap_samples(cubes))


def test_a_source_must_be_bright_in_all_pointings_together(images):
    """This one is a clear peak in a quiet channel, and lost in the noise of the other."""
    cubes = []
    for number, at in enumerate(POINTINGS):
        cube = observe(at, SOURCES[:1], shape=(2, 96, 96), CDELT3=1e6)
        noise = observe(at, sigma=1, seed=number, shape=(2, 96, 96)).data
        cube.data += noise * np.array([0.01, 0.5])[:, None, None]
        cubes.append(cube)
    assert_allclose(pb.overlap_samples(cubes)["frequency"].to_value(u.GHz), [1.2] * 3)


def test_pointings(images, tmp_path, capsys):
    for image in images:
        image.header.update(OBSRA=150.0, OBSDEC=30.0)
    assert_sources_of_one_jansky(pb.overlap_samples(images, pointings=POINTINGS))
    flags = [f"--pointing=J2000 {at.ra.deg} {at.dec.deg}" for at in POINTINGS]
    assert fitted_width(images, tmp_path, capsys, *flags) == pytest.approx(1, abs=0.005)


def test_frequency(images, tmp_path, capsys):
    for image in images:
        image.header["CRVAL3"] = 1.5e9
    assert_sources_of_one_jansky(pb.overlap_samples(images, frequency=1.2 * u.GHz))
    width = fitted_width(images, tmp_path, capsys, "--frequency", "1.2GHz")
    assert width == pytest.approx(1, abs=0.005)


def test_frequencies_and_weights(images, tmp_path, capsys):
    for image in images:
        image.header["CRVAL3"] = 1.5e9
    table = pb.overlap_samples(images, frequencies=[1.19, 1.5] * u.GHz, weights=[30, 1])
    assert_sources_of_one_jansky(table)
    flags = ["--frequencies", "1.19GHz,1.5GHz", "--weights", "30,1"]
    assert fitted_width(images, tmp_path, capsys, *flags) == pytest.approx(1, abs=0.005)


def test_force(images, tmp_path, capsys):
    images[0].header["HISTORY"] = "impbcor()"
    with pytest.raises(pb.PrimaryBeamError, match="already corrected"):
        pb.overlap_samples(images)
    with overriding():
        assert_sources_of_one_jansky(pb.overlap_samples(images, force=True))
    assert fitted_width(images, tmp_path, capsys, "--force") == pytest.approx(1, abs=0.005)


@pytest.mark.parametrize("scale", [1, 0.9])
def test_the_beam_and_cutoff_choose_the_rows(images, scale):
    beam = pb.VLAPrimaryBeam(1 * u.GHz, scale=scale)
    table = pb.overlap_samples(images, beam=beam, cutoff=0.65)
    is_inside = np.array(
        [
            [memo_power(1.2 * source.separation(at).arcmin / scale) > 0.65 for at in POINTINGS]
            for source in SOURCES
        ]
    )
    is_seen_twice = is_inside.sum(axis=1) > 1
    assert_sources_of_one_jansky(table, rows=is_inside[is_seen_twice].sum())


def test_the_pointings_of_a_measurement_set(unpack):
    sources = around(sky(150.154, 30.077), 5, 4)
    wrong = {"CRVAL3": 1.488e9, "OBSRA": 150.154, "OBSDEC": 30.077}
    images = [observe(at, sources, sigma=1e-3, seed=n, **wrong) for n, at in enumerate(FIELDS)]
    with ignoring_guesses():
        table = pb.overlap_samples(images, vis=unpack("three_fields"), beam="napier-rots")
    assert_sources_of_one_jansky(table, rows=12)


def test_channels_that_share_an_error_add_no_knowledge():
    """A pointing error moves all of a source's channels alike, so 16 are little better than 1."""
    one, many = (
        pb.fit_beam(
            survey(3, 100, ghz=ghz, noise=1e-5, variables=0, pointing_error=0.2),
            beam="napier-rots",
        )
        for ghz in ([1.5], np.linspace(1.49, 1.51, 16))
    )
    assert many.errors["scale"] > 0.6 * one.errors["scale"]


@pytest.mark.parametrize(("widening", "rows"), [(1, 6), (1.6, 3)])
def test_a_faint_extended_source_is_no_point(widening, rows):
    """The limit on a source's misfit is a part of its flux, however small that is."""
    images = []
    for number, at in enumerate(POINTINGS):
        image = observe(at, [CENTRE], sigma=1e-4, seed=number)
        faint = observe(at, [sky(150, 30.2)], BMAJ=widening * image.header["BMAJ"])
        image.data += 0.1 * faint.data
        images.append(image)
    assert len(pb.overlap_samples(images)) == rows


def test_casas_choice_is_no_beam_to_fit(images, tmp_path, capsys):
    paths = [str(write(tmp_path / f"p{n}.fits", image)) for n, image in enumerate(images)]
    assert main(["fit", *paths, "--beam", "casa"]) == 1
    assert "Use --beam auto, perley2016 or casa-airy" in capsys.readouterr().err


def test_one_source_in_two_pointings_cannot_give_a_width_and_its_error():
    table = survey(0, count=1, variables=0, faintest=500)[:2]
    with pytest.raises(pb.PrimaryBeamError, match="too few sources"):
        pb.fit_beam(table, beam="napier-rots")
