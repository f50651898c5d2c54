"""CASA's syntax. The expected numbers are from ms.msseltoindex in CASA 6.7.0, on these sets."""

import numpy as np
import pytest

import astropy_vlapb as pb
from astropy_vlapb._observation.ms_selection import (
    UnknownSelectionError,
    select_channels,
    select_fields,
)
from astropy_vlapb._observation.ms_tables import Subtables
from tests.helpers import make_hdu

FOUR = [0, 1, 2, 3]
EIGHT = list(range(8))


@pytest.mark.parametrize(
    ("selection", "expected"),
    [
        ("<2", {0: FOUR, 1: EIGHT}),
        ("<1,>2", {0: FOUR, 3: FOUR}),
        ("0<>3", {1: EIGHT, 2: FOUR}),
        ("0~3^2", {0: FOUR, 2: FOUR}),
        ("0;1", {0: FOUR, 1: EIGHT}),
        ("0 , 1", {0: FOUR, 1: EIGHT}),
        ("*:0", {0: [0], 1: [0], 2: [0], 3: [0]}),
        ("1:^2", {1: [0, 2, 4, 6]}),
        ("1:0~3^2;5", {1: [0, 2, 5]}),
        ("1:2,1:5", {1: [2, 5]}),
        ("1:5~100", {1: [5, 6, 7]}),
        ("0:1~2GHz,3", {0: FOUR, 3: FOUR}),
        ("*:1.3~1.4GHz", {1: EIGHT}),
        ("1:1354.9~1359.1MHz", {1: [1, 2, 3]}),
        ("1:1355.1~1358.9MHz", {1: [2]}),
        ("1:1.356GHz~1360MHz", {1: [2, 3]}),
        ("3:1805.1~1810.9MHz", {3: [1, 2]}),
        ("1:1353~1367MHz^4MHz", {1: [0, 2, 4, 6]}),
        ("1359~1361MHz", {1: EIGHT}),
        ("1.3~1.7ghz:1~2", {1: [1, 2], 2: [1, 2]}),
        (">1354MHz", {2: FOUR, 3: FOUR}),
        ("<1810MHz", {0: FOUR, 1: EIGHT, 2: FOUR}),
    ],
)
def test_windows_and_channels(unpack, selection, expected):
    channels = select_channels(selection, Subtables(unpack("four_windows")).windows)
    assert {key: np.flatnonzero(value).tolist() for key, value in channels.items()} == expected


@pytest.mark.parametrize(
    "selection", ["0~9", "9", "!1", "<=1", "1:3~1", "1:1~5km/s", "1354~1358MHz", "0,", "1:0~3^x"]
)
def test_what_casa_refuses_is_not_taken_for_everything(unpack, selection):
    vis = unpack("four_windows")
    with pytest.raises(UnknownSelectionError):
        select_channels(selection, Subtables(vis).windows)
    with pytest.raises(pb.PrimaryBeamError, match="windows"):
        pb.describe(make_hdu(), vis=pb.MeasurementSet(vis, spw=selection))


@pytest.mark.parametrize(
    ("selection", "expected"),
    [
        ("", [0, 1, 2]),
        ("<2", [0, 1]),
        ("<1,>1", [0, 2]),
        ("0~7", [0, 1, 2]),
        ("F?", [0, 1, 2]),
        ("*2", [2]),
        ("/F[01]/", [0, 1]),
        ("F1,0", [0, 1]),
        # casacore's grammar has these, though CASA 6.7.0 does not.
        ("!2", [0, 1]),
        ("0~1,!F1", [0]),
    ],
)
def test_fields(unpack, selection, expected):
    fields = select_fields(selection, Subtables(unpack("three_fields")).fields)
    assert [field.number for field in fields] == expected
