"""Cutting one line of a table into its cells."""

import csv
import re
from itertools import groupby

from .angles import is_sexagesimal
from .numbers import MISSING, NUMBER

# A word, or quoted words; a unit in brackets stays with the word before it.
_HEADING = re.compile(r"""("[^"]*"|[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]])*)""")
# Quoted words, a list in square brackets, or a word.
_WORD = re.compile(r'"(?:[^"]|"")*"(?!\S)|\[[^\[\]]*\](?!\S)|\S+')
# The heading of a last column that may be empty, or hold several words.
_FREE_TEXT = re.compile(r"(?:comment|note|remark|description|tag)s?|.*\.\.\.", re.IGNORECASE)


def split_headings(line: str) -> list[str]:
    return [word.strip('"') for word in _HEADING.findall(line)]


def split_delimited(line: str, delimiter: str) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        cells = [line]
    return [cell.strip() for cell in cells]


def with_whole_lists(cells: list[str], delimiter: str) -> list[str]:
    """Rejoin the cells that a delimiter inside square brackets has parted."""
    whole: list[str] = []
    start_of_list = None
    for cell in cells:
        if start_of_list is None and cell.startswith("["):
            start_of_list = len(whole)
        whole.append(cell)
        if start_of_list is not None and "]" in cell:
            whole[start_of_list:] = [delimiter.join(whole[start_of_list:])]
            start_of_list = None
    return whole


def _unquoted(word: str) -> str:
    is_quoted = len(word) > 1 and word[0] == word[-1] == '"'
    return word[1:-1].replace('""', '"') if is_quoted else word


def split_words(line: str) -> list[str]:
    return [_unquoted(word) for word in _WORD.findall(line)]


def is_value(word: str) -> bool:
    """Return whether a word is a number, a limit or an angle."""
    return bool(NUMBER.fullmatch(word.lstrip("<>")) or is_sexagesimal(word))


def _heading_spans(header_line: str, n_columns: int) -> list[tuple[int, int]]:
    """Return where each heading starts and ends, or nothing if that is not clear."""
    without_mark = re.sub(r"^\s*[#%!]+", lambda mark: " " * len(mark[0]), header_line)
    spans = [match.span() for match in _HEADING.finditer(without_mark)]
    return spans if len(spans) == n_columns else []


def _cut_at(line: str, edges: list[int]) -> list[str] | None:
    """Return a line's parts between edges, unless an edge runs through a word."""
    for edge in edges:
        around = line[edge - 1 : edge + 1]
        if len(around.split()) == 1 and len(around.strip()) == 2:
            return None
    return [line[start:stop] for start, stop in zip([0, *edges], [*edges, None], strict=True)]


def _aligned_cells(line: str, spans: list[tuple[int, int]]) -> list[str] | None:
    """Return the cells, if each ends where its heading ends, or each starts where that starts."""
    starts, ends = (list(places) for places in zip(*spans, strict=True))
    line = line.rstrip()

    parts = _cut_at(line, ends[:-1])
    if parts and len(line) in ends and all(part[-1:].strip() for part in parts if part.strip()):
        return [_unquoted(part.strip()) for part in parts]
    parts = _cut_at(line, starts[1:])
    if parts and all(part[0].strip() for part in parts[1:] if part.strip()):
        return [_unquoted(part.strip()) for part in parts]
    return None


def _with_whole_name(words: list[str], n_extra: int) -> list[str] | None:
    """Join the one run of words that are no values, if that leaves just enough cells."""
    runs = groupby(words, key=lambda word: is_value(word) or bool(MISSING.fullmatch(word)))
    cells = []
    n_joined = 0
    for are_values, run in runs:
        run_words = list(run)
        if are_values or len(run_words) == 1:
            cells += run_words
        else:
            cells.append(" ".join(run_words))
            n_joined += 1
    return cells if n_joined == 1 and len(cells) == len(words) - n_extra else None


def split_spaced(line: str, headings: list[str], header_line: str) -> list[str]:
    """Return the cells of a line with spaces between them, and perhaps within them.

    Where it is not clear how the words make cells, they are returned as they are.
    """
    words = split_words(line)
    n_columns = len(headings)
    if len(words) == n_columns:
        return words
    spans = _heading_spans(header_line, n_columns)
    is_padded = "  " in line + header_line  # or else any alignment is chance
    aligned = _aligned_cells(line, spans) if spans and is_padded else None
    if aligned and not any(all(map(is_value, cell.split())) and " " in cell for cell in aligned):
        return aligned

    ends_in_free_text = _FREE_TEXT.fullmatch(headings[-1])
    if len(words) < n_columns:
        return [*words, ""] if ends_in_free_text else words
    last_words = words[n_columns - 1 :]
    if ends_in_free_text and not is_value(last_words[0]):
        return [*words[: n_columns - 1], " ".join(last_words)]
    return _with_whole_name(words, len(words) - n_columns) or words


def under_nearest_headings(line: str, header_line: str, n_columns: int) -> list[str] | None:
    """Return a line's few words as cells, each under the heading that it lies nearest to."""
    spans = _heading_spans(header_line, n_columns)
    if not spans:
        return None
    cells = [""] * n_columns
    for word in re.finditer(r"\S+", line):
        start, end = word.span()
        distances = [min(abs(start - first), abs(end - last)) for first, last in spans]
        column = distances.index(min(distances))
        if cells[column]:
            return None
        cells[column] = word[0]
    return cells
