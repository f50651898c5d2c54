"""Every column that the beam touches is corrected, or named in a warning."""

import astropy.units as u
import numpy as np
import pytest
from astropy.table import MaskedColumn, Table, vstack
from astropy.wcs import WCS
from numpy.testing import assert_allclose
from photutils.detection import DAOStarFinder

import astropy_vlapb as pb
from tests.catalogues.sources import CUBE, IMAGE, POWER, beam_slope, one_source
from tests.helpers import POINTING, make_hdu, memo_power, separations

GHZ = np.array([1.2, 1.5, 1.8])


@pytest.mark.parametrize("name", ["Isl_rms", "Isl_mean", "local_rms", "background", "rms_image"])
@pytest.mark.parametrize("columns", [None, "flux"])
def test_noise_and_background_are_scaled(name, columns):
    result = pb.correct_catalogue(
        one_source(flux=1.0, **{name: -0.2}), image=IMAGE, columns=columns
    )
    assert result[f"{name}_pbcor"][0] == pytest.approx(-0.2 / POWER, rel=1e-4)


def test_an_index_loses_the_beams_slope():
    apparent = -0.7 + beam_slope(12, 1.199, 1.201)
    table = vstack(
        [one_source(flux=1.0, Spec_Indx=each, E_Spec_Indx=0.1) for each in (apparent, -99.0)]
    )
    result = pb.correct_catalogue(table, image=IMAGE)
    assert result["Spec_Indx_pbcor"].tolist() == [pytest.approx(-0.7, abs=0.002), None]


def test_an_index_across_a_band():
    # The apparent index of a flat spectrum, as a line through the band gives it.
    weights = np.array([3, 1, 2])
    slope, level = np.polyfit(GHZ / 1.5 - 1, memo_power(12 * GHZ), 1, w=weights**0.5)
    table = one_source(flux=1.0, alpha=slope / level)
    band = {"frequencies": GHZ * u.GHz, "weights": weights}
    result = pb.correct_catalogue(table, image=make_hdu((1, 40, 48), CRVAL3=1.5e9), **band)
    assert result["alpha_pbcor"][0] == pytest.approx(0, abs=0.003)


@pytest.mark.parametrize("columns", [None, "Total_flux_ch1,Total_flux_ch2,Total_flux_ch3"])
def test_each_channel_has_its_own_frequency(columns):
    true = GHZ**-0.7
    seen = true * memo_power(12 * GHZ)
    row = {"Spec_Indx": np.polyfit(np.log(GHZ), np.log(seen), 1)[0]}
    for number in (1, 2, 3):
        row[f"Total_flux_ch{number}"] = seen[number - 1]
        row[f"E_Total_flux_ch{number}"] = 0.1
        row[f"Freq_ch{number}"] = 1e9 * GHZ[number - 1]
    options = {"frequency": 1.3 * u.GHz, "columns": columns, "beam_error": 0}
    (result,) = pb.correct_catalogue(one_source(**row), image=CUBE, **options)
    assert_allclose([result[f"Total_flux_ch{n}_pbcor"] for n in (1, 2, 3)], true, rtol=1e-4)
    assert result["E_Total_flux_ch3_pbcor"] == pytest.approx(0.1 / memo_power(12 * 1.8), rel=1e-4)
    assert result["Spec_Indx_pbcor"] == pytest.approx(-0.7, abs=1e-4)


def test_frequencies_in_the_fluxes_names():
    table = one_source(**{"S_1200MHz": 1.0, "S_1.8GHz": 1.0, "S1": 1.0, "S2": 1.0})
    with pytest.warns(pb.PrimaryBeamWarning, match="S1, S2 are all corrected at one frequency"):
        (row,) = pb.correct_catalogue(table, image=IMAGE, columns=table.colnames[2:])
    assert row["S_1.8GHz_pbcor"] == pytest.approx(1 / memo_power(12 * 1.8), rel=1e-4)
    assert row["S2_pbcor"] == pytest.approx(1 / POWER, rel=1e-4)


def lines(name, values):
    return Table(
        {"ra": [150.0] * 3, "dec": [30.2] * 3, "f_sum": memo_power(12 * GHZ), name: values}
    )


@pytest.mark.parametrize(
    ("name", "values", "columns"),
    [
        ("freq", GHZ * 1e9, None),
        ("freq", GHZ * 1e3, "f_sum"),
        ("line", GHZ * u.GHz, "frequency=line"),
        ("line (cm)", (GHZ * u.GHz).to_value(u.cm, u.spectral()), {"frequency": "line"}),
        ("v_rad", 299_792.458 * (1 - GHZ / 1.42) * u.km / u.s, None),
        ("v_opt", 299_792.458 * (1.42 / GHZ - 1) * u.km / u.s, None),
    ],
)
def test_each_row_has_its_own_frequency(name, values, columns):
    cube = make_hdu((3, 40, 48), CRVAL3=1.2e9, CDELT3=3e8, RESTFRQ=1.42e9)
    result = pb.correct_catalogue(lines(name, values), image=cube, columns=columns)
    assert_allclose(result["f_sum_pbcor"], 1, rtol=1e-4)


