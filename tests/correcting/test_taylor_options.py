"""Each option of the Taylor correction, on terms that only that option brings back to the sky."""

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from numpy.polynomial.polynomial import polyfit, polyval
from numpy.testing import assert_allclose, assert_array_equal

import astropy_vlapb as pb
from astropy_vlapb._cli.main import main
from tests.helpers import DIRECT, POINTING, make_header, memo_power, separations

pytestmark = pytest.mark.filterwarnings("ignore::astropy_vlapb.PrimaryBeamWarning")

SHAPE = (1, 20, 24)
SKY = (2.0, -1.4)
GHZ = np.array([1.168, 1.360, 1.808])
ELSEWHERE = SkyCoord(150.05, 30.05, unit="deg")
BAND = {"frequencies": GHZ * u.GHz}
BAND_FLAGS = "--frequencies 1.168GHz,1.36GHz,1.808GHz"


def imaged(weights=(1, 1, 1), pointing=POINTING, reference_ghz=1.488, profile=memo_power, **cards):
    """Return the terms that an imager fits to the attenuated sky, and the band's mean beam."""
    header = make_header(SHAPE, CRVAL3=1.488e9, CDELT3=6.48e8, **cards)
    w = GHZ / reference_ghz - 1
    beams = profile(np.outer(GHZ, separations(header, pointing)))
    terms = polyfit(w, polyval(w, SKY)[:, None] * beams, 1, w=np.sqrt(weights))
    mean_beam = np.average(beams, axis=0, weights=weights).reshape(SHAPE)
    return [fits.PrimaryHDU(term.reshape(SHAPE), header) for term in terms], mean_beam


@pytest.fixture(params=["function", "command"])
def corrected(request, tmp_path, monkeypatch):
    """The function that returns tt0, tt1 and the index, through Python or the command."""
    monkeypatch.chdir(tmp_path)

    def corrected(terms, options, flags):
        if request.param == "function":
            result = pb.correct_taylor(terms, **options)
            return [hdu.data for hdu in (*result.terms, result.alpha)]
        for order, term in enumerate(terms):
            term.writeto(f"in.tt{order}.fits")
        assert main(f"taylor in.tt0.fits in.tt1.fits --output out {flags}".split()) == 0
        return [fits.getdata(f"out.{name}.fits") for name in ("tt0", "tt1", "alpha")]

    return corrected


@pytest.mark.parametrize(
    ("truth", "options", "flags"),
    [
        ({"weights": (5, 1, 2)}, {"weights": [5, 1, 2]}, "--weights 5,1,2"),
        ({"pointing": ELSEWHERE}, {"pointing": ELSEWHERE}, "--pointing 150.05,30.05"),
        (
            {"reference_ghz": 1.3},
            {"reference_frequency": 1.3 * u.GHz},
            "--reference-frequency 1.3GHz",
        ),
        (
            {"profile": lambda r: polyval(r**2, DIRECT)},
            {"beam": "napier-rots-direct"},
            "--beam napier-rots-direct",
        ),
        ({"HISTORY": "impbcor()"}, {"force": True}, "--force"),
    ],
    ids=["weights", "pointing", "reference_frequency", "beam", "force"],
)
def test_the_sky_comes_back(corrected, truth, options, flags):
    terms, mean_beam = imaged(**truth)
    results = corrected(terms, BAND | options, f"{BAND_FLAGS} {flags}")
    for result, expected in zip(results, (*SKY, -0.7), strict=True):
        assert_allclose(result[mean_beam > 0.4], expected, rtol=1e-6)


def test_the_band_of_a_measurement_set(corrected, unpack):
    unpack("four_windows")
    terms, mean_beam = imaged(weights=(18.2, 13.2, 124.8))  # tclean's, for those windows
    options = {"vis": "four_windows.ms", "beam": "napier-rots"}
    tt0, _, _ = corrected(terms, options, "--vis four_windows.ms --beam napier-rots")
    assert_allclose(tt0[mean_beam > 0.4], SKY[0], rtol=2e-3)


def test_cutoff(corrected):
    terms, mean_beam = imaged()
    tt0, _, _ = corrected(terms, BAND | {"cutoff": 0.6}, f"{BAND_FLAGS} --cutoff 0.6")
    assert_array_equal(np.isfinite(tt0), mean_beam >= 0.6)


def test_threshold(corrected):
    terms, _ = imaged()
    options = BAND | {"threshold": 1500 * u.mJy}
    _, _, alpha = corrected(terms, options, f"{BAND_FLAGS} --threshold 1500mJy")
    assert_array_equal(np.isfinite(alpha), terms[0].data >= 1.5)


@pytest.mark.parametrize(
    ("terms", "options", "message"),
    [
        (imaged()[0][0], {}, "as a list"),
        (["a.tt0.fits", "a.tt1.fits"], {}, "Cannot read a.tt0.fits"),
        (imaged()[0], {"threshold": np.nan}, "one finite number"),
    ],
)
def test_refusals(terms, options, message):
    with pytest.raises(pb.PrimaryBeamError, match=message):
        pb.correct_taylor(terms, **BAND, **options)
