"""The text of a file, in whichever encoding it was saved."""

import codecs
import re
import unicodedata

from .._errors import PrimaryBeamError

# UTF-32's come first, since one of them starts with one of UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SAMPLED_BYTES = 400
_END_OF_FILE_IN_DOS = "\x1a"
_INVISIBLE = re.compile(f"[\N{BYTE ORDER MARK}\N{ZERO WIDTH SPACE}{_END_OF_FILE_IN_DOS}\0]")


def _encoding(raw: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return encoding
    # In UTF-16, every other byte of Latin text is zero: the second of each pair in little-endian.
    start = raw[:_SAMPLED_BYTES]
    if start.count(0) > len(start) / 3:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    return "utf-8"


def is_in_a_legacy_encoding(raw: bytes) -> bool:
    """Return whether a file's text is not Unicode, so that `decode` must guess its code page."""
    try:
        raw.decode(_encoding(raw))
    except UnicodeDecodeError:
        return True
    return False


def decode(raw: bytes) -> str:
    """Return a file's text as it was typed, or refuse a file that is not text."""
    try:
        text = raw.decode(_encoding(raw))
    except UnicodeDecodeError:
        text = raw.decode("cp1252", "replace")  # digits are the same in every code page
    if "\0" in text.rstrip("\0"):
        raise PrimaryBeamError("This is not a text table or a FITS file. Save it as CSV.")
    return _INVISIBLE.sub("", text)


def with_plain_minus(text: str) -> str:
    return text.replace("\N{MINUS SIGN}", "-")


def in_plain_characters(text: str) -> str:
    """Return text without typographic forms, such as full-width digits and no-break spaces."""
    return with_plain_minus(unicodedata.normalize("NFKC", text))
