"""Keep a survey's finished tiles beside its result, so that an interrupted run can go on.

The file is one line of JSON, and then one record for each tile. Records are only ever added, and
each has a CRC-32, so a run that is killed loses at most the record that it was writing.
"""

import json
import os
import struct
import zlib
from pathlib import Path
from typing import IO

from ...core.errors import DeshadowError
from ...core.tiling.grid import TileIndex
from ..documents import decode_document, encode_document

KIND = "unfinished survey"
VERSION = 1
SUFFIX = ".resume"
MAX_HEADER = 4096  # bytes in the line of JSON
# A record is a RECORD, then the tile's content, then the CRC of both.
RECORD = struct.Struct("<IIIQ")  # row, column, the input's checksum, and the content's length
CRC = struct.Struct("<I")


class Journal:
    """The finished tiles of one run. No file is made until the first is added.

    Parameters
    ----------
    result : Path
        The file that the run is to write. The journal has its name, followed by `SUFFIX`.
    key : str
        A digest of all that the tiles depend on, except for their own pixels. A journal with
        another key is replaced.

    Raises
    ------
    DeshadowError
        If some other file has the journal's name.
    """

    def __init__(self, result: Path, key: str) -> None:
        self.path = result.with_name(result.name + SUFFIX)
        self.was_outdated = False
        """Whether there was a journal with another key."""
        self._key = key
        self._file: IO[bytes] | None = None
        self._records: dict[TileIndex, tuple[int, int, int]] = {}
        """Each tile's input checksum, and the offset and length of its content."""
        if self.path.exists() and self.path.stat().st_size:
            self._read()

    def __len__(self) -> int:
        return len(self._records)

    def _read(self) -> None:
        """Index the intact records, and cut off whatever follows them."""
        with self.path.open("rb") as file:
            try:
                header = decode_document(file.readline(MAX_HEADER), KIND, VERSION, self.path)
            except DeshadowError as error:
                raise DeshadowError(
                    f"{error} Move it, or choose another name for the result."
                ) from None
            self.was_outdated = header.get("key") != self._key
            if self.was_outdated:
                return
            end = file.tell()
            size = self.path.stat().st_size
            while len(head := file.read(RECORD.size)) == RECORD.size:
                row, column, checksum, length = RECORD.unpack(head)
                if file.tell() + length + CRC.size > size:
                    break
                crc = zlib.crc32(file.read(length), zlib.crc32(head))
                if file.read(CRC.size) != CRC.pack(crc):
                    break
                self._records[row, column] = (checksum, end + RECORD.size, length)
                end = file.tell()
        self._file = self.path.open("r+b")
        self._file.truncate(end)

    def checksum(self, index: TileIndex) -> int | None:
        """Return the checksum of the input from which a tile was made, if it is finished."""
        return self._records[index][0] if index in self._records else None

    def content(self, index: TileIndex) -> bytes:
        """Return what was stored for a finished tile."""
        assert self._file is not None
        _, offset, length = self._records[index]
        self._file.seek(offset)
        return self._file.read(length)

    def add(self, index: TileIndex, checksum: int, content: bytes) -> None:
        """Store a finished tile."""
        if self._file is None:
            self._file = self.path.open("w+b")
            # The header must fit on one line, and `encode_document` indents.
            header = json.loads(encode_document(KIND, VERSION, {"key": self._key}))
            self._file.write(json.dumps(header).encode() + b"\n")
        head = RECORD.pack(*index, checksum, len(content))
        offset = self._file.seek(0, os.SEEK_END) + RECORD.size
        crc = zlib.crc32(content, zlib.crc32(head))
        self._file.write(head + content + CRC.pack(crc))
        self._file.flush()
        self._records[index] = (checksum, offset, len(content))

    def close(self) -> None:
        """Close the file, and leave it for the next run."""
        if self._file is not None:
            self._file.close()

    def remove(self) -> None:
        """Delete the file, once the result is written."""
        self.close()
        self.path.unlink(missing_ok=True)
