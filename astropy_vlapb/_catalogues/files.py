"""Reading and writing a catalogue in the format that its content or its name shows."""

import io
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.table import Table

from .._errors import PrimaryBeamError
from .._files import COMPRESSIONS, as_path, explaining_os_errors, open_unpacked
from .._images.header import printable
from .._images.stored.fits_structure import locate_hdus
from .._limits import MAX_CATALOGUE_TEXT_BYTES
from .._types import PathLike
from .columns import bare, position_pair, requested
from .text_format import read_text, write_text


def _has_positions(named: list[str], headings: list[str]) -> bool:
    wanted = {bare(word.partition("=")[2]) for word in named if "=" in word}
    return wanted <= set(map(bare, headings)) if wanted else position_pair(headings) is not None


def _read(path: Path, columns: Any) -> Table:
    with open_unpacked(path) as stream:
        start = stream.read(2000)
        stream.seek(0)
        if start.startswith(b"SIMPLE  ="):
            if not any("TFIELDS" in hdu.header for hdu in locate_hdus(stream, str(path))):
                raise PrimaryBeamError(
                    "This holds no table. Give the catalogue first, and the image with --image."
                )
            with fits.open(path, memmap=False) as hdus:
                return Table.read(hdus, unit_parse_strict="silent")
        raw = stream.read(MAX_CATALOGUE_TEXT_BYTES + 1)
    if len(raw) > MAX_CATALOGUE_TEXT_BYTES:
        raise PrimaryBeamError(
            f"It is over the limit of {MAX_CATALOGUE_TEXT_BYTES >> 30} GiB for text. Save it as "
            "FITS."
        )
    if b"<VOTABLE" in start.upper():
        return Table.read(io.BytesIO(raw), format="votable", table_id=0, use_names_over_ids=True)
    return read_text(raw, partial(_has_positions, requested(columns)))


def read_catalogue(source: PathLike, columns: Any) -> Table:
    path = as_path(source)
    try:
        with explaining_os_errors("read", path), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # astropy's remarks on the form of units and cards
            return _read(path, columns)
    except Exception as error:  # each format's reader has its own
        if isinstance(error, PrimaryBeamError) and str(path) in str(error):
            raise
        advice = (
            "" if isinstance(error, PrimaryBeamError) else " Give a FITS table, a VOTable or text."
        )
        raise PrimaryBeamError(f"{path}: {error}{advice}") from error


def _write_fits(table: Table, path: Path) -> None:
    table = Table(table, copy=False)
    for name in table.colnames:
        if getattr(table[name], "dtype", np.dtype(float)).kind == "O" and all(
            isinstance(c, str) for c in table[name][:1]
        ):
            table[name] = table[name].astype(str)  # as a VOTable's text comes
    for key in ("comments", "HISTORY"):
        table.meta = table.meta | (
            {key: list(map(printable, table.meta[key]))} if key in table.meta else {}
        )
    with path.open("wb") as stream:
        table.write(stream, format="fits")


def _write_votable(table: Table, path: Path) -> None:
    table = Table(table, copy=False)
    notes = [table.meta.get("description", ""), *table.meta.get("HISTORY", ())]
    table.meta = table.meta | {"description": "\n".join(filter(None, notes))}
    with path.open("wb") as stream:
        table.write(stream, format="votable")


def _write_ecsv(table: Table, path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as stream:
        table.write(stream, format="ascii.ecsv")


_WRITERS: dict[str, Callable[[Table, Path], None]] = {
    **dict.fromkeys((".fits", ".fit"), _write_fits),
    **dict.fromkeys((".vot", ".xml", ".votable"), _write_votable),
    ".ecsv": _write_ecsv,
    ".csv": partial(write_text, delimiter=","),
    **dict.fromkeys((".tsv", ".tab"), partial(write_text, delimiter="\t")),
    **dict.fromkeys((".txt", ".dat"), partial(write_text, delimiter=" ")),
}


def writer_for(name: str) -> Callable[[Table, Path], None]:
    """Return the function that writes a catalogue in the format that a name asks for."""
    path = Path(name.lower())
    suffix = (path.with_suffix("") if path.suffix in COMPRESSIONS else path).suffix
    if suffix not in _WRITERS:
        raise PrimaryBeamError(
            f"Cannot tell the format of {name}. End its name in {', '.join(_WRITERS)}."
        )

    def write(table: Table, partial_path: Path) -> None:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # of units and keywords that the format lacks
                _WRITERS[suffix](table, partial_path)
        except PrimaryBeamError:
            raise
        except (TypeError, ValueError) as error:
            raise PrimaryBeamError(
                f"{name} cannot hold this table ({error}). End its name in .ecsv."
            ) from error

    return write
