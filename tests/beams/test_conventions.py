"""Every model beside one of astropy's own, in all that astropy offers.

The control goes through each test too, which shows that the test asks no more than astropy gives.
"""

import copy
import inspect
import io
import pickle
from dataclasses import dataclass, replace
from functools import partial

import asdf
import astropy.units as u
import numpy as np
import pytest
from astropy.modeling import Model, fitting, models
from astropy.table import MaskedColumn, Table
from astropy.utils.masked import Masked
from numpy.testing import assert_allclose, assert_array_equal

import astropy_vlapb as pb
from tests.helpers import make_header

pytestmark = pytest.mark.filterwarnings(
    "ignore:The fit may be unsuccessful", "ignore:Using LMLSQFitter for models with bounds"
)

HEADER = make_header(CTYPE3="VRAD", CUNIT3="m/s", CRVAL3=0.0, CDELT3=1e4, RESTFRQ=1.42e9)
ROWS, COLUMNS = np.mgrid[-12:13:3.0, -12:13:3.0]


@dataclass
class Case:
    """A class of model, with inputs in its usual unit, and the name of its width."""

    make: object
    inputs: tuple
    unit: u.UnitBase
    other_unit: u.UnitBase
    width: str = "scale"

    def model(self, width=1.0, *, free=False, **options):
        model = self.make(**{self.width: width}, **options)
        for name in model.param_names:
            getattr(model, name).fixed = not (free and name == self.width)
        return model

    def in_other_unit(self):
        return [(values * self.unit).to(self.other_unit) for values in self.inputs]

    def constant(self, value):
        return (models.Const2D if len(self.inputs) == 2 else models.Const1D)(value)


def in_angles(model_class, *args, **options):
    return Case(partial(model_class, *args, 1.4, **options), (COLUMNS, ROWS), u.arcmin, u.deg)


def gaussian_2d(x_stddev, n_models=None):
    ones = np.ones(n_models or ())
    return models.Gaussian2D(
        ones, 0 * ones, 0 * ones, 12 * np.array(x_stddev), 9 * ones, 0 * ones, n_models=n_models
    )


OURS = {
    "VLAPrimaryBeam": in_angles(pb.VLAPrimaryBeam),
    "Perley2000Beam": in_angles(pb.Perley2000Beam),
    "Perley2016Beam": in_angles(pb.Perley2016Beam),
    "CASAAiryBeam": in_angles(pb.CASAAiryBeam),
    "Jansky2DBeam": in_angles(pb.Jansky2DBeam, parallactic_angle=30 * u.deg),
    "CustomBeam": in_angles(pb.CustomBeam, models.Gaussian2D(1, 0, 0, 11, 14)),
    "PixelBeam": Case(
        partial(pb.PixelBeam, HEADER, channel=1), (COLUMNS / 2 + 24, ROWS / 2 + 20), u.pix, u.pix
    ),
    "SpectralBeam": Case(
        partial(pb.SpectralBeam, HEADER, "150 30.2"), (np.linspace(1, 2, 12),), u.GHz, u.MHz
    ),
}
# A source so large that the beam's width changes its shape, and not only its brightness.
SOURCE = partial(
    pb.ObservedSource, HEADER, channel=1, flux=300, x_0=28, y_0=22, major=3000, minor=2500
)
BEAMS = dict(OURS)
OURS["ObservedSource"] = replace(OURS["PixelBeam"], make=SOURCE)
CONTROLS = {
    "Gaussian2D": Case(
        lambda x_stddev, **options: gaussian_2d(x_stddev, **options),
        (COLUMNS, ROWS),
        u.one,
        u.one,
        width="x_stddev",
    ),
}
ALL = OURS | CONTROLS
FITTERS = {
    "TRFLSQFitter": {},
    "DogBoxLSQFitter": {},
    "LMLSQFitter": {},
    "LevMarLSQFitter": {},
    "SLSQPLSQFitter": {"verblevel": 0, "acc": 1e-12},
    "SimplexLSQFitter": {"maxiter": 500},
}
every_model = pytest.mark.parametrize("case", ALL.values(), ids=ALL)
our_models = pytest.mark.parametrize("case", OURS.values(), ids=OURS)
our_beams = pytest.mark.parametrize("case", BEAMS.values(), ids=BEAMS)
fit = fitting.TRFLSQFitter()


