"""Writing files so that their names hold either all the old ones or all the new."""

import errno
import gzip
import os
import shutil
import signal
import threading
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from types import FrameType, TracebackType

from ..._errors import FileAccessError, PrimaryBeamError
from ..._files import COMPRESSIONS, as_path, explaining_os_errors, scratch_file
from ..._limits import MEBIBYTE
from ..._types import PathLike
from .destination import Destination

_STOP_SIGNALS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
]
_DATA_LOST = (errno.EIO, errno.ENOSPC, errno.EDQUOT)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold back the signals that stop a program, and deliver the first afterwards."""
    if threading.current_thread() is not threading.main_thread():  # which alone gets signals
        yield
        return
    caught: list[int] = []

    def hold(number: int, frame: FrameType | None) -> None:
        caught.append(number)

    def deliver() -> None:
        if caught:
            signal.raise_signal(caught[0])

    with ExitStack() as stack:
        stack.callback(deliver)  # last, when the handlers are back
        for number in _STOP_SIGNALS:
            handler = signal.getsignal(number)
            if handler not in (None, signal.SIG_IGN):
                stack.callback(signal.signal, number, handler)
                signal.signal(number, hold)
        yield


def _stamp(path: Path) -> list[tuple[int, int]] | None:
    """Return the size and time of a file, or of those in a CASA image; None if it is gone."""
    try:
        # Merely opening a CASA image touches its lock.
        files = sorted(path.rglob("table.[df]*")) if path.is_dir() else [path]
        return [(status.st_size, status.st_mtime_ns) for status in map(Path.stat, files)]
    except OSError:
        return None


class OutputSet(ExitStack):
    """Hidden files, which take their destinations' names together if the block does not fail."""

    def __init__(self) -> None:
        super().__init__()
        self._hidden_files: dict[Destination, Path] = {}
        self._input_stamps: dict[Path, object] = {}

    def watch_inputs(self, paths: Iterable[PathLike]) -> None:
        """Refuse the outputs if any of some inputs changes before they are finished."""
        for path in map(as_path, paths):
            self._input_stamps[path] = _stamp(path)

    def _check_inputs(self) -> None:
        for path, stamp in self._input_stamps.items():
            now = _stamp(path)
            if now != stamp:
                raise FileAccessError(
                    f"{path} {'was removed' if now is None else 'changed'} during the run, so "
                    "nothing is written. Run it again when no other program is using that file."
                )

    def add(self, destination: Destination) -> Path:
        """Return the empty hidden file to fill."""
        self.enter_context(explaining_os_errors("write", destination.name))
        hidden = self.enter_context(scratch_file(destination.path))
        self._hidden_files[destination] = hidden
        return hidden

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> bool | None:
        if kind is None:
            self.callback(self._publish)  # which runs first, while the hidden files are there
        elif issubclass(kind, PrimaryBeamError):
            self.callback(self._check_inputs)  # since a change would be the true cause
        return super().__exit__(kind, error, traceback)

    def _publish(self) -> None:
        self._check_inputs()
        with ExitStack() as scratch:
            finished = {
                destination: _finish(destination, hidden, scratch)
                for destination, hidden in self._hidden_files.items()
            }
            with _uninterrupted(), ExitStack() as undo:
                for destination, path in finished.items():
                    with explaining_os_errors("write", destination.name):
                        if destination.overwrite and destination.path.is_file():
                            _replace(path, destination, undo, scratch)
                        else:
                            _give_new_name(path, destination, undo)
                undo.pop_all()  # all are named, so none is to be undone


def _sync(path: Path) -> None:
    try:
        with path.open("r+b") as stream:
            os.fsync(stream.fileno())
    except OSError as error:
        if error.errno in _DATA_LOST:  # otherwise the file system merely lacks the call
            raise


def _compress(plain: Path, packed: Path, final_name: Path) -> None:
    """Write a file again, in the compression that the suffix of its final name asks for."""
    suffix = final_name.suffix.lower()
    with plain.open("rb") as source, packed.open("wb") as raw:
        if suffix == ".gz":  # which stores a name, and would take the hidden one
            compressor = gzip.GzipFile(final_name.stem, "wb", fileobj=raw)
        else:
            compressor = COMPRESSIONS[suffix].open(raw, "wb")
        with compressor:
            shutil.copyfileobj(source, compressor, MEBIBYTE)


def _finish(destination: Destination, hidden: Path, scratch: ExitStack) -> Path:
    """Do all that is slow or may fail, short of naming the file, and return the file to name."""
    name = Path(destination.name)
    finished = hidden
    with explaining_os_errors("write", name):
        if name.suffix.lower() in COMPRESSIONS:
            finished = scratch.enter_context(scratch_file(destination.path))
            _compress(hidden, finished, name)
        if destination.overwrite and destination.path.exists():
            _sync(finished)  # or a power cut could lose both the old file and the new
            with suppress(OSError):
                shutil.copymode(destination.path, finished)
    return finished


def _replace(finished: Path, destination: Destination, undo: ExitStack, scratch: ExitStack) -> None:
    """Put a file in the place of another, which ``undo`` can bring back."""
    path = destination.path
    backup = scratch.enter_context(scratch_file(path))
    try:
        backup.unlink()
        os.link(path, backup)  # so that the name is never without a file
    except OSError:  # the file system has no links
        path.replace(backup)
    undo.callback(backup.replace, path)
    finished.replace(path)


def _give_new_name(finished: Path, destination: Destination, undo: ExitStack) -> None:
    """Give a file a name that should be free, and that ``undo`` can free again."""
    path = destination.path
    try:
        os.link(finished, path)  # unlike a rename, fails if the name was taken meanwhile
    except OSError:
        destination.check_free()
        finished.replace(path)
    undo.callback(path.unlink)
