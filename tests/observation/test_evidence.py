"""What is refused, what is doubted, and what passes in silence."""

import numpy as np
import pytest
from astropy.io import fits
from numpy.testing import assert_allclose

import astropy_vlapb as pb
from tests.helpers import expected_beam, make_hdu, overriding, write

BLANK = {"BUNIT": ""}
TCLEAN = ["taskname=tclean", 'imagename   = "field"', "pbcor       = True"]
WSCLEAN = {"ORIGIN": "WSClean", "BUNIT": "JY/BEAM"}


def immath(names, expression, more=""):
    return {"HISTORY": [f"immath(imagename={names}, {more}"[:72], f'>expr="{expression}")']}


def units(text, why):
    return [("a", {"BUNIT": unit}, why) for unit in text.split(",")]


def names(text, cards, why=None):
    return [(name, cards, why) for name in text.split()]


def histories(why, *lines):
    return [("a", {"HISTORY": each}, why) for each in lines]


REFUSED = [
    *units("km/s,KM/S,km s-1,m.s**-1,METR/SEC,M/SEC,km2 s-2,(km/s)^2,kms,Hz,MHz2", "velocity"),
    *units("deg,DEGREES,rad,Radians", "angles"),
    *units("rad/m2,rad m-2,RAD/M/M,rad/m^2,rad.m**-2", "rotation measure"),
    *units("%,PERCENT,RATIO,fraction", "ratio"),
    *units("SP INDEX,spectral index,alpha", "spectral index"),
    ("a", BLANK | {"BTYPE": "Spectral Index"}, "spectral index"),
    ("a", {"BTYPE": "velocity_dispersion"}, "line width"),
    ("a", {"BTYPE": "position_angle"}, "angles"),
    ("a", {"BTYPE": "fractional_polarization"}, "ratio"),
    ("a", {"BTYPE": "Rotation Measure"}, "rotation measure"),
    *names("x.alpha x.I.alpha.error x.beta", BLANK, "spectral index"),
    *names("x.pb x.pb.tt0 x.flux", BLANK, "image of a beam"),
    *names("x-beam x-0001-beam-I x-MFS-beam-3", WSCLEAN, "image of a beam"),
    *names("x.psf x.psf.tt2 x-MFS-psf", WSCLEAN, "point spread"),
    *names("x.mask x.sumwt", BLANK, "mask"),
    ("a", BLANK | {"HISTORY": 'imsubimage(imagename="x.alpha", outfile="a")'}, "spectral index"),
    *names("x.image.tt1 x_tt2 x.residual.tt1.subim", {}, "vlapb taylor"),
    *names("x.pb_corr juno_pbcor sun.pbcor x.int.restored m31pbcor", {}, "already corrected"),
    ("a", {"PBTYPE": "SINGLE"}, "already corrected"),
    ("a", {"PBCOR": True}, "already corrected"),
    ("a", immath(["x.image", "x.pb"], "IM0/IM1"), "already corrected"),
    ("a", immath(["x.pb.tt0", "x.tt0"], "2*s / (b)", "varnames=['b', 's'], "), "already corrected"),
    ("a", immath(["x.image.pbcor"], "IM0*1000"), "already corrected"),
    ("a", immath([], "'x.image'/'d/x.pb'"), "already corrected"),
    *histories(
        "already corrected",
        'immoments(imagename="d/x.image.pbcor/", moments=[0])',
        ["taskname=imsmooth", 'imagename   = "x.image.pbcor"', 'outfile     = "a"'],
        "Original ./x.image.pbcor size => [64, 64, 1, 5]",
        ['impbcor(imagename="a", mode="multiply")', 'impbcor(imagename="b", mode="divide")'],
        "SPCOR RELEASE ='31DEC16 '",
        "UTESS RELEASE ='31DEC16 '",
        "AIPS   IMNAME='FIELD       ' IMCLASS='PBCOR ' IMSEQ=   1",
    ),
    *histories("a mosaic", "FLATN NMAPS =       7", "FLATN NMAPS =      12", "VTESS NMAPS = 2"),
    ("a", {"SURVEY": "VLSSr"}, "a mosaic"),
]
DOUBTED = [
    ("a", BLANK | {"HISTORY": TCLEAN}, "tclean's history and no unit"),
    ("a", BLANK | {"ORIGIN": "CASA 6.7.0", "BMAJ": None}, "linearmosaic"),
    *names("x_mask", {"BMAJ": None}, "mask"),
    *names("x_alpha", BLANK, "index"),
    *histories("corrected", "Corrected for the primary beam"),
    *histories("mvc", ["taskname=tclean", 'specmode    = "mvc"']),
    *histories("imageconcat", "Ran ia.imageconcat on x"),
]
ORDINARY = [
    *units("K km/s,Jy/beam.km/s,JY/B*M/S,Jy/pixel,K,mJy/beam,Jy/arcsec2,cm-2,Jy Hz/beam,", None),
    *names("alpha_ori.image Alpha.Ori h_alpha x.alpha.image psf_test.image x.flux", {}),
    *names("x.image.tt0 matt1 tt1.image x_mask.image x.app.restored pb_core", {}),
    *names("x_nopbcor x.nonpbcor x_not_pbcor no-pbcor xNoPbcor x_pbcor_false x_no_pb_corr", {}),
    *names("x.residual x.residual.tt0", BLANK | {"HISTORY": TCLEAN}),
    ("a", {"PBTYPE": "VLA", "PBCOR": False, "BTYPE": "Intensity"}, None),
    ("a", immath(["x.image.pbcor", "x.pb"], "IM0*IM1"), None),
    ("a", immath(["x.image", "x.image.pbcor"], "iif(IM1 > 0.1, IM0, 0)"), None),
    ("a", immath(["x.image", "x.pb"], "IM0[IM1>0.2]"), None),
    *histories(
        None,
        'imregrid(imagename="x.image", template="y.image.pbcor")',
        'imsubimage(imagename="pbcor/x.image", mask="x.image.pbcor>0")',
        'imsubimage(imagename="x_nopbcor.image", outfile="a")',
        'impbcor(imagename="x.image.pbcor", mode="multiply")',
        ['impbcor(imagename="x.image.pbcor",', '> moe="multiply", cutoff=-1.0)'],
        ["taskname=impbcor", 'imagename = "x.pbcor"', 'mode = "multiply"', "cutoff = -1"],
        ["FLATN NFIELD =      55", "FLATN NMAPS =       1", "FLATN PBPARM( 1) = 2.30000E-02"],
        "Not corrected for the primary beam",
    ),
]


