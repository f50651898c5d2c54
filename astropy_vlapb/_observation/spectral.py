"""The frequency of each channel, from any kind of spectral axis."""

import re
from dataclasses import dataclass, field

import astropy.units as u
import numpy as np

from .._errors import PrimaryBeamError
from .._images.header import REST_KEYS, ImageHeader
from .._limits import MAX_CHANNELS
from .._quantities import LIGHT_M_PER_S
from .._text.units import spectral_unit
from .._types import Array

_SI_UNITS = {"FREQ": "Hz", "WAVE": "m", "AWAV": "m", "WAVN": "1/m", "ZOPT": "", "BETA": ""}
_SI_UNITS |= dict.fromkeys(("VRAD", "VOPT", "VELO"), "m/s")
_SYNONYMS = {"FELO": "VOPT-F2W", "LAMB": "WAVE"}
_OBIT_TERMS = ("SPECLNMF", "SPECLOGF")

GIVE_FREQUENCY = "Give it with --frequency (frequency=)."


def holds_spectral_terms(cards: ImageHeader) -> bool:
    return any(ctype in _OBIT_TERMS for ctype in cards.axis_types().values())


def spectral_axis(cards: ImageHeader) -> int | None:
    """Return the FITS number of the spectral axis, which the data need not have."""
    types = cards.axis_types().items()
    known = {*_SI_UNITS, *_SYNONYMS}
    return next((axis for axis, ctype in types if ctype[:4] in known or ctype in _OBIT_TERMS), None)


def _standard_type(cards: ImageHeader, ctype: str) -> str:
    if ctype in _OBIT_TERMS:
        return "FREQ"
    if ctype[:4] in _SYNONYMS:
        return _SYNONYMS[ctype[:4]]
    if re.fullmatch(r"....-([FWVA]2[FWVA]|LOG|TAB)", ctype):
        return ctype
    reference = int(cards.number("VELREF") or 0)
    if ctype[:4] == "VELO" and (reference or ctype != "VELO"):
        # AIPS adds 256 to VELREF for the radio convention. Miriad and GIPSY mean it by default.
        return "VOPT" if 0 < reference < 256 else "VRAD"
    return ctype[:4]  # without an old suffix, which names the frame of rest


def rest_hz(cards: ImageHeader) -> float:
    for key in REST_KEYS:
        if (value := cards.number(key) or 0) > 0:
            return LIGHT_M_PER_S / value if key == "RESTWAV" else value
    return 0.0


def _to_hertz(kind: str, values: Array, rest: float) -> Array:
    if kind == "FREQ":
        return values
    if kind in ("WAVE", "AWAV", "WAVN"):
        return LIGHT_M_PER_S * (values if kind == "WAVN" else 1 / values)
    beta = values if kind in ("ZOPT", "BETA") else values / LIGHT_M_PER_S
    if kind in ("VOPT", "ZOPT"):
        return rest / (1 + beta)
    return rest * (1 - beta if kind == "VRAD" else np.sqrt((1 - beta) / (1 + beta)))


@dataclass(frozen=True)
class Spectrum:
    """The channels' frequencies and the first one's width, in GHz."""

    ghz: Array
    width_ghz: float
    source: str
    notes: list[str] = field(default_factory=list)


def axis_step(cards: ImageHeader, axis: int) -> float | None:
    """Return the step of an axis that is not the sky's, from CDELT, PC or CD."""
    step, factor = cards.number(f"CDELT{axis}"), cards.matrix("PC", axis, axis)
    if factor is None or step is None:
        return cards.matrix("CD", axis, axis) or step or factor
    return step * factor


