"""A program written against release 0.2.0. It prints JSON; printed.json is what that release gave.

It uses what that release added. Run it in an empty folder.
"""

import json
import subprocess
import sys
import tarfile
from pathlib import Path

import astropy.units as u
import numpy as np
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import Table

import astropy_vlapb as pb

visibilities = Path(__file__).parents[1] / "visibilities"
said = {}


def vlapb(command):
    words = [sys.executable, "-m", "astropy_vlapb", *command.split()]
    return subprocess.run(words, capture_output=True, text=True, check=True).stdout


# Three pointings on twelve sources of 1 Jy.
centre = SkyCoord(150, 30, unit="deg")
pointings = centre.directional_offset_by([0, 120, 240] * u.deg, 8 * u.arcmin)
sources = centre.directional_offset_by(np.arange(12) * 30 * u.deg, [7, 13] * 6 * u.arcmin)
paths = ["p0.fits", "p1.fits", "p2.fits"]
random = np.random.RandomState(0)
for path, pointing in zip(paths, pointings, strict=True):
    header = fits.Header({"TELESCOP": "EVLA", "BUNIT": "Jy/beam", "BMAJ": 2 / 60, "BMIN": 2 / 60})
    header.update(CTYPE1="RA---SIN", CRVAL1=pointing.ra.deg, CRPIX1=49, CDELT1=-0.5 / 60)
    header.update(CTYPE2="DEC--SIN", CRVAL2=pointing.dec.deg, CRPIX2=49, CDELT2=0.5 / 60)
    header.update(CTYPE3="FREQ", CRVAL3=1.4e9, CRPIX3=1, CDELT3=1e6)
    header.update(OBSRA=pointing.ra.deg, OBSDEC=pointing.dec.deg)
    image = fits.PrimaryHDU(random.normal(0, 1e-3, (1, 96, 96)), header)
    x, y = pb.sky_offsets(image)
    for x_0, y_0 in zip(*pb.sky_offsets(sources, pointing=pointing), strict=True):
        peak = pb.Perley2016Beam(1.4 * u.GHz)(x_0, y_0)
        image.data += peak * np.exp2(-(np.hypot(x - x_0, y - y_0).value ** 2))
    image.writeto(path)
images = [fits.PrimaryHDU(*fits.getdata(path, header=True)) for path in paths]
at = (0, 46, 48)  # the first source, on the grid of p0.fits

image, noise = pb.mosaic(images, noise=[1, 2, 3] * u.mJy, target=images[0], pointings=pointings)
said["mosaic"] = [image.data[at], noise.data[at], image.header["PBMOSAIC"]]
written = pb.mosaic_files(paths, "a", noise=1e-3, cutoff=0.2, target="p0.fits", overwrite=True)
said["mosaic_files"] = [str(written.image), str(written.noise), fits.getdata(written.noise)[at]]
vlapb("mosaic p0.fits p1.fits p2.fits --output b --target p0.fits --noise 1mJy --threads 1 --quiet")
said["vlapb mosaic"] = [fits.getdata("b.image.fits")[at], fits.getdata("b.noise.fits")[at]]

overlaps = pb.overlap_samples(paths)
said["overlap_samples"] = [*overlaps.colnames, len(overlaps), overlaps.meta["confused"]]
fit = pb.fit_beam(overlaps, beam="auto")
said["OverlapFit"] = [
    round(fit.parameters["scale"], 2),
    fit.n_sources,
    fit.published,
    fit.is_better,
]
fitted = json.loads(vlapb("fit p0.fits p1.fits p2.fits --beam auto --json"))
said |= {f"fit --json has {key}": True for key in fitted}

catalogue = Table({"RA": sources.ra, "DEC": sources.dec, "S": [0.5] * 12, "dS": [0.01] * 12})
catalogue.write("sources.csv")
errors = {"beam_error": 0.02, "pointing_error": 10 * u.arcsec}
corrected = pb.correct_catalogue(catalogue, image="p0.fits", columns=["S:dS"], **errors)
new_columns = ("primary_beam", "S_pbcor", "dS_pbcor")
said["correct_catalogue"] = [corrected[name][5] for name in new_columns]
vlapb("catalogue sources.csv out.ecsv --image p1.fits --columns S:dS --beam-error 3%")
said["vlapb catalogue"] = [Table.read("out.ecsv")[name][5] for name in new_columns]

where = {"pointing": centre, "frequency": 1.4 * u.GHz, "beam": "perley2016"}
said["flux_uncertainty"] = [pb.flux_uncertainty(sources[1], **where, **errors)]
band = {"frequencies": [1.1, 1.8] * u.GHz, "weights": [1, 2]}
said["response"] = [pb.response(sources[1], pointing=centre, beam="perley2016", **band)]
vlapb("beam p0.fits p1.fits --output-dir errors --uncertainty --pointing-error 20arcsec")
said["vlapb beam"] = [fits.getdata("errors/p1.fits")[0, 20, 30]]
(facts,) = json.loads(vlapb("at 12arcmin --frequency 1.5GHz --beam perley2016 --json"))
said |= {f"at --json {key}": value for key, value in facts.items()}

with tarfile.open(visibilities / "four_windows.ms.tar.gz") as archive:
    archive.extractall(filter="data")
wide = visibilities / "four_windows_mfs.image.fits"
vis = pb.MeasurementSet("four_windows.ms", field=0, spw="0~3")
seen = pb.correct_file(wide, "wide.fits", vis=vis)
said["vis"] = [seen.date, seen.telescope_source, seen.pointing_source, seen.pointing.ra.deg]
said["wide plane"] = [pb.beam_image(fits.getheader(wide), vis=vis).data.ravel()[1500]]
applied = pb.describe("wide.fits")
said["applied"] = [applied.applied_beam, applied.applied_pointing.dec.deg, applied.applied_cutoff]
info = json.loads(vlapb("info wide.fits --vis four_windows.ms --json"))
said |= {f"info --json {key}": value for key, value in info.items()}
print(json.dumps(said, indent=1, default=float))
