"""The base class of all beam models, and how it keeps its units through astropy's fitters.

Fitters strip all units, and in a compound model the leftmost part chooses the unit of x and y.
The ``scale`` parameter, 1 arcmin GHz, is converted along with the rest and so carries that unit
into ``evaluate``. The checks here catch the cases in which that is not enough.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeAlias

import astropy.units as u
import numpy as np
from astropy.modeling import Fittable2DModel, Parameter
from astropy.utils.masked import Masked
from numpy.typing import ArrayLike

from .._errors import PrimaryBeamError
from .._positions import one_pointing
from .._quantities import R_UNIT, check_frequencies, to_gigahertz, to_numbers
from .._types import Array, PathLike
from .laws import Law, published_name
from .pattern import BeamPattern
from .places import stretched
from .profiles import Profile

if TYPE_CHECKING:
    from regions import CircleSkyRegion

    from .._types import PositionLike, QuantityLike

DEFAULT_UNITS = {"x_0": u.arcmin, "y_0": u.arcmin, "frequency": u.GHz, "scale": R_UNIT}

MAX_BARE_GHZ = 200  # well above the VLA's 50 GHz; a higher bare number was meant as MHz or Hz


def plain(value: QuantityLike | Array, unit: u.UnitBase) -> Array:
    """Return a Quantity's numbers in a unit; bare numbers are taken as they are."""
    if isinstance(value, u.Quantity):
        return np.asarray(value.to_value(unit), dtype=float)
    return np.asarray(value, dtype=float)


def with_unit(name: str, value: object) -> u.Quantity:
    """Return a checked parameter value, with its default unit if it had none."""
    unit = DEFAULT_UNITS[name]
    try:
        quantity = u.Quantity(getattr(value, "quantity", value), dtype=float)
    except (TypeError, ValueError):
        raise PrimaryBeamError(
            f"{name} must be a Quantity like 1.4 {unit}; got {value!r}."
        ) from None
    if quantity.unit == u.one:
        if name == "frequency" and np.any(quantity.value > MAX_BARE_GHZ):
            raise PrimaryBeamError(
                f"A bare frequency means GHz, and {value} GHz is far above the VLA's bands. "
                "Give it a unit, as in 1420 * u.MHz."
            )
        quantity = quantity * unit
    if name == "frequency":
        return to_gigahertz(quantity) * u.GHz
    if not quantity.unit.is_equivalent(unit) or not np.isfinite(quantity).all():
        raise PrimaryBeamError(f"{name} must be finite and convertible to {unit}; got {quantity}.")
    if name == "scale" and np.any(quantity.value <= 0):
        raise PrimaryBeamError(f"scale must be positive; got {quantity}.")
    return quantity


