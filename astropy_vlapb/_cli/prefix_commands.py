"""The commands taylor and mosaic, whose outputs share a prefix."""

from argparse import Namespace
from collections.abc import Sequence
from functools import partial

from .._correcting.taylor_plan import THRESHOLD_SIGMAS, CorrectTerms, band_of_terms, solver_of
from .._types import PathLike
from .common import Picture, options_of, with_each_field, with_workers
from .report import print_mosaic, print_rows, setup_rows, span


def _title(names: Sequence[PathLike]) -> str:
    return f"Wrote {', '.join(map(str, names))}"


def taylor(args: Namespace) -> None:
    with with_workers(options_of(args), args) as options:
        operation = CorrectTerms(options)
        plan = operation.on_files(args.paths, args.output)
    if args.quiet:
        return

    setup = plan.setup
    solver = solver_of(plan.calculation)
    rows = setup_rows(setup)
    del rows["averaged"]
    rows["reference"] = rows.pop("frequencies")
    rows["frequencies"] = f"{span(band_of_terms(setup).band_ghz)} ({setup.band_source})"
    origin = f"{THRESHOLD_SIGMAS} times the measured noise" if args.threshold is None else "user"
    rows["threshold"] = f"{solver.threshold:.3g} for the index ({origin})"
    print_rows(_title(operation.output_names(args.paths, args.output)), rows)


def mosaic(args: Namespace) -> None:
    from .._mosaic.core import Mosaic

    options = with_each_field(options_of(args))
    draw = None
    if args.plot:
        outputs = Mosaic(options).output_names(args.paths, args.output)
        picture = Picture(args, inputs=[*args.paths, *options.input_paths()], outputs=outputs)
        from .pictures import draw_mosaic

        draw = partial(picture.save, draw_mosaic)

    with with_workers(options, args) as options:
        operation = Mosaic(options)
        plan = operation.on_files(args.paths, args.output, draw)
    if not args.quiet:
        print_mosaic(_title(operation.output_names(args.paths, args.output, plan)), plan)
