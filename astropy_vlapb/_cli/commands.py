"""What each command does. Each imports only what it needs, since start-up is much of a run."""

import json
import os
from argparse import Namespace
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from .._errors import PrimaryBeamError, import_extra
from .._images.destination import Destination
from .._images.pixels import Pixels
from .._operations.inspection import describe
from .._operations.on_files import RunOptions, apply_to_file
from .._operations.single_beam import Attenuate, BeamImage, Correct
from .._planning.options import BeamOptions
from .._planning.plan import Plan
from . import report

_SECONDS_TO_CONNECT = 10
_SECONDS_FOR_A_WORKER = 60
_OPERATIONS = {"correct": Correct(), "attenuate": Attenuate(), "beam": BeamImage()}


@contextmanager
def _cluster(address: str) -> Iterator[Executor]:
    distributed = import_extra("distributed", "cluster")
    with ExitStack() as stack:
        try:
            client = distributed.Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
            stack.enter_context(client).wait_for_workers(1, timeout=_SECONDS_FOR_A_WORKER)
        except (OSError, ValueError) as error:
            raise PrimaryBeamError(
                f"Cannot use the dask scheduler at {address} ({error}). Check that it and its "
                "workers are running."
            ) from error
        yield client.get_executor(pure=False)


def _running(args: Namespace, stack: ExitStack) -> RunOptions:
    executor = None
    if args.scheduler:
        executor = stack.enter_context(_cluster(args.scheduler))
    elif args.threads:
        executor = stack.enter_context(ThreadPoolExecutor(args.threads))
    return RunOptions(overwrite=args.overwrite, executor=executor, progress=not args.quiet)


def _options(args: Namespace, **more: Any) -> BeamOptions:
    common = {name: getattr(args, name) for name in ("beam", "pointing", "cutoff", "force")}
    return BeamOptions(**common, **more)


def _picture(
    args: Namespace, inputs: list[str], output: str | None, stack: ExitStack
) -> Callable[[Callable[[Any], object]], None]:
    """Check --plot before any work. Return the function that draws and saves the figure."""
    figure = import_extra("matplotlib.figure", "plot").Figure(layout="constrained")
    kind = Path(args.plot).suffix.lower().lstrip(".")
    if kind not in ("png", "pdf", "svg", "jpg", "jpeg"):
        raise PrimaryBeamError(
            f"Cannot draw {args.plot}. End its name in .png, .pdf, .svg or .jpg."
        )
    if output and os.path.realpath(output) == os.path.realpath(args.plot):
        raise PrimaryBeamError(f"{args.plot} is named for two outputs. Give the plot its own name.")
    destination = Destination(args.plot, inputs, args.overwrite)

    def save(draw: Callable[[Any], object]) -> None:
        draw(figure)
        figure.savefig(stack.enter_context(destination.writing()), format=kind, dpi=100)

    return save


def transform(args: Namespace) -> None:
    operation = _OPERATIONS[args.command]
    with ExitStack() as stack:
        inspect = None
        if getattr(args, "plot", None):
            save = _picture(args, [args.source], args.destination, stack)
            from .._plots.correction import draw_correction

            def inspect(plan: Plan, pixels: Pixels) -> None:
                save(lambda figure: draw_correction(figure, plan, pixels))

        options = _options(
            args,
            frequency=args.frequency,
            bandwidth=args.bandwidth,
            spectral_index=args.spectral_index,
        )
        running = _running(args, stack)
        plan = apply_to_file(operation, args.source, args.destination, options, running, inspect)
    if not args.quiet:
        title = f"{operation.done} {args.source} -> {args.destination}"
        report.print_rows(title, report.plan_rows(plan))


def info(args: Namespace) -> None:
    seen = describe(args.source)
    if args.json:
        print(json.dumps(report.info_json(seen)))
    else:
        report.print_rows(args.source, report.info_rows(seen))


def fit(args: Namespace) -> None:
    from .._fitting.fit import fit_beam
    from .._fitting.reading import read_samples
    from .._saving.beam_file import import_asdf, save_beam

    inputs = [args.samples, *([args.beam] if args.beam else [])]
    with ExitStack() as stack:
        save_picture = _picture(args, inputs, args.output, stack) if args.plot else None
        output = Destination(args.output, inputs, args.overwrite) if args.output else None
        if output:
            import_asdf()
        names = ("form", "degree", "frequency", "fit_pointing", "hold_peak", "beam")
        samples = read_samples(args.samples, channel=args.channel)
        result = fit_beam(samples, **{name: getattr(args, name) for name in names})
        summary = report.fit_json(result)
        if save_picture:
            save_picture(lambda figure: result.plot(figure=figure))
        if output:
            save_beam(result.beam, stack.enter_context(output.writing()), summary)
    if args.json:
        print(json.dumps(summary))
    else:
        title = f"Fitted {args.samples} ({summary['form']})" + f" -> {args.output}" * bool(output)
        report.print_rows(title, report.fit_rows(result))


def taylor(args: Namespace) -> None:
    from .._operations.taylor import correct_taylor_files, taylor_outputs
    from .._operations.taylor_plan import TaylorOptions

    options = _options(args, frequency=args.reference_frequency)
    own = TaylorOptions(
        frequencies=args.frequencies, weights=args.weights, threshold=args.threshold
    )
    with ExitStack() as stack:
        running = _running(args, stack)
        plan, correction = correct_taylor_files(args.terms, args.output, options, own, running)
    if not args.quiet:
        rows = report.plan_rows(plan)
        rows["reference"] = rows.pop("frequencies")
        origin = "the header's band, sampled evenly" if args.frequencies is None else "user"
        rows["frequencies"] = f"{report.span(correction.ghz)} ({origin})"
        origin = "5 times the measured noise" if args.threshold is None else "user"
        rows["threshold"] = f"{correction.threshold:.3g} for the index ({origin})"
        report.print_rows(f"Wrote {', '.join(taylor_outputs(args.output, len(args.terms)))}", rows)


COMMANDS = dict.fromkeys(_OPERATIONS, transform) | {"info": info, "fit": fit, "taylor": taylor}
