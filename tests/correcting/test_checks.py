"""Every check on an image, against every operation that takes one."""

import re
import warnings
from functools import cache

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from spectral_cube import SpectralCube

import astropy_vlapb as pb
from tests.helpers import POINTING, ignoring_guesses
from tests.mosaic.skies import observe, sky

SECOND_POINTING = sky(150, 30.15)
BAND = {"frequencies": [1.1, 1.2, 1.3] * u.GHz}
SOURCES = Table({"RA": [150.0], "DEC": [30.1], "flux": [1.0]})


@cache
def ordinary(is_second=False):
    at = SECOND_POINTING if is_second else POINTING
    return observe(at, [sky(150, 30.05)], sigma=1e-3, seed=is_second, shape=(1, 144, 144), fwhm=5.0)


def with_cards(**cards):
    def spoil(hdu):
        for key, value in cards.items():
            if value is None:
                del hdu.header[key]
            else:
                hdu.header[key] = value
        return hdu

    return spoil


def as_one_hand(hdu):
    hdu.header.update(CTYPE4="STOKES", CRVAL4=-1)
    return hdu


def beside_another_image(hdu):
    return fits.HDUList([hdu, fits.ImageHDU(hdu.data, hdu.header)])


def thinned(hdu):
    return SpectralCube.read(hdu)[:, ::3, ::3]


def secretly_corrected(hdu):
    noise = np.random.default_rng(0).normal(0, 0.01, hdu.shape)
    return fits.PrimaryHDU((hdu.data + noise) / pb.beam_image(hdu).data, hdu.header)


def with_shrinking_cells(hdu):
    hdu.header.update(CELLSCAL="1/F", CDELT3=1e8)
    return fits.PrimaryHDU(np.concatenate([hdu.data, hdu.data]), hdu.header)


# How to spoil an image, and what must then be said in a refusal or a warning.
CHECKS = {
    "mosaic": (with_cards(PBMOSAIC=3), "is a mosaic"),
    "spectral terms": (with_cards(CTYPE3="SPECLNMF"), "Obit spectral terms"),
    "corrected": (with_cards(PBCOR=True), "is already corrected"),
    "noise rises": (secretly_corrected, "may be already corrected"),
    "no brightness": (with_cards(BUNIT="km/s"), "is a map of velocity"),
    "one hand": (as_one_hand, "squint"),
    "mvc": (with_cards(HISTORY="specmode = 'mvc'"), "specmode='mvc'"),
    "other telescope": (with_cards(TELESCOP="ALMA"), "another telescope"),
    "no telescope": (with_cards(TELESCOP=None), "names no telescope"),
    "no pointing": (with_cards(OBSRA=None, OBSDEC=None), "has no pointing"),
    "beam elsewhere": (with_cards(OBSDEC=33.0), "no pixel inside the beam"),
    "outside the bands": (with_cards(CRVAL3=0.7e9), "outside every VLA receiver band"),
    "wide plane": (with_cards(CDELT3=6e8), "GHz wide at|wide band|sampled evenly"),
    "shrinking cells": (with_shrinking_cells, "CELLSCAL"),
    "second image": (beside_another_image, "holds 2 sky images"),
    "shifted WCS": (thinned, "was sliced as"),
}


def on_disk(image, folder, name):
    if isinstance(image, SpectralCube):
        image = image.hdu
    image.writeto(folder / name)
    return folder / name


def band_of(image):
    """Return frequencies around an image's own, unless its header is to give them."""
    header = image[0].header if isinstance(image, fits.HDUList) else image.header
    if header["CDELT3"] > 1e8:
        return {}
    return {"frequencies": header["CRVAL3"] * np.array([0.95, 1, 1.05]) * u.Hz}


