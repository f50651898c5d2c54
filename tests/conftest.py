import os
from pathlib import Path

import pytest
from hypothesis import Phase, settings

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
