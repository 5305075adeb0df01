"""Drawing dependent inputs against solving them, and a study with voltage control against one without."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandapower as pp
from scipy import stats

import plflab
from benchmarks.timing import CORES, race, table
from plflab import cases

SAMPLES = 100_000
PLANTS = 11  # with the 189 load terms of case118, 200 inputs


def _study(normal_loads: bool, threads: int) -> plflab.Study:
    """A full matrix of rank correlations, which fall off along the list of inputs."""
    net = plflab.load_network("case118")
    rows = pp.create_sgens(net, net.load.bus[:: len(net.load) // PLANTS][:PLANTS], 0.0)
    wind = plflab.WindPower(stats.weibull_min(2, scale=8), plflab.TurbineCurve(50))
    inputs = [plflab.Input("sgen.p_mw", row, wind) for row in rows]
    for column in ("p_mw", "q_mvar"):
        for row, mean in net.load[column][net.load[column] != 0].items():
            distribution = (
                stats.norm(mean, 0.1 * mean) if normal_loads else stats.gamma(100, scale=mean / 100)
            )
            inputs.append(plflab.Input(f"load.{column}", row, distribution))
    apart = np.abs(np.subtract.outer(*[np.arange(len(inputs))] * 2))
    return plflab.Study(net, inputs, dependence=plflab.GaussianCopula(spearman=0.8**apart), threads=threads)


def _drawing() -> Iterator[dict[str, object]]:
    for normal_loads in (True, False):
        for threads in sorted({1, CORES}):
            study = _study(normal_loads, threads)
            draw = partial(study.sample, SAMPLES, seed=1)
            batch = study.solve(draw())
            columns = {name: batch[name] for name in ("load.p_mw", "load.q_mvar", "sgen.p_mw")}
            solve = partial(plflab.solve_batch, study.net, columns, threads=threads)
            best = race({"draw": draw, "solve": solve}, rounds=1)
            yield {
                "Inputs": len(study.inputs),
                "Loads": "normal" if normal_loads else "gamma",
                "Threads": threads,
                "Drawing, s": best["draw"],
                "solve_batch, s": best["solve"],
                "Ratio": best["draw"] / best["solve"],
            }


def _run(study: plflab.Study) -> int:
    result = study.run(samples=SAMPLES, seed=1, progress=False)
    result.mean("res_bus.vm_pu")
    return result.failed


def _control() -> Iterator[dict[str, object]]:
    controls = {
        "none": None,
        "droop over 0.1 pu": plflab.DroopControl(0.1),
        "droop over 0.01 pu": plflab.DroopControl(0.01),
        "threshold": plflab.ThresholdControl(),
    }
    runs = {
        name: partial(_run, cases.lelystad(load_factor=2, voltage_control=control, threads=1))
        for name, control in controls.items()
    }
    best = race(runs, rounds=1)
    for name, run in runs.items():
        yield {"Control": name, "Seconds": best[name], "Ratio": best[name] / best["none"], "Failed": run()}


def main() -> None:
    table(f"{SAMPLES:,} samples through the normal copula, on case118", _drawing())
    table(
        f"A study of {SAMPLES:,} samples on the Lelystad feeder with doubled load, on one thread", _control()
    )
