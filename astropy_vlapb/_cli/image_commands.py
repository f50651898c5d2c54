"""The commands correct, attenuate and beam, on one file or many."""

import re
import warnings
from argparse import Namespace
from collections import defaultdict
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from .._engine.streaming import RunOptions
from .._errors import PrimaryBeamError, listing, merged_notes
from .._files import as_path
from .._images.inputs import header_of
from .._images.output.destination import fits_name, make_folder, names_folder
from .._images.output.output_set import OutputSet
from .._images.pixels import Pixels
from .._observation.history import history_of
from .._observation.sky import SkyAxes
from .._operations.correct_file import apply_to_file
from .._operations.image_operations import (
    Attenuate,
    BeamImage,
    Correct,
    Operation,
    UncertaintyImage,
)
from .._planning.options import BeamOptions
from .._planning.plan import Plan
from .._progress import progress_bar
from . import report
from .common import Picture, beam_errors, beam_options, run_options
from .console import say, show

OPERATIONS = {"correct": Correct(), "attenuate": Attenuate(), "beam": BeamImage()}


def _operation(args: Namespace) -> Operation:
    return (
        UncertaintyImage(beam_errors(args))
        if getattr(args, "uncertainty", False)
        else OPERATIONS[args.command]
    )


def _is_another_input(path: str, operation: Operation) -> bool:
    """Return whether a path holds a sky image that this operation did not write."""
    try:
        cards = header_of(path)
        SkyAxes.find(cards)
    except PrimaryBeamError:
        return False
    return not history_of(cards).records or (
        cards.flag("PBCORR") is True and isinstance(operation, Attenuate)
    )


def _check_not_two_inputs(
    source: str, destination: str, operation: Operation, args: Namespace
) -> None:
    """Refuse what a pattern like ch*.fits gives when it matches just two files."""
    first, second = as_path(source), as_path(destination)
    if not (second.is_file() or second.is_dir()) or (first.exists() and second.samefile(first)):
        return
    are_numbered = re.sub(r"\d", "", str(first)) == re.sub(r"\d", "", str(second))
    is_meant = args.overwrite and second.is_file() and (args.force or not are_numbered)
    if not is_meant and _is_another_input(destination, operation):
        kind = "a corrected" if isinstance(operation, Attenuate) else "an uncorrected"
        raise PrimaryBeamError(
            f"{destination} exists and looks like {kind} image, so it may be a second input. To "
            "process both, add --output-dir DIR. To use its name for the output, delete it first."
        )


def _destinations(sources: list[str], folder: str) -> list[str]:
    named = defaultdict(list)
    for source in sources:
        named[fits_name(source)].append(source)
    for name, same in named.items():
        if len(same) > 1:
            raise PrimaryBeamError(
                f"{listing(same)} would share the name {name} in {folder}. Rename one, or write "
                "them to different folders."
            )
    path = make_folder(folder)
    return [str(path / name) for name in named]


def _one(
    source: str, destination: str, args: Namespace, options: BeamOptions, running: RunOptions
) -> None:
    operation, inspect = _operation(args), None
    if getattr(args, "plot", None):
        picture = Picture(args, [source, *options.input_paths()], [destination])
        from .._plots.correction import draw_correction

        def inspect(plan: Plan, pixels: Pixels, outputs: OutputSet) -> None:
            picture.save(lambda figure: draw_correction(figure, plan, pixels), outputs)

    plan = apply_to_file(operation, source, destination, options, running, inspect)
    if not args.quiet:
        report.print_rows(
            f"{operation.done} {source} -> {destination}", report.setup_rows(plan.setup)
        )


class _Outcome:
    """What a run over many files has to say, held until its progress bar is gone."""

    def __init__(self) -> None:
        self.lines: list[str] = []
        self.errors: list[str] = []
        self.notes: list[tuple[str, str]] = []

    def tell(self) -> None:
        for line in self.lines:
            show(line)
        for message in merged_notes(self.notes):
            say("warning", message)
        for error in self.errors:
            say("error", error)


def _many(
    pairs: list[tuple[str, str]], args: Namespace, options: BeamOptions, running: RunOptions
) -> int:
    operation, outcome = _operation(args), _Outcome()
    with ExitStack() as stack:
        stack.callback(outcome.tell)
        advance = stack.enter_context(progress_bar(len(pairs), wanted=running.progress))
        running = replace(running, advance=advance)
        for source, destination in pairs:
            with warnings.catch_warnings(record=True) as caught:
                try:
                    plan = apply_to_file(operation, source, destination, options, running)
                except (PrimaryBeamError, OSError) as error:
                    named = str(as_path(source)) in str(error)
                    outcome.errors.append(str(error) if named else f"{source}: {error}")
                    continue
            outcome.notes += [(str(as_path(source)), str(each.message)) for each in caught]
            if not args.quiet:
                used = "; ".join(
                    f"{name} {text}" for name, text in report.setup_rows(plan.setup).items()
                )
                outcome.lines.append(f"{operation.done} {source} -> {destination}: {used}")
    return 1 if outcome.errors else 0


def image_command(args: Namespace) -> int:
    if args.output_dir is not None:
        sources, destinations = args.paths, _destinations(args.paths, args.output_dir)
    else:
        sources, destinations = args.paths[:1], args.paths[1:]
        if not names_folder(destinations[0]) or (Path(destinations[0]) / "table.dat").exists():
            _check_not_two_inputs(sources[0], destinations[0], _operation(args), args)
        if names_folder(destinations[0]):
            destinations = _destinations(sources, destinations[0])
    options = beam_options(args)
    with ExitStack() as stack:
        running = run_options(args, stack)
        if len(sources) > 1:
            return _many(list(zip(sources, destinations, strict=True)), args, options, running)
        _one(sources[0], destinations[0], args, options, running)
    return 0
