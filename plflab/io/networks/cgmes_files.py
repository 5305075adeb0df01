"""Gathering the XML files of a CGMES model from folders and zip archives, within the limits."""

import io
import os
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from plflab.errors import PlflabError
from plflab.io._files.archives import DAMAGE, Archive, read_within
from plflab.io._files.limits import MOST_BYTES, check_limit, check_memory
from plflab.io._files.paths import expanded
from plflab.io._files.text import read_bytes

ENDINGS = (".xml", ".zip")
_MOST_FILES = 1000
_DEEPEST = 3  # operators send a zip of zips


def files_in(folder: Path) -> list[Path]:
    """The files of a folder that can belong to a model."""
    try:
        found = sorted(
            each for each in expanded(folder).iterdir() if _wanted(each.name) and not each.is_dir()
        )
    except OSError as error:
        raise PlflabError(f"Cannot read {folder} ({error.strerror}); check the path.") from error
    if not found:
        raise PlflabError(
            f"Cannot read {folder} (it is a folder, not a regular file, and it holds no .xml or .zip files "
            "of a CGMES model); give the network's own file or folder."
        )
    return found


def documents(paths: list[Path], source: str) -> list[tuple[str, bytes]]:
    """The name and content of each XML file. The limits are on all of them together."""
    size = count = 0

    def take(more: int) -> None:
        nonlocal size, count
        size, count = size + more, count + 1
        check_limit(source, size, MOST_BYTES, "bytes when unpacked")
        check_limit(source, count, _MOST_FILES, "files")
        check_memory(source, 15 * size)

    def unpacked(name: str, data: bytes, depth: int) -> Iterator[tuple[str, bytes]]:
        if not name.lower().endswith(".zip"):
            yield name, data
            return
        if depth == _DEEPEST:
            raise PlflabError(f"{name} lies inside {depth} zip archives; unpack them first.")
        try:
            with Archive(io.BytesIO(data), name) as archive:
                for entry in archive.infolist():
                    if _wanted(PurePosixPath(entry.filename).name) and not entry.is_dir():
                        take(entry.file_size)
                        with archive.open(entry) as member:
                            content = read_within(member, lambda _: None)
                        yield from unpacked(f"{name}/{entry.filename}", content, depth + 1)
        except DAMAGE as error:
            raise PlflabError(f"{name} is damaged or no zip archive ({error}); copy it again.") from None

    found: dict[bytes, str] = {}  # a folder often holds a zip and its unpacked files
    for path in (each for given in paths for each in (files_in(given) if is_folder(given) else [given])):
        if path.suffix.lower() not in ENDINGS:
            raise PlflabError(f"{path} is no CGMES file (.xml or .zip); only those can be given as a list.")
        take(len(data := read_bytes(path)))
        found |= {content: name for name, content in unpacked(str(path), data, 0)}
    return [(name, content) for content, name in found.items()]


def is_folder(path: Path) -> bool:
    """False also where the path cannot be looked at, which the reading of it then explains."""
    return os.path.isdir(expanded(path))  # noqa: PTH112


def _wanted(name: str) -> bool:
    return name.lower().endswith(ENDINGS) and not name.startswith(".")  # macOS adds files named ._*
