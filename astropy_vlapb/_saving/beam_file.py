"""Reading and writing a file that holds one beam."""

from __future__ import annotations

import io
import warnings
from collections.abc import Mapping
from pathlib import Path
from types import ModuleType

from .._errors import PrimaryBeamError, import_extra
from .._files import open_unpacked
from .._limits import MAX_BEAM_FILE_BYTES, MEBIBYTE
from .._models.base import PrimaryBeam


def import_asdf() -> ModuleType:
    """Return the asdf library, or refuse if it or its astropy extension is missing."""
    import_extra("asdf_astropy", "asdf")
    return import_extra("asdf", "asdf")


def save_beam(beam: PrimaryBeam, path: Path, fit_summary: Mapping[str, object]) -> None:
    """Write a beam, with a summary of the fit that gave it."""
    # Given a path, asdf reads it as a URL, and leaves a file of its own behind if it fails.
    stored = io.BytesIO()
    import_asdf().AsdfFile({"beam": beam, "fit": fit_summary}).write_to(stored)
    path.write_bytes(stored.getvalue())


def _content(path: Path) -> io.BytesIO:
    with open_unpacked(path) as stream:
        content = stream.read(MAX_BEAM_FILE_BYTES + 1)
    if len(content) > MAX_BEAM_FILE_BYTES:
        raise ValueError(f"it is over the limit of {MAX_BEAM_FILE_BYTES // MEBIBYTE} MiB")
    return io.BytesIO(content)


def _top_level_beams(path: Path, asdf: ModuleType) -> dict[str, PrimaryBeam]:
    # Asdf only warns of a node that it cannot build, which matters only if no beam is left.
    with warnings.catch_warnings(record=True) as remarks:
        warnings.simplefilter("always")
        with asdf.open(_content(path), lazy_load=False, memmap=False) as file:
            beams = {key: node for key, node in file.tree.items() if isinstance(node, PrimaryBeam)}
    if remarks and not beams:
        raise ValueError(remarks[-1].message)
    return beams


def load_beam(path: Path) -> PrimaryBeam:
    """Return the file's ``beam``, or else its only top-level beam."""
    asdf = import_asdf()
    try:
        beams = _top_level_beams(path, asdf)
    except Exception as error:  # asdf, yaml and the schema each have their own
        message = str(error).strip() or type(error).__name__
        reason = message.splitlines()[0]
        raise PrimaryBeamError(
            f"{path} cannot be read as a saved beam ({reason}). Write one with vlapb fit --output."
        ) from error
    if "beam" in beams:
        return beams["beam"]
    if len(beams) != 1:
        raise PrimaryBeamError(
            f"{path} holds {len(beams)} beams that this version can use. Save a single model, not "
            "a compound, under the key 'beam'."
        )
    (only_beam,) = beams.values()
    return only_beam
