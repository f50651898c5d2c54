"""Sorting Taylor terms into pointings, accepting those, and planning their mosaic."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from .._beams.bands import WeightedBand
from .._beams.pattern import channel_beams
from .._correcting.arithmetic import BeamValues, Calculation
from .._correcting.checks import check_beam_reaches_image, check_brightness, check_one_pointing
from .._correcting.noise_rise import hidden_correction_notes
from .._correcting.operations import Plan
from .._correcting.options import BeamOptions
from .._correcting.record import recorded_term_correction
from .._correcting.setup import ObservingSetup, settle_setup
from .._correcting.taylor_matrices import ImagedTerms, TermResponse
from .._correcting.taylor_plan import (
    check_count,
    check_same_grid,
    check_same_product,
    check_term_order,
    settle_band,
    setup_of_terms,
)
from .._errors import PrimaryBeamError, listing, overridable
from .._io.header import ImageHeader
from .._observation.evidence import is_corrected_as_term, name_parts
from .._observation.history import ORDER_IN_NAME, TERM, history_of, order_in_name, term_order
from .._pointings.agreement import JoinedChannels, check_same_quantity
from .._pointings.inputs import AcceptedImage, InputImage, planes_shape, pointing_image
from .._pointings.restoring_beams import read_beams
from .._pointings.several_images import options_for_each
from .._pointings.wide_planes import common_band
from .._types import Array, DType
from .plan import MosaicOptions, MosaicPlan, lay_out_mosaic
from .taylor_sums import TaylorCombiner, TermImages, taylor_products

# Terms whose restoring beams differ by more than this, in either axis squared, are not of one run.
_SAME_RESTORING_BEAM = 0.01


def _check_counts(pointings: Sequence[Sequence[InputImage]]) -> None:
    first = pointings[0]
    check_count(len(first))
    for terms in pointings[1:]:
        if len(terms) != len(first):
            name = terms[0].header.label if terms else "A pointing"
            raise PrimaryBeamError(
                f"{name} comes with {len(terms)} Taylor term(s), but {first[0].header.label} with "
                f"{len(first)}. Give every pointing all its terms, and image all with one nterms."
            )


def _setup_of_corrected(headers: Sequence[ImageHeader], options: BeamOptions) -> ObservingSetup:
    """Return the facts of terms that were corrected together, having checked that they were."""
    tt0 = headers[0]
    recorded = recorded_term_correction(tt0)
    notes = []
    for header in headers:
        own = recorded_term_correction(header)
        if not (own and recorded and own.entries() == recorded.entries()):
            raise header.error(
                "was not corrected together with the other terms of its pointing. Give all its "
                "terms as they were imaged, or all from one run of vlapb taylor."
            )
        notes += check_one_pointing(header, force=options.force)
        notes += check_brightness(header, force=options.force)
    check_term_order(headers)

    setup, *others = (
        settle_setup(header, options, correction=recorded, averaged=False) for header in headers
    )
    for other in others:
        check_same_grid(setup, other)
    setup.notes += notes
    return setup


def _settle_terms(headers: Sequence[ImageHeader], options: BeamOptions) -> ObservingSetup:
    """Return one pointing's facts, with the band that its terms were fitted over."""
    if any(is_corrected_as_term(header) for header in headers):
        setup = _setup_of_corrected(headers, options)
    else:
        setup = setup_of_terms(headers, options)
    ghz, weights = settle_band(setup, options, len(headers))
    setup.applied = replace(setup.applied, band=WeightedBand(ghz, weights))
    return setup


def _mean_beam(setup: ObservingSetup, dtype: DType) -> Calculation:
    applied = setup.applied
    assert isinstance(applied.band, WeightedBand)
    beams = channel_beams(applied.pattern, setup.ghz, dtype, applied.band)
    offsets = setup.offset_map(dtype, highest_ghz=applied.band.band_ghz.max())
    check_beam_reaches_image(setup, offsets, beams)
    arithmetic = BeamValues(beams, applied.cutoff)
    return Calculation(setup.header.shape, dtype, setup.channel_axis, offsets, arithmetic)


