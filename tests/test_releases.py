"""What users wrote or stored with an earlier release still works.

``tests/data/release_*`` holds each release's program and pickles. The values expected of a pickle
follow from how ``tests/data/pickle_public_classes.py`` made it.
"""

import inspect
import json
import pickle
import subprocess
import sys

import asdf
import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import astropy_vlapb as pb
from tests.helpers import DATA, DIRECT, memo_power

RELEASES = sorted(DATA.glob("release_*"))
SKY_TERMS = (2.0, -1.4)
MADE_AS = {
    "VLAPrimaryBeam": pb.VLAPrimaryBeam(1.4 * u.GHz, form="direct", x_0=1, name="own"),
    "Perley2000Beam": pb.Perley2000Beam(5 * u.GHz, scale=1.1),
    "Perley2016Beam": pb.Perley2016Beam(1.45 * u.GHz, interpolation="nearest"),
    "CASAAiryBeam": pb.CASAAiryBeam(1.5 * u.GHz, y_0=2),
}

pytestmark = pytest.mark.filterwarnings("ignore::spectral_cube.utils.SpectralCubeWarning")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def pickles(*patterns):
    """Run a test on the pickles of each release whose names match."""
    paths = []
    for pattern in patterns:
        paths += sorted(DATA.glob(f"release_*/pickles/{pattern}.pickle"))
    assert paths
    return pytest.mark.parametrize("path", paths, ids=lambda path: f"{path.parts[-3]}-{path.stem}")


def load(path):
    return pickle.loads(path.read_bytes())


def on_first_channel(path, task, *chunks):
    """Call a task as dask does. Up to 0.3.0, it got the channels' numbers first."""
    if path.parts[-3] <= "release_0.3.0":
        return task(np.arange(1), *chunks)
    return task(*chunks, block_id=(0,) * len(task.edges))


def pixels_of(image):
    return image.unitless_filled_data[:] if hasattr(image, "spectral_axis") else image.data


@pytest.mark.parametrize(
    "release", [path for path in RELEASES if (path / "program.py").exists()], ids=lambda p: p.name
)
def test_a_program_prints_what_it_printed(release, tmp_path):
    command = [sys.executable, "-W", "error", release / "program.py"]
    said = json.loads(subprocess.check_output(command, cwd=tmp_path))
    for key, printed in json.loads((release / "printed.json").read_text()).items():
        values_now = np.ravel(np.array(said[key], object))
        values_then = np.ravel(np.array(printed, object))
        rel = 1e-5 if "mosaic" in key else 1e-6  # a mosaic places its pixels to 2e-4 of one
        for now, then in zip(values_now, values_then, strict=True):
            assert now == (pytest.approx(then, rel=rel) if isinstance(then, float) else then), key


def test_every_public_class_has_a_pickle():
    classes = {name for name in pb.__all__ if inspect.isclass(getattr(pb, name))}
    pickled = {path.stem for path in RELEASES[-1].glob("pickles/*.pickle")}
    assert classes - pickled == {"PrimaryBeam"}  # which is abstract


@pickles("[A-Z]*")
def test_a_pickle_loads_as_its_public_class(path):
    loaded = load(path)
    assert type(loaded) is getattr(pb, path.stem.split("_")[0])
    assert type(pickle.loads(pickle.dumps(loaded))) is type(loaded)


def test_a_pickle_loads_before_the_package_is_imported():
    script = "import pickle, sys; print(type(pickle.load(sys.stdin.buffer)).__name__)"
    stored = (DATA / "release_0.1.0" / "pickles" / "TaylorResult.pickle").read_bytes()
    printed = subprocess.check_output([sys.executable, "-c", script], input=stored)
    assert printed.split() == [b"TaylorResult"]


@pickles("CASA*Beam", "VLA*Beam", "Perley*Beam")
def test_models(path):
    made_as = MADE_AS[path.stem]
    loaded = load(path)
    assert repr(loaded) == repr(made_as)
    assert loaded(3, 4) == made_as(3, 4)


@pickles("Jansky2DBeam", "CustomBeam", "ObservedSource")
def test_a_model_that_is_pickled_and_saved(path):
    offsets, power = {
        "Jansky2DBeam": ((11, 19.05), 0.0475),
        "CustomBeam": ((14, 0), 0.6065),
        "ObservedSource": ((4, 7), 2 * memo_power(1.2 * 4 * 0.04 * 60)),
    }[path.stem]
    with asdf.open(path.parents[1] / "beams.asdf") as file:
        for beam in (load(path), file[path.stem]):
            assert beam(*offsets) == pytest.approx(power, abs=1e-4)


@pickles("PixelBeam")
def test_a_model_in_pixels(path):
    arcmin = 4 * 0.04 * 60  # four rows above the pointing
    assert load(path)(4, 7) == pytest.approx(memo_power(1.2 * arcmin / 1.1), abs=1e-5)


@pickles("SpectralBeam")
def test_a_model_along_a_spectrum(path):
    assert load(path)(1400 * u.MHz) == pytest.approx(memo_power(1.4 * 15), abs=1e-5)


@pickles("task_of_a_lazy_noise")
def test_a_lazy_noise_can_still_be_measured(path):
    task, chunk = load(path)
    assert np.ravel(on_first_channel(path, task, chunk)) == pytest.approx([1], rel=0.02)


