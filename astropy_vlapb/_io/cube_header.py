"""What a spectral-cube object still says of its observation, after the operations it has seen.

Its stored header is the observation's, but knows nothing of slicing or conversion. Its WCS follows
the pixels, but after ``reproject`` has the target's frame and date. Its ``meta`` outlives both.
"""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.wcs import WCS
from spectral_cube.lower_dimensional_structures import Projection, Slice

from .._errors import captured_warnings, warn
from .casa_image import CasaImage, is_casa_image
from .header import FRAME_KEYS, Derivation, ImageHeader, marks_a_channel
from .wcs_and_meta import carried_history, with_current_axes

if TYPE_CHECKING:
    from .._types import CubeOrPlane

_SAME_DEGREES = 1e-9
# What casa-formats-io loses of a CASA image: the frame, and the slant of a SIN projection.
_MISREAD_KEYS = (*FRAME_KEYS, "PV2_1", "PV2_2")


def _is_reprojected_plane(cube: CubeOrPlane, stored: fits.Header) -> bool:
    """Return whether a plane of a cube has been through ``Projection.reproject``.

    A plane's header has no axes, until that or ``convolve_to`` replaces it. Of the two, only
    reprojection asks the WCS for coordinates, which leaves a cache.
    """
    if not isinstance(cube, Projection) or cube.wcs is None:
        return False
    came_from_a_cube = bool({"slice", "moment_order", "collapse_axis"} & set(cube.meta or {}))
    wcs_was_asked = "_components_and_classes_cache" in vars(cube.wcs)
    return came_from_a_cube and "CTYPE1" in stored and wcs_was_asked


def _derivation(
    cube: CubeOrPlane, stored: fits.Header, name: str | None, casa: CasaImage | None
) -> Derivation:
    """Return the header of the image that was read, in our reading and in spectral-cube's."""
    if casa:
        return Derivation(
            original=casa.image_header(str(name)),
            original_as_read=ImageHeader(casa.library_wcs().to_header(), shape=casa.pixels.shape),
        )
    if "CTYPE3" in stored and stored.get("NAXIS") and not isinstance(cube, Projection):
        original = ImageHeader(stored, name=name)
        as_read = ImageHeader(WCS(stored).to_header(), shape=original.shape)
        return Derivation(original=original, original_as_read=as_read)
    return Derivation()


def _is_on_the_grid_as_read(header: fits.Header, as_read: ImageHeader) -> bool:
    for key in ("CTYPE1", "CTYPE2", "RADESYS"):
        if header.get(key) != as_read.values.get(key):
            return False
    return all(
        abs(header.get(key, np.inf) - as_read.values[key]) < _SAME_DEGREES
        for key in ("CRVAL1", "CRVAL2")
    )


def _mend_casa_sky(header: fits.Header, true: ImageHeader, as_read: ImageHeader) -> None:
    """Restore the frame and the slant that casa-formats-io loses, or warn that it is too late."""
    was_read_right = all(
        (true.values.get(key) or 0) == (as_read.values.get(key) or 0) for key in _MISREAD_KEYS
    )
    if was_read_right:
        return
    if not _is_on_the_grid_as_read(header, as_read):
        warn(
            f"{true.label} was reprojected from a WCS that spectral-cube misreads (its frame, or "
            "an NCP projection), so its pixels are misplaced. Correct the CASA image with "
            "correct_file, and read that."
        )
        return
    for key in _MISREAD_KEYS:
        header.remove(key, ignore_missing=True)
    header.update({key: true.values[key] for key in _MISREAD_KEYS if key in true.values})