def reopened(model):
    file = io.BytesIO()
    asdf.AsdfFile({"model": model}).write_to(file)
    file.seek(0)
    with asdf.open(file) as opened:
        return opened["model"]


def test_every_model_class_is_here():
    classes = [getattr(pb, name) for name in pb.__all__]
    names = {each.__name__ for each in classes if inspect.isclass(each) and issubclass(each, Model)}
    assert names - {"PrimaryBeam"} == set(OURS)


@every_model
@pytest.mark.parametrize("mask_class", [np.ma.array, Masked, MaskedColumn])
def test_a_mask_passes_through(case, mask_class):
    first, *others = (values.ravel().copy() for values in case.inputs)
    expected = case.model()(first, *others)
    mask = np.arange(first.size) == 2
    first[mask] = -999
    result = case.model()(mask_class(first, mask=mask), *others)
    assert_array_equal(result.mask, mask)
    assert_allclose(np.asarray(result)[~mask], expected[~mask])


@every_model
def test_nan_passes_through(case):
    first, *others = (values.ravel().copy() for values in case.inputs)
    expected = case.model()(first, *others)
    first[2] = expected[2] = np.nan
    assert_allclose(case.model()(first, *others), expected)


@every_model
def test_a_model_set(case):
    both = case.model([1.0, 1.1], n_models=2)
    expected = [case.model(width)(*case.inputs) for width in (1.0, 1.1)]
    assert_allclose(both(*case.inputs, model_set_axis=False), expected)
    assert_allclose(both(*(np.array([values, values]) for values in case.inputs)), expected)


@every_model
@pytest.mark.parametrize(
    "clone", [copy.deepcopy, lambda m: pickle.loads(pickle.dumps(m)), reopened]
)
def test_it_and_its_product_come_back_equal(case, clone):
    model = case.model(1.1, free=True)
    model.name = "mine"
    getattr(model, case.width).bounds = (0.5, 50)
    for original in (model, case.constant(2) * model):
        twin = clone(original)
        assert repr(twin) == repr(original)
        assert dict(twin.fixed) == dict(original.fixed)
        assert [tuple(pair) for pair in twin.bounds.values()] == list(original.bounds.values())
        assert_array_equal(twin(*case.inputs), original(*case.inputs))
        assert_array_equal(pickle.loads(pickle.dumps(twin))(*case.inputs), twin(*case.inputs))


@every_model
@pytest.mark.parametrize("fitter", FITTERS)
def test_every_fitter_finds_the_width(case, fitter):
    data = case.model(1.1)(*case.inputs)
    fitted = getattr(fitting, fitter)()(
        case.model(free=True), *case.inputs, data, **FITTERS[fitter]
    )
    assert_allclose(fitted(*case.inputs), data, atol=1e-4)


@every_model
def test_a_transform_in_front_is_fitted(case):
    shifts = models.Shift(0) & models.Shift(0) if len(case.inputs) == 2 else models.Shift(0)
    first, *others = case.inputs
    fitted = fit(shifts | case.model(), *case.inputs, case.model()(first + 0.05, *others))
    assert fitted.offset_0.value == pytest.approx(0.05, abs=1e-5)


def in_parallel(model, case, data, unit=None, **options):
    axes = [np.unique(values) for values in case.inputs]
    return fitting.parallel_fit_dask(
        model=model,
        fitter=fitting.TRFLSQFitter(),
        data=np.array([plane.T for plane in data]),
        world=tuple(axis if unit is None else (axis * case.unit).to(unit) for axis in axes),
        fitting_axes=tuple(range(1, len(axes) + 1)),
        scheduler="synchronous",
        **options,
    )


