import warnings

import astropy.units as u
import dask.array as da
import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from numpy.testing import assert_allclose, assert_array_equal
from radio_beam import Beams
from spectral_cube import (
    DaskSpectralCube,
    FunctionMask,
    Projection,
    SpectralCube,
    StokesSpectralCube,
)
from spectral_cube.utils import SpectralCubeWarning

from astropy_vlapb import (
    PrimaryBeamError,
    PrimaryBeamWarning,
    VLAPrimaryBeam,
    attenuate,
    beam_image,
    correct,
    describe,
)
from tests.helpers import (
    EXAMPLE,
    GHZ,
    POINTING,
    expected_beam,
    make_hdu,
    make_header,
    separations,
    write,
)

HDU = make_hdu()
BEAM = expected_beam(HDU.header)


@pytest.fixture(autouse=True)
def quiet_spectral_cube():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SpectralCubeWarning)
        yield


@pytest.fixture(params=["numpy", "dask", "numpy varying", "dask varying"])
def cube(request):
    hdus = fits.HDUList([HDU.copy()])
    if "varying" in request.param:
        sizes = {"BMAJ": [180.0, 180.1, 180.2], "BMIN": [140.0] * 3, "BPA": [0.0] * 3}
        columns = [fits.Column(name, "E", "arcsec", array=sizes[name]) for name in sizes]
        hdus.append(fits.BinTableHDU.from_columns(columns, name="BEAMS"))
    return SpectralCube.read(hdus, use_dask="dask" in request.param)


def values(cube):
    return np.asarray(cube.unitless_filled_data[:])


def test_cube_keeps_everything_but_its_values(cube):
    cube = cube.with_spectral_unit(u.km / u.s, "radio", 1.42 * u.GHz)
    cube = cube.with_mask(HDU.data < 1.9)
    before, header = values(cube).copy(), cube.header.copy()
    result = correct(cube)
    assert type(result) is type(cube)
    assert result.unit == u.Jy / u.beam
    assert values(result).dtype == np.float32
    assert_allclose(values(result), before / BEAM, rtol=1e-5)
    assert_array_equal(result.mask.include(), np.isfinite(before / BEAM))
    assert_array_equal(result.spectral_axis, cube.spectral_axis)
    if hasattr(cube, "beams"):
        assert result.beams == cube.beams
    else:
        assert result.beam == cube.beam
    assert (result.header["OBSRA"], result.header["PBCORR"]) == (150, True)
    assert_array_equal(values(cube), before)
    assert cube.header == header


@pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore:Do not use the average beam")
def test_a_corrected_cube_is_an_ordinary_cube(cube, tmp_path):
    result, truth = correct(cube), HDU.data / BEAM
    assert_allclose(np.nan_to_num(result.moment0().value), 2e8 * np.nansum(truth, axis=0), 1e-5)
    assert_allclose(values(result.spectral_slab(1.4 * u.GHz, 1.6 * u.GHz)), truth[1:], rtol=1e-5)
    assert_allclose(values(result.to(u.K)), values(cube.to(u.K)) / BEAM, rtol=1e-5)
    cut = result.subcube_from_regions([VLAPrimaryBeam(1.4 * u.GHz).region(POINTING)])
    assert np.isfinite(values(cut)[0]).sum() == np.sum(separations(HDU.header) < 22.133 / 1.4)
    result.write(tmp_path / "out.fits")
    assert_allclose(fits.getdata(tmp_path / "out.fits"), truth, rtol=1e-5)
    restored = attenuate(SpectralCube.read(tmp_path / "out.fits")[1:, 5:, 3:])
    assert_allclose(values(restored), (truth * BEAM)[1:, 5:, 3:], rtol=1e-5)


@pytest.mark.parametrize("convention", ["radio", "optical", "relativistic"])
def test_a_converted_axis_keeps_its_frequencies(convention):
    cube = SpectralCube.read(make_hdu(RESTFRQ=1.3e9, VELREF=257, SPECSYS="LSRK", CDELT3=1e6))
    converted = cube.with_spectral_unit(u.km / u.s, convention, 1.5 * u.GHz)
    assert_allclose(describe(converted).frequencies.value, [1200e6, 1201e6, 1202e6], rtol=1e-7)
    with pytest.raises(PrimaryBeamError, match="disagree"):
        correct(cube.with_spectral_unit(u.km / u.s, convention, 20 * u.cm))


