"""Whether an image's pixels show that it is corrected already.

An uncorrected image has flat noise, and a corrected one has noise that rises as 1 / beam. So the
noise is measured in rings around the pointing, and the slope of log(noise) against -log(beam) is
near 0 or near 1. The noise is taken from second differences along rows, in which smooth emission
cancels, and from their median, which compact sources do not move.
"""

from typing import NamedTuple

import numpy as np

from .._errors import warn
from .._io.pixels import Pixels
from .._observation.evidence import correction_clue
from .._types import Array
from .checks import FORCE
from .setup import ObservingSetup

# The sample is a few rows in each of some strips across the beam.
_N_STRIPS = 12
_ROWS_IN_A_STRIP = 4
_MAX_COLUMNS = 256
_LAG = 4  # pixels, which is about a restoring beam
_CHANNELS_TO_TRY = (0.5, 0.25, 0.75)  # as parts of the way through a cube

MEDIAN_DEVIATION_PER_SIGMA = 0.6745  # the upper quartile of a Gaussian

# Of second differences, for independent pixels.
_SIGMA_PER_MEDIAN = 1 / (MEDIAN_DEVIATION_PER_SIGMA * 6**0.5)

_LOWEST_POWER = 0.1  # below which the programs' beams differ much
_N_RINGS = 6
_MIN_RINGS = 4
_MIN_QUADRANTS = 3
_MIN_SAMPLES_IN_A_RING = 24
_MIN_FALL = 1.25  # of the beam, from the first ring to the last
_MAX_SHARE_OF_ONE_SIGN = 0.75  # or the differences are those of a smooth model, and not noise
_LOG_ERROR_OF_A_SAMPLE = 1.17  # in the median of absolute values

# A correction needs a slope above the first of these, and clearly above the second.
_SLOPE_OF_A_CORRECTION = 0.55
_SLOPE_OF_NO_CORRECTION = 0.25
_CLEAR_SIGMAS = 2.5
_MAX_SLOPE = 2.6  # which leaves room for two corrections
_MAX_RING_SCATTER = 0.35  # in log(noise), about the line


class _Sample(NamedTuple):
    """Second differences of pixels, with the beam's power and the quadrant of each."""

    differences: Array
    power: Array
    quadrants: Array
    independent_share: float

    def where(self, is_wanted: Array) -> "_Sample":
        arrays = (self.differences, self.power, self.quadrants)
        differences, power, quadrants = (array[is_wanted] for array in arrays)
        return _Sample(differences, power, quadrants, self.independent_share)


class NoiseRise(NamedTuple):
    """How the noise changes from the innermost ring to the outermost."""

    slope: float
    slope_error: float
    ring_scatter: float
    inner_noise: float
    rise: float
    beam_fall: float
    is_all_round: bool = True

    @property
    def shows_correction(self) -> bool:
        is_clear = self.slope - _CLEAR_SIGMAS * self.slope_error > _SLOPE_OF_NO_CORRECTION
        follows_beam = self.ring_scatter < _MAX_RING_SCATTER and self.is_all_round
        return _SLOPE_OF_A_CORRECTION < self.slope < _MAX_SLOPE and is_clear and follows_beam

    def __str__(self) -> str:
        return (
            f"its noise is about {self.inner_noise:.2g} nearest the pointing, and {self.rise:.2f} "
            f"times that where the beam is {self.beam_fall:.2f} times lower"
        )


def _span_in_beam(middle: float, reach: float, length: int) -> tuple[int, int]:
    """Return the first pixel along an axis that the beam may reach, and one past the last."""
    if not np.isfinite(middle + reach):
        return 0, length
    first, stop = np.clip([middle - reach, middle + reach + 1], 0, length).astype(int).tolist()
    return first, stop


def _read_rows(
    pixels: Pixels, setup: ObservingSetup, channel: int, strips: list[Array], columns: slice
) -> Array:
    box = [slice(0, 1)] * len(pixels.shape)
    if setup.channel_axis is not None:
        box[setup.channel_axis] = slice(channel, channel + 1)
    row_axis, column_axis = setup.grid.array_axes
    box[column_axis] = columns
    parts = []
    with pixels.reader() as read:
        for rows in strips:
            box[row_axis] = slice(int(rows[0]), int(rows[-1]) + 1)
            values = np.moveaxis(read(tuple(box)), (row_axis, column_axis), (0, 1))
            parts.append(values.reshape(values.shape[:2])[rows - rows[0]])
    return np.vstack(parts)


