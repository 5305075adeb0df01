"""``contingencies`` against pandapower's own analysis, loops over runpp, and closed forms."""

import copy
import tracemalloc

import matplotlib.pyplot as plt
import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandapower.contingency import run_contingency
from pandas.testing import assert_frame_equal
from scipy import stats

import plflab
from plflab import FailedSamplesWarning, Input, PlflabError, PlflabWarning, Study, contingencies
from plflab.analysis import outage_sweep
from plflab.methods.sampling import schedule
from plflab.powerflow.compiled_solver import CompiledSolver

ANY = "any network limit"


def twin_lines():
    """Two lines without impedance to speak of, of 10 MVA each, to 9 MW; and a spur from there to 1 MW."""
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 20)
    pp.create_ext_grid(net, 0)
    for label, ends in {7: (0, 1), 3: (0, 1), 5: (1, 2)}.items():
        pp.create_line_from_parameters(net, *ends, 1, 1e-4, 1e-4, 0, 10 / 20 / np.sqrt(3), index=label)
    pp.create_loads(net, [1, 2], [9, 1])
    return net


def twin_study(**options):
    return Study(twin_lines(), [Input("load.p_mw", 0, stats.norm(8, 1))], **options)


def loaded(name, cv=0.05, **options):
    net = plflab.load_network(name)
    return Study(net, plflab.uncertain_loads(net, cv), **options)


@pytest.mark.parametrize(
    ("name", "count", "splits", "lowest"), [("case39", 46, 11, 0.936885), ("case118", 186, 9, 0.902134)]
)
@pytest.mark.filterwarnings("ignore::plflab.FailedSamplesWarning")
def test_the_known_figures_at_base_load(name, count, splits, lowest):
    table = contingencies(Study(plflab.load_network(name), []), samples=1).table
    whole = table[table.split == 0]
    assert (len(table), len(table) - len(whole)) == (count, splits)
    assert whole.lowest_vm_pu.min() == pytest.approx(lowest, abs=1e-6)


def test_each_element_agrees_with_pandapower():
    net = plflab.load_network("case24_ieee_rts")
    n1 = contingencies(Study(net, []), "line", samples=1)
    theirs = run_contingency(net, {"line": {"index": net.line.index.to_numpy()}}, numba=False)
    ours = n1.elements.set_index(["event", "table", "row"]).sort_index()
    for table in ("line", "trafo"):
        assert_allclose(ours.extreme["overload", table], theirs[table]["max_loading_percent"], atol=1e-5)
    assert_allclose(ours.extreme["over-voltage", "bus"], theirs["bus"]["max_vm_pu"], atol=1e-7)
    live = ours.extreme["under-voltage", "bus"].dropna()  # one bus is cut off by its worst outage
    assert_allclose(live, theirs["bus"]["min_vm_pu"][live.index], atol=1e-7)
    worst = ours.loc["overload", "line", 4]
    assert worst.extreme == n1.table.highest_loading_percent.max() == pytest.approx(131.1358, abs=1e-4)
    assert n1.table.row[worst.outage_rank] == 8


def test_a_closed_form():
    samples, shares = 10_000, {3: 0.01, 5: 0.02, 7: 0.03}  # more samples than one chunk has
    n1 = contingencies(twin_study(), probabilities={"line": shares}, samples=samples)
    table, exact = n1.table.set_index("row"), stats.norm.sf(1)
    error = np.sqrt(exact * (1 - exact) / samples)
    assert table.index[0] == 5
    assert table.probability[3] == table.probability[7] == pytest.approx(exact, abs=4 * error)
    interval = stats.binomtest(round(table.probability[3] * samples), samples).proportion_ci()
    assert_allclose(table.loc[3, ["ci_low", "ci_high"]].astype(float), interval)
    assert table.loc[5, ["probability", "unserved_mw", "split"]].tolist() == [1, 1, 1]
    assert table.worst_event.to_dict() == {5: "loss of supply", 3: "overload", 7: "overload"}

    # All eight states: with the spur or both lines out, load is lost.
    one = 0.01 * 0.97 + 0.03 * 0.99
    true = 0.02 + 0.98 * (0.01 * 0.03 + one * table.probability[3])
    left_out = 0.01 * 0.03 + 0.02 * one
    assert n1.total.left_out == pytest.approx(left_out)
    assert n1.total.probability == pytest.approx(true - left_out) == table.risk.sum()
    assert n1.total.upper_bound == pytest.approx(true)
    assert n1.total.unserved_mw < 0.02 * (1 - 0.0003) + 0.0003 * 9 < n1.total.unserved_upper_mw
    inputs = plflab.branch_outages(twin_lines(), shares)
    for same in (inputs, [0.03, 0.01, 0.02]):
        again = contingencies(twin_study(), probabilities=same, samples=1)
        assert again.total.left_out == pytest.approx(left_out)


