"""`read_samples`, which reads measurements of the beam from any kind of file."""

from contextlib import suppress
from math import prod
from pathlib import Path

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.table import QTable, Table, vstack

from .._correcting.options import Options
from .._correcting.setup import plane_offsets
from .._errors import PrimaryBeamError, captured_warnings, listing
from .._files import FITS_SIGNATURE, ZIP_SIGNATURE, as_path, naming_in_errors, open_unpacked
from .._io.header import tolerating_bad_cards
from .._io.image_file import ImageFile, opened_for_pixels
from .._io.text_cells import decode, in_plain_characters
from .._io.text_columns import ColumnReader
from .._io.text_tables import TextTable, check_text_size, ecsv_in, find_table, lines_of
from .._limits import MAX_ROWS, MAX_TEXT_BYTES
from .._observation.evidence import could_be_beam
from .._observation.instrument import stokes_axis_of_data, stokes_planes
from .._observation.sky import SkyAxes
from .._observation.spectral import read_spectrum, spectral_axis
from .._types import Array, PathLike
from .columns import (
    POSITIONS,
    VALUES,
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

_MAX_LABEL_LENGTH = 200

_MAX_LINES = MAX_ROWS + 20_000

_NUMERIC_COLUMNS = (
    *POSITIONS,
    *VALUES,
    "frequency",
    "amplitude",
    "flux",
    "sigma",
    "power_v",
    "parallactic_angle",
)
_ADVICE = (
    "Add a line with power (or voltage) and one of: R; offset; x and y. "
    "For example: offset (arcmin), power"
)


def _is_header(headings: list[str]) -> bool:
    return names_samples(headings) or names_raster(headings) or names_overlaps(headings)


def _known_columns(text: TextTable, names: list[str | None]) -> Table:
    """Return the columns that have standard names, under their own headings and units."""
    numeric = [number for number, name in enumerate(names) if name in _NUMERIC_COLUMNS]
    labels = [number for number, name in enumerate(names) if name and number not in numeric]
    reader = ColumnReader(text, numbers=numeric, labels=labels)

    table = Table()
    for number in sorted(numeric + labels):
        heading = text.headings[number]
        cells = reader.pop(number)
        if number in labels:
            cells = np.array([cell[:_MAX_LABEL_LENGTH] for cell in cells.tolist()], str)
        elif unit := reader.units[number]:
            heading += f" ({unit})"
        if heading in table.colnames:
            raise PrimaryBeamError("The header names a column twice. Keep one of them.")
        table[heading] = cells
    table.meta["lines"] = reader.line_numbers()
    return table


def _read_text(raw: bytes) -> Table:
    lines = lines_of(in_plain_characters(decode(raw)), _MAX_LINES, check_size)
    if ecsv := ecsv_in(lines):
        return Table.read(ecsv, format="ascii.ecsv")

    text = find_table(lines, _is_header, _ADVICE)
    if names_raster(text.headings):
        return _known_columns(text, raster_columns(text.headings))
    if names_overlaps(text.headings):
        return _known_columns(text, overlap_columns(text.headings))
    names = sample_columns(text.headings)
    table = _known_columns(text, names)
    pairs = zip(text.headings, names, strict=True)
    table.meta["other_headings"] = [heading for heading, name in pairs if name is None]
    return table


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
        image, every pixel of the first Stokes plane that is not blank is a sample. Planes of I
        and V, or of RR and LL, give ``power`` and ``power_v``.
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
    with naming_in_errors(path, "Give a table, or an image of a beam."):
        return _in_standard_form(_read(path, channel, options), reference_antennas)


def holds_samples(path: PathLike) -> bool:
    """Return whether a file is a table or the image of a beam, and no image of the sky."""
    try:
        with captured_warnings():
            header = ImageFile(path).header
    except PrimaryBeamError:  # which comes again if it is no table either
        return True
    return len(header.shape) < 2 or could_be_beam(header)


def _is_map_of_v(path: str) -> bool:
    with suppress(PrimaryBeamError), captured_warnings():
        return stokes_planes(ImageFile(path).header) == ["V"]
    return False


def _with_maps_of_v(tables: dict[str, QTable]) -> dict[str, QTable]:
    """Return the samples of several files, with each map of Stokes V added to its map of I."""
    others = {name: table for name, table in tables.items() if not _is_map_of_v(name)}
    for name in tables.keys() - others.keys():
        of_v = tables[name]
        keys = [key for key in of_v.colnames if key != "power"]
        for of_i in others.values():
            if all(key in of_i.colnames and np.array_equal(of_i[key], of_v[key]) for key in keys):
                of_i["power_v"] = of_v["power"]
                break
        else:
            raise PrimaryBeamError(
                f"{name} is a map of Stokes V, and no map of I has the same pixels and frequency. "
                "Give both, with the same blanks."
            )
    if any("power_v" in table.colnames for table in others.values()):
        for table in others.values():
            table["power_v"] = table["power_v"] if "power_v" in table.colnames else np.nan
    return others


def joined(tables: dict[str, QTable]) -> QTable:
    """Return the samples of several files as one table."""
    tables = _with_maps_of_v(tables)
    (first_name, first), *others = tables.items()
    for name, table in others:
        if set(table.colnames) != set(first.colnames) or names_overlaps(table.colnames):
            raise PrimaryBeamError(
                f"{name} has the columns {listing(table.colnames)}, and {first_name} has "
                f"{listing(first.colnames)}. Only samples with the same columns are fitted "
                "together. Make them alike, or join them into one table."
            )
    check_size(sum(map(len, tables.values())))
    return vstack(list(tables.values()), metadata_conflicts="silent") if others else first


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
    check_text_size(raw, MAX_TEXT_BYTES, "Thin the samples out, or save them as a FITS table.")
    return _read_text(raw)


def _read_image_or_fits_table(path: Path, channel: int | None, options: Options) -> Table:
    source = ImageFile(path)
    source.require_pixels()
    if len(source.header.shape) < 2:
        _check_options_suit_a_table(channel, options)
        return _fits_table(path)
    with opened_for_pixels(path) as unpacked:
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

    def planes_of(stokes: int) -> Array:
        view = grid.plane(len(header.shape))
        if (stokes_axis := stokes_axis_of_data(header)) is not None:
            view[stokes_axis] = stokes
        planes = []
        for number in channels:
            if axis and n_channels > 1:
                view[-axis] = number
            planes.append(source.pixels.sample(view))
        return np.array(planes, dtype=float)

    names = stokes_planes(header)
    power = planes_of(0)
    power_v = planes_of(names.index("V")) if names[0] == "I" and "V" in names else None
    if names[:2] == ["RR", "LL"]:
        left = planes_of(1)
        power, power_v = (power + left) / 2, (power - left) / 2
    x, y = plane_offsets(header, options)

    plane, row, column = np.nonzero(np.isfinite(power) & np.isfinite(x))
    table = QTable({"x": x[row, column] * u.arcmin, "y": y[row, column] * u.arcmin})
    if axis:
        table["frequency"] = read_spectrum(header).ghz[channels][plane] * u.GHz
    table["power"] = power[plane, row, column]
    if power_v is not None:
        table["power_v"] = power_v[plane, row, column]
    return table
