"""What reactive limits and a study's statistics add to ``solve_batch``, and how its cost grows."""

from collections.abc import Iterator
from functools import partial

import plflab
from benchmarks.solver import CASES, loads, ours
from benchmarks.timing import CORES, race, seconds, table

THREADS = sorted({1, CORES})
LIMITS = {"res_bus.vm_pu": 1.05, "res_line.loading_percent": 100, "res_trafo.loading_percent": 100}
BY_SIZE = ["case14", "case39", "case118", "case300", "case1354pegase", "case2869pegase", "case9241pegase"]


def _reactive_limits() -> Iterator[dict[str, object]]:
    for name, samples, spread in CASES:
        net = plflab.load_network(name)
        p, q = loads(net, samples, spread)
        for threads in THREADS:
            best = race(
                {on: partial(ours, net, p, q, threads, enforce_q_lims=on) for on in (False, True)}, turn=2
            )
            yield {
                "Network": name,
                "Threads": threads,
                "Without, s": best[False],
                "With, s": best[True],
                "Ratio": best[True] / best[False],
            }


def _statistics(study: plflab.Study, samples: int) -> None:
    result = study.run("monte-carlo", samples=samples, seed=1, progress=False)
    result.prob_below("res_bus.vm_pu", 0.95)
    for variable, limit in LIMITS.items():
        result.mean(variable), result.std(variable), result.prob_above(variable, limit)


def _whole_studies() -> Iterator[dict[str, object]]:
    for name, samples, spread in CASES:
        net = plflab.load_network(name)
        inputs = plflab.uncertain_loads(net, spread)
        p, q = loads(net, samples, spread)
        for threads in THREADS:
            study = partial(plflab.Study, net, inputs, threads=threads)
            best = race(
                {
                    "batch": partial(ours, net, p, q, threads),
                    "study": lambda study=study, samples=samples: _statistics(study(), samples),
                },
                turn=2,
            )
            yield {
                "Network": name,
                "Samples": samples,
                "Threads": threads,
                "solve_batch, s": best["batch"],
                "The study, s": best["study"],
                "Ratio": best["study"] / best["batch"],
            }


def _growth() -> Iterator[dict[str, object]]:
    for name in BY_SIZE:
        net = plflab.load_network(name)
        most = 16 * round(1e6 / len(net.bus))
        p, q = loads(net, most, 0.001)
        fixed, tenth, whole = (
            min(seconds(partial(ours, net, p[:count], q[:count], 1)) for _ in range(4))
            for count in (1, most // 10, most)
        )
        yield {
            "Network": name,
            "One sample, ms": fixed * 1e3,
            "Samples": most,
            "A tenth of them, ms": tenth * 1e3,
            "All, ms": whole * 1e3,
            "For each further sample and bus, ns": (whole - fixed) / (most * len(net.bus)) * 1e9,
        }


def main() -> None:
    table("Reactive limits", _reactive_limits())
    table("A whole study against its load flows", _whole_studies())
    table("Growth with buses and samples, on one thread", _growth())
