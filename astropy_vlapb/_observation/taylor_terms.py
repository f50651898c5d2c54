"""Which Taylor term an image is, and of how many, by our record, its name and its history."""

import re
from pathlib import Path

from .._images.header import ImageHeader
from .._limits import MAX_TAYLOR_TERMS
from .history import MADE_FROM, history_of
from .record import N_TERMS, TERM

ORDER_IN_NAME = re.compile(r"(?<![a-z])tt(\d)(?!\d)")

_USUAL_N_TERMS = 2
_LOGGED_N_TERMS = re.compile(r"\bnterms\s*=\s*(\d{1,3})\b")
_LOGGED_DECONVOLVER = re.compile(r"""\bdeconvolver\s*=\s*["']?(\w+)""")


def _last_logged(pattern: re.Pattern[str], header: ImageHeader) -> str | None:
    values = pattern.findall("\n".join(history_of(header).lines))
    return values[-1] if values else None


def _recorded_number(header: ImageHeader, key: str) -> int | None:
    for record in reversed(history_of(header).records):
        text = record.entries.get(key, "")
        if re.fullmatch(r"\d", text):
            return int(text)
    return None


def order_in_name(name: str | None) -> int | None:
    orders = ORDER_IN_NAME.findall(Path(name or "").name)
    return int(orders[-1]) if orders else None


def term_order(header: ImageHeader) -> int | None:
    """Return 0 for tt0, 1 for tt1 and so on, or None if nothing tells."""
    recorded = _recorded_number(header, TERM)
    return order_in_name(header.name) if recorded is None else recorded


def logged_n_terms(header: ImageHeader) -> int | None:
    """Return how many terms the imager fitted, if our record or the history says."""
    if recorded := _recorded_number(header, N_TERMS):
        return recorded
    # tclean logs its default nterms whatever the deconvolver is.
    if _last_logged(_LOGGED_DECONVOLVER, header) not in (None, "mtmfs"):
        return 1
    count = _last_logged(_LOGGED_N_TERMS, header)
    return int(count) if count else None


def _was_made_from_tt0(header: ImageHeader) -> bool:
    sources = [line for line in history_of(header).lines if line.startswith(MADE_FROM)]
    return bool(sources) and order_in_name(sources[-1]) == 0


def terms_behind_plane(header: ImageHeader) -> int:
    """Return the number of terms in the fit whose tt0 an image is. It is 1 for a plain mean."""
    imaging = history_of(header).imaging
    if imaging.text("specmode") == "mvc":  # whose tt0 is multiplied by the band's mean beam
        return 1
    is_named_so = term_order(header) == 0 or _was_made_from_tt0(header)
    is_logged_so = _last_logged(_LOGGED_DECONVOLVER, header) == "mtmfs"
    # The task clean had no deconvolver, and fitted terms whenever its nterms was above 1.
    is_from_clean = imaging.task == "clean" and "nterms" in imaging.parameters
    if not (is_named_so or is_logged_so or is_from_clean):
        return 1
    return min(logged_n_terms(header) or _USUAL_N_TERMS, MAX_TAYLOR_TERMS)
