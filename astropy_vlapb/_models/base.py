"""The base class of all beam models."""

from abc import abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar

import astropy.units as u
import numpy as np
from astropy.coordinates import SkyCoord
from astropy.modeling import Parameter
from astropy.utils.masked import Masked

from .._errors import PrimaryBeamError, warn
from .._quantities import R_UNIT, Array, check_frequencies, one_pointing, to_numbers
from .laws import Law, published_laws
from .pattern import BeamPattern
from .profiles import Profile
from .unit_handling import DEFAULT_UNITS, UnitSafeModel, plain, with_unit

if TYPE_CHECKING:
    from regions import CircleSkyRegion

_CACHE_SIZED = 1 << 15


def _check_frequency(model: "PrimaryBeam", value: Any) -> None:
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

    def __init__(
        self, frequency: Any, *, x_0: Any = 0, y_0: Any = 0, scale: Any = 1, **kwargs: Any
    ) -> None:
        given = {"x_0": x_0, "y_0": y_0, "frequency": frequency, "scale": scale}
        super().__init__(
            **{name: with_unit(name, value) for name, value in given.items()}, **kwargs
        )
        self._warn_outside_bands()

    def __setattr__(self, name: str, value: Any) -> None:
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
    def _law(self, *shape: Any) -> Law:
        """Return the law, given the values of any parameters beyond the four common ones."""

    def _shape_derivatives(self, profile: Any, r2: Array) -> list[Array]:
        """Return the derivatives with respect to those further parameters."""
        return []

    def _own_law(self) -> Law:
        return self._law(*(getattr(self, name).value for name in self.param_names[4:]))

    def _quantity(self, name: str) -> u.Quantity:
        self._check_units_known()
        parameter = getattr(self, name)
        return parameter.value * (DEFAULT_UNITS[name] if parameter.unit is None else parameter.unit)

    def _own(self, name: str) -> Array:
        return plain(self._quantity(name), DEFAULT_UNITS[name])

    def _own_profile(self) -> Profile:
        return self._own_law().at(self._own("frequency"))

    def _warn_outside_bands(self) -> None:
        if self._warns_outside_bands:
            warn(*self._own_law().band_notes(plain(self.frequency.value, u.GHz)))

    def _pattern(self, label: str | None = None) -> BeamPattern:
        """Return everything but the frequency, for the correction."""
        if any(getattr(self, name).size != 1 for name in self.param_names if name != "frequency"):
            raise PrimaryBeamError(
                "This beam's parameters are arrays. Give one with single values."
            )
        law = self._own_law()
        place = tuple(self._own(name).item() for name in ("scale", "x_0", "y_0"))
        known = [
            name for name, each in published_laws().items() if (each, (1, 0, 0)) == (law, place)
        ]
        name = known[0] if known else f"custom: {self.name or label or type(self).__name__}"
        return BeamPattern(name, law, *place)

    # No annotations: astropy would read them as units.
    def evaluate(self, x, y, x_0, y_0, frequency, scale, *shape):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN002, ANN202
        """Return the power at offsets, for the given parameter values."""
        if masked := [offset for offset in (x, y) if hasattr(offset, "mask")]:
            bare = (getattr(offset, "unmasked", offset) for offset in (x, y))
            bare = (offset.data if np.ma.isMA(offset) else offset for offset in bare)
            values = self.evaluate(*bare, x_0, y_0, frequency, scale, *shape)
            mask = np.zeros(values.shape, bool) | masked[0].mask | masked[-1].mask
            return (np.ma.array if np.ma.isMA(masked[0]) else Masked)(values, mask=mask)
        if isinstance(x, u.Quantity) and not isinstance(scale, u.Quantity):
            self._check_units_known()
        ghz = plain(frequency, u.GHz)
        check_frequencies(ghz)
        profile = self._law(*shape).at(ghz)
        x, y, x_0, y_0 = (plain(angle, u.arcmin) for angle in (x, y, x_0, y_0))
        stretch = (ghz / plain(scale, R_UNIT)) ** 2

        def power(x: Array, y: Array) -> Array:
            return profile.power(((x - x_0) ** 2 + (y - y_0) ** 2) * stretch)

        scalars = all(np.shape(v) in ((), (1,)) for v in (x_0, y_0, stretch, profile.end))
        if not scalars or x.shape != y.shape or x.size <= _CACHE_SIZED:
            return power(x, y)
        # Pieces that stay in the processor's cache are several times faster than whole arrays.
        result, flat_x, flat_y = np.empty(x.size), x.ravel(), y.ravel()
        for start in range(0, x.size, _CACHE_SIZED):
            piece = slice(start, start + _CACHE_SIZED)
            result[piece] = power(flat_x[piece], flat_y[piece])
        return result.reshape(x.shape)

    @property
    def fit_deriv(self) -> Callable[..., list[Array]] | None:
        """The function giving derivatives with respect to the parameters.

        It is `None` while a parameter is tied: astropy leaves ties out of analytic derivatives,
        and this makes its fitters use numerical ones.
        """
        return None if self.has_tied else self._derivatives

    def _derivatives(
        self, x: Any, y: Any, x_0: Any, y_0: Any, frequency: Any, scale: Any, *shape: Any
    ) -> list[Array]:
        ghz, scale = plain(frequency, u.GHz), plain(scale, R_UNIT)
        east, north = (plain(a, u.arcmin) - plain(b, u.arcmin) for a, b in ((x, x_0), (y, y_0)))
        stretch = (ghz / scale) ** 2
        r2 = (east**2 + north**2) * stretch
        law = self._law(*shape)
        profile = law.at(ghz)
        slope = 2 * profile.slope(r2)
        return [
            -slope * east * stretch,
            -slope * north * stretch,
            slope * r2 / ghz + law.drift(r2, ghz),
            -slope * r2 / scale,
            *self._shape_derivatives(profile, r2),
        ]

    def _angle(self, r: Array) -> u.Quantity:
        return r * self._own("scale") / self._own("frequency") * u.arcmin

    @property
    def max_radius(self) -> u.Quantity:
        """The angle from the centre past which the model is 0."""
        return self._angle(self._own_profile().end)

    @property
    def fwhm(self) -> u.Quantity:
        """The full width at a power of 0.5."""
        return 2 * self.radius(0.5)

    def radius(self, level: Any) -> u.Quantity:
        """Return the angle from the centre at which the power falls to a level.

        Parameters
        ----------
        level : float or array
            The power itself, not a fraction of the peak.
        """
        level, profile = to_numbers(level, "level"), self._own_profile()
        peak, edge = profile.power(np.zeros(())), profile.power(profile.end**2)
        if not np.all((edge - 1e-12 <= level) & (level <= peak + 1e-12)):
            raise PrimaryBeamError(
                f"This beam falls from {peak.min():.4g} to {edge.max():.4g} where it holds, so it "
                f"has no radius at {level}. Choose a level between those, or use max_radius."
            )
        return self._angle(profile.radius(level))

    def normalized(self) -> "PrimaryBeam":
        """Return a copy whose power at the centre is 1."""
        return self.copy()

    def region(self, pointing: SkyCoord, level: float = 0.5) -> "CircleSkyRegion":
        """Return the circle on the sky inside which the power is above a level.

        Parameters
        ----------
        pointing : SkyCoord
            Where the antennas pointed.
        level : float, optional
            The power at the circle.

        Returns
        -------
        regions.CircleSkyRegion
            Its centre is in ICRS, since region files silently move some other frames.
        """
        from regions import CircleSkyRegion

        radius, east, north = self.radius(level), self._own("x_0"), self._own("y_0")
        if np.broadcast(radius, east, north).size != 1:
            raise PrimaryBeamError("A region is one circle. Use one frequency and one level.")
        centre = one_pointing(pointing).directional_offset_by(
            np.arctan2(east, north).item() * u.rad, np.hypot(east, north).item() * u.arcmin
        )
        return CircleSkyRegion(centre, radius.item())
