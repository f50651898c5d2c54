"""Whether images are the Taylor terms of one imaging run."""

import re
from collections.abc import Sequence

import numpy as np

from .._errors import PrimaryBeamError, overridable
from .._images.header import ImageHeader
from .._limits import MAX_TAYLOR_TERMS
from .._observation.evidence import Finding
from .._observation.frames import Position
from .._observation.offsets import OffsetMap
from .._observation.state import find_clue, name_parts
from .._observation.taylor_terms import logged_n_terms, term_order
from .._planning import refusals
from .._planning.setup import ObservingSetup
from .._types import Array

_SAME_PLACE_PIXELS = 0.01
_SAME_FREQUENCY = 1e-6  # as a fraction
_PRODUCT_IN_NAME = re.compile(r"\.(image|residual|model)(?=\.tt\d)")
_JY_PER_BEAM = {"jy/beam", "jybeam-1", "beam-1jy"}


def check_count(count: int) -> None:
    """Refuse too few terms, or too many."""
    if not 2 <= count <= MAX_TAYLOR_TERMS:
        raise PrimaryBeamError(
            f"Give 2 to {MAX_TAYLOR_TERMS} Taylor terms, tt0 first; got {count}. For tt0 alone, "
            "use correct with --vis (vis=), or with its band."
        )


def check_term_order(terms: Sequence[ImageHeader]) -> None:
    """Refuse terms out of order, or a part of those that were fitted, which gives the wrong sky."""
    for order, header in enumerate(terms):
        if term_order(header) not in (None, order):
            raise header.error(f"is given as tt{order}. Give every term once, in order from tt0.")
    count = logged_n_terms(terms[0])
    if count not in (None, 1, len(terms)):
        raise terms[0].error(
            f"was imaged with nterms = {count}, but {len(terms)} terms are given. Give them all."
        )


def _product(header: ImageHeader) -> str | None:
    """Return which of tclean's products a term's name shows it to be."""
    products = _PRODUCT_IN_NAME.findall(name_parts(header.name or ""))
    return products[-1] if products else None


def _product_difference(tt0: ImageHeader, other: ImageHeader) -> str | None:
    product = _product(other)
    tt0_product = _product(tt0)
    if product and tt0_product and product != tt0_product:
        return f"its name says {product}, and tt0's {tt0_product}"
    units = {header.text("BUNIT").lower().replace(" ", "") for header in (tt0, other)}
    if len(units) > 1 and not units <= _JY_PER_BEAM:
        return f"its unit is {other.text('BUNIT')!r}, and tt0's {tt0.text('BUNIT')!r}"
    return None


def _check_one_product(terms: Sequence[ImageHeader]) -> None:
    """Refuse a mixture of images, residuals and models, which their names or units show."""
    for header in terms[1:]:
        if difference := _product_difference(terms[0], header):
            raise header.error(
                f"is not a term of the same image as tt0: {difference}. Give .image.tt0, "
                f".image.tt1 and so on, or use {refusals.FORCE} if they do belong together."
            )


def check_same_product(first_terms: Sequence[ImageHeader]) -> None:
    """Refuse pointings of which some are given as images and others as residuals or models."""
    named = [header for header in first_terms if _product(header)]
    for header in named[1:]:
        if _product(header) != _product(named[0]):
            raise header.error(
                f"is tclean's {_product(header)}, but {named[0].label} is its "
                f"{_product(named[0])}. Give one kind, as with *.image.tt?, or use "
                f"{refusals.FORCE}."
            )


def check_terms(terms: Sequence[ImageHeader], *, force: bool) -> list[str]:
    """Refuse what the headers and names rule out, and return any doubts."""
    notes = []
    for header in terms:
        notes += refusals.check_one_pointing(header, force=force)
        notes += refusals.check_uncorrected(header, force=force)
        notes += refusals.check_brightness(header, force=force)
        mvc = find_clue(header, Finding.MVC)
        notes += refusals.judge(header, mvc, refusals.ADVICE_FOR_MVC, force=force)
    check_term_order(terms)
    return notes + overridable(lambda: _check_one_product(terms), force=force)


def _corner_offsets(setup: ObservingSetup, pointing: Position) -> Array:
    """Return the offsets from a pointing of an image's corners, edges' middles and centre."""
    rows, columns = (np.array([0, length // 2, length - 1]) for length in setup.grid.shape)
    offsets = OffsetMap(setup.grid, setup.axes.frame.local_axes(pointing))
    return np.array(offsets.east_and_north(columns, rows[:, None]))


def _grid_difference(tt0: ObservingSetup, other: ObservingSetup) -> str | None:
    if tt0.header.shape != other.header.shape or tt0.grid.array_axes != other.grid.array_axes:
        return f"shape {other.header.shape} against {tt0.header.shape}"
    tt0_offsets = _corner_offsets(tt0, tt0.pointing.position)
    other_offsets = _corner_offsets(other, tt0.pointing.position)
    tolerance = _SAME_PLACE_PIXELS * tt0.grid.pixel_arcmin
    if not np.allclose(tt0_offsets, other_offsets, rtol=0, atol=tolerance, equal_nan=True):
        return "its pixels lie elsewhere on the sky"
    if not np.allclose(tt0.ghz, other.ghz, rtol=_SAME_FREQUENCY):
        return f"{other.ghz[0]:g} GHz against {tt0.ghz[0]:g} GHz"
    return None


def check_same_grid(tt0: ObservingSetup, other: ObservingSetup) -> None:
    """Refuse a term whose pixels or frequency are not tt0's."""
    if difference := _grid_difference(tt0, other):
        raise other.header.error(
            f"is not on the same grid as tt0 ({difference}). Give terms from one imaging run."
        )
