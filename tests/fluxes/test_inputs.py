"""What `measure_flux` takes, and what it says of places that it cannot measure."""

import json

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import QTable
from numpy.testing import assert_allclose
from regions import CirclePixelRegion, CircleSkyRegion, PixCoord, Regions
from spectral_cube import SpectralCube

import astropy_vlapb as pb
from astropy_vlapb._cli.main import main
from tests.fluxes.skies import at, image
from tests.helpers import GHZ, expected_beam, memo_power, pixel_coords, write
from tests.jansky import TRACK, TRUE_SKY, beams_at, east_and_north, stokes_header
from tests.mosaic.skies import with_beams

PLACE = at(15, 40)
CIRCLE = CircleSkyRegion(PLACE, 4 * u.arcmin)
NOISY = image([PLACE], sigma=0.005)
BEAM_PIXELS = 1.1331 * 4**2


def corrected_sum(hdu, is_inside):
    return np.nansum((hdu.data / expected_beam(hdu.header, [1.2]))[0, is_inside]) / BEAM_PIXELS


def test_a_region_is_the_sum_of_the_corrected_pixels():
    is_inside = pixel_coords(NOISY.header).separation(PLACE).arcmin < 4
    (row,) = pb.measure_flux(NOISY, CIRCLE)
    assert row["flux"].value == pytest.approx(corrected_sum(NOISY, is_inside), rel=2e-3)
    assert row["blank_fraction"] == 0
    assert row["beam_error"].value == pytest.approx(0.01 / memo_power(18), rel=0.05)
    assert row["flux_error"] == np.hypot(row["noise_error"], row["beam_error"])


@pytest.mark.parametrize("form", ["ds9", "crtf"])
def test_a_file_of_regions(form, tmp_path):
    Regions([CIRCLE, CircleSkyRegion(at(9, 200), 2 * u.arcmin)]).write(tmp_path / "a", format=form)
    table = pb.measure_flux(NOISY, tmp_path / "a")
    assert_allclose(table["flux"].value, [1, 0], atol=0.08)


def test_pixels_points_holes_and_labels(tmp_path):
    x, y = np.array([44.7, 87.0]) + 1
    lines = ["image", f"circle({x},{y},9)", f"-box({x},{y},3,3,0)", "text(3,3) # text={a}"]
    lines += ["icrs", f"point({PLACE.ra.deg},{PLACE.dec.deg})"]
    (tmp_path / "a.reg").write_text("\n".join(lines))
    table = pb.measure_flux(NOISY, str(tmp_path / "a.reg"))
    rows, columns = np.indices((128, 128)) + 1
    is_inside = np.hypot(columns - x, rows - y) < 9
    is_inside &= np.maximum(abs(columns - x), abs(rows - y)) > 1.5
    assert_allclose(table["flux"].value, [corrected_sum(NOISY, is_inside), 1], rtol=0.02)


def test_a_region_says_how_much_is_blank():
    overhanging = CirclePixelRegion(PixCoord(127.5, 60.2), 10)
    with pytest.warns(pb.PrimaryBeamWarning, match="of the region at place 0 is blank"):
        (row,) = pb.measure_flux(NOISY, overhanging)
    assert row["blank_fraction"] == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize("free", [(), ["position", "size"]], ids=str)
def test_a_corrected_image_gives_the_same(free):
    plain, corrected = (
        pb.measure_flux(each, [PLACE, CIRCLE], free=free) for each in (NOISY, pb.correct(NOISY))
    )
    for name in ("flux", "noise_error", "beam_error"):
        assert_allclose(corrected[name], plain[name], rtol=1e-5)


