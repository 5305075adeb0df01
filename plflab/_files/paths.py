"""Paths as users write them."""

import os
from pathlib import Path


def expanded(path: str | os.PathLike[str]) -> Path:
    """The path with the home folder for ``~``. ``Path.expanduser`` would raise on a name like ~draft.csv."""
    return Path(os.path.expanduser(path))  # noqa: PTH111
