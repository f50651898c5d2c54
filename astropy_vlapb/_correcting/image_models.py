"""`PixelBeam` and `SpectralBeam`: an image's beam as models of its pixels and of frequency."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Generic, Self, TypeVar

import astropy.units as u
import numpy as np
from astropy.modeling import Fittable1DModel, Fittable2DModel, Parameter

from .._beams.bands import EvenBand
from .._beams.base import MAX_BARE_GHZ, plain, with_unit
from .._beams.pattern import ChannelBeams
from .._beams.places import squared_offset, stretched
from .._docstrings import with_option_descriptions
from .._errors import PrimaryBeamError, deferred_warnings
from .._observation.frames import Position, tangent_axes, vector
from .._observation.grid import east_and_north
from .._quantities import R_UNIT, check_frequencies
from .._types import Array
from .image_beam import FitAlongSpectrum, FitThroughBeam, channel_ghz, setup_for_model
from .options import Options
from .setup import ObservingSetup

if TYPE_CHECKING:
    from .._beams.base import BeamLike
    from .._observation.ms_selection import VisLike
    from .._types import ImageHeaderOrPath, PositionLike, QuantityLike, Weights

Result = TypeVar("Result")

_MAX_REMEMBERED_POINTS = 2**16
_SCALE_STEP = 1e-4  # as a part of the scale


class LastResult(Generic[Result]):
    """The result for the latest inputs. A fitter asks for the same points at every step.

    It is left out of pickles.
    """

    _last: tuple[object, Result] | None = None

    def __getstate__(self) -> None:
        return None

    def get(self, compute: Callable[..., Result], *inputs: Array) -> Result:
        """Return ``compute(*inputs)``, which is not to be changed."""
        if any(array.size > _MAX_REMEMBERED_POINTS for array in inputs):
            return compute(*inputs)
        key = [(array.shape, array.tobytes()) for array in inputs]
        last = self._last  # read once, since another thread may replace it
        if last is None or last[0] != key:
            last = (key, compute(*inputs))
            self._last = last
        return last[1]


def _checked_scale(scale: object) -> Array:
    """Return a relative width as a bare number, which may be given as another beam's parameter."""
    return plain(with_unit("scale", scale), R_UNIT)


def _slope_with_scale(power_at: Callable[[Array], Array], scale: Array) -> Array:
    """Return the derivative of the power with respect to the scale, as a central difference."""
    step = _SCALE_STEP * scale
    wider = power_at(scale + step)
    narrower = power_at(scale - step)
    # The drop to zero at the beam's end is no slope.
    return np.where(narrower > 0, (wider - narrower) / (2 * step), 0.0)


# --- `PixelBeam`, an image's beam as a model of its pixel coordinates.

_ONLY_CHANNEL = np.zeros((), int)


class _PlaneBeam:
    """The beam on one plane's grid. It never changes, so a model's copies share it."""

    def __init__(self, setup: ObservingSetup, ghz: float) -> None:
        self.pattern = setup.applied.pattern
        self.band = setup.applied.band
        self.ghz = ghz
        self._offsets = setup.exact_offset_map()
        self._last_places: LastResult[Array] = LastResult()
        self._last_power: LastResult[Array] = LastResult()
        self._last_slope: LastResult[Array] = LastResult()

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        return self

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_curve"}

    @cached_property
    def _curve(self) -> ChannelBeams:
        return self.pattern.on_planes(np.array([self.ghz]), np.dtype(float), self.band)

    def _places(self, x: Array, y: Array) -> Array:
        where = self._offsets.exact(x, y)
        is_off_the_sky = np.isnan(where) & np.isfinite(x + y)
        return np.where(is_off_the_sky, np.inf, where)

    def _power_at(self, where: Array, scale: Array) -> Array:
        # A wider beam has at each offset the power that a narrower one has nearer its centre.
        with np.errstate(all="ignore"):
            nearer = stretched(where, self.pattern.scale / scale)
            power = self._curve.power(np.atleast_1d(nearer), _ONLY_CHANNEL)
        return power.reshape(np.shape(nearer))

    def power(self, x: Array, y: Array, scale: Array) -> Array:
        where = self._last_places.get(self._places, x, y)
        return self._last_power.get(self._power_at, where, scale).copy()

    def _slope_at(self, where: Array, scale: Array) -> Array:
        return _slope_with_scale(partial(self._power_at, where), scale)

    def slope(self, x: Array, y: Array, scale: Array) -> Array:
        """Return the power's derivative with respect to the scale."""
        where = self._last_places.get(self._places, x, y)
        return self._last_slope.get(self._slope_at, where, scale).copy()


