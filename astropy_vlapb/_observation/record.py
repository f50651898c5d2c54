"""The HISTORY lines in which this package records what it did to an image.

    astropy_vlapb 0.1.0 record 1: correct
    vlapb beam = napier-rots
    vlapb coefficients = 0.9920378 0.0009956885 3.814573e-06
    vlapb coefficients = -5.311695e-09 3.980963e-12

A repeated key continues its value.
"""

import re
import textwrap
from dataclasses import dataclass, field

from .._images.cards import printable
from .._version import __version__

FORMAT = 1
CORRECT, TAYLOR, ATTENUATE, BEAM = "correct", "taylor", "attenuate", "beam"
UNDONE = "(attenuated here)"

_HEADING = re.compile(r"astropy_vlapb \S+ record (\d+): (\w+)")
_ENTRY = re.compile(r"vlapb (\w+) = (.*)")
_CARD_WIDTH = 72


@dataclass
class Record:
    """One action, and its settings."""

    action: str
    entries: dict[str, str] = field(default_factory=dict)
    format: int = FORMAT

    def lines(self) -> list[str]:
        lines = [f"astropy_vlapb {__version__} record {self.format}: {self.action}"]
        for key, value in self.entries.items():
            start = f"vlapb {key} = "
            parts = textwrap.wrap(
                printable(value), _CARD_WIDTH - len(start), break_on_hyphens=False
            )
            lines += [start + part for part in parts]
        return lines


def split_history(history: list[str]) -> tuple[list[Record], list[str]]:
    """Return our corrections that still stand, oldest first, and other programs' lines.

    An attenuation undoes the last of ours. If none stands, it undoes any correction by another
    program, and ``UNDONE`` marks that place among the other lines.
    """
    standing: list[Record] = []
    others: list[str] = []
    record = None
    for line in history:
        if heading := _HEADING.match(line):
            record = Record(heading[2], format=int(heading[1]))
            if record.action in (CORRECT, TAYLOR):
                standing.append(record)
            elif record.action == ATTENUATE and standing:
                standing.pop()
            elif record.action == ATTENUATE:
                others.append(UNDONE)
        elif entry := _ENTRY.match(line):
            if record:
                key, value = entry.groups()
                record.entries[key] = f"{record.entries.get(key, '')} {value}".strip()
        elif line.startswith(">") and others:  # CASA's continuation
            others[-1] += line[1:]
        else:
            others.append(line)
    return standing, others
