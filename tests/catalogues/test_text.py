"""Every row and cell of a text catalogue comes through, or the user is told."""

import astropy.units as u
import numpy as np
import pytest
from astropy.table import Table

import astropy_vlapb as pb
from tests.catalogues.sources import IMAGE, POWER, corrected_text
from tests.helpers import ignoring_guesses, memo_power

TRUE = pytest.approx(1 / POWER, rel=1e-4)


@pytest.mark.parametrize("delimiter", ",;\t")
def test_a_name_may_start_with_a_comment_mark(tmp_path, delimiter):
    names = ['"#1"', "#2", "C", "!D", '"% E"', "//F", '"# G"']
    lines = ["Name,RA,DEC,flux", *(f"{name},150,30.2,1" for name in names), "# the end, at last"]
    result = corrected_text(tmp_path, "\n".join(lines).replace(",", delimiter))
    assert result["Name"].tolist() == [name.strip('"') for name in names]
    assert result["flux_pbcor"].tolist() == [TRUE] * len(names)


@pytest.mark.parametrize(
    "text",
    [
        "Name,RA,DEC,flux\nA,150,30.2,1\n# B,150,30,1\n",
        "RA,DEC,flux\n150,30.2,1\n#150,30,1\n",
        "Name RA DEC flux\nA 150 30.2 1\n#B 150 30 1\n",
        "Name,RA,DEC,flux\nA,150,30.2,1\n#B,150,30,1,5\n",
    ],
)
def test_a_row_that_is_commented_out_is_named(tmp_path, text):
    with pytest.warns(pb.PrimaryBeamWarning, match="1 row.* left out.*line 3"):
        assert corrected_text(tmp_path, text)["flux_pbcor"].tolist() == [TRUE]


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ('RA,DEC,note,flux\n150,30.2,"knot # 2",1', "knot # 2"),
        ("RA,DEC,note,flux\n150,30.2,knot # 2,1", "knot # 2"),
        ("RA,DEC,flux,note\n150,30.2,1,knot # 2", "knot # 2"),
        ("RA,DEC,note,flux\n150,30.2,knot,1 # bright, and near", "knot"),
        ('RA DEC note flux\n150 30.2 "knot # 2" 1 # bright', "knot # 2"),
        ('RA DEC note flux\n150 30.2 "a ""b""\n# c" 1', 'a "b"\n# c'),
        ("RA,DEC,note,flux\n150,30.2,form\ffeed,1", "form\ffeed"),
        ('RA,DEC,note,flux\n150,30.2,5" away,1', '5" away'),
        ('RA, DEC, note, flux\n150, 30.2, "a", 1', "a"),
        ("RA,DEC,note,flux\n150,30.2,[-0.5,0.1],1", "[-0.5,0.1]"),
        ("RA DEC note flux\n150 30.2 [-0.5, 0.1] 1", "[-0.5, 0.1]"),
        ("RA DEC flux note\n150 30.2 1 a faint knot", "a faint knot"),
        ("note       RA   DEC  flux\nNGC 5921   150  30.2 1", "NGC 5921"),
        ("    note   RA   DEC  flux\nNGC 5921  150  30.2     1", "NGC 5921"),
    ],
)
def test_a_cell_stays_whole(tmp_path, text, note):
    (row,) = corrected_text(tmp_path, text)
    assert (row["note"], row["flux_pbcor"]) == (note, TRUE)


@pytest.mark.parametrize("row", ["A 150 30.2 1 2", "NGC 5921 150 30.2 1", "A 150 30.2"])
def test_words_that_could_be_other_cells_are_refused(tmp_path, row):
    with pytest.raises(pb.PrimaryBeamError, match="Line 2 has . value.* under 4 headings"):
        corrected_text(tmp_path, f"name RA DEC flux\n{row}")


SOFIA = """# SoFiA source catalogue
#
#                       1   2       3       4         5     6     7
#                    name  id     rms   f_sum err_f_sum    ra   dec
#                             Jy/beam   Jy*Hz     Jy*Hz   deg   deg

 SoFiA J100000.00+301200.0   1   0.1   1.0    0.1   150.0  30.2
"""
SELAVY = """#  island_id component_name ra_deg_cont dec_deg_cont  freq flux_int rms_image   comment
#         --                      [deg]        [deg] [MHz]    [mJy]
    island_1 J100000+301200       150.0         30.2  1200      1.0       0.1
    island_2 J100000+301200       150.0         30.2  1200      1.0       0.1 two words
"""
WSCLEAN = """Format = Name, Type, Ra, Dec, I, SpectralIndex, LogarithmicSI, ReferenceFrequency='1.2e9', MajorAxis
s0c0,POINT,10:00:00.0,30.12.00.0,1.0,[-0.5,0.1],false,,
s1c0,GAUSSIAN,10:00:00.0,30.12.00.0,1.0,[-0.5,0.1],false,1.2e9,70
"""  # noqa: E501
BBS = """# (Name, Type, Patch, Ra, Dec, I, Q='0.5', SpectralIndex='[0.0, 0.0]') = format

, , P1, 10:00:00, +30.12.00
A, POINT, P1, 10:00:00, +30.12.00, 1.0
"""


