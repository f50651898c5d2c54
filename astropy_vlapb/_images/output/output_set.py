"""Writing files so that their names hold either all the old ones or all the new."""

import errno
import gzip
import os
import shutil
import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from .destination import COMPRESSIONS, Destination, explaining, scratch_file

STOP_SIGNALS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
]
_DATA_LOST = (errno.EIO, errno.ENOSPC, errno.EDQUOT)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold back the signals that stop a program, and deliver them afterwards."""
    caught: list[int] = []
    with ExitStack() as stack:
        stack.callback(lambda: signal.raise_signal(caught[0]) if caught else None)
        for number in STOP_SIGNALS if threading.current_thread() is threading.main_thread() else ():
            if (handler := signal.getsignal(number)) not in (None, signal.SIG_IGN):
                stack.callback(signal.signal, number, handler)
                signal.signal(number, lambda number, frame: caught.append(number))
        yield


def _sync(path: Path) -> None:
    try:
        with path.open("r+b") as stream:
            os.fsync(stream.fileno())
    except OSError as error:
        if error.errno in _DATA_LOST:  # otherwise the file system merely lacks the call
            raise


class OutputSet(ExitStack):
    """Hidden files, which take their destinations' names together if the block does not fail."""

    def __init__(self) -> None:
        super().__init__()
        self._partials: dict[Destination, Path] = {}

    def add(self, destination: Destination) -> Path:
        """Return the empty hidden file to fill."""
        self.enter_context(explaining("write", destination.name))
        self._partials[destination] = self.enter_context(scratch_file(destination.path))
        return self._partials[destination]

    def __exit__(self, *failure: Any) -> Any:
        self.push(lambda kind, *_: None if kind else self._publish())
        return super().__exit__(*failure)

    def _publish(self) -> None:
        with ExitStack() as scratch:
            finished = {d: _finish(d, partial, scratch) for d, partial in self._partials.items()}
            with _uninterrupted(), ExitStack() as undo:
                for destination, path in finished.items():
                    with explaining("write", destination.name):
                        _rename(path, destination, undo, scratch)
                undo.pop_all()


def _finish(destination: Destination, partial: Path, scratch: ExitStack) -> Path:
    """Do all that is slow or may fail, short of naming the file."""
    name = Path(destination.name)
    with explaining("write", name):
        if compression := COMPRESSIONS.get(name.suffix.lower()):
            plain, partial = partial, scratch.enter_context(scratch_file(destination.path))
            with plain.open("rb") as source, partial.open("wb") as raw:
                is_gzip = compression[1] is gzip.open  # which stores a name
                with (
                    gzip.GzipFile(name.stem, "wb", fileobj=raw)
                    if is_gzip
                    else compression[1](raw, "wb") as packed
                ):
                    shutil.copyfileobj(source, packed, 1 << 20)
        if destination.overwrite and destination.path.exists():
            _sync(partial)  # or a power cut could lose both the old file and the new
            with suppress(OSError):
                shutil.copymode(destination.path, partial)
    return partial


def _rename(finished: Path, destination: Destination, undo: ExitStack, scratch: ExitStack) -> None:
    path = destination.path
    if destination.overwrite and path.is_file():
        old = scratch.enter_context(scratch_file(path))
        try:
            old.unlink()
            os.link(path, old)
        except OSError:
            path.replace(old)
        undo.callback(old.replace, path)
        finished.replace(path)
        return
    try:
        os.link(finished, path)  # unlike a rename, fails if the name was taken meanwhile
    except OSError:
        destination.check_free()
        finished.replace(path)
    undo.callback(path.unlink)
