"""The commands and their arguments. Nothing here imports astropy until a value has to be read."""

import re
import sys
from argparse import ArgumentParser, Namespace, RawDescriptionHelpFormatter
from collections.abc import Sequence

from .._version import __version__
from .options import (
    StoreOnce,
    add_band_options,
    add_beam_options,
    add_corrected_option,
    add_error_options,
    add_frequency_options,
    add_running_options,
    add_track_option,
    add_vis_options,
    published_names,
    value_of,
    warn_of_lost_selections,
)

_EXAMPLES = {
    "correct": (
        "vlapb correct cube.image corrected.fits",
        "vlapb correct ch*.fits --output-dir corrected --cutoff 0.2",
    ),
    "attenuate": ("vlapb attenuate corrected.fits uncorrected.fits",),
    "beam": ("vlapb beam cube.image beam.fits",),
    "noise": ("vlapb noise cube.image noise.fits",),
    "info": ("vlapb info *.fits",),
    "fit": (
        "vlapb fit samples.csv -o beam.asdf --plot fit.png",
        "vlapb fit p*.image --beam auto -o beam.asdf",
    ),
    "taylor": ("vlapb taylor sky.image.tt0 sky.image.tt1 --vis sky.ms -o corrected",),
    "mosaic": (
        "vlapb mosaic p*.image -o field",
        "vlapb mosaic p*.image.tt? --vis survey.ms -o field",
    ),
    "catalogue": ("vlapb catalogue sources.fits corrected.fits --image sky.fits",),
    "flux": (
        "vlapb flux sky.fits --at 15:21:44,+05:17:00 --free position",
        "vlapb flux p*.image --region galaxies.reg -o fluxes.ecsv",
    ),
    "at": ("vlapb at 12arcmin --frequency 1.5GHz",),
    "export": ("vlapb export beam.asdf --to casa",),
}
_WRITE_IMAGES = ("correct", "attenuate", "beam", "noise", "taylor", "mosaic")
_OUTPUT_IS_FITS = (
    "Outputs are always FITS files. CASA's image tasks read them as they are,\n"
    "and its task importfits turns one into a CASA image."
)


def _epilog_of(command: str) -> str:
    lines = ["example:", *(f"  {example}" for example in _EXAMPLES[command])]
    if command in _WRITE_IMAGES:
        lines += ["", _OUTPUT_IS_FITS]
    return "\n".join(lines)


# --- Each command's arguments.

_LOOKS_LIKE_AN_OPTION = re.compile(r"-\D")
_LOOKS_LIKE_A_VALUE = re.compile(r"[-+\d:.]+(\w?hz)?", re.IGNORECASE)


def _add_image_arguments(parser: ArgumentParser, *, with_plot: bool = False) -> None:
    add = parser.add_argument
    parser.usage = (
        "%(prog)s [options] IN OUT\n       %(prog)s [options] IN [IN ...] --output-dir DIR"
    )
    add(
        "paths",
        nargs="+",
        metavar="IN",
        help="a FITS file or a CASA image. OUT is always a FITS file, or a folder if it ends in /",
    )
    add("--output", "-o", metavar="OUT", help="another way to give OUT")
    add("--output-dir", metavar="DIR", help="write each result here, under its input's name")
    add_beam_options(parser)
    add_frequency_options(parser)
    if with_plot:
        add("--plot", metavar="PNG", help="draw the middle channel: before, beam and after")
    add_running_options(parser)


def _add_beam_arguments(parser: ArgumentParser) -> None:
    _add_image_arguments(parser)
    parser.add_argument(
        "--uncertainty",
        action="store_true",
        help="write the fractional error that it adds to a flux",
    )
    add_error_options(parser)


def _add_noise_arguments(parser: ArgumentParser) -> None:
    _add_image_arguments(parser)
    parser.add_argument(
        "--noise",
        type=value_of("fluxes"),
        metavar="S",
        help="uncorrected, like 0.1mJy; or one a channel, with commas (default: measured)",
    )