def test_generators_and_groups_with_a_dispatch_agree_with_runpp():
    study = loaded("case9", 0.15, dispatch=plflab.ProRata(), enforce_q_lims=True)
    groups = {"both": [("gen", 0), ("line", 1)], "spur": [("line", 3)]}
    n1 = contingencies(study, [("gen", 1), groups], limits={"min_vm_pu": 0.95}, samples=4, seed=3)
    base = study.net
    for row, members in (groups | {1: [("gen", 1)]}).items():
        lowest = []
        for loads in study.sample(4, seed=3).to_numpy():
            net = copy.deepcopy(base)
            net.load["scaling"] = loads / net.load.p_mw
            for table, label in members:
                net[table].loc[label, "in_service"] = False
            runs = net.gen.in_service & ~net.gen.bus.isin(pp.topology.unsupplied_buses(net))
            net.gen["p_mw"] = net.gen.max_p_mw * min(loads.sum() / net.gen.max_p_mw[runs].sum(), 1)
            pp.runpp(net, enforce_q_lims=True, numba=False)
            lowest.append(net.res_bus.vm_pu.min())
        assert n1.table.set_index("row").lowest_vm_pu[row] == pytest.approx(min(lowest), abs=1e-7)


@pytest.mark.filterwarnings("ignore::plflab.PlflabWarning")
@given(
    rows=st.sets(st.integers(0, 8), min_size=1, max_size=2),
    seed=st.integers(0, 99),
    low=st.floats(0.9, 0.97),
    thermal=st.sampled_from([None, plflab.Thermal()]),
)
@settings(max_examples=6)
def test_an_outage_has_the_risk_of_the_network_without_it(rows, seed, low, thermal):
    net, limits = plflab.load_network("case9"), {"min_vm_pu": low, "max_loading_percent": 70}
    rows = sorted(rows - {0}) or [1]  # line 0 is the slack's only one
    inputs = [*plflab.uncertain_loads(net, 0.2), Input("ambient_c", None, 20)][: 4 if thermal else 3]
    study = Study(net, inputs, thermal=thermal)
    n1 = contingencies(study, {"out": {"line": rows}}, limits=limits, samples=60, seed=seed)
    row = n1.table.iloc[0]
    assert row.ci_low <= row.probability <= row.ci_high
    assert row.probability - n1.intact.probability - 1e-12 <= row.added <= row.probability
    net.line.loc[rows, "in_service"] = False
    if pp.topology.unsupplied_buses(net):
        assert row.probability == 1
    elif not row.failed:
        risk = Study(net, inputs, thermal=thermal).run(samples=60, seed=seed).risk(**limits)
        assert row.probability == pytest.approx(risk.system.probability[ANY])
        both = n1.elements.merge(risk.elements, on=["event", "table", "row"]).dropna(subset="probability_y")
        assert_allclose(both.probability_x, both.probability_y)


