import errno
import gzip
import os
import shutil
from concurrent.futures import Executor, Future, ThreadPoolExecutor

import numpy as np
import pytest
from astropy.io import fits
from numpy.testing import assert_allclose, assert_array_equal

from astropy_vlapb import PrimaryBeamError, VLAPrimaryBeam, correct, correct_file, describe
from tests.helpers import EXAMPLE, GHZ, assert_valid_fits, expected_beam, make_hdu, write

HDU = make_hdu()
BEAM = expected_beam(HDU.header)


@pytest.fixture
def source(tmp_path):
    return write(tmp_path / "in.fits")


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out.fits"


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def test_all_stokes_planes_and_other_hdus(tmp_path, out):
    hdu = make_hdu((4, 3, 40, 48), DATAMAX=2.0)
    hdu.data[1, 1] = np.nan
    table = fits.BinTableHDU.from_columns([fits.Column("FLUX", "E", array=[1, 2])], name="AIPS CC")
    source = tmp_path / "\u00e9t\u00e9 \u661f.fits"
    fits.HDUList([hdu, table]).writeto(source, checksum=True)
    seen = correct_file(source, out, beam=VLAPrimaryBeam(1, scale=1 + 1e-12, name="\u661f" * 90))
    assert_allclose(fits.getdata(out), hdu.data / BEAM, rtol=1e-5)
    assert out.read_bytes()[-5760:] == source.read_bytes()[-5760:]
    assert not {"DATAMAX", "CHECKSUM", "DATASUM"} & set(fits.getheader(out))
    assert_allclose(seen.frequencies.to_value("GHz"), GHZ)
    assert (seen.pointing_source, seen.beam_source) == ("OBSRA/OBSDEC", "user")
    assert len(names(tmp_path)) == 2
    assert_valid_fits(out)


def test_the_example_agrees_with_memory(out):
    correct_file(EXAMPLE, out)
    with fits.open(EXAMPLE) as hdus:
        assert_array_equal(fits.getdata(out), correct(hdus)[0].data)


def test_image_in_an_extension_inherits_from_the_primary(tmp_path, out):
    primary = fits.PrimaryHDU(header=fits.Header({"TELESCOP": "VLA", "OBSRA": 150, "OBSDEC": 30}))
    image = fits.ImageHDU(HDU.data, make_hdu(TELESCOP=None, OBSRA=None, OBSDEC=None).header)
    thumbnail = fits.ImageHDU(np.ones((2, 2)))
    correct_file(write(tmp_path / "in.fits", fits.HDUList([primary, thumbnail, image])), out)
    assert_array_equal(fits.getdata(out), 1)
    assert_allclose(fits.getdata(out, 2), HDU.data / BEAM, rtol=1e-5)
    assert_valid_fits(out)


@pytest.mark.parametrize("kind", [fits.PrimaryHDU, fits.CompImageHDU])
@pytest.mark.parametrize(("stored", "floats"), [("u1", ">f4"), ("i2", ">f4"), ("i4", ">f8")])
def test_scaled_integers_become_floats(tmp_path, out, kind, stored, floats):
    raw = (HDU.data * 50).astype(stored)
    hdu = kind(raw, HDU.header)
    hdu.header.update(BSCALE=0.25, BZERO=-3.0, BLANK=77)
    correct_file(write(tmp_path / "in.fits", hdu), out)
    assert fits.getdata(out).dtype == floats
    assert_allclose(fits.getdata(out), np.where(raw == 77, np.nan, raw / 4 - 3) / BEAM, rtol=1e-5)
    assert_valid_fits(out)


@pytest.mark.parametrize("tile", [None, (2, 16, 16)])
def test_tile_compressed_floats(tmp_path, out, tile):
    data = np.where(HDU.data > 1.95, np.nan, HDU.data)
    source = write(tmp_path / "in.fits.fz", fits.CompImageHDU(data, HDU.header, tile_shape=tile))
    correct_file(source, out)
    assert_allclose(fits.getdata(out), fits.getdata(source) / BEAM, rtol=1e-5)
    assert names(tmp_path) == ["in.fits.fz", "out.fits"]
    assert_valid_fits(out)


