"""The signs that an image is not one pointing's uncorrected brightness, and finding them.

Another program's habit is one more row of ``SIGNS``.
"""

import os
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import KW_ONLY, dataclass
from enum import Enum
from functools import lru_cache
from pathlib import Path

from .._io.header import ImageHeader
from .history import (
    BEAM,
    MADE_FROM,
    MOSAIC,
    NOISE,
    SKY_MODEL,
    SKY_MODEL_WAS_A_MOSAIC,
    TAYLOR,
    Record,
    history_of,
)


class Finding(Enum):
    """What an image is. The value continues "The image is ..."."""

    MOSAIC = "a mosaic"
    CORRECTED = "already corrected for the primary beam"
    UNDONE = "multiplied by the beam again"
    VELOCITY = "a map of velocity or line width"
    ANGLE = "a map of angles"
    ROTATION_MEASURE = "a map of rotation measure"
    FRACTION = "a map of a ratio"
    INDEX = "a map of spectral index"
    BEAM = "an image of a beam"
    NOISE = "a map of the noise"
    PSF = "a point spread function"
    MASK = "a mask or a map of weights"
    SIDE_PRODUCT = "a beam, PSF, mask or index from tclean"
    HIGHER_TERM = "a Taylor term above tt0"
    MVC = "from tclean's specmode='mvc', which has taken out the beam's slope with frequency"


# Where to look, besides cards by their keywords.
HISTORY = "history"  # other programs' lines, one at a time
COMMENTS = "comments"
NAME = "name"  # of the file, and of what CASA made it from: lower case, without .fits
UNIT = "unit"  # BUNIT in lower case, with only its letters, digits, / and %
WHOLE = "whole"  # the header as a whole: ``only_if`` decides, and the pattern is the message
HISTORY_OR_COMMENTS = f"{HISTORY} {COMMENTS}"

_LINES_THAT_SHOW_CASA = 3  # its exported history starts in its own way


@dataclass(frozen=True)
class Sign:
    """A pattern that proves a finding, or with ``proof=False`` only suggests it."""

    finding: Finding
    where: str  # several are separated by spaces
    pattern: str
    _: KW_ONLY
    proof: bool = True
    only_if: Callable[[ImageHeader], bool] = lambda header: True


def _no_unit(header: ImageHeader) -> bool:
    return header.text("BUNIT").lower() in (
        "",
        "1",
        "none",
        "undefined",
        "unknown",
        "dimensionless",
    )


def has_unit(header: ImageHeader) -> bool:
    return not _no_unit(header)


def from_wsclean(header: ImageHeader) -> bool:
    return "WSCLEAN" in header.text("ORIGIN").upper()


def _from_wsclean_or_no_unit(header: ImageHeader) -> bool:
    return from_wsclean(header) or _no_unit(header)


def from_casa(header: ImageHeader) -> bool:
    """Return whether CASA wrote an image."""
    if header.is_casa_folder or "CASA" in header.text("ORIGIN").upper():
        return True
    first_lines = header.history[:_LINES_THAT_SHOW_CASA]
    return any("SRCCODE=" in line or "CASA START" in line for line in first_lines)


def _bare_casa_image(header: ImageHeader) -> bool:
    has_beam = header.number("BMAJ") or header.flag("CASAMBM")
    return from_casa(header) and _no_unit(header) and not has_beam and not header.history


def _lacks_unit_or_restoring_beam(header: ImageHeader) -> bool:
    return _no_unit(header) or not (header.number("BMAJ") or header.flag("CASAMBM"))


def could_be_beam(header: ImageHeader) -> bool:
    """Return whether an image is named as a beam, or has neither a unit nor a restoring beam."""
    has_restoring_beam = header.number("BMAJ") or header.flag("CASAMBM")
    return bool(find_clue(header, Finding.BEAM)) or (_no_unit(header) and not has_restoring_beam)


def _unnamed_tclean_product(header: ImageHeader) -> bool:
    file_name = (header.name or "").rpartition("/")[2]
    is_residual = "resid" in file_name.lower()  # which has no unit either, but is a brightness
    return _no_unit(header) and bool(history_of(header).imaging.task) and not is_residual


def _our_beam(header: ImageHeader) -> bool:
    records = history_of(header).records
    return _no_unit(header) and bool(records) and records[-1].action == BEAM


def _our_noise(header: ImageHeader) -> bool:
    records = history_of(header).records
    return bool(records) and records[-1].action == NOISE


