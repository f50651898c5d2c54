"""The most that is accepted. The manual's table of limits lists these."""

from ._errors import PrimaryBeamError

MEBIBYTE = 2**20

MAX_HDUS = 10_000
MAX_HEADER_BYTES = 64 * MEBIBYTE  # of all a file's headers together
MAX_CHANNELS = 2**24
MAX_WIDE_CHANNELS = 256  # each has a table of its own
MAX_TAYLOR_TERMS = 6
MAX_BAND_FREQUENCIES = 65_536
MAX_MOSAIC_SIDE = 500_000  # pixels
MAX_ROWS = 5_000_000  # of samples or a raster
MAX_TEXT_BYTES = 64 * MEBIBYTE
# Release 0.2.0 took catalogues up to these in 16 GB of memory, so they may not be lowered.
MAX_CATALOGUE_ROWS = 200_000_000
MAX_CATALOGUE_TEXT_BYTES = 1024 * MEBIBYTE
MAX_CATALOGUE_CELLS = 400_000_000  # in text
MAX_CATALOGUE_FITS_BYTES = 8192 * MEBIBYTE
MAX_BEAM_TREE_BYTES = 16 * MEBIBYTE  # the text of an ASDF file
MAX_BEAM_FILE_BYTES = 256 * MEBIBYTE  # with its arrays, which a fit has for all its samples


def check_limit(count: int, limit: int, what: str, advice: str) -> None:
    """Refuse more of something than its limit."""
    if count > limit:
        raise PrimaryBeamError(f"There are {count:,} {what}, and the limit is {limit:,}. {advice}")
