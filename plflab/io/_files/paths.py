"""Paths as users write them, and what they lead to."""

import errno
import io
import os
import stat
from pathlib import Path

FilePath = str | os.PathLike[str]

_KINDS = {stat.S_IFDIR: "a folder", stat.S_IFIFO: "a pipe", stat.S_IFSOCK: "a socket"}


def expanded(path: FilePath) -> Path:
    """The path with the home folder for ``~``. ``Path.expanduser`` would raise on a name like ~draft.csv."""
    return Path(os.path.expanduser(path))  # noqa: PTH111


def opened(path: FilePath) -> io.BufferedReader:
    """A file, open to be read. A pipe could block for ever, and a device could have no end."""
    require_regular(expanded(path))
    return expanded(path).open("rb")


def require_regular(path: Path) -> None:
    """Raise an OSError unless the path leads to a regular file."""
    kind = stat.S_IFMT(path.stat().st_mode)
    if kind != stat.S_IFREG:
        raise OSError(errno.EINVAL, f"it is {_KINDS.get(kind, 'a device')}, not a regular file")
