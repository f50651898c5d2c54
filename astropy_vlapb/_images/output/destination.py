"""The names of outputs, and checking one before any work is done."""

import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from ..._errors import FileAccessError, PrimaryBeamError
from ..._files import as_path, explaining_os_errors
from ..._types import PathLike

_TILE_COMPRESSED_SUFFIX = re.compile(r"\.fz(?=(\.gz)?$)", re.IGNORECASE)
_FITS_SUFFIX = re.compile(r"\.(fits?|fts)(\.(gz|bz2|xz))?$", re.IGNORECASE)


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


def has_fits_suffix(name: str) -> bool:
    return bool(_FITS_SUFFIX.search(name))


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
