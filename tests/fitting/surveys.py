"""Simulated tables of sources in overlapping pointings, made without the package."""

import astropy.units as u
import numpy as np
from astropy.table import QTable

from tests.helpers import memo_power

HEXAGON = np.append(0, 16 * np.exp(2j * np.pi * np.arange(6) / 6))


def survey(
    seed,
    count=60,
    scale=1.03,
    gain_error=0.02,
    variables=3,
    ghz=(1.5,),
    noise=1e-3,
    faintest=20,
    pointing_error=0.0,
    pointings=HEXAGON,
):
    """The first few sources vary by 30%. The faintest has that many times the noise."""
    rng = np.random.default_rng(seed)
    places = 26 * np.sqrt(rng.random(count)) * np.exp(2j * np.pi * rng.random(count))
    true = 1e-3 * faintest / rng.uniform(0.01, 1, count)
    true[:variables] += 0.3
    gains = np.exp(rng.normal(0, gain_error, len(pointings)))
    shape = (count, len(pointings))
    state = np.ones(shape)
    state[:variables] = np.exp(rng.normal(0, 0.3, (variables, len(pointings))))
    wander = pointing_error * rng.normal(size=shape)
    source, image, channel = np.indices((*shape, len(ghz))).reshape(3, -1)
    offset, frequency = places[source] - pointings[image], np.array(ghz)[channel]
    power = memo_power(np.abs(np.abs(offset) + wander[source, image]) * frequency / scale)
    flux = true[source] * frequency**-0.7 * state[source, image] * gains[image] * power
    table = QTable(
        {
            "source": source,
            "image": image,
            "x": offset.real * u.arcmin,
            "y": offset.imag * u.arcmin,
            "frequency": frequency * u.GHz,
            "flux": (flux + rng.normal(0, noise, len(flux))) * u.Jy,
            "sigma": np.full(len(flux), noise or 1e-3) * u.Jy,
        },
        meta={"gains": gains / np.exp(np.log(gains).mean())},
    )
    return table[np.abs(offset) * frequency < 37]
