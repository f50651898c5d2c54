import astropy.units as u
import numpy as np
import pytest
from astropy.table import QTable
from numpy.testing import assert_allclose

from astropy_vlapb import (
    PrimaryBeamError,
    PrimaryBeamWarning,
    beam_image,
    fit_beam,
    read_samples,
)
from tests.helpers import EXAMPLE, INVERSE, TABLE_1_P, TABLE_1_R, make_hdu, write

CSV = "R,power\n" + "".join(f"{r},{p}\n" for r, p in zip(TABLE_1_R, TABLE_1_P, strict=True))
PASTED = "Table 1\nSAMPLE POINTS\n\nR (arcmin * GHz)\tP(R)\n" + CSV[8:].replace(",", "\t")
SAVED = {
    "csv": CSV,
    "pasted": PASTED,
    "pasted with spaces": PASTED.replace("\t", "   "),
    "semicolons": "sep=;\n" + CSV.replace(",", ";").replace(".", ","),
    "quoted decimal commas": '"'
    + CSV.replace(",", '","').replace(".", ",").replace("\n", '"\n"')[:-1],
    "upper case and old Mac": CSV.upper().replace("\n", "\r"),
    "commented header": "# offset and power, measured in 1981\n# " + CSV.replace(",", " "),
    "title and blanks": "Beam of 1981,,\n,,\n" + CSV.replace("\n", ",\n\n# checked\n"),
    "units row": CSV.replace("\n", "\narcmin GHz,\n", 1),
    "other columns": "".join(f"n\u00f6te,{line}\n" for line in CSV.splitlines()),
    "markdown": "".join(f"| {row} |\n" for row in CSV.replace(",", " | ").splitlines()),
}


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "s.txt").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_samples(tmp_path / "s.txt", **options)

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("name", SAVED)
def test_table_1_as_people_save_it(read, name, encoding):
    samples = read(SAVED[name].encode(encoding))
    assert_allclose(samples["R"].to_value("arcmin GHz"), TABLE_1_R)
    assert_allclose(samples["power"], TABLE_1_P)


@pytest.mark.parametrize(
    "text",
    [
        "offset (deg), frequency_MHz, power [dB], sigma [dB]\n0.25, 1500, -10, 0.4342945",
        "Offset/arcsec;Freq (HZ);POWER (%);error (%)\n900;1,5E9;10;1",
        "r (arcmin)\tfrequency [cm]\tpower\tsigma\n15\t19.9861639\t10%\t0.01",
    ],
)
def test_units_in_headings(read, text):
    (row,) = read(text)
    values = [row["offset"].to_value("arcmin"), row["frequency"].to_value("GHz")]
    assert_allclose([*values, row["power"], row["sigma"]], [15, 1.5, 0.1, 0.01], rtol=1e-6)


def test_voltage_in_decibels(read):
    assert_allclose(read("R,voltage (dB)\n3,-20")["voltage"], 0.1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("offset,frequency,power\n1,1.4,1", "assumed: offset in arcmin, frequency in GHz"),
        ("R,power\n1,1\n2,\n3,NaN\n", r"Left out 2 row\(s\).*line 3, 4"),
        ("R,power\n1,1\n#DIV/0!,1\n", "Left out 1 row.*line 3"),
        ("R,power,power_err\n1,1,0.1", "Not used: power_err"),
    ],
)
def test_nothing_is_assumed_or_dropped_silently(read, text, message):
    with pytest.warns(PrimaryBeamWarning, match=message):
        assert len(read(text)) == 1


@pytest.mark.parametrize("name", ["s.ecsv", "s.fits", "s.fits.gz"])
def test_tables_with_their_own_units(tmp_path, name):
    columns = {"X": [0.1] * u.deg, "Y": [30] * u.arcsec, "FREQUENCY": [1400] * u.MHz, "POWER": [1]}
    QTable(columns).write(tmp_path / name)
    (row,) = read_samples(tmp_path / name)
    assert_allclose([row["x"].value, row["y"].value, row["frequency"].value], [6, 0.5, 1.4])


def test_a_beam_cube(tmp_path):
    cube = beam_image(make_hdu((2, 3, 40, 48), dtype="f8"))
    path = write(tmp_path / "beam.fits", cube)
    assert len(read_samples(path)) == np.isfinite(cube.data[0]).sum()
    assert_allclose(fit_beam(read_samples(path, channel=2)).beam.coefficients, INVERSE, rtol=1e-6)
    with pytest.raises(PrimaryBeamError, match="no channel 3"):
        read_samples(path, channel=3)
    with pytest.raises(PrimaryBeamError, match="a sky image"):
        read_samples(EXAMPLE)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (b"PK\x03\x04\x14\0\0\0" + bytes(range(1, 200)), "Save it as CSV"),
        ("0,1.0\n5,0.98\n", "No header"),
        ("R,power\n0,1\n5,0.9B\n", "Line 3 has '0.9B'"),
        ("R,power\n0,1,00\n", "Line 2 has 3 value"),
        ("R power sigma\n0 1\n", "Line 2 has 2 value"),
        ("R;power\n1.000;0,5\n", "unclear whether"),
        ("R,power,P\n0,1,1\n", "Two columns"),
        ("R,power,power\n0,1,1\n", "twice"),
        ("offset (furlong),power\n0,1\n", "'furlong'"),
        ("offset (GHz),power\n0,1\n", "convertible to arcmin"),
        ("R,frequency (GHz),power\n0,-1,1\n", "positive"),
    ],
)
def test_refusals(read, content, message):
    with pytest.raises(PrimaryBeamError, match=f"s.txt.*{message}"):
        read(content)


def test_size_limits(read, tmp_path):
    with pytest.raises(PrimaryBeamError, match="64 MiB"):
        read(b"R,power\n" + b"1,1\n" * (1 << 24))
    path = write(tmp_path / "big.fits", shape=(2, 1600, 1600), dtype="u1")
    with pytest.raises(PrimaryBeamError, match="limit is 5,000,000"):
        read_samples(path)
