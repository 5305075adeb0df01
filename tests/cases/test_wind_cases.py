"""The cases of Papaefthymiou (2007), against runpp and the thesis's tables."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from reference import runpp

import plflab
from plflab import PlflabError, cases, datasets

SLACK = "res_ext_grid.p_mw"

# Table C.3, three branches a line: from, to, r, x and b in pu on 100 MVA, and the tap (0 for a line).
BRANCHES = """
1 2 0.0035 0.0411 0.6987 0       1 39 0.001 0.025 0.75 0          2 3 0.0013 0.0151 0.2572 0
2 25 0.007 0.0086 0.146 0        3 4 0.0013 0.0213 0.2214 0       3 18 0.0011 0.0133 0.2138 0
4 5 0.0008 0.0128 0.1342 0       4 14 0.0008 0.0129 0.1382 0      5 6 0.0002 0.0026 0.0434 0
5 8 0.0008 0.0112 0.1476 0       6 7 0.0006 0.0092 0.113 0        6 11 0.0007 0.0082 0.1389 0
7 8 0.0004 0.0046 0.078 0        8 9 0.0023 0.0363 0.3804 0       9 39 0.001 0.025 1.2 0
10 11 0.0004 0.0043 0.0729 0     10 13 0.0004 0.0043 0.0729 0     13 14 0.0009 0.0101 0.1723 0
14 15 0.0018 0.0217 0.366 0      15 16 0.0009 0.0094 0.171 0      16 17 0.0007 0.0089 0.1342 0
16 19 0.0016 0.0195 0.304 0      16 21 0.0008 0.0135 0.2548 0     16 24 0.0003 0.0059 0.068 0
17 18 0.0007 0.0082 0.1319 0     17 27 0.0013 0.0173 0.3216 0     21 22 0.0008 0.014 0.2565 0
22 23 0.0006 0.0096 0.1846 0     23 24 0.0022 0.035 0.361 0       25 26 0.0032 0.0323 0.513 0
26 27 0.0014 0.0147 0.2396 0     26 28 0.0043 0.0474 0.7802 0     26 29 0.0057 0.0625 1.029 0
28 29 0.0014 0.0151 0.249 0      12 11 0.0016 0.0435 0 1.006      12 13 0.0016 0.0435 0 1.006
6 31 0 0.025 0 1.07              10 32 0 0.02 0 1.07              19 33 0.0007 0.0142 0 1.07
20 34 0.0009 0.018 0 1.009       22 35 0 0.0143 0 1.025           23 36 0.0005 0.0272 0 1
25 37 0.0006 0.0232 0 1.025      2 30 0 0.0181 0 1.025            29 38 0.0008 0.0156 0 1.025
19 20 0.0007 0.0138 0 1.06
"""


def run(study):
    return study.run(samples=8_192, sampler="sobol", seed=1)


def assert_as_printed(values, mean, std, samples, half_digit):
    """Within three standard errors of the thesis's sample, and its rounding."""
    error = values.std() / np.sqrt(samples)
    assert values.mean() == pytest.approx(mean, abs=3 * error + half_digit)
    assert values.std() == pytest.approx(std, abs=3 * error * np.sqrt(values.kurt() + 2) / 2 + half_digit)


def test_the_feeder_at_its_tabulated_loads():
    net = cases.lelystad(0).net
    solved = runpp(net)
    assert (len(net.bus), len(net.line) + len(net.impedance), len(net.sgen)) == (33, 32, 17)
    assert solved.res_bus.vm_pu[42] == pytest.approx(0.94789, abs=5e-6)
    assert solved.res_ext_grid.p_mw[0] == pytest.approx(3.4742, abs=5e-5)
    assert solved.res_line.pl_mw.sum() + solved.res_impedance.pl_mw.sum() == pytest.approx(0.18818, abs=5e-6)


