"""What each command does. Each imports only what it needs, since start-up is much of a run."""

from argparse import Namespace
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial

from .._errors import warn
from .._io.output import has_fits_suffix
from . import report
from .common import Picture, beam_options, run_options, with_each_field
from .console import show
from .image_commands import image_command
from .source_commands import at, catalogue


def info(args: Namespace) -> int:
    from .image_commands import run_info

    return run_info(args)


def _prefix_notes(prefix: str, names: list[str]) -> list[str]:
    if not has_fits_suffix(prefix):
        return []
    return [
        f"--output gives only the start of the outputs' names, so the first is {names[0]}. Leave "
        "out the .fits to get shorter ones."
    ]


def fit(args: Namespace) -> None:
    from .fit_command import run_fit

    run_fit(args)


def taylor(args: Namespace) -> None:
    from .._correcting.taylor import correct_taylor_files, taylor_outputs
    from .._correcting.taylor_plan import THRESHOLD_SIGMAS

    options = replace(beam_options(args), frequency=args.reference_frequency)
    with ExitStack() as stack:
        running = run_options(args, stack)
        plan = correct_taylor_files(args.paths, args.output, options, args.threshold, running)
    warn(*_prefix_notes(args.output, taylor_outputs(args.output, args.paths)))
    if args.quiet:
        return
    rows = report.setup_rows(plan.setup)
    rows["reference"] = rows.pop("frequencies")
    rows["frequencies"] = f"{report.span(plan.band_ghz)} ({plan.setup.band_source})"
    origin = f"{THRESHOLD_SIGMAS} times the measured noise" if args.threshold is None else "user"
    rows["threshold"] = f"{plan.threshold:.3g} for the index ({origin})"
    report.print_rows(f"Wrote {', '.join(taylor_outputs(args.output, args.paths))}", rows)


def mosaic(args: Namespace) -> None:
    from .._mosaic.core import mosaic_outputs, write_mosaic
    from .._mosaic.plan import MosaicOptions

    options = with_each_field(beam_options(args))
    mosaic_options = MosaicOptions(
        noise=args.noise, target=args.target, restoring_beam=args.restoring_beam, gains=args.gains
    )
    draw = None
    if args.plot:
        inputs = [path for path in (*args.paths, args.target, *options.input_paths()) if path]
        picture = Picture(args, inputs=inputs, outputs=mosaic_outputs(args.output))
        from .pictures import draw_mosaic

        draw = partial(picture.save, draw_mosaic)
    with ExitStack() as stack:
        running = run_options(args, stack)
        plan = write_mosaic(args.paths, args.output, options, mosaic_options, running, draw)
    names = mosaic_outputs(args.output, plan.products)
    warn(*_prefix_notes(args.output, names))
    if not args.quiet:
        report.print_mosaic(f"Wrote {', '.join(names)}", plan)


def export(args: Namespace) -> None:
    from .._beams.export import export_beam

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
