"""Measurement sets, against the true fluxes and tclean's weights."""

import json
import shutil

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from numpy.testing import assert_allclose

import astropy_vlapb as pb
from astropy_vlapb._cli.main import main
from tests.helpers import (
    DATA,
    POINTING,
    at_sources,
    ignoring_guesses,
    make_hdu,
    memo_power,
    recorded_numbers,
    separations,
)

FOLDER = DATA / "visibilities"
FIELDS = SkyCoord(
    [150, 150.3079205, 150.1543205], [30, 29.9996417, 30.2308442], unit="deg", frame="fk5"
)
SUMWT = np.array([18.2, 13.2, 124.8])  # of tclean, for windows 0, 1 and 3 alone
UNEVEN = {"frequencies": [1.125, 1.375, 1.625, 1.875] * u.GHz, "weights": [0.1, 0.5, 1, 1]}


def image(name):
    return fits.PrimaryHDU(*fits.getdata(FOLDER / f"{name}.fits", header=True))


def plane(*history, **cards):
    cards = {"CRVAL3": 1.488e9, "TELESCOP": "EVLA", "DATE_OBS": "2020-03-01"} | cards
    return make_hdu(
        (1, 40, 48), HISTORY=["taskname=tclean", *history] if history else None, **cards
    )


def weights_by_window(header):

    ghz, weights = (recorded_numbers(header, key) for key in ("band_ghz", "band_weights"))
    return np.histogram(ghz, [1, 1.2, 1.4, 2], weights=weights)[0]


def snapshot(folder):
    return {path: path.stat().st_mtime_ns for path in (folder, *folder.rglob("*"))}


def test_a_shifted_phase_centre(unpack, tmp_path):
    before = snapshot(vis := unpack("phaseshift"))
    with pytest.warns(pb.PrimaryBeamWarning, match="11.2 arcmin from the pointing of field 0"):
        used = pb.correct_file(FOLDER / "im_phaseshift.image.fits", tmp_path / "out.fits", vis=vis)
    assert_allclose(at_sources(tmp_path / "out.fits"), 1, atol=0.002)
    assert (used.pointing_source[:9], used.date) == ("DELAY_DIR", "2020-03-01")
    assert snapshot(vis) == before
    with pytest.raises(pb.PrimaryBeamError, match="part of it"):
        pb.correct_file(FOLDER / "im_phaseshift.image.fits", vis / "out.fits", vis=vis)


def test_one_wide_plane_and_its_undoing(unpack):
    hdu = image("four_windows_mfs.image")
    corrected = pb.correct(hdu, vis=(vis := unpack("four_windows")))
    assert_allclose(weights_by_window(corrected.header), SUMWT / SUMWT.sum(), rtol=1e-6)
    assert at_sources(corrected)[1] == pytest.approx(1, abs=0.02)
    shutil.rmtree(vis)
    assert_allclose(pb.attenuate(corrected).data, hdu.data + 0 * corrected.data, rtol=1e-5)


def test_taylor_terms(unpack, tmp_path, capsys):
    terms = [str(FOLDER / f"four_windows_mt.image.tt{order}.fits") for order in (0, 1)]
    assert (
        main(
            [
                "taylor",
                *terms,
                "--vis",
                str(unpack("four_windows")),
                "--output",
                str(tmp_path / "t"),
            ]
        )
        == 0
    )
    assert_allclose(at_sources(tmp_path / "t.alpha.fits"), [0, 0, -0.7], atol=0.03)
    out, err = capsys.readouterr()
    assert ("robust or uniform" in out, err) == (True, "")


