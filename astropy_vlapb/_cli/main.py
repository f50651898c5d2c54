"""Starting the command, and turning errors and warnings into messages."""

import gc
import io
import signal
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from .console import say
from .parser import parse


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    args = parse(argv)
    from .._errors import PrimaryBeamError, PrimaryBeamWarning
    from .commands import COMMANDS

    # Start-up is over: collect garbage again, but never among what the imports made.
    if not gc.isenabled():
        gc.freeze()
        gc.set_threshold(200_000)  # more imports may follow
        gc.enable()
    held: list[object] = []

    def show(message: object, *where: object) -> None:
        # A long run warns as it starts. A fit can still be refused, which is to be its one message.
        if args.command == "fit":
            held.append(message)
        else:
            say("warning", message)

    with warnings.catch_warnings():
        warnings.simplefilter("always", PrimaryBeamWarning)
        warnings.showwarning = show  # type: ignore[assignment]
        try:
            status = COMMANDS[args.command](args)
        except (PrimaryBeamError, OSError) as error:
            say("error", error)
            return 1
    for message in held:
        say("warning", message)
    return status or 0


def _stop(number: int, frame: Any) -> NoReturn:
    sys.exit(128 + number)  # unwinds, so that unfinished files are removed


def run() -> NoReturn:
    """Run the command as a process of its own."""
    gc.disable()  # collecting during astropy's import takes a tenth of a short run
    for number in (signal.SIGTERM, getattr(signal, "SIGHUP", signal.SIGTERM)):
        if signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
            signal.signal(number, _stop)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        status = main()
    except KeyboardInterrupt:
        say("error", "Interrupted. Unfinished outputs were removed.")
        status = 130
    sys.exit(status)
