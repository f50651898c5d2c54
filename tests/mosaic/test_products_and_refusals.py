"""What a mosaic takes, what it returns, and what it refuses."""

import tarfile
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import astropy.units as u
import dask
import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from numpy.testing import assert_allclose, assert_array_equal
from radio_beam import Beams
from spectral_cube import SpectralCube, StokesSpectralCube, VaryingResolutionSpectralCube

import astropy_vlapb as pb
from astropy_vlapb._cli.main import main
from tests.helpers import DATA, assert_valid_fits, at_sources, ignoring_guesses, make_hdu, write
from tests.mosaic.skies import around, fitted_peak, observe, sky

pytestmark = pytest.mark.filterwarnings("ignore::spectral_cube.utils.SpectralCubeWarning")

CENTRE = sky(150, 30)
TWO = around(CENTRE, 8, 2)
HDUS = [
    observe(at, [CENTRE], sigma=1e-3, seed=n, shape=(5, 64, 64), CDELT3=2e7)
    for n, at in enumerate(TWO)
]


@pytest.fixture(scope="module")
def expected():
    return pb.mosaic(HDUS)


@pytest.fixture
def paths(tmp_path):
    return [str(write(tmp_path / f"p{number}.fits", hdu)) for number, hdu in enumerate(HDUS)]


def test_the_command(paths, tmp_path, capsys, expected):
    assert (
        main(["mosaic", *paths, "--output", str(tmp_path / "m"), "--plot", str(tmp_path / "m.png")])
        == 0
    )
    out, err = capsys.readouterr()
    assert (out.count("(measured)"), err, (tmp_path / "m.png").exists()) == (2, "", True)
    for part, hdu in zip(("image", "noise"), expected, strict=True):
        cube = SpectralCube.read(path := tmp_path / f"m.{part}.fits")
        assert_array_equal(cube.unitless_filled_data[:], hdu.data)
        assert (cube.unit, cube.beam.major.to_value(u.arcmin)) == (u.Jy / u.beam, pytest.approx(2))
        assert_allclose(cube.spectral_axis.value, 1.2e9 + 2e7 * np.arange(5))
        assert "vlapb in1_name = p1.fits" in list(cube.header["HISTORY"])
        for image in (cube, fits.PrimaryHDU(*fits.getdata(path, header=True))):
            with pytest.raises(pb.PrimaryBeamError, match="is a mosaic"):
                pb.correct(image)
    for part in ("image", "noise"):
        assert_valid_fits(tmp_path / f"m.{part}.fits")


def test_options_of_the_command(paths, tmp_path):
    given = [
        "--noise",
        "1mJy,2 mJy",
        "--restoring-beam",
        "3arcmin 150arcsec 10deg",
        "--target",
        paths[0],
    ]
    given += [word for at in TWO for word in ("--pointing", f"J2000 {at.ra.deg} {at.dec.deg}")]
    assert main(["mosaic", *paths, "--output", f"{tmp_path}/new/", "--quiet", *given]) == 0
    data, header = fits.getdata(tmp_path / "new" / "mosaic.image.fits", header=True)
    assert_allclose([header[key] for key in ("BMAJ", "BMIN", "BPA")], [0.05, 2.5 / 60, 10])
    assert (data.shape, fitted_peak(data[0], header, CENTRE, 6)) == (
        (5, 64, 64),
        pytest.approx(1, abs=0.006),
    )


def test_other_processes_give_the_same_bits(paths, tmp_path, expected):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        result = pb.mosaic_files(paths, tmp_path / "m", executor=pool)
    assert_array_equal(fits.getdata(result.image), expected.image.data)


def test_both_files_or_neither(paths, tmp_path):
    (tmp_path / "m.noise.fits").write_text("earlier")
    with pytest.raises(pb.PrimaryBeamError, match="exists"):
        pb.mosaic_files(paths, tmp_path / "m")
    assert not (tmp_path / "m.image.fits").exists()


@pytest.mark.parametrize("lazy", [False, True])
def test_cubes(paths, expected, lazy):
    cubes = [SpectralCube.read(path, use_dask=lazy) for path in paths]
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed")):
        result = pb.mosaic(cubes)
    for cube, hdu in zip(result, expected, strict=True):
        assert (type(cube), cube.unit, cube.beam) == (type(cubes[0]), cubes[0].unit, cubes[0].beam)
        assert_allclose(cube.unitless_filled_data[:], hdu.data, rtol=1e-4, atol=1e-7)


@pytest.mark.parametrize("lazy", [False, True])
def test_masked_pixels_have_no_weight(paths, lazy):
    first, second = (SpectralCube.read(path, use_dask=lazy) for path in paths)
    hidden = (second * 5).with_mask(np.zeros(second.shape, bool))
    with ignoring_guesses():
        image = pb.mosaic([first, hidden], target=first).image
    assert_allclose(image.unitless_filled_data[:], pb.correct(HDUS[0]).data, rtol=1e-4)


def test_planes_lists_and_stokes_cubes(expected):
    cubes = [SpectralCube.read(hdu) for hdu in HDUS]
    plane = pb.mosaic([cube[0] for cube in cubes], frequency=1.2 * u.GHz).image
    assert type(plane) is type(cubes[0][0])
    assert_allclose(plane.value, expected.image.data[0], rtol=1e-3, atol=1e-6)
    assert_array_equal(
        pb.mosaic([fits.HDUList([hdu]) for hdu in HDUS]).noise[0].data, expected.noise.data
    )
    both = pb.mosaic([StokesSpectralCube({"I": cube, "Q": cube * 0.5}) for cube in cubes]).image
    assert_allclose(both.Q.unitless_filled_data[:], expected.image.data / 2, rtol=1e-4, atol=1e-7)


