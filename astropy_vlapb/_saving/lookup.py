"""From a beam's name, file or model to the model."""

import os
from functools import partial
from pathlib import Path
from typing import Any

from .._errors import PrimaryBeamError, listing
from .._models.base import PrimaryBeam
from .._models.memo import VLAPrimaryBeam
from .._models.published import CASAAiryBeam, Perley2000Beam, Perley2016Beam
from .files import load_beam

NAMED_MODELS: dict[str, Any] = {
    "napier-rots": VLAPrimaryBeam,
    "napier-rots-direct": partial(VLAPrimaryBeam, form="direct"),
    "perley2000": Perley2000Beam,
    "perley2016": Perley2016Beam,
    "casa-airy": CASAAiryBeam,
}


def as_model(beam: Any) -> PrimaryBeam:
    """Return the model that an argument stands for. A name gives it at 1 GHz."""
    if isinstance(beam, PrimaryBeam):
        return beam
    if not isinstance(beam, str | os.PathLike):
        raise PrimaryBeamError(
            "The beam must be a name, a path or a single PrimaryBeam model (not a compound); "
            f"got a {type(beam).__name__}."
        )
    text = os.fspath(beam)
    if text.lower() in NAMED_MODELS:
        return NAMED_MODELS[text.lower()](1)
    if text.lower() in ("auto", "casa"):
        raise PrimaryBeamError(
            f"The beam {text!r} depends on an image's header, and there is none here. Give a model "
            f"or one of {listing(NAMED_MODELS)}. For an image, describe names its 'auto' beam."
        )
    if not Path(text).expanduser().is_file():
        raise PrimaryBeamError(
            f"The beam {text!r} is neither a saved beam's file nor one of auto, casa, "
            f"{listing(NAMED_MODELS)}."
        )
    return load_beam(Path(text).expanduser())
