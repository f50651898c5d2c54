"""What the signs in `evidence` show about one image."""

import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from .._images.header import ImageHeader
from .evidence import COMMENTS, HISTORY, NAME, SIGNS, UNIT, WHOLE, Finding, Sign
from .history import MADE_FROM, history_of
from .record import SKY_MODEL, SKY_MODEL_WAS_A_MOSAIC, TAYLOR, Record

_BEFORE_HISTORY = -1  # the line of a clue that is not in the history
_QUOTED_CHARACTERS = 60  # of a line of history, in a message
_START_OF_NEGATION = re.compile(r"(?<=[a-z])(?=No[nt]?[_-]?P[bB])")  # as in "fieldNoPbcor"
_FILE_SUFFIXES = re.compile(r"(?:\.(?:fits?|fts|gz|bz2|xz|fz))+$")


@dataclass(frozen=True)
class Clue:
    """A sign that an image shows, in words, and at which line of its history."""

    finding: Finding
    proof: bool
    words: str
    line: int = _BEFORE_HISTORY


class _Match(NamedTuple):
    """Where a sign's pattern was found."""

    words: str
    line: int = _BEFORE_HISTORY


def name_parts(path: str) -> str:
    """Return a file's name as the signs expect it: in lower case, and without .fits."""
    name = _START_OF_NEGATION.sub("_", Path(path).name).lower()
    return _FILE_SUFFIXES.sub("", name)


def _search_names(sign: Sign, header: ImageHeader) -> Iterator[_Match]:
    if header.name:
        for path in (header.name, os.path.realpath(header.name)):
            if match := re.search(sign.pattern, name_parts(path)):
                part = match[match.lastindex or 0]
                yield _Match(f"{part!r} is in its name")
    if not sign.proof:  # a hint in the name of an earlier file is too weak to mention
        return
    for number, line in enumerate(history_of(header).lines):
        if line.startswith(MADE_FROM):
            source = line.removeprefix(MADE_FROM)
            if re.search(sign.pattern, name_parts(source)):
                yield _Match(f"it was made from {source!r}", number)


@lru_cache(maxsize=256)
def _search_lines(pattern: str, lines: tuple[str, ...]) -> list[_Match]:
    search = re.compile(pattern).search
    matches = []
    for number, line in enumerate(lines):
        if match := search(line):
            text = " ".join(line[match.start() :].split())
            matches.append(_Match(f"its history has {text[:_QUOTED_CHARACTERS]!r}", number))
    return matches


def _search_card(pattern: str, header: ImageHeader, key: str, text: str) -> list[_Match]:
    if not re.search(pattern, text):
        return []
    shown = "T" if header.values[key] is True else repr(header.text(key))
    return [_Match(f"{key} = {shown}")]


def _search(sign: Sign, where: str, header: ImageHeader) -> Iterable[_Match]:
    if where == NAME:
        return _search_names(sign, header)
    if where == HISTORY:
        return _search_lines(sign.pattern, tuple(history_of(header).lines))
    if where == COMMENTS:
        matches = _search_lines(sign.pattern, tuple(header.comments))
        return [_Match(match.words) for match in matches]
    if where == WHOLE:
        return [_Match(sign.pattern)]
    if where == UNIT:
        # Without its space, the K of "K m/s" would pass for kilo.
        unit = re.sub(r"\bK(?=[\s.*])", "kelvin", header.text("BUNIT"))
        bare_unit = re.sub(r"[^a-z\d/%]", "", unit.lower())
        return _search_card(sign.pattern, header, "BUNIT", bare_unit)
    return _search_card(sign.pattern, header, where, header.text(where))


def _clues(header: ImageHeader, *findings: Finding) -> list[Clue]:
    clues = []
    for sign in SIGNS:
        if sign.finding not in findings or not sign.only_if(header):
            continue
        for where in sign.where.split():
            for match in _search(sign, where, header):
                clues.append(Clue(sign.finding, sign.proof, match.words, match.line))
    return clues


def _strongest(clues: list[Clue]) -> Clue | None:
    return max(clues, key=lambda clue: clue.proof, default=None)


def find_clue(header: ImageHeader, *findings: Finding) -> Clue | None:
    """Return the first proof of any of the findings, or else the first hint."""
    return _strongest(_clues(header, *findings))


def is_corrected_by_us(header: ImageHeader) -> bool:
    """Return what the PBCORR card says, or without it the record."""
    flag = header.flag("PBCORR")
    return bool(history_of(header).standing) if flag is None else flag


def standing_corrections(header: ImageHeader) -> list[Record]:
    """Return our corrections that the image still carries, oldest first."""
    return history_of(header).standing if is_corrected_by_us(header) else []


def is_corrected_as_term(header: ImageHeader) -> bool:
    """Return whether an image's one correction was made together with other Taylor terms."""
    return [record.action for record in standing_corrections(header)] == [TAYLOR]


def _since_last_undoing(header: ImageHeader, finding: Finding) -> list[Clue]:
    """Return the clues that are later than the last multiplication by the beam."""
    clues = _clues(header, finding)
    undoings = _clues(header, Finding.UNDONE)
    if not undoings:
        return clues
    last_undoing = max(clue.line for clue in undoings)
    return [clue for clue in clues if clue.line > last_undoing]


def correction_clue(header: ImageHeader) -> Clue | None:
    """Return a sign of a correction that nothing has undone since."""
    if is_corrected_by_us(header):
        words = "PBCORR = T" if header.flag("PBCORR") else "its history has astropy_vlapb's record"
        return Clue(Finding.CORRECTED, proof=True, words=words)
    return _strongest(_since_last_undoing(header, Finding.CORRECTED))


def mosaic_clue(header: ImageHeader) -> Clue | None:
    """Return a sign of a mosaic, unless that has since served as the sky of one pointing."""
    simulation = history_of(header).simulation
    if simulation and simulation.entries.get(SKY_MODEL) == SKY_MODEL_WAS_A_MOSAIC:
        return _strongest(_since_last_undoing(header, Finding.MOSAIC))
    return find_clue(header, Finding.MOSAIC)


def read_state(header: ImageHeader) -> tuple[str, str | None]:
    """Return "mosaic", "corrected" or "unknown", and the proof."""
    clues = {"mosaic": mosaic_clue(header), "corrected": correction_clue(header)}
    for state, clue in clues.items():
        if clue and clue.proof:
            return state, clue.words
    return "unknown", None
