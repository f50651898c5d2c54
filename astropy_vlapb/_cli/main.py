"""Starting the command, and turning errors and warnings into messages."""

import gc
import io
import signal
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from types import FrameType
from typing import NoReturn

from .console import say
from .parser import parse

# A shell reports a program that a signal has ended as this plus the signal's number.
_EXIT_BY_SIGNAL = 128
_ALLOCATIONS_PER_COLLECTION = 200_000  # many, since more imports may follow

# Each command's module, which loads only if it is needed, and its function. That returns the exit
# status, or None for success.
_COMMANDS = {
    "correct": ("image_commands", "image_command"),
    "attenuate": ("image_commands", "image_command"),
    "beam": ("image_commands", "image_command"),
    "noise": ("image_commands", "image_command"),
    "info": ("image_commands", "info"),
    "fit": ("fit_command", "fit_command"),
    "taylor": ("prefix_commands", "taylor"),
    "mosaic": ("prefix_commands", "mosaic"),
    "catalogue": ("source_commands", "catalogue"),
    "flux": ("flux_command", "flux"),
    "at": ("source_commands", "at"),
    "export": ("source_commands", "export"),
}


def _resume_collecting_garbage() -> None:
    """Collect garbage again after start-up, but never among what the imports made."""
    if not gc.isenabled():
        gc.freeze()
        gc.set_threshold(_ALLOCATIONS_PER_COLLECTION)
        gc.enable()


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    args = parse(argv)
    args.may_fork = argv is None  # otherwise another program has called this
    from .._errors import PrimaryBeamError, PrimaryBeamWarning

    module, function = _COMMANDS[args.command]
    command = getattr(import_module(f"{__package__}.{module}"), function)

    _resume_collecting_garbage()

    def show_warning(message: object, *where: object) -> None:
        say("warning", message)

    with warnings.catch_warnings():
        warnings.simplefilter("always", PrimaryBeamWarning)
        warnings.showwarning = show_warning  # type: ignore[assignment]
        try:
            status = command(args)
        except (PrimaryBeamError, OSError) as error:
            say("error", error)
            return 1

    return status or 0


def _exit_on_signal(number: int, frame: FrameType | None) -> NoReturn:
    sys.exit(_EXIT_BY_SIGNAL + number)  # which unwinds, so that unfinished files are removed


def _handle_stop_signals() -> None:
    for name in ("SIGTERM", "SIGHUP"):
        number = getattr(signal, name, None)
        if number is not None and signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
            signal.signal(number, _exit_on_signal)


def run() -> NoReturn:
    """Run the command as a process of its own."""
    gc.disable()  # collecting during astropy's import takes a tenth of a short run
    _handle_stop_signals()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        status = main()
    except KeyboardInterrupt:
        say("error", "Interrupted. Unfinished outputs were removed.")
        status = _EXIT_BY_SIGNAL + signal.SIGINT
    sys.exit(status)