class UnitSafeModel(Fittable2DModel):
    """The unit rules of a model with the parameters in ``DEFAULT_UNITS``."""

    _input_units_allow_dimensionless = True

    @property
    def input_units(self) -> dict[str, u.UnitBase]:
        """Arcminutes, which is also what bare inputs mean."""
        return dict.fromkeys(self.inputs, u.arcmin)

    @property
    def _was_fitted_to_bare_data(self) -> bool:
        return self.scale.unit is None and self.frequency.unit is not None

    def _check_units_known(self) -> None:
        """Refuse to give angles for a model whose units a fitter has stripped."""
        if self.scale.unit is None and not self._was_fitted_to_bare_data:
            raise PrimaryBeamError(
                "This beam's units were stripped, so its width in angles is unknown. "
                "Restore them with with_units_from_data, or build a new beam."
            )

    def _units_for(self, x_unit: u.UnitBase, y_unit: u.UnitBase) -> dict[str, u.UnitBase]:
        """Return the units in which the parameters enter a fit to offsets in these units."""
        if x_unit != y_unit:
            raise PrimaryBeamError(
                f"x is in '{x_unit}' and y in '{y_unit}'. Give both the same unit for a fit."
            )
        if x_unit != u.one:
            return {"x_0": x_unit, "y_0": x_unit, "frequency": u.GHz, "scale": x_unit * u.GHz}
        # Bare data get no units back. Leaving the frequency's on marks the rest as arcmin.
        units = dict(DEFAULT_UNITS)
        if self.frequency.unit == u.GHz:
            del units["frequency"]
        return units

    def _parameter_units_for_data_units(
        self, inputs_unit: dict[str, u.UnitBase], outputs_unit: dict[str, u.UnitBase]
    ) -> dict[str, u.UnitBase]:
        # A sum of models calls only this, on a model that must not be changed: it can only refuse.
        units = self._units_for(*(inputs_unit[name] for name in self.inputs))
        if self._was_fitted_to_bare_data and units["x_0"] != u.arcmin:
            raise PrimaryBeamError(
                f"This beam was fitted to bare numbers (arcmin), but the fit is in {units['x_0']}. "
                "Make the beam the leftmost model, or fit it first to offsets with units."
            )
        for name, unit in units.items():
            parameter = getattr(self, name)
            if parameter.unit not in (None, unit) and parameter.bounds != (None, None):
                raise PrimaryBeamError(
                    f"The bounds of {name} are in {parameter.unit}, but astropy would read them in "
                    f"{unit}. Make the beam the leftmost model, or give {name} in {unit}."
                )
        return units

    def without_units_for_data(self, **kwargs: ArrayLike) -> Self:
        """Return a copy without units, with values and bounds converted to the data's units."""
        has_bounds = any(getattr(self, name).bounds != (None, None) for name in DEFAULT_UNITS)
        if not (has_bounds or self._was_fitted_to_bare_data):
            # Astropy then converts rightly by itself, which saves a slow copy.
            return super().without_units_for_data(**kwargs)

        model = self.copy()
        x_unit, y_unit = (getattr(kwargs[name], "unit", u.one) for name in self.inputs)
        for name, unit in self._units_for(x_unit, y_unit).items():
            parameter = getattr(model, name)
            current_unit = parameter.unit
            if current_unit is None and self._was_fitted_to_bare_data:
                current_unit = DEFAULT_UNITS[name]
            if current_unit is None:
                continue
            factor = current_unit.to(unit)
            parameter.bounds = tuple(
                None if bound is None else bound * factor for bound in parameter.bounds
            )
            parameter.quantity = parameter.value * factor * unit
        return Fittable2DModel.without_units_for_data(model, **kwargs)


# --- The base class itself.

# Pieces of this many elements stay in the processor's cache, which is several times faster.
_PIECE_SIZE = 2**15

_LEVEL_ROUNDING = 1e-12
_N_COMMON_PARAMETERS = 4  # x_0, y_0, frequency and scale


def _without_mask(offset: ArrayLike) -> ArrayLike:
    """Return the values under numpy's or astropy's kind of mask."""
    if isinstance(offset, np.ma.MaskedArray):
        return offset.data
    return getattr(offset, "unmasked", offset)


def _in_pieces(function: Callable[[Array, Array], Array], x: Array, y: Array) -> Array:
    """Apply a function to two arrays of one shape, a piece at a time."""
    result = np.empty(x.size)
    flat_x = x.ravel()
    flat_y = y.ravel()
    for start in range(0, x.size, _PIECE_SIZE):
        piece = slice(start, start + _PIECE_SIZE)
        result[piece] = function(flat_x[piece], flat_y[piece])
    return result.reshape(x.shape)


def _check_frequency(model: PrimaryBeam, value: QuantityLike) -> None:
    # A compound model assigns past PrimaryBeam.__setattr__, so it cannot take a wavelength.
    if isinstance(value, u.Quantity) and not value.unit.is_equivalent(u.GHz):
        raise PrimaryBeamError(f"Give the frequency as a frequency here, not in {value.unit}.")
    check_frequencies(plain(value, u.GHz))


