"""The public selection of a measurement set."""

from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from numbers import Integral

from .._errors import PrimaryBeamError
from .._files import as_path
from .._types import PathLike
from .selections import UnknownSelectionError, window_terms

WindowsLike = int | Sequence[int] | str


def windows_as_text(spw: WindowsLike) -> str:
    """Return the user's windows in CASA's syntax."""
    if isinstance(spw, Iterable) and not isinstance(spw, str):
        return ",".join(str(window) for window in spw)
    return str(spw)


def _check_windows(spw: WindowsLike) -> None:
    text = windows_as_text(spw)
    try:
        if not text.strip():
            raise UnknownSelectionError(text)
        window_terms(text)
    except UnknownSelectionError:
        raise PrimaryBeamError(
            "The spectral windows must be numbers or frequencies, as in '0,2~5', '0~15:4~59' or "
            f"'*:1.2~1.5GHz'; got {spw!r}."
        ) from None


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
        The imaged spectral windows in CASA's syntax, as in ``"0,2~5"``, ``"0~15:4~59"`` or
        ``"*:1.2~1.5GHz"``. By default, those that the image's history names, or else all within
        its band.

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
        if self.spw is not None:
            _check_windows(self.spw)
