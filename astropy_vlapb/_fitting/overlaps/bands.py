"""The bands of wide planes, in a table of overlaps and in its fit.

Such a table has a ``bandwidth`` column. Where an image's band is known, the table's ``meta`` has
its frequencies and their shares w under a key like ``band0``. A source of spectral index alpha then
responds as

    sum(w (f / F)^alpha beam(offset f)),

where F is any frequency that is the same for all the pointings.
"""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from ..._errors import PrimaryBeamError
from ..._models.bandwidth import EvenBand, WeightedBand, checked_index, merged_channels
from ..._mosaic.wide_planes import PlaneContents
from ..._observation.record import serialise
from ..._observation.state import is_corrected_as_term
from ..._operations.image_operations import WIDE_FRACTION
from ..._planning.setup import ObservingSetup
from ..._types import Array
from ..curves import Curve
from ..samples import Samples

BANDWIDTH_COLUMN = "bandwidth"
INDEX_KEY = "specidx"  # short enough for a FITS card
BAND_KEY = re.compile(r"band\d+")

# A steeper spectrum passes for a wider beam, so an index that is not given is fitted. This prior
# around 0 takes in the usual -0.7.
_INDEX_PRIOR = 0.5
# However well it is fitted, a few bright sources rule it, and their indices scatter by this much.
INDEX_SCATTER = 0.35


def known_contents(setup: ObservingSetup) -> PlaneContents | None:
    """Return the few frequencies that stand for one plane, or None if a wide band is not known."""
    band = setup.applied.band
    reference = np.array(setup.ghz[0])
    if len(setup.ghz) > 1 or is_corrected_as_term(setup.header):
        return None
    if band is None or (isinstance(band, EvenBand) and band.width_ghz == 0):
        is_wide = setup.spectrum.width_ghz > WIDE_FRACTION * reference
        return None if is_wide else PlaneContents(setup.ghz, np.ones(1))
    ghz, weights = merged_channels(band.samples(reference), band.imaging_weights())
    merged = WeightedBand(ghz, weights, tt0_of_terms=band.tt0_of_terms)
    return PlaneContents(ghz, merged.shares(reference))


def band_meta(all_contents: Sequence[PlaneContents], index: float | None) -> dict[str, object]:
    """Return the entries of a table's ``meta`` that give each image's band."""
    meta: dict[str, object] = {
        f"band{image}": f"{serialise(contents.ghz)}; {serialise(contents.shares)}"
        for image, contents in enumerate(all_contents)
    }
    if index is not None:
        meta[INDEX_KEY] = checked_index(index)
    return meta


def _read_contents(text: object, key: str) -> PlaneContents:
    try:
        ghz, shares = np.array([part.split() for part in str(text).split(";")], float)
        if not (np.all(ghz > 0) and np.isclose(shares.sum(), 1)):
            raise ValueError("no band")
    except ValueError:
        raise PrimaryBeamError(
            f"The table's meta[{key!r}] is not a band as overlap_samples writes it. Make the table "
            "again, or delete that entry."
        ) from None
    return PlaneContents(ghz, shares)


@dataclass(frozen=True)
class Bands:
    """Each image's band, and the sources' spectral index if the user gave it."""

    by_image: dict[object, PlaneContents]
    given_index: float | None

    @classmethod
    def from_meta(cls, meta: Mapping[str, Any], images: Array | None) -> Bands | None:
        """Return the bands of some images, or None unless all are known."""
        if images is None:
            return None
        by_image = {}
        for image in np.unique(images).tolist():
            key = f"band{image}"
            if key not in meta:
                return None
            by_image[image] = _read_contents(meta[key], key)
        return cls(by_image, checked_index(meta[INDEX_KEY]) if INDEX_KEY in meta else None)

    def highest_ghz(self, images: Array) -> Array:
        return np.array([self.by_image[image].ghz.max() for image in images.tolist()])


class RowResponse:
    """The way from a curve to each row's response, for rows of one frequency."""

    prior = np.empty(0)  # the inverse variance of each parameter of its own

    def __init__(self, samples: Samples, centre: Array) -> None:
        self.samples = samples  # at which the curve is evaluated
        self.r2 = samples.r2(centre)

    def __call__(
        self, curve: Curve, parameters: Array, own_parameters: Array
    ) -> tuple[Array, Array]:
        """Return the responses, and their derivatives by the curve's parameters and its own."""
        power, _, derivatives = curve(self.r2, parameters)
        return power, derivatives


class BandResponse(RowResponse):
    """The same for rows of a wide band. Its own parameter is the index, unless that is given."""

    def __init__(self, samples: Samples, centre: Array, images: Array, bands: Bands) -> None:
        contents = [bands.by_image[image] for image in images.tolist()]
        row_of_sample = np.repeat(np.arange(len(samples)), [len(each.ghz) for each in contents])
        ghz = np.concatenate([each.ghz for each in contents])
        super().__init__(replace(samples[row_of_sample], ghz=ghz, r_per_offset=ghz), centre)

        shares = np.concatenate([each.shares for each in contents])
        self._sum_by_row = sparse.csr_array((shares, (row_of_sample, np.arange(len(ghz)))))
        self._log_ghz = np.log(ghz / np.median(ghz))
        self._given_index = bands.given_index
        if bands.given_index is None:
            self.prior = np.array([_INDEX_PRIOR**-2])

    def __call__(
        self, curve: Curve, parameters: Array, own_parameters: Array
    ) -> tuple[Array, Array]:
        index = own_parameters[0] if self._given_index is None else self._given_index
        spectrum = np.exp(index * self._log_ghz)
        power, _, derivatives = curve(self.r2, parameters)
        if self._given_index is None:
            derivatives = np.vstack([derivatives, power * self._log_ghz])
        responses = self._sum_by_row @ (spectrum * power)
        return responses, (self._sum_by_row @ (spectrum * derivatives).T).T
