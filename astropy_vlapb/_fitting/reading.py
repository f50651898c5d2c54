"""`read_samples`, which reads measurements of the beam from any kind of file."""

import re
import warnings
from contextlib import ExitStack
from itertools import islice
from math import prod
from pathlib import Path
from tempfile import TemporaryDirectory

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.table import QTable, Table

from .._blocks import slices
from .._correcting.options import Options
from .._correcting.setup import plane_offsets
from .._errors import PrimaryBeamError
from .._files import FITS_SIGNATURE, ZIP_SIGNATURE, as_path, explaining_os_errors, open_unpacked
from .._io.header import tolerating_bad_cards
from .._io.image_file import ImageFile
from .._io.text_cells import NUMBER, NumberReader, decode, in_plain_characters
from .._io.text_tables import Row, RowReader, TextTable, find_table, has_comment_marks
from .._limits import MAX_ROWS, MAX_TEXT_BYTES, MEBIBYTE
from .._observation.sky import SkyAxes
from .._observation.spectral import read_spectrum, spectral_axis
from .._quantities import common_unit
from .._types import Array, PathLike
from .columns import (
    POSITIONS,
    check_size,
    names_overlaps,
    names_raster,
    names_samples,
    overlap_columns,
    raster_columns,
    sample_columns,
    standard_table,
)
from .overlap_table import standard_overlaps
from .raster import reduce_raster

_LINES_AT_ONCE = 20_000
_ROWS_THAT_SHOW_THE_DECIMAL_MARK = 9
_MAX_LABEL_LENGTH = 200
_NUMERIC_COLUMNS = (*POSITIONS, "frequency", "amplitude", "flux", "sigma")
_ADVICE = (
    "Add a line with power (or voltage) and one of: R; offset; x and y. "
    "For example: offset (arcmin), power"
)


def _with_nan_in_empty_cells(text: str, delimiter: str) -> str:
    for _ in range(2):  # one pass misses every other cell in a run of empty ones
        text = text.replace(delimiter * 2, f"{delimiter}nan{delimiter}")
    return f"{text}\n".replace(f"{delimiter}\n", f"{delimiter}nan\n")


def _plain_numbers(table: TextTable, part: slice, wanted: list[int]) -> Array | None:
    """Return some columns at the speed of numpy's parser, or None if any line is unusual."""
    lines = table.lines[part]
    text = "\n".join(lines)
    if has_comment_marks(text):
        return None
    if table.delimiter != "," and "," in text:  # decimal commas
        if "." in text:
            return None
        text = text.replace(",", ".")
    if table.delimiter:
        text = _with_nan_in_empty_cells(text, table.delimiter)

    # The other columns are read too, as one letter, so that numpy counts each row's cells.
    fields = [
        (f"f{index}", float if index in wanted else "U1") for index in range(len(table.headings))
    ]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            rows = np.loadtxt(
                text.splitlines(),
                dtype=fields,
                comments=None,
                delimiter=table.delimiter,
                quotechar='"',
                ndmin=1,
            )
    except (ValueError, UserWarning):
        return None
    values = np.column_stack([rows[f"f{index}"] for index in wanted])
    has_empty_rows = len(values) != len(lines) or np.isnan(values).all(axis=1).any()
    if has_empty_rows or np.isinf(values).any():
        return None
    return values


def _headings_with_units(table: TextTable, wanted: list[int]) -> tuple[list[str], int]:
    """Return some headings with the units from any row of those, and where the data start."""
    headings = [table.headings[index] for index in wanted]
    first_row = next(RowReader(table).rows(table.body), None)
    if first_row is None:
        return headings, table.body.start
    cells = [first_row.cells[index].strip("()[]") for index in wanted]
    has_numbers = any(NUMBER.fullmatch(cell) for cell in cells)
    if has_numbers or all(common_unit(cell) is None for cell in cells):
        return headings, table.body.start
    pairs = zip(headings, cells, strict=True)
    return [f"{heading} ({unit})" if unit else heading for heading, unit in pairs], first_row.line