@pytest.mark.parametrize("output", ["field", "field.fits.gz"])
def test_a_mosaic_gives_what_its_pointings_do(tmp_path, output):
    pointings = [at(10, degrees).fk5 for degrees in (0, 120, 240)]
    images = [image([PLACE], each, sigma=1e-3, seed=n) for n, each in enumerate(pointings)]
    expected = pb.measure_flux(images, [PLACE, CIRCLE])
    mosaic = pb.mosaic(images)
    paths = [write(tmp_path / f"{n}.fits", each) for n, each in enumerate(images)]
    on_disk = pb.mosaic_files(paths, tmp_path / output)
    for given, noise in ((mosaic, None), (mosaic.image, mosaic.noise), (on_disk.image, None)):
        table = pb.measure_flux(given, [PLACE, CIRCLE], noise=noise)
        assert_allclose(table["flux"], expected["flux"], rtol=2e-3)
        assert_allclose(table["noise_error"], expected["noise_error"], rtol=0.15)
        assert_allclose(table["beam_error"], expected["beam_error"], rtol=0.05)
    with pytest.raises(pb.PrimaryBeamError, match="Give its noise image"):
        pb.measure_flux(mosaic.image, PLACE)


@pytest.mark.parametrize("free", [(), ["position", "size"]], ids=str)
def test_a_source_where_one_pointing_of_a_mosaic_ends(free):
    near = image([PLACE], at(10, 40).fk5)
    near.data[:, :, :58] = np.nan  # which is through the source
    mosaic = pb.mosaic([image([PLACE]), near], noise=1e-3)
    assert pb.measure_flux(mosaic, PLACE, free=free)["flux"].value == pytest.approx([1], abs=0.01)


def test_neighbours_are_fitted_together():
    neighbour = PLACE.directional_offset_by(10 * u.deg, 1.5 * u.arcmin)
    hdu = image([PLACE, neighbour])
    assert_allclose(pb.measure_flux(hdu, [PLACE, neighbour])["flux"].value, 1, atol=1e-3)
    with pytest.warns(pb.PrimaryBeamWarning, match="does not fit place 0"):
        assert pb.measure_flux(hdu, PLACE)["flux"].value > 1.3


@pytest.mark.parametrize("use_dask", [False, True])
def test_a_spectrum_with_a_beam_for_each_channel(use_dask):
    widths = [2.4, 2.0, 1.7]
    cubes = [image([PLACE], shape=(3, 128, 128), fwhm=each) for each in widths]
    cubes[0].data = np.array([cube.data[n] * (n + 1) for n, cube in enumerate(cubes)])
    cube = SpectralCube.read(with_beams(cubes[0], widths), use_dask=use_dask)
    table = pb.measure_flux(cube, PLACE)
    assert_allclose(table["frequency"], GHZ * u.GHz)
    assert_allclose(table["flux"].value, [1, 2, 3], rtol=1e-3)


@pytest.mark.filterwarnings("ignore:The model does not fit")  # the squint slopes across a source
def test_stokes_v_loses_its_squint():
    header = stokes_header("IV", (1, 40, 48), BMAJ=0.1, BMIN=0.1)
    of_i, of_v = beams_at(*east_and_north(PLACE), 1.2)
    shape = np.exp2(-((pixel_coords(header).separation(PLACE).deg / 0.05) ** 2))
    i, v = TRUE_SKY["I"], TRUE_SKY["V"]
    data = np.multiply.outer([[of_i * i + of_v * v], [of_i * v + of_v * i]], shape)
    table = pb.measure_flux(fits.PrimaryHDU(data, header), PLACE, beam="jansky-2d", track=TRACK)
    assert list(table["stokes"]) == ["I", "V"]
    assert_allclose(table["flux"].value, [i, v], atol=2e-3)


@pytest.mark.parametrize(
    ("unit", "per_jansky", "flux_unit"),
    [
        ("mJy/beam", 1e3, u.Jy),
        ("Jy/beam.km/s", 1, u.Jy * u.km / u.s),
        ("Jy/pixel", 1 / BEAM_PIXELS, u.Jy),
        ("K", 1.222e6 / 1.2**2 / 120**2, u.Jy),
    ],
)
def test_other_units(unit, per_jansky, flux_unit):
    hdu = image([PLACE], BUNIT=unit)
    hdu.data *= per_jansky
    assert_allclose(pb.measure_flux(hdu, PLACE)["flux"], [1] * flux_unit, rtol=1e-3)


