"""Catalogues, against true fluxes and the memo's beam."""

import csv

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import MaskedColumn, QTable, Table
from numpy.testing import assert_allclose, assert_array_equal

import astropy_vlapb as pb
from astropy_vlapb._catalogues.files import read_catalogue
from astropy_vlapb._cli.main import main
from tests.helpers import POINTING, make_hdu, memo_power, read_csv, write

IMAGE = make_hdu((1, 40, 48))
OFFSETS = np.array([0, 10, 25])
SOURCES = POINTING.directional_offset_by([0, 100, 200] * u.deg, OFFSETS * u.arcmin)
ICRS = SOURCES.icrs
POWER = memo_power(1.2 * OFFSETS)
ERRORS = np.hypot(0.1, 2 * 0.01 / POWER) / POWER
FINDERS = (
    "aegean_comp.csv aegean_comp.fits aegean_comp.vot pybdsf.gaul.fits pybdsf.srl.csv "
    "pybdsf.srl.fits pybdsf.srl.txt"
)


def table(ra="RA", dec="DEC", flux="Peak_flux", error="E_Peak_flux", at=SOURCES):
    return Table(
        {ra: at.spherical.lon.deg, dec: at.spherical.lat.deg, flux: [2.0] * 3, error: [0.1] * 3}
    )


def check(result, flux="Peak_flux", error="E_Peak_flux", rtol=1e-5):
    for name, expected in (
        ("primary_beam", POWER),
        (f"{flux}_pbcor", 2 / POWER),
        (f"{error}_pbcor", ERRORS),
    ):
        assert_allclose(np.asarray(result[name]), expected, rtol=rtol)


@pytest.mark.parametrize("name", FINDERS.split())
@pytest.mark.parametrize("suffix", [".fits", ".vot", ".csv", ".txt", ".ecsv"])
def test_the_finders_tables_give_the_true_fluxes(shared, tmp_path, name, suffix):
    source, out = shared / "catalogues" / f"open_p1_{name}", tmp_path / f"out{suffix}"
    assert (
        main(
            [
                "catalogue",
                str(source),
                str(out),
                "--image",
                str(source.with_name("open_p1_plane.fits")),
            ]
        )
        == 0
    )
    before, after = read_catalogue(source, None).table, read_catalogue(out, None).table
    assert (after.colnames[: len(before.colnames)], len(after)) == (before.colnames, len(before))
    after.rename_columns(after.colnames, [name.lower() for name in after.colnames])
    truth = [row for row in read_csv(shared / "mosaic" / "sources.csv") if row["channel"] == "1"]
    places = SkyCoord([(float(row["ra_deg"]), float(row["dec_deg"])) for row in truth], unit="deg")
    bright = after[np.ma.filled(after["primary_beam"], 0) > 0.3]
    nearest = SkyCoord(
        np.array(bright["ra"]), np.array(bright["dec"]), unit="deg"
    ).match_to_catalog_sky(places)[0]
    assert len(bright) >= 3
    assert_allclose(
        bright["peak_flux_pbcor"], [float(truth[n]["true_jy"]) for n in nearest], rtol=0.01
    )


@pytest.mark.parametrize(
    ("names", "columns"),
    [
        (("ra", "dec", "peak_flux", "err_peak_flux"), None),
        (("RA (deg)", "Dec (deg)", "flux", "flux_err"), None),
        (("RAJ2000", "DEJ2000", "S1.4", "e_S1.4"), ["S1.4"]),
        (("RA", "DEC", "S", "error"), ["RA", "DEC", "S", "error"]),
        (("a", "d", "S", "rms"), "ra=a, dec=d, S:rms"),
        (("a", "d", "S", "dS"), {"ra": "a", "dec": "d", "flux": ["S"]}),
    ],
)
def test_names(names, columns):
    given = table(*names)
    check(pb.correct_catalogue(given, image=IMAGE, columns=columns), *names[2:])
    assert (given.colnames, given.meta) == (list(names), {})


