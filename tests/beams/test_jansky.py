"""`Jansky2DBeam`, against values that were worked out apart from the package."""

import asdf
import astropy.units as u
import numpy as np
import pytest
from astropy.modeling.fitting import TRFLSQFitter
from numpy.testing import assert_allclose

import astropy_vlapb as pb
from astropy_vlapb._cli.main import main
from tests.helpers import DATA, POINTING, read_csv
from tests.jansky import TRACK, beams_at, east_and_north

TRACKS = {row["track"]: row for row in read_csv(DATA / "beam_2d" / "reference_tracks.csv")}
NORTH, EAST = np.mgrid[-58:60:4.0, -59:60:4.0]


def angles_of(name):
    if name.startswith("q="):
        return float(name[2:]) * u.deg
    row = TRACKS[name]
    pointing = f"{row['ra_deg']} {row['dec_deg']}"
    return pb.parallactic_angles(pointing, row["start_utc"], float(row["hours"]) * u.h)


def test_the_reference_values():
    rows = read_csv(DATA / "beam_2d" / "reference_values.csv")
    assert len(rows) > 150
    for row in rows:
        options = {"parallactic_angle": angles_of(row["track"])}
        offsets = float(row["east_arcmin"]), float(row["north_arcmin"])
        for stokes in "IV":
            beam = pb.Jansky2DBeam(float(row["frequency_ghz"]), stokes=stokes, **options)
            expected = float(row[f"b_{stokes.lower()}"])
            assert beam(*offsets) == pytest.approx(expected, abs=1e-4), row


@pytest.mark.parametrize("ghz", [1.1, 1.9, 3.3, 6.0])
def test_each_stokes_parameter_and_hand(ghz):
    of_i, of_v = beams_at(EAST, NORTH, ghz)
    for stokes, expected in {"I": of_i, "V": of_v, "RR": of_i + of_v, "ll": of_i - of_v}.items():
        beam = pb.Jansky2DBeam(ghz * u.GHz, parallactic_angle=TRACK, stokes=stokes)
        assert_allclose(beam(EAST, NORTH), expected, atol=1e-6)


def test_an_array_of_frequencies_may_span_bands():
    ghz = np.array([1.5, 3.0, 6.0])
    found = pb.Jansky2DBeam(ghz * u.GHz, parallactic_angle=TRACK, stokes="V")(3, -2)
    assert_allclose(found, [beams_at(3, -2, each)[1] for each in ghz], atol=1e-6)


def test_the_angle_and_the_stokes_parameter_can_be_set():
    beam = pb.Jansky2DBeam(3 * u.GHz)
    assert (beam.parallactic_angle, beam.stokes) == (0 * u.deg, "I")
    beam.parallactic_angle = 30 * u.deg
    assert beam(11, 19.05) == pytest.approx(0.0475, abs=1e-4)
    beam.stokes = "V"
    assert beam(7, 0) == pytest.approx(beams_at(7, 0, 3, [30])[1])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"frequency": 330 * u.MHz}, "linear feeds"),
        ({"frequency": 60 * u.GHz}, "from L to Q band"),
        ({"frequency": 3, "stokes": "Q"}, "I, V, RR or LL"),
        ({"frequency": 3, "parallactic_angle": 3 * u.m}, "parallactic angle"),
        ({"frequency": 3, "parallactic_angle": [] * u.deg}, "parallactic angle"),
        ({"frequency": 3, "parallactic_angle": np.nan * u.deg}, "parallactic angle"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(pb.PrimaryBeamError, match=message):
        pb.Jansky2DBeam(**options)


def test_its_width_and_centre_can_be_fitted():
    data = beams_at((EAST - 1) / 1.04, NORTH / 1.04, 1.5, end=2.3)[0]
    beam = pb.Jansky2DBeam(1.5 * u.GHz, parallactic_angle=TRACK)
    beam.scale.fixed = beam.x_0.fixed = False
    is_inside = data > 0.05
    found = TRFLSQFitter()(beam, EAST[is_inside], NORTH[is_inside], data[is_inside])
    assert (found.relative_width, found.x_0.value) == pytest.approx((1.04, 1), abs=1e-5)


def test_it_is_saved_with_its_track(tmp_path):
    beam = pb.Jansky2DBeam(3 * u.GHz, parallactic_angle=TRACK, stokes="RR")
    asdf.AsdfFile({"beam": beam}).write_to(tmp_path / "beam.asdf")
    with asdf.open(tmp_path / "beam.asdf") as file:
        assert_allclose(file["beam"].parallactic_angle, TRACK)
        assert_allclose(file["beam"](EAST, NORTH), beams_at(EAST, NORTH, 3).sum(axis=0), atol=1e-6)


def test_its_region_follows_the_level():
    beam = pb.Jansky2DBeam(3 * u.GHz, parallactic_angle=TRACK, stokes="RR")
    edge = east_and_north(beam.region(POINTING, level=0.2).vertices)
    assert_allclose(beams_at(*edge, 3).sum(axis=0), 0.2, atol=1e-4)


def test_it_cannot_be_exported(capsys):
    with pytest.raises(pb.PrimaryBeamError, match="round"):
        pb.export_beam(pb.Jansky2DBeam(3 * u.GHz), to="casa")
    assert main(["export", "jansky-2d", "--to", "casa"]) == 1
    assert "round" in capsys.readouterr().err