@pytest.mark.parametrize("case", [cases.lelystad, cases.new_england_wind, cases.netherlands])
def test_samples_agree_with_runpp(case):
    study = case()
    batch = study.solve(study.sample(2, seed=1))
    cells = {
        name: batch[name] for name in ("load.p_mw", "load.q_mvar", "sgen.p_mw", "gen.p_mw") if name in batch
    }
    for sample in range(2):
        solved = runpp(study.net, cells, sample)
        assert_allclose(batch["res_bus.vm_pu"][sample], solved.res_bus.vm_pu, atol=1e-7)
        assert_allclose(batch[SLACK][sample], solved.res_ext_grid.p_mw, atol=1e-4)


@settings(max_examples=5)
@given(st.floats(0, 0.6), st.floats(0, 2))
def test_the_feeders_loads_grow_and_its_one_generator_does_not(turbine_mw, load_factor):
    net = cases.lelystad(turbine_mw, load_factor=load_factor).net
    assert_allclose(
        net.load[["p_mw", "q_mvar"]].sum(), load_factor * np.array([3.486, 1.85]) - [0.2, 0.124], atol=1e-12
    )
    assert (net.sgen.sn_mva == turbine_mw).all()


@pytest.mark.parametrize(
    ("dependence", "mean", "std"),
    [
        ("lower-bound", -0.30, 0.85),
        ("comonotonic", -0.27, 2.00),
        ("independent", -0.30, 2.22),
        ("countermonotonic", -0.27, 2.40),
    ],
)
def test_table_6_1(dependence, mean, std):
    assert_as_printed(run(cases.lelystad(dependence=dependence)).values(SLACK)[0], mean, std, 5_000, 0.005)


def test_joining_whole_loads_keeps_their_distributions_and_widens_the_flow():
    apart, whole = (run(cases.lelystad(shared_frame=shared)) for shared in (True, False))
    assert_allclose(
        whole.inputs.agg(["mean", "std"]), apart.inputs.agg(["mean", "std"]), rtol=3 / np.sqrt(8_192)
    )
    # Sorting the totals against each other is the worst coupling, by the rearrangement inequality.
    wind, load = (np.sort(apart.inputs.filter(like=kind).sum(axis=1)) for kind in ("wind", "load"))
    net_load = whole.inputs.filter(like="load").sum(axis=1) - whole.inputs.filter(like="wind").sum(axis=1)
    assert net_load.std() == pytest.approx(np.std(load[::-1] - wind), rel=3 / np.sqrt(2 * 8_192))
    assert whole.std(SLACK)[0] > 1.1 * apart.std(SLACK)[0]


def test_the_39_bus_base_case():
    net = cases.new_england_wind(0).net
    solved = runpp(net)
    assert (len(net.load), net.load.p_mw.sum()) == (19, pytest.approx(6097.1))
    assert net.gen.max_p_mw.sum() == 5620
    assert solved.res_ext_grid.p_mw[0] == pytest.approx(520.81, abs=0.005)
    assert solved.res_line.pl_mw.sum() + solved.res_trafo.pl_mw.sum() == pytest.approx(43.711, abs=5e-4)


def test_the_39_bus_branches_are_table_c_3_which_differs_from_case39_in_one_charging():
    admittance = np.zeros((39, 39), complex)
    for start, end, r, x, b, tap in np.array(BRANCHES.split(), float).reshape(46, 6):
        ends, y, tap = [int(start) - 1, int(end) - 1], 1 / complex(r, x), tap or 1
        admittance[np.ix_(ends, ends)] += [[(y + 0.5j * b) / tap**2, -y / tap], [-y / tap, y + 0.5j * b]]

    def mismatch(net):
        bus = runpp(net).res_bus
        v = (bus.vm_pu * np.exp(1j * np.radians(bus.va_degree))).to_numpy()
        return (v * np.conj(admittance @ v) + (bus.p_mw + 1j * bus.q_mvar).to_numpy() / 100) / abs(v) ** 2

    assert_allclose(mismatch(cases.new_england_wind(0).net), 0, atol=1e-6)
    expected = np.isin(np.arange(1, 40), [25, 26]) * 0.5j * (0.531 - 0.513)
    assert_allclose(mismatch(plflab.load_network("case39")), expected, atol=1e-6)