def _samples(text: TextTable) -> Table:
    """Return the known columns. The meta holds the other headings, and each row's line."""
    wanted = [index for index, column in enumerate(sample_columns(text.headings)) if column]
    headings, start = _headings_with_units(text, wanted)
    if len(set(headings)) < len(headings):
        raise PrimaryBeamError("The header names a column twice. Keep one of them.")
    reader = NumberReader()
    row_reader = RowReader(text)

    def numbers_in(row: Row) -> list[float]:
        pairs = zip(wanted, headings, strict=True)
        return [reader.read(row.cells[index], row.line, heading) for index, heading in pairs]

    values = [np.empty((0, len(wanted)))]
    line_numbers = [np.empty(0, int)]
    for part in slices(len(text.lines), _LINES_AT_ONCE, start):
        plain = _plain_numbers(text, part, wanted)
        if plain is None:
            rows = list(row_reader.rows(part))
            values.append(np.reshape([numbers_in(row) for row in rows], (-1, len(wanted))))
            line_numbers.append(np.array([row.line for row in rows], int))
            continue
        # The careful reader sees a plain part's first rows too, to check its decimal mark.
        for row in islice(row_reader.rows(part), _ROWS_THAT_SHOW_THE_DECIMAL_MARK):
            numbers_in(row)
        values.append(plain)
        line_numbers.append(np.arange(part.start, part.stop) + 1)

    table = Table(np.concatenate(values), names=headings)
    table.meta["other_headings"] = [
        heading for index, heading in enumerate(text.headings) if index not in wanted
    ]
    table.meta["lines"] = np.concatenate(line_numbers)
    return table


def _with_labels(text: TextTable, columns: list[str | None]) -> Table:
    """Return a raster or overlaps, which have names in them as well as numbers."""
    rows = list(RowReader(text).rows(text.body))
    reader = NumberReader()
    table = Table()
    for index, (heading, column) in enumerate(zip(text.headings, columns, strict=True)):
        if column in _NUMERIC_COLUMNS:
            table[heading] = [reader.read(row.cells[index], row.line, heading) for row in rows]
        elif column:
            table[heading] = np.array([row.cells[index][:_MAX_LABEL_LENGTH] for row in rows], str)
    return table


def _is_header(headings: list[str]) -> bool:
    return names_samples(headings) or names_raster(headings) or names_overlaps(headings)


def read_text_samples(raw: bytes) -> Table:
    """Return the known columns of a text file under their own headings."""
    content = in_plain_characters(decode(raw))
    n_lines = max(content.count("\n"), content.count("\r"))
    if n_lines > MAX_ROWS + _LINES_AT_ONCE:  # so far over that comments cannot explain it
        check_size(n_lines - 1)
    lines = content.splitlines()
    first = next((index for index, line in enumerate(lines) if line.strip()), None)
    if first is None:
        raise PrimaryBeamError("The file is empty. Give one with samples in it.")
    if re.match(r"#\s*%ECSV", lines[first]):
        return Table.read(lines[first:], format="ascii.ecsv")

    text = find_table(lines, _is_header, _ADVICE)
    if names_samples(text.headings):
        return _samples(text)
    if names_raster(text.headings):
        return _with_labels(text, raster_columns(text.headings))
    return _with_labels(text, overlap_columns(text.headings))


# --- `read_samples`, which reads measurements of the beam from any kind of file.


def read_samples(path: PathLike, *, channel: int | None = None) -> QTable:
    """Read measurements of the beam from a file.

    Units come from the file or from headings like ``offset (deg)``, ``frequency_MHz`` and
    ``power [dB]``. Otherwise they are arcmin and GHz, with a warning. A raster's table of
    amplitudes is recognised by its columns, and is reduced to samples. A table of sources in
    overlapping pointings is recognised too, and keeps its sources and fluxes.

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

    Examples
    --------
    >>> import astropy_vlapb as pb
    >>> with open("cut.csv", "w") as file:
    ...     print("offset (deg), power (%)", "0, 100", "0.25, 49", sep="\\n", file=file)
    >>> samples = pb.read_samples("cut.csv")
    >>> print(samples["offset"][1], samples["power"][1])
    15.0 arcmin 0.49
    """
    return read_measurements(path, channel=channel, reference_antennas=None, options=Options())


def _in_standard_form(table: Table, reference_antennas: list[str] | None) -> QTable:
    if names_raster(table.colnames):
        return reduce_raster(table, reference_antenna=reference_antennas)
    if reference_antennas:
        raise PrimaryBeamError("This is not a raster. Leave out --reference-antenna.")
    if names_overlaps(table.colnames):
        return standard_overlaps(table)
    return standard_table(table)


