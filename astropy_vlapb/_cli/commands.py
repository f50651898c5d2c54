"""What each command does. Each imports only what it needs, since start-up is much of a run."""

import json
from argparse import Namespace
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

from .._images.output.output_set import OutputSet
from .._operations.describe import describe
from . import report
from .common import Picture, beam_options, measurement_set, run_options, with_each_field
from .console import show
from .image_commands import OPERATIONS, image_command
from .source_commands import at, catalogue


def info(args: Namespace) -> None:
    seen = describe(args.source, vis=measurement_set(args))
    if args.json:
        show(json.dumps(report.info_json(seen)))
    else:
        report.print_rows(args.source, report.info_rows(seen))


def fit(args: Namespace) -> None:
    from .fit_command import run_fit

    run_fit(args)


def taylor(args: Namespace) -> None:
    from .._operations.taylor import correct_taylor_files, taylor_outputs

    options = beam_options(args, frequency=args.reference_frequency)
    with ExitStack() as stack:
        running = run_options(args, stack)
        plan = correct_taylor_files(args.paths, args.output, options, args.threshold, running)
    if not args.quiet:
        rows = report.setup_rows(plan.setup)
        rows["reference"] = rows.pop("frequencies")
        rows["frequencies"] = f"{report.span(plan.band_ghz)} ({plan.setup.band_source})"
        origin = "5 times the measured noise" if args.threshold is None else "user"
        rows["threshold"] = f"{plan.threshold:.3g} for the index ({origin})"
        report.print_rows(f"Wrote {', '.join(taylor_outputs(args.output, args.paths))}", rows)


def mosaic(args: Namespace) -> None:
    from .._mosaic.core import join_files, mosaic_outputs
    from .._mosaic.plan import MosaicOptions

    options, names, inspect = with_each_field(beam_options(args)), mosaic_outputs(args.output), None
    if args.plot:
        picture = Picture(args, args.paths, names)
        from .._plots.mosaic_picture import draw_mosaic

        def inspect(plan: Any, written: Any, outputs: OutputSet) -> None:
            picture.save(lambda figure: draw_mosaic(figure, plan, written), outputs)

    own = MosaicOptions(noise=args.noise, target=args.target, restoring_beam=args.restoring_beam)
    with ExitStack() as stack:
        plan = join_files(args.paths, args.output, options, own, run_options(args, stack), inspect)
    if not args.quiet:
        report.print_mosaic(f"Wrote {', '.join(names)}", plan)


COMMANDS: dict[str, Callable[[Namespace], int | None]] = {
    **dict.fromkeys(OPERATIONS, image_command),
    "info": info,
    "fit": fit,
    "taylor": taylor,
    "mosaic": mosaic,
    "catalogue": catalogue,
    "at": at,
}
