"""The analytic methods and Monte Carlo on the thesis's 118-bus case, against a loop over ``runpp``."""

import warnings
from collections.abc import Iterator
from functools import partial

import pandapower as pp

import plflab
from benchmarks.timing import race, seconds, table
from plflab import cases
from plflab.results.accuracy import chosen_variables

SAMPLES = 30_000  # the size of the thesis's Monte Carlo
REFERENCE = 200_000
FEW = 300


def _variables(result: plflab.Result) -> list[str]:
    """The voltages, angles and flows that ``accuracy`` takes by default, and the slack's power."""
    return [*chosen_variables(None, result.variables), "res_ext_grid.p_mw", "res_ext_grid.q_mvar"]


def _answer(study: plflab.Study, method: str, **options: object) -> plflab.Result:
    """The methods work on a variable when it is first asked for, so ask for a probability of every row."""
    result = study.run(method, seed=2, **options)
    for variable in _variables(result):
        result.cdf(variable, result.mean(variable))
    return result


def _first_answer(method: str, **options: object) -> float:
    study = cases.ieee118(threads=1)
    return seconds(partial(_answer, study, method, **options))


def _runpp_seconds(study: plflab.Study) -> float:
    """For one sample."""
    drawn, net = study.solve(study.sample(FEW, seed=2)), study.net
    inputs = {column: drawn[column] for column in ("load.p_mw", "load.q_mvar", "sgen.p_mw")}

    def loop(samples: int) -> None:
        for sample in range(samples):
            for column, values in inputs.items():
                name, field = column.split(".")
                net[name][field] = values[sample]
            pp.runpp(net, lightsim2grid=False)

    with warnings.catch_warnings(action="ignore"):
        loop(2)  # compiles pandapower's own kernels
        return min(seconds(partial(loop, FEW)) for _ in range(2)) / FEW


def _rows() -> Iterator[dict[str, object]]:
    study = cases.ieee118(threads=1)
    reference = cases.ieee118().run(samples=REFERENCE, seed=1, progress=False)
    runs: dict[str, dict[str, object]] = {
        "`ccgma`, multivariate": {"method": "ccgma", "variant": "multivariate"},
        "`cumulant`": {"method": "cumulant"},
        "`ccsot`": {"method": "ccsot"},
        "`convolution`": {"method": "convolution"},
        f"`monte-carlo`, {SAMPLES:,} samples": {
            "method": "monte-carlo",
            "samples": SAMPLES,
            "progress": False,
        },
    }
    rivals = {label: partial(_answer, study, **options) for label, options in runs.items()}
    best, loop = race(rivals, rounds=1), SAMPLES * _runpp_seconds(study)
    for label, answer in rivals.items():
        errors = plflab.accuracy(answer(), reference, _variables(reference))
        first = min(_first_answer(**runs[label]) for _ in range(3))
        yield {
            "Method": label,
            "New study, s": first,
            "Times as fast": loop / first,
            "Same study again, s": best[label],
            "Mean ARMSE, %": errors.armse_percent.mean(),
            "Rows that vary": int(errors.armse_percent.count()),
        }
    yield {
        "Method": f"{SAMPLES:,} `runpp` calls, from {FEW}",
        "New study, s": loop,
        "Times as fast": 1.0,
        "Same study again, s": loop,
        "Mean ARMSE, %": "as Monte Carlo",
        "Rows that vary": "",
    }


def main() -> None:
    title = "From Study.run to a probability for every voltage, angle, flow and slack power of cases.ieee118"
    # The guard still runs and is timed, but the table reports the errors that it would warn of.
    with warnings.catch_warnings(action="ignore", category=plflab.ApproximationWarning):
        table(f"{title}, with one solver thread. The ARMSE is against {REFERENCE:,} AC samples", _rows())
