"""NDData and CCDData, in memory and as CCDData saves them."""

import astropy.units as u
import gwcs
import numpy as np
import pytest
from astropy import nddata
from astropy.coordinates import FK5
from astropy.io import fits
from astropy.modeling import models
from astropy.nddata import CCDData, NDData, NDDataRef, StdDevUncertainty
from astropy.wcs import WCS
from numpy.testing import assert_allclose, assert_array_equal

import astropy_vlapb as pb
from tests.helpers import expected_beam, fitsverify_complaints, make_hdu, make_header

pytestmark = pytest.mark.filterwarnings("ignore::astropy.wcs.FITSFixedWarning")

HDU = make_hdu()
BEAM = expected_beam(HDU.header)
MASK = HDU.data > 1.9
# Each kind of uncertainty, with its value for a standard deviation.
KINDS = {
    nddata.StdDevUncertainty: lambda sigma: sigma,
    nddata.VarianceUncertainty: lambda sigma: sigma**2,
    nddata.InverseVariance: lambda sigma: sigma**-2,
}


def make(kind=StdDevUncertainty, image_class=CCDData, **more):
    uncertainty = kind(KINDS.get(kind, abs)(np.full(HDU.data.shape, 0.1)))
    arguments = {"wcs": WCS(HDU.header), "meta": HDU.header.copy(), "mask": MASK.copy()} | more
    return image_class(HDU.data.copy(), unit="Jy/beam", uncertainty=uncertainty, **arguments)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("image_class", [NDData, NDDataRef, CCDData])
@pytest.mark.parametrize(("function", "factor"), [(pb.correct, 1 / BEAM), (pb.attenuate, BEAM)])
def test_the_mask_and_uncertainty_are_carried(kind, image_class, function, factor):
    image = make(kind, image_class)
    result = function(image)
    assert (type(result), type(result.uncertainty), result.unit) == (image_class, kind, image.unit)
    assert_allclose(result.data, HDU.data * factor, rtol=1e-5)
    assert_allclose(result.uncertainty.array, KINDS[kind](0.1 * factor), rtol=2e-5)
    assert_array_equal(result.mask, MASK | np.isnan(BEAM))
    assert_array_equal(image.data, HDU.data)
    assert_array_equal(image.mask, MASK)
    assert_allclose(image.uncertainty.array, KINDS[kind](0.1))
    assert "PBCORR" not in image.meta


def test_an_uncertainty_keeps_its_own_unit():
    image = make()
    image.uncertainty = StdDevUncertainty(np.full(HDU.data.shape, 100), unit="mJy/beam")
    uncertainty = pb.correct(image).uncertainty
    assert_allclose(uncertainty.quantity.to_value("Jy/beam"), 0.1 / BEAM, rtol=1e-5)


def test_the_beam_has_no_unit_mask_or_uncertainty():
    beam = pb.beam_image(make())
    assert (type(beam), beam.unit, beam.mask, beam.uncertainty) == (CCDData, u.one, None, None)
    assert_allclose(beam.data, BEAM, rtol=1e-5)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("route", ["file", "gzip", "path", "HDU list"])
def test_a_saved_uncertainty(kind, route, tmp_path):
    source = tmp_path / ("in.fits.gz" if route == "gzip" else "in.fits")
    output = tmp_path / "out.fits"
    make(kind).to_hdu().writeto(source, checksum=True)
    if route in ("file", "gzip"):
        pb.correct_file(source, output)
    elif route == "path":
        pb.correct(source).writeto(output)
    else:
        with fits.open(source) as hdus:
            pb.correct(hdus).writeto(output)
    result = CCDData.read(output)
    assert type(result.uncertainty) is kind
    assert_allclose(result.data, HDU.data / BEAM, rtol=1e-5)
    assert_allclose(result.uncertainty.array, KINDS[kind](0.1 / BEAM), rtol=2e-5)
    assert_array_equal(result.mask, MASK)
    assert (fitsverify_complaints(output) <= fitsverify_complaints(source)).all()


