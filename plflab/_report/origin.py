"""What it takes to repeat a run."""

from dataclasses import dataclass

import pandas as pd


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