def test_gzip_in_and_out(tmp_path):
    correct_file(write(tmp_path / "in.fits.gz"), tmp_path / "out.fits.gz")
    assert gzip.decompress((tmp_path / "out.fits.gz").read_bytes()).startswith(b"SIMPLE")
    assert_allclose(fits.getdata(tmp_path / "out.fits.gz"), HDU.data / BEAM, rtol=1e-5)
    assert names(tmp_path) == ["in.fits.gz", "out.fits.gz"]


def test_odd_bytes_in_a_header_and_missing_padding(tmp_path, out):
    source = write(tmp_path / "in.fits", OBJECT="NGC x", OBSERVER="nobody", shape=(3, 41, 48))
    truth = fits.getdata(source, memmap=False) / expected_beam(fits.getheader(source))
    raw = source.read_bytes().replace(b"NGC x", b"NGC \xe9").replace(b"'nobody  '", b"no quotes ")
    source.write_bytes(raw[: 2880 + 3 * 41 * 48 * 4])
    correct_file(source, out)
    assert_allclose(fits.getdata(out), truth, rtol=1e-5)


def claiming(raw, key, value):
    at = raw.index(key.ljust(8) + b"=")
    return raw[: at + 10] + str(value).rjust(20).encode() + raw[at + 30 :]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda raw: b"", "is empty"),
        (lambda raw: b"x,y\n1,2\n", "not a FITS file"),
        (lambda raw: raw[:1000], "header stops"),
        (lambda raw: raw[:-3000], "cut short.*claim"),
        (lambda raw: raw.replace(b"END  ", b"     "), "header stops"),
        (lambda raw: raw + b"XTENSION= 'IMA", "header stops"),
        (lambda raw: claiming(raw, b"NAXIS3", 10**9), "cut short.*claim"),
        (lambda raw: claiming(raw, b"NAXIS3", 10**19), "cut short.*claim"),
        (lambda raw: claiming(raw, b"NAXIS", 10**9), "NAXIS4 is None"),
        (lambda raw: claiming(raw, b"NAXIS1", -4), "NAXIS1 is -4"),
        (lambda raw: claiming(raw, b"BITPIX", 12), "BITPIX is 12"),
        (lambda raw: claiming(raw, b"NAXIS3", 0), "no image data"),
        (lambda raw: gzip.compress(raw)[:-900], "cut short"),
        (lambda raw: gzip.compress(raw[:-3000]), "cut short"),
        (lambda raw: gzip.compress(b"text"), "not a FITS file"),
    ],
)
def test_broken_files(source, out, spoil, message):
    source.write_bytes(spoil(source.read_bytes()))
    with pytest.raises(PrimaryBeamError, match=f"in.fits.*{message}"):
        correct_file(source, out)
    assert names(out.parent) == ["in.fits"]


def test_compressed_header_that_claims_too_much(tmp_path, out):
    source = write(tmp_path / "in.fits", fits.CompImageHDU(HDU.data, HDU.header))
    source.write_bytes(claiming(source.read_bytes(), b"ZNAXIS3", 10**9))
    with pytest.raises(PrimaryBeamError, match="more compressed tiles"):
        correct_file(source, out)


def test_a_header_saved_as_text_is_only_described(tmp_path, out):
    HDU.header.totextfile(tmp_path / "in.hdr")
    assert_allclose(describe(tmp_path / "in.hdr").frequencies.to_value("GHz"), GHZ)
    with pytest.raises(PrimaryBeamError, match="no pixels"):
        correct_file(tmp_path / "in.hdr", out)


def test_uv_data(tmp_path, out):
    groups = fits.GroupData(np.ones((5, 1, 3), "f4"), parnames=["UU"], pardata=[np.ones(5)])
    with pytest.raises(PrimaryBeamError, match="UV data"):
        correct_file(write(tmp_path / "uv.fits", fits.GroupsHDU(groups)), out)


