"""Laws: how each beam's profile depends on frequency.

Laws are small frozen values. The models wrap them, and a corrected header records their fields.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .._errors import PrimaryBeamError
from .._quantities import Array
from . import tables
from .profiles import Airy, Polynomial, Profile


class Law(ABC):
    """A beam's profile at any frequency."""

    kind: ClassVar[str]

    @abstractmethod
    def at(self, ghz: Array) -> Profile:
        """Return the profile, with numbers that broadcast against the frequencies."""

    def drift(self, r2: Array, ghz: Array) -> Array | float:
        """Return the power's derivative with respect to frequency (per GHz) at constant R."""
        return 0.0

    def _bands(self) -> Array:
        return tables.table("bands")["band"]

    def band_notes(self, ghz: Array) -> list[str]:
        """Return one note if any frequency is outside every band that the beam covers."""
        stray = np.asarray(ghz)[~np.isin(tables.receiver_band(ghz), self._bands())]
        if not stray.size:
            return []
        span = " to ".join(f"{value:.6g}" for value in sorted({stray.min(), stray.max()}))
        return [
            f"{span} GHz is outside every VLA receiver band that this beam covers, so the beam "
            "there is an extrapolation. Check the frequency and its unit, or choose another beam."
        ]


@dataclass(frozen=True)
class PolynomialLaw(Law):
    """One polynomial in R for all frequencies."""

    kind = "polynomial"
    form: str
    coefficients: tuple[float, ...]
    limit: float

    def at(self, ghz: Array) -> Polynomial:
        padded = [*self.coefficients, *[0.0] * (5 - len(self.coefficients))]
        terms = np.array(np.broadcast_arrays(*padded), dtype=float)
        return Polynomial.main_lobe(terms, self.form == "inverse", self.limit)


# Napier & Rots 1982, Table 2, and the radii to which they call each fit good.
NAPIER_ROTS = {
    "inverse": PolynomialLaw(
        "inverse", (0.9920378, 0.9956885e-3, 0.3814573e-5, -0.5311695e-8, 0.3980963e-11), 44.3
    ),
    "direct": PolynomialLaw("direct", (1.007139, -0.1338562e-2, 0.6969709e-6, -0.1444383e-9), 40.0),
}


def memo_law(form: str) -> PolynomialLaw:
    """Return the memo's fit of a form."""
    if form not in NAPIER_ROTS:
        raise PrimaryBeamError(f"The form must be 'inverse' or 'direct'; got {form!r}.")
    return NAPIER_ROTS[form]


@dataclass(frozen=True)
class Perley2000Law(Law):
    """One fit for each band of the old VLA."""

    kind = "perley2000"

    def at(self, ghz: Array) -> Polynomial:
        rows = tables.table("perley2000")
        fits = Polynomial.main_lobe(tables.coefficients("perley2000"), False, rows["max_r2"] ** 0.5)
        starts = tables.settled_mhz(rows["from_ghz"])
        row = np.searchsorted(starts, tables.settled_mhz(ghz), side="right") - 1
        return Polynomial(fits.coefficients[:, row], False, fits.end[row])


@dataclass(frozen=True)
class Perley2016Law(Law):
    """The Jansky VLA's fits, interpolated within a band or taken from the nearest row."""

    kind = "perley2016"
    interpolation: str = "linear"

    def __post_init__(self) -> None:
        if self.interpolation not in ("linear", "nearest"):
            raise PrimaryBeamError(
                f"The interpolation must be 'linear' or 'nearest'; got {self.interpolation!r}."
            )

    def at(self, ghz: Array) -> Polynomial:
        lower, upper, weight = tables.perley2016_rows(ghz, self.interpolation == "linear")
        terms = tables.coefficients("perley2016")
        blended = terms[:, lower] + weight * (terms[:, upper] - terms[:, lower])
        return Polynomial.main_lobe(blended, False, np.inf)

    def drift(self, r2: Array, ghz: Array) -> Array:
        lower, upper, _ = tables.perley2016_rows(ghz, self.interpolation == "linear")
        terms = tables.coefficients("perley2016")
        row_ghz = tables.table("perley2016")["frequency_mhz"] / 1000
        gap = np.where(upper > lower, row_ghz[upper] - row_ghz[lower], np.inf)
        rates = (terms[:, upper] - terms[:, lower]) / gap
        change = sum(rate * r2**order for order, rate in enumerate(rates))
        return change * self.at(ghz).series_gain(r2)

    def _bands(self) -> Array:
        return tables.table("perley2016")["band"]


@dataclass(frozen=True)
class AiryLaw(Law):
    """CASA's Airy patterns: each frequency's own, or the one that CASA picks at ``picked_ghz``."""

    kind = "airy"
    picked_ghz: float | None = None

    def at(self, ghz: Array) -> Airy:
        rows = tables.table("casa_airy")
        mhz = tables.settled_mhz(np.asarray(self.picked_ghz or ghz))[..., None]
        low, high = tables.settled_mhz(rows["from_ghz"]), tables.settled_mhz(rows["to_ghz"])
        row = ((low < mhz) & (mhz < high)).argmax(axis=-1)
        return Airy(rows["dish_m"][row], rows["blockage_m"][row], np.full(row.shape, 51.384))


LAWS: dict[str, type[Law]] = {
    law.kind: law for law in (PolynomialLaw, Perley2000Law, Perley2016Law, AiryLaw)
}

NAMED_LAWS: dict[str, Law] = {
    "napier-rots": NAPIER_ROTS["inverse"],
    "napier-rots-direct": NAPIER_ROTS["direct"],
    "perley2000": Perley2000Law(),
    "perley2016": Perley2016Law(),
    "casa-airy": AiryLaw(),
}


@dataclass(frozen=True)
class Pattern:
    """A named law with its width and centre: all of a beam but the frequency."""

    name: str
    law: Law
    scale: float = 1.0  # arcmin GHz
    x_0: float = 0.0  # arcmin east of the pointing
    y_0: float = 0.0  # arcmin north

    def power(self, offset2: Array, ghz: Array) -> Array:
        """Return the beam at squared distances (arcmin^2) from its centre."""
        return self.law.at(ghz).power(offset2 * (ghz / self.scale) ** 2)

    def reach(self, ghz: Array) -> Array:
        """Return the distance (arcmin) at which the beam ends."""
        return self.law.at(ghz).end * self.scale / ghz
