"""Solving for the sky's Taylor terms, pixel by pixel.

With A the Vandermonde matrix of w = (f - f0) / f0, W the weights and P the beam, the imaged terms
are inv(A'WA) A'W P A times the sky's. Writing sqrt(W) A = QR turns that into

    (Q'PQ) (R sky) = R imaged,

where Q'PQ is symmetric, needs no pivoting, and has a condition number that measures only the harm
done by the beam.
"""

import numpy as np

from .._types import Array
from .calculation import Arithmetic, Arrays
from .channel_beams import ChannelBeams

WORST_CONDITION = 1e3

_FREQUENCIES_AT_ONCE = 16


def _solve_symmetric(matrix: Array, vector: Array) -> Array:
    """Solve in place along the leading axes; numpy's solver is slow on millions of tiny systems."""
    size = len(vector)
    for pivot in range(size):
        for row in range(pivot + 1, size):
            factor = matrix[row, pivot] / matrix[pivot, pivot]
            matrix[row, row:] -= factor * matrix[pivot, row:]
            matrix[row + 1 :, row] = matrix[row, row + 1 :]
            vector[row] -= factor * vector[pivot]
    for row in reversed(range(size)):
        vector[row] -= (matrix[row, row + 1 :] * vector[row + 1 :]).sum(axis=0)
        vector[row] /= matrix[row, row]
    return vector


class TaylorSolver(Arithmetic):
    """From the imaged terms to the sky's terms, followed by the spectral index."""

    piece_size = 1 << 13

    def __init__(
        self, beams: ChannelBeams, w: Array, weights: Array, n_terms: int, cutoff: float
    ) -> None:
        self._beams, self._cutoff, self.n_outputs = beams, cutoff, n_terms + 1
        self.threshold = 0.0
        basis, self._triangle = np.linalg.qr(
            np.sqrt(weights)[:, None] * np.vander(w, n_terms, increasing=True)
        )
        self._inverse_triangle = np.linalg.inv(self._triangle)
        self._products = basis.T[:, None] * basis.T
        self._solvable2 = self._solvable_reach()

    def _matrices(self, offset2: Array) -> Array:
        """Return Q'PQ at each offset. Its first element is the band-averaged beam."""
        channels = np.arange(self._products.shape[-1])
        groups = np.array_split(channels, -(-len(channels) // _FREQUENCIES_AT_ONCE))
        terms = (self._products[..., g] @ self._beams.power(offset2, g[:, None]) for g in groups)
        return np.asarray(sum(terms))

    def _solvable_reach(self) -> float:
        """Return the squared offset out to which the system is well conditioned."""
        offset2 = np.linspace(0, self._beams.reach2.max() * 1.001, 1 << 14)
        with np.errstate(all="ignore"):
            eigenvalues = np.linalg.eigvalsh(self._matrices(offset2).T)
        good = eigenvalues[:, -1] < WORST_CONDITION * eigenvalues[:, 0]
        return float(offset2[max(int(good.argmin()) - 1, 0)])

    def __call__(self, offset2: Array, channels: Array, inputs: Arrays, outputs: Arrays) -> None:
        offset2 = np.broadcast_to(offset2, outputs[0].shape)
        inside = offset2 <= self._solvable2
        for output in outputs:
            output[...] = np.nan
        if not inside.any():
            return
        matrices = self._matrices(offset2[inside].astype(float))
        too_faint = matrices[0, 0] < self._cutoff
        imaged = np.array([term[inside] for term in inputs], dtype=float)
        sky = self._inverse_triangle @ _solve_symmetric(matrices, self._triangle @ imaged)
        np.copyto(sky, np.nan, where=too_faint)
        index = np.where((imaged[0] >= self.threshold) & (sky[0] > 0), sky[1] / sky[0], np.nan)
        for output, values in zip(outputs, (*sky, index), strict=True):
            output[inside] = values
