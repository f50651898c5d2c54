"""Catalogues as VOTables, with the frame and the descriptions that astropy's tables leave out."""

import io
import re
from math import prod
from pathlib import Path

from astropy.io import votable
from astropy.io.votable.tree import CooSys, TableElement, VOTableFile
from astropy.table import Table

from .._errors import PrimaryBeamError, warn
from .._io.columns import restate_unit
from .._limits import MAX_CATALOGUE_ROWS, check_limit
from .._observation.frames import GALACTIC, Frame
from .format_limits import (
    SPLIT_IT,
    check_padded_size,
    check_size,
    escape_cells,
    escaped,
    rename_columns,
)
from .places import usual_positions
from .statements import declared_frame, frame_meta, meta_lines

# What XML 1.0 forbids, and the carriage return, which its readers turn into a line feed.
_NOT_IN_XML = re.compile("[\0-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]")
_CONTROL_CHARACTER = re.compile("[\0-\x1f\ud800-\udfff\ufffe\uffff]")
_FRAME_OF_SYSTEM = {"ICRS": "icrs", "eq_FK5": "fk5", "eq_FK4": "fk4", "galactic": "galactic"}
_NEWER_SYSTEMS = {"FK5": "eq_FK5", "FK4": "eq_FK4", "GALACTIC": "galactic"}  # of VOTable 1.5
_USUAL_EQUINOX = {"fk5": 2000.0, "fk4": 1950.0}
_FRAME_ID = "frame"

_MAX_ARRAYSIZE = 2**29 - 1  # characters, which one of numpy's texts can hold
_UNIT_OF_FIELD = re.compile(rb"""\bunit\s*=\s*["']([^"']*)""")
_FIELD = re.compile(rb"<(?:\w+:)?FIELD\b[^>]*>")
_ARRAY_SIZE = re.compile(rb"""arraysize\s*=\s*["']([\dx]{1,40})""")
_CLAIMED_ROWS = re.compile(rb"""\snrows\s*=\s*["'](\d{1,40})""")
_EXTERNAL_STREAM = re.compile(rb"<(?:\w+:)?STREAM\b[^>]*\bhref\s*=")
_BYTES_PER_ELEMENT = 4


def _elements_in(field: bytes) -> int:
    size = _ARRAY_SIZE.search(field)
    return prod(int(length) for length in size[1].split(b"x") if length) if size else 1


def _check_before_parsing(raw: bytes) -> None:
    if _EXTERNAL_STREAM.search(raw):
        raise PrimaryBeamError("Its rows are in another file. Save it with the rows inside.")
    n_rows = max([raw.count(b"</TR>") + raw.count(b"<TR/>"), *map(int, _CLAIMED_ROWS.findall(raw))])
    lengths = [_elements_in(field) for field in _FIELD.findall(raw)]
    check_size(n_rows, len(lengths))
    check_limit(max(lengths, default=0), _MAX_ARRAYSIZE, "items in an arraysize", "Shorten it.")
    culprit = f"A field has the arraysize {max(lengths, default=0):,}"
    check_padded_size(_BYTES_PER_ELEMENT * max(n_rows, 1) * (sum(lengths) - len(lengths)), culprit)


def _frame_of(system: CooSys) -> Frame:
    kind = _NEWER_SYSTEMS.get(system.system, system.system or "eq_FK5")
    if kind not in _FRAME_OF_SYSTEM:
        raise PrimaryBeamError(
            f"Its positions are in the frame {kind!r} (COOSYS). Convert them to ICRS, FK5, FK4 or "
            "Galactic coordinates."
        )
    name = _FRAME_OF_SYSTEM[kind]
    if name not in _USUAL_EQUINOX:
        return Frame(name)
    return Frame(
        name, float(system.equinox.lstrip("BJ") if system.equinox else _USUAL_EQUINOX[name])
    )


def _position_frame(file: VOTableFile, element: TableElement) -> Frame | None:
    """Return the frame that the positions refer to, or else the file's only one."""
    systems = {system.ID: system for system in file.iter_coosys()}
    positions = usual_positions([field.name for field in element.fields])
    fields = [field for field in element.fields if not positions or field.name in positions.names]
    referred_to = {field.ref for field in fields} & systems.keys() - {None}
    if len(referred_to) == 1:
        return _frame_of(systems[referred_to.pop()])
    is_for_other_columns = any(field.ref in systems for field in element.fields if field.ref)
    if len(systems) != 1 or is_for_other_columns:
        return None
    (system,) = systems.values()
    return _frame_of(system) if system.system != "xy" else None


def _statements(file: VOTableFile, element: TableElement) -> list[str]:
    """Return what the file says outside its table's own description."""
    lines = []
    for part in (file, *file.resources, element):
        if part is not element and part.description:
            lines.append(" ".join(part.description.split()))
        lines += [f"{item.name} = {item.value}" for item in (*part.params, *part.infos)]
    return lines


def read_votable(raw: bytes) -> Table:
    _check_before_parsing(raw)
    file = votable.parse(io.BytesIO(raw), table_number=0, verify="ignore")
    elements = list(file.iter_tables())
    if not elements:
        raise PrimaryBeamError("This VOTable holds no table. Give one with sources in it.")
    check_limit(len(elements[0].array), MAX_CATALOGUE_ROWS, "rows", SPLIT_IT)
    table = elements[0].to_table(use_names_over_ids=True)
    for column, field in zip(table.itercols(), _FIELD.findall(raw), strict=False):
        if stated := _UNIT_OF_FIELD.search(field):
            restate_unit(column, stated[1].decode(errors="replace"))
    if comments := _statements(file, elements[0]):
        table.meta["comments"] = comments
    if frame := _position_frame(file, elements[0]):
        table.meta.update(frame_meta(frame))
    if len(elements) > 1:
        warn(f"Only the first of its {len(elements)} tables is read. Save each on its own.")
    return table


def _add_frame(file: VOTableFile, frame: Frame, names: list[str]) -> None:
    systems = {name: system for system, name in _FRAME_OF_SYSTEM.items()}
    equinox = None
    if frame.year:
        equinox = f"{'J' if frame.name == 'fk5' else 'B'}{frame.year:g}"
    system = systems[frame.name.removesuffix("noeterms")]
    file.resources[0].coordinate_systems.append(CooSys(_FRAME_ID, equinox=equinox, system=system))
    positions = usual_positions(names)
    if positions and (positions.frame is None or positions.frame == frame == GALACTIC):
        for field in file.get_first_table().fields:
            if field.name in positions.names:
                field.ref = _FRAME_ID


def write_votable(table: Table, path: Path) -> None:
    rename_columns(table, _CONTROL_CHARACTER, "A VOTable")
    escape_cells(table, _NOT_IN_XML, "A VOTable")
    for column in table.itercols():
        if column.info.description:
            column.info.description = escaped(column.info.description, _NOT_IN_XML)
    # A VOTable has no history, so the record goes into its description.
    lines = [
        line for key in ("description", "comments", "HISTORY") for line in meta_lines(table, key)
    ]
    table.meta["description"] = escaped("\n".join(filter(None, lines)), _NOT_IN_XML)

    file = votable.from_table(table)
    if frame := declared_frame(table):
        _add_frame(file, frame, table.colnames)
    with path.open("wb") as stream:
        file.to_xml(stream)
