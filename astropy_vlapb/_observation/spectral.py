"""The frequency of each channel, from any kind of spectral axis (FITS WCS paper III)."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import astropy.units as u
import numpy as np

from .._errors import PrimaryBeamError, captured_warnings, warn
from .._io.header import REST_KEYS, ImageHeader
from .._limits import MAX_CHANNELS
from .._quantities import HZ_PER_GHZ, LIGHT_M_PER_S, spectral_unit
from .._types import Array
from .history import history_of

GIVE_FREQUENCY = "Give it with --frequency (frequency=)."
# A lower value is a placeholder, or is in another unit than the header says.
MIN_BELIEVED_GHZ = 1e-3
# A plane that is narrower than this part of its frequency gives no band in its header.
MIN_STATED_BAND = 1e-3
_PYBDSF_WIDTH_HZ = 3e8

_SI_UNITS = {
    "FREQ": "Hz",
    "WAVE": "m",
    "AWAV": "m",
    "WAVN": "1/m",
    "ZOPT": "",
    "BETA": "",
    "VRAD": "m/s",
    "VOPT": "m/s",
    "VELO": "m/s",
}
_RELATIVE_TO_REST = ("ZOPT", "BETA", "VRAD", "VOPT", "VELO")
_CONVENTIONS = {"VRAD": "radio", "VOPT": "optical", "VELO": "relativistic"}
_SYNONYMS = {"FELO": "VOPT-F2W", "LAMB": "WAVE"}
_OBIT_TERMS = ("SPECLNMF", "SPECLOGF")
_NON_LINEAR_TYPE = re.compile(r"....-([FWVA]2[FWVA]|LOG|TAB)")
VELREF_RADIO = 256  # AIPS adds this to VELREF for the radio convention
_SAME_REST = 1e-4  # as a fraction
_EDGES_OF_FIRST_CHANNEL = [0.5, 1.5]
# Over a narrower band, Miriad's pixels change too little to move a flux.
_CELL_SCALING_BAND = 0.005


@dataclass(frozen=True)
class Spectrum:
    """The channels' frequencies and the first one's width, in GHz, and where they came from."""

    ghz: Array
    width_ghz: float
    source: str
    doubts: Sequence[str] = ()  # which whoever relies on these frequencies warns of


def _kind(ctype: str) -> str:
    """Return a CTYPE without the suffix that names its algorithm or its frame of rest."""
    return ctype[: len("FREQ")]


def holds_spectral_terms(header: ImageHeader) -> bool:
    """Return whether the planes are Obit's flux, spectral index and so on, and not channels."""
    return any(ctype in _OBIT_TERMS for ctype in header.axis_types().values())


def spectral_axis(header: ImageHeader) -> int | None:
    """Return the FITS number of the spectral axis, which the data need not have."""
    for axis, ctype in header.axis_types().items():
        if _kind(ctype) in _SI_UNITS or _kind(ctype) in _SYNONYMS or ctype in _OBIT_TERMS:
            return axis
    return None


def _standard_type(header: ImageHeader, ctype: str) -> str:
    """Return the standard's CTYPE for that of any dialect."""
    kind = _kind(ctype)
    if ctype in _OBIT_TERMS:
        return "FREQ"
    if kind in _SYNONYMS:
        return _SYNONYMS[kind]
    if _NON_LINEAR_TYPE.fullmatch(ctype):
        return ctype
    velref = header.integer("VELREF")
    if kind == "VELO" and (velref or ctype != "VELO"):
        # Miriad and GIPSY mean the radio convention by default.
        return "VOPT" if 0 < velref < VELREF_RADIO else "VRAD"
    return kind


def rest_hz(header: ImageHeader) -> float:
    """Return the line's rest frequency, or 0 if the header has none."""
    for key in REST_KEYS:
        value = header.number(key) or 0
        if value > 0:
            return LIGHT_M_PER_S / value if key == "RESTWAV" else value
    return 0.0


def velocity_convention(header: ImageHeader) -> tuple[str, float] | None:
    """Return a velocity axis's convention and its rest frequency in Hz. Other axes have none."""
    axis = spectral_axis(header)
    ctype = _standard_type(header, header.axis_types()[axis]) if axis else ""
    name = _CONVENTIONS.get(_kind(ctype))
    return (name, rest_hz(header)) if name and rest_hz(header) else None


