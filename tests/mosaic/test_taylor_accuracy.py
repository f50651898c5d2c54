"""Mosaics of Taylor terms, against the sky that was put in."""

import astropy.units as u
import numpy as np
import pytest
from astropy.nddata import CCDData
from astropy.wcs import WCS
from numpy.testing import assert_allclose
from spectral_cube import SpectralCube

import astropy_vlapb as pb
from tests.benchmarks.wide_band_survey import mosaic_errors
from tests.helpers import ignoring_guesses, memo_power, separations
from tests.mosaic.skies import sky, value_at
from tests.wide_bands import EVEN, GHZ, HIGH_FLAGGED, LOW_FLAGGED, image_terms, linear

PLACES = [sky(150, 30), sky(150.1, 30.15), sky(149.85, 30.1)]
WEIGHTS = [EVEN, LOW_FLAGGED, HIGH_FLAGGED]
BAND = {"frequencies": GHZ * u.GHz, "weights": WEIGHTS}
SKY = linear(2, -1.4)


def survey(spectrum=SKY, own=({}, {}, {}), **options):
    triples = zip(PLACES, WEIGHTS, own, strict=True)
    return [image_terms(at, weights, spectrum, **options | mine) for at, weights, mine in triples]


def assert_is_flat(image, value, tolerance=2e-3):
    """The last digits are lost where an image's border is resampled."""
    values = image.data[np.isfinite(image.data)]
    assert values.size > 3500
    assert np.median(np.abs(values - value)) < 2e-5
    assert_allclose(values, value, atol=tolerance)


def test_a_linear_sky_comes_back():
    terms, _, alpha, _ = pb.mosaic_taylor(survey(), noise=[1e-3, 2e-3, 1e-3], **BAND)
    assert_is_flat(terms[0], 2)
    assert_is_flat(terms[1], -1.4, 0.01)
    assert_is_flat(alpha, -0.7, 0.01)
    assert (alpha.header["BUNIT"], terms[1].header["BUNIT"]) == ("", "Jy/beam")


def test_a_curved_sky_comes_back_from_three_terms():
    spectrum = SKY + 0.8 * (GHZ / 1.5 - 1) ** 2
    terms, *_ = pb.mosaic_taylor(survey(spectrum, n_terms=3), noise=1e-3, **BAND)
    for term, value in zip(terms, (2, -1.4, 0.8), strict=True):
        assert np.nanmedian(term.data) == pytest.approx(value, abs=1e-4)


def test_other_reference_frequencies_are_brought_to_their_mean():
    pointings = survey(own=[{"ghz": 1.5}, {"ghz": 1.7}, {"ghz": 1.45}])
    terms, *_ = pb.mosaic_taylor(pointings, noise=1e-3, **BAND)
    assert terms[0].header["CRVAL3"] == pytest.approx(1.55e9)
    assert_is_flat(terms[0], 2 - 1.4 * (1.55 / 1.5 - 1))
    assert_is_flat(terms[1], -1.4 * 1.55 / 1.5, 0.01)


def test_corrected_terms_need_only_their_record():
    pointings = survey()
    for number in range(3):
        band = {"frequencies": GHZ * u.GHz, "weights": WEIGHTS[number]}
        pointings[number] = pb.correct_taylor(pointings[number], **band).terms
    result = pb.mosaic_taylor(pointings, noise=1e-3)
    assert_is_flat(result.terms[0], 2)
    assert_allclose(result.noise.data, pb.mosaic_taylor(survey(), noise=1e-3, **BAND).noise.data)


def test_a_named_beam_replaces_the_one_that_terms_were_corrected_with():
    wrong = {"frequencies": GHZ * u.GHz, "beam": pb.VLAPrimaryBeam(1 * u.GHz, scale=1.1)}
    corrected = pb.correct_taylor(image_terms(PLACES[0], EVEN, SKY), **wrong).terms
    terms, *_ = pb.mosaic_taylor([corrected], beam="napier-rots", noise=1)
    assert_allclose(terms[0].data, 2, rtol=1e-4)


