"""The HISTORY lines in which this package records what it did to an image.

    astropy_vlapb 0.1.0 record 1: correct
    vlapb beam = napier-rots
    vlapb coefficients = 0.9920378 0.0009956885 3.814573e-06
    vlapb coefficients = -5.311695e-09 3.980963e-12

A repeated key continues its value.
"""

import re
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, field

from .._images.header import printable
from .._version import __version__

FORMAT = 2
# A record with none of these is written as format 1, so that release 0.1.0 can undo it too.
_NEEDING_FORMAT_2 = {"band_ghz", "channel_ghz"}
CORRECT, TAYLOR, ATTENUATE, BEAM = "correct", "taylor", "attenuate", "beam"
MOSAIC, CATALOGUE = "mosaic", "catalogue"

_HEADING = re.compile(r"astropy_vlapb \S+ record (\d{1,9}): (\w+)")
_ENTRY = re.compile(r"vlapb (\w+) = (.*)")
_CARD_WIDTH = 72


@dataclass
class Record:
    """One action, and its settings."""

    action: str
    entries: dict[str, str] = field(default_factory=dict)
    format: int = 1

    def lines(self) -> list[str]:
        number = 2 if _NEEDING_FORMAT_2 & set(self.entries) else 1
        lines = [f"astropy_vlapb {__version__} record {number}: {self.action}"]
        for key, value in self.entries.items():
            start = f"vlapb {key} = "
            parts = textwrap.wrap(
                printable(value), _CARD_WIDTH - len(start), break_on_hyphens=False
            )
            lines += [start + part for part in parts]
        return lines


def read_history(history: Sequence[str]) -> list[Record | str]:
    """Return our records and other programs' lines, in order."""
    items: list[Record | str] = []
    record = None
    for line in history:
        if heading := _HEADING.match(line):
            items.append(record := Record(heading[2], format=int(heading[1])))
        elif entry := _ENTRY.match(line):
            if record:
                key, value = entry.groups()
                record.entries[key] = f"{record.entries.get(key, '')} {value}".strip()
        elif line.startswith(">") and items and isinstance(items[-1], str):  # CASA's continuation
            items[-1] += line[1:]
        else:
            items.append(line)
    return items
