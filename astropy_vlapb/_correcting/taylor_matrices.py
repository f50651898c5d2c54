"""How the beam mixes the sky's Taylor terms, and solving for those pixel by pixel.

With A the Vandermonde matrix of w = (f - f0) / f0, W the weights and P the beam, the imaged terms
are inv(A'WA) A'W P A times the sky's. Writing sqrt(W) A = QR turns that into

    (Q'PQ) (R sky) = R imaged,

where Q'PQ is symmetric, needs no pivoting, and has a condition number that measures only the harm
done by the beam.
"""

import numpy as np

from .._beams.bands import WeightedBand
from .._beams.pattern import BeamPattern, ChannelBeams
from .._blocks import ceil_divide
from .._types import Array, DType
from .arithmetic import Arithmetic, Arrays

MAX_CONDITION = 1e3
_FREQUENCIES_AT_ONCE = 16
_N_TRIAL_OFFSETS = 2**14
_JUST_PAST = 1.001


def _solve_symmetric(matrix: Array, vector: Array) -> Array:
    """Solve in place along the leading axes; numpy's solver is slow on millions of tiny systems."""
    size = len(vector)
    # Gaussian elimination, on the upper triangle alone.
    for pivot in range(size):
        for row in range(pivot + 1, size):
            factor = matrix[row, pivot] / matrix[pivot, pivot]
            matrix[row, row:] -= factor * matrix[pivot, row:]
            matrix[row + 1 :, row] = matrix[row, row + 1 :]
            vector[row] -= factor * vector[pivot]
    # Back substitution.
    for row in reversed(range(size)):
        vector[row] -= (matrix[row, row + 1 :] * vector[row + 1 :]).sum(axis=0)
        vector[row] /= matrix[row, row]
    return vector


class TaylorSolver(Arithmetic):
    """The arithmetic from the imaged terms to the sky's terms, followed by the spectral index.

    ``beams``, ``w`` and ``weights`` have one element for each frequency in the band. The index is
    blank where the imaged tt0 is below the ``threshold``.
    """

    piece_size = 2**13

    def __init__(
        self,
        beams: ChannelBeams,
        *,
        w: Array,
        weights: Array,
        n_terms: int,
        cutoff: float,
        threshold: float,
    ) -> None:
        self._beams = beams
        self._cutoff = cutoff
        self.threshold = threshold
        self.n_outputs = n_terms + 1
        design = np.sqrt(weights)[:, None] * np.vander(w, n_terms, increasing=True)
        basis, self._triangle = np.linalg.qr(design)  # Q and R
        self._inverse_triangle = np.linalg.inv(self._triangle)
        self._products = basis.T[:, None] * basis.T  # of Q's columns, by term, term and frequency
        self._solvable2 = self._solvable_offset2()

    def _matrices(self, offset2: Array) -> Array:
        """Return Q'PQ at each offset. Its first element is the band-averaged beam."""
        n_frequencies = self._products.shape[-1]
        n_groups = ceil_divide(n_frequencies, _FREQUENCIES_AT_ONCE)
        groups = np.array_split(np.arange(n_frequencies), n_groups)
        shares = (
            self._products[..., group] @ self._beams.power(offset2, group[:, None])
            for group in groups
        )
        return np.asarray(sum(shares))

    def _solvable_offset2(self) -> float:
        """Return the squared offset out to which the system is well conditioned."""
        offset2 = np.linspace(0, self._beams.reach2.max() * _JUST_PAST, _N_TRIAL_OFFSETS)
        with np.errstate(all="ignore"):
            eigenvalues = np.linalg.eigvalsh(self._matrices(offset2).T)
        is_solvable = eigenvalues[:, -1] < MAX_CONDITION * eigenvalues[:, 0]
        first_unsolvable = int(is_solvable.argmin())
        return float(offset2[max(first_unsolvable - 1, 0)])

    def __call__(self, offset2: Array, channels: Array, inputs: Arrays, outputs: Arrays) -> None:
        for output in outputs:
            output[...] = np.nan
        offset2 = np.broadcast_to(offset2, outputs[0].shape)
        inside = offset2 <= self._solvable2
        if not inside.any():
            return

        matrices = self._matrices(offset2[inside].astype(float))
        is_below_cutoff = matrices[0, 0] < self._cutoff  # before the solver overwrites them
        imaged = np.array([term[inside] for term in inputs], dtype=float)
        sky = self._inverse_triangle @ _solve_symmetric(matrices, self._triangle @ imaged)
        np.copyto(sky, np.nan, where=is_below_cutoff)

        has_index = (imaged[0] >= self.threshold) & (sky[0] > 0)
        index = np.where(has_index, sky[1] / sky[0], np.nan)
        for output, values in zip(outputs, (*sky, index), strict=True):
            output[inside] = values


