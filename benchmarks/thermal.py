"""A thermal batch against a plain one on the thesis's 39-bus case, and a loop over ``runpp(tdpf=True)``."""

import time
import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandapower as pp

import plflab
from benchmarks.timing import race, table
from plflab import cases

SAMPLES = 200_000  # enough that converting the network does not hide the difference
FEW = 30


def _solve(net: pp.pandapowerNet, inputs: dict[str, np.ndarray], **options: object) -> int:
    batch = plflab.solve_batch(net, inputs, threads=1, **options)
    batch["res_bus.vm_pu"]
    return int((~batch.converged).sum())


def _tdpf_loop(net: pp.pandapowerNet, inputs: dict[str, np.ndarray], ambient: np.ndarray) -> Iterator[float]:
    """Seconds for each sample in pandapower's own model, which heats the lines only. NaN where it fails."""
    line = net.line
    rated_loss_mw = 3 * line.max_i_ka**2 * line.r_ohm_per_km * line.length_km * 293.1 / 238.1
    line["tdpf"], line["alpha"], line["r_theta_kelvin_per_mw"] = True, 1 / 238.1, 25 / rated_loss_mw
    line["reference_temperature_degree_celsius"] = line["temperature_degree_celsius"] = 10.0
    for sample in range(FEW):
        line["air_temperature_degree_celsius"] = ambient[sample]
        for column, values in inputs.items():
            name, field = column.split(".")
            net[name][field] = values[sample]
        start = time.perf_counter()
        try:
            with warnings.catch_warnings(action="ignore"):  # some samples need more than its 30 iterations
                pp.runpp(net, tdpf=True, tdpf_update_r_theta=False, max_iteration=100, lightsim2grid=False)
        except pp.LoadflowNotConverged:
            yield np.nan
        else:
            yield time.perf_counter() - start


def _rows() -> Iterator[dict[str, object]]:
    for percent, limits in ((10, False), (20, False), (10, True)):
        study = cases.new_england(percent)
        drawn = study.solve(study.sample(SAMPLES, seed=1))
        inputs = {column: drawn[column] for column in ("load.p_mw", "load.q_mvar", "sgen.p_mw")}
        ambient, net = drawn["ambient_c"], study.net
        plain = partial(_solve, net, inputs, enforce_q_lims=limits)
        warm = partial(
            _solve, net, inputs | {"ambient_c": ambient}, thermal=plflab.Thermal(), enforce_q_lims=limits
        )
        best = race({"plain": plain, "thermal": warm}, rounds=1)
        times = list(_tdpf_loop(study.net, inputs, ambient))
        loop = np.nanmedian(times)
        yield {
            "Penetration, %": percent,
            "Reactive limits": "on" if limits else "off",
            "Plain, µs": best["plain"] / SAMPLES * 1e6,
            "Thermal, µs": best["thermal"] / SAMPLES * 1e6,
            "Ratio": best["thermal"] / best["plain"],
            "Failed": warm(),
            "runpp(tdpf=True), ms": loop * 1e3,
            f"Of {FEW}, it failed": int(np.isnan(times).sum()),
            "Times as fast": loop * SAMPLES / best["thermal"],
        }


def _weather_rows() -> Iterator[dict[str, object]]:
    study, rng, count = cases.new_england(10), np.random.default_rng(1), SAMPLES // 4
    drawn, net = study.solve(study.sample(count, seed=1)), study.net
    inputs = {column: drawn[column] for column in ("load.p_mw", "load.q_mvar", "sgen.p_mw", "ambient_c")}
    bundle = np.ceil(net.line.max_i_ka).to_dict()

    def solve(inputs: dict[str, np.ndarray], thermal: plflab.Thermal) -> None:
        batch = plflab.solve_batch(net, inputs, threads=1, thermal=thermal)
        batch["res_bus.vm_pu"], batch["res_line.temperature_degree_celsius"]
        if not batch.converged.all():
            raise ArithmeticError("solve_batch left samples unsolved")

    for table_name, shape in (("", count), ("line.", (count, len(net.line)))):
        weather = {
            f"{table_name}wind_speed_m_per_s": 3 * rng.weibull(1.5, shape) * (rng.random(shape) > 0.1),
            f"{table_name}wind_angle_degree": rng.uniform(0, 90, shape),
            f"{table_name}solar_radiation_w_per_sq_m": rng.uniform(0, 1000, shape),
        }
        for standard in ("cigre601", "ieee738"):
            model = plflab.OverheadLines("Drake", standard=standard, bundle=bundle)
            calls = {
                "thermal": partial(solve, inputs, plflab.Thermal()),
                "ours": partial(solve, inputs | weather, model),
            }
            best = race(calls, rounds=2, turn=1)
            yield {
                "Weather": "each line's own" if table_name else "shared",
                "Standard": standard,
                "Thermal, µs": best["thermal"] / count * 1e6,
                "OverheadLines, µs": best["ours"] / count * 1e6,
                "Ratio": best["ours"] / best["thermal"],
            }


def main() -> None:
    table(f"Overhead lines: time for each of {SAMPLES // 4:,} samples, on one thread", _weather_rows())
    table(f"Time for each of {SAMPLES:,} samples, on one thread", _rows())
