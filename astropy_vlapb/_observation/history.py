"""What an image's HISTORY tells: this package's records, and the calls of CASA's tasks.

A record is the lines in which this package says what it did to an image:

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
from functools import lru_cache
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from .._io.header import HISTORY_WIDTH, ImageHeader, printable
from .._limits import MAX_TAYLOR_TERMS
from .._version import __version__

FORMAT = 4  # the latest that this release reads
# The entries that an earlier format's reader would miss, and then undo a correction wrongly.
# A record is written in the oldest format that it can be, so that older releases can undo it too.
_FORMAT_OF_ENTRY = {"band_ghz": 2, "channel_ghz": 2, "tt0_of_terms": 3, "stokes": 4, "checksum": 4}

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


def _read_history(history: Sequence[str]) -> list[Record | str]:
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


# --- The whole history, sorted by who wrote it.
#
# CASA logs a call on one line, or as a list with a parameter to a line:
#
#     imsmooth(imagename="a.image", kernel="gauss")
#
#     taskname=tclean
#     vis = "a.ms"
#     field = "3"

# Lines that are added to other programs', in wording that is the same whatever theirs was.
UNDONE = "(attenuated here)"
MADE_FROM = "(made from) "
COMPUTED = "(computed as) "

_IMAGERS = ("tclean", "clean", "sdintimaging")
_CALL = re.compile(r"\s*(?:Ran )?(?P<task>[a-z][\w.]*)\((?P<arguments>.*)")
_PARAMETER = re.compile(r"""(\w+)\s*=\s*(\[[^\]]*\]|"[^"]*"|'[^']*'|[^,)\s]*)""")
_QUOTED = re.compile(r"""["']([^"']+)["']""")
_QUOTED_OR_WORD = re.compile(r'"[^"]*"|\w+')
_TOOL_INPUT = re.compile(r"Original (?P<path>\S+) size =>")
_INPUT_PARAMETERS = ("imagename", "fitsimage", "highres", "infile", "infiles")


def _base_name(path: str) -> str:
    return path.rpartition("/")[2]


@dataclass
class Call:
    """One run of a CASA task or tool, with its parameters as they were logged."""

    task: str
    parameters: dict[str, str] = field(default_factory=dict)

    def text(self, name: str) -> str:
        """Return a parameter without its quotes, or an empty string."""
        return self.parameters.get(name, "").strip("\"' ")

    def _quoted_names(self, *parameters: str) -> list[str]:
        """Return the names in some parameters, without any folders."""
        names = []
        for parameter in parameters:
            paths = _QUOTED.findall(self.parameters.get(parameter, ""))
            names += [_base_name(path.rstrip("/")) for path in paths]
        return names

    def _immath_expression(self, inputs: list[str]) -> str:
        """Return what immath computed, with the files' names in place of its variables."""
        quoted = [f'"{name}"' for name in inputs]
        if self.text("mode") not in ("", "evalexpr") or "expr" not in self.parameters:
            return ", ".join(quoted)
        file_of = dict(zip(self._quoted_names("varnames"), quoted, strict=False))
        file_of |= {f"IM{number}": name for number, name in enumerate(quoted)}
        expression = self.parameters["expr"][1:-1].replace("'", '"')
        return _QUOTED_OR_WORD.sub(lambda word: file_of.get(word[0], word[0]), expression)

    def summary(self) -> list[str]:
        """Return lines on what the pixels came from. Templates and masks are left out."""
        if self.task in _IMAGERS:
            return []
        inputs = self._quoted_names(*_INPUT_PARAMETERS)
        if self.task == "immath":
            return [COMPUTED + self._immath_expression(inputs)]
        return [MADE_FROM + name for name in inputs]


@dataclass
class History:
    """An image's HISTORY, sorted by who wrote it."""

    records: list[Record] = field(default_factory=list)  # ours
    standing: list[Record] = field(default_factory=list)  # our corrections not undone, oldest first
    simulation: Record | None = None  # our latest attenuation of a model of the sky
    lines: list[str] = field(default_factory=list)  # other programs'
    calls: list[Call] = field(default_factory=list)  # CASA's

    def last(self, *tasks: str) -> Call | None:
        """Return the latest call of any of some tasks."""
        return next((call for call in reversed(self.calls) if call.task in tasks), None)

    @property
    def imaging(self) -> Call:
        """The run that made the image, with no parameters if none is logged."""
        return self.last(*_IMAGERS) or Call("")


def _ends_parameters(line: str) -> bool:
    """Return whether a line cannot be part of a task's list of one parameter to a line."""
    if line.startswith("taskname"):
        return True
    return not (_PARAMETER.match(line) or "SRCCODE=" in line or line.startswith("version"))


def _is_simulation(attenuation: Record, standing: list[Record]) -> bool:
    if SKY_MODEL in attenuation.entries:
        return True
    # Releases up to 0.2.0 wrote no such entry. In theirs, only a given pointing tells.
    return not standing and "pointing: user" in attenuation.entries.get("sources", "")


