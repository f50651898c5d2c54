"""Numbers in a table's cells, with a decimal point or a decimal comma."""

import re

import numpy as np

from .._errors import PrimaryBeamError

SPREADSHEET_ERROR = r"#(?:N/A|VALUE!|DIV/0!|REF!|NUM!|NAME\?|NULL!)"
NUMBER = re.compile(r"[+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[ED][+-]?\d+)?", re.IGNORECASE)
MISSING = re.compile(rf"-*|nan|n/?a|null|none|{SPREADSHEET_ERROR}", re.IGNORECASE)
QUOTED_CHARACTERS = 40  # of a cell, in a message


def without_text_mark(cell: str) -> str:
    """Return a cell without the leading apostrophe by which a spreadsheet marks text."""
    return cell.lstrip("'")


class NumberReader:
    """A reader of one file's numbers, which makes sure that they keep to one decimal mark."""

    def __init__(self) -> None:
        self._first_use_of_mark: dict[str, str] = {}

    def read(self, cell: str, line: int, heading: str) -> float:
        """Return a cell's number, or NaN if it has none. The line and heading are for messages."""
        if MISSING.fullmatch(cell):
            return np.nan
        digits = without_text_mark(cell.removesuffix("%").strip())
        if not NUMBER.fullmatch(digits):
            raise PrimaryBeamError(
                f"Line {line} has {cell[:QUOTED_CHARACTERS]!r} under {heading!r}, which is not a "
                "number. Mend it, or start the line with # to skip it."
            )
        self._check_decimal_mark(digits, f"{cell!r} on line {line}")
        value = float(digits.upper().replace(",", ".").replace("D", "E"))
        if cell.endswith("%") and "%" not in heading:  # or the column's unit sees to it
            return value / 100
        return value

    def _check_decimal_mark(self, digits: str, where: str) -> None:
        for mark in ".,":
            if mark in digits:
                self._first_use_of_mark.setdefault(mark, where)
        if len(self._first_use_of_mark) > 1:
            uses = " and ".join(self._first_use_of_mark.values())
            raise PrimaryBeamError(
                f"It is unclear whether '.' or ',' marks decimals: there is {uses}. Use one, and "
                "no thousands separator."
            )
