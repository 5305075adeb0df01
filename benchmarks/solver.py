"""``solve_batch`` against lightsim2grid's batch solver and a loop over ``runpp``."""

import copy
import warnings
from collections.abc import Iterator
from contextlib import suppress
from functools import partial

import numpy as np
import pandapower as pp
import pandapower.networks
from lightsim2grid.algorithm import RefactorPolicyType
from lightsim2grid.injectionSweep import InjectionSweepCPP
from lightsim2grid.network import init_from_pandapower

import plflab
from benchmarks.timing import CORES, race, seconds, table

# The network, the number of samples, and the standard deviation of each load
CASES = [
    ("case39", 200_000, 0.05),
    ("case118", 100_000, 0.10),
    ("case1354pegase", 10_000, 0.05),
    ("case9241pegase", 2_000, 0.01),
]
TOLERANCE_PU = 1e-8

SETTINGS = [
    *((name, policy) for name in ("NR_KLU", "NRSing_KLU") for policy in RefactorPolicyType.__members__),
    ("FDPF_XB_KLU", None),
    ("FDPF_BX_KLU", None),
]


class Peer:
    """lightsim2grid, started from the solved base case. Converting the network is not counted against it."""

    def __init__(self, net: pp.pandapowerNet) -> None:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            self.grid = init_from_pandapower(net)
        self.tolerance = TOLERANCE_PU * net.sn_mva  # it takes the tolerance in MVA
        flat = np.ones(len(net.bus), complex)
        self.start = self.grid.ac_pf(self.grid.dc_pf(flat, 1, self.tolerance), 30, self.tolerance)
        for name in ("FDPF_XB_KLU", "FDPF_BX_KLU", "NR_KLU"):  # choosing one prepares its coefficients
            self.grid.change_algorithm(name)

    def sweep(self, samples: int) -> InjectionSweepCPP:
        return InjectionSweepCPP(self.grid)

    def solve(
        self, p: np.ndarray, q: np.ndarray, setting: tuple[str, str | None], threads: int
    ) -> np.ndarray:
        sweep = self.sweep(len(p))
        sweep.change_algorithm(setting[0])
        if setting[1] is not None:
            config = sweep.get_algo_config()
            scaling, _, *rest = config.int_params
            config.int_params = [scaling, int(getattr(RefactorPolicyType, setting[1])), *rest]
            sweep.set_algo_config(config)
        sweep.nb_thread = threads
        sweep.modify_load_p(p)
        sweep.modify_load_q(q)
        sweep.compute(self.start, 100, self.tolerance)
        if sweep.nb_converged() < len(p):
            raise ArithmeticError(f"{setting} left samples unsolved")
        return np.abs(sweep.get_voltages())

    def best_setting(self, p: np.ndarray, q: np.ndarray) -> tuple[str, str | None]:
        """Of those that solve all samples, the fastest on a part of them."""
        times = {}
        for setting in SETTINGS:
            try:
                call = partial(self.solve, p[: len(p) // 20], q[: len(p) // 20], setting, 1)
                times[setting] = min(seconds(call) for _ in range(3))
            except (ArithmeticError, RuntimeError):
                continue
        for setting in sorted(times, key=times.__getitem__):
            with suppress(ArithmeticError):
                self.solve(p, q, setting, CORES)
                return setting
        raise ArithmeticError("no setting solves all samples")


def loads(net: pp.pandapowerNet, samples: int, spread: float) -> tuple[np.ndarray, np.ndarray]:
    factor = 1 + spread * np.random.default_rng(0).standard_normal((samples, len(net.load)))
    return factor * net.load.p_mw.to_numpy(), factor * net.load.q_mvar.to_numpy()


def ours(net: pp.pandapowerNet, p: np.ndarray, q: np.ndarray, threads: int, **options: bool) -> np.ndarray:
    batch = plflab.solve_batch(net, {"load.p_mw": p, "load.q_mvar": q}, threads=threads, **options)
    if not batch.converged.all():
        raise ArithmeticError("solve_batch left samples unsolved")
    return batch["res_bus.vm_pu"]


def runpp_loop(net: pp.pandapowerNet, p: np.ndarray, q: np.ndarray) -> np.ndarray:
    net = copy.deepcopy(net)
    voltages = []
    for net.load["p_mw"], net.load["q_mvar"] in zip(p, q, strict=True):
        pp.runpp(net, lightsim2grid=False)
        voltages.append(net.res_bus.vm_pu.to_numpy().copy())
    return np.array(voltages)


def _rows(thread_counts: list[int]) -> Iterator[dict[str, object]]:
    for name, samples, spread in CASES:
        net = getattr(pandapower.networks, name)()
        p, q = loads(net, samples, spread)
        few = 10 if len(net.bus) > 1000 else 50
        error = np.abs(ours(net, p, q, CORES)[:few] - runpp_loop(net, p[:few], q[:few])).max()
        loop = seconds(partial(runpp_loop, net, p[:few], q[:few])) / few
        peer = Peer(net)
        setting = peer.best_setting(p, q)
        for threads in thread_counts:
            best = race(
                {
                    "ours": partial(ours, net, p, q, threads),
                    "peer": partial(peer.solve, p, q, setting, threads),
                }
            )
            yield {
                "Network": name,
                "Samples": samples,
                "Threads": threads,
                "plflab, µs": best["ours"] / samples * 1e6,
                "lightsim2grid, µs": best["peer"] / samples * 1e6,
                "Its best setting": ", ".join(filter(None, setting)),
                "Times as fast": best["peer"] / best["ours"],
                "runpp, ms": loop * 1e3,
                "Times as fast as runpp": loop * samples / best["ours"],
                "Largest difference from runpp, pu": f"{error:.0e}",
            }


def main(thread_counts: list[int] | None = None) -> None:
    table("Time for each sample of a batch", _rows(thread_counts or sorted({1, CORES})))
