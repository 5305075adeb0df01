"""Small random networks with every kind of element, and random inputs, ratings and limits on them."""

import copy
import warnings
from itertools import pairwise

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.control.util.auxiliary import create_q_capability_characteristics_object
from reference import empty, runpp
from scipy import stats

import plflab

CABLE, OVERHEAD = "NA2XS2Y 1x185 RM/25 12/20 kV", "149-AL1/24-ST1A 110.0"


def add_curve(net, table, row, p_mw, q_max_mvar):
    """A capability curve that is the same for both signs of the reactive power."""
    q = np.array(q_max_mvar, float)
    net["q_capability_curve_table"] = pd.DataFrame(
        {"id_q_capability_curve": 0, "p_mw": np.array(p_mw, float), "q_min_mvar": -q, "q_max_mvar": q}
    )
    net[table].loc[row, ["id_q_capability_characteristic", "curve_style"]] = 0, "straightLineYValues"
    create_q_capability_characteristics_object(net)


def random_network(rng):
    """A 110 kV ring over two 20 kV feeders, with limits so near its base case that they often break."""
    net, labels = empty(sn_mva=10), iter(rng.permutation(300).tolist())

    def add(create, *args, optional=True, **options):
        if optional:
            options["in_service"] = rng.random() > 0.12
        return create(net, *args, index=next(labels), **options)

    def pick(buses):
        return buses[rng.integers(len(buses))]

    high = [add(pp.create_bus, 110, optional=False) for _ in range(4)]
    low = [add(pp.create_bus, 20, optional=False) for _ in range(7)]
    add(pp.create_ext_grid, high[0], 1.02, va_degree=rng.choice([0, 0, -29, 179.5]), optional=False)
    for start, end in pairwise(high):
        add(
            pp.create_line,
            start,
            end,
            rng.uniform(5, 25),
            OVERHEAD,
            parallel=rng.integers(1, 3),
            optional=False,
        )
    add(pp.create_impedance, high[3], high[0], 0.02, 0.1, 100)
    trafo = add(
        pp.create_transformer,
        high[1],
        low[0],
        "25 MVA 110/20 kV",
        tap_pos=rng.integers(-2, 3),
        optional=False,
    )
    tertiary = add(pp.create_bus, 10, optional=False)
    add(pp.create_transformer3w, high[2], low[4], tertiary, "63/25/38 MVA 110/20/10 kV")
    cables = [
        add(pp.create_line, low[a], low[b], rng.uniform(1, 5), CABLE, df=0.9)
        for a, b in ((0, 1), (2, 3), (4, 5))
    ]
    for bus, element, kind, z_ohm in (
        (low[1], low[2], "b", 0),
        (low[5], low[6], "b", 0.05),
        (low[0], cables[0], "l", 0),
        (low[0], trafo, "t", 0),
    ):
        add(pp.create_switch, bus, element, kind, closed=rng.random() > 0.1, z_ohm=z_ohm, optional=False)
    for bus in (*low[1:], tertiary, high[3]):
        p = rng.uniform(0.5, 2.5)
        add(pp.create_load, bus, p, 0.3 * p, scaling=rng.choice([1, 1, 0.7]))
    add(pp.create_load, low[0], 1, 0.2, const_z_p_percent=rng.choice([0, 60]))
    add(pp.create_sgen, low[3], 2, 0.2, optional=False)
    add(pp.create_storage, pick(low), 0.4, 2)
    add(pp.create_motor, pick(low), 0.3, 0.9)
    add(pp.create_asymmetric_load, pick(low), 0.1, 0.2, 0.05)
    add(pp.create_asymmetric_sgen, pick(low), 0.1, 0.05)
    add(pp.create_shunt, pick(low), -0.5)
    add(pp.create_ward, pick(high), 1, 0.3, 0.2, 0.1)
    add(pp.create_xward, high[1], 1, 0.2, 0.1, 0.1, 5, 200, 1.01)
    gen = add(pp.create_gen, high[2], 8, 1.02, optional=False)
    ends = [add(pp.create_bus, 110, optional=False) for _ in range(2)]
    for end, bus in zip(ends, (high[0], high[3]), strict=True):
        add(pp.create_line, bus, end, 30, OVERHEAD, optional=False)
    add(pp.create_dcline, *ends, 2, 1, 0.05, 1.02, 1.02)

    base = runpp(net)

    def near(table, column, spread):
        return base[f"res_{table}"][column].fillna(1).to_numpy() * rng.uniform(*spread, len(net[table]))

    net.bus["min_vm_pu"] = near("bus", "vm_pu", (0.985, 0.9995))
    net.bus["max_vm_pu"] = near("bus", "vm_pu", (1.0005, 1.015))
    net.line["max_i_ka"] = np.where(
        rng.random(len(net.line)) < 0.1, np.nan, near("line", "i_ka", (1.1, 2)) + 1e-3
    )
    net.switch["in_ka"] = np.where(rng.random(4) < 0.3, np.nan, near("switch", "i_ka", (1, 1.6)) + 1e-3)
    net.line["max_loading_percent"] = rng.choice([80.0, 100.0], len(net.line))
    for table in ("trafo", "trafo3w"):
        net[table]["max_loading_percent"] = near(table, "loading_percent", (1, 1.4)) + 0.1
    for table in ("gen", "ext_grid"):
        for name in ("q_mvar", "p_mw"):
            value = base[f"res_{table}"][name]
            net[table][f"min_{name}"], net[table][f"max_{name}"] = (
                value - rng.uniform(0.2, 2),
                value + rng.uniform(0.2, 2),
            )
    if rng.random() < 0.3:
        q = abs(base.res_gen.q_mvar[gen])
        add_curve(net, "gen", gen, [0, 8, 30], [q + 3, q + 0.3, q / 2])
    return net


