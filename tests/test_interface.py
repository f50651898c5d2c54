"""The released interface. It may grow, but nothing here may change or go."""

import inspect
import re

import pytest

import astropy_vlapb
from astropy_vlapb._cli.main import main
from tests.helpers import ROOT, make_hdu, write

SIGNATURES = {
    "CASAAiryBeam": "(frequency, *, x_0=0, y_0=0, scale=1, **kwargs)",
    "Perley2000Beam": "(frequency, *, x_0=0, y_0=0, scale=1, **kwargs)",
    "Perley2016Beam": "(frequency, *, interpolation='linear', **kwargs)",
    "PrimaryBeam": "(frequency, *, x_0=0, y_0=0, scale=1, **kwargs)",
    "VLAPrimaryBeam": "(frequency, *, form='inverse', coefficients=None, limit=None, **kwargs)",
    "attenuate": (
        "(data=None, *, image=None, beam='auto', track=None, pointing=None, frequency=None, "
        "cutoff=None, force=False, bandwidth=None, spectral_index=None, vis=None, "
        "frequencies=None, weights=None)"
    ),
    "beam_image": (
        "(data=None, *, image=None, beam='auto', track=None, pointing=None, frequency=None, "
        "cutoff=None, force=False, bandwidth=None, spectral_index=None, vis=None, "
        "frequencies=None, weights=None)"
    ),
    "correct": (
        "(data=None, *, image=None, beam='auto', track=None, pointing=None, frequency=None, "
        "cutoff=0.05, force=False, bandwidth=None, spectral_index=None, vis=None, "
        "frequencies=None, weights=None)"
    ),
    "correct_catalogue": (
        "(table, *, image=None, columns=None, beam='auto', track=None, pointing=None, "
        "frequency=None, cutoff=0.05, beam_error=0.01, pointing_error=None, force=False, "
        "bandwidth=None, spectral_index=None, vis=None, frequencies=None, weights=None)"
    ),
    "flux_uncertainty": (
        "(data_or_coords=None, *, image=None, beam='auto', track=None, pointing=None, "
        "frequency=None, beam_error=0.01, pointing_error=None, cutoff=None, force=False, "
        "bandwidth=None, spectral_index=None, vis=None, frequencies=None, weights=None)"
    ),
    "correct_file": (
        "(source=None, destination=None, *, image=None, beam='auto', track=None, pointing=None, "
        "frequency=None, cutoff=0.05, force=False, bandwidth=None, spectral_index=None, vis=None,"
        " frequencies=None, weights=None, overwrite=False, executor=None, progress=False)"
    ),
    "correct_taylor": (
        "(terms, *, frequencies=None, weights=None, beam='auto', track=None, pointing=None, "
        "reference_frequency=None, cutoff=0.05, threshold=None, force=False, vis=None)"
    ),
    "beam_model": (
        "(image, *, channel=None, beam='auto', track=None, pointing=None, frequency=None, "
        "force=False, vis=None)"
    ),
    "PixelBeam": (
        "(image, *, channel=None, beam='auto', track=None, pointing=None, frequency=None, "
        "force=False, bandwidth=None, spectral_index=None, vis=None, frequencies=None, "
        "weights=None, **kwargs)"
    ),
    "SpectralBeam": (
        "(image, position, *, beam='auto', track=None, pointing=None, frequency=None, "
        "force=False, bandwidth=None, spectral_index=None, vis=None, **kwargs)"
    ),
    "noise_image": (
        "(image, *, noise=None, beam='auto', track=None, pointing=None, frequency=None, "
        "cutoff=None, force=False, bandwidth=None, spectral_index=None, vis=None, "
        "frequencies=None, weights=None)"
    ),
    "export_beam": "(beam, *, to, frequency=None)",
    "describe": (
        "(data=None, *, image=None, beam='auto', track=None, pointing=None, frequency=None, "
        "cutoff=0.05, force=False, bandwidth=None, spectral_index=None, vis=None, "
        "frequencies=None, weights=None)"
    ),
    "MeasurementSet": "(path, *, field=None, spw=None)",
    "fit_beam": (
        "(samples, *, form='inverse', degree=None, frequency=None, fit_pointing=False, "
        "hold_peak=False, beam=None, oval=False, squint=False, track=None)"
    ),
    "mosaic": (
        "(images, *, beam='auto', track=None, pointings=None, pointing=None, noise=None, "
        "cutoff=0.05, target=None, restoring_beam=None, gains=None, frequency=None, force=False, "
        "corrected=False, bandwidth=None, spectral_index=None, vis=None, frequencies=None, "
        "weights=None)"
    ),
    "mosaic_files": (
        "(sources, prefix, *, beam='auto', track=None, pointings=None, pointing=None, noise=None,"
        " cutoff=0.05, target=None, restoring_beam=None, gains=None, frequency=None, force=False,"
        " corrected=False, bandwidth=None, spectral_index=None, vis=None, frequencies=None, "
        "weights=None, overwrite=False, executor=None, progress=False)"
    ),
    "mosaic_taylor": (
        "(terms_by_pointing, *, beam='auto', track=None, pointings=None, pointing=None, "
        "noise=None, cutoff=0.05, target=None, restoring_beam=None, gains=None, frequency=None, "
        "force=False, corrected=False, bandwidth=None, vis=None, frequencies=None, weights=None)"
    ),
    "memo_samples": "()",
    "plot_beam": "(*beams, ax=None, ratio=False)",
    "overlap_samples": (
        "(images, *, beam='auto', track=None, pointings=None, pointing=None, frequency=None, "
        "cutoff=None, force=False, vis=None, frequencies=None, weights=None, spectral_index=None)"
    ),
    "raster_offsets": "(frequency)",
    "read_samples": "(path, *, channel=None)",
    "reduce_raster": "(table, *, reference_antenna=None)",
    "response": (
        "(coords, *, image=None, pointing=None, frequency=None, beam='auto', track=None, "
        "force=False, bandwidth=None, spectral_index=None, vis=None, frequencies=None, "
        "weights=None)"
    ),
    "sky_offsets": "(data_or_coords=None, *, image=None, pointing=None, vis=None)",
    "correct_catalog": (
        "(table, *, image=None, columns=None, beam='auto', track=None, pointing=None, "
        "frequency=None, cutoff=0.05, beam_error=0.01, pointing_error=None, force=False, "
        "bandwidth=None, spectral_index=None, vis=None, frequencies=None, weights=None)"
    ),
    "CustomBeam": (
        "(pattern, frequency, *, pattern_frequency=None, parallactic_angle=None, **kwargs)"
    ),
    "Jansky2DBeam": "(frequency, *, parallactic_angle=<Quantity 0. deg>, stokes='I', **kwargs)",
    "parallactic_angles": "(pointing, start, duration)",
    "ObservedSource": (
        "(image, *, flux, x_0, y_0, major=0, minor=0, angle=0, channel=None, beam='auto', "
        "track=None, pointing=None, frequency=None, force=False, bandwidth=None, "
        "spectral_index=None, vis=None, frequencies=None, weights=None, **kwargs)"
    ),
    "measure_flux": (
        "(images, where, *, free=(), noise=None, major=0, minor=0, angle=0, channel=None, "
        "beam_error=0.01, pointing_error=None, beam='auto', track=None, pointings=None, "
        "pointing=None, frequency=None, cutoff=None, force=False, corrected=False, "
        "bandwidth=None, spectral_index=None, vis=None, frequencies=None, weights=None)"
    ),
}
MEMBERS = {
    "PrimaryBeam": "x_0 y_0 frequency scale fwhm max_radius radius normalized region fit_deriv "
    "relative_width solid_angle",
    "VLAPrimaryBeam": "c0 c2 c4 c6 c8 form limit coefficients",
    "Perley2016Beam": "interpolation",
    "PixelBeam": "scale relative_width",
    "SpectralBeam": "scale one_ghz relative_width",
    "BeamFit": "beam parameters covariance errors residuals rms n_samples "
    "n_excluded half_power_r plot residuals_are_noise write",
    "OverlapFit": "gains n_sources n_confused variable_sources excess_scatter published "
    "delta_chi2 is_better",
    "Observation": "telescope beam beam_source pointing pointing_source frequencies "
    "frequency_source state state_source date telescope_source "
    "applied_beam applied_pointing applied_cutoff cutoff band",
    "MosaicResult": "image noise",
    "TaylorResult": "terms alpha",
    "TaylorMosaicResult": "terms noise alpha alpha_error",
}
OPTIONS = {
    "correct": (
        "--beam --pointing --cutoff --force --frequency --bandwidth --spectral-index --plot "
        "--overwrite --threads --scheduler --quiet --output --output-dir --vis --field --spw "
        "--frequencies --weights --track"
    ),
    "attenuate": (
        "--beam --pointing --cutoff --force --frequency --bandwidth --spectral-index --overwrite "
        "--threads --scheduler --quiet --output --output-dir --vis --field --spw --frequencies "
        "--weights --track"
    ),
    "at": "--frequency --beam --beam-error --pointing-error --json",
    "catalogue": (
        "--image --columns --beam-error --pointing-error --beam --pointing --cutoff --force --vis"
        " --field --spw --frequency --bandwidth --spectral-index --frequencies --weights --output"
        " --overwrite --quiet --track"
    ),
    "beam": (
        "--uncertainty --beam-error --pointing-error --beam --pointing --cutoff --force "
        "--frequency --bandwidth --spectral-index --overwrite --threads --scheduler --quiet "
        "--output --output-dir --vis --field --spw --frequencies --weights --track"
    ),
    "noise": (
        "--noise --beam --pointing --cutoff --force --frequency --bandwidth --spectral-index "
        "--overwrite --threads --scheduler --quiet --output --output-dir --vis --field --spw "
        "--frequencies --weights --track"
    ),
    "export": "--to --frequency --beam --output --overwrite",
    "info": (
        "--json --vis --field --spw --beam --pointing --cutoff --force --frequency --bandwidth "
        "--spectral-index --frequencies --weights --track"
    ),
    "fit": (
        "--form --degree --frequency --channel --fit-pointing --hold-peak --beam --output --plot "
        "--json --overwrite --reference-antenna --pointing --vis --field --spw --force "
        "--frequencies --weights --spectral-index --quiet --oval --squint --track"
    ),
    "mosaic": (
        "--output --noise --target --restoring-beam --plot --beam --pointing --cutoff --force "
        "--gains --vis --field --spw --frequency --bandwidth --spectral-index --frequencies "
        "--weights --overwrite --threads --scheduler --quiet --track --corrected"
    ),
    "taylor": (
        "--output --frequencies --weights --reference-frequency --threshold --beam --pointing "
        "--cutoff --force --overwrite --threads --scheduler --quiet --vis --field --spw --track"
    ),
    "flux": (
        "--at --region --free --channel --noise --output --json --plot --beam-error "
        "--pointing-error --beam --track --pointing --cutoff --force --vis --field --spw "
        "--frequency --bandwidth --spectral-index --frequencies --weights --overwrite --quiet "
        "--corrected"
    ),
}


