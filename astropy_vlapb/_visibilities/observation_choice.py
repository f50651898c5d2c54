"""Which telescope and date go with an image, where a measurement set holds several observations."""

from collections import Counter
from typing import NamedTuple

from .._errors import listing
from .._images.header import ImageHeader
from .._observation.telescope import (
    automatic_beam,
    observing_year,
    telescope_family,
    telescope_name,
)
from .._types import Array
from .subtables import ObservingRun


class ChosenRun(NamedTuple):
    """The observation that picks the beam, and a note if another would pick another."""

    run: ObservingRun
    beam_notes: list[str]


def choose_run(
    rows_by_run: Counter[ObservingRun], header: ImageHeader, ghz: Array | None
) -> ChosenRun:
    """Return the earliest observation among those with the beam that most rows were taken with."""
    if not rows_by_run:
        return ChosenRun(ObservingRun(), [])
    beam_of = {run: automatic_beam(header.with_values(run.cards), ghz)[0] for run in rows_by_run}
    rows_by_beam: Counter[str | None] = Counter()
    for run, count in rows_by_run.items():
        rows_by_beam[beam_of[run]] += count

    # Where the rows do not decide, the header does.
    headers_beam, _ = automatic_beam(header, ghz)
    beam = max(rows_by_beam, key=lambda name: (rows_by_beam[name], name == headers_beam))
    with_that_beam = [run for run in rows_by_run if beam_of[run] == beam]
    chosen = min(with_that_beam, key=lambda run: (not run.date, run.date))
    if len(rows_by_beam) == 1:
        return ChosenRun(chosen, [])
    note = (
        f"{header.label} may hold data from observations that have different beams: "
        f"{listing(f'({run})' for run in rows_by_run)}. That of ({chosen}) is used. To choose "
        "another, use --beam (beam=)."
    )
    return ChosenRun(chosen, [note])


def disagreement_notes(header: ImageHeader, observed: ImageHeader, set_name: str) -> list[str]:
    """Return a note if the image's telescope or year is not the measurement set's."""
    stated_telescope = telescope_name(header)
    stated_year = observing_year(header)
    year = observing_year(observed)
    telescope_differs = stated_telescope and telescope_family(header) != telescope_family(observed)
    if not telescope_differs and stated_year in (None, year):
        return []
    return [
        f"{header.label} gives {stated_telescope} in {stated_year or 'no year'}, but "
        f"{set_name} has {telescope_name(observed)} in {year}, which is used."
    ]
