"""Reading a user's file whole, and the one place where bytes become text."""

import codecs
import os
from typing import NamedTuple

from plflab.errors import PlflabError
from plflab.io._files.archives import read_within
from plflab.io._files.limits import MOST_BYTES, check_limit, check_memory
from plflab.io._files.paths import opened

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


class Decoded(NamedTuple):
    """A file's text, with ``\\n`` line ends and no byte-order mark.

    ``guessed`` is true if the file is in a legacy code page, which no file declares. It is then read
    as Windows-1252: digits and ASCII letters are right in any case, other letters may not be.
    """

    text: str
    guessed: bool


def read_bytes(path: str | os.PathLike[str], most: int = MOST_BYTES) -> bytes:
    """The content of a file, which must exist, hold something, and have at most these bytes."""
    try:
        data = content_of(path, most)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise PlflabError(f"Cannot read {path} ({reason}); check the path.") from error
    if not data:
        raise PlflabError(f"{path} is empty; export or copy it again.")
    return data


def content_of(path: str | os.PathLike[str], most: int = MOST_BYTES) -> bytes:
    """As ``Path.read_bytes``, of a regular file within the limit."""
    with opened(path) as stream:
        size = os.fstat(stream.fileno()).st_size
        check_limit(path, size, most)
        check_memory(path, size)
        return read_within(stream, lambda size: check_limit(path, size, most))


def read_text(path: str | os.PathLike[str], encoding: str | None = None, most: int = MOST_BYTES) -> Decoded:
    """Read a text file, as `decode` does."""
    return decode(read_bytes(path, most), str(path), encoding)


def decode(data: bytes, source: str, encoding: str | None = None) -> Decoded:
    """Decode by the byte-order mark, else by ``encoding``, else as UTF-16, UTF-8 or Windows-1252.

    ``source`` names the file in messages.
    """
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    known = marked or encoding or _unmarked_utf16(data)
    guessed = False
    check_memory(source, len(data) * (1 if data.isascii() else 3))
    try:
        text = data.decode(known or "utf-8")
    except LookupError as error:
        raise PlflabError(f"The encoding {known!r} is unknown; give one such as 'cp1252'.") from error
    except UnicodeDecodeError as error:
        if known:
            raise PlflabError(
                f"{source} is not valid {known} text at byte {error.start}; save it again as UTF-8."
            ) from error
        text, guessed = data.decode("cp1252", errors="replace"), True

    # DOS programs end a file with Ctrl-Z.
    text = text.lstrip("\ufeff").rstrip("\x1a")
    if "\0" in text:
        raise PlflabError(
            f"{source} holds binary data where text is expected; check that it is the right file."
        )
    if not text or text.isspace():
        raise PlflabError(f"{source} is empty; export or copy it again.")
    return Decoded(text.replace("\r\n", "\n").replace("\r", "\n"), guessed)


def _unmarked_utf16(data: bytes) -> str | None:
    """Tables are mostly ASCII, which in UTF-16 has a zero for every other byte."""
    head = data[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 40:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None
