"""Whether images are the Taylor terms of one imaging run."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from .._errors import PrimaryBeamError
from .._images.header import ImageHeader
from .._limits import MAX_TAYLOR_TERMS
from .._observation.evidence import Finding
from .._observation.offsets import OffsetMap
from .._observation.state import find, name_parts
from .._planning import refusals
from .._planning.setup import ObservingSetup


def check_count(count: int) -> None:
    if not 2 <= count <= MAX_TAYLOR_TERMS:
        raise PrimaryBeamError(
            f"Give 2 to {MAX_TAYLOR_TERMS} Taylor terms, tt0 first; got {count}. For tt0 alone, "
            "use correct with --bandwidth (bandwidth=)."
        )


def _check_order(terms: Sequence[ImageHeader]) -> None:
    for order, cards in enumerate(terms):
        named = re.findall(r"(?<![a-z])tt(\d)(?!\d)", Path(cards.name or "").name)
        if named and int(named[-1]) != order:
            raise cards.error(f"is given as tt{order}. Give every term once, in order from tt0.")
    # tclean's log says how many terms it fitted; a part of them solves to the wrong sky.
    counts = re.findall(r"\bnterms\s*=\s*(\d+)", "\n".join(terms[0].history))
    if counts and int(counts[-1]) not in (1, len(terms)):
        raise terms[0].error(
            f"was imaged with nterms = {counts[-1]}, but {len(terms)} terms are given. "
            "Give them all."
        )


def check_same_grid(first: ObservingSetup, other: ObservingSetup) -> None:
    rows, columns = (np.array([0, length // 2, length - 1]) for length in first.grid.shape)
    here, there = (
        np.array(
            OffsetMap(s.grid, s.axes.frame.local_axes(first.pointing.position)).offsets(
                columns, rows[:, None]
            )
        )
        for s in (first, other)
    )
    if (first.header.shape, first.grid.array_axes) != (other.header.shape, other.grid.array_axes):
        difference = f"shape {other.header.shape} against {first.header.shape}"
    elif not np.allclose(here, there, rtol=0, atol=0.01 * first.grid.pixel_arcmin, equal_nan=True):
        difference = "its pixels lie elsewhere on the sky"
    elif not np.allclose(first.ghz, other.ghz, rtol=1e-6):
        difference = f"{other.ghz[0]:g} GHz against {first.ghz[0]:g} GHz"
    else:
        return
    raise other.header.error(
        f"is not on the same grid as tt0 ({difference}). Give terms from one imaging run."
    )


def _check_one_product(terms: Sequence[ImageHeader]) -> None:
    """Refuse a mixture of images, residuals and models, which their names or units show."""

    def product(cards: ImageHeader) -> list[str]:
        return re.findall(r"\.(image|residual|model)(?=\.tt\d)", name_parts(cards.name or ""))[-1:]

    first = terms[0]
    for cards in terms[1:]:
        unit, first_unit = (c.text("BUNIT").lower().replace(" ", "") for c in (cards, first))
        if product(cards) and product(first) and product(cards) != product(first):
            difference = f"its name says {product(cards)[0]}, and tt0's {product(first)[0]}"
        elif unit != first_unit and not {unit, first_unit} <= {"jy/beam", "jybeam-1", "beam-1jy"}:
            difference = f"its unit is {cards.text('BUNIT')!r}, and tt0's {first.text('BUNIT')!r}"
        else:
            continue
        raise cards.error(
            f"is not a term of the same image as tt0: {difference}. Give .image.tt0, .image.tt1 "
            f"and so on, or use {refusals.FORCE} if they do belong together."
        )


def check_terms(terms: Sequence[ImageHeader], force: bool) -> list[str]:
    """Refuse what the headers and names rule out, and return any doubts."""
    notes = []
    for cards in terms:
        notes += refusals.check_one_pointing(cards, force)
        notes += refusals.check_uncorrected(cards, force)
        notes += refusals.check_brightness(cards, force)
        notes += refusals.judge(cards, find(cards, Finding.MVC), force, refusals.FOR_MVC)
    _check_order(terms)
    if not force:
        _check_one_product(terms)
    return notes