def _to_hertz(kind: str, values: Array, rest: float) -> Array:
    """Convert an axis's values from their SI unit."""
    if kind == "FREQ":
        return values
    if kind == "WAVN":
        return LIGHT_M_PER_S * values
    if kind in ("WAVE", "AWAV"):
        return LIGHT_M_PER_S * (1 / values)
    beta = values if kind in ("ZOPT", "BETA") else values / LIGHT_M_PER_S
    if kind in ("VOPT", "ZOPT"):
        return rest / (1 + beta)
    if kind == "VRAD":
        return rest * (1 - beta)
    return rest * np.sqrt((1 - beta) / (1 + beta))


def _no_frequency(header: ImageHeader, reason: str) -> PrimaryBeamError:
    return header.error(f"has no usable frequency: {reason}. {GIVE_FREQUENCY}")


def _no_spectral_axis(header: ImageHeader) -> PrimaryBeamError:
    if header.is_channel_of_a_cube:  # whose rest frequency is often just the first channel's
        return header.error(
            "has no usable frequency: it is one channel of a cube, and spectral-cube leaves that "
            "behind. Give the channel's own with --frequency (frequency=). For cube[k] it is "
            "cube.spectral_axis[k], or if that is a velocity, describe(cube).frequencies[k]."
        )
    rest = rest_hz(header)
    if not rest:
        return _no_frequency(header, "there is no spectral axis")
    return header.error(
        "has no usable frequency: there is no spectral axis, and a rest frequency is not the "
        f"image's frequency. {GIVE_FREQUENCY} For a line that is hardly redshifted, the rest "
        f"frequency will do: --frequency {rest / HZ_PER_GHZ:.7g}GHz."
    )


def _check_rest(header: ImageHeader, written_type: str) -> None:
    """Refuse a velocity axis that has no one rest frequency."""
    rest = rest_hz(header)
    if not rest:
        reason = f"its {written_type} axis needs a rest frequency (RESTFRQ), and there is none"
        raise _no_frequency(header, reason)
    wavelength = header.number("RESTWAV") or 0
    if wavelength > 0 and abs(wavelength * rest / LIGHT_M_PER_S - 1) > _SAME_REST:
        # As spectral-cube leaves them, after a conversion with a rest wavelength.
        raise _no_frequency(header, "its rest frequency and its rest wavelength (RESTWAV) disagree")


def _factor_to_si(header: ImageHeader, axis: int, kind: str) -> float:
    cunit = header.text(f"CUNIT{axis}")
    try:
        unit = spectral_unit(cunit) or u.Unit(cunit or _SI_UNITS[kind])
        return float(unit.to(_SI_UNITS[kind]))
    except ValueError:
        reason = f"CUNIT{axis} = {cunit!r} does not suit a {header.axis_types()[axis]} axis"
        raise _no_frequency(header, reason) from None


def _non_linear(ctype: str, value: float, step: float, rest: float, from_reference: Array) -> Array:
    """Return the values of an axis that is linear in another quantity, by wcslib."""
    from astropy.wcs import Wcsprm

    axis = Wcsprm(naxis=1)
    axis.ctype = [ctype]
    axis.cunit = [_SI_UNITS[_kind(ctype)]]
    axis.restfrq = rest
    axis.crval = [value]
    axis.cdelt = [step]
    axis.crpix = [0.0]
    return np.asarray(axis.p2s(from_reference[:, None], 1)["world"][:, 0])


def _axis_values(header: ImageHeader, axis: int, ctype: str, n_channels: int) -> Array:
    """Return the SI values at the channels' centres, and then at the edges of the first."""
    to_si = _factor_to_si(header, axis, _kind(ctype))
    value = header.number(f"CRVAL{axis}")
    step = header.step(axis) or 0
    can_step = step and header.number(f"CRPIX{axis}") is not None
    if value is None or (n_channels > 1 and not can_step):
        raise _no_frequency(header, f"CRVAL{axis}, CDELT{axis} or CRPIX{axis} is missing")

    pixels = np.append(np.arange(1.0, n_channels + 1), _EDGES_OF_FIRST_CHANNEL)
    from_reference = pixels - header.number_or(f"CRPIX{axis}", default=1)
    if ctype == _kind(ctype) or not step:
        return (value + from_reference * step) * to_si
    try:
        return _non_linear(ctype, value * to_si, step * to_si, rest_hz(header), from_reference)
    except ValueError:
        raise _no_frequency(header, f"its {header.axis_types()[axis]} axis is not valid") from None


