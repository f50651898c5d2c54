"""No option that is given twice loses a value in silence."""

import pytest
from astropy.io import fits

from astropy_vlapb._cli.main import main
from tests.helpers import write


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("mosaic a b --output m --frequency 1GHz --frequency 2GHz", "one list, with commas"),
        ("mosaic a b --output m --noise 1 --noise=2", "one list, with commas"),
        ("correct a b --pointing 1,2 --pointing 3,4", "Give it once"),
        ("correct a b --beam auto --beam casa", "Give it once"),
        ("correct a b --threads 1 --threads 2", "Give it once"),
        ("correct a b --vis a.ms --spw 0 --spw 1", "one for each --vis"),
        ("catalogue a b --columns x --columns y", "one list, with commas"),
    ],
)
def test_a_lost_value_is_warned_of(line, advice, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(line.split()) == 1  # there is no such file
    said = capsys.readouterr().err
    repeated = line.split()[-2] if "=" not in line else "--noise"
    assert f"warning: {repeated} is given more than once" in said
    assert advice in said


def test_the_last_value_holds_and_a_repeat_of_it_loses_nothing(capsys, tmp_path):
    def cutoff_of(*options):
        paths = [str(tmp_path / "a.fits"), str(tmp_path / "b.fits")]
        assert main(["correct", *paths, "--overwrite", "--force", "--force", *options]) == 0
        return fits.getval(paths[1], "PBCUTOFF")

    write(tmp_path / "a.fits")
    assert cutoff_of("--cutoff", "0.2", "--cutoff", "20%") == 0.2
    assert capsys.readouterr().err == ""
    assert cutoff_of("--cutoff", "0.2", "--cutoff", "0.3") == 0.3
