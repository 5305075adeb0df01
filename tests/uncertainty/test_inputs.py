import copy
import dataclasses
import pickle

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from reference import empty
from scipy import stats

from plflab import Discrete, Input, PlflabError, PlflabWarning, Study, scale_to_penetration, uncertain_loads
from plflab.uncertainty.wiring import Wiring

DISTRIBUTION = stats.norm(10, 1)


@pytest.fixture(scope="module")
def net():
    """Unsorted loads: ordinary (7, 3), negative (5), purely reactive (9), zero (1), off (4, 2)."""
    net = empty()
    pp.create_buses(net, 3, 20, in_service=[True, True, False])
    pp.create_ext_grid(net, 0)
    pp.create_line(net, 0, 1, 1, "NA2XS2Y 1x240 RM/25 12/20 kV")
    pp.create_loads(
        net,
        [1, 1, 1, 1, 1, 1, 2],
        p_mw=[6, 2, -4, 0, 0, 1, 1],
        q_mvar=[3, -0.5, 1, 2, 0, 1, 1],
        in_service=[True, True, True, True, True, False, True],
        index=[7, 3, 5, 9, 1, 4, 2],
        name=list("abcdefg"),
    )
    pp.create_gen(net, 1, 1)
    pp.create_asymmetric_load(net, 1, p_b_mw=2, q_b_mvar=1)
    return net


def cells(net, inputs, *values):
    """What one sample writes, by (column, row label)."""
    columns = Wiring(net, inputs).columns(np.array(values, dtype=float)[:, None])
    return {
        (column, row): value
        for column, (positions, driven) in columns.items()
        for row, value in zip(net[column.split(".")[0]].index[positions], driven[:, 0], strict=True)
    }


def test_columns_hold_the_driven_positions_in_order(net):
    wiring = Wiring(
        net, [Input("load.p_mw", np.int64(5), DISTRIBUTION), Input("load.p_mw", 7, [1, 3], name="town")]
    )
    assert wiring.names == ["load.p_mw[5]", "town"]
    assert [marginal.mean for marginal in wiring.marginals] == [10, 2]
    ((column, (positions, values)),) = wiring.columns(np.array([[1.0, 2, 3], [4, 5, 6]])).items()
    assert (column, positions.tolist(), values.flags.c_contiguous) == ("load.p_mw", [0, 2], True)
    assert_array_equal(values, [[4, 5, 6], [1, 2, 3]])
    assert_array_equal(wiring.matrices["load.p_mw"][1].toarray(), [[0, 1], [1, 0]])


def test_a_group_shares_its_total_and_keeps_each_power_factor(net):
    group = Input("load.p_mw", pd.Index([3, 7, 9]), DISTRIBUTION, power_factor="constant")
    assert group.name == "load.p_mw[3, 7, 9]"
    assert cells(net, [group], 16) == {
        ("load.p_mw", 7): 12,
        ("load.p_mw", 3): 4,
        ("load.p_mw", 9): 0,
        ("load.q_mvar", 7): 6,
        ("load.q_mvar", 3): -1,
    }


@given(st.lists(st.floats(0.01, 100), min_size=3, max_size=3), st.floats(-100, 100))
def test_shares_divide_the_total_by_position_or_label(net, weights, total):
    rows = [3, 9, 7]
    expected = {("load.p_mw", row): total * w / sum(weights) for row, w in zip(rows, weights, strict=True)}
    for shares in (weights, pd.Series(weights, rows).sort_index(), dict(zip(rows, weights, strict=True))):
        assert cells(net, [Input("load.p_mw", rows, DISTRIBUTION, shares=shares)], total) == pytest.approx(
            expected
        )


def test_each_row_takes_the_value_of_a_column_that_is_no_power(net):
    assert list(cells(net, [Input("load.scaling", [7, 3], DISTRIBUTION)], 1.5).values()) == [1.5, 1.5]


@pytest.mark.parametrize(("power_factor", "q"), [(0.8, 3), (-0.8, -3), (1, 0)])
def test_a_power_factor_sets_reactive_power_with_its_sign(net, power_factor, q):
    written = cells(net, [Input("load.p_mw", 9, DISTRIBUTION, power_factor=power_factor)], 4)
    assert written == pytest.approx({("load.p_mw", 9): 4, ("load.q_mvar", 9): q})


def test_further_cells_follow_linearly(net):
    source = Input(
        "asymmetric_load.p_b_mw", 0, DISTRIBUTION, power_factor="constant", also={("gen.p_mw", 0): -2}
    )
    assert cells(net, [source], 4) == {
        ("asymmetric_load.p_b_mw", 0): 4,
        ("asymmetric_load.q_b_mvar", 0): 2,
        ("gen.p_mw", 0): -8,
    }


