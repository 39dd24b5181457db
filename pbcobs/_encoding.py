"""From a file's bytes to its text."""

import re

# Left free to choose, the detector takes "µ" for Big5. Of those that fit, the lowest rank is taken,
# since its own ranking puts "Î¼" in cp1252 above "μ" in UTF-8.
_RANKS = {"utf_8": 0, "cp1252": 1, "utf_16": 2, "utf_16_le": 2, "utf_16_be": 2}
_JUDGED = 4096  # bytes; the rest need only be valid
_MOST_MESS = 3.0  # its score; a comment in a foreign code page is below, UTF-16's zeros above


def decode(data: bytes, encoding: str | None = None) -> tuple[str, str]:
    """Return the text, less any padding at its end, and its encoding as given or as detected.

    Raises
    ------
    UnicodeError
        If the bytes are not such a text.
    """
    refusal = f"it is not text in {encoding or 'UTF-8, UTF-16 or Windows-1252'}"
    if encoding:
        text = data.decode(encoding)
    else:
        from charset_normalizer import from_bytes

        size = len(data.rstrip(b"\0"))
        unpadded = data[: size + size % 2]  # in whole units of UTF-16
        matches = from_bytes(
            unpadded, steps=1, chunk_size=_JUDGED, threshold=_MOST_MESS, cp_isolation=[*_RANKS]
        )
        if not matches:
            raise UnicodeError(refusal)
        match = min(matches, key=lambda match: _RANKS[match.encoding])
        text, encoding = str(match), match.encoding
    text = text.rstrip("\0\x1a").lstrip("\ufeff")
    head = text[:_JUDGED] if encoding.startswith("utf_16") else ""  # most bytes are valid UTF-16
    if "\0" in text or len(re.findall(r"[\t-~]", head)) < len(head) / 10:
        raise UnicodeError(refusal)
    return text, encoding
