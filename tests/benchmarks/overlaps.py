"""The errors, bias and speed of fits to overlaps. Run: python -m tests.benchmarks.overlaps"""

import time

import numpy as np

import astropy_vlapb as pb
from tests.fitting.surveys import survey

TRIALS = 300
CASES = {
    "2% gains and 3 variable sources": {},
    "the same in 4 channels, with 10 arcsec of scatter in each offset": {
        "ghz": (1.2, 1.4, 1.6, 1.8),
        "pointing_error": 1 / 6,
    },
    "15 sources, 1 variable": {"count": 15, "variables": 1},
}


def main():
    for name, options in CASES.items():
        fits = [pb.fit_beam(survey(seed, **options), beam="napier-rots") for seed in range(TRIALS)]
        miss, error = np.transpose(
            [(f.parameters["scale"] - 1.03, f.errors["scale"]) for f in fits]
        )
        print(
            f"{name}: {np.mean(np.abs(miss) < error):.0%} within 1 sigma, worst "
            f"{np.abs(miss / error).max():.1f}; median error {np.median(error):.2%}, bias "
            f"{miss.mean():+.3%} +/- {miss.std() / TRIALS**0.5:.3%}"
        )
    for count in (1000, 10_000, 100_000):
        table, start = survey(0, count, variables=count // 30), time.perf_counter()
        pb.fit_beam(table, beam="napier-rots")
        print(f"{count} sources: {time.perf_counter() - start:.2f} s")


if __name__ == "__main__":
    main()
