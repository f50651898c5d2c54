"""Correcting the Taylor terms of wide-band images, in memory and in files."""

import os
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np
from astropy.coordinates import SkyCoord
from astropy.io import fits

from .._engine.in_memory import run_on_arrays
from .._errors import PrimaryBeamError, warn
from .._images.inputs import parts_of
from .._images.output.destination import Destination, fits_name, make_folder, names_folder
from .._images.output.output_set import OutputSet
from .._images.stored.image_file import ImageFile
from .._planning.options import BeamOptions
from .._planning.plan import Plan
from .._types import PathLike
from .correct_file import RunOptions, write_outputs
from .taylor_plan import TaylorCorrection
from .taylor_terms import check_count


class TaylorResult(NamedTuple):
    """What `correct_taylor` returns.

    Attributes
    ----------
    terms : list
        The corrected tt0, tt1, ..., each of its input's class.
    alpha : same class as tt0
        The spectral index at the reference frequency, tt1 / tt0.
    """

    terms: list[Any]
    alpha: Any


def correct_taylor(
    terms: Sequence[Any],
    *,
    frequencies: u.Quantity | None = None,
    weights: Sequence[float] | None = None,
    beam: Any = "auto",
    pointing: SkyCoord | str | None = None,
    reference_frequency: u.Quantity | None = None,
    cutoff: float = 0.05,
    threshold: float | u.Quantity | None = None,
    force: bool = False,
    vis: Any = None,
) -> TaylorResult:
    """Correct the Taylor terms of multi-term imaging, and compute the spectral index.

    Parameters
    ----------
    terms : sequence of images
        All of tt0, tt1, ..., in order, in any class that `correct` takes. ``vlapb taylor`` does
        the same for files, in little memory.
    frequencies : Quantity, optional
        The frequencies that were imaged, such as the spectral windows' centres. By default the
        header's band is sampled evenly, with a warning.
    weights : sequence of float, optional
        The imaging weight at each frequency. They are equal by default.
    beam, pointing : see `correct`
        Which beam, and where.
    reference_frequency : Quantity, optional
        The frequency about which the terms are expanded, in place of the header's.
    cutoff : float, optional
        Pixels where the band-averaged beam is below this are NaN, as are those where the
        solution is ill-conditioned.
    threshold : float or Quantity, optional
        The index is NaN where the uncorrected tt0 is below this. The default is five times the
        noise, measured from the negative pixels.
    force : bool, optional
        Go on even if the terms seem to be mosaics or corrected already.
    vis : path or MeasurementSet, optional
        The imaged measurement set. It gives the pointing, frequencies and natural weights.

    Returns
    -------
    TaylorResult
        ``terms`` and ``alpha``.
    """
    if not isinstance(terms, list | tuple) or isinstance(terms, fits.HDUList):
        raise PrimaryBeamError("Give the Taylor terms as a list, [tt0, tt1, ...].")
    check_count(len(terms))
    if any(isinstance(term, str | os.PathLike) for term in terms):
        raise PrimaryBeamError("Open the terms with fits.open, or use vlapb taylor for files.")
    groups, joins = zip(*((each.images, each.join) for each in map(parts_of, terms)), strict=True)
    if len({len(images) for images in groups}) > 1:
        raise PrimaryBeamError("The terms have different Stokes planes. Give terms from one run.")
    options = BeamOptions(
        beam,
        pointing,
        reference_frequency,
        cutoff,
        force,
        vis=vis,
        frequencies=frequencies,
        weights=weights,
    )
    results, notes = zip(
        *(_solve(images, options, threshold) for images in zip(*groups, strict=True)), strict=True
    )
    warn(*(note for some in notes for note in some))
    pairs = zip((*joins, joins[0]), zip(*results, strict=True), strict=True)
    *corrected, alpha = (join(list(parts)) for join, parts in pairs)
    return TaylorResult(corrected, alpha)


def _solve(images: Sequence[Any], options: BeamOptions, threshold: Any) -> tuple[Any, list[str]]:
    dtype = np.result_type(*(image.pixels.encoding.floats for image in images))
    correction = TaylorCorrection([image.header for image in images], options, threshold, dtype)
    inputs = [image.pixels for image in images]
    plan = correction.plan(inputs[0])
    outputs = zip(
        (*images, images[0]), run_on_arrays(plan.calculation, inputs), plan.updates, strict=True
    )
    return [update.rebuild(image, pixels) for image, pixels, update in outputs], plan.setup.notes


def taylor_outputs(prefix: str, sources: Sequence[PathLike]) -> list[str]:
    if names_folder(prefix):
        prefix = str(
            make_folder(prefix)
            / re.sub(r"(?i)([._-]tt0)?\.(fits?|fts)\b.*", "", fits_name(sources[0]))
        )
    count = len(sources)
    return [*(f"{prefix}.tt{order}.fits" for order in range(count)), f"{prefix}.alpha.fits"]


def correct_taylor_files(
    sources: Sequence[PathLike],
    prefix: str,
    options: BeamOptions,
    threshold: Any,
    running: RunOptions,
) -> tuple[Plan, TaylorCorrection]:
    """Stream the terms into the files that `taylor_outputs` names."""
    check_count(len(sources))
    outputs = [
        Destination(name, [*sources, *options.input_paths()], overwrite=running.overwrite)
        for name in taylor_outputs(prefix, sources)
    ]
    with OutputSet() as cleanup:
        images = [ImageFile.decompressed(path, outputs[0].path, cleanup) for path in sources]
        dtype = np.result_type(*(image.encoding.floats for image in images))
        correction = TaylorCorrection([image.header for image in images], options, threshold, dtype)
        plan = correction.plan(images[0].pixels)
        write_outputs(plan, images, [*images, images[0]], outputs, running, cleanup)
    return plan, correction
