"""`PixelBeam` and `SpectralBeam`: an image's beam as models of its pixels and of frequency."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import asdict
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Self, TypeVar

import astropy.units as u
import numpy as np
from astropy.modeling import Fittable1DModel, Fittable2DModel
from numpy.typing import ArrayLike

from .._beams.bands import Band, EvenBand
from .._beams.channels import ChannelBeams
from .._beams.model import BeamModel, Units
from .._beams.nodes import Node, beam_as_node, beam_of, fields_as_node, fields_of
from .._beams.parameters import MAX_BARE_GHZ, BeamParameter, unit_of
from .._beams.pattern import BeamPattern
from .._beams.places import squared_offset, stretched
from .._docstrings import with_option_descriptions
from .._errors import PrimaryBeamError, deferred_warnings
from .._observation.frames import Position, tangent_axes, vector
from .._observation.grid import Grid, OffsetMap, east_and_north
from .._observation.spectral import velocity_convention
from .._types import Array
from .image_beam import FitAlongSpectrum, FitThroughBeam, channel_ghz, setup_for_model
from .options import Options
from .setup import ObservingSetup

if TYPE_CHECKING:
    from .._beams.base import BeamLike
    from .._observation.ms_selection import VisLike
    from .._types import ImageHeaderOrPath, PositionLike, TrackLike, Weights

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


def with_own_width(pattern: BeamPattern, kwargs: dict[str, Any]) -> dict[str, Any]:
    """Return a model's arguments, with the width of its beam unless they give another."""
    return kwargs if "relative_width" in kwargs else {"scale": pattern.scale} | kwargs


def _saved_scale(model: BeamModel) -> Array | float:
    scale = model._value_of("scale")
    return scale if scale.ndim else float(scale)


def _slope_with_scale(power_at: Callable[[Array], Array], scale: Array) -> Array:
    """Return the derivative of the power with respect to the scale, as a central difference."""
    step = _SCALE_STEP * scale
    wider = power_at(scale + step)
    narrower = power_at(scale - step)
    # The drop to zero at the beam's end is no slope.
    return np.where(narrower > 0, (wider - narrower) / (2 * step), 0.0)


# --- `PixelBeam`, an image's beam as a model of its pixel coordinates.

_ONLY_CHANNEL = np.zeros((), int)


def check_is_in_pixels(input_unit: u.UnitBase, model_name: str) -> None:
    """Refuse a fit's inputs, whose unit the fitter strips before evaluate could refuse it."""
    if input_unit not in (u.pix, u.one):
        raise PrimaryBeamError(
            f"{model_name} takes pixel coordinates, but these are in {input_unit}. For angles "
            "from the pointing, use beam_model."
        )


