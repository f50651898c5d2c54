"""Tables of sources that are measured in several pointings.

One of wide planes has a ``bandwidth`` column. Where an image's band is known, the table's ``meta``
has its frequencies and their shares w under a key like ``band0``. A source of spectral index alpha
then responds as

    sum(w (f / F)^alpha beam(offset f)),

where F is any frequency that is the same for all the pointings.
"""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable, Table
from scipy import sparse

from .._beams.bands import EvenBand, WeightedBand, checked_index, merged_channels
from .._correcting.checks import WIDE_FRACTION
from .._correcting.setup import ObservingSetup
from .._errors import PrimaryBeamError
from .._io.columns import numbers, unit_of
from .._observation.evidence import is_corrected_as_term
from .._observation.history import serialise
from .._pointings.wide_planes import PlaneContents
from .._types import Array
from .columns import overlap_columns, standard_table
from .samples import Samples, group_numbers, groups
from .solver import Curve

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


# --- The table's rows.

_LABELS = ("source", "image")
_FLUXES = ("flux", "sigma")
_OWN_COLUMNS = (*_LABELS, *_FLUXES, BANDWIDTH_COLUMN)
_KEPT_META = ("beam", "confused", INDEX_KEY)
_ONE_CHANNEL = 0.01  # how far the frequencies of single planes may differ, as a fraction


def _labels(table: Table, heading: str) -> Array:
    labels = np.asarray(table[heading])
    if labels.dtype.kind in "SOU":
        labels = labels.astype(str)
        is_blank = labels == ""
    else:
        is_blank = labels != labels  # NaN, in a column of any type
    if labels.ndim != 1 or np.any(is_blank | getattr(table[heading], "mask", False)):
        raise PrimaryBeamError(
            f"Each row needs one name or number under {heading!r}. Drop the others."
        )
    return labels


def _headings_by_name(table: Table) -> dict[str, str]:
    names = overlap_columns(table.colnames)
    if repeated := [name for name in names if name and names.count(name) > 1]:
        raise PrimaryBeamError(f"Two columns give the {repeated[0]}. Keep one of them.")
    return {name: heading for name, heading in zip(names, table.colnames, strict=True) if name}


def _sigma_in(flux_unit: u.UnitBase, table: Table, heading: str) -> Array:
    unit = unit_of(table, heading) or u.one
    try:
        factor = 1 if unit in (flux_unit, u.one) else unit.to(flux_unit)
    except ValueError:
        raise PrimaryBeamError(
            f"Give sigma in the flux's unit, {flux_unit!r}, not in {unit}."
        ) from None
    return numbers(table[heading], heading) * factor


def standard_overlaps(table: Table) -> QTable:
    """Return overlaps under the standard names, without the rows that have gaps."""
    headings = _headings_by_name(table)
    own_headings = [headings[name] for name in _OWN_COLUMNS if name in headings]
    flux_unit = unit_of(table, headings["flux"]) or u.one  # if not known, equal only to itself

    # The rest is checked as samples are, with the bare flux standing in for the power.
    as_samples = Table({name: table[name] for name in table.colnames if name not in own_headings})
    as_samples.meta |= table.meta
    as_samples["power"] = numbers(table[headings["flux"]], headings["flux"])
    if "sigma" in headings:
        as_samples["sigma"] = _sigma_in(flux_unit, table, headings["sigma"])
    labels = {name: _labels(table, headings[name]) for name in _LABELS if name in headings}
    if BANDWIDTH_COLUMN in headings:
        labels[BANDWIDTH_COLUMN] = table[headings[BANDWIDTH_COLUMN]]
    standard = standard_table(as_samples, labels)

    standard.rename_column("power", "flux")
    if not isinstance(flux_unit, u.UnrecognizedUnit):
        for name in _FLUXES:
            if name in standard.colnames:
                standard[name] = np.array(standard[name]) * flux_unit
    for key, value in table.meta.items():
        name = key.lower()  # which FITS puts in capitals
        if name in _KEPT_META or BAND_KEY.fullmatch(name):
            standard.meta[name] = value
    return standard


def _channel_numbers(
    ghz: Array | None, sources: Array, images: Array | None, *, is_wide: bool
) -> Array:
    """Return each row's channel. Single planes count as one, if wide or at nearly one frequency."""
    one_channel = np.zeros(len(sources), int)
    if ghz is None:
        return one_channel
    if images is not None and (is_wide or np.ptp(ghz) < _ONE_CHANNEL * ghz[0]):
        first_rows, _ = groups(sources, images)
        has_a_row_per_image = len(first_rows) == len(sources)
        if has_a_row_per_image:
            return one_channel
    return group_numbers(ghz.astype(np.float32))  # which ignores the last digits


@dataclass(frozen=True)
class Measurements:
    """Samples whose ``power`` is a flux. The rows of a group share a source and a channel."""

    samples: Samples
    sources: Array
    images: Array | None
    groups: Array
    is_wide: bool  # each row is of a band
    bands: Bands | None  # if those are known

    @classmethod
    def from_table(cls, standard: QTable, frequency: u.Quantity | None) -> Measurements:
        """Return the rows of a table from `standard_overlaps`."""
        places = [name for name in standard.colnames if name not in _OWN_COLUMNS]
        as_samples = standard[places]
        as_samples["power"] = np.array(standard["flux"])
        if "sigma" in standard.colnames:
            as_samples["sigma"] = np.array(standard["sigma"])
        samples = Samples.from_table(as_samples, frequency)
        sources = np.array(standard["source"])
        images = np.array(standard["image"]) if "image" in standard.colnames else None
        is_wide = BANDWIDTH_COLUMN in standard.colnames
        channels = _channel_numbers(samples.ghz, sources, images, is_wide=is_wide)
        has_offsets = samples.kind != "R"
        bands = Bands.from_meta(standard.meta, images) if is_wide and has_offsets else None
        return cls(samples, sources, images, group_numbers(sources, channels), is_wide, bands)

    def __getitem__(self, rows: Array) -> Measurements:
        return replace(
            self,
            samples=self.samples[rows],
            sources=self.sources[rows],
            images=None if self.images is None else self.images[rows],
            groups=self.groups[rows],
        )

    def response(self, centre: Array) -> RowResponse:
        """Return the way from a beam that is centred at an x and y to what the rows measure."""
        if self.bands is None or self.images is None:
            return RowResponse(self.samples, centre)
        return BandResponse(self.samples, centre, self.images, self.bands)

    def outermost_r(self, centre: Array) -> Array:
        """Return each row's R, at the highest frequency of its band if that is known."""
        r = np.sqrt(self.samples.r2(centre))
        if self.bands is None or self.images is None:
            return np.asarray(r)
        return np.asarray(r * self.bands.highest_ghz(self.images) / self.samples.r_per_offset)
