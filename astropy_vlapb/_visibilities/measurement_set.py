"""The public selection of a measurement set."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from numbers import Integral
from typing import NamedTuple

from .._errors import PrimaryBeamError
from .._files import as_path
from .._types import PathLike

_RANGE = r"\d{1,6}(?:~\d{1,6})?"
_WINDOWS = re.compile(rf"(?P<windows>\*|{_RANGE})(?::(?P<channels>\*|{_RANGE}(?:;{_RANGE})*))?")

WindowsLike = int | Sequence[int] | str


class SelectedWindows(NamedTuple):
    """Some spectral windows, and ranges of their channels. None stands for all."""

    windows: range | None = None
    channels: list[range] | None = None


def as_range(text: str) -> range | None:
    """Return the numbers that CASA means by "3" or "3~5", or None for any other text."""
    if not re.fullmatch(_RANGE, text):
        return None
    first, _, last = text.partition("~")
    return range(int(first), int(last or first) + 1)


def window_selection(spw: WindowsLike) -> list[SelectedWindows] | None:
    """Return the selection in CASA's syntax or in numbers, or None if it is neither."""
    if isinstance(spw, Iterable) and not isinstance(spw, str):
        text = ",".join(str(window) for window in spw)
    else:
        text = str(spw)
    selection = []
    for part in text.replace(" ", "").split(","):
        match = _WINDOWS.fullmatch(part)
        if not match:
            return None
        channels = None
        if match["channels"] not in (None, "*"):
            channels = [as_range(each) or range(0) for each in match["channels"].split(";")]
        selection.append(SelectedWindows(as_range(match["windows"]), channels))
    return selection


@dataclass(frozen=True)
class MeasurementSet:
    """A measurement set, with the field and the spectral windows that were imaged.

    Give it as ``vis=`` where the image does not show which those were. Otherwise the path alone
    will do.

    Parameters
    ----------
    path : path
        The set's folder. It is only read, and not even locked.
    field : int or str, optional
        The imaged field's number or name. By default the image identifies it.
    spw : int, sequence of int or str, optional
        The imaged spectral windows, as in ``"0,2~5"`` or ``"0~15:4~59"``. By default, those that
        the image's history names, or else all within its band.

    Examples
    --------
    >>> import astropy_vlapb as pb
    >>> vis = pb.MeasurementSet("survey.ms", field="NGC5921", spw="0,2~5")
    >>> vis.field
    'NGC5921'
    """

    path: PathLike
    _: KW_ONLY
    field: int | str | None = None
    spw: WindowsLike | None = None

    def __post_init__(self) -> None:
        as_path(self.path)  # which refuses anything else
        if isinstance(self.field, bool) or not isinstance(self.field, Integral | str | None):
            raise PrimaryBeamError(f"The field must be one number or name; got {self.field!r}.")
        if self.spw is not None and window_selection(self.spw) is None:
            raise PrimaryBeamError(
                "The spectral windows must be numbers, as in '0,2~5' or '0~15:4~59'; got "
                f"{self.spw!r}."
            )
