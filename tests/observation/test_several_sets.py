"""Images that were made from several measurement sets, and sets with several observations."""

import numpy as np
import pytest
from astropy.io import fits
from numpy.testing import assert_allclose

import astropy_vlapb as pb
from astropy_vlapb._cli.main import main
from astropy_vlapb._observation import ms_tables
from tests.helpers import ignoring_guesses, make_hdu, recorded_numbers
from tests.mosaic.skies import sky
from tests.observation.sets import (
    SECONDS_OF_2020,
    add_observation,
    make_set,
    mean_beam,
    tables,
    tclean,
    wide_plane,
)

GHZ = [1.2, 1.5, 1.8]
DECS = (30.0, 30.1, 30.2)
PLACES = [(150, dec) for dec in DECS]


@pytest.fixture(autouse=True)
def in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def flat_sky(dec, weights, history=(), **cards):
    """What a pointing sees of a sky of 1 at all frequencies."""
    hdu = wide_plane(history, **{"CRVAL2": dec, "OBSDEC": dec, "BMAJ": 0.06} | cards)
    hdu.data[0] = mean_beam(hdu, GHZ, weights, pointing=sky(150, dec))
    return hdu


def assert_is_one(image):
    data = fits.getdata(image) if isinstance(image, str) else image.data
    assert np.isfinite(data).sum() > 1500
    assert_allclose(data[np.isfinite(data)], 1, atol=0.003)


def test_the_weights_of_sets_that_were_imaged_together_add_up(capsys):
    make_set("one.ms", GHZ, [1, 1, 1])
    make_set("two.ms", GHZ[:2], [6, 1])
    hdu = flat_sky(30, [7, 2, 1], tclean(vis=["one.ms", "two.ms"], field="", spw=""))
    assert_is_one(pb.correct(hdu, vis=["one.ms", "two.ms"]))
    assert_is_one(pb.correct(hdu, vis=["one.ms", "two.ms", "./one.ms"]))
    with pytest.warns(pb.PrimaryBeamWarning, match="2 measurement sets.*repeat --vis"):
        pb.correct(hdu, vis="one.ms")

    hdu.writeto("in.fits")
    assert main(["correct", "in.fits", "out.fits", "--vis", "one.ms", "--vis", "two.ms"]) == 0
    assert_is_one("out.fits")
    out, err = capsys.readouterr()
    assert ("natural weights of one.ms and two.ms" in out, err) == (True, "")


def test_each_set_has_its_own_selection():
    make_set("one.ms", GHZ, places=PLACES)
    make_set("two.ms", GHZ, 3, places=PLACES[::-1])
    history = tclean(vis=["one.ms", "two.ms"], field=["0", "2"], spw=["0,2", "0"])
    assert_is_one(pb.correct(flat_sky(30, [4, 0, 1], history), vis=["two.ms", "one.ms"]))

    flat_sky(30, [4, 0, 1]).writeto("in.fits")
    sets = [
        "--vis",
        "one.ms",
        "--field",
        "0",
        "--spw",
        "0,2",
        "--vis",
        "two.ms",
        "--field",
        "2",
        "--spw",
        "0",
    ]
    assert main(["correct", "in.fits", "out.fits", *sets]) == 0
    assert_is_one("out.fits")


def test_sets_that_point_different_ways_are_refused():
    sets = [make_set(f"{dec}.ms", GHZ, places=[(150, dec)]) for dec in DECS[:2]]
    with pytest.raises(pb.PrimaryBeamError, match="point different ways.*30.1.ms"):
        pb.correct(wide_plane(), vis=sets)


def mosaic_of(images, vis):
    with ignoring_guesses():  # of the spectral index, which is 0 here
        return pb.mosaic(images, vis=vis, noise=1).image


@pytest.mark.parametrize("order", [[0, 1, 2], [2, 0, 1]])
def test_a_mosaic_takes_the_sets_that_each_history_names(order):
    weights = [[1, 1, 1], [9, 1, 1], [1, 1, 9]]
    sets = [make_set(f"{n}.ms", GHZ, weights[n], places=[PLACES[n]]) for n in range(3)]
    images = [flat_sky(DECS[n], weights[n], tclean(vis=sets[n])) for n in range(3)]
    assert_is_one(mosaic_of(images, [sets[number] for number in order]))


def test_a_mosaic_of_two_epochs_takes_the_sets_that_hold_each_field():
    sets = [make_set("a.ms", GHZ, [1, 1, 9], PLACES), make_set("b.ms", GHZ, [9, 1, 1], PLACES[:2])]
    weights = [[10, 2, 10], [10, 2, 10], [1, 1, 9]]
    images = [flat_sky(dec, own) for dec, own in zip(DECS, weights, strict=True)]
    assert_is_one(mosaic_of(images, sets))

    # As many sets as images go by their order, which may not be meant.
    with pytest.warns(pb.PrimaryBeamWarning) as caught:
        pb.mosaic(images[:2], vis=sets, noise=1, spectral_index=0)
    assert "2 of them hold the field" in str(caught[0].message)
    assert_is_one(mosaic_of(images[:2], [sets, sets]))


