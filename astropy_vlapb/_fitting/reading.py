"""Reading beam samples from a file."""

from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.table import QTable, Table

from .._errors import PrimaryBeamError
from .._files import as_path, explaining_os_errors, open_unpacked
from .._images.header import tolerating_bad_cards
from .._images.stored.image_file import ImageFile
from .._limits import MAX_TEXT_BYTES
from .._observation.frequencies import read_spectrum
from .._observation.sky import SkyAxes
from .._observation.spectral import spectral_axis
from .._planning.options import BeamOptions
from .._planning.settling import plane_offsets
from .._types import Array, PathLike
from .headings import names_overlaps, names_raster
from .overlaps.measurements import standard_overlaps
from .raster import reduce_raster
from .sample_text import read_text
from .samples import check_size, standard_table


def read_samples(path: PathLike, *, channel: int | None = None) -> QTable:
    """Read measurements of the beam.

    Units come from the file or from headings like ``offset (deg)``, ``frequency_MHz`` and
    ``power [dB]``. Otherwise they are arcmin and GHz, with a warning. A raster's table is
    recognised by its columns, and goes through `reduce_raster`. A table like that of
    `overlap_samples` is recognised too, and keeps its sources and fluxes.

    Parameters
    ----------
    path : path
        CSV, TSV, whitespace columns, ECSV, a FITS table, or an image or cube of a beam. Of an
        image, every pixel of the first Stokes plane that is not blank is a sample.
    channel : int, optional
        Read only this channel of a cube, counting from 0.

    Returns
    -------
    QTable
        Samples for `fit_beam`.
    """
    return read_measurements(path, channel, None, BeamOptions())


def read_measurements(
    path: PathLike, channel: int | None, reference: list[str] | None, options: BeamOptions
) -> QTable:
    """Read samples, or a raster whose reference antennas may be named."""
    path = as_path(path)
    try:
        with explaining_os_errors("read", path):
            table = _read(path, channel, options)
        if names_raster(table.colnames):
            return reduce_raster(table, reference_antenna=reference)
        if reference:
            raise PrimaryBeamError("This is not a raster. Leave out --reference-antenna.")
        return standard_overlaps(table) if names_overlaps(table.colnames) else standard_table(table)
    except (ValueError, KeyError, TypeError, EOFError) as error:
        if isinstance(error, PrimaryBeamError) and str(path) in str(error):
            raise
        raise PrimaryBeamError(f"{path}: {error}") from error


def _read(path: Path, channel: int | None, options: BeamOptions) -> Table:
    raw = b""
    if not path.is_dir():
        with open_unpacked(path) as stream:
            raw = stream.read(MAX_TEXT_BYTES + 1)
    source = ImageFile(path) if path.is_dir() or raw.startswith(b"SIMPLE  =") else None
    if source:
        source.require_pixels()
    if source and len(source.header.shape) >= 2:
        with TemporaryDirectory() as folder, ExitStack() as cleanup:
            unpacked = ImageFile.decompressed(path, Path(folder) / "image", cleanup)
            return _image_samples(unpacked, channel, options)
    if raw.startswith(b"PK\x03\x04"):
        raise PrimaryBeamError("This is a workbook or a zip archive. Save it as CSV, or unzip it.")
    if options.pointing is not None or options.vis is not None:
        raise PrimaryBeamError(
            "This is a table, which has its own offsets. Leave out the pointing and the set."
        )
    if channel is not None:
        raise PrimaryBeamError("This is a table, which has no channels. Leave out the channel.")
    if source:
        return _fits_table(path)
    if len(raw) > MAX_TEXT_BYTES:
        raise PrimaryBeamError(
            f"The file is over the limit of {MAX_TEXT_BYTES >> 20} MiB for text. Thin the samples "
            "out, or save them as a FITS table."
        )
    return read_text(raw)


def _fits_table(path: Path) -> Table:
    with tolerating_bad_cards(), fits.open(path, memmap=False) as hdus:
        for hdu in hdus:
            if isinstance(hdu, fits.BinTableHDU | fits.TableHDU):
                check_size(hdu.header["NAXIS2"])
                return Table.read(hdu, unit_parse_strict="silent")
    raise PrimaryBeamError("The file holds neither a table nor an image of a beam.")


def _image_samples(source: ImageFile, channel: int | None, options: BeamOptions) -> Table:
    cards = source.header
    grid, axis = SkyAxes.find(cards).grid(), spectral_axis(cards)
    count = cards.length(axis) if axis else 1
    if channel is not None and not 0 <= channel < count:
        raise cards.error(f"has channels 0 to {count - 1}; there is no channel {channel}.")
    channels = range(count) if channel is None else [channel]
    check_size(len(channels) * grid.shape[0] * grid.shape[1])
    if "JY" in cards.text("BUNIT").upper():
        raise cards.error(
            f"is in {cards.text('BUNIT')}: a sky image. Give an image of a beam, or two or more "
            "overlapping pointings (overlap_samples)."
        )

    view = grid.plane(len(cards.shape))

    def plane_of(number: int) -> Array:
        if axis and count > 1:
            view[-axis] = number
        return source.pixels.sample(view)

    power = np.array([plane_of(number) for number in channels], dtype=float)
    x, y = plane_offsets(cards, options)
    plane, row, column = np.nonzero(np.isfinite(power) & np.isfinite(x))
    table = QTable({"x": x[row, column] * u.arcmin, "y": y[row, column] * u.arcmin})
    if axis:
        table["frequency"] = read_spectrum(cards).ghz[channels][plane] * u.GHz
    table["power"] = power[plane, row, column]
    return table
