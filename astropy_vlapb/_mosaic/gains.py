"""The pointings' gains. An image is its gain times the right one."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from .._errors import PrimaryBeamError, listing
from .._types import Array

if TYPE_CHECKING:
    from .._types import GainsLike


def _by_fitted_image(fitted: Mapping[int | str, float], labels: Sequence[str]) -> dict[int, float]:
    """Return a fit's gains by the places of their images, which it knows by number or by name."""
    places: dict[object, int] = {}
    for place, label in enumerate(labels):
        places |= dict.fromkeys((place, str(place), label, Path(label).name), place)
    if not fitted or any(image not in places for image in fitted):
        has = f"gains for the images {listing(fitted)}" if fitted else "no gains"
        raise PrimaryBeamError(
            f"The fit has {has}, and the mosaic has {len(labels)} images, counted from 0. Give the "
            "images that were fitted in the same order, or a list with a gain for each."
        )
    return {places[image]: gain for image, gain in fitted.items()}


def given_gains(gains: GainsLike | None, labels: Sequence[str]) -> tuple[Array, list[str]]:
    """Return each image's gain, from a list or from an `OverlapFit`, and any doubt."""
    if gains is None:
        return np.ones(len(labels)), []
    fitted = getattr(gains, "gains", gains)
    notes = []
    if isinstance(fitted, Mapping):
        by_place = _by_fitted_image(fitted, labels)
        fitted = [by_place.get(place, 1.0) for place in range(len(labels))]
        if missing := [label for place, label in enumerate(labels) if place not in by_place]:
            notes.append(f"The fit has no gain for {listing(missing)}, so it is taken to be 1.")
    try:
        values = np.atleast_1d(np.asarray(fitted, float))
        if values.shape != (len(labels),) or not np.all((values > 0) & np.isfinite(values)):
            raise ValueError("no gains")
    except (TypeError, ValueError):
        raise PrimaryBeamError(
            f"Give one positive gain for each of the {len(labels)} pointings, in their order, or "
            f"the fit of their overlaps; got {gains!r}."
        ) from None
    return values, notes
