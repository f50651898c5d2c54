"""The user's ``columns``, and the matching of names.

Names are compared *bare*: without their unit, letter case and punctuation.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from .._errors import PrimaryBeamError

if TYPE_CHECKING:
    from .._types import ColumnNames

_ROLES = ("ra", "dec", "x", "y", "frequency")
_ROLE = re.compile(rf"(?P<role>{'|'.join(_ROLES)})\s*=(?P<name>.*)", re.IGNORECASE | re.DOTALL)
_ASK = 'Name them with --columns (columns=), as in "ra=RA,dec=DEC,FLUX" or "FLUX:ITS_ERROR".'
_MAX_NAMES_LENGTH = 2000  # in a message


class Request(NamedTuple):
    """The columns that the user gives a role, as in "ra=NAME", and the user's other words."""

    roles: dict[str, str]
    words: list[str]


def bare(name: str) -> str:
    """Return a name without its unit, letter case and punctuation."""
    without_unit = re.sub(r"[(\[].*", "", name.lower())
    return re.sub(r"[^a-z\d]", "", without_unit)


def by_bare_name(names: Iterable[str]) -> dict[str, str]:
    """Return the first of some names for each bare one."""
    first_names: dict[str, str] = {}
    for name in names:
        first_names.setdefault(bare(name), name)
    return first_names


def _words_of_mapping(columns: dict[str, Any]) -> list[str]:
    words = [f"{role}={columns[role]}" for role in _ROLES if role in columns]
    words += _words(columns.get("flux"))
    for flux, error in columns.items():
        if flux not in (*_ROLES, "flux"):
            words.append(f"{flux}:{error}" if error else flux)
    return words


def _words(columns: ColumnNames | None) -> list[str]:
    if columns is None:
        return []
    if isinstance(columns, dict):
        return _words_of_mapping(columns)
    words = columns.split(",") if isinstance(columns, str) else columns
    if not isinstance(words, Iterable) or not all(isinstance(word, str) for word in words):
        raise PrimaryBeamError(f"The columns must be a list of names; got {columns!r}.")
    return [word.strip() for word in words]


def parse_request(columns: ColumnNames | None) -> Request:
    request = Request({}, [])
    for word in _words(columns):
        if match := _ROLE.match(word):
            request.roles[match["role"].lower()] = match["name"].strip()
        else:
            request.words.append(word)
    return request


def unclear(names: Sequence[str], problem: str) -> PrimaryBeamError:
    """Return the refusal of a table whose columns the user must name."""
    listed = ", ".join(names)[:_MAX_NAMES_LENGTH]
    return PrimaryBeamError(f"{problem}. The catalogue's columns are {listed}. {_ASK}")


def column_named(names: Sequence[str], wanted: str) -> str:
    """Return the column that has a name exactly, or else the one that has it bare."""
    if wanted in names:
        return wanted
    alike = [name for name in names if bare(name) == bare(wanted)]
    if len(alike) != 1:
        raise unclear(names, f"There is no one column {wanted!r}")
    return alike[0]