def _sample(pixels: Pixels, setup: ObservingSetup, channel: int) -> _Sample | None:
    grid = setup.grid
    pattern = setup.applied.pattern
    ghz = np.array(setup.ghz[channel])
    offsets = setup.exact_offset_map()
    middle_column, middle_row = grid.pixel_of(setup.axes.frame.direction(setup.pointing.position))
    reach = pattern.reach(ghz).item() / grid.pixel_arcmin
    first_row, row_stop = _span_in_beam(middle_row, reach, grid.shape[0])
    first_column, column_stop = _span_in_beam(middle_column, reach, grid.shape[1])
    n_middles = column_stop - first_column - 2 * _LAG
    if row_stop - first_row < _N_STRIPS or n_middles < _MIN_SAMPLES_IN_A_RING:
        return None

    bands = np.array_split(np.arange(first_row, row_stop), _N_STRIPS)
    row_step = int(np.clip(len(bands[-1]) // _ROWS_IN_A_STRIP, 1, _LAG))
    strips = [band[::row_step][:_ROWS_IN_A_STRIP] for band in bands]
    values = _read_rows(pixels, setup, channel, strips, slice(first_column, column_stop))
    column_step = n_middles // _MAX_COLUMNS + 1
    middles = np.arange(_LAG, _LAG + n_middles, column_step)
    left, middle, right = (values[:, middles + lag].astype(float) for lag in (-_LAG, 0, _LAG))
    differences = left - 2 * middle + right

    rows = np.concatenate(strips)[:, None]
    columns = first_column + middles
    power = pattern.power(offsets.exact(columns, rows), ghz)
    quadrants = np.where(rows > middle_row, 2, 0) + np.where(columns > middle_column, 1, 0)
    beam_pixels = max(60 * setup.header.number_or("BMAJ", 0) / grid.pixel_arcmin, _LAG)
    share = min(1, 2 * row_step / beam_pixels) * min(1, 2 * column_step / beam_pixels)
    has_data = np.isfinite(differences) & (left != 0) & (right != 0)
    return _Sample(differences, power, quadrants, share).where(has_data & (power > _LOWEST_POWER))


def _fit_rings(sample: _Sample) -> NoiseRise | None:
    """Return the rise of a sample's noise, or None if it has too little noise or beam to tell."""
    if sample.power.size < _MIN_RINGS * _MIN_SAMPLES_IN_A_RING:
        return None
    depth = -np.log(sample.power)
    edges = np.linspace(depth.min(), depth.max(), _N_RINGS + 1)
    ring_numbers = np.digitize(depth, edges[1:-1])
    rings = []
    for number in range(_N_RINGS):
        is_in_ring = ring_numbers == number
        differences = sample.differences[is_in_ring]
        if differences.size < _MIN_SAMPLES_IN_A_RING:
            continue
        noise = np.median(np.abs(differences))
        one_sign = max(np.mean(differences > 0), np.mean(differences < 0))
        if noise == 0 or one_sign > _MAX_SHARE_OF_ONE_SIGN:
            return None
        rings.append((depth[is_in_ring].mean(), np.log(noise), differences.size))
    if len(rings) < _MIN_RINGS:
        return None

    depths, log_noise, counts = np.transpose(rings)
    if np.ptp(depths) < np.log(_MIN_FALL):
        return None
    weights = np.sqrt(counts * sample.independent_share) / _LOG_ERROR_OF_A_SAMPLE
    line, covariance = np.polyfit(depths, log_noise, 1, w=weights, cov="unscaled")
    return NoiseRise(
        slope=float(line[0]),
        slope_error=float(np.sqrt(covariance[0, 0])),
        ring_scatter=float(np.std(log_noise - np.polyval(line, depths))),
        inner_noise=float(_SIGMA_PER_MEDIAN * np.exp(log_noise[0])),
        rise=float(np.exp(log_noise[-1] - log_noise[0])),
        beam_fall=float(np.exp(np.ptp(depths))),
    )


def _rises_all_round(sample: _Sample) -> bool:
    """Return False if the noise is flat on some side, as it is away from one bright source.

    So it is for a cutout to one side of the pointing, which cannot show the others.
    """
    if len(np.unique(sample.quadrants)) < _MIN_QUADRANTS:
        return False
    for quadrant in range(4):
        rise = _fit_rings(sample.where(sample.quadrants == quadrant))
        if rise and rise.slope + rise.slope_error < _SLOPE_OF_NO_CORRECTION:
            return False
    return True


def _rise_in(sample: _Sample) -> NoiseRise | None:
    rise = _fit_rings(sample)
    if rise and rise.shows_correction:
        return rise._replace(is_all_round=_rises_all_round(sample))
    return rise


def measure_noise_rise(pixels: Pixels | None, setup: ObservingSetup) -> NoiseRise | None:
    """Return what a sample of one plane shows, or None if it cannot tell or is lazy."""
    if pixels is None or pixels.is_lazy:
        return None
    for channel in dict.fromkeys(int(part * len(setup.ghz)) for part in _CHANNELS_TO_TRY):
        with np.errstate(all="ignore"):
            sample = _sample(pixels, setup, channel)
        if sample is None:
            return None
        if sample.power.size:  # or else the channel is flagged
            return _rise_in(sample)
    return None


def warn_of_hidden_correction(pixels: Pixels | None, setup: ObservingSetup, *, force: bool) -> None:
    """Warn if the pixels show a correction of which the header says nothing."""
    if force or setup.recorded or correction_clue(setup.header):
        return
    rise = measure_noise_rise(pixels, setup)
    if rise is None or not rise.shows_correction:
        return
    warn(
        f"{setup.header.label} may be already corrected for the primary beam: {rise}. An "
        "uncorrected image has flat noise. If it is corrected, the result is wrong, so use the "
        f"uncorrected image. If it is not, {FORCE} silences this."
    )
