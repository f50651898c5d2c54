"""Tables as other programs write them: each is read whole, and a sky model comes back as one."""

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from numpy.testing import assert_allclose

import astropy_vlapb as pb
from astropy_vlapb._cli.main import main
from tests.helpers import make_hdu, memo_power, write

IMAGE = make_hdu((1, 40, 48), RADESYS="ICRS")
POWER = memo_power(1.2 * 12)  # at 150, 30.2
SLOPE = np.log(memo_power(14.4 * np.exp(0.05)) / memo_power(14.4 / np.exp(0.05))) / 0.1
BBS = "FORMAT = Name, Type, Ra, Dec, I, SpectralIndex, LogarithmicSI, ReferenceFrequency='1.2e9'"


def corrected(tmp_path, text, name="in.txt", **options):
    (tmp_path / name).write_text(text)
    return pb.correct_catalogue(tmp_path / name, **{"image": IMAGE} | options)


POSITIONS = {
    "ra_d dec_d dec_m dec_s": "150 30 12 0",
    "ra_h ra_m dec_d": "9 60 30.2",
    "ra_d ra_m ra_s dec_rad": f"149 59 60 {np.radians(30.2)}",
    "ra_h dec_sign dec_d dec_m": "10 + 30 12",
    "RA DEC": f"150.0deg {np.radians(30.2)}rad",
    "R.A. Decl.": "10:00:00 +30:12:00",
    "LongICRS LatICRS": "-210 30.2",
    "l b": "197.8157891 52.4862217",
}


@pytest.mark.parametrize("case", [str.lower, str.upper])
@pytest.mark.parametrize("separator", [" ", ",", "\t", ";"])
@pytest.mark.parametrize("headings", POSITIONS)
def test_positions_are_read_whole(tmp_path, headings, separator, case):
    lines = [case(f"{headings} flux"), "", f"{POSITIONS[headings]} 1", ""]
    table = corrected(tmp_path, "\n".join(lines).replace(" ", separator))
    assert table["primary_beam"][0] == pytest.approx(POWER, abs=1e-4)


@pytest.mark.parametrize(
    "text",
    [
        "\\note = 'a'\n|    RA|   DEC|  flux|\n|double|double|double|\n\n  150.0   30.2    1.0\n",
        "#  1 ALPHA_J2000 RA [deg]\n#  2 DELTA_J2000 Dec [deg]\n#  3 FLUX Sum\n\n150.0 30.2 1.0\n",
        "RA;DEC;flux\n10:00:00,0;+30:11:59,99;1,0\n",
        "Name;RA;DEC;flux\n1.10;150,0;30,2;1,0\n",
    ],
    ids=["IPAC", "SExtractor", "decimal commas", "a point in a name"],
)
def test_other_layouts(tmp_path, text):
    assert corrected(tmp_path, text).columns[-1][0] == pytest.approx(1 / POWER, rel=1e-3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            'Title\n\nRA,DEC,flux\n150,30,"1,250"\n\n150,30.2,8',
            "'30.2' on line 6 and '1,250' on line 4",
        ),
        ("RA;DEC;flux\n150;30:12:00,5;1.250", "'30:12:00,5' on line 2 and '1.250' on line 2"),
        ("# a\nRA DEC flux\n\n150 30 1\n150 30 x", "Line 5 has 'x'"),
        ("RA DEC flux\n# a\n10:00:00 30 1\n10:77:00 30 1", "Line 4 has '10:77:00'"),
        (
            "|  RA| DEC|flux|\n|real|real|char|\n  150   30    1\n\n  150   30    x",
            "Line 5 has 'x'",
        ),
    ],
)
def test_refusals_name_the_line(tmp_path, text, message):
    with pytest.raises(pb.PrimaryBeamError, match=message):
        corrected(tmp_path, text)


def test_a_comma_that_may_separate_thousands_is_doubted(tmp_path):
    with pytest.warns(pb.PrimaryBeamWarning, match="'1,250' on line 2 is taken to mark decimals"):
        corrected(tmp_path, 'RA,DEC,flux\n150,30,"1,250"\n150,30,850')


def test_names_stay_names(tmp_path):
    table = corrected(tmp_path, "ID,RA,DEC,flux,image\n7.50,150,30,1,1.1\n8.1,150,30,1,1.10")
    assert table["ID", "image"].as_array().tolist() == [("7.50", "1.1"), ("8.1", "1.10")]
    assert table["flux"].dtype.kind == "i"


@pytest.mark.parametrize("form", ["txt", "fits", "vot"])
def test_sofias_units_are_read_from_left_to_right(tmp_path, form):
    path = tmp_path / f"in.{form}"
    path.write_text("# f_sum ra dec\n# Jy/beam*m/s deg deg\n\n5 150 30")
    table = Table({"f_sum": [5.0] * u.K, "ra": [150.0], "dec": [30.0]})
    if form == "fits":
        table.write(path, overwrite=True)
        fits.setval(path, "TUNIT1", value="Jy/beam*m/s", ext=1)
    if form == "vot":
        table.write(path, format="votable", overwrite=True)
        path.write_text(path.read_text().replace('unit="K"', 'unit="Jy/beam*m/s"'))
    assert pb.correct_catalogue(path, image=IMAGE)["f_sum"].unit == u.Jy / u.beam * u.m / u.s


def test_an_apparent_velocity_follows_the_cubes_own_convention(tmp_path):
    cube = make_hdu(CTYPE3="VELO", CUNIT3="m/s", CRVAL3=3e7, CDELT3=1e5, RESTFRQ=1.4e9)
    table = corrected(tmp_path, "f_sum ra dec v_app\nJy deg deg m/s\n1 150 30.2 3e7", image=cube)
    beta = 3e7 / 299792458
    ghz = 1.4 * np.sqrt((1 - beta) / (1 + beta))
    assert table["primary_beam"][0] == pytest.approx(memo_power(12 * ghz), abs=1e-4)


