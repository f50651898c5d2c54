"""Images of a beam, given as ``beam=``: an imager's own, or a pattern of the antenna.

One that lies on the image's own sky is used as it is. One that lies elsewhere is a pattern, which
is centred on the pointing and scaled with frequency.
"""

from __future__ import annotations

import atexit
import re
import zlib
from contextlib import ExitStack, suppress
from functools import cache, cached_property
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from .._beams.rings import RingLaw, Sampler, of_pattern
from .._blocks import Blocks, ceil_divide
from .._errors import PrimaryBeamError, captured_warnings, warn
from .._files import as_path, is_path, may_be_image
from .._io.header import ImageHeader
from .._io.image import Image
from .._io.image_file import ImageFile, is_packed, opened_for_pixels
from .._io.inputs import is_image_in_memory, parts_of
from .._observation.evidence import Finding, find_clue, from_wsclean, has_unit, name_parts
from .._observation.frames import Position
from .._observation.grid import directions_of
from .._observation.history import history_of
from .._observation.instrument import stokes_axes, stokes_planes
from .._observation.pointing import read_pointing
from .._observation.sky import SkyAxes
from .._observation.spectral import Spectrum, read_spectrum, spectral_axis
from .._types import Array

_NO_BEAM = set(Finding) - {Finding.BEAM, Finding.SIDE_PRODUCT, Finding.MOSAIC, Finding.MVC}
_NO_BEAM -= {Finding.CORRECTED, Finding.UNDONE}  # a beam has the history of its image
_WSCLEANS_VOLTAGE = re.compile(r"-beam-[xy]{2}i?$")
_SAME_PLACE_ARCMIN = 0.05
_SAME_PIXEL = 1e-3
_SAME_FREQUENCY = 0.005  # as a fraction; the beam then differs by 0.7% at half power
_POWER_LIMITS = (-0.02, 1.5)
_BLOCK_PIXELS = 2**19
_N_CHECKED_BLOCKS = 32
_MAX_PATTERN_SIDE = 1024
_SPLINE_MARGIN = 2  # pixels next to a blank that a spline cannot be trusted on

_unpacked_copies = ExitStack()  # which a lazy result may need at any time
atexit.register(_unpacked_copies.close)


def is_beam_image(beam: object) -> bool:
    """Return whether a ``beam`` argument is an image, or the path of one."""
    return may_be_image(as_path(beam)) if is_path(beam) else is_image_in_memory(beam)


@cache
def _unpacked(path: Path, modified: int) -> ImageFile:
    return _unpacked_copies.enter_context(opened_for_pixels(path))


def _opened(source: Any) -> Image:
    if not is_path(source):
        return parts_of(source).images[0]
    path = as_path(source)
    return (
        _unpacked(path.resolve(), path.stat().st_mtime_ns) if is_packed(path) else ImageFile(path)
    )


def stated_pointing(header: ImageHeader) -> Position | None:
    with suppress(PrimaryBeamError), captured_warnings():
        pointing = read_pointing(header)
        return None if pointing.source == "CRVAL" else pointing.position
    return None


