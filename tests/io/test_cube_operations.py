"""A cube that has been through spectral-cube gives what its file would, or the user is told."""

import warnings

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.wcs import WCS
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from radio_beam import Beam, Beams
from spectral_cube import DaskVaryingResolutionSpectralCube, SpectralCube

import astropy_vlapb as pb
from tests.helpers import GHZ, expected_beam, ignoring_guesses, make_hdu, write

pytestmark = pytest.mark.filterwarnings(
    "ignore::spectral_cube.utils.SpectralCubeWarning", "ignore::astropy.wcs.FITSFixedWarning"
)
FIRST = {"frequency": 1.2 * u.GHz}
REST = {"RESTFRQ": 1420405752.0}


def read(**cards):
    return SpectralCube.read(make_hdu(**cards))


def values(cube):
    return np.asarray(cube.unitless_filled_data[:])


def test_moments():
    cube = read(**REST).with_spectral_unit(u.km / u.s, velocity_convention="radio")
    for moment in (cube.moment1(), cube.moment2(), cube.linewidth_fwhm(), read().moment1()):
        with pytest.raises(pb.PrimaryBeamError, match="velocity"):
            pb.correct(moment, **FIRST)
    flux = cube.moment0()
    assert_allclose(
        pb.correct(flux, **FIRST).value, flux.value / expected_beam(cube.header, 1.2), 1e-5
    )


def test_the_record_survives_convolving_a_dask_cube_with_many_beams(tmp_path):
    import dask.array as da

    hdu = make_hdu(BMAJ=None, BMIN=None, BPA=None, BUNIT="K")
    cube = DaskVaryingResolutionSpectralCube(
        da.from_array(hdu.data),
        WCS(hdu.header),
        header=hdu.header,
        meta={"BUNIT": "K"},
        beams=Beams([4, 4.1, 4.2] * u.arcmin),
    )
    smooth = pb.correct(cube, beam="napier-rots", cutoff=0.1).convolve_to(Beam(5 * u.arcmin))
    smooth.write(tmp_path / "smooth.fits")
    for image in (smooth, SpectralCube.read(tmp_path / "smooth.fits")):
        with pytest.raises(pb.PrimaryBeamError, match="already corrected"):
            pb.correct(image)
        expected = values(smooth) * expected_beam(hdu.header, cutoff=0.1)
        assert_allclose(values(pb.attenuate(image)), expected, rtol=1e-5)


def test_the_record_survives_reprojecting_or_convolving_a_plane():
    plane = pb.correct(read(BUNIT="K"))[0]
    for moved in (
        plane.reproject(read(OBSDEC=30.2)[0].header),
        plane.convolve_to(Beam(4 * u.arcmin)),
    ):
        with pytest.raises(pb.PrimaryBeamError, match="already corrected"):
            pb.correct(moved, **FIRST)
        undone = pb.attenuate(moved, **FIRST)
        assert_allclose(undone.value, moved.value * expected_beam(plane.header, 1.2), rtol=1e-5)
        with ignoring_guesses():
            assert pb.describe(undone).state == pb.describe(undone.hdu).state == "unknown"


def test_a_plane_on_another_images_header_is_doubted():
    plane = read(BUNIT="K")[0]
    with pytest.warns(pb.PrimaryBeamWarning, match="target's header"):
        pb.correct(plane.reproject(read(OBSDEC=30.2)[0].header), **FIRST)
    assert pb.correct(plane.convolve_to(Beam(4 * u.arcmin)), **FIRST).header["PBCORR"]


