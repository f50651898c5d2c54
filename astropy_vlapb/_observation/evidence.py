"""Every sign that an image is not one pointing's uncorrected brightness.

Another program's habit is one more row of ``SIGNS``. `state` does the searching.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum

from .._images.header import ImageHeader
from .history import history_of
from .record import BEAM, MOSAIC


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
WHOLE = "whole"  # the header as a whole: ``only_if`` decides


@dataclass(frozen=True)
class Sign:
    """A pattern that proves a finding, or with ``proof=False`` only suggests it."""

    finding: Finding
    where: str  # several are separated by spaces
    pattern: str
    proof: bool = True
    only_if: Callable[[ImageHeader], bool] = lambda cards: True


def _no_unit(cards: ImageHeader) -> bool:
    return cards.text("BUNIT").lower() in ("", "1", "none", "undefined", "unknown", "dimensionless")


def _from_wsclean(cards: ImageHeader) -> bool:
    return "WSCLEAN" in cards.text("ORIGIN").upper()


def from_casa(cards: ImageHeader) -> bool:
    in_history = any("SRCCODE=" in line or "CASA START" in line for line in cards.history[:3])
    return cards.is_casa_folder or "CASA" in cards.text("ORIGIN").upper() or in_history


def _bare_casa_image(cards: ImageHeader) -> bool:
    has_beam = cards.number("BMAJ") or cards.flag("CASAMBM")
    return from_casa(cards) and _no_unit(cards) and not has_beam and not cards.history


def _unnamed_tclean_product(cards: ImageHeader) -> bool:
    is_residual = "resid" in (cards.name or "").rpartition("/")[2].lower()
    return _no_unit(cards) and bool(history_of(cards).imaging.task) and not is_residual


def _our_beam(cards: ImageHeader) -> bool:
    return _no_unit(cards) and [r.action for r in history_of(cards).records[-1:]] == [BEAM]


def _our_mosaic(cards: ImageHeader) -> bool:
    return any(record.action == MOSAIC for record in history_of(cards).records)


def _product(names: str, after: str = r"\.") -> str:
    """Match a name's last part, but for parts that only say which plane or copy it is."""
    trailing = r"tt\d|[iquv]|[xy]{2}i?|\d+|error|pbcor|subim|sub|cut|cutout|regrid|smooth|im"
    return rf"(?:{after})(?:{names})(?:[._-](?:{trailing}))*$"


_ANYWHERE = r"^|[._ -]"
_PBCOR = r"pbcor|(?<![a-z])pb[_-]corr?(?:ected)?(?![a-z])"
_NEGATED = (
    r".*(?:(?<![a-z])(?:no|non|not|un|pre|before|without|wo)[._ -]?pb[_-]?cor"
    r"|pb[_-]?corr?[._=-]?(?:false|off|no)(?![a-z]))"
)
_PBCOR_FILE = r'"(?![^"]*(?:no|non|not|un)[._-]?pbcor)[^"]*pbcor[^"/]*"'
_BEAM_FILE = r'"(?:[^"]*[._/-])?(?:pb|flux)(?:\.tt0)?(?:\.fits)?/?"'
_COMPUTED = r"(?i)^\(computed as\) "
_SURVEY_CARDS = "SURVEY OBSERVER ORIGIN PROPCODE PROJECT FILNAM01"
_TRUE = r"(?i)^(?:T|TRUE|1|1\.0|YES)$"
_LENGTH = r"(?:[kcm]?m|(?:kilo)?met(?:r|re|er)s?)"
# exportfits drops a letter wherever a long line goes on to its third card.
_MULTIPLY = "|".join("multiply"[:at] + "multiply"[at + 1 :] for at in range(9))

