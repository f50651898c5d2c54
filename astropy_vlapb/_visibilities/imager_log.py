"""Which measurement sets an imager was given, and what it selected from each, by the history."""

import re
from dataclasses import dataclass, replace
from itertools import takewhile
from pathlib import PurePosixPath

from .._images.header import ImageHeader
from .._observation.history import Call, history_of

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
    return ImagerLog(selections=tuple(selections), not_repeated=tuple(not_repeated))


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
