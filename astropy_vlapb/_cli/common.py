"""What several commands take from their arguments."""

from __future__ import annotations

import os
from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from .._correcting.options import Options
from .._errors import PrimaryBeamError, import_extra
from .._io.output import Destination, OutputSet
from .._observation.ms_selection import MeasurementSet, as_measurement_sets
from .._types import PathLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SECONDS_TO_CONNECT = 10
_SECONDS_FOR_A_WORKER = 60
_PICTURE_FORMATS = ("png", "pdf", "svg", "jpg", "jpeg")
_PICTURE_DPI = 100


@contextmanager
def _cluster(address: str) -> Iterator[Executor]:
    distributed = import_extra("distributed", "cluster")
    with ExitStack() as stack:
        try:
            client = distributed.Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
            stack.enter_context(client)
            client.wait_for_workers(1, timeout=_SECONDS_FOR_A_WORKER)
        except (OSError, ValueError) as error:
            raise PrimaryBeamError(
                f"Cannot use the dask scheduler at {address} ({error}). Check that it and its "
                "workers are running."
            ) from error
        executor = client.get_executor(pure=False)
        executor.max_seconds_without_workers = _SECONDS_FOR_A_WORKER
        yield executor


@contextmanager
def with_workers(options: Options, args: Namespace) -> Iterator[Options]:
    """Yield the options with any threads or cluster that the user asks for."""
    workers: AbstractContextManager[Executor | None] = nullcontext()
    if args.scheduler:
        workers = _cluster(args.scheduler)
    elif args.threads:
        workers = ThreadPoolExecutor(args.threads)
    with workers as executor:
        yield replace(options, executor=executor)


def _for_each_set(values: list[str] | None, n_sets: int) -> Sequence[str | None]:
    """Return a selection for each set, from one for each or else the last one for all."""
    if values is None:
        return [None] * n_sets
    return values if len(values) == n_sets else values[-1:] * n_sets


def measurement_sets(args: Namespace) -> list[MeasurementSet] | None:
    if getattr(args, "vis", None) is None:
        return None
    fields = _for_each_set(args.field, len(args.vis))
    windows = _for_each_set(args.spw, len(args.vis))
    triples = zip(args.vis, fields, windows, strict=True)
    return [MeasurementSet(path, field=field, spw=spw) for path, field, spw in triples]


def options_of(args: Namespace) -> Options:
    given = {name: value for name, value in vars(args).items() if value is not None}
    return Options.among(given, vis=measurement_sets(args), progress=not given.get("quiet"))


def with_each_field(options: Options) -> Options:
    """Return the options of several pointings, where --field may name one for each."""
    sets = as_measurement_sets(options.vis)
    selections = {str(selection.field) for selection in sets}
    if len(selections) != 1 or "," not in str(sets[0].field):
        return options
    fields = str(sets[0].field).split(",")
    if len(sets) == len(fields):
        pairs = zip(sets, fields, strict=True)
        return replace(options, vis=[replace(selection, field=field) for selection, field in pairs])
    return replace(options, vis=[[replace(each, field=field) for each in sets] for field in fields])


class Picture:
    """The file that --plot names. Building one refuses a bad name, before any work is done."""

    def __init__(
        self, args: Namespace, *, inputs: Sequence[PathLike], outputs: Sequence[PathLike]
    ) -> None:
        self.figure: Figure = import_extra("matplotlib.figure", "plot").Figure(layout="constrained")
        self._format = Path(args.plot).suffix.lower().lstrip(".")
        if self._format not in _PICTURE_FORMATS:
            raise PrimaryBeamError(
                f"Cannot draw {args.plot}. End its name in .png, .pdf, .svg or .jpg."
            )
        if os.path.realpath(args.plot) in [os.path.realpath(output) for output in outputs]:
            raise PrimaryBeamError(
                f"{args.plot} is named for two outputs. Give the plot its own name."
            )
        self._destination = Destination(args.plot, inputs, overwrite=args.overwrite)

    def add_to(self, outputs: OutputSet) -> None:
        """Save what was drawn, as one of the outputs."""
        self.figure.savefig(outputs.add(self._destination), format=self._format, dpi=_PICTURE_DPI)

    def save(
        self, draw: Callable[..., None], plan: object, targets: object, outputs: OutputSet
    ) -> None:
        """Draw what a plan made, and save the picture as one of the outputs."""
        draw(self.figure, plan, targets)
        self.add_to(outputs)