class ImageOfBeam:
    """An opened image of a beam. Building one refuses what its header shows to be none."""

    def __init__(self, source: Any) -> None:
        image = _opened(source)
        self.header = header = image.header
        header.alias = "The beam's image"
        self._check_is_beam()
        self.pixels = image.filled_pixels()
        try:
            self.axes = SkyAxes.find(header)
        except PrimaryBeamError as error:
            raise PrimaryBeamError(
                f"{error} Other axes do not say which way azimuth runs, so label them as the sky "
                "at a parallactic angle of 0: north is up, and east is falling azimuth."
            ) from None
        self.grid = self.axes.grid()
        self.stokes = stokes_planes(header)
        self.spectrum: Spectrum | None = None
        with suppress(PrimaryBeamError):
            self.spectrum = read_spectrum(header)
        n_planes = len(self.stokes) * (len(self.spectrum.ghz) if self.spectrum else 1)
        if prod(header.shape) > n_planes * prod(self.grid.shape):
            raise header.error(
                "has planes that are neither channels nor Stokes parameters. Give the one that is "
                "the beam."
            )

    def _no_beam(self, reason: str) -> PrimaryBeamError:
        return self.header.error(
            f"cannot be a power beam: {reason}. Give the beam's own image, such as tclean's .pb, "
            "whose power is a plain number up to about 1."
        )

    def _check_is_beam(self) -> None:
        header = self.header
        clue = find_clue(header, *_NO_BEAM)
        if clue and clue.proof:
            raise self._no_beam(f"it is {clue.finding.value} ({clue.words})")
        if _WSCLEANS_VOLTAGE.search(name_parts(header.name or "")):
            raise self._no_beam("by its name it is a voltage pattern")
        if "uncertainty" in header.text("BTYPE").lower():
            raise self._no_beam(f"BTYPE is {header.text('BTYPE')!r}")
        if has_unit(header) and not from_wsclean(header):  # which gives its beams a unit
            raise self._no_beam(f"it is in {header.text('BUNIT')}")

    @property
    def name(self) -> str:
        return Path(self.header.name).name if self.header.name else "an image in memory"

    def view(self, stokes: int, channel: int, step: int = 1) -> list[int | slice]:
        """Return the index of one plane."""
        header = self.header
        view = self.grid.plane(len(header.shape), step, step)
        for axes, number in ((stokes_axes(header), stokes), ([spectral_axis(header)], channel)):
            if axes and axes[0] and header.length(axes[0]) > 1:
                view[-axes[0]] = number
        return view

    def thinned_plane(self, stokes: int, channel: int) -> tuple[Array, int]:
        """Return a plane that is small enough to hold, and the step between its pixels."""
        step = ceil_divide(max(self.grid.shape), _MAX_PATTERN_SIDE)
        return self.pixels.sample(self.view(stokes, channel, step)).astype(float), step

    # --- On the image's own sky.

    def shift_from(self, axes: SkyAxes) -> tuple[int, int] | None:
        """Return the row and column of an image's first pixel, if all of them lie on this grid."""
        grid = axes.grid()
        rows, columns = np.meshgrid(*(np.linspace(0, length - 1, 3) for length in grid.shape))
        anywhere = axes.reference()
        local = np.tensordot(axes.frame.local_axes(anywhere), grid.directions(columns, rows), 1)
        here = self.grid.pixel_of(np.tensordot(self.axes.frame.local_axes(anywhere).T, local, 1))
        shifts = (here - [columns, rows]).reshape(2, -1)
        whole = np.round(shifts[:, :1])
        if not np.abs(shifts - whole).max() < _SAME_PIXEL:
            return None
        return int(whole[1, 0]), int(whole[0, 0])

    def is_on_sky_of(self, header: ImageHeader) -> bool:
        """Return whether this was made for an image, on its grid or for its pointing."""
        own, theirs = stated_pointing(self.header), stated_pointing(header)
        if own and theirs:
            return own.arcmin_to(theirs) < _SAME_PLACE_ARCMIN
        axes = SkyAxes.find(header)
        shares_reference = self.axes.reference().arcmin_to(axes.reference()) < _SAME_PLACE_ARCMIN
        return shares_reference or self.shift_from(axes) is not None

    @cached_property
    def checksum(self) -> str:
        """What tells this beam from another. A sample of a large one is read, and is checked."""
        blocks = Blocks(self.pixels.shape, _BLOCK_PIXELS)
        numbers = np.unique(np.linspace(0, len(blocks) - 1, _N_CHECKED_BLOCKS).astype(int))
        checksum = 0
        lowest = highest = 0.0
        with self.pixels.reader() as read:
            for number in numbers.tolist():
                power = np.array(read(blocks[number]), "<f4")
                power[np.isnan(power)] = 0  # as CASA holds what its FITS export blanks
                checksum = zlib.crc32(power.data, checksum)
                lowest = min(lowest, power.min())
                highest = max(highest, power.max())
        if lowest < _POWER_LIMITS[0] or highest > _POWER_LIMITS[1]:
            raise self._no_beam(f"it runs from {lowest:.3g} to {highest:.3g}")
        return f"crc32:{checksum:08x}"

    def channels_at(self, ghz: Array) -> Array:
        """Return the nearest plane to each frequency."""
        if self.spectrum is None:
            return np.zeros(np.shape(ghz), int)
        order = np.argsort(self.spectrum.ghz)
        rising = self.spectrum.ghz[order]
        return np.asarray(order[np.searchsorted((rising[1:] + rising[:-1]) / 2, ghz)])

    def check_frequencies(self, ghz: Array) -> None:
        """Refuse or doubt frequencies that this has no plane for, since it is never scaled."""
        if self.spectrum is None:
            if np.ptp(ghz) > _SAME_FREQUENCY * ghz.min():
                warn(f"{self.header.label} has no frequency, so it serves every channel unscaled.")
            return
        distance = np.abs(self.spectrum.ghz[self.channels_at(ghz)] - ghz)
        missed = ghz[distance > _SAME_FREQUENCY * ghz]
        if not missed.size:
            return
        problem = f"has no plane at {missed[0]:.6g} GHz, and an imager's beam is never scaled"
        advice = "Give the beam that was made with the image, or scale it with CustomBeam."
        if len(self.spectrum.ghz) > 1:
            raise self.header.error(f"{problem}. {advice}")
        warn(f"{self.header.label} {problem}. Its one plane is used as it is. {advice}")

    def spectrum_for(self, n_channels: int) -> Spectrum | None:
        """Return frequencies for an image that has none, if its planes can be matched to these."""
        ghz = np.ones(1) if self.spectrum is None else self.spectrum.ghz
        if len(ghz) not in (1, n_channels):
            return None
        return Spectrum(np.broadcast_to(ghz, n_channels), 0.0, "not needed")

    def stokes_for(self, names: list[str]) -> list[int]:
        """Return the plane that serves each of an image's. One without its own takes the first."""
        numbers = [self.stokes.index(name) if name in self.stokes else 0 for name in names]
        if self.stokes[0] in ("Q", "U", "V") and set(names) != {self.stokes[0]}:
            raise self._no_beam(f"it holds Stokes {self.stokes[0]}")
        if len(self.stokes) > 1:
            peaks = {
                n: np.nanmax(np.abs(self.thinned_plane(n, 0)[0]), initial=0) for n in {0, *numbers}
            }
            if leaky := [self.stokes[n] for n in numbers if peaks[n] < peaks[0] / 2]:
                raise self.header.error(
                    f"has a plane of {leaky[0]} that is a leakage, and no power to divide by. Give "
                    "only its plane of I, or take out the squint with CustomBeam."
                )
        return numbers

    # --- As a pattern.

    def _sampler(self, stokes: str, channel: int, ghz: float) -> Sampler:
        from scipy import ndimage

        plane, step = self.thinned_plane(self.stokes.index(stokes), channel)
        is_blank = ~np.isfinite(plane)
        if stokes != "V":
            is_blank |= plane == 0
        if is_blank.all():
            raise self._no_beam(f"its plane of {stokes} is blank")
        nearest = ndimage.distance_transform_edt(
            is_blank, return_distances=False, return_indices=True
        )
        spline = ndimage.spline_filter(plane[tuple(nearest)], mode="mirror")
        is_trusted = ndimage.binary_erosion(~is_blank, iterations=_SPLINE_MARGIN)
        axes = self.axes.frame.local_axes(self.axes.reference())

        def sample(where: Array) -> Array:
            columns, rows = self.grid.pixel_of(directions_of(where / ghz, axes)) / step
            pixels = np.nan_to_num([rows, columns], nan=-1)
            power = ndimage.map_coordinates(spline, pixels, prefilter=False, mode="mirror")
            return np.where(ndimage.map_coordinates(is_trusted, pixels, order=0), power, np.nan)

        return sample

    def as_pattern(self, wanted_ghz: float, stated_ghz: float | None = None) -> RingLaw:
        """Return the plane nearest a frequency as the antenna's pattern at an angle of 0.

        It holds at its own frequency, unless another is stated.
        """
        channel = int(self.channels_at(np.array(stated_ghz or wanted_ghz)))
        own_ghz = wanted_ghz if self.spectrum is None else float(self.spectrum.ghz[channel])
        ghz = stated_ghz or own_ghz
        label = self.header.label
        names = self.stokes

        if {"RR", "LL"} <= set(names):
            right, left = (self._sampler(hand, channel, ghz) for hand in ("RR", "LL"))
            return of_pattern(
                lambda where: (right(where) + left(where)) / 2,
                lambda where: (right(where) - left(where)) / 2,
                ghz,
                label,
            )
        if "I" not in names and names[0] in ("Q", "U", "V"):
            raise self._no_beam(f"it holds Stokes {names[0]} without I")
        of_i = self._sampler("I" if "I" in names else names[0], channel, ghz)
        # An imager gives every Stokes plane the beam of I, and that is no squint.
        of_v = self._sampler("V", channel, ghz) if "V" in names else None
        is_squint = of_v is not None and abs(of_v(np.zeros(1, complex))[0]) < 0.5
        return of_pattern(of_i, of_v if is_squint else None, ghz, label)

    def warn_of_turning(self) -> None:
        if history_of(self.header).imaging.task or from_wsclean(self.header):
            warn(
                f"{self.header.label} is from an imager, and so is a mean over its own track "
                "already. Turning it again smooths it too much, unless it is round or a snapshot."
            )
