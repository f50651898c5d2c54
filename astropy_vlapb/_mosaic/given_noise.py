"""The noise that the user gives."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np

from .._errors import PrimaryBeamError
from .._images.header import ImageHeader
from .._observation.brightness import in_image_unit
from .._types import Array
from .inputs import AcceptedImage

if TYPE_CHECKING:
    from .._types import NoiseLike


def _noise_for_each(noise: Any, count: int) -> list[Any]:
    """Return the user's noise for each image, where one may stand for all."""
    if not isinstance(noise, list | tuple) and np.ndim(noise) == 0:
        return [noise] * count
    if len(noise) == 1:
        return list(noise) * count
    return list(noise)


def noise_by_plane(noise: Any, header: ImageHeader, shape: tuple[int, int]) -> Array:
    """Return one image's given noise in its unit, by polarisation and channel.

    It raises ValueError unless that is positive. NaN may stand for a plane that has no weight.
    """
    if isinstance(noise, list | tuple) and isinstance(noise[0], u.Quantity):
        noise = u.Quantity(noise)
    sigma = np.broadcast_to(in_image_unit(noise, header, "noise"), shape)
    if np.any(sigma <= 0) or not np.isfinite(sigma).any():
        raise ValueError("not positive")
    return sigma


def given_noise(noise: NoiseLike | None, pointings: Sequence[AcceptedImage]) -> list[Array | None]:
    """Return each image's noise on the mosaic's channels, from one for all or one for each."""
    if noise is None:
        return [None] * len(pointings)
    sigmas: list[Array | None] = []
    try:
        for own, pointing in zip(_noise_for_each(noise, len(pointings)), pointings, strict=True):
            image = pointing.image
            sigmas.append(image.spread(noise_by_plane(own, pointing.header, image.own_shape)))
    except PrimaryBeamError:
        raise
    except (TypeError, ValueError, IndexError):
        raise PrimaryBeamError(
            f"Give one positive noise, or one for each of the {len(pointings)} images, which may "
            f"itself be one for each channel; got {noise!r}."
        ) from None
    return sigmas
