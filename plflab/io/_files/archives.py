"""Unpacking within a limit, whatever an archive says of its own size."""

import bz2
import copy
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable
from typing import IO, Any

from plflab.io._files.limits import check_limit

DAMAGE = (OSError, EOFError, RuntimeError, ValueError, zipfile.BadZipFile, zlib.error, lzma.LZMAError)
_PACKERS = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ\0": lzma}
_MOST_LISTING_BYTES = 16_000_000  # some 200,000 files


def read_within(stream: IO[bytes], check: Callable[[int], None]) -> bytes:
    """All of a stream. ``check`` is told the size as it grows."""
    content = io.BytesIO()
    while block := stream.read(1 << 22):
        check(content.tell() + len(block))
        content.write(block)
    return content.getvalue()


def decompressed(data: bytes, check: Callable[[int], None]) -> bytes | None:
    """The content of gzip, bzip2 or xz data, and None for any other."""
    for mark, packer in _PACKERS.items():
        if data.startswith(mark):
            with packer.open(io.BytesIO(data)) as stream:
                return read_within(stream, check)
    return None


class Archive(zipfile.ZipFile):
    """A zip archive to read, whose members take no more memory than their ``file_size`` says."""

    def __init__(self, stream: IO[bytes], source: object) -> None:
        # zipfile makes an object of each entry at once, and has no public way to learn their number first.
        end = zipfile._EndRecData(stream)  # type: ignore[attr-defined]
        if end:
            size = end[zipfile._ECD_SIZE]  # type: ignore[attr-defined]
            if size <= stream.seek(0, io.SEEK_END):  # else it is damaged
                check_limit(source, size, _MOST_LISTING_BYTES, "bytes for the list of its files")
        super().__init__(stream)

    def open(self, name: Any, *args: Any, **options: Any) -> IO[bytes]:
        """A member, to be read in blocks: zipfile unpacks all that ``read()`` finds before it cuts it."""
        entry = name if isinstance(name, zipfile.ZipInfo) else self.getinfo(name)
        if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            self.verify(entry)  # it unpacks these without any bound
        return super().open(entry, *args, **options)

    def verify(self, entry: zipfile.ZipInfo) -> None:
        """Raise BadZipFile if a member is larger than it says."""
        probe, size = copy.copy(entry), 0
        probe.file_size += 1
        if entry.compress_type == zipfile.ZIP_BZIP2:  # of which a hundred bytes can hold 100 MB
            probe.compress_type, probe.file_size = zipfile.ZIP_STORED, entry.compress_size
            del probe.CRC
        with super().open(probe) as member:
            stream = bz2.open(member) if entry.compress_type == zipfile.ZIP_BZIP2 else member  # noqa: SIM115
            while block := stream.read(4096):
                size += len(block)
                if size > entry.file_size:
                    raise zipfile.BadZipFile(f"{entry.filename} is larger than the archive says")
