"""What several commands take from their arguments."""

import os
from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from .._engine.streaming import RunOptions
from .._errors import PrimaryBeamError, import_extra
from .._images.output.destination import Destination
from .._images.output.output_set import OutputSet
from .._models.uncertainty import MEMO_ERROR, BeamErrors
from .._planning.options import BeamOptions
from .._types import PathLike
from .._visibilities.measurement_set import MeasurementSet

_SECONDS_TO_CONNECT = 10
_SECONDS_FOR_A_WORKER = 60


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


def run_options(args: Namespace, stack: ExitStack) -> RunOptions:
    executor = None
    if args.scheduler:
        executor = stack.enter_context(_cluster(args.scheduler))
    elif args.threads:
        executor = stack.enter_context(ThreadPoolExecutor(args.threads))
    return RunOptions(overwrite=args.overwrite, executor=executor, progress=not args.quiet)


def beam_options(args: Namespace, **more: Any) -> BeamOptions:
    names = ["beam", "pointing", "cutoff", "force", "frequencies", "weights"]
    names += ("frequency", "bandwidth", "spectral_index")
    given = {name: getattr(args, name) for name in names if hasattr(args, name)}
    return BeamOptions(**given | more, vis=measurement_set(args), progress=not args.quiet)


def measurement_set(args: Namespace) -> MeasurementSet | None:
    return None if args.vis is None else MeasurementSet(args.vis, field=args.field, spw=args.spw)


def with_each_field(options: BeamOptions) -> BeamOptions:
    """Return the options of several pointings, where --field may name one for each."""
    vis = options.vis
    if not isinstance(vis, MeasurementSet) or "," not in str(vis.field):
        return options
    return replace(options, vis=[replace(vis, field=field) for field in str(vis.field).split(",")])


def beam_errors(args: Namespace) -> BeamErrors:
    return BeamErrors.checked(
        MEMO_ERROR if args.beam_error is None else args.beam_error, args.pointing_error
    )


class Picture:
    """The file that --plot names, checked before any work."""

    def __init__(self, args: Namespace, inputs: Sequence[PathLike], outputs: list[str]) -> None:
        self._figure = import_extra("matplotlib.figure", "plot").Figure(layout="constrained")
        self._kind = Path(args.plot).suffix.lower().lstrip(".")
        if self._kind not in ("png", "pdf", "svg", "jpg", "jpeg"):
            raise PrimaryBeamError(
                f"Cannot draw {args.plot}. End its name in .png, .pdf, .svg or .jpg."
            )
        if os.path.realpath(args.plot) in map(os.path.realpath, outputs):
            raise PrimaryBeamError(
                f"{args.plot} is named for two outputs. Give the plot its own name."
            )
        self._destination = Destination(args.plot, inputs, overwrite=args.overwrite)

    def save(self, draw: Callable[[Any], object], outputs: OutputSet) -> None:
        draw(self._figure)
        self._figure.savefig(outputs.add(self._destination), format=self._kind, dpi=100)
