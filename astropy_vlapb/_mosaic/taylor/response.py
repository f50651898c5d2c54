"""How one pointing turns the sky's Taylor terms into its own, at each offset from its centre.

Let A be the Vandermonde matrix of (f - f0) / f0 for the pointing's own f0, and V the same for the
sky's. With W the weights and P the beam, write sqrt(W) A = QR. The imaged terms t then obey

    R t = G s + noise,    G = Q' P sqrt(W) V,

where s are the sky's terms, and the noise is white. Both sides are scaled here so that it has the
size of the noise in tt0.
"""

import numpy as np

from ..._engine.arithmetic import Arithmetic, Arrays
from ..._engine.taylor_solver import MAX_CONDITION
from ..._models.bandwidth import WeightedBand
from ..._models.pattern import BeamPattern
from ..._types import Array, DType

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
