"""Joining cubes that cover different channels of one grid, in either order."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._errors import PrimaryBeamError
from .._limits import MAX_CHANNELS
from .._observation.spectral import axis_spectrum, spectral_axis
from .._planning.setup import ObservingSetup
from .._types import Array
from .agreement import channel_tolerance, channels_differ, have_same_channels
from .inputs import AcceptedImage
from .pointing_image import NO_CHANNEL

_SAME_WIDTH = 0.01  # as a fraction
_SPARE_CHANNELS = 2  # times those that a linear axis would need, for one that bends


class JoinedChannels(NamedTuple):
    """The mosaic's channels, which continue the first pointing's axis in both directions."""

    ghz: Array
    n_before_first: int = 0


def _continued_axis(setup: ObservingSetup, low: float, high: float) -> JoinedChannels:
    """Return an image's channels, continued past two frequencies if its axis can be."""
    header = setup.header
    axis = spectral_axis(header)
    own = JoinedChannels(setup.ghz)
    width = setup.spectrum.width_ghz
    if axis is None or setup.channel_axis is None or not width:
        return own
    beyond = max(setup.ghz.min() - low, high - setup.ghz.max(), 0)
    n_more = int(min(_SPARE_CHANNELS * beyond / width + 1, MAX_CHANNELS // 4))
    rises = len(setup.ghz) == 1 or setup.ghz[-1] > setup.ghz[0]
    n_to_zero = int(setup.ghz.min() / width) - 1
    n_before = min(n_more, n_to_zero) if rises else n_more
    n_after = n_more if rises else min(n_more, n_to_zero)

    key = f"CRPIX{axis}"
    longer = header.with_values({key: header.number_or(key, default=1) + n_before})
    shape = list(header.shape)
    shape[setup.channel_axis] += n_before + n_after
    longer.shape = tuple(shape)
    try:
        ghz = axis_spectrum(longer).ghz
    except PrimaryBeamError:
        return own
    # The image's frequencies may be the user's or a table's, which its axis does not continue.
    follows_axis = np.allclose(ghz[n_before : len(ghz) - n_after], setup.ghz, rtol=1e-12)
    return JoinedChannels(ghz, n_before) if follows_axis else own


def _places_on(grid_ghz: Array, pointing: AcceptedImage, first: AcceptedImage) -> Array:
    """Return where a pointing's channels lie on a grid, or refuse them if they do not."""
    ghz = pointing.setup.ghz
    order = np.argsort(grid_ghz)
    places = order[np.rint(np.interp(ghz, grid_ghz[order], np.arange(len(order)))).astype(int)]
    is_on_grid = np.abs(grid_ghz[places] - ghz).max() <= channel_tolerance(first)
    steps = set(np.diff(places).tolist())
    are_consecutive = steps in ({1}, {-1})
    if len(ghz) == 1:  # whose width alone tells its grid
        widths = (pointing.setup.spectrum.width_ghz, first.setup.spectrum.width_ghz)
        are_consecutive = bool(np.isclose(*widths, rtol=_SAME_WIDTH, atol=0))
    if not (is_on_grid and are_consecutive):
        raise channels_differ(first, pointing)
    return np.asarray(places)


def _on_channels(pointing: AcceptedImage, places: Array, n_channels: int) -> AcceptedImage:
    """Return a pointing whose own channels lie at some places among the mosaic's."""
    own_channels = np.full(n_channels, NO_CHANNEL)
    own_channels[places] = np.arange(len(places))
    if np.array_equal(own_channels, np.arange(n_channels)):
        return pointing
    own = pointing.image
    image = replace(own, shape=(own.shape[0], n_channels), own_channels=own_channels)
    image.scale = image.spread(own.scale)
    image.kernels = image.spread(own.kernels, fill=0)
    image.noise_gain = image.spread(own.noise_gain, fill=1)
    if own.beams_in_pixels is None or pointing.restoring_beams is None:
        return replace(pointing, image=image)
    image.beams_in_pixels = image.spread(own.beams_in_pixels)
    return replace(pointing, image=image, restoring_beams=image.spread(pointing.restoring_beams))


def join_channels(pointings: Sequence[AcceptedImage]) -> tuple[list[AcceptedImage], JoinedChannels]:
    """Return the pointings on the channels of them all, or refuse those on other grids."""
    first = pointings[0]
    others = [pointing for pointing in pointings if not have_same_channels(first, pointing)]
    if not others:
        return list(pointings), JoinedChannels(first.setup.ghz)
    if all(len(pointing.setup.ghz) == 1 for pointing in pointings):
        raise channels_differ(first, others[0])

    all_ghz = np.concatenate([pointing.setup.ghz for pointing in pointings])
    grid = _continued_axis(first.setup, all_ghz.min(), all_ghz.max())
    all_places = [_places_on(grid.ghz, pointing, first) for pointing in pointings]
    covered = np.unique(np.concatenate(all_places))
    start = covered[0]
    n_channels = covered[-1] + 1 - start
    if n_channels > 2 * len(covered):  # as for the cubes of two different lines
        farthest = max(others, key=lambda each: abs(each.setup.ghz[0] - first.setup.ghz[0]))
        raise channels_differ(
            first, farthest, "Most channels between would be blank. Join each line's cubes apart"
        )

    pairs = zip(pointings, all_places, strict=True)
    joined = [_on_channels(pointing, places - start, n_channels) for pointing, places in pairs]
    return joined, JoinedChannels(grid.ghz[start : start + n_channels], grid.n_before_first - start)