def axis_spectrum(cards: ImageHeader) -> Spectrum:
    """Return the frequencies of the spectral axis, or refuse with the reason that it has none."""
    axis = spectral_axis(cards)

    def refusal(reason: str) -> PrimaryBeamError:
        return cards.error(f"has no usable frequency: {reason}. {GIVE_FREQUENCY}")

    if axis is None or not cards.shape:
        if not rest_hz(cards):
            raise refusal("there is no spectral axis")
        raise cards.error(
            "has no usable frequency: there is no spectral axis, and a rest frequency is not the "
            f"image's frequency. {GIVE_FREQUENCY} For a line that is hardly redshifted, the rest "
            f"frequency will do: --frequency {rest_hz(cards) / 1e9:.7g}GHz."
        )
    written = cards.axis_types()[axis]
    ctype, rest = _standard_type(cards, written), rest_hz(cards)
    kind, count = ctype[:4], 1 if written in _OBIT_TERMS else cards.length(axis)
    if not 0 < count <= MAX_CHANNELS:
        raise refusal(f"it claims {count:,} channels")
    if ctype.endswith("TAB"):
        raise refusal("its channels' frequencies are in a table")
    is_velocity = _SI_UNITS[kind] in ("m/s", "")
    if is_velocity and not rest:
        raise refusal(f"its {written} axis needs a rest frequency (RESTFRQ), and there is none")
    wavelength = cards.number("RESTWAV") or 0
    if is_velocity and wavelength > 0 and abs(wavelength * rest / LIGHT_M_PER_S - 1) > 1e-4:
        # As spectral-cube leaves them, after a conversion with a rest wavelength.
        raise refusal("its rest frequency and its rest wavelength (RESTWAV) disagree")
    spelled = cards.text(f"CUNIT{axis}")
    try:
        to_si = (spectral_unit(spelled) or u.Unit(spelled or _SI_UNITS[kind])).to(_SI_UNITS[kind])
    except ValueError:
        raise refusal(f"CUNIT{axis} = {spelled!r} does not suit a {written} axis") from None

    value, pixel = cards.number(f"CRVAL{axis}"), cards.number(f"CRPIX{axis}")
    step = axis_step(cards, axis)
    if value is None or (count > 1 and (not step or pixel is None)):
        raise refusal(f"CRVAL{axis}, CDELT{axis} or CRPIX{axis} is missing")
    # The channels' centres, then the edges of the first.
    pixels = np.append(np.arange(1.0, count + 1), [0.5, 1.5]) - (1 if pixel is None else pixel)
    world = (value + pixels * (step or 0)) * to_si
    if len(ctype) > 4 and step:
        try:
            world = _non_linear(ctype, value * to_si, step * to_si, rest, pixels)
        except ValueError:
            raise refusal(f"its {written} axis is not valid") from None
    with np.errstate(all="ignore"):
        ghz = _to_hertz(kind, world, rest) / 1e9
    # A value under 1 MHz is a placeholder, or is in another unit than the header says.
    if not np.all((ghz[:count] >= 1e-3) & np.isfinite(ghz[:count])):
        raise refusal(f"its {written} axis gives {ghz[:count].min() * 1e9:g} Hz")
    return Spectrum(ghz[:count], float(abs(ghz[-1] - ghz[-2])), f"{written} axis")


def reference_channel(cards: ImageHeader) -> tuple[float, Spectrum]:
    """Return the spectral axis's reference pixel, and the frequency and width there."""
    key = f"CRPIX{spectral_axis(cards)}"
    alone = cards.with_values({key: 1})
    alone.shape = (1,)
    return cards.number(key) or 0.0, axis_spectrum(alone)


def _non_linear(ctype: str, value: float, step: float, rest: float, pixels: Array) -> Array:
    from astropy.wcs import Wcsprm

    axis = Wcsprm(naxis=1)
    axis.ctype, axis.cunit, axis.restfrq = [ctype], [_SI_UNITS[ctype[:4]]], rest
    axis.crval, axis.cdelt, axis.crpix = [value], [step], [0.0]
    return np.asarray(axis.p2s(pixels[:, None], 1)["world"][:, 0])


def cell_scaling_notes(cards: ImageHeader, ghz: Array) -> list[str]:
    """Return a note if Miriad's pixel size changes enough over the band to matter."""
    if cards.text("CELLSCAL").upper() != "1/F" or np.ptp(ghz) < 0.005 * ghz.min():
        return []
    return [
        f"{cards.label} has CELLSCAL = '1/F': its pixels shrink with frequency, which its WCS and "
        "this beam ignore. Regrid it to a constant cell first."
    ]