class PlaneBeam:
    """The beam on one plane's grid. It never changes, so a model's copies share it."""

    def __init__(self, offsets: OffsetMap, band: Band | None, ghz: float) -> None:
        self.pattern = offsets.pattern
        self.band = band
        self.ghz = ghz
        self._offsets = offsets
        self._last_places: LastResult[Array] = LastResult()
        self._last_power: LastResult[Array] = LastResult()
        self._last_slope: LastResult[Array] = LastResult()

    @classmethod
    def of(cls, setup: ObservingSetup, channel: int | None) -> PlaneBeam:
        if channel is None and len(setup.ghz) > 1:
            raise setup.header.error(
                f"has {len(setup.ghz)} channels, each with its own beam. Choose one with channel=."
            )
        ghz = channel_ghz(setup, 0 if channel is None else channel)
        return cls(setup.exact_offset_map(), setup.applied.band, ghz)

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        return self

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_curve"}

    def as_node(self) -> Node:
        grid = fields_as_node(asdict(self._offsets.grid))
        plane = {"grid": grid, "axes": self._offsets.axes, "ghz": self.ghz}
        return beam_as_node(self.pattern, self.band) | plane

    @classmethod
    def from_node(cls, node: Node) -> PlaneBeam:
        pattern, band = beam_of(node)
        grid = Grid.of(**fields_of(node["grid"]))
        return cls(OffsetMap(grid, np.array(node["axes"]), pattern), band, node["ghz"])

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
class PixelBeam(BeamModel, Fittable2DModel):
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
        The ``relative_width``, and astropy's ``name``, ``meta``, ``fixed``, ``tied`` and
        ``bounds``.

    Notes
    -----
    The power is that of `beam_image` with no cutoff, and is 0 past the beam's end. The one
    parameter, ``scale``, is the beam's width relative to the published one. It starts fixed; free
    it with ``beam.scale.fixed = False``. The model holds none of the image's pixels.

    An unresolved source has the beam of its one position, but the product slopes across it. If
    the restoring beam is over 4% of the primary beam's width, a flux near the beam's edge can
    be more than 0.5% high. `ObservedSource` has no such error.

    Examples
    --------
    >>> from importlib.resources import files
    >>> import astropy_vlapb as pb
    >>> beam = pb.PixelBeam(files("astropy_vlapb") / "data" / "ngc5921.fits", channel=3)
    >>> print(f"{beam(92, 119):.2f}")
    0.59
    """

    scale = BeamParameter(default=1, description="Width relative to the published beam")

    _input_unit = u.pix

    @deferred_warnings()
    def __init__(
        self,
        image: ImageHeaderOrPath,
        *,
        channel: int | None = None,
        beam: BeamLike = "auto",
        track: TrackLike | None = None,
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
        self._plane = PlaneBeam.of(setup, channel)
        super().__init__(**with_own_width(self._plane.pattern, kwargs))

    def __repr__(self) -> str:
        plane = self._plane
        return self._format_repr(
            kwargs={"beam": plane.pattern.name, "frequency": plane.ghz * u.GHz}
        )

    def _units_in_fit(self, input_unit: u.UnitBase) -> Units:
        check_is_in_pixels(input_unit, "PixelBeam")
        return {}

    def _as_node(self) -> Node:
        return self._plane.as_node() | {"scale": _saved_scale(self)}

    @classmethod
    def _from_node(cls, node: Node) -> Self:
        model = cls.__new__(cls)
        model._plane = PlaneBeam.from_node(node)
        BeamModel.__init__(model, scale=node["scale"])
        return model

    # No annotations: astropy would read them as units.
    def evaluate(self, x, y, scale):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
        """Return the power at pixels, for a scale."""
        return self._evaluate((x, y), (scale,))

    def _power(self, *pixels_and_scale: Array) -> Array:
        return self._plane.power(*pixels_and_scale)

    def _slopes(self, *pixels_and_scale: Array) -> list[Array]:
        return [self._plane.slope(*pixels_and_scale)]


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

    velocities: tuple[str, float] | None = None  # as `velocity_convention` gives them

    def __init__(self, pattern: BeamPattern, band: Band | None, where: Array) -> None:
        self.pattern = pattern
        self.band = band
        self._where = where
        self.arcmin = float(np.sqrt(squared_offset(self._where)))
        self._last_power: LastResult[Array] = LastResult()
        self._last_slope: LastResult[Array] = LastResult()

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        return self

    def as_node(self) -> Node:
        place = {"place": np.asarray(self._where).item(), "velocities": self.velocities}
        return beam_as_node(self.pattern, self.band) | fields_as_node(place)

    @classmethod
    def from_node(cls, node: Node) -> _BeamAtPlace:
        place = cls(*beam_of(node), np.array(node["place"]))
        place.velocities = fields_of(node).get("velocities")
        return place

    def _power_at(self, ghz: Array, scale: Array) -> Array:
        _check_range(ghz)
        is_known = ~np.isnan(ghz)
        # A wider beam has at this offset the power that a narrower one has nearer its centre.
        nearer = stretched(self._where, self.pattern.scale / scale)
        power = self.pattern.power(nearer, np.where(is_known, ghz, MAX_BARE_GHZ), self.band)
        return np.where(is_known, power, np.nan)

    def power(self, ghz: Array, scale: Array) -> Array:
        return self._last_power.get(self._power_at, ghz, scale).copy()

    def _slope_at(self, ghz: Array, scale: Array) -> Array:
        return _slope_with_scale(partial(self._power_at, ghz), scale)

    def slope(self, ghz: Array, scale: Array) -> Array:
        """Return the power's derivative with respect to the scale."""
        return self._last_slope.get(self._slope_at, ghz, scale).copy()


