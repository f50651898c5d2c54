"""Draws the picture of the two-dimensional beam: python docs/jansky_2d.py."""

from pathlib import Path

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import LogNorm, Normalize

import astropy_vlapb as pb

PANELS = {
    "I": ("Stokes I: main lobe and sidelobe", "magma", LogNorm(0.003, 1, clip=True)),
    "V": ("Stokes V: the squint", "RdBu_r", Normalize(-0.05, 0.05)),
}

north, east = np.mgrid[-30:30:0.1, -30:30:0.1]
figure, axes = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
for ax, (stokes, (title, colours, norm)) in zip(axes, PANELS.items(), strict=True):
    power = pb.Jansky2DBeam(3 * u.GHz, stokes=stokes)(east, north)
    shown = ax.pcolormesh(east, north, power, cmap=colours, norm=norm)
    ax.set(title=title, xlabel="East (arcmin)", ylabel="North (arcmin)", xlim=(30, -30), aspect=1)
    figure.colorbar(shown, label="Response to an unpolarised source at 3 GHz")
figure.savefig(Path(__file__).with_suffix(".png"), dpi=100)
