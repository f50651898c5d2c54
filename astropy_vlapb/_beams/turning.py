"""The models of beams that turn with the antenna: their base class, and `Jansky2DBeam`."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import astropy.units as u
import numpy as np

from .._quantities import to_radians
from .._types import Array
from .base import COMMON_UNITS, PrimaryBeam
from .harmonics import HarmonicLaw, Track
from .jansky import Jansky2DLaw
from .nodes import Node, fields_as_node, law_as_node, law_of

if TYPE_CHECKING:
    from .._types import QuantityLike

_NO_ANGLE_GIVEN = 0 * u.deg


class TurningBeam(PrimaryBeam):
    """A beam that is not round, at one parallactic angle or as the mean over several."""

    _has_derivatives = False
    _harmonic_law: HarmonicLaw
    _angles: u.Quantity | None = None

    @classmethod
    def _of_law(cls, law: HarmonicLaw, frequency: QuantityLike, **kwargs: Any) -> Self:
        model = cls.__new__(cls)
        model._harmonic_law = law
        PrimaryBeam.__init__(model, frequency, **kwargs)
        return model

    def _law(self, *shape: Array) -> HarmonicLaw:
        return self._harmonic_law

    @property
    def stokes(self) -> str:
        """``"I"``, ``"V"``, ``"RR"`` or ``"LL"``, which can be set.

        The beam of V is the false V that a source of unit I and no polarisation shows.
        """
        return self._harmonic_law.stokes

    @stokes.setter
    def stokes(self, stokes: str) -> None:
        self._harmonic_law = replace(self._harmonic_law, stokes=str(stokes).upper())

    @property
    def parallactic_angle(self) -> u.Quantity | None:
        """The angle, or the angles of a track, which can be set.

        It is `None` if none was given, or if the track is that of a measurement set.
        """
        return self._angles

    @parallactic_angle.setter
    def parallactic_angle(self, angles: u.Quantity | None) -> None:
        if angles is None:
            self._harmonic_law = replace(self._harmonic_law, track=(), track_ghz=())
            self._angles = None
            return
        radians = to_radians(angles, "parallactic angle")
        self._harmonic_law = self._harmonic_law.with_track(Track.of_angles(radians))
        self._angles = u.Quantity(angles, u.deg)

    def _shown_settings(self) -> dict[str, object]:
        angles = self._angles
        shown = angles if angles is None or angles.size == 1 else f"{angles.size} angles"
        return {"parallactic_angle": shown, "stokes": self.stokes}

    def _as_node(self) -> Node:
        own = {"law": law_as_node(self._harmonic_law), "parallactic_angle": self._angles}
        return super()._as_node() | fields_as_node(own)

    @classmethod
    def _from_node(cls, node: Node, **more: object) -> Self:
        law = law_of(node["law"])
        assert isinstance(law, HarmonicLaw)
        model = cls._of_law(law, **{name: node[name] for name in COMMON_UNITS})
        model._restore_limits(node)
        if "parallactic_angle" in node:
            model._angles = node["parallactic_angle"].copy()
        return model


class Jansky2DBeam(TurningBeam):
    """The Jansky VLA's beam in two dimensions, with its squint.

    Call it as ``beam(x, y)`` for the power at angles east and north of the pointing. At L and S
    band it has the oval main lobe and the first sidelobe. From C to Q band, Stokes I is
    `Perley2016Beam`. The squint is known from L to Q band, and other frequencies are refused.

    Parameters
    ----------
    frequency : Quantity
        A frequency or a wavelength.
    parallactic_angle : Quantity, optional
        The position angle of the zenith at the pointing. Several angles, such as those of
        `parallactic_angles`, give their mean beam.
    stokes : {"I", "V", "RR", "LL"}, optional
        With I = (RR + LL) / 2 and V = (RR - LL) / 2. The beam of V is the false V that an
        unpolarised source shows, as a part of its true I.
    **kwargs
        The centre ``x_0`` and ``y_0``, as angles east and north of the pointing; the
        ``relative_width``; and astropy's ``name``, ``meta``, ``fixed``, ``tied`` and ``bounds``.

    Notes
    -----
    ``fwhm``, ``radius`` and ``solid_angle`` are those of Stokes I's mean round each ring.

    References
    ----------
    Perley, R. 2016, EVLA Memo 195.

    Sekhar, S. et al. 2022, AJ 163, 87.

    Examples
    --------
    >>> import astropy.units as u
    >>> import astropy_vlapb as pb
    >>> i, v = (pb.Jansky2DBeam(3 * u.GHz, stokes=stokes) for stokes in "IV")
    >>> print(f"{i(7, 0):.4f} {v(7, 0):+.4f} {v(-7, 0):+.4f}")
    0.5015 +0.0423 -0.0423
    """

    def __init__(
        self,
        frequency: QuantityLike,
        *,
        parallactic_angle: u.Quantity = _NO_ANGLE_GIVEN,
        stokes: str = "I",
        **kwargs: Any,
    ) -> None:
        self._harmonic_law = Jansky2DLaw()
        self.stokes = stokes
        # The default must not pass for a track that the user gave, which would override a set's.
        if parallactic_angle is not _NO_ANGLE_GIVEN:
            self.parallactic_angle = parallactic_angle
        super().__init__(frequency, **kwargs)

    @TurningBeam.parallactic_angle.getter  # type: ignore[attr-defined]
    def parallactic_angle(self) -> u.Quantity | None:
        """The angle, or the angles of a track. It is `None` for the track of a measurement set."""
        return self._angles if self._harmonic_law.track else np.zeros(()) * u.deg
