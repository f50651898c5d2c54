"""The channels' true frequencies, where the spectral axis is not the whole story."""

from contextlib import suppress
from dataclasses import replace

import astropy.units as u
import numpy as np

from .._errors import PrimaryBeamError
from .._images.header import ImageHeader
from .._quantities import HZ_PER_GHZ
from .._types import Array
from .history import history_of
from .spectral import MIN_BELIEVED_GHZ, Spectrum, axis_spectrum, reference_channel, rest_hz

TABLE_ENTRY = "channel_ghz"  # the record's key for unevenly spaced channels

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
    reference_pixel, reference = reference_channel(header)
    original_pixel, original_reference = reference_channel(original)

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


def _true_spectrum(header: ImageHeader) -> Spectrum:
    spectrum = axis_spectrum(header)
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
    note = (
        f"{header.label} has its last channel at {ghz[-1]:.6g} GHz, "
        f"but tclean imaged it at {imaged[-1]:.6g} GHz: an export in optical velocity does that. "
        "The frequencies in tclean's history are used, and the axis is left as it is. To override "
        "them, use --frequency (frequency=)."
    )
    return Spectrum(imaged, spectrum.width_ghz, "tclean's history", [note])


def _concatenation_notes(header: ImageHeader, ghz: Array) -> list[str]:
    """Return a note if CASA exported joined planes, which it labels as evenly spaced."""
    history = history_of(header)
    is_export = not (header.is_casa_folder or history.records)
    if is_export and len(ghz) > 2 and any("imageconcat" in line for line in history.lines):
        return [
            f"{header.label} was joined by imageconcat. FITS labels its planes as evenly spaced, "
            f"up to {ghz[-1]:.6g} GHz, even if they are not. Use the CASA image itself, or give "
            "each plane's frequency with --frequency (frequency=)."
        ]
    return []


def _moment_notes(header: ImageHeader, spectrum: Spectrum) -> list[str]:
    """Return a note for CASA's moment map of a wide cube, whose label is the first channel's."""
    history = history_of(header)
    if len(spectrum.ghz) != 1 or not history.last("immoments", "ia.moments"):
        return []
    nchan = history.imaging.text("nchan")
    n_channels = int(nchan) if nchan.isdecimal() and len(nchan) <= _MAX_NCHAN_DIGITS else 1
    span = spectrum.width_ghz * n_channels
    ghz = spectrum.ghz[0]
    if span > _WIDE_CUBE * ghz:
        return [
            f"{header.label} is a moment map of a cube about {span:.3g} GHz wide, and immoments "
            f"labels it with the first channel's frequency, {ghz:.6g} GHz. Correct the cube and "
            "then take the moment, or give the line's frequency with --frequency (frequency=)."
        ]
    return []


def read_spectrum(header: ImageHeader) -> Spectrum:
    """Return the image's frequencies, or refuse with the reason that it has none."""
    spectrum = _undo_optical_export(header, _true_spectrum(header))
    if spectrum.notes:
        return spectrum
    notes = _concatenation_notes(header, spectrum.ghz) + _moment_notes(header, spectrum)
    return replace(spectrum, notes=notes)
