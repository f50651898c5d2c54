"""Solving all pointings together for the sky's Taylor terms."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement

import numpy as np

from .._blocks import Box, Shape, slices
from .._correcting.taylor_matrices import TermResponse, invert_in_place
from .._correcting.taylor_plan import THRESHOLD_SIGMAS
from .._io.pixels import Pixels, Reader
from .._observation.history import term_entries
from .._pointings.image import Planes, PointingImage
from .._types import Array, DType
from .combining import Combiner
from .sums import NOISE_OF_SKY, SKY, Product, Resampled, Sums


@dataclass(kw_only=True)
class TermImages(PointingImage):
    """An image of one channel, whose cutouts have a plane for each term.

    Its ``pixels`` are tt0's, and its primary beam is the band's mean, on which the cutoff acts.
    """

    higher_terms: list[Pixels]
    response: TermResponse

    @property
    def n_terms(self) -> int:
        return 1 + len(self.higher_terms)

    @contextmanager
    def reader(self) -> Iterator[Reader]:
        """Open the terms. The reader returns a box of each, along a new first axis."""
        with ExitStack() as files:
            all_terms = (self.pixels, *self.higher_terms)
            readers = [files.enter_context(pixels.reader()) for pixels in all_terms]

            def read_all(box: Box) -> Array:
                return np.array([read(box) for read in readers], self.primary_beam.dtype)

            yield read_all

    def _blanks(self, values: Array, planes: Planes) -> Array:
        return super()._blanks(values[:1], planes)

    def _read_own(self, read: Reader, own_planes: Planes, sky: Box) -> Array:
        box = self._box(own_planes, sky)
        terms = read(box)
        if self.undo:
            imaged = np.empty_like(terms)
            self.undo.apply(box, self.undo.places_in(box), list(terms), list(imaged))
            terms = imaged
        by_term = np.concatenate([self._by_channel(term) for term in terms])
        is_blank = ~np.isfinite(by_term).all(axis=0)
        np.copyto(by_term, np.nan, where=is_blank)  # no term is of use without the others
        return by_term


# --- The normal equations, a block of the mosaic at a time.
#
# `TermResponse` gives each pointing's equations R t = G s, whose noise is white and that of its
# tt0. With n that noise, the least-squares solution for the sky's terms s obeys
#
#     sum(G'G / n^2) s = sum(G'R t / n^2).
#
# The matrix on the left is the inverse of the covariance of s, which gives the noise of tt0 and the
# error of the spectral index.

# An index with a larger error says nothing, since nearly all lie between -2 and 1.
MAX_INDEX_ERROR = 1.5

_PIECE_PIXELS = 2**15  # which stay in the processor's cache
_SUMS_PER_BLOCK = 2**22  # numbers, of 8 bytes each


def _row_pieces(height: int, width: int) -> Iterator[slice]:
    return slices(height, max(1, _PIECE_PIXELS // width))


def _index_and_error(terms: Array, covariance: Array, *, is_signed: bool) -> tuple[Array, Array]:
    """Return tt1 / tt0 and its 1-sigma error, with NaN where it is not measured."""
    tt0, tt1 = terms[:2]
    index = tt1 / tt0
    variance = covariance[1, 1] - 2 * index * covariance[0, 1] + index**2 * covariance[0, 0]
    size = np.abs(tt0) if is_signed else tt0
    error = np.sqrt(variance) / size
    is_detected = size >= THRESHOLD_SIGMAS * np.sqrt(covariance[0, 0])
    is_measured = is_detected & (error <= MAX_INDEX_ERROR)
    return np.where(is_measured, index, np.nan), np.where(is_measured, error, np.nan)


class _NormalEquations(Sums):
    """Both sides of the equations in one block. Squaring G needs double precision."""

    def __init__(self, n_terms: int, shape: Shape, dtype: DType, *, is_signed: bool) -> None:
        self._n_terms = n_terms
        self._dtype = dtype
        self._is_signed = is_signed
        self._pairs = list(combinations_with_replacement(range(n_terms), 2))
        super().__init__(n_terms + len(self._pairs), shape, np.dtype(float))

    def _sides(self, totals: Array) -> tuple[Array, Array]:
        """Return the upper triangle of the matrix, and the right side."""
        return totals[self._n_terms :, 0], totals[: self._n_terms, 0]

    def _add(self, totals: Array, image: PointingImage, part: Resampled) -> None:
        assert isinstance(image, TermImages)
        response = image.response
        part.power[0, ~response.is_solvable(part.where)] = 0
        pixel_weights = (part.power[0] > 0) * part.weights[0]
        left, right = self._sides(totals)
        for rows in _row_pieces(*pixel_weights.shape):
            if not pixel_weights[rows].any():
                continue
            matrices = response.at(part.where[rows]).astype(float)
            weighted = matrices * pixel_weights[rows]
            whitened = np.einsum("ij,jyx->iyx", response.whitening, part.values[:, rows])
            right[:, rows] += np.einsum("ijyx,iyx->jyx", weighted, whitened)
            for total, (first, second) in zip(left[:, rows], self._pairs, strict=True):
                total += np.einsum("iyx,iyx->yx", weighted[:, first], matrices[:, second])

    def _solve(self, rows: slice, unit_noise: Array) -> list[Array]:
        left, right = self._sides(self._totals[:, :, rows])
        covariance = np.empty((len(right), *right.shape))
        for total, (first, second) in zip(left, self._pairs, strict=True):
            covariance[first, second] = total
            covariance[second, first] = total
        np.copyto(covariance[0, 0], np.nan, where=covariance[0, 0] == 0)
        invert_in_place(covariance)
        terms = np.einsum("ijyx,jyx->iyx", covariance, right)
        covariance *= unit_noise**2
        tt0, *higher_terms = terms
        index, error = _index_and_error(terms, covariance, is_signed=self._is_signed)
        return [tt0, np.sqrt(covariance[0, 0]), *higher_terms, index, error]

    @np.errstate(all="ignore")  # what is not finite lies outside the mosaic, or is blanked
    def _results(self, unit_noise: Array) -> Array:
        height, width = self._totals.shape[2:]
        results = np.empty((len(taylor_products(self._n_terms)), 1, height, width), self._dtype)
        for rows in _row_pieces(height, width):
            for result, values in zip(results, self._solve(rows, unit_noise[0]), strict=True):
                result[0, rows] = values
        return results


def taylor_products(n_terms: int) -> list[Product]:
    """Return the outputs, in the order that the combiner gives them."""
    tt0, *higher_terms = (
        Product(f"tt{order}", term_entries(order, n_terms)) for order in range(n_terms)
    )
    return [
        replace(tt0, suffix=SKY.suffix),
        NOISE_OF_SKY,
        *higher_terms,
        Product("alpha", quantity="Spectral index"),
        Product("alpha_error", quantity="Spectral index error"),
    ]


@dataclass
class TaylorCombiner(Combiner):
    """What solves for the terms. Its images are `TermImages`, and its noise is that of tt0."""

    n_terms: int
    is_signed: bool = False  # as Q, U and V are

    @property
    def _planes_per_cutout(self) -> int:
        return self.n_terms

    @property
    def _pixels_per_block(self) -> int:
        n_sums = self.n_terms * (self.n_terms + 3) // 2
        return _SUMS_PER_BLOCK // n_sums

    def _new_sums(self, shape: Shape) -> Sums:
        return _NormalEquations(self.n_terms, shape, self.dtype, is_signed=self.is_signed)
