"""A three-phase study on the European LV feeder, against runpp_3ph and against power-grid-model alone."""

import logging
import multiprocessing
import resource
import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandapower as pp
import structlog
from power_grid_model import PowerGridModel
from power_grid_model_io.converters import PandaPowerConverter
from scipy import stats

import plflab
from benchmarks.timing import seconds, table

SAMPLES = 10_000
FEW = 20


def _study() -> plflab.Study:
    """Each house on its own phase, between nothing and three times its load, with a common trend."""
    net = plflab.load_network("ieee_european_lv_asymmetric")
    powers = net.asymmetric_load[[f"p_{phase}_mw" for phase in "abc"]]
    inputs = [
        plflab.Input(
            f"asymmetric_load.{own.idxmax()}", row, stats.uniform(0, 3 * own.max()), power_factor=0.95
        )
        for row, own in powers.iterrows()
    ]
    return plflab.Study(net, inputs, correlation=0.5, three_phase=True, threads=1)


def _run() -> plflab.Result:
    return _study().run(samples=SAMPLES, seed=1, progress=False)


def _peak_gigabytes() -> float:
    _run().risk()
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def converted(net: pp.pandapowerNet) -> dict:
    """The network as power-grid-model's own converter gives it."""
    structlog.configure(wrapper_class=structlog.make_filtering_bound_logger(logging.ERROR))
    return PandaPowerConverter().load_input_data(net, make_extra_info=False)[0]


def _bare(data: dict, update: dict, frequency: float) -> None:
    PowerGridModel(data, system_frequency=frequency).calculate_power_flow(
        symmetric=False,
        calculation_method="iterative_current",
        update_data=update,
        output_component_types={"node": ["u_pu", "u_angle"]},
    )


def _runpp_3ph(net: pp.pandapowerNet, power: np.ndarray) -> Iterator[float]:
    for each in power:
        net.asymmetric_load[[f"p_{phase}_mw" for phase in "abc"]] = each.real
        net.asymmetric_load[[f"q_{phase}_mvar" for phase in "abc"]] = each.imag
        yield seconds(partial(pp.runpp_3ph, net))


def _outages(net: pp.pandapowerNet) -> Iterator[dict[str, object]]:
    rng, count = np.random.default_rng(1), 2000
    for lines in (2, 40, len(net.line)):
        running = np.ones((count, len(net.line)), bool)
        running[np.arange(count), rng.choice(rng.permutation(len(net.line))[:lines], count)] = False
        scaling = rng.uniform(0, 3, (count, len(net.asymmetric_load)))
        inputs = {"line.in_service": running, "asymmetric_load.scaling": scaling}
        solve = partial(plflab.solve_batch, net, inputs, three_phase=True, threads=1)
        yield {"Lines that may be out": lines, "Seconds": min(seconds(solve), seconds(solve))}


def main() -> None:
    warnings.simplefilter("ignore", FutureWarning)
    study = _study()
    batch = study.solve(study.sample(SAMPLES, seed=1))
    power = np.stack(
        [
            batch[f"res_asymmetric_load_3ph.p_{x}_mw"] + 1j * batch[f"res_asymmetric_load_3ph.q_{x}_mvar"]
            for x in "abc"
        ],
        axis=-1,
    )
    whole = converted(study.net)
    loads = {"asym_load": {"p_specified": 1e6 * power.real, "q_specified": 1e6 * power.imag}}
    # The very model that plflab hands over, whose loaded nodes are the source's and then the houses' in order
    model = study._problem.solver.maps(()).model
    at_nodes = np.pad(power[:, np.argsort(model.demands[0].node)], ((0, 0), (1, 0), (0, 0)))
    update = model.engine.update(at_nodes.transpose(1, 2, 0), np.full((1, SAMPLES), 1.05 + 0j))

    result = _run()
    ours, reduced = np.inf, np.inf
    for _ in range(2):
        ours = min(ours, seconds(_run))
        reduced = min(reduced, seconds(partial(_bare, model.engine.data, update, 1 / (2 * np.pi))))
    times = {
        "Study and run": ours,
        "and then risk()": ours + seconds(result.risk),
        f"power-grid-model on the {model.reduced.kept.size} nodes that plflab keeps": reduced,
        "power-grid-model on all 907, as its converter gives them": seconds(partial(_bare, whole, loads, 50)),
        f"runpp_3ph, from the median of {FEW}": SAMPLES * np.median(list(_runpp_3ph(study.net, power[:FEW]))),
    }
    table(
        f"{SAMPLES:,} samples on one thread",
        (
            {"What": name, "Seconds": float(each), "Over the study's": float(each / ours)}
            for name, each in times.items()
        ),
    )
    table("2,000 samples with one line out in each, on one thread", _outages(study.net))
    with multiprocessing.get_context("forkserver").Pool(1) as pool:
        print(
            "\nPeak memory of a new process that runs the study and risk(): "
            f"{pool.apply(_peak_gigabytes):.2f} GB"
        )
