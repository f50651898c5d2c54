"""The command's arguments. Nothing here imports astropy until a value has to be read."""

import argparse
import re
from collections.abc import Callable, Sequence
from typing import Any

from .._models.laws import published_laws
from .._version import __version__


def _published() -> str:
    return ", ".join(published_laws())


def _value(name: str) -> Callable[[str], Any]:
    """Return an argument type that calls a reader in the `values` module."""

    def read(text: str) -> Any:
        from . import values

        try:
            return getattr(values, name)(text)
        except ValueError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return read


def _positive_integer(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of 1 or more")
    return int(text)


def _add_vis_options(add: Callable[..., Any]) -> None:
    add("--vis", metavar="MS", help="take the pointing, telescope and band weights from this set")
    add("--field", metavar="F", help="its field's name or number, if the image does not tell")
    add("--spw", metavar="0,2~5", help="its imaged windows, if the image does not tell")


def _add_band_options(add: Callable[..., Any], frequencies: str) -> None:
    add("--frequencies", type=_value("frequencies"), metavar="F,F,...", help=frequencies)
    add("--weights", type=_value("numbers"), metavar="W,W,...", help="one for each of those")


def _add_beam_options(add: Callable[..., Any], per_input: bool = False) -> None:
    add(
        "--beam",
        default="auto",
        help=f"auto (default), casa, {_published()}, or a saved .asdf file",
    )
    add(
        "--pointing",
        type=_value("position"),
        action="append" if per_input else "store",
        metavar='"RA DEC"',
        help="in place of the header's: ICRS degrees or sexagesimal, or \"J2000 15h22m00 "
        '+05d04m00" (also B1950, GALACTIC)' + "; repeat it for each input" * per_input,
    )
    add(
        "--cutoff",
        type=_value("fraction"),
        help="blank where the beam is below this (default 0.05, or 5%%)",
    )
    add(
        "--force",
        action="store_true",
        help="accept what seems a mosaic, corrected already, or not a brightness",
    )
    _add_vis_options(add)


def _add_running_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--overwrite", action="store_true", help="replace existing outputs")
    where = parser.add_mutually_exclusive_group().add_argument
    where("--threads", type=_positive_integer, metavar="N", help="default: up to 4")
    where("--scheduler", metavar="ADDRESS", help="run on this dask.distributed cluster")
    parser.add_argument("--quiet", action="store_true", help="print only warnings and errors")


def _add_frequency_options(add: Callable[..., Any]) -> None:
    add(
        "--frequency",
        type=_value("frequencies"),
        metavar="F",
        help="in place of the header's, like 1.4GHz or 21cm; or one a channel, with commas",
    )
    add("--bandwidth", type=_value("bandwidth"), metavar="F", help="average the beam over this")
    add(
        "--spectral-index",
        type=_value("number"),
        metavar="ALPHA",
        help="weights that average (default 0)",
    )
    _add_band_options(add, "average one wide plane's beam over these")


def _add_error_options(add: Callable[..., Any]) -> None:
    add(
        "--beam-error",
        type=_value("fraction"),
        metavar="E",
        help="as a part of the peak (default 0.01)",
    )
    add(
        "--pointing-error",
        type=_value("angle"),
        metavar="ANGLE",
        help="r.m.s. on each axis, like 10arcsec",
    )


def _add_catalogue_command(add: Callable[..., Any]) -> None:
    add("source", metavar="IN", help="a table of sources: FITS, VOTable, CSV or other text")
    add(
        "destination",
        metavar="OUT",
        help="its name gives the format: .fits, .vot, .ecsv, .csv, .txt",
    )
    add("--image", help="the uncorrected image that was searched")
    add(
        "--columns",
        metavar="NAME,NAME",
        help="the fluxes, as NAME or NAME:ERROR; and ra=NAME,dec=NAME",
    )
    _add_error_options(add)
    _add_beam_options(add)
    _add_frequency_options(add)
    add("--overwrite", action="store_true", help="replace an existing output")
    add("--quiet", action="store_true", help="print only warnings and errors")


def _add_at_command(add: Callable[..., Any]) -> None:
    add(
        "offset",
        type=_value("angle"),
        metavar="OFFSET",
        help="from the beam's centre, like 12arcmin",
    )
    add("--frequency", type=_value("frequencies"), required=True, metavar="F", help="like 1.5GHz")
    add("--beam", help=f"{_published()}, or a saved file (default: all published ones)")
    _add_error_options(add)
    add("--json", action="store_true", help="print JSON")


def _add_mosaic_command(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("paths", nargs="+", metavar="IN", help="each pointing's FITS file or CASA image")
    add("--output", required=True, metavar="PREFIX", help="for PREFIX.image.fits and .noise.fits")
    add(
        "--noise",
        type=_value("fluxes"),
        metavar="S,S,...",
        help="like 0.1mJy,0.2mJy (default: measured)",
    )
    add("--target", metavar="IMAGE", help="use this image's grid on the sky")
    add(
        "--restoring-beam",
        metavar='"MAJ MIN PA"',
        help='like "45arcsec 40arcsec 10deg" (default: the smallest common one)',
    )
    add("--plot", metavar="PNG", help="draw the middle channel and its noise")
    _add_beam_options(add, per_input=True)
    _add_frequency_options(add)
    _add_running_options(parser)


def _add_image_command(parser: argparse.ArgumentParser, with_plot: bool) -> None:
    add = parser.add_argument
    parser.usage = (
        "%(prog)s [options] IN OUT\n       %(prog)s [options] IN [IN ...] --output-dir DIR"
    )
    add(
        "paths",
        nargs="+",
        metavar="IN",
        help="a FITS file or a CASA image; OUT is FITS, or a folder/",
    )
    add("--output-dir", metavar="DIR", help="write each result here, under its input's name")
    _add_beam_options(add)
    _add_frequency_options(add)
    if with_plot:
        add("--plot", metavar="PNG", help="draw the middle channel: before, beam and after")
    _add_running_options(parser)


def _add_fit_command(add: Callable[..., Any]) -> None:
    add(
        "paths",
        nargs="+",
        metavar="IN",
        help="a table (text, ECSV or FITS) of samples, overlaps or a raster; a beam's image; or "
        "the images of several overlapping pointings",
    )
    add("--form", choices=("inverse", "direct"), default="inverse", help="default: inverse")
    add("--degree", type=int, metavar="N", help="2, 4, 6 or 8 (default: 8 inverse, 6 direct)")
    add("--frequency", type=_value("frequencies"), metavar="F", help="if the samples have none")
    add("--channel", type=int, metavar="N", help="fit this channel of a cube, counting from 0")
    add("--fit-pointing", action="store_true", help="also fit the beam's centre")
    add("--hold-peak", action="store_true", help="keep the power at the centre at 1")
    add("--beam", help=f"fit only the width of this beam: {_published()}, or a saved file")
    add("--reference-antenna", metavar="A,A", help="those of a raster that stayed on the source")
    add(
        "--pointing",
        type=_value("position"),
        action="append",
        metavar='"RA DEC"',
        help="in place of an image's own; repeat it for each",
    )
    _add_vis_options(add)
    _add_band_options(add, "those in the pointings' one wide plane")
    add("--force", action="store_true", help="accept pointings that vlapb correct would refuse")
    add("--output", metavar="BEAM.asdf", help="save the beam, for vlapb correct --beam")
    add("--plot", metavar="PNG", help="draw the samples, the curve and the residuals")
    add("--json", action="store_true", help="print JSON")
    add("--overwrite", action="store_true", help="replace existing outputs")


def _add_taylor_command(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("paths", nargs="+", metavar="TT", help="tt0, tt1 and any further terms, in order")
    add("--output", required=True, metavar="PREFIX", help="for PREFIX.tt0.fits ... .alpha.fits")
    _add_band_options(
        add, "those that were imaged (default: from --vis, or else the header's band)"
    )
    add("--reference-frequency", type=_value("frequencies"), metavar="F", help="default: CRVAL")
    add(
        "--threshold",
        type=_value("flux"),
        metavar="FLUX",
        help="no index where the input tt0 is below this, like 0.001 or 1mJy (default: 5 sigma)",
    )
    _add_beam_options(add)
    _add_running_options(parser)


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="vlapb",
        description="Correct VLA images and cubes for the primary beam.",
        epilog="Exit status: 0 done, 1 refused, 2 wrong usage.",
        allow_abbrev=False,  # or a new option could break a script
    )
    parser.add_argument("--version", action="version", version=f"vlapb {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)

    _add_image_command(command("correct", "divide an image by the beam"), True)
    _add_image_command(command("attenuate", "multiply by the beam, or undo a correction"), False)
    _add_image_command(beam := command("beam", "write the beam on an image's grid"), False)
    beam.add_argument(
        "--uncertainty",
        action="store_true",
        help="write the fractional error that it adds to a flux",
    )
    _add_error_options(beam.add_argument)
    info = command("info", "show what an image's header says")
    info.add_argument("source", metavar="IN", help="a FITS file or a CASA image")
    _add_vis_options(info.add_argument)
    info.add_argument("--json", action="store_true", help="print JSON")
    _add_fit_command(
        command("fit", "fit a beam to measurements, or to overlapping pointings").add_argument
    )
    _add_taylor_command(command("taylor", "correct the Taylor terms of a wide-band image"))
    _add_mosaic_command(command("mosaic", "join overlapping pointings into one corrected image"))
    _add_catalogue_command(command("catalogue", "correct a table of sources").add_argument)
    _add_at_command(command("at", "show the beam at one offset").add_argument)
    return parser


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = build_parser()
    args, rest = parser.parse_known_args(argv)
    # argparse ends a list of files at the first option, but files may follow options too.
    files = [word for word in rest if hasattr(args, "paths") and not re.match(r"-\D", word)]
    if unknown := [word for word in rest if word not in files and word != "--"]:
        parser.error(f"unrecognized arguments: {' '.join(unknown)}")
    if getattr(args, "vis", "") is None and (args.field, args.spw) != (None, None):
        parser.error("--field and --spw select from a measurement set. Give it with --vis.")
    if (
        args.command == "beam"
        and not args.uncertainty
        and (args.beam_error is not None or args.pointing_error is not None)
    ):
        parser.error("--beam-error and --pointing-error go with --uncertainty.")
    if files:
        args.paths += files
    if hasattr(args, "output_dir"):
        if args.output_dir is None and len(args.paths) != 2:
            stray = [word for word in args.paths if re.fullmatch(r"[-+\d:.]+(\w?hz)?", word, re.I)]
            advice = (
                f" If {stray[0]} is part of an option's value, quote the whole." if stray else ""
            )
            parser.error(f"give IN and OUT, or any number of inputs and --output-dir DIR.{advice}")
        if args.output_dir is not None and getattr(args, "plot", None) and len(args.paths) > 1:
            parser.error("--plot draws one image. Give one input, or leave it out.")
    return args
