"""Tables of sources that are measured in several pointings."""

from __future__ import annotations

from dataclasses import dataclass, replace

import astropy.units as u
import numpy as np
from astropy.table import QTable, Table

from ..._errors import PrimaryBeamError
from ..._text.units import parse_unit
from ..._types import Array
from ..grouping import group_numbers, groups
from ..headings import overlap_columns, split_heading
from ..sample_table import numbers_of, standard_table
from ..samples import Samples
from .bands import BAND_KEY, BANDWIDTH_COLUMN, INDEX_KEY, BandResponse, Bands, RowResponse

_LABELS = ("source", "image")
_FLUXES = ("flux", "sigma")
_OWN_COLUMNS = (*_LABELS, *_FLUXES, BANDWIDTH_COLUMN)
_KEPT_META = ("beam", "confused", INDEX_KEY)
_ONE_CHANNEL = 0.01  # how far the frequencies of single planes may differ, as a fraction


def _flux_unit(table: Table, heading: str) -> u.UnitBase:
    """Return a column's unit. One that is not known is equal only to itself."""
    unit = getattr(table[heading], "unit", None)
    if unit is not None:
        return unit
    _, text = split_heading(heading)
    return parse_unit(text) or u.UnrecognizedUnit(text)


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
    unit = _flux_unit(table, heading)
    try:
        factor = 1 if unit in (flux_unit, u.one) else unit.to(flux_unit)
    except ValueError:
        raise PrimaryBeamError(
            f"Give sigma in the flux's unit, {flux_unit!r}, not in {unit}."
        ) from None
    return numbers_of(table[heading], heading) * factor


def standard_overlaps(table: Table) -> QTable:
    """Return overlaps under the standard names, without the rows that have gaps."""
    headings = _headings_by_name(table)
    own_headings = [headings[name] for name in _OWN_COLUMNS if name in headings]
    flux_unit = _flux_unit(table, headings["flux"])

    # The rest is checked as samples are, with the bare flux standing in for the power.
    as_samples = Table({name: table[name] for name in table.colnames if name not in own_headings})
    as_samples.meta |= table.meta
    as_samples["power"] = numbers_of(table[headings["flux"]], headings["flux"])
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
