"""The warning for sources that are large against the beam."""

import re

import astropy.units as u
import pytest
from astropy.table import Table

import astropy_vlapb as pb
from tests.fluxes.skies import at, image


def catalogue(**sizes):
    return Table({"RA": [at(15).ra.deg], "DEC": [at(15).dec.deg], "Total_flux": [1.0]} | sizes)


@pytest.mark.parametrize(
    "sizes",
    [{"Maj": [10.2 / 60]}, {"DC_Maj": [1 / 6]}, {"a": [612.0]}, {"size": [10.2] * u.arcmin}],
)
def test_a_large_source_is_reported_with_its_shortfall(sizes):
    hdu = image([at(15)], size=(10, 10, 0))
    weights = hdu.data[0] / hdu.data.sum()
    column = round(float(weights.sum(axis=0) @ range(128)))
    apparent = hdu.data.sum() / (1.1331 * 4**2)
    true_shortfall = 1 - apparent / pb.PixelBeam(hdu)(column, 64)
    with pytest.warns(pb.PrimaryBeamWarning, match="so large") as caught:
        pb.correct_catalogue(catalogue(**sizes), image=hdu)
    said = re.search(r"about (\d+)% too low", str(caught[0].message))
    assert int(said[1]) / 100 == pytest.approx(true_shortfall, abs=0.03)


def test_a_source_of_the_restoring_beams_size_is_a_point():
    table = pb.correct_catalogue(catalogue(Maj=[4 / 60]), image=image([at(15)], fwhm=4))
    assert table["Total_flux_pbcor"][0] == pytest.approx(1 / 0.632, rel=0.01)
