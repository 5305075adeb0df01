"""A user's own copies of the notebooks and the examples."""

import hashlib
import json
from pathlib import Path

from plflab._cli.workspace import Workspace
from plflab._core.installation import shipped
from plflab.errors import PlflabError
from plflab.io._files.atomic import write_if_changed, write_json
from plflab.io._files.text import content_of

# What each file held when it was copied, which tells an old copy from an edited one.
MANIFEST = ".plflab-copies.json"


def working_folder(asked: Path | None) -> Path:
    """The folder to open, with the notebooks in it."""
    source = shipped("notebooks")
    if not source.is_dir():
        raise PlflabError(f"The notebooks are missing from {source}; install plflab again.")
    if asked == source or (asked is None and Workspace(source).checkout):
        return source
    target = asked or Path.cwd() / "plflab-notebooks"
    print(f"Notebooks in {target}")
    copy_folder(source, target)
    return target


def copy_folder(source: Path, target: Path) -> None:
    """Bring the folder up to date without touching an edited file, and print what was done to each."""
    if target.is_relative_to(source):
        raise PlflabError(f"{target} is inside the folder that would be copied; choose one outside it.")
    copied = _read_manifest(target / MANIFEST)
    for original in sorted(source.rglob("*")):
        relative = original.relative_to(source)
        if original.is_dir() or any(part.startswith((".", "__")) for part in relative.parts):
            continue
        name, copy, content = relative.as_posix(), target / relative, original.read_bytes()
        present = _digest_of_file(copy)
        if present not in (None, _digest(content), copied.get(name)):
            print(f"  {name}: kept, since you changed it (rename it to get a fresh copy)")
            continue
        if write_if_changed(copy, content):
            print(f"  {name}: {'copied' if present is None else 'updated'}")
        copied[name] = _digest(content)
    write_json(target / MANIFEST, copied)


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _digest_of_file(path: Path) -> str | None:
    """``None`` if nothing is there. What is there but cannot be read counts as edited."""
    try:
        return _digest(content_of(path))
    except (FileNotFoundError, NotADirectoryError):
        return "broken link" if path.is_symlink() else None
    except (OSError, PlflabError):
        return "unreadable"


def _read_manifest(path: Path) -> dict[str, str]:
    """Without a usable manifest, every file that differs counts as edited, which loses nothing."""
    try:
        return dict(json.loads(content_of(path, 4_000_000)))
    except (OSError, TypeError, ValueError, RecursionError, PlflabError):
        return {}
