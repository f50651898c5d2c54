"""Catalogues in astropy's ECSV."""

import io
import re
from itertools import dropwhile
from pathlib import Path

from astropy.table import Table

from ..._images.blocks import slices
from ..statements import check_meta
from .limits import check_padded_size, check_size
from .safe_text import holds_text, rename_columns, texts_in, with_texts

_SIGNATURE = re.compile(r"\s*#\s*%ECSV")
_COLUMN_OF_HEADER = re.compile(r"#\s*-\s*\{?name:")
_HEADER_LINE = re.compile(r"#(?: |\s*$)")
_BYTES_PER_CHARACTER = 4
_CELLS_AT_ONCE = 1_000_000
# Astropy's reader takes these for the ends of lines or for comments, or strips them.
_LOST_AS_PLAIN_TEXT = re.compile("[\0-\x1f\x85\u2028\u2029]|^[#\\s]|\\s$")
_LOST_IN_A_NAME = re.compile("[\0-\x1f\x85\u2028\u2029]")


def is_ecsv(lines: list[str]) -> bool:
    return bool(_SIGNATURE.match(lines[0]))


def read_ecsv(lines: list[str]) -> tuple[Table, list[str]]:
    rows = list(dropwhile(lambda line: line.startswith("#"), lines))
    header = lines[: len(lines) - len(rows)]
    n_columns = sum(bool(_COLUMN_OF_HEADER.match(line)) for line in header)
    check_size(sum(map(bool, rows[1:])), n_columns, is_ecsv=True)
    lengths = [len(row) for row in rows] or [0]
    excess = max(lengths) * len(lengths) - sum(lengths)
    if not any("subtype: json" in line for line in header):  # whose cells are not padded
        number = len(header) + lengths.index(max(lengths)) + 1
        culprit = f"Line {number} has {max(lengths):,} characters"
        check_padded_size(_BYTES_PER_CHARACTER * excess, culprit)

    table = Table.read(lines, format="ascii.ecsv")
    check_meta(table)
    n_skipped = sum(row.lstrip().startswith("#") for row in rows)
    if not n_skipped:
        return table, []
    return table, [
        f"{n_skipped} line(s) among the rows start with #, and are left out as comments. To keep "
        "one, put its first cell in quotation marks."
    ]


def _keep_texts_whole(table: Table) -> None:
    """Store awkward text as objects, which ECSV writes in JSON."""
    for name in table.colnames:
        column = table[name]
        if holds_text(column) and any(map(_LOST_AS_PLAIN_TEXT.search, texts_in(column))):
            table.replace_column(name, with_texts(column, list(texts_in(column))), copy=False)


def _text_of_rows(table: Table, *, with_header: bool) -> str:
    stream = io.StringIO(newline="")
    table.write(stream, format="ascii.ecsv")
    lines = stream.getvalue().split("\n")
    names_at = next(index for index, line in enumerate(lines) if not _HEADER_LINE.match(line))
    if lines[names_at].startswith("#"):  # then the first name needs quotation marks
        name = table.colnames[0]
        lines[names_at] = f'"{name}"' + lines[names_at].removeprefix(name)
    return "\n".join(lines if with_header else lines[names_at + 1 :])


def write_ecsv(table: Table, path: Path) -> list[str]:
    notes = rename_columns(table, _LOST_IN_A_NAME, "ECSV")
    for name in table.colnames:  # older readers strip the names, and then miss them in the header
        if name.strip() not in ("", *table.colnames):
            table.rename_column(name, name.strip())
    _keep_texts_whole(table)
    # Astropy holds all that it writes in memory, several times over.
    parts = slices(max(len(table), 1), _CELLS_AT_ONCE // len(table.columns) + 1)
    with path.open("w", encoding="utf-8", newline="") as stream:
        for rows in parts:
            stream.write(_text_of_rows(table[rows], with_header=rows.start == 0))
    return notes