def read_measurements(
    path: PathLike,
    *,
    channel: int | None,
    reference_antennas: list[str] | None,
    options: Options,
) -> QTable:
    """Read samples, with the options that only the command has. Any refusal names the file."""
    path = as_path(path)
    try:
        with explaining_os_errors("read", path):
            table = _read(path, channel, options)
        return _in_standard_form(table, reference_antennas)
    except (ValueError, KeyError, TypeError, EOFError) as error:
        if isinstance(error, PrimaryBeamError) and str(path) in str(error):
            raise
        raise PrimaryBeamError(f"{path}: {error}") from error


def _check_options_suit_a_table(channel: int | None, options: Options) -> None:
    if options.pointing is not None or options.vis is not None:
        raise PrimaryBeamError(
            "This is a table, which has its own offsets. Leave out the pointing and the set."
        )
    if channel is not None:
        raise PrimaryBeamError("This is a table, which has no channels. Leave out the channel.")


def _read(path: Path, channel: int | None, options: Options) -> Table:
    if path.is_dir():
        return _read_image_or_fits_table(path, channel, options)
    with open_unpacked(path) as stream:
        raw = stream.read(MAX_TEXT_BYTES + 1)
    if raw.startswith(FITS_SIGNATURE):
        return _read_image_or_fits_table(path, channel, options)
    if raw.startswith(ZIP_SIGNATURE):
        raise PrimaryBeamError("This is a workbook or a zip archive. Save it as CSV, or unzip it.")
    _check_options_suit_a_table(channel, options)
    if len(raw) > MAX_TEXT_BYTES:
        raise PrimaryBeamError(
            f"The file is over the limit of {MAX_TEXT_BYTES // MEBIBYTE} MiB for text. Thin the "
            "samples out, or save them as a FITS table."
        )
    return read_text_samples(raw)


def _read_image_or_fits_table(path: Path, channel: int | None, options: Options) -> Table:
    source = ImageFile(path)
    source.require_pixels()
    if len(source.header.shape) < 2:
        _check_options_suit_a_table(channel, options)
        return _fits_table(path)
    with TemporaryDirectory() as folder, ExitStack() as cleanup:
        unpacked = ImageFile.decompressed(path, beside=Path(folder) / "image", cleanup=cleanup)
        return _image_samples(unpacked, channel, options)


def _fits_table(path: Path) -> Table:
    with tolerating_bad_cards(), fits.open(path, memmap=False) as hdus:
        for hdu in hdus:
            if isinstance(hdu, fits.BinTableHDU | fits.TableHDU):
                check_size(hdu.header["NAXIS2"])
                return Table.read(hdu, unit_parse_strict="silent")
    raise PrimaryBeamError("The file holds neither a table nor an image of a beam.")


def _image_samples(source: ImageFile, channel: int | None, options: Options) -> Table:
    """Return each pixel that is not blank as a sample."""
    header = source.header
    grid = SkyAxes.find(header).grid()
    axis = spectral_axis(header)
    n_channels = header.length(axis) if axis else 1
    if channel is not None and not 0 <= channel < n_channels:
        raise header.error(f"has channels 0 to {n_channels - 1}; there is no channel {channel}.")
    channels = range(n_channels) if channel is None else [channel]
    check_size(len(channels) * prod(grid.shape))
    if "JY" in header.text("BUNIT").upper():
        raise header.error(
            f"is in {header.text('BUNIT')}: a sky image. Give an image of a beam, or two or more "
            "overlapping pointings (overlap_samples)."
        )

    planes = []
    view = grid.plane(len(header.shape))
    for number in channels:
        if axis and n_channels > 1:
            view[-axis] = number
        planes.append(source.pixels.sample(view))
    power = np.array(planes, dtype=float)
    x, y = plane_offsets(header, options)

    plane, row, column = np.nonzero(np.isfinite(power) & np.isfinite(x))
    table = QTable({"x": x[row, column] * u.arcmin, "y": y[row, column] * u.arcmin})
    if axis:
        table["frequency"] = read_spectrum(header).ghz[channels][plane] * u.GHz
    table["power"] = power[plane, row, column]
    return table
