"""Only a program's own wording refuses, and overriding that always says so."""

import json

import pytest

import astropy_vlapb as pb
from astropy_vlapb._cli.main import main
from tests.helpers import make_hdu, write

BEAM = {"BMAJ": 0.03, "BMIN": 0.03}


@pytest.mark.parametrize(
    "cards",
    [
        {"HISTORY": ["Target selected from the FIRST survey"]},
        {"HISTORY": ["Follow-up of a VLASS quick look transient"]},
        {"HISTORY": ["Compared with the NRAO VLA Sky Survey"]},
        {"HISTORY": ["Pointing 3 of 7, to be combined with linearmosaic"]},
        {"HISTORY": ["Not yet run through impbcor"]},
        {"HISTORY": ["PBCOR not applied"]},
        {"HISTORY": ["LINMOS was not used"]},
        {"HISTORY": ['tclean(imagename="VLASS1_J1000", field="2", phasecenter=2)']},
        {"PROJECT": "VLASS follow-up"},
        {"BUNIT": "K m s-1"},
        {"BUNIT": "K*M/S"},
    ],
)
def test_ordinary_words_draw_no_warning(cards):
    assert pb.correct(make_hdu(**cards)).header["PBCORR"]


@pytest.mark.parametrize("name", ["m82_auto_mask", "target_without_pb"])
def test_ordinary_names_draw_no_warning(tmp_path, name):
    assert pb.correct(write(tmp_path / f"{name}.fits", make_hdu(**BEAM)))[0].header["PBCORR"]


@pytest.mark.parametrize(
    ("name", "cards"),
    [
        ("a", {"HISTORY": ["PBCOR applied by hand"]}),
        ("a", {"HISTORY": ["I ran impbcor on this"]}),
        ("a", {"HISTORY": ["joined with linearmosaic"]}),
        ("a", {"HISTORY": ['tclean(field="2", phasecenter=1)']}),
        ("a", {"PROJECT": "FIRST-LIGHT"}),
        ("target_for_pbcor", {}),
        ("pbcor_input", {}),
        ("pbcor_test.image", {}),
        ("TT1_field", {}),
        ("m82_matched-psf", {}),
    ],
)
def test_hearsay_is_a_doubt(tmp_path, name, cards):
    with pytest.warns(pb.PrimaryBeamWarning):
        pb.correct(write(tmp_path / f"{name}.fits", make_hdu(**BEAM, **cards)))


def test_force_says_what_it_overrode_in_a_batch(tmp_path, capsys):
    doubted = write(tmp_path / "pbcor_input.fits", make_hdu())
    done = write(tmp_path / "done.fits", pb.correct(make_hdu()))
    words = [doubted, done, "--output-dir", tmp_path / "out", "--force", "--quiet"]
    assert main(["correct", *map(str, words)]) == 0
    (line,) = capsys.readouterr().err.splitlines()
    assert "overrides this refusal" in line
    assert line.endswith("done.fits is already corrected for the primary beam (PBCORR = T).")


def test_info_tells_every_refusal_of_every_file(tmp_path, capsys):
    paths = [
        write(tmp_path / "a.pbcor.tt1.fits", make_hdu(BUNIT="km/s", TELESCOP="ATCA")),
        tmp_path / "missing.fits",
        write(tmp_path / "pbcor_input.fits", make_hdu()),
        write(tmp_path / "fine.fits", make_hdu()),
    ]
    assert main(["info", *map(str, paths), "--json"]) == 1
    printed = capsys.readouterr()
    refused, doubted, fine = json.loads(printed.out)
    causes = ["already corrected", "velocity", "Taylor term", "ATCA"]
    assert all(cause in said for cause, said in zip(causes, refused["refusals"], strict=True))
    assert (doubted["refusals"], len(doubted["doubts"]), fine["doubts"]) == ([], 1, [])
    assert "missing.fits" in printed.err
    main(["info", str(paths[0]), str(paths[3])])
    text = capsys.readouterr().out
    assert "map of velocity" in text
    assert "accepts it with no warning" in text
