"""``vlapb fit``, and what it prints."""

import json
from argparse import Namespace
from dataclasses import replace
from typing import Any

from astropy.table import QTable

from .._errors import PrimaryBeamError
from .._fitting.fit import fit_beam
from .._fitting.reading import read_measurements
from .._fitting.result import BeamFit, OverlapFit
from .._images.output.destination import Destination
from .._images.output.output_set import OutputSet
from .._models.laws import published_laws
from .._planning.options import BeamOptions
from .._saving.beam_file import import_asdf, save_beam
from .common import Picture, measurement_set, with_each_field
from .console import show
from .report import Rows, print_rows


def fit_json(fit: BeamFit) -> dict[str, Any]:
    shape = [name for name in fit.parameters if name not in ("x_0", "y_0")]
    return {
        "form": "width" if shape == ["scale"] else fit.beam.form,
        "coefficients": [fit.parameters[name] for name in shape],
        "errors": [fit.errors[name] for name in shape],
        "rms": fit.rms,
        "n_samples": fit.n_samples,
        "n_excluded": fit.n_excluded,
        "half_power_r": fit.half_power_r,
        "x_0_arcmin": float(fit.beam.x_0.value),
        "y_0_arcmin": float(fit.beam.y_0.value),
        "x_0_error_arcmin": fit.errors.get("x_0"),
        "y_0_error_arcmin": fit.errors.get("y_0"),
    }


def fit_rows(fit: BeamFit) -> Rows:
    rows = {"samples": f"{fit.n_samples} used, {fit.n_excluded} outside the main lobe left out"}
    for name, value in fit.parameters.items():
        rows[name] = f"{value: .7g} +/- {fit.errors[name]:.2g}" + " arcmin" * name.endswith("_0")
    half, ghz = fit.half_power_r, fit.beam.frequency.value
    doubt = "; the residuals are not noise, and the errors are widened for that"
    rows["r.m.s."] = f"{fit.rms:.3g}" + doubt * (not fit.residuals_are_noise)
    rows["half power"] = f"R = {half:.3f} arcmin GHz" if half else "beyond the samples"
    if half and fit._has_frequency:
        rows["FWHM"] = f"{2 * half / ghz:.2f} arcmin at {ghz:.6g} GHz"
    return rows | {"valid to": f"R = {fit._reach:.1f} arcmin GHz"}


def overlap_json(fit: OverlapFit) -> dict[str, Any]:
    names = ("n_sources", "n_confused", "excess_scatter", "published", "delta_chi2", "is_better")
    gains = {str(image): gain for image, gain in fit.gains.items()}
    return {name: getattr(fit, name) for name in names} | {
        "n_variable": len(fit.variable_sources),
        "gains": gains,
    }


def overlap_rows(fit: OverlapFit) -> Rows:
    rows = {
        "sources": f"{fit.n_sources} used; {fit._left_out}",
        "gains": " ".join(f"{gain:.3f}" for gain in fit.gains.values()) or "not fitted",
    }
    if fit.excess_scatter:
        rows["scatter"] = (
            f"{100 * fit.excess_scatter:.2g}% of a true flux beyond the noise, which the errors "
            "include"
        )
    return rows | {"verdict": fit._verdict}


def _samples(args: Namespace) -> QTable:
    options = BeamOptions(pointing=args.pointing, force=args.force, vis=measurement_set(args))
    if len(args.paths) == 1:
        if len(args.pointing or ()) > 1 or args.frequencies is not None or args.weights is not None:
            raise PrimaryBeamError(
                "A band, or more than one pointing, goes with several images. Add those, or leave "
                "it out."
            )
        reference = args.reference_antenna.split(",") if args.reference_antenna else None
        options = replace(options, pointing=args.pointing[0] if args.pointing else None)
        return read_measurements(args.paths[0], args.channel, reference, options)

    from .._fitting.overlaps.samples import tabulate_overlaps

    if args.channel is not None or args.reference_antenna:
        raise PrimaryBeamError(
            "Several files are overlapping pointings, whose channels are all fitted. Leave out "
            "--channel and --reference-antenna, or give one file."
        )
    if (args.beam or "").lower() == "casa":
        raise PrimaryBeamError(
            "A fit needs one published beam. Use --beam auto, perley2016 or casa-airy."
        )
    band = {name: getattr(args, name) for name in ("frequency", "frequencies", "weights")}
    options = replace(options, beam=args.beam or "auto", **band)
    return tabulate_overlaps(args.paths, with_each_field(options))


def run_fit(args: Namespace) -> None:
    inputs = [*args.paths, *filter(None, (args.beam, args.vis))]
    picture = Picture(args, inputs, [args.output] if args.output else []) if args.plot else None
    output = Destination(args.output, inputs, overwrite=args.overwrite) if args.output else None
    if output:
        import_asdf()
        if args.output.lower() in ("auto", "casa", *published_laws()):
            raise PrimaryBeamError(
                f"--beam {args.output} would mean the published beam, not the file. Use --output "
                f"{args.output}.asdf."
            )
    names = ("form", "degree", "fit_pointing", "hold_peak", "beam")
    frequency = args.frequency if len(args.paths) == 1 else None
    result = fit_beam(
        _samples(args), frequency=frequency, **{name: getattr(args, name) for name in names}
    )
    summary, rows = fit_json(result), fit_rows(result)
    if isinstance(result, OverlapFit):
        summary, rows = summary | overlap_json(result), rows | overlap_rows(result)
    with OutputSet() as outputs:
        if picture:
            picture.save(lambda figure: result.plot(figure=figure), outputs)
        if output:
            save_beam(result.beam, outputs.add(output), summary)
    if args.json:
        show(json.dumps(summary))
    else:
        what = args.paths[0] if len(args.paths) == 1 else f"{len(args.paths)} pointings"
        print_rows(f"Fitted {what} ({summary['form']})" + f" -> {args.output}" * bool(output), rows)