class _HistoryBuilder:
    """Builds a `History` from its records and lines, in their order."""

    def __init__(self) -> None:
        self.history = History()
        self._listed_call: Call | None = None  # whose parameters are still coming

    def end_listed_call(self) -> None:
        if self._listed_call:
            self.history.lines += self._listed_call.summary()
            self._listed_call = None

    def add_record(self, record: Record) -> None:
        self.end_listed_call()
        history = self.history
        if "step" in record.entries and record in history.records:
            return  # a copy, as spectral-cube makes from a cube's meta
        history.records.append(record)
        if record.action == ATTENUATE and _is_simulation(record, history.standing):
            history.simulation = record
        if record.action in (CORRECT, TAYLOR):
            history.standing.append(record)
        elif record.action == NOISE:  # which is divided by the beam once, whatever the image was
            history.standing = [record]
        elif record.action == ATTENUATE and history.standing:
            history.standing.pop()
        elif record.action == ATTENUATE:  # it undid another program's correction, if any
            history.lines.append(UNDONE)

    def add_line(self, line: str) -> None:
        if _ends_parameters(line):
            self.end_listed_call()
        if match := _CALL.match(line):
            call = Call(match["task"], dict(_PARAMETER.findall(match["arguments"])))
            self.history.calls.append(call)
            self.history.lines += call.summary()
        elif match := _TOOL_INPUT.match(line):
            self.history.lines.append(MADE_FROM + _base_name(match["path"]))
        elif match := _PARAMETER.match(line):
            name, value = match.groups()
            self._add_parameter(name, value)
            if name == "mode" and self._listed_call and self._listed_call.task == "impbcor":
                # Worded as a call, so that one sign tells if it multiplied or divided.
                self.end_listed_call()
                line = f"impbcor({line})"
        if line:
            self.history.lines.append(line)

    def _add_parameter(self, name: str, value: str) -> None:
        if name == "taskname":
            self._listed_call = Call(value.strip("\"'"))
            self.history.calls.append(self._listed_call)
        elif self._listed_call:
            self._listed_call.parameters[name] = value


@lru_cache(maxsize=8)
def _parse(lines: tuple[str, ...]) -> History:
    builder = _HistoryBuilder()
    for item in _read_history(lines):
        if isinstance(item, Record):
            builder.add_record(item)
        else:
            builder.add_line(item)
    builder.end_listed_call()
    return builder.history


def history_of(header: ImageHeader) -> History:
    """Return the parsed history, which is shared and not to be changed."""
    return _parse(header.history)


# --- Which Taylor term an image is, and of how many, by our record, its name and its history.

ORDER_IN_NAME = re.compile(r"(?<![a-z])tt(\d)(?!\d)")

_USUAL_N_TERMS = 2
_LOGGED_N_TERMS = re.compile(r"\bnterms\s*=\s*(\d{1,3})\b")
_LOGGED_DECONVOLVER = re.compile(r"""\bdeconvolver\s*=\s*["']?(\w+)""")


def _last_logged(pattern: re.Pattern[str], header: ImageHeader) -> str | None:
    values = pattern.findall("\n".join(history_of(header).lines))
    return values[-1] if values else None


def _recorded_number(header: ImageHeader, key: str) -> int | None:
    for record in reversed(history_of(header).records):
        text = record.entries.get(key, "")
        if re.fullmatch(r"\d", text):
            return int(text)
    return None


def order_in_name(name: str | None) -> int | None:
    orders = ORDER_IN_NAME.findall(Path(name or "").name)
    return int(orders[-1]) if orders else None


def term_entries(order: int, n_terms: int) -> dict[str, str]:
    """Return the entries that tell which of how many terms a corrected image is."""
    return {TERM: str(order), N_TERMS: str(n_terms)}


def term_order(header: ImageHeader) -> int | None:
    """Return 0 for tt0, 1 for tt1 and so on, or None if nothing tells."""
    recorded = _recorded_number(header, TERM)
    return order_in_name(header.name) if recorded is None else recorded


def logged_n_terms(header: ImageHeader) -> int | None:
    """Return how many terms the imager fitted, if our record or the history says."""
    if recorded := _recorded_number(header, N_TERMS):
        return recorded
    # tclean logs its default nterms whatever the deconvolver is.
    if _last_logged(_LOGGED_DECONVOLVER, header) not in (None, "mtmfs"):
        return 1
    count = _last_logged(_LOGGED_N_TERMS, header)
    return int(count) if count else None


def _was_made_from_tt0(header: ImageHeader) -> bool:
    sources = [line for line in history_of(header).lines if line.startswith(MADE_FROM)]
    return bool(sources) and order_in_name(sources[-1]) == 0


def terms_behind_plane(header: ImageHeader) -> int:
    """Return the number of terms in the fit whose tt0 an image is. It is 1 for a plain mean."""
    imaging = history_of(header).imaging
    if imaging.text("specmode") == "mvc":  # whose tt0 is multiplied by the band's mean beam
        return 1
    is_named_so = term_order(header) == 0 or _was_made_from_tt0(header)
    is_logged_so = _last_logged(_LOGGED_DECONVOLVER, header) == "mtmfs"
    # The task clean had no deconvolver, and fitted terms whenever its nterms was above 1.
    is_from_clean = imaging.task == "clean" and "nterms" in imaging.parameters
    if not (is_named_so or is_logged_so or is_from_clean):
        return 1
    return min(logged_n_terms(header) or _USUAL_N_TERMS, MAX_TAYLOR_TERMS)
