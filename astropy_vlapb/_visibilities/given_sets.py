"""The measurement sets that the user gives, each opened once however many images use it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from .._errors import PrimaryBeamError
from .._files import as_path
from .main_table import MainTable
from .measurement_set import MeasurementSet, windows_as_text
from .subtables import Subtables

if TYPE_CHECKING:
    from .._types import VisLike


@dataclass(frozen=True)
class GivenSet:
    """An opened set, with the user's selections from it in CASA's syntax."""

    main_table: MainTable
    field: str | None
    spw: str | None

    @property
    def subtables(self) -> Subtables:
        return self.main_table.subtables

    @property
    def name(self) -> str:
        return self.subtables.name


def as_measurement_sets(vis: VisLike | Sequence[VisLike] | None) -> list[MeasurementSet]:
    """Return every set in a ``vis`` argument."""
    if vis is None:
        return []
    if isinstance(vis, MeasurementSet):
        return [vis]
    if not isinstance(vis, list | tuple):
        return [MeasurementSet(as_path(vis))]
    if not vis:
        raise PrimaryBeamError("The list of measurement sets is empty. Give some, or leave it out.")
    return [selection for each in vis for selection in as_measurement_sets(each)]


class SetOpener:
    """What opens sets, and keeps what has been read of them."""

    def __init__(self) -> None:
        self._main_tables: dict[Path, MainTable] = {}

    def open(self, selection: MeasurementSet) -> GivenSet:
        path = as_path(selection.path)
        main_table = self._main_tables.setdefault(path.resolve(), MainTable(Subtables(path)))
        field = None if selection.field is None else str(selection.field)
        spw = None if selection.spw is None else windows_as_text(selection.spw)
        return GivenSet(main_table, field, spw)

    def open_all(self, vis: VisLike | Sequence[VisLike] | None) -> list[GivenSet]:
        """Return the different sets of one image. One that is given twice counts once."""
        return list(dict.fromkeys(self.open(each) for each in as_measurement_sets(vis)))
