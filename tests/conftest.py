import os
import tarfile
from pathlib import Path

import pytest
from hypothesis import Phase, settings

from tests.helpers import DATA

os.environ.setdefault("MPLBACKEND", "agg")

settings.register_profile("quick", derandomize=True, max_examples=25, deadline=None, database=None)
settings.register_profile(
    "fuzz", max_examples=12_000, phases=[Phase.generate], deadline=None, database=None
)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))


@pytest.fixture
def shared():
    """The folder of other people's files, beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "real" / "manifest.csv").exists():
        pytest.skip("needs the reference data in ../shared")
    return folder


@pytest.fixture
def unpack(tmp_path):
    """The function that unpacks one of the test measurement sets, and returns its path."""

    def unpack(name):
        with tarfile.open(DATA / "visibilities" / f"{name}.ms.tar.gz") as archive:
            archive.extractall(tmp_path, filter="data")
        return tmp_path / f"{name}.ms"

    return unpack
