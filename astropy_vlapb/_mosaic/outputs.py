"""A mosaic's header, and its table of restoring beams."""

from __future__ import annotations

import re
from pathlib import Path

from astropy.io import fits

from .._correcting.setup import ObservingSetup
from .._io.header import REST_KEYS, RESTORING_BEAM_KEYS, ImageHeader, as_beams_table, printable
from .._io.pixels import blank_array
from .._observation.history import MOSAIC, Record, serialise
from .._observation.instrument import is_in_jansky_per_beam
from .._observation.spectral import TABLE_ENTRY, spectral_axis
from .._pointings.placement import sky_cards
from .._pointings.resolution import Resolution
from .._pointings.restoring_beams import ellipse
from .._pointings.wide_planes import StatedBand
from .._quantities import HZ_PER_GHZ
from .._types import CardValue
from .plan import MosaicPlan
from .sums import Product

_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d(T[\d:.]{8,})?")
_SHARED_CARDS = ("BTYPE", "OBJECT", "TELESCOP", "INSTRUME")  # kept if all pointings agree
_SPECTRAL_CARDS = (*REST_KEYS, "SPECSYS", "VELREF")
_MAX_CARD_TEXT = 68
_N_SKY_AXES = 2
# The entries of a pointing's own record that the mosaic's has once for all, or not at all.
_NOT_FOR_EACH_POINTING = ("step", "warnings", "cutoff", "rings", TABLE_ENTRY)


def _record(plan: MosaicPlan, product: Product) -> Record:
    """Return the record, with each pointing's entries under keys like ``in0_beam``."""
    first = plan.pointings[0]
    entries = {
        "step": "1",
        "cutoff": serialise(first.setup.applied.cutoff),
        "restoring_beam": str(plan.resolution),
    }
    entries |= product.entries
    if plan.stated_band:
        entries["frequency_ghz"] = serialise(plan.stated_band.ghz)
        entries["frequency_is"] = plan.stated_band.origin
    if first.header.channel_hz is not None:
        entries[TABLE_ENTRY] = serialise(first.header.channel_hz / HZ_PER_GHZ)
    doubts = " ".join(plan.doubts)
    for number, pointing in enumerate(plan.pointings):
        name = Path(pointing.header.label).name  # without the folder, which is the user's business
        doubts = doubts.replace(pointing.header.label, name)
        own_entries = {"name": name, "noise": plan.noise_in_words(number)}
        if plan.gains[number] != 1:
            own_entries["gain"] = serialise(plan.gains[number])
        own_entries |= pointing.setup.record(MOSAIC).entries
        for key, text in own_entries.items():
            if key not in _NOT_FOR_EACH_POINTING:
                entries[f"in{number}_{key}"] = text
    if doubts:
        entries["warnings"] = doubts
    return Record(MOSAIC, entries)


def _other_axes(setup: ObservingSetup) -> list[int]:
    """Return an image's FITS axes besides the sky, including those that the data no longer have."""
    header = setup.header
    all_axes = {*header.axis_types(), *range(1, len(header.shape) + 1)}
    return sorted(all_axes - {setup.axes.longitude, setup.axes.latitude})


def _other_axis_cards(setup: ObservingSetup) -> dict[str, CardValue]:
    """Return the cards of those axes, numbered on from the sky's."""
    header = setup.header
    cards: dict[str, CardValue] = {}
    for new, old in enumerate(_other_axes(setup), start=_N_SKY_AXES + 1):
        step = header.step(old)
        cards[f"CTYPE{new}"] = header.text(f"CTYPE{old}")
        cards[f"CUNIT{new}"] = header.text(f"CUNIT{old}")
        cards[f"CRVAL{new}"] = header.number_or(f"CRVAL{old}", default=1.0)
        cards[f"CRPIX{new}"] = header.number_or(f"CRPIX{old}", default=1.0)
        cards[f"CDELT{new}"] = 1.0 if step is None else step
    return cards | {key: header.values[key] for key in _SPECTRAL_CARDS if key in header.values}