@every_model
@pytest.mark.parametrize("is_product", [False, True])
def test_a_parallel_fit_to_bare_numbers(case, is_product):
    factor = 2 if is_product else 1
    data = [factor * case.model(width)(*case.inputs) for width in (0.95, 1.1, 1)]
    data[2][:] = np.nan
    model = case.constant(1) * case.model(free=True) if is_product else case.model(free=True)
    fitted = in_parallel(model, case, data)
    assert_allclose(
        np.moveaxis(fitted(*(v[..., None] for v in case.inputs)), -1, 0), data, atol=1e-5
    )


@our_models
@pytest.mark.parametrize("form", ["beam", "product", "sum"])
def test_a_parallel_fit_with_units(case, form):
    beam = case.model(free=True)
    model, unit, peak = {
        "beam": (beam, u.one, 1),
        "product": (case.constant(1 * u.Jy) * beam, u.mJy, 2000),
        "sum": (case.constant(1 * u.Jy) * beam + case.constant(0 * u.Jy), u.Jy, 2),
    }[form]
    data = [peak * case.model(width)(*case.inputs) for width in (0.95, 1.1)]
    fitted = in_parallel(model, case, data, case.other_unit, data_unit=unit)
    assert_allclose(
        (fitted if form == "beam" else fitted[1]).relative_width, [0.95, 1.1], rtol=1e-4
    )
    if form != "beam":
        assert_allclose(fitted.amplitude_0.quantity.to_value(u.Jy), 2, rtol=1e-4)


@our_models
def test_columns_keep_their_units(case):
    inputs = [values.ravel() for values in case.inputs]
    table = Table([values.ravel() for values in case.in_other_unit()])
    expected = case.model(1.1)(*inputs)
    assert_allclose(case.model(1.1)(*table.columns.values()), expected)

    is_a_beam = case.make is not SOURCE
    table["power"] = 100 * expected * u.percent if is_a_beam else expected * u.Jy / u.beam
    fitted = fit(case.model(free=True), *table.columns.values())
    assert fitted.relative_width == pytest.approx(1.1, rel=1e-5)


@our_beams
@pytest.mark.parametrize("fitter", FITTERS)
def test_data_in_per_cent(case, fitter):
    expected = case.model(1.1)(*case.inputs)
    inputs = [values * case.unit for values in case.inputs]
    data = 100 * expected * u.percent
    # SLSQP's first step grows with the residuals, and so can go anywhere without weights.
    options = FITTERS[fitter] | ({"weights": 0.01} if "SLSQP" in fitter else {})
    fitted = getattr(fitting, fitter)()(case.model(free=True), *inputs, data, **options)
    assert fitted.relative_width == pytest.approx(1.1, rel=1e-3)
    assert_allclose(fitted(*inputs), expected, atol=1e-3)


@our_beams
def test_data_that_are_no_fraction(case):
    data = case.model()(*case.inputs)
    with pytest.raises(pb.PrimaryBeamError, match="dB"):
        fit(case.model(free=True), *case.inputs, 10 * np.log10(data) * u.dB)
    with pytest.warns(pb.PrimaryBeamWarning, match="no amplitude"):
        fit(case.model(free=True), *case.inputs, data * u.mJy)


@our_models
@pytest.mark.parametrize("form", ["beam", "product", "sum"])
def test_bounds_hold_in_a_fit_in_another_unit(case, form):
    beam = case.model(free=True, bounds={"relative_width": (0.9, 1.05)})
    level = case.constant(0 * u.Jy)
    level.amplitude.fixed = True
    product = case.constant(1 * u.Jy) * beam
    model = {"beam": beam, "product": product, "sum": product + level}[form]
    data = case.model(1.1)(*case.inputs) * (u.one if form == "beam" else u.Jy)
    fitted = fit(model, *case.in_other_unit(), data)
    assert (fitted if form == "beam" else fitted[1]).relative_width == pytest.approx(1.05, rel=1e-4)
    assert beam.scale.bounds == (0.9, 1.05)


