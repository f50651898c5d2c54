"""The figures of the validation page: python tests/benchmarks/agreement.py ../shared."""

import csv
import json
import sys
import warnings
from pathlib import Path

import astropy.units as u
import numpy as np
from astropy.coordinates import SkyCoord
from astropy.io import fits

import astropy_vlapb as pb

warnings.simplefilter("ignore")
reference = Path(sys.argv[1]) / "reference"
sets = json.loads((reference / "sets.json").read_text())


def rows(name):
    lines = (reference / name).read_text().splitlines()
    return list(csv.DictReader(line for line in lines if not line.startswith("#")))


memo, r = pb.VLAPrimaryBeam(1 * u.GHz), np.linspace(0, 40, 401)
printed = pb.VLAPrimaryBeam(1 * u.GHz, form="direct").coefficients
direct, inverse = (pb.fit_beam(pb.memo_samples(), form=form) for form in ("direct", "inverse"))
print("direct refit", np.abs(np.divide(direct.beam.coefficients, printed) - 1).max())
print("inverse refit", np.abs(inverse.beam(r, 0) - memo(r, 0)).max(), "rms", inverse.rms)

for name, about in sets.items():
    if not about.get("mtmfs"):
        pointing = SkyCoord(*about["pointings"][0], unit="deg", frame="fk5")
        image = fits.open(reference / f"{name}.image.fits")
        ours = pb.beam_image(image, beam="casa", pointing=pointing)[0].data
        casa = fits.getdata(reference / f"{name}.pb.fits")
        print(name, np.abs(ours - casa)[casa > 0.1].max())

misses = [
    abs(model(float(row["offset_arcmin"]), 0) - float(row["casa_pb"]))
    for row in rows("casa_pb_samples.csv")
    if float(row["casa_pb"]) > 0.1 and abs(float(row["frequency_hz"]) - 10052e6) > 64e6
    for frequency in [float(row["frequency_hz"]) * u.Hz]
    for model in [
        pb.CASAAiryBeam(frequency)
        if row["telescope"] == "VLA"
        else pb.Perley2016Beam(frequency, interpolation="nearest")
    ]
]
print(len(misses), "samples", max(misses))

cube = pb.correct(fits.open(reference / "evla_X_points.image.fits"), beam="casa")[0].data[0]
sources = rows("evla_X_points.sources.csv")
ratios = [cube[:, int(s["y"]), int(s["x"])] / float(s["flux_jy"]) for s in sources]
print("fluxes", np.abs(np.array(ratios) - 1).max())

samples = pb.read_samples(reference / "evla_L_wide.pb.fits", channel=2)
print("half power of the 1424 MHz row", pb.fit_beam(samples, form="direct").half_power_r)

terms = [fits.open(reference / f"evla_S_mtmfs.tt{order}.fits")[0] for order in (0, 1)]
solved = pb.correct_taylor(terms, frequencies=np.arange(2.125, 4, 0.25) * u.GHz, beam="casa")
theirs = [fits.getdata(reference / f"evla_S_mtmfs.pbcor_{name}.fits") for name in ("tt0", "alpha")]
for source in rows("evla_S_mtmfs.sources.csv"):
    at = 0, 0, int(source["y"]), int(source["x"])
    values = [f"{image[at]:.3f}" for image in (solved.terms[0].data, solved.alpha.data, *theirs)]
    print(source["offset_arcmin"], source["spectral_index"], "ours, then CASA's:", *values)
