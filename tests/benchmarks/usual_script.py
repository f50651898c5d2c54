"""The script that people write today: python usual_script.py IN OUT."""

import sys

import astropy.units as u
import numpy as np
from astropy.coordinates import SkyCoord
from spectral_cube import SpectralCube

cube = SpectralCube.read(sys.argv[1])
cube.allow_huge_operations = True
rows, columns = np.indices(cube.shape[1:])
pointing = SkyCoord(cube.header["OBSRA"], cube.header["OBSDEC"], unit="deg", frame="fk5")
offset = cube.wcs.celestial.pixel_to_world(columns, rows).separation(pointing).arcmin
r2 = (cube.spectral_axis.to_value(u.GHz)[:, None, None] * offset) ** 2
beam = 1 / np.polyval([0.3980963e-11, -0.5311695e-8, 0.3814573e-5, 0.9956885e-3, 0.9920378], r2)
beam[beam < 0.05] = np.nan
(cube / beam).write(sys.argv[2])
