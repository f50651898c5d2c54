"""What a spectral-cube object still says of its observation, after the operations it has seen.

Its stored header is the observation's, but knows nothing of slicing or conversion. Its WCS follows
the pixels, but after ``reproject`` has the target's frame and date. Its ``meta`` outlives both.
"""

from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.wcs import WCS
from spectral_cube.lower_dimensional_structures import Projection

from ..header import AXIS_KEY, DATE_KEYS, FRAME_KEYS, REST_KEYS, Derivation, ImageHeader
from ..stored.casa_image import CasaImage, is_casa_image

_CARD_WIDTH = 72


def carried_history(meta: dict[str, Any]) -> list[str]:
    text = str(meta.get("HISTORY", ""))
    return [text[at : at + _CARD_WIDTH].rstrip() for at in range(0, len(text), _CARD_WIDTH)]


def carry_history(meta: dict[str, Any], lines: list[str]) -> None:
    """Put HISTORY where it outlives the header; spectral-cube cuts it into cards again."""
    meta["HISTORY"] = "".join(line.ljust(_CARD_WIDTH) for line in carried_history(meta) + lines)


def _has_targets_header(cube: Any, stored: fits.Header) -> bool:
    """Return whether a plane of a cube has been through ``Projection.reproject``.

    A plane's header has no axes, until that or ``convolve_to`` replaces it. Of the two, only
    reprojection asks the WCS for coordinates, which leaves a cache.
    """
    from_cube = {"slice", "moment_order", "collapse_axis"} & set(cube.meta or {})
    was_asked = "_components_and_classes_cache" in vars(cube.wcs or object)
    return isinstance(cube, Projection) and bool(from_cube) and "CTYPE1" in stored and was_asked


def _shift(part: Any, length: int, is_ignored: bool) -> float:
    """Return by how many new pixels spectral-cube misplaces one axis of a slice."""
    if not isinstance(part, tuple):
        return 0.0
    start, stop, step = part[0] or 0, part[1], part[2] or 1
    if is_ignored:
        return float(abs(start) + abs(step - 1) * length)
    if start < 0 or (step < 0 and (part[0], stop) != (None, None)):
        return float(length)
    return (1 - 1 / step) / 2 if step > 1 else 0.0  # it is labelled as if it were binned


def _note_slicing(derivation: Derivation, cube: Any) -> None:
    lengths = derivation.original.shape if derivation.original else ()
    longest = max(*lengths, *cube.shape)
    views = list((cube.meta or {}).get("slice", []))
    if isinstance(cube, Projection) and cube.strides[0] > cube.strides[1] > cube.itemsize:
        views.append([(None, None, None), *[(None, None, cube.strides[1] // cube.itemsize)] * 2])
    for view in views:
        is_plane = not isinstance(view[0], tuple)  # whose WCS is not cut along with it
        if not all(isinstance(part, tuple) for part in view[1:]) or (is_plane and cube.ndim > 2):
            continue  # a sibling's: they share one list
        channels, *sky = (_shift(part, longest, is_plane) for part in view)
        if channels or any(sky):
            derivation.channel_shift += channels
            derivation.pixel_shift += float(np.linalg.norm(sky))
            parts = (
                ":".join(str(n or "") for n in p).rstrip(":") or ":"
                if isinstance(p, tuple)
                else str(p)
                for p in view
            )
            derivation.slicing += f"[{', '.join(parts)}]"


def _mend_casa_sky(header: fits.Header, true: ImageHeader, as_read: ImageHeader) -> list[str]:
    """Restore the frame and the slant that casa-formats-io loses, unless it is too late."""
    keys = [*FRAME_KEYS, "PV2_1", "PV2_2"]
    if all((true.values.get(key) or 0) == (as_read.values.get(key) or 0) for key in keys):
        return []
    same = ("CTYPE1", "CTYPE2", "RADESYS")
    if all(header.get(key) == as_read.values.get(key) for key in same) and all(
        abs(header.get(key, np.inf) - as_read.values[key]) < 1e-9 for key in ("CRVAL1", "CRVAL2")
    ):
        for key in keys:
            header.remove(key, ignore_missing=True)
        header.update({key: true.values[key] for key in keys if key in true.values})
        return []
    return [
        f"{true.label} was reprojected from a WCS that spectral-cube misreads (its frame, or an "
        "NCP projection), so its pixels are misplaced. Correct the CASA image with correct_file, "
        "and read that."
    ]


def header_of_cube(cube: Any, stored: fits.Header) -> ImageHeader:
    meta, derivation = cube.meta or {}, Derivation()
    name = str(meta["filename"]) if meta.get("filename") else None
    casa = CasaImage(Path(name)) if name and is_casa_image(Path(name)) else None
    carried, reprojected = carried_history(meta), _has_targets_header(cube, stored)
    derivation.has_targets_header = reprojected and not (casa or carried)
    observed = stored.copy()
    if carried and reprojected:
        for key in ("PBCORR", "HISTORY"):
            observed.remove(key, ignore_missing=True, remove_all=True)
    if casa:
        observed = fits.Header() if reprojected else observed
        derivation.original = casa.image_header(str(name))
        derivation.original_as_read = ImageHeader(
            casa.library_wcs().to_header(), shape=casa.pixels.shape
        )
    elif "CTYPE3" in stored and stored.get("NAXIS") and not isinstance(cube, Projection):
        original = derivation.original = ImageHeader(stored, name=name)
        derivation.original_as_read = ImageHeader(WCS(stored).to_header(), shape=original.shape)

    current = fits.Header() if cube.wcs is None else cube.wcs.to_header(relax=True)
    stale = {key for keys in (REST_KEYS, FRAME_KEYS) if any(map(current.get, keys)) for key in keys}
    header = fits.Header(
        [c for c in observed.cards if not (AXIS_KEY.match(c.keyword) or c.keyword in stale)]
    )
    for key in DATE_KEYS if derivation.original else ():
        current.remove(key, ignore_missing=True)
    header.extend(current, update=True)
    if cube.unit != u.one:
        header["BUNIT"] = cube.unit.to_string()
    header.extend([("HISTORY", line) for line in carried], end=True)

    notes = []
    if casa and derivation.original and derivation.original_as_read:
        notes = casa.notes + _mend_casa_sky(
            header, derivation.original, derivation.original_as_read
        )
    cards = ImageHeader(
        header, name=name, primary=casa.fits_header if casa else None, shape=cube.shape
    )
    _note_slicing(derivation, cube)
    cards.derivation, cards.is_casa_folder, cards.notes = derivation, bool(casa), notes
    return cards
