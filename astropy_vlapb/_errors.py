"""The package's error and warning."""

import inspect
import re
import warnings
from collections.abc import Iterable
from importlib import import_module
from types import ModuleType

from astropy.utils.exceptions import AstropyUserWarning


class PrimaryBeamError(ValueError):
    """The input cannot give a right answer. The message names the cause and the way out."""


class PrimaryBeamWarning(AstropyUserWarning):
    """The answer rests on a guess. The message names it and says how to override it."""


class FileAccessError(PrimaryBeamError, OSError):
    """A file cannot be read or written. ``except OSError`` catches it too."""


def warn(*messages: str) -> None:
    """Issue each distinct message once, at the line of the user's code that led to it."""
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith(("astropy_vlapb", "astropy.")):
        level, frame = level + 1, frame.f_back
    for message in dict.fromkeys(messages):
        warnings.warn(message, PrimaryBeamWarning, stacklevel=level)


def listing(items: Iterable[object]) -> str:
    """Join items for a message, cutting a long list short."""
    words = [str(item) for item in items]
    return ", ".join(words[:12]) + (", ..." if len(words) > 12 else "")


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or name the extra that installs it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise PrimaryBeamError(
            f"This needs {module.partition('.')[0]}, which is not installed. Install the "
            f"'{extra}' extra, astropy-vlapb[{extra}] (in a clone: pip install \".[{extra}]\")."
        ) from error


def merged_notes(notes: Iterable[tuple[str, str]]) -> list[str]:
    """Return one message for each kind of note on several images, given with their labels."""
    kinds: dict[str, dict[str, str]] = {}
    for label, note in notes:
        kind = re.sub(r"\d[\d.]*", "", note.replace(label, ""))
        kinds.setdefault(kind, {}).setdefault(label, note)
    merged = []
    for same in kinds.values():
        first, *others = same
        merged.append(
            same[first]
            + f" The like holds for {len(others)} more: {listing(others)}." * bool(others)
        )
    return merged
