"""The bytes of a file, wherever they are."""

import os
import weakref
from io import BytesIO
from pathlib import Path
from threading import RLock
from typing import BinaryIO

_COPIED_BYTES = 1 << 20  # Memory against the number of system calls.


class Source:
    """The bytes of a file, in memory or on disk, to be sliced from any thread.

    Whoever reads `file` as a stream holds `lock`.
    """

    def __init__(self, data: bytes | Path) -> None:
        self._data, self.lock = data, RLock()
        self.file: BinaryIO = BytesIO(data) if isinstance(data, bytes) else data.open("rb")
        self._size = self.file.seek(0, os.SEEK_END)
        if isinstance(data, Path):
            weakref.finalize(self, self.file.close)

    def __reduce__(self) -> tuple[type, tuple[bytes | Path]]:
        return Source, (self._data,)

    @property
    def is_held(self) -> bool:
        """Whether the bytes are in memory."""
        return isinstance(self._data, bytes)

    def reopened(self) -> BinaryIO:
        """Return the file with a position of its own, for a reader that cannot take `lock`."""
        if isinstance(self._data, bytes):
            return BytesIO(self._data)
        weakref.finalize(self, (file := self._data.open("rb")).close)
        return file

    def __len__(self) -> int:
        return self._size

    def __getitem__(self, part: slice) -> bytes:
        if isinstance(self._data, bytes):
            return self._data[part]
        start, stop, _ = part.indices(self._size)
        with self.lock:
            self.file.seek(start)
            return self.file.read(max(stop - start, 0))

    def copy_to(self, file: BinaryIO, start: int, stop: int) -> None:
        """Write a range of the bytes to `file`, holding little of it at a time."""
        for position in range(start, stop, _COPIED_BYTES):
            file.write(self[position : min(position + _COPIED_BYTES, stop)])
