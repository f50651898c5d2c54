"""Nothing lost, nothing left."""

import errno
import os
import signal
import tarfile
import zipfile
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from astropy.io import fits
from numpy.testing import assert_array_equal

import astropy_vlapb as pb
from astropy_vlapb._io import output
from astropy_vlapb._io.output import Destination, OutputSet
from tests.helpers import make_hdu, write


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def write_set(folder, overwrite, meanwhile=lambda: None):
    with OutputSet() as outputs:
        for name in "abc":
            outputs.add(Destination(folder / name, [], overwrite=overwrite)).write_text("new")
        meanwhile()


def test_a_name_taken_meanwhile_leaves_none_of_the_set(tmp_path):
    with pytest.raises(pb.PrimaryBeamError, match="exists"):
        write_set(tmp_path, False, lambda: (tmp_path / "c").write_text("theirs"))
    assert contents(tmp_path) == {"c": "theirs"}


@pytest.mark.parametrize("has_links", [True, False])
@pytest.mark.parametrize(("mishap", "left"), [("interrupt", "new"), ("failure", "old")])
def test_a_mishap_while_renaming(tmp_path, monkeypatch, mishap, left, has_links):
    for name in "abc":
        (tmp_path / name).write_text("old")
    replace = Path.replace

    def spoiled(path, target):
        if target.name == "b" and path.read_text() == "new":
            if mishap == "failure":
                raise OSError(errno.EIO, "Input/output error")
            signal.raise_signal(signal.SIGINT)
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", spoiled)
    if not has_links:
        monkeypatch.setattr(os, "link", mock.Mock(side_effect=PermissionError))
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises((KeyboardInterrupt, pb.PrimaryBeamError)):
            write_set(tmp_path, True)
    finally:
        signal.signal(signal.SIGINT, before)
    assert contents(tmp_path) == dict.fromkeys("abc", left)


@pytest.mark.parametrize("call", ["os.chmod", "os.fsync", "shutil.disk_usage"])
def test_a_file_system_that_lacks_a_call(tmp_path, call):
    (out := tmp_path / "out.fits").write_text("old")
    with mock.patch(call, side_effect=OSError(errno.ENOSYS, "Not implemented")):
        pb.correct_file(write(tmp_path / "in.fits"), out, overwrite=True)
    assert fits.getval(out, "PBCORR")


def test_the_other_hdus_of_a_list_are_kept_bit_for_bit(tmp_path):
    noise = np.random.default_rng(0).normal(size=(30, 30)).astype("f4")
    scaled = fits.ImageHDU(noise.copy())
    scaled.scale("int16", "minmax")
    others = [
        fits.CompImageHDU(noise, compression_type="GZIP_2", quantize_level=0),
        fits.CompImageHDU(noise),
        fits.BinTableHDU.from_columns([fits.Column("V", "PE()", array=[[1.0], [1.0, 2.0]])]),
        scaled,
    ]
    fits.HDUList([make_hdu(), *others]).writeto(source := tmp_path / "in.fits")
    with fits.open(source) as hdus:
        corrected = pb.correct(hdus)
        tail = source.read_bytes()[hdus.fileinfo(1)["hdrLoc"] :]
        assert_array_equal(hdus[1].data, noise)
    corrected.writeto(tmp_path / "out.fits")
    assert (tmp_path / "out.fits").read_bytes().endswith(tail)


def test_archives_are_named_as_such(tmp_path):
    source = write(tmp_path / "in.fits")
    with (
        zipfile.ZipFile(tmp_path / "zip", "w") as one,
        tarfile.open(tmp_path / "tar", "w:gz") as two,
    ):
        one.write(source, "in.fits")
        two.add(source, "in.fits")
    for kind in ("zip", "tar"):
        with pytest.raises(pb.PrimaryBeamError, match=f"is a {kind} archive"):
            pb.correct_file(tmp_path / kind, tmp_path / "out.fits")


def test_too_many_hdus(tmp_path, monkeypatch):
    monkeypatch.setattr("astropy_vlapb._io.fits_structure.MAX_HDUS", 2)
    fits.HDUList([make_hdu(), fits.ImageHDU(), fits.ImageHDU()]).writeto(tmp_path / "in.fits")
    with pytest.raises(pb.PrimaryBeamError, match="limit of 2"):
        pb.describe(tmp_path / "in.fits")


def test_what_a_kill_leaves_does_not_open_and_is_named(tmp_path):
    source = write(tmp_path / "in.fits")
    left = {}

    def kill(destination, hidden, scratch):
        left[hidden] = hidden.read_bytes()
        raise KeyboardInterrupt

    with mock.patch.object(output, "_finish", kill), pytest.raises(KeyboardInterrupt):
        pb.correct_file(source, tmp_path / "out.fits")
    ((hidden, content),) = left.items()
    hidden.write_bytes(content)
    with pytest.raises(OSError, match="SIMPLE"):
        fits.open(hidden)
    with pytest.warns(pb.PrimaryBeamWarning, match=hidden.name):
        pb.correct_file(source, tmp_path / "out.fits")
    assert "PBCORR" in fits.getheader(tmp_path / "out.fits")