def _our_mosaic(header: ImageHeader) -> bool:
    return any(record.action == MOSAIC for record in history_of(header).records)


def _has_plane(*names: str) -> Callable[[ImageHeader], bool]:
    return lambda header: bool({header.stokes_component, *header.stokes_names()} & set(names))


def _product(names: str, after: str = r"\.") -> str:
    """Match a name's last part, but for parts that only say which plane or copy it is."""
    trailing = r"tt\d|[iquv]|[xy]{2}i?|\d+|error|pbcor|subim|sub|cut|cutout|regrid|smooth|im"
    return rf"(?:{after})(?:{names})(?:[._-](?:{trailing}))*$"


def _with_any_letter_dropped(word: str) -> str:
    """Match a word as exportfits leaves it, where a long line goes on to its third card."""
    return "|".join(word[:place] + word[place + 1 :] for place in range(len(word) + 1))


_ANYWHERE = r"^|[._ -]"  # the start of any part of a name
_PBCOR = r"pbcor|(?<![a-z])pb[_-]corr?(?:ected)?(?![a-z])"
# Names like "no_pbcor", "before-pbcor" and "pbcor=false".
_NEGATED = (
    r".*(?:(?<![a-z])(?:no|non|not|un|pre|before|without|wo)[._ -]?pb[_-]?cor"
    r"|pb[_-]?corr?[._=-]?(?:false|off|no)(?![a-z]))"
)
# In an expression of immath: its start, and the quoted names of a corrected image and of a beam.
_COMPUTED = r"(?i)^\(computed as\) "
_PBCOR_FILE = r'"(?![^"]*(?:no|non|not|un)[._-]?pbcor)[^"]*pbcor[^"/]*"'
_BEAM_FILE = r'"(?:[^"]*[._/-])?(?:pb|flux)(?:\.tt0)?(?:\.fits)?/?"'
# As a suffix, but not as in "target_for_pbcor"; or as CASA puts it into the middle of a name.
_PBCOR_SUFFIX = (
    rf"\.(?:{_PBCOR})|(?<![_-]for)(?<![_-]to)(?<![_-]needs)"
    + _product(rf"{_PBCOR}|pbcorr(?:ected)?", after=r"^|[_ \d-]").removesuffix("$")
    + r"(?:$|\.(?:image|residual|mom|i\.|tt\d))"
)
# A sentence that denies or puts off what it mentions.
_NOT_DENIED = r"(?i)^(?!.*\b(?:not?|never|without|before|false|to be)\b).*"
# What follows a task's name in its own lines of AIPS history: an adverb, a comment or its start.
_AS_AIPS_WRITES = r"(?=\s*$|\s+(?:/|[\w.]+\s*(?:\([^)]*\))?\s*=|(?i:start|release|version)\b))"
_HIGHER_TERM = r"tt[1-9](?![a-z\d])(?!.*(?:tt0|\.image$|\.residual$))"
_SURVEY = r"(?:NVSS|FIRST|(?i:VLASS|VLSSr?))"
_SURVEY_TITLE = (
    r"(?:NRAO VLA Sky Survey|Very Large Array Sky Survey|Faint Images of the Radio Sky"
    r"|VLA Low-[Ff]requency Sky Survey)"
)
_SURVEY_CARDS = "SURVEY OBSERVER ORIGIN PROPCODE PROJECT FILNAM01"
_TRUE = r"(?i)^(?:T|TRUE|1|1\.0|YES)$"
_LENGTH = r"(?:[kcm]?m|(?:kilo)?met(?:r|re|er)s?)"
_MULTIPLY = _with_any_letter_dropped("multiply")


def _casa_task(names: str) -> str:
    """Match a task's name as CASA logs it: called, assigned, quoted or alone, but not in prose."""
    called = rf"(?<![\w./])(?:{names})(?=\(|::)"
    as_a_value = rf"""(?:^\s*|[='"]\s*|\bRan )(?:{names})(?=\s*(?:$|[(:'",]))"""
    return f"(?i){called}|{as_a_value}"


