"""What it takes to repeat a run."""

import platform
from dataclasses import dataclass
from importlib.metadata import version

import pandas as pd

_PACKAGES = ("plflab", "numpy", "scipy", "pandas", "numba", "pandapower", "power-grid-model", "scikit-learn")


@dataclass(frozen=True)
class Origin:
    """The study file behind a result."""

    name: str
    text: str
    description: str
    files: dict[str, str]  # the SHA-256 of each file that it names
    inputs: pd.DataFrame
    dependence: list[str]
    warnings: list[str]


def software() -> dict[str, str]:
    return {name: version(name) for name in _PACKAGES} | {"Python": platform.python_version()}
