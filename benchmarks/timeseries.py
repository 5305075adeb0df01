"""A year of SimBench's rural grid with tap control, against pandapower's time series and OpenDSS."""

import copy
import re
import tempfile
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
from opendssdirect import dss
from pandapower import timeseries
from scipy import signal

import plflab
from benchmarks.timing import race, seconds, table

Profiles = dict[str, pd.DataFrame]
PEER_STEPS = 200  # pandapower would take half an hour for the year
BAND = 0.99, 1.01


def grid(band: tuple[float, float] = BAND, spread: float = 0.0) -> tuple[pp.pandapowerNet, Profiles]:
    """``spread`` is that of a synthetic upstream voltage, in pu, which keeps the taps busy."""
    net, profiles = plflab.cases.simbench()
    pp.control.DiscreteTapControl(net, list(net.trafo.index), *band)
    if spread:
        times = profiles["load.p_mw"].index
        profiles["ext_grid.vm_pu"] = pd.DataFrame(1.025 + spread * _wandering(len(times)), times)
    return net, profiles


def _wandering(*shape: int) -> np.ndarray:
    return signal.lfilter([0.19**0.5], [1, -0.9], np.random.default_rng(1).standard_normal(shape))


def ours(net: pp.pandapowerNet, profiles: Profiles) -> plflab.Result:
    result = plflab.run_timeseries(net, profiles, run_control=True, threads=1, progress=False)
    result.values("res_bus.vm_pu")
    return result


def by_pandapower(net: pp.pandapowerNet, profiles: Profiles) -> np.ndarray:
    net, steps = copy.deepcopy(net), range(PEER_STEPS)
    for column, frame in profiles.items():
        source = timeseries.DFData(frame[:PEER_STEPS].reset_index(drop=True))
        pp.control.ConstControl(net, *column.split("."), frame.columns, frame.columns, source)
    writer = timeseries.OutputWriter(net, steps, output_path=None, log_variables=[("res_bus", "vm_pu")])
    with warnings.catch_warnings(action="ignore"):
        timeseries.run_timeseries(net, steps, verbose=False)
    return writer.output["res_bus.vm_pu"].to_numpy()


class OpenDSS:
    """The same grid in its quickest form: one phase, with a third of each power. Building it is not timed."""

    def __init__(self, net: pp.pandapowerNet, profiles: Profiles) -> None:
        node = pd.Series(net.bus.index, net.bus.index)
        for coupler in net.switch.query("et == 'b' and closed").itertuples():
            node[node == node[coupler.element]] = node[coupler.bus]
        self.node, self.kv, self.steps = node, net.bus.vn_kv / 3**0.5, len(profiles["load.p_mw"])
        source, first = net.ext_grid.iloc[0], net.trafo.iloc[0]
        dss(
            f"clear\nset defaultbasefrequency=50\nnew circuit.grid phases=1 bus1={node[source.bus]} "
            f"basekv={self.kv[source.bus]} pu={source.vm_pu} r1=0 x1=1e-5 r0=0 x0=1e-5"
        )
        is_open = net.switch.query("et == 'l' and not closed").element
        for each in net.line.drop(is_open).itertuples():
            r, x, c = each.r_ohm_per_km, each.x_ohm_per_km, each.c_nf_per_km
            dss(
                f"new line.{each.Index} phases=1 bus1={node[each.from_bus]} bus2={node[each.to_bus]} "
                f"length={each.length_km} rmatrix=[{r}] xmatrix=[{x}] cmatrix=[{c}]"
            )
        kva, reach = 1e3 * net.trafo.sn_mva.sum() / 3, first.tap_max * first.tap_step_percent / 100
        dss(  # the two equal transformers as one
            f"new transformer.main phases=1 buses=[{node[first.hv_bus]} {node[first.lv_bus]}] "
            f"kvas=[{kva} {kva}] kvs=[{self.kv[first.hv_bus]} {self.kv[first.lv_bus]}] "
            f"xhl={first.vk_percent} %loadloss={first.vkr_percent} wdg=1 mintap={1 - reach} "
            f"maxtap={1 + reach} numtaps={2 * first.tap_max}\n"
            f"new regcontrol.main transformer=main winding=2 tapwinding=1 vreg={50 * sum(BAND)} "
            f"band={100 * np.ptp(BAND)} ptratio={10 * self.kv[first.lv_bus]} maxtapchange=1"
        )
        signs = {"load": 1, "storage": 1, "sgen": -1}
        power = pd.concat([sign * profiles[f"{name}.p_mw"].T for name, sign in signs.items()])
        buses = np.concatenate([net[name].bus for name in signs])
        reactive = profiles["load.q_mvar"].T.groupby(net.load.bus.to_numpy()).sum()
        for bus, p in power.groupby(buses).sum().iterrows():  # one element for all that is at a bus
            dss(f"new loadshape.{bus} npts={self.steps} minterval=15 useactual=yes")
            dss.LoadShape.PMult(p.to_numpy() * 1e3 / 3)
            dss.LoadShape.QMult(reactive.reindex([bus], fill_value=1e-9).to_numpy()[0] * 1e3 / 3)
            dss(
                f"new load.{bus} phases=1 bus1={node[bus]} kv={self.kv[bus]} yearly={bus} vminpu=0.5 vmaxpu=2"
            )

    def year(self) -> np.ndarray:
        """The voltages of the last step. It records no other."""
        dss(f"set mode=yearly stepsize=15m number={self.steps} maxcontroliter=30\nsolve")
        volts = dict(zip(dss.Circuit.AllNodeNames(), dss.Circuit.AllBusVMag(), strict=True))
        return np.array([volts[f"{each}.1"] for each in self.node]) / (1e3 * self.kv.to_numpy())