def test_a_source_keeps_its_flux_and_index_at_the_common_resolution():
    source = sky(150.02, 30.07)
    pointings = survey(own=[{"fwhm": 2.0}, {"fwhm": 2.4}, {"fwhm": 1.8}], sources=[source])
    with pytest.warns(pb.PrimaryBeamWarning, match="restoring beams differ"):
        terms, *_ = pb.mosaic_taylor(pointings, noise=1e-3, **BAND)
    assert_allclose([value_at(term, source) for term in terms], [2, -1.4], rtol=0.003)


def test_one_pointings_noise_is_that_of_a_weighted_fit():
    terms = image_terms(PLACES[0], LOW_FLAGGED, SKY)
    band = {"frequencies": GHZ * u.GHz, "weights": LOW_FLAGGED}
    result = pb.mosaic_taylor([terms], noise=0.01, **band)

    beams = memo_power(GHZ * separations(terms[0].header)[5, 9])
    powers = np.vander(GHZ / 1.5 - 1, 2, increasing=True)
    fit = np.linalg.inv(powers.T * LOW_FLAGGED @ powers)
    to_sky = np.linalg.inv(fit @ (powers.T * LOW_FLAGGED * beams @ powers))
    covariance = to_sky @ fit @ to_sky.T * 0.01**2 / fit[0, 0]
    gradient = np.array([1.4 / 2**2, 1 / 2])
    assert result.noise.data[0, 5, 9] == pytest.approx(np.sqrt(covariance[0, 0]), rel=1e-4)
    expected_error = np.sqrt(gradient @ covariance @ gradient)
    assert result.alpha_error.data[0, 5, 9] == pytest.approx(expected_error, rel=1e-4)


def test_the_scatter_is_that_of_the_maps():
    own = [{"sigma": sigma, "seed": seed} for seed, sigma in enumerate((0.01, 0.03, 0.015))]
    pointings = survey(own=own, shape=(1, 192, 192), cell=0.15 / 60, fwhm=0.5)
    noise = []
    for terms, clean in zip(pointings, survey(shape=(1, 192, 192), cell=0.15 / 60), strict=True):
        noise.append(np.std(terms[0].data - clean[0].data))
    result = pb.mosaic_taylor(pointings, noise=noise, **BAND)
    assert np.nanstd((result.terms[0].data - 2) / result.noise.data) == pytest.approx(1, abs=0.04)
    deviations = (result.alpha.data + 0.7) / result.alpha_error.data
    assert np.nanstd(deviations) == pytest.approx(1, abs=0.04)


def test_the_index_is_blank_where_it_is_not_measured():
    source = sky(150.02, 30.07)
    own = [{"seed": seed} for seed in range(3)]
    result = pb.mosaic_taylor(survey(own=own, sources=[source], sigma=0.01), **BAND)
    has_index = np.isfinite(result.alpha.data[0])
    assert (has_index == np.isfinite(result.alpha_error.data[0])).all()
    assert has_index[separations(result.alpha.header, source) < 1.5].all()
    assert not has_index[separations(result.alpha.header, source) > 3.5].any()

    # A narrow band sees the source well, but not its slope.
    narrow = {"frequencies": [1.499, 1.501] * u.GHz, "noise": 0.01}
    assert np.isnan(pb.mosaic_taylor(survey(sources=[source]), **narrow).alpha.data).all()


def test_a_blank_in_one_term_takes_that_pointing_out_there():
    pointings = survey()
    pointings[0][1].data[0, 30:36, 10:16] = np.nan
    pointings[0][0].data[0, 30:36, 10:16] = 50
    assert_is_flat(pb.mosaic_taylor(pointings, noise=1e-3, **BAND).terms[0], 2, 0.005)


def test_the_cutoff_acts_on_the_mean_beam():
    terms = image_terms(PLACES[0], EVEN, SKY)
    result = pb.mosaic_taylor([terms], bandwidth=1 * u.GHz, cutoff=0.7, target=terms[0], noise=1)
    mean_beam = memo_power(np.multiply.outer(GHZ, separations(terms[0].header))).mean(axis=0)
    is_clear = np.abs(mean_beam - 0.7) > 1e-3
    assert (np.isfinite(result.terms[0].data[0]) == (mean_beam > 0.7))[is_clear].all()
    assert np.nanmedian(result.terms[0].data) == pytest.approx(2, rel=1e-3)