def test_beam_image_ignores_the_mask(cube):
    beam = beam_image(cube.with_mask(HDU.data < 1.5))
    assert type(beam) is type(cube)
    assert beam.unit == u.one
    assert beam.header["BUNIT"] == ""
    assert_allclose(values(beam), BEAM, rtol=1e-5)


def test_bad_beams_stay_masked():
    cube = SpectralCube.read(EXAMPLE).mask_channels(np.arange(6) != 2)
    cube.goodbeams_mask = np.arange(6) != 2
    result = correct(cube)
    assert_array_equal(result.goodbeams_mask, cube.goodbeams_mask)
    assert isinstance(result.beams, Beams)
    assert np.isnan(values(result)[2]).all()


def test_a_function_mask_keeps_judging_the_old_values():
    cube = SpectralCube.read(HDU)
    cube = cube.with_mask(FunctionMask(lambda data, wcs, view: data[view] < 1.5))
    assert_allclose(values(correct(cube)), values(cube) / BEAM, rtol=1e-5)


def test_integer_cube_without_a_mask():
    cube = SpectralCube(np.full(BEAM.shape, 7, "i2"), WCS(HDU.header), header=HDU.header)
    assert_allclose(values(correct(cube)), 7 / BEAM, rtol=1e-5)


def test_no_size_guard(monkeypatch):
    monkeypatch.setattr("spectral_cube.cube_utils.MEMORY_THRESHOLD", 10)
    assert correct(SpectralCube.read(HDU)).shape == BEAM.shape


@pytest.mark.parametrize("use_dask", [False, True])
def test_stokes_cube(use_dask):
    hdu = make_hdu((2, 3, 40, 48))
    cube = StokesSpectralCube.read(hdu, use_dask=use_dask)
    result = correct(cube)
    assert type(result) is StokesSpectralCube
    assert_allclose([values(result.I), values(result.Q)], hdu.data / BEAM, rtol=1e-5)
    assert "PBCORR" not in cube.I.header
    assert describe(result).state == "corrected"


@pytest.mark.parametrize("flatten", [lambda cube: cube[1], lambda cube: cube.max(axis=0)])
def test_planes_need_a_frequency(flatten):
    plane = flatten(SpectralCube.read(make_hdu(RESTFRQ=1.42e9)))
    with pytest.raises(PrimaryBeamError, match="no usable frequency.*frequency="):
        correct(plane)
    result = correct(plane, frequency=GHZ[1] * u.GHz)
    assert (type(result), result.unit, result.dtype) == (type(plane), plane.unit, np.float32)
    assert result.beam == plane.beam
    assert_allclose(result.value, plane.value / BEAM[1], rtol=1e-5)
    assert_array_equal(result.mask.include(), np.isfinite(BEAM[1]))
    assert_allclose(
        attenuate(result).value[20], np.where(BEAM[1, 20] > 0, plane.value[20], np.nan), 1e-6
    )
    assert beam_image(result).unit == u.one
    assert "PBCORR" not in plane.header


def test_projection_from_an_hdu():
    hdu = make_hdu((40, 48))
    result = correct(Projection.from_hdu(hdu), frequency=1.2 * u.GHz)
    assert_allclose(result.hdu.data, hdu.data / BEAM[0], rtol=1e-5)


def test_a_position_velocity_slice_is_refused():
    with pytest.raises(PrimaryBeamError, match="no sky coordinates"):
        correct(SpectralCube.read(HDU)[:, 3, :], frequency=1 * u.GHz)


class Counted:
    shape, dtype, ndim = (64, 40, 48), np.dtype("f4"), 3

    def __init__(self):
        self.read = set()

    def __getitem__(self, view):
        part = np.broadcast_to(np.arange(64, dtype="f4")[:, None, None], self.shape)[view]
        self.read |= set(np.unique(part))
        return part


