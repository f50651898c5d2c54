"""How the beam mixes the sky's Taylor terms, and solving for those pixel by pixel.

Let A be the Vandermonde matrix of (f - f0) / f0, W the weights and P the beam. The imaged terms t
are inv(A'WA) A'W P A times the sky's terms s. Writing sqrt(W) A = QR turns that into

    (Q'PQ) (R s) = R t,

where Q'PQ is symmetric, needs no pivoting, and has a condition number that measures only the harm
done by the beam. The noise of R t is white.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._beams.bands import WeightedBand
from .._beams.pattern import BeamPattern
from .._beams.places import squared_offset, type_for
from .._blocks import ceil_divide
from .._types import Array, DType
from .arithmetic import Arithmetic, Arrays

MAX_CONDITION = 1e3
_FREQUENCIES_AT_ONCE = 16
_N_TRIAL_OFFSETS = 2**14
_JUST_PAST = 1.001
# Linear interpolation over this many steps in the squared offset is good to 1e-7.
_TABLE_STEPS = 2**13


def invert_in_place(matrices: Array) -> None:
    """Invert positive-definite matrices along the first two axes, in place, by Gauss-Jordan steps.

    numpy's own routine is slow on millions of tiny matrices.
    """
    size = len(matrices)
    for pivot in range(size):
        reciprocal = 1 / matrices[pivot, pivot]
        matrices[pivot, pivot] = 1
        matrices[pivot] *= reciprocal
        for row in set(range(size)) - {pivot}:
            factor = matrices[row, pivot].copy()
            matrices[row, pivot] = 0
            matrices[row] -= factor * matrices[pivot]


class TermMixing:
    """R and Q'PQ for one pointing. Workers receive it, so it must pickle."""

    def __init__(
        self, pattern: BeamPattern, band: WeightedBand, reference_ghz: float, n_terms: int
    ) -> None:
        self.pattern = pattern
        # In the lowest frequency's main lobe, the highest may see a source through its sidelobe.
        whole_beam = replace(pattern, main_lobe_only=False)
        self.beams = whole_beam.on_planes(band.band_ghz, np.dtype(float))
        self.reach2 = float(pattern.reach(band.band_ghz).max()) ** 2
        self.band = band
        self._basis, self.triangle = np.linalg.qr(self._design(reference_ghz, n_terms))  # Q and R
        self._products = self._basis.T[:, None] * self._basis.T  # by term, term and frequency

    def _design(self, reference_ghz: float, n_terms: int) -> Array:
        """Return sqrt(W) A."""
        powers = np.vander(self.band.band_ghz / reference_ghz - 1, n_terms, increasing=True)
        return np.sqrt(self.band.band_weights)[:, None] * powers

    def triangle_about(self, ghz: float) -> Array:
        """Return what takes the place of R for terms that are expanded about another frequency.

        Their Vandermonde matrix V spans the same polynomials as Q, so sqrt(W) V = Q Q' sqrt(W) V.
        """
        return np.asarray(self._basis.T @ self._design(ghz, len(self.triangle)))

    def at(self, where: Array) -> Array:
        """Return Q'PQ along the first two axes. Its first element is the band-averaged beam."""
        n_terms, _, n_frequencies = self._products.shape
        n_groups = ceil_divide(n_frequencies, _FREQUENCIES_AT_ONCE)
        shares = (
            self._products[..., group] @ self.beams.power(where.ravel(), group[:, None])
            for group in np.array_split(np.arange(n_frequencies), n_groups)
        )
        return np.reshape(sum(shares), (n_terms, n_terms, *where.shape))

    def trials(self, offset2: Array) -> tuple[Array, float]:
        """Return Q'PQ by direction and squared offset, and the last of those that is solvable.

        Further out, too few frequencies are left to tell the terms apart.
        """
        with np.errstate(all="ignore"):
            matrices = self.at(self.pattern.around(np.sqrt(offset2)))
            eigenvalues = np.linalg.eigvalsh(matrices.T)
        is_solvable = eigenvalues[..., -1] < MAX_CONDITION * eigenvalues[..., 0]
        first_unsolvable = int(np.append(is_solvable.all(axis=1), False).argmin())
        return matrices, float(offset2[max(first_unsolvable - 1, 0)])


