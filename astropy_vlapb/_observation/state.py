"""Whether an image is a mosaic, or is corrected already."""

import os
import re
from pathlib import Path

from .._images.cards import Cards
from .record import UNDONE, Record, split_history

# tclean's "pbcor = True" is not here: CASA writes it into the uncorrected image too.
_CORRECTED = re.compile(
    r"^\s*(?:AIPS\s+)?(?:PBCOR|PBCor)\b(?!\s*=)|Obit task PBCor"
    r"|(?i:(?<![\w./])(?:impbcor|widebandpbcor)(?![\w./])|\bia\.pbcor\b|ImagePrimaryBeamCorrector)"
)
_MOSAIC = re.compile(
    r"""(?i:\b(?:gridder|imagermode)\s*=\s*["']?mosaic)|\blinearmosaic\b|^\s*(?:LINMOS|LTESS)\b"""
    r"|NRAO VLA Sky Survey|Very Large Array Sky Survey|Faint Images of the Radio Sky"
    r"|\b(?:NVSS|VLASS|FIRST)(?: VLA)? (?i:survey|mosaic|cut-?out|postage|coadded|quick ?look)"
    r"""|\bimagename\s*=\s*["']VLASS\d"""
)
_SURVEY = re.compile(r"\b(?:NVSS|FIRST|(?i:VLASS))(?![A-Za-z])")
_SURVEY_KEYS = ("SURVEY", "OBSERVER", "ORIGIN", "PROPCODE", "PROJECT", "FILNAM01")


def _quoted_match(pattern: re.Pattern[str], lines: list[str]) -> str | None:
    for line in lines:
        if match := pattern.search(line):
            return f"its history has {' '.join(line[match.start() :].split())[:40]!r}"
    return None


def mosaic_evidence(cards: Cards) -> str | None:
    """Return what shows the image to be a mosaic, if anything does."""
    for key in _SURVEY_KEYS:
        if _SURVEY.search(cards.text(key)):
            return f"{key} = {cards.text(key)!r}"
    if cards.flag("USEWEIGH"):
        return "USEWEIGH = T marks CASA's mosaic gridder"
    return _quoted_match(_MOSAIC, split_history(cards.history)[1] + cards.comments)


def is_corrected_by_us(cards: Cards) -> bool:
    flag = cards.flag("PBCORR")
    return bool(split_history(cards.history)[0]) if flag is None else flag


def standing_corrections(cards: Cards) -> list[Record]:
    """Return our corrections that the image still carries, oldest first."""
    return split_history(cards.history)[0] if is_corrected_by_us(cards) else []


def correction_evidence(cards: Cards) -> str | None:
    """Return what shows the image to be corrected, if anything does."""
    if is_corrected_by_us(cards):
        return "PBCORR = T" if cards.flag("PBCORR") else "its history has astropy_vlapb's record"
    lines = split_history(cards.history)[1]
    if UNDONE in lines:
        lines = lines[len(lines) - lines[::-1].index(UNDONE) :]
    if found := _quoted_match(_CORRECTED, lines):
        return found
    for path in (cards.name, os.path.realpath(cards.name)) if cards.name else ():
        name = Path(path).name.lower()
        if "pbcor" in name:
            return "'pbcor' is in its name"
        if "-pb.fits" in name and "WSCLEAN" in cards.text("ORIGIN").upper():
            return "WSClean ends the names of corrected images in '-pb.fits'"
    return None


def read_state(cards: Cards) -> tuple[str, str | None]:
    """Return "mosaic", "corrected" or "unknown", and the evidence."""
    if evidence := mosaic_evidence(cards):
        return "mosaic", evidence
    evidence = correction_evidence(cards)
    return "corrected" if evidence else "unknown", evidence
