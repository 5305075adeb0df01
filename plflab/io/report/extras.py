"""The analyses that a study file can add to its run, and what each adds to the report and the folder."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from plflab.io.report import deployments, hosting, options, outages


@dataclass(frozen=True)
class Extra:
    """Each function takes what the analysis has found."""

    heading: str
    stage: str  # printed while it runs
    headline: Callable[[Any], str]
    section: Callable[[Any, str], Iterable[str]]  # it also takes the report's title
    sheets: dict[str, Callable[[Any], pd.DataFrame | None]]  # by the name of the file


# By the key of the study file, in the order of the report
EXTRAS = {
    "contingencies": Extra(
        "Contingencies",
        "Solving the contingencies",
        outages.headline,
        outages.section,
        {
            "contingencies.csv": lambda found: found.table,
            "contingency_elements.csv": lambda found: found.elements,
            "contingency_total.csv": lambda found: None if found.total is None else found.total.to_frame().T,
        },
    ),
    "option": Extra(
        "Options",
        "Comparing the options",
        options.headline,
        options.section,
        {
            "options.csv": lambda found: found.table.reset_index(),
            "option_events.csv": lambda found: found.events.reset_index(),
            "option_energy.csv": lambda found: found.energy.reset_index(),
        },
    ),
    "hosting_capacity": Extra(
        "Hosting capacity",
        "Finding the hosting capacity",
        hosting.headline,
        hosting.section,
        {
            "hosting_capacity.csv": lambda found: found.table.reset_index(),
            "hosting_ranges.csv": lambda found: found.ranges,
        },
    ),
    "random_deployments": Extra(
        "Random deployments",
        "Drawing the random deployments",
        deployments.headline,
        deployments.section,
        {"random_deployments.csv": lambda found: found.reset_index()},
    ),
}
