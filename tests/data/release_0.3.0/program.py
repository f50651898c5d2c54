"""A program written against release 0.3.0. It prints JSON; printed.json is what that release gave.

It uses what that release added. Run it in an empty folder.
"""

import json
import subprocess
import sys

import astropy.units as u
import numpy as np
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import Table

import astropy_vlapb as pb

said = {}


def vlapb(command):
    words = [sys.executable, "-m", "astropy_vlapb", *command.split()]
    return subprocess.run(words, capture_output=True, text=True, check=True).stdout


# Two pointings on a flat sky of 1 Jy/beam, each as one plane and as two Taylor terms.
header = fits.Header({"TELESCOP": "EVLA", "BUNIT": "Jy/beam", "BMAJ": 0.04, "OBSRA": 150.0})
header.update(CTYPE1="RA---SIN", CRVAL1=150.0, CRPIX1=33, CDELT1=-0.01, RADESYS="ICRS")
header.update(CTYPE2="DEC--SIN", CRVAL2=30.0, CRPIX2=33, CDELT2=0.01)
header.update(CTYPE3="FREQ", CRVAL3=1.5e9, CRPIX3=1, CDELT3=1e6)
for number, dec in enumerate([29.9, 30.1]):
    header["OBSDEC"] = dec
    seen = pb.beam_image(fits.PrimaryHDU(np.ones((1, 64, 64)), header), cutoff=0).data
    fits.writeto(f"p{number}.fits", seen, header)
    for order, term in enumerate([seen, -seen]):
        fits.writeto(f"p{number}.tt{order}.fits", term, header)

said["beam_model"] = [pb.beam_model("p0.fits", channel=0).fwhm.to_value(u.arcmin)]
said["PixelBeam"] = [float(pb.PixelBeam("p0.fits", channel=0)(20, 30))]
place = SkyCoord(150.1, 30, unit="deg")
said["SpectralBeam"] = [float(pb.SpectralBeam("p0.fits", place)(1.4 * u.GHz))]
said["noise_image"] = [pb.noise_image("p0.fits", noise=0.001)[0].data[0, 30, 20]]
vlapb("noise p0.fits -o noise.fits --noise 1mJy")
said["vlapb noise"] = [fits.getdata("noise.fits")[0, 30, 20]]
said["export_beam"] = [pb.export_beam("perley2000", to="aips", frequency=1.5 * u.GHz)]
said["vlapb export"] = [vlapb("export perley2000 --to aips --frequency 1.5GHz")]

with_gains = pb.mosaic(["p0.fits", "p1.fits"], noise=0.001, gains=[1, 1.1])
said["gains"] = [with_gains.image[0].data[0, 30, 20]]
vlapb("mosaic p0.fits p1.fits --noise 1mJy --gains 1,1.1 -o field")
said["vlapb mosaic --gains"] = [fits.getdata("field.image.fits")[0, 30, 20]]
terms = [[f"p{number}.tt{order}.fits" for order in (0, 1)] for number in (0, 1)]
wide = pb.mosaic_taylor(terms, noise=0.001, frequencies=[1.3, 1.5, 1.7] * u.GHz)
products = [*wide.terms, wide.noise, wide.alpha, wide.alpha_error]
said["mosaic_taylor"] = [product[0].data[0, 30, 20] for product in products]
vlapb(f"mosaic {' '.join(terms[0] + terms[1])} --noise 1mJy --bandwidth 400MHz -o wide")
suffixes = ("image", "noise", "tt1", "alpha", "alpha_error")
said["vlapb mosaic of terms"] = [fits.getdata(f"wide.{end}.fits")[0, 30, 20] for end in suffixes]

catalogue = Table({"i": [20.0], "j": [30.0], "f": [1.4e9], "S": [0.5], "rms": [0.01]})
catalogue.write("sources.csv")
columns = {"x": "i", "y": "j", "frequency": "f", "flux": "S"}
corrected = pb.correct_catalogue(catalogue, image="p0.fits", columns=columns)
said["correct_catalogue"] = [corrected[name][0] for name in ("S_pbcor", "rms_pbcor")]
vlapb("catalog sources.csv -o out.ecsv --image p0.fits --columns x=i,y=j,frequency=f,S")
said["vlapb catalog"] = [Table.read("out.ecsv")["S_pbcor"][0]]

first, second = json.loads(vlapb("info p0.fits p0.tt1.fits --json"))
said["info --json"] = [first[key] for key in ("file", "noise_slope", "noise_shows_correction")]
said["info --json lists"] = [
    len(each[key]) for each in (first, second) for key in ("refusals", "doubts")
]
print(json.dumps(said, indent=1, default=float))
