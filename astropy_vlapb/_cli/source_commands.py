"""The commands catalogue, at and export, which need no pixels."""

from __future__ import annotations

import json
from argparse import Namespace
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np

from .._beams.laws import published_laws
from .._beams.uncertainty import BeamErrors
from .._errors import PrimaryBeamError
from .._io.output import Destination, OutputSet
from .._quantities import to_gigahertz
from .common import options_of
from .console import show
from .report import Rows, print_rows, setup_rows

if TYPE_CHECKING:
    from .._catalogues.core import CorrectedTable


def _catalogue_rows(result: CorrectedTable, errors: BeamErrors) -> Rows:
    _, applied, setup = result.beam
    rows = setup_rows(setup) if setup else {"beam": applied.pattern.name}
    pairs = result.columns.errors_of.items()
    rows["positions"] = ", ".join(result.columns.positions.names)
    rows["fluxes"] = ", ".join(f"{flux} +/- {error}" if error else flux for flux, error in pairs)
    if others := result.columns.levels + result.columns.indices:
        rows["also"] = ", ".join(others)
    pointing_arcsec = 60 * errors.pointing_error_arcmin
    rows["beam error"] = (
        f"{errors.beam_error:g} of the peak, and {pointing_arcsec:g} arcsec of pointing"
    )
    rows["rows"] = f"{len(result.table)}, of which {result.n_masked} masked"
    return rows


def catalogue(args: Namespace) -> None:
    from .._catalogues.core import correct_table
    from .._catalogues.files import writer_for

    options = options_of(args)
    errors = options.errors()
    inputs = [path for path in (args.source, args.image, *options.input_paths()) if path]
    destination = Destination(args.destination, inputs, overwrite=args.overwrite)
    write = writer_for(destination.name)
    result = correct_table(args.source, args.image, args.columns, options)
    with OutputSet() as outputs:
        write(result.table, outputs.add(destination), result.sky_model)
    if not args.quiet:
        title = f"Corrected {args.source} -> {args.destination}"
        print_rows(title, _catalogue_rows(result, errors))


@dataclass(frozen=True, kw_only=True)
class _BeamAtOffset:
    """What ``vlapb at`` tells of one beam. The fields are the keys of its JSON."""

    beam: str
    power: float
    factor: float | None  # None past the beam's end, like the uncertainty
    uncertainty: float | None
    fwhm_arcmin: float


def _beam_at_offset(name: str, args: Namespace) -> _BeamAtOffset:
    from .._correcting.beam_choice import explicit_pattern
    from .._correcting.positions import BeamAtPositions

    options = options_of(args)
    pattern, _ = explicit_pattern(name, to_gigahertz(args.frequency))
    beam = BeamAtPositions(pattern, to_gigahertz(args.frequency), band=None)
    pattern.warn_outside_bands(beam.ghz)
    where = np.array(args.offset.to_value(u.arcmin) ** 2)  # which gives the mean round the ring
    power = float(beam.power(where))
    half_r = beam.pattern.law.at(beam.ghz).radius(0.5)
    return _BeamAtOffset(
        beam=beam.pattern.name,
        power=power,
        factor=1 / power if power else None,
        uncertainty=float(beam.uncertainty(where, options.errors())) if power else None,
        fwhm_arcmin=float(2 * half_r * beam.pattern.scale / beam.ghz),
    )


def _table_lines(beams: list[_BeamAtOffset]) -> list[str]:
    width = max(len(each.beam) for each in beams)
    lines = [f"  {'':{width}}   power   factor  uncertainty  FWHM (arcmin)"]
    for each in beams:
        middle = f"{'past its end':>21}"
        if each.power:
            middle = f"{each.factor:8.4g} {each.uncertainty:12.1%}"
        lines.append(f"  {each.beam:{width}}  {each.power:6.4f} {middle} {each.fwhm_arcmin:14.2f}")
    return lines


def at(args: Namespace) -> None:
    if args.frequency.size != 1:
        raise PrimaryBeamError("Give one frequency.")
    names = [args.beam] if args.beam else list(published_laws())
    beams = [_beam_at_offset(name, args) for name in names]
    if args.json:
        show(json.dumps([asdict(beam) for beam in beams]))
    else:
        title = f"At {args.offset:.4g} and {args.frequency:.7g}"
        show("\n".join([title, *_table_lines(beams)]))


def export(args: Namespace) -> None:
    from .._beams.export import export_beam

    text = export_beam(args.beam, to=args.to, frequency=args.frequency)
    if args.output is None:
        show(text)
        return
    destination = Destination(args.output, [args.beam], overwrite=args.overwrite)
    with OutputSet() as outputs:
        outputs.add(destination).write_text(f"{text}\n")