@with_option_descriptions
class PixelBeam(Fittable2DModel):
    """An image's primary beam as a model of its pixels, called as ``beam(x, y)``.

    Fit an uncorrected image with ``source * PixelBeam(image)``, and the source gets its true flux.
    ``x`` and ``y`` are the column and the row, counted from 0. They are bare numbers or in pixels.

    Parameters
    ----------
    $image_for_model
    channel : int, optional
        The channel, counted from 0. A cube needs it.
    $beam
    $pointing
    $frequency
    $force
    $bandwidth
    $spectral_index
    $vis
    $frequencies
    $weights
    **kwargs
        The ``scale``, and astropy's ``name``, ``meta``, ``fixed``, ``tied`` and ``bounds``.

    Notes
    -----
    The power is that of `beam_image` with no cutoff, and is 0 past the beam's end. The one
    parameter, ``scale``, is the beam's width relative to the published one. It starts fixed; free
    it with ``beam.scale.fixed = False``. The model holds none of the image's pixels.

    An unresolved source has the beam of its one position, but the product slopes across it. If
    the restoring beam is over 4% of the primary beam's width, a flux near the beam's edge can
    be more than 0.5% off, unless the source's position is fixed and its widths are free.

    Examples
    --------
    >>> from importlib.resources import files
    >>> import astropy_vlapb as pb
    >>> beam = pb.PixelBeam(files("astropy_vlapb") / "data" / "ngc5921.fits", channel=3)
    >>> print(f"{beam(92, 119):.2f}")
    0.59
    """

    scale = Parameter(default=1, fixed=True, description="Width relative to the published beam")

    _input_units_allow_dimensionless = True

    @deferred_warnings()
    def __init__(
        self,
        image: ImageHeaderOrPath,
        *,
        channel: int | None = None,
        beam: BeamLike = "auto",
        pointing: PositionLike | None = None,
        frequency: u.Quantity | None = None,
        force: bool = False,
        bandwidth: u.Quantity | None = None,
        spectral_index: float | None = None,
        vis: VisLike | None = None,
        frequencies: u.Quantity | None = None,
        weights: Weights | None = None,
        **kwargs: Any,
    ) -> None:
        options = Options.among(locals(), cutoff=0)
        setup = setup_for_model(FitThroughBeam(options), image)
        if channel is None and len(setup.ghz) > 1:
            raise setup.header.error(
                f"has {len(setup.ghz)} channels, each with its own beam. Choose one with channel=."
            )
        ghz = channel_ghz(setup, 0 if channel is None else channel)

        self._plane = _PlaneBeam(setup, ghz)
        scale = _checked_scale(kwargs.pop("scale", self._plane.pattern.scale))
        super().__init__(scale=scale, **kwargs)

    def __repr__(self) -> str:
        plane = self._plane
        return self._format_repr(
            kwargs={"beam": plane.pattern.name, "frequency": plane.ghz * u.GHz}
        )

    @property
    def input_units(self) -> dict[str, u.UnitBase]:
        """Pixels, which is also what bare inputs mean."""
        return dict.fromkeys(self.inputs, u.pix)

    def _parameter_units_for_data_units(
        self, inputs_unit: dict[str, u.UnitBase], outputs_unit: dict[str, u.UnitBase]
    ) -> dict[str, u.UnitBase]:
        # A fitter strips the units before evaluate could refuse them.
        for name in self.inputs:
            if inputs_unit[name] not in (u.pix, u.one):
                raise PrimaryBeamError(
                    f"PixelBeam takes pixel coordinates, but {name} is in {inputs_unit[name]}. For "
                    "angles from the pointing, use beam_model."
                )
        return {}

    # No annotations: astropy would read them as units.
    def evaluate(self, x, y, scale):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
        """Return the power at pixels, for a scale."""
        return self._plane.power(_in_pixels(x), _in_pixels(y), np.asarray(scale, float))

    @property
    def fit_deriv(self) -> Callable[..., list[Array]] | None:
        """The function giving the derivative with respect to the scale, unless that is tied."""
        return None if self.has_tied else self._derivatives

    def _derivatives(self, x: QuantityLike, y: QuantityLike, scale: Array) -> list[Array]:
        return [self._plane.slope(_in_pixels(x), _in_pixels(y), np.asarray(scale, float))]


