"""Noise that rises as 1 / beam betrays a correction that the header does not show."""

import json

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from spectral_cube import SpectralCube

import astropy_vlapb as pb
from astropy_vlapb._cli.main import main
from tests.helpers import POINTING, ignoring_guesses, memo_power, separations, write
from tests.mosaic.skies import observe, sky

HIDDEN = r"may be already corrected.*noise is about .* times that where the beam is"


def uncorrected(shape=(1, 128, 128), seed=0):
    return observe(POINTING, sigma=1e-3, seed=seed, shape=shape, cell=0.35 / 60, fwhm=1.4)


def renamed_pbcor(**options):
    image = uncorrected(**options)
    power = memo_power(1.2 * separations(image.header))
    image.data = np.where(power > 0.2, image.data / power, np.nan).astype("f4")
    return image


def in_catalogue(image, **options):
    table = Table({"RA": [150.0], "DEC": [30.0], "flux": [1.0]})
    return pb.correct_catalogue(table, image=image, **options)


def in_taylor(image, **options):
    return pb.correct_taylor([image, image], frequencies=[1.1, 1.2, 1.3] * u.GHz, **options)


def in_mosaic(image, **options):
    return pb.mosaic([image], noise=1e-3, **options)


def in_taylor_mosaic(image, **options):
    band = [1.1, 1.2, 1.3] * u.GHz
    return pb.mosaic_taylor([[image, uncorrected(seed=1)]], noise=1e-3, frequencies=band, **options)


def test_noise_that_does_not_rise_in_one_quadrant():
    image = renamed_pbcor()
    falling = image.data * memo_power(1.2 * separations(image.header)) ** 1.3
    image.data[0, :65, :65] = falling[0, :65, :65]
    assert "PBCORR" in pb.correct(image).header


@pytest.mark.parametrize("run", [pb.correct, in_catalogue, in_taylor, in_mosaic, in_taylor_mosaic])
def test_it_is_a_doubt(run, tmp_path):
    for image in (renamed_pbcor(), write(tmp_path / "a.fits.gz", renamed_pbcor())):
        with pytest.warns(pb.PrimaryBeamWarning, match=HIDDEN):
            run(image)
    run(renamed_pbcor(), force=True)
    run(uncorrected())


def test_a_file_whose_middle_channel_is_flagged(tmp_path):
    image = renamed_pbcor(shape=(4, 128, 128))
    image.header["CDELT3"] = 1e5
    image.data[2] = np.nan
    with pytest.warns(pb.PrimaryBeamWarning, match=HIDDEN):
        pb.correct_file(write(tmp_path / "a.fits", image), tmp_path / "b.fits")
    assert "may be already corrected" in "".join(fits.getheader(tmp_path / "b.fits")["HISTORY"])


def test_info_shows_it(tmp_path, capsys):
    paths = [
        str(write(tmp_path / f"{n}.fits", im))
        for n, im in enumerate([uncorrected(), renamed_pbcor()])
    ]
    assert main(["info", *paths, "--json"]) == 0
    flat, rising = json.loads(capsys.readouterr().out)
    assert (flat["noise_slope"], rising["noise_slope"]) == pytest.approx((0, 1), abs=0.2)
    assert (flat["doubts"], rising["noise_shows_correction"]) == ([], True)
    main(["info", paths[1]])
    assert "rises as in a corrected image" in capsys.readouterr().out


def test_flat_noise_does_not_overrule_the_header():
    image = uncorrected()
    image.header["PBCOR"] = True
    with pytest.raises(pb.PrimaryBeamError, match="already corrected"):
        pb.correct(image)


def test_a_bright_source_whose_sidelobes_fill_one_side():
    image = uncorrected()
    distance = separations(image.header, sky(150.3, 30.2))
    image.data *= (1 + 40 / (1 + (distance / 4) ** 2)).astype("f4")
    pb.correct(image)


@pytest.mark.parametrize("change", ["no noise", "small", "little fall"])
def test_it_is_silent_where_it_cannot_tell(change):
    image = renamed_pbcor(shape=(1, 14, 14) if change == "small" else (1, 128, 128))
    arcmin = separations(image.header)
    if change == "no noise":
        image.data = (1 / memo_power(1.2 * arcmin))[None]
    if change == "little fall":
        image.data[0, arcmin > 8] = np.nan
    pb.correct(image)


def test_a_lazy_cube_stays_unread():
    pb.correct(SpectralCube.read(renamed_pbcor(), use_dask=True))


def test_our_own_correction_in_a_mosaic_is_no_doubt():
    with ignoring_guesses():
        corrected = pb.correct(uncorrected())
    in_mosaic(corrected)


def test_a_cutout_to_one_side_of_the_pointing_proves_nothing():
    image = renamed_pbcor()
    image.data = image.data[:, 66:, 66:]
    image.header["CRPIX1"] -= 66
    image.header["CRPIX2"] -= 66
    assert "PBCORR" in pb.correct(image).header
