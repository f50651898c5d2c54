"""`SpectralBeam`, the beam at one place on the sky as a model of frequency."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import astropy.units as u
import numpy as np
from astropy.modeling import Fittable1DModel, Parameter

from .._docstrings import with_option_descriptions
from .._errors import PrimaryBeamError, warn
from .._models.bandwidth import EvenBand
from .._models.remembered import profile_at
from .._models.unit_handling import MAX_BARE_GHZ, plain
from .._observation.frames import Position, tangent_axes, vector
from .._observation.offsets import east_and_north
from .._operations.image_operations import wide_plane_notes
from .._planning.options import BeamOptions
from .._planning.setup import ObservingSetup
from .._types import Array
from .finding import FitThroughBeam, setup_for_model
from .fixed_beam import LastResult, checked_scale, slope_with_scale

if TYPE_CHECKING:
    from .._types import BeamLike, ImageHeaderOrPath, PositionLike, QuantityLike, VisLike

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
        self.arcmin = float(np.hypot(east - self.pattern.x_0, north - self.pattern.y_0))
        self._last_power: LastResult[Array] = LastResult()
        self._last_slope: LastResult[Array] = LastResult()

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        return self

    def _power_at(self, ghz: Array, scale: Array) -> Array:
        _check_range(ghz)
        if self.band is None:
            return profile_at(self.pattern.law, ghz).power((self.arcmin * ghz / scale) ** 2)
        # A wider beam has at this offset the power that a narrower one has nearer its centre.
        nearer2 = (self.arcmin * self.pattern.scale / scale) ** 2
        return self.band.average(self.pattern, nearer2, ghz)

    def power(self, ghz: Array, scale: Array) -> Array:
        return self._last_power.get(self._power_at, ghz, scale).copy()

    def _slope_at(self, ghz: Array, scale: Array) -> Array:
        return slope_with_scale(partial(self._power_at, ghz), scale)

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
        options = BeamOptions(
            beam=beam,
            pointing=pointing,
            frequency=frequency,
            cutoff=0,
            force=force,
            bandwidth=bandwidth,
            spectral_index=spectral_index,
            vis=vis,
        )
        setup = setup_for_model(FitThroughBeam(), image, options)
        self._place = _BeamAtPlace(setup, Position.of(position, "position"))
        reach = self._place.pattern.reach(setup.ghz).max()
        if self._place.arcmin > reach:
            raise setup.header.error(
                f"has no beam at this position: it is {self._place.arcmin:.1f} arcmin from the "
                f"pointing ({setup.pointing.source}), and the beam ends at {reach:.1f} arcmin. "
                "Check the position and its frame."
            )
        # This model has each frequency's own beam, however wide the image's plane is.
        about_width = wide_plane_notes(setup)
        warn(*(note for note in setup.notes if note not in about_width))
        scale = checked_scale(kwargs.pop("scale", self._place.pattern.scale))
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
