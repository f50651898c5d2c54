"""Progress bars."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

# The function that moves a bar on by some amount.
Advance = Callable[[float], object]

# Fractions that should add up to the total can pass it by rounding, of which tqdm would warn.
_ROUNDING_ALLOWANCE = 1e-6
_BAR_FORMAT = "{l_bar}{bar}| {elapsed}<{remaining}"


def _can_show_a_bar() -> bool:
    in_terminal = sys.stderr is not None and sys.stderr.isatty()
    in_notebook = "ipykernel" in sys.modules
    return in_terminal or in_notebook


@contextmanager
def progress_bar(total: float, *, wanted: bool) -> Iterator[Advance]:
    """Yield the function that moves a bar on, if a terminal or a notebook can show one."""
    if not (wanted and _can_show_a_bar()):
        yield lambda done: None
        return
    from tqdm import tqdm

    with tqdm(total=total + _ROUNDING_ALLOWANCE, leave=False, bar_format=_BAR_FORMAT) as bar:
        yield bar.update
