"""`correct_taylor`, which corrects the Taylor terms of a wide-band image."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import astropy.units as u

from .._docstrings import with_option_descriptions
from .._errors import PrimaryBeamError
from .._io.inputs import is_list
from .options import Options
from .taylor_plan import CorrectTerms

if TYPE_CHECKING:
    from .._beams.base import BeamLike
    from .._observation.ms_selection import VisLike
    from .._types import ImageInMemory, ImageOrPath, PositionLike, QuantityLike, TrackLike, Weights


class TaylorResult(NamedTuple):
    """What `correct_taylor` returns.

    Attributes
    ----------
    terms : list
        The corrected tt0, tt1, ..., each of its input's class.
    alpha : same class as tt0
        The spectral index at the reference frequency, tt1 / tt0.
    """

    terms: list[ImageInMemory]
    alpha: ImageInMemory


@with_option_descriptions
def correct_taylor(
    terms: Sequence[ImageOrPath],
    *,
    frequencies: u.Quantity | None = None,
    weights: Weights | None = None,
    beam: BeamLike = "auto",
    track: TrackLike | None = None,
    pointing: PositionLike | None = None,
    reference_frequency: u.Quantity | None = None,
    cutoff: float = 0.05,
    threshold: QuantityLike | None = None,
    force: bool = False,
    vis: VisLike | None = None,
) -> TaylorResult:
    """Correct the Taylor terms of multi-term imaging, and compute the spectral index.

    Parameters
    ----------
    terms : sequence of cubes, Projections, Slices, image HDUs, HDULists, NDData or paths
        All of tt0, tt1, ..., in order. The command ``vlapb taylor`` does the same for files, in
        little memory.
    frequencies : Quantity, optional
        The frequencies that were imaged, such as the spectral windows' centres. By default the
        header's band is sampled evenly, with a warning.
    $weights
    $beam
    $pointing
    reference_frequency : Quantity, optional
        The frequency about which the terms are expanded, in place of the header's.
    cutoff : float, optional
        Pixels where the band-averaged beam is below this are NaN, as are those where the
        solution is ill-conditioned.
    threshold : float or Quantity, optional
        The index is NaN where the uncorrected tt0 is below this. The default is five times the
        noise, measured from the negative pixels.
    $force
    $vis

    Returns
    -------
    TaylorResult
        The corrected ``terms``, and the spectral index ``alpha``.

    Examples
    --------
    A flat spectrum of 1 Jy, seen at 1 and 2 GHz, is imaged as the mean and the slope of the beam.

    >>> import astropy.units as u
    >>> from astropy.io import fits
    >>> import astropy_vlapb as pb
    >>> header = fits.Header({"NAXIS1": 9, "NAXIS2": 9, "TELESCOP": "EVLA"})
    >>> header.update(CTYPE1="RA---SIN", CRVAL1=150, OBSRA=150, CRPIX1=5, CDELT1=-0.03)
    >>> header.update(CTYPE2="DEC--SIN", CRVAL2=30, OBSDEC=30, CRPIX2=5, CDELT2=0.03)
    >>> low, high = (pb.beam_image(header, frequency=ghz * u.GHz).data for ghz in (1, 2))
    >>> tt0 = fits.PrimaryHDU((low + high) / 2, header)
    >>> tt1 = fits.PrimaryHDU((high - low) * 1.5, header)
    >>> band = {"frequencies": [1, 2] * u.GHz, "reference_frequency": 1.5 * u.GHz}
    >>> result = pb.correct_taylor([tt0, tt1], **band)
    >>> print(f"{result.terms[0].data[0, 0]:.2f} {abs(result.alpha.data[0, 0]):.2f}")
    1.00 0.00
    """
    options = Options.among(locals())
    if not is_list(terms):
        raise PrimaryBeamError("Give the Taylor terms as a list, [tt0, tt1, ...].")
    *corrected, alpha = CorrectTerms(options).in_memory(terms)
    return TaylorResult(corrected, alpha)