@pytest.mark.parametrize(
    ("spw", "cards", "expected"),
    [
        ("0~1", {}, [18.2, 13.2, 0]),
        ([1, 3], {}, [0, 13.2, 124.8]),
        ("0:0~2,3", {}, [9.1, 0, 124.8]),
        (None, {"CRVAL3": 1.6e9, "CDELT3": 5e8}, [0, 13.2, 124.8]),
        (None, {"CRVAL3": 1.3e9}, SUMWT),  # a reference frequency off the band's middle
        (
            None,
            {"HISTORY": ["taskname=tclean", 'vis = "d/four_windows.ms"', 'spw = "0,3"']},
            [18.2, 0, 124.8],
        ),
    ],
)
def test_which_windows(unpack, spw, cards, expected):
    hdu = make_hdu(
        (1, 40, 48),
        **{"CRVAL3": 1.488e9, "CDELT3": 6.48e8, "TELESCOP": "EVLA", "DATE_OBS": None} | cards,
    )
    beam = pb.beam_image(hdu, vis=pb.MeasurementSet(unpack("four_windows"), spw=spw))
    assert_allclose(
        weights_by_window(beam.header), np.divide(expected, np.sum(expected)), rtol=1e-6
    )


def test_a_cube_keeps_its_frequencies_and_the_user_wins(unpack):
    vis, cube = unpack("four_windows"), make_hdu(TELESCOP=None, DATE_OBS=None, CRVAL3=1.17e9)
    assert_allclose(pb.correct(cube, vis=vis).data, pb.correct(cube, beam="perley2016").data, 1e-6)
    wide, given = image("four_windows_mfs.image"), {"pointing": "150.1 30", "beam": "casa"}
    for band in (UNEVEN, {"bandwidth": 0.1 * u.GHz}):
        assert_allclose(
            pb.correct(wide, vis=vis, **given, **band).data, pb.correct(wide, **given, **band).data
        )


def test_the_sets_telescope_and_date_choose_the_beam(unpack):
    with pytest.warns(pb.PrimaryBeamWarning, match="VLA in 1995, but .* EVLA in 2020"):
        seen = pb.describe(plane(TELESCOP="VLA", DATE_OBS="1995-04-13"), vis=unpack("phaseshift"))
    assert (seen.beam, seen.telescope_source) == ("perley2016", "phaseshift.ms")


@pytest.mark.parametrize(
    ("hdu", "field", "expected"),
    [
        (image("three_fields_f0_offcentre.image"), None, 0),
        (plane(OBJECT="f2"), None, 2),
        (plane('vis = "three_fields.ms"', 'field = "1"'), None, 1),
        (plane('vis = "other.ms"', 'field = "F2"'), None, 2),
        (plane('vis = "split.ms"', 'field = "0"', CRVAL1=150.3079205, CRVAL2=29.9996417), None, 1),
        (plane('vis = "split.ms"', 'field = ""'), "F1", 1),
        (plane(OBJECT="F0"), 2, 2),
    ],
)
def test_which_field(unpack, hdu, field, expected):
    vis = pb.MeasurementSet(unpack("three_fields"), field=field)
    with ignoring_guesses():
        assert pb.describe(hdu, vis=vis).pointing.separation(FIELDS[expected].icrs).arcsec < 0.01
        x, y = pb.sky_offsets(hdu, vis=vis)
    assert_allclose(np.hypot(x, y).value, separations(hdu.header, FIELDS[expected]), atol=1e-4)


@pytest.mark.parametrize(
    ("hdu", "selection", "message"),
    [
        (plane(CRVAL1=150.1), {}, r"which field.*0 \(F0\), 1 \(F1\), 2 \(F2\).*--field"),
        (
            plane('vis = "three_fields.ms"', 'field = "1"', OBJECT="F2", CRVAL1=150.1),
            {},
            "which field",
        ),
        (plane(), {"field": "F7"}, "no field 'F7'.*F2"),
        (plane(), {"spw": 3}, "windows 0 to 0"),
        (plane(CRVAL2=35.0, OBJECT="F0"), {}, "elsewhere on the sky"),
        (plane(CRVAL3=5e9), {}, "5 GHz, where the set has no window"),
        (plane('vis = "three_fields.ms"', 'field = "0~1"'), {"field": 0}, "several pointings"),
        (plane('vis = "renamed.ms"', 'field = ""', OBJECT="F0"), {}, "several pointings"),
    ],
)
def test_refusals(unpack, hdu, selection, message):
    with pytest.raises(pb.PrimaryBeamError, match=message):
        pb.correct(hdu, vis=pb.MeasurementSet(unpack("three_fields"), **selection))


