"""Giving each Stokes plane its own beam, where the two hands point apart.

RR and LL are each seen through one beam. So I and V are turned into RR = I + V and LL = I - V, each
hand goes through its own arithmetic, and the results are turned back. For a correction that gives

    true I = (B_I I - B_V V) / (B_I^2 - B_V^2),    true V = (B_I V - B_V I) / (B_I^2 - B_V^2).

Every other plane takes the beam of I.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from .._beams.channels import ChannelBeams
from .._beams.harmonic_tables import HarmonicBeams, filled_below, in_stokes
from .._beams.harmonics import HANDS, HarmonicLaw
from .._beams.pattern import BeamPattern
from .._blocks import Box
from .._errors import refuse, warn
from .._io.header import ImageHeader
from .._io.image import Image
from .._io.pixels import ArrayPixels, Pixels, Reader
from .._observation.history import history_of
from .._observation.instrument import stokes_axis_of_data, stokes_planes
from .._types import Array
from .arithmetic import Arithmetic, Arrays, Calculation

if TYPE_CHECKING:
    from .setup import ObservingSetup

PARTNERS = {"I": "V", "V": "I"}


def all_stokes(header: ImageHeader) -> list[str]:
    """Return the names of an image's planes, and of the rest of any Stokes cube that it is in."""
    return stokes_planes(header) + list(header.other_components)


def has_squint(pattern: BeamPattern) -> bool:
    return isinstance(pattern.law, HarmonicLaw) and pattern.law.has_squint


def has_one_hand(pattern: BeamPattern) -> bool:
    return isinstance(pattern.law, HarmonicLaw) and pattern.law.stokes in HANDS


def needs_hands(header: ImageHeader, pattern: BeamPattern) -> bool:
    """Return whether some of an image's planes need another beam than the pattern's own."""
    if not has_squint(pattern) or has_one_hand(pattern):
        return False
    own = set(stokes_planes(header))
    return bool(own & {*HANDS, "V"}) or ("I" in own and "V" in all_stokes(header))


class Evaluated(ChannelBeams):
    """The beam of I or of a hand, where the places are the beams of I and V themselves."""

    piece_size = HarmonicBeams.piece_size

    def __init__(self, stokes: str) -> None:
        self._stokes = stokes

    def _power(self, where: Array, channels: Array) -> Array:
        return where[0].copy() if self._stokes == "I" else in_stokes(where, self._stokes)

    def power(self, where: Array, channels: Array, *, floor: float = 0, fill: float = 0) -> Array:
        return filled_below(self._power(where, channels), floor, fill)


class ByHands(Arithmetic):
    """Any linear arithmetic, with each Stokes plane's own beam.

    Its inputs are followed by their partners, in which I and V have changed places. Without those,
    I and V both take the beam of I, as their noise does.

    Given the ``beams`` of a hand, it evaluates them once for arithmetic with `Evaluated` beams.
    """

    def __init__(
        self,
        names: Sequence[str],
        n_channels: int,
        by_stokes: dict[str, Arithmetic],
        beams: HarmonicBeams | None,
        *,
        is_paired: bool,
    ) -> None:
        self._names = names
        self._n_channels = n_channels
        self.by_stokes = by_stokes  # of I, RR and LL
        self._beams = beams
        self._is_paired = is_paired
        self.piece_size = min(each.piece_size for each in by_stokes.values())
        self.reads_pixels = by_stokes["I"].reads_pixels
        self.n_outputs = by_stokes["I"].n_outputs

    def _of_hand(
        self, hand: str, where: Array, channels: Array, inputs: Arrays, like: Array
    ) -> Array:
        outputs = np.empty((self.n_outputs, *like.shape), like.dtype.newbyteorder("="))
        self.by_stokes[hand](where, channels, inputs, list(outputs))
        return outputs

    def _one_plane(
        self, name: str, where: Array, channels: Array, inputs: Arrays, outputs: Arrays
    ) -> None:
        if self._beams:
            where = np.array(self._beams.i_and_v(where, channels))
        n_own = len(inputs) // 2 if self._is_paired else len(inputs)
        own, partners = inputs[:n_own], inputs[n_own:]
        # This blanks what is below the cutoff, and is the answer for an I whose V is blank.
        self.by_stokes[name if name in HANDS else "I"](where, channels, own, outputs)
        if not (self._is_paired and name in PARTNERS):
            return

        of_i, of_v = (own, partners) if name == "I" else (partners, own)
        pairs = list(zip(of_i, of_v, strict=True))
        right = self._of_hand("RR", where, channels, [i + v for i, v in pairs], outputs[0])
        left = self._of_hand("LL", where, channels, [i - v for i, v in pairs], outputs[0])
        mixed = (right + left if name == "I" else right - left) / 2
        for output, values in zip(outputs, mixed, strict=True):
            is_known = ~np.isnan(output)
            if name == "I":
                is_known &= ~np.isnan(values)
            np.copyto(output, values, where=is_known)
        self.by_stokes["I"].after_mixing(outputs)

    def __call__(self, where: Array, channels: Array, inputs: Arrays, outputs: Arrays) -> None:
        stokes, channels = np.divmod(channels, self._n_channels)
        if stokes.min() == stokes.max():
            self._one_plane(self._names[stokes.min()], where, channels, inputs, outputs)
            return
        axis = next(axis for axis in range(stokes.ndim) if np.ptp(stokes, axis).any())
        for index in range(stokes.shape[axis]):
            plane = (*[slice(None)] * axis, slice(index, index + 1))
            own_inputs = [np.broadcast_to(array, outputs[0].shape)[plane] for array in inputs]
            name = self._names[stokes[plane].min()]
            self._one_plane(
                name, where, channels[plane], own_inputs, [each[plane] for each in outputs]
            )


