"""From the ``where`` argument to positions and regions."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import regions
from astropy.coordinates import BaseCoordinateFrame, SkyCoord
from astropy.io import fits
from astropy.wcs import WCS

from .._errors import PrimaryBeamError, warn
from .._files import as_path, is_path
from .._positions import to_icrs
from .apertures import Aperture
from .fields import Field

if TYPE_CHECKING:
    from pathlib import Path

_POINTS = (regions.PointSkyRegion, regions.PointPixelRegion)
_LABELS = (regions.TextSkyRegion, regions.TextPixelRegion)
_REGION_SUFFIXES = (".reg", ".ds9", ".crtf")


def _read_regions(path: Path) -> list[regions.Region]:
    """Return the regions in a DS9 or CRTF file, whatever its name."""
    try:
        text = path.read_text(encoding="utf-8-sig", errors="replace")
        form = "crtf" if text.lstrip().upper().startswith("#CRTF") or "[[" in text else "ds9"
        with warnings.catch_warnings(record=True) as skipped:
            warnings.simplefilter("always")
            found = list(regions.Regions.parse(text, format=form))
    except Exception as error:  # each format's parser has its own
        raise PrimaryBeamError(
            f"Cannot read {path} as DS9 or CRTF regions ({error}). Check its name, or save it anew."
        ) from error
    warn(*(f"In {path}: {each.message}" for each in skipped))
    return found


def _items(where: Any) -> Iterator[SkyCoord | regions.Region]:
    """Yield each array of positions in ICRS, and each region."""
    is_file = is_path(where) and (
        not isinstance(where, str)
        or where.lower().endswith(_REGION_SUFFIXES)
        or as_path(where).is_file()
    )
    if is_file:
        yield from _read_regions(as_path(where))
    elif isinstance(where, regions.Region):
        yield where
    elif isinstance(where, str | SkyCoord | BaseCoordinateFrame):
        yield to_icrs(where, "position").ravel()
    elif isinstance(where, regions.Regions | list | tuple):
        for item in where:
            yield from _items(item)
    else:
        raise PrimaryBeamError(
            "The places must be positions, as a SkyCoord or as text, or regions or their file; got "
            f"a {type(where).__name__}."
        )


def _wcs_of(field: Field) -> WCS:
    cards = field.setup.grid.values | field.setup.axes.frame.cards()
    return WCS(fits.Header(cards), fix=False)


def _centre_of(region: regions.Region, wcs: WCS) -> SkyCoord:
    if not hasattr(region, "center"):
        in_pixels = region.to_pixel(wcs) if isinstance(region, regions.SkyRegion) else region
        row, column = in_pixels.bounding_box.center
        return to_icrs(wcs.pixel_to_world(column, row), "region").ravel()
    is_on_sky = isinstance(region, regions.SkyRegion)
    return to_icrs(region.center if is_on_sky else region.center.to_sky(wcs), "region").ravel()


class Places:
    """The positions and the regions, numbered in the user's order. Pixels are the first image's."""

    def __init__(self, where: Any, first: Field) -> None:
        self._first = first
        self._wcs = _wcs_of(first)
        self.regions: dict[int, regions.Region] = {}
        self._holes: list[regions.Region] = []
        centres: list[SkyCoord] = []
        for item in _items(where):
            if isinstance(item, SkyCoord):
                centres.append(item)
            elif not item.meta.get("include", True):
                # Versions of the regions package differ in whether an excluded one is inside out.
                self._holes.append(item.copy(meta=regions.RegionMeta()))
            elif not isinstance(item, _LABELS):
                if not isinstance(item, _POINTS):
                    self.regions[sum(map(len, centres))] = item
                centres.append(_centre_of(item, self._wcs))
        if not sum(map(len, centres)):
            raise PrimaryBeamError("There is no position or region to measure. Give at least one.")
        ra, dec = np.hstack([[each.ra.deg, each.dec.deg] for each in centres])
        self.centres = SkyCoord(ra, dec, unit="deg")
        self.points = [number for number in range(len(ra)) if number not in self.regions]

    def _in_pixels(self, region: regions.Region, field: Field) -> regions.PixelRegion:
        if isinstance(region, regions.PixelRegion):
            if field is self._first:
                return region
            region = region.to_sky(self._wcs)
        return region.to_pixel(_wcs_of(field))

    def apertures(self, number: int, fields: Sequence[Field]) -> list[Aperture | None]:
        """Return a region on each field's grid."""
        apertures = []
        for field in fields:
            region, *holes = (
                self._in_pixels(each, field) for each in (self.regions[number], *self._holes)
            )
            apertures.append(Aperture.of(region, holes, field, fields))
        return apertures