@pytest.mark.filterwarnings("ignore:No observer defined on WCS")  # astropy 7, in reproject
@pytest.mark.parametrize("pointing_cards", [{}, {"OBSRA": None, "OBSDEC": None}])
def test_reprojection_keeps_the_observations_pointing_and_date(
    pointing_cards, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    true = SkyCoord(150, 30, unit="deg", frame="fk4")
    grid = make_hdu(CRVAL1=true.fk5.ra.deg, CRVAL2=true.fk5.dec.deg + 0.05, DATE_OBS="2015-03-01")
    moved = read(RADESYS="FK4", EQUINOX=1950.0, **pointing_cards).reproject(grid.header)
    with ignoring_guesses():
        corrected = pb.correct(moved)
    assert_allclose(values(corrected), values(moved) / expected_beam(grid.header, GHZ, true), 1e-4)


@pytest.mark.parametrize("view", [np.s_[::2], np.s_[:, ::4, ::4], np.s_[-2:], np.s_[:, -30:, :]])
def test_slices_with_a_shifted_wcs_are_doubted(view):
    with pytest.warns(pb.PrimaryBeamWarning, match="shifted WCS"):
        pb.correct(read(CDELT3=2e7)[view])


def test_other_cuts_with_a_shifted_wcs_are_doubted():
    hdu = make_hdu()
    maskless = SpectralCube(hdu.data * u.Jy, WCS(hdu.header), header=hdu.header)
    for plane in (maskless[0, 10:, 10:], read()[0][::2, ::2]):
        with pytest.warns(pb.PrimaryBeamWarning, match="shifted WCS"):
            pb.correct(plane, **FIRST)


def test_a_shift_that_moves_no_flux_is_silent():
    cube = read(CDELT3=1e4)
    assert_allclose(values(pb.correct(cube[::2])), values(pb.correct(cube))[::2], rtol=1e-3)


@pytest.mark.filterwarnings("ignore:In some cases, the final shape")
def test_a_downsampled_dask_cube(tmp_path):
    source = write(tmp_path / "a.fits", make_hdu((4, 40, 48)))
    binned = SpectralCube.read(source, use_dask=True).downsample_axis(2, axis=0)
    pb.correct(binned).write(tmp_path / "out.fits")
    expected = values(binned) / expected_beam(binned.header, np.array([1.3, 1.7]))
    assert_allclose(fits.getdata(tmp_path / "out.fits"), expected, rtol=1e-5)


VELOCITY = REST | {"CUNIT3": "m/s", "CRVAL3": 1.5e7, "CDELT3": 3e6}
SPECTRAL = [
    REST,
    REST | {"CUNIT3": "GHz", "CRVAL3": 1.2, "CDELT3": 0.1},
    *(
        VELOCITY | {"CTYPE3": ctype}
        for ctype in ("VRAD", "VOPT", "VELO-LSR", "VELO-HEL", "FELO-HEL")
    ),
    *(VELOCITY | {"CTYPE3": "VELO-LSR", "VELREF": velref} for velref in (1, 257)),
]
SKY = [
    {},
    {"CDELT1": None, "CDELT2": None, "CD1_1": -0.025, "CD2_2": 0.025},
    {"CROTA2": 30.0, "OBSDEC": 30.1},
    {"PC1_1": 0.8, "PC1_2": 0.6, "PC2_1": -0.6, "PC2_2": 0.8, "OBSDEC": 30.1},
    {"CTYPE1": "RA---NCP", "CTYPE2": "DEC--NCP"},
    {"PROJP1": 0.0, "PROJP2": 3.0},
    {"RADESYS": None, "EQUINOX": None, "EPOCH": 1950.0},
    {"OBSRA": None, "OBSDEC": None, "PCRA": 150.1, "PCDEC": 30.0},
    {"OBSRA": None, "OBSDEC": None},
]
OPERATIONS = [
    (lambda cube: cube, np.s_[:]),
    (lambda cube: cube[1:, 3:30, 5:], np.s_[1:, 3:30, 5:]),
    (lambda cube: cube[::-1], np.s_[::-1]),
    (lambda cube: cube[::2, ::2], np.s_[::2, ::2]),
    (lambda cube: cube.with_spectral_unit(u.GHz), np.s_[:]),
    (lambda cube: cube.with_spectral_unit(u.km / u.s, velocity_convention="optical"), np.s_[:]),
    (lambda cube: cube.with_mask(cube > 0 * cube.unit) * 1, np.s_[:]),
]


@settings(max_examples=60)
@given(st.sampled_from(SKY), st.sampled_from(SPECTRAL), st.sampled_from(OPERATIONS), st.booleans())
def test_every_route_gives_one_answer_or_a_message(
    tmp_path_factory, sky, spectral, operation, lazy
):
    folder, (operate, view) = tmp_path_factory.mktemp("routes"), operation
    source = write(folder / "in.fits", **sky | spectral)
    with warnings.catch_warnings(record=True) as said, fits.open(source) as hdus:
        warnings.simplefilter("always")
        pb.correct_file(source, folder / "out.fits", cutoff=0.2)
        from_file = fits.getdata(folder / "out.fits")
        assert_allclose(pb.correct(hdus, cutoff=0.2)[0].data, from_file, rtol=1e-6)
        cube = operate(SpectralCube.read(hdus, use_dask=lazy))
        from_cube = values(pb.correct(cube, cutoff=0.1))
    if not any("shifted WCS" in str(each.message) for each in said):
        kept = np.isfinite(from_file[view])
        assert_allclose(from_cube[kept], from_file[view][kept], rtol=1e-4)
