"""Each option that chooses or places the beam, through every function and command that has it.

A *route* applies a beam to an image of ones and returns the power that it used at four pixels.
A *case* gives some options, and the power that they must lead to by the memo's formula.
"""

import inspect
import json
from dataclasses import dataclass, field
from functools import partial

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import Table
from numpy.polynomial.polynomial import polyval
from numpy.testing import assert_allclose

import astropy_vlapb as pb
from astropy_vlapb._cli.main import main
from tests.helpers import DIRECT, POINTING, make_header, memo_power, pixel_coords
from tests.jansky import JANSKY, beams_at, east_and_north

pytestmark = pytest.mark.filterwarnings("ignore::astropy_vlapb.PrimaryBeamWarning")

SHAPE = (1, 40, 48)
ROWS = [24, 12, 30, 20]
COLUMNS = [28, 30, 10, 38]
PLACES = pixel_coords(make_header(SHAPE))[ROWS, COLUMNS]
ELSEWHERE = SkyCoord(149.95, 30.05, unit="deg")
# Of three_fields.ms, as it was simulated.
THIRD_FIELD = SkyCoord(150.1543205, 30.2308442, unit="deg", frame="fk5")
# Of four_windows.ms: the windows that are not wholly flagged, and tclean's weight for each.
WINDOW_GHZ = np.array([1.168, 1.360, 1.808])
WINDOW_WEIGHTS = np.array([18.2, 13.2, 124.8])
WIDE_PLANE = {"CRVAL3": 1.488e9, "CDELT3": 6.48e8}
EVEN_BAND = np.linspace(0.8, 1.6, 2001)
TWO_GHZ = np.array([1.0, 1.5])


def power(ghz=1.2, weights=None, pointing=POINTING, cutoff=0.05):
    offsets = PLACES.icrs.separation(pointing.icrs).arcmin
    beams = memo_power(np.outer(ghz, offsets))
    average = np.average(beams, axis=0, weights=weights)
    return np.where(average >= cutoff, average, np.nan)


@dataclass
class Case:
    options: dict
    flags: str
    expected: np.ndarray
    cards: dict = field(default_factory=dict)
    tolerance: float = 5e-4


CASES = {
    "none": Case({}, "", power()),
    "beam": Case(
        {"beam": "napier-rots-direct"},
        "--beam napier-rots-direct",
        polyval((1.2 * PLACES.separation(POINTING).arcmin) ** 2, DIRECT),
    ),
    "track": Case(
        {"beam": "jansky-2d", "track": 40 * u.deg},
        "--beam jansky-2d --track 40deg",
        beams_at(*east_and_north(PLACES), 1.2, [40])[0],
        cards=JANSKY,
        tolerance=2e-5,
    ),
    "pointing": Case({"pointing": ELSEWHERE}, "--pointing 149.95,30.05", power(pointing=ELSEWHERE)),
    "frequency": Case({"frequency": 1.5 * u.GHz}, "--frequency 1.5GHz", power(1.5)),
    "cutoff": Case({"cutoff": 0.3}, "--cutoff 30%", power(cutoff=0.3)),
    "force": Case({"force": True}, "--force", power(), cards={"HISTORY": "LINMOS"}),
    "bandwidth": Case({"bandwidth": 0.8 * u.GHz}, "--bandwidth 800MHz", power(EVEN_BAND)),
    "spectral_index": Case(
        {"bandwidth": 0.8 * u.GHz, "spectral_index": -2},
        "--bandwidth 800MHz --spectral-index -2",
        power(EVEN_BAND, EVEN_BAND**-2),
    ),
    "frequencies": Case(
        {"frequencies": TWO_GHZ * u.GHz}, "--frequencies 1GHz,1.5GHz", power(TWO_GHZ)
    ),
    "weights": Case(
        {"frequencies": TWO_GHZ * u.GHz, "weights": [3, 1], "spectral_index": 1},
        "--frequencies 1GHz,1.5GHz --weights 3,1 --spectral-index 1",
        power(TWO_GHZ, [3, 1] * TWO_GHZ),
    ),
    "vis": Case(
        {"vis": "four_windows.ms", "beam": "napier-rots", "spectral_index": -2},
        "--vis four_windows.ms --beam napier-rots --spectral-index -2",
        power(WINDOW_GHZ, WINDOW_WEIGHTS * WINDOW_GHZ**-2),
        cards=WIDE_PLANE,
        tolerance=3e-3,
    ),
    "spw": Case(
        {"vis": pb.MeasurementSet("four_windows.ms", spw="0~1"), "beam": "napier-rots"},
        "--vis four_windows.ms --spw 0~1 --beam napier-rots",
        power(WINDOW_GHZ[:2], WINDOW_WEIGHTS[:2]),
        cards=WIDE_PLANE,
        tolerance=3e-3,
    ),
    "field": Case(
        {"vis": pb.MeasurementSet("three_fields.ms", field=2), "beam": "napier-rots"},
        "--vis three_fields.ms --field 2 --beam napier-rots",
        power(1.488, pointing=THIRD_FIELD),
        cards={"CRVAL3": 1.488e9},
    ),
}


