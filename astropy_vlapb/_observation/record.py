"""The record: the HISTORY lines in which this package says what it did to an image.

    astropy_vlapb 0.1.0 record 1: correct
    vlapb beam = napier-rots
    vlapb coefficients = 0.9920378 0.0009956885 3.814573e-06
    vlapb coefficients = -5.311695e-09 3.980963e-12

The heading gives the release, the record's format and the action. A repeated key continues its
value.
"""

import re
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from .._images.header import HISTORY_WIDTH, printable
from .._version import __version__

FORMAT = 3  # the latest that this release reads
# The entries that an earlier format's reader would miss, and then undo a correction wrongly.
# A record is written in the oldest format that it can be, so that older releases can undo it too.
_FORMAT_OF_ENTRY = {"band_ghz": 2, "channel_ghz": 2, "tt0_of_terms": 3}

# The actions.
CORRECT = "correct"
TAYLOR = "taylor"
ATTENUATE = "attenuate"
BEAM = "beam"
NOISE = "noise"
MOSAIC = "mosaic"
CATALOGUE = "catalogue"

# The entries of an attenuation that simulated an observation, and did not just undo a correction.
SKY_MODEL = "sky_model"
SKY_MODEL_WAS_A_MOSAIC = "mosaic"  # one of its values
SKY_MODEL_CHANNELS = "sky_model_channels"

# The entries of a corrected Taylor term: which it is, and of how many.
TERM = "term"
N_TERMS = "n_terms"

_HEADING = re.compile(r"astropy_vlapb \S+ record (?P<format>\d{1,9}): (?P<action>\w+)")
_ENTRY = re.compile(r"vlapb (?P<key>\w+) = (?P<value>.*)")


def serialise(value: str | ArrayLike) -> str:
    """Return text, a number or numbers as a record holds them, with no digit lost."""
    if isinstance(value, str):
        return value
    return " ".join(repr(number) for number in np.ravel(value).tolist())


def serialise_all(values: Mapping[str, str | ArrayLike | None]) -> dict[str, str]:
    """Return a record's entries for some values, leaving out those that are None."""
    return {key: serialise(value) for key, value in values.items() if value is not None}


@dataclass
class Record:
    """One action, and its settings."""

    action: str
    entries: dict[str, str] = field(default_factory=dict)
    format: int = 1  # as it was read

    def lines(self) -> list[str]:
        """Return the record's HISTORY, in the oldest format that can hold it."""
        format_number = max((_FORMAT_OF_ENTRY.get(key, 1) for key in self.entries), default=1)
        lines = [f"astropy_vlapb {__version__} record {format_number}: {self.action}"]
        for key, value in self.entries.items():
            start = f"vlapb {key} = "
            width = HISTORY_WIDTH - len(start)
            parts = textwrap.wrap(printable(value), width, break_on_hyphens=False)
            lines += [start + part for part in parts]
        return lines


def read_history(history: Sequence[str]) -> list[Record | str]:
    """Return our records and other programs' lines, in order."""
    items: list[Record | str] = []
    record = None
    for line in history:
        if heading := _HEADING.match(line):
            record = Record(heading["action"], format=int(heading["format"]))
            items.append(record)
        elif entry := _ENTRY.match(line):
            if record:
                so_far = record.entries.get(entry["key"], "")
                record.entries[entry["key"]] = f"{so_far} {entry['value']}".strip()
        elif line.startswith(">") and items and isinstance(items[-1], str):  # CASA's continuation
            items[-1] += line[1:]
        else:
            items.append(line)
    return items