def test_sofia(tmp_path):
    result = corrected_text(tmp_path, SOFIA)
    (row,) = result
    assert (row["name"], row["id"], row["f_sum_pbcor"]) == ("SoFiA J100000.00+301200.0", 1, TRUE)
    assert (result["err_f_sum_pbcor"].unit, result["rms_pbcor"].unit) == (
        u.Jy * u.Hz,
        u.Jy / u.beam,
    )


def test_selavy(tmp_path):
    result = corrected_text(tmp_path, SELAVY)
    assert result["flux_int_pbcor"].quantity.to_value(u.mJy).tolist() == [TRUE] * 2
    assert result["comment"].tolist() == ["", "two words"]
    assert result["rms_image_pbcor"][0] == pytest.approx(0.1 / POWER, rel=1e-4)


def test_wsclean(tmp_path):
    with pytest.warns(pb.PrimaryBeamWarning, match="curvature is left in"):
        result = corrected_text(tmp_path, WSCLEAN)
    assert result["I_pbcor"].tolist() == [TRUE] * 2
    assert result["SpectralIndex", "LogarithmicSI", "ReferenceFrequency"][0][:] == (
        "[-0.5,0.1]",
        "false",
        1.2e9,
    )
    assert result["MajorAxis"].tolist() == [None, 70]


def test_bbs_with_a_patch_and_defaults(tmp_path):
    with ignoring_guesses():
        result = corrected_text(tmp_path, BBS)
    assert result["I_pbcor"].tolist() == [None, TRUE]
    assert result["Q_pbcor"][1] == pytest.approx(0.5 / POWER, rel=1e-4)
    assert result["SpectralIndex"][1] == "[0.0, 0.0]"


@pytest.mark.parametrize(
    ("names", "position"),
    [
        ("ra_d dec_d", "150 30.2"),
        ("ra_rad dec_rad", f"{np.radians(150)} {np.radians(30.2)}"),
        ("ra_h ra_m ra_s dec_d dec_m dec_s", "10 0 0 30 12 0"),
    ],
)
def test_tigger(tmp_path, names, position):
    text = f"#format: name {names} i i_err tags...\nA {position} 1 0.1 dE cluster\nB {position} 1"
    result = corrected_text(tmp_path, text)
    assert result["i_pbcor"].tolist() == [TRUE] * 2
    assert result["tags..."].tolist() == ["dE cluster", ""]


@pytest.mark.parametrize(
    "text",
    [
        "RAh RAm RAs DEd DEm DEs Flux\n00 00 00.0 -00 10 00 1",
        "RAh RAm RAs DEd DEm DEs Flux\n0 0 0 -0 10 0 1\n0 0 0 -1 0 0 1",
        "RAh,RAm,RAs,DE-,DEd,DEm,DEs,Flux\n0,0,0,-,0,10,0,1",
    ],
)
def test_split_positions_keep_the_sign_of_zero(tmp_path, text):
    options = {"pointing": "0 -0.5", "frequency": 1 * u.GHz, "beam": "napier-rots"}
    result = corrected_text(tmp_path, text, image=None, **options)
    assert result["primary_beam"][0] == pytest.approx(memo_power(20))


def test_integers_cannot_hold_the_sign_of_zero():
    fields = dict(zip(["RAh", "RAm", "RAs", "DEd", "DEm", "DEs"], [0, 0, 0, 0, 10, 0], strict=True))
    options = {"pointing": "0 0", "frequency": 1 * u.GHz, "beam": "napier-rots"}
    with pytest.warns(pb.PrimaryBeamWarning, match="cannot tell -0 from"):
        pb.correct_catalogue(Table([fields | {"flux": 1.0}]), **options)


def test_limits_stay_limits(tmp_path):
    text = "RA,DEC,flux,e_flux\n150,30.2,<0.5,\n150,30.2,2,0.1\n150,30.2,>= 3,\n150,30.2,,"
    result = corrected_text(tmp_path, text)
    below, detected, above, missing = result["flux_pbcor"].tolist()
    assert (below[0], above[:2], missing) == ("<", ">=", None)
    values = [float(below[1:]), float(detected), float(above[2:])]
    assert values == pytest.approx(np.array([0.5, 2, 3]) / POWER, rel=1e-4)
    assert result["e_flux_pbcor"].mask.tolist() == [True, False, True, True]