def test_each_stokes_plane_is_solved():
    pointings = survey()
    for terms in pointings:
        for term in terms:
            term.data = np.array([term.data, -0.5 * term.data])
            term.header.update(CTYPE4="STOKES", CRVAL4=1, CDELT4=1, CRPIX4=1)
    tt1 = pb.mosaic_taylor(pointings, noise=1e-3, **BAND).terms[1]
    assert_allclose(np.nanmedian(tt1.data, axis=(1, 2, 3)), [-1.4, 0.7], rtol=1e-4)


@pytest.mark.filterwarnings("ignore::spectral_cube.utils.SpectralCubeWarning")
@pytest.mark.parametrize(
    ("convert", "options"),
    [
        (SpectralCube.read, {}),
        (lambda hdu: SpectralCube.read(hdu, use_dask=True), {}),
        (lambda hdu: SpectralCube.read(hdu)[0], {"frequency": 1.5 * u.GHz}),
        (lambda hdu: CCDData(hdu.data, wcs=WCS(hdu.header), meta=hdu.header, unit="Jy/beam"), {}),
    ],
)
def test_the_results_are_of_the_inputs_class(convert, options):
    pointings = [[convert(term) for term in terms] for terms in survey()]
    with ignoring_guesses():
        terms, _, alpha, _ = pb.mosaic_taylor(pointings, noise=1e-3, **BAND, **options)
    assert type(alpha) is type(terms[1]) is type(pointings[0][0])
    assert (alpha.unit, terms[1].unit) == (u.one, u.Jy / u.beam)
    values = alpha.hdu.data if hasattr(alpha, "hdu") else alpha.data
    assert np.nanmedian(np.asarray(values)) == pytest.approx(-0.7, abs=1e-4)


def test_the_untidy_survey(shared, tmp_path):
    flux_error, index_error = mosaic_errors(shared / "wide_band", tmp_path)["read_off"]
    assert flux_error < 0.015
    assert index_error < 0.075


@pytest.mark.parametrize(("stokes", "index"), [(4, -0.7), (1, np.nan)])
def test_a_negative_source_has_an_index_where_it_can_be_real(stokes, index):
    pointings = survey(-SKY)
    for term in (term for terms in pointings for term in terms):
        term.header.update(CTYPE4="STOKES", CRVAL4=stokes, CRPIX4=1, CDELT4=1)
    with ignoring_guesses():
        _, _, joined, _ = pb.mosaic_taylor(pointings, noise=1e-3, **BAND)
        alone = pb.correct_taylor(pointings[0], frequencies=GHZ * u.GHz, threshold=0.01)[1]
    for alpha in (joined, alone):
        assert_allclose(np.median(alpha.data[..., 28:32, 28:32]), index, atol=0.01)


def test_terms_that_another_program_corrected_are_taken_when_said_to_be():
    pointings = [
        pb.correct_taylor(terms, frequencies=GHZ * u.GHz, weights=weights, threshold=0.01)[0]
        for terms, weights in zip(survey(), WEIGHTS, strict=True)
    ]
    for terms, imaged in zip(pointings, survey(), strict=True):
        for term, original in zip(terms, imaged, strict=True):
            term.header = original.header
            term.header["HISTORY"] = "taskname=widebandpbcor"
    with pytest.raises(pb.PrimaryBeamError, match="--corrected"):
        pb.mosaic_taylor(pointings, noise=1e-3, **BAND)
    terms, *_ = pb.mosaic_taylor(pointings, noise=1e-3, corrected=True, beam="napier-rots", **BAND)
    assert np.nanmedian(terms[0].data) == pytest.approx(2, abs=1e-3)
    assert np.nanmedian(terms[1].data) == pytest.approx(-1.4, abs=1e-3)
