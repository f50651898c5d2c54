import os
import signal
from concurrent.futures import Executor

import numpy as np
import pytest
from astropy.io import fits
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose, assert_array_equal
from spectral_cube import SpectralCube

from astropy_vlapb import PrimaryBeamError, correct, correct_file
from astropy_vlapb._cli.main import main
from tests.correcting.test_beam_images import divided, own_beam
from tests.helpers import expected_beam, make_hdu, write
from tests.jansky import TRACK, assert_is_true_sky, observed
from tests.mosaic.skies import around, observe, sky


@pytest.fixture(scope="module")
def client():
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    # The scheduler serves HTTP even without a dashboard, and another test may hold the usual port.
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        yield client


@pytest.fixture(scope="module")
def threaded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cluster")
    hdu = make_hdu((48, 512, 512), CDELT1=-2e-3, CDELT2=2e-3, CDELT3=1e7)
    correct_file(write(folder / "in.fits", hdu), folder / "threads.fits")
    return folder / "in.fits", folder / "threads.fits"


def test_scheduler_option(client, threaded, tmp_path):
    out = tmp_path / "out.fits"
    assert (
        main(["correct", str(threaded[0]), str(out), "--scheduler", client.scheduler.address]) == 0
    )
    assert out.read_bytes() == threaded[1].read_bytes()


def test_the_noise_is_measured_on_the_cluster(client, tmp_path):
    hdu = observe(sky(150, 30), sigma=0.1, shape=(1, 256, 256))
    paths = [str(write(tmp_path / "in.fits", correct(hdu))), str(tmp_path / "noise.fits")]
    assert main(["noise", *paths, "--scheduler", client.scheduler.address]) == 0
    expected = 0.1 / expected_beam(hdu.header, ghz=[1.2])
    assert_allclose(fits.getdata(paths[1]), expected, rtol=0.1)


def test_a_lazy_cube_computes_on_the_cluster(client):
    hdu = make_hdu()
    cube = correct(SpectralCube.read(hdu, use_dask=True))
    with cube.use_dask_scheduler(client):
        assert_array_equal(np.asarray(cube.unitless_filled_data[:]), correct(hdu).data)


def test_the_squint_and_a_beam_image_go_to_the_cluster(client, tmp_path):
    source, out = write(tmp_path / "in.fits", observed("IV")), tmp_path / "out.fits"
    options = {"executor": client.get_executor(), "overwrite": True}
    correct_file(source, out, beam="jansky-2d", track=TRACK, **options)
    assert_is_true_sky(fits.getdata(out), "IV")

    hdu, beam = make_hdu(), write(tmp_path / "beam.fits", own_beam())
    cube = correct(SpectralCube.read(hdu, use_dask=True), beam=beam)
    with cube.use_dask_scheduler(client):
        assert_array_equal(np.asarray(cube.unitless_filled_data[:]), divided(hdu, own_beam()))


def test_a_client_is_not_an_executor(client, threaded, tmp_path):
    with pytest.raises(PrimaryBeamError, match="get_executor"):
        correct_file(threaded[0], tmp_path / "out.fits", executor=client)


class KillsAWorker(Executor):
    """Once a task is done and more are queued, kills one of the test's own workers."""

    def __init__(self, client):
        self.executor, self.futures = client.get_executor(), []
        self.victim = min(client.run(os.getpid).values())

    def submit(self, *args):
        self.futures.append(self.executor.submit(*args))
        if len(self.futures) == 8:
            self.futures[0].result()
            os.kill(self.victim, signal.SIGKILL)
        return self.futures[-1]


def test_a_worker_killed_midway(client, threaded, tmp_path):
    executor = KillsAWorker(client)
    correct_file(threaded[0], tmp_path / "out.fits", executor=executor)
    assert len(executor.futures) > 8
    assert (tmp_path / "out.fits").read_bytes() == threaded[1].read_bytes()


def test_a_mosaic_on_the_cluster(client, tmp_path):
    images = [
        observe(at, flat=1, shape=(20, 64, 64), CDELT3=1e6) for at in around(sky(150, 30), 8, 2)
    ]
    paths = [str(write(tmp_path / f"{number}.fits", hdu)) for number, hdu in enumerate(images)]
    assert (
        main(
            [
                "mosaic",
                *paths,
                "--output",
                str(tmp_path / "m"),
                "--scheduler",
                client.scheduler.address,
            ]
        )
        == 0
    )
    data = fits.getdata(tmp_path / "m.image.fits")
    assert np.nanmax(np.abs(data - 1)) < 1e-3
