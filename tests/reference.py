"""pandapower's runpp as the independent reference for a batch, and networks to try it on."""

import copy
import functools
import warnings

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest

import plflab

# For tests that vary whole columns of networks with idle elements, such as ``everything``
IDLE_INPUTS = pytest.mark.filterwarnings("ignore:Inputs have no effect:plflab.PlflabWarning")


@functools.cache
def _built(name, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return getattr(pn, name)(**options)


def network(name):
    """One of pandapower's own networks, as pandapower builds it."""
    return copy.deepcopy(_built(name))


def empty(sn_mva=1):
    """Copying one is twenty times as fast as creating it."""
    return copy.deepcopy(_built("create_empty_network", sn_mva=sn_mva))


def runpp(net, inputs=None, sample=0, **options):
    """A solved copy of the network with one sample's values, or None if runpp finds no solution."""
    net = copy.deepcopy(net)
    for column, values in (inputs or {}).items():
        table, name = column.split(".")
        net[table][name] = np.asarray(values)[sample]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            pp.runpp(net, **{"numba": False, "lightsim2grid": False, **options})
    except pp.LoadflowNotConverged:
        return None
    return net


def scattered(net, columns, spread, samples, seed=0):
    """Each cell of the columns, times its own normal factor."""
    rng = np.random.default_rng(seed)
    inputs = {}
    for column in columns:
        table, name = column.split(".")
        base = net[table][name].to_numpy(float)
        inputs[column] = base * (1 + spread * rng.standard_normal((samples, base.size)))
    return inputs


def _tolerance(net, column):
    """1e-7 pu in the column's unit. Powers get 1e-6 pu, since a slack adds up every bus's mismatch."""
    by_unit = {"pu": 1e-7, "degree": np.degrees(1e-7), "ka": 1e-6, "percent": 1e-4}
    return by_unit.get(column.rsplit("_", 1)[1], 1e-6 * net.sn_mva)


def assert_agrees(batch, net, inputs, samples=None, skip=(), **options):
    """Every column of every result table that runpp fills, NaN for NaN."""
    solved = {sample: runpp(net, inputs, sample, **options) for sample in samples or range(len(batch))}
    assert all(batch.converged[sample] and result is not None for sample, result in solved.items())
    for table, frame in next(iter(solved.values())).items():
        if table.startswith("res_") and isinstance(frame, pd.DataFrame) and len(frame):
            for column in frame:
                if (variable := f"{table}.{column}") not in skip:
                    expected = [
                        result[table][column].reindex(net[table[4:]].index) for result in solved.values()
                    ]
                    np.testing.assert_allclose(
                        batch[variable][list(solved)],
                        np.array(expected, dtype=float),
                        rtol=1e-7,
                        atol=_tolerance(net, column),
                        err_msg=variable,
                    )


def two_buses(x_pu=0.5):
    """A load behind a pure reactance from a 1 pu source, on a base of 1 MVA and 1 kV."""
    net = empty()
    source, end = pp.create_buses(net, 2, vn_kv=1)
    pp.create_ext_grid(net, source)
    pp.create_line_from_parameters(net, source, end, 1, 0, x_pu, 0, max_i_ka=1)
    pp.create_load(net, end, 0.1)
    return net


def feeder():
    """A 110/20 kV transformer with a tap changer, and two cables with a load behind each."""
    return copy.deepcopy(_feeder())


@functools.cache
def _feeder():
    net = empty()
    pp.create_buses(net, 4, [110, 20, 20, 20])
    pp.create_ext_grid(net, 0, 1.02)
    pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV")
    for bus, km, size, p_mw in ((2, 4, 185, 4), (3, 5, 95, 5)):
        pp.create_line(net, bus - 1, bus, km, f"NA2XS2Y 1x{size} RM/25 12/20 kV")
        pp.create_load(net, bus, p_mw, 0.3 * p_mw)
    return net


def far_voltage(p_pu, x_pu=0.5):
    """The closed form for ``two_buses`` at unity power factor. There is none beyond p = 1 / (2 x)."""
    return np.sqrt(0.5 + np.sqrt(0.25 - (p_pu * x_pu) ** 2))


def everything(xward=True):
    """A small grid with every element that the compiled solver models, and labels in no order.

    With its extended ward, runpp itself cannot distribute the slack.
    """
    return copy.deepcopy(_everything(xward))


@functools.cache
def _everything(xward):
    net = empty(sn_mva=10)
    for label in (70, 3, 41, 12, 500, 8):
        pp.create_bus(net, 110, index=label)
    for label in (20, 21, 22, 23, 24, 25, 90, 91, 95, 96):
        pp.create_bus(net, 20, index=label)
    pp.create_bus(net, 10, index=5)
    pp.create_bus(net, 20, index=6, in_service=False)
    pp.create_ext_grid(net, 70, vm_pu=1.02, va_degree=10, index=4)
    pp.create_ext_grid(net, 41, in_service=False, index=2)
    high, medium = "149-AL1/24-ST1A 110.0", "NA2XS2Y 1x185 RM/25 12/20 kV"
    for label, (start, end) in {9: (70, 3), 2: (3, 41), 30: (41, 12), 4: (12, 70), 7: (12, 500)}.items():
        pp.create_line(net, start, end, 20 + label, high, index=label, parallel=1 + (label == 9), df=0.9)
    pp.create_line(net, 70, 41, 30, high, in_service=False, index=1)
    for label, (start, end) in enumerate([(20, 21), (22, 23), (23, 20), (21, 6), (90, 91), (95, 96)], 40):
        pp.create_line(net, start, end, 2, medium, index=label)
    pp.create_impedance(
        net, 3, 8, 0.01, 0.04, 100, rtf_pu=0.012, xtf_pu=0.05, gf_pu=0.001, bf_pu=0.01, index=6
    )
    pp.create_transformer(net, 41, 20, "40 MVA 110/20 kV", tap_pos=-2, index=11, df=0.8)
    pp.create_transformer(net, 41, 20, "25 MVA 110/20 kV", index=3)
    pp.create_transformer(net, 41, 20, "25 MVA 110/20 kV", index=5, in_service=False)
    pp.create_transformer3w(net, 12, 25, 5, "63/25/38 MVA 110/20/10 kV", tap_pos=1, index=8)
    pp.create_transformer3w(net, 12, 25, 5, "63/25/38 MVA 110/20/10 kV", in_service=False, index=1)
    pp.create_switch(net, 21, 22, "b", index=17)
    pp.create_switch(net, 23, 24, "b", z_ohm=0.1, in_ka=0.4, index=3)
    pp.create_switch(net, 24, 90, "b", closed=False, index=4)
    pp.create_switch(net, 20, 42, "l", closed=False, index=9)
    pp.create_switch(net, 20, 40, "l", in_ka=0.3, index=1)
    pp.create_switch(net, 20, 3, "t", closed=False, index=12)
    pp.create_switch(net, 41, 11, "t", index=13)
    for label, (bus, p) in {8: (21, 2), 1: (22, 1), 33: (22, 1.5), 2: (24, 1), 4: (5, 9), 5: (25, 6)}.items():
        pp.create_load(net, bus, p, 0.3 * p, scaling=0.5 + label / 40, index=label)
    for label, bus in {50: 3, 51: 70, 52: 91, 53: 6, 54: 8}.items():
        pp.create_load(net, bus, 12, 4, index=label)
    pp.create_load(net, 23, 50, 5, in_service=False, index=0)
    pp.create_sgen(net, 23, 2, -0.3, scaling=0.7, index=7, min_q_mvar=-0.31, max_q_mvar=0.1)
    pp.create_sgen(net, 3, 5, 1, index=2)
    pp.create_sgen(net, 21, 9, in_service=False, index=3)
    pp.create_storage(net, 22, 0.5, 2, q_mvar=0.1, scaling=2, index=3)
    pp.create_motor(net, 24, 0.3, 0.9, efficiency_percent=95)
    pp.create_asymmetric_load(net, 21, 0.1, 0.2, 0.05, 0.02, scaling=0.9)
    pp.create_asymmetric_sgen(net, 25, 0.1, 0.2)
    pp.create_gen(net, 3, 20, 1.015, scaling=0.9, min_q_mvar=-5, max_q_mvar=3, slack_weight=1, index=6)
    pp.create_gen(net, 3, 10, 1.015, min_q_mvar=-1, max_q_mvar=4, slack_weight=0.5, index=1)
    pp.create_gen(net, 70, 5, 1.02, min_q_mvar=-2, max_q_mvar=2, index=9)
    pp.create_gen(net, 12, 8, 1.0, min_q_mvar=-6, max_q_mvar=6, slack_weight=2, index=3)
    pp.create_gen(net, 41, 30, 1.03, in_service=False, index=2)
    pp.create_gen(net, 90, 1, 1.0, index=0)
    pp.create_shunt(net, 41, -3, 0.1, vn_kv=115, step=2, max_step=3, index=4)
    pp.create_shunt(net, 91, -1, index=2)
    pp.create_ward(net, 12, 2, 1, 0.5, -0.4, index=2)
    if xward:
        pp.create_xward(net, 41, 3, 1, 0.4, 0.2, 2, 90, 1.01, index=5)
    pp.create_dcline(net, 8, 500, 6, 1.5, 0.1, 1.0, 1.005, min_q_to_mvar=-1, max_q_to_mvar=1, index=3)
    return net


def adding(distributions, correlation=None, signs=None):
    """A study whose slack power is exactly the signed sum of the inputs."""
    net = empty()
    pp.create_buses(net, 2, 110)
    pp.create_ext_grid(net, 0)
    pp.create_impedance(net, 0, 1, 0, 1e-3, 100)
    pp.create_load(net, 1, 0)
    inputs = []
    for distribution, sign in zip(distributions, signs or [1] * len(distributions), strict=True):
        table, create = ("load", pp.create_load) if sign > 0 else ("sgen", pp.create_sgen)
        inputs.append(plflab.Input(f"{table}.p_mw", create(net, 1, 0), distribution))
    return plflab.Study(net, inputs, correlation=correlation)
