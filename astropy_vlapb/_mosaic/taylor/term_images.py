"""One pointing's Taylor terms, which are read, smoothed and resampled together."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

import numpy as np

from ..._images.blocks import Box
from ..._images.pixels import Pixels, Reader
from ..._types import Array
from ..pointing_image import Planes, PointingImage
from .response import TermResponse


@dataclass(kw_only=True)
class TermImages(PointingImage):
    """An image of one channel, whose cutouts have a plane for each term.

    Its ``pixels`` are tt0's, and its primary beam is the band's mean, on which the cutoff acts.
    """

    higher_terms: list[Pixels]
    response: TermResponse

    @property
    def n_terms(self) -> int:
        return 1 + len(self.higher_terms)

    @contextmanager
    def reader(self) -> Iterator[Reader]:
        """Open the terms. The reader returns a box of each, along a new first axis."""
        with ExitStack() as files:
            all_terms = (self.pixels, *self.higher_terms)
            readers = [files.enter_context(pixels.reader()) for pixels in all_terms]

            def read_all(box: Box) -> Array:
                return np.array([read(box) for read in readers], self.primary_beam.dtype)

            yield read_all

    def _blanks(self, values: Array, planes: Planes) -> Array:
        return super()._blanks(values[:1], planes)

    def _read_own(self, read: Reader, own_planes: Planes, sky: Box) -> Array:
        box = self._box(own_planes, sky)
        terms = read(box)
        if self.undo:
            imaged = np.empty_like(terms)
            self.undo.apply(box, self.undo.offset2_in(box), list(terms), list(imaged))
            terms = imaged
        by_term = np.concatenate([self._by_channel(term) for term in terms])
        is_blank = ~np.isfinite(by_term).all(axis=0)
        np.copyto(by_term, np.nan, where=is_blank)  # no term is of use without the others
        return by_term
