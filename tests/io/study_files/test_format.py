"""What a study file means, against the same study built in Python."""

import codecs
import hashlib

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy import stats

import plflab
from plflab import Input, PlflabError, PlflabWarning
from plflab.io.study_files import distributions

SITES = '[measurements]\nfile = "records/sites.csv"\ntz = "UTC"\n'


def plant(name, distribution, bus=4):
    return f'[[input]]\nname = "{name}"\nsets = "sgen.p_mw"\nbus = {bus}\ndistribution = {distribution}\n'


def measured(name, column, more="unit = 'kW'"):
    return plant(name, f'{{ kind = "measured", column = "{column}", {more} }}')


def version_1_in_python(folder):
    net = plflab.load_network("case9")
    net.line.loc[[0, 3], "max_i_ka"] = 0.2
    pp.create_sgen(net, 4, 0, sn_mva=20)
    pp.create_sgens(net, [6, 8, 3, 5], 0)
    pp.create_load(net, 7, 0)
    whole = pd.read_csv(folder / "records/sites.csv", index_col=0, parse_dates=True)
    sites = whole.loc["2024-06"].between_time("06:00", "17:59")
    south, north = sites["Süd"] / 0.5 / 1000 * 0.5, sites.north * 12 / whole.north.max()
    log = plflab.read_sessions(folder / "records/log.csv", "Europe/Berlin")
    frames = plflab.TimeFrames([0.6, 0.4], [0.8, 1], [0.1, 0.05])
    mast = plflab.TurbineCurve.from_table([3, 12, 25], [0, 5, 5])
    inputs = [
        Input("load.p_mw", 0, stats.gamma(100, scale=0.9), name="town", power_factor="constant"),
        Input("sgen.p_mw", 0, south, name="south"),
        Input("sgen.p_mw", [1, 2], north, name="north", shares=[3, 1], power_factor=-0.95),
        Input(
            "sgen.p_mw",
            3,
            plflab.WindPower(sites.speed, plflab.TurbineCurve(30, 3, ramp="cubic")),
            name="park",
        ),
        Input("sgen.p_mw", 4, plflab.WindPower(stats.weibull_min(2, scale=8), mast), name="mast"),
        Input(
            "load.p_mw",
            3,
            plflab.ChargingStation(log, 4, 30).distribution((8, 10), stations=3, days=50, seed=7),
            name="cars",
        ),
        Input("gen.p_mw", 1, plflab.unit_outages(4, 20, 0.1), name="plant"),
        Input("ext_grid.vm_pu", 0, plflab.Discrete([1, 1.02], [0.5, 0.5]), name="tap"),
        Input("ambient_c", None, 30),
        *(
            Input("load.p_mw", row, frames.load(net.load.p_mw[row]), power_factor="constant")
            for row in (1, 2)
        ),
    ]
    dependence = [
        plflab.GaussianCopula(spearman=sites.set_axis(["south", "north", "park"], axis=1).corr("spearman")),
        plflab.Copula("t", 0.5, df=5, inputs=["load.p_mw[1]", "load.p_mw[2]", "town"]),
        plflab.Countermonotonic("mast", "plant"),
    ]
    return plflab.Study(
        net,
        inputs,
        dependence=dependence,
        enforce_q_lims=True,
        thermal=plflab.Thermal(reference_c=20, rated_rise_c={"line": {3: 40}}),
        dispatch=plflab.ProRata(0.2, rows=[0], capacity_mw=170),
        voltage_control=plflab.DroopControl(0.08, rows=[0]),
    )


def test_the_file_of_version_1_keeps_its_meaning(desk):
    assert hashlib.sha256(desk.frozen.read_bytes()).hexdigest()[:16] == "641748d668013032", (
        "it must never be edited"
    )
    file = plflab.load_study(desk.frozen)
    ours, theirs = file.run(), version_1_in_python(desk.folder).run(samples=512, sampler="sobol", seed=7)
    assert_frame_equal(ours.inputs, theirs.inputs, rtol=1e-9)
    for variable in ("res_bus.vm_pu", "res_line.temperature_degree_celsius", "res_sgen.q_mvar"):
        assert_frame_equal(ours.values(variable), theirs.values(variable), atol=1e-6)
    assert file.limits == {"min_vm_pu": 0.97, "max_loading_percent": {"line": {0: 40}}, "overload": "power"}

    status, _ = desk.run(desk.frozen)
    written, risk = pd.read_csv(desk.out / "system.csv", index_col=0), theirs.risk(**file.limits)
    assert (status, 0 < written.probability["overload"] < 1) == (0, True)
    np.testing.assert_allclose(written.probability, risk.system.probability)
    np.testing.assert_allclose(written.risk["overload"], risk.indices["RSOL"], rtol=1e-6)


def test_a_newer_version_asks_for_an_upgrade_and_nothing_else(desk):
    with pytest.raises(PlflabError, match=r"has version 2, .* up to version 1; upgrade plflab\.$"):
        desk.load("[future]\nkey = 1", head="version = 2\n")


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: codecs.BOM_UTF8 + text.replace("\n", "\r\n").encode(),
        lambda text: text.encode("utf-16"),
        lambda text: text.replace('"records/sites.csv"', r"'.\records\sites.csv'").encode(),
        lambda text: text.encode("cp1252"),
        lambda text: text.replace("ü", "u\u0308").encode(),
    ],
)
@pytest.mark.filterwarnings("ignore:.*read as Windows-1252")
def test_files_from_other_systems_mean_the_same(desk, saved):
    path = desk.write(SITES + measured("a", "Süd"))
    path.write_bytes(saved(path.read_text("utf-8")))
    [distribution] = [each.distribution for each in plflab.load_study(path).study.inputs]
    np.testing.assert_allclose(distribution, pd.read_csv(desk.folder / "records/sites.csv")["Süd"] / 1000)