@pytest.mark.parametrize(
    "part",
    ["FIELD/table.f0", "SPECTRAL_WINDOW/table.dat", "table.f20_TSM1", "table.f5", "table.dat"],
)
def test_a_damaged_set(unpack, part):
    vis = unpack("four_windows")
    (vis / part).write_bytes((vis / part).read_bytes()[:200])
    with pytest.raises(pb.PrimaryBeamError, match="damaged.*Copy it again"):
        pb.correct(image("four_windows_mfs.image"), vis=vis)


def test_what_is_no_set(tmp_path):
    for path, message in (
        (tmp_path, "not a measurement set"),
        (tmp_path / "a.ms", "does not exist"),
    ):
        with pytest.raises(pb.PrimaryBeamError, match=message):
            pb.describe(plane(), vis=path)


def test_an_unreadable_main_table_gives_equal_weights(unpack):
    main_table = (vis := unpack("four_windows")) / "table.dat"
    main_table.write_bytes(main_table.read_bytes().replace(b"TiledShapeStMan", b"OtherKindsStMan"))
    with pytest.warns(pb.PrimaryBeamWarning, match="weights are equal"):
        beam = pb.beam_image(image("four_windows_mfs.image"), vis=vis)
    assert_allclose(weights_by_window(beam.header), [0.2, 0.4, 0.4])


def test_info(unpack, capsys):
    words = [
        "info",
        str(FOLDER / "im_phaseshift.image.fits"),
        "--json",
        "--vis",
        str(unpack("phaseshift")),
    ]
    assert main(words) == 0
    assert json.loads(capsys.readouterr().out)["pointing_ra_deg"] == pytest.approx(150, abs=1e-4)


def weighted_beam(offsets):
    power = memo_power(np.multiply.outer(UNEVEN["frequencies"].value, offsets))
    return np.average(power, axis=0, weights=UNEVEN["weights"])


def test_frequencies_and_weights_by_hand():
    hdu = make_hdu((1, 40, 48), CRVAL3=1.5e9, CDELT3=1e9, CDELT1=-0.01, CDELT2=0.01)
    expected = weighted_beam(separations(hdu.header))
    assert_allclose(pb.correct(hdu, **UNEVEN).data, hdu.data / expected, rtol=1e-5)
    at = POINTING.directional_offset_by(0 * u.deg, 12 * u.arcmin)
    assert pb.response(at, pointing=POINTING, beam="napier-rots", **UNEVEN) == pytest.approx(
        weighted_beam(12)
    )
    with pytest.raises(pb.PrimaryBeamError, match="3 channels.*--frequency "):
        pb.correct(make_hdu(), **UNEVEN)


def test_a_format_2_record_still_reads():
    header = fits.Header.fromtextfile(DATA / "record_2.hdr")
    assert "record 2" in header["HISTORY"][0]
    undone = pb.attenuate(fits.PrimaryHDU(np.ones((1, 40, 48)), header))
    assert_allclose(undone.data[0], weighted_beam(separations(header)), rtol=1e-5)


@pytest.mark.parametrize(
    "cards",
    [
        {"OBSRA": None, "OBSDEC": None},
        {"OBSRA": 149.2777, "OBSDEC": 30.24},
        {"HISTORY": "phasecenter = 3"},
    ],
)
def test_doubts_about_the_pointing_name_the_set(cards):
    with pytest.warns(pb.PrimaryBeamWarning, match="--vis"):
        pb.describe(make_hdu(**cards))
