"""What an image's HISTORY tells: our records, and the calls of CASA's tasks.

CASA logs a call on one line, or as a list with a parameter to a line:

    imsmooth(imagename="a.image", kernel="gauss")

    taskname=tclean
    vis = "a.ms"
    field = "3"
"""

import re
from dataclasses import dataclass, field
from functools import lru_cache

from .._images.header import ImageHeader
from .record import ATTENUATE, CORRECT, NOISE, SKY_MODEL, TAYLOR, Record, read_history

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
    for item in read_history(lines):
        if isinstance(item, Record):
            builder.add_record(item)
        else:
            builder.add_line(item)
    builder.end_listed_call()
    return builder.history


def history_of(header: ImageHeader) -> History:
    """Return the parsed history, which is shared and not to be changed."""
    return _parse(header.history)