def _peers() -> Iterator[dict[str, object]]:
    for name, case in {
        "SimBench's own": grid(),
        "With a wandering upstream voltage": grid(spread=0.015),
    }.items():
        result, steps = ours(*case), len(case[1]["load.p_mw"])
        voltages = result.values("res_bus.vm_pu").to_numpy()
        peers = {"pandapower": (partial(by_pandapower, *case), PEER_STEPS, voltages[:PEER_STEPS])}
        if "ext_grid.vm_pu" not in case[1]:
            peers["OpenDSS"] = OpenDSS(*case).year, steps, voltages[-1]
        errors = {peer: abs(call() - expected).max() for peer, (call, _, expected) in peers.items()}
        best = race({"ours": partial(ours, *case)} | {peer: each[0] for peer, each in peers.items()})
        for peer, (_, count, _) in peers.items():
            yield {
                "Profiles": name,
                "Tap operations": int(result.operations().operations.max()),
                "Peer": peer,
                "plflab, µs": best["ours"] / steps * 1e6,
                "Peer, µs": best[peer] / count * 1e6,
                "Times as fast": best[peer] / count / (best["ours"] / steps),
                "Difference, pu": f"{errors[peer]:.0e}",
            }


def _paths(paths: int, steps: int) -> dict[str, object]:
    """Synthetic paths of the total load and the total generation, with a battery at the far end."""
    net = grid()[0]
    net.storage = net.storage[:0]
    pp.create_storage(net, 15, 0, max_e_mwh=20, max_p_mw=5)
    inputs = [
        plflab.Input("load.p_mw", net.load.index, 5, power_factor="constant"),
        plflab.Input("sgen.p_mw", net.sgen.index, 10),
    ]
    study = plflab.Study(net, inputs, run_control=True, threads=1)
    values = np.moveaxis(_wandering(2, paths, steps), 0, -1)
    values *= [1, 6]
    values += [5, 10]
    options = {
        "index": pd.date_range("2025", periods=steps, freq="h"),
        "storage": plflab.Storage("peak-shaving", below_mw=-12),
        "progress": False,
    }
    study.run_timeseries(abs(values[:1]), **options, stream=True)  # loads the compiled code
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "run.zip"
        run = partial(study.run_timeseries, np.abs(values, out=values), **options, checkpoint=file)
        took = seconds(lambda: run().durations())
    return {
        "Paths": paths,
        "Steps": steps,
        "Seconds": took,
        "µs a step": took / (paths * steps) * 1e6,
        "Peak memory, MB": int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0])
        // 1000,
    }


def _growth() -> Iterator[dict[str, object]]:
    for case in [(1, 87_600), (1, 876_000), (100, 8_760), (1_000, 8_760)]:
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:  # so that the peak is its own
            yield fresh.submit(_paths, *case).result()


def main() -> None:
    table("Time for each step of a year with tap control, on one thread", _peers())
    table("Streamed paths with tap control and a battery, on one thread", _growth())
