"""`PrimaryBeam`, the base class of the beams in angles.

Fitters strip all units, and in a compound model the leftmost part chooses the unit of x and y.
The ``scale`` parameter, 1 arcmin GHz, is converted along with the rest and so carries that unit
into ``evaluate``.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Protocol, Self, TypeAlias

import astropy.units as u
import numpy as np
from astropy.modeling import Fittable2DModel
from numpy.typing import ArrayLike

from .._errors import PrimaryBeamError
from .._positions import one_pointing
from .._quantities import R_UNIT, check_frequencies, to_numbers
from .._types import Array
from .laws import Law
from .model import BeamModel, Units
from .nodes import Node, fields_as_node, fields_of
from .parameters import BeamParameter, plain
from .pattern import BeamPattern
from .places import stretched
from .profiles import Profile
from .tables import warn_of_other_band

if TYPE_CHECKING:
    from regions import SkyRegion

    from .._types import ImageOrPath, PositionLike, QuantityLike

COMMON_UNITS = {"x_0": u.arcmin, "y_0": u.arcmin, "frequency": u.GHz, "scale": R_UNIT}

# Pieces of this many elements stay in the processor's cache, which is several times faster.
_PIECE_SIZE = 2**15
_LEVEL_ROUNDING = 1e-12
_N_INTEGRATION_RADII = 64
_N_VERTICES = 180
_N_CONTOUR_RADII = 500
# Private attributes that a saved beam holds if they are set.
_SINCE_TAG_1_1 = ("fitted_ghz", "picked_ghz")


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
    # A compound model assigns past BeamModel.__setattr__, so it cannot take a wavelength.
    if not isinstance(value, u.Quantity):  # a fitter's, which may be NaN
        return
    if not value.unit.is_equivalent(u.GHz):
        raise PrimaryBeamError(f"Give the frequency as a frequency here, not in {value.unit}.")
    check_frequencies(plain(value, u.GHz))


class PrimaryBeam(BeamModel, Fittable2DModel):
    """Base class of the beams: power patterns, called as ``beam(x, y)``.

    ``x`` and ``y`` are angles east and north of the pointing; bare numbers mean arcmin.
    Every parameter starts fixed. Free one with, say, ``beam.scale.fixed = False``.

    Parameters
    ----------
    frequency : Quantity
        A frequency or a wavelength. An array broadcasts against ``x`` and ``y``.
    x_0, y_0 : Quantity, optional
        The beam's centre, east and north of the pointing.
    scale : Quantity, optional
        The parameter behind `relative_width`, in arcmin GHz.
    **kwargs
        The ``relative_width``, and astropy's ``name``, ``meta``, ``fixed``, ``tied`` and
        ``bounds``.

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

    x_0 = BeamParameter(default=0, description="Centre, east of the pointing")
    y_0 = BeamParameter(default=0, description="Centre, north of the pointing")
    frequency = BeamParameter(default=1, description="Observing frequency")
    scale = BeamParameter(default=1, description="Width relative to the published beam")

    # The decorator form of a validator breaks pickling.
    frequency._validator = _check_frequency

    _parameter_units = COMMON_UNITS
    _input_unit = u.arcmin
    # Attributes that are not fitted but belong in the repr and in a saved file.
    _settings: ClassVar[tuple[str, ...]] = ()
    _warns_outside_bands: ClassVar[bool] = True
    _fitted_ghz: tuple[float, ...] | None = None  # as in `BeamPattern`

    def __init__(
        self,
        frequency: QuantityLike,
        *,
        x_0: QuantityLike = 0,
        y_0: QuantityLike = 0,
        scale: QuantityLike = 1,
        **kwargs: Any,
    ) -> None:
        super().__init__(x_0=x_0, y_0=y_0, frequency=frequency, scale=scale, **kwargs)
        self._warn_outside_bands()

    def __setattr__(self, name: str, value: object) -> None:
        super().__setattr__(name, value)
        if name == "frequency":
            self._warn_outside_bands()

    def _shown_settings(self) -> dict[str, object]:
        return {name: getattr(self, name) for name in self._settings}

    def __repr__(self) -> str:
        return self._format_repr(kwargs=self._shown_settings())

    def __str__(self) -> str:
        return self._format_str(list(self._shown_settings().items()))

    # --- Units in a fit. Bare data get no units back, so the frequency keeps its own as a sign that
    # the other parameters are in arcmin.

    def _check_units_known(self) -> None:
        if self.frequency.unit is None:
            raise PrimaryBeamError(
                "This beam's units were stripped, so its width in angles is unknown. "
                "Restore them with with_units_from_data, or build a new beam."
            )

    def _units_in_fit(self, input_unit: u.UnitBase) -> Units:
        if input_unit != u.one:
            angles = {"x_0": input_unit, "y_0": input_unit, "scale": input_unit * u.GHz}
            return COMMON_UNITS | angles
        units = dict(COMMON_UNITS)
        if self.frequency.unit == u.GHz:
            del units["frequency"]
        return units

    def _convert_for(self, data: Mapping[str, ArrayLike]) -> u.UnitBase:
        if self.frequency.unit is not None:
            for name in COMMON_UNITS:
                getattr(self, name).quantity = self._quantity(name)
            self.frequency.quantity = self.frequency.quantity.to(u.GHz)
        return super()._convert_for(data)

    def _begin_fit(self, *, is_alone: bool) -> None:
        super()._begin_fit(is_alone=is_alone)
        for parameter in (self.x_0, self.y_0, self.scale):  # so that a tie can use bare numbers
            parameter._set_unit(None, force=True)

    # --- Saving.

    @property
    def _needs_latest_tag(self) -> bool:  # type: ignore[override]
        return any(getattr(self, f"_{name}", None) is not None for name in _SINCE_TAG_1_1)

    def _as_node(self) -> Node:
        node = {name: self._quantity(name) for name in COMMON_UNITS}
        node |= {name: getattr(self, name) for name in self._settings}
        return node | fields_as_node(
            {name: getattr(self, f"_{name}", None) for name in _SINCE_TAG_1_1}
        )

    @classmethod
    def _from_node(cls, node: Node, **more: object) -> Self:
        options = {name: node[name] for name in (*COMMON_UNITS, *cls._settings)}
        options["scale"] = abs(options["scale"])  # whose sign releases up to 0.3.0 ignored
        model = cls(**options, **more)
        model._restore_limits(node)
        return model

    def _restore_limits(self, node: Node) -> None:
        for name, value in fields_of({name: node.get(name) for name in _SINCE_TAG_1_1}).items():
            if value is not None:
                setattr(self, f"_{name}", value)

    # --- The beam itself.

    @abstractmethod
    def _law(self, *shape: Array) -> Law:
        """Return the law, given the values of any parameters beyond the four common ones."""

    def _shape_derivatives(self, profile: Profile, r2: Array) -> list[Array]:
        """Return the derivatives with respect to those further parameters."""
        return []

    def _current_law(self) -> Law:
        shape_names = self.param_names[len(COMMON_UNITS) :]
        return self._law(*(self._value_of(name) for name in shape_names))

    def _current_profile(self) -> Profile:
        return self._current_law().at(self._value_of("frequency"))

    def _warn_outside_bands(self) -> None:
        ghz = plain(self.frequency.value, u.GHz)
        if self._warns_outside_bands:
            self._current_law().warn_outside_bands(ghz)
        warn_of_other_band(self._fitted_ghz, ghz)

    def _pattern(self, label: str | None = None) -> BeamPattern:
        """Return everything but the frequency, for the correction.

        A beam that is not a published one takes the model's name, or else the ``label``.
        """
        for name in set(self.param_names) - {"frequency"}:
            if getattr(self, name).size != 1:
                raise PrimaryBeamError(
                    "This beam's parameters are arrays. Give one with single values."
                )
            self._checked(name, self._quantity(name))
        law = self._current_law()
        scale = self._value_of("scale").item()
        x_0 = self._value_of("x_0").item()
        y_0 = self._value_of("y_0").item()
        name = law.own_name
        if name is None or (scale, x_0, y_0) != (1, 0, 0):
            name = f"custom: {self.name or label or type(self).__name__}"
        return BeamPattern(name, law, scale, x_0, y_0, self._fitted_ghz)

    # No annotations: astropy would read them as units.
    def evaluate(self, x, y, x_0, y_0, frequency, scale, *shape):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN002, ANN202
        """Return the power at offsets, for the given parameter values."""
        return self._evaluate((x, y), (x_0, y_0, frequency, scale, *shape))

    def _power(self, *inputs_and_parameters: Array) -> Array:
        x, y, x_0, y_0, ghz, scale, *shape = inputs_and_parameters
        law = self._law(*shape)
        r_per_offset = ghz / scale
        known_ghz = np.where(np.isnan(ghz), 1, ghz)  # after a failed fit, the offsets carry the NaN

        def power(x: Array, y: Array) -> Array:
            return law.power(stretched(law.locate(x - x_0, y - y_0), r_per_offset), known_ghz)

        if x.size > _PIECE_SIZE and x.shape == y.shape:
            constants = (x_0, y_0, r_per_offset, *shape)
            if all(np.shape(constant) in ((), (1,)) for constant in constants):
                return _in_pieces(power, x, y)
        return power(x, y)

    def _slopes(self, *inputs_and_parameters: Array) -> list[Array]:
        # By the chain rule, from R^2 = ((x - x_0)^2 + (y - y_0)^2) (frequency / scale)^2.
        x, y, x_0, y_0, ghz, scale, *shape = inputs_and_parameters
        east = x - x_0
        north = y - y_0
        r2_per_offset2 = (ghz / scale) ** 2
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
            per_log_r / -scale,
            *self._shape_derivatives(profile, r2),
        ]

    def _angle(self, r: Array) -> u.Quantity:
        """Return the offset at which this beam reaches an R."""
        return r * self._value_of("scale") / self._value_of("frequency") * u.arcmin

    @property
    def max_radius(self) -> u.Quantity:
        """The angle from the centre past which the model is 0."""
        return self._angle(self._current_law().end(self._value_of("frequency")))

    @property
    def fwhm(self) -> u.Quantity:
        """The full width at a power of 0.5."""
        return 2 * self.radius(0.5)

    @property
    def solid_angle(self) -> u.Quantity:
        """The integral of the power over the main lobe, in square arcmin."""
        profile = self._current_profile()
        nodes, weights = np.polynomial.legendre.leggauss(_N_INTEGRATION_RADII)
        r2 = np.multiply.outer((nodes + 1) / 2, profile.end**2)
        mean_power = np.tensordot(weights / 2, profile.power(r2), axes=1)
        return np.pi * self._angle(profile.end) ** 2 * mean_power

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

    def region(self, pointing: PositionLike, level: float = 0.5) -> SkyRegion:
        """Return the region on the sky inside which the power is above a level.

        Parameters
        ----------
        pointing : SkyCoord or str
            Where the antennas pointed.
        level : float, optional
            The power at its edge.

        Returns
        -------
        regions.CircleSkyRegion or regions.PolygonSkyRegion
            A beam that is not round gives a polygon round its main lobe, which also has the mean
            ``radius`` and the ``center``. Both are in ICRS, since region files silently move
            some other frames.

        Examples
        --------
        >>> import astropy.units as u
        >>> import astropy_vlapb as pb
        >>> circle = pb.VLAPrimaryBeam(1.4 * u.GHz).region("15:22:00 +05:04:00")
        >>> print(f"{circle.radius:.1f}")
        15.8 arcmin
        """
        from regions import CircleSkyRegion, PolygonSkyRegion

        radius = self.radius(level)
        east = self._value_of("x_0")
        north = self._value_of("y_0")
        if np.broadcast(radius, east, north).size != 1:
            raise PrimaryBeamError("A region is one circle. Use one frequency and one level.")
        position_angle = np.arctan2(east, north).item() * u.rad
        separation = np.hypot(east, north).item() * u.arcmin
        centre = one_pointing(pointing).directional_offset_by(position_angle, separation)
        if self._current_law().is_round:
            return CircleSkyRegion(centre, radius.item())
        angles = np.linspace(0, 2 * np.pi, _N_VERTICES, endpoint=False)
        radii = self._contour(angles, level)
        polygon = PolygonSkyRegion(centre.directional_offset_by(angles * u.rad, radii))
        polygon.center = centre
        polygon.radius = radius.item()
        return polygon

    def _contour(self, position_angles: Array, level: float) -> u.Quantity:
        """Return how far out the power first falls to a level, in some directions."""
        r = np.linspace(0, self._current_profile().end.item(), _N_CONTOUR_RADII)
        where = np.multiply.outer(np.exp(1j * position_angles), r)
        power = self._current_law().power(where, self._value_of("frequency"))
        if np.any(power[:, 0] < level):
            raise PrimaryBeamError(f"This beam is below {level} at its centre. Use its Stokes I.")
        falling = np.minimum.accumulate(power, axis=1)
        return self._angle(np.array([np.interp(-level, -spoke, r) for spoke in falling]))


class HasBeam(Protocol):
    """A `BeamFit`, as far as a correction needs one."""

    @property
    def beam(self) -> PrimaryBeam: ...


if TYPE_CHECKING:
    # A published beam's name, the path of a saved beam or of an image, an image, a model or a fit.
    BeamLike: TypeAlias = ImageOrPath | PrimaryBeam | HasBeam
