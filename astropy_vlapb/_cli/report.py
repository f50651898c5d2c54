"""What the commands print."""

from typing import TYPE_CHECKING, Any

from .._observation.frames import Position
from .._observation.summary import Observation
from .._planning.setup import ObservingSetup
from .._types import Array
from .console import show

if TYPE_CHECKING:
    from .._mosaic.plan import MosaicPlan

Rows = dict[str, str]


def print_rows(title: str, rows: Rows) -> None:
    show("\n".join([title, *(f"  {name:<12} {text}" for name, text in rows.items())]))


def span(ghz: Array) -> str:
    return (
        f"{ghz[0]:.7g} GHz"
        if len(ghz) == 1
        else f"{len(ghz)} from {ghz[0]:.7g} to {ghz[-1]:.7g} GHz"
    )


def _fact_rows(beam: str, pointing: str | None, frequencies: str | None) -> Rows:
    facts = {"beam": beam, "pointing": pointing, "frequencies": frequencies}
    return {name: text or "not in the header" for name, text in facts.items()}


def _place(at: Position, source: str | None) -> str:
    return f"{at.ra:.5f} {at.dec:+.5f} degrees, ICRS ({source})"


def print_mosaic(title: str, plan: "MosaicPlan") -> None:
    grid, first = plan.sky.grid(), plan.pointings[0].setup
    rows = {
        "grid": f"{grid.shape[1]} x {grid.shape[0]} pixels of {60 * grid.pixel_arcmin:.4g} arcsec"
    }
    rows |= {
        "frequencies": span(first.ghz),
        "restoring": str(plan.resolution),
        "cutoff": f"{first.applied.cutoff:g}",
    }
    print_rows(title, rows)
    for number, each in enumerate(plan.pointings):
        own = {name: text for name, text in setup_rows(each.setup).items() if name not in rows}
        print_rows(each.header.label, own | {"noise": plan.noise_in_words(number)})


def setup_rows(setup: ObservingSetup) -> Rows:
    applied = setup.applied
    rows = _fact_rows(
        f"{applied.pattern.name} ({setup.beam_source})",
        _place(applied.pointing, setup.pointing.origin),
        f"{span(setup.ghz)} ({setup.spectrum.source})",
    )
    if applied.pattern.x_0 or applied.pattern.y_0:
        east, north = applied.pattern.x_0, applied.pattern.y_0
        rows["beam centre"] = f"{east:.3g} arcmin east and {north:.3g} north of the pointing"
    if band := applied.band:
        rows["averaged"] = (
            f"over {band}, spectral index {band.spectral_index:g} ({setup.band_source})"
        )
    if setup.imaged_data:
        rows["telescope"] = f"{setup.imaged_data.telescope_and_date} ({setup.imaged_data.name})"
    return rows | {"cutoff": f"{applied.cutoff:g}"}


def info_rows(seen: Observation) -> Rows:
    at, hz = seen.pointing, seen.frequencies
    rows = _fact_rows(
        f"{seen.beam or 'none'} ({seen.beam_source})",
        None if at is None else _place(Position.of(at), seen.pointing_source),
        None if hz is None else f"{span(hz.to_value('GHz'))} ({seen.frequency_source})",
    )
    evidence = seen.state_source or "no sign of a correction or a mosaic"
    telescope = seen.telescope or "not in the header"
    if seen.telescope_source != "header":
        telescope += f", {seen.date} ({seen.telescope_source})"
    if seen.state == "mosaic":
        rows["pointing"] = "none: a mosaic has no one pointing"
    rows = {"telescope": telescope, **rows, "state": f"{seen.state} ({evidence})"}
    if seen.applied_pointing is not None:
        place = "{:.5f} {:+.5f}".format(*Position.of(seen.applied_pointing))
        rows["applied"] = f"{seen.applied_beam} at {place}, cutoff {seen.applied_cutoff:g}"
    return rows


def info_json(seen: Observation) -> dict[str, Any]:
    at = seen.pointing
    return {
        "telescope": seen.telescope,
        "beam": seen.beam,
        "pointing_ra_deg": None if at is None else float(at.ra.deg),
        "pointing_dec_deg": None if at is None else float(at.dec.deg),
        "pointing_source": seen.pointing_source,
        "frequencies_hz": None if seen.frequencies is None else seen.frequencies.value.tolist(),
        "state": seen.state,
    } | _applied_json(seen)


def _applied_json(seen: Observation) -> dict[str, Any]:
    if seen.applied_pointing is None:
        return {}
    return {
        "applied_beam": seen.applied_beam,
        "applied_pointing_ra_deg": float(seen.applied_pointing.ra.deg),
        "applied_pointing_dec_deg": float(seen.applied_pointing.dec.deg),
        "applied_cutoff": seen.applied_cutoff,
    }