def test_tables_6_8_and_6_9_without_wind():
    result = run(cases.new_england_wind(0))
    assert_as_printed(result.inputs["load 4"], 373.91, 93.23, 10_000, 0.005)
    assert_as_printed(result.values(SLACK)[0], 126.73, 198.12, 10_000, 0.005)


@pytest.mark.parametrize("rank", [0.7, 0.2])
def test_the_plants_have_their_rank_correlation_and_ignore_the_load(rank):
    drawn = cases.new_england_wind(1500, rank_correlation=rank).sample(10_000, seed=1)
    found = drawn[["wind 4", "wind 20", "load 4", "load 20"]].corr("spearman").to_numpy()
    # A correlation r has a standard error of about (1 - r²) / √n.
    for pair, expected in (((0, 1), rank), ((0, 2), 0), ((2, 3), 0.89)):
        assert found[pair] == pytest.approx(expected, abs=4 * (1 - expected**2) / 100)
    assert_allclose(drawn.filter(like="wind").agg(["min", "max"]).T, [[0, 100]] * 15)


def test_the_samples_that_fail_at_6000_mw_fail_in_runpp_too():
    study = cases.new_england_wind(6000)
    batch = study.solve(study.sample(500, seed=1))
    cells = {name: batch[name] for name in ("load.p_mw", "load.q_mvar", "sgen.p_mw", "gen.p_mw")}
    failed = np.flatnonzero(~batch.converged)
    assert failed.size
    assert all(runpp(study.net, cells, sample, max_iteration=30) is None for sample in failed[:3])


def test_the_dutch_parks_have_the_capacity_factors_they_were_fitted_to():
    parks = datasets.printed("papaefthymiou_wind_parks").iloc[:15]
    drawn = cases.netherlands().sample(20_000, seed=1)
    wind = drawn.iloc[:, 1:]
    expected = (parks.capacity_mw * parks.table_4_1_capacity_factor_percent / 100).to_numpy()
    assert wind.max().sum() == pytest.approx(5000)
    assert (abs(wind.mean() - expected) < 4 * wind.sem()).all()
    # Sheppard's formula, at the printed rank correlation of 0.91 between the speeds.
    both_windy = (drawn.W7.median() < drawn.W7) & (drawn.W8.median() < drawn.W8)
    orthant = 0.25 + np.arcsin(2 * np.sin(np.pi * 0.91 / 6)) / (2 * np.pi)
    assert both_windy.mean() == pytest.approx(orthant, abs=4 * both_windy.sem())


def test_the_sixteenth_park_needs_a_repair_and_says_so():
    with pytest.warns(plflab.CorrelationWarning, match="-0.2272"):
        assert cases.netherlands(expert=True).inputs[-1].name == "W16"


@pytest.mark.parametrize(
    ("make", "pair"),
    [
        (lambda: cases.netherlands(dependence=plflab.Independent()), ["W7", "W8"]),
        (lambda: cases.new_england_wind(correlation=None), ["wind 4", "wind 20"]),
        (lambda: cases.le118(correlation=0), ["wind 2", "wind 14"]),
        (lambda: cases.lelystad(dependence=None, correlation=0), ["wind 23", "wind 24"]),
    ],
)
def test_ones_own_dependence_replaces_the_thesiss(make, pair):
    assert abs(make().sample(2_500, seed=1)[pair].corr().iloc[0, 1]) < 4 / 50


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: cases.lelystad(-0.4), "turbine_mw is -0.4"),
        (lambda: cases.lelystad("high"), "turbine_mw is 'high'"),
        (lambda: cases.lelystad(load_factor=np.nan), "load_factor is nan"),
        (lambda: cases.lelystad(dependence="lower_bound"), "did you mean 'lower-bound'"),
        (lambda: cases.lelystad(shared_frame="no"), "give True or False"),
        (lambda: cases.netherlands(expert="no"), "give True or False"),
        (lambda: cases.lelystad(correlation=0.3), "give dependence=None"),
        (lambda: cases.new_england_wind(np.inf), "wind_mw is inf"),
        (lambda: cases.new_england_wind(rank_correlation=70), "from -1 to 1"),
    ],
)
def test_mistakes_are_named(make, message):
    with pytest.raises(PlflabError, match=message):
        make()
