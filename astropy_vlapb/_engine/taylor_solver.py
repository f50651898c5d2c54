"""Solving for the sky's Taylor terms, pixel by pixel.

With A the Vandermonde matrix of w = (f - f0) / f0, W the weights and P the beam, the imaged terms
are inv(A'WA) A'W P A times the sky's. Writing sqrt(W) A = QR turns that into

    (Q'PQ) (R sky) = R imaged,

where Q'PQ is symmetric, needs no pivoting, and has a condition number that measures only the harm
done by the beam.
"""

import numpy as np

from .._images.blocks import ceil_divide
from .._types import Array
from .arithmetic import Arithmetic, Arrays
from .channel_beams import ChannelBeams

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