def _has_made_up_width(header: ImageHeader) -> bool:
    """Return whether the axis is as PyBDSF writes it for any image, 300 MHz wide."""
    is_at_rest = header.number("RESTFRQ") == header.number("CRVAL4")
    is_one_plane = header.number("CDELT4") == _PYBDSF_WIDTH_HZ and header.length(4) == 1
    return is_one_plane and header.text("CUNIT4") == "HZ" and is_at_rest


def axis_spectrum(header: ImageHeader) -> Spectrum:
    """Return the frequencies of the spectral axis, or refuse with the reason that it has none."""
    axis = spectral_axis(header)
    if axis is None or not header.shape:
        raise _no_spectral_axis(header)
    written_type = header.axis_types()[axis]
    ctype = _standard_type(header, written_type)
    n_channels = 1 if written_type in _OBIT_TERMS else header.length(axis)
    if not 0 < n_channels <= MAX_CHANNELS:
        raise _no_frequency(header, f"it claims {n_channels:,} channels")
    if ctype.endswith("TAB"):
        raise _no_frequency(header, "its channels' frequencies are in a table")
    if _kind(ctype) in _RELATIVE_TO_REST:
        _check_rest(header, written_type)

    values = _axis_values(header, axis, ctype, n_channels)
    with np.errstate(all="ignore"):  # what is not finite is refused below
        ghz = _to_hertz(_kind(ctype), values, rest_hz(header)) / HZ_PER_GHZ
    centres = ghz[:n_channels]
    first_edge, second_edge = ghz[n_channels:]
    if not np.all((centres >= MIN_BELIEVED_GHZ) & np.isfinite(centres)):
        reason = f"its {written_type} axis gives {centres.min() * HZ_PER_GHZ:g} Hz"
        raise _no_frequency(header, reason)
    width_ghz = 0.0 if _has_made_up_width(header) else float(abs(second_edge - first_edge))
    return Spectrum(centres, width_ghz, f"{written_type} axis")


def _reference_channel(header: ImageHeader) -> tuple[float, Spectrum]:
    """Return the spectral axis's reference pixel, and the frequency and width there."""
    key = f"CRPIX{spectral_axis(header)}"
    only_that_channel = header.with_values({key: 1})
    only_that_channel.shape = (1,)
    return header.number(key) or 0.0, axis_spectrum(only_that_channel)


def warn_of_cell_scaling(header: ImageHeader, ghz: Array) -> None:
    """Warn if Miriad's pixel size changes enough over the band to matter."""
    if header.text("CELLSCAL").upper() != "1/F" or np.ptp(ghz) < _CELL_SCALING_BAND * ghz.min():
        return
    warn(
        f"{header.label} has CELLSCAL = '1/F': its pixels shrink with frequency, which its WCS and "
        "this beam ignore. Regrid it to a constant cell first."
    )


# --- The channels' true frequencies, where the spectral axis is not the whole story.

TABLE_ENTRY = "channel_ghz"  # the record's key for unevenly spaced channels
SPAN_ENTRY = "cube_span_ghz"  # of a corrected cube, whose moments lose their spectral axis
_MAX_COLLAPSED_SPAN = 0.1  # as a fraction

# Over this fractional band the beam changes by 1.4% at half power.
_WIDE_CUBE = 0.01
_MAX_BELIEVED_GHZ = 1e6
_MAX_BELIEVED_CHANNELS = 1e6
_MAX_NCHAN_DIGITS = 8

# Relative tolerances, from the tightest.
_SAME_NUMBER = 1e-11  # as a value comes through a conversion of units
_SAME_LABEL = 1e-9
_SAME_AS_LOGGED = 1e-7  # as tclean's history prints a frequency
_SAME_FOR_THE_BEAM = 1e-4
_SAME_WIDTH = 1e-3


def _are_close(first: Array | float, second: Array | float, relative: float) -> bool:
    return bool(np.allclose(first, second, rtol=relative, atol=0))


