"""The beams that AIPS and CASA use, driven by the shipped tables."""

from typing import Any

from .base import PrimaryBeam
from .laws import AiryLaw, Law, Perley2000Law, Perley2016Law, PolynomialLaw, published_laws
from .memo import VLAPrimaryBeam


class Perley2000Beam(PrimaryBeam):
    """The VLA before its upgrade: one polynomial for each band, as in AIPS.

    Parameters
    ----------
    frequency : Quantity
        A frequency or a wavelength. It also selects the band's fit.
    x_0, y_0, scale, **kwargs
        Those of `PrimaryBeam`.

    References
    ----------
    Perley, R., report of 21 November 2000, as given in the help of AIPS's PBCOR.
    """

    def _law(self, *shape: Any) -> Perley2000Law:
        return Perley2000Law()


class Perley2016Beam(PrimaryBeam):
    """The Jansky VLA: 236 polynomials from 232 MHz to 44 GHz.

    Parameters
    ----------
    frequency : Quantity
        A frequency or a wavelength. It also selects the fits.
    interpolation : {"linear", "nearest"}, optional
        ``"linear"`` interpolates within a receiver band and holds the end row out to the band's
        edge. ``"nearest"`` takes the row that CASA would. Outside every band both warn and take
        the nearest row.
    **kwargs
        Those of `PrimaryBeam`.

    References
    ----------
    Perley, R. 2016, EVLA Memo 195.
    """

    _settings = ("interpolation",)

    def __init__(self, frequency: Any, *, interpolation: str = "linear", **kwargs: Any) -> None:
        self._table_law = Perley2016Law(interpolation)
        super().__init__(frequency, **kwargs)

    @property
    def interpolation(self) -> str:
        """``"linear"`` or ``"nearest"``."""
        return self._table_law.interpolation

    def _law(self, *shape: Any) -> Perley2016Law:
        return self._table_law


class CASAAiryBeam(PrimaryBeam):
    """The Airy pattern that CASA uses for the VLA before its upgrade.

    It is that of a 25 m dish with a 2.36 m blockage inside CASA's bands, and of an unblocked
    24.5 m dish between them. Both end at R = 51.384.

    Parameters
    ----------
    frequency : Quantity
        A frequency or a wavelength. It also selects the dish.
    x_0, y_0, scale, **kwargs
        Those of `PrimaryBeam`.
    """

    def _law(self, *shape: Any) -> AiryLaw:
        return AiryLaw()


class PublishedBeam(PrimaryBeam):
    """The model of any published beam that has no class of its own, by its name."""

    _settings = ("beam",)

    def __init__(self, frequency: Any, *, beam: str, **kwargs: Any) -> None:
        self.beam = beam
        super().__init__(frequency, **kwargs)

    def _law(self, *shape: Any) -> Law:
        return published_laws()[self.beam]


OWN_MODELS: dict[type[Law], type[PrimaryBeam]] = {
    PolynomialLaw: VLAPrimaryBeam,
    Perley2000Law: Perley2000Beam,
    Perley2016Law: Perley2016Beam,
    AiryLaw: CASAAiryBeam,
}


def published_model(name: str) -> PrimaryBeam:
    """Return a published beam at 1 GHz."""
    law = published_laws()[name]
    if model := OWN_MODELS.get(type(law)):
        return model(1, **{setting: getattr(law, setting) for setting in model._settings})
    return PublishedBeam(1, beam=name)
