"""The package's error and warning, and the one way in which a doubt travels up to the user.

Any function calls `warn` where it guesses. An operation defers the warnings of its planning, so
that a refusal is its only message, and so that its record can list them.
"""

import inspect
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from importlib import import_module
from types import FrameType, ModuleType

from astropy.utils.exceptions import AstropyUserWarning

MAX_LISTED = 12  # items in a message
OVERRIDDEN = "--force (force=True) overrides this refusal, so the result may be wrong: "

# Where warnings go for now. A thread that is started meanwhile has none, and warns at once.
_captured: ContextVar[list[str] | None] = ContextVar("captured", default=None)


class PrimaryBeamError(ValueError):
    """The input cannot give a right answer. The message names the cause and the way out."""


class PrimaryBeamWarning(AstropyUserWarning):
    """The answer rests on a guess. The message names it and says how to override it."""


class FileAccessError(PrimaryBeamError, OSError):
    """A file cannot be read or written. ``except OSError`` catches it too."""


def _is_library_code(frame: FrameType) -> bool:
    module: str = frame.f_globals.get("__name__", "")
    return module.startswith(("astropy_vlapb", "astropy.", "contextlib"))


def warn(*messages: str) -> None:
    """Issue each distinct message once, at the line of the user's code that led to it."""
    captured = _captured.get()
    if captured is not None:
        captured += [message for message in dict.fromkeys(messages) if message not in captured]
        return

    stack_level = 1
    frame = inspect.currentframe()
    while frame and _is_library_code(frame):
        stack_level += 1
        frame = frame.f_back
    for message in dict.fromkeys(messages):
        warnings.warn(message, PrimaryBeamWarning, stacklevel=stack_level)


@contextmanager
def captured_warnings() -> Iterator[list[str]]:
    """Gather a block's warnings in a list. They are not issued."""
    messages: list[str] = []
    token = _captured.set(messages)
    try:
        yield messages
    finally:
        _captured.reset(token)


@contextmanager
def deferred_warnings() -> Iterator[list[str]]:
    """Gather a block's warnings in a list, and issue them at its end unless it fails."""
    with captured_warnings() as messages:
        yield messages
    warn(*messages)


def refuse(error: PrimaryBeamError, *, force: bool) -> None:
    """Raise an error, or with ``force`` warn of what was overridden."""
    if not force:
        raise error
    # The first sentence names the cause. The rest is advice, which the user has declined.
    cause = re.split(r"(?<=\.) (?=[A-Z])", str(error))[0]
    warn(OVERRIDDEN + cause)


@contextmanager
def overridable(*, force: bool) -> Iterator[None]:
    """Let ``force`` silence a block's doubts, and turn its refusal into a warning."""
    try:
        with captured_warnings() if force else nullcontext():
            yield
    except PrimaryBeamError as error:
        refuse(error, force=force)


class MergedWarnings:
    """The warnings on several images, which become one message for each kind.

    Warnings are of one kind if they differ only in the image's label and in numbers.
    """

    def __init__(self) -> None:
        self._by_kind: dict[str, dict[str, str]] = {}

    @contextmanager
    def about(self, label: str) -> Iterator[None]:
        """Keep the warnings of a block that concerns one image, unless it fails."""
        with captured_warnings() as messages:
            yield
        for message in messages:
            kind = re.sub(r"\d[\d.]*", "", message.replace(label, ""))
            self._by_kind.setdefault(kind, {}).setdefault(label, message)

    def issue(self) -> None:
        for message_by_label in self._by_kind.values():
            first_label, *others = message_by_label
            message = message_by_label[first_label]
            if others:
                message += f" The like holds for {len(others)} more: {listing(others)}."
            warn(message)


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
