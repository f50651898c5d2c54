"""The commands catalogue and at, which need no pixels."""

import json
from argparse import Namespace
from typing import Any

import astropy.units as u
import numpy as np

from .._errors import PrimaryBeamError
from .._images.output.destination import Destination
from .._images.output.output_set import OutputSet
from .._models.laws import published_laws
from .._planning.options import BeamOptions
from . import report
from .common import beam_errors, beam_options
from .console import show


def catalogue(args: Namespace) -> None:
    from .._catalogues.core import correct_table
    from .._catalogues.files import writer_for

    options, errors = beam_options(args), beam_errors(args)
    inputs = [args.source, *filter(None, [args.image]), *options.input_paths()]
    destination = Destination(args.destination, inputs, overwrite=args.overwrite)
    write = writer_for(destination.name)
    result = correct_table(args.source, args.image, args.columns, options, errors)
    with OutputSet() as outputs:
        write(result.table, outputs.add(destination))
    if not args.quiet:
        rows = (
            report.setup_rows(result.setup)
            if result.setup
            else {"beam": result.applied.pattern.name}
        )
        pairs = result.columns.errors_of.items()
        rows["positions"] = ", ".join(result.columns.positions)
        rows["fluxes"] = ", ".join(
            f"{flux} +/- {error}" if error else flux for flux, error in pairs
        )
        rows["beam error"] = (
            f"{errors.beam_error:g} of the peak, and {60 * errors.pointing_error_arcmin:g} arcsec "
            "of pointing"
        )
        rows["rows"] = f"{len(result.table)}, of which {result.n_masked} masked"
        report.print_rows(f"Corrected {args.source} -> {args.destination}", rows)


def _facts(beam: str, args: Namespace) -> dict[str, Any]:
    from .._operations.positions import BeamAtPositions

    beam_at = BeamAtPositions.from_options(BeamOptions(beam=beam, frequency=args.frequency))
    pattern, offset2 = beam_at.pattern, np.array(args.offset.to_value(u.arcmin) ** 2)
    power = float(beam_at.power(offset2))
    half_r = pattern.law.at(beam_at.ghz).radius(0.5)
    return {
        "beam": pattern.name,
        "power": power,
        "factor": 1 / power if power else None,
        "uncertainty": float(beam_at.uncertainty(offset2, beam_errors(args))) if power else None,
        "fwhm_arcmin": float(2 * half_r * pattern.scale / beam_at.ghz),
    }


def at(args: Namespace) -> None:
    if args.frequency.size != 1:
        raise PrimaryBeamError("Give one frequency.")
    facts = [_facts(beam, args) for beam in ([args.beam] if args.beam else published_laws())]
    if args.json:
        show(json.dumps(facts))
        return
    width = max(len(each["beam"]) for each in facts)
    lines = [
        f"At {args.offset:.4g} and {args.frequency:.7g}",
        f"  {'':{width}}   power   factor  uncertainty  FWHM (arcmin)",
    ]
    for each in facts:
        middle = (
            f"{each['factor']:8.4g} {each['uncertainty']:12.1%}"
            if each["power"]
            else f"{'past its end':>21}"
        )
        lines.append(
            f"  {each['beam']:{width}}  {each['power']:6.4f} {middle} {each['fwhm_arcmin']:14.2f}"
        )
    show("\n".join(lines))