def test_stokes_parameters_are_corrected_or_named(tmp_path):
    table = corrected(tmp_path, "RA DEC I Ierr Q U V PI Peak\n150 30.2 1 0 1 1 1 1 1")
    for name in ("I", "Q", "U", "V", "PI", "Peak"):
        assert table[f"{name}_pbcor"][0] == pytest.approx(1 / POWER, rel=1e-4)
    with pytest.warns(pb.PrimaryBeamWarning, match="Not corrected: Q, V, P"):
        corrected(tmp_path, "RA DEC flux Q V P\n150 30.2 1 1 1 1")


def test_a_sky_models_own_frequency_is_used(tmp_path):
    with pytest.warns(pb.PrimaryBeamWarning, match="fluxes are at 1 GHz"):
        table = corrected(tmp_path, "#format: name ra_d dec_d i freq0\nA 150 30.2 1 1e9")
    assert table["i_pbcor"][0] == pytest.approx(1 / memo_power(12), rel=1e-4)


def test_a_source_without_a_spectrum_gets_no_index(tmp_path):
    table = corrected(tmp_path, "#format: name ra_d dec_d i spi freq0\nA 150 30.2 1 0 0")
    assert table["spi_pbcor"].mask.all()
    assert table["i_pbcor"][0] == pytest.approx(1 / POWER, rel=1e-4)


def through_the_command(tmp_path, text, output):
    (tmp_path / "model.txt").write_text(text)
    image = tmp_path / "sky.fits"
    if not image.exists():
        write(image, IMAGE)
    paths = [tmp_path / "model.txt", tmp_path / output, "--image", image]
    assert main(["catalogue", *map(str, paths), "--quiet"]) == 0
    return (tmp_path / output).read_text().splitlines()


def test_a_tigger_model_comes_back_with_true_values_in_place(tmp_path):
    header = "#format: name ra_d dec_d dec_m i q spi tags..."
    text = f"{header}\n# a remark\nA 150 30 12 1 0.1 -1.5 bright cluster\nB 150 31 0 1 0 0"
    first, *lines, a, b = through_the_command(tmp_path, text, "true.txt")
    assert first == header
    assert "# a remark" in lines
    assert a.split()[:4] + a.split()[-2:] == ["A", "150", "30", "12", "bright", "cluster"]
    assert_allclose(np.array(a.split()[4:7], float), [1 / POWER, 0.1 / POWER, -1.5 - SLOPE], 1e-4)
    assert b == "# outside the beam: B 150 31 0 1 0 0"
    with (
        pytest.raises(pb.PrimaryBeamError, match="already corrected"),
        pytest.warns(match="left out"),
    ):
        pb.correct_catalogue(tmp_path / "true.txt", image=IMAGE)


def test_a_bbs_model_keeps_its_patches_and_gets_true_spectra(tmp_path):
    rows = [
        ",,10:00:00,30.12.00.0",
        *(
            f"a,POINT,150deg,30.2deg,2,{terms}"
            for terms in ("[-1.5],true", "[-3],false", "[],true")
        ),
    ]
    first, *_, patch, logarithmic, ordinary, flat = through_the_command(
        tmp_path, "\n".join([BBS, *rows]), "true.skymodel"
    )
    assert (first, patch) == (BBS, rows[0])
    assert flat.endswith(",[],true")
    for line, term in ((logarithmic, -1.5 - SLOPE), (ordinary, (-3 - 2 * SLOPE) / POWER)):
        flux, terms = line.split(",")[4:6]
        assert_allclose([float(flux), float(terms.strip("[]"))], [2 / POWER, term], rtol=1e-4)


def test_curvature_is_kept_and_named(tmp_path):
    with pytest.warns(pb.PrimaryBeamWarning, match="curvature is left in"):
        table = corrected(tmp_path, f"{BBS}\na,POINT,150deg,30.2deg,2,[-1.5, 0.2],true")
    assert table["SpectralIndex_pbcor"][0].endswith(",0.2]")


def test_formats_that_are_not_read_are_named(tmp_path):
    with pytest.raises(pb.PrimaryBeamError, match="tigger-convert"):
        corrected(tmp_path, "<HTML>", "model.lsm.html")
    (tmp_path / "a.cl").mkdir()
    (tmp_path / "a.cl" / "table.info").write_text("Type = Component List\n")
    with pytest.raises(pb.PrimaryBeamError, match="CASA component list"):
        pb.correct_catalogue(tmp_path / "a.cl", image=IMAGE)


@pytest.mark.parametrize(
    "name", ["a-sources-pb.txt", "a.pbcor.csv", "a.image.pbcor.pybdsm.srl.txt", "a_pbcor_comp.tab"]
)
def test_a_table_that_is_named_as_corrected(tmp_path, name):
    with pytest.raises(pb.PrimaryBeamError, match="is in its name"):
        corrected(tmp_path, "RA,DEC,flux\n150,30,1", name)
    assert len(corrected(tmp_path, "RA,DEC,flux\n150,30,1", "before_pbcor.csv")) == 1


def test_a_list_of_noises_has_units_on_all_or_on_none(capsys):
    for noises in ("1.0,1.1,1.2mJy", "1,5mJy"):
        with pytest.raises(SystemExit):
            main(["mosaic", "a", "b", "-o", "out", "--noise", noises])
        assert "unit" in capsys.readouterr().err
    with pytest.raises(pb.PrimaryBeamError, match="Only some of the noises"):
        pb.noise_image(make_hdu(), noise=[1.0, 1.1, 1.2 * u.mJy])