def test_rows_frequencies_without_an_image_and_with_a_gap():
    table = lines("freq", MaskedColumn(GHZ, mask=[False, True, False], unit="GHz"))
    with pytest.warns(pb.PrimaryBeamWarning, match="1 of 3 rows are masked"):
        result = pb.correct_catalogue(table, pointing="150 30", beam="napier-rots")
    assert result["f_sum_pbcor"].tolist() == [pytest.approx(1, 1e-4), None, pytest.approx(1, 1e-4)]


def test_one_frequency_for_rows_that_have_their_own():
    table = lines("freq", GHZ * u.GHz)
    with pytest.warns(pb.PrimaryBeamWarning, match="Every row .* 1.5 GHz.*frequency=freq"):
        pb.correct_catalogue(table, image=CUBE, frequency=1.5 * u.GHz)
    with pytest.raises(pb.PrimaryBeamError, match="not in both ways"):
        pb.correct_catalogue(table, image=CUBE, frequency=1.5 * u.GHz, columns="frequency=freq")
    with pytest.raises(pb.PrimaryBeamError, match="is in km / s, which is no frequency"):
        pb.correct_catalogue(lines("v", GHZ * u.km / u.s), image=CUBE, columns="frequency=v")


def test_positions_in_pixels():
    image = make_hdu((1, 40, 48), CROTA2=25.0)
    table = Table({"column": [3.0, 30.0], "row": [20.0, 7.0], "S": [1.0, 1.0]})
    result = pb.correct_catalogue(table, image=image, columns="x=column,y=row,S")
    arcmin = separations(image.header)[[20, 7], [3, 30]]
    assert_allclose(result["primary_beam"], memo_power(1.2 * arcmin), rtol=1e-5)
    options = {"pointing": "150 30", "frequency": 1 * u.GHz, "beam": "napier-rots"}
    with pytest.raises(pb.PrimaryBeamError, match="pixels, which need their image"):
        pb.correct_catalogue(table, columns={"x": "column", "y": "row", "flux": "S"}, **options)
    table.rename_columns(["column", "row"], ["X_IMAGE", "Y_IMAGE"])
    with pytest.warns(pb.PrimaryBeamWarning, match="SExtractor counts from 1"):
        pb.correct_catalogue(table, image=image, columns="x=X_IMAGE,y=Y_IMAGE,S")


def test_a_table_of_photutils():
    rows, columns = np.indices((40, 48))
    found = DAOStarFinder(0.1, 4)(np.exp2(-((np.hypot(rows - 30, columns - 12) / 2) ** 2)))
    with pytest.warns(pb.PrimaryBeamWarning, match="Not corrected: mag"):
        (row,) = pb.correct_catalogue(found, image=IMAGE)
    place = WCS(IMAGE.header).celestial.pixel_to_world(12, 30)
    arcmin = place.separation(POINTING).arcmin
    assert row["peak_pbcor"] == pytest.approx(1 / memo_power(1.2 * arcmin), rel=1e-4)


@pytest.mark.parametrize(
    "name", ["Error", "Speak", "S_int", "model (mJy)", "spectral_curvature", "Total_flux_ch2"]
)
def test_what_is_not_corrected_is_named(name):
    table = one_source(flux=1.0, snr=5.0, flux_flag=0, x_peak=3, E_RA=0.1, **{name: 1.0})
    with pytest.warns(pb.PrimaryBeamWarning) as caught:
        pb.correct_catalogue(table, image=IMAGE)
    assert str(caught[0].message).startswith(f"Not corrected: {name}. ")


def test_a_flux_that_the_user_leaves_out_is_named():
    with pytest.warns(pb.PrimaryBeamWarning, match="Not corrected: Total_flux"):
        pb.correct_catalogue(one_source(S=1.0, Total_flux=1.0), image=IMAGE, columns="S")


def test_sentinels():
    with pytest.warns(pb.PrimaryBeamWarning, match="-99 under flux are taken to mean .* missing"):
        result = pb.correct_catalogue(one_source(flux=-99.0, e_flux=-99.0), image=IMAGE)
    assert result["flux_pbcor"].mask.all()
    with pytest.warns(pb.PrimaryBeamWarning, match="-999.9 under flux are divided"):
        result = pb.correct_catalogue(one_source(flux=np.float32(-999.9), e_flux=5.0), image=IMAGE)
    assert result["flux_pbcor"][0] == pytest.approx(-999.9 / POWER, rel=1e-4)
