"""What each command does. Each imports only what it needs, since start-up is much of a run."""

import json
from argparse import Namespace
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

from .._errors import PrimaryBeamError
from .._images.destination import Destination
from .._images.output_set import OutputSet
from .._models.laws import published_laws
from .._operations.inspection import describe
from . import report
from .common import Picture, beam_options, measurement_set, run_options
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
    from .._fitting.fit import fit_beam
    from .._fitting.reading import read_measurements
    from .._saving.beam_file import import_asdf, save_beam

    inputs = [args.samples, *([args.beam] if args.beam else [])]
    picture = Picture(args, inputs, [args.output] if args.output else []) if args.plot else None
    output = Destination(args.output, inputs, args.overwrite) if args.output else None
    if output:
        import_asdf()
        if args.output.lower() in ("auto", "casa", *published_laws()):
            raise PrimaryBeamError(
                f"--beam {args.output} would mean the published beam, not the file. Use --output "
                f"{args.output}.asdf."
            )
    names = ("form", "degree", "frequency", "fit_pointing", "hold_peak", "beam")
    reference = args.reference_antenna.split(",") if args.reference_antenna else None
    samples = read_measurements(args.samples, args.channel, reference)
    result = fit_beam(samples, **{name: getattr(args, name) for name in names})
    summary = report.fit_json(result)
    with OutputSet() as outputs:
        if picture:
            picture.save(lambda figure: result.plot(figure=figure), outputs)
        if output:
            save_beam(result.beam, outputs.add(output), summary)
    if args.json:
        show(json.dumps(summary))
    else:
        title = f"Fitted {args.samples} ({summary['form']})" + f" -> {args.output}" * bool(output)
        report.print_rows(title, report.fit_rows(result))


def taylor(args: Namespace) -> None:
    from .._operations.taylor import correct_taylor_files, taylor_outputs

    options = beam_options(args, frequency=args.reference_frequency)
    with ExitStack() as stack:
        running = run_options(args, stack)
        plan, correction = correct_taylor_files(
            args.paths, args.output, options, args.threshold, running
        )
    if not args.quiet:
        rows = report.setup_rows(plan.setup)
        rows["reference"] = rows.pop("frequencies")
        rows["frequencies"] = f"{report.span(correction.ghz)} ({plan.setup.band_source})"
        origin = "5 times the measured noise" if args.threshold is None else "user"
        rows["threshold"] = f"{correction.threshold:.3g} for the index ({origin})"
        report.print_rows(f"Wrote {', '.join(taylor_outputs(args.output, args.paths))}", rows)


def mosaic(args: Namespace) -> None:
    from .._mosaic.joining import join_files, mosaic_outputs
    from .._mosaic.mosaic_plan import MosaicOptions

    options, names, inspect = beam_options(args), mosaic_outputs(args.output), None
    if args.field and len(fields := args.field.split(",")) > 1:
        options = replace(options, vis=[replace(options.vis, field=field) for field in fields])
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
