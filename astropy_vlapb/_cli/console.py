"""Printing. A reader that has gone away never stops the work."""

import os
import sys
from typing import TextIO


def _print(text: str, stream: TextIO | None) -> None:
    if stream is None:  # it was closed from the start
        return
    try:
        print(text, file=stream, flush=True)
    except OSError as error:
        # What is left in the buffer would fail again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        if stream is sys.stdout and not isinstance(error, BrokenPipeError):
            raise


def show(text: str) -> None:
    _print(text, sys.stdout)


def say(kind: str, message: object) -> None:
    """Print a warning or an error, on one line."""
    _print(f"vlapb: {kind}: {' '.join(str(message).split())}", sys.stderr)