SIGNS = (
    Sign(Finding.MOSAIC, "PBMOSAIC", r"\d"),
    Sign(Finding.MOSAIC, WHOLE, "its history has the record of vlapb mosaic", only_if=_our_mosaic),
    # Surveys
    Sign(
        Finding.MOSAIC,
        _SURVEY_CARDS,
        rf"^{_SURVEY}[\d._]*(?: GRP| (?i:survey))?$|\({_SURVEY} postage stamp\)|Vlass Scientist",
    ),
    Sign(
        Finding.MOSAIC,
        HISTORY_OR_COMMENTS,
        rf"^\W*(?:The )?{_SURVEY_TITLE}(?:\W*$| \(| at Twenty)"
        rf"|^\W*(?:The VLA )?{_SURVEY}(?: VLA)? "
        r"(?i:survey|mosaic|cut-?out|postage stamp|quick ?look)"
        r"(?: image)?(?:\W*$|: Copyright)"
        r"|FIRST coadded image name|FIRST survey \(Faint Images"
        r"""|\bimagename\s*=\s*["']VLASS\d\.\d""",
    ),
    # CASA. Its "pbcor = True" is no sign: tclean writes that into the uncorrected image too.
    Sign(Finding.MOSAIC, "USEWEIGH", _TRUE),
    Sign(
        Finding.MOSAIC,
        HISTORY_OR_COMMENTS,
        r"""(?i:\b(?:gridder|imagermode)\s*=\s*["']?mosaic)""",
    ),
    Sign(Finding.MOSAIC, HISTORY_OR_COMMENTS, _casa_task("linearmosaic")),
    Sign(
        Finding.MOSAIC,
        WHOLE,
        "like CASA's linearmosaic, it has no history, unit or restoring beam",
        proof=False,
        only_if=_bare_casa_image,
    ),
    Sign(Finding.CORRECTED, NAME, rf"^(?!{_NEGATED}).*?(?=.?(pb[_-]?cor))(?:{_PBCOR_SUFFIX})"),
    Sign(Finding.CORRECTED, HISTORY, _casa_task("impbcor|widebandpbcor")),
    Sign(Finding.CORRECTED, HISTORY, r"(?i)\bia\.pbcor\b"),
    Sign(Finding.CORRECTED, HISTORY, r"(?i)ImagePrimaryBeamCorrector|\.pbcor\.workdirectory"),
    Sign(Finding.CORRECTED, HISTORY, rf"{_COMPUTED}.*/[\s(]*{_BEAM_FILE}"),
    # As a mask, an image is compared with something or is the argument of a function.
    Sign(
        Finding.CORRECTED,
        HISTORY,
        rf"{_COMPUTED}.*(?<![<>=])(?<![<>=] )(?<!mask\()(?<!isnan\(){_PBCOR_FILE}(?!\)?\s*[<>=!])",
    ),
    Sign(
        Finding.UNDONE,
        HISTORY,
        rf"""(?:impbcor|ia\.pbcor)\(.*(?:\bmode\s*=\s*["']?[mM]|(?:{_MULTIPLY})["',])""",
    ),
    Sign(
        Finding.UNDONE,
        HISTORY,
        rf"{_COMPUTED}(?:{_PBCOR_FILE}\s*\*\s*{_BEAM_FILE}|{_BEAM_FILE}\s*\*\s*{_PBCOR_FILE})\s*$",
    ),
    Sign(Finding.UNDONE, HISTORY, r"^\(attenuated here\)"),
    Sign(Finding.MVC, HISTORY, r"""\bspecmode\s*=\s*["']mvc"""),
    Sign(Finding.INDEX, NAME, _product("alpha|beta"), only_if=_no_unit),
    Sign(Finding.BEAM, NAME, _product("pb|flux|pbcoverage"), only_if=_no_unit),
    Sign(Finding.PSF, NAME, _product("psf", after=r"\.|-(?:mfs|\d{4})-")),
    Sign(Finding.PSF, NAME, _product("psf", after="-"), only_if=_from_wsclean_or_no_unit),
    Sign(Finding.MASK, NAME, _product("mask|sumwt|weight"), only_if=_no_unit),
    Sign(
        Finding.HIGHER_TERM,
        NAME,
        rf"\.{_HIGHER_TERM}|{_product('tt[1-9]', _ANYWHERE)}(?<!tt0)",
    ),
    # AIPS. FLATN divides by the beam only if NMAPS, its count of pointings, is above 1.
    Sign(Finding.MOSAIC, HISTORY_OR_COMMENTS, rf"^\s*LTESS{_AS_AIPS_WRITES}|IMCLASS\s*=\s*'LTESS"),
    Sign(Finding.MOSAIC, HISTORY, r"^\s*(?:FLATN|[UV]TESS)\b.*\bNMAPS\s*=\s*(?:[2-9]|[1-9]\d)"),
    Sign(
        Finding.CORRECTED,
        HISTORY,
        rf"^\s*(?:AIPS\s+)?(?:PBCOR|PBCor|SPCOR|[UV]TESS){_AS_AIPS_WRITES}|Obit task PBCor",
    ),
    Sign(Finding.CORRECTED, HISTORY, r"IMCLASS\s*=\s*'(?:PBCOR|SPCOR)"),
    # Miriad. Its linmos sets PBTYPE to say that no beam is left in the image.
    Sign(Finding.MOSAIC, HISTORY_OR_COMMENTS, r"^\s*LINMOS\s*(?::|$)"),
    Sign(Finding.CORRECTED, "PBTYPE", r"(?i)^SINGLE$"),
    # WSClean, DDFacet and pipelines
    Sign(Finding.CORRECTED, NAME, r"-pb$", only_if=from_wsclean),
    Sign(Finding.BEAM, NAME, _product("beam", after="-"), only_if=_from_wsclean_or_no_unit),
    Sign(Finding.CORRECTED, NAME, r"\.int\.(?:restored|residual|model|convmodel)"),
    Sign(Finding.CORRECTED, "PBCOR", _TRUE),
    # Units and BTYPE, as CASA, AIPS, Miriad, GIPSY and astropy serialise them
    Sign(
        Finding.VELOCITY,
        UNIT,
        rf"^{_LENGTH}2?(?:/|per|p)?s(?:ec(?:ond)?)?[12]?$|^[kmg]?hz2?$|^[cmu]?m$",
    ),
    Sign(Finding.ROTATION_MEASURE, UNIT, rf"^rad(?:ians?)?/?{_LENGTH}(?:2|/m)$"),
    Sign(Finding.ANGLE, UNIT, r"^(?:deg(?:ree)?|rad(?:ian)?|arc(?:min|sec))s?2?$"),
    Sign(
        Finding.FRACTION,
        UNIT,
        r"^(?:%|per?cent(?:age)?|pct|ratio|frac(?:tion(?:al)?)?(?:pol\w*)?|opt(?:ical)?de?pth|tau)$",
    ),
    Sign(Finding.INDEX, UNIT, r"^(?:sp(?:ec(?:tral)?)?)?(?:inde?x|ix|curv(?:ature|e)?)$|^alpha$"),
    Sign(
        Finding.VELOCITY,
        "BTYPE",
        r"(?i)^(?:radial.|mean.)?velocity(?:.(?:field|dispersion|width))?$|^(?:line.?)?(?:width|dispersion|fwhm)$",
    ),
    Sign(Finding.ROTATION_MEASURE, "BTYPE", r"(?i)^(?:rotation.?measure|rm|faraday.depth)$"),
    Sign(Finding.ANGLE, "BTYPE", r"(?i)(?:^|[ _])angle$|^(?:pang|evpa)$"),
    Sign(
        Finding.FRACTION,
        "BTYPE",
        r"(?i)^(?:frac|percent)|(?:^|[ _])(?:ratio|fraction)$|^optical.?depth$",
    ),
    Sign(Finding.INDEX, "BTYPE", r"(?i)^(?:spectral.?(?:index|curvature)|sp.?index|spix|alpha)"),
    Sign(Finding.BEAM, "BTYPE", r"(?i)^(?:primary.?)?beam(?: uncertainty)?$", only_if=_no_unit),
    # The codes of a STOKES axis past V, which are CASA's and AIPS's.
    Sign(
        Finding.FRACTION,
        WHOLE,
        "by its Stokes code",
        only_if=_has_plane("PFlinear", "PFtotal", "9"),
    ),
    Sign(Finding.ANGLE, WHOLE, "by its Stokes code", only_if=_has_plane("Pangle")),
    Sign(Finding.INDEX, WHOLE, "by its Stokes code", only_if=_has_plane("8")),
    Sign(Finding.ROTATION_MEASURE, WHOLE, "by its Stokes code", only_if=_has_plane("10")),
    Sign(Finding.BEAM, WHOLE, "its history has the record of vlapb beam", only_if=_our_beam),
    Sign(Finding.NOISE, WHOLE, "its history has the record of vlapb noise", only_if=_our_noise),
    # Names and words that people choose
    Sign(Finding.MOSAIC, _SURVEY_CARDS, rf"\b{_SURVEY}(?![A-Za-z])(?!.*(?i:follow))", proof=False),
    Sign(
        Finding.MOSAIC,
        HISTORY_OR_COMMENTS,
        rf"^\W*(?:The |This is an? )?(?:{_SURVEY_TITLE}|{_SURVEY}(?: VLA)? "
        r"(?i:survey|mosaic|cut-?out|postage|coadded|quick ?look))",
        proof=False,
    ),
    Sign(
        Finding.MOSAIC,
        HISTORY_OR_COMMENTS,
        rf"{_NOT_DENIED}\b(?:linearmosaic|linmos|ltess)\b",
        proof=False,
    ),
    Sign(Finding.CORRECTED, NAME, rf"^(?!{_NEGATED}).*({_PBCOR})", proof=False),
    Sign(Finding.HIGHER_TERM, NAME, rf"(?:{_ANYWHERE}){_HIGHER_TERM}", proof=False),
    Sign(
        Finding.CORRECTED,
        HISTORY_OR_COMMENTS,
        rf"{_NOT_DENIED}(?:\bcorrected for (?:the )?primary.beam"
        r"|(?<![\w./])(?:impbcor|widebandpbcor)(?![\w./])|^\s*(?:PBCOR|SPCOR)\b(?!\s*=)"
        r"|primary.beam.correct(?:ed|ion (?:was |has been )?applied))",
        proof=False,
    ),
    Sign(
        Finding.INDEX,
        NAME,
        _product("alpha|spix|spidx|spindex", _ANYWHERE),
        proof=False,
        only_if=_no_unit,
    ),
    Sign(Finding.BEAM, NAME, _product("pb|beam", _ANYWHERE), proof=False, only_if=_no_unit),
    Sign(
        Finding.CORRECTED,
        NAME,
        _product("pb", r"(?<!no)(?<!not)(?<!non)(?<!without)(?<!before)[._-]"),
        proof=False,
        only_if=has_unit,
    ),
    Sign(Finding.PSF, NAME, _product("psf", _ANYWHERE), proof=False),
    Sign(
        Finding.MASK,
        NAME,
        _product("mask", _ANYWHERE),
        proof=False,
        only_if=_lacks_unit_or_restoring_beam,
    ),
    Sign(Finding.MASK, NAME, _product("mask"), proof=False),
    Sign(
        Finding.SIDE_PRODUCT,
        WHOLE,
        "it has tclean's history and no unit",
        proof=False,
        only_if=_unnamed_tclean_product,
    ),
)


