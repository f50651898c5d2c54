"""The beams beside NRAO's holography: python tests/benchmarks/holography.py ../shared."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[2]))
from tests.beams.test_measured_beams import NAMES, figures

for name in NAMES:
    print(
        name,
        {key: value.round(4).tolist() for key, value in figures(Path(sys.argv[1]), name).items()},
    )
