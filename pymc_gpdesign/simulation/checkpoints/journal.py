"""A file of records, each of which counts only if it is whole.

The file starts with a line that gives its format. Each record is a marker, the lengths of its two
parts and their CRC-32, then a JSON header and the bytes of its arrays. Records are only ever
appended, so a crash or a full disk can tear the last one and no other.
"""

import json
import mmap
import os
import struct
import time
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pymc_gpdesign.common.files import write_atomically
from pymc_gpdesign.common.netcdf import FORMAT_VERSION, check_format
from pymc_gpdesign.posterior.model import Data

SIGNATURE = b"pymc_gpdesign checkpoint, format "
FIRST_LINE = SIGNATURE + b"%d\n" % FORMAT_VERSION
MARKER = b"\x89gpd\r\n\x1a\n"
FRAME = struct.Struct("<QQI")
SECONDS_BETWEEN_SYNCS = 10


@dataclass(frozen=True)
class Record:
    """A whole record of a journal. Its arrays stay on disk, at `offset`, until asked for."""

    header: dict[str, Any]
    path: Path
    offset: int

    def arrays(self) -> Data:
        with self.path.open("rb") as file:
            file.seek(self.offset)
            return {
                name: np.fromfile(file, dtype, int(np.prod(shape))).reshape(shape)
                for name, dtype, shape in self.header["arrays"]
            }


def is_journal(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(SIGNATURE)) == SIGNATURE


class Journal:
    """An append-only file of records.

    Attributes
    ----------
    torn : int
        The damaged or incomplete stretches of the file that `records` has skipped.
    """

    def __init__(self, path: Path) -> None:
        self.path, self._synced = path, time.monotonic()
        self.torn = 0

    def start(self, records: Iterable[tuple[dict[str, Any], Data]] = ()) -> None:
        """Replace the file, in one step, by one that holds only these headers and arrays."""
        write_atomically(self.path, b"".join([FIRST_LINE, *(_encoded(*r) for r in records)]))

    def append(self, header: dict[str, Any], arrays: Data) -> None:
        """Add a record. It is flushed at once, but synced to disk only every few seconds."""
        try:
            if not self.path.exists():
                self.start()
            with self.path.open("r+b") as file:
                # A file of an earlier format becomes one of this. The line keeps its length.
                file.write(FIRST_LINE)
                file.seek(0, os.SEEK_END)
                file.write(_encoded(header, arrays))
                file.flush()
                if time.monotonic() - self._synced > SECONDS_BETWEEN_SYNCS:
                    os.fsync(file.fileno())
                    self._synced = time.monotonic()
        except OSError as error:
            error.add_note(
                f"The checkpoint {self.path} could not be written. What it holds is safe: make "
                "room on the disk, and repeat the call to resume."
            )
            raise

    def records(self) -> Iterator[Record]:
        """Yield the whole records, and count in `torn` the stretches that are not."""
        with (
            self.path.open("rb") as file,
            mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content,
        ):
            version = content.readline().removeprefix(SIGNATURE).strip()
            check_format(self.path, int(version) if version.isdigit() else None)
            position = last_end = content.tell()
            while (
                0
                <= (position := content.find(MARKER, position))
                < len(content) - len(MARKER) - FRAME.size
            ):
                start = position + len(MARKER) + FRAME.size
                header_size, arrays_size, checksum = FRAME.unpack(
                    content[position + len(MARKER) : start]
                )
                end = start + header_size + arrays_size
                if (
                    header_size
                    and end <= len(content)
                    and zlib.crc32(content[start:end]) == checksum
                ):
                    header = json.loads(content[start : start + header_size])
                    yield Record(header, self.path, start + header_size)
                    self.torn += position != last_end
                    position = last_end = end
                else:
                    position += 1
            self.torn += last_end != len(content)


def _encoded(header: dict[str, Any], arrays: Data) -> bytes:
    """Return the bytes of one record."""
    layout = [[name, values.dtype.str, values.shape] for name, values in arrays.items()]
    text = json.dumps(header | {"arrays": layout}).encode()
    body = b"".join([text, *(values.tobytes() for values in arrays.values())])
    return MARKER + FRAME.pack(len(text), len(body) - len(text), zlib.crc32(body)) + body
