"""`mosaic_taylor`, the public function that joins the Taylor terms of several pointings."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import islice
from typing import TYPE_CHECKING, NamedTuple

import astropy.units as u

from .._correcting.options import Options
from .._correcting.taylor_plan import check_count
from .._docstrings import with_option_descriptions
from .._errors import PrimaryBeamError
from .._io.image import Image
from .._io.inputs import is_list
from .core import Mosaic
from .plan import MosaicPlan
from .taylor_plan import plan_taylor_mosaic

if TYPE_CHECKING:
    from .._beams.base import BeamLike
    from .._observation.ms_selection import VisLike
    from .._types import (
        GainsLike,
        ImageInMemory,
        ImageOrPath,
        NoiseLike,
        PixelArray,
        Pointings,
        RestoringBeamLike,
        TargetLike,
        TrackLike,
        Weights,
    )


class TaylorMosaicResult(NamedTuple):
    """What `mosaic_taylor` returns. Each image is of the class of the first pointing's tt0.

    Attributes
    ----------
    terms : list
        The sky's tt0, tt1, ..., about the reference frequency that their headers state.
    noise : image
        The 1-sigma noise of tt0.
    alpha : image
        The spectral index, tt1 / tt0. It is NaN where tt0 is below 5 times its noise, or where its
        own error is above 1.5.
    alpha_error : image
        The 1-sigma error of the index from the noise, with the same blanks.
    """

    terms: list[ImageInMemory]
    noise: ImageInMemory
    alpha: ImageInMemory
    alpha_error: ImageInMemory


class _MosaicOfTerms(Mosaic):
    """Joining terms that come a pointing at a time, so many of each as ``counts`` says."""

    def __init__(self, options: Options, counts: Sequence[int]) -> None:
        super().__init__(options)
        check_count(counts[0])
        self._counts = counts

    def _plan(self, images: Sequence[Image]) -> MosaicPlan:
        remaining = iter(images)
        pointings = [list(islice(remaining, count)) for count in self._counts]
        return plan_taylor_mosaic(pointings, self.options)

    def _arrays(self, plan: MosaicPlan, *, lazy: bool) -> Sequence[PixelArray]:
        arrays = super()._arrays(plan, lazy=False)
        if not lazy:
            return arrays
        import dask.array as da

        return [da.from_array(array, name=False) for array in arrays]


@with_option_descriptions
def mosaic_taylor(
    terms_by_pointing: Sequence[Sequence[ImageOrPath]],
    *,
    beam: BeamLike = "auto",
    track: TrackLike | None = None,
    pointings: Pointings | None = None,
    pointing: Pointings | None = None,
    noise: NoiseLike | None = None,
    cutoff: float = 0.05,
    target: TargetLike | None = None,
    restoring_beam: RestoringBeamLike | None = None,
    gains: GainsLike | None = None,
    frequency: u.Quantity | None = None,
    force: bool = False,
    corrected: bool = False,
    bandwidth: u.Quantity | None = None,
    vis: VisLike | Sequence[VisLike] | None = None,
    frequencies: u.Quantity | None = None,
    weights: Weights | None = None,
) -> TaylorMosaicResult:
    """Join the Taylor terms of overlapping pointings into corrected terms and a spectral index.

    All pointings are solved together, each with its own band, noise and beam. They are first
    brought to one restoring beam, and to the mean of their reference frequencies.

    Parameters
    ----------
    terms_by_pointing : list of lists of cubes, Projections, image HDUs, HDULists, NDData or paths
        Each pointing's tt0, tt1, ..., in order. They are uncorrected, or corrected together by
        this package. All are read into memory; `mosaic_files` streams them instead.
    $beam
    $pointings
    noise : Quantity, float or sequence, optional
        The noise of the uncorrected tt0: one for all, or one for each pointing. By default it is
        measured. That of the higher terms follows from the band's weights.
    cutoff : float, optional
        A pointing has no weight where its band-averaged beam is below this.
    $target
    $restoring_beam
    $gains
    frequency : Quantity, optional
        The frequency about which the given terms are expanded, in place of their headers'.
    $force
    $corrected
    bandwidth : Quantity, optional
        The full width of an evenly weighted band around each reference frequency.
    $vis_for_pointings
    frequencies : Quantity, optional
        The frequencies that were imaged. Without these, ``bandwidth`` or ``vis``, each header's
        band is sampled evenly, with a warning.
    $weights_for_pointings

    Returns
    -------
    TaylorMosaicResult
        The ``terms``, the ``noise`` of tt0, the index ``alpha`` and its ``alpha_error``.

    Examples
    --------
    The sky has 2 K at 1 GHz and 1 K at 2 GHz. Each pointing images the mean and the slope of that
    times its beam.

    >>> import astropy.units as u
    >>> import numpy as np
    >>> from astropy.io import fits
    >>> import astropy_vlapb as pb
    >>> header = fits.Header({"NAXIS1": 32, "NAXIS2": 32, "TELESCOP": "EVLA", "BUNIT": "K"})
    >>> header.update(CTYPE1="RA---SIN", CRVAL1=150, OBSRA=150, CRPIX1=17, CDELT1=-0.008)
    >>> header.update(CTYPE2="DEC--SIN", CRPIX2=17, CDELT2=0.008)
    >>> terms = []
    >>> for dec in (30.0, 30.15):
    ...     header.update(CRVAL2=dec, OBSDEC=dec)
    ...     low = 2 * pb.beam_image(header, frequency=1 * u.GHz).data
    ...     high = 1 * pb.beam_image(header, frequency=2 * u.GHz).data
    ...     planes = [(low + high) / 2, (high - low) * 1.5]
    ...     terms.append([fits.PrimaryHDU(plane, header) for plane in planes])
    >>> band = {"frequencies": [1, 2] * u.GHz, "frequency": 1.5 * u.GHz}
    >>> result = pb.mosaic_taylor(terms, noise=0.01, **band)
    >>> print(f"{np.nanmedian(result.terms[0].data):.2f} K, {np.nanmedian(result.alpha.data):.2f}")
    1.50 K, -1.00
    """
    options = Options.among(locals())
    if not (
        is_list(terms_by_pointing) and terms_by_pointing and all(map(is_list, terms_by_pointing))
    ):
        raise PrimaryBeamError(
            "Give a list with each pointing's list of terms, [[tt0, tt1], [tt0, tt1], ...]."
        )
    operation = _MosaicOfTerms(options, [len(terms) for terms in terms_by_pointing])
    products = operation.in_memory([term for terms in terms_by_pointing for term in terms])
    tt0, tt0_noise, *higher_terms, alpha, alpha_error = products
    return TaylorMosaicResult([tt0, *higher_terms], tt0_noise, alpha, alpha_error)
