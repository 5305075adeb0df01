"""Writing a file so that it is either complete or untouched."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from typing import BinaryIO

from plflab._errors import PlflabError
from plflab._files.paths import expanded


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Open a scratch file that takes the place of ``path`` once the block ends without an error."""
    target = expanded(path)
    scratch = target.parent / f".{uuid.uuid4().hex}.part"
    try:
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
