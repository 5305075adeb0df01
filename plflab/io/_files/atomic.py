"""Writing a file so that it is either complete or untouched."""

import json
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from plflab.errors import PlflabError
from plflab.io._files.paths import expanded, require_regular


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Open a scratch file that takes the place of ``path`` once the block ends without an error."""
    target = expanded(path)
    scratch = target.parent / f".{uuid.uuid4().hex}.part"
    try:
        if target.exists():
            require_regular(target)  # a device such as /dev/null would be replaced too
        stream = scratch.open("xb")
        try:
            with stream:
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise PlflabError(
            f"Cannot write {target} ({error.strerror or error}); choose a place that can be written to."
        ) from error


def holds(path: Path, content: bytes) -> bool:
    """Whether this is a file with exactly this content."""
    return path.is_file() and path.stat().st_size == len(content) and path.read_bytes() == content


def write_if_changed(path: Path, content: bytes) -> bool:
    """Write atomically, unless the file already holds exactly this. Returns whether it was written."""
    try:
        if holds(path, content):
            return False
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise PlflabError(
            f"Cannot write {path} ({error.strerror or error}); choose a folder that can be written."
        ) from error
    with replacing(path) as stream:
        stream.write(content)
    return True


def write_json(path: Path, content: dict[str, Any]) -> bool:
    """Write JSON that reads well in a diff."""
    text = json.dumps(content, indent=1, ensure_ascii=False, allow_nan=False)
    return write_if_changed(path, f"{text}\n".encode())
