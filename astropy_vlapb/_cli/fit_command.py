"""``vlapb fit``, and what it prints."""

import json
from argparse import Namespace
from dataclasses import replace

from astropy.table import QTable

from .._beams.laws import published_laws
from .._beams.saving import import_asdf
from .._beams.tables import span_of
from .._errors import PrimaryBeamError, deferred_warnings, listing
from .._fitting.fit import USUAL_FORM, fit_beam
from .._fitting.reading import holds_samples, joined, read_measurements
from .._fitting.result import CENTRE_NAMES, BeamFit, OverlapFit
from .._io.output import Destination, OutputSet
from .common import Picture, options_of, with_each_field
from .console import show
from .report import Rows, print_rows


def _gains_in_words(fit: OverlapFit, n_files: int) -> str:
    """Return the gains as the option of vlapb mosaic, with 1 for an image that has none."""
    if not fit.gains:
        return "not fitted"
    is_from_images = n_files > 1
    images = range(n_files) if is_from_images else list(fit.gains)
    option = "--gains " + ",".join(f"{fit.gains.get(image, 1):.4f}" for image in images)
    return option if is_from_images else f"{option} (for the images {listing(images)})"


def _overlap_rows(fit: OverlapFit, n_files: int) -> Rows:
    rows = {
        "sources": f"{fit.n_sources} used; {fit._left_out}",
        "gains": _gains_in_words(fit, n_files),
    }
    if fit.excess_scatter:
        rows["scatter"] = (
            f"{100 * fit.excess_scatter:.2g}% of a true flux beyond the noise, which the errors "
            "include"
        )
    rows["verdict"] = fit._verdict
    return rows


def _fit_rows(fit: BeamFit, n_files: int) -> Rows:
    rows = {"samples": f"{fit.n_samples} used, {fit.n_excluded} outside the main lobe left out"}
    if isinstance(fit, OverlapFit) and fit._n_seen_once:
        rows["samples"] += f", and {fit._n_seen_once} of sources seen only once"
    for name, value in fit.parameters.items():
        rows[name] = f"{value: .7g} +/- {fit.errors[name]:.2g}"
        if name in CENTRE_NAMES:
            rows[name] += " arcmin"
    rows["r.m.s."] = f"{fit.rms:.3g}"
    if not fit.residuals_are_noise:
        rows["r.m.s."] += "; the residuals are not noise, and the errors are widened for that"

    half_r = fit.half_power_r
    rows["half power"] = f"R = {half_r:.3f} arcmin GHz" if half_r else "beyond the samples"
    if half_r and fit._has_frequency:
        ghz = fit.beam.frequency.value
        rows["FWHM"] = f"{2 * half_r / ghz:.2f} arcmin at {ghz:.6g} GHz"
    rows["valid to"] = f"R = {fit._reach:.1f} arcmin GHz"
    if fit.beam._fitted_ghz:
        rows["fitted at"] = span_of(fit.beam._fitted_ghz)
    if fit._widths:
        rows["trend"] = f"the width changes with frequency: {fit._trend}"
    if isinstance(fit, OverlapFit):
        rows |= _overlap_rows(fit, n_files)
    return rows


def _samples_in_files(args: Namespace) -> QTable:
    pointings = args.pointing or [None]
    if len(pointings) == 1:
        pointings = pointings * len(args.paths)
    band = (args.frequencies, args.weights, args.spectral_index)
    if len(pointings) != len(args.paths) or any(option is not None for option in band):
        raise PrimaryBeamError(
            "A band, or more pointings than files, goes with several images of the sky. Add those, "
            "or leave it out."
        )
    antennas = args.reference_antenna.split(",") if args.reference_antenna else None
    tables = {}
    for path, pointing in zip(args.paths, pointings, strict=True):
        options = replace(options_of(args), pointing=pointing)
        tables[path] = read_measurements(
            path, channel=args.channel, reference_antennas=antennas, options=options
        )
    return joined(tables)


def _samples_in_overlaps(args: Namespace) -> QTable:
    from .._fitting.overlap_samples import tabulate_overlaps

    if args.channel is not None or args.reference_antenna:
        raise PrimaryBeamError(
            "Several sky images are overlapping pointings, whose channels are all fitted. Leave "
            "out --channel and --reference-antenna, or give one file."
        )
    if args.beam and args.beam.lower() == "casa":
        raise PrimaryBeamError(
            "A fit needs one published beam. Use --beam auto, perley2016 or casa-airy."
        )
    return tabulate_overlaps(args.paths, with_each_field(options_of(args)))


def _beam_destination(args: Namespace, inputs: list[str]) -> Destination:
    """Return where to save the beam, having checked that it can be saved and used again."""
    destination = Destination(args.output, inputs, overwrite=args.overwrite)
    import_asdf()
    if args.output.lower() in ("auto", "casa", *published_laws()):
        raise PrimaryBeamError(
            f"--beam {args.output} would mean the published beam, not the file. Use --output "
            f"{args.output}.asdf."
        )
    return destination


@deferred_warnings()  # a fit can be refused at its very end, which is to be its one message
def fit_command(args: Namespace) -> None:
    inputs = [path for path in (*args.paths, args.beam, *(args.vis or [])) if path]
    picture = None
    if args.plot:
        picture = Picture(args, inputs=inputs, outputs=[args.output] if args.output else [])
    destination = _beam_destination(args, inputs) if args.output else None

    is_one_file = len(args.paths) == 1
    are_samples = is_one_file or all(map(holds_samples, args.paths))
    fit = fit_beam(
        _samples_in_files(args) if are_samples else _samples_in_overlaps(args),
        form=args.form or USUAL_FORM,
        degree=args.degree,
        frequency=args.frequency if are_samples else None,  # the overlaps have it already
        fit_pointing=args.fit_pointing,
        hold_peak=args.hold_peak,
        beam=args.beam,
        oval=args.oval,
        squint=args.squint,
        track=args.track if are_samples else None,
    )
    summary = fit._summary()
    with OutputSet() as outputs:
        if picture:
            fit.plot(figure=picture.figure)
            picture.add_to(outputs)
        if destination:
            fit._save(outputs.add(destination))

    if args.json:
        show(json.dumps(summary))
    if args.json or args.quiet:
        return
    several = f"{len(args.paths)} {'files' if are_samples else 'pointings'}"
    what = args.paths[0] if is_one_file else several
    title = f"Fitted {what} ({summary['form']})"
    if destination:
        title += f" -> {args.output}"
    print_rows(title, _fit_rows(fit, len(args.paths)))