def test_missing_paths(source, tmp_path):
    with pytest.raises(OSError, match="Cannot read .*absent.fits"):
        correct_file(tmp_path / "absent.fits", tmp_path / "out.fits")
    with pytest.raises(PrimaryBeamError, match="no such folder"):
        correct_file(source, tmp_path / "absent" / "out.fits")
    with pytest.raises(PrimaryBeamError, match="folder but not a CASA image"):
        correct_file(tmp_path, tmp_path.parent / "out.fits")


def test_overwriting_is_asked_for_and_synced(source, out, monkeypatch):
    out.write_text("earlier")
    out.chmod(0o640)
    with pytest.raises(PrimaryBeamError, match="--overwrite"):
        correct_file(source, out)
    seen_at_sync = []
    monkeypatch.setattr(os, "fsync", lambda fd: seen_at_sync.append(out.read_text()))
    correct_file(source, out, overwrite=True)
    assert seen_at_sync == ["earlier"]
    assert fits.getval(out, "PBCORR")
    assert out.stat().st_mode & 0o777 == 0o640


@pytest.mark.parametrize("link", [os.link, os.symlink, None])
def test_the_source_is_never_the_destination(source, out, link):
    before = source.read_bytes()
    if link:
        link(source, out)
    with pytest.raises(PrimaryBeamError, match="is the input"):
        correct_file(source, out if link else source, overwrite=True)
    assert source.read_bytes() == before


class Inline(Executor):
    """Runs each task at once, through a function that may spoil it."""

    def __init__(self, through):
        self.through = through

    def submit(self, task, *args):
        future = Future()
        future.set_result(self.through(lambda: task(*args)))
        return future


@pytest.mark.parametrize(
    ("failure", "seen"),
    [
        (OSError(errno.ENOSPC, "No space left on device"), PrimaryBeamError),
        (KeyboardInterrupt(), KeyboardInterrupt),
    ],
)
def test_a_failure_midway_loses_nothing(source, out, failure, seen):
    def fail(task):
        task()
        raise failure

    out.write_text("earlier")
    with pytest.raises(seen):
        correct_file(source, out, overwrite=True, executor=Inline(fail))
    assert out.read_text() == "earlier"
    assert names(out.parent) == ["in.fits", "out.fits"]


def test_a_file_that_appears_meanwhile_is_kept(source, out):
    with pytest.raises(PrimaryBeamError, match="exists"):
        correct_file(source, out, executor=Inline(lambda task: out.write_text("new") and task()))
    assert out.read_text() == "new"


def test_too_little_room_is_found_first(source, out, monkeypatch):
    usage = shutil.disk_usage(out.parent)._replace(free=100)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: usage)
    with pytest.raises(PrimaryBeamError, match="100 free"):
        correct_file(source, out)


def test_workers_that_write_elsewhere_give_no_file_of_zeros(source, out):
    with pytest.raises(PrimaryBeamError, match="did not arrive"):
        correct_file(source, out, executor=Inline(lambda task: [12345]))
    assert not out.exists()


@pytest.mark.parametrize("replacement", [None, make_hdu(OBJECT="other")])
def test_workers_that_cannot_see_the_source(source, out, replacement):
    def elsewhere(task):
        hidden = source.rename(source.with_name("hidden"))
        try:
            if replacement:
                replacement.writeto(source)
            return task()
        finally:
            hidden.replace(source)

    with pytest.raises(PrimaryBeamError, match="cannot see.*shared file system"):
        correct_file(source, out, executor=Inline(elsewhere))
    assert not out.exists()


@pytest.mark.parametrize("beam", ["auto", "perley2016", "casa"])
def test_threads_and_blocks_change_no_bit(source, tmp_path, monkeypatch, beam):
    whole = correct(HDU, beam=beam).data
    monkeypatch.setattr("astropy_vlapb._correcting.arithmetic.BLOCK_SIZE", 31)
    for threads in (1, 5):
        with ThreadPoolExecutor(threads) as pool:
            correct_file(source, tmp_path / f"{threads}.fits", beam=beam, executor=pool)
    assert (tmp_path / "1.fits").read_bytes() == (tmp_path / "5.fits").read_bytes()
    assert_array_equal(fits.getdata(tmp_path / "5.fits"), whole)
