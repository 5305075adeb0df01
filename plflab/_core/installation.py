"""This installation: where its data and notebooks are, and the versions of its software."""

import hashlib
import platform
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Literal


def shipped(folder: Literal["data", "notebooks"]) -> Path:
    """A wheel carries the folder inside the package; a checkout has it beside the package."""
    package = Path(__file__).resolve().parents[1]
    installed = package / "_bundle" / folder
    return installed if installed.is_dir() else package.parent / folder


UNKNOWN = "unknown"
_PACKAGES = ("plflab", "numpy", "scipy", "pandas", "numba", "pandapower", "power-grid-model", "scikit-learn")


def software() -> dict[str, str]:
    return {name: version_of(name) for name in _PACKAGES} | {"Python": platform.python_version()}


def version_of(name: str) -> str:
    try:
        return version(name)
    except PackageNotFoundError:  # it is on the path without being installed
        return UNKNOWN


def source_digest() -> str:
    """Tells apart two commits of plflab that have the same version number."""
    sources = sorted(path.read_text("utf-8") for path in Path(__file__).parents[1].rglob("[!.]*.py"))
    return hashlib.sha256("".join(sources).encode()).hexdigest()[:10]