@pytest.fixture
def prepare(tmp_path, monkeypatch, unpack):
    """The function that puts a case's inputs in the working folder."""
    monkeypatch.chdir(tmp_path)

    def prepare(case):
        header = make_header(SHAPE, BMAJ=0.1, BMIN=0.1, **case.cards)
        fits.writeto("in.fits", np.ones(SHAPE, "f4"), header)
        Table({"RA": PLACES.ra.deg, "DEC": PLACES.dec.deg, "flux": np.ones(4)}).write("in.ecsv")
        for name in ("four_windows", "three_fields"):
            if name in case.flags:
                unpack(name)

    return prepare


def opened():
    return fits.PrimaryHDU(*fits.getdata("in.fits", header=True))


def probed(image):
    data = image.data if isinstance(image, fits.PrimaryHDU) else fits.getdata(image)
    return data[0, ROWS, COLUMNS]


def in_catalogue(table):
    return 1 / np.ma.filled(table["flux_pbcor"], np.nan)


def for_a_mosaic(options):
    renamed = dict(options, target="in.fits", noise=1)
    if "pointing" in renamed:
        renamed["pointings"] = [renamed.pop("pointing")]
    return renamed


def through_correct_file(**options):
    pb.correct_file("in.fits", "out.fits", **options)
    return 1 / probed("out.fits")


def through_mosaic(**options):
    return 1 / probed(pb.mosaic([opened()], **for_a_mosaic(options)).image)


def through_mosaic_files(**options):
    return 1 / probed(pb.mosaic_files(["in.fits"], "out", **for_a_mosaic(options)).image)


def through_correct_catalogue(**options):
    return in_catalogue(pb.correct_catalogue("in.ecsv", image="in.fits", **options))


FUNCTIONS = {
    "correct": lambda **options: 1 / probed(pb.correct(opened(), **options)),
    "attenuate": lambda **options: probed(pb.attenuate(opened(), **options)),
    "beam_image": lambda **options: probed(pb.beam_image(opened(), **options)),
    "flux_uncertainty": lambda **options: 0.01 / probed(pb.flux_uncertainty(opened(), **options)),
    "noise_image": lambda **options: 2 / probed(pb.noise_image(opened(), noise=2, **options)),
    "correct_file": through_correct_file,
    "correct_catalogue": through_correct_catalogue,
    "mosaic": through_mosaic,
    "mosaic_files": through_mosaic_files,
}
COMMANDS = {
    "correct in.fits out.fits": lambda: 1 / probed("out.fits"),
    "attenuate in.fits out.fits": lambda: probed("out.fits"),
    "beam in.fits out.fits": lambda: probed("out.fits"),
    "beam in.fits out.fits --uncertainty --beam-error 2%": lambda: 0.02 / probed("out.fits"),
    "noise in.fits out.fits --noise 2": lambda: 2 / probed("out.fits"),
    "catalogue in.ecsv out.ecsv --image in.fits": lambda: in_catalogue(Table.read("out.ecsv")),
    "mosaic in.fits --output out --target in.fits --noise 1": lambda: 1 / probed("out.image.fits"),
}
WITH_AN_IMAGE = {
    "response": partial(pb.response, PLACES),
    "flux_uncertainty": lambda **options: 0.01 / pb.flux_uncertainty(PLACES, **options),
}
AT_POSITIONS = {
    "response": partial(pb.response, PLACES),
    "flux_uncertainty": lambda **options: 0.01 / pb.flux_uncertainty(PLACES, **options),
    "correct_catalogue": lambda **options: in_catalogue(pb.correct_catalogue("in.ecsv", **options)),
}


