"""A new published beam is one class."""

import asdf
import astropy.units as u
import pytest
from astropy.io import fits
from numpy.testing import assert_allclose

import astropy_vlapb as pb
from astropy_vlapb._beams.laws import LAWS, Law
from astropy_vlapb._beams.profiles import Polynomial
from astropy_vlapb._cli.main import main
from tests.helpers import DATA, GHZ, make_hdu, separations, write


@pytest.fixture(autouse=True)
def toy():
    class Toy(Law):
        kind = "toy"

        def at(self, ghz):
            return Polynomial.from_terms([1, -1e-4], inverse=False, limit=90)

    yield
    del LAWS["toy"]


def test_it_corrects_and_undoes(tmp_path):
    hdu, names = make_hdu(), [str(tmp_path / name) for name in ("in", "out", "back")]
    assert main(["correct", write(names[0], hdu), names[1], "--beam", "toy"]) == 0
    power = 1 - 1e-4 * (GHZ[:, None, None] * separations(hdu.header)) ** 2
    assert_allclose(fits.getdata(names[1]), hdu.data / power, rtol=1e-5)
    assert fits.getval(names[1], "PBMODEL") == "toy"
    assert main(["attenuate", *names[1:]]) == 0
    assert_allclose(fits.getdata(names[2]), hdu.data, rtol=1e-6)


def test_it_is_in_the_help(capsys):
    with pytest.raises(SystemExit):
        main(["correct", "--help"])
    assert "toy" in capsys.readouterr().out


@pytest.mark.filterwarnings("ignore:.*but all get the beam of")
def test_it_saves_and_loads(tmp_path):
    beam = pb.beam_model(make_hdu(), beam="toy", channel=0, frequency=1 * u.GHz)
    beam.scale = 2 * u.arcmin * u.GHz
    asdf.AsdfFile({"beam": beam}).write_to(tmp_path / "toy.asdf")
    for path in (tmp_path / "toy.asdf", DATA / "beams_1.0.0" / "published_toy.asdf"):
        with asdf.open(path) as file:
            assert file["beam"](100, 0) == pytest.approx(0.75)
    assert (
        pb.beam_image(make_hdu(), beam=tmp_path / "toy.asdf").header["PBMODEL"]
        == "custom: toy.asdf"
    )