@pytest.mark.parametrize(
    "positions",
    [
        {
            "ra": ICRS.ra.to_string(u.hour, sep=":"),
            "dec": ICRS.dec.to_string(sep=":", alwayssign=True),
        },
        {"ra": ICRS.ra.to_string(u.hour), "dec": ICRS.dec.to_string()},
        {
            "ra": ICRS.ra.to_string(u.deg),
            "dec": ICRS.dec.to_string(sep=".", precision=5, pad=True),
        },
        {"ra": ICRS.ra.to_string(u.hour, sep=" "), "dec": ICRS.dec.to_string(sep=" ")},
        {"ra": ICRS.ra.to(u.hourangle), "dec": ICRS.dec.to(u.rad)},
        {"GLON": SOURCES.galactic.l, "GLAT": SOURCES.galactic.b},
        {"RA_B1950": SOURCES.fk4.ra, "DEC_B1950": SOURCES.fk4.dec},
        {"where": SOURCES.galactic},
    ],
)
def test_positions_and_units(positions):
    given = QTable({**positions, "flux": [2.0] * 3 * u.Jy, "e_flux": [100.0] * 3 * u.mJy})
    result = pb.correct_catalogue(
        given, pointing=POINTING, frequency=1.2 * u.GHz, beam="napier-rots"
    )
    assert_allclose(np.asarray(result["flux_pbcor"].to_value(u.Jy)), 2 / POWER, rtol=1e-5)
    assert_allclose(np.asarray(result["e_flux_pbcor"].to_value(u.Jy)), ERRORS, rtol=1e-5)


def test_a_small_negative_declination_keeps_its_sign():
    given = Table({"ra": ["00:00:00"], "dec": ["-00:10:00"], "flux": [1.0]})
    result = pb.correct_catalogue(given, pointing="0 -0.5", frequency=1 * u.GHz, beam="napier-rots")
    assert result["primary_beam"][0] == pytest.approx(memo_power(20))


def test_positions_are_in_the_images_frame():
    old = POINTING.fk4
    place = {
        "CRVAL1": old.ra.deg,
        "CRVAL2": old.dec.deg,
        "OBSRA": old.ra.deg,
        "OBSDEC": old.dec.deg,
    }
    with pytest.warns(pb.PrimaryBeamWarning, match="taken to be in FK4 1950"):
        check(
            pb.correct_catalogue(
                table(at=SOURCES.fk4),
                image=make_hdu((1, 40, 48), RADESYS="FK4", EQUINOX=1950.0, **place),
            )
        )


def test_rows_beyond_the_cutoff_are_masked_and_counted():
    given = table()
    given["DEC"] = MaskedColumn([30, 35, 30], mask=[False, False, True])
    given["E_Peak_flux"][0] = -1
    with pytest.warns(pb.PrimaryBeamWarning, match="2 of 3 rows are masked"):
        result = pb.correct_catalogue(given, image=IMAGE, cutoff=0)
    assert_array_equal(result["Peak_flux_pbcor"].mask, [False, True, True])
    assert result["E_Peak_flux_pbcor"].mask.all()
    assert not np.isinf(np.asarray(result["Peak_flux_pbcor"])).any()


def test_a_band_and_a_frequency_for_each_row():
    each = pb.correct_catalogue(table(), image=make_hdu(), frequency=[1, 1.2, 1.4] * u.GHz)
    assert_allclose(each["primary_beam"], memo_power(OFFSETS * [1, 1.2, 1.4]), rtol=1e-6)
    many = table()[np.arange(60_000) % 3]
    wide = pb.correct_catalogue(many, image=IMAGE, frequencies=[1.1, 1.3] * u.GHz)
    assert_allclose(
        wide["primary_beam"][:3],
        (memo_power(1.1 * OFFSETS) + memo_power(1.3 * OFFSETS)) / 2,
        rtol=1e-5,
    )


