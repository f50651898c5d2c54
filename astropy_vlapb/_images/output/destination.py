"""The names of files, and checking an output's before any work is done."""

import bz2
import gzip
import lzma
import os
import re
import secrets
import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from ..._errors import FileAccessError, PrimaryBeamError

PathLike = str | os.PathLike[str]

# By suffix: the bytes that such a file starts with, and how to open it.
COMPRESSIONS: dict[str, tuple[bytes, Callable[..., Any]]] = {
    ".gz": (b"\x1f\x8b", gzip.open),
    ".bz2": (b"BZh", bz2.open),
    ".xz": (b"\xfd7zXZ", lzma.open),
}


def opener_for(path: Path) -> Any:
    """Return the function that opens a compressed file, or None for a plain one."""
    with path.open("rb") as stream:
        start = stream.read(6)
    return next(
        (opener for magic, opener in COMPRESSIONS.values() if start.startswith(magic)), None
    )


def check_room(folder: Path, size: int) -> None:
    try:
        space = shutil.disk_usage(folder)
    except OSError:  # some file systems do not say
        return
    if space.total and space.free < size:
        raise FileAccessError(
            f"The output needs {size:,} bytes, but {folder} has {space.free:,} free. "
            "Make room, or write it elsewhere."
        )


def names_folder(path: PathLike) -> bool:
    """Return whether a name can only be a folder's, as one that ends in a slash."""
    return as_path(path).name in ("", "..") or os.fspath(path).endswith(("/", os.sep, "/."))


def make_folder(path: PathLike) -> Path:
    folder = as_path(path)
    with explaining("write", folder):
        folder.mkdir(parents=True, exist_ok=True)
    return folder


def fits_name(source: PathLike) -> str:
    """Return the name that an input's result has in a folder."""
    name = re.sub(r"(?i)\.fz(?=(\.gz)?$)", "", Path(os.path.abspath(as_path(source))).name)  # noqa: PTH100
    is_fits = re.search(r"(?i)\.(fits?|fts)(\.(gz|bz2|xz))?$", name)
    return name if is_fits else f"{name}.fits"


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


class Destination:
    """A file to be made, checked before any work is done."""

    def __init__(self, path: PathLike, sources: Iterable[PathLike], overwrite: bool) -> None:
        self.name, self.overwrite = os.fspath(as_path(path)), overwrite
        if names_folder(path):
            raise FileAccessError(f"{os.fspath(path)!r} names a folder. Add the file's name.")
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
            raise FileAccessError(
                f"{self.name} is a folder or a device. Name a file to write, or end a folder in a "
                "slash."
            )
        self.check_free()

    def check_free(self) -> None:
        if self.path.exists() and not self.overwrite:
            raise FileAccessError(
                f"{self.name} exists. Choose another name, or replace it with --overwrite "
                "(overwrite=True)."
            )