def test_stokes_planes_in_either_order_of_axes(expected):
    images = [fits.PrimaryHDU(np.array([hdu.data, -hdu.data]), hdu.header) for hdu in HDUS]
    for image in images:
        image.header.update(CTYPE4="STOKES", CRVAL4=1, CDELT4=1, CRPIX4=1, CUNIT4="")
    swapped = fits.PrimaryHDU(images[1].data.swapaxes(0, 1), images[1].header)
    for key in ("CTYPE", "CRVAL", "CDELT", "CRPIX", "CUNIT"):
        swapped.header[f"{key}3"], swapped.header[f"{key}4"] = (
            images[1].header[f"{key}{n}"] for n in (4, 3)
        )
    assert_allclose(pb.mosaic([images[0], swapped]).image.data[1], -expected.image.data, atol=1e-4)
    assert_allclose(
        pb.mosaic([swapped, images[0]]).image.data[:, 0], expected.image.data, atol=1e-4
    )


def test_a_beam_for_each_channel(tmp_path):
    widths, cubes = [(2.0, 2.4), (2.2, 2.0)], []
    for at, own in zip(TWO, widths, strict=True):
        planes = [observe(at, [CENTRE], fwhm=fwhm, shape=(2, 64, 64)) for fwhm in own]
        data, header = np.array([hdu.data[n] for n, hdu in enumerate(planes)]), planes[0].header
        del header["BM*"], header["BPA"]
        cubes.append(
            VaryingResolutionSpectralCube(
                data,
                WCS(header),
                header=header,
                meta={"BUNIT": "Jy/beam"},
                beams=Beams(own * u.arcmin),
            )
        )
        cubes[-1].write(tmp_path / f"{len(cubes)}.fits")
    with ignoring_guesses():
        written = pb.mosaic_files(sorted(tmp_path.iterdir()), tmp_path / "m", noise=1).image
        results = pb.mosaic(cubes, noise=1).image, SpectralCube.read(written)
    for cube in results:
        assert_allclose(cube.beams.major.to_value(u.arcmin), [2.2, 2.4], rtol=1e-6)
        assert_allclose(
            [fitted_peak(cube[n].value, cube.header, CENTRE, 5) for n in (0, 1)], 1, atol=0.004
        )
    assert_valid_fits(written)


def test_a_casa_folder_and_a_measurement_set(tmp_path):
    for archive in (
        DATA / "casa" / "vla_L_hi.image.tar.gz",
        DATA / "visibilities" / "phaseshift.ms.tar.gz",
    ):
        with tarfile.open(archive) as opened:
            opened.extractall(tmp_path, filter="data")
    shifted, exported = (
        DATA / "visibilities" / "im_phaseshift.image.fits",
        DATA / "casa" / "vla_L_hi.image.fits",
    )
    with ignoring_guesses():
        true = pb.mosaic_files([shifted], tmp_path / "a", vis=tmp_path / "phaseshift.ms").image
        same = pb.mosaic_files(
            [tmp_path / "vla_L_hi.image", exported], tmp_path / "b", target=exported, force=True
        ).image
    assert_allclose(at_sources(true), 1, atol=0.002)
    assert_allclose(
        fits.getdata(same).squeeze(),
        pb.correct(fits.PrimaryHDU(*fits.getdata(exported, header=True))).data[0],
        1e-3,
        1e-6,
    )


@pytest.mark.parametrize(
    ("cards", "options", "message"),
    [
        ({"CRVAL3": 1.3e9}, {}, "Image 1 has the channels.*imregrid"),
        ({"BUNIT": "K"}, {}, "the unit.*immath"),
        ({"CTYPE4": "STOKES", "CRVAL4": 4}, {}, "Stokes planes V.*imsubimage"),
        ({"BMAJ": None}, {}, "no restoring beam in Image 1.*--force"),
        ({"BMAJ": None, "CASAMBM": True}, {}, "BEAMS table"),
        ({"HISTORY": "impbcor()"}, {}, "already corrected"),
        ({"BUNIT": "km/s"}, {}, "velocity"),
        ({"CRVAL1": 330.0, "OBSRA": 330.0}, {}, "degrees from their middle"),
        ({}, {"restoring_beam": "1arcmin"}, r'too small.*"180\.\d+arcsec'),
        ({}, {"restoring_beam": "45 40 10"}, "major axis"),
        ({}, {"noise": [1, 2, 3]}, "each of the 2 images"),
        ({}, {"noise": 0}, "positive noise"),
        ({}, {"noise": 1 * u.K}, "cannot be converted"),
        ({}, {"pointings": CENTRE}, "one pointing for each"),
        ({}, {"target": make_hdu(CRVAL2=-30.0)}, "No pointing falls"),
    ],
)
def test_refusals(cards, options, message):
    with pytest.raises(pb.PrimaryBeamError, match=message):
        pb.mosaic([make_hdu(), make_hdu(**cards)], **options)


def test_what_is_no_list_of_images(paths, tmp_path):
    for images, message in ((HDUS[0], "as a list"), ([], "some images")):
        with pytest.raises(pb.PrimaryBeamError, match=message):
            pb.mosaic(images)
    with pytest.raises(pb.PrimaryBeamError, match="twice"):
        pb.mosaic_files(paths * 2, tmp_path / "m")
