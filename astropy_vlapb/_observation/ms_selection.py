"""Selections from measurement sets: CASA's syntax, the user's, and the imager's own.

The meanings are those of ``ms.msseltoindex`` in CASA 6.7.0. Whatever is not understood raises
`UnknownSelectionError`, so that it can never pass for "everything".
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, replace
from fnmatch import fnmatchcase
from itertools import takewhile
from numbers import Integral
from pathlib import Path, PurePosixPath
from typing import TypeAlias

import numpy as np

from .._errors import PrimaryBeamError
from .._files import as_path
from .._io.header import ImageHeader
from .._types import Array, PathLike
from .history import Call, history_of
from .ms_tables import Field, Flagging, MainTable, Subtables, Window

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


def _window_terms(selection: str) -> list[tuple[_Span, list[_Span]]]:
    """Read "0,2~5:4~59" as spans of windows, each with spans of channels. "" takes everything."""
    terms = []
    for part in (selection.replace(" ", "") or "*").split(","):
        windows, has_channels, channels = part.partition(":")
        channel_spans = [_span(each) for each in channels.split(";")] if has_channels else [_Span()]
        terms += [(_span(each), channel_spans) for each in windows.split(";")]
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
    for window_span, channel_spans in _window_terms(selection):
        for number in _window_numbers(window_span, windows):
            window = windows[number]
            is_chosen = channels.setdefault(number, np.zeros(len(window.ghz), bool))
            for span in channel_spans:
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


# --- The public selection of a measurement set.

WindowsLike = int | Sequence[int] | str


def _windows_as_text(spw: WindowsLike) -> str:
    """Return the user's windows in CASA's syntax."""
    if isinstance(spw, Iterable) and not isinstance(spw, str):
        return ",".join(str(window) for window in spw)
    return str(spw)


def _check_windows(spw: WindowsLike) -> None:
    text = _windows_as_text(spw)
    try:
        if not text.strip():
            raise UnknownSelectionError(text)
        _window_terms(text)
    except UnknownSelectionError:
        raise PrimaryBeamError(
            "The spectral windows must be numbers or frequencies, as in '0,2~5', '0~15:4~59' or "
            f"'*:1.2~1.5GHz'; got {spw!r}."
        ) from None


@dataclass(frozen=True)
class MeasurementSet:
    """A measurement set, with the field and the spectral windows that were imaged.

    Give it as ``vis=`` where the image does not show which those were. Otherwise the path alone
    will do.

    Parameters
    ----------
    path : path
        The set's folder. It is only read, and not even locked.
    field : int or str, optional
        The imaged field's number or name. By default the image identifies it.
    spw : int, sequence of int or str, optional
        The imaged spectral windows in CASA's syntax, as in ``"0,2~5"``, ``"0~15:4~59"`` or
        ``"*:1.2~1.5GHz"``. By default, those that the image's history names, or else all within
        its band.

    Examples
    --------
    >>> import astropy_vlapb as pb
    >>> vis = pb.MeasurementSet("survey.ms", field="NGC5921", spw="0,2~5")
    >>> vis.field
    'NGC5921'
    """

    path: PathLike
    _: KW_ONLY
    field: int | str | None = None
    spw: WindowsLike | None = None

    def __post_init__(self) -> None:
        as_path(self.path)  # which refuses anything else
        if isinstance(self.field, bool) or not isinstance(self.field, Integral | str | None):
            raise PrimaryBeamError(f"The field must be one number or name; got {self.field!r}.")
        if self.spw is not None:
            _check_windows(self.spw)


OneSet: TypeAlias = PathLike | MeasurementSet
VisLike: TypeAlias = OneSet | Sequence[OneSet]  # several were imaged together


# --- The measurement sets that the user gives, each opened once however many images use it.


@dataclass(frozen=True)
class GivenSet:
    """An opened set, with the user's selections from it in CASA's syntax."""

    main_table: MainTable
    field: str | None
    spw: str | None

    @property
    def subtables(self) -> Subtables:
        return self.main_table.subtables

    @property
    def name(self) -> str:
        return self.subtables.name


def as_measurement_sets(vis: VisLike | Sequence[VisLike] | None) -> list[MeasurementSet]:
    """Return every set in a ``vis`` argument."""
    if vis is None:
        return []
    if isinstance(vis, MeasurementSet):
        return [vis]
    if not isinstance(vis, list | tuple):
        return [MeasurementSet(as_path(vis))]
    if not vis:
        raise PrimaryBeamError("The list of measurement sets is empty. Give some, or leave it out.")
    return [selection for each in vis for selection in as_measurement_sets(each)]


class SetOpener:
    """What opens sets, and keeps what has been read of them."""

    def __init__(self) -> None:
        self._main_tables: dict[Path, MainTable] = {}

    def open(self, selection: MeasurementSet) -> GivenSet:
        path = as_path(selection.path)
        main_table = self._main_tables.setdefault(path.resolve(), MainTable(Subtables(path)))
        field = None if selection.field is None else str(selection.field)
        spw = None if selection.spw is None else _windows_as_text(selection.spw)
        return GivenSet(main_table, field, spw)

    def open_all(self, vis: VisLike | Sequence[VisLike] | None) -> list[GivenSet]:
        """Return the different sets of one image. One that is given twice counts once."""
        return list(dict.fromkeys(self.open(each) for each in as_measurement_sets(vis)))


# --- Which measurement sets an imager was given, and what it selected from each, by the history.

# Selections that can change a band's weights much, and that summing the weights does not repeat.
_TCLEAN_TIME_SELECTIONS = ("timerange", "scan", "observation")
_WSCLEAN_TIME_SELECTIONS = ("-interval", "-intervals-out", "-intervalsout")

_QUOTED = re.compile(r"""(["'])(?P<text>.*?)\1""")
_WSCLEAN_START = re.compile(r"\S*wsclean\S* ")
_LOOKS_LIKE_A_SET = re.compile(r".*\.m?ms\b[^/]*/?", re.IGNORECASE)
_MIN_FULL_CARD = 69  # characters: CFITSIO cuts text at 70 or 72, and a last space is lost


@dataclass(frozen=True, kw_only=True)
class LoggedSelection:
    """What was selected from one set, in CASA's syntax. None means that the history is silent."""

    path: str = ""
    field: str | None = None
    spw: str | None = None
    is_this_set: bool = False  # or else its numbers may be another's

    @property
    def name(self) -> str:
        return PurePosixPath(self.path).name


@dataclass(frozen=True, kw_only=True)
class ImagerLog:
    """The run that made an image."""

    selections: tuple[LoggedSelection, ...] = ()
    channel_range: slice | None = None  # WSClean's, among all its channels in rising frequency
    not_repeated: tuple[str, ...] = ()  # the options that selected in some other way
    flagging: Flagging = Flagging.BOTH_HANDS

    @property
    def paths(self) -> list[str]:
        """The different sets that are named."""
        return list(dict.fromkeys(each.path for each in self.selections if each.path))

    def names(self, set_name: str) -> bool:
        return any(each.name == set_name for each in self.selections)

    def selection_from(self, set_name: str) -> LoggedSelection:
        """Return what was selected from a set, or else from those that it may be a copy of."""
        own = [each for each in self.selections if each.name == set_name]
        selections = own or self.selections
        return LoggedSelection(
            field=_union([each.field for each in selections]),
            spw=_union([each.spw for each in selections]),
            is_this_set=bool(own),
        )


def _union(selections: list[str | None]) -> str | None:
    stated = [selection for selection in selections if selection is not None]
    if not stated:
        return None
    if "" in stated:  # which takes everything
        return ""
    return ",".join(dict.fromkeys(stated))


def _items(call: Call, name: str) -> list[str]:
    """Return a parameter that may be a list with an item for each set."""
    logged = call.parameters.get(name)
    if logged is None:
        return []
    if not logged.startswith("["):
        return [call.text(name)]
    return [match["text"].strip() for match in _QUOTED.finditer(logged)] or [logged.strip("[] ")]


def _for_each_set(call: Call, name: str, n_sets: int) -> list[str | None]:
    items: list[str | None] = list(_items(call, name))
    return items if len(items) == n_sets else [_union(items)] * n_sets


def _tclean_log(call: Call) -> ImagerLog:
    paths = _items(call, "vis") or [""]
    fields = _for_each_set(call, "field", len(paths))
    windows = _for_each_set(call, "spw", len(paths))
    selections = [
        LoggedSelection(path=path, field=field, spw=spw)
        for path, field, spw in zip(paths, fields, windows, strict=True)
    ]
    not_repeated = [name for name in _TCLEAN_TIME_SELECTIONS if any(_items(call, name))]
    is_pseudo_i = call.text("stokes").lower() == "pseudoi"
    return ImagerLog(
        selections=tuple(selections),
        not_repeated=tuple(not_repeated),
        flagging=Flagging.EACH_HAND if is_pseudo_i else Flagging.ALL_CORRELATIONS,
    )


def _wsclean_words(lines: list[str]) -> list[str]:
    """Return WSClean's command line, which runs over several cards."""
    start = next((number for number, line in enumerate(lines) if _WSCLEAN_START.match(line)), None)
    if start is None:
        return []
    full_cards = list(takewhile(lambda line: len(line) >= _MIN_FULL_CARD, lines[start:]))
    width = max(map(len, full_cards), default=0)
    width += width % 2  # both of CFITSIO's widths are even
    cards = lines[start : start + len(full_cards) + 1]
    return "".join(card.ljust(width) for card in cards).split()


def _values_of(words: list[str], *spellings: str, count: int = 1) -> list[str]:
    """Return the words that follow an option, which may have one dash or two."""
    for number, word in enumerate(words):
        if word.startswith("-") and word.lstrip("-") in spellings:
            return words[number + 1 : number + 1 + count]
    return []


def wsclean_option(header: ImageHeader, *spellings: str) -> str:
    """Return the value of an option in WSClean's logged command, or nothing."""
    return "".join(_values_of(_wsclean_words(history_of(header).lines), *spellings))


def _wsclean_log(words: list[str], header: ImageHeader) -> ImagerLog:
    sets = list(takewhile(_LOOKS_LIKE_A_SET.fullmatch, reversed(words)))[::-1] or words[-1:]
    (field,) = _values_of(words, "field") or [str(header.integer("WSCFIELD"))]
    (spw,) = _values_of(words, "spws") or [""]
    selection = LoggedSelection(field="" if field == "all" else field, spw=spw)

    not_repeated = [option for option in _WSCLEAN_TIME_SELECTIONS if option in words]
    channel_range = None
    if limits := _values_of(words, "channel-range", "channelrange", count=2):
        if re.fullmatch(r"\d{1,9} \d{1,9}", " ".join(limits)):
            channel_range = slice(*map(int, limits))
        else:
            not_repeated.append("-channel-range")
    return ImagerLog(
        selections=tuple(replace(selection, path=path) for path in sets),
        channel_range=channel_range,
        not_repeated=tuple(not_repeated),
    )


def read_imager_log(header: ImageHeader) -> ImagerLog:
    """Return what tclean or WSClean wrote of its run. It is empty for any other image."""
    history = history_of(header)
    if history.imaging.task:
        return _tclean_log(history.imaging)
    if words := _wsclean_words(history.lines):
        return _wsclean_log(words, header)
    return ImagerLog()
