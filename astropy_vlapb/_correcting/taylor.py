"""`correct_taylor`, and the same for files: correcting the Taylor terms of a wide-band image."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import astropy.units as u
from astropy.io import fits

from .._docstrings import with_option_descriptions
from .._errors import PrimaryBeamError, warn
from .._io.image import MemoryImage
from .._io.image_file import ImageFile
from .._io.inputs import ImageParts, parts_of
from .._io.output import Destination, OutputSet, fits_name, make_folder, names_folder
from .._types import PathLike
from .correct import write_outputs
from .options import BeamOptions
from .running import RunOptions, run_on_arrays
from .taylor_plan import TaylorPlan, check_count, plan_taylor

if TYPE_CHECKING:
    from .._beams.base import BeamLike
    from .._observation.ms_selection import VisLike
    from .._types import ImageInMemory, ImageOrPath, PositionLike, QuantityLike, Weights

_TT0_AND_SUFFIX = re.compile(r"([._-]tt0)?\.(fits?|fts)\b.*", re.IGNORECASE)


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


def _parts_of_terms(terms: Sequence[ImageOrPath]) -> list[ImageParts]:
    """Return the arrays in each term, or refuse what is no list of terms."""
    if not isinstance(terms, list | tuple) or isinstance(terms, fits.HDUList):
        raise PrimaryBeamError("Give the Taylor terms as a list, [tt0, tt1, ...].")
    check_count(len(terms))
    parts = [parts_of(term) for term in terms]
    if len({len(each.images) for each in parts}) > 1:
        raise PrimaryBeamError("The terms have different Stokes planes. Give terms from one run.")
    return parts


def _uncertainty_notes(terms: Sequence[ImageFile | MemoryImage]) -> list[str]:
    return [
        f"{term.header.label} has an uncertainty, which the result leaves out: the correction "
        "mixes the terms, whose errors are not independent. Measure the noise in the corrected "
        "terms instead."
        for term in terms
        if term.uncertainty()
    ]


def _solve(
    terms: Sequence[MemoryImage], options: BeamOptions, threshold: QuantityLike | None
) -> tuple[list[ImageInMemory], list[str]]:
    """Return the corrected terms followed by the index, and any doubts."""
    inputs = [term.pixels for term in terms]
    plan = plan_taylor([term.header for term in terms], inputs, options, threshold)
    outputs = run_on_arrays(plan.calculation, inputs)
    templates = (*terms, terms[0])  # the index is like tt0
    results = []
    for template, pixels, update in zip(templates, outputs, plan.updates, strict=True):
        results.append(update.rebuild(template, pixels))
    return results, plan.setup.notes + _uncertainty_notes(terms)


@with_option_descriptions
def correct_taylor(
    terms: Sequence[ImageOrPath],
    *,
    frequencies: u.Quantity | None = None,
    weights: Weights | None = None,
    beam: BeamLike = "auto",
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
    parts = _parts_of_terms(terms)
    options = BeamOptions(
        beam=beam,
        pointing=pointing,
        frequency=reference_frequency,
        cutoff=cutoff,
        force=force,
        vis=vis,
        frequencies=frequencies,
        weights=weights,
    )
    solutions = []  # for each component of a Stokes cube: tt0, tt1, ..., alpha
    notes = []
    for component_terms in zip(*(each.images for each in parts), strict=True):
        solution, component_notes = _solve(component_terms, options, threshold)
        solutions.append(solution)
        notes += component_notes
    warn(*notes)

    corrected = []
    for order, each in enumerate(parts):
        corrected.append(each.join([solution[order] for solution in solutions]))
    alpha = parts[0].join([solution[-1] for solution in solutions])
    return TaylorResult(corrected, alpha)


def taylor_outputs(prefix: str, sources: Sequence[PathLike]) -> list[str]:
    """Return the names of the corrected terms and the index. In a folder, they follow tt0's."""
    if names_folder(prefix):
        stem = _TT0_AND_SUFFIX.sub("", fits_name(sources[0]))
        prefix = str(make_folder(prefix) / stem)
    terms = [f"{prefix}.tt{order}.fits" for order in range(len(sources))]
    return [*terms, f"{prefix}.alpha.fits"]


def correct_taylor_files(
    sources: Sequence[PathLike],
    prefix: str,
    options: BeamOptions,
    threshold: QuantityLike | None,
    running: RunOptions,
) -> TaylorPlan:
    """Stream the terms into the files that `taylor_outputs` names."""
    check_count(len(sources))
    all_inputs = [*sources, *options.input_paths()]
    destinations = [
        Destination(name, all_inputs, overwrite=running.overwrite)
        for name in taylor_outputs(prefix, sources)
    ]
    with OutputSet() as outputs:
        outputs.watch_inputs(sources)
        beside = destinations[0].path
        terms = [ImageFile.decompressed(path, beside, cleanup=outputs) for path in sources]
        headers = [term.header for term in terms]
        plan = plan_taylor(headers, [term.pixels for term in terms], options, threshold)
        plan.setup.notes += _uncertainty_notes(terms)
        write_outputs(
            plan,
            sources=[term.pixels for term in terms],
            templates=[*terms, terms[0]],  # the index is like tt0
            destinations=destinations,
            running=running,
            outputs=outputs,
        )
    return plan
