"""Files that hold one beam, and the way from a beam's name or file to its model."""

from __future__ import annotations

import io
import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np

from .._errors import PrimaryBeamError, import_extra, listing
from .._files import as_path, is_path, may_be_image, open_unpacked
from .._limits import MAX_BEAM_FILE_BYTES, MAX_BEAM_TREE_BYTES, MEBIBYTE
from .._types import Array
from . import jansky
from .base import PrimaryBeam
from .laws import published_laws
from .published import published_model
from .turning import Jansky2DBeam

if TYPE_CHECKING:
    from .base import BeamLike

_END_OF_TREE = b"\n...\n"  # which the arrays follow


def import_asdf() -> ModuleType:
    """Return the asdf library, or refuse if it or its astropy extension is missing."""
    import_extra("asdf_astropy", "asdf")
    return import_extra("asdf", "asdf")


def save_tree(tree: Mapping[str, object], path: Path) -> None:
    """Write an ASDF file."""
    # Given a path, asdf reads it as a URL, and leaves a file of its own behind if it fails.
    stored = io.BytesIO()
    import_asdf().AsdfFile(tree).write_to(stored)
    path.write_bytes(stored.getvalue())


def _content(path: Path) -> io.BytesIO:
    with open_unpacked(path) as stream:
        content = stream.read(MAX_BEAM_TREE_BYTES + 1)
        if _END_OF_TREE not in content and len(content) > MAX_BEAM_TREE_BYTES:
            raise ValueError(f"it is over the limit of {MAX_BEAM_TREE_BYTES // MEBIBYTE} MiB")
        content += stream.read(MAX_BEAM_FILE_BYTES + 1 - len(content))
    if len(content) > MAX_BEAM_FILE_BYTES:
        raise ValueError(f"its arrays are over the limit of {MAX_BEAM_FILE_BYTES // MEBIBYTE} MiB")
    return io.BytesIO(content)


def model_in(value: object) -> PrimaryBeam | None:
    """Return a beam model itself, or that of a fit. Anything else has none."""
    model = value if isinstance(value, PrimaryBeam) else getattr(value, "beam", None)
    return model if isinstance(model, PrimaryBeam) else None


def _top_level_beams(path: Path, asdf: ModuleType) -> dict[str, PrimaryBeam]:
    # Asdf only warns of a node that it cannot build, which matters only if no beam is left.
    with warnings.catch_warnings(record=True) as remarks:
        warnings.simplefilter("always")
        with asdf.open(_content(path), lazy_load=False, memmap=False) as file:
            models = {key: model_in(node) for key, node in file.tree.items()}
    beams = {key: model for key, model in models.items() if model is not None}
    if remarks and not beams:
        raise ValueError(remarks[-1].message)
    return beams


def _load_beam(path: Path) -> PrimaryBeam:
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


# --- From a beam's name, file or model to the model.


def as_model(beam: BeamLike) -> PrimaryBeam:
    """Return the model that an argument stands for. A name gives it at 1 GHz."""
    if (model := model_in(beam)) is not None:
        return model
    if not is_path(beam):
        raise PrimaryBeamError(
            "The beam must be a name, a path, a BeamFit or a single PrimaryBeam model (not a "
            f"compound); got a {type(beam).__name__}. CustomBeam(pattern, frequency) makes such a "
            "model of an image, or of any other model."
        )
    text = os.fspath(beam)
    if text.lower() in published_laws():
        return published_model(text.lower())
    if text.lower() == jansky.NAME:
        return Jansky2DBeam(1 * u.GHz)
    if text.lower() in ("auto", "casa"):
        raise PrimaryBeamError(
            f"The beam {text!r} depends on an image's header, and there is none here. Give a model "
            f"or one of {listing(published_laws())}. For an image, describe names its 'auto' beam."
        )
    path = as_path(text)
    if may_be_image(path):
        raise PrimaryBeamError(
            f"{path} is an image, and this needs a model. Make one with CustomBeam."
        )
    if not path.is_file():
        raise PrimaryBeamError(
            f"The beam {text!r} is neither a saved beam's file, nor an image, nor one of auto, "
            f"casa, {listing([*published_laws(), jansky.NAME])}."
        )
    return _load_beam(path)


def own_frequency(beam: BeamLike) -> Array:
    """Return the frequency of a model, a fit or a file in GHz, or refuse a beam that has none."""
    model = as_model(beam)
    ghz = model._value_of("frequency")
    # A name, and a fit to samples of R, stand at 1 GHz for want of anything better.
    may_be_placeholder = model._fitted_ghz == () or (is_path(beam) and not model._fitted_ghz)
    if may_be_placeholder and np.all(ghz == 1):
        raise PrimaryBeamError(
            "This beam has no frequency of its own. Give one with --frequency (frequency=)."
        )
    return ghz
