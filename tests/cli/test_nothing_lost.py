"""No output replaces an input, and an input that changes gives no output."""

import os
from concurrent.futures import Future, ThreadPoolExecutor
from types import SimpleNamespace

import pytest

import astropy_vlapb as pb
from astropy_vlapb._cli.main import main
from astropy_vlapb._correcting import running
from tests.helpers import make_hdu, write


@pytest.fixture(autouse=True)
def inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return [write(tmp_path / name, make_hdu(BMAJ=0.1, BMIN=0.1)) for name in ("a.fits", "b.fits")]


@pytest.mark.parametrize(
    ("link", "target", "command"),
    [
        ("out/a.fits", "../b.fits", "correct a.fits b.fits --output-dir out"),
        ("out/a.fits", "b.fits", "correct a.fits b.fits --output-dir out"),
        ("p.png", "b.fits", "mosaic a.fits --target b.fits --noise 1Jy --output m --plot p.png"),
    ],
)
def test_a_link_to_another_file(tmp_path, inputs, link, target, command):
    (tmp_path / "out").mkdir()
    (tmp_path / link).symlink_to(target)
    before = inputs[1].read_bytes()
    assert main([*command.split(), "--overwrite"]) == 1
    assert inputs[1].read_bytes() == before


def test_no_folder_is_made_inside_a_casa_table(tmp_path, capsys):
    (tmp_path / "a.image").mkdir()
    (tmp_path / "a.image" / "table.dat").touch()
    assert main(["correct", "a.fits", "--output-dir", "a.image/new"]) == 1
    assert "part of the CASA image" in capsys.readouterr().err
    assert not (tmp_path / "a.image" / "new").exists()


@pytest.mark.parametrize("message", ["changed", "was removed"])
@pytest.mark.parametrize(
    "run",
    [
        lambda **options: pb.correct_file("a.fits", "out.fits", **options),
        lambda **options: pb.mosaic_files(["a.fits"], "out", noise=1, **options),
    ],
)
def test_an_input_that_changes_during_the_run(tmp_path, inputs, run, message):
    class Meddling(ThreadPoolExecutor):
        def submit(self, work, *arguments):
            if message == "changed":
                os.utime(inputs[0], (1, 1))
            else:
                inputs[0].unlink(missing_ok=True)
            return super().submit(work, *arguments)

    with (
        Meddling(1) as executor,
        pytest.raises(pb.PrimaryBeamError, match=f"a.fits {message} during"),
    ):
        run(executor=executor)
    assert not list(tmp_path.glob("*out*"))


def test_a_taylor_term_that_changes_during_the_run(tmp_path, monkeypatch, capsys):
    terms = [str(write(tmp_path / f"a.tt{order}.fits", make_hdu((1, 40, 48)))) for order in (0, 1)]
    monkeypatch.setattr(running.Job, "confirm", lambda *_: os.utime(terms[1], (1, 1)))
    assert main(["taylor", *terms, "--frequencies", "1.1GHz,1.2GHz,1.3GHz", "-o", "out"]) == 1
    assert "a.tt1.fits changed during the run" in capsys.readouterr().err


def test_a_cluster_without_workers(monkeypatch):
    monkeypatch.setattr(running, "_SECONDS_BETWEEN_CHECKS", 0.01)
    executor = SimpleNamespace(
        submit=lambda *_: Future(),
        _client=SimpleNamespace(nthreads=dict),
        max_seconds_without_workers=0.03,
    )
    with (
        pytest.warns(pb.PrimaryBeamWarning, match="has no workers"),
        pytest.raises(pb.PrimaryBeamError, match="has had no workers"),
    ):
        pb.correct_file("a.fits", "out.fits", executor=executor)


def test_an_outputs_name_that_misleads(capsys):
    assert main(["correct", "a.fits", "a.image.pbcor"]) == 0
    assert "a.image.pbcor is a FITS file" in capsys.readouterr().err
