"""Sharing out the options of a run among its images: pointings, weights and measurement sets."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from .._correcting.options import Options
from .._correcting.setup import find_imaged_data, is_one_wide_plane
from .._errors import PrimaryBeamError, captured_warnings, listing, warn
from .._io.header import ImageHeader
from .._observation.frames import Position
from .._observation.ms_choice import centred_on_image, is_at
from .._observation.ms_selection import MeasurementSet, as_measurement_sets, read_imager_log
from .._observation.pointing import read_pointing
from .._observation.spectral import read_spectrum


def _is_single(value: object) -> bool:
    if isinstance(value, str):
        return True
    return bool(getattr(value, "isscalar", not hasattr(value, "__len__")))


def _one_for_each(values: Any, count: int, name: str) -> list[Any]:
    """Return an option's value for each image. A single value will do only for one image."""
    if values is None:
        return [None] * count
    each = [values] if _is_single(values) else list(values)
    if len(each) != count:
        raise PrimaryBeamError(f"Give one {name} for each of the {count} images, in their order.")
    return each


def _weights_for_each(options: Options, count: int) -> list[Any]:
    """Return each image's weights: its own row, if there is one for each, or else them all."""
    if options.weights is None or options.frequencies is None:
        return [options.weights] * count
    with suppress(ValueError):  # rows of different lengths are refused with the band
        if np.shape(options.weights) == (count, np.size(options.frequencies)):
            return _one_for_each(options.weights, count, "row of weights")
    return [options.weights] * count


def _holds_image(selection: MeasurementSet, header: ImageHeader, options: Options) -> bool:
    """Return whether a set has a field at the place where an image says that it pointed."""
    fields = options.opener.open(selection).subtables.fields
    if options.pointing is not None:
        place = Position.of(options.pointing)
    elif centred_on_image(fields, header):
        return True
    else:
        with captured_warnings():  # which come again if that pointing is used
            place = read_pointing(header).position
    return any(is_at(field.pointing, place) or is_at(field.phase_centre, place) for field in fields)


def sets_of_image(
    header: ImageHeader, options: Options, *, own: MeasurementSet | None = None
) -> list[MeasurementSet]:
    """Return which of a run's sets one of its images was made from.

    Those are the ones that its history names, or else its ``own`` by their order, or else all that
    hold its pointing.
    """
    sets = as_measurement_sets(options.vis)
    if len(sets) < 2:
        return sets
    names = [options.opener.open(selection).name for selection in sets]
    log = read_imager_log(header)
    named = [selection for selection, name in zip(sets, names, strict=True) if log.names(name)]
    if named and len(set(names)) == len(names):
        return named
    if own:
        return [own]
    if holding := [each for each in named or sets if _holds_image(each, header, options)]:
        return holding
    raise header.error(
        f"does not show which of {listing(names)} it was made from. Give one set for each image, "
        "in their order."
    )


def _sets_for_each(
    headers: Sequence[ImageHeader], own_options: Sequence[Options]
) -> list[list[MeasurementSet]]:
    vis = own_options[0].vis
    count = len(headers)
    sets = as_measurement_sets(vis)
    if count == 1 or not sets:
        return [sets] * count
    items = vis if isinstance(vis, list | tuple) else [vis]
    is_nested = any(isinstance(item, list | tuple) for item in items)
    if is_nested or any(selection.field is not None for selection in sets):
        items = _one_for_each(items, count, "measurement set or field")
        return [as_measurement_sets(item) for item in items]

    in_order: Sequence[MeasurementSet | None] = sets if len(sets) == count else [None] * count
    triples = zip(headers, own_options, in_order, strict=True)
    return [sets_of_image(header, options, own=own) for header, options, own in triples]


def _warn_of_unused_sets(options: Options, sets_for_each: list[list[MeasurementSet]]) -> None:
    used = [selection for sets in sets_for_each for selection in sets]
    unused = [each.path for each in as_measurement_sets(options.vis) if each not in used]
    if unused:
        warn(
            f"No image shows that it was made from {listing(unused)}, which is not used. If one "
            "was, give each image its own list of sets (vis=[[a, b], [a, b]]), or join them with "
            "CASA's concat."
        )


def _warn_of_shared_fields(
    headers: Sequence[ImageHeader], own_options: Sequence[Options], options: Options
) -> None:
    """Warn if sets were dealt out by their order, but may have been imaged together."""
    sets = as_measurement_sets(options.vis)
    opened = [options.opener.open(selection) for selection in sets]
    are_distinct = len({each.main_table for each in opened}) == len(headers) == len(sets) > 1
    if not are_distinct or any(each.field is not None for each in opened):
        return
    for header, own in zip(headers, own_options, strict=True):
        if read_imager_log(header).paths:
            continue
        with suppress(PrimaryBeamError):
            n_holding = sum(_holds_image(selection, header, own) for selection in sets)
            if n_holding > 1 and is_one_wide_plane(read_spectrum(header)):
                warn(
                    f"Each image is given one measurement set, in their order, but {n_holding} of "
                    f"them hold the field of {header.label}. If it was made from them all, give "
                    "each image its own list (vis=[[a, b], [a, b]]), or join them with CASA's "
                    "concat."
                )


def expect_weights(header: ImageHeader, options: Options) -> None:
    """Tell an image's sets of it, so that one pass through each serves all images of a run."""
    if options.vis is None:
        return
    # Any refusal or doubt comes again when the image is planned.
    with suppress(PrimaryBeamError), captured_warnings():
        if imaged_data := find_imaged_data(header, options, read_spectrum(header)):
            imaged_data.expect_weights()


def options_for_each(headers: Sequence[ImageHeader], options: Options) -> list[Options]:
    """Return the options of each of several pointings."""
    count = len(headers)
    pointings = _one_for_each(options.pointing, count, "pointing")
    pairs = zip(pointings, _weights_for_each(options, count), strict=True)
    own_options = [replace(options, pointing=place, weights=weights) for place, weights in pairs]

    sets_for_each = _sets_for_each(headers, own_options)
    _warn_of_unused_sets(options, sets_for_each)
    _warn_of_shared_fields(headers, own_options, options)
    for number, sets in enumerate(sets_for_each):
        own_options[number] = replace(own_options[number], vis=sets or None)
        expect_weights(headers[number], own_options[number])
    return own_options
