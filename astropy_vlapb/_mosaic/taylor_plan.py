"""Sorting Taylor terms into pointings, accepting those, and planning their mosaic."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from .._blocks import whole
from .._correcting.arithmetic import Calculation
from .._correcting.beam_operations import Plan
from .._correcting.checks import check_brightness
from .._correcting.options import Options
from .._correcting.record import AppliedBeam, recorded_term_correction
from .._correcting.setup import ObservingSetup
from .._correcting.squint import has_squint, needs_hands
from .._correcting.taylor_matrices import ImagedTerms, TermResponse
from .._correcting.taylor_plan import CorrectTerms, check_count, mixing_of
from .._errors import MergedWarnings, PrimaryBeamError, listing, warn
from .._io.header import ImageHeader
from .._io.image import Image
from .._io.pixels import ArrayPixels, Encoding, Pixels
from .._observation.evidence import name_parts
from .._observation.history import ORDER_IN_NAME, TERM, history_of, order_in_name, term_order
from .._observation.instrument import has_signed_planes
from .._pointings.agreement import JoinedChannels, check_same_quantity
from .._pointings.inputs import (
    ADVICE_TO_SAY_CORRECTED,
    AcceptedImage,
    accept_as_corrected,
    beam_as_recorded,
    check_one_kind,
    planes_shape,
    pointing_image,
)
from .._pointings.restoring_beams import read_beams
from .._pointings.several_images import options_for_each
from .._pointings.wide_planes import common_band
from .._types import Array
from .plan import MosaicPlan, lay_out_mosaic
from .taylor_sums import TaylorCombiner, TermImages, taylor_products

# Terms whose restoring beams differ by more than this, in either axis squared, are not of one run.
_SAME_RESTORING_BEAM = 0.01


def _check_counts(pointings: Sequence[Sequence[Image]]) -> None:
    first = pointings[0]
    check_count(len(first))
    for terms in pointings[1:]:
        if len(terms) != len(first):
            name = terms[0].header.label if terms else "A pointing"
            raise PrimaryBeamError(
                f"{name} comes with {len(terms)} Taylor term(s), but {first[0].header.label} with "
                f"{len(first)}. Give every pointing all its terms, and image all with one nterms."
            )


class _FindBeamOfTerms(CorrectTerms):
    """Finding the beam of terms, which may have been corrected together."""

    advice_for_corrected = ADVICE_TO_SAY_CORRECTED

    def _accept(self, header: ImageHeader) -> AppliedBeam | None:
        if accept_as_corrected(header, self.options):
            return None
        recorded = recorded_term_correction(header)
        if recorded is None:
            return super()._accept(header)
        check_brightness(header, force=self.options.force)
        return recorded

    def _settle(
        self, headers: Sequence[ImageHeader], recorded: Sequence[AppliedBeam | None]
    ) -> ObservingSetup:
        tt0s = recorded[0]
        for header, own in zip(headers, recorded, strict=True):
            if any(recorded) and not (own and tt0s and own.entries() == tt0s.entries()):
                raise header.error(
                    "was not corrected together with the other terms of its pointing. Give all "
                    "its terms as they were imaged, or all from one run of vlapb taylor."
                )
        return super()._settle(headers, recorded)

    def _check_planes(self, setup: ObservingSetup) -> None:
        super()._check_planes(setup)
        is_taken_out = setup.recorded and has_squint(setup.recorded.pattern)
        if needs_hands(setup.header, setup.applied.pattern) and not is_taken_out:
            raise setup.header.error(
                "has planes that the squint affects, which a mosaic of Taylor terms cannot take "
                "out. Correct each pointing's terms with vlapb taylor first, and join the results."
            )


def _undoing(plan: Plan, n_terms: int, options: Options) -> Calculation | None:
    """Return the calculation that gives back the imaged terms, if they were corrected."""
    if not (plan.setup.recorded or options.corrected):
        return None
    recorded = beam_as_recorded(plan) if plan.setup.recorded else plan
    response = TermResponse(mixing_of(recorded.setup, n_terms), recorded.setup.ghz[0], plan.dtype)
    return replace(recorded.calculation, arithmetic=ImagedTerms(response))


def _pixels_to_read(term: Image) -> Pixels:
    """Return a term's pixels, in memory if they are lazy: each box would cost a computation."""
    pixels = term.filled_pixels()
    if not pixels.is_lazy:
        return pixels
    with pixels.reader() as read:
        values = read(whole(pixels.shape))
    return ArrayPixels(values, Encoding(values.dtype))


def _restoring_beams(terms: Sequence[Image], shape: tuple[int, int]) -> Array | None:
    """Return the beams of tt0, and refuse a higher term that has others."""
    tt0, *higher_terms = terms
    beams = read_beams(tt0.header, tt0.beams_table(), shape)
    for term in higher_terms:
        own = read_beams(term.header, term.beams_table(), shape)
        if beams is None or own is None:
            continue
        if np.any(np.abs(own - beams) > _SAME_RESTORING_BEAM * np.nanmax(beams)):
            raise term.header.error(
                f"has another restoring beam than {tt0.header.label}. Give the terms as they were "
                "imaged, or smooth them all alike."
            )
    return beams


