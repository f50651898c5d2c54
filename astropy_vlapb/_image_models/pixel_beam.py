"""`PixelBeam`, an image's beam as a model of its pixel coordinates."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Self

import astropy.units as u
import numpy as np
from astropy.modeling import Fittable2DModel, Parameter

from .._docstrings import with_option_descriptions
from .._engine.channel_beams import ChannelBeams, channel_beams
from .._errors import PrimaryBeamError, warn
from .._models.unit_handling import plain
from .._planning.options import BeamOptions
from .._planning.setup import ObservingSetup
from .._types import Array
from .finding import FitThroughBeam, channel_ghz, setup_for_model
from .fixed_beam import LastResult, checked_scale, slope_with_scale

if TYPE_CHECKING:
    from .._types import BeamLike, ImageHeaderOrPath, PositionLike, QuantityLike, VisLike, Weights

_ONLY_CHANNEL = np.zeros((), int)


class _PlaneBeam:
    """The beam on one plane's grid. It never changes, so a model's copies share it."""

    def __init__(self, setup: ObservingSetup, ghz: float) -> None:
        self.pattern = setup.applied.pattern
        self.band = setup.applied.band
        self.ghz = ghz
        self._offsets = setup.exact_offset_map()
        self._last_offset2: LastResult[Array] = LastResult()
        self._last_power: LastResult[Array] = LastResult()
        self._last_slope: LastResult[Array] = LastResult()

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        return self

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_curve"}

    @cached_property
    def _curve(self) -> ChannelBeams:
        return channel_beams(self.pattern, np.array([self.ghz]), np.dtype(float), self.band)

    def _offset2(self, x: Array, y: Array) -> Array:
        offset2 = self._offsets.exact(x, y)
        is_off_the_sky = np.isnan(offset2) & np.isfinite(x + y)
        return np.where(is_off_the_sky, np.inf, offset2)

    def _power_at(self, offset2: Array, scale: Array) -> Array:
        # A wider beam has at each offset the power that a narrower one has nearer its centre.
        nearer2 = offset2 * (self.pattern.scale / scale) ** 2
        with np.errstate(all="ignore"):
            power = self._curve.power(np.atleast_1d(nearer2), _ONLY_CHANNEL)
        return power.reshape(np.shape(nearer2))

    def power(self, x: Array, y: Array, scale: Array) -> Array:
        offset2 = self._last_offset2.get(self._offset2, x, y)
        return self._last_power.get(self._power_at, offset2, scale).copy()

    def _slope_at(self, offset2: Array, scale: Array) -> Array:
        return slope_with_scale(partial(self._power_at, offset2), scale)

    def slope(self, x: Array, y: Array, scale: Array) -> Array:
        """Return the power's derivative with respect to the scale."""
        offset2 = self._last_offset2.get(self._offset2, x, y)
        return self._last_slope.get(self._slope_at, offset2, scale).copy()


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
        options = BeamOptions(
            beam=beam,
            pointing=pointing,
            frequency=frequency,
            cutoff=0,
            force=force,
            bandwidth=bandwidth,
            spectral_index=spectral_index,
            vis=vis,
            frequencies=frequencies,
            weights=weights,
        )
        setup = setup_for_model(FitThroughBeam(), image, options)
        if channel is None and len(setup.ghz) > 1:
            raise setup.header.error(
                f"has {len(setup.ghz)} channels, each with its own beam. Choose one with channel=."
            )
        ghz = channel_ghz(setup, 0 if channel is None else channel)
        warn(*setup.notes)
        self._plane = _PlaneBeam(setup, ghz)
        scale = checked_scale(kwargs.pop("scale", self._plane.pattern.scale))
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
