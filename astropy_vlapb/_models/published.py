"""The beams that AIPS and CASA use, driven by the shipped tables."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np

from .._errors import PrimaryBeamWarning
from .._types import Array
from .base import PrimaryBeam
from .laws import (
    AiryLaw,
    Law,
    Perley2000Law,
    Perley2016Law,
    PolynomialLaw,
    published_laws,
    published_name,
)
from .memo import VLAPrimaryBeam
from .pattern import BeamPattern
from .tables import casa_airy

if TYPE_CHECKING:
    from .._types import QuantityLike


class Perley2000Beam(PrimaryBeam):
    """The VLA before its upgrade: one polynomial for each band, as in AIPS.

    Call it as ``beam(x, y)`` for the power at angles east and north of the pointing.

    Parameters
    ----------
    frequency : Quantity
        A frequency or a wavelength. It also selects the band's fit.
    x_0, y_0 : Quantity, optional
        The beam's centre, east and north of the pointing.
    scale : Quantity, optional
        The beam's width relative to the published one, in arcmin GHz.
    **kwargs
        Astropy's ``name``, ``meta``, ``fixed``, ``tied`` and ``bounds``.

    References
    ----------
    Perley, R., report of 21 November 2000, as given in the help of AIPS's PBCOR.

    Examples
    --------
    >>> import astropy.units as u
    >>> import astropy_vlapb as pb
    >>> print(f"{pb.Perley2000Beam(1420 * u.MHz).fwhm:.1f}")
    30.6 arcmin
    """

    def _law(self, *shape: Array) -> Perley2000Law:
        return Perley2000Law()


class Perley2016Beam(PrimaryBeam):
    """The Jansky VLA: 236 polynomials from 232 MHz to 44 GHz.

    Call it as ``beam(x, y)`` for the power at angles east and north of the pointing.

    Parameters
    ----------
    frequency : Quantity
        A frequency or a wavelength. It also selects the fits.
    interpolation : {"linear", "nearest"}, optional
        ``"linear"`` interpolates within a receiver band and holds the end row out to the band's
        edge. ``"nearest"`` takes the row that CASA would. Outside every band both warn and take
        the nearest row.
    **kwargs
        The centre ``x_0`` and ``y_0``, as angles east and north of the pointing; the relative
        width ``scale``; and astropy's ``name``, ``meta``, ``fixed``, ``tied`` and ``bounds``.

    References
    ----------
    Perley, R. 2016, EVLA Memo 195.

    Examples
    --------
    >>> import astropy.units as u
    >>> import astropy_vlapb as pb
    >>> print(f"{pb.Perley2016Beam(1420 * u.MHz).fwhm:.1f}")
    29.6 arcmin
    """

    _settings = ("interpolation",)

    def __init__(
        self, frequency: QuantityLike, *, interpolation: str = "linear", **kwargs: Any
    ) -> None:
        self._table_law = Perley2016Law(interpolation)
        super().__init__(frequency, **kwargs)

    @property
    def interpolation(self) -> str:
        """``"linear"`` or ``"nearest"``."""
        return self._table_law.interpolation

    def _law(self, *shape: Array) -> Perley2016Law:
        return self._table_law


class CASAAiryBeam(PrimaryBeam):
    """The Airy pattern that CASA uses for the VLA before its upgrade.

    It is that of a 25 m dish with a 2.36 m blockage inside CASA's bands, and of an unblocked
    24.5 m dish between them. Both end at R = 51.384.

    Call it as ``beam(x, y)`` for the power at angles east and north of the pointing.

    Parameters
    ----------
    frequency : Quantity
        A frequency or a wavelength. It also selects the dish.
    x_0, y_0 : Quantity, optional
        The beam's centre, east and north of the pointing.
    scale : Quantity, optional
        The beam's width relative to the published one, in arcmin GHz.
    **kwargs
        Astropy's ``name``, ``meta``, ``fixed``, ``tied`` and ``bounds``.

    Examples
    --------
    >>> import astropy.units as u
    >>> import astropy_vlapb as pb
    >>> print(f"{pb.CASAAiryBeam(1420 * u.MHz).fwhm:.1f}")
    30.2 arcmin
    """

    # CASA gives a whole cube the dish of its first channel, and so does beam="casa".
    _picked_ghz: float | None = None

    def _law(self, *shape: Array) -> AiryLaw:
        return AiryLaw(self._picked_ghz)


class PublishedBeam(PrimaryBeam):
    """The model of any published beam that has no class of its own, by its name."""

    _settings = ("beam",)

    def __init__(self, frequency: QuantityLike, *, beam: str, **kwargs: Any) -> None:
        self.beam = beam
        super().__init__(frequency, **kwargs)

    def _law(self, *shape: Array) -> Law:
        return published_laws()[self.beam]


MODEL_CLASSES: dict[type[Law], type[PrimaryBeam]] = {
    PolynomialLaw: VLAPrimaryBeam,
    Perley2000Law: Perley2000Beam,
    Perley2016Law: Perley2016Beam,
    AiryLaw: CASAAiryBeam,
}


def _needs_picked_dish(law: AiryLaw, ghz: Array) -> bool:
    """Return whether any frequency would pick another dish for itself."""
    return bool(np.any(casa_airy(ghz).dish_m != casa_airy(law.picked_ghz or ghz).dish_m))


def _model_of_law(law: Law, ghz: Array, **parameters: Any) -> PrimaryBeam:
    model_class = MODEL_CLASSES.get(type(law))
    if model_class is None:
        return PublishedBeam(ghz * u.GHz, beam=published_name(law) or law.kind, **parameters)
    settings = {setting: getattr(law, setting) for setting in model_class._settings}
    if isinstance(law, PolynomialLaw):
        settings["coefficients"] = law.coefficients
    model = model_class(ghz * u.GHz, **settings, **parameters)
    if isinstance(law, AiryLaw) and _needs_picked_dish(law, ghz):
        model._picked_ghz = law.picked_ghz
    return model


def published_model(name: str) -> PrimaryBeam:
    """Return a published beam at 1 GHz."""
    return _model_of_law(published_laws()[name], np.ones(()))


def model_of_pattern(pattern: BeamPattern, ghz: Array | float) -> PrimaryBeam:
    """Return a pattern as a model. Its caller has warned of any frequency outside the bands."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PrimaryBeamWarning)
        return _model_of_law(
            pattern.law, np.array(ghz), x_0=pattern.x_0, y_0=pattern.y_0, scale=pattern.scale
        )