@pytest.mark.parametrize("name", [name for name in CASES if name not in ("none", "force")])
def test_ignoring_an_option_would_show(name):
    case = CASES[name]
    others = [other.expected for other in CASES.values() if other is not case]
    for expected in others:
        assert not np.allclose(expected, case.expected, rtol=0, atol=3 * case.tolerance)


@pytest.mark.parametrize("function", FUNCTIONS)
def test_every_shared_option_has_a_case(function):
    shared = set(inspect.signature(pb.correct).parameters) - {"data", "image"}
    own = {name.replace("pointings", "pointing") for name in signature_of(function)}
    assert shared <= own
    assert shared <= set(CASES)


def signature_of(function):
    return inspect.signature(getattr(pb, function)).parameters


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("function", FUNCTIONS)
def test_functions(prepare, function, name):
    case = CASES[name]
    prepare(case)
    assert_allclose(FUNCTIONS[function](**case.options), case.expected, atol=case.tolerance)


@pytest.mark.parametrize("name", [name for name in CASES if name != "cutoff"])
@pytest.mark.parametrize("function", WITH_AN_IMAGE)
def test_positions_with_an_image(prepare, function, name):
    case = CASES[name]
    prepare(case)
    result = WITH_AN_IMAGE[function](image="in.fits", **case.options)
    is_inside = np.isfinite(case.expected)
    assert_allclose(result[is_inside], case.expected[is_inside], atol=case.tolerance)


@pytest.mark.parametrize("name", CASES)
def test_describe_and_info_say_what_a_correction_uses(prepare, name, capsys):
    case = CASES[name]
    prepare(case)
    used = pb.correct_file("in.fits", "out.fits", **case.options)
    said = pb.describe(image="in.fits", **case.options)
    for fact in ("beam", "beam_source", "pointing", "pointing_source", "frequencies", "cutoff"):
        assert getattr(said, fact) == getattr(used, fact), fact
    assert said.band == used.band or "vis" in case.options

    assert main(f"info in.fits --json {case.flags}".split()) == 0
    printed = json.loads(capsys.readouterr().out)
    assert (printed["beam"], printed["refusals"]) == (used.beam, [])
    assert printed["pointing_ra_deg"] == pytest.approx(used.pointing.ra.deg)
    assert printed["frequencies_hz"] == pytest.approx(used.frequencies.value)
    assert (printed.get("cutoff", 0.05), printed.get("band")) == (said.cutoff, said.band)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("command", COMMANDS)
def test_commands(prepare, command, name):
    case = CASES[name]
    prepare(case)
    assert main(f"{command} {case.flags}".split()) == 0
    assert_allclose(COMMANDS[command](), case.expected, atol=case.tolerance)


@pytest.mark.parametrize(
    ("function", "name"),
    [
        (function, name)
        for function in AT_POSITIONS
        for name, case in CASES.items()
        if "vis" not in case.options and name != "force" and name in signature_of(function)
    ],
)
def test_functions_without_an_image(prepare, function, name):
    case = CASES[name]
    prepare(case)
    facts = {"beam": "napier-rots", "pointing": POINTING, "frequency": 1.2 * u.GHz}
    found = AT_POSITIONS[function](**facts | case.options)
    assert_allclose(found, case.expected, atol=case.tolerance)


@pytest.mark.parametrize("name", [name for name in CASES if name != "cutoff"])
def test_the_model_in_pixels(prepare, name):
    case = CASES[name]
    prepare(case)
    found = pb.PixelBeam("in.fits", **case.options)(COLUMNS, ROWS)
    assert_allclose(found, np.nan_to_num(case.expected), atol=case.tolerance)


def test_the_other_models_take_their_facts_from_a_set(prepare):
    case = CASES["field"]
    prepare(case)
    vis = case.options["vis"]
    found = pb.SpectralBeam("in.fits", PLACES[0], **case.options)(1.488)
    assert found == pytest.approx(case.expected[0], abs=case.tolerance)
    assert type(pb.beam_model("in.fits", vis=vis)) is pb.Perley2016Beam  # the set is the EVLA's


@pytest.mark.parametrize("function", FUNCTIONS)
def test_the_forced_case_needs_its_force(prepare, function):
    prepare(CASES["force"])
    with pytest.raises(pb.PrimaryBeamError, match="is a mosaic"):
        FUNCTIONS[function]()


