"""A million rows of CSV, beside astropy: python tests/benchmarks/catalogues.py.

Astropy reads the same input, and writes as many columns as the correction does.
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

from files import VLAPB, compare

MAKE = """
import sys
import numpy as np
from astropy.table import Table
random, count = np.random.default_rng(0), 1_000_000
Table({
    "name": [f"J{number}" for number in range(count)],
    "RA": random.normal(150, 0.05, count),
    "DEC": random.normal(30, 0.05, count),
    "Peak_flux": random.random(count),
    "E_Peak_flux": random.random(count),
    "flag": random.integers(0, 9, count),
}).write(sys.argv[1])
"""
ASTROPY = """
import sys
from astropy.table import Table
table = Table.read(sys.argv[1])
for number in range(3):
    table[f"new{number}"] = table["Peak_flux"] / 3
table.write(sys.argv[2])
"""
BEAM = ["--pointing", "150 30", "--frequency", "1.4GHz", "--beam", "perley2016"]

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    rounds = parser.parse_args().rounds
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        paths = [folder / "in.csv", folder / "out.csv"]
        subprocess.run([sys.executable, "-c", MAKE, paths[0]], check=True)
        commands = {
            "astropy": [sys.executable, "-c", ASTROPY, *paths],
            "vlapb": [*VLAPB, "catalogue", *paths, *BEAM],
        }
        compare("million rows", commands, folder, rounds)
