"""Tables as people type them and programs save them: finding the header and the separator.

Beam samples and catalogues both come through here. Each says which headings make a header.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, field

from .._errors import PrimaryBeamError
from .numbers import NUMBER, SPREADSHEET_ERROR
from .splitting import split_delimited, split_headings

COMMENT = re.compile(rf"""\s*"?(?!{SPREADSHEET_ERROR})(?:#+|%|//|!|```)""")

_DELIMITERS = ("\t", ";", ",", "|", None)  # None stands for any white space
_COMMENT_MARKS = ("#", "%", "!", "`", "//")
_ANY_SEPARATOR = re.compile(r"""[\s,;|"%]+""")
# The header of a sky model: "Format = A, B" of WSClean, "format: a b" of Tigger, or BBS's
# "(A, B) = format".
_FORMAT_LINES = (
    re.compile(r"format\s*[=:]\s*(?P<names>.*)", re.IGNORECASE),
    re.compile(r"\((?P<names>.*)\)\s*=\s*format", re.IGNORECASE),
)
_NAME_WITH_DEFAULT = re.compile(r"""([^\s,=]+)(?:\s*=\s*('[^']*'|"[^"]*"|\[[^\]]*\]|[^\s,]*))?""")
_MAX_LINES_ABOVE_HEADER = 1000
_MAX_HEADER_LENGTH = 20_000
_QUOTED_HEADER_CHARACTERS = 80


def has_comment_marks(text: str) -> bool:
    """Return whether text may hold a comment, which rules out the quick ways of reading it."""
    return any(mark in text for mark in _COMMENT_MARKS)


def lines_of(text: str) -> list[str]:
    """Return a text's lines. Unlike `str.splitlines`, this leaves a form feed inside its cell."""
    return text.replace("\r\n", "\n").replace("\r", "\n").split("\n")


@dataclass(frozen=True)
class TextTable:
    """The lines of a file, with the header that was found among them."""

    lines: list[str]
    header_index: int
    headings: list[str]
    delimiter: str | None
    # A sky model's rows may stop early, and its header may give the value of an empty cell.
    is_sky_model: bool = False
    defaults: list[str] = field(default_factory=list)

    @property
    def body(self) -> slice:
        """The lines below the header."""
        return slice(self.header_index + 1, len(self.lines))


def _is_data(line: str) -> bool:
    """Return whether a line is mostly numbers."""
    words = [word for word in _ANY_SEPARATOR.split(line) if word]
    n_numbers = sum(1 for word in words if NUMBER.fullmatch(word))
    return n_numbers >= 2 and n_numbers > len(words) / 2


def _sky_model_at(lines: list[str], index: int, text: str) -> TextTable | None:
    """Return the table, if a line's text is the format of a sky model."""
    for pattern in _FORMAT_LINES:
        if match := pattern.fullmatch(text.strip()):
            fields = _NAME_WITH_DEFAULT.findall(match["names"])
            return TextTable(
                lines,
                index,
                headings=[name for name, _ in fields],
                delimiter="," if "," in match["names"] else None,
                is_sky_model=True,
                defaults=[default.strip("'\"") for _, default in fields],
            )
    return None


def _with_header_at(
    lines: list[str], index: int, is_header: Callable[[list[str]], bool]
) -> TextTable | None:
    """Return the table, if some delimiter makes a line its header."""
    text = lines[index][:_MAX_HEADER_LENGTH]
    if comment := COMMENT.match(text):
        is_quoted_heading = '"' in comment[0] and not text.rstrip(" ,;\t").endswith('"')
        text = text if is_quoted_heading else text[comment.end() :].lstrip()
    sky_model = _sky_model_at(lines, index, text)
    if sky_model and is_header(sky_model.headings):
        return sky_model
    for delimiter in _DELIMITERS:
        headings = split_delimited(text, delimiter) if delimiter else split_headings(text)
        if is_header(headings):
            return TextTable(lines, index, headings, delimiter)
    return None


def find_table(lines: list[str], is_header: Callable[[list[str]], bool], advice: str) -> TextTable:
    """Return the table under the last header above the numbers, or refuse with some advice.

    So a title that happens to name two columns gives way to the real header below it. A commented
    header never replaces one that is not.
    """
    table = None
    header_is_plain = False
    index = 0
    for index, line in enumerate(lines[:_MAX_LINES_ABOVE_HEADER]):
        is_comment = COMMENT.match(line) is not None
        if is_comment and header_is_plain:
            continue
        if candidate := _with_header_at(lines, index, is_header):
            table = candidate
            header_is_plain = not is_comment
            if table.is_sky_model:
                break
        elif not is_comment and _is_data(line[:_MAX_HEADER_LENGTH]):
            break
    if table:
        return table

    problem = "No header above the numbers names the columns"
    line_above = lines[index - 1].strip() if index and _is_data(lines[index]) else ""
    if line_above:
        problem += f" (the line above them is {line_above[:_QUOTED_HEADER_CHARACTERS]!r})"
    raise PrimaryBeamError(f"{problem}. {advice}")