# --- What the signs show about one image.

_BEFORE_HISTORY = -1  # the line of a clue that is not in the history
_QUOTED_CHARACTERS = 60  # of a line of history, in a message
_START_OF_NEGATION = re.compile(r"(?<=[a-z])(?=No[nt]?[_-]?P[bB])")  # as in "fieldNoPbcor"
_FILE_SUFFIXES = re.compile(r"(?:\.(?:fits?|fts|gz|bz2|xz|fz))+$")


@dataclass(frozen=True)
class Clue:
    """A sign that an image shows, in words, and at which line of its history."""

    finding: Finding
    proof: bool
    words: str
    line: int = _BEFORE_HISTORY


def name_parts(path: str) -> str:
    """Return a file's name as the signs expect it: in lower case, and without .fits."""
    name = _START_OF_NEGATION.sub("_", Path(path).name).lower()
    return _FILE_SUFFIXES.sub("", name)


# The words for where a sign was found, and the line of the history that has it.
_Match = tuple[str, int]


def _search_names(sign: Sign, header: ImageHeader) -> Iterator[_Match]:
    if header.name:
        for path in (header.name, os.path.realpath(header.name)):
            if match := re.search(sign.pattern, name_parts(path)):
                part = match[match.lastindex or 0]
                yield f"{part!r} is in its name", _BEFORE_HISTORY
    if not sign.proof:  # a hint in the name of an earlier file is too weak to mention
        return
    for number, line in enumerate(history_of(header).lines):
        if line.startswith(MADE_FROM):
            source = line.removeprefix(MADE_FROM)
            if re.search(sign.pattern, name_parts(source)):
                yield f"it was made from {source!r}", number


