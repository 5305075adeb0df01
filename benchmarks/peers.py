"""power-grid-model on distribution grids, and VeraGrid's stochastic power flow."""

import json
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandapower as pp
import pandapower.networks
from pandapower.converter.pypower import to_ppc
from power_grid_model import PowerGridModel

import plflab
from benchmarks.solver import loads, ours
from benchmarks.three_phase import converted
from benchmarks.timing import CORES, race, seconds, table

FEEDERS = [("case33bw", 100_000), ("mv_oberrhein", 20_000)]
METHODS = ["iterative_current", "newton_raphson"]
SPREAD = 0.1

# It brings sixty packages that nothing else needs, so it gets an environment of its own.
VERAGRID = "VeraGridEngine==6.7.1"
ENVIRONMENT = Path(__file__).parents[1] / "build" / "veragrid"
COUNTS = [200, 1000]


def _engine(model: PowerGridModel, update: dict, method: str, threads: int) -> np.ndarray:
    return model.calculate_power_flow(
        calculation_method=method,
        update_data=update,
        threading=-1 if threads == 1 else threads,
        output_component_types={"node": ["u_pu"]},
    )["node"]["u_pu"]


def _feeders() -> Iterator[dict[str, object]]:
    for name, samples in FEEDERS:
        net = getattr(pandapower.networks, name)()
        net.ext_grid["s_sc_max_mva"] = 1e9  # an ideal source, as runpp has it
        p, q = loads(net, samples, SPREAD)
        data = converted(net)
        # The converter makes three loads of each: of constant power first, then impedance and current.
        data["sym_load"] = data["sym_load"][: len(net.load)]
        watts = 1e6 * net.load.scaling.to_numpy()
        update = {"sym_load": {"p_specified": p * watts, "q_specified": q * watts}}
        peer = partial(_engine, PowerGridModel(data, system_frequency=net.f_hz), update)
        method = min(METHODS, key=lambda method: seconds(partial(peer, method, CORES)))
        gap = abs(peer(method, CORES) - ours(net, p, q, CORES)).max()
        for threads in sorted({1, CORES}):
            best = race(
                {"ours": partial(ours, net, p, q, threads), "peer": partial(peer, method, threads)}, turn=2
            )
            yield {
                "Network": name,
                "Samples": samples,
                "Threads": threads,
                "plflab, µs": best["ours"] / samples * 1e6,
                "power-grid-model, µs": best["peer"] / samples * 1e6,
                "Its better method": method,
                "Times as fast": best["peer"] / best["ours"],
                "Largest difference, pu": f"{gap:.0e}",
            }


def _veragrid_python() -> Path:
    python, ready = ENVIRONMENT / "bin" / "python", ENVIRONMENT / VERAGRID
    if not ready.exists():
        subprocess.run([sys.executable, "-m", "venv", ENVIRONMENT], check=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", VERAGRID], check=True)
        ready.touch()
    return python


def _matpower(net: pp.pandapowerNet) -> str:
    case = to_ppc(net, init="flat", mode="pf")
    parts = ["function mpc = case", "mpc.version = '2';", f"mpc.baseMVA = {case['baseMVA']};"]
    for name, width, bus_columns in (("bus", 13, [0]), ("gen", 21, [0]), ("branch", 13, [0, 1])):
        rows = np.nan_to_num(case[name][:, :width].real)
        rows[:, bus_columns] += 1
        lines = ("\t" + "\t".join(f"{value:.12g}" for value in row) + ";" for row in rows)
        parts += [f"mpc.{name} = [", *lines, "];"]
    return "\n".join(parts) + "\n"


def _study(net: pp.pandapowerNet, samples: int) -> None:
    result = plflab.Study(net, plflab.uncertain_loads(net, 0.05), threads=1).run(samples=samples, seed=1)
    for variable in ("res_bus.vm_pu", "res_line.loading_percent", "res_line.p_from_mw", "res_line.pl_mw"):
        result.mean(variable)


def _stochastic() -> Iterator[dict[str, object]]:
    for name in ("case39", "case118"):
        net = plflab.load_network(name)
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder, "case.m")).write_text(_matpower(net))
            script = Path(__file__).with_name("veragrid_run.py")
            command = [_veragrid_python(), "-I", script, path, "0.05", *map(str, COUNTS)]
            output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
        for samples, theirs in zip(COUNTS, json.loads(output.splitlines()[-1]), strict=True):
            own = min(seconds(partial(_study, net, samples)) for _ in range(3))
            yield {
                "Network": name,
                "Samples": samples,
                "plflab, s": own,
                "VeraGrid, s": theirs,
                "Times as fast": theirs / own,
            }


def main() -> None:
    warnings.simplefilter("ignore", FutureWarning)
    table("Balanced distribution grids", _feeders())
    table("A whole Monte Carlo study, on one thread", _stochastic())
