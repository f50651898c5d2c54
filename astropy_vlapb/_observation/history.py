"""What an image's HISTORY tells: our records, and the calls of CASA's tasks."""

import re
from dataclasses import dataclass, field
from functools import lru_cache

from .._images.header import ImageHeader
from .record import ATTENUATE, CORRECT, TAYLOR, Record, read_history

# Lines that are added to other programs', in wording that is the same whatever theirs was.
UNDONE = "(attenuated here)"
MADE_FROM = "(made from) "
COMPUTED = "(computed as) "

_IMAGERS = ("tclean", "clean", "sdintimaging")
_CALL = re.compile(r"\s*(?:Ran )?([a-z][\w.]*)\((.*)")
_PARAMETER = re.compile(r"""(\w+)\s*=\s*(\[[^\]]*\]|"[^"]*"|'[^']*'|[^,)\s]*)""")
_QUOTED = re.compile(r"""["']([^"']+)["']""")
_TOOL_INPUT = re.compile(r"Original (\S+) size =>")
_INPUT_PARAMETERS = ("imagename", "fitsimage", "highres", "infile", "infiles")


@dataclass
class Call:
    """One run of a CASA task or tool, with its parameters as they were logged."""

    task: str
    parameters: dict[str, str] = field(default_factory=dict)

    def text(self, name: str) -> str:
        return self.parameters.get(name, "").strip("\"' ")

    def _names(self, *parameters: str) -> list[str]:
        values = (self.parameters.get(name, "") for name in parameters)
        return [name.rstrip("/").rpartition("/")[2] for v in values for name in _QUOTED.findall(v)]

    def summary(self) -> list[str]:
        """Return lines on what the pixels came from. Templates and masks are left out."""
        if self.task in _IMAGERS:
            return []
        inputs = self._names(*_INPUT_PARAMETERS)
        if self.task != "immath":
            return [MADE_FROM + name for name in inputs]
        quoted = [f'"{name}"' for name in inputs]
        if self.text("mode") not in ("", "evalexpr") or "expr" not in self.parameters:
            return [COMPUTED + ", ".join(quoted)]
        names = dict(zip(self._names("varnames"), quoted, strict=False))
        names |= {f"IM{number}": name for number, name in enumerate(quoted)}
        expression = self.parameters["expr"][1:-1].replace("'", '"')
        return [COMPUTED + re.sub(r'"[^"]*"|\w+', lambda m: names.get(m[0], m[0]), expression)]


@dataclass
class History:
    """An attenuation undoes our last correction. If none stands, it adds the line ``UNDONE``."""

    records: list[Record] = field(default_factory=list)
    standing: list[Record] = field(default_factory=list)  # corrections, oldest first
    lines: list[str] = field(default_factory=list)  # other programs'
    calls: list[Call] = field(default_factory=list)

    def last(self, *tasks: str) -> Call | None:
        return next((call for call in reversed(self.calls) if call.task in tasks), None)

    @property
    def imaging(self) -> Call:
        """The run that made the image, with no parameters if none is logged."""
        return self.last(*_IMAGERS) or Call("")

    def _add_record(self, record: Record) -> None:
        if "step" in record.entries and record in self.records:
            return  # a copy, as spectral-cube makes from a cube's meta
        self.records.append(record)
        if record.action in (CORRECT, TAYLOR):
            self.standing.append(record)
        elif record.action == ATTENUATE and self.standing:
            self.standing.pop()
        elif record.action == ATTENUATE:
            self.lines.append(UNDONE)


def _ends_parameters(item: Record | str) -> bool:
    """Return whether a line cannot be part of a task's list of one parameter to a line."""
    if not isinstance(item, str) or item.startswith("taskname"):
        return True
    return not (_PARAMETER.match(item) or "SRCCODE=" in item or item.startswith("version"))


@lru_cache(maxsize=8)
def _parse(cards: tuple[str, ...]) -> History:
    history, listed = History(), None
    for item in (*read_history(cards), ""):
        if listed and _ends_parameters(item):
            history.lines += listed.summary()
            listed = None
        if isinstance(item, Record):
            history._add_record(item)
            continue
        if call := _CALL.match(item):
            history.calls.append(Call(call[1], dict(_PARAMETER.findall(call[2]))))
            history.lines += history.calls[-1].summary()
        elif source := _TOOL_INPUT.match(item):
            history.lines.append(MADE_FROM + source[1].rpartition("/")[2])
        elif parameter := _PARAMETER.match(item):
            if parameter[1] == "taskname":
                history.calls.append(listed := Call(parameter[2].strip("\"'")))
            elif listed:
                listed.parameters[parameter[1]] = parameter[2]
            if listed and listed.task == "impbcor" and parameter[1] == "mode":
                history.lines += listed.summary()
                item, listed = f"impbcor({item})", None
        history.lines += [item] if item else []
    return history


def history_of(cards: ImageHeader) -> History:
    """Return the parsed history, which is shared and not to be changed."""
    return _parse(cards.history)