@pickles("BeamFit")
def test_a_fit_of_the_memos_samples(path):
    fit = load(path)
    assert_allclose(list(fit.parameters.values()), DIRECT, rtol=1e-3)
    assert (fit.n_samples, fit.residuals_are_noise) == (9, True)
    assert "direct polynomial" in repr(fit)
    assert fit.plot().axes[0].get_ylabel() == "Power"


@pickles("OverlapFit")
def test_a_fit_of_overlaps(path):
    fit = load(path)
    assert fit.parameters["scale"] == pytest.approx(1.03, abs=0.002)
    assert_allclose(list(fit.gains.values()), [1, 1, 1], atol=0.002)
    assert "better than napier-rots" in repr(fit)
    assert fit.plot().axes[0].get_ylabel() == "Power"


@pickles("Observation")
def test_an_observation(path):
    observation = load(path)
    assert (observation.telescope, observation.state) == ("VLA", "corrected")
    assert observation.frequencies == [1.2] * u.GHz
    assert observation.pointing.ra.deg == pytest.approx(150)
    assert "telescope_source='header'" in repr(observation)


@pickles("MeasurementSet")
def test_a_measurement_set(path):
    assert load(path) == pb.MeasurementSet("survey.ms", field="3C286", spw="0~3")


@pickles("PrimaryBeam[EW]*")
def test_errors_and_warnings(path):
    assert str(load(path)) in ("refused", "guessed")


@pickles("TaylorResult*", "TaylorMosaicResult")
def test_taylor_terms(path):
    result = load(path)
    for image, expected in zip((*result.terms, result.alpha), (*SKY_TERMS, -0.7), strict=True):
        assert_allclose(pixels_of(image), expected, rtol=1e-5)
        assert image.header["PBCORR"]


@pickles("MosaicResult*")
def test_a_mosaic_of_a_flat_sky(path):
    result = load(path)
    assert_flat_sky_from_two_pointings(pixels_of(result.image), pixels_of(result.noise))
    assert result.image.header["PBMOSAIC"] == 2


def assert_flat_sky_from_two_pointings(sky, noise):
    assert np.isfinite(sky).sum() > 80
    assert_allclose(sky[np.isfinite(sky)], 1, rtol=0.01)
    half_separation_r = 1.2 * 60 * 0.05 * np.cos(np.radians(30))
    assert np.nanmin(noise) == pytest.approx(2**-0.5 / memo_power(half_separation_r), rel=0.01)


@pickles("task_of_a_lazy_TaylorResult")
def test_lazy_taylor_terms_can_still_be_computed(path):
    task, chunks = load(path)
    assert_allclose(task(*chunks, block_id=(0, 0, 0)), SKY_TERMS[0], rtol=1e-6)


@pickles("task_of_a_lazy_cube_from_*")
def test_a_lazy_cube_can_still_be_computed(path):
    power = memo_power(1.2 * 4 * 0.04 * 60)  # four rows above the pointing
    expected = {"correct": 2 / power, "attenuate": 2 * power, "beam_image": power}
    pixels = load(path)(np.full((1, 8, 10), 2.0), block_id=(0, 0, 0))
    assert pixels[0, 7, 4] == pytest.approx(expected[path.stem.partition("from_")[2]], rel=1e-5)


@pickles("task_of_a_lazy_MosaicResult")
def test_a_lazy_mosaic_can_still_be_computed(path):
    task, chunks = load(path)
    assert_flat_sky_from_two_pointings(*on_first_channel(path, task, *chunks))


# Four rows above the pointing, for a beam that is centred 3 arcmin east and 2 south of that.
MOVED_POWER = memo_power(1.2 * np.hypot(3, 4 * 0.04 * 60 + 2))


@pickles("task_with_a_*", "task_of_an_uncertainty")
def test_lazy_cubes_of_rarer_beams(path):
    expected = {
        "task_with_a_moved_beam": 2 / MOVED_POWER,
        "task_with_a_band": 2 / np.average(memo_power(np.array([1, 1.4]) * 9.6), weights=[1, 3]),
        "task_of_an_uncertainty": 0.01 / MOVED_POWER,
    }
    pixels = load(path)(np.full((1, 8, 10), 2.0), block_id=(0, 0, 0))
    assert pixels[0, 7, 4] == pytest.approx(expected[path.stem], rel=1e-5)


@pickles("task_of_a_moved_mosaic")
def test_a_lazy_mosaic_keeps_its_beams_centre(path):
    sky, _ = on_first_channel(path, load(path), np.full((1, 8, 10), 2.0))
    assert sky[0, 7, 4] == pytest.approx(2 / MOVED_POWER, rel=1e-5)


@pickles("part_of_a_*")
def test_an_image_model_keeps_its_beams_centre(path):
    place = [np.array(4.0), np.array(7.0)] if "PixelBeam" in path.stem else [np.array(1.2)]
    power = load(path).power(*place, np.ones(()))
    assert power == pytest.approx(MOVED_POWER, rel=2e-3)  # rows of an NCP grid are not quite even


@pytest.mark.filterwarnings("ignore:File .* was created with")  # a newer asdf than the oldest
@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_saved_beams(release):
    with asdf.open(release / "beams.asdf", ignore_unrecognized_tag=True) as file:
        assert repr(file["polynomial"]) == repr(MADE_AS["VLAPrimaryBeam"])
        assert repr(file["table"]) == repr(MADE_AS["Perley2016Beam"])
        if not file.extension_manager.handles_tag("tag:stsci.edu:asdf/transform/constant-1.6.0"):
            pytest.skip("beside an old gwcs, asdf-astropy cannot read astropy's own newer models")
        assert file["product"](0, 2) == pytest.approx(2)