def test_an_input_is_immutable_and_can_be_copied():
    measured = np.array([1.0, 3.0])
    source = Input("load.p_mw", [7, 3], measured, shares=[1, 3], also={("gen.p_mw", 0): 1})
    measured[:] = 0
    with pytest.raises(AttributeError):
        source.row = 1
    twin = dataclasses.replace(pickle.loads(pickle.dumps(source)), name="twin")
    assert (repr(twin), twin.shares, twin.also) == ("<Input twin: mean 2, std 1>", (0.25, 0.75), source.also)


@pytest.mark.parametrize(
    ("column", "row", "options", "message"),
    [
        ("load.p_mw", None, {}, "has no row"),
        ("ambient_c", 3, {}, "shared by all branches"),
        ("p_mw", 7, {}, "table.column"),
        ("loads.p_mw", 7, {}, "did you mean 'load'"),
        ("res_bus.vm_pu", 0, {}, "no element table 'res_bus'"),
        ("load.pmw", 7, {}, "did you mean 'p_mw'"),
        ("load.name", 7, {}, "does not hold numbers"),
        ("load.p_mw", 0, {}, "no row 0; choose from 7, 3"),
        ("load.p_mw", "b", {}, "name of row 3"),
        ("load.p_mw", "7", {}, "number 7, not text"),
        ("sgen.p_mw", 0, {}, "table is empty"),
        ("load.p_mw", [], {}, "one or more labels"),
        ("load.p_mw", np.array([True, False]), {}, "mask"),
        ("load.p_mw", {7: 1, 3: 2}, {}, "one or more labels"),
        ("load.p_mw", [7, 7], {}, "row 7 twice"),
        ("load.p_mw", [9, 1], {}, "pass shares="),
        ("load.p_mw", [7, 3], {"shares": [1]}, "give 2 finite weights"),
        ("load.p_mw", [7, 3], {"shares": [1, -1]}, "sum is not zero"),
        ("load.p_mw", [7, 3], {"shares": {7: 1}}, "no entry for row 3"),
        ("load.scaling", [7, 3], {"shares": [1, 1]}, "shares divide a power"),
        ("load.q_mvar", 7, {"power_factor": 0.9}, "active power"),
        ("gen.p_mw", 0, {"power_factor": 0.9}, "no column gen.q_mvar"),
        ("load.p_mw", 7, {"power_factor": 95}, "power_factor is 95"),
        ("load.p_mw", 9, {"power_factor": "constant"}, "load 9 has p = 0 and q = 2"),
        ("load.p_mw", 7, {"also": {"load.q_mvar": 1}}, "write it like"),
        ("load.p_mw", 7, {"also": {("load.q_mvar", 7): np.nan}}, "finite number"),
        ("load.p_mw", 7, {"also": {("load.p_mw", 7): 2}}, "already set"),
        ("load.p_mw", 7, {"name": 3}, "name 3"),
        ("load.in_service", 7, {}, "other than 0 and 1"),
    ],
)
def test_bad_inputs_are_explained(net, column, row, options, message):
    with pytest.raises(PlflabError, match=message):
        Wiring(net, [Input(column, row, DISTRIBUTION, **options)])


def test_a_bad_distribution_names_its_input():
    with pytest.raises(PlflabError, match=r"Input 'load.p_mw\[7\]': 1 of the 2 measured"):
        Input("load.p_mw", 7, [1, np.nan])


def test_clashing_inputs_are_explained(net):
    first = Input("load.p_mw", 7, DISTRIBUTION, name="a", power_factor="constant")
    with pytest.raises(PlflabError, match=r"load.q_mvar\[7\] is already set by input 'a'"):
        Wiring(net, [first, Input("load.q_mvar", 7, DISTRIBUTION)])
    with pytest.raises(PlflabError, match="2 inputs are called 'a'"):
        Wiring(net, [first, Input("load.p_mw", 3, DISTRIBUTION, name="a")])
    with pytest.raises(PlflabError, match=r"Entry 1 .* join lists"):
        Wiring(net, [first, uncertain_loads(net)])


def test_an_idle_element_is_warned_of_unless_an_input_switches_it(net):
    with pytest.warns(PlflabWarning, match=r"\(load 4, load 2\)") as caught:
        Study(net, [Input("load.p_mw", [4, 2, 7], DISTRIBUTION, power_factor="constant")])
    assert len(caught) == 1
    switched = [
        Input("load.p_mw", 4, DISTRIBUTION),
        Input("load.in_service", 4, Discrete([0, 1], [0.5, 0.5])),
    ]
    assert cells(net, switched, 3, 1) == {("load.p_mw", 4): 3, ("load.in_service", 4): 1}


