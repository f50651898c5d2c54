"""Running python-casacore in a process of its own.

casacore makes and marks a lock file in every table that it opens, even to read. Only a setting for
the whole process stops that, and it must not reach any casacore that the user is writing with.
"""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TypeVar

from .casacore_table import CasacoreTable

Result = TypeVar("Result")

INSTALL_CASACORE = "install python-casacore, which reads every layout (astropy-vlapb[casacore])"

_REQUEST = "request.pickle"
_ANSWER = "answer.pickle"


def has_casacore() -> bool:
    """Return whether it is installed, without loading libraries that can clash with CASA's."""
    try:
        import_module("casacore")
        return find_spec("casacore.tables") is not None
    except ImportError:
        return False


def answer_request(exchange_folder: str) -> None:
    """Do what `read_in_own_process` asks. This is all that the other process does."""
    exchange = Path(exchange_folder)
    folder, read = pickle.loads((exchange / _REQUEST).read_bytes())
    try:
        answer = read(CasacoreTable(folder))
    except Exception as error:  # a damaged table fails in many ways
        answer = RuntimeError(str(error))
    (exchange / _ANSWER).write_bytes(pickle.dumps(answer))


def read_in_own_process(folder: Path, read: Callable[[CasacoreTable], Result]) -> Result:
    """Return what a function, which must pickle, takes from a table; or raise RuntimeError."""
    with TemporaryDirectory() as name:
        exchange = Path(name)
        (exchange / _REQUEST).write_bytes(pickle.dumps((folder, read)))
        settings = exchange / "casarc"
        settings.write_text("table.nolocking: true\n")
        environment = os.environ | {
            "CASARCFILES": str(settings),
            "PYTHONPATH": os.pathsep.join(sys.path),
        }
        program = f"import sys, {__name__} as own; own.answer_request(sys.argv[1])"
        status = subprocess.call([sys.executable, "-P", "-c", program, name], env=environment)
        if status:
            raise RuntimeError(f"python-casacore stopped with the status {status}")
        answer: Result | RuntimeError = pickle.loads((exchange / _ANSWER).read_bytes())
    if isinstance(answer, RuntimeError):
        raise answer
    return answer
