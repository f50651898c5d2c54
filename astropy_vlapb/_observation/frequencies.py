"""The channels' true frequencies, where the spectral axis is not the whole story."""

from contextlib import suppress
from dataclasses import replace

import astropy.units as u
import numpy as np

from .._errors import PrimaryBeamError
from .._images.header import ImageHeader
from .._types import Array
from .history import history_of
from .spectral import Spectrum, axis_spectrum, reference_channel, rest_hz

TABLE_ENTRY = "channel_ghz"

# Over this fractional band the beam changes by 1.4% at half power.
_WIDE_CUBE = 0.01


def _relabel(ghz: Array, labels: Array, truth: Array) -> Array:
    """Return the frequencies of channels whose labels are known to be off."""
    order = np.argsort(labels)
    return ghz + np.interp(ghz, labels[order], (truth - labels)[order])


def _kept_channels(
    cards: ImageHeader, ghz: Array, original: ImageHeader, labels: Array
) -> Array | None:
    """Return which of the original channels a cube holds, if it was only cut or converted.

    Converting and reversing keep the reference channel's frequency, but can bend the axis, and
    change the step of optical velocities by about the redshift.
    """
    (pixel, here), (origin, there) = map(reference_channel, (cards, original))
    places = np.append(origin, np.arange(1, len(labels) + 1))
    anchors = places[np.isclose(np.append(there.ghz, labels), here.ghz, 1e-11, 0)]
    is_optical = any(ctype.startswith("VOPT") for ctype in original.axis_types().values())
    redshift = np.abs(rest_hz(original) / 1e9 / labels - 1).max() if is_optical else 0
    if not (anchors.size and np.isclose(here.width_ghz, there.width_ghz, 1e-3 + 2 * redshift, 0)):
        return None
    way = 1 if len(ghz) < 2 or (ghz[1] > ghz[0]) == (labels[-1] > labels[0]) else -1
    kept = anchors[0] - 1 + way * (np.arange(1, len(ghz) + 1) - pixel)
    whole = kept.round().astype(int)
    return (
        whole
        if np.allclose(kept, whole) and 0 <= whole.min() <= whole.max() < len(labels)
        else None
    )


def _true_spectrum(cards: ImageHeader) -> Spectrum:
    spectrum = axis_spectrum(cards)
    if cards.channel_hz is not None:
        return replace(spectrum, ghz=cards.channel_hz / 1e9, source="CASA's table")
    original, as_read = cards.derivation.original, cards.derivation.original_as_read
    if original and as_read:
        # A cube's WCS descends from spectral-cube's reading, which in some dialects is not ours.
        with suppress(PrimaryBeamError):
            true, labels = read_spectrum(original), axis_spectrum(as_read).ghz
            kept = _kept_channels(cards, spectrum.ghz, as_read, labels)
            ghz = _relabel(spectrum.ghz, labels, true.ghz) if kept is None else true.ghz[kept]
            if not np.allclose(ghz, spectrum.ghz, 1e-9, 0):
                return replace(spectrum, ghz=ghz, source=true.source)
    for record in history_of(cards).records:
        with suppress(KeyError, ValueError, IndexError):
            table = np.array(record.entries[TABLE_ENTRY].split(), float)
            if np.all((table > 1e-3) & (table < 1e6)):
                labels = np.linspace(table[0], table[-1], len(table))
                return replace(spectrum, ghz=_relabel(spectrum.ghz, labels, table), source="record")
    return spectrum


def _imaged_channels(cards: ImageHeader) -> Array | None:
    """Return the channels that tclean was asked for, if they were given in frequency."""
    imaging = history_of(cards).imaging
    try:
        start, width = (u.Quantity(imaging.text(key)).to_value(u.GHz) for key in ("start", "width"))
        count = int(imaging.text("nchan"))
    except (TypeError, ValueError):
        return None
    return np.asarray(start + width * np.arange(count)) if 0 < count < 1e6 else None


def _undo_optical_export(cards: ImageHeader, spectrum: Spectrum) -> Spectrum:
    """Return tclean's channels if exportfits has labelled them as evenly spaced in wavelength."""
    ghz = spectrum.ghz
    if len(ghz) < 3 or not np.allclose(np.diff(1 / ghz), 1 / ghz[1] - 1 / ghz[0], 1e-4, 0):
        return spectrum
    imaged = _imaged_channels(cards)
    if imaged is None or len(imaged) != len(ghz) or not np.allclose(imaged[:2], ghz[:2], 1e-7, 0):
        return spectrum
    if np.allclose(imaged, ghz, 1e-4, 0):
        return spectrum
    note = (
        f"{cards.label} has its last channel at {ghz[-1]:.6g} GHz, "
        f"but tclean imaged it at {imaged[-1]:.6g} GHz: an export in optical velocity does that. "
        "The frequencies in tclean's history are used, and the axis is left as it is. To override "
        "them, use --frequency (frequency=)."
    )
    return Spectrum(imaged, spectrum.width_ghz, "tclean's history", [note])


def _label_notes(cards: ImageHeader, spectrum: Spectrum) -> list[str]:
    """Return a note where CASA is known to write a spectral axis that may be false."""
    history, ghz = history_of(cards), spectrum.ghz
    is_export = not (cards.is_casa_folder or history.records)
    if is_export and len(ghz) > 2 and any("imageconcat" in line for line in history.lines):
        return [
            f"{cards.label} was joined by imageconcat. FITS labels its planes as evenly spaced, up "
            f"to {ghz[-1]:.6g} GHz, even if they are not. Use the CASA image itself, or give each "
            "plane's frequency with --frequency (frequency=)."
        ]
    count = history.imaging.text("nchan")
    span = spectrum.width_ghz * (int(count) if count.isdecimal() and len(count) < 9 else 1)
    if len(ghz) == 1 and history.last("immoments", "ia.moments") and span > _WIDE_CUBE * ghz[0]:
        return [
            f"{cards.label} is a moment map of a cube about {span:.3g} GHz wide, and immoments "
            f"labels it with the first channel's frequency, {ghz[0]:.6g} GHz. Correct the cube and "
            "then take the moment, or give the line's frequency with --frequency (frequency=)."
        ]
    return []


def read_spectrum(cards: ImageHeader) -> Spectrum:
    """Return the image's frequencies, or refuse with the reason that it has none."""
    spectrum = _undo_optical_export(cards, _true_spectrum(cards))
    return replace(spectrum, notes=spectrum.notes or _label_notes(cards, spectrum))
