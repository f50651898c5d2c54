"""What tclean and WSClean selected decides the band's weights, or draws a warning."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import astropy_vlapb as pb
from tests.observation.sets import make_set, mean_beam, tables, tclean, wide_plane

GHZ = [1.2, 1.25, 1.3, 1.8]
PLACES = [(150, 30), (150, 30.2), (150, 29.8)]


@pytest.fixture(scope="module")
def vis(tmp_path_factory):
    return make_set(tmp_path_factory.mktemp("sets") / "a.ms", GHZ, places=PLACES)


def wsclean(options):
    """A command line as CFITSIO stores it, with the options falling across two cards."""
    command = f"wsclean -name {'n' * 52} {options} data/a.ms/"
    return [command[start : start + 72].rstrip() for start in range(0, len(command), 72)]


@pytest.mark.parametrize(
    ("history", "weights"),
    [
        (tclean(vis="a.ms", field="0", spw=["0,3"]), [1, 0, 0, 1]),
        (tclean(vis=["a.ms"], field=["<1"], spw="<1,>2"), [1, 0, 0, 1]),
        (tclean(vis="a.ms", field="F0", spw="*:1.1~1.27GHz,3:0~3^1"), [1, 1, 0, 1]),
        (tclean(vis=["a.ms", "a.ms"], field=["0", "0"], spw=["0", "3"]), [1, 0, 0, 1]),
        (tclean(vis="a.ms", field="0", spw=[], scan="", timerange=[]), [1, 1, 1, 1]),
        (wsclean("-spws 0,3"), [1, 0, 0, 1]),
        (wsclean("--field 0 -spws 0,2,3"), [1, 0, 1, 1]),
        (wsclean("-j 2 -spws 0,3"), [1, 0, 0, 1]),  # the card ends in a space
        (wsclean("-channel-range 4 16"), [0, 1, 1, 1]),
    ],
)
def test_a_logged_selection_is_repeated(vis, history, weights):
    hdu = wide_plane(history)
    assert_allclose(pb.beam_image(hdu, vis=vis).data[0], mean_beam(hdu, GHZ, weights), atol=1e-4)


@pytest.mark.parametrize(
    "history",
    [
        tclean(vis="a.ms", field="<2"),
        tclean(vis="a.ms", field="!2"),
        tclean(vis="a.ms", field=["F0,F2"]),
        wsclean("-field 0,1"),
        wsclean("-field all"),
    ],
)
def test_several_pointings_are_refused_however_they_are_spelled(vis, history):
    with pytest.raises(pb.PrimaryBeamError, match="several pointings"):
        pb.correct(wide_plane(history, OBJECT="F0"), vis=vis)


@pytest.mark.parametrize(
    ("history", "option"),
    [
        (tclean(vis="a.ms", field="0", spw="0:10~20km/s"), "spw"),
        (tclean(vis="a.ms", field="0", spw="EVLA_L#A0C0#0"), "spw"),
        (tclean(vis="a.ms", field="0", spw="0,17"), "spw"),
        (tclean(vis="split.ms", field="F0", spw="0,3"), "spw"),
        (tclean(vis="a.ms", field="0", scan="3~5"), "spw"),
        (wsclean("-interval 0 10"), "spw"),
        (wsclean("-spws first"), "spw"),
        (tclean(vis="a.ms", field="0,(x>2)"), "field"),
    ],
)
def test_what_is_left_over_draws_a_warning_that_the_option_ends(vis, history, option):
    hdu = wide_plane(history)
    with pytest.warns(pb.PrimaryBeamWarning, match=f"--{option}"):
        pb.beam_image(hdu, vis=vis)
    selection = {"spw": "0,3"} if option == "spw" else {"field": 0}
    weights = [1, 0, 0, 1] if option == "spw" else [1, 1, 1, 1]
    beam = pb.beam_image(hdu, vis=pb.MeasurementSet(vis, **selection))
    assert_allclose(beam.data[0], mean_beam(hdu, GHZ, weights), atol=1e-4)


def test_windows_do_not_matter_to_a_narrow_plane(vis):
    hdu = wide_plane(tclean(vis="a.ms", field="0", spw="0:1~2km/s"), CRVAL3=1.2e9, CDELT3=1e5)
    assert_allclose(pb.correct(hdu, vis=vis).data, pb.correct(hdu).data, rtol=1e-5)


def test_wscleans_channel_range_skips_windows_without_rows(tmp_path):
    vis = make_set(tmp_path / "a.ms", [1.0, *GHZ])
    with tables.table(vis, readonly=False, ack=False) as main:
        main.putcell("DATA_DESC_ID", 0, 1)
    hdu = wide_plane(wsclean("-channel-range 4 16"))
    expected = mean_beam(hdu, GHZ, [0, 1, 1, 1])
    assert_allclose(pb.beam_image(hdu, vis=vis).data[0], expected, atol=1e-4)


@pytest.mark.parametrize(
    ("history", "weights"),
    [
        (tclean(vis="a.ms", stokes="I"), [0, 1, 1, 0]),
        (tclean(vis="a.ms", stokes="pseudoI"), [1, 1, 1, 0.5]),
        (wsclean(""), [1, 1, 1, 0]),
    ],
)
def test_flags_count_as_they_do_for_the_imager(tmp_path, history, weights):
    vis = make_set(tmp_path / "a.ms", GHZ)
    flags = np.zeros((4, 4, 4), bool)  # by window, channel and RR, RL, LR or LL
    flags[0, :, 1] = flags[3, :, 3] = True
    with tables.table(vis, readonly=False, ack=False) as main:
        main.putcol("FLAG", flags)
        main.putcol("WEIGHT", np.ones((4, 4), "f4"))
    with tables.table(f"{vis}/POLARIZATION", readonly=False, ack=False) as table:
        table.putcell("NUM_CORR", 0, 4)
        table.putcell("CORR_TYPE", 0, np.arange(5, 9, dtype="i4"))
    hdu = wide_plane(history)
    assert_allclose(pb.beam_image(hdu, vis=vis).data[0], mean_beam(hdu, GHZ, weights), atol=1e-4)


def test_a_plane_that_reffreq_has_widened_holds_all_windows(vis):
    history = tclean(vis="a.ms", field="0", spw="", reffreq="1.3GHz")
    hdu = wide_plane(history, CRVAL3=1.3e9, CDELT3=1.008e9)
    assert_allclose(pb.beam_image(hdu, vis=vis).data[0], mean_beam(hdu, GHZ, None), atol=1e-4)