@lru_cache(maxsize=256)
def _search_lines(pattern: str, lines: tuple[str, ...]) -> list[_Match]:
    if not lines:  # which spares the compiling
        return []
    search = re.compile(pattern).search
    matches = []
    for number, line in enumerate(lines):
        if match := search(line):
            text = " ".join(line[match.start() :].split())
            matches.append((f"its history has {text[:_QUOTED_CHARACTERS]!r}", number))
    return matches


def _search_card(pattern: str, header: ImageHeader, key: str, text: str) -> list[_Match]:
    if not re.search(pattern, text):
        return []
    shown = "T" if header.values[key] is True else repr(header.text(key))
    return [(f"{key} = {shown}", _BEFORE_HISTORY)]


def _search(sign: Sign, where: str, header: ImageHeader) -> Iterable[_Match]:
    if where == NAME:
        return _search_names(sign, header)
    if where == HISTORY:
        return _search_lines(sign.pattern, tuple(history_of(header).lines))
    if where == COMMENTS:
        matches = _search_lines(sign.pattern, tuple(header.comments))
        return [(words, _BEFORE_HISTORY) for words, _ in matches]
    if where == WHOLE:
        return [(sign.pattern, _BEFORE_HISTORY)]
    if where == UNIT:
        # Without its space, the K of "K m/s" would pass for kilo.
        unit = re.sub(r"\bK(?=[\s.*])", "kelvin", header.text("BUNIT"))
        bare_unit = re.sub(r"[^a-z\d/%]", "", unit.lower())
        return _search_card(sign.pattern, header, "BUNIT", bare_unit)
    return _search_card(sign.pattern, header, where, header.text(where))


