"""A refusal of a file of samples names that file, and only once."""

import pytest

import astropy_vlapb as pb


@pytest.mark.parametrize("content", [None, "no,table\nat,all\n"])
def test_the_file_is_named_once(tmp_path, content):
    path = tmp_path / "samples.csv"
    if content:
        path.write_text(content)
    with pytest.raises(pb.PrimaryBeamError) as refusal:
        pb.read_samples(path)
    assert str(refusal.value).count(str(path)) == 1