@dataclass
class _Partners(Pixels):
    """An image's pixels, with the planes of I and V in each other's places."""

    pixels: Pixels
    axis: int
    order: list[int]

    def __post_init__(self) -> None:
        self.shape = self.pixels.shape
        self.encoding = self.pixels.encoding

    @contextmanager
    def reader(self) -> Iterator[Reader]:
        def read_partners(box: Box) -> Array:
            before, after = box[: self.axis], box[self.axis + 1 :]
            planes = [read((*before, slice(n, n + 1), *after)) for n in self.order[box[self.axis]]]
            return np.concatenate(planes, self.axis)

        with self.pixels.reader() as read:
            yield read_partners


def partners_of(image: Image, *, filled: bool = False) -> Pixels:
    """Return the pixels that ``ByHands`` pairs with an image's own."""
    names = stokes_planes(image.header)
    axis = stokes_axis_of_data(image.header)
    if axis is None:
        image = image.other_components.get(PARTNERS.get(names[0], ""), image)
    pixels = image.filled_pixels() if filled else image.pixels
    if axis is None:
        return pixels
    order = [names.index(PARTNERS.get(name, name)) for name in names]
    if isinstance(pixels, ArrayPixels) and pixels.is_lazy:
        return ArrayPixels(np.take(pixels.array, order, axis), pixels.encoding)
    return _Partners(pixels, axis, order)


def is_paired(header: ImageHeader) -> bool:
    return set(PARTNERS) <= set(all_stokes(header))


def of_hand(pattern: BeamPattern, hand: str) -> BeamPattern:
    assert isinstance(pattern.law, HarmonicLaw)
    return replace(pattern, law=replace(pattern.law, stokes=hand))


def by_hands(
    calculation: Calculation,
    setup: ObservingSetup,
    by_stokes: dict[str, Arithmetic],
    *,
    paired: bool,
    evaluates: bool = True,
) -> Calculation:
    """Return a calculation in which each plane has its own arithmetic: that of I, RR or LL."""
    header = setup.header
    beams = None
    if evaluates:
        pattern = of_hand(setup.applied.pattern, "RR")
        beams = HarmonicBeams(pattern, setup.ghz, setup.applied.band, calculation.dtype)
    names = stokes_planes(header)
    arithmetic = ByHands(names, calculation.n_channels, by_stokes, beams, is_paired=paired)
    return replace(calculation, arithmetic=arithmetic, stokes_axis=stokes_axis_of_data(header))


class AsSeenByI(Arithmetic):
    """One hand's pixels as the beam of I would show them, which takes out the squint alone."""

    # Towards the null the ratio is mostly noise, and those pixels are left as they are.
    _LOWEST_POWER = 0.01

    piece_size = Evaluated.piece_size

    def __init__(self, hand: str) -> None:
        self._hand = hand

    def __call__(self, where: Array, channels: Array, inputs: Arrays, outputs: Arrays) -> None:
        of_i, of_own = (
            Evaluated(stokes).power(where, channels, floor=self._LOWEST_POWER, fill=np.nan)
            for stokes in ("I", self._hand)
        )
        np.multiply(inputs[0], np.nan_to_num(of_i / of_own, nan=1), out=outputs[0])


def check_stokes(header: ImageHeader, *, force: bool) -> None:
    """Refuse planes whose squint cannot be taken out, or has been."""
    if "V" in stokes_planes(header) and "I" not in all_stokes(header):
        raise header.error(
            "holds Stokes V without I, and the squint mixes the two. Give an image of both, or use "
            "a round beam such as perley2016, which leaves the squint in."
        )
    if history_of(header).imaging.text("gridder").lower().startswith("awp"):
        error = header.error(
            "was imaged with awproject, which has taken out the squint already. Divide it by its "
            "own .pb, with --beam FILE.pb (beam=). If that is not so, use --force (force=True)."
        )
        refuse(error, force=force)


def warn_of_unnamed_plane(header: ImageHeader) -> None:
    if len(header.stokes_of_source) > 1 and not header.other_components:
        warn(
            f"{header.label} is one of the planes {', '.join(header.stokes_of_source)} of its "
            "file, and spectral-cube does not say which. It gets the beam of I. To take out the "
            "squint, give the file or a StokesSpectralCube."
        )


def of_stokes_i(arithmetic: Arithmetic) -> Arithmetic:
    return arithmetic.by_stokes["I"] if isinstance(arithmetic, ByHands) else arithmetic
