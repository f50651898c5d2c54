"""Which rows of a measurement set weight the band. casacore edits the sets, and reads them back."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import astropy_vlapb as pb
from tests.helpers import ignoring_guesses, make_hdu, memo_power, separations

tables = pytest.importorskip("casacore.tables")

IMAGE = make_hdu((1, 40, 48), CRVAL3=1.488e9, CDELT3=6.48e8)
HEAVIEST_WINDOW = 3


def move_to_another_field(main, rows):
    with tables.table(f"{main.name()}/FIELD", readonly=False, ack=False) as fields:
        fields.copyrows(fields, 0, 1, 1)
    for row in rows:
        main.putcell("FIELD_ID", row, 1)


def make_autocorrelations(main, rows):
    for row in rows:
        main.putcell("ANTENNA2", row, main.getcell("ANTENNA1", row))


def flag_rows(main, rows):
    for row in rows:
        main.putcell("FLAG_ROW", row, True)


def flag_one_correlation(main, rows):
    for row in rows:
        flags = main.getcell("FLAG", row)
        flags[:, 1] = True
        main.putcell("FLAG", row, flags)


def zero_the_weight_spectrum(main, rows):
    main.addcols(tables.makearrcoldesc("WEIGHT_SPECTRUM", 0.0, ndim=2, valuetype="float"))
    for row in range(main.nrows()):
        spectrum = np.ones(main.getcell("FLAG", row).shape, "f4") * main.getcell("WEIGHT", row)
        main.putcell("WEIGHT_SPECTRUM", row, 0 * spectrum if row in rows else spectrum)


def mean_beam_without(main, rows):
    """The memo's beam, averaged with the natural weights of all other rows."""
    with tables.table(f"{main.name()}/SPECTRAL_WINDOW", ack=False) as windows:
        ghz = [windows.getcell("CHAN_FREQ", number) / 1e9 for number in range(windows.nrows())]
    weights = [np.zeros(len(channels)) for channels in ghz]
    for row in set(range(main.nrows())) - rows:
        unflagged = ~main.getcell("FLAG", row).any(axis=1)
        weights[main.getcell("DATA_DESC_ID", row)] += unflagged * main.getcell("WEIGHT", row).sum()
    beams = memo_power(np.multiply.outer(np.concatenate(ghz), separations(IMAGE.header)))
    return np.average(beams, axis=0, weights=np.concatenate(weights))


@pytest.mark.parametrize(
    "discard",
    [
        move_to_another_field,
        make_autocorrelations,
        flag_rows,
        flag_one_correlation,
        zero_the_weight_spectrum,
    ],
)
def test_rows_that_were_not_imaged_have_no_weight(unpack, discard):
    path = unpack("four_windows")
    with tables.table(str(path), readonly=False, ack=False) as main:
        in_window = np.flatnonzero(main.getcol("DATA_DESC_ID") == HEAVIEST_WINDOW)
        rows = set(in_window[50:].tolist())
        expected = mean_beam_without(main, rows)
        assert np.abs(expected - mean_beam_without(main, set())).max() > 0.1
        discard(main, rows)
    with ignoring_guesses():
        beam = pb.beam_image(IMAGE, vis=pb.MeasurementSet(path, field=0), beam="napier-rots")
    inner = separations(IMAGE.header) < 24  # where the beam has ended in no channel
    assert_allclose(beam.data[0][inner], expected[inner], atol=2e-4)