def _clues(header: ImageHeader, *findings: Finding) -> list[Clue]:
    clues = []
    for sign in SIGNS:
        if sign.finding not in findings or not sign.only_if(header):
            continue
        for where in sign.where.split():
            for words, line in _search(sign, where, header):
                clues.append(Clue(sign.finding, sign.proof, words, line))
    return clues


def _strongest(clues: list[Clue]) -> Clue | None:
    return max(clues, key=lambda clue: clue.proof, default=None)


def find_clue(header: ImageHeader, *findings: Finding) -> Clue | None:
    """Return the first proof of any of the findings, or else the first hint."""
    return _strongest(_clues(header, *findings))


def is_corrected_by_us(header: ImageHeader) -> bool:
    """Return what the PBCORR card says, or without it the record."""
    flag = header.flag("PBCORR")
    return bool(history_of(header).standing) if flag is None else flag


def standing_corrections(header: ImageHeader) -> list[Record]:
    """Return our corrections that the image still carries, oldest first."""
    return history_of(header).standing if is_corrected_by_us(header) else []


def is_corrected_as_term(header: ImageHeader) -> bool:
    """Return whether an image's one correction was made together with other Taylor terms."""
    return [record.action for record in standing_corrections(header)] == [TAYLOR]


def _since_last_undoing(header: ImageHeader, finding: Finding) -> list[Clue]:
    """Return the clues that are later than the last multiplication by the beam."""
    clues = _clues(header, finding)
    undoings = _clues(header, Finding.UNDONE)
    if not undoings:
        return clues
    last_undoing = max(clue.line for clue in undoings)
    return [clue for clue in clues if clue.line > last_undoing]


def correction_clue(header: ImageHeader) -> Clue | None:
    """Return a sign of a correction that nothing has undone since."""
    if is_corrected_by_us(header):
        words = "PBCORR = T" if header.flag("PBCORR") else "its history has astropy_vlapb's record"
        return Clue(Finding.CORRECTED, proof=True, words=words)
    return _strongest(_since_last_undoing(header, Finding.CORRECTED))


def mosaic_clue(header: ImageHeader) -> Clue | None:
    """Return a sign of a mosaic, unless that has since served as the sky of one pointing."""
    simulation = history_of(header).simulation
    if simulation and simulation.entries.get(SKY_MODEL) == SKY_MODEL_WAS_A_MOSAIC:
        return _strongest(_since_last_undoing(header, Finding.MOSAIC))
    return find_clue(header, Finding.MOSAIC)


def read_state(header: ImageHeader) -> tuple[str, str | None]:
    """Return "mosaic", "corrected" or "unknown", and the proof."""
    clues = {"mosaic": mosaic_clue(header), "corrected": correction_clue(header)}
    for state, clue in clues.items():
        if clue and clue.proof:
            return state, clue.words
    return "unknown", None