def _relabel(ghz: Array, labels: Array, truth: Array) -> Array:
    """Return the frequencies of channels, given those of others whose labels are off alike."""
    order = np.argsort(labels)
    error = truth - labels
    return ghz + np.interp(ghz, labels[order], error[order])


def _kept_channels(
    header: ImageHeader, ghz: Array, original: ImageHeader, labels: Array
) -> Array | None:
    """Return which of the original channels a cube holds, if it was only cut or converted.

    ``ghz`` and ``labels`` are what the cube's axis and the original's say. Converting and reversing
    keep the reference channel's frequency, but can bend the axis, and change the step of optical
    velocities by about the redshift.
    """
    reference_pixel, reference = _reference_channel(header)
    original_pixel, original_reference = _reference_channel(original)

    # The cube's reference channel must be the original's reference, or one of its channels.
    candidate_pixels = np.append(original_pixel, np.arange(1, len(labels) + 1))
    candidate_ghz = np.append(original_reference.ghz, labels)
    anchors = candidate_pixels[np.isclose(candidate_ghz, reference.ghz, rtol=_SAME_NUMBER, atol=0)]
    if not anchors.size:
        return None

    redshift = 0
    if any(ctype.startswith("VOPT") for ctype in original.axis_types().values()):
        redshift = np.abs(rest_hz(original) / HZ_PER_GHZ / labels - 1).max()
    if not _are_close(
        reference.width_ghz, original_reference.width_ghz, _SAME_WIDTH + 2 * redshift
    ):
        return None

    is_reversed = len(ghz) > 1 and (ghz[1] > ghz[0]) != (labels[-1] > labels[0])
    from_reference = np.arange(1, len(ghz) + 1) - reference_pixel
    if is_reversed:
        from_reference = -from_reference
    channels = anchors[0] - 1 + from_reference
    whole_channels = channels.round().astype(int)
    are_in_original = whole_channels.min() >= 0 and whole_channels.max() < len(labels)
    if are_in_original and np.allclose(channels, whole_channels):
        return whole_channels
    return None


def _from_original(header: ImageHeader, spectrum: Spectrum) -> Spectrum | None:
    """Return a cube's frequencies, if spectral-cube read its file's axis otherwise than we do."""
    original = header.derivation.original
    as_read = header.derivation.original_as_read
    if not (original and as_read):
        return None
    try:
        true = read_spectrum(original)
        labels = axis_spectrum(as_read).ghz
        kept = _kept_channels(header, spectrum.ghz, as_read, labels)
    except PrimaryBeamError:
        return None
    ghz = _relabel(spectrum.ghz, labels, true.ghz) if kept is None else true.ghz[kept]
    if _are_close(ghz, spectrum.ghz, _SAME_LABEL):
        return None
    return replace(spectrum, ghz=ghz, source=true.source)


def _from_record(header: ImageHeader, spectrum: Spectrum) -> Spectrum | None:
    """Return the frequencies that we recorded when we wrote uneven channels under a linear axis."""
    for record in history_of(header).records:
        with suppress(KeyError, ValueError, IndexError):
            table = np.array(record.entries[TABLE_ENTRY].split(), float)
            if np.all((table > MIN_BELIEVED_GHZ) & (table < _MAX_BELIEVED_GHZ)):
                labels = np.linspace(table[0], table[-1], len(table))
                return replace(spectrum, ghz=_relabel(spectrum.ghz, labels, table), source="record")
    return None


def _of_collapsed_cube(header: ImageHeader) -> Spectrum | None:
    """Return the middle of the cube that we corrected, for a moment of it without a frequency."""
    records = history_of(header).standing
    try:
        low, high = map(float, records[-1].entries[SPAN_ENTRY].split())
    except (IndexError, KeyError, ValueError):
        return None
    if not MIN_BELIEVED_GHZ < low <= high < low * (1 + _MAX_COLLAPSED_SPAN):
        return None
    if high - low > _WIDE_CUBE * low:
        warn(
            f"{header.label} is from a cube of {low:.6g} to {high:.6g} GHz, and is taken to be at "
            "the middle of that. If its line is elsewhere, use --frequency (frequency=)."
        )
    return Spectrum(np.array([(low + high) / 2]), 0.0, "the middle of the corrected cube")


