"""Starting the command, and turning errors and warnings into messages."""

import gc
import io
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from .parser import build_parser


def _say(kind: str, message: object) -> None:
    print(f"vlapb: {kind}: {' '.join(str(message).split())}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    args = build_parser().parse_args(argv)
    from .._errors import PrimaryBeamError, PrimaryBeamWarning
    from .commands import COMMANDS

    # Start-up is over: collect garbage again, but never among what the imports made.
    if not gc.isenabled():
        gc.freeze()
        gc.enable()
    held: list[object] = []

    def show(message: object, *where: object) -> None:
        # A long run warns as it starts. A fit can still be refused, which is to be its one message.
        if args.command == "fit":
            held.append(message)
        else:
            _say("warning", message)

    with warnings.catch_warnings():
        warnings.simplefilter("always", PrimaryBeamWarning)
        warnings.showwarning = show  # type: ignore[assignment]
        try:
            COMMANDS[args.command](args)
        except BrokenPipeError:
            raise
        except (PrimaryBeamError, OSError) as error:
            _say("error", error)
            return 1
    for message in held:
        _say("warning", message)
    return 0


def _stop(number: int, frame: Any) -> NoReturn:
    sys.exit(128 + number)  # unwinds, so that unfinished files are removed


def run() -> NoReturn:
    """Run the command as a process of its own."""
    gc.disable()  # collecting during astropy's import takes a tenth of a short run
    signal.signal(signal.SIGTERM, _stop)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        status = main()
        sys.stdout.flush()
    except KeyboardInterrupt:
        _say("error", "Interrupted. Unfinished outputs were removed.")
        status = 130
    except BrokenPipeError:  # the reader, such as head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        status = 0
    sys.exit(status)