def test_names():
    others = {"PrimaryBeamError", "PrimaryBeamWarning", "__version__"}
    assert set(astropy_vlapb.__all__) == {*SIGNATURES, *MEMBERS, *others}
    assert issubclass(astropy_vlapb.PrimaryBeamError, ValueError)
    reference = (ROOT / "docs" / "reference.rst").read_text()
    assert set(re.findall(r"(?:auto\w+|function):: (\w+)", reference)) == set(
        astropy_vlapb.__all__
    ) - {"__version__"}


@pytest.mark.parametrize("name", SIGNATURES)
def test_signatures(name):
    public = getattr(astropy_vlapb, name)
    found = inspect.signature(public.__init__ if inspect.isclass(public) else public).parameters
    bare = [p.replace(annotation=p.empty) for p in found.values() if p.name != "self"]
    assert str(inspect.Signature(bare)) == SIGNATURES[name]


@pytest.mark.parametrize("name", MEMBERS)
def test_members(name):
    public = getattr(astropy_vlapb, name)
    assert set(MEMBERS[name].split()) <= {*dir(public), *inspect.get_annotations(public)}


@pytest.mark.parametrize("command", OPTIONS)
def test_options(command, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    offered = re.findall(r"^  (--[\w-]+)", capsys.readouterr().out, re.MULTILINE)
    assert sorted(offered) == sorted(OPTIONS[command].split())


@pytest.mark.parametrize("command", OPTIONS)
def test_the_help_has_examples_that_parse(command, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(SystemExit):
        main([command, "--help"])
    examples = re.findall(r"^  vlapb (.*)", capsys.readouterr().out, re.MULTILINE)
    assert {example.split()[0] for example in examples} == {command}
    for example in examples:
        assert main(example.split()) in (0, 1)  # wrong usage would exit; its files are missing


@pytest.mark.parametrize("command", ["correct", "catalogue", "catalog"])
def test_other_spellings(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("in.fits", make_hdu((1, 40, 48)))
    (tmp_path / "in.csv").write_text("ra,dec,flux\n150,30,1\n")
    inputs = ["in.fits"] if command == "correct" else ["in.csv", "--image", "in.fits"]
    assert main([command, *inputs, "-o", "out.fits"]) == 0
    assert (tmp_path / "out.fits").exists()
