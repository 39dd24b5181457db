"""The checked lines that exported C prints, among whatever else is on a serial console.

    MARK SERIAL FIELD FIELD ... *CHECK

The mark says who printed the line, and is joined to the serial, which tells one of its tables
from another. The check is the CRC-32 of the line up to the end of its last field.
"""

import re
import zlib
from collections.abc import Iterator

_COLOUR = re.compile(rb"\x1b\[[0-9;?]*[A-Za-z]")  # and a terminal's other escapes
_IN_FIELDS = rb"-+\w%=.~:\t "


def intact_lines(data: bytes, mark: bytes) -> Iterator[tuple[str, list[str]]]:
    """Yield the serial and the fields of each line that has the mark and passes its check.

    The lines are ASCII, so they are sought as bytes: noise on a serial line is in no encoding.
    Without its zeros, UTF-16 is the same.
    """
    allowed = _IN_FIELDS.replace(mark, b"")  # so that a line that is cut off ends at the next
    pattern = rb"(%b[0-9a-f]{8}[ \t][%b]{1,4000})\*([0-9a-f]{8})" % (mark, allowed)
    for line, check in re.findall(pattern, _COLOUR.sub(b"", data.replace(b"\0", b""))):
        words = line.split()
        if len(words) > 1 and zlib.crc32(b" ".join(words)) == int(check, 16):
            yield words[0].decode(), [word.decode() for word in words[1:]]
