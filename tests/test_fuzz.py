"""Bad input gets a PrimaryBeamError, and nothing else. HYPOTHESIS_PROFILE=fuzz runs for longer."""

import gzip
import io
from contextlib import suppress

import astropy.units as u
import pytest
from astropy.io import fits
from hypothesis import example, given
from hypothesis import strategies as st

import astropy_vlapb as pb
from tests.helpers import make_hdu, read_position

pytestmark = pytest.mark.filterwarnings("ignore::astropy_vlapb.PrimaryBeamWarning")

ODD = [
    "0",
    "-1",
    "2",
    "1e999",
    "nan",
    "inf",
    "1e-320",
    "99999999999999999999",
    "T",
    "F",
    "''",
    "'x'",
    "1.5",
    "(1,2)",
    "'",
    "=",
    "16",
    "-64",
    "999",
    "1e30",
]
SMALL = make_hdu((2, 6, 8), HISTORY=["taskname=tclean", "nchan = 2"], BSCALE=1.0, CROTA2=0.0)


def stored(*hdus):
    fits.HDUList(list(hdus)).writeto(stream := io.BytesIO())
    return stream.getvalue()


FILES = [
    stored(
        SMALL,
        fits.BinTableHDU.from_columns([fits.Column("ENTRY", "9A", array=["a"])], name="HISTORY"),
    ),
    stored(fits.PrimaryHDU(), fits.CompImageHDU(SMALL.data, SMALL.header)),
    stored(
        fits.PrimaryHDU(),
        fits.ImageHDU(SMALL.data.astype("i2"), make_hdu((2, 6, 8), BLANK=None).header),
    ),
]
KEYS = [
    "BLANK",
    "BZERO",
    "PV2_1",
    "PC1_2",
    "CD1_1",
    "CD3_3",
    "LONPOLE",
    "A_ORDER",
    "ZBLANK",
    "THEAP",
    "VELREF",
    "RESTFRQ",
    "GROUPS",
    "PROJP1",
    "PBCORR",
]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz")


@st.composite
def spoiled_files(draw):
    raw = bytearray(draw(st.sampled_from(FILES)))
    cards = [at for at in range(0, len(raw), 80) if raw[at + 8 : at + 10] == b"= "]
    for at in draw(st.lists(st.sampled_from(cards), max_size=3)):
        key = draw(st.sampled_from([raw[at : at + 8].decode()] * 30 + KEYS))
        raw[at : at + 80] = f"{key:8}= {draw(st.sampled_from(ODD)):>20}".ljust(80).encode()
    for at in draw(st.lists(st.integers(0, len(raw) - 1), max_size=2)):
        raw[at] = draw(st.integers(0, 255))
    raw = bytes(raw[: draw(st.sampled_from([None] * 9 + [100, 2880, 5000, 8700]))])
    return gzip.compress(raw) if draw(st.booleans()) else raw


def with_card(raw, old, new):
    at = raw.rindex(old.ljust(8).encode() + b"=")
    return raw[:at] + new.ljust(80).encode() + raw[at + 80 :]


@given(spoiled_files())
@example(with_card(FILES[0], "BPA", "GROUPS  = '"))
@example(with_card(with_card(FILES[0], "BPA", "PBCORR  = F"), "BMIN", "PBCORR  = F"))
@example(with_card(FILES[0], "BPA", "PV2_1   = T"))
@example(with_card(FILES[0], "EXTNAME", "EXTNAME = '"))
@example(with_card(FILES[0], "BPA", "A_ORDER = 'x'"))
@example(with_card(FILES[1], "ZCMPTYPE", "ZCMPTYPE= 2"))
@example(with_card(FILES[1], "ZTILE2", "BPA     = 2"))
def test_fits_layout(folder, raw):
    (folder / "in.fits").write_bytes(raw)
    with suppress(pb.PrimaryBeamError):
        pb.describe(folder / "in.fits")
    with suppress(pb.PrimaryBeamError):
        used = pb.correct_file(folder / "in.fits", folder / "out.fits", overwrite=True)
        assert pb.describe(folder / "out.fits").applied_beam == used.beam


CORRECTED = [
    pb.correct(SMALL, beam=beam, bandwidth=width and width * u.GHz)
    for beam, width in (("auto", None), ("perley2016", 0.1), ("casa", None))
]
ENTRIES = [
    "law",
    "scale",
    "centre_arcmin",
    "given_ghz",
    "width_ghz",
    "coefficients",
    "limit",
    "picked_ghz",
    "channel_ghz",
    "cutoff",
]


@given(st.sampled_from(CORRECTED), st.data())
def test_record(corrected, data):
    hdu = fits.PrimaryHDU(corrected.data, corrected.header)
    lines = list(hdu.header["HISTORY"])
    for at in data.draw(st.lists(st.integers(2, len(lines) - 1), min_size=1, max_size=3)):
        start = data.draw(
            st.sampled_from(
                [lines[at].partition("=")[0]] * 9 + [f"vlapb {key} " for key in ENTRIES]
            )
        )
        words = data.draw(st.lists(st.sampled_from([*ODD, "airy", "polynomial"]), max_size=6))
        lines[at] = f"{start}= {' '.join(words)}"[:72]
    del hdu.header["HISTORY"]
    hdu.header.extend(("HISTORY", line) for line in lines)
    for operation in (pb.describe, pb.beam_image, pb.attenuate):
        with suppress(pb.PrimaryBeamError):
            assert operation(hdu) is not None


HEADINGS = "R,offset (deg),x,y [arcmin],power,power (dB),voltage,sigma,freq_MHz,gain,az,el,x (Hz)"
RASTER = [
    "time",
    "antenna1",
    "antenna2",
    "correlator",
    "x",
    "y",
    "amplitude",
    "flag",
    "frequency",
    "baseline",
]
CELLS = [
    *ODD,
    "",
    "0",
    "0",
    "1",
    "1,5",
    "50%",
    '"',
    "#",
    "deg",
    "1-2",
    "2020-01-01",
    "1:2",
    "\0",
    "\xe9",
]


@given(
    st.lists(st.sampled_from(HEADINGS.split(",")), min_size=2, max_size=5)
    | st.permutations(RASTER),
    st.sampled_from([",", ";", "\t", " ", "|"]),
    st.sampled_from(["", "# ", "# %ECSV 1.0\n# ---\n"]),
    st.data(),
)
def test_sample_text(folder, headings, delimiter, start, data):
    row = st.lists(
        st.sampled_from(CELLS + ["0", "1", "2"] * 30),
        min_size=len(headings),
        max_size=len(headings),
    )
    rows = [headings, *data.draw(st.lists(row, max_size=5))]
    (folder / "in.csv").write_text(start + "\n".join(map(delimiter.join, rows)), "utf-8")
    with suppress(pb.PrimaryBeamError):
        assert {"power", "voltage"} & set(pb.read_samples(folder / "in.csv").colnames)


PIECES = [
    "1",
    "23",
    "60",
    "1e999",
    ".",
    ":",
    "h",
    "m",
    "s",
    "d",
    "+",
    "-",
    ",",
    "J2000",
    "b1950",
    "RA",
    "(",
    ")",
    "nan",
    "rad",
    "°",
    "'",
    '"',
    "٣",
    "99999999999999999999",
]


@given(st.lists(st.sampled_from([*PIECES, " ", " ", " "])).map("".join) | st.text())
@example("1e999 1")
@example("1e1:1 1")
def test_positions(text):
    with suppress(pb.PrimaryBeamError):
        assert abs(read_position(text).dec.deg) <= 90
