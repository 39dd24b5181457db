"""From the bytes of a text file to its characters; a binary file is refused with advice."""

import codecs
import re

from pbcobs._warning import warn
from pbcobs.recordings.recording import RecordingError
from pbcobs.recordings.table import Column

_CSV = "export the waveform as CSV"
_UNPACK = "unpack it first"
_KNOWN = {
    rb"\xd0\xcf\x11\xe0": ("an .xls or locked workbook", "save it as .xlsx or CSV"),
    rb"PK\x03\x04.{26}mimetype": ("an OpenDocument file", "save it as .xlsx or CSV"),
    rb"\x89HDF": ("HDF5", "export the waveform as CSV or .mat"),
    rb"\x93NUMPY": ("a lone NumPy array", "save named arrays with numpy.savez"),
    rb"TDSm": ("LabVIEW TDMS", "export it as .lvm or CSV"),
    rb"PAR1[\0-\x1f]": ("Parquet", _CSV),
    rb".{0,20}WAVEDESC\0": ("a LeCroy trace", _CSV),
    rb"..:WFM#": ("a Tektronix waveform", _CSV),
    rb"(AG|RG)\d\d.{0,3}\0": ("a Keysight or Rigol waveform", _CSV),
    rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|\x28\xb5\x2f\xfd": ("compressed", _UNPACK),
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|%PDF-": ("a picture", _CSV),
}
_CONTROL = re.compile(r"[\0-\x08\x0e-\x19\x1c-\x1f]")
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_NARROW_SPACES = "\xa0\u2007\u2009\u202f"


def refuse_known(data: bytes) -> None:
    """Refuse a format that its first bytes give away."""
    for magic, (kind, advice) in _KNOWN.items():
        if re.match(magic, data, re.DOTALL):
            raise RecordingError(f"this is a binary file ({kind}), not text; {advice}")


def require_text(data: bytes) -> None:
    """Refuse what is not text in any encoding."""
    head = data[:4096]
    narrow = head.decode("latin-1").rstrip("\0")
    if len(_CONTROL.findall(narrow)) <= len(narrow) / 50:
        return
    for encoding in ("utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"):
        text = head.decode(encoding, "ignore").rstrip("\0")
        plain = len(re.findall(r"[ -~\t\r\n]", text))
        if plain > len(text) / 4 and len(_CONTROL.findall(text)) <= len(text) / 50:
            return
    raise RecordingError(f"this is a binary file, not text, .mat, .npz, .xlsx or SPICE raw; {_CSV}")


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
