"""vlapb mosaic with Taylor terms: sorting them, refusing them, and writing the products."""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from numpy.testing import assert_allclose, assert_array_equal

import astropy_vlapb as pb
from astropy_vlapb._cli.main import main
from tests.helpers import assert_valid_fits
from tests.mosaic.skies import sky
from tests.wide_bands import EVEN, GHZ, HIGH_FLAGGED, LOW_FLAGGED, band_words, image_terms, linear

PLACES = [sky(150, 30), sky(150.1, 30.15)]
SKY = linear(2, -1.4)
BAND = {"frequencies": GHZ * u.GHz, "noise": 1e-3}
PRODUCTS = ["alpha", "alpha_error", "image", "noise", "tt1"]


@pytest.fixture(autouse=True)
def in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write_terms(pattern="p{}.image.tt{}.fits", weights=(EVEN, EVEN), **options):
    names = []
    for number, at in enumerate(PLACES):
        for order, term in enumerate(image_terms(at, weights[number], SKY, **options)):
            names.append(pattern.format(number, order))
            Path(names[-1]).parent.mkdir(exist_ok=True)
            term.writeto(names[-1])
    return names


def assert_is_the_sky(prefix="field"):
    for product, value in (("image", 2), ("tt1", -1.4), ("alpha", -0.7)):
        data = fits.getdata(f"{prefix}.{product}.fits")
        assert_allclose(np.nanpercentile(data, [5, 95]), value, rtol=1e-3)


def test_the_command(capsys):
    names = write_terms()
    words = ["--output", "field", "--noise", "1mJy", "--plot", "field.png", *band_words(EVEN)]
    assert main(["mosaic", *names[::-1], *words]) == 0
    out, err = capsys.readouterr()
    assert ("field.alpha_error.fits" in out, "1.5 GHz (the reference" in out, err) == (
        True,
        True,
        "",
    )
    assert sorted(path.name.split(".")[1] for path in Path().glob("field.*.fits")) == PRODUCTS
    assert_is_the_sky()
    width, height = np.frombuffer(Path("field.png").read_bytes()[16:24], ">i4")
    assert width > 2.5 * height  # for three panels

    for product in PRODUCTS:
        with pytest.raises(pb.PrimaryBeamError, match="is a mosaic"):
            pb.correct(f"field.{product}.fits")
        assert_valid_fits(f"field.{product}.fits")


def test_each_field_has_its_own_weights_in_the_set():
    from tests.observation.sets import make_set

    weights = (LOW_FLAGGED, HIGH_FLAGGED)
    vis = make_set("survey.ms", GHZ, weights, [(at.ra.deg, at.dec.deg) for at in PLACES])
    names = write_terms(weights=weights, CDELT3=9.08e8)
    assert main(["mosaic", *names, "--vis", vis, "--output", "field", "--noise", "1mJy"]) == 0
    assert_is_the_sky()


@pytest.mark.parametrize(
    "pattern", ["p{}/sky.image.tt{}.fits", "{}_tt{}.fits.gz", "tt{1}-{0}.fits"]
)
def test_terms_are_sorted_however_they_are_named(pattern):
    names = write_terms(pattern)
    pb.mosaic_files([names[number] for number in (3, 0, 2, 1)], "field", **BAND)
    assert_is_the_sky()


def test_the_options_of_each_pointing_are_in_the_order_of_their_tt0():
    names = write_terms()
    expected = pb.mosaic_taylor([names[:2], names[2:]], **BAND | {"noise": [1e-3, 5e-3]}).noise
    shuffled = [names[number] for number in (3, 0, 2, 1)]
    pb.mosaic_files(shuffled, "field", **BAND | {"noise": [1e-3, 5e-3]})
    assert_array_equal(fits.getdata("field.noise.fits"), expected[0].data)
    with pytest.warns(pb.PrimaryBeamWarning, match="only those of tt0"):
        pb.mosaic_files(shuffled, "each", **BAND | {"noise": [9, 1e-3, 5e-3, 9]})
    assert_array_equal(fits.getdata("each.noise.fits"), expected[0].data)


def corrected_terms():
    names = write_terms()
    for number in range(2):
        terms = names[2 * number : 2 * number + 2]
        assert main(["taylor", *terms, "--output", f"true{number}", *band_words(EVEN)]) == 0
    return [f"true{number}.tt{order}.fits" for number in range(2) for order in range(2)]


def test_corrected_terms_are_told_apart_by_their_record():
    renamed = [
        Path(old).rename(f"{new}.fits") for old, new in zip(corrected_terms(), "dacb", strict=True)
    ]
    pb.mosaic_files(sorted(renamed), "field", noise=1e-3)
    assert_is_the_sky()
    with pytest.raises(pb.PrimaryBeamError, match="Taylor term tt1.*mosaic_taylor"):
        pb.mosaic(renamed, noise=1e-3)


def test_corrected_terms_of_one_order_are_a_plain_mosaic():
    pb.mosaic_files(corrected_terms()[1::2], "slope", noise=1e-3)
    assert np.nanmedian(fits.getdata("slope.image.fits")) == pytest.approx(-1.4, rel=1e-4)
    assert not Path("slope.alpha.fits").exists()


