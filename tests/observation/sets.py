"""Tiny measurement sets, written by casacore. A test that imports this is skipped without it."""

import numpy as np
import pytest

from tests.helpers import make_hdu, memo_power, separations

tables = pytest.importorskip("casacore.tables")

SECONDS_OF_1995 = 4.304e9
SECONDS_OF_2020 = 5.09e9
CHANNEL_OFFSETS_GHZ = np.array([-0.003, -0.001, 0.001, 0.003])


def fill(path, subtable, rows):
    with tables.table(f"{path}/{subtable}", readonly=False, ack=False) as table:
        table.addrows(len(rows))
        for number, row in enumerate(rows):
            for column, value in row.items():
                table.putcell(column, number, value)


def make_set(path, ghz, weights=None, places=((150, 30),), managers=None):
    """A VLA set of 1995, with a window of four channels at each frequency.

    There is one row for each field and window. The weights are by field and window.
    """
    path = str(path)
    weights = np.broadcast_to(1.0 if weights is None else weights, (len(places), len(ghz)))
    field_ids, window_ids = np.indices(weights.shape, "i4").reshape(2, -1)
    with tables.default_ms(path, None, managers or {}) as main:
        main.addrows(weights.size)
        main.putcol("FIELD_ID", field_ids)
        main.putcol("DATA_DESC_ID", window_ids)
        main.putcol("ANTENNA2", np.ones(weights.size, "i4"))
        main.putcol("FLAG", np.zeros((weights.size, 4, 2), bool))
        main.putcol("WEIGHT", np.outer(weights, [1, 1]).astype("f4"))

    windows = [
        {"CHAN_FREQ": 1e9 * (centre + CHANNEL_OFFSETS_GHZ), "CHAN_WIDTH": np.full(4, 2e6)}
        for centre in ghz
    ]
    fields = [
        {"NAME": f"F{number}", "DELAY_DIR": np.radians([place]), "PHASE_DIR": np.radians([place])}
        for number, place in enumerate(places)
    ]
    fill(path, "SPECTRAL_WINDOW", windows)
    fill(path, "FIELD", fields)
    fill(path, "POLARIZATION", [{"CORR_TYPE": np.array([5, 8], "i4")}])
    fill(path, "DATA_DESCRIPTION", [{"SPECTRAL_WINDOW_ID": number} for number in range(len(ghz))])
    add_observation(path, "VLA", SECONDS_OF_1995)
    return path


def add_observation(path, telescope, seconds):
    with tables.table(f"{path}/OBSERVATION", readonly=False, ack=False) as table:
        table.addrows(1)
        table.putcell("TELESCOPE_NAME", table.nrows() - 1, telescope)
        table.putcell("TIME_RANGE", table.nrows() - 1, np.full(2, seconds))


def wide_plane(history=(), **cards):
    """One plane of the band from 1.2 to 1.8 GHz, in which no frequency's beam has ended."""
    cards = {"CRVAL3": 1.5e9, "CDELT3": 6.08e8, "CDELT1": -0.01, "CDELT2": 0.01} | cards
    return make_hdu((1, 40, 48), HISTORY=list(history), **cards)


def tclean(**parameters):
    return ["taskname=tclean", *(f"{name} = {value!r}" for name, value in parameters.items())]


def mean_beam(hdu, ghz, weights, **pointing):
    channels = np.add.outer(ghz, CHANNEL_OFFSETS_GHZ)
    powers = memo_power(np.multiply.outer(channels, separations(hdu.header, **pointing)))
    return np.average(powers.mean(axis=1), axis=0, weights=weights)
