"""Tables of sources that are seen in several pointings."""

from dataclasses import dataclass
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable, Table

from ..._errors import PrimaryBeamError
from ..._types import Array
from ..headings import overlap_columns, split_heading
from ..samples import Samples, numbers_of, standard_table

_ONE_CHANNEL = 0.01  # how far the frequencies of single planes may differ


def _flux_unit(table: Table, heading: str) -> Any:
    unit = getattr(table[heading], "unit", None)
    return unit or u.Unit(split_heading(heading)[1], parse_strict="silent")


def _labels(table: Table, heading: str) -> Array:
    labels = np.asarray(table[heading])
    labels = labels.astype(str) if labels.dtype.kind in "SO" else labels
    is_blank = labels == "" if labels.dtype.kind == "U" else labels != labels
    if labels.ndim != 1 or np.any(is_blank | getattr(table[heading], "mask", False)):
        raise PrimaryBeamError(
            f"Each row needs one name or number under {heading!r}. Drop the others."
        )
    return labels


def standard_overlaps(table: Table) -> QTable:
    """Return overlaps under the standard names, without the rows that have gaps."""
    names = overlap_columns(table.colnames)
    if twice := [name for name in names if name and names.count(name) > 1]:
        raise PrimaryBeamError(f"Two columns give the {twice[0]}. Keep one of them.")
    heading = {name: each for name, each in zip(names, table.colnames, strict=True) if name}
    own = [heading[name] for name in ("source", "image", "flux", "sigma") if name in heading]
    plain = Table({name: table[name] for name in table.colnames if name not in own})
    plain.meta |= table.meta
    unit = _flux_unit(table, heading["flux"])
    plain["power"] = numbers_of(table[heading["flux"]], heading["flux"])
    if "sigma" in heading:
        sigma_unit = _flux_unit(table, heading["sigma"])
        try:
            factor = 1 if sigma_unit in (unit, u.one) else sigma_unit.to(unit)
        except ValueError:
            raise PrimaryBeamError(
                f"Give sigma in the flux's unit, {unit!r}, not in {sigma_unit}."
            ) from None
        plain["sigma"] = numbers_of(table[heading["sigma"]], heading["sigma"]) * factor
    labels: dict[str, Array] = {
        name: _labels(table, heading[name]) for name in ("source", "image") if name in heading
    }
    standard = standard_table(plain, labels)
    standard.rename_column("power", "flux")
    for name in {"flux", "sigma"}.intersection(standard.colnames):
        standard[name] = (
            standard[name]
            if isinstance(unit, u.UnrecognizedUnit)
            else np.array(standard[name]) * unit
        )
    standard.meta |= {
        key: table.meta[given]
        for given in table.meta
        if (key := given.lower()) in ("beam", "confused")
    }
    return standard


@dataclass(frozen=True)
class Measurements:
    """Samples whose ``power`` is a flux. The rows of a group share a source and a channel."""

    samples: Samples
    sources: Array
    images: Array | None
    groups: Array

    @classmethod
    def from_table(cls, standard: QTable, frequency: Any) -> "Measurements":
        plain = standard[
            [name for name in standard.colnames if name not in ("source", "image", "flux", "sigma")]
        ]
        for name, given in (("power", "flux"), ("sigma", "sigma")):
            if given in standard.colnames:
                plain[name] = np.array(standard[given])
        samples, sources = Samples.from_table(plain, frequency), np.array(standard["source"])
        images = np.array(standard["image"]) if "image" in standard.colnames else None
        source = np.unique(sources, return_inverse=True)[1]
        ghz = np.ones(len(source)) if samples.ghz is None else samples.ghz
        channel = np.unique(ghz.astype("f4"), return_inverse=True)[1]
        if images is not None and np.ptp(ghz) < _ONE_CHANNEL * ghz[0]:
            pairs = np.unique([source, np.unique(images, return_inverse=True)[1]], axis=1)
            channel *= pairs.shape[1] < len(source)
        return cls(samples, sources, images, source * (channel.max() + 1) + channel)

    def __getitem__(self, rows: Array) -> "Measurements":
        images = None if self.images is None else self.images[rows]
        return Measurements(self.samples[rows], self.sources[rows], images, self.groups[rows])
