"""The papers behind the beams, and the licences of the files."""

import re
import tomllib

import astropy_vlapb as pb
from astropy_vlapb._beams.laws import published_laws
from tests.helpers import EXAMPLE, ROOT

TABLE_ROW = re.compile(r"^\| (`.*?) \|.*\| ([\w.-]+)(?:, in `(.*)`)? \|$", re.MULTILINE)


def test_each_published_beam_has_a_paper():
    comments = re.findall(r"^% (.*)\n@", pb.__citation__, re.MULTILINE)
    assert set(published_laws()) <= set(re.findall(r"[\w-]+", " ".join(comments)))
    assert pb.__citation__.count("{") == pb.__citation__.count("}")
    assert pb.__bibtex__ == pb.__citation__


def test_each_bundled_file_has_a_licence_that_the_metadata_state():
    folder = EXAMPLE.parent
    names, licences, texts = zip(
        *TABLE_ROW.findall((folder / "README.md").read_text()), strict=True
    )
    listed = {"README.md", *re.findall(r"`(.*?)`", " ".join(names)), *filter(None, texts)}
    assert listed == {path.name for path in folder.iterdir()}
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert set(project["license"].split(" AND ")) == set(licences)
