"""The errors and units of a corrected catalogue, and the tables that it refuses."""

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from numpy.testing import assert_allclose

import astropy_vlapb as pb
from astropy_vlapb._cli.main import main
from tests.helpers import POINTING, make_hdu, memo_power, write

GHZ = 1.2
IMAGE = make_hdu((1, 40, 48))
OFFSETS = np.array([5.0, 15, 25])
SOURCES = POINTING.directional_offset_by([0, 100, 200] * u.deg, OFFSETS * u.arcmin)
POWER = memo_power(GHZ * OFFSETS)
SLOPE_PER_ARCMIN = (memo_power(GHZ * (OFFSETS + 1e-4)) - memo_power(GHZ * (OFFSETS - 1e-4))) / 2e-4


def table(**columns):
    positions = {"RA": SOURCES.ra.deg, "DEC": SOURCES.dec.deg}
    return Table(positions | {name: [value] * 3 for name, value in columns.items()})


@pytest.mark.parametrize("route", ["function", "command"])
@pytest.mark.parametrize(("beam_error", "pointing_arcmin"), [(0.05, 0), (0, 0.5), (0.03, 0.25)])
def test_what_the_beam_adds_to_an_error(tmp_path, monkeypatch, route, beam_error, pointing_arcmin):
    given = table(flux=2.0, e_flux=0.01)
    if route == "function":
        result = pb.correct_catalogue(
            given, image=IMAGE, beam_error=beam_error, pointing_error=pointing_arcmin * u.arcmin
        )
    else:
        monkeypatch.chdir(tmp_path)
        given.write("in.ecsv")
        write("image.fits", IMAGE)
        flags = f"--beam-error {beam_error} --pointing-error {60 * pointing_arcmin}arcsec"
        assert main(f"catalogue in.ecsv out.ecsv --image image.fits {flags}".split()) == 0
        result = Table.read("out.ecsv")
    power_error = np.hypot(beam_error, SLOPE_PER_ARCMIN * pointing_arcmin)
    expected = np.hypot(0.01 / POWER, 2 * power_error / POWER**2)
    assert_allclose(result["e_flux_pbcor"], expected, rtol=1e-4)


def test_peaks_are_per_beam_and_totals_are_not():
    given = table(Peak_flux=1.0, E_Peak_flux=0.1, Total_flux=2.0, E_Total_flux=0.1, flux=3.0)
    result = pb.correct_catalogue(given, image=IMAGE)
    units = {name: result[f"{name}_pbcor"].unit for name in given.colnames[2:]}
    assert units == {
        "Peak_flux": u.Jy / u.beam,
        "E_Peak_flux": u.Jy / u.beam,
        "Total_flux": u.Jy,
        "E_Total_flux": u.Jy,
        "flux": None,
    }


def test_no_unit_is_supplied_for_an_image_in_kelvin():
    result = pb.correct_catalogue(table(Peak_flux=1.0), image=make_hdu((1, 40, 48), BUNIT="K"))
    assert result["Peak_flux_pbcor"].unit is None
    assert_allclose(result["Peak_flux_pbcor"], 1 / POWER, rtol=1e-5)


def test_a_flux_that_is_left_alone_is_named():
    with pytest.warns(pb.PrimaryBeamWarning, match="Not corrected: model_flux"):
        result = pb.correct_catalogue(table(Peak_flux=1.0, model_flux=1.0), image=IMAGE)
    assert "model_flux_pbcor" not in result.colnames


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"flux (Jy)": 1.0, "e_flux (K)": 0.1}, {}, "units of one kind"),
        ({"flux": 1.0}, {"columns": 3}, "list of names"),
        ({"a": 1.0, "b": 1.0, "err": 1.0}, {"columns": "a,b,err"}, "which flux 'err'"),
        ({"flux": [1.0, 2.0]}, {}, "one number in each row"),
        ({"flux": 1.0}, {"frequency": [1, 2] * u.GHz}, "each of the 3 rows"),
        ({"flux": 1.0, "x (m)": 1.0}, {"columns": "ra=x,dec=DEC"}, "no angle"),
    ],
)
def test_refusals(columns, options, message):
    with pytest.raises(pb.PrimaryBeamError, match=message):
        pb.correct_catalogue(table(**columns), image=IMAGE, **options)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"\n \n", "is empty"),
        (b"RA,DEC,flux,flux\n150,30,1,2\n", "names a column twice"),
        (b"<VOTABLE><broken", "Give a FITS table, a VOTable or text"),
        (fits.PrimaryHDU().header.tostring().encode(), "holds no table"),
    ],
)
def test_files_that_are_no_catalogue(tmp_path, content, message):
    (tmp_path / "sources").write_bytes(content)
    with pytest.raises(pb.PrimaryBeamError, match=message):
        pb.correct_catalogue(tmp_path / "sources", image=IMAGE)
