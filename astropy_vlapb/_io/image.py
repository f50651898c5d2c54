"""What the package needs of an image, wherever it is kept, and which HDUs of a file hold that."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from operator import itemgetter
from types import MappingProxyType
from typing import TYPE_CHECKING, NamedTuple

from astropy.io import fits

from .._errors import PrimaryBeamError, warn
from .header import MAX_AXES, ImageHeader, card_value
from .pixels import Pixels

if TYPE_CHECKING:
    from .._types import ImageInMemory, PixelArray

UNCERTAINTY_HDU = "UNCERT"
_STANDARD_DEVIATION = "StdDevUncertainty"  # which CCDData assumes where no UTYPE says
# Pixels that are multiplied by g have each kind of uncertainty multiplied by this power of g.
_EXPONENTS = {_STANDARD_DEVIATION: 1, "VarianceUncertainty": 2, "InverseVariance": -2}


class Uncertainty(NamedTuple):
    """An uncertainty for each pixel, and the name of its class in astropy."""

    pixels: Pixels
    kind: str

    def exponent(self, image: ImageHeader) -> int:
        """Return the power of the pixels' factor that it takes, or refuse an unknown kind."""
        if self.kind not in _EXPONENTS:
            raise image.error(
                f"has an uncertainty of the kind {self.kind!r}, whose change with the beam is not "
                f"known. Make it one of {', '.join(_EXPONENTS)} (in a file, with the card UTYPE)."
            )
        return _EXPONENTS[self.kind]


def saved_kind(header: fits.Header) -> str:
    """Return the kind of uncertainty in an HDU."""
    return str(card_value(header, "UTYPE") or _STANDARD_DEVIATION)


def _is_uncertainty_hdu(header: fits.Header) -> bool:
    return str(card_value(header, "EXTNAME")).upper() == UNCERTAINTY_HDU


def find_uncertainty(headers: Sequence[fits.Header], image_index: int) -> int | None:
    """Return which HDU holds the uncertainty of the image in another, if any does."""
    for index, header in enumerate(headers):
        is_another_extension = index not in (0, image_index)
        if not (is_another_extension and _is_uncertainty_hdu(header)):
            continue
        if ImageHeader(header).shape == ImageHeader(headers[image_index]).shape:
            return index
    return None


# --- Which of a FITS file's HDUs is the sky image.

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


def _warn_of_unknown_errors(others: Sequence[fits.Header], name: str | None) -> None:
    """Warn if another image seems to hold errors, in no form that is understood."""
    for header in others:
        extension = str(card_value(header, "EXTNAME"))
        if _NAME_OF_ERRORS.fullmatch(extension):
            warn(
                f"{name or 'The HDU list'} has an extension {extension}, which is left as it is. "
                "If it holds the image's errors, name it UNCERT, with UTYPE = StdDevUncertainty, "
                "VarianceUncertainty or InverseVariance, and it is scaled with the image."
            )


def find_image(headers: Sequence[fits.Header], name: str | None) -> int:
    """Return which HDU is the sky image (0 if none is), and warn if others are too."""
    if any(_holds_visibilities(header) for header in headers):
        raise PrimaryBeamError(
            f"{name or 'This'} holds UV data (visibilities), not an image. Image it first."
        )
    images = [index for index, header in enumerate(headers) if _is_image(header)]
    if not images:
        return 0
    if len(images) == 1:
        return images[0]

    sky_images = [index for index in images if _has_sky_axes(headers[index])]
    chosen = (sky_images or images)[0]
    sky_images = [index for index in sky_images if not _is_uncertainty_hdu(headers[index])]
    if len(sky_images) < 2:
        others = [headers[index] for index in images if index != chosen]
        _warn_of_unknown_errors(others, name)
        return chosen
    warn(
        f"{name or 'The HDU list'} holds {len(sky_images)} sky images. Only the first, HDU "
        f"{chosen}, is used; the others are left as they are. Pass each one's HDU on its own to "
        "process it."
    )
    return chosen


# --- What every kind of image offers.

HeaderEdit = Callable[[fits.Header], None]


class Image(ABC):
    """One array of pixels with its header, in memory or in a file."""

    header: ImageHeader
    other_components: Mapping[str, Image] = MappingProxyType({})  # of its Stokes cube, by name

    @property
    @abstractmethod
    def pixels(self) -> Pixels:
        """The pixels, without regard to any mask."""

    def filled_pixels(self) -> Pixels:
        """Return the pixels with NaN wherever the object's own mask hides them."""
        return self.pixels

    def uncertainty(self) -> Uncertainty | None:
        """Return the uncertainty of the pixels, if the image has one."""
        return None

    @abstractmethod
    def beams_table(self) -> fits.BinTableHDU | None:
        """Return the planes' restoring beams as CASA exports them, unless the header holds them."""


class MemoryImage(Image):
    """An image in the user's object, whose pixels are a numpy or a dask array."""

    @abstractmethod
    def on_new_grid(
        self,
        pixels: PixelArray,
        header: fits.Header,
        beams: fits.BinTableHDU | None,
        *,
        keep_unit: bool,
    ) -> ImageInMemory:
        """Return an object of the same class, which shares at most its unit with this one."""

    @abstractmethod
    def rebuild(
        self,
        pixels: PixelArray,
        edit: HeaderEdit,
        *,
        keep_unit: bool,
        keep_mask: bool,
        uncertainty: PixelArray | None,
    ) -> ImageInMemory:
        """Return a new object of the same class, with other pixels and an edited header.

        Without the old unit it is dimensionless. Any old uncertainty is replaced or left out.
        """


class ImageParts(NamedTuple):
    """The arrays in a user's object: one, or one for each component of a Stokes cube."""

    images: list[MemoryImage]
    # Makes an object like the user's from a replacement for each of the images.
    join: Callable[[Sequence[ImageInMemory]], ImageInMemory] = itemgetter(0)
