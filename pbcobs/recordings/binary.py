"""Binary files that are not read, and what to export in their place."""

import re

from pbcobs.recordings.recording import RecordingError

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