def test_a_set_that_no_image_uses_is_named():
    sets = [make_set("a.ms", GHZ, places=PLACES), make_set("far.ms", GHZ, places=[(10, 10)])]
    with pytest.warns(pb.PrimaryBeamWarning, match="far.ms, which is not used"):
        pb.mosaic([flat_sky(dec, [1, 1, 1]) for dec in DECS], vis=sets, noise=1)


@pytest.mark.parametrize("command", ["mosaic --output out", "correct --output-dir out"])
def test_a_set_is_read_once_for_all_its_fields(command, monkeypatch):
    passes = []
    natural_weights = ms_tables.natural_weights

    def counted(table, **selection):
        passes.append(sorted(selection["fields"]))
        return natural_weights(table, **selection)

    monkeypatch.setattr(ms_tables, "natural_weights", counted)
    weights = [[1, 1, 1], [9, 1, 1], [1, 1, 9]]
    make_set("a.ms", GHZ, weights, PLACES)
    for number in (0, 2):
        flat_sky(DECS[number], weights[number]).writeto(f"p{number}.fits")
    assert main([*command.split(), "p0.fits", "p2.fits", "--vis", "a.ms"]) == 0
    assert passes == [[0, 2]]
    assert_is_one("out.image.fits" if "mosaic" in command else "out/p2.fits")


def test_each_file_of_a_batch_takes_its_own_set():
    for number, weights in enumerate([[9, 1, 1], [1, 1, 9]]):
        make_set(f"{number}.ms", GHZ, weights, [PLACES[number]])
        flat_sky(DECS[number], weights).writeto(f"p{number}.fits")
    sets = ["--vis", "1.ms", "--vis", "0.ms"]
    assert main(["correct", "p0.fits", "p1.fits", "--output-dir", "out", *sets]) == 0
    assert_is_one("out/p0.fits")
    assert_is_one("out/p1.fits")


def concatenated(observation_ids):
    """A set with two fields and three windows, whose rows are from the old VLA or the new."""
    vis = make_set("both.ms", GHZ, places=[(20, 10), (150, 30)])
    add_observation(vis, "EVLA", SECONDS_OF_2020)
    with tables.table(vis, readonly=False, ack=False) as main_rows:
        main_rows.putcol("OBSERVATION_ID", np.array(observation_ids, "i4"))
    return vis


@pytest.mark.parametrize(
    ("observation_ids", "expected"),
    [([0, 0, 0, 1, 1, 1], ("EVLA", "perley2016")), ([1, 1, 1, 0, 0, 0], ("VLA", "napier-rots"))],
)
def test_a_field_has_the_telescope_that_observed_it(observation_ids, expected):
    seen = pb.describe(wide_plane(TELESCOP=None, DATE_OBS=None), vis=concatenated(observation_ids))
    assert (seen.telescope, seen.beam) == expected


def test_a_field_that_both_telescopes_observed_is_a_doubt():
    vis = concatenated([0, 0, 0, 0, 1, 1])
    hdu = wide_plane(TELESCOP=None, DATE_OBS=None)
    with pytest.warns(pb.PrimaryBeamWarning, match=r"different beams.*\(EVLA, 2020.*--beam"):
        assert pb.correct(hdu, vis=vis).header["PBMODEL"] == "perley2016"
    pb.correct(hdu, vis=vis, beam="napier-rots")
    # A narrow plane is from one window, which only one of them observed.
    line = make_hdu((1, 40, 48), CRVAL3=1.2e9, TELESCOP=None, DATE_OBS=None)
    assert pb.describe(line, vis=vis).beam == "napier-rots"


@pytest.mark.parametrize("arcmin_a_day", [0, 5])
def test_a_moving_field_has_no_pointing(arcmin_a_day):
    vis = make_set("a.ms", GHZ)
    with tables.table(f"{vis}/FIELD", readonly=False, ack=False) as fields:
        fields.putcell("NUM_POLY", 0, 1)
        fields.putcell("DELAY_DIR", 0, np.radians([[150, 30], [0, arcmin_a_day / 60 / 86400]]))
    hdu = flat_sky(30, [1, 1, 1])
    if arcmin_a_day:
        with pytest.raises(pb.PrimaryBeamError, match="no fixed direction.*--pointing"):
            pb.correct(hdu, vis=vis)
    assert_is_one(pb.correct(hdu, vis=vis, pointing="150 30" if arcmin_a_day else None))


def test_both_correlations_count_in_a_weight(tmp_path):
    path = make_set(tmp_path / "a.ms", [1.2, 1.8])
    with tables.table(path, readonly=False, ack=False) as main_table:
        main_table.putcol("WEIGHT", np.array([[1, 7], [1, 1]], "f4"))
    image = wide_plane()
    expected = mean_beam(image, [1.2, 1.8], weights=[8, 2])
    assert_allclose(pb.beam_image(image, vis=path).data[0], expected, atol=1e-4)


def test_close_channels_are_merged_at_their_weighted_mean(tmp_path):
    """Two windows lie within 1% of each other, and nearly all their weight is in one."""
    ghz = [1.2, 1.21, 1.8]
    weights = [1, 99, 10]
    image = wide_plane()
    beam = pb.beam_image(image, vis=make_set(tmp_path / "a.ms", ghz, [weights]))
    assert len(recorded_numbers(beam.header, "band_ghz")) == 2
    assert_allclose(beam.data[0], mean_beam(image, ghz, weights), atol=1e-4)
