"""The public selection of a measurement set."""

import re
from dataclasses import KW_ONLY, dataclass
from numbers import Integral
from typing import Any

from .._errors import PrimaryBeamError
from .._files import as_path
from .._types import PathLike

_RANGE = r"\d{1,6}(?:~\d{1,6})?"
_WINDOWS = re.compile(rf"(\*|{_RANGE})(?::(\*|{_RANGE}(?:;{_RANGE})*))?")

# Windows, and ranges of their channels; None stands for all.
WindowSelection = list[tuple[range | None, list[range] | None]]


def as_range(text: str) -> range:
    first, _, last = text.partition("~")
    return range(int(first), int(last or first) + 1)


def window_selection(spw: Any) -> WindowSelection | None:
    """Return the selection in CASA's syntax or in numbers, or None if it is neither."""
    text = (
        ",".join(map(str, spw))
        if hasattr(spw, "__iter__") and not isinstance(spw, str)
        else str(spw)
    )
    matches = [_WINDOWS.fullmatch(part) for part in text.replace(" ", "").split(",")]
    selection: WindowSelection = [
        (
            None if match[1] == "*" else as_range(match[1]),
            None if match[2] in (None, "*") else [as_range(part) for part in match[2].split(";")],
        )
        for match in matches
        if match
    ]
    return selection if all(matches) else None


@dataclass(frozen=True)
class MeasurementSet:
    """A selection of a measurement set, for ``vis=``. A bare path selects nothing.

    Parameters
    ----------
    path : path
        The set's folder. It is only read, and not even locked.
    field : int or str, optional
        The imaged field's number or name. By default the image identifies it.
    spw : int, sequence of int or str, optional
        The imaged spectral windows, as in ``"0,2~5"`` or ``"0~15:4~59"``. By default, those that
        the image's history names, or else all within its band.
    """

    path: PathLike
    _: KW_ONLY
    field: int | str | None = None
    spw: Any = None

    def __post_init__(self) -> None:
        as_path(self.path)
        if isinstance(self.field, bool) or not isinstance(self.field, Integral | str | None):
            raise PrimaryBeamError(f"The field must be one number or name; got {self.field!r}.")
        if self.spw is not None and window_selection(self.spw) is None:
            raise PrimaryBeamError(
                "The spectral windows must be numbers, as in '0,2~5' or '0~15:4~59'; got "
                f"{self.spw!r}."
            )
