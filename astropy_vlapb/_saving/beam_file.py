"""Reading and writing a file that holds one beam."""

import io
import warnings
from pathlib import Path
from typing import Any

from .._errors import PrimaryBeamError, import_extra
from .._images.output.destination import opener_for
from .._limits import MAX_BEAM_FILE_BYTES
from .._models.base import PrimaryBeam


def import_asdf() -> Any:
    import_extra("asdf_astropy", "asdf")
    return import_extra("asdf", "asdf")


def save_beam(beam: PrimaryBeam, path: Path, about: dict[str, Any]) -> None:
    # Given a path, asdf reads it as a URL, and leaves a file of its own behind if it fails.
    stored = io.BytesIO()
    import_asdf().AsdfFile({"beam": beam, "fit": about}).write_to(stored)
    path.write_bytes(stored.getvalue())


def _stored(path: Path) -> io.BytesIO:
    with (opener_for(path) or open)(path, "rb") as stream:
        stored = stream.read(MAX_BEAM_FILE_BYTES + 1)
    if len(stored) > MAX_BEAM_FILE_BYTES:
        raise ValueError(f"it is over the limit of {MAX_BEAM_FILE_BYTES >> 20} MiB")
    return io.BytesIO(stored)


def load_beam(path: Path) -> PrimaryBeam:
    """Return the file's ``beam``, or else its only top-level beam."""
    asdf = import_asdf()
    try:
        # Asdf only warns of a node that it cannot build, which matters only if no beam is left.
        with warnings.catch_warnings(record=True) as remarks:
            warnings.simplefilter("always")
            with asdf.open(_stored(path), lazy_load=False, memmap=False) as file:
                beams = {key: v for key, v in file.tree.items() if isinstance(v, PrimaryBeam)}
        if remarks and not beams:
            raise ValueError(remarks[-1].message)
    except Exception as error:  # asdf, yaml and the schema each have their own
        reason = (str(error).strip() or type(error).__name__).splitlines()[0]
        raise PrimaryBeamError(
            f"{path} cannot be read as a saved beam ({reason}). Write one with vlapb fit --output."
        ) from error
    if "beam" not in beams and len(beams) != 1:
        raise PrimaryBeamError(
            f"{path} holds {len(beams)} beams that this version can use. Save a single model, not "
            "a compound, under the key 'beam'."
        )
    return beams["beam" if "beam" in beams else next(iter(beams))]