class TaylorSolver(Arithmetic):
    """The arithmetic from the imaged terms to the sky's terms, followed by the spectral index.

    The index is blank where the imaged tt0 is below the ``threshold``. In Stokes Q, U and V, which
    ``is_signed`` stands for, that is judged by its size.
    """

    piece_size = 2**13
    is_signed = False

    def __init__(
        self, mixing: TermMixing, cutoff: float, threshold: float, *, is_signed: bool = False
    ) -> None:
        self.is_signed = is_signed
        self._mixing = mixing
        self._cutoff = cutoff
        self.threshold = threshold
        self.n_outputs = len(mixing.triangle) + 1
        self._inverse_triangle = np.linalg.inv(mixing.triangle)
        offset2 = np.linspace(0, mixing.reach2 * _JUST_PAST, _N_TRIAL_OFFSETS)
        _, self._solvable2 = mixing.trials(offset2)

    def __call__(self, where: Array, channels: Array, inputs: Arrays, outputs: Arrays) -> None:
        for output in outputs:
            output[...] = np.nan
        where = np.broadcast_to(where, outputs[0].shape)
        inside = squared_offset(where) <= self._solvable2
        if not inside.any():
            return

        matrices = self._mixing.at(where[inside].astype(type_for(where, np.dtype(float))))
        is_below_cutoff = matrices[0, 0] < self._cutoff
        invert_in_place(matrices)
        imaged = np.array([term[inside] for term in inputs], dtype=float)
        solved = np.einsum("ijp,jp->ip", matrices, self._mixing.triangle @ imaged)
        sky = self._inverse_triangle @ solved
        np.copyto(sky, np.nan, where=is_below_cutoff)

        sign = np.sign(imaged[0]) if self.is_signed else 1
        has_index = (sign * imaged[0] >= self.threshold) & (sign * sky[0] > 0)
        index = np.where(has_index, sky[1] / sky[0], np.nan)
        for output, values in zip(outputs, (*sky, index), strict=True):
            output[inside] = values

    def after_mixing(self, outputs: Arrays) -> None:
        tt0, tt1, *_, index = outputs
        np.divide(tt1, tt0, out=index, where=~np.isnan(index))


class TermResponse:
    """A pointing's equations R t = G s, for sky terms s about any frequency.

    Both sides are scaled so that their noise is that of tt0. Workers receive it, so it must pickle.
    """

    def __init__(self, mixing: TermMixing, sky_ghz: float, dtype: DType) -> None:
        tt0_noise = np.linalg.norm(np.linalg.inv(mixing.triangle)[0])
        self.whitening: Array = tt0_noise * mixing.triangle
        self._sky_triangle = tt0_noise * mixing.triangle_about(sky_ghz)

        reach2 = mixing.reach2
        matrices, self.solvable_offset2 = mixing.trials(np.linspace(0, reach2, _TABLE_STEPS + 1))

        # For a round beam, the trials serve as a table.
        self._mixing = None if mixing.pattern.law.is_round else mixing
        table = self._from_mixing(matrices[:, :, 0])
        slopes = np.diff(table, append=table[..., -1:])
        # A value and its slope are one complex number, since a look-up costs the same for either.
        self._lines = np.ascontiguousarray(table + 1j * slopes, np.result_type(dtype, 1j))
        self._steps_per_offset2 = _TABLE_STEPS / reach2

    def _from_mixing(self, matrices: Array) -> Array:
        return np.asarray(np.einsum("ij...,jk->ik...", matrices, self._sky_triangle))

    def is_solvable(self, where: Array) -> Array:
        return squared_offset(where) <= self.solvable_offset2

    def at(self, where: Array) -> Array:
        """Return G along the first two axes. Where it is not solvable it is finite, but no use."""
        if self._mixing:
            return self._from_mixing(self._mixing.at(where))
        position = np.minimum(where, self.solvable_offset2) * self._steps_per_offset2
        step = np.trunc(position)  # at the centre, rounding can leave the position below 0
        lines = self._lines.take(step.astype(np.intp), axis=-1, mode="clip")
        matrices = lines.imag * (position - step)
        matrices += lines.real
        return np.asarray(matrices)


class ImagedTerms(Arithmetic):
    """The arithmetic from the sky's terms to the imaged ones, which undoes their correction."""

    piece_size = 2**15

    def __init__(self, response: TermResponse) -> None:
        self._response = response
        self._from_whitened = np.linalg.inv(response.whitening)
        self.n_outputs = len(response.whitening)

    def __call__(self, where: Array, channels: Array, inputs: Arrays, outputs: Arrays) -> None:
        whitened = np.einsum("ij...,j...->i...", self._response.at(where), np.array(inputs))
        imaged = np.einsum("ij,j...->i...", self._from_whitened, whitened)
        for output, term in zip(outputs, imaged, strict=True):
            output[...] = np.where(self._response.is_solvable(where), term, np.nan)