def header_of_cube(cube: CubeOrPlane, stored: fits.Header) -> ImageHeader:
    """Return an object's header, put together from its stored header, its WCS and its meta."""
    meta = cube.meta or {}
    name = str(meta["filename"]) if meta.get("filename") else None
    casa = CasaImage(Path(name)) if name and is_casa_image(Path(name)) else None
    history = carried_history(meta)

    # A reprojected plane stores the target's header. Believe that only if nothing else is known.
    is_reprojected = _is_reprojected_plane(cube, stored)
    observed = stored.copy()
    if is_reprojected and casa:
        observed = fits.Header()
    elif is_reprojected and history:
        for key in ("PBCORR", "HISTORY"):
            observed.remove(key, ignore_missing=True, remove_all=True)
    derivation = _derivation(cube, stored, name, casa)
    derivation.has_targets_header = is_reprojected and not (casa or history)

    merged = with_current_axes(observed, cube.wcs, keep_date=derivation.original is not None)
    if cube.unit != u.one:
        merged["BUNIT"] = cube.unit.to_string()
    merged.extend([("HISTORY", line) for line in history], end=True)
    with captured_warnings() as doubts:
        if casa and derivation.original and derivation.original_as_read:
            warn(*derivation.original.doubts)
            _mend_casa_sky(merged, derivation.original, derivation.original_as_read)
    _note_slicing(derivation, cube)

    primary = casa.fits_header if casa else None
    header = ImageHeader(merged, name=name, primary=primary, shape=cube.shape)
    header.derivation = derivation
    header.stokes_of_source = ImageHeader(primary or observed).stokes_names()
    if len(header.stokes_of_source) == 1:
        header.stokes_component = header.stokes_of_source[0]
    header.is_channel_of_a_cube = isinstance(cube, Slice) or marks_a_channel(meta)
    header.is_casa_folder = casa is not None
    header.doubts = doubts
    return header


# --- How far spectral-cube's slicing has moved an object's WCS from its pixels.

# As spectral-cube notes an axis in meta["slice"]: an index, or a slice's start, stop and step.
AxisView = int | tuple[int | None, int | None, int | None]

_WHOLE_AXIS = (None, None, None)


def _shift(view: AxisView, length: int, *, wcs_is_uncut: bool) -> float:
    """Return by how many new pixels spectral-cube misplaces one axis of a slice.

    ``length`` is the most that it can be, and stands for a shift of unknown size.
    """
    if not isinstance(view, tuple):
        return 0.0
    start = view[0] or 0
    step = view[2] or 1
    if wcs_is_uncut:
        return float(abs(start) + abs(step - 1) * length)
    is_partly_reversed = step < 0 and view[:2] != (None, None)
    if start < 0 or is_partly_reversed:
        return float(length)
    if step > 1:  # it is labelled as if it were binned
        return (1 - 1 / step) / 2
    return 0.0


def _as_typed(view: AxisView) -> str:
    if not isinstance(view, tuple):
        return str(view)
    text = ":".join(str(number or "") for number in view)
    return text.rstrip(":") or ":"


def _views(cube: CubeOrPlane) -> list[Sequence[AxisView]]:
    """Return each slicing that led to an object, by channel, row and column."""
    views = list((cube.meta or {}).get("slice", []))
    # Thinning a plane leaves no note, but shows in its strides.
    if isinstance(cube, Projection) and cube.strides[0] > cube.strides[1] > cube.itemsize:
        thinned = (None, None, cube.strides[1] // cube.itemsize)
        views.append([_WHOLE_AXIS, thinned, thinned])
    return views


def _note_slicing(derivation: Derivation, cube: CubeOrPlane) -> None:
    """Add the shifts from all of an object's slicing to its derivation."""
    original_shape = derivation.original.shape if derivation.original else ()
    longest = max(*original_shape, *cube.shape)
    for view in _views(cube):
        takes_one_channel = not isinstance(view[0], tuple)
        keeps_the_sky = all(isinstance(axis, tuple) for axis in view[1:])
        if not keeps_the_sky or (takes_one_channel and cube.ndim > 2):
            continue  # a sibling's: slices of one cube share one list
        # The WCS of a single channel is not cut along with its pixels.
        shifts = [_shift(axis, longest, wcs_is_uncut=takes_one_channel) for axis in view]
        if any(shifts):
            derivation.channel_shift += shifts[0]
            derivation.pixel_shift += float(np.linalg.norm(shifts[1:]))
            derivation.slicing += f"[{', '.join(_as_typed(axis) for axis in view)}]"
