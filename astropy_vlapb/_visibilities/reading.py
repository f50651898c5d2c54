"""Reading a table of a measurement set with whichever reader can, and saying why if none can."""

import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar

from .._errors import PrimaryBeamError
from .._images.stored.shared_file import FileShrankError
from .casa_table import CasaTable
from .casacore_process import INSTALL_CASACORE, has_casacore, read_in_own_process
from .casacore_table import CasacoreTable

Result = TypeVar("Result")
AnyTable = CasaTable | CasacoreTable

_WITHOUT_THE_SET = "give --pointing and --frequencies in its place"


class UnknownLayoutError(PrimaryBeamError):
    """A table seems sound, but no reader that is installed knows its layout."""


def advice_for_unknown_layout() -> str:
    if has_casacore():
        return "Make a plain set with CASA's split"
    return f"Either {INSTALL_CASACORE}, make a plain set with CASA's split"


def _damaged(set_path: Path, error: Exception) -> PrimaryBeamError:
    reason = f"{type(error).__name__}: {error}"
    advice = f"Copy it again, or {_WITHOUT_THE_SET}."
    if isinstance(error, FileShrankError):
        reason = "a file ends early"
    elif not has_casacore():
        advice += f" If CASA can open it, its layout is a rare one: {INSTALL_CASACORE}."
    return PrimaryBeamError(
        f"The measurement set {set_path} is damaged or cannot be read ({reason}). {advice}"
    )


@contextmanager
def _with_files_closed_quietly() -> Iterator[None]:
    """Silence casa-formats-io's remarks on byte orders, and on the files that it leaves open."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            yield
        except Exception as error:
            traceback.clear_frames(error.__traceback__)  # which would keep those files open
            raise


def read_with_casacore(
    set_path: Path, folder: Path, read: Callable[[CasacoreTable], Result], *, layout: str
) -> Result:
    """Return what a function takes from a table whose ``layout`` only python-casacore knows."""
    if has_casacore():
        try:
            return read_in_own_process(folder, read)
        except RuntimeError as error:
            first_line, _, _ = str(error).partition("\n")
            layout += f"; python-casacore says: {first_line}"
    raise UnknownLayoutError(
        f"The measurement set {set_path} has a layout that cannot be read ({layout}). "
        f"{advice_for_unknown_layout()}, or {_WITHOUT_THE_SET}."
    )


def read_table(set_path: Path, folder: Path, read: Callable[[AnyTable], Result]) -> Result:
    """Return what a function, which must pickle, takes from one of a set's tables."""
    try:
        with _with_files_closed_quietly():
            return read(CasaTable(folder))
    except NotImplementedError as error:
        layout = str(error)
    except (OSError, FileShrankError) as error:
        raise _damaged(set_path, error) from error
    except Exception as error:  # from damage, or from a layout that only looks like it
        if has_casacore():
            with suppress(RuntimeError):
                return read_in_own_process(folder, read)
        raise _damaged(set_path, error) from error
    return read_with_casacore(set_path, folder, read, layout=layout)
