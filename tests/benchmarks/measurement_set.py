"""Time and memory on a large set: python tests/benchmarks/measurement_set.py [MILLION_ROWS].

It needs python-casacore. The set has every column that is read, and no visibilities.
"""

import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from files import VLAPB, measure

DATA = Path(__file__).parents[1] / "data" / "visibilities"
GROW = """
import sys
import numpy as np
from casacore import tables

folder, count = sys.argv[1], int(float(sys.argv[2]) * 1e6) // 351 // 16 * 351 * 16
with tables.table(folder + "/SPECTRAL_WINDOW", readonly=False, ack=False) as windows:
    for row in range(4):
        windows.putcell("CHAN_FREQ", row, 1.165e9 + 1.62e8 * row + 2.5e6 * np.arange(64))
        windows.putcell("CHAN_WIDTH", row, np.full(64, 2.5e6))
kinds = {"FIELD_ID": 0, "DATA_DESC_ID": 0, "ANTENNA1": 0, "ANTENNA2": 0, "FLAG_ROW": False}
columns = [tables.makescacoldesc(name, value) for name, value in kinds.items()]
KIND = "TiledShapeStMan"
tiled = dict(datamanagertype=KIND)
columns.append(tables.makearrcoldesc("FLAG", False, 2, datamanagergroup="F", **tiled))
tiled |= dict(valuetype="float", datamanagergroup="W")
columns.append(tables.makearrcoldesc("WEIGHT", 0, 1, **tiled))
tiles = {"F": ("FLAG", [2, 64, 8192]), "W": ("WEIGHT", [2, 65536])}
managers = {
    f"*{n + 2}": dict(TYPE=KIND, NAME=key, COLUMNS=[name], SPEC={"DEFAULTTILESHAPE": tile})
    for n, (key, (name, tile)) in enumerate(tiles.items())
}
managers = {"*1": dict(TYPE="StandardStMan", NAME="S", COLUMNS=list(kinds), SPEC={})} | managers
step, description = 351 * 16, tables.maketabdesc(columns)
flags = np.random.default_rng(0).random((step, 64, 2)) < 0.2
with tables.table(folder + ".new", description, nrow=count, dminfo=managers, ack=False) as main:
    for start in range(0, count, step):
        main.putcol("DATA_DESC_ID", np.arange(step) // 351 % 4, start, step)
        main.putcol("ANTENNA2", np.ones(step, "i4"), start, step)
        main.putcol("FLAG", flags, start, step)
        main.putcol("WEIGHT", np.ones((step, 2), "f4"), start, step)
"""

with tempfile.TemporaryDirectory() as name:
    folder, image = Path(name), DATA / "four_windows_mfs.image.fits"
    with tarfile.open(DATA / "four_windows.ms.tar.gz") as archive:
        archive.extractall(folder, filter="data")
    vis, millions = folder / "four_windows.ms", sys.argv[1] if sys.argv[1:] else "20"
    subprocess.run([sys.executable, "-c", GROW, vis, millions], check=True)
    for path in Path(f"{vis}.new").iterdir():
        path.replace(vis / path.name)
    for words in (["info", image], ["correct", image, folder / "out.fits"]):
        seconds, peak = measure([*VLAPB, *words, "--vis", vis], folder)
        print(
            f"{words[0]:8} {millions} million rows of 64 channels: {seconds:.1f} s, {peak:.0f} MB"
        )
