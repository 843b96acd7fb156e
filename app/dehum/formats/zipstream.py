"""A zip that is sent while its members are still being made."""

import io
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

_READABLE_FILE = 0o100644 << 16


@dataclass(frozen=True)
class Member:
    """One file of a zip. `size_bytes` need only be near: it decides on 64-bit sizes."""

    name: str
    chunks: Iterable[bytes]
    size_bytes: int = 0
    compression: int = zipfile.ZIP_STORED


class _Outbox(io.RawIOBase):
    """Takes what `zipfile` writes. It cannot seek, so sizes follow each member's data."""

    def __init__(self) -> None:
        self._pieces: list[bytes] = []

    def write(self, data: Any) -> int:
        self._pieces.append(bytes(data))
        return len(self._pieces[-1])

    def drain(self) -> Iterator[bytes]:
        pieces, self._pieces = self._pieces, []
        return filter(None, pieces)


def zip_chunks(members: Iterable[Member]) -> Iterator[bytes]:
    """Yield the zip. A member is asked for only once those before it have been written."""
    outbox = _Outbox()
    with zipfile.ZipFile(outbox, "w") as archive:
        for member in members:
            entry = zipfile.ZipInfo(member.name)
            entry.file_size, entry.compress_type = member.size_bytes, member.compression
            entry.external_attr = _READABLE_FILE
            with archive.open(entry, "w") as file:
                for chunk in member.chunks:
                    file.write(chunk)
                    yield from outbox.drain()
    yield from outbox.drain()
