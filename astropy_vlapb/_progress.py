"""Progress bars."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Advance = Callable[[float], object]


@contextmanager
def progress_bar(total: float, wanted: bool) -> Iterator[Advance]:
    """Yield the function that moves a bar on, if a terminal or a notebook can show one."""
    if not (wanted and ((sys.stderr and sys.stderr.isatty()) or "ipykernel" in sys.modules)):
        yield lambda done: None
        return
    from tqdm import tqdm

    with tqdm(
        total=total + 1e-6, leave=False, bar_format="{l_bar}{bar}| {elapsed}<{remaining}"
    ) as bar:
        yield bar.update
