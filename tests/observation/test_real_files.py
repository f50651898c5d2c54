import warnings

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits

from astropy_vlapb import PrimaryBeamError, correct, correct_file, describe
from tests.helpers import ROOT, fitsverify_complaints, ignoring_guesses, read_csv

MANIFEST = ROOT.parent / "shared" / "real" / "manifest.csv"
ROWS = [
    pytest.param(row, id=row["file"]) for row in (read_csv(MANIFEST) if MANIFEST.exists() else [])
]

# These headers do not hold the true pointing.
MISLEADING = ("casa67_ngc5921_offset", "obit_m87", "miriad_m33")
REFUSED = {
    "aips_3c277": "no pixel inside",
    "obit_m87": "no pixel inside.*B1950",
    "obit_3c147": "spectral terms",
    "casa46_sun": "no sky coordinates",
    "casa_old_ngc5921_2d": "no usable frequency",
    "gipsy_ngc2403_no_restfreq": "rest frequency",
    "gipsy_wsrt": "another telescope",
}


@pytest.mark.parametrize("row", ROWS)
def test_describe(shared, row):
    path = shared / "real" / row["file"]
    with ignoring_guesses():
        seen = describe(path)
    assert seen.state == (row["state"] if row["state"] in ("corrected", "mosaic") else "unknown")
    if row["freq_first_hz"]:
        ends = [float(row["freq_first_hz"]), float(row["freq_last_hz"])]
        assert seen.frequencies.value[[0, -1]] == pytest.approx(ends, rel=1e-6)
        assert len(seen.frequencies) == int(row["n_chan"] or 1)
    else:
        assert seen.frequencies is None
    if row["file"].startswith(MISLEADING):
        return
    if row["pointing_ra_deg"]:
        position = float(row["pointing_ra_deg"]), float(row["pointing_dec_deg"])
        truth = SkyCoord(*position, unit="deg", frame=row["pointing_frame"][:3].lower())
        assert seen.pointing.separation(truth.icrs).arcsec < 0.01
    else:
        assert seen.pointing is None


@pytest.mark.parametrize("row", [row for row in ROWS if row.id.endswith(".fits")])
def test_corrected_or_refused(shared, row, tmp_path):
    path, out = shared / "real" / row["file"], tmp_path / "out.fits"
    reason = next((why for name, why in REFUSED.items() if row["file"].startswith(name)), None)
    reason = "image of a beam" if row["file"].endswith(".pb.fits") else reason
    reason = reason or {"corrected": "already corrected", "mosaic": "a mosaic"}.get(row["state"])
    if reason:
        with pytest.raises(PrimaryBeamError, match=reason):
            correct_file(path, out)
        assert not list(tmp_path.iterdir())
        return
    with ignoring_guesses():
        correct_file(path, out)
    check_against_memory(path, out)
    assert (fitsverify_complaints(out) <= fitsverify_complaints(path)).all()


def check_against_memory(path, out):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # astropy's remarks on the inputs' cards
        with fits.open(path) as before, fits.open(out) as after:
            in_memory = correct(before)
            assert [hdu.name for hdu in after] == [hdu.name for hdu in in_memory]
            assert np.isfinite(after[0].data).any()
            scale = np.nanmax(np.abs(after[0].data))
            np.testing.assert_allclose(after[0].data, in_memory[0].data, atol=1e-6 * scale)
