"""CASA's syntax for selecting spectral windows, their channels, and fields.

The meanings are those of ``ms.msseltoindex`` in CASA 6.7.0. Whatever is not understood raises
`UnknownSelectionError`, so that it can never pass for "everything".
"""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from typing import NamedTuple

import numpy as np

from .._types import Array
from .subtables import Field, Window

# For each spectral window that has any, which of its channels are chosen.
Channels = dict[int, Array]

_NUMBER = r"\d{1,6}"
_NUMBERS = re.compile(rf"(?P<first>{_NUMBER})(?:~(?P<last>{_NUMBER}))?")
_NUMBERS_BETWEEN = re.compile(rf"(?P<below>{_NUMBER})<>(?P<above>{_NUMBER})")
_FREQUENCY = re.compile(r"(?P<value>(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)(?P<unit>[kmg]?hz)?")
_GHZ_PER_UNIT = {"hz": 1e-9, "khz": 1e-6, "mhz": 1e-3, "ghz": 1.0}
_ONE_HZ = 1e-9  # so that rounding does not drop a channel at the end of a range


class UnknownSelectionError(ValueError):
    """A part of a selection is not understood, or names what the set does not have."""


@dataclass(frozen=True)
class _Span:
    """Numbers or frequencies from one to another, with both included."""

    low: float = 0
    high: float = math.inf
    step: float | None = None
    is_in_ghz: bool = False
    is_limit: bool = False  # it was written with < or >

    def holds(self, values: Array) -> Array:
        margin = _ONE_HZ if self.is_in_ghz else 0
        return (values >= self.low - margin) & (values <= self.high + margin)


def _span_of_numbers(text: str) -> _Span | None:
    """Read "*", "3", "3~5", "<3", ">3" or "3<>6", or return None."""
    if text == "*":
        return _Span()
    if match := _NUMBERS.fullmatch(text):
        return _Span(int(match["first"]), int(match["last"] or match["first"]))
    if match := _NUMBERS_BETWEEN.fullmatch(text):
        return _Span(int(match["below"]) + 1, int(match["above"]) - 1)
    if re.fullmatch(f"<{_NUMBER}", text):
        return _Span(high=int(text[1:]) - 1)
    if re.fullmatch(f">{_NUMBER}", text):
        return _Span(low=int(text[1:]) + 1)
    return None


def _in_ghz(text: str, default_unit: str | None = None) -> float:
    match = _FREQUENCY.fullmatch(text)
    unit = match and (match["unit"] or default_unit)
    if not (match and unit):
        raise UnknownSelectionError(text)
    return float(match["value"]) * _GHZ_PER_UNIT[unit]


def _frequency_limits(text: str) -> tuple[float, float]:
    """Read "1~2ghz", "900mhz~2ghz", "<2ghz" or ">2ghz"."""
    if text.startswith("<"):
        return 0, _in_ghz(text[1:])
    if text.startswith(">"):
        return _in_ghz(text[1:]), math.inf
    low, _, high = text.partition("~")
    high_ghz = _in_ghz(high)
    return _in_ghz(low, default_unit=high.lstrip("0123456789.e+-")), high_ghz


def _span(text: str) -> _Span:
    """Read numbers or frequencies, which may end in a step such as "^2"."""
    limits, has_step, step = text.lower().partition("^")
    if has_step and not limits:
        limits = "*"
    is_limit = "<" in limits or ">" in limits
    numbers = _span_of_numbers(limits)
    if numbers is None:
        low, high = _frequency_limits(limits)
        step_ghz = _in_ghz(step) if has_step else None
        return _Span(low, high, step_ghz, is_in_ghz=True, is_limit=is_limit)
    if numbers.low > numbers.high or (has_step and not re.fullmatch(_NUMBER, step)):
        raise UnknownSelectionError(text)
    return replace(numbers, step=int(step) if has_step else None, is_limit=is_limit)


class WindowTerm(NamedTuple):
    """Some spectral windows, and spans of their channels."""

    windows: _Span
    channels: list[_Span]


def window_terms(selection: str) -> list[WindowTerm]:
    """Read a selection such as "0,2~5:4~59". An empty one takes everything."""
    terms = []
    for part in (selection.replace(" ", "") or "*").split(","):
        windows, has_channels, channels = part.partition(":")
        channel_spans = [_span(each) for each in channels.split(";")] if has_channels else [_Span()]
        terms += [WindowTerm(_span(each), channel_spans) for each in windows.split(";")]
    return terms


def _window_numbers(span: _Span, windows: Sequence[Window]) -> list[int]:
    numbers = np.arange(len(windows))
    if not span.is_in_ghz:
        if len(windows) <= span.high < math.inf and not span.is_limit:
            raise UnknownSelectionError(f"window {span.high:.0f}")
        return list(numbers[span.holds(numbers)][:: int(span.step or 1)].tolist())
    # CASA compares a range with a window's middle, and a limit with its first channel.
    ghz = [window.ghz[0] if span.is_limit else window.ghz.mean() for window in windows]
    return list(numbers[span.holds(np.array(ghz))].tolist())


def _channel_numbers(span: _Span, window: Window) -> Array:
    numbers = np.arange(len(window.ghz))
    if not span.is_in_ghz:
        return np.asarray(numbers[span.holds(numbers)][:: int(span.step or 1)])
    step = round(span.step / window.width_ghz[0]) if span.step else 1
    return np.asarray(numbers[span.holds(window.ghz)][:: max(step, 1)])


def select_channels(selection: str, windows: Sequence[Window]) -> Channels:
    """Return the channels that a selection takes, of which there must be some."""
    channels: Channels = {}
    for term in window_terms(selection):
        for number in _window_numbers(term.windows, windows):
            window = windows[number]
            is_chosen = channels.setdefault(number, np.zeros(len(window.ghz), bool))
            for span in term.channels:
                is_chosen[_channel_numbers(span, window)] = True
    channels = {number: is_chosen for number, is_chosen in channels.items() if is_chosen.any()}
    if selection and not channels:
        raise UnknownSelectionError(selection)
    return channels


def _field_terms(selection: str) -> list[str]:
    return [term.strip("\"' ") for term in selection.split(",")]


def is_by_number(selection: str) -> bool:
    """Return whether a selection of fields depends on how a set numbers them."""
    terms = [term.removeprefix("!") for term in _field_terms(selection) if term != "*"]
    return any(_span_of_numbers(term) for term in terms)


def _fields_of_term(term: str, fields: Sequence[Field]) -> list[Field]:
    """Return the fields of a number, a range, a name, a pattern or a /regular expression/."""
    numbers = _span_of_numbers(term.replace(" ", ""))
    if numbers and numbers.low < len(fields):
        return [field for field in fields if numbers.low <= field.number <= numbers.high]
    if named := [field for field in fields if field.name == term]:
        return named
    if len(term) > 2 and term[0] == term[-1] == "/":
        with suppress(re.error):
            return [field for field in fields if re.fullmatch(term[1:-1], field.name)]
    return [field for field in fields if fnmatchcase(field.name, term)]


def select_fields(selection: str, fields: Sequence[Field]) -> list[Field]:
    """Return the fields that a selection takes. An empty one takes everything."""
    taken = set()
    excluded = set()
    for term in _field_terms(selection.strip() or "*"):
        matching = _fields_of_term(term.removeprefix("!"), fields)
        if not matching:
            raise UnknownSelectionError(term)
        if term.startswith("!"):
            excluded.update(matching)
        else:
            taken.update(matching)
    chosen = (taken or set(fields)) - excluded
    return [field for field in fields if field in chosen]