def _in_pixels(coordinate: QuantityLike) -> Array:
    return plain(coordinate, u.one if getattr(coordinate, "unit", None) == u.one else u.pix)


# --- `SpectralBeam`, the beam at one place on the sky as a model of frequency.

_MIN_GHZ = 0.01  # well below the VLA's 54 MHz


def _check_range(ghz: Array) -> None:
    outside = ghz[(ghz < _MIN_GHZ) | (ghz > MAX_BARE_GHZ)]
    if outside.size:
        raise PrimaryBeamError(
            f"{outside[0]:g} GHz is far outside the VLA's bands. Bare frequencies mean GHz; give "
            "others a unit, as in 1420 * u.MHz."
        )


class _BeamAtPlace:
    """The beam at one place on the sky. It never changes, so a model's copies share it."""

    def __init__(self, setup: ObservingSetup, place: Position) -> None:
        self.pattern = setup.applied.pattern
        # Any other band is that of one plane, and says nothing of other frequencies.
        band = setup.applied.band
        self.band = band if isinstance(band, EvenBand) else None
        east, north = east_and_north(vector(*place), tangent_axes(*setup.pointing.position))
        self._where = self.pattern.locate(east, north)
        self.arcmin = float(np.sqrt(squared_offset(self._where)))
        self._last_power: LastResult[Array] = LastResult()
        self._last_slope: LastResult[Array] = LastResult()

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        return self

    def _power_at(self, ghz: Array, scale: Array) -> Array:
        _check_range(ghz)
        check_frequencies(ghz)
        # A wider beam has at this offset the power that a narrower one has nearer its centre.
        return self.pattern.power(
            stretched(self._where, self.pattern.scale / scale), ghz, self.band
        )

    def power(self, ghz: Array, scale: Array) -> Array:
        return self._last_power.get(self._power_at, ghz, scale).copy()

    def _slope_at(self, ghz: Array, scale: Array) -> Array:
        return _slope_with_scale(partial(self._power_at, ghz), scale)

    def slope(self, ghz: Array, scale: Array) -> Array:
        """Return the power's derivative with respect to the scale."""
        return self._last_slope.get(self._slope_at, ghz, scale).copy()


def _in_ghz(frequency: QuantityLike, one_ghz: QuantityLike) -> Array:
    if isinstance(frequency, u.Quantity) and frequency.unit != u.one:
        return plain(frequency, u.GHz)
    return np.asarray(np.asarray(frequency, float) / plain(one_ghz, u.GHz))