def test_tap_changers_act_after_the_outage():
    net = pp.create_empty_network()
    pp.create_buses(net, 2, [110, 20])
    pp.create_ext_grid(net, 0)
    pp.create_load(net, 1, 20, 8)
    for _ in range(2):
        pp.control.DiscreteTapControl(net, pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV"), 0.98, 1.02)
    table = contingencies(Study(net, [], run_control=True), samples=1).table
    net.trafo.loc[0, "in_service"] = False
    pp.runpp(net, run_control=True, numba=False)
    assert net.trafo.tap_pos[1] < 0
    assert_allclose(table.lowest_vm_pu, net.res_bus.vm_pu[1], atol=1e-7)


@pytest.mark.parametrize(("samples", "start"), [(1, "^1 load flow has no"), (2, "^2 load flows have no")])
def test_the_warning_counts_the_load_flows_without_a_solution(samples, start):
    with pytest.warns(FailedSamplesWarning, match=start):
        contingencies(twin_study(), "ext_grid", samples=samples)


def test_samples_without_a_solution_never_make_an_outage_look_safe():
    net = twin_lines()
    net.line["x_ohm_per_km"], net.line["max_i_ka"] = [20, 20, 0.1], 9.0  # one line carries 10 MW at most
    study = Study(net, [Input("load.p_mw", 0, plflab.Discrete([2, 14], [0.5, 0.5]))])
    with pytest.warns(FailedSamplesWarning, match="count as breaking a limit"):
        n1 = contingencies(study, [("line", 3), "ext_grid"], 0.01, {"min_vm_pu": 0.1}, samples=40)
    heavy = int((study.sample(40, seed=1) == 14).sum().item())
    assert n1.table.table.tolist() == ["ext_grid", "line"]
    assert n1.table.failed.tolist() == [40, heavy]
    assert n1.table.probability.tolist() == n1.table.added.tolist() == [1, heavy / 40]
    assert n1.table.lower_bound.tolist() == [0, 0]
    assert np.isnan(n1.table.unserved_mw[0])
    assert n1.total.unserved_upper_mw > 0.0099 * 15 * heavy / 40 * 2
    assert n1.plot_map().get_xticklabels()[-1].get_text() == "no solution"
    assert "no solution" in n1.plot(by="risk").get_legend_handles_labels()[1]
    plt.close("all")


def test_what_the_intact_network_breaks_does_not_hide_the_outages():
    n1 = contingencies(twin_study(), limits={"max_vm_pu": {0: 0.99}}, samples=200)
    assert (n1.table.probability == 1).all()
    assert n1.table.added.tolist() == contingencies(twin_study(), samples=200).table.probability.tolist()
    assert "over-voltage" not in n1.table.worst_event.tolist()
    assert "Without any outage a limit is broken in 100 %" in repr(n1)


def test_a_study_with_outages_of_its_own():
    net = twin_lines()
    study = Study(net, plflab.branch_outages(net, {3: 0.2, 7: 0.2}))
    with pytest.raises(PlflabError, match="would count again"):
        contingencies(study, probabilities=0.1)
    table = contingencies(study, limits={"max_loading_percent": 200}, samples=300).table.set_index("row")
    other_is_out = 1 - study.sample(300, seed=1)["line.in_service[7]"].mean()
    assert table.loc[3, ["probability", "unserved_mw"]].tolist() == pytest.approx(other_is_out * np.r_[1, 10])


def test_a_rule_cannot_undo_an_outage():
    study = twin_study(dispatch=lambda samples: {"line.in_service": np.ones((len(samples), 3))})
    assert_frame_equal(contingencies(study, samples=50).table, contingencies(twin_study(), samples=50).table)


def test_what_is_ignored_is_told():
    net = twin_lines()
    net.line["in_service"], net.line["parallel"] = [False, True, True], [1, 2, 1]
    with pytest.warns(PlflabWarning) as said:
        n1 = contingencies(Study(net, []), {"line": [7, 3]}, 0.3, {"max_q_mvar": 1}, samples=1)
    assert len(said) == 3
    for words in ("already (line 7)", "together (line 3)", "not max_q_mvar", "Two or more outages at once"):
        assert words in " ".join(n1.notes)
    unrated = contingencies(loaded("case14"), ("line", 0), samples=1)
    assert any("no rating" in note for note in unrated.notes)
    assert unrated.elements.query("event == 'overload'").probability.isna().all()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"outages": "lines"}, "did you mean 'line'"),
        ({"outages": []}, "no outage to solve"),
        ({"outages": [3]}, "outages has 3; give a table"),
        ({"outages": ("line", 4)}, "has no row 4"),
        ({"outages": ("line", "line 0-1")}, "give a label: 7, 3"),
        ({"outages": ["line", ("line", 3)]}, "lists line 3 twice"),
        ({"outages": {"tower": []}}, "is empty"),
        ({"outages": {"tower": [3, 7]}}, "where an element should be"),
        ({"probabilities": 1}, "is 1 for line 7"),
        ({"probabilities": [0.1]}, "one for each of the 3"),
        ({"probabilities": {"line": {3: 0.1}}}, "has no entry for line 7"),
        ({"probabilities": {"trafo": 0.1}}, "no table or group among the outages"),
        ({"probabilities": pd.Series([0.1] * 3)}, "say whose rows"),
        ({"limits": {"max_v": 1}}, "no limit 'max_v'"),
        ({"limits": 3}, "give a dict"),
        ({"samples": 0}, "samples is 0"),
        ({"client": 3}, "give a dask"),
    ],
)
def test_bad_arguments(arguments, words):
    with pytest.raises(PlflabError, match=words):
        contingencies(twin_study(), **arguments)


def test_one_solver_serves_all_outages_and_threads_change_nothing(monkeypatch):
    built, build = [], CompiledSolver.__init__
    monkeypatch.setattr(CompiledSolver, "__init__", lambda *given: built.append(build(*given)))
    one, two = (contingencies(loaded("case30", threads=threads), samples=40) for threads in (1, 2))
    assert len(built) == 4  # for each study, its own and that of all its outages
    assert_frame_equal(one.table, two.table, check_exact=True)
    assert_frame_equal(one.elements, two.elements, check_exact=True)
    monkeypatch.setattr(outage_sweep, "_PIECE", 1)
    assert_frame_equal(contingencies(loaded("case30"), samples=40).table, one.table)


