"""Many files, folders as destinations, and values as people type them."""

import gzip
from pathlib import Path

import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from numpy.testing import assert_allclose

import astropy_vlapb as pb
from astropy_vlapb._cli.main import main
from tests.helpers import DATA, expected_beam, make_hdu, make_header, write

HDU = make_hdu()
RIGHT = HDU.data / expected_beam(HDU.header)


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("a.fits")


def test_many_files(capsys):
    names = [write(f"ch{number}.fits", OBSRA=None, OBSDEC=None) for number in range(3)]
    write("done.fits", PBCORR=True)
    assert main(["correct", "done.fits", names[0], "--output-dir", "new/out", *names[1:]]) == 1
    out, err = capsys.readouterr()
    assert (out.count("Corrected"), err.count("warning"), err.count("error: done.fits")) == (
        3,
        1,
        1,
    )
    assert "ch1.fits, ch2.fits" in err
    assert sorted(path.name for path in Path("new/out").iterdir()) == names
    assert main(["attenuate", *(f"new/out/{name}" for name in names), "--output-dir", "back"]) == 0
    for name in names:
        assert_allclose(fits.getdata(f"new/out/{name}"), RIGHT, rtol=1e-5)
        assert_allclose(fits.getdata(f"back/{name}"), HDU.data + 0 * RIGHT, rtol=1e-5)


def test_two_inputs_with_one_name(capsys):
    write("a")
    assert main(["beam", "a.fits", "a", "--output-dir", "out"]) == 1
    assert "would share the name a.fits" in capsys.readouterr().err
    assert not Path("out").exists()


@pytest.mark.parametrize("more", [[], ["--overwrite"]])
def test_a_pattern_that_matches_two_files(capsys, more):
    before = Path(write("ch1.fits")).read_bytes()
    assert main(["correct", write("ch0.fits"), "ch1.fits", *more]) == 1
    error = capsys.readouterr().err
    assert ("--output-dir" in error, "--overwrite" in error) == (True, False)
    assert Path("ch1.fits").read_bytes() == before


def test_an_image_of_another_name_is_still_overwritten():
    assert main(["correct", "a.fits", write("b.fits"), "--overwrite"]) == 0
    assert_allclose(fits.getdata("b.fits"), RIGHT, rtol=1e-5)


def test_three_files_need_a_folder(capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["correct", "a.fits", "out.fits", "--pointing", "150 30", "30"])
    assert "--output-dir DIR. If 30 is part" in capsys.readouterr().err


def test_a_slash_means_a_folder():
    assert main(["correct", "a.fits", "one/"]) == 0
    pb.correct_file("a.fits", "two/")
    for folder in ("one", "two"):
        assert_allclose(fits.getdata(f"{folder}/a.fits"), RIGHT, rtol=1e-5)
    terms = [str(DATA / "casa" / f"evla_S_mtmfs.tt{order}.fits") for order in (0, 1)]
    assert main(["taylor", *terms, "--output", "three/"]) == 0
    written = sorted(path.name for path in Path("three").iterdir())
    assert written == [f"evla_S_mtmfs.{part}.fits" for part in ("alpha", "tt0", "tt1")]
    pb.memo_samples().write("s.ecsv")
    assert main(["fit", "s.ecsv", "--output", "four/"]) == 1


@pytest.mark.parametrize("name", ["b.asdf.gz", "run#2.asdf", "a%20b.asdf", "L:band.asdf"])
def test_any_name_of_a_saved_beam(name):
    pb.memo_samples().write("s.ecsv")
    assert main(["fit", "s.ecsv", "--output", name]) == 0
    assert main(["correct", "a.fits", "out.fits", "--beam", name]) == 0
    assert_allclose(fits.getdata("out.fits")[:, 20, 24], HDU.data[:, 20, 24], rtol=0.01)
    assert main(["fit", "s.ecsv", "--output", "perley2016"]) == 1


def test_a_gzipped_output_stores_its_own_name():
    pb.correct_file("a.fits", "out.fits.gz")
    assert Path("out.fits.gz").read_bytes()[10:19] == b"out.fits\0"


def test_unpacking_stops_at_the_last_hdu():
    Path("a.fits.gz").write_bytes(gzip.compress(Path("a.fits").read_bytes() + bytes(1 << 24)))
    pb.correct_file("a.fits.gz", "out.fits")
    assert Path("out.fits").stat().st_size < 40_000


@pytest.mark.parametrize(
    ("text", "frame"),
    [
        ("0.5 -0.5", "icrs"),
        ("0.5,-0.5", "icrs"),
        ("00:02:00.000000 -00.30.00.00000 J2000", "fk5"),
        ("0:02:00 -0:30:00 fk4", "fk4"),
        ("fk5; 0.5 -0.5", "fk5"),
        ("00h 02m 00s -00d 30m 00s", "icrs"),
        ("0h02m \u221200\u00b0 30\u2032 00\u2033 (J2000)", "fk5"),
        ("00 02.0 -00 30", "icrs"),
        ("RA 00 02 00.0 DEC -00 30 00", "icrs"),
        ("RA=00 02 00.000, Dec= - 0 30 00.0", "icrs"),
        ("FK4 coord. (ep=B1950 eq=1950) : 00 02 00.00 -00 30 00.0 (Optical) [ 1 1 90 ]", "fk4"),
        ("GALACTIC 000.30.00 -00.30.00", "galactic"),
        ("+000.30.00.0 -00.30.00", "icrs"),
        ("0.5deg -30arcmin", "icrs"),
    ],
)
def test_positions(text, frame):
    at = SkyCoord(0.5, -0.5, unit="deg", frame=frame)
    x, y = pb.sky_offsets(at, pointing=text)
    assert_allclose([x.value, y.value], 0, atol=1e-6)


@pytest.mark.parametrize(
    "text", ["10 00 00 30 00 00", "10h 30d", "10h00m00 30d00m", "10:00, 30:00"]
)
def test_positions_without_a_sign(text):
    assert pb.correct(make_hdu(), pointing=text).header["PBRA"] == pytest.approx(150)


@pytest.mark.parametrize(
    ("option", "value", "message"),
    [
        ("--pointing", "00.02.00.0 +30.00.00.0", "00:02:00.0 for hours, or 00d02m00.0s"),
        ("--pointing", "10 00 30 00 00", "not a position"),
        ("--pointing", "J2000 150 30 B1950", "not a position"),
        ("--frequency", "1,4GHz", "decimal comma. Write 1.4GHz"),
    ],
)
def test_unclear_values(capsys, option, value, message):
    with pytest.raises(SystemExit):
        main(["correct", "a.fits", "out.fits", option, value])
    assert message in capsys.readouterr().err


def test_percent_and_spaces():
    typed = ["--cutoff", "20%", "--frequency", "1.2 GHz 1.4GHz, 1600MHz", "--bandwidth", "0"]
    assert main(["beam", "a.fits", *typed, "out.fits"]) == 0
    assert_allclose(fits.getdata("out.fits"), expected_beam(make_header(), cutoff=0.2), rtol=1e-5)
