"""The commands correct, attenuate, beam, noise and info, on one file or many."""

import json
import re
from argparse import Namespace
from collections import defaultdict
from dataclasses import replace
from functools import partial
from pathlib import Path

from .._correcting.beam_operations import (
    Attenuate,
    BeamImage,
    BeamOperation,
    Correct,
    UncertaintyImage,
)
from .._correcting.describe import Verdict, observation_with, verdict_on
from .._correcting.options import Options
from .._errors import MergedWarnings, PrimaryBeamError, listing, warn
from .._files import as_path
from .._io.casa_image import is_casa_image
from .._io.inputs import header_of
from .._io.output import check_spare_each_other, fits_name, make_folder, names_folder
from .._observation.history import ATTENUATE, NOISE, history_of
from .._observation.sky import SkyAxes
from .._pointings.several_images import expect_weights, sets_of_image
from .._progress import progress_bar
from .common import Picture, options_of, with_workers
from .console import say, show
from .report import Rows, info_json, info_rows, print_rows, setup_rows

_NAMED_AS_IN_CASA = re.compile(r"\.(?:im|img|image|pbcor|pb|residual|model|tt\d)$")
_KIND_OF_INPUT = {ATTENUATE: "a corrected", NOISE: "a sky"}


def _operation_class(args: Namespace) -> type[BeamOperation]:
    if args.command == "correct":
        return Correct
    if args.command == "attenuate":
        return Attenuate
    if args.command == "noise":
        from .._pointings.noise_image import NoiseImage

        return NoiseImage
    return UncertaintyImage if args.uncertainty else BeamImage


def _is_another_input(path: str, action: str) -> bool:
    """Return whether a path holds a sky image that an action did not write."""
    try:
        header = header_of(path)
        SkyAxes.find(header)
    except PrimaryBeamError:
        return False
    records = history_of(header).records
    if not records:
        return True
    if action == NOISE:  # which takes corrected images too
        return records[-1].action != NOISE
    return action == ATTENUATE and header.flag("PBCORR") is True


def _check_not_two_inputs(source: str, destination: str, args: Namespace) -> None:
    """Refuse what a pattern like ch*.fits gives when it matches just two files."""
    action = _operation_class(args).action
    first = as_path(source)
    second = as_path(destination)
    if not (second.is_file() or second.is_dir()):
        return
    if first.exists() and second.samefile(first):  # which has a refusal of its own
        return
    differ_only_in_digits = re.sub(r"\d", "", str(first)) == re.sub(r"\d", "", str(second))
    is_meant = args.overwrite and second.is_file() and (args.force or not differ_only_in_digits)
    if not is_meant and _is_another_input(destination, action):
        kind = _KIND_OF_INPUT.get(action, "an uncorrected")
        raise PrimaryBeamError(
            f"{destination} exists and looks like {kind} image, so it may be a second input. To "
            "process both, add --output-dir DIR. To use its name for the output, delete it first."
        )


def _into_folder(sources: list[str], folder: str) -> list[tuple[str, str]]:
    """Return each source with its destination in a folder, which is made if need be."""
    sources_by_name = defaultdict(list)
    for source in sources:
        sources_by_name[fits_name(source)].append(source)
    for name, namesakes in sources_by_name.items():
        if len(namesakes) > 1:
            raise PrimaryBeamError(
                f"{listing(namesakes)} would share the name {name} in {folder}. Rename one, or "
                "write them to different folders."
            )
    path = make_folder(folder)
    return [(source, str(path / fits_name(source))) for source in sources]


def _sources_and_destinations(args: Namespace) -> list[tuple[str, str]]:
    if args.output_dir is not None:
        return _into_folder(args.paths, args.output_dir)
    source, destination = args.paths
    # The shell may have put a slash after a CASA image that was meant as an input.
    if not names_folder(destination) or is_casa_image(Path(destination)):
        _check_not_two_inputs(source, destination, args)
    if names_folder(destination):
        return _into_folder([source], destination)
    return [(source, destination)]


