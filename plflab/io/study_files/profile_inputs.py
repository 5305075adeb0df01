"""From profiles, the file's own or SimBench's, to the inputs of a study."""

from collections.abc import Hashable

import numpy as np

from plflab._core.types import Net
from plflab.errors import PlflabError, first_few
from plflab.io.networks import simbench_grids
from plflab.io.study_files.distributions import Described
from plflab.io.study_files.inputs import FileInputs, add_inputs
from plflab.io.study_files.keys import Table
from plflab.io.study_files.profiles import Profile
from plflab.io.study_files.records import Course
from plflab.operation.storage import POWER
from plflab.uncertainty.distributions import Discrete
from plflab.uncertainty.inputs import Input

SWITCHES = (".in_service", ".closed")
_RARE = 1e-5  # the weight of an extreme: the checks still try it, and the base case is near the median


def add_profile(found: FileInputs, profile: Profile, net: Net) -> None:
    with profile.entry.blaming():
        new = []
        for rows, course in profile.courses:
            name = profile.sets + f"[{first_few(rows, 4)}]" * bool(rows)
            described = Described(_stand_in(course, profile.sets), course.text, course=course)
            options = profile.entry.only(["power_factor"])
            new.append(
                (Input(profile.sets, rows or None, described.distribution, name=name, **options), described)
            )
        add_inputs(found, profile.entry, net, new)


def add_simbench(found: FileInputs, outer: Table, code: str, net: Net, ruled: list[Hashable]) -> None:
    """For each power that neither the file nor the storage rule sets."""
    with outer.blaming("simbench"):
        if not simbench_grids.is_code(code):
            raise PlflabError(
                f"The network is no SimBench code; give one such as {simbench_grids.SHIPPED!r}."
            )
        taken = {*found.setters, *((POWER, row) for row in ruled)}
        entry = outer.inner("simbench", {})
        for sets, frame in simbench_grids.profiles(code).items():
            courses = [
                ([row], Course(entry, frame, row, np.asarray, f"SimBench's {shape}"))
                for row, shape in net[sets.partition(".")[0]].profile[frame.columns].items()
                if (sets, row) not in taken
            ]
            add_profile(found, Profile(entry, sets, courses), net)


def _stand_in(course: Course, sets: str) -> Discrete:
    """The checks of a study need each input's range and base case. Nothing is ever drawn from this."""
    values = course.convert(course.frame[course.column].dropna().to_numpy())
    if not values.size:
        raise PlflabError(f"There is no value of {course.text}; fill it, or leave it out with columns.")
    if sets.endswith(SWITCHES) and not np.isin(values, (0, 1)).all():
        raise PlflabError(f"{sets} is on or off, and {course.text} is not; give only 0 and 1.")
    low, median, high = np.quantile(values, [0, 0.5, 1], method="lower")
    weights = {low: _RARE, high: _RARE, median: 1.0}
    return Discrete(list(weights), np.array(list(weights.values())) / sum(weights.values()))
