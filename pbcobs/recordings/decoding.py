"""From the bytes of a text file to its characters; a binary file is refused with advice."""

import re

from pbcobs._encoding import decode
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
_NARROW_SPACES = "\xa0\u2007\u2009\u202f"


def refuse_known(data: bytes) -> None:
    """Refuse a format that its first bytes give away."""
    for magic, (kind, advice) in _KNOWN.items():
        if re.match(magic, data, re.DOTALL):
            raise RecordingError(f"this is a binary file ({kind}), not text; {advice}")


def text_of(data: bytes, encoding: str | None) -> tuple[str, bool]:
    """Return the text, and whether its code page is a guess."""
    try:
        text, found = decode(data, encoding)
    except UnicodeError as error:
        raise RecordingError(
            f"{error}. If it is a binary file, and not .mat, .npz, .xlsx or SPICE raw, {_CSV}. "
            "Otherwise it is in another encoding",
            "encoding=NAME",
        ) from None
    except LookupError:
        raise ValueError(f"unknown encoding {encoding!r}; try 'utf-8' or 'cp1252'") from None
    if "\r\r\n" in text[:10_000]:
        text = text.replace("\r\r\n", "\n")
    return _plain_spaces(text.replace("−", "-")), not encoding and found == "cp1252"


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