def _add_export_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("paths", nargs="*", metavar="BEAM", help=f"{published_names()}, or a saved .asdf file")
    add("--beam", help="another way to give BEAM")
    add("--to", required=True, type=str.lower, choices=("casa", "aips"), help="the program")
    add(
        "--frequency",
        type=value_of("frequencies"),
        metavar="F",
        help="that of the data, like 1.5GHz or 1GHz,2GHz, if the shape depends on it",
    )
    add("--output", "-o", metavar="FILE", help="write the lines to this file, and print nothing")
    add("--overwrite", action="store_true", help="replace an existing output")


def _add_info_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("paths", nargs="+", metavar="IN", help="FITS files or CASA images")
    add_beam_options(parser)
    add_frequency_options(parser)
    parser.add_argument("--json", action="store_true", help="print JSON")


def _add_fit_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "paths",
        nargs="+",
        metavar="IN",
        help="tables (text, ECSV or FITS) of samples, overlaps or a raster; images of a beam; or "
        "the images of several overlapping pointings",
    )
    add(
        "--form",
        choices=("inverse", "direct"),
        help="default: inverse; direct with --oval or --squint",
    )
    add("--degree", type=int, metavar="N", help="2, 4, 6 or 8 (default: 8 inverse, 6 direct)")
    add("--frequency", type=value_of("frequencies"), metavar="F", help="if the samples have none")
    add("--channel", type=int, metavar="N", help="fit this channel of a cube, counting from 0")
    add("--fit-pointing", action="store_true", help="also fit the beam's centre")
    add("--hold-peak", action="store_true", help="keep the power at the centre at 1")
    add("--beam", help=f"fit only the width of this beam: {published_names()}, or a saved file")
    add("--oval", action="store_true", help="also fit an oval and a fourfold stretch")
    add("--squint", action="store_true", help="also fit the squint, from Stokes V")
    add_track_option(parser)
    add("--reference-antenna", metavar="A,A", help="those of a raster that stayed on the source")
    add(
        "--pointing",
        type=value_of("position"),
        action="append",
        metavar='"RA DEC"',
        help="in place of an image's own; repeat it for each",
    )
    add_vis_options(parser)
    add_band_options(parser, "those in the pointings' one wide plane")
    add(
        "--spectral-index",
        type=value_of("number"),
        metavar="ALPHA",
        help="of the sources in those planes (default: unknown, which widens the errors)",
    )
    add("--force", action="store_true", help="accept pointings that vlapb correct would refuse")
    add("--output", "-o", metavar="BEAM.asdf", help="save the beam, for vlapb correct --beam")
    add("--plot", metavar="PNG", help="draw the samples, the curve and the residuals")
    add("--json", action="store_true", help="print JSON")
    add("--overwrite", action="store_true", help="replace existing outputs")
    add("--quiet", action="store_true", help="print only warnings and errors")


def _add_taylor_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("paths", nargs="+", metavar="TT", help="tt0, tt1 and any further terms, in order")
    add(
        "--output",
        "-o",
        required=True,
        metavar="PREFIX",
        help="write PREFIX.tt0.fits, PREFIX.tt1.fits and so on, and PREFIX.alpha.fits; "
        "a name that ends in .fits is tt0's own",
    )
    add_band_options(
        parser, "those that were imaged (default: from --vis, or else the header's band)"
    )
    add("--reference-frequency", type=value_of("frequencies"), metavar="F", help="default: CRVAL")
    add(
        "--threshold",
        type=value_of("flux"),
        metavar="FLUX",
        help="no index where the input tt0 is below this, like 0.001 or 1mJy (default: 5 sigma)",
    )
    add_beam_options(parser)
    add_running_options(parser)


def _add_mosaic_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "paths",
        nargs="+",
        metavar="IN",
        help="each pointing's FITS file or CASA image, or all its Taylor terms in any order",
    )
    add(
        "--output",
        "-o",
        required=True,
        metavar="PREFIX",
        help="write PREFIX.image.fits and .noise.fits; Taylor terms add .tt1.fits, "
        ".alpha.fits and .alpha_error.fits; a name that ends in .fits is the image's own",
    )
    add(
        "--noise",
        type=value_of("fluxes"),
        metavar="S,S,...",
        help="each image's noise, like 0.1mJy,0.2mJy (default: measured)",
    )
    add(
        "--gains",
        type=value_of("number_list"),
        metavar="G,G,...",
        help="divide each pointing by its gain, as vlapb fit prints them",
    )
    add("--target", metavar="IMAGE", help="use this image's grid on the sky")
    add(
        "--restoring-beam",
        metavar='"MAJ MIN PA"',
        help='the resolution to smooth to, like "45arcsec 40arcsec 10deg" (default: the smallest '
        "common one). For the antenna's primary beam, see --beam",
    )
    add("--plot", metavar="PNG", help="draw the middle channel, its noise and any spectral index")
    add_beam_options(parser, pointing_per_input=True)
    add_corrected_option(parser)
    add_frequency_options(parser)
    add_running_options(parser)


