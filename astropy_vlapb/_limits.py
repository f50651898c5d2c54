"""The most that is accepted. The manual's table of limits lists these."""

from ._errors import PrimaryBeamError

MAX_HDUS = 10_000
MAX_HEADER_BYTES = 64 << 20  # of all a file's headers together
MAX_CHANNELS = 1 << 24
MAX_WIDE_CHANNELS = 256  # each has a table of its own
MAX_TAYLOR_TERMS = 6
MAX_BAND_FREQUENCIES = 65_536
MAX_MOSAIC_SIDE = 500_000  # pixels
MAX_ROWS = 5_000_000  # of samples, or of a raster
MAX_TEXT_BYTES = 64 << 20
MAX_CATALOGUE_TEXT_BYTES = 1 << 30
MAX_BEAM_FILE_BYTES = 16 << 20


def check_limit(count: int, limit: int, what: str, advice: str) -> None:
    if count > limit:
        raise PrimaryBeamError(f"There are {count:,} {what}, and the limit is {limit:,}. {advice}")
