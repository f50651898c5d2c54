"""The most that is accepted. The manual's table of limits lists these."""

from ._errors import PrimaryBeamError

MOST_HDUS = 10_000
MOST_HEADER_BYTES = 64 << 20  # of all a file's headers together
MOST_CHANNELS = 1 << 24
MOST_WIDE_CHANNELS = 256  # each has a table of its own
MOST_TAYLOR_TERMS = 6
MOST_BAND_FREQUENCIES = 65_536
MOST_MOSAIC_SIDE = 500_000  # pixels
MOST_ROWS = 5_000_000  # of samples, or of a raster
MOST_TEXT_BYTES = 64 << 20
MOST_CATALOGUE_TEXT_BYTES = 1 << 30
MOST_BEAM_FILE_BYTES = 16 << 20


def check_limit(count: int, limit: int, what: str, advice: str) -> None:
    if count > limit:
        raise PrimaryBeamError(f"There are {count:,} {what}, and the limit is {limit:,}. {advice}")