@our_models
def test_the_relative_width_is_a_plain_number(case):
    expected = case.model(1.1)(*case.inputs)
    by_keyword = case.make(relative_width=110 * u.percent, fixed={"relative_width": False})
    assigned, as_scale, in_product = case.model(), case.model(), case.model()
    assigned.relative_width = 1.1
    as_scale.scale = 1.1
    (case.constant(1) * in_product).scale_1 = 110 * u.percent * (in_product.scale.unit or 1)
    for model in (by_keyword, assigned, as_scale, in_product):
        assert isinstance(model.relative_width, float)
        assert model.relative_width == pytest.approx(1.1)
        assert_allclose(model(*case.inputs), expected)
    assert not by_keyword.scale.fixed
    with pytest.raises(pb.PrimaryBeamError, match="not as both"):
        case.make(relative_width=1.1, scale=1.2)


@our_models
@pytest.mark.parametrize("bad", [0, -1, np.inf, 1 * u.kg])
def test_an_unphysical_width_is_refused(case, bad):
    with pytest.raises(pb.PrimaryBeamError, match="scale must be"):
        case.model().relative_width = bad
    if np.isscalar(bad):
        model = case.model()
        model.scale.value = bad
        for use in (
            lambda: model(*case.inputs),
            lambda: model.relative_width,
            lambda: reopened(model),
        ):
            with pytest.raises(pb.PrimaryBeamError, match="scale must be positive"):
                use()


@our_models
@pytest.mark.parametrize("fitter", FITTERS)
def test_a_fit_that_passes_through_zero_ends_positive(case, fitter):
    model = case.constant(1.5) * case.model(free=True)
    model.scale_1.value = -1.0
    data = 2 * case.model(1.1)(*case.inputs)
    fitted = getattr(fitting, fitter)()(model, *case.inputs, data, **FITTERS[fitter])
    assert fitted[1].relative_width == pytest.approx(1.1, rel=1e-3)


@our_models
def test_the_covariance_follows_a_turned_sign(case):
    data = 2 * case.model(1.1)(*case.inputs).ravel()
    data += np.random.default_rng(0).normal(0, 1e-3, data.size)
    fitter = fitting.TRFLSQFitter(calc_uncertainties=True)
    covariances = []
    for start in (1.0, -1.0):
        model = case.constant(1.5) * case.model(free=True)
        model.scale_1.value = start
        fitted = fitter(model, *(values.ravel() for values in case.inputs), data)
        covariances.append(fitted.cov_matrix.cov_matrix)
    assert_allclose(*covariances, rtol=1e-3)


@our_models
@pytest.mark.parametrize("is_free", [False, True])
def test_a_tie_on_the_source_is_honoured(case, is_free):
    """The true source is no model with this tie, so the derivatives decide where the fit ends."""
    first = case.inputs[0]
    line = models.Polynomial2D(1) if len(case.inputs) == 2 else models.Polynomial1D(1)
    constant, slope, *_ = line.param_names
    getattr(line, slope).tied = lambda model: getattr(model, f"{constant}_0").value / 20
    model = line * case.model(free=is_free)
    data = (1 + first / 10) * case.model()(*case.inputs)
    exact = fit(model, *case.inputs, data, estimate_jacobian=True)
    assert_allclose(fit(model, *case.inputs, data).parameters, exact.parameters, atol=1e-6)


@our_models
@pytest.mark.parametrize("fitter", FITTERS)
def test_a_fit_with_nothing_free_says_what_to_do(case, fitter):
    data = case.model()(*case.inputs)
    for model, name in ((case.model(), "scale"), (case.model() * case.model(), "scale_0")):
        with pytest.raises(pb.PrimaryBeamError, match=rf"model\.{name}\.fixed = False"):
            getattr(fitting, fitter)()(model, *case.inputs, data)


def test_a_compound_without_a_beam_is_as_astropy_makes_it():
    model = models.Gaussian1D(1 * u.Jy, 0 * u.m, 1 * u.m) * models.Const1D(2)
    model.stddev_0.tied = lambda model: 1
    assert model.fit_deriv is not None
    assert model._has_units
    assert isinstance(model.without_units_for_data(x=[0] * u.m, y=[0] * u.Jy), tuple)