def _response(setup: ObservingSetup, sky_ghz: float, n_terms: int, dtype: DType) -> TermResponse:
    band = setup.applied.band
    assert isinstance(band, WeightedBand)
    return TermResponse(
        setup.applied.pattern,
        band,
        own_ghz=setup.ghz[0],
        sky_ghz=sky_ghz,
        n_terms=n_terms,
        dtype=dtype,
    )


def _undoing(header: ImageHeader, n_terms: int, dtype: DType) -> Calculation | None:
    """Return the calculation that gives back the imaged terms, if they were corrected."""
    recorded = recorded_term_correction(header)
    if recorded is None:
        return None
    setup = settle_setup(header, BeamOptions(), correction=recorded)
    response = _response(setup, setup.ghz[0], n_terms, dtype)
    return replace(_mean_beam(setup, dtype), arithmetic=ImagedTerms(response))


def _restoring_beams(terms: Sequence[InputImage], shape: tuple[int, int]) -> Array | None:
    """Return the beams of tt0, and refuse a higher term that has others."""
    tt0, *higher_terms = terms
    beams = read_beams(tt0.header, tt0.beams_table, shape)
    for term in higher_terms:
        own = read_beams(term.header, term.beams_table, shape)
        if beams is None or own is None:
            continue
        if np.any(np.abs(own - beams) > _SAME_RESTORING_BEAM * np.nanmax(beams)):
            raise term.header.error(
                f"has another restoring beam than {tt0.header.label}. Give the terms as they were "
                "imaged, or smooth them all alike."
            )
    return beams


def _accepted(
    terms: Sequence[InputImage], setup: ObservingSetup, sky_ghz: float, dtype: DType
) -> AcceptedImage:
    tt0, *higher_terms = terms
    plan = Plan(setup, _mean_beam(setup, dtype), updates=[])
    beams = _restoring_beams(terms, planes_shape(plan))
    as_one_plane = pointing_image(tt0.pixels, plan, _undoing(tt0.header, len(terms), dtype), beams)
    images = TermImages(
        **vars(as_one_plane),
        higher_terms=[term.pixels for term in higher_terms],
        response=_response(setup, sky_ghz, len(terms), dtype),
    )
    return AcceptedImage(images, setup, beams)


def plan_taylor_mosaic(
    pointings: Sequence[Sequence[InputImage]], options: BeamOptions, mosaic_options: MosaicOptions
) -> MosaicPlan:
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
    overridden = overridable(lambda: check_same_product(tt0_headers), force=options.force)

    own_options, notes = options_for_each(tt0_headers, options)
    setups = []
    for terms, own in zip(pointings, own_options, strict=True):
        setup = _settle_terms([term.header for term in terms], own)
        setup.notes += hidden_correction_notes(terms[0].pixels, setup, force=options.force)
        setups.append(setup)
    setups[0].notes += notes + overridden

    are_alike = len({setup.ghz[0] for setup in setups}) == 1
    origin = "that of all pointings" if are_alike else "the mean of the pointings' own"
    band = common_band(setups, origin=f"the reference frequency, {origin}")
    dtype = np.result_type(*(term.pixels.encoding.floats for terms in pointings for term in terms))
    pairs = zip(pointings, setups, strict=True)
    accepted = [_accepted(terms, setup, band.ghz, dtype) for terms, setup in pairs]
    check_same_quantity(accepted)

    plan = lay_out_mosaic(
        accepted, JoinedChannels(np.array([band.ghz])), mosaic_options, force=options.force
    )
    n_terms = len(pointings[0])
    combiner = TaylorCombiner(**vars(plan.combiner), n_terms=n_terms)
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


def sort_into_pointings(headers: Sequence[ImageHeader]) -> list[list[int]]:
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
