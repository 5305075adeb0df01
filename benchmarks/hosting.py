"""Hosting capacity on mv_oberrhein: a map of all buses, and random deployments against a runpp loop."""

import copy
import time
import warnings
from collections.abc import Callable

import numpy as np
import pandapower as pp
import pandapower.networks
import pandas as pd
from scipy import stats

import plflab
from benchmarks.timing import table

LIMITS = {"max_loading_percent": 50, "max_vm_pu": 1.04, "min_vm_pu": 0}
DEPLOYMENTS, LOOPED, SAMPLES = 2_000, 5, 2_000


def cpu_seconds(call: Callable[[], object]) -> float:
    start = time.process_time()
    call()
    return time.process_time() - start


def looped(net: pp.pandapowerNet, rng: np.random.Generator) -> int:
    """One deployment by the method of pandapower's tutorial. It returns the number of load flows."""
    net = copy.deepcopy(net)  # the tutorial loads the network anew, which takes longer
    for flows in range(1, 1_000):
        pp.runpp(net)
        loading = max(net.res_line.loading_percent.max(), net.res_trafo.loading_percent.max())
        if loading > LIMITS["max_loading_percent"] or net.res_bus.vm_pu.max() > LIMITS["max_vm_pu"]:
            return flows
        pp.create_sgen(net, rng.choice(net.load.bus), rng.normal(0.5, 0.05))
    raise RuntimeError("no limit was broken")


def main() -> None:
    warnings.simplefilter("ignore")
    net, rng = pandapower.networks.mv_oberrhein(scenario="generation"), np.random.default_rng(1)

    def deploy() -> pd.DataFrame:
        study = plflab.Study(net, [], threads=1)
        return plflab.random_deployments(study, stats.norm(0.5, 0.05), None, LIMITS, DEPLOYMENTS)

    pp.runpp(net)  # the first calls compile
    found, flows = deploy(), []
    ours = min(cpu_seconds(deploy) for _ in range(3))
    loop = cpu_seconds(lambda: flows.extend(looped(net, rng) for _ in range(LOOPED)))
    loop *= (found.plants + 2).sum() / sum(flows)  # scaled by the load flows that all deployments need
    row = {"runpp loop, s": loop, "plflab, s": ours, "times faster": loop / ours}
    table(f"{DEPLOYMENTS:,} random deployments, CPU time", [row | {"mean, MW": found.violating_mw.mean()}])

    study = plflab.Study(net, plflab.uncertain_loads(net), threads=1)
    spent = cpu_seconds(lambda: plflab.hosting_capacity(study, samples=SAMPLES, progress=False))
    table("A map of all buses, CPU time", [{"buses": len(net.bus), "samples": SAMPLES, "s": spent}])


if __name__ == "__main__":
    main()