def _spectral_axis_of_mosaic(first: ObservingSetup) -> int | None:
    own = spectral_axis(first.header)
    return None if own is None else _N_SKY_AXES + 1 + _other_axes(first).index(own)


def _stated_band_cards(setup: ObservingSetup, band: StatedBand) -> dict[str, CardValue]:
    """Return the cards that give a mosaic's own frequency, on the spectral axis if it has one."""
    hz = band.ghz * HZ_PER_GHZ
    cards: dict[str, CardValue] = {"REFFREQ": hz}
    if axis := _spectral_axis_of_mosaic(setup):
        width_hz = band.width_ghz * HZ_PER_GHZ
        as_frequency: dict[str, CardValue] = {
            "CTYPE": "FREQ",
            "CUNIT": "Hz",
            "CRVAL": hz,
            "CRPIX": 1.0,
            "CDELT": width_hz,
        }
        cards |= {f"{key}{axis}": value for key, value in as_frequency.items()}
    return cards


def _restoring_beam_cards(resolution: Resolution) -> dict[str, CardValue]:
    if resolution.beams is None:
        return {}
    if not resolution.is_uniform:
        return {"CASAMBM": True}  # which says that they are in a table
    degrees = ellipse(resolution.beams[0, 0]).tolist()
    return dict(zip(RESTORING_BEAM_KEYS, degrees, strict=True))


def _observation_cards(headers: list[ImageHeader]) -> dict[str, CardValue]:
    """Return the cards on which all pointings agree, and the earliest date."""
    cards: dict[str, CardValue] = {}
    for key in _SHARED_CARDS:
        text = headers[0].text(key)
        if text and all(header.text(key) == text for header in headers):
            cards[key] = printable(text)[:_MAX_CARD_TEXT]
    dates = [header.text("DATE-OBS") for header in headers]
    if iso_dates := [date for date in dates if _ISO_DATE.fullmatch(date)]:
        cards["DATE-OBS"] = min(iso_dates)
    return cards


def mosaic_header(plan: MosaicPlan, product: Product) -> fits.Header:
    """Return the header of one of the mosaic's images."""
    first = plan.pointings[0]
    header = fits.PrimaryHDU(blank_array(plan.shape, plan.dtype)).header
    header["EXTEND"] = True
    n_axes = _N_SKY_AXES + len(_other_axes(first.setup))
    if n_axes > len(plan.shape):
        header["WCSAXES"] = n_axes
    header.update(sky_cards(plan.sky) | _other_axis_cards(first.setup))
    if plan.channels.n_before_first:
        header[f"CRPIX{_spectral_axis_of_mosaic(first.setup)}"] += plan.channels.n_before_first
    if plan.stated_band:
        header.update(_stated_band_cards(first.setup, plan.stated_band))
    if product.quantity:
        header["BUNIT"] = ""
    elif is_in_jansky_per_beam(first.header):
        header["BUNIT"] = "Jy/beam"
    else:
        header["BUNIT"] = printable(first.header.text("BUNIT"))
    header.update(_restoring_beam_cards(plan.resolution))
    header.update(_observation_cards([pointing.setup.observed for pointing in plan.pointings]))
    if product.quantity:
        header["BTYPE"] = product.quantity
    header["PBCORR"] = (True, "divided by the primary beam")
    header["PBMOSAIC"] = (len(plan.pointings), "pointings in this mosaic")
    header.extend([("HISTORY", line) for line in _record(plan, product).lines()], end=True)
    return header


def mosaic_beams_table(plan: MosaicPlan) -> fits.BinTableHDU | None:
    """Return the mosaic's restoring beams, if they differ between its planes."""
    resolution = plan.resolution
    if resolution.beams is None or resolution.is_uniform:
        return None
    return as_beams_table(ellipse(resolution.beams))