class PrimaryBeam(UnitSafeModel):
    """Base class of the beams: axisymmetric power patterns, called as ``beam(x, y)``.

    ``x`` and ``y`` are angles east and north of the pointing; bare numbers mean arcmin.
    Every parameter starts fixed. Free one with, say, ``beam.scale.fixed = False``.

    Parameters
    ----------
    frequency : Quantity
        A frequency or a wavelength. An array broadcasts against ``x`` and ``y``.
    x_0, y_0 : Quantity, optional
        The beam's centre, east and north of the pointing.
    scale : Quantity, optional
        The beam's width relative to the published one, in arcmin GHz.
    **kwargs
        Astropy's ``name``, ``meta``, ``fixed``, ``tied`` and ``bounds``.

    Notes
    -----
    The power depends on ``R = hypot(x - x_0, y - y_0) * frequency / scale``, and is 0 past
    `max_radius`. There is no amplitude: multiply by ``Const2D`` for one.

    Examples
    --------
    >>> import astropy.units as u
    >>> import astropy_vlapb as pb
    >>> beam = pb.VLAPrimaryBeam(1.4 * u.GHz)  # one of the subclasses
    >>> print(f"{beam(10 * u.arcmin, 5 * u.arcmin):.3f}")
    0.714
    """

    x_0 = Parameter(default=0, fixed=True, description="Centre, east of the pointing")
    y_0 = Parameter(default=0, fixed=True, description="Centre, north of the pointing")
    frequency = Parameter(default=1, fixed=True, description="Observing frequency")
    scale = Parameter(default=1, fixed=True, description="Width relative to the published beam")

    # The decorator form of a validator breaks pickling.
    frequency._validator = _check_frequency

    # Attributes that are not fitted but belong in the repr and in a saved file.
    _settings: ClassVar[tuple[str, ...]] = ()
    _warns_outside_bands: ClassVar[bool] = True
    _is_round = True

    def __init__(
        self,
        frequency: QuantityLike,
        *,
        x_0: QuantityLike = 0,
        y_0: QuantityLike = 0,
        scale: QuantityLike = 1,
        **kwargs: Any,
    ) -> None:
        given = {"x_0": x_0, "y_0": y_0, "frequency": frequency, "scale": scale}
        parameters = {name: with_unit(name, value) for name, value in given.items()}
        super().__init__(**parameters, **kwargs)
        self._warn_outside_bands()

    def __setattr__(self, name: str, value: object) -> None:
        if name in DEFAULT_UNITS and isinstance(value, u.Quantity):
            value = with_unit(name, value)
        super().__setattr__(name, value)
        if name == "frequency":
            self._warn_outside_bands()

    def __repr__(self) -> str:
        return self._format_repr(kwargs={name: getattr(self, name) for name in self._settings})

    def __str__(self) -> str:
        return self._format_str([(name, getattr(self, name)) for name in self._settings])

    @abstractmethod
    def _law(self, *shape: Array) -> Law:
        """Return the law, given the values of any parameters beyond the four common ones."""

    def _shape_derivatives(self, profile: Profile, r2: Array) -> list[Array]:
        """Return the derivatives with respect to those further parameters."""
        return []

    def _current_law(self) -> Law:
        shape_names = self.param_names[_N_COMMON_PARAMETERS:]
        return self._law(*(getattr(self, name).value for name in shape_names))

    def _current_profile(self) -> Profile:
        return self._current_law().at(self._value_of("frequency"))

    def _quantity(self, name: str) -> u.Quantity:
        """Return a common parameter with its unit."""
        self._check_units_known()
        parameter = getattr(self, name)
        unit = DEFAULT_UNITS[name] if parameter.unit is None else parameter.unit
        return parameter.value * unit

    def _value_of(self, name: str) -> Array:
        """Return a common parameter in arcmin, GHz or both."""
        return plain(self._quantity(name), DEFAULT_UNITS[name])

    def _warn_outside_bands(self) -> None:
        if self._warns_outside_bands:
            ghz = plain(self.frequency.value, u.GHz)
            self._current_law().warn_outside_bands(ghz)

    def _pattern(self, label: str | None = None) -> BeamPattern:
        """Return everything but the frequency, for the correction.

        A beam that is not a published one takes the model's name, or else the ``label``.
        """
        if any(getattr(self, name).size != 1 for name in self.param_names if name != "frequency"):
            raise PrimaryBeamError(
                "This beam's parameters are arrays. Give one with single values."
            )
        law = self._current_law()
        scale = self._value_of("scale").item()
        x_0 = self._value_of("x_0").item()
        y_0 = self._value_of("y_0").item()
        name = published_name(law)
        if name is None or (scale, x_0, y_0) != (1, 0, 0):
            name = f"custom: {self.name or label or type(self).__name__}"
        return BeamPattern(name, law, scale, x_0, y_0)

    def _evaluate_masked(self, x: ArrayLike, y: ArrayLike, *parameters: QuantityLike) -> Array:
        """Return the power, masked wherever an offset is, in the first masked offset's way."""
        values = self.evaluate(_without_mask(x), _without_mask(y), *parameters)
        masked_offsets = [offset for offset in (x, y) if hasattr(offset, "mask")]
        mask = np.zeros(values.shape, bool)
        for offset in masked_offsets:
            mask = mask | offset.mask
        if isinstance(masked_offsets[0], np.ma.MaskedArray):
            return np.ma.array(values, mask=mask)
        return Masked(values, mask=mask)

    # No annotations: astropy would read them as units.
    def evaluate(self, x, y, x_0, y_0, frequency, scale, *shape):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN002, ANN202
        """Return the power at offsets, for the given parameter values."""
        if hasattr(x, "mask") or hasattr(y, "mask"):
            return self._evaluate_masked(x, y, x_0, y_0, frequency, scale, *shape)
        if isinstance(x, u.Quantity) and not isinstance(scale, u.Quantity):
            self._check_units_known()
        ghz = plain(frequency, u.GHz)
        check_frequencies(ghz)
        law = self._law(*shape)
        x, y, x_0, y_0 = (plain(angle, u.arcmin) for angle in (x, y, x_0, y_0))
        r_per_offset = ghz / plain(scale, R_UNIT)

        def power(x: Array, y: Array) -> Array:
            return law.power(stretched(law.locate(x - x_0, y - y_0), r_per_offset), ghz)

        if x.size > _PIECE_SIZE and x.shape == y.shape:
            constants = (x_0, y_0, r_per_offset, *shape)
            if all(np.shape(constant) in ((), (1,)) for constant in constants):
                return _in_pieces(power, x, y)
        return power(x, y)

    @property
    def fit_deriv(self) -> Callable[..., list[Array]] | None:
        """The function giving derivatives with respect to the parameters.

        It is `None` while a parameter is tied: astropy leaves ties out of analytic derivatives,
        and this makes its fitters use numerical ones. A beam that is not round has those too.
        """
        # Astropy's has_tied builds a dictionary each time, and a fitter asks at every step.
        has_tied = any(getattr(self, name).tied for name in self.param_names)
        return self._derivatives if self._is_round and not has_tied else None

    def _derivatives(
        self,
        x: QuantityLike,
        y: QuantityLike,
        x_0: QuantityLike,
        y_0: QuantityLike,
        frequency: QuantityLike,
        scale: QuantityLike,
        *shape: Array,
    ) -> list[Array]:
        """Return the power's derivative with respect to each parameter, in their order.

        The common ones follow by the chain rule from
        R^2 = ((x - x_0)^2 + (y - y_0)^2) (frequency / scale)^2.
        """
        ghz = plain(frequency, u.GHz)
        width = plain(scale, R_UNIT)
        east = plain(x, u.arcmin) - plain(x_0, u.arcmin)
        north = plain(y, u.arcmin) - plain(y_0, u.arcmin)
        r2_per_offset2 = (ghz / width) ** 2
        r2 = (east**2 + north**2) * r2_per_offset2
        law = self._law(*shape)
        profile = law.profile(ghz)
        twice_slope = 2 * profile.slope(r2)
        per_offset = twice_slope * -r2_per_offset2
        per_log_r = twice_slope * r2
        return [
            per_offset * east,
            per_offset * north,
            per_log_r / ghz + law.drift(profile, r2, ghz),
            per_log_r / -width,
            *self._shape_derivatives(profile, r2),
        ]

    def _angle(self, r: Array) -> u.Quantity:
        """Return the offset at which this beam reaches an R."""
        return r * self._value_of("scale") / self._value_of("frequency") * u.arcmin

    @property
    def max_radius(self) -> u.Quantity:
        """The angle from the centre past which the model is 0."""
        return self._angle(self._current_profile().end)

    @property
    def fwhm(self) -> u.Quantity:
        """The full width at a power of 0.5."""
        return 2 * self.radius(0.5)

    def radius(self, level: ArrayLike) -> u.Quantity:
        """Return the angle from the centre at which the power falls to a level.

        Parameters
        ----------
        level : float or array
            The power itself, not a fraction of the peak.

        Examples
        --------
        >>> import astropy.units as u
        >>> import astropy_vlapb as pb
        >>> print(f"{pb.VLAPrimaryBeam(1.4 * u.GHz).radius(0.2):.1f}")
        23.2 arcmin
        """
        level = to_numbers(level, "level")
        profile = self._current_profile()
        peak = profile.power(np.zeros(()))
        edge = profile.power(profile.end**2)
        is_reached = (edge - _LEVEL_ROUNDING <= level) & (level <= peak + _LEVEL_ROUNDING)
        if not np.all(is_reached):
            raise PrimaryBeamError(
                f"This beam falls from {peak.min():.4g} to {edge.max():.4g} where it holds, so it "
                f"has no radius at {level}. Choose a level between those, or use max_radius."
            )
        return self._angle(profile.radius(level))

    def normalized(self) -> PrimaryBeam:
        """Return a copy whose power at the centre is 1.

        Examples
        --------
        >>> import astropy.units as u
        >>> import astropy_vlapb as pb
        >>> print(pb.Perley2016Beam(1.4 * u.GHz).normalized()(0, 0))
        1.0
        """
        return self.copy()

    def region(self, pointing: PositionLike, level: float = 0.5) -> CircleSkyRegion:
        """Return the circle on the sky inside which the power is above a level.

        Parameters
        ----------
        pointing : SkyCoord or str
            Where the antennas pointed.
        level : float, optional
            The power at the circle.

        Returns
        -------
        regions.CircleSkyRegion
            Its centre is in ICRS, since region files silently move some other frames.

        Examples
        --------
        >>> import astropy.units as u
        >>> import astropy_vlapb as pb
        >>> circle = pb.VLAPrimaryBeam(1.4 * u.GHz).region("15:22:00 +05:04:00")
        >>> print(f"{circle.radius:.1f}")
        15.8 arcmin
        """
        from regions import CircleSkyRegion

        radius = self.radius(level)
        east = self._value_of("x_0")
        north = self._value_of("y_0")
        if np.broadcast(radius, east, north).size != 1:
            raise PrimaryBeamError("A region is one circle. Use one frequency and one level.")
        position_angle = np.arctan2(east, north).item() * u.rad
        separation = np.hypot(east, north).item() * u.arcmin
        centre = one_pointing(pointing).directional_offset_by(position_angle, separation)
        return CircleSkyRegion(centre, radius.item())


# A published beam's name, a saved beam's path, or a model.
BeamLike: TypeAlias = PathLike | PrimaryBeam
