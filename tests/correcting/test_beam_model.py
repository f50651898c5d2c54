"""`beam_model` is the beam that `correct` would use."""

import asdf
import astropy.units as u
import numpy as np
import pytest
from astropy.modeling.fitting import TRFLSQFitter
from astropy.modeling.models import Gaussian2D
from numpy.testing import assert_allclose

import astropy_vlapb as pb
from tests.helpers import GHZ, make_hdu, make_header, memo_power, overriding, write

EVLA = {"TELESCOP": "EVLA", "DATE_OBS": "2018-01-01"}
SHIFTED = pb.VLAPrimaryBeam(5 * u.GHz, form="direct", x_0=2, y_0=-1, scale=1.1, limit=35)


def test_the_telescope_chooses_the_model():
    assert type(pb.beam_model(make_hdu())) is pb.VLAPrimaryBeam
    assert type(pb.beam_model(make_hdu(**EVLA))) is pb.Perley2016Beam


@pytest.mark.filterwarnings("ignore:.*but all get the beam of")
def test_one_channel_or_all():
    header = make_header()
    assert_allclose(pb.beam_model(header)(10, 0), memo_power(10 * GHZ))
    assert_allclose(pb.beam_model(header, channel=1)(10, 0), memo_power(14))
    assert_allclose(pb.beam_model(header, channel=-1)(10, 0), memo_power(16))
    assert_allclose(pb.beam_model(header, channel=0, frequency=2 * u.GHz)(10, 0), memo_power(20))
    assert pb.beam_model(make_header((1, 8, 8))).frequency.shape == ()


@pytest.mark.parametrize("channel", [3, -4, 1.0, True, "1"])
def test_a_channel_that_is_not_there(channel):
    with pytest.raises(pb.PrimaryBeamError, match="from 0 to 2"):
        pb.beam_model(make_header(), channel=channel)


@pytest.mark.parametrize("cards", [{}, EVLA, {"CRVAL3": 1.9e9}])
@pytest.mark.parametrize("beam", ["auto", "casa", "perley2000", "casa-airy", SHIFTED])
def test_it_is_what_correct_divides_by(beam, cards):
    hdu = make_hdu(dtype="f8", **cards)
    options = {"beam": beam, "pointing": "150.1 30.05"}
    divisor = hdu.data / pb.correct(hdu, **options).data
    x, y = pb.sky_offsets(hdu, pointing=options["pointing"])
    for channel, plane in enumerate(divisor):
        power = pb.beam_model(hdu, channel=channel, **options)(x, y)
        assert_allclose(power[np.isfinite(plane)], plane[np.isfinite(plane)], atol=1e-6)


def test_a_dish_that_casa_picked_for_another_channel_is_saved(tmp_path):
    model = pb.beam_model(make_header(CRVAL3=1.5e9, CDELT3=5e8), channel=2, beam="casa")
    assert abs(model(8, 0) - pb.CASAAiryBeam(2.5 * u.GHz)(8, 0)) > 0.003
    asdf.AsdfFile({"beam": model}).write_to(tmp_path / "beam.asdf")
    with asdf.open(tmp_path / "beam.asdf") as file:
        assert file["beam"](8, 0) == model(8, 0)


def test_a_corrected_image_has_the_beam_that_it_was_divided_by(tmp_path):
    path = write(tmp_path / "a.fits", pb.correct(make_hdu(), beam="perley2000"))
    assert type(pb.beam_model(path)) is pb.Perley2000Beam


def test_a_mosaic_has_no_beam():
    header = make_header(PBMOSAIC=3)
    with pytest.raises(pb.PrimaryBeamError, match="mosaic"):
        pb.beam_model(header)
    with overriding():
        assert_allclose(pb.beam_model(header, channel=0, force=True)(10, 0), memo_power(12))


def test_a_wide_plane_is_sent_to_the_model_that_can_average():
    with pytest.warns(pb.PrimaryBeamWarning, match="PixelBeam") as caught:
        pb.beam_model(make_header((1, 8, 8), CDELT3=6e8))
    assert len(caught) == 1


def test_a_fit_in_angles_gives_the_true_flux_of_a_jansky_vla_source():
    hdu = make_hdu((1, 64, 64), dtype="f8", CDELT1=-0.012, CDELT2=0.012, **EVLA)
    x, y = pb.sky_offsets(hdu)
    hdu.data[0] = Gaussian2D(1, 18, 0, 1.5, 1.5)(x.value, y.value)
    seen = pb.attenuate(hdu, cutoff=0).data[0]
    source = Gaussian2D(0.3 * u.Jy, *[17.5, 0.3, 1, 1.2] * u.arcmin)
    fitted = TRFLSQFitter()(pb.beam_model(hdu) * source, x, y, seen * u.Jy)
    assert fitted.amplitude_1.value == pytest.approx(1, rel=1e-5)


def test_a_pointing_replaces_one_that_misses_the_image():
    header = make_header(OBSDEC=35.0)
    with pytest.raises(pb.PrimaryBeamError, match="no pixel inside the beam"):
        pb.beam_model(header)
    assert_allclose(pb.beam_model(header, pointing="150 30")(10, 0), memo_power(10 * GHZ))