def _accepted(
    terms: Sequence[Image], pixels: Sequence[Pixels], plan: Plan, sky_ghz: float, options: Options
) -> AcceptedImage:
    beams = _restoring_beams(terms, planes_shape(plan))
    tt0 = pointing_image(pixels[0], plan, _undoing(plan, len(terms), options), beams)
    response = TermResponse(mixing_of(plan.setup, len(terms)), sky_ghz, plan.dtype)
    images = TermImages(**vars(tt0), higher_terms=list(pixels[1:]), response=response)
    return AcceptedImage(images, plan.setup, beams)


def plan_taylor_mosaic(pointings: Sequence[Sequence[Image]], options: Options) -> MosaicPlan:
    """Decide all that the headers can, given each pointing's terms in their order."""
    if options.spectral_index is not None:
        raise PrimaryBeamError(
            "Taylor terms measure each source's own spectral index. Leave out --spectral-index."
        )
    for number, terms in enumerate(pointings):
        for order, term in enumerate(terms):
            term.header.alias = f"Term {order} of pointing {number}"
    _check_counts(pointings)
    tt0_headers = [terms[0].header for terms in pointings]
    check_one_kind(tt0_headers, options)

    dtype = np.result_type(*(term.pixels.encoding.floats for terms in pointings for term in terms))
    all_pixels = [[_pixels_to_read(term) for term in terms] for terms in pointings]
    own_options = options_for_each(tt0_headers, options)
    plans = []
    merged = MergedWarnings()
    for terms, pixels, own in zip(pointings, all_pixels, own_options, strict=True):
        headers = [term.header for term in terms]
        with merged.about(headers[0].label):
            plans.append(_FindBeamOfTerms(own).plan_beam(headers, dtype, pixels[0]))
    merged.issue()
    setups = [plan.setup for plan in plans]

    are_alike = len({setup.ghz[0] for setup in setups}) == 1
    origin = "that of all pointings" if are_alike else "the mean of the pointings' own"
    band = common_band(setups, origin=f"the reference frequency, {origin}")
    triples = zip(pointings, all_pixels, plans, strict=True)
    accepted = [
        _accepted(terms, pixels, plan, band.ghz, options) for terms, pixels, plan in triples
    ]
    check_same_quantity(accepted)

    plan = lay_out_mosaic(accepted, JoinedChannels(np.array([band.ghz])), options)
    n_terms = len(pointings[0])
    combiner = TaylorCombiner(
        **vars(plan.combiner), n_terms=n_terms, is_signed=has_signed_planes(tt0_headers[0])
    )
    return replace(plan, combiner=combiner, products=taylor_products(n_terms), stated_band=band)


# --- Sorting a heap of Taylor terms into pointings.

_GIVE_ALL = "Give every term of every pointing, or the tt0 of each alone."


def are_taylor_terms(headers: Sequence[ImageHeader]) -> bool:
    """Return whether images are several different terms. Those of one order are plain images."""
    return len({term_order(header) or 0 for header in headers}) > 1


def _run_of(header: ImageHeader) -> str:
    """Return what the terms of one run share: their name less its order, or else their record."""
    name = name_parts(header.name or "")
    if order_in_name(name) is None:
        entries = history_of(header).records[-1].entries
        return repr({key: text for key, text in entries.items() if key != TERM})
    *_, order = ORDER_IN_NAME.finditer(name)
    return re.sub(r"[._-]+", ".", name[: order.start()] + name[order.end() :]).strip(".")


def _numbers_by_run(headers: Sequence[ImageHeader], orders: list[int]) -> list[list[int]]:
    runs = [_run_of(header) for header in headers]
    if len(set(zip(runs, orders, strict=True))) < len(headers):  # then only their folders differ
        folders = [Path(header.label).resolve().parent for header in headers]
        runs = [f"{folder}/{run}" for folder, run in zip(folders, runs, strict=True)]
    numbers_by_run = defaultdict(list)
    for number, run in enumerate(runs):
        numbers_by_run[run].append(number)
    return [sorted(numbers, key=orders.__getitem__) for numbers in numbers_by_run.values()]


def _sort_into_pointings(headers: Sequence[ImageHeader]) -> list[list[int]]:
    """Return the places of each pointing's tt0, tt1, ..., in the order of the pointings' tt0."""
    orders = []
    for header in headers:
        order = term_order(header)
        if order is None:
            raise header.error(
                "is given among Taylor terms, but its name shows none, such as .tt0 or .tt1. "
                "Rename it, or leave it out."
            )
        orders.append(order)

    wanted = list(range(max(orders) + 1))
    pointings = _numbers_by_run(headers, orders)
    for numbers in pointings:
        found = [orders[number] for number in numbers]
        if found == wanted:
            continue
        header = headers[numbers[0]]
        if missing := [f"tt{order}" for order in wanted if order not in found]:
            raise header.error(f"has no {listing(missing)} among the inputs. {_GIVE_ALL}")
        labels = [headers[number].label for number in numbers]
        raise header.error(f"has a term twice, among {listing(labels)}. Give each once.")
    return sorted(pointings)


def plan_mosaic_of_unsorted_terms(images: Sequence[Image], options: Options) -> MosaicPlan:
    numbers_by_pointing = _sort_into_pointings([image.header for image in images])
    noise = options.noise
    if isinstance(noise, list | tuple) and len(noise) == len(images):
        options = replace(options, noise=[noise[numbers[0]] for numbers in numbers_by_pointing])
        warn(
            "Of the noises, only those of tt0 are used, since the higher terms' follow from the "
            "band's weights. Give one for each pointing."
        )
    pointings = [[images[number] for number in numbers] for numbers in numbers_by_pointing]
    return plan_taylor_mosaic(pointings, options)
