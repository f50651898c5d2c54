"""The package's error and warning, and helpers that word their messages."""

import inspect
import re
import warnings
from collections.abc import Callable, Iterable
from importlib import import_module
from types import FrameType, ModuleType

from astropy.utils.exceptions import AstropyUserWarning

MAX_LISTED = 12  # items in a message
OVERRIDDEN = "--force (force=True) overrides this refusal, so the result may be wrong: "


class PrimaryBeamError(ValueError):
    """The input cannot give a right answer. The message names the cause and the way out."""


class PrimaryBeamWarning(AstropyUserWarning):
    """The answer rests on a guess. The message names it and says how to override it."""


class FileAccessError(PrimaryBeamError, OSError):
    """A file cannot be read or written. ``except OSError`` catches it too."""


def _is_library_code(frame: FrameType) -> bool:
    module: str = frame.f_globals.get("__name__", "")
    return module.startswith(("astropy_vlapb", "astropy."))


def warn(*messages: str) -> None:
    """Issue each distinct message once, at the line of the user's code that led to it."""
    stack_level = 1
    frame = inspect.currentframe()
    while frame and _is_library_code(frame):
        stack_level += 1
        frame = frame.f_back
    for message in dict.fromkeys(messages):
        warnings.warn(message, PrimaryBeamWarning, stacklevel=stack_level)


def refuse(error: PrimaryBeamError, *, force: bool) -> list[str]:
    """Raise an error, or with ``force`` return a note that says what was overridden."""
    if not force:
        raise error
    # The first sentence names the cause. The rest is advice, which the user has declined.
    cause = re.split(r"(?<=\.) (?=[A-Z])", str(error))[0]
    return [OVERRIDDEN + cause]


def overridable(check: Callable[[], list[str] | None], *, force: bool) -> list[str]:
    """Run a check and return its doubts. ``force`` drops those, and makes a note of a refusal."""
    try:
        doubts = check()
    except PrimaryBeamError as error:
        return refuse(error, force=force)
    return [] if force else doubts or []


def listing(items: Iterable[object]) -> str:
    """Join items for a message, cutting a long list short."""
    words = [str(item) for item in items]
    if len(words) > MAX_LISTED:
        words = [*words[:MAX_LISTED], "..."]
    return ", ".join(words)


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or name the extra that installs it."""
    try:
        return import_module(module)
    except ImportError as error:
        library = module.partition(".")[0]
        raise PrimaryBeamError(
            f"This needs {library}, which is not installed. Install the "
            f"'{extra}' extra, astropy-vlapb[{extra}] (in a clone: pip install \".[{extra}]\")."
        ) from error


def merged_notes(notes: Iterable[tuple[str, str]]) -> list[str]:
    """Return one message for each kind of note on several images, given with their labels.

    Notes are of one kind if they differ only in the image's label and in numbers.
    """
    notes_by_kind: dict[str, dict[str, str]] = {}
    for label, note in notes:
        kind = re.sub(r"\d[\d.]*", "", note.replace(label, ""))
        note_by_label = notes_by_kind.setdefault(kind, {})
        note_by_label.setdefault(label, note)

    merged = []
    for note_by_label in notes_by_kind.values():
        first_label, *other_labels = note_by_label
        message = note_by_label[first_label]
        if other_labels:
            message += f" The like holds for {len(other_labels)} more: {listing(other_labels)}."
        merged.append(message)
    return merged
