"""The spellings of spectral units, for options, FITS cards and table headings alike."""

import astropy.units as u

_SPELLINGS = {
    "Hz": ["hertz"],
    "m": ["meter", "meters", "metre", "metres"],
    "m/s": ["m/sec", "m s-1"],
    "km/s": ["km/sec", "km s-1"],
    **{unit: [] for unit in ("kHz", "MHz", "GHz", "cm", "mm", "um")},
}
# Letter case is ignored, since nobody means millihertz or megametres.
_UNIT_OF = {text: unit for unit, others in _SPELLINGS.items() for text in (unit.lower(), *others)}


def spectral_unit(text: str) -> u.UnitBase | None:
    """Return the unit of frequency, wavelength or velocity that a text names, if any."""
    unit = _UNIT_OF.get(text.strip().lower())
    return u.Unit(unit) if unit else None
