"""What each command does. Each imports only what it needs, since start-up is much of a run."""

import json
from argparse import Namespace
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial

from .._operations.describe import describe
from . import report
from .common import Picture, beam_options, measurement_sets, run_options, with_each_field
from .console import show
from .image_commands import image_command
from .source_commands import at, catalogue


def info(args: Namespace) -> None:
    observation = describe(args.source, vis=measurement_sets(args))
    if args.json:
        show(json.dumps(report.info_json(observation)))
    else:
        report.print_rows(args.source, report.info_rows(observation))


def fit(args: Namespace) -> None:
    from .fit_command import run_fit

    run_fit(args)


def taylor(args: Namespace) -> None:
    from .._operations.taylor import correct_taylor_files, taylor_outputs
    from .._operations.taylor_plan import THRESHOLD_SIGMAS

    options = replace(beam_options(args), frequency=args.reference_frequency)
    with ExitStack() as stack:
        running = run_options(args, stack)
        plan = correct_taylor_files(args.paths, args.output, options, args.threshold, running)
    if args.quiet:
        return
    rows = report.setup_rows(plan.setup)
    rows["reference"] = rows.pop("frequencies")
    rows["frequencies"] = f"{report.span(plan.band_ghz)} ({plan.setup.band_source})"
    origin = f"{THRESHOLD_SIGMAS} times the measured noise" if args.threshold is None else "user"
    rows["threshold"] = f"{plan.threshold:.3g} for the index ({origin})"
    report.print_rows(f"Wrote {', '.join(taylor_outputs(args.output, args.paths))}", rows)


def mosaic(args: Namespace) -> None:
    from .._mosaic.files import mosaic_outputs, write_mosaic
    from .._mosaic.plan import MosaicOptions

    options = with_each_field(beam_options(args))
    mosaic_options = MosaicOptions(
        noise=args.noise, target=args.target, restoring_beam=args.restoring_beam, gains=args.gains
    )
    draw = None
    if args.plot:
        picture = Picture(args, inputs=args.paths, outputs=mosaic_outputs(args.output))
        from .._plots.mosaic_picture import draw_mosaic

        draw = partial(picture.save, draw_mosaic)
    with ExitStack() as stack:
        running = run_options(args, stack)
        plan = write_mosaic(args.paths, args.output, options, mosaic_options, running, draw)
    if not args.quiet:
        names = mosaic_outputs(args.output, plan.products)
        report.print_mosaic(f"Wrote {', '.join(names)}", plan)


def export(args: Namespace) -> None:
    from .._export.core import export_beam

    show(export_beam(args.beam, to=args.to, frequency=args.frequency))


# Each returns its exit status, or None for success.
COMMANDS: dict[str, Callable[[Namespace], int | None]] = {
    "correct": image_command,
    "attenuate": image_command,
    "beam": image_command,
    "noise": image_command,
    "info": info,
    "fit": fit,
    "taylor": taylor,
    "mosaic": mosaic,
    "catalogue": catalogue,
    "at": at,
    "export": export,
}
