"""Any pattern of the antenna, as a table of its Fourier series on rings."""

from __future__ import annotations

import zlib
from base64 import b64decode, b64encode
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple, Self

import numpy as np

from .._errors import PrimaryBeamError, warn
from .._types import Array
from . import tables
from .harmonics import MAX_ORDER, HarmonicLaw, Series, on_sky

# The power at places north + i east, in units of R. It is NaN where it is not known.
Sampler = Callable[[Array], Array]

_N_SPOKES = 64
# A cubic spline through so many rings in each half-power radius is good to 2e-6. A header has
# room for no finer table.
_RINGS_PER_HALF_POWER = 16
_MAX_HALF_POWER_RADII = 5
_NEGLIGIBLE_TERM = 2e-7
_STORED_TYPE = np.dtype("<c8")
_MAX_STORED_BYTES = 2**20
_SEARCHED_R = np.geomspace(0.01, 1e4, 1500)

# What a power beam looks like.
_PEAK_LIMITS = (0.5, 1.5)
_MAX_PEAK_ERROR = 0.1
_LOWEST_POWER = -0.02  # as noise or interpolation can leave it
_MAIN_LOBE_FLOOR = 0.2  # of the peak; a minimum above this is no null
_USUAL_HALF_POWER_R = (10, 40)  # the VLA's is 20 to 27
_MAX_CENTRE_LOSS = 0.03  # of the peak
_MISFIT_WORTH_SAYING = 0.002
_FAR_IN_FREQUENCY = 0.2  # as a fraction


class _Table(NamedTuple):
    """A spline through the coefficients of I and V, and which of those are not all zero."""

    spline: Any
    terms: list[tuple[int, int]]  # 0 for I or 1 for V, and the order
    main_lobe_end: float


def _packed(coefficients: Array) -> str:
    """Return coefficients by Stokes parameter, order and ring as text for a header or a file."""
    kept = coefficients * (np.abs(coefficients).max(axis=-1, keepdims=True) > _NEGLIGIBLE_TERM)
    return b64encode(zlib.compress((kept + 0.0).astype(_STORED_TYPE).tobytes())).decode()


def _unpacked(text: str) -> Array:
    try:
        stored = zlib.decompressobj().decompress(b64decode(text), _MAX_STORED_BYTES)
    except zlib.error as error:
        raise ValueError("its rings cannot be unpacked") from error
    return np.frombuffer(stored, _STORED_TYPE).reshape(2, MAX_ORDER + 1, -1).astype(complex)


@lru_cache(maxsize=32)
def _table(text: str, last_r: float) -> _Table:
    from scipy.interpolate import CubicSpline

    coefficients = _unpacked(text)
    radii = np.linspace(0, last_r, coefficients.shape[-1])
    terms = [
        (0, 0),
        *((int(s), int(m)) for s, m in np.argwhere(coefficients.any(axis=-1)) if s or m),
    ]
    # Through the centre, a term of order m goes on as (-1)^m times itself.
    outwards = np.array([coefficients[term] for term in terms])
    inwards = outwards[:, :0:-1] * np.array([(-1) ** order for _, order in terms])[:, None]
    spline = CubicSpline(np.append(-radii[:0:-1], radii), np.hstack([inwards, outwards]), axis=1)

    mean = outwards[0].real
    is_null = (mean[:-1] < _MAIN_LOBE_FLOOR * mean[0]) & ((np.diff(mean) > 0) | (mean[:-1] <= 0))
    return _Table(spline, terms, float(radii[np.append(is_null, True).argmax()]))


@dataclass(frozen=True, kw_only=True)
class RingLaw(HarmonicLaw):
    """A pattern whose offsets scale with frequency. `of_pattern` makes one."""

    kind = "rings"

    rings: str  # the coefficients on rings that are evenly spaced from the centre to ``last_r``
    last_r: float
    pattern_ghz: float | None = None  # at which the pattern holds
    misfit: float = 0.0  # the most by which the series misses it
    is_measured_on_antenna: bool = False

    def __post_init__(self) -> None:
        # A record cuts long text into lines, and joins them with spaces.
        object.__setattr__(self, "rings", "".join(self.rings.split()))
        super().__post_init__()

    @classmethod
    def published(cls) -> dict[str, HarmonicLaw]:  # type: ignore[override]
        return {}

    @property
    def _rings(self) -> _Table:
        return _table(self.rings, self.last_r)

    @property
    def has_squint(self) -> bool:
        return any(is_of_v for is_of_v, _ in self._rings.terms)

    @property
    def needs_track(self) -> bool:
        return bool(self.is_measured_on_antenna)

    def end(self, ghz: Array) -> Array:
        return np.full(np.shape(ghz), self.last_r)

    def main_lobe_end(self, ghz: Array) -> Array:
        return np.full(np.shape(ghz), self._rings.main_lobe_end)

    def on_antenna(self, r: Array, ghz: Array) -> tuple[Series, Series]:
        of_i_and_v: tuple[dict[int, Array], dict[int, Array]] = ({}, {})
        values = self._rings.spline(r)
        for (is_of_v, order), terms in zip(self._rings.terms, values, strict=True):
            of_i_and_v[is_of_v][order] = terms
        return of_i_and_v

    def normalized(self) -> Self:
        coefficients = _unpacked(self.rings)
        return replace(self, rings=_packed(coefficients / coefficients[0, 0, 0].real))

    def warn_outside_bands(self, ghz: Array) -> None:
        """Warn of a frequency that is far from the pattern's own, or in another receiver band."""
        if self.pattern_ghz is None:
            return
        ghz = np.ravel(ghz)
        distance = np.abs(np.log(ghz / self.pattern_ghz))
        is_in_other_band = tables.receiver_band(ghz) != tables.receiver_band(
            np.array(self.pattern_ghz)
        )
        is_far = distance > np.where(is_in_other_band, tables.NEAR_IN_FREQUENCY, _FAR_IN_FREQUENCY)
        if is_far.any():
            warn(
                f"This pattern holds at {self.pattern_ghz:.6g} GHz, but is used far from that, at "
                f"{tables.span_of(ghz[is_far])}. It is only scaled, while a real beam's shape "
                "changes by up to 0.07 of its peak across a band. Give a pattern near the data's "
                "frequency, if you have one."
            )


