"""Parallactic angles, from a time and from a measurement set."""

from datetime import datetime, timedelta

import astropy.units as u
import numpy as np
import pytest
from astropy.time import Time
from astropy.utils import iers
from numpy.testing import assert_allclose

import astropy_vlapb as pb
from tests.helpers import DATA, make_hdu, read_csv, recorded_numbers
from tests.jansky import JANSKY, beams_at, east_and_north
from tests.mosaic.skies import sky

ORDERS = np.array([1, 2, 4])
START = "2024-05-10T03:20"
OF_SETS = {
    "evla_l_north": [-0.6164 + 0.2876j, -0.0765 - 0.1370j, -0.0971 + 0.2263j],
    "vla_l_uneven": [0.6510 + 0.6172j, -0.1029 + 0.7349j, -0.5476 - 0.3344j],
}
FOUR_HOURS = [0.865801 - 0.009345j, 0.518672 - 0.013115j, -0.232521 + 0.000236j]
AT_THE_TRACK = {"CRVAL1": 201.0, "OBSRA": 201.0, "CRVAL2": 12.0, "OBSDEC": 12.0} | JANSKY


def moments(angles):
    return np.exp(1j * np.outer(ORDERS, angles.to_value(u.rad))).mean(axis=1)


def recorded_moments(image):
    return recorded_numbers(image.header, "track").view(complex).reshape(-1, 4)[:, ORDERS - 1]


@pytest.mark.parametrize("row", read_csv(DATA / "beam_2d" / "reference_tracks.csv"))
def test_the_reference_tracks(row):
    pointing = f"{row['ra_deg']} {row['dec_deg']}"
    angles = pb.parallactic_angles(pointing, row["start_utc"], float(row["hours"]) * u.h)
    expected = [complex(float(row[f"m{m}_re"]), float(row[f"m{m}_im"])) for m in ORDERS]
    assert_allclose(moments(angles), expected, atol=0.003)
    at_start = pb.parallactic_angles(pointing, row["start_utc"], 0)
    assert at_start.to_value(u.deg) == pytest.approx([float(row["q_start_deg"])], abs=0.05)


def test_no_table_of_the_earths_rotation_is_opened(monkeypatch):
    monkeypatch.setattr(iers.IERS_Auto, "open", None)
    assert len(pb.parallactic_angles("201 12", "2027-05-10T03:20", "4h")) == 240


@pytest.mark.parametrize(
    "track",
    [
        (START, 4 * u.h),
        (Time(START), "240 min"),
        (datetime(2024, 5, 10, 3, 20), timedelta(hours=4)),
        f"{START}+4h",
        [(START, 1 * u.h), ("2024-05-10 04:20", 3 * u.h)],
    ],
    ids=str,
)
def test_a_track_by_time(track):
    corrected = pb.correct(make_hdu(**AT_THE_TRACK), beam="jansky-2d", track=track)
    assert_allclose(recorded_moments(corrected), [FOUR_HOURS], atol=0.003)


def test_a_track_below_the_horizon_is_doubted():
    with pytest.warns(pb.PrimaryBeamWarning, match="below 8 degrees"):
        pb.parallactic_angles("201 12", "2024-05-10T15:20", 4 * u.h)


@pytest.mark.parametrize(
    ("start", "duration", "message"),
    [("noon", "4h", "start of a track"), (START, 4, "its unit"), (START, -1 * u.h, "duration")],
)
def test_refused_times(start, duration, message):
    with pytest.raises(pb.PrimaryBeamError, match=message):
        pb.parallactic_angles("201 12", start, duration)


@pytest.mark.filterwarnings("ignore::astropy_vlapb.PrimaryBeamWarning")
@pytest.mark.parametrize("option", ["vis", "track"])
@pytest.mark.parametrize("name", OF_SETS)
def test_a_set_gives_its_track_by_its_weights_and_flags(name, option, unpack):
    path = unpack(name)
    dec, ghz = {"evla_l_north": (50.0, 1.5), "vla_l_uneven": (15.0, 1.4)}[name]
    image = make_hdu((1, 40, 48), CRVAL2=dec, OBSDEC=dec, CRVAL3=ghz * 1e9, **JANSKY)
    corrected = pb.correct(image, beam="jansky-2d", force=True, **{option: path})
    assert_allclose(recorded_moments(corrected).mean(axis=0), OF_SETS[name], atol=0.002)


def test_a_given_track_overrides_the_sets(unpack):
    cards = {"CRVAL2": 50.0, "OBSDEC": 50.0, "CRVAL3": 1.5e9} | JANSKY
    image = make_hdu((1, 40, 48), **cards)
    corrected = pb.correct(image, beam="jansky-2d", vis=unpack("evla_l_north"), track=30 * u.deg)
    assert_allclose(recorded_moments(corrected), [moments([30] * u.deg)])


def test_positions_take_a_track_without_an_image(unpack):
    pointing, place = sky(150, 50), sky(150.3, 50.6)
    angles = pb.parallactic_angles(pointing, "2020-03-01T05:00", "4h").value
    expected = beams_at(*east_and_north(place, pointing), 1.5, angles)[0]
    facts = {"beam": "jansky-2d", "pointing": pointing, "frequency": 1.5 * u.GHz}
    found = pb.response(place, track=("2020-03-01T05:00", 4 * u.h), **facts)
    assert found == pytest.approx(expected, abs=1e-6)
    from_set = pb.response(place, track=unpack("evla_l_north"), **facts)
    assert from_set == pytest.approx(expected, abs=0.003)
