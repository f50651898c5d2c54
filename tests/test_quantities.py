"""The one parser of units, which options, FITS cards and tables share."""

import astropy.units as u
import pytest
from astropy.table import Table

import astropy_vlapb as pb
from astropy_vlapb._cli.main import main
from tests.catalogues.sources import IMAGE, one_source
from tests.helpers import make_header


@pytest.mark.parametrize(
    ("text", "unit"),
    [("mhz", u.MHz), ("MHZ", u.MHz), (" GHz ", u.GHz), ("MM", u.mm), ("KM/SEC", u.km / u.s)],
)
def test_spectral_units_ignore_case(text, unit):
    kind = {"frequency": "FREQ", "length": "WAVE"}.get(str(unit.physical_type), "VRAD")
    header = make_header(CTYPE3=kind, CUNIT3=text, CRVAL3=20, CDELT3=1, RESTFRQ=1.4e9)
    expected = (20 * unit).to_value(u.Hz, u.doppler_radio(1.4 * u.GHz) + u.spectral())
    assert pb.describe(header).frequencies[0].value == pytest.approx(expected)


def test_an_angle_is_no_spectral_unit(capsys):
    with pytest.raises(SystemExit):
        main(["at", "1deg", "--frequency", "1deg"])
    assert "like 1.4GHz" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("heading", "column", "expected"),
    [
        ("offset (Degrees)", "offset", 60),
        ("offset (arc min)", "offset", 1),
        ("offset (')", "offset", 1),
        ("offset ('')", "offset", 1 / 60),
        ("offset_deg", "offset", 60),
        ("R (arcmin*GHz)", "R", 1),
        ("R (arcmin x MHz)", "R", 1e-3),
        ("power (%)", "power", 0.01),
        ("power (normalised)", "power", 1),
    ],
)
def test_common_spellings(tmp_path, heading, column, expected):
    other = "R (arcmin GHz)" if column == "power" else "power"
    (tmp_path / "a.csv").write_text(f"{heading},{other}\n1,1\n")
    assert pb.read_samples(tmp_path / "a.csv")[column].value == pytest.approx([expected])


@pytest.mark.parametrize(
    ("heading", "unit"),
    [
        ("flux_mJy", u.mJy),
        ("flux (mJy)", u.mJy),
        ("flux in mJy", u.mJy),
        ("flux [MJy]", u.MJy),
        ("flux_mJy_beam", u.mJy / u.beam),
    ],
)
def test_a_heading_means_the_same_in_a_catalogue_and_in_overlaps(tmp_path, heading, unit):
    catalogue = pb.correct_catalogue(one_source(**{heading: 1}), image=IMAGE, columns=[heading])
    assert catalogue[f"{heading}_pbcor"].unit == unit

    columns = {"source": [1], "R (arcmin GHz)": [1], heading: [1], "sigma (uJy)": [1]}
    if u.beam in unit.bases:
        del columns["sigma (uJy)"]
    Table(columns).write(tmp_path / "overlaps.csv")
    overlaps = pb.read_samples(tmp_path / "overlaps.csv")
    assert overlaps["flux"].unit == unit
    if "sigma" in overlaps.colnames:
        assert overlaps["sigma"].to_value(u.uJy) == pytest.approx([1])


@pytest.mark.parametrize("heading", ["flux_m", "flux_1", "flux_measured", "flux_Jy_km/s"])
def test_the_end_of_a_name_need_not_be_a_unit(heading):
    catalogue = pb.correct_catalogue(one_source(**{heading: 1}), image=IMAGE, columns=[heading])
    assert catalogue[f"{heading}_pbcor"].unit is None


def test_a_length_at_the_end_is_the_unit_of_a_frequency(tmp_path):
    (tmp_path / "a.csv").write_text("offset_deg,freq_cm,power\n1,20,1\n")
    assert pb.read_samples(tmp_path / "a.csv")["frequency"].value == pytest.approx(
        [1.499], abs=1e-3
    )