def _add_catalogue_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    parser.usage = "%(prog)s [options] IN OUT"
    add(
        "paths",
        nargs="+",
        metavar="IN",
        help="a table of sources: FITS, VOTable, CSV or other text. The name of OUT gives its "
        "format: .fits, .vot, .ecsv, .csv or .txt, which for a sky model is that model's",
    )
    add("--output", "-o", metavar="OUT", help="another way to give OUT")
    add("--image", help="the uncorrected image that was searched")
    add(
        "--columns",
        metavar="NAME,NAME",
        help="the fluxes, as NAME or NAME:ERROR; the positions, as ra=NAME,dec=NAME or as pixels, "
        "x=NAME,y=NAME; and each row's own frequency, as frequency=NAME",
    )
    add_error_options(parser)
    add_beam_options(parser)
    add_frequency_options(parser)
    add("--overwrite", action="store_true", help="replace an existing output")
    add("--quiet", action="store_true", help="print only warnings and errors")


def _add_flux_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("paths", nargs="+", metavar="IMAGE", help="one pointing, several, or a mosaic")
    where = parser.add_mutually_exclusive_group(required=True).add_argument
    where(
        "--at",
        nargs="+",
        action="extend",
        type=value_of("position"),
        metavar='"RA DEC"',
        help="fit a source at each position",
    )
    where(
        "--region",
        action="append",
        metavar="FILE",
        help="sum each region of this DS9 or CRTF file, and fit each of its points",
    )
    add("--free", default="", metavar="position,size", help="fit these too")
    add("--channel", type=int, metavar="N", help="measure only this channel, counted from 0")
    add(
        "--noise",
        type=value_of("fluxes_or_images"),
        metavar="S,S,...",
        help="each image's noise, like 0.1mJy, or its noise image (default: measured, or for a "
        "mosaic the file beside it)",
    )
    add("--output", "-o", metavar="TABLE", help="write a table: .fits, .vot, .ecsv, .csv or .txt")
    add("--json", action="store_true", help="print JSON")
    add("--plot", metavar="PNG", help="draw the data, model and residual of the first six places")
    add_error_options(parser)
    add_beam_options(parser, pointing_per_input=True)
    add_corrected_option(parser)
    add_frequency_options(parser)
    add("--overwrite", action="store_true", help="replace existing outputs")
    add("--quiet", action="store_true", help="print only warnings and errors")


def _add_at_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "offset",
        type=value_of("angle"),
        metavar="OFFSET",
        help="from the beam's centre, like 12arcmin",
    )
    add("--frequency", type=value_of("frequencies"), required=True, metavar="F", help="like 1.5GHz")
    add("--beam", help=f"{published_names()}, or a saved file (default: all published ones)")
    add_error_options(parser)
    add("--json", action="store_true", help="print JSON")