@with_option_descriptions
class SpectralBeam(BeamModel, Fittable1DModel):
    """The primary beam at one place on the sky, as a model of frequency.

    Fit an uncorrected spectrum with ``source * SpectralBeam(cube, position)``, and the source gets
    its true flux and spectral index. It takes frequencies or wavelengths in any unit, and bare
    numbers mean GHz. If the cube's axis is a velocity, it takes such velocities too.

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
        The ``relative_width``, and astropy's ``name``, ``meta``, ``fixed``, ``tied`` and
        ``bounds``.

    Notes
    -----
    The power is 0 at frequencies whose beam ends short of the position. The parameter ``scale`` is
    the beam's width relative to the published one, and starts fixed. The parameter ``one_ghz``
    only tells the model when a fitter has stripped its units; leave it as it is.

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

    scale = BeamParameter(default=1, description="Width relative to the published beam")
    one_ghz = BeamParameter(default=1, description="1 GHz")

    _parameter_units: ClassVar[Units] = {"one_ghz": u.GHz}
    _input_unit = u.GHz
    _unit_in_fit: u.UnitBase = u.GHz  # what bare inputs mean while a fitter has stripped the units

    @deferred_warnings()
    def __init__(
        self,
        image: ImageHeaderOrPath,
        position: PositionLike,
        *,
        beam: BeamLike = "auto",
        track: TrackLike | None = None,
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
        pattern = setup.applied.pattern
        direction = vector(*Position.of(position, "position"))
        where = pattern.locate(*east_and_north(direction, tangent_axes(*setup.pointing.position)))
        # Any other band is that of one plane, and says nothing of other frequencies.
        band = setup.applied.band if isinstance(setup.applied.band, EvenBand) else None
        self._place = _BeamAtPlace(pattern, band, where)
        if setup.applied.given_ghz is None:  # or else the axis is not to be trusted
            self._place.velocities = velocity_convention(setup.header)

        reach = pattern.reach(setup.ghz).max()
        if self._place.arcmin > reach:
            raise setup.header.error(
                f"has no beam at this position: it is {self._place.arcmin:.1f} arcmin from the "
                f"pointing ({setup.pointing.source}), and the beam ends at {reach:.1f} arcmin. "
                "Check the position and its frame."
            )

        super().__init__(**with_own_width(pattern, kwargs))

    def __repr__(self) -> str:
        place = self._place
        return self._format_repr(
            kwargs={"beam": place.pattern.name, "offset": place.arcmin * u.arcmin}
        )

    @property
    def _equivalencies(self) -> list[Any]:
        if self._place.velocities is None:
            return u.spectral()
        convention, rest_hz = self._place.velocities
        return u.spectral() + getattr(u, f"doppler_{convention}")(rest_hz * u.Hz)

    @property
    def input_units_equivalencies(self) -> dict[str, Any]:
        """The ways from wavelengths, and from the cube's own velocities, to frequencies."""
        given = vars(self).get("input_units_equivalencies")
        return given or dict.fromkeys(self.inputs, self._equivalencies)

    @input_units_equivalencies.setter
    def input_units_equivalencies(self, equivalencies: dict[str, Any] | None) -> None:
        self.__dict__["input_units_equivalencies"] = equivalencies

    def _units_in_fit(self, input_unit: u.UnitBase) -> Units:
        if input_unit != u.one and not input_unit.is_equivalent(u.GHz, self._equivalencies):
            raise PrimaryBeamError(
                f"This SpectralBeam takes frequencies, but the fit is in {input_unit}. Make it "
                "from a cube whose axis is in such a unit; or convert the spectrum, as with "
                "cube.with_spectral_unit(u.GHz), and give the source's parameters in GHz."
            )
        return self._parameter_units

    def _convert_for(self, data: Mapping[str, ArrayLike]) -> u.UnitBase:
        input_unit = super()._convert_for(data)
        if self.one_ghz.unit is not None:  # or else an earlier fit has settled it
            self._unit_in_fit = u.GHz if input_unit == u.one else input_unit
        return input_unit

    def _as_node(self) -> Node:
        if self.one_ghz.unit is None and self._unit_in_fit != u.GHz:
            raise PrimaryBeamError(
                f"This beam's units were stripped for a fit in {self._unit_in_fit}. Restore them "
                "with with_units_from_data before you save it."
            )
        return self._place.as_node() | {"scale": _saved_scale(self)}

    @classmethod
    def _from_node(cls, node: Node) -> Self:
        model = cls.__new__(cls)
        model._place = _BeamAtPlace.from_node(node)
        BeamModel.__init__(model, scale=node["scale"])
        return model

    # No annotations: astropy would read them as units.
    def evaluate(self, x, scale, one_ghz):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
        """Return the power at frequencies, for the given parameter values."""
        return self._evaluate((x,), (scale, one_ghz))

    def _plain_input(self, value: ArrayLike) -> Array:
        unit = unit_of(value)
        if unit == u.one:
            unit = self._unit_in_fit if self.one_ghz.unit is None else u.GHz
        numbers = np.asarray(value, float)
        if unit.is_equivalent(u.GHz):  # which needs no equivalencies, and they are slow to make
            return np.asarray(unit.to(u.GHz, numbers))
        return np.asarray(unit.to(u.GHz, numbers, self._equivalencies))

    def _power(self, *inputs_and_parameters: Array) -> Array:
        frequency, scale, one_ghz = inputs_and_parameters
        return self._place.power(frequency / one_ghz, scale)

    def _slopes(self, *inputs_and_parameters: Array) -> list[Array]:
        frequency, scale, one_ghz = inputs_and_parameters
        slope = self._place.slope(frequency / one_ghz, scale)
        return [slope, np.zeros_like(slope)]
