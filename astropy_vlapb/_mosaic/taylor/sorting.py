"""Sorting a heap of Taylor terms into pointings."""

import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from ..._errors import listing
from ..._images.header import ImageHeader
from ..._observation.history import history_of
from ..._observation.record import TERM
from ..._observation.state import name_parts
from ..._observation.taylor_terms import ORDER_IN_NAME, order_in_name, term_order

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