def corrects_rightly(source, **options):
    pb.correct_file(source, out := source.with_name("out.fits"), overwrite=True, **options)
    data, header = fits.getdata(source, header=True)
    assert_allclose(fits.getdata(out), data / expected_beam(header), rtol=1e-5)


@pytest.mark.parametrize(("name", "cards", "why"), REFUSED)
def test_refused_unless_forced(tmp_path, name, cards, why):
    source = write(tmp_path / f"{name}.fits", **cards)
    with pytest.raises(pb.PrimaryBeamError, match=f"{why}.*--force"):
        corrects_rightly(source)
    with overriding():
        corrects_rightly(source, force=True)


@pytest.mark.parametrize(("name", "cards", "why"), DOUBTED)
def test_doubted(tmp_path, name, cards, why):
    with pytest.warns(pb.PrimaryBeamWarning, match=why):
        corrects_rightly(write(tmp_path / f"{name}.fits", **cards))


@pytest.mark.parametrize(("name", "cards", "why"), ORDINARY)
def test_silent(tmp_path, name, cards, why):
    corrects_rightly(write(tmp_path / f"{name}.fits", **cards))


def test_the_beam_needs_only_the_grid_and_is_no_brightness_itself():
    beam = pb.beam_image(make_hdu(BUNIT="km/s"))
    assert_allclose(beam.data, expected_beam(beam.header), rtol=1e-5)
    beam.header["BTYPE"] = "Intensity"  # as a trip through CASA leaves it
    for operation in (pb.correct, pb.attenuate):
        with pytest.raises(pb.PrimaryBeamError, match="image of a beam"):
            operation(beam)


def test_a_forced_correction_can_be_undone():
    with overriding():
        undone = pb.attenuate(pb.correct(hdu := make_hdu(BUNIT="km/s"), force=True, cutoff=0))
    assert_allclose(undone.data[:, 20], np.where(undone.data > 0, hdu.data, np.nan)[:, 20], 1e-5)