def test_a_legacy_encoding_is_a_guess(tmp_path):
    text = "name,RA,DEC,flux\nR\u00e9,150,30.2,1"
    with pytest.warns(pb.PrimaryBeamWarning, match="not in UTF-8.*Windows-1252"):
        assert corrected_text(tmp_path, text.encode("cp1252"))["name"][0] == "R\u00e9"
    assert corrected_text(tmp_path, text.encode("utf-16"))["name"][0] == "R\u00e9"


@pytest.mark.parametrize(
    "text",
    [
        "RA,DEC,flux (mJy),flux_err (microJy)\n",
        "RA,DEC,flux [milliJansky],flux_err [\u00b5Jy]\n",
        "RA (J2000),DEC (deg J2000),flux (MJY/BEAM),flux_err (uJy beam-1)\n",
        "RA,DEC,flux,flux_err\ndeg,deg,mJy,muJy\n",
        "# RA DEC flux flux_err\n# [deg] [deg] [mJy] [uJy]\n",
    ],
)
def test_units_are_understood(tmp_path, text):
    row = "150,30.2,2,100" if "," in text else "150 30.2 2 100"
    error = corrected_text(tmp_path, text + row).columns[-1]
    assert error[0] == pytest.approx(np.hypot(100, 2000 * 0.01 / POWER) / POWER, rel=1e-4)
    assert error.unit in (u.uJy, u.uJy / u.beam)


def test_units_at_the_end_of_names(tmp_path):
    result = corrected_text(tmp_path, "RA,DEC,S_Jy,rms_mJy\n150,30.2,2,10", columns="S_Jy:rms_mJy")
    assert result["rms_mJy_pbcor"][0] == pytest.approx(np.hypot(10, 20 / POWER) / POWER, rel=1e-4)


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        ("RA,DEC,flux (mJy),flux_err (flux units)\n", "flux units"),
        ("RA,DEC,flux (counts!),flux_err (mJy)\n", "counts!"),
        ("RA (gon),DEC,flux,flux_err\n", "gon"),
        ("RA,DEC,flux,flux_err\ndeg,turns,mJy,mJy\n", "turns"),
    ],
)
def test_a_unit_that_matters_and_is_not_understood(tmp_path, text, unit):
    with pytest.raises(pb.PrimaryBeamError, match=f"unit '{unit}' .* not understood"):
        corrected_text(tmp_path, text + "150,30.2,2,100")


def test_a_unit_that_does_not_matter_is_kept(tmp_path):
    result = corrected_text(tmp_path, "RA,DEC,flux (f.u.!),flux_err (f.u.!)\n150,30.2,1,0.1")
    assert (result.columns[-2][0], str(result.columns[-2].unit)) == (TRUE, "f.u.!")


def test_only_the_error_has_a_unit(tmp_path):
    with pytest.warns(pb.PrimaryBeamWarning, match="no unit for flux"):
        corrected_text(tmp_path, "RA,DEC,flux,flux_err (mJy)\n150,30.2,1,0.1")


def test_plain_and_unusual_parts_join_in_order(tmp_path, monkeypatch):
    monkeypatch.setattr("astropy_vlapb._io.text_columns._CELLS_AT_ONCE", 12)
    lines = [f"{number},150,30.2,{number}" for number in range(1, 30)]
    lines[7:7] = ["id,RA,DEC,flux", "", ",,,", "---,---,---,---", "# a remark"]
    lines[20] = lines[20].rpartition(",")[0] + ",16.5"
    result = corrected_text(tmp_path, "\n".join(["id,RA,DEC,flux", *lines]))
    assert result["id"].tolist() == list(range(1, 30))
    assert (result["flux"][0], result["flux"][15]) == (1.0, 16.5)


def test_one_long_cell_does_not_widen_the_others(tmp_path):
    rows = ["RA,DEC,flux,note", "150,30,1," + "x" * 20_000, *["150,30,1,ok"] * 500]
    notes = corrected_text(tmp_path, "\n".join(rows))["note"]
    assert (len(notes[0]), notes[1], notes.nbytes) == (20_000, "ok", 8 * 501)


def test_a_stray_quotation_mark_that_swallows_rows(tmp_path):
    with pytest.warns(pb.PrimaryBeamWarning, match="quotation mark on line 2 joins"):
        corrected_text(tmp_path, 'name,RA,DEC,flux\n"A,150,30,1\nB,150,30,2\nC 5",150,30,3')


def test_words_in_brackets_that_are_no_unit(tmp_path):
    result = corrected_text(tmp_path, "RA,DEC,flux (peak),flux_err (1 sigma)\n150,30.2,1,0.1")
    assert (result.columns[-2][0], result.columns[-1].unit) == (TRUE, None)


def test_a_table_of_no_rows(tmp_path):
    assert len(corrected_text(tmp_path, "RA,DEC,flux\n", image=IMAGE)["flux_pbcor"]) == 0