@pytest.mark.parametrize("name", [*distributions._CENTRED, *distributions._FROM_ZERO, *distributions._COUNTS])
def test_each_listed_distribution_is_that_of_scipy(desk, name):
    family = getattr(stats, name)
    shapes = {"a": 0.5, "b": 2, "c": 0.3, "s": 0.4, "df": 5, "p": 0.3, "n": 4, "mu": 2}
    given = {key: shapes[key] for key in (family.shapes or "").replace(",", "").split()} | {"loc": 1}
    given |= {} if name in distributions._COUNTS else {"scale": 0.7}
    distribution = ", ".join(f"{key} = {value}" for key, value in given.items())
    [found] = desk.load(plant("a", f'{{ kind = "{name}", {distribution} }}')).study.inputs
    assert (found.distribution.mean(), found.distribution.std()) == pytest.approx(
        (family(**given).mean(), family(**given).std())
    )


def test_loads_leave_to_an_input_the_cells_that_it_sets(desk):
    study = desk.load(
        '[loads]\ncv = 0.1\n[[input]]\nsets = "load.p_mw"\nrow = 0\nlaw = 50\n'
        '[[input]]\nsets = "load.q_mvar"\nrow = 1\nlaw = 5\n'
    ).study
    batch = study.solve(study.sample(50, seed=1))
    p, q = batch["res_load.p_mw"], batch["res_load.q_mvar"]
    assert (set(p[:, 0]), set(q[:, 1]), p[:, 1].std() > 5) == ({50}, {5}, True)
    np.testing.assert_allclose(q[:, 2] / p[:, 2], 50 / 125)


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        ("spearman = [[1, 0.6, 0], [0.6, 1, -0.3], [0, -0.3, 1]]", [0.6, 0, -0.3]),
        ('kind = "clayton"\ninputs = ["c", "a"]\nspearman = 0.7', [0, 0.7, 0]),
        ('kind = "tree"\nfamily = "frank"\nedges = [["a", "b", 0.5], ["b", "c", 0]]', [0.5, 0, 0]),
        ('kind = "comonotonic"\nagainst = "c"', [1, -1, -1]),
        ('kind = "independent"', [0, 0, 0]),
    ],
)
def test_each_kind_of_dependence_gives_its_rank_correlations(desk, table, expected):
    plants = "".join(plant(name, '{ kind = "expon", scale = 2 }') for name in "abc")
    drawn = desk.load(f"{plants}[[dependence]]\n{table}").study.sample(10_000, seed=1)
    found = drawn.corr("spearman").to_numpy()[np.triu_indices(3, 1)]
    np.testing.assert_allclose(found, expected, atol=4 / np.sqrt(10_000))


def test_a_fit_joins_files_by_time_and_says_what_it_leaves_out(desk):
    sites = pd.read_csv(desk.folder / "records/sites.csv", index_col=0, parse_dates=True)
    other = sites[["north"]].shift(freq="2h").iloc[20:].astype(float)  # the same moments, on another clock
    other.iloc[5] = np.nan
    other.to_csv(desk.folder / "other.csv")
    text = (
        SITES.replace("]", ".one]")
        + '[measurements.two]\nfile = "other.csv"\ntz = "UTC+02:00"\n'
        + measured("a", "north", 'from = "one", unit = "kW"')
        + measured("b", "north", 'from = "two", unit = "kW"')
        + '[[dependence]]\nkind = "fitted"'
    )
    with pytest.warns(PlflabWarning) as caught:
        drawn = desk.load(text).study.sample(500, seed=1)
    assert ["1 of 172 values" in str(caught[0].message), "171 of 192" in str(caught[1].message)] == [
        True,
        True,
    ]
    assert drawn.corr("spearman").a.b > 0.999


def test_columns_of_one_file_are_not_made_independent_in_silence(desk):
    text = SITES + measured("a", "Süd") + measured("b", "north")
    with pytest.warns(PlflabWarning, match="a, b are drawn independently"):
        desk.load(text)
    desk.load(text + '[[dependence]]\nkind = "independent"')


def test_nor_are_those_of_two_files_with_the_same_times(desk):
    (desk.folder / "other.csv").write_bytes((desk.folder / "records/sites.csv").read_bytes())
    text = SITES.replace("]", ".one]") + SITES.replace("]", ".two]").replace("records/sites", "other")
    text += measured("a", "north", 'from = "one", unit = "kW"') + measured(
        "b", "north", 'from = "two", unit = "kW"'
    )
    with pytest.warns(PlflabWarning, match=r"sites\.csv and other\.csv were measured together"):
        desk.load(text)


def test_a_single_phase_plant_is_on_its_phase_alone(desk):
    text = '[[input]]\nsets = "asymmetric_sgen.p_b_mw"\nbus = 20\nlaw = 0.1'
    batch = desk.load(text, head='version = 1\nnetwork = "case69"\nthree_phase = true\n').study.solve()
    a, b, c = (batch[f"res_bus_3ph.vm_{phase}_pu"][0, 20] for phase in "abc")
    assert b > a + 0.005
    assert a == pytest.approx(c, abs=1e-6)  # this feeder's phases are not coupled


def test_the_table_of_inputs_keeps_the_heading_law(desk):
    file = desk.load("[loads]\ncv = 0.05\n[method]\nsamples = 50\n")
    file.run(desk.out, progress=False)
    headings = (desk.out / "inputs.csv").read_text("utf-8-sig").splitlines()[0]
    assert headings == "input,sets,at,law,mean,std"