@pytest.mark.parametrize("function", ["correct_file", "mosaic_files"])
def test_overwrite(prepare, function):
    prepare(CASES["none"])
    FUNCTIONS[function]()
    with pytest.raises(pb.PrimaryBeamError, match="exists"):
        FUNCTIONS[function](frequency=1.5 * u.GHz)
    assert_allclose(FUNCTIONS[function](frequency=1.5 * u.GHz, overwrite=True), power(1.5), 1e-4)


@pytest.mark.parametrize("command", COMMANDS)
def test_overwrite_and_quiet_in_commands(prepare, capsys, command):
    prepare(CASES["none"])
    assert main(command.split()) == 0
    assert "napier-rots" in capsys.readouterr().out
    again = f"{command} --frequency 1.5GHz --quiet".split()
    assert main(again) == 1
    assert main([*again, "--overwrite"]) == 0
    assert capsys.readouterr().out == ""
    assert_allclose(COMMANDS[command](), power(1.5), rtol=1e-4)


def test_sky_offsets_and_describe_take_the_pointing_from_the_set(prepare):
    prepare(CASES["field"])
    vis = CASES["field"].options["vis"]
    for options, pointing in (({"vis": vis}, THIRD_FIELD), ({"pointing": ELSEWHERE}, ELSEWHERE)):
        offsets = np.hypot(*pb.sky_offsets("in.fits", **options))[ROWS, COLUMNS]
        assert_allclose(offsets.value, PLACES.icrs.separation(pointing.icrs).arcmin, atol=1e-4)
    assert pb.describe("in.fits", vis=vis).pointing.separation(THIRD_FIELD).arcsec < 0.01


# --- Other names for the same thing.


@pytest.mark.parametrize("function", ["correct", "attenuate", "beam_image", "flux_uncertainty"])
def test_the_first_argument_is_also_called_image(prepare, function):
    prepare(CASES["none"])
    call = getattr(pb, function)
    assert_allclose(call(image=opened()).data, call(opened()).data)
    with pytest.raises(pb.PrimaryBeamError, match="Give only one"):
        call(opened(), image=opened())
    with pytest.raises(pb.PrimaryBeamError, match="first argument"):
        call()


def test_an_image_by_name_for_files_and_offsets(prepare):
    prepare(CASES["none"])
    pb.correct_file(image="in.fits", destination="out.fits")
    assert_allclose(1 / probed("out.fits"), power(), atol=5e-4)
    offsets = np.array(pb.sky_offsets(image="in.fits"))[:, ROWS, COLUMNS]
    assert_allclose(np.hypot(*offsets), PLACES.separation(POINTING).arcmin, atol=1e-4)
    assert_allclose(np.array(pb.sky_offsets(PLACES, image="in.fits")), offsets, atol=1e-4)


def test_a_mosaics_pointings_are_also_called_pointing(prepare):
    prepare(CASES["none"])
    image, _ = pb.mosaic([opened()], pointing=[ELSEWHERE], target="in.fits", noise=1)
    assert_allclose(1 / probed(image), power(pointing=ELSEWHERE), atol=5e-4)
    with pytest.raises(pb.PrimaryBeamError, match="Give only one"):
        pb.mosaic([opened()], pointing=[ELSEWHERE], pointings=[ELSEWHERE])
    assert pb.correct_catalog is pb.correct_catalogue


def test_the_response_in_a_cube_has_a_row_for_each_channel():
    expected = [power(ghz, cutoff=0) for ghz in (1.2, 1.4, 1.6)]
    assert_allclose(pb.response(PLACES, image=make_header()), expected, atol=1e-5)
    each_its_own = pb.response(PLACES[:2], image=make_header(), frequency=[1, 2] * u.GHz)
    assert_allclose(each_its_own, [power(1)[0], power(2)[1]], atol=1e-5)


def test_the_response_takes_a_models_own_frequency():
    beam = pb.VLAPrimaryBeam(1.5 * u.GHz)
    assert_allclose(pb.response(PLACES, pointing=POINTING, beam=beam), power(1.5, cutoff=0))
    for without_one in ("napier-rots", pb.fit_beam(pb.memo_samples())):
        with pytest.raises(pb.PrimaryBeamError, match="no frequency of its own"):
            pb.response(PLACES, pointing=POINTING, beam=without_one)