def test_memory_does_not_grow_with_the_samples():
    study, peaks = twin_study(threads=1), []
    for samples in (1, 10_000, 100_000):
        tracemalloc.start()
        contingencies(study, ("line", 3), samples=samples, progress=False)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.3 * peaks[1]


def test_progress(monkeypatch, capsys):
    monkeypatch.setattr(schedule, "_QUIET_SECONDS", 0)
    for progress in (True, False):
        contingencies(twin_study(), samples=10, progress=progress)
        assert ("/30" in capsys.readouterr().err) == progress


def test_a_cluster_gives_the_same_answer():
    from distributed import Client

    study = loaded("case9")
    with Client(processes=False, n_workers=1, threads_per_worker=2, dashboard_address=None) as client:
        found = contingencies(study, "gen", samples=100, client=client)
    assert_frame_equal(found.table, contingencies(study, "gen", samples=100).table, check_exact=True)


def test_the_figures_show_the_table():
    n1 = contingencies(twin_study(), samples=200)
    ax = n1.plot()
    assert [bar.get_width() for bar in ax.containers[0]] == n1.table.probability.tolist()
    assert ax.get_yticklabels()[1].get_text() == "line 0–1 (row 7)"
    ax = n1.plot_map()
    labels = [each.get_text() for each in ax.get_xticklabels()]
    cells = pd.DataFrame(ax.collections[0].get_array().filled(0), columns=labels)
    assert cells["line 0–1 (row 3), overload"].tolist() == [0, 0, n1.table.probability[1], 0]
    with pytest.raises(PlflabError, match="needs the outages' probabilities"):
        n1.plot(by="risk")
    contingencies(Study(twin_lines(), []), "load", samples=1).plot_map()  # nothing is broken
    plt.close("all")


FILE = """
version = 1
network = "case9"
seed = 4
loads = { cv = 0.1 }
method = { samples = 100 }
limits = { min_vm_pu = 0.95, max_q_mvar = 90 }
[contingencies]
samples = 50
"""


def test_a_study_file_and_its_report(tmp_path):
    more = """
outages = { line = [1, 4], gen = "all" }
groups = { "<tower>" = { line = [2, 3] } }
unavailability = { line = { 1 = 0.01, 4 = 0.02 }, gen = 0.03, "<tower>" = 0.001 }
"""
    (path := tmp_path / "study.toml").write_text(FILE + more)
    file = plflab.load_study(path)
    file.run(out := tmp_path / "out", progress=False)
    outages = [{"line": [1, 4]}, "gen", {"<tower>": [("line", 2), ("line", 3)]}]
    same = contingencies(file.study, outages, [0.01, 0.02, 0.03, 0.03, 0.001], {"min_vm_pu": 0.95}, 50, 4)
    assert_frame_equal(file.contingencies().table, same.table)
    assert_allclose(pd.read_csv(out / "contingencies.csv").risk, same.table.risk)
    assert_allclose(pd.read_csv(out / "contingency_total.csv").iloc[0], same.total)
    assert len(pd.read_csv(out / "contingency_elements.csv")) == len(same.elements)
    report = (out / "report.html").read_text("utf-8")
    assert ">Contingencies</h2>" in report
    assert "&lt;tower&gt;" in report
    assert "<tower>" not in report
    path.write_text(FILE + "groups.tower.line = [2, 3]")
    with pytest.warns(FailedSamplesWarning):
        assert len(plflab.load_study(path).contingencies().table) == 10


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("outages = { lines = 1 }", r"contingencies\.outages\.lines: .*did you mean 'line'"),
        ("outages = { line = 99 }", r"contingencies\.outages\.line: There is no line 99"),
        ("outages = {}", "no outage to solve"),
        ("groups.gen.line = 1", r"contingencies\.groups\.gen: This could be a table"),
        ("unavailability = 5", r"contingencies\.unavailability: It is 5"),
        ("unavailability = { line = { 1 = 0.1 } }", ": unavailability has no entry for line 0"),
        ("unavailability = { tower = 0.1 }", "There is no 'tower'"),
    ],
)
def test_mistakes_in_a_study_file(tmp_path, line, words):
    (path := tmp_path / "study.toml").write_text(FILE + line)
    with pytest.raises(PlflabError, match=words):
        plflab.load_study(path)