# --- Sampling a pattern on rings.


def _on_rings(sampler: Sampler, radii: Array, *, turn: float = 0) -> tuple[Array, Array]:
    """Return places by ring and spoke, and the pattern there. ``turn`` is in spokes."""
    spokes = np.exp(2j * np.pi * (np.arange(_N_SPOKES) + turn) / _N_SPOKES)
    where = np.multiply.outer(radii, spokes)
    return where, np.asarray(sampler(where), float)


def _not_a_power(label: str, reason: str) -> PrimaryBeamError:
    return PrimaryBeamError(
        f"{label} cannot be a power beam: {reason}. Give the power of Stokes I, which is near 1 at "
        "the centre and falls from there."
    )


def _extent(sampler: Sampler, label: str) -> tuple[float, float]:
    """Return a pattern's half-power R and the R at which its table ends, or refuse it."""
    radii = np.append(0, _SEARCHED_R)
    _, power = _on_rings(sampler, radii)
    centre = power[0, 0]
    if not np.isfinite(centre):
        raise _not_a_power(label, "it has no value at its centre")
    if not _PEAK_LIMITS[0] < centre < _PEAK_LIMITS[1]:
        raise _not_a_power(label, f"it is {centre:.3g} at its centre, as in another unit or place")

    # A beam that is cut off at some level is blank or zero from there on.
    is_known = (np.isfinite(power) & (power != 0)).all(axis=1)
    n_known = int(np.append(is_known, False).argmin())
    mean = power[:n_known].mean(axis=1)
    if not np.any(mean < centre / 2):
        raise _not_a_power(label, "it does not fall to half power on all sides within its extent")
    half_r = float(radii[np.argmax(mean < centre / 2)])
    last_r = min(_MAX_HALF_POWER_RADII * half_r, float(radii[n_known - 1]))

    inside = power[radii <= last_r]
    if inside.min() < _LOWEST_POWER:
        raise _not_a_power(label, f"it falls to {inside.min():.2g}, as a voltage or a PSF does")
    if inside.max() > _PEAK_LIMITS[1]:
        raise _not_a_power(label, f"it rises to {inside.max():.3g} away from its centre")
    _warn_of_odd_pattern(label, centre, inside.max(), half_r)
    return half_r, last_r


def _warn_of_odd_pattern(label: str, centre: float, peak: float, half_r: float) -> None:
    if abs(peak - 1) > _MAX_PEAK_ERROR:
        warn(f"{label} peaks at {peak:.3g}, and would scale all fluxes. Normalise it.")
    if centre < (1 - _MAX_CENTRE_LOSS) * peak:
        warn(
            f"{label} has only {centre / peak:.0%} of its peak at its centre, which is put on the "
            "pointing. If it should peak there, move its reference position."
        )
    if not _USUAL_HALF_POWER_R[0] < half_r < _USUAL_HALF_POWER_R[1]:
        warn(
            f"{label} falls to half power at R = {half_r:.3g}, where the VLA's is 20 to 27. Check "
            "its frequency and the unit of its offsets."
        )


def _coefficients(sampler: Sampler | None, radii: Array) -> Array:
    """Return c_m by order and ring."""
    if sampler is None:
        return np.zeros((MAX_ORDER + 1, len(radii)))
    _, power = _on_rings(sampler, radii)
    coefficients = np.fft.rfft(np.nan_to_num(power))[:, : MAX_ORDER + 1].T / _N_SPOKES
    coefficients[1:] *= 2
    return coefficients


def tabulated(of_i: Sampler, of_v: Sampler | None, half_r: float, last_r: float) -> RingLaw:
    """Return the law that follows a pattern out to some R."""
    radii = np.linspace(0, last_r, int(np.ceil(_RINGS_PER_HALF_POWER * last_r / half_r)) + 1)
    coefficients = np.array([_coefficients(sampler, radii) for sampler in (of_i, of_v)])
    law = RingLaw(rings=_packed(coefficients), last_r=last_r)

    # It is furthest from the pattern between the rings and the spokes that it went through.
    where, power = _on_rings(of_i, (radii[1:] + radii[:-1]) / 2, turn=0.5)
    series, _ = law.on_antenna(np.abs(where), np.ones(()))
    misfit = np.nanmax(np.abs(on_sky(series, where) - power))
    return replace(law, misfit=float(f"{misfit:.2g}"))


def of_pattern(of_i: Sampler, of_v: Sampler | None, ghz: float, label: str) -> RingLaw:
    """Return the law of a user's pattern at a frequency, or refuse what is no power beam."""
    law = tabulated(of_i, of_v, *_extent(of_i, label))
    if law.misfit > _MISFIT_WORTH_SAYING:
        warn(
            f"{label} has finer detail than a series of {MAX_ORDER} terms round each ring can "
            f"follow, so the beam differs from it by up to {law.misfit:g} of the peak."
        )
    return replace(law, pattern_ghz=ghz)