@pytest.mark.parametrize("independent_q", [False, True])
def test_uncertain_loads_are_centred_on_the_network(net, independent_q):
    before = copy.deepcopy(net.load)
    inputs = uncertain_loads(net, 0.1, independent_q=independent_q)
    written = cells(net, inputs, *(marginal.mean for marginal in Wiring(net, inputs).marginals))
    assert (written.pop(("asymmetric_load.p_b_mw", 0)), written.pop(("asymmetric_load.q_b_mvar", 0))) == (
        2,
        1,
    )
    assert {row for _, row in written} == {7, 3, 5, 9, 1}
    assert written == pytest.approx({key: net.load.at[key[1], key[0][5:]] for key in written})
    pd.testing.assert_frame_equal(net.load, before)


def test_uncertain_loads_spread_by_size(net):
    def spreads(*arguments, **options):
        return [m.std for m in Wiring(net, uncertain_loads(net, *arguments, **options)).marginals]

    assert [each.name for each in uncertain_loads(net)][2:4] == ["load.p_mw[5]", "load.q_mvar[9]"]
    assert_allclose(spreads(), [0.3, 0.1, 0.2, 0.1, 0, 0.1])
    with pytest.raises(PlflabError, match="asymmetric loads, give one number"):
        spreads([0.1] * 7)
    net = copy.deepcopy(net)
    net.asymmetric_load["in_service"] = False
    assert_allclose(spreads(0), np.zeros(5))
    assert_allclose(spreads(1, independent_q=True), [6, 3, 2, 0.5, 4, 1, 0, 2, 0, 0])
    assert_allclose(spreads([0.1, 0.2, 0.3, 0.4, 0, 0, 0]), [0.6, 0.4, 1.2, 0.8, 0])
    assert_allclose(spreads(pd.Series({1: 0, 3: 0.2, 5: 0.3, 7: 0.1, 9: 0.4})), [0.6, 0.4, 1.2, 0.8, 0])


@pytest.mark.parametrize(
    ("cv", "message"), [(-0.1, "-0.1 for load 7"), ([0.1], "one number, or 7"), ({7: 0.1}, "row 3, 5, 9, 1")]
)
def test_a_bad_cv_is_explained(net, cv, message):
    with pytest.raises(PlflabError, match=message):
        uncertain_loads(net, cv)


def test_a_cv_in_percent_is_noticed(net):
    with pytest.warns(PlflabWarning, match="cv reaches 5,"):
        uncertain_loads(net, 5)


def test_an_asymmetric_load_without_a_value_is_explained(net):
    net = copy.deepcopy(net)
    net.asymmetric_load["p_c_mw"] = np.nan
    with pytest.raises(PlflabError, match="Asymmetric load 0 has p_c_mw=nan"):
        uncertain_loads(net)


def test_built_distributions_have_one_interface_and_serve_other_inputs(net):
    ordinary, *_, zero, _ = uncertain_loads(net, 0.1)
    (scaled,) = scale_to_penetration(net, [Input("gen.p_mw", 0, stats.expon())], 50)
    for each, exact in ((ordinary, stats.norm(6, 0.6)), (scaled, stats.expon(scale=3))):
        distribution = Input("load.q_mvar", 3, each.distribution).distribution
        assert_allclose(
            [distribution.mean(), distribution.std(), distribution.quantile(0.9)],
            [exact.mean(), exact.std(), exact.ppf(0.9)],
        )
    assert (zero.distribution.mean(), zero.distribution.std(), zero.distribution.quantile(0.9)) == (0, 0, 0)


@pytest.fixture(scope="module")
def plants(net):
    net = copy.deepcopy(net)
    pp.create_sgens(net, [1, 1], 0)
    return net, [Input("sgen.p_mw", row, DISTRIBUTION, name=name) for row, name in enumerate("ab")]


@pytest.mark.parametrize("shares", [[1, 2], {"b": 2, "a": 1}, pd.Series({"b": 2, "a": 1})])
def test_penetration_is_shared_by_position_or_name(plants, shares):
    assert_allclose(
        [each.distribution.mean() for each in scale_to_penetration(*plants, 50, shares=shares)], [1, 2]
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shares": {0: 5, 1: 5}}, "no entry for input name a, b"),
        ({"shares": 3}, "shares is 3"),
        ({"shares": [1, np.inf]}, "finite"),
        ({"inputs": []}, "no inputs to scale"),
        ({"net": "case9"}, "not a network"),
    ],
)
def test_bad_scaling_is_explained(plants, options, message):
    with pytest.raises(PlflabError, match=message):
        scale_to_penetration(**{"net": plants[0], "inputs": plants[1], "percent": 50} | options)
