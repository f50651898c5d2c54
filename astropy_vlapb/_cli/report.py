"""What the commands print."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._beams.pattern import DEFAULT_CUTOFF
from .._correcting.describe import Observation
from .._correcting.setup import ObservingSetup
from .._correcting.squint import has_one_hand, needs_hands
from .._observation.frames import Position
from .._observation.instrument import stokes_planes
from .._types import Array
from .console import show

if TYPE_CHECKING:
    from .._mosaic.plan import MosaicPlan

# A report's lines, by the name that each starts with.
Rows = dict[str, str]

_UNKNOWN = "not in the header"


def print_rows(title: str, rows: Rows) -> None:
    lines = [f"  {name:<12} {text}" for name, text in rows.items()]
    show("\n".join([title, *lines]))


def span(ghz: Array) -> str:
    """Return one frequency, or the number and the range of several."""
    if np.ptp(ghz) == 0:
        return f"{ghz[0]:.7g} GHz"
    return f"{len(ghz)} from {ghz[0]:.7g} to {ghz[-1]:.7g} GHz"


def _degrees(position: Position) -> str:
    return f"{position.ra:.5f} {position.dec:+.5f}"


def _pointing_row(position: Position, source: str | None) -> str:
    return f"{_degrees(position)} degrees, ICRS ({source})"


def setup_rows(setup: ObservingSetup) -> Rows:
    """Return the facts that were used for an image, each with where it came from."""
    applied = setup.applied
    pattern = applied.pattern
    rows = {
        "beam": f"{pattern.name} ({setup.beam_source})",
        "pointing": _pointing_row(applied.pointing, setup.pointing.origin),
        "frequencies": f"{span(setup.ghz)} ({setup.spectrum.source})",
    }
    if pattern.x_0 or pattern.y_0:
        rows["beam centre"] = (
            f"{pattern.x_0:.3g} arcmin east and {pattern.y_0:.3g} north of the pointing"
        )
    if band := applied.band:
        as_tt0 = f" as the tt0 of {band.tt0_of_terms} terms" if band.tt0_of_terms > 1 else ""
        rows["averaged"] = (
            f"over {band}{as_tt0}, spectral index {band.spectral_index:g} ({setup.band_source})"
        )
    if setup.track_source:
        rows["track"] = setup.track_source
    if needs_hands(setup.header, pattern) or has_one_hand(pattern):
        rows["squint"] = f"allowed for in {', '.join(stokes_planes(setup.header))}"
    if data := setup.imaged_data:
        rows["telescope"] = f"{data.telescope_and_date} ({data.name})"
    rows["cutoff"] = f"{applied.cutoff:g}"
    return rows


def print_mosaic(title: str, plan: MosaicPlan) -> None:
    """Print what the pointings share, and then what is each one's own."""
    grid = plan.sky.grid()
    height, width = grid.shape
    first = plan.pointings[0].setup
    shared_rows = {
        "grid": f"{width} x {height} pixels of {60 * grid.pixel_arcmin:.4g} arcsec",
        "frequencies": span(plan.ghz),
        "restoring": str(plan.resolution),
        "cutoff": f"{first.applied.cutoff:g}",
    }
    if plan.stated_band:
        shared_rows["frequencies"] += f" ({plan.stated_band.origin})"
    print_rows(title, shared_rows)
    for number, pointing in enumerate(plan.pointings):
        all_rows = setup_rows(pointing.setup)
        rows = {name: text for name, text in all_rows.items() if name not in shared_rows}
        if not np.array_equal(pointing.setup.ghz, plan.ghz):
            rows["frequencies"] = all_rows["frequencies"]
        if plan.gains[number] != 1:
            rows["gain"] = f"{plan.gains[number]:g}"
        rows["noise"] = plan.noise_in_words(number)
        print_rows(pointing.header.label, rows)


def info_rows(observation: Observation) -> Rows:
    rows = {
        "telescope": observation.telescope or _UNKNOWN,
        "beam": f"{observation.beam or 'none'} ({observation.beam_source})",
        "pointing": _UNKNOWN,
        "frequencies": _UNKNOWN,
    }
    if observation.telescope_source != "header":
        rows["telescope"] += f", {observation.date} ({observation.telescope_source})"
    if observation.state == "mosaic":
        rows["pointing"] = "none: a mosaic has no one pointing"
    elif observation.pointing is not None:
        rows["pointing"] = _pointing_row(
            Position.of(observation.pointing), observation.pointing_source
        )
    if observation.frequencies is not None:
        ghz = observation.frequencies.to_value("GHz")
        rows["frequencies"] = f"{span(ghz)} ({observation.frequency_source})"
    if observation.band:
        rows["averaged"] = f"over {observation.band}"
    if observation.cutoff != DEFAULT_CUTOFF:
        rows["cutoff"] = f"{observation.cutoff:g}"
    evidence = observation.state_source or "no sign of a correction or a mosaic"
    rows["state"] = f"{observation.state} ({evidence})"
    if observation.applied_pointing is not None:
        place = _degrees(Position.of(observation.applied_pointing))
        rows["applied"] = (
            f"{observation.applied_beam} at {place}, cutoff {observation.applied_cutoff:g}"
        )
    return rows


def info_json(observation: Observation) -> dict[str, object]:
    pointing = observation.pointing
    frequencies = observation.frequencies
    facts: dict[str, object] = {
        "telescope": observation.telescope,
        "beam": observation.beam,
        "pointing_ra_deg": None if pointing is None else float(pointing.ra.deg),
        "pointing_dec_deg": None if pointing is None else float(pointing.dec.deg),
        "pointing_source": observation.pointing_source,
        "frequencies_hz": None if frequencies is None else frequencies.value.tolist(),
        "state": observation.state,
    }
    if observation.band:
        facts["band"] = observation.band
    if observation.cutoff != DEFAULT_CUTOFF:
        facts["cutoff"] = observation.cutoff
    if observation.applied_pointing is not None:
        facts |= {
            "applied_beam": observation.applied_beam,
            "applied_pointing_ra_deg": float(observation.applied_pointing.ra.deg),
            "applied_pointing_dec_deg": float(observation.applied_pointing.dec.deg),
            "applied_cutoff": observation.applied_cutoff,
        }
    return facts
