"""The limit on what a file unpacks to, and what a decoder's failure means."""

import contextlib
import dataclasses
import io
import zipfile
from collections.abc import Iterator

from pbcobs.recordings.recording import RecordingError

_OVERHEAD = 256  # bytes that Python needs for an array, however empty


@dataclasses.dataclass
class Budget:
    """A running total of unpacked bytes, charged before they are unpacked."""

    limit: int
    spent: int = 0

    def spend(self, size: int) -> None:
        """Refuse the file if this many more bytes pass the limit."""
        self.spent += size
        if self.spent > self.limit:
            raise RecordingError(f"it unpacks to more than the limit of {self.limit >> 20} MiB")

    def spend_array(self, count: int) -> None:
        """Charge for numbers as the doubles that they become."""
        self.spend(8 * count + _OVERHEAD)

    def spend_archive(self, data: bytes) -> list[str]:
        """Charge for all that a zip archive says it holds, and return the names."""
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            self.spend(sum(entry.file_size for entry in archive.infolist()))
            return archive.namelist()


@contextlib.contextmanager
def reading_as(kind: str) -> Iterator[None]:
    """Blame the file for a failure: decoders raise errors of every type on damaged input."""
    try:
        yield
    except RecordingError:
        raise
    except Exception as error:
        raise RecordingError(
            f"this is not a readable {kind} file; it is cut off or damaged: {error}"
        ) from error