def test_a_saved_uncertainty_in_compressed_integers(tmp_path):
    errors = fits.CompImageHDU(np.full(HDU.data.shape, 2, "i2"), name="UNCERT")
    fits.HDUList([make_hdu(), errors, fits.ImageHDU(np.arange(3))]).writeto(tmp_path / "in.fits")
    pb.correct_file(tmp_path / "in.fits", tmp_path / "out.fits")
    assert_allclose(fits.getdata(tmp_path / "out.fits", "UNCERT"), 2 / BEAM, rtol=1e-5)
    assert_array_equal(fits.getdata(tmp_path / "out.fits", 1), [0, 1, 2])


def test_the_beam_of_a_saved_image_has_no_uncertainty():
    assert [hdu.name for hdu in pb.beam_image(make().to_hdu())] == ["PRIMARY", "MASK"]


def test_an_unknown_kind_of_uncertainty_is_refused(tmp_path):
    with pytest.raises(pb.PrimaryBeamError, match="UnknownUncertainty.*StdDevUncertainty"):
        pb.correct(make(nddata.UnknownUncertainty, NDData))
    hdus = make().to_hdu()
    hdus["UNCERT"].header["UTYPE"] = "Weight"
    hdus.writeto(tmp_path / "in.fits")
    with pytest.raises(pb.PrimaryBeamError, match="'Weight'.*UTYPE"):
        pb.correct_file(tmp_path / "in.fits", tmp_path / "out.fits")
    assert not (tmp_path / "out.fits").exists()


def test_errors_under_another_name_are_warned_of():
    hdus = fits.HDUList([make_hdu(), fits.ImageHDU(np.ones(HDU.data.shape), name="ERR")])
    with pytest.warns(pb.PrimaryBeamWarning, match="ERR, which is left as it is.*UNCERT"):
        pb.correct(hdus)


def test_taylor_terms_say_that_they_lose_their_uncertainty():
    header = make_header((1, 40, 48), CDELT3=4e8)
    errors = StdDevUncertainty(np.ones((1, 40, 48)))
    terms = [
        NDData(np.full((1, 40, 48), value), meta=header, uncertainty=errors)
        for value in (1.0, -1.0)
    ]
    with pytest.warns(pb.PrimaryBeamWarning, match="uncertainty, which the result leaves out"):
        result = pb.correct_taylor(terms, frequencies=[1, 1.2, 1.4] * u.GHz, threshold=0)
    assert result.terms[0].uncertainty is None


@pytest.mark.filterwarnings("ignore:The image is one plane 0.2 GHz wide")
@pytest.mark.parametrize(
    ("image_class", "cut"),
    [
        (CCDData, np.s_[1:, 5:30, 20:]),
        (NDDataRef, np.s_[1:, 5:30, 20:]),
        (NDDataRef, np.s_[2]),
        (NDDataRef, np.s_[1, 5:30, 20:]),
    ],
)
def test_a_slice_keeps_its_place_and_its_frequency(image_class, cut):
    result = pb.correct(make(image_class=image_class)[cut])
    assert_allclose(result.data, (HDU.data / BEAM)[cut], rtol=1e-5)


def test_a_header_that_slicing_has_outdated_is_refused():
    with pytest.raises(pb.PrimaryBeamError, match="wcs=WCS"):
        pb.correct(make(image_class=NDDataRef, wcs=None)[:, 5:])


@pytest.mark.parametrize(
    "meta",
    [HDU.header, dict(HDU.header), {"telescop": "VLA", "obsra": 150, "obsdec": 30, "n": [1]}],
)
def test_the_record_survives_in_any_meta(meta):
    corrected = pb.correct(make(meta=meta), beam="perley2016", pointing="150.1 30")
    assert type(corrected.meta) is type(meta)
    assert corrected.meta.get("n") == meta.get("n")
    with pytest.raises(pb.PrimaryBeamError, match="already corrected"):
        pb.correct(corrected)
    undone = pb.attenuate(corrected)
    assert_allclose(undone.data[:, 20, 20], HDU.data[:, 20, 20], rtol=1e-6)
    assert_allclose(undone.uncertainty.array[:, 20, 20], 0.1, rtol=1e-6)