@with_option_descriptions
class SpectralBeam(Fittable1DModel):
    """The primary beam at one place on the sky, as a model of frequency.

    Fit an uncorrected spectrum with ``source * SpectralBeam(cube, position)``, and the source gets
    its true flux and spectral index. The frequencies may be in any unit; bare numbers mean GHz.

    Parameters
    ----------
    $image_for_model
    position : SkyCoord or str
        The source's place on the sky. Text is like ``"15:22:00 +05:04:00"``.
    $beam
    $pointing
    $frequency
    $force
    $bandwidth
    $spectral_index
    $vis
    **kwargs
        The ``scale``, and astropy's ``name``, ``meta``, ``fixed``, ``tied`` and ``bounds``.

    Notes
    -----
    The power is 0 at frequencies whose beam ends short of the position. The parameter ``scale`` is
    the beam's width relative to the published one, and starts fixed. The parameter ``one_ghz``
    carries the unit of frequency through astropy's fitters, which strip all units; leave it fixed.

    Examples
    --------
    >>> from importlib.resources import files
    >>> import astropy.units as u
    >>> import astropy_vlapb as pb
    >>> cube = files("astropy_vlapb") / "data" / "ngc5921.fits"
    >>> beam = pb.SpectralBeam(cube, "15:22:00 +05:19:00")
    >>> beam([1, 2] * u.GHz).round(2)
    array([0.74, 0.27])
    """

    scale = Parameter(default=1, fixed=True, description="Width relative to the published beam")
    one_ghz = Parameter(default=1, fixed=True, description="1 GHz, in the unit of the fit")

    _input_units_allow_dimensionless = True

    @deferred_warnings()
    def __init__(
        self,
        image: ImageHeaderOrPath,
        position: PositionLike,
        *,
        beam: BeamLike = "auto",
        pointing: PositionLike | None = None,
        frequency: u.Quantity | None = None,
        force: bool = False,
        bandwidth: u.Quantity | None = None,
        spectral_index: float | None = None,
        vis: VisLike | None = None,
        **kwargs: Any,
    ) -> None:
        options = Options.among(locals(), cutoff=0)
        setup = setup_for_model(FitAlongSpectrum(options), image)
        self._place = _BeamAtPlace(setup, Position.of(position, "position"))
        reach = self._place.pattern.reach(setup.ghz).max()
        if self._place.arcmin > reach:
            raise setup.header.error(
                f"has no beam at this position: it is {self._place.arcmin:.1f} arcmin from the "
                f"pointing ({setup.pointing.source}), and the beam ends at {reach:.1f} arcmin. "
                "Check the position and its frame."
            )

        scale = _checked_scale(kwargs.pop("scale", self._place.pattern.scale))
        super().__init__(scale=scale, one_ghz=1 * u.GHz, **kwargs)

    def __repr__(self) -> str:
        place = self._place
        return self._format_repr(
            kwargs={"beam": place.pattern.name, "offset": place.arcmin * u.arcmin}
        )

    @property
    def input_units(self) -> dict[str, u.UnitBase]:
        """GHz, which is also what bare inputs mean."""
        return dict.fromkeys(self.inputs, u.GHz)

    def _parameter_units_for_data_units(
        self, inputs_unit: dict[str, u.UnitBase], outputs_unit: dict[str, u.UnitBase]
    ) -> dict[str, u.UnitBase]:
        unit = inputs_unit[self.inputs[0]]
        if unit == u.one:
            return {"one_ghz": u.GHz}
        if not unit.is_equivalent(u.GHz):
            raise PrimaryBeamError(
                f"SpectralBeam takes frequencies, but the fit is in {unit}. Convert the spectrum, "
                "as with cube.with_spectral_unit(u.GHz), and give the source's parameters in GHz."
            )
        return {"one_ghz": unit}

    # No annotations: astropy would read them as units.
    def evaluate(self, x, scale, one_ghz):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
        """Return the power at frequencies, for the given parameter values."""
        return self._place.power(_in_ghz(x, one_ghz), np.asarray(scale, float))

    @property
    def fit_deriv(self) -> Callable[..., list[Array]] | None:
        """The function giving derivatives with respect to the parameters, unless one is tied."""
        return None if self.has_tied else self._derivatives

    def _derivatives(self, x: QuantityLike, scale: Array, one_ghz: QuantityLike) -> list[Array]:
        slope = self._place.slope(_in_ghz(x, one_ghz), np.asarray(scale, float))
        return [slope, np.zeros_like(slope)]  # the unit is not fitted
