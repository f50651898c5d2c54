import tarfile

import astropy.units as u
import casa_formats_io
import numpy as np
import pytest
from astropy.io import fits
from numpy.testing import assert_allclose
from spectral_cube import SpectralCube

from astropy_vlapb import PrimaryBeamError, PrimaryBeamWarning, correct, correct_file, describe
from tests.helpers import DATA

EXPORTED = DATA / "casa" / "vla_L_hi.image.fits"


@pytest.fixture
def folder(tmp_path):
    with tarfile.open(DATA / "casa" / "vla_L_hi.image.tar.gz") as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path / "vla_L_hi.image"


@pytest.fixture
def keywords(folder, monkeypatch):
    """The image's description, for a test to change."""
    description = casa_formats_io.getdesc(str(folder))
    monkeypatch.setattr(casa_formats_io, "getdesc", lambda path: description)
    return description["_keywords_"]


def truth():
    with fits.open(EXPORTED) as hdus:
        return correct(hdus)[0].data[0]


def test_folder_equals_its_export(folder, tmp_path):
    seen = correct_file(folder, tmp_path / "out.fits")
    assert (seen.telescope, seen.pointing_source) == ("VLA", "OBSRA/OBSDEC")
    data, header = fits.getdata(tmp_path / "out.fits", header=True)
    assert_allclose(data.squeeze(), truth(), rtol=1e-5)
    for key in ("BMAJ", "BMIN", "BPA", "OBSRA", "OBSDEC", "RESTFRQ", "CRPIX1", "CDELT2"):
        assert header[key] == pytest.approx(fits.getval(EXPORTED, key))
    assert "gridder" in str(header["HISTORY"])
    assert len(list(tmp_path.iterdir())) == 2


@pytest.mark.filterwarnings("ignore::spectral_cube.utils.StokesWarning")
@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_cube_read_from_a_folder(folder):
    cube = SpectralCube.read(folder, format="casa_image")
    assert describe(cube).pointing_source == "OBSRA/OBSDEC"
    assert_allclose(correct(cube).unitless_filled_data[:], truth(), rtol=1e-5)


def test_stored_pointing_and_telescope(folder, keywords):
    keywords["coords"].update(telescope="EVLA")
    keywords["coords"]["pointingcenter"]["value"] = np.radians([-159.1, -20.1])
    seen = describe(folder)
    assert seen.beam == "perley2016"
    assert_allclose([seen.pointing.ra.deg, seen.pointing.dec.deg], [200.9, -20.1], atol=2e-5)


def test_mosaic(folder, keywords):
    keywords["miscinfo"]["useweightimage"] = True
    assert describe(folder).state == "mosaic"


def test_beams_of_each_plane(folder, keywords, tmp_path):
    beam = keywords["imageinfo"].pop("restoringbeam")
    planes = {f"*{n}": beam | {"major": {"value": 4 + n, "unit": "arcmin"}} for n in range(4)}
    keywords["imageinfo"]["perplanebeams"] = planes | {"nChannels": 4, "nStokes": 1}
    correct_file(folder, tmp_path / "out.fits")
    assert_allclose(fits.getdata(tmp_path / "out.fits", "BEAMS")["BMAJ"], [240, 300, 360, 420])


def test_uneven_channels_are_not_taken_as_even(folder, keywords, tmp_path):
    hz = np.array([1.1e9, 1.2e9, 1.7e9, 1.8e9])
    table = {"axes": ["Frequency"], "crval": hz[:1], "crpix": [0], "units": ["Hz"]}
    keywords["coords"]["spectral2"]["tabular"] = table | {"worldvalues": hz}
    assert describe(folder).frequencies is None
    with pytest.raises(PrimaryBeamError, match="unevenly spaced"):
        correct_file(folder, tmp_path / "out.fits", frequency=hz * u.Hz)


def test_an_unreadable_log_is_reported(folder):
    (folder / "logtable" / "table.f0").unlink()
    with pytest.warns(PrimaryBeamWarning, match="log of .* cannot be read"):
        assert describe(folder).telescope == "VLA"


def test_damaged_folder(folder, tmp_path):
    (folder / "table.f0_TSM0").write_bytes(b"short")
    with pytest.raises(PrimaryBeamError, match="cannot be read as a CASA image"):
        correct_file(folder, tmp_path / "out.fits")


def test_nothing_is_written_inside_the_folder(folder):
    with pytest.raises(PrimaryBeamError, match="part of it"):
        correct_file(folder, folder / "table.dat", overwrite=True)
