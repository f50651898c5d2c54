"""What the signs in `evidence` show about one image."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from .._images.header import ImageHeader
from .evidence import COMMENTS, HISTORY, NAME, SIGNS, UNIT, WHOLE, Finding, Sign
from .history import MADE_FROM, history_of
from .record import Record

_BEFORE_HISTORY = -1


@dataclass(frozen=True)
class Clue:
    """A sign that an image shows, in words, and at which line of its history."""

    finding: Finding
    proof: bool
    words: str
    line: int = _BEFORE_HISTORY


def name_parts(path: str) -> str:
    """Return a file's name as the signs expect it."""
    name = re.sub(r"(?<=[a-z])(?=No[nt]?[_-]?P[bB])", "_", Path(path).name).lower()
    return re.sub(r"(?:\.(?:fits?|fts|gz|bz2|xz|fz))+$", "", name)


def _search_names(sign: Sign, cards: ImageHeader) -> Iterator[tuple[str, int]]:
    for path in (cards.name, os.path.realpath(cards.name)) if cards.name else ():
        if match := re.search(sign.pattern, name_parts(path)):
            yield f"{match[match.lastindex or 0]!r} is in its name", _BEFORE_HISTORY
    for number, line in enumerate(history_of(cards).lines if sign.proof else ()):
        source = line.removeprefix(MADE_FROM)
        if source != line and re.search(sign.pattern, name_parts(source)):
            yield f"it was made from {source!r}", number


@lru_cache(maxsize=256)
def _search_lines(pattern: str, lines: tuple[str, ...]) -> list[tuple[str, int]]:
    matches = enumerate(map(re.compile(pattern).search, lines))
    texts = ((" ".join(lines[n][match.start() :].split()), n) for n, match in matches if match)
    return [(f"its history has {text[:60]!r}", number) for text, number in texts]


def _search(sign: Sign, where: str, cards: ImageHeader) -> Iterator[tuple[str, int]]:
    if where == NAME:
        yield from _search_names(sign, cards)
    elif where == HISTORY:
        yield from _search_lines(sign.pattern, tuple(history_of(cards).lines))
    elif where == COMMENTS:
        for words, _ in _search_lines(sign.pattern, tuple(cards.comments)):
            yield words, _BEFORE_HISTORY
    elif where == WHOLE:
        yield sign.pattern, _BEFORE_HISTORY
    else:
        key = "BUNIT" if where == UNIT else where
        text = (
            re.sub(r"[^a-z\d/%]", "", cards.text(key).lower()) if where == UNIT else cards.text(key)
        )
        if re.search(sign.pattern, text):
            shown = "T" if cards.values[key] is True else repr(cards.text(key))
            yield f"{key} = {shown}", _BEFORE_HISTORY


def _clues(cards: ImageHeader, findings: tuple[Finding, ...]) -> list[Clue]:
    return [
        Clue(sign.finding, sign.proof, *found)
        for sign in SIGNS
        if sign.finding in findings and sign.only_if(cards)
        for where in sign.where.split()
        for found in _search(sign, where, cards)
    ]


def _strongest(clues: list[Clue]) -> Clue | None:
    return max(clues, key=lambda clue: clue.proof, default=None)


def find(cards: ImageHeader, *findings: Finding) -> Clue | None:
    """Return the first proof of any of the findings, or else the first hint."""
    return _strongest(_clues(cards, findings))


def is_corrected_by_us(cards: ImageHeader) -> bool:
    flag = cards.flag("PBCORR")
    return bool(history_of(cards).standing) if flag is None else flag


def standing_corrections(cards: ImageHeader) -> list[Record]:
    """Return our corrections that the image still carries, oldest first."""
    return history_of(cards).standing if is_corrected_by_us(cards) else []


def correction_clue(cards: ImageHeader) -> Clue | None:
    """Return a sign of a correction that nothing has undone since."""
    if is_corrected_by_us(cards):
        ours = "PBCORR = T" if cards.flag("PBCORR") else "its history has astropy_vlapb's record"
        return Clue(Finding.CORRECTED, True, ours)
    undone = max((clue.line for clue in _clues(cards, (Finding.UNDONE,))), default=-2)
    return _strongest([c for c in _clues(cards, (Finding.CORRECTED,)) if c.line > undone])


def mosaic_clue(cards: ImageHeader) -> Clue | None:
    return find(cards, Finding.MOSAIC)


def read_state(cards: ImageHeader) -> tuple[str, str | None]:
    """Return "mosaic", "corrected" or "unknown", and the proof."""
    for state, clue in (("mosaic", mosaic_clue(cards)), ("corrected", correction_clue(cards))):
        if clue and clue.proof:
            return state, clue.words
    return "unknown", None
