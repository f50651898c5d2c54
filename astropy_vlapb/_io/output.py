"""Output files: checking their names before any work is done, and writing them safely."""

import ctypes
import errno
import gzip
import os
import re
import shutil
import signal
import sys
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from math import prod
from pathlib import Path
from types import FrameType, TracebackType
from typing import BinaryIO

from astropy.io import fits

from .._blocks import Shape
from .._errors import FileAccessError, PrimaryBeamError, listing, warn
from .._files import (
    COMPRESSIONS,
    as_path,
    check_room,
    explaining_os_errors,
    left_over_scratch,
    scratch_file,
)
from .._limits import MEBIBYTE
from .._types import DType, PathLike
from .fits_structure import padded
from .header import tolerating_bad_cards
from .image_file import PlainFits
from .pixels import Encoding, FitsPixels, SharedFile

_TILE_COMPRESSED_SUFFIX = re.compile(r"\.fz(?=(\.gz)?$)", re.IGNORECASE)
_FITS_SUFFIX = re.compile(r"\.(fits?|fts)(\.(gz|bz2|xz))?$", re.IGNORECASE)
_FIRST_OF_A_SET = re.compile(
    r"(?P<prefix>.+?)(\.(image|tt0))?(?P<ending>\.(fits?|fts)(\.(gz|bz2|xz|fz|zip))?)",
    re.IGNORECASE,
)


def names_folder(path: PathLike) -> bool:
    """Return whether a name can only be a folder's, as one that ends in a slash."""
    return as_path(path).name in ("", "..") or os.fspath(path).endswith(("/", os.sep, "/."))


def make_folder(path: PathLike) -> Path:
    folder = as_path(path)
    with explaining_os_errors("write", folder):
        for parent in Path(os.path.realpath(folder / "file")).parents:
            if (parent / "table.dat").is_file():
                raise PrimaryBeamError(
                    f"{folder} is part of the CASA image or measurement set {parent}, and inputs "
                    "are never changed. Choose another folder for the output."
                )
        folder.mkdir(parents=True, exist_ok=True)
    return folder


def names_of_set(start: PathLike, parts: Sequence[str]) -> list[PathLike]:
    """Return the names of outputs that belong together, each as ``PREFIX.part.fits``.

    The start is their prefix, or else the whole name of the first, which the others then follow.
    """
    name = str(as_path(start))
    match = _FIRST_OF_A_SET.fullmatch(name)
    if not match:
        return [f"{name}.{part}.fits" for part in parts]
    return [name, *(f"{match['prefix']}.{part}{match['ending']}" for part in parts[1:])]


def check_spare_each_other(pairs: Sequence[tuple[str, str]]) -> None:
    """Refuse pairs of an input and its output, if a link leads an output to another's file."""
    owners = {os.path.realpath(as_path(source)): source for source, _ in pairs}
    for source, destination in pairs:
        target = Path(os.path.realpath(as_path(destination)))
        for path in (target, *target.parents):
            owner = owners.get(str(path), source)
            if owner != source:
                raise PrimaryBeamError(
                    f"{destination} leads to {owner}, which is an input or another output, and "
                    "inputs are never changed. Remove that link, or choose another folder."
                )
        owners.setdefault(str(target), destination)


def fits_name(source: PathLike) -> str:
    """Return the name that an input's result has in a folder."""
    # Unlike Path.resolve, this keeps the name of a link.
    absolute = Path(os.path.abspath(as_path(source)))  # noqa: PTH100
    name = _TILE_COMPRESSED_SUFFIX.sub("", absolute.name)
    return name if _FITS_SUFFIX.search(name) else f"{name}.fits"


