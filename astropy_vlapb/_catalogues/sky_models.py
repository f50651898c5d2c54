"""Sky models for calibration, as Tigger, BBS and WSClean keep them in text.

Their readers take a source's flux from one place. So a corrected model keeps all its lines, and
has the corrected values in the places of the apparent ones.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import factorial
from pathlib import Path

import numpy as np
from astropy.table import Table

from .._errors import PrimaryBeamError, warn
from .._io.columns import mask_of, numbers, numbers_in, text_of, texts, values_of
from .._io.text_tables import RowReader, TextTable
from .._types import Array
from .request import by_bare_name
from .statements import meta_lines

CORRECTED_SUFFIX = "_pbcor"
BEAM_COLUMN = "primary_beam"
SUFFIXES = (".txt", ".dat", ".sky", ".skymodel", ".bbs", ".lsm")


def is_list(cell: str) -> bool:
    return cell.startswith("[") and cell.endswith("]")


def _ordinary_terms(terms: Array, flux: float, power: float, slope: float) -> Array:
    """Return the true terms of a polynomial in w = frequency / reference - 1, without the flux.

    They are those of the apparent one times (1 + w)^-slope / power.
    """
    of_beam = [
        np.prod(-slope - np.arange(order)) / factorial(order) for order in range(len(terms) + 1)
    ]
    return np.convolve([flux, *terms], of_beam)[1 : len(terms) + 1] / power


def corrected_lists(table: Table, name: str, power: Array, slope: Array) -> list[str]:
    """Return spectral terms such as [-0.7, 0.1] without the beam, or "" where it is not known."""
    name_for = by_bare_name(table.colnames)
    kinds = texts(table[name_for["logarithmicsi"]]) if "logarithmicsi" in name_for else None
    fluxes = numbers(table[name_for["i"]], "I") if "i" in name_for else np.full(len(table), np.nan)
    cells = [cell.strip("[] ").replace(",", " ").split() for cell in texts(table[name])]
    n_terms = max(map(len, cells), default=0)
    padded = [words + [""] * (n_terms - len(words)) for words in cells]
    all_terms = np.transpose([numbers_in(list(each), name) for each in zip(*padded, strict=True)])
    if n_terms > 1:
        warn(
            f"{name} has terms of curvature. The beam's slope is taken out of each spectrum, but "
            "the beam's own curvature is left in."
        )

    corrected = []
    for row, words in enumerate(cells):
        terms = all_terms[row, : len(words)] if words else np.empty(0)
        if kinds and kinds[row].lower() in ("false", "f", "0"):
            terms = _ordinary_terms(terms, fluxes[row], power[row], slope[row])
        else:
            terms[:1] -= slope[row]
        is_known = np.isfinite(power[row]) and np.isfinite(terms).all()
        corrected.append(f"[{','.join(f'{term:.8g}' for term in terms)}]" if is_known else "")
    return corrected


@dataclass(frozen=True)
class SkyModel:
    """A sky model's text, and the line of each of its table's rows, counted from 1."""

    text: TextTable
    line_numbers: Array

    def _corrected_line(self, line: str, table: Table, row: int) -> str:
        text = self.text
        own_text, mark, remark = line.partition(" #")
        cells = RowReader(text).cells_of(own_text)
        if text.delimiter and not any(cells[:2]):  # with no name or type, it defines a patch
            return line
        if mask_of(table[BEAM_COLUMN])[row]:
            return f"# outside the beam: {line}"
        for column, heading in enumerate(text.headings):
            if heading + CORRECTED_SUFFIX not in table.colnames:
                continue
            corrected = table[heading + CORRECTED_SUFFIX]
            if not np.broadcast_to(mask_of(corrected), len(table))[row]:
                cells += [""] * (column + 1 - len(cells))
                cells[column] = text_of(values_of(corrected)[row])
        quoted = [f'"{cell}"' if f'"{cell}"' in line else cell for cell in cells]
        return (text.delimiter or " ").join(quoted) + mark + remark

    def write(self, table: Table, path: Path) -> None:
        """Write a corrected table of this model. Sources outside the beam become comments."""
        lines = list(self.text.lines)
        for row, number in enumerate(self.line_numbers):
            lines[number - 1] = self._corrected_line(lines[number - 1], table, row)
        # Tigger and WSClean look for the format on the first line.
        header = lines.pop(self.text.header_index)
        record = ["PBCORR = T", *meta_lines(table, "HISTORY")]
        start = [header, *(f"# {line}" for line in record)]
        path.write_text("\n".join([*start, *lines]).rstrip("\n") + "\n", encoding="utf-8")


def check_format_is_read(path: Path) -> None:
    """Refuse by name the formats of sky models that are not read or written."""
    if path.name.lower().endswith(".lsm.html"):
        raise PrimaryBeamError(
            f"{path.name} is in Tigger's own format. Use its text format: tigger-convert turns "
            "model.lsm.html into model.txt, and back."
        )
    info = path / "table.info"
    if info.is_file() and b"Component List" in info.read_bytes():
        raise PrimaryBeamError(
            f"{path.name} is a CASA component list. Give the table that imfit writes with "
            "summary=, or export the list as text with CASA's componentlist tool."
        )