def test_the_options_that_set_the_errors():
    plain = pb.measure_flux(NOISY, PLACE)[0]
    for noise in (10 * u.mJy, pb.noise_image(NOISY, noise=0.01)):
        given = pb.measure_flux(NOISY, PLACE, noise=noise, beam_error=0.03)[0]
        assert_allclose(given["noise_error"], 2 * plain["noise_error"], rtol=0.06)
        assert_allclose(given["beam_error"], 3 * plain["beam_error"])
    pointed = pb.measure_flux(NOISY, PLACE, beam_error=0, pointing_error=1 * u.arcmin)[0]
    slope = (memo_power(1.2 * 14.5) - memo_power(1.2 * 15.5)) / memo_power(18)
    assert pointed["beam_error"].value == pytest.approx(slope, rel=0.02)


def test_places_without_a_flux_do_not_stop_the_others():
    hdu = image([PLACE], sigma=0.005)
    hdu.data[0, 20:40, 54:74] = np.nan
    places = [at(17, 180), at(40, 45), at(33, 0), at(5, 270), at(5, 270), at(1e4), PLACE]
    table = pb.measure_flux(hdu, places)
    assert list(table["reason"]) == [
        *("blank", "outside the beam", "off the image"),
        *("too near a neighbour", "too near a neighbour", "outside the beam", ""),
    ]
    assert list(table["flux"].mask) == [True] * 6 + [False]
    assert table["flux"].unmasked[-1].value == pytest.approx(1, abs=0.03)


def test_a_fit_that_runs_away_is_masked():
    start = PLACE.directional_offset_by(0 * u.deg, 3.2 * u.arcmin)
    (row,) = pb.measure_flux(NOISY, start, free="position")
    assert row["reason"] == "the fit found no source"


def test_a_small_image_says_that_it_assumes_the_correlation():
    small = image([at(2)], sigma=0.005, shape=(1, 40, 40))
    with pytest.warns(pb.PrimaryBeamWarning, match="how its noise is correlated"):
        (row,) = pb.measure_flux(small, at(2), noise=0.005)
    # For noise that is correlated as the restoring beam is, this is 2 / sqrt(3) of a pixel's.
    assert row["noise_error"].value == pytest.approx(0.005 * 2 / 3**0.5, rel=0.02)


@pytest.mark.parametrize(
    ("images", "where", "options", "message"),
    [
        (NOISY, PLACE, {"free": ["flux"]}, "position and the size"),
        (NOISY, (44, 87), {}, "must be positions"),
        (NOISY, [], {}, "no position or region"),
        (NOISY, "lost.reg", {}, "Cannot read lost.reg"),
        (NOISY, PLACE, {"channel": 1}, "has 1 channel"),
        (NOISY.header, PLACE, {}, "no pixels"),
        (image([PLACE], BUNIT="counts"), PLACE, {}, "gives no flux"),
        ([NOISY, image([PLACE], CRVAL3=1.4e9)], PLACE, {}, "the channels"),
        (image([PLACE], PBCOR=True), PLACE, {}, "already corrected"),
    ],
)
def test_refusals(images, where, options, message):
    with pytest.raises(pb.PrimaryBeamError, match=message):
        pb.measure_flux(images, where, **options)


def test_the_command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write("in.fits", NOISY)
    command = ["flux", "in.fits", "--at", PLACE.to_string(precision=6), "150 31"]
    assert main([*command, "--json", "--free", "position,size"]) == 0
    found, missed = json.loads(capsys.readouterr().out)
    assert found["flux"] == pytest.approx(1, abs=3 * found["noise_error"])
    assert (missed["flux"], missed["reason"]) == (None, "outside the beam")

    assert main(command) == 0
    assert "outside the beam" in capsys.readouterr().out
    CIRCLE.write("a.reg")
    for suffix in ("ecsv", "fits", "vot", "csv"):
        assert main([*command, "-o", f"out.{suffix}"]) == 0
    assert QTable.read("out.ecsv")["flux"].unmasked[0].value == pytest.approx(1, abs=0.03)
    assert main([*command, "--plot", "fit.png"]) == 0
    assert main(["flux", "in.fits", "--region", "a.reg", "--plot", "sum.png"]) == 0
    assert (tmp_path / "fit.png").stat().st_size > 10_000
