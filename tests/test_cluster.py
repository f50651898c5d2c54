"""Each kind of work on a real cluster of two processes."""

import os
import signal
from concurrent.futures import Executor

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.modeling.models import Gaussian2D
from distributed import Client, LocalCluster, get_task_stream
from numpy.testing import assert_allclose, assert_array_equal
from regions import CircleSkyRegion
from spectral_cube import SpectralCube

import astropy_vlapb as pb
from astropy_vlapb import PrimaryBeamError, correct, correct_file
from astropy_vlapb._cli.main import main
from tests.correcting.test_beam_images import divided, own_beam
from tests.fluxes import skies
from tests.helpers import POINTING, expected_beam, make_hdu, separations, write
from tests.jansky import TRACK, assert_is_true_sky, observed, stokes_header
from tests.mosaic.skies import around, observe, sky
from tests.wide_bands import GHZ, LOW_FLAGGED, band_words, image_terms, linear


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


def mosaic_on(client, images, folder, *words, name="p{}.fits"):
    """Run the command on the cluster, and return a reader of its products."""
    paths = [str(write(folder / name.format(*key), hdu)) for key, hdu in images.items()]
    options = ["--output", str(folder / "m"), "--scheduler", client.scheduler.address]
    with get_task_stream(client) as stream:
        assert main(["mosaic", *paths, *options, *words]) == 0
    assert any(task["key"].startswith("run") for task in stream.data)
    return lambda product: fits.getdata(folder / f"m.{product}.fits")


def test_a_mosaic(client, tmp_path):
    options = {"flat": 1, "shape": (20, 64, 64), "CDELT3": 1e6}
    images = {(n,): observe(at, **options) for n, at in enumerate(around(POINTING, 8, 2))}
    assert np.nanmax(np.abs(mosaic_on(client, images, tmp_path)("image") - 1)) < 1e-3


def test_a_wide_band_mosaic(client, tmp_path):
    terms = {}
    for number, at in enumerate(around(POINTING, 6, 3)):
        for order, term in enumerate(image_terms(at, LOW_FLAGGED, linear(2, -1.4))):
            terms[number, order] = term
    words = ["--noise", "1mJy", *band_words(LOW_FLAGGED)]
    read = mosaic_on(client, terms, tmp_path, *words, name="p{}.tt{}.fits")
    for product, value in (("image", 2), ("tt1", -1.4), ("alpha", -0.7)):
        assert_allclose(np.nanpercentile(read(product), [5, 95]), value, rtol=1e-3)


def test_a_wide_band_mosaic_of_cubes_that_the_cluster_reads(client):
    pointings = []
    for at in around(POINTING, 6, 2):
        terms = image_terms(at, LOW_FLAGGED, linear(2, -1.4))
        pointings.append([SpectralCube.read(term, use_dask=True) for term in terms])
    with get_task_stream(client) as stream:
        result = pb.mosaic_taylor(
            pointings, frequencies=GHZ * u.GHz, weights=LOW_FLAGGED, noise=1e-3
        )
    assert stream.data
    assert_allclose(
        np.nanpercentile(result.alpha.unitless_filled_data[:], [5, 95]), -0.7, rtol=1e-3
    )


def test_a_mosaic_without_the_squint(client, tmp_path):
    images = {}
    for number, at in enumerate(around(POINTING, 6, 2)):
        header = stokes_header("IV", OBSRA=at.ra.deg, OBSDEC=at.dec.deg)
        images[number,] = observed("IV", header, at, angles=[30.0])
    words = ["--noise", "1mJy", "--beam", "jansky-2d", "--track", "30deg"]
    assert_is_true_sky(mosaic_on(client, images, tmp_path, *words)("image"), "IV")


def test_a_model_as_the_beam(client, tmp_path):
    hdu = make_hdu()
    beam = pb.CustomBeam(Gaussian2D(1, 0, 0, 20, 20), 1 * u.GHz)
    ghz = np.linspace(1, 1.15, len(hdu.data))[:, None, None]
    power = np.exp(-0.5 * (separations(hdu.header) * ghz / 20) ** 2)
    expected = hdu.data / np.where(power < 0.05, np.nan, power)
    options = {"beam": beam, "frequency": ghz.ravel() * u.GHz}

    source, out = write(tmp_path / "in.fits", hdu), tmp_path / "out.fits"
    correct_file(source, out, executor=client.get_executor(), **options)
    assert_allclose(fits.getdata(out), expected, rtol=1e-3)
    cube = correct(SpectralCube.read(hdu, use_dask=True), **options)
    with cube.use_dask_scheduler(client):
        assert_allclose(cube.unitless_filled_data[:], expected, rtol=1e-3)


SOURCE = skies.at(12)


@pytest.mark.parametrize(
    ("where", "operation"),
    [(CircleSkyRegion(SOURCE, 4 * u.arcmin), correct), (SOURCE, lambda cube: pb.mosaic([cube]))],
    ids=["a region of a cube", "a position in a mosaic"],
)
def test_a_flux_in_a_cube_that_the_cluster_computes(client, where, operation):
    hdu = skies.image([SOURCE], sigma=1e-4, shape=(2, 128, 128))
    lazy = operation(SpectralCube.read(hdu, use_dask=True))
    with get_task_stream(client) as stream:
        rows = pb.measure_flux(lazy, where)
    assert stream.data
    assert_allclose(rows["flux"], [1, 1] * u.Jy, rtol=0.01)


def test_fluxes_that_workers_measure(client, tmp_path):
    path = write(tmp_path / "in.fits", skies.image([SOURCE], sigma=1e-4))
    fit = pb.fit_beam(pb.memo_samples(), beam="napier-rots")
    (row,) = client.submit(pb.measure_flux, path, SOURCE, beam=fit, free=["position"]).result()
    assert row["flux"].to_value(u.Jy) == pytest.approx(1, abs=0.003)