# --- How one pointing turns the sky's Taylor terms into its own, at each offset from its centre.
#
# Let A be the Vandermonde matrix of (f - f0) / f0 for the pointing's own f0, and V the same for the
# sky's. With W the weights and P the beam, write sqrt(W) A = QR. The imaged terms t then obey
#
#     R t = G s + noise,    G = Q' P sqrt(W) V,
#
# where s are the sky's terms, and the noise is white. Both sides are scaled here so that it has the
# size of the noise in tt0.

# Linear interpolation over this many steps in the squared offset is good to 1e-7.
_STEPS = 2**13


def _weighted_vandermonde(band: WeightedBand, reference_ghz: float, n_terms: int) -> Array:
    powers = np.vander(band.band_ghz / reference_ghz - 1, n_terms, increasing=True)
    return np.sqrt(band.band_weights)[:, None] * powers


def _tabulated_beam(
    pattern: BeamPattern, band: WeightedBand, basis: Array, offset2: Array
) -> Array:
    """Return Q'PQ, with the offsets along the first axis."""
    n_terms = basis.shape[1]
    matrices = np.zeros((len(offset2), n_terms, n_terms))
    for ghz, row in zip(band.band_ghz, basis, strict=True):
        matrices += pattern.power(offset2, np.array(ghz))[:, None, None] * np.outer(row, row)
    return matrices


class TermResponse:
    """G and R for one pointing. Workers receive it, so it must pickle."""

    def __init__(
        self,
        pattern: BeamPattern,
        band: WeightedBand,
        *,
        own_ghz: float,
        sky_ghz: float,
        n_terms: int,
        dtype: DType,
    ) -> None:
        basis, triangle = np.linalg.qr(_weighted_vandermonde(band, own_ghz, n_terms))
        tt0_noise = np.linalg.norm(np.linalg.inv(triangle)[0])
        self.whitening: Array = tt0_noise * triangle

        reach2 = float(pattern.reach(band.band_ghz).max()) ** 2
        offset2 = np.linspace(0, reach2, _STEPS + 1)
        in_basis = _tabulated_beam(pattern, band, basis, offset2)
        # Far out, too few frequencies are left to tell the terms apart.
        eigenvalues = np.linalg.eigvalsh(in_basis)
        is_solvable = np.append(eigenvalues[:, -1] < MAX_CONDITION * eigenvalues[:, 0], False)
        self.solvable_offset2 = float(offset2[max(int(is_solvable.argmin()) - 1, 0)])

        # V spans the same polynomials as Q, so sqrt(W) V = Q Q' sqrt(W) V.
        sky_in_basis = basis.T @ _weighted_vandermonde(band, sky_ghz, n_terms)
        table = np.moveaxis(tt0_noise * in_basis @ sky_in_basis, 0, -1)
        slopes = np.diff(table, append=table[..., -1:])
        # A value and its slope are one complex number, since a look-up costs the same for either.
        self._lines = np.ascontiguousarray(table + 1j * slopes, np.result_type(dtype, 1j))
        self._steps_per_offset2 = _STEPS / reach2

    def at(self, offset2: Array) -> Array:
        """Return G along the first two axes. Past the solvable offset it keeps its last value."""
        position = np.minimum(offset2, self.solvable_offset2) * self._steps_per_offset2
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

    def __call__(self, offset2: Array, channels: Array, inputs: Arrays, outputs: Arrays) -> None:
        whitened = np.einsum("ij...,j...->i...", self._response.at(offset2), np.array(inputs))
        imaged = np.einsum("ij,j...->i...", self._from_whitened, whitened)
        for output, term in zip(outputs, imaged, strict=True):
            output[...] = np.where(offset2 <= self._response.solvable_offset2, term, np.nan)
