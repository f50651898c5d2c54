"""The options that several commands have. Nothing here imports astropy until a value is read."""

import argparse
from argparse import Action, ArgumentParser, Namespace
from collections.abc import Callable

from .._beams.laws import published_laws
from .console import say


def published_names() -> str:
    return ", ".join(published_laws())


def value_of(kind: str) -> Callable[[str], object]:
    """Return an argument type that calls the function of that name in the `values` module."""

    def read(text: str) -> object:
        from . import values

        try:
            return getattr(values, kind)(text)
        except ValueError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return read


def _positive_integer(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of 1 or more")
    return int(text)


def add_vis_options(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--vis",
        action="append",
        metavar="MS",
        help="take the pointing, telescope and band weights from this measurement set; repeat it "
        "for several",
    )
    add(
        "--field",
        action="append",
        metavar="F",
        help="its field's name or number, if the image does not tell; once, or once for each --vis",
    )
    add(
        "--spw",
        action="append",
        metavar="0,2~5",
        help="its imaged windows, if the image does not tell; once, or once for each --vis",
    )


def add_band_options(parser: ArgumentParser, frequencies_help: str) -> None:
    add = parser.add_argument
    add("--frequencies", type=value_of("frequencies"), metavar="F,F,...", help=frequencies_help)
    add(
        "--weights",
        type=value_of("number_list"),
        metavar="W,W,...",
        help="the weight of each of --frequencies",
    )


def add_track_option(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--track",
        type=value_of("track"),
        help="how a beam that is not round turned: parallactic angles like 30deg, a start in UTC "
        "and a duration like 2024-05-10T03:20+4h, or a measurement set (default: that of --vis)",
    )


def add_beam_options(parser: ArgumentParser, *, pointing_per_input: bool = False) -> None:
    add = parser.add_argument
    add(
        "--beam",
        default="auto",
        help=f"the antenna's primary beam, not the restoring beam: auto (default), casa, "
        f"{published_names()}, jansky-2d (oval, with the squint), a saved .asdf file, or a beam's "
        "image such as tclean's .pb",
    )
    add_track_option(parser)
    pointing_help = (
        "in place of the header's: ICRS degrees or sexagesimal, or "
        '"J2000 15h22m00 +05d04m00" (also B1950, GALACTIC)'
    )
    if pointing_per_input:
        pointing_help += "; repeat it for each input"
    add(
        "--pointing",
        type=value_of("position"),
        action="append" if pointing_per_input else StoreOnce,
        metavar='"RA DEC"',
        help=pointing_help,
    )
    add(
        "--cutoff",
        type=value_of("fraction"),
        help="blank where the beam is below this (default 0.05, or 5%%)",
    )
    add(
        "--force",
        action="store_true",
        help="accept an image that seems to be a mosaic, corrected already, or not a brightness. A "
        "warning says what was overridden",
    )
    add_vis_options(parser)


def add_corrected_option(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--corrected",
        action="store_true",
        help="another program has corrected the images, with the beam that --beam names",
    )


def add_frequency_options(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--frequency",
        type=value_of("frequencies"),
        metavar="F",
        help="the image's frequency in place of the header's, like 1.4GHz or 21cm; or one for each "
        "channel of a cube, with commas. For a wide band in one plane, see --frequencies",
    )
    add(
        "--bandwidth",
        type=value_of("bandwidth"),
        metavar="F",
        help="average the beam over a band of this full width",
    )
    add(
        "--spectral-index",
        type=value_of("number"),
        metavar="ALPHA",
        help="the sources' spectral index, which weights an average over a band (default 0)",
    )
    add_band_options(
        parser,
        "the frequencies that were imaged together into one plane, over which the beam is "
        "averaged. To label a cube's channels, see --frequency",
    )


def add_error_options(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--beam-error",
        type=value_of("fraction"),
        metavar="E",
        help="the beam's own error, as a part of its peak (default 0.01)",
    )
    add(
        "--pointing-error",
        type=value_of("angle"),
        metavar="ANGLE",
        help="the pointing's r.m.s. error on each axis, like 10arcsec",
    )


def add_running_options(parser: ArgumentParser) -> None:
    parser.add_argument("--overwrite", action="store_true", help="replace existing outputs")
    where = parser.add_mutually_exclusive_group()
    where.add_argument(
        "--threads",
        type=_positive_integer,
        metavar="N",
        help="use this many threads (default: up to 4)",
    )
    where.add_argument(
        "--scheduler", metavar="ADDRESS", help="run on this dask.distributed cluster"
    )
    parser.add_argument("--quiet", action="store_true", help="print only warnings and errors")


# --- Options that are given twice. The last value holds, but the others are never lost in silence.

_TAKE_LISTS = (
    "--frequency",
    "--frequencies",
    "--weights",
    "--noise",
    "--columns",
    "--gains",
    "--track",
)


def _warn_of_repeat(option: str, advice: str) -> None:
    say("warning", f"{option} is given more than once, and only its last value is used. {advice}")


class StoreOnce(Action):
    """The action of an argument that takes one value."""

    _is_given = False

    def __call__(
        self, parser: ArgumentParser, args: Namespace, value: object, option: str | None = None
    ) -> None:
        if option and self._is_given and repr(getattr(args, self.dest)) != repr(value):
            name = self.option_strings[-1]
            advice = "Give several values as one list, with commas."
            _warn_of_repeat(name, advice if name in _TAKE_LISTS else "Give it once.")
        self._is_given = True
        setattr(args, self.dest, value)


def warn_of_lost_selections(args: Namespace) -> None:
    """Warn of a --field or a --spw that is repeated, but not once for each --vis."""
    for name in ("field", "spw"):
        values = getattr(args, name, None) or []
        if len(set(values)) > 1 and len(values) != len(args.vis):
            _warn_of_repeat(f"--{name}", "Give one list with commas, or one for each --vis.")
