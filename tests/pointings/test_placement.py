"""How far a pointing reaches on the mosaic."""

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.modeling.models import Gaussian2D

import astropy_vlapb as pb
from tests.helpers import POINTING
from tests.mosaic.skies import grid

BEAMS = {
    "wider past the step from S to C band": "perley2016",
    "oval and turned": pb.CustomBeam(Gaussian2D(1, 0, 0, 6.5, 3.5, np.radians(11)), 4 * u.GHz),
}


@pytest.mark.parametrize("beam", BEAMS.values(), ids=BEAMS)
def test_a_mosaic_holds_every_pixel_above_the_cutoff(beam):
    channels = {"CRVAL3": 3.99e9, "CDELT3": 2e7, "TELESCOP": "EVLA"}
    header = grid(POINTING, shape=(2, 256, 256), cell=0.14 / 60, fwhm=0.6, **channels)
    cube = fits.PrimaryHDU(np.ones((2, 256, 256), "f4"), header)
    options = {"beam": beam} if isinstance(beam, str) else {"beam": beam, "track": 0 * u.deg}
    is_well_above = pb.beam_image(cube, cutoff=0.051, **options).data > 0
    joined = pb.mosaic([cube], noise=1, target=cube, **options).image
    assert 0.1 < is_well_above.mean() < 0.9
    assert np.isfinite(joined.data[is_well_above]).all()