def test_incomplete_and_mixed_sets_are_refused_by_name():
    corrected = corrected_terms()
    a0, a1, b0, b1 = sorted(map(str, Path().glob("p?.image.tt?.fits")))
    residuals = write_terms("p{}.residual.tt{}.fits")
    three = write_terms("q{}.tt{}.fits", n_terms=3, HISTORY=["nterms = 3"])
    smoother = write_terms("s{}.tt{}.fits")
    fits.setval(smoother[1], "BMAJ", value=0.05)
    moved = write_terms("m{}.tt{}.fits")
    Path(moved[3]).replace(moved[1])
    Path(corrected[1]).replace("true1.tt1.fits")
    fits.writeto("true0.tt1.fits", *fits.getdata(a1, header=True))
    for names, message in (
        ([a0, a1, b0], "p1.image.tt0.fits has no tt1"),
        ([a0, a1, b1], "p1.image.tt1.fits has no tt0"),
        ([a0, residuals[1]], "p0.image.tt0.fits has no tt1"),
        ([a0, a1, *residuals[2:]], "p1.residual.tt0.fits is an imager's residual"),
        ([a0, a1, *three[3:]], "p0.image.tt0.fits has no tt2"),
        (three[:2], "q0.tt0.fits was imaged with nterms = 3"),
        ([a0, a1, "true0.alpha.fits"], "true0.alpha.fits is given among Taylor terms"),
        (smoother[:2], "s0.tt1.fits has another restoring beam"),
        (moved[:2], "m0.tt1.fits is not on the same grid"),
        (corrected[:2], "true0.tt1.fits was not corrected together"),
        (corrected[2:], "true1.tt1.fits was not corrected together"),
    ):
        with pytest.raises(pb.PrimaryBeamError, match=message):
            pb.mosaic_files(names, "field", **BAND)
    assert not list(Path().glob("*field*"))


@pytest.mark.parametrize(
    ("arrange", "message"),
    [
        (lambda a, b: a, "list of terms"),
        (lambda a, b: [], "list of terms"),
        (lambda a, b: [a[:1], b[:1]], "2 to 6 Taylor terms"),
        (lambda a, b: [a, b[:1]], "p1.image.tt0.fits comes with 1"),
        (lambda a, b: [a, b[::-1]], "p1.image.tt1.fits is given as tt0"),
        (lambda a, b: [a, a], "given twice"),
    ],
)
def test_what_is_no_list_of_pointings(arrange, message):
    names = write_terms()
    with pytest.raises(pb.PrimaryBeamError, match=message):
        pb.mosaic_taylor(arrange(names[:2], names[2:]), **BAND)


def test_an_index_is_refused_and_an_unknown_band_is_a_doubt():
    names = write_terms()
    with pytest.raises(pb.PrimaryBeamError, match="Leave out --spectral-index"):
        pb.mosaic_files(names, "field", spectral_index=-0.7, **BAND)
    with pytest.warns(pb.PrimaryBeamWarning, match="sampled evenly.*--vis"):
        pb.mosaic_files(names, "field", noise=1e-3)
    assert np.nanmedian(fits.getdata("field.image.fits")) == pytest.approx(2, rel=1e-3)


def test_no_product_is_replaced_unasked():
    names = write_terms()
    Path("field.alpha.fits").write_text("mine")
    with pytest.raises(pb.PrimaryBeamError, match="field.alpha.fits.*--overwrite"):
        pb.mosaic_files(names, "field", **BAND)
    assert [path.name for path in Path().glob("*field*")] == ["field.alpha.fits"]


def test_in_another_process():
    names = corrected_terms()
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as executor:
        pb.mosaic_files(names, "field", noise=1e-3, executor=executor)
    assert_is_the_sky()


@pytest.mark.parametrize(
    ("typed", "pattern"),
    [
        ("m.fits", "m.{}.fits"),
        ("m.v2.FIT", "m.v2.{}.FIT"),
        ("m.image.fits", "m.{}.fits"),
        ("m.tt0.fits.gz", "m.{}.fits.gz"),
    ],
)
def test_a_whole_name_is_the_first_outputs_own(typed, pattern):
    names = write_terms()
    assert main(["mosaic", *names, "-o", typed, "--noise", "1mJy", *band_words(EVEN)]) == 0
    others = [pattern.format(product) for product in PRODUCTS if product != "image"]
    assert sorted(map(str, Path().glob("m*"))) == sorted([typed, *others])
    assert np.nanmedian(fits.getdata(typed)) == pytest.approx(2, rel=1e-3)
    assert np.nanmin(fits.getdata(pattern.format("noise"))) < 0.002

    assert main(["taylor", *names[:2], "-o", f"t{typed}", *band_words(EVEN)]) == 0
    others = [f"t{pattern.format(product)}" for product in ("tt1", "alpha")]
    assert sorted(map(str, Path().glob("tm*"))) == sorted([f"t{typed}", *others])


def test_a_whole_name_in_a_compression_that_is_not_written():
    with pytest.raises(pb.PrimaryBeamError, match="in that compression"):
        pb.mosaic_files(write_terms(), "m.fits.fz", **BAND)
