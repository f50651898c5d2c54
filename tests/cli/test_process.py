import os
import signal
import subprocess
import sys

import numpy as np
import pytest
from astropy.io import fits

import astropy_vlapb as pb
from tests.helpers import POINTING, write
from tests.mosaic.skies import around, observe

pytestmark = pytest.mark.skipif(os.name != "posix", reason="uses signals, limits and a terminal")


def command(setup=""):
    return [sys.executable, "-c", f"{setup}\nfrom astropy_vlapb._cli.main import run\nrun()"]


def imported_by(*arguments):
    words = [sys.executable, "-X", "importtime", "-m", "astropy_vlapb", *arguments]
    done = subprocess.run(words, capture_output=True, text=True, check=True)
    return {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}


def test_start_up_imports_only_what_is_needed(tmp_path):
    assert not {"astropy", "numpy"} & imported_by("correct", "--help")
    needed = imported_by("correct", write(tmp_path / "in.fits"), tmp_path / "out.fits")
    assert "astropy.io.fits" in needed
    assert not {"astropy.modeling", "astropy.coordinates", "astropy.wcs"} & needed
    assert not {"spectral_cube", "dask", "regions", "asdf", "tqdm"} & needed


@pytest.fixture
def replacing(tmp_path):
    (tmp_path / "out.fits").write_text("earlier")
    return ["correct", write(tmp_path / "in.fits"), tmp_path / "out.fits", "--overwrite"]


@pytest.mark.parametrize(
    ("name", "status"), [("SIGINT", 130), ("SIGTERM", 143), ("SIGHUP", 129), ("SIGKILL", -9)]
)
def test_a_signal_midway(replacing, tmp_path, name, status):
    setup = (
        "import os, signal; from astropy_vlapb._correcting.running import Job\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "signal.signal(signal.SIGHUP, signal.SIG_DFL)\n"
        f"Job.confirm = lambda *_: os.kill(os.getpid(), {getattr(signal, name).value})"
    )
    done = subprocess.run(command(setup) + replacing, capture_output=True, text=True)
    assert done.returncode == status
    assert "Traceback" not in done.stderr
    assert (tmp_path / "out.fits").read_text() == "earlier"
    assert len(list(tmp_path.iterdir())) == 2 + (name == "SIGKILL")


def test_a_write_that_the_system_refuses(replacing, tmp_path):
    setup = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (9000, 9000))"
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}
    done = subprocess.run(
        command(setup) + replacing, capture_output=True, text=True, env=environment
    )
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert "Cannot write" in done.stderr
    assert (tmp_path / "out.fits").read_text() == "earlier"
    assert len(list(tmp_path.iterdir())) == 2


@pytest.mark.parametrize("closed", ["2>&1 | true", ">&- 2>&-"])
def test_a_reader_that_has_gone_does_not_stop_the_work(tmp_path, closed):
    write(tmp_path / "in.fits", OBSRA=None, OBSDEC=None)
    line = f'set -o pipefail; "$0" -m astropy_vlapb correct in.fits out.fits {closed}'
    subprocess.run(["bash", "-c", line, sys.executable], cwd=tmp_path, check=True)
    assert (tmp_path / "out.fits").exists()


def test_progress_on_a_terminal_and_not_in_a_pipe(replacing):
    import termios

    assert subprocess.run(command() + replacing, capture_output=True, check=True).stderr == b""
    screen, terminal = os.openpty()
    try:
        termios.tcsetwinsize(terminal, (24, 80))
        subprocess.run(
            command() + replacing, stdout=subprocess.DEVNULL, stderr=terminal, check=True
        )
        os.set_blocking(screen, False)
        assert b"0%|" in os.read(screen, 4096)
    finally:
        os.close(screen)
        os.close(terminal)


@pytest.fixture
def mosaic_of_cubes(tmp_path):
    """The words of a mosaic, which the command gives to two processes."""
    if sys.platform != "linux":
        pytest.skip("only Linux forks")
    cubes = [observe(at, flat=1, shape=(40, 48, 48), CDELT3=1e5) for at in around(POINTING, 6, 2)]
    paths = [write(tmp_path / f"{number}.fits", cube) for number, cube in enumerate(cubes)]
    return ["mosaic", *paths, "--noise", "1Jy", "-o", tmp_path / "m.fits"]


def in_each_task(statement):
    return f"""
import os, signal, time
from astropy_vlapb._correcting import running
signal.signal(signal.SIGINT, signal.default_int_handler)
running._usable_cores = lambda: 2
command, usual = os.getpid(), running.Job.run
def run_task(*arguments):
    assert os.getpid() != command
    {statement}
    return usual(*arguments)
running.Job.run = run_task
"""


def test_a_mosaic_in_processes(mosaic_of_cubes, tmp_path):
    subprocess.run(command(in_each_task("pass")) + mosaic_of_cubes, check=True)
    sky = fits.getdata(tmp_path / "m.fits")
    assert np.isfinite(sky).any(axis=(1, 2)).all()
    assert np.nanmax(np.abs(sky - 1)) < 1e-3


def test_processes_measure_the_noise_of_each_cube_and_channel(tmp_path):
    random = np.random.default_rng(0)
    sigmas = np.outer([1, 3], np.linspace(1, 4, 40))
    paths = []
    for number, (at, own_sigmas) in enumerate(zip(around(POINTING, 6, 2), sigmas, strict=True)):
        cube = observe(at, flat=0, shape=(40, 96, 96), CDELT3=1e5)
        cube.data = random.normal(size=cube.shape) * own_sigmas[:, None, None]
        paths.append(write(tmp_path / f"{number}.fits", cube))
    words = ["mosaic", *paths, "-o", tmp_path / "m.fits"]
    subprocess.run(command(in_each_task("pass")) + words, check=True)
    pb.mosaic_files(paths, tmp_path / "given.fits", noise=list(sigmas))
    measured, given = (fits.getdata(tmp_path / f"{name}.noise.fits") for name in ("m", "given"))
    np.testing.assert_allclose(measured, given, rtol=0.1)


ONCE_ALL_HAVE_STARTED = "time.sleep(99 if arguments[1].start else 0.5); {}"


@pytest.mark.parametrize(
    ("statement", "status", "said"),
    [
        ("os.getppid() == command and os.kill(command, signal.SIGKILL); time.sleep(99)", -9, ""),
        ("os.kill(os.getpid(), signal.SIGKILL)", 1, "A worker failed"),
        (ONCE_ALL_HAVE_STARTED.format("os.killpg(command, signal.SIGINT)"), 130, "Interrupted"),
        (ONCE_ALL_HAVE_STARTED.format("os.killpg(command, signal.SIGTERM)"), 143, ""),
        (ONCE_ALL_HAVE_STARTED.format("os.kill(command, signal.SIGTERM); os._exit(1)"), 143, ""),
    ],
    ids=["command killed", "worker killed", "Ctrl-C", "terminated", "and a worker dies"],
)
def test_no_worker_outlives_the_command(mosaic_of_cubes, tmp_path, statement, status, said):
    words = command(in_each_task(statement)) + mosaic_of_cubes
    # A worker that lived on would hold the pipes open. The signals stay within the new session.
    done = subprocess.run(words, capture_output=True, text=True, timeout=60, start_new_session=True)
    assert done.returncode == status
    assert said in done.stderr
    assert "Traceback" not in done.stderr
    assert not (tmp_path / "m.fits").exists()
    assert status == -9 or len(list(tmp_path.iterdir())) == 2
