"""Laws: how each beam's profile depends on frequency. This is the registry of published beams.

Defining a subclass of `Law` gives it a name for ``beam=``, a line in the command's help, a header
record and an ASDF form. The help reads this module, so numpy and astropy load only in its methods.
"""

from __future__ import annotations

from dataclasses import dataclass, fields
from functools import lru_cache
from typing import TYPE_CHECKING, Any, ClassVar

if TYPE_CHECKING:
    from .._types import Array
    from .profiles import Polynomial, Profile

LAWS: dict[str, type[Law]] = {}

_MAX_REMEMBERED_FREQUENCIES = 4096


@dataclass(frozen=True)
class Law:
    """A beam's profile at any frequency. Corrected headers record its ``kind`` and its fields."""

    kind: ClassVar[str]
    # A beam that is not round has a `power` of its own. `at` then gives a round stand-in for its
    # main lobe, which ends no sooner than that does in any direction.
    is_round: ClassVar[bool] = True

    def __init_subclass__(cls) -> None:
        if cls.kind:  # a base class has none
            LAWS[cls.kind] = cls

    @classmethod
    def published(cls) -> dict[str, Law]:
        """Return this law's published beams, by the names that users give."""
        return {cls.kind: cls()}

    def at(self, ghz: Array) -> Profile:
        """Return the profile, with numbers that broadcast against the frequencies.

        By default it is the polynomial of each frequency's band, from the table ``kind``.csv.
        """
        from . import tables

        return tables.band_polynomial(self.kind, ghz)

    def profile(self, ghz: Array) -> Profile:
        """Return `at`, which is remembered since its end is slow to find. So it is shared."""
        if ghz.size <= _MAX_REMEMBERED_FREQUENCIES and self.is_single:
            return _remembered_profile(self, ghz.astype(float).tobytes(), ghz.shape)
        return self.at(ghz)

    def end(self, ghz: Array) -> Array:
        """Return the R past which there is no beam, and no sidelobe."""
        return self.at(ghz).end

    @property
    def own_name(self) -> str | None:
        """The name under which it is published, if it is."""
        return next((name for name, law in published_laws().items() if law == self), None)

    def settings(self) -> dict[str, Any]:
        """Return the fields that a record or a file holds, of which none is None or empty."""
        values = {each.name: getattr(self, each.name) for each in fields(self) if each.compare}
        return {name: value for name, value in values.items() if value not in (None, ())}

    def locate(self, east: Array, north: Array) -> Array:
        """Return offsets from the beam's centre in the form that it needs; see `places`."""
        return east**2 + north**2 if self.is_round else north + 1j * east

    def power(self, where: Array, ghz: Array) -> Array:
        """Return the power at places whose offsets are in units of R."""
        return self.profile(ghz).power(where)

    @property
    def is_single(self) -> bool:
        """Whether this is one beam, and not several with arrays for their fields."""
        return True

    def drift(self, profile: Profile, r2: Array, ghz: Array) -> Array | float:
        """Return its profile's derivative with respect to frequency (per GHz) at constant R."""
        return 0.0

    def warn_outside_bands(self, ghz: Array) -> None:
        """Warn if any frequency is outside every band that the beam covers."""
        from . import tables

        tables.warn_outside_bands("bands", ghz)


@lru_cache(maxsize=64)
def _remembered_profile(law: Law, ghz_bytes: bytes, shape: tuple[int, ...]) -> Profile:
    import numpy as np

    return law.at(np.frombuffer(ghz_bytes).reshape(shape))


def published_laws() -> dict[str, Law]:
    """Return every published beam, by name."""
    laws: dict[str, Law] = {}
    for law_class in LAWS.values():
        laws |= law_class.published()
    return laws


@dataclass(frozen=True)
class PolynomialLaw(Law):
    """One polynomial in R for all frequencies."""

    kind = "polynomial"
    form: str
    coefficients: tuple[float, ...]
    limit: float

    @classmethod
    def published(cls) -> dict[str, Law]:
        return {"napier-rots": NAPIER_ROTS["inverse"], "napier-rots-direct": NAPIER_ROTS["direct"]}

    @property
    def is_single(self) -> bool:
        return all(isinstance(term, float) for term in self.coefficients)

    def at(self, ghz: Array) -> Polynomial:
        from .profiles import Polynomial

        is_inverse = self.form == "inverse"
        return Polynomial.from_terms(self.coefficients, inverse=is_inverse, limit=self.limit)


# Napier & Rots 1982, Table 2, and the radii to which they call each fit good.
NAPIER_ROTS = {
    "inverse": PolynomialLaw(
        form="inverse",
        coefficients=(0.9920378, 0.9956885e-3, 0.3814573e-5, -0.5311695e-8, 0.3980963e-11),
        limit=44.3,
    ),
    "direct": PolynomialLaw(
        form="direct",
        coefficients=(1.007139, -0.1338562e-2, 0.6969709e-6, -0.1444383e-9),
        limit=40.0,
    ),
}


class Perley2000Law(Law):
    """One fit for each band of the old VLA."""

    kind = "perley2000"


@dataclass(frozen=True)
class Perley2016Law(Law):
    """The Jansky VLA's fits, interpolated within a band or taken from the nearest row."""

    kind = "perley2016"
    interpolation: str = "linear"

    def __post_init__(self) -> None:
        if self.interpolation not in ("linear", "nearest"):
            from .._errors import PrimaryBeamError

            raise PrimaryBeamError(
                f"The interpolation must be 'linear' or 'nearest'; got {self.interpolation!r}."
            )

    def at(self, ghz: Array) -> Polynomial:
        from . import tables

        return tables.perley2016_polynomial(ghz, linear=self.interpolation == "linear")

    def drift(self, profile: Profile, r2: Array, ghz: Array) -> Array:
        from . import tables
        from .profiles import Polynomial, horner

        assert isinstance(profile, Polynomial)
        rates = tables.perley2016_rates(ghz, linear=self.interpolation == "linear")
        return horner(rates, r2) * profile.series_gain(r2)

    def warn_outside_bands(self, ghz: Array) -> None:
        from . import tables

        tables.warn_outside_bands("perley2016", ghz)


@dataclass(frozen=True)
class AiryLaw(Law):
    """CASA's Airy patterns: each frequency's own, or the one that CASA picks at ``picked_ghz``."""

    kind = "airy"
    picked_ghz: float | None = None

    @classmethod
    def published(cls) -> dict[str, Law]:
        return {"casa-airy": cls()}

    def at(self, ghz: Array) -> Profile:
        from . import tables

        return tables.casa_airy(self.picked_ghz or ghz)