F = Finding
SIGNS = (
    Sign(F.MOSAIC, "PBMOSAIC", r"\d"),
    Sign(F.MOSAIC, WHOLE, "its history has the record of vlapb mosaic", only_if=_our_mosaic),
    # Surveys
    Sign(F.MOSAIC, _SURVEY_CARDS, r"\b(?:NVSS|FIRST|(?i:VLASS|VLSSr?))(?![A-Za-z])"),
    Sign(
        F.MOSAIC,
        f"{HISTORY} {COMMENTS}",
        r"NRAO VLA Sky Survey|Very Large Array Sky Survey|Faint Images of the Radio Sky"
        r"|VLA Low-[Ff]requency Sky Survey"
        r"|\b(?:NVSS|VLASS|FIRST|VLSSr?)(?: VLA)? "
        r"(?i:survey|mosaic|cut-?out|postage|coadded|quick ?look)"
        r"""|\bimagename\s*=\s*["']VLASS\d""",
    ),
    # CASA. Its "pbcor = True" is no sign: tclean writes that into the uncorrected image too.
    Sign(F.MOSAIC, "USEWEIGH", _TRUE),
    Sign(
        F.MOSAIC,
        f"{HISTORY} {COMMENTS}",
        r"""(?i:\b(?:gridder|imagermode)\s*=\s*["']?mosaic)|\blinearmosaic\b""",
    ),
    Sign(
        F.MOSAIC,
        WHOLE,
        "like CASA's linearmosaic, it has no history, unit or restoring beam",
        False,
        _bare_casa_image,
    ),
    Sign(F.CORRECTED, NAME, rf"^(?!{_NEGATED}).*({_PBCOR})"),
    Sign(F.CORRECTED, HISTORY, r"(?i)(?<![\w./])(?:impbcor|widebandpbcor)(?![\w./])|\bia\.pbcor\b"),
    Sign(F.CORRECTED, HISTORY, r"(?i)ImagePrimaryBeamCorrector|\.pbcor\.workdirectory"),
    Sign(F.CORRECTED, HISTORY, rf"{_COMPUTED}.*/[\s(]*{_BEAM_FILE}"),
    # As a mask, an image is compared with something or is the argument of a function.
    Sign(
        F.CORRECTED,
        HISTORY,
        rf"{_COMPUTED}.*(?<![<>=])(?<![<>=] )(?<!mask\()(?<!isnan\(){_PBCOR_FILE}(?!\)?\s*[<>=!])",
    ),
    Sign(
        F.UNDONE,
        HISTORY,
        rf"""(?:impbcor|ia\.pbcor)\(.*(?:\bmode\s*=\s*["']?[mM]|(?:{_MULTIPLY})["',])""",
    ),
    Sign(
        F.UNDONE,
        HISTORY,
        rf"{_COMPUTED}(?:{_PBCOR_FILE}\s*\*\s*{_BEAM_FILE}|{_BEAM_FILE}\s*\*\s*{_PBCOR_FILE})\s*$",
    ),
    Sign(F.UNDONE, HISTORY, r"^\(attenuated here\)"),
    Sign(F.MVC, HISTORY, r"""\bspecmode\s*=\s*["']mvc"""),
    Sign(F.INDEX, NAME, _product("alpha|beta"), only_if=_no_unit),
    Sign(F.BEAM, NAME, _product("pb|flux|pbcoverage"), only_if=_no_unit),
    Sign(F.PSF, NAME, _product("psf", after="[.-]")),
    Sign(F.MASK, NAME, _product("mask|sumwt|weight"), only_if=_no_unit),
    Sign(
        F.HIGHER_TERM, NAME, rf"(?:{_ANYWHERE})tt[1-9](?![a-z\d])(?!.*(?:tt0|\.image$|\.residual$))"
    ),
    # AIPS. FLATN divides by the beam only if NMAPS, its count of pointings, is above 1.
    Sign(F.MOSAIC, f"{HISTORY} {COMMENTS}", r"^\s*LTESS\b|IMCLASS\s*=\s*'LTESS"),
    Sign(F.MOSAIC, HISTORY, r"^\s*(?:FLATN|[UV]TESS)\b.*\bNMAPS\s*=\s*(?:[2-9]|[1-9]\d)"),
    Sign(
        F.CORRECTED,
        HISTORY,
        r"^\s*(?:AIPS\s+)?(?:PBCOR|PBCor|SPCOR|[UV]TESS)\b(?!\s*=)|Obit task PBCor",
    ),
    Sign(F.CORRECTED, HISTORY, r"IMCLASS\s*=\s*'(?:PBCOR|SPCOR)"),
    # Miriad. Its linmos sets PBTYPE to say that no beam is left in the image.
    Sign(F.MOSAIC, f"{HISTORY} {COMMENTS}", r"^\s*LINMOS\b"),
    Sign(F.CORRECTED, "PBTYPE", r"(?i)^SINGLE$"),
    # WSClean, DDFacet and pipelines
    Sign(F.CORRECTED, NAME, r"-pb$", only_if=_from_wsclean),
    Sign(
        F.BEAM, NAME, _product("beam", after="-"), only_if=lambda c: _from_wsclean(c) or _no_unit(c)
    ),
    Sign(F.CORRECTED, NAME, r"\.int\.(?:restored|residual|model|convmodel)"),
    Sign(F.CORRECTED, "PBCOR", _TRUE),
    # Units and BTYPE, as CASA, AIPS, Miriad, GIPSY and astropy serialise them
    Sign(
        F.VELOCITY, UNIT, rf"^{_LENGTH}2?(?:/|per|p)?s(?:ec(?:ond)?)?[12]?$|^[kmg]?hz2?$|^[cmu]?m$"
    ),
    Sign(F.ROTATION_MEASURE, UNIT, rf"^rad(?:ians?)?/?{_LENGTH}(?:2|/m)$"),
    Sign(F.ANGLE, UNIT, r"^(?:deg(?:ree)?|rad(?:ian)?|arc(?:min|sec))s?2?$"),
    Sign(
        F.FRACTION,
        UNIT,
        r"^(?:%|per?cent(?:age)?|pct|ratio|frac(?:tion(?:al)?)?(?:pol\w*)?|opt(?:ical)?de?pth|tau)$",
    ),
    Sign(F.INDEX, UNIT, r"^(?:sp(?:ec(?:tral)?)?)?(?:inde?x|ix|curv(?:ature|e)?)$|^alpha$"),
    Sign(
        F.VELOCITY,
        "BTYPE",
        r"(?i)^(?:radial.|mean.)?velocity(?:.(?:field|dispersion|width))?$|^(?:line.?)?(?:width|dispersion|fwhm)$",
    ),
    Sign(F.ROTATION_MEASURE, "BTYPE", r"(?i)^(?:rotation.?measure|rm|faraday.depth)$"),
    Sign(F.ANGLE, "BTYPE", r"(?i)(?:^|[ _])angle$|^(?:pang|evpa)$"),
    Sign(
        F.FRACTION, "BTYPE", r"(?i)^(?:frac|percent)|(?:^|[ _])(?:ratio|fraction)$|^optical.?depth$"
    ),
    Sign(F.INDEX, "BTYPE", r"(?i)^(?:spectral.?(?:index|curvature)|sp.?index|spix|alpha)"),
    Sign(F.BEAM, "BTYPE", r"(?i)^(?:primary.?)?beam(?: uncertainty)?$", only_if=_no_unit),
    Sign(F.BEAM, WHOLE, "its history has the record of vlapb beam", only_if=_our_beam),
    # Names and words that people choose
    Sign(
        F.CORRECTED,
        f"{HISTORY} {COMMENTS}",
        r"(?i)^(?!.*\b(?:not?|never|without|before|false)\b).*"
        r"(?:\bcorrected for (?:the )?primary.beam"
        r"|primary.beam.correct(?:ed|ion (?:was |has been )?applied))",
        False,
    ),
    Sign(F.INDEX, NAME, _product("alpha|spix|spidx|spindex", _ANYWHERE), False, _no_unit),
    Sign(F.BEAM, NAME, _product("pb|beam", _ANYWHERE), False, _no_unit),
    Sign(
        F.CORRECTED,
        NAME,
        _product("pb", r"(?<!no)(?<!not)(?<!non)[._-]"),
        False,
        lambda c: not _no_unit(c),
    ),
    Sign(F.PSF, NAME, _product("psf", _ANYWHERE), False),
    Sign(F.MASK, NAME, _product("mask", _ANYWHERE), False),
    Sign(
        F.SIDE_PRODUCT, WHOLE, "it has tclean's history and no unit", False, _unnamed_tclean_product
    ),
)