def _run_one(source: str, destination: str, args: Namespace, options: Options) -> None:
    operation = _operation_class(args)(options)
    draw = None
    if getattr(args, "plot", None):  # which only correct has
        picture = Picture(args, inputs=[source, *options.input_paths()], outputs=[destination])
        from .pictures import draw_correction

        draw = partial(picture.save, draw_correction)
    plan = operation.on_files([source], destination, draw)
    if _NAMED_AS_IN_CASA.search(destination):
        warn(
            f"{destination} is a FITS file, though it is named as a CASA image is. CASA's tasks "
            "read it as it is, and importfits converts it. End the name in .fits to silence this."
        )
    if not args.quiet:
        title = f"{operation.done} {source} -> {destination}"
        print_rows(title, setup_rows(plan.setup))


def _with_own_sets(source: str, options: Options) -> Options:
    """Return the options of one of many files, with only the measurement sets that are its own."""
    if options.vis is None:
        return options
    try:
        header = header_of(source)
        own = replace(options, vis=sets_of_image(header, options))
    except (PrimaryBeamError, OSError):  # the file is refused in its turn, or takes all the sets
        return options
    expect_weights(header, own)
    return own


def _run_many(pairs: list[tuple[str, str]], args: Namespace, options: Options) -> int:
    """Process every file that can be, and return the exit status."""
    operation_class = _operation_class(args)
    own_options = [_with_own_sets(source, options) for source, _ in pairs]
    # What there is to say waits until the progress bar is gone.
    lines = []
    errors = []
    merged = MergedWarnings()
    try:
        with progress_bar(len(pairs), wanted=options.progress) as advance:
            for (source, destination), own in zip(pairs, own_options, strict=True):
                label = str(as_path(source))
                operation = operation_class(replace(own, advance=advance))
                try:
                    with merged.about(label):
                        plan = operation.on_files([source], destination)
                except (PrimaryBeamError, OSError) as error:
                    errors.append(str(error) if label in str(error) else f"{source}: {error}")
                    continue
                used = "; ".join(f"{name} {text}" for name, text in setup_rows(plan.setup).items())
                lines.append(f"{operation.done} {source} -> {destination}: {used}")
    finally:
        if lines and not args.quiet:
            show("\n".join(lines))
        merged.issue()
        for message in errors:
            say("error", message)
    return 1 if errors else 0


def image_command(args: Namespace) -> int:
    pairs = _sources_and_destinations(args)
    check_spare_each_other(pairs)
    with with_workers(options_of(args), args) as options:
        if len(pairs) > 1:
            return _run_many(pairs, args, options)
        source, destination = pairs[0]
        _run_one(source, destination, args, options)
    return 0


# --- The command info, on one file or many.

_NEXT_LINE = "\n" + " " * 15  # which starts under the first line's text


def _verdict_rows(verdict: Verdict) -> Rows:
    rows = {"noise": "cannot tell whether it is corrected"}
    if rise := verdict.noise_rise:
        meaning = (
            "rises as in a corrected image" if rise.shows_correction else "shows no correction"
        )
        rows["noise"] = f"{meaning}: {rise}"
    if verdict.refusals:
        rows["refused"] = _NEXT_LINE.join(verdict.refusals)
    if verdict.doubts:
        rows["doubted"] = _NEXT_LINE.join(verdict.doubts)
    if not verdict.refusals and not verdict.doubts:
        rows["verdict"] = "vlapb correct accepts it with no warning"
    return rows


def _verdict_json(verdict: Verdict) -> dict[str, object]:
    rise = verdict.noise_rise
    return {
        "noise_slope": rise.slope if rise else None,
        "noise_shows_correction": rise.shows_correction if rise else None,
        "refusals": verdict.refusals,
        "doubts": verdict.doubts,
    }


def info(args: Namespace) -> int:
    """Describe every file that can be read, and return the exit status."""
    options = options_of(args)
    descriptions = []
    for path in args.paths:
        try:
            observation = observation_with(options, header_of(path))
            verdict = verdict_on(path, options)
        except PrimaryBeamError as error:
            say("error", str(error))
            continue
        descriptions.append({"file": path} | info_json(observation) | _verdict_json(verdict))
        if not args.json:
            print_rows(path, info_rows(observation) | _verdict_rows(verdict))
    if args.json and descriptions:
        show(json.dumps(descriptions if len(args.paths) > 1 else descriptions[0]))
    return 0 if len(descriptions) == len(args.paths) else 1
