"""A program written against release 0.1.0. It prints JSON; printed.json is what that release gave.

Run it in an empty folder.
"""

import json
import subprocess
import sys
from importlib.resources import files

import astropy.units as u
from astropy.coordinates import SkyCoord
from astropy.io import fits

import astropy_vlapb as pb

example = str(files("astropy_vlapb") / "data" / "ngc5921.fits")
at = (0, 3, 119, 92)
said = {}


def vlapb(*words):
    command = [sys.executable, "-m", "astropy_vlapb", *words]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


for model in (pb.VLAPrimaryBeam, pb.Perley2000Beam, pb.Perley2016Beam, pb.CASAAiryBeam):
    beam = model(21 * u.cm, x_0=1 * u.arcmin, scale=1.02)
    said[model.__name__] = [beam(9, 4), beam.fwhm.value, beam.max_radius.value]

seen = pb.describe(example)
said["describe"] = [seen.telescope, seen.beam, seen.pointing.ra.deg, seen.pointing_source]
used = pb.correct_file(example, "corrected.fits", beam="perley2000", cutoff=0.2)
said["correct_file"] = [used.beam, used.state, fits.getdata("corrected.fits")[at]]
with fits.open(example) as hdus, fits.open("corrected.fits") as corrected:
    wide = {"bandwidth": 0.4 * u.GHz, "spectral_index": -0.7}
    said["correct"] = [pb.correct(hdus, **options)[0].data[at] for options in ({}, wide)]
    said["attenuate"] = [pb.attenuate(corrected)[0].data[at]]
    said["beam_image"] = [pb.beam_image(hdus, beam="casa")[0].data[at]]
    said["sky_offsets"] = [offset[at[2:]].value for offset in pb.sky_offsets(hdus)]
    said["cards"] = [corrected[0].header[key] for key in ("PBCORR", "PBMODEL", "PBRA", "PBCUTOFF")]

source = SkyCoord(230.433, 5.283, unit="deg")
where = {"pointing": seen.pointing, "frequency": 1.413 * u.GHz, "beam": "perley2016"}
said["response"] = [pb.response(source, **where)]
fit = pb.fit_beam(pb.memo_samples(), form="direct")
said["fit_beam"] = [*fit.parameters.values(), fit.rms, fit.half_power_r, fit.n_samples]

pb.memo_samples().write("samples.ecsv")
fitted = json.loads(vlapb("fit", "samples.ecsv", "--json", "--output", "beam.asdf"))
said |= {f"fit --json {key}": value for key, value in fitted.items()}
vlapb("correct", example, "refitted.fits", "--beam", "beam.asdf", "--pointing", "230.5 5.1")
said["vlapb correct"] = [fits.getdata("refitted.fits")[at]]
info = json.loads(vlapb("info", "refitted.fits", "--json"))
said |= {f"info --json {key}": value for key, value in info.items()}
print(json.dumps(said, indent=1, default=float))
