"""Which of a FITS file's HDUs is the sky image."""

import re
from collections.abc import Sequence

from astropy.io import fits

from .._errors import PrimaryBeamError
from .header import MAX_AXES, ImageHeader, card_value
from .uncertainty import is_uncertainty_hdu

_UV_EXTENSIONS = ("UV_DATA", "AIPS UV")
_NAME_OF_ERRORS = re.compile(r"(?i)err(?:ors?)?|rms|noise|sigma|i?var(?:iance)?|stat|uncertainty")


def _holds_visibilities(header: fits.Header) -> bool:
    is_random_groups = card_value(header, "GROUPS") is True
    return is_random_groups or card_value(header, "EXTNAME") in _UV_EXTENSIONS


def _is_image(header: fits.Header) -> bool:
    """Return whether an HDU holds an image of two or more axes, compressed or not."""
    if card_value(header, "ZIMAGE") is True:
        n_axes = card_value(header, "ZNAXIS")
    elif str(card_value(header, "XTENSION", "IMAGE")).strip() == "IMAGE":
        n_axes = card_value(header, "NAXIS")
    else:
        return False
    return n_axes in range(2, MAX_AXES + 1)


def _has_sky_axes(header: fits.Header) -> bool:
    axis_types = ImageHeader(header).axis_types().values()
    return any(re.match("RA--|.LON", ctype) for ctype in axis_types)


def _error_notes(others: Sequence[fits.Header], name: str | None) -> list[str]:
    """Return a note if another image seems to hold errors, in no form that is understood."""
    for header in others:
        extension = str(card_value(header, "EXTNAME"))
        if _NAME_OF_ERRORS.fullmatch(extension):
            return [
                f"{name or 'The HDU list'} has an extension {extension}, which is left as it is. "
                "If it holds the image's errors, name it UNCERT, with UTYPE = StdDevUncertainty, "
                "VarianceUncertainty or InverseVariance, and it is scaled with the image."
            ]
    return []


def find_image(headers: Sequence[fits.Header], name: str | None) -> tuple[int, list[str]]:
    """Return which HDU is the sky image (0 if none is), and a note if others are too."""
    if any(_holds_visibilities(header) for header in headers):
        raise PrimaryBeamError(
            f"{name or 'This'} holds UV data (visibilities), not an image. Image it first."
        )
    images = [index for index, header in enumerate(headers) if _is_image(header)]
    if not images:
        return 0, []
    if len(images) == 1:
        return images[0], []

    sky_images = [index for index in images if _has_sky_axes(headers[index])]
    chosen = (sky_images or images)[0]
    sky_images = [index for index in sky_images if not is_uncertainty_hdu(headers[index])]
    if len(sky_images) < 2:
        others = [headers[index] for index in images if index != chosen]
        return chosen, _error_notes(others, name)
    note = (
        f"{name or 'The HDU list'} holds {len(sky_images)} sky images. Only the first, HDU "
        f"{chosen}, is used; the others are left as they are. Pass each one's HDU on its own to "
        "process it."
    )
    return chosen, [note]
