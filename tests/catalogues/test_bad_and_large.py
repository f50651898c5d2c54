"""Any text gives a valid file, and input that is malformed or too large gets one clear refusal."""

import gzip
from contextlib import suppress

import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import Table
from hypothesis import given, settings
from hypothesis import strategies as st

import astropy_vlapb as pb
from astropy_vlapb._catalogues import files, format_limits
from astropy_vlapb._catalogues.files import read_catalogue, writer_for
from tests.catalogues import test_text
from tests.catalogues.sources import IMAGE, corrected_text, one_source, through_command
from tests.catalogues.test_statements import votable_text
from tests.helpers import ignoring_guesses

AWKWARD = [
    "#1",
    "two\n\n# lines",
    "tab\tbed",
    "form\ffeed",
    'a "b", c',
    "\u03b1\u2028",
    "<&>",
    "a\rb",
]


def awkward_table(cells):
    count = len(cells)
    return Table(
        {"name": cells, "RA": [150.0] * count, "DEC": [30.0] * count, "flux": [1.0] * count}
    )


def written(tmp_path, table, name):
    with ignoring_guesses():
        writer_for(name)(table, tmp_path / name)
    return tmp_path / name


def test_ecsv_keeps_any_text(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "_CELLS_AT_ONCE", 10)
    for cells in (AWKWARD, ["plain", "#1"], [" padded "]):
        assert (
            Table.read(written(tmp_path, awkward_table(cells), "a.ecsv"))["name"].tolist() == cells
        )


@pytest.mark.parametrize("name", ["a.csv", "a.tsv", "a.txt"])
def test_text_keeps_its_rows(tmp_path, name):
    cells = [cell.strip() for cell in AWKWARD[:-1]]
    assert (
        read_catalogue(written(tmp_path, awkward_table(cells), name), None).table["name"].tolist()
        == cells
    )


def test_fits_escapes_what_it_cannot_hold(tmp_path):
    with pytest.warns(pb.PrimaryBeamWarning, match="FITS cannot hold some characters in name"):
        writer_for("a.fits")(awkward_table(AWKWARD), tmp_path / "a.fits")
    cells = fits.getdata(tmp_path / "a.fits")["name"].tolist()
    assert all(cell.isascii() and cell.isprintable() for cell in cells)
    assert [cell.encode().decode("unicode_escape") for cell in cells] == AWKWARD


def test_a_votable_escapes_what_xml_forbids(tmp_path):
    table = awkward_table(AWKWARD)
    table.meta["comments"] = ["bell \a"]
    cells = Table.read(written(tmp_path, table, "a.vot"))["name"].tolist()
    assert cells[:5] == ["#1", "two\n\n# lines", "tab\tbed", r"form\x0cfeed", 'a "b", c']
    assert cells[6:] == ["<&>", r"a\rb"]


@pytest.mark.parametrize("heading", ["a long heading " * 6, "caf\u00e9\n", "#1", "# a"])
@pytest.mark.parametrize("name", ["a.fits", "a.vot", "a.ecsv"])
@pytest.mark.filterwarnings("ignore::astropy.utils.exceptions.AstropyWarning")
def test_any_heading(tmp_path, heading, name):
    table = Table({heading: [1.0], f"{heading}_pbcor": [2.0], "flux": [3.0]})
    (row,) = Table.read(written(tmp_path, table, name))
    assert list(row) == [1, 2, 3]


@pytest.mark.parametrize("name", ["a.vot", "a.csv"])
@pytest.mark.filterwarnings("ignore::astropy.utils.exceptions.AstropyWarning")
def test_sky_coordinates_and_bytes_of_another_encoding(tmp_path, name):
    table = Table({"at": SkyCoord([150], [30], unit="deg"), "name": [b"caf\xe9"]})
    (row,) = Table.read(written(tmp_path, table, name))
    assert (row[0], row[2][:3]) == (150, "caf")


ECSV = """# %ECSV 1.0
# ---
# datatype:
# - {name: RA, datatype: float64}
# - {name: DEC, datatype: float64}
# - {name: flux, datatype: float64}
# meta: META
RA DEC flux
150 30 1
"""


@pytest.mark.parametrize("meta", ["{comments: null}", "{HISTORY: 3, description: [a, 1]}"])
@pytest.mark.parametrize("name", ["a.fits", "a.vot", "a.ecsv", "a.txt"])
def test_odd_metadata(tmp_path, meta, name):
    (tmp_path / "in.ecsv").write_text(ECSV.replace("META", meta))
    assert (
        len(read_catalogue(through_command(tmp_path, tmp_path / "in.ecsv", name), None).table) == 1
    )


def test_deep_nesting(tmp_path):
    with pytest.raises(pb.PrimaryBeamError, match="nested more than 50 deep"):
        corrected_text(tmp_path, ECSV.replace("META", "{a: " + "[" * 100 + "]" * 100 + "}"))