@pytest.mark.parametrize(("chunks", "first"), [(None, 0), ((1, 20, 24), 3), ((16, 20, 24), 0)])
def test_dask_reads_nothing_and_then_one_channel(chunks, first):
    source, header = Counted(), make_header(Counted.shape, CDELT3=1e6)
    data = da.from_array(source, chunks=chunks, name=False) if chunks else source
    cube = DaskSpectralCube(data, WCS(header), header=header)
    cube = cube[first:] if first else cube
    result = correct(cube)
    assert np.isfinite(values(beam_image(cube))).any()
    assert not source.read
    assert_allclose(result[9 - first].value, 9 / expected_beam(header, 1.209), rtol=1e-5)
    assert source.read == {9}


def test_chunks_that_are_computed_whole_are_not_computed_for_each_plane():
    calls = []
    data = da.from_array(HDU.data).map_blocks(lambda block: calls.append(1) or block, meta=HDU.data)
    result = correct(DaskSpectralCube(data, WCS(HDU.header), header=HDU.header))
    assert_allclose(values(result), HDU.data / BEAM, rtol=1e-5)
    assert len(calls) <= 2  # for the values and for the mask


@pytest.mark.parametrize("kind", [fits.PrimaryHDU, fits.ImageHDU, fits.CompImageHDU])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_hdus(kind, dtype):
    hdu = kind(HDU.data.astype(dtype), HDU.header)
    result = correct(hdu)
    assert (type(result), result.data.dtype) == (kind, dtype)
    assert_allclose(result.data, HDU.data / BEAM, rtol=1e-5 if dtype == "f4" else 1e-9)
    assert "PBCORR" not in hdu.header


def test_hdu_list_keeps_copies_of_the_rest():
    with fits.open(EXAMPLE) as hdus:
        result = correct(hdus)
        assert result["BEAMS"] is not hdus["BEAMS"]
        assert_array_equal(result["BEAMS"].data, hdus["BEAMS"].data)
    assert result[0].header["PBMODEL"] == "napier-rots"


@pytest.mark.parametrize("raw", [False, True])
@pytest.mark.parametrize(("scale", "zero"), [(0.5, 3.0), (1, 32768)])
def test_scaled_integers(tmp_path, raw, scale, zero):
    stored = np.full(BEAM.shape, 6, "i2")
    stored[0, 20, 24] = -99
    hdu = fits.PrimaryHDU(stored, HDU.header)
    hdu.header.update(BSCALE=scale, BZERO=zero, BLANK=-99)
    with fits.open(write(tmp_path / "in.fits", hdu), do_not_scale_image_data=raw) as hdus:
        result = correct(hdus)[0]
    assert_allclose(result.data, np.where(stored < 0, np.nan, 6 * scale + zero) / BEAM, rtol=1e-5)
    assert not {"BSCALE", "BZERO", "BLANK"} & set(result.header)


def test_an_open_files_name_counts(tmp_path):
    with fits.open(write(tmp_path / "a.pbcor.fits")) as hdus:
        for data in (hdus, hdus[0]):
            with pytest.raises(PrimaryBeamError, match="'pbcor' is in its name"):
                correct(data)


def test_a_second_sky_image_is_reported():
    hdus = fits.HDUList([HDU.copy(), fits.ImageHDU(HDU.data, HDU.header)])
    with pytest.warns(PrimaryBeamWarning, match="2 sky images"):
        assert_array_equal(correct(hdus)[1].data, HDU.data)


def test_cutoff():
    assert_allclose(beam_image(HDU, cutoff=0.4).data, expected_beam(HDU.header, cutoff=0.4), 1e-5)
    everything = expected_beam(HDU.header, cutoff=0)
    assert_allclose(beam_image(HDU, cutoff=0).data, everything, rtol=1e-5)
    assert_allclose(attenuate(HDU, cutoff=0).data, HDU.data * everything, rtol=1e-5)
    assert_array_equal(np.isnan(correct(HDU, cutoff=0).data), everything == 0)


@pytest.mark.parametrize("data", [np.ones((3, 3)), fits.PrimaryHDU(), fits.HDUList()])
def test_what_is_not_an_image(data):
    with pytest.raises(PrimaryBeamError, match="Expected a spectral-cube|no image data"):
        correct(data)
