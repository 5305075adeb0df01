"""What the user is told of controllers that do not reach their targets."""

from collections.abc import Mapping, Sequence

import numpy as np

from plflab._core.types import Floats, Net
from plflab.errors import FailedSamplesWarning, first_few, warn
from plflab.powerflow.batch import table_of

MOST_STEPS = 30  # on each level, as in runpp

# The settings that are results, each with the result that says whether it is at an end stop
AT_STOP = {
    "trafo.tap_pos": "res_trafo.at_end_stop",
    "trafo3w.tap_pos": "res_trafo3w.at_end_stop",
    "shunt.step": "res_shunt.at_end_stop",
}


def warn_of_hunting(names: Sequence[str]) -> None:
    warn(
        f"In some samples the controllers hunt: {first_few(names, 4)} had not settled after {MOST_STEPS} "
        "steps. These samples count as failed. Make a voltage band wider than one step, or damp a steep "
        "curve.",
        FailedSamplesWarning,
    )


def warn_of_stops(net: Net, columns: Mapping[str, Floats]) -> None:
    for variable in filter(columns.__contains__, AT_STOP.values()):
        table = table_of(variable)
        if len(rows := net[table].index[np.any(columns[variable] > 0, axis=1)]):
            warn(
                f"In some samples {table} {first_few(rows)} is at an end stop, and its voltage is still off "
                f"target. The result {variable!r} is 1 in these samples; check the range and the set-point."
            )
