"""Writing a file so that its name never holds a partial result."""

import bz2
import gzip
import lzma
import os
import secrets
import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from .._errors import FileAccessError, PrimaryBeamError

PathLike = str | os.PathLike[str]

# By suffix: the bytes that such a file starts with, and how to open it.
COMPRESSIONS: dict[str, tuple[bytes, Callable[..., Any]]] = {
    ".gz": (b"\x1f\x8b", gzip.open),
    ".bz2": (b"BZh", bz2.open),
    ".xz": (b"\xfd7zXZ", lzma.open),
}


def as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise PrimaryBeamError(f"Expected the path of a file; got a {type(path).__name__}.")
    return Path(path).expanduser()


@contextmanager
def explaining(verb: str, path: PathLike) -> Iterator[None]:
    """Turn the system's refusal into the package's error."""
    try:
        yield
    except PrimaryBeamError:
        raise
    except OSError as error:
        advice = "Check the path and its permissions" + (", and the free space" * (verb == "write"))
        raise FileAccessError(
            f"Cannot {verb} {path}: {error.strerror or error}. {advice}."
        ) from error


@contextmanager
def scratch_file(beside: Path) -> Iterator[Path]:
    """Make a hidden empty file next to a path, and remove it afterwards."""
    scratch = beside.with_name(f".{beside.name[:40]}.{secrets.token_hex(6)}.part")
    try:
        with explaining("write", beside):
            scratch.touch(exist_ok=False)
        yield scratch
    finally:
        with suppress(OSError):
            scratch.unlink()


def _sync(path: Path) -> None:
    with path.open("r+b") as stream:
        os.fsync(stream.fileno())


class Destination:
    """A file to be made, checked before any work is done."""

    def __init__(self, path: PathLike, sources: Iterable[PathLike], overwrite: bool) -> None:
        self.name, self._overwrite = os.fspath(as_path(path)), overwrite
        with explaining("write", self.name):
            self.path = Path(os.path.realpath(self.name))
            self._check(map(as_path, sources))

    def _check(self, sources: Iterable[Path]) -> None:
        for source in sources:
            same = self.path.exists() and source.exists() and self.path.samefile(source)
            if same or Path(os.path.realpath(source)) in self.path.parents:
                raise PrimaryBeamError(
                    f"{self.name} is the input {source}, or part of it, and inputs are never "
                    "changed. Choose another name for the output."
                )
        if Path(self.name).suffix.lower() in (".fz", ".zip"):
            raise PrimaryBeamError(
                f"Cannot write {self.name} in that compression. End the name in .fits or .fits.gz."
            )
        if not self.path.parent.is_dir():
            raise FileAccessError(f"Cannot write {self.name}: no such folder. Create it first.")
        if self.path.exists() and not self.path.is_file():
            raise FileAccessError(f"{self.name} is a folder or a device. Name a file to write.")
        self._check_free()

    def _check_free(self) -> None:
        if self.path.exists() and not self._overwrite:
            raise FileAccessError(
                f"{self.name} exists. Choose another name, or replace it with --overwrite "
                "(overwrite=True)."
            )

    @contextmanager
    def writing(self) -> Iterator[Path]:
        """Yield a hidden file to fill, which takes the destination's name if nothing fails."""
        with explaining("write", self.name), scratch_file(self.path) as partial:
            yield partial
            compression = COMPRESSIONS.get(Path(self.name).suffix.lower())
            if compression is None:
                self._publish(partial)
                return
            with scratch_file(self.path) as packed:
                with partial.open("rb") as plain, compression[1](packed, "wb") as stream:
                    shutil.copyfileobj(plain, stream, 1 << 20)
                self._publish(packed)

    def _publish(self, finished: Path) -> None:
        if self._overwrite and self.path.exists():
            _sync(finished)  # or a power cut could lose both the old file and the new
            shutil.copymode(self.path, finished)
            finished.replace(self.path)
            return
        try:
            os.link(finished, self.path)  # unlike a rename, fails if the name was taken meanwhile
        except OSError:
            self._check_free()
            finished.replace(self.path)
