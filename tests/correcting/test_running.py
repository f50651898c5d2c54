"""The options that say how a job on files is run."""

import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from astropy.io import fits
from numpy.testing import assert_allclose

import astropy_vlapb as pb
from astropy_vlapb._cli.main import main
from tests.helpers import expected_beam, make_hdu, write

HDU = make_hdu(BMAJ=0.1, BMIN=0.1)


class CountingPool(ThreadPoolExecutor):
    tasks = 0

    def submit(self, *args, **kwargs):
        self.tasks += 1
        return super().submit(*args, **kwargs)


def correct_file(folder, **options):
    pb.correct_file(write(folder / "in.fits", HDU), folder / "out.fits", **options)
    return folder / "out.fits"


def mosaic_files(folder, **options):
    source = write(folder / "in.fits", HDU)
    return pb.mosaic_files([source], folder / "out", target=source, noise=1, **options).image


@pytest.mark.parametrize("run", [correct_file, mosaic_files])
def test_the_executor_does_the_work(tmp_path, run):
    with CountingPool(1) as pool:
        output = run(tmp_path, executor=pool)
    assert pool.tasks > 0
    assert_allclose(fits.getdata(output), HDU.data / expected_beam(HDU.header), rtol=1e-4)


@pytest.mark.parametrize("progress", [False, True])
@pytest.mark.parametrize("run", [correct_file, mosaic_files])
def test_progress(tmp_path, capsys, monkeypatch, run, progress):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    run(tmp_path, progress=progress)
    assert ("%|" in capsys.readouterr().err) == progress


def test_the_number_of_threads(tmp_path, monkeypatch):
    sizes = []
    start = ThreadPoolExecutor.__init__

    def recording_start(pool, max_workers):
        sizes.append(max_workers)
        start(pool, max_workers)

    monkeypatch.setattr(ThreadPoolExecutor, "__init__", recording_start)
    source = write(tmp_path / "in.fits", HDU)
    assert main(["correct", str(source), str(tmp_path / "out.fits"), "--threads", "7"]) == 0
    assert sizes == [7]