def random_inputs(net, rng, switching):
    """Powers of several shapes, a rating and a limit; and with ``switching``, what only runpp can vary."""

    def around(column, spread, shape=None, row=None):
        table, name = column.split(".")
        row = rng.choice(net[table][name].dropna().index) if row is None else row
        value = net[table].at[row, name]
        width = spread * abs(value)
        shapes = {
            "normal": stats.norm(value, width / 2),
            "uniform": stats.uniform(value - width, 2 * width),
            "skewed": stats.lognorm(0.7, value - width / 2, width / 2),
            "rare": plflab.Discrete([value, value + 2 * width], [0.96, 0.04]),
            "two": plflab.Discrete([value - width, value + width], [0.5, 0.5]),
        }
        return plflab.Input(column, row, shapes[shape or rng.choice(list(shapes))])

    spread = rng.choice([0.1, 0.3, 0.8])
    inputs = [around("load.p_mw", spread, row=row) for row in rng.choice(net.load.index, 4, replace=False)]
    inputs += [around("sgen.p_mw", spread), around("gen.p_mw", spread / 2, "uniform")]
    others = {
        "line.max_i_ka": 0.3,
        "line.df": 0.1,
        "trafo.df": 0.2,
        "switch.in_ka": 0.3,
        "line.max_loading_percent": 0.2,
        "trafo3w.max_loading_percent": 0.2,
        "bus.min_vm_pu": 0.01,
        "bus.max_vm_pu": 0.01,
        "gen.max_q_mvar": 0.02,
        "ext_grid.max_p_mw": 0.2,
        "storage.p_mw": 1,
    }
    for column in rng.choice(list(others), 3, replace=False).tolist():
        if net[column.split(".")[0]][column.split(".")[1]].notna().any():
            inputs.append(around(column, others[column], rng.choice(["uniform", "two"])))
    if switching:
        on = plflab.Discrete([0, 1], [0.3, 0.7])
        more = [
            plflab.Input("line.in_service", rng.choice(net.line.index), on),
            plflab.Input("switch.closed", rng.choice(net.switch.index), on),
            plflab.Input("gen.in_service", net.gen.index[0], on),
            plflab.Input("trafo.tap_pos", net.trafo.index[0], [-2, 0, 1]),
            around("trafo.sn_mva", 0.2, "uniform"),
            around("trafo3w.sn_mv_mva", 0.2, "uniform"),
        ]
        inputs += [more[number] for number in rng.choice(len(more), 2, replace=False)]
    return inputs


def random_study(seed, switching=False):
    """The study and its network. Many have inputs on idle elements, which is warned of."""
    rng = np.random.default_rng(seed)
    with warnings.catch_warnings(action="ignore"):
        net = random_network(rng)
        inputs = random_inputs(net, rng, switching)
        # Reactive limits that vary and are enforced would send each sample through runpp.
        is_fixed = "q_capability_characteristic" not in net and all(
            "max_q" not in each.column for each in inputs
        )
        options = {"enforce_q_lims": bool(rng.random() < 0.4 and (switching or is_fixed)), "threads": 1}
        return plflab.Study(copy.deepcopy(net), inputs, **options), net, options