def _build_parser() -> ArgumentParser:
    parser = ArgumentParser(
        prog="vlapb",
        description="Correct VLA images and cubes for the primary beam.",
        epilog="For an example, run vlapb COMMAND --help. The exit status is 0 for success, 1 if "
        "the input is refused, and 2 for wrong usage.",
        allow_abbrev=False,  # or a new option could break a script
    )
    parser.add_argument("--version", action="version", version=f"vlapb {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str, aliases: Sequence[str] = ()) -> ArgumentParser:
        own = commands.add_parser(
            name,
            aliases=aliases,
            help=summary,
            description=f"{summary[0].upper()}{summary[1:]}.",
            epilog=_epilog_of(name),
            formatter_class=RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        own.set_defaults(command=name)  # under an alias too
        own.register("action", None, StoreOnce)  # what an argument gets if it names no action
        return own

    _add_image_arguments(command("correct", "divide an image by the beam"), with_plot=True)
    _add_image_arguments(command("attenuate", "multiply by the beam, or undo a correction"))
    _add_beam_arguments(command("beam", "write the beam on an image's grid"))
    _add_noise_arguments(command("noise", "write the noise of an image after its correction"))
    _add_info_arguments(
        command("info", "show an image's facts, and what correct would refuse or doubt")
    )
    _add_fit_arguments(command("fit", "fit a beam to measurements, or to overlapping pointings"))
    _add_taylor_arguments(command("taylor", "correct the Taylor terms of a wide-band image"))
    _add_mosaic_arguments(command("mosaic", "join overlapping pointings into one corrected image"))
    _add_catalogue_arguments(command("catalogue", "correct a table of sources", ["catalog"]))
    _add_flux_arguments(command("flux", "measure true fluxes with their errors"))
    _add_at_arguments(command("at", "show the beam at one offset"))
    _add_export_arguments(command("export", "print the lines that set up a beam in CASA or AIPS"))
    return parser


def _take_later_files(parser: ArgumentParser, args: Namespace, leftovers: list[str]) -> None:
    """Add the files that follow an option, where argparse ends a list, and refuse anything else."""
    unknown = []
    for word in leftovers:
        if hasattr(args, "paths") and not _LOOKS_LIKE_AN_OPTION.match(word):
            args.paths.append(word)
        elif word != "--":
            unknown.append(word)
    if unknown:
        parser.error(f"unrecognized arguments: {' '.join(unknown)}")


def _check_options_go_together(parser: ArgumentParser, args: Namespace) -> None:
    if hasattr(args, "vis") and args.vis is None:
        selects = args.field is not None or args.spw is not None
        if selects:
            parser.error("--field and --spw select from a measurement set. Give it with --vis.")
    if args.command == "beam" and not args.uncertainty:
        gives_errors = args.beam_error is not None or args.pointing_error is not None
        if gives_errors:
            parser.error("--beam-error and --pointing-error go with --uncertainty.")


def _take_output(parser: ArgumentParser, args: Namespace) -> None:
    """Put the value of --output where OUT would stand."""
    if args.output is None:
        return
    if len(args.paths) != 1 or getattr(args, "output_dir", None):
        parser.error("--output names the result of one input. For several, use --output-dir DIR.")
    args.paths.append(args.output)


def _take_catalogue_paths(parser: ArgumentParser, args: Namespace) -> None:
    if len(args.paths) != 2:
        parser.error("give the table IN, and a name OUT for the result.")
    args.source, args.destination = args.paths


def _take_exported_beam(parser: ArgumentParser, args: Namespace) -> None:
    beams = args.paths if args.beam is None else [*args.paths, args.beam]
    if len(beams) != 1:
        parser.error("give one beam, as BEAM or with --beam.")
    (args.beam,) = beams


def _check_number_of_images(parser: ArgumentParser, args: Namespace) -> None:
    if args.output_dir is None and len(args.paths) != 2:
        message = "give IN and OUT, or any number of inputs and --output-dir DIR."
        if strays := [word for word in args.paths if _LOOKS_LIKE_A_VALUE.fullmatch(word)]:
            message += f" If {strays[0]} is part of an option's value, quote the whole."
        parser.error(message)
    if args.output_dir is not None and getattr(args, "plot", None) and len(args.paths) > 1:
        parser.error("--plot draws one image. Give one input, or leave it out.")


def _with_angles_joined(words: Sequence[str]) -> list[str]:
    """Join --track to a negative angle, which argparse would take for an option."""
    joined: list[str] = []
    for word in words:
        if joined[-1:] == ["--track"] and re.match(r"-[\d.]", word):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def parse(argv: Sequence[str] | None) -> Namespace:
    """Return the arguments, or exit with a message on wrong usage."""
    parser = _build_parser()
    args, leftovers = parser.parse_known_args(
        _with_angles_joined(sys.argv[1:] if argv is None else argv)
    )
    _take_later_files(parser, args, leftovers)
    _check_options_go_together(parser, args)
    warn_of_lost_selections(args)
    if hasattr(args, "output_dir"):
        _take_output(parser, args)
        _check_number_of_images(parser, args)
    if args.command == "catalogue":
        _take_output(parser, args)
        _take_catalogue_paths(parser, args)
    if args.command == "export":
        _take_exported_beam(parser, args)
    return args
