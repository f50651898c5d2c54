"""Time and peak memory of the command, beside a plain copy and the usual script.

Run it with ``python tests/benchmarks/files.py``. Each round runs every contender once, start-up
included, on a warm cache. A ratio is to the baseline of the same round; the table gives medians.
"""

import argparse
import compileall
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

SHAPES = {
    "cube": (256, 1024, 1024),
    "image": (1, 8192, 8192),
    "tiny-planes": (16384, 64, 64),
    "cube-x10": (2560, 1024, 1024),
    "image-x10": (1, 25904, 25904),
    "taylor": (1, 8192, 8192),
}
VLAPB = [sys.executable, "-m", "astropy_vlapb"]
BASELINE = "import sys; from astropy.io import fits; fits.open(sys.argv[1]).writeto(sys.argv[2])"


def make_image(path, shape):
    """Write noise from 1 to 2 GHz on a field of 1 degree, with the pointing off centre."""
    import numpy as np
    from astropy.io import fits

    channels, side, _ = shape
    header = fits.PrimaryHDU(np.broadcast_to(np.float32(0), shape)).header
    axes = (
        ("RA---SIN", 150.0, -1 / side, side / 2),
        ("DEC--SIN", 30.0, 1 / side, side / 2),
        ("FREQ", 1.5e9, 1e9 / channels, (channels + 1) / 2),
    )
    for axis, values in enumerate(axes, 1):
        for key, value in zip(("CTYPE", "CRVAL", "CDELT", "CRPIX"), values, strict=True):
            header[f"{key}{axis}"] = value
    header.update(TELESCOP="VLA", OBSRA=150.05, OBSDEC=30.02, EQUINOX=2000.0, BUNIT="Jy/beam")
    noise = np.random.default_rng(0).normal(size=1 << 20).astype(">f4")
    count = channels * side * side
    with path.open("wb") as stream:
        stream.write(header.tostring().encode())
        for start in range(0, count, noise.size):
            stream.write(noise[: count - start])
        stream.write(bytes(-stream.tell() % 2880))


def measure(command, folder):
    """Return seconds and peak MB, starting with no output and nothing waiting to be written."""
    for old in folder.glob("out*"):
        old.unlink()
    os.sync()
    start = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = status
    if status:
        raise SystemExit(f"failed: {command}")
    return time.perf_counter() - start, usage.ru_maxrss / (
        1e6 if sys.platform == "darwin" else 976.6
    )


def compare(case, commands, folder, count):
    """Print each command's median time, its ratio to the first's, and its peak memory."""
    # An installed package is compiled, which a checkout may not be.
    compileall.compile_dir(Path(__file__).parents[2] / "astropy_vlapb", quiet=1)
    rounds = [{who: measure(run, folder) for who, run in commands.items()} for _ in range(count)]
    for who in commands:
        seconds = median(run[who][0] for run in rounds)
        ratio = median(run[who][0] / run[next(iter(commands))][0] for run in rounds)
        peak = max(run[who][1] for run in rounds)
        print(
            f"{case:17} {who:13} {seconds:7.2f} s, ratio {ratio:5.2f}, {peak:5.0f} MB", flush=True
        )


def contenders(case, folder, usual):
    source, out = folder / "in.fits", folder / "out.fits"
    commands = {"baseline": [sys.executable, "-c", BASELINE, source, out]}
    if case == "taylor":
        return commands | {"taylor": [*VLAPB, "taylor", source, source, "--output", folder / "out"]}
    for beam in ("napier-rots", "perley2016", "casa"):
        commands[beam] = [*VLAPB, "correct", source, out, "--beam", beam]
    if case == "cube":
        subprocess.run([*VLAPB, "beam", source, folder / "pb.fits", "--quiet"], check=True)
        commands["beam image"] = [*VLAPB, "correct", source, out, "--beam", folder / "pb.fits"]
        turning = ["--beam", "jansky-2d", "--track", "2020-03-01T05:00+4h", "--force"]
        commands["jansky-2d"] = [*VLAPB, "correct", source, out, *turning]
    if usual and case in ("cube", "image"):
        script = Path(__file__).with_name("usual_script.py")
        commands["usual script"] = [sys.executable, script, source, out]
    return commands


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"of {', '.join(SHAPES)} (default: all)")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--usual", action="store_true", help="run the usual script (needs 12 GB)")
    parser.add_argument("--folder", help="where to write; the x10 cases need 22 GB")
    args = parser.parse_args()
    for case in args.cases or SHAPES:
        with tempfile.TemporaryDirectory(dir=args.folder) as name:
            folder = Path(name)
            make_image(folder / "in.fits", SHAPES[case])
            compare(case, contenders(case, folder, args.usual), folder, args.rounds)


if __name__ == "__main__":
    main()