@pytest.mark.parametrize("meta", [HDU.header, {"TELESCOP": "VLA", "OBSRA": 150, "OBSDEC": 30}])
@pytest.mark.filterwarnings("ignore:.*but all get the beam of")
def test_the_record_survives_saving(meta, tmp_path):
    pb.correct(make(meta=meta), beam="perley2016", frequency=1 * u.GHz).write(tmp_path / "a.fits")
    undone = pb.attenuate(CCDData.read(tmp_path / "a.fits"))
    assert_allclose(undone.data[:, 20, 10], HDU.data[:, 20, 10], rtol=1e-6)


def test_a_mosaic_leaves_out_masked_pixels():
    images = []
    for dec in (29.9, 30.1):
        header = make_header(OBSDEC=dec, BMAJ=0.1, BMIN=0.1)
        seen = pb.beam_image(header, cutoff=0).data
        images.append(CCDData(seen, unit="Jy/beam", wcs=WCS(header), meta=header))
    images[0].data[:, 20, 24] = 100
    images[0].mask = images[0].data == 100
    sky = pb.mosaic(images, noise=1).image
    assert type(sky) is CCDData
    assert_allclose(sky.data[np.isfinite(sky.data)], 1, rtol=0.02)


def test_bit_masks_and_flags_are_copied_as_they_are():
    bits = 4 * MASK.astype("u1")
    image = NDDataRef(HDU.data, meta=HDU.header, mask=bits)
    assert_array_equal(pb.correct(image).mask, bits)
    assert_array_equal(pb.correct(make(flags=bits)).flags, bits)


def test_a_dictionary_gets_the_cards_too():
    meta = pb.correct(make(meta=dict(HDU.header)), cutoff=0.2).meta
    assert (meta["PBCORR"], meta["PBMODEL"], meta["PBCUTOFF"]) == (True, "napier-rots", 0.2)


DISTORTION = models.Polynomial1D(3, c1=1, c3=0.1) & models.Identity(1)


def gwcs_of_the_cube(projection, channels):
    """The grid of HDU, but for its projection, and with its reference off the image's middle."""
    sky = (
        models.Shift(-10) & models.Shift(-30)
        | models.Scale(-0.025) & models.Scale(0.025)
        | projection
        | models.RotateNative2Celestial(150, 30, 180)
    )
    frames = [
        gwcs.CelestialFrame(reference_frame=FK5(), axes_order=(0, 1), unit=(u.deg, u.deg)),
        gwcs.SpectralFrame(axes_order=(2,), unit=(u.GHz,)),
    ]
    pixels = gwcs.CoordinateFrame(3, ["PIXEL"] * 3, (0, 1, 2), unit=[u.pix] * 3, name="pixels")
    return gwcs.WCS([(pixels, sky & channels), (gwcs.CompositeFrame(frames), None)])


@pytest.mark.parametrize("projection", ["SIN", "TAN"])
def test_a_gwcs(projection):
    wcs = gwcs_of_the_cube(getattr(models, f"Pix2Sky_{projection}")(), models.Linear1D(0.2, 1.2))
    types = {"CTYPE1": f"RA---{projection}", "CTYPE2": f"DEC--{projection}"}
    expected = HDU.data / expected_beam(make_header(CRPIX1=11, CRPIX2=31, **types))
    image = NDDataRef(HDU.data, wcs=wcs, meta={"TELESCOP": "VLA"})
    with pytest.warns(pb.PrimaryBeamWarning, match="has no pointing"):
        result, part = map(pb.correct, (image, image[1:, 5:, 7:30]))
    assert isinstance(result.wcs, gwcs.WCS)
    assert_allclose(result.data, expected, rtol=1e-3)
    assert_allclose(part.data, expected[1:, 5:, 7:30], rtol=1e-3)


@pytest.mark.parametrize(
    ("projection", "channels", "reason"),
    [
        (models.Pix2Sky_SIN(), models.Polynomial1D(2, c0=1.2, c1=0.1, c2=0.1), "not evenly"),
        (DISTORTION | models.Pix2Sky_SIN(), models.Linear1D(0.2, 1.2), "SIN"),
    ],
)
def test_a_gwcs_without_a_fits_equivalent_is_refused(projection, channels, reason):
    with pytest.raises(pb.PrimaryBeamError, match=f"{reason}.*reproject"):
        pb.correct(NDData(HDU.data, meta=HDU.header, wcs=gwcs_of_the_cube(projection, channels)))
