"""`CustomBeam`, which makes a model of any pattern of the antenna."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np
from astropy.modeling import Model

from .._beams.base import PrimaryBeam
from .._beams.parameters import unit_of, with_unit
from .._beams.published import MODEL_CLASSES
from .._beams.rings import RingLaw, Sampler, of_pattern
from .._beams.turning import TurningBeam
from .._errors import PrimaryBeamError, deferred_warnings
from .._types import Array
from .beam_images import ImageOfBeam

if TYPE_CHECKING:
    from .._types import ImageOrPath, QuantityLike


def _one_ghz(frequency: QuantityLike) -> float:
    return float(np.median(with_unit("frequency", frequency, u.GHz).value))


def _sampler_of(model: Model, ghz: float) -> Sampler:
    """Return a model of offsets as a function of R, or refuse one of anything else."""
    units = list((model.input_units or {}).values())
    is_of_offsets = all(unit.is_equivalent(u.arcmin) for unit in units)
    if (model.n_inputs, model.n_outputs, len(model)) != (2, 1, 1) or not is_of_offsets:
        raise PrimaryBeamError(
            f"A pattern is one model of two angles, east and north; got a {type(model).__name__} "
            f"of {', '.join(map(str, units)) or f'{model.n_inputs} input(s)'}."
        )

    def sample(where: Array) -> Array:
        offsets = where / ghz * (u.arcmin if units else 1)
        with np.errstate(all="ignore"):
            power = model(offsets.imag, offsets.real)
        if not unit_of(power).is_equivalent(u.one) or np.iscomplexobj(power):
            kind = "complex, as a voltage is" if np.iscomplexobj(power) else f"in {power.unit}"
            raise PrimaryBeamError(
                f"The model cannot be a power beam: it is {kind}. Make it a plain number, near 1 "
                "at the centre."
            )
        return np.asarray(u.Quantity(power, u.one))

    return sample


class CustomBeam(TurningBeam):
    """Any pattern of the antenna, as a beam that is centred on the pointing.

    Call it as ``beam(x, y)`` for the power at angles east and north of the pointing. The pattern's
    offsets scale with frequency.

    Parameters
    ----------
    pattern : image, path or astropy model
        The power at a parallactic angle of 0, when north is up on the antenna. A model is one of
        the offsets east and north, and if it has no units they are in arcmin. An image has axes on
        the sky, and is centred on its reference position. Planes of I and V, or of RR and LL, give
        the squint too. Of a cube, the channel nearest the frequency is taken.
    frequency : Quantity
        The frequency or wavelength of the beam.
    pattern_frequency : Quantity, optional
        The frequency at which the pattern holds. By default it is an image's own, or that of a
        `PrimaryBeam`, or else ``frequency``.
    parallactic_angle : Quantity, optional
        The angle through which the pattern is turned on the sky. Several angles give their mean
        beam. By default the pattern does not turn.
    **kwargs
        ``stokes``, if the pattern has a squint; the centre ``x_0`` and ``y_0``; the
        ``relative_width``; and astropy's ``name``, ``meta``, ``fixed``, ``tied`` and ``bounds``.

    Notes
    -----
    The model keeps no reference to the pattern. It holds 16 Fourier terms round each of some rings,
    out to five half-power radii or to the last ring that the pattern fills. You are warned if those
    miss the pattern by more than 0.002.

    Examples
    --------
    >>> import astropy.units as u
    >>> from astropy.modeling.models import Gaussian2D
    >>> import astropy_vlapb as pb
    >>> oval = Gaussian2D(1, 0, 0, x_stddev=12, y_stddev=14)
    >>> beam = pb.CustomBeam(oval, 1.4 * u.GHz, parallactic_angle=90 * u.deg)
    >>> print(f"{beam(14, 0):.3f} {beam(0, 12):.3f}")
    0.607 0.607
    """

    @deferred_warnings()
    def __init__(
        self,
        pattern: ImageOrPath | Model,
        frequency: QuantityLike,
        *,
        pattern_frequency: QuantityLike | None = None,
        parallactic_angle: u.Quantity | None = None,
        **kwargs: Any,
    ) -> None:
        stated_ghz = None if pattern_frequency is None else _one_ghz(pattern_frequency)
        if isinstance(pattern, Model):
            own = pattern._quantity("frequency") if isinstance(pattern, PrimaryBeam) else frequency
            ghz = stated_ghz or _one_ghz(own)
            self._harmonic_law = of_pattern(_sampler_of(pattern, ghz), None, ghz, "The model")
        else:
            image = ImageOfBeam(pattern)
            self._harmonic_law = image.as_pattern(_one_ghz(frequency), stated_ghz)
            if parallactic_angle is not None:
                image.warn_of_turning()
        self.parallactic_angle = parallactic_angle
        self.stokes = kwargs.pop("stokes", "I")
        super().__init__(frequency, **kwargs)

    def normalized(self) -> CustomBeam:
        """Return a copy whose power at the centre is 1.

        Examples
        --------
        >>> import astropy.units as u
        >>> from astropy.modeling.models import Gaussian2D
        >>> import astropy_vlapb as pb
        >>> beam = pb.CustomBeam(Gaussian2D(0.95, 0, 0, 12, 14), 1.4 * u.GHz)
        >>> print(f"{beam.normalized()(0, 0):.3f}")
        1.000
        """
        beam = self.copy()
        beam._harmonic_law = beam._harmonic_law.normalized()
        return beam


MODEL_CLASSES[RingLaw] = CustomBeam
