"""`ObservedSource`, the model of what an uncorrected image shows of a source."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import astropy.units as u
import numpy as np
from astropy.modeling import Fittable2DModel
from numpy.typing import ArrayLike

from .._beams.model import BeamModel, Units
from .._beams.nodes import Node, fields_of
from .._beams.parameters import BeamParameter, unit_of
from .._correcting.image_beam import FitThroughBeam, setup_for_model
from .._correcting.image_models import PlaneBeam, check_is_in_pixels, with_own_width
from .._correcting.options import Options
from .._correcting.setup import ObservingSetup
from .._docstrings import with_option_descriptions
from .._errors import PrimaryBeamError, deferred_warnings
from .._io.inputs import beams_table_of
from .._observation.frames import angles
from .._observation.instrument import brightness_unit, stokes_planes
from .._pointings.restoring_beams import beams_in_pixels, is_known, read_beams
from .._types import Array
from .gaussians import (
    NO_RESTORING_BEAM,
    as_observed,
    flux_per_beam,
    of_ellipse,
    pixels_and_steps,
)

if TYPE_CHECKING:
    from .._beams.base import BeamLike
    from .._observation.ms_selection import VisLike
    from .._types import ImageHeaderOrPath, PositionLike, QuantityLike, TrackLike, Weights


class _Imaging(NamedTuple):
    """How one plane shows the sky around a source."""

    restoring_beam: Array  # in pixels
    steps: Array  # in columns and rows, per arcsec east and north
    unit: u.UnitBase  # the image's
    flux_unit: u.UnitBase
    flux_per_beam: float  # of a pixel whose value is 1

    @classmethod
    def of(
        cls, image: ImageHeaderOrPath, setup: ObservingSetup, channel: int, pixel: Array
    ) -> _Imaging:
        header = setup.header
        shape = (len(stokes_planes(header)), len(setup.ghz))
        beams = read_beams(header, beams_table_of(image), shape)
        if beams is None or not is_known(beams[0, channel]):
            raise header.error(NO_RESTORING_BEAM)
        on_sky = beams[0, channel]
        in_pixels = beams_in_pixels(on_sky, setup.exact_offset_map())
        flux_unit, per_beam = flux_per_beam(header, setup.ghz[channel], on_sky, in_pixels)

        direction = setup.grid.directions(*pixel)
        if not np.isfinite(direction).all():
            raise header.error("has no sky at that x_0 and y_0. They are its column and its row.")
        _, steps = pixels_and_steps(
            setup.axes, setup.axes.frame.position(*angles(direction)).sky_coord()
        )
        return cls(in_pixels, steps, brightness_unit(header), flux_unit, float(per_beam))


@with_option_descriptions
class ObservedSource(BeamModel, Fittable2DModel):
    """What an uncorrected image shows of a point or a Gaussian, called as ``source(x, y)``.

    That is the sky times the primary beam, convolved with the restoring beam. ``x`` and ``y`` are
    the column and the row, counted from 0. Only ``flux`` starts free. For a flux with its error,
    `measure_flux` fits this model in one call.

    Parameters
    ----------
    $image_for_model
    flux : Quantity or float
        The true total flux. A bare number is in Jy. The model gives values in the image's unit,
        which are a Quantity if this is one.
    x_0, y_0 : float
        The source's true column and row.
    major, minor : Quantity or float, optional
        Its own full widths at half maximum, without the restoring beam. Bare numbers are in arcsec.
    angle : Quantity or float, optional
        The position angle of its major axis, from ICRS north through east, in degrees if bare.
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
        The primary beam's ``relative_width``, whose parameter is ``scale``; and astropy's ``name``,
        ``meta``, ``fixed``, ``tied`` and ``bounds``.

    Examples
    --------
    >>> from importlib.resources import files
    >>> import astropy_vlapb as pb
    >>> cube = files("astropy_vlapb") / "data" / "ngc5921.fits"
    >>> source = pb.ObservedSource(cube, flux=1, x_0=92, y_0=119, channel=3)
    >>> print(f"{source(92, 119):.2f} Jy/beam")
    0.59 Jy/beam
    """

    flux = BeamParameter(default=1, fixed=False, description="True total flux")
    x_0 = BeamParameter(default=0, description="Column")
    y_0 = BeamParameter(default=0, description="Row")
    major = BeamParameter(default=0, description="Full width along the major axis")
    minor = BeamParameter(default=0, description="Full width along the minor axis")
    angle = BeamParameter(default=0, description="Position angle of the major axis")
    scale = BeamParameter(default=1, description="Primary beam's width relative to the published")

    _parameter_units: ClassVar[Units] = {"major": u.arcsec, "minor": u.arcsec, "angle": u.deg}
    _input_unit = u.pix
    _has_derivatives = False

    @deferred_warnings()
    def __init__(
        self,
        image: ImageHeaderOrPath,
        *,
        flux: QuantityLike,
        x_0: QuantityLike,
        y_0: QuantityLike,
        major: QuantityLike = 0,
        minor: QuantityLike = 0,
        angle: QuantityLike = 0,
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
        pixel = np.array([np.mean(self._checked("x_0", x_0)), np.mean(self._checked("y_0", y_0))])
        self._imaging = _Imaging.of(image, setup, channel or 0, pixel)
        shape = {"x_0": x_0, "y_0": y_0, "major": major, "minor": minor, "angle": angle}
        self._gives_units = unit_of(flux) != u.one
        super().__init__(flux=flux, **shape, **with_own_width(self._plane.pattern, kwargs))

    def _usual_unit(self, name: str) -> u.UnitBase:
        return self._imaging.flux_unit if name == "flux" else super()._usual_unit(name)

    def _checked(self, name: str, value: object) -> QuantityLike | Array:
        if name in ("x_0", "y_0") and unit_of(value) == u.pix:
            value = np.asarray(value)
        return super()._checked(name, value)

    # --- Units in a fit. Data in another unit than the image's put the flux in a matching one.

    def _units_in_fit(self, input_unit: u.UnitBase) -> Units:
        check_is_in_pixels(input_unit, type(self).__name__)
        return {"flux": self._imaging.flux_unit, **self._parameter_units}

    def _flux_unit_for(self, data_unit: u.UnitBase) -> u.UnitBase:
        imaging = self._imaging
        if data_unit.is_equivalent(u.one):  # as for one factor of a product
            return imaging.flux_unit
        own = imaging.flux_unit / u.beam if imaging.unit == u.one else imaging.unit
        for same in (own, own * u.beam):  # Jy will do for Jy/beam
            if data_unit.is_equivalent(same):
                return u.Unit(data_unit.to(same) * imaging.flux_unit)
        raise PrimaryBeamError(
            f"The data are in {data_unit}, but this is a model of an image in {imaging.unit}. "
            "Convert them, or make the model from the image that they are from."
        )

    def _convert_for(self, data: Mapping[str, ArrayLike]) -> u.UnitBase:
        input_unit = super()._convert_for(data)
        if self.flux.unit is not None:
            unit = self._flux_unit_for(unit_of(data.get(self.outputs[0])))
            self.flux.quantity = self.flux.quantity.to(unit)
        return input_unit

    def _parameter_units_for_data_units(self, inputs_unit: Units, outputs_unit: Units) -> Units:
        units = super()._parameter_units_for_data_units(inputs_unit, outputs_unit)
        return {**units, "flux": self._flux_unit_for(outputs_unit.get(self.outputs[0]) or u.one)}

    @property
    def _output_unit(self) -> u.UnitBase:
        return self._imaging.unit if self._gives_units else u.one

    def _begin_fit(self, *, is_alone: bool) -> None:
        super()._begin_fit(is_alone=False)  # since it has an amplitude of its own
        # At a width of zero the model has no slope, so a fit could not leave it.
        beam_arcsec = (
            np.sqrt(np.trace(self._imaging.restoring_beam)) / np.abs(self._imaging.steps).max()
        )
        for width in (self.major, self.minor):
            if not (width.fixed or width.tied or np.any(width.value)):
                width.value = beam_arcsec

    # --- Saving.

    def _as_node(self) -> Node:
        parameters = {name: self._quantity(name) for name in self.param_names}
        imaging = self._imaging._asdict()
        imaging |= {name: imaging[name].to_string() for name in ("unit", "flux_unit")}
        own = {"parameters": parameters, "imaging": imaging, "gives_units": self._gives_units}
        return self._plane.as_node() | own

    @classmethod
    def _from_node(cls, node: Node) -> Self:
        model = cls.__new__(cls)
        model._plane = PlaneBeam.from_node(node)
        imaging = fields_of(node["imaging"])
        imaging |= {name: u.Unit(imaging[name]) for name in ("unit", "flux_unit")}
        model._imaging = _Imaging(**imaging)
        model._gives_units = node["gives_units"]
        BeamModel.__init__(model, **node["parameters"])
        return model

    # No annotations: astropy would read them as units.
    def evaluate(self, x, y, flux, x_0, y_0, major, minor, angle, scale):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
        """Return the image's values at pixels, for the given parameter values."""
        values = self._evaluate((x, y), (flux, x_0, y_0, major, minor, angle, scale))
        if self._is_in_fit:
            return np.asarray(values)
        return values * self._imaging.unit if self._gives_units else values

    def _power(self, *pixels_and_parameters: Array) -> Array:
        x, y, flux, x_0, y_0, major, minor, angle, scale = pixels_and_parameters
        imaging = self._imaging
        x, y, _ = np.broadcast_arrays(x, y, scale)
        source = imaging.steps @ of_ellipse(major, minor, angle) @ imaging.steps.T
        power_at = partial(self._plane.power, scale=scale)
        with np.errstate(invalid="ignore"):  # a failed fit leaves NaN
            seen = as_observed(power_at, x, y, [x_0, y_0], source, imaging.restoring_beam)
        return flux * seen / imaging.flux_per_beam
