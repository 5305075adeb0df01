"""The files that a study file names."""

import hashlib
from pathlib import Path

from plflab.errors import PlflabError
from plflab.io._files.limits import MOST_BYTES, check_limit
from plflab.io._files.paths import expanded, opened
from plflab.io.networks import builtin, simbench_grids
from plflab.io.networks.cgmes_files import files_in, is_folder
from plflab.io.study_files.keys import nearest, shown


class Files:
    """Finds them from the study file's folder, and keeps the SHA-256 of each."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self.digests: dict[str, str] = {}

    def find(self, written: str) -> Path:
        if any(letter < " " for letter in written):
            raise PlflabError(
                f"In {shown(written)} a backslash was read as a control character; write the path with /."
            )
        name = written.strip().replace("\\", "/")
        path = self._folder / expanded(name)
        try:
            with opened(path) as stream:
                check_limit(path, path.stat().st_size, MOST_BYTES)  # as its reader would, after the hashing
                self.digests[name] = hashlib.file_digest(stream, "sha256").hexdigest()
        except OSError as error:
            raise PlflabError(f"Cannot read {path} ({error.strerror or error}); {_remedy(path)}") from error
        return path

    def network(self, written: str | list[str]) -> str | list[Path]:
        """The name of a built-in network as it is, or else the files, also those of a folder."""
        if isinstance(written, str):
            is_path = any(mark in written for mark in "./\\") and not simbench_grids.is_code(written)
            if not is_path and (not is_folder(self._folder / written) or written in builtin.factories()):
                return written
            written = [written]
        found = []
        for each in written:
            name = each.strip().replace("\\", "/").rstrip("/")
            if is_folder(folder := self._folder / expanded(name)):
                found += [self.find(f"{name}/{file.name}") for file in files_in(folder)]
            else:
                found.append(self.find(each))
        return found


def _remedy(path: Path) -> str:
    try:
        close = nearest(path.name, [each.name for each in path.parent.iterdir() if each != path], 0.7)
    except OSError:
        close = None
    return f"did you mean {close!r}?" if close else "give its path from the study file's folder."
