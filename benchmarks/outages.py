"""Line outages that differ from sample to sample, against lightsim2grid's ``ScenarioSweepCPP``."""

import copy
import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandapower as pp
import pandapower.networks
from lightsim2grid.scenarioSweep import ScenarioSweepCPP
from pandapower.control import DiscreteTapControl
from scipy import sparse
from scipy.sparse.csgraph import connected_components

import plflab
from benchmarks.solver import Peer, loads, ours
from benchmarks.timing import race, table

CASES = [("case118", 50_000), ("case1354pegase", 10_000)]
SETS = {1: 200, 2: 1_500}  # how many lines are out together, and the most such sets


class OutagePeer(Peer):
    def __init__(self, net: pp.pandapowerNet, out: np.ndarray) -> None:
        super().__init__(net)
        self.out = out

    def sweep(self, samples: int) -> ScenarioSweepCPP:
        sweep = ScenarioSweepCPP(self.grid)
        sweep.set_contingency_lines(self.out[:samples])
        return sweep


def outage_sets(net: pp.pandapowerNet, together: int, most: int) -> np.ndarray:
    """Random sets of lines whose loss leaves the grid whole and above 0.85 pu, as a mask of (sets, lines)."""
    rng, lines = np.random.default_rng(0), len(net.line)
    ends = np.r_[net.line[["from_bus", "to_bus"]], net.trafo[["hv_bus", "lv_bus"]]].astype(np.int32)
    drawn = np.unique(np.sort([rng.choice(lines, together, replace=False) for _ in range(20 * most)]), axis=0)
    masks = []
    for chosen in rng.permutation(drawn):
        left = np.delete(ends, chosen, axis=0).T
        graph = sparse.coo_array((np.ones(left.shape[1]), left), (len(net.bus),) * 2)
        if connected_components(graph, directed=False)[0] == 1 and len(masks) < 1.1 * most:
            masks.append(np.isin(np.arange(lines), chosen))
    out = np.array(masks)
    lowest = plflab.solve_batch(net, {"line.in_service": ~out})["res_bus.vm_pu"].min(axis=1)
    return out[lowest > 0.85][:most]


def _ours(net: pp.pandapowerNet, p: np.ndarray, q: np.ndarray, running: np.ndarray) -> np.ndarray:
    inputs = {"load.p_mw": p, "load.q_mvar": q, "line.in_service": running}
    batch = plflab.solve_batch(net, inputs, threads=1)
    if not batch.converged.all():
        raise ArithmeticError("solve_batch left samples unsolved")
    return batch["res_bus.vm_pu"]


def _by_runpp(net: pp.pandapowerNet, p: np.ndarray, q: np.ndarray, running: np.ndarray) -> np.ndarray:
    net = copy.deepcopy(net)
    net.load["p_mw"], net.load["q_mvar"], net.line["in_service"] = p, q, running
    pp.runpp(net, numba=False, lightsim2grid=False)
    return net.res_bus.vm_pu.to_numpy()


def _rows() -> Iterator[dict[str, object]]:
    for name, samples in CASES:
        net = getattr(pandapower.networks, name)()
        p, q = loads(net, samples, 0.05)
        for together, most in SETS.items():
            sets = outage_sets(net, together, most)
            out = sets[np.random.default_rng(1).integers(len(sets), size=samples)]
            peer = OutagePeer(net, out)
            setting = peer.best_setting(p, q)
            calls = {"ours": partial(_ours, net, p, q, ~out), "peer": partial(peer.solve, p, q, setting, 1)}
            error = abs(calls["ours"]()[0] - _by_runpp(net, p[0], q[0], ~out[0])).max()
            best = race(calls | {"intact": partial(ours, net, p, q, 1)}, turn=2)
            yield {
                "Network": name,
                "Samples": samples,
                "Lines out": together,
                "Sets": len(sets),
                "plflab, µs": best["ours"] / samples * 1e6,
                "Intact, µs": best["intact"] / samples * 1e6,
                "lightsim2grid, µs": best["peer"] / samples * 1e6,
                "Its best setting": ", ".join(filter(None, setting)),
                "Times as fast": best["peer"] / best["ours"],
                "Difference from runpp, pu": f"{error:.0e}",
            }


def _tap_control() -> Iterator[dict[str, object]]:
    for lower, upper in ((0.99, 1.01), (1.01, 1.03)):
        net = pandapower.networks.mv_oberrhein()
        p, q = loads(net, 20_000, 0.05)
        level = np.random.default_rng(1).uniform(0.3, 1.3, (len(p), 1))
        plain = partial(ours, copy.deepcopy(net), p * level, q * level, 1)
        for trafo in net.trafo.index:
            DiscreteTapControl(net, trafo, lower, upper)
        inputs = {"load.p_mw": p * level, "load.q_mvar": q * level}
        taps = plflab.solve_batch(net, inputs, run_control=True)["trafo.tap_pos"]
        best = race(
            {"plain": plain, "taps": partial(ours, net, *inputs.values(), 1, run_control=True)}, turn=2
        )
        yield {
            "Band, pu": f"{lower} to {upper}",
            "Mean steps": abs(taps - net.trafo.tap_pos.to_numpy()).max(axis=1).mean(),
            "Plain, µs": best["plain"] / len(p) * 1e6,
            "With tap control, µs": best["taps"] / len(p) * 1e6,
            "Times as long": best["taps"] / best["plain"],
        }


def _all_outages() -> Iterator[dict[str, object]]:
    net = plflab.load_network("case118")
    for limits in (False, True):
        study = plflab.Study(net, plflab.uncertain_loads(net, 0.05), enforce_q_lims=limits, threads=1)
        call = partial(plflab.contingencies, study, samples=2_000, progress=False)
        with warnings.catch_warnings(action="ignore", category=plflab.PlflabWarning):
            outages, best = len(call().table), race({"ours": call}, rounds=1, turn=0)["ours"]
        yield {
            "Reactive limits": "on" if limits else "off",
            "Outages": outages,
            "Seconds": best,
            "µs a load flow": best / outages / 2e-3,
        }


def main() -> None:
    table("Time for each sample with outages, on one thread", _rows())
    table("Tap control on mv_oberrhein, on one thread", _tap_control())
    table("Every branch outage of case118 with 2,000 samples, on one thread", _all_outages())
