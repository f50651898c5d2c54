"""Headers of objects that keep a WCS and a dictionary of notes apart from their cards."""

from collections.abc import Mapping

from astropy.io import fits
from astropy.wcs import WCS

from .._blocks import slices
from .header import AXIS_KEY, DATE_KEYS, FRAME_KEYS, HISTORY_WIDTH, MJD_KEYS, REST_KEYS


def carried_history(meta: Mapping[str, object]) -> list[str]:
    """Return the lines that `carry_history` has put in an object's meta."""
    text = str(meta.get("HISTORY", ""))
    return [text[line].rstrip() for line in slices(len(text), HISTORY_WIDTH)]


def carry_history(meta: dict[str, object], lines: list[str]) -> None:
    """Put HISTORY where it outlives the header; astropy cuts it into cards again."""
    all_lines = carried_history(meta) + lines
    meta["HISTORY"] = "".join(line.ljust(HISTORY_WIDTH) for line in all_lines)


def with_current_axes(observed: fits.Header, wcs: WCS | None, *, keep_date: bool) -> fits.Header:
    """Return the observation's cards, with the axes that the object has now."""
    current = fits.Header() if wcs is None else wcs.to_header(relax=True)
    # Of cards that say one thing in several spellings, none may outlive the WCS's own.
    outdated: set[str] = set()
    for keys in (REST_KEYS, FRAME_KEYS):
        if any(current.get(key) for key in keys):
            outdated.update(keys)
    kept = [
        card
        for card in observed.cards
        if not AXIS_KEY.match(card.keyword) and card.keyword not in outdated
    ]
    if keep_date:
        for key in (*DATE_KEYS, *MJD_KEYS):
            current.remove(key, ignore_missing=True)
    header = fits.Header(kept)
    header.extend(current, update=True)
    return header