class Destination:
    """A file to be made. Building one refuses a name that cannot or must not be written."""

    def __init__(self, path: PathLike, sources: Iterable[PathLike], *, overwrite: bool) -> None:
        self.name = os.fspath(as_path(path))  # as the user knows it
        self.overwrite = overwrite
        if names_folder(path):
            raise FileAccessError(f"{os.fspath(path)!r} names a folder. Add the file's name.")
        with explaining_os_errors("write", self.name):
            self.path = Path(os.path.realpath(self.name))
            for source in sources:
                self._check_is_not_input(as_path(source))
            self._check_writable()
            self.check_free()

    def _check_is_not_input(self, source: Path) -> None:
        is_same_file = self.path.exists() and source.exists() and self.path.samefile(source)
        is_inside = Path(os.path.realpath(source)) in self.path.parents
        if is_same_file or is_inside:
            raise PrimaryBeamError(
                f"{self.name} is the input {source}, or part of it, and inputs are never "
                "changed. Choose another name for the output."
            )

    def _check_writable(self) -> None:
        if Path(self.name).suffix.lower() in (".fz", ".zip"):
            raise PrimaryBeamError(
                f"Cannot write {self.name} in that compression. End the name in .fits or .fits.gz."
            )
        if not self.path.parent.is_dir():
            raise FileAccessError(f"Cannot write {self.name}: no such folder. Create it first.")
        if self.path.exists() and not self.path.is_file():
            raise FileAccessError(
                f"{self.name} is a folder or a device. Name a file to write, or end a folder in a "
                "slash."
            )

    def check_free(self) -> None:
        """Refuse to replace a file unless that was asked for."""
        if self.path.exists() and not self.overwrite:
            raise FileAccessError(
                f"{self.name} exists. Choose another name, or replace it with --overwrite "
                "(overwrite=True)."
            )


# --- Creating a FITS file, for workers to fill with pixels.

# A file starts like this until it is whole, so that what a kill leaves does not open as FITS.
_UNFINISHED = b"UNDONE"
_FINISHED = b"SIMPLE"
_DEFAULT_ALLOCATION_MODE = 0  # of Linux's fallocate


def _header_bytes(header: fits.Header) -> bytes:
    with tolerating_bad_cards():
        try:
            return bytes(header.tostring(), "ascii")
        except (fits.VerifyError, ValueError) as error:
            raise PrimaryBeamError(
                f"The header cannot be written: {error} Mend that card."
            ) from None


def _reserve(stream: BinaryIO, start: int, size: int) -> None:
    """Allocate disk blocks at once, which more than halves the cost of writing them.

    It is only a hint. ``os.posix_fallocate`` would not do: where a file system lacks the call, as
    on some clusters, it writes to every block instead.
    """
    if sys.platform == "linux":
        with suppress(AttributeError):  # not every C library has it
            allocate = ctypes.CDLL(None).fallocate64
            extent = (ctypes.c_int64(start), ctypes.c_int64(size))
            allocate(stream.fileno(), _DEFAULT_ALLOCATION_MODE, *extent)


def create_fits_file(path: Path, parts: PlainFits, shape: Shape, dtype: DType) -> FitsPixels:
    """Add everything but an image's pixels to a file's end, and return the room for those."""
    stored_type = dtype.newbyteorder(">")
    size = padded(prod(shape) * stored_type.itemsize)
    check_room(path.parent, size)
    with path.open("r+b") as target:
        earlier_size = target.seek(0, os.SEEK_END)
        target.writelines(parts.before)
        target.write(_header_bytes(parts.header))
        start = target.tell()
        _reserve(target, start, size)
        target.seek(start + size)
        target.writelines(parts.after)
        target.truncate(padded(target.tell()))
        target.seek(0)
        target.write(_UNFINISHED)
    # Every worker reads the head, so behind an earlier image it is just the first FITS block.
    head = padded(1) if earlier_size else start
    return FitsPixels(SharedFile(path, head=head), start, shape, Encoding(stored_type))


# --- Writing files so that their names hold either all the old ones or all the new.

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
        if left_over := left_over_scratch(destination.path):
            warn(
                f"An unfinished run has left {listing(left_over)}. Unless it is still going, "
                "delete that to free its room."
            )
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
        with hidden.open("r+b") as stream:
            if stream.read(len(_UNFINISHED) + 3) == _UNFINISHED + b"  =":
                stream.seek(0)
                stream.write(_FINISHED)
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