def test_a_row_of_ecsv_that_starts_as_a_comment(tmp_path):
    with pytest.warns(pb.PrimaryBeamWarning, match="1 line.* among the rows start with #"):
        corrected_text(tmp_path, ECSV.replace("META", "{}") + "#150 30 1\n")


@pytest.mark.parametrize(
    "text", ["RA,DEC,flux\n" + "150,30,1\n" * 9, ECSV.replace("META", "{}") + "150 30 1\n" * 9]
)
def test_limits_of_text(tmp_path, monkeypatch, text):
    for module, limit, message in (
        (files, "MAX_CATALOGUE_TEXT_BYTES", "limit of 0 MiB for text"),
        (format_limits, "MAX_CATALOGUE_ROWS", "rows, and the limit is 8"),
        (format_limits, "MAX_CATALOGUE_CELLS", "cells, and the limit is 8"),
    ):
        with monkeypatch.context() as patch:
            patch.setattr(module, limit, 8)
            with pytest.raises(pb.PrimaryBeamError, match=message):
                corrected_text(tmp_path, gzip.compress(text.encode()))


@pytest.mark.parametrize(
    ("n_rows", "message"), [(10**9, "limit of 8192 MiB"), (10**7, "cut short")]
)
def test_fits_is_judged_by_its_header(tmp_path, n_rows, message):
    header = fits.BinTableHDU(one_source(flux=1.0)).header
    header["NAXIS2"] = n_rows
    with pytest.raises(pb.PrimaryBeamError, match=message):
        corrected_text(
            tmp_path,
            gzip.compress((fits.PrimaryHDU().header.tostring() + header.tostring()).encode()),
        )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("<TABLE>", '<TABLE nrows="999999999">', "rows, and the limit"),
        ('"flux" datatype="double"', '"flux" datatype="char" arraysize="999999999"', "arraysize"),
        ("<TABLEDATA>", '<BINARY><STREAM href="rows.bin"/></BINARY><TABLEDATA>', "another file"),
    ],
)
def test_limits_of_a_votable(tmp_path, old, new, message):
    with pytest.raises(pb.PrimaryBeamError, match=message):
        corrected_text(tmp_path, votable_text().replace(old, new))


def test_a_long_cell_that_a_format_would_pad(tmp_path, monkeypatch):
    monkeypatch.setattr(format_limits, "_MAX_PADDED_BYTES", 2000)
    table = awkward_table(["a", "x" * 1000, "b"])
    with pytest.raises(pb.PrimaryBeamError, match="Row 2 has 1,000 characters under 'name'"):
        written(tmp_path, table, "a.fits")
    with pytest.raises(pb.PrimaryBeamError, match="Line .* has 1,0.. characters"):
        pb.correct_catalogue(written(tmp_path, table, "a.ecsv"), image=IMAGE)
    with pytest.raises(pb.PrimaryBeamError, match="Line 2 has 140,009 characters"):
        corrected_text(tmp_path, "RA,DEC,flux,note\n150,30,1," + "x" * 140_000)


FORMS = [
    *(test_text.SOFIA, test_text.SELAVY, test_text.WSCLEAN, test_text.BBS),
    "#format: name ra_h ra_m ra_s dec_d dec_m dec_s i spi freq0\nA 10 0 0 30 12 0 1 -0.7 1.2e9\n",
    'name,RA,DEC,flux (mJy),e_flux,freq\n-,deg,deg,,uJy,GHz\n"a, b",150,30,<1,0.1,1.2\n',
    "# EQUINOX = 2000\n# FREQ0 = 1.2e9\nx_centroid;y_centroid;flux\n1,5;2;3\n",
]
PIECES = [*"\n\t\f ,;|\"'#%![]()<=-_0", "1e999", "nan", "9" * 25, "\u00e9", "", "= format", "deg"]


@pytest.mark.filterwarnings("ignore::astropy_vlapb.PrimaryBeamWarning")
@given(
    text=st.sampled_from(FORMS),
    edits=st.lists(
        st.tuples(st.floats(0, 1), st.integers(0, 4), st.sampled_from(PIECES)), max_size=4
    ),
)
def test_damaged_text_is_read_or_refused(tmp_path_factory, text, edits):
    for where, n_cut, piece in edits:
        at = int(where * len(text))
        text = text[:at] + piece + text[at + n_cut :]
    with suppress(pb.PrimaryBeamError):
        assert "primary_beam" in corrected_text(tmp_path_factory.getbasetemp(), text).colnames


@settings(max_examples=15)
@given(
    cells=st.lists(
        st.text(st.characters(codec="utf-8", exclude_characters="\0"), max_size=8),
        min_size=1,
        max_size=4,
    )
)
def test_any_cells_come_back_as_as_many_rows(tmp_path_factory, cells):
    folder = tmp_path_factory.getbasetemp()
    for name in ("a.fits", "a.vot", "a.ecsv", "a.csv", "a.txt"):
        with ignoring_guesses():
            table = read_catalogue(written(folder, awkward_table(cells), name), None).table
        assert table["flux"].tolist() == [1] * len(cells)
