"""A folder whose outputs are replaced all together or not at all, and whose other files are left alone.

The new files are finished in a hidden folder. Then all the old ones are moved aside, and only then the new
ones in, so the two runs are never mixed. The manifest comes last: until it is in place, ``_settle`` undoes
the moves.
"""

import hashlib
import json
import os
import shutil
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, Self

from plflab._core.threads import uninterrupted
from plflab._core.values import short_repr
from plflab.errors import PlflabError, first_few
from plflab.io._files.paths import expanded, opened
from plflab.io._files.text import content_of

MANIFEST, _FORMAT = "run.json", "plflab-run"


class OutputFolder:
    """Entering it makes and locks the folder, and checks that none of ``names`` is a file of the user's.

    This run does not write the ``unused`` names. Such a file goes only if an earlier run has written it.
    """

    def __init__(
        self, path: str | os.PathLike[str], names: Iterable[str], unused: Iterable[str] = ()
    ) -> None:
        if not isinstance(path, str | os.PathLike) or not os.fspath(path):
            raise PlflabError(f"The output folder is {short_repr(path)}; give a path.")
        self._unused = list(unused)
        self.path, self._names = expanded(path), list(dict.fromkeys([*names, *self._unused, MANIFEST]))
        self._new, self._old = self.path / ".plflab-new", self.path / ".plflab-old"

    def __enter__(self) -> Self:
        with self._explaining(), ExitStack() as stack:
            if not self.path.exists():
                self.path.mkdir(parents=True, exist_ok=True)
                stack.callback(self._remove_if_empty)
            stack.enter_context(_locked(self.path))
            self._settle()
            self._earlier()
            self._new.mkdir()  # a folder that cannot be written shows before the run
            self._new.rmdir()
            self._held = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._held.close()

    @contextmanager
    def replacing(self, record: dict[str, Any]) -> Iterator[Path]:
        """A folder to write into.

        Its files take the earlier ones' place when the block ends without an error.
        """
        with self._explaining():
            try:
                self._new.mkdir()
                yield self._new
                outputs = {path.name: _digest(path) for path in sorted(self._new.iterdir())}
                manifest = {"format": _FORMAT, "version": 1, **record, "outputs": outputs}
                (self._new / MANIFEST).write_text(json.dumps(manifest, indent=1) + "\n", "utf-8")
                for path in self._new.iterdir():
                    with path.open("r+b") as stream:
                        os.fsync(stream.fileno())
                earlier = self._earlier()
                with uninterrupted():
                    self._old.mkdir()
                    for name in reversed(earlier):
                        (self.path / name).rename(self._old / name)
                    for name in [*outputs, MANIFEST]:
                        (self._new / name).rename(self.path / name)
            finally:
                with uninterrupted():
                    self._settle()

    def _settle(self) -> None:
        """Undo a replacement that did not get to its end, also that of a process that was killed."""
        if self._old.exists() and (self._new / MANIFEST).exists():
            listed = _outputs(self._new) or {}
            for name in self._names:
                if name in listed and not (self._new / name).exists() and (self.path / name).exists():
                    (self.path / name).rename(self._new / name)
            for name in self._names:
                if (self._old / name).exists():
                    (self._old / name).rename(self.path / name)
        for folder in (self._old, self._new):
            if folder.exists():
                shutil.rmtree(folder)

    def _earlier(self) -> list[str]:
        """The files of an earlier run. One that has been edited since is the user's."""
        listed = _outputs(self.path)

        def is_ours(name: str) -> bool:
            path = self.path / name
            if listed is None or path.is_symlink() or not path.is_file():
                return False
            return name == MANIFEST or listed.get(name) == _digest(path)

        present = [name for name in self._names if os.path.lexists(self.path / name)]
        present = [name for name in present if name not in self._unused or is_ours(name)]
        if foreign := [name for name in present if not is_ours(name)]:
            raise PlflabError(
                f"{self.path} has {first_few(foreign)}, which plflab did not write or which was changed "
                "since; rename or delete that, or choose another folder."
            )
        return present

    def _remove_if_empty(self) -> None:
        with suppress(OSError):
            self.path.rmdir()

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise PlflabError(
                f"Cannot write into {self.path} ({error.strerror or error}); close any program that has its "
                "files open, or choose another folder."
            ) from error


def _digest(path: Path) -> str:
    with opened(path) as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def _outputs(folder: Path) -> dict[str, str] | None:
    """What the folder's manifest lists, if it has one of ours."""
    try:
        manifest = json.loads(content_of(folder / MANIFEST, 4_000_000))
        return dict(manifest["outputs"]) if manifest["format"] == _FORMAT else None
    except (OSError, ValueError, TypeError, KeyError, RecursionError, PlflabError):
        return None


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """The system lets go of either kind of lock when the process ends, however it ends."""
    with ExitStack() as stack:
        try:
            if sys.platform == "win32":
                flags = os.O_CREAT | os.O_EXCL | os.O_TEMPORARY
                stack.callback(os.close, os.open(folder / ".plflab-lock", flags))
            else:
                import fcntl

                handle = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
                stack.callback(os.close, handle)
                try:
                    fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
                except BlockingIOError:
                    raise
                except OSError:
                    pass  # some network drives have no locks
        except (BlockingIOError, FileExistsError):
            raise PlflabError(
                f"Another run is writing into {folder}; wait for it, or choose another folder."
            ) from None
        yield