def _true_spectrum(header: ImageHeader) -> Spectrum:
    try:
        spectrum = axis_spectrum(header)
    except PrimaryBeamError:
        collapsed = None if spectral_axis(header) else _of_collapsed_cube(header)
        if collapsed is None:
            raise
        return collapsed
    if header.channel_hz is not None:
        return replace(spectrum, ghz=header.channel_hz / HZ_PER_GHZ, source="CASA's table")
    return _from_original(header, spectrum) or _from_record(header, spectrum) or spectrum


def _imaged_channels(header: ImageHeader) -> Array | None:
    """Return the channels that tclean was asked for, if they were given in frequency."""
    imaging = history_of(header).imaging
    try:
        start = u.Quantity(imaging.text("start")).to_value(u.GHz)
        width = u.Quantity(imaging.text("width")).to_value(u.GHz)
        count = int(imaging.text("nchan"))
    except (TypeError, ValueError):
        return None
    if not 0 < count < _MAX_BELIEVED_CHANNELS:
        return None
    return np.asarray(start + width * np.arange(count))


def _are_even_in_wavelength(ghz: Array) -> bool:
    steps = np.diff(1 / ghz)
    return len(steps) > 1 and _are_close(steps, steps[0], _SAME_FOR_THE_BEAM)


def _undo_optical_export(header: ImageHeader, spectrum: Spectrum) -> Spectrum:
    """Return tclean's channels if exportfits has labelled them as evenly spaced in wavelength.

    Such an export is right in its first two channels, and drifts from there.
    """
    ghz = spectrum.ghz
    if not _are_even_in_wavelength(ghz):
        return spectrum
    imaged = _imaged_channels(header)
    if imaged is None or len(imaged) != len(ghz):
        return spectrum
    starts_alike = _are_close(imaged[:2], ghz[:2], _SAME_AS_LOGGED)
    if not starts_alike or _are_close(imaged, ghz, _SAME_FOR_THE_BEAM):
        return spectrum
    warn(
        f"{header.label} has its last channel at {ghz[-1]:.6g} GHz, "
        f"but tclean imaged it at {imaged[-1]:.6g} GHz: an export in optical velocity does that. "
        "The frequencies in tclean's history are used, and the axis is left as it is. To override "
        "them, use --frequency (frequency=)."
    )
    return Spectrum(imaged, spectrum.width_ghz, "tclean's history")


def _warn_of_concatenation(header: ImageHeader, ghz: Array) -> None:
    """Warn if CASA exported joined planes, which it labels as evenly spaced."""
    history = history_of(header)
    is_export = not (header.is_casa_folder or history.records)
    if is_export and len(ghz) > 2 and any("imageconcat" in line for line in history.lines):
        warn(
            f"{header.label} was joined by imageconcat. FITS labels its planes as evenly spaced, "
            f"up to {ghz[-1]:.6g} GHz, even if they are not. Use the CASA image itself, or give "
            "each plane's frequency with --frequency (frequency=)."
        )


def _warn_of_moment_map(header: ImageHeader, spectrum: Spectrum) -> None:
    """Warn of CASA's moment map of a wide cube, whose label is the first channel's."""
    history = history_of(header)
    if len(spectrum.ghz) != 1 or not history.last("immoments", "ia.moments"):
        return
    nchan = history.imaging.text("nchan")
    n_channels = int(nchan) if nchan.isdecimal() and len(nchan) <= _MAX_NCHAN_DIGITS else 1
    span = spectrum.width_ghz * n_channels
    ghz = spectrum.ghz[0]
    if span > _WIDE_CUBE * ghz:
        warn(
            f"{header.label} is a moment map of a cube about {span:.3g} GHz wide, and immoments "
            f"labels it with the first channel's frequency, {ghz:.6g} GHz. Correct the cube and "
            "then take the moment, or give the line's frequency with --frequency (frequency=)."
        )


def read_spectrum(header: ImageHeader) -> Spectrum:
    """Return the image's frequencies, or refuse with the reason that it has none."""
    with captured_warnings() as doubts:
        spectrum = _undo_optical_export(header, _true_spectrum(header))
        if not doubts:
            _warn_of_concatenation(header, spectrum.ghz)
            _warn_of_moment_map(header, spectrum)
    return replace(spectrum, doubts=doubts)