@pytest.mark.parametrize(
    ("given", "options", "message"),
    [
        (table("x", "y"), {}, "which columns hold the positions.*x, y, Peak_flux.*--columns"),
        (table(flux="S", error="T"), {}, "which columns hold the fluxes.*RA, DEC, S, T"),
        (table(), {"columns": ["S"]}, "no one column 'S'"),
        (table("DEC", "RA"), {}, "no latitude"),
        (table(), {"image": make_hdu()}, "3 channels.*--frequency"),
        (table(), {"image": pb.correct(IMAGE)}, "already corrected"),
        (table(), {"image": None}, "--image"),
        (pb.correct_catalogue(table(), image=IMAGE), {}, "already corrected.*primary_beam"),
        (Table(table(), meta={"INIMAGE": "a.pbcor.fits"}), {}, "made from a.pbcor.fits"),
        (Table({"ra": ["10.00.00.0"], "dec": ["+30.00.00"], "flux": [1]}), {}, "not a clear angle"),
        (Table({"ra": [150], "dec": [30], "flux": ["~3"]}), {}, "Row 1 has '~3'"),
    ],
)
def test_refusals(given, options, message):
    with pytest.raises(pb.PrimaryBeamError, match=message):
        pb.correct_catalogue(given, **{"image": IMAGE} | options)


def run(tmp_path, source, name):
    image = tmp_path / "image.fits"
    assert (
        main(
            [
                "catalogue",
                str(source),
                str(tmp_path / name),
                "--image",
                str(image if image.exists() else write(image, IMAGE)),
            ]
        )
        == 0
    )
    return tmp_path / name


@pytest.mark.parametrize("name", ["a.fits", "a.fits.gz", "a.ecsv", "a.vot", "a.txt", "a.tsv"])
def test_formats_hold_the_values_units_and_record(tmp_path, name):
    table().write(tmp_path / "in.csv")
    result = read_catalogue(run(tmp_path, tmp_path / "in.csv", name), None).table
    check(result)
    assert name == "a.tsv" or "record 1: catalogue" in str(result.meta)
    assert name.endswith(("txt", "tsv")) or result["Peak_flux_pbcor"].unit == u.Jy / u.beam


def test_text_stays_text(tmp_path):
    cells = [
        "=1+1",
        "-2+3",
        "@SUM(A1)",
        "+29:47:05.07",
        "-1.5e-3",
        "-00 30 01",
        "007",
        "G 1,2",
        "\u03b1\u00b2",
    ]
    with (tmp_path / "in.csv").open("w", newline="", encoding="utf-8") as stream:
        csv.writer(stream).writerows(
            [["=name", "id", "ra", "dec", "flux"], *([cell, "007", 150, 30, -1] for cell in cells)]
        )
    heading, *rows = csv.reader(
        run(tmp_path, tmp_path / "in.csv", "out.csv").read_text("utf-8").splitlines()
    )
    assert [heading[0], *(row[0] for row in rows)] == [
        "'=name",
        *(f"'{c}" for c in cells[:3]),
        *cells[3:],
    ]
    assert rows[0][1:5] == ["007", "150", "30", "-1"]


def test_semicolons_and_decimal_commas(tmp_path):
    table().write(tmp_path / "in.csv", delimiter=";")
    (tmp_path / "in.csv").write_bytes(
        ("Sources\n" + (tmp_path / "in.csv").read_text().replace(".", ",")).encode("utf-16")
    )
    check(pb.correct_catalogue(tmp_path / "in.csv", image=IMAGE))


def test_a_row_of_units_and_a_line_break_in_a_cell(tmp_path):
    ra, dec = SOURCES.ra.rad[1], SOURCES.dec.rad[1]
    path = tmp_path / "a.csv"
    path.write_text(f'ra,dec,flux,note\nrad,rad,mJy,-\n-,-,-,-\n{ra},{dec},2,"two\nlines"\n')
    (row,) = result = pb.correct_catalogue(path, image=IMAGE)
    assert (row["note"], result["flux_pbcor"].unit) == ("two\nlines", u.mJy)
    assert row["flux_pbcor"] == pytest.approx(2 / POWER[1], rel=1e-5)
