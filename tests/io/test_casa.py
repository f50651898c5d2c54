import tarfile

import astropy.units as u
import casa_formats_io
import numpy as np
import pytest
from astropy.io import fits
from numpy.testing import assert_allclose
from spectral_cube import SpectralCube

from astropy_vlapb import (
    PrimaryBeamError,
    PrimaryBeamWarning,
    attenuate,
    correct,
    correct_file,
    describe,
)
from tests.helpers import DATA, expected_beam

pytestmark = pytest.mark.filterwarnings(
    "ignore::spectral_cube.utils.StokesWarning", "ignore::ResourceWarning"
)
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


def test_cube_read_from_a_folder(folder):
    cube = SpectralCube.read(folder, format="casa_image")
    assert describe(cube).pointing_source == "OBSRA/OBSDEC"
    assert_allclose(correct(cube).unitless_filled_data[:], truth(), rtol=1e-5)


def test_stored_pointing_and_telescope(folder, keywords):
    keywords["coords"].update(telescope="EVLA")
    keywords["coords"]["pointingcenter"]["value"] = np.radians([-159.1, -20.1])
    with pytest.warns(PrimaryBeamWarning, match="before the upgrade"):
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


def tabulate(keywords, hz):
    table = {"axes": ["Frequency"], "crval": hz[:1], "crpix": [0], "units": ["Hz"]}
    keywords["coords"]["spectral2"]["tabular"] = table | {"worldvalues": hz}


def memo_corrected(ghz):
    data, header = fits.getdata(EXPORTED, header=True)
    return data[0] / expected_beam(header, ghz, describe(EXPORTED).pointing)


def test_uneven_channels_keep_their_frequencies(folder, keywords, tmp_path):
    tabulate(keywords, hz := np.array([1.1e9, 1.2e9, 1.7e9, 1.8e9]))
    with pytest.warns(PrimaryBeamWarning, match="unevenly spaced"):
        correct_file(folder, out := tmp_path / "out.fits")
    assert_allclose(fits.getdata(out).squeeze(), memo_corrected(hz / 1e9), rtol=1e-5)
    assert_allclose(describe(out).frequencies.value, hz)
    with fits.open(out) as hdus:
        undone = attenuate(hdus)[0].data.squeeze()
    kept = np.isfinite(undone)
    assert_allclose(undone[kept], fits.getdata(EXPORTED)[0][kept], rtol=1e-5)
    assert_allclose(describe(SpectralCube.read(out)[1:3]).frequencies.value, hz[1:3])


def test_a_folder_that_is_given_to_correct_keeps_its_uneven_channels(folder, keywords):
    tabulate(keywords, hz := np.array([1.1e9, 1.2e9, 1.7e9, 1.8e9]))
    with pytest.warns(PrimaryBeamWarning, match="unevenly spaced"):
        corrected = correct(folder)
    assert_allclose(corrected[0].data.squeeze(), memo_corrected(hz / 1e9), rtol=1e-5)
    assert_allclose(describe(corrected).frequencies.value, hz)


@pytest.mark.parametrize("step", [1e-4, 0.1])
def test_a_table_from_optical_velocities_is_an_ordinary_cube(folder, keywords, tmp_path, step):
    tabulate(keywords, hz := 1.4e9 / (1 + step * np.arange(4)))
    correct_file(folder, out := tmp_path / "out.fits")
    assert_allclose(fits.getdata(out).squeeze(), memo_corrected(hz / 1e9), rtol=1e-5)
    assert_allclose(SpectralCube.read(out).with_spectral_unit(u.Hz).spectral_axis.value, hz, 1e-7)


def scale_the_spectral_step(keywords):
    keywords["coords"]["spectral2"]["wcs"].update(crval=1.2e9, crpix=0, cdelt=1, pc=1e8)


def show_in_b1950(keywords):
    keywords["coords"]["direction0"]["conversionSystem"] = "B1950"


def slant(keywords):
    keywords["coords"]["direction0"]["projection_parameters"] = np.array([0, 8.0])


@pytest.mark.parametrize("change", [scale_the_spectral_step, show_in_b1950, slant])
def test_what_the_library_misreads_agrees_between_file_and_cube(
    folder, keywords, tmp_path, monkeypatch, change
):
    change(keywords)
    monkeypatch.setattr("spectral_cube.io.casa_image.getdesc", casa_formats_io.getdesc)
    ghz = correct_file(folder, out := tmp_path / "out.fits").frequencies.value / 1e9
    if change is scale_the_spectral_step:
        assert_allclose(ghz, [1.2, 1.3, 1.4, 1.5])
    data, header = fits.getdata(out, header=True)
    expected = fits.getdata(EXPORTED)[0] / expected_beam(header, ghz, describe(EXPORTED).pointing)
    assert_allclose(data.squeeze(), expected, rtol=1e-5)
    cube = SpectralCube.read(folder, format="casa_image")[1:, 5:, 7:]
    assert_allclose(correct(cube).unitless_filled_data[:], expected[1:, 5:, 7:], rtol=1e-5)


def test_a_virtual_concatenation(tmp_path):
    (tmp_path / "imageconcat.json").write_text("{}")
    with pytest.raises(PrimaryBeamError, match="virtual concatenation.*exportfits"):
        describe(tmp_path)


def test_an_unreadable_log_is_reported(folder):
    (folder / "logtable" / "table.f0").unlink()
    with pytest.warns(PrimaryBeamWarning, match="log of .* cannot be read"):
        assert describe(folder).telescope == "VLA"


@pytest.mark.parametrize("name", ["table.f0_TSM0", "table.f0", "table.dat"])
@pytest.mark.parametrize("size", [None, 30])
def test_damaged_folder(folder, tmp_path, name, size):
    start = (folder / name).read_bytes()[:size]
    (folder / name).write_bytes(start) if size else (folder / name).unlink()
    with pytest.raises(PrimaryBeamError, match="cannot be read as a CASA image.*damaged.*again"):
        correct_file(folder, tmp_path / "out.fits")


def test_nothing_is_written_inside_the_folder(folder):
    with pytest.raises(PrimaryBeamError, match="part of it"):
        correct_file(folder, folder / "table.dat", overwrite=True)
