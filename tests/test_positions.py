"""The one parser of angles, which positions, options and tables share."""

import pytest

from astropy_vlapb import PrimaryBeamError
from astropy_vlapb._cli.main import main
from tests.helpers import read_position

TEN_HOURS_THIRTY = 157.5  # degrees


def right_ascension(text):
    return read_position(f"{text}, 5").ra.deg


def declination(text):
    return read_position(f"5, {text}").dec.deg


@pytest.mark.parametrize(
    "text",
    [
        "10:30:00",
        "10 30 00.0",
        "10h30m00s",
        "10h 30m",
        "10:30",
        "10 29.99999999999",
        "10.5h",
        "157.5",
        "1.575e2",
        "157d30m00s",
        "157\N{DEGREE SIGN}30'00\"",
        "157.30.00.0",
        "10:29:60.0",
    ],
)
def test_right_ascension(text):
    assert right_ascension(text) == pytest.approx(TEN_HOURS_THIRTY)


@pytest.mark.parametrize(
    "text", ["-00:30:36", "- 0 30 36", "-0d30m36s", "-000.30.36.0", "-0:30.6", "-0.51", "-.51deg"]
)
def test_a_sign_before_zero_degrees_covers_every_field(text):
    assert declination(text) == pytest.approx(-0.51)


@pytest.mark.parametrize("text", ["10:61:00", "10:00:61", "25:00:00", "ten", "", "10 Hz"])
def test_what_is_no_right_ascension_is_refused(text):
    with pytest.raises(PrimaryBeamError, match="not a position"):
        right_ascension(text)


def test_unmarked_fields_are_hours_only_in_a_right_ascension():
    assert right_ascension("2:30:00") == pytest.approx(37.5)
    assert declination("2:30:00") == pytest.approx(2.5)
    assert declination("2h30m00s") == pytest.approx(37.5)


@pytest.mark.parametrize("text", ["23:07 10 07 05.5", "30d59 05 07 00", "05 00 10 24:07"])
def test_a_position_whose_halves_have_unlike_forms_is_not_split_in_the_middle(text):
    with pytest.raises(PrimaryBeamError, match="not a position"):
        read_position(text)


def test_dots_that_could_be_hours_or_degrees_are_refused_with_both_spellings():
    with pytest.raises(PrimaryBeamError, match=r"23:30:00\.0 for hours, or 23d30m00\.0s"):
        right_ascension("23.30.00.0")
    assert right_ascension("24.30.00.0") == pytest.approx(24.5)


@pytest.mark.parametrize(
    "text", ["0.5deg", "30 arcmin", "30'", '1800"', "1.8e3 ARCSEC", "30 arc min"]
)
def test_angle_with_a_unit(text, capsys):
    assert main(["at", text, "--frequency", "1GHz"]) == 0
    assert capsys.readouterr().out.startswith("At 30 arcmin")


@pytest.mark.parametrize("text", ["30", "30 GHz", "arcmin", "30 furlongs"])
def test_angle_needs_a_number_and_a_unit_of_angle(text, capsys):
    with pytest.raises(SystemExit):
        main(["at", text, "--frequency", "1GHz"])
    assert "is not an angle" in capsys.readouterr().err