# Each takes the image, one of another pointing that is spoilt alike, and a folder.
OPERATIONS = {
    "correct": lambda image, *_: pb.correct(image),
    "correct_file": lambda image, _, folder: pb.correct_file(
        on_disk(image, folder, "a.fits"), folder / "out.fits"
    ),
    "correct_taylor": lambda image, *_: pb.correct_taylor([image, image], **band_of(image)),
    "correct_catalogue": lambda image, *_: pb.correct_catalogue(SOURCES, image=image),
    "PixelBeam": lambda image, *_: pb.PixelBeam(image, channel=0),
    "ObservedSource": lambda image, *_: pb.ObservedSource(image, flux=1, x_0=9, y_0=9, channel=0),
    "measure_flux": lambda image, *_: pb.measure_flux(image, sky(150, 30.05)),
    "SpectralBeam": lambda image, *_: pb.SpectralBeam(image, POINTING),
    "mosaic": lambda image, *_: pb.mosaic([image], noise=1),
    "mosaic_files": lambda image, _, folder: pb.mosaic_files(
        [on_disk(image, folder, "a.fits")], folder / "out", noise=1
    ),
    "mosaic_taylor": lambda image, *_: pb.mosaic_taylor(
        [[image, image]], noise=1, **band_of(image)
    ),
    "overlap_samples": lambda image, other, _: pb.overlap_samples([image, other]),
    "noise_image": lambda image, *_: pb.noise_image(image, noise=1),
    "attenuate": lambda image, *_: pb.attenuate(image),
    "beam_image": lambda image, *_: pb.beam_image(image),
    "flux_uncertainty": lambda image, *_: pb.flux_uncertainty(image),
    "response": lambda image, *_: pb.response(POINTING, image=image),
    "beam_model": lambda image, *_: pb.beam_model(image),
    "sky_offsets": lambda image, *_: pb.sky_offsets(image),
}

OF_PIXELS = {"corrected", "noise rises", "no brightness", "one hand", "mvc"}
# The checks that mean nothing to an operation, which must then stay silent.
EXEMPT = {
    # These take only the grid and the frequencies, whatever the pixels hold.
    "beam_image": OF_PIXELS,
    "flux_uncertainty": OF_PIXELS,
    "beam_model": OF_PIXELS,
    "response": OF_PIXELS,
    # This has no beam either.
    "sky_offsets": set(CHECKS) - {"no pointing", "second image", "shifted WCS"},
    # These take a corrected image too.
    "attenuate": {"corrected", "noise rises"},
    "noise_image": {"corrected"},
    # This has each frequency's own beam.
    "SpectralBeam": {"wide plane"},
    # A file does not tell how it was sliced.
    "correct_file": {"shifted WCS"},
    "mosaic_files": {"shifted WCS"},
    # A cube is refused as a Taylor term, and in a catalogue without frequencies.
    "correct_taylor": {"shrinking cells"},
    "mosaic_taylor": {"shrinking cells"},
    "correct_catalogue": {"shrinking cells"},
}


@cache
def spoilt(check):
    spoil, _ = CHECKS[check]
    with ignoring_guesses():
        return [spoil(ordinary(is_second).copy()) for is_second in (False, True)]


def everything_said(operation, images, folder):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", pb.PrimaryBeamWarning)
        try:
            OPERATIONS[operation](*images, folder)
        except pb.PrimaryBeamError as error:
            assert not caught, "a refusal is the only message"
            return str(error)
    return " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize("check", CHECKS)
@pytest.mark.parametrize("operation", OPERATIONS)
def test_a_check_reaches_an_operation(operation, check, tmp_path):
    said = everything_said(operation, spoilt(check), tmp_path)
    _, words = CHECKS[check]
    assert bool(re.search(words, said)) == (check not in EXEMPT.get(operation, ())), said


@pytest.mark.parametrize("operation", OPERATIONS)
def test_an_ordinary_image_draws_no_word(operation, tmp_path):
    assert everything_said(operation, [ordinary(), ordinary(is_second=True)], tmp_path) == ""


def test_the_table_has_every_operation():
    """`describe` only reports; tests/cli has what ``vlapb info`` would refuse or doubt."""
    takes_no_image = {"read_samples", "describe", "correct_catalog"}
    for name in set(pb.__all__) - takes_no_image:
        if re.search(r"\bHDULists?\b|FITS file", getattr(pb, name).__doc__ or ""):
            assert name in OPERATIONS


def test_a_higher_term_is_checked_as_tt0_is():
    terms = [ordinary(), spoilt("second image")[0]]
    with pytest.warns(pb.PrimaryBeamWarning, match="holds 2 sky images"):
        result = pb.correct_taylor(terms, **BAND)
    assert "holds 2 sky images" in " ".join(result.alpha.header["HISTORY"]).replace(
        " vlapb warnings =", ""
    )


def test_a_model_needs_only_the_header_of_a_closed_file(tmp_path):
    with fits.open(on_disk(ordinary(), tmp_path, "a.fits"), memmap=False) as hdus:
        hdu = hdus[0]
    assert pb.PixelBeam(hdu)(72, 72) == pb.PixelBeam(ordinary())(72, 72)
