"""From the bytes of a text file to its characters."""

import codecs
import re

from pbcobs._warning import warn
from pbcobs.recordings.recording import RecordingError
from pbcobs.recordings.table import Column

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_NARROW_SPACES = "\xa0\u2007\u2009\u202f"


def decode(data: bytes, encoding: str | None) -> tuple[str, bool]:
    """Return the text, and whether its code page is a guess."""
    encoding = encoding or next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and data[:400].count(0) > len(data[:400]) / 4:
        encoding = "utf-16-le" if data[1:400:2].count(0) > data[:400:2].count(0) else "utf-16-be"
    try:
        text, guessed = data.decode(encoding or "utf-8"), False
    except UnicodeError as error:
        if encoding:
            raise RecordingError(f"the file is not {encoding}: {error}", "encoding=NAME") from None
        text, guessed = data.decode("cp1252", errors="replace"), True
    except LookupError:
        raise ValueError(f"unknown encoding {encoding!r}; try 'utf-8' or 'cp1252'") from None
    text = text.rstrip("\0\x1a").lstrip("\ufeff")
    if "\0" in text:
        raise RecordingError("this is not text, .npz or .mat; export it as CSV")
    if "\r\r\n" in text[:10_000]:
        text = text.replace("\r\r\n", "\n")
    return _plain_spaces(text.replace("−", "-")), guessed


def _plain_spaces(text: str) -> str:
    """Drop no-break and thin spaces between thousands, unless they may be the delimiter."""
    for space in _NARROW_SPACES:
        if space in text:
            if re.search(r"\d[ \t;|]+[-+]?\d", text[-200:]):
                text = re.sub(rf"{space}(?<=\d.)(?=\d{{3}}(?!\d))", "", text)
            text = text.replace(space, " ")
    return text


def check_code_page(columns: list[Column]) -> None:
    """Only names and units depend on the code page; µ and ° are the same in the common ones."""
    for column in columns:
        if not re.sub("[µ°²]", "", column.unit).isascii():
            raise RecordingError(
                f"the unit {column.unit!r} is in an unknown code page", "encoding=NAME"
            )
    odd = [column.name for column in columns if not re.sub("[µ°]", "", column.name).isascii()]
    if odd:
        warn(f"the names {odd} were read as Windows-1252; give the encoding if they look wrong")
