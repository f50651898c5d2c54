"""`mosaic_taylor`, the public function that joins the Taylor terms of several pointings."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import astropy.units as u
from astropy.io import fits

from .._blocks import whole
from .._correcting.options import BeamOptions
from .._correcting.taylor_plan import check_count
from .._docstrings import with_option_descriptions
from .._errors import PrimaryBeamError, warn
from .._files import is_path
from .._io.image import MemoryImage
from .._io.inputs import ImageParts, parts_of
from .._io.pixels import ArrayPixels, Encoding
from .._pointings.inputs import InputImage, check_no_repeats
from .outputs import as_images, computed_products
from .plan import MosaicOptions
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


def _parts_of_pointings(pointings: Sequence[Sequence[ImageOrPath]]) -> list[list[ImageParts]]:
    """Return the arrays in each term of each pointing, or refuse what is no list of lists."""

    def is_list(value: object) -> bool:
        return isinstance(value, list | tuple) and not isinstance(value, fits.HDUList)

    if not (is_list(pointings) and pointings and all(is_list(terms) for terms in pointings)):
        raise PrimaryBeamError(
            "Give a list with each pointing's list of terms, [[tt0, tt1], [tt0, tt1], ...]."
        )
    check_no_repeats([term for terms in pointings for term in terms if is_path(term)])
    parts = [[parts_of(term) for term in terms] for terms in pointings]
    if len({len(term.images) for terms in parts for term in terms}) > 1:
        raise PrimaryBeamError(
            "The terms have different Stokes planes. Select the same ones with CASA's imsubimage."
        )
    return parts


def _computed(image: MemoryImage) -> InputImage:
    """Return a term with its pixels in memory, since each box of a lazy one costs a computation."""
    given = InputImage.of(image)
    if not image.pixels.is_lazy:
        return given
    with given.pixels.reader() as read:
        values = read(whole(given.pixels.shape))
    return replace(given, pixels=ArrayPixels(values, Encoding(values.dtype)))


def _mosaic_of(
    pointings: list[list[MemoryImage]], options: BeamOptions, mosaic_options: MosaicOptions
) -> tuple[list[ImageInMemory], list[str]]:
    """Return the products of one array from each term, and any doubts."""
    inputs = [[_computed(term) for term in terms] for terms in pointings]
    plan = plan_taylor_mosaic(inputs, options, mosaic_options)
    arrays: list[PixelArray] = list(computed_products(plan))
    template = pointings[0][0]
    if template.pixels.is_lazy:
        import dask.array as da

        arrays = [da.from_array(array, name=False) for array in arrays]
    return as_images(plan, arrays, like=template), plan.notes


@with_option_descriptions
def mosaic_taylor(
    terms_by_pointing: Sequence[Sequence[ImageOrPath]],
    *,
    beam: BeamLike = "auto",
    pointings: Pointings | None = None,
    noise: NoiseLike | None = None,
    cutoff: float = 0.05,
    target: TargetLike | None = None,
    restoring_beam: RestoringBeamLike | None = None,
    gains: GainsLike | None = None,
    frequency: u.Quantity | None = None,
    force: bool = False,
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
    parts = _parts_of_pointings(terms_by_pointing)
    options = BeamOptions(
        beam=beam,
        pointing=pointings,
        frequency=frequency,
        cutoff=cutoff,
        force=force,
        bandwidth=bandwidth,
        vis=vis,
        frequencies=frequencies,
        weights=weights,
    )
    mosaic_options = MosaicOptions(
        noise=noise, target=target, restoring_beam=restoring_beam, gains=gains
    )
    check_count(len(parts[0]))
    first_term = parts[0][0]
    results = []  # for each component of a Stokes cube
    notes = []
    for component in range(len(first_term.images)):
        images = [[term.images[component] for term in terms] for terms in parts]
        products, component_notes = _mosaic_of(images, options, mosaic_options)
        results.append(products)
        notes += component_notes
    warn(*notes)

    joined = [first_term.join(components) for components in zip(*results, strict=True)]
    tt0, tt0_noise, *higher_terms, alpha, alpha_error = joined
    return TaylorMosaicResult([tt0, *higher_terms], tt0_noise, alpha, alpha_error)
