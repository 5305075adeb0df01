"""The clustered cumulant method on the case of Le et al. (2021), against 10,000 calls of ``runpp``."""

import copy
from functools import partial
from typing import Any

import pandapower as pp

import plflab
from benchmarks.timing import seconds, table
from plflab.results.accuracy import chosen_variables

RIVALS: dict[str, tuple[str, dict[str, Any]]] = {
    "clustered-cumulant": ("clustered-cumulant", {}),
    "with k-means": ("clustered-cumulant", {"clustering": "k-means"}),
    "with one Cornish-Fisher series": ("clustered-cumulant", {"expansion": "cornish-fisher"}),
    "cumulant": ("cumulant", {"expansion": "cornish-fisher"}),
    "monte-carlo, 10,000 samples": ("monte-carlo", {"samples": 10_000, "progress": False}),
}


def main(calls: int = 200, rounds: int = 2) -> None:
    study = plflab.cases.le118(threads=1)
    net = copy.deepcopy(study.net)
    pp.runpp(net)

    def loop() -> None:
        for row in study.sample(calls, seed=1).to_numpy():
            for each, value in zip(study.inputs, row, strict=True):
                name, column = each.column.split(".")
                net[name].at[each.row, column] = value
            times.append(seconds(partial(pp.runpp, net)))

    def answer(method: str, options: dict[str, Any]) -> None:
        """The methods work on demand, so the time includes a probability for every row."""
        result = study.run(method, seed=1, **options)
        for variable in chosen_variables(None, result.variables):
            result.cdf(variable, result.mean(variable))

    times: list[float] = []
    loop()
    peer = 10_000 * sorted(times)[calls // 2]
    best = {name: min(seconds(partial(answer, *how)) for _ in range(rounds)) for name, how in RIVALS.items()}
    table(
        f"202 inputs, one thread. 10,000 runpp calls take {peer:.0f} s, from the median of {calls}",
        ({"Method": name, "Seconds": time, "Times as fast": peer / time} for name, time in best.items()),
    )
