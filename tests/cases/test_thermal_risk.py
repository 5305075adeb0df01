"""The thesis's 39-bus study, its penetration, and the risk indices that need temperatures."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import everything, network
from scipy import stats

import plflab
from plflab import cases, datasets

T = "temperature_degree_celsius"
SAMPLES = 6_000


@pytest.fixture(scope="module")
def result():
    return cases.new_england(10).run(samples=SAMPLES, seed=1)


def of_branches(result, column):
    return pd.concat([result.values(f"res_{table}.{column}") for table in ("line", "trafo")], axis=1)


def test_the_inputs_are_the_printed_ones(result):
    drawn, error = result.inputs, 4 / np.sqrt(SAMPLES)
    table = datasets.printed("prusty_table_3_3")
    np.testing.assert_allclose(drawn[table.columns].corr(), table, atol=error)
    pv = drawn[["PV 1", "PV 2", "PV 3"]]
    np.testing.assert_allclose(pv.mean(), [235.74, 180.34, 209.34], rtol=0.53 * error)  # Table 3.4
    np.testing.assert_allclose(pv.std() / pv.mean(), [0.5444, 0.5345, 0.5157], rtol=error)  # Table 2.2
    levels = datasets.printed("prusty_table_3_2")
    for bus in (9, 18):
        pairs = np.unique(drawn[[f"load {bus} P", f"load {bus} Q"]], axis=0)
        np.testing.assert_allclose(pairs, 100 * levels[[f"p_{bus}_pu", f"q_{bus}_pu"]])


def test_the_plain_and_the_thermal_study_share_their_draws(result):
    plain = cases.new_england(10, thermal=None).run(samples=SAMPLES, seed=1)
    pd.testing.assert_frame_equal(plain.inputs, result.inputs)
    assert "RSTOL" not in plain.risk().indices
    with pytest.raises(plflab.PlflabError, match="needs temperatures"):
        plain.risk(max_temperature_degree_celsius=50)
    independent = cases.new_england(10, correlation=0).sample(SAMPLES, seed=1).iloc[:, :12]
    np.testing.assert_allclose(independent.corr(), np.eye(12), atol=4 / np.sqrt(SAMPLES))


def test_the_indices_follow_the_printed_equations(result):
    net, risk = network("case39"), result.risk(overload="power")
    rating = np.r_[np.sqrt(3) * 345 * net.line.max_i_ka, net.trafo.sn_mva]
    for name, event, values, limit in [
        ("RSOL", "overload", of_branches(result, "s_mva"), rating),
        ("RSTOL", "thermal overload", of_branches(result, T), 50.0),
    ]:
        probability = (values > limit).mean().to_numpy()
        severity = (
            np.exp(2 * np.log(2) / limit * abs(limit / 2 - values.mean().to_numpy())) - 1
        )  # eqs 3.17, 3.18
        assert risk.indices[name] == pytest.approx(probability @ severity)  # eq. 3.20
        assert risk.system.if_independent[event] == pytest.approx(1 - np.prod(1 - probability))  # eq. 3.15
        assert risk.system.probability[event] == (values > limit).any(axis=1).mean() > 0.1
    p, q = (result.values(f"res_line.{column}") for column in ("p_to_mw", "q_to_mvar"))
    np.testing.assert_allclose(result.values("res_line.s_to_mva"), np.hypot(p, q))


def test_the_temperature_limit_by_default_and_overridden(result, tmp_path):
    hot = result.risk(max_temperature_degree_celsius={"line": 40}).elements.query(
        "event == 'thermal overload'"
    )
    assert hot.groupby("table").limit.unique().map(list).to_dict() == {"line": [40], "trafo": [50]}
    ambient = [plflab.Input("ambient_c", None, stats.norm(20, 5))]
    thermal = plflab.Thermal(rated_rise_c={"trafo3w": 60})
    other = plflab.Study(everything(), ambient, thermal=thermal).run(samples=5, seed=1)
    limits = other.risk().elements.query("event == 'thermal overload'").groupby("table").limit.max()
    assert limits.to_dict() == {"line": 65, "trafo": 65, "trafo3w": 100}
    other.save(tmp_path / "thermal.zip")
    assert repr(plflab.load_result(tmp_path / "thermal.zip")) == repr(other)


def test_the_sample_count_gives_the_variance_coefficient_asked_for(result):
    needed = result.samples_needed("res_load.p_mw", 0.01)
    row = network("case39").load.query("bus == 22").index[0]  # the load of bus 23, whose CV is 11.43 %
    assert needed[row] == pytest.approx(11.43**2, rel=4 * np.sqrt(2 / SAMPLES))
    assert needed[0] == 1
    with pytest.raises(plflab.PlflabError, match="coefficient is 1"):
        result.samples_needed("res_load.p_mw", 1)


@given(st.floats(0, 60), st.booleans())
def test_scaled_inputs_generate_their_share_of_the_load(percent, by_rating):
    net = everything()
    inputs = [
        plflab.Input("sgen.p_mw", 7, stats.beta(2, 3, scale=4e3)),
        plflab.Input("sgen.p_mw", 2, np.array([0.0, 1.0, 5.0]), power_factor=0.9),
        plflab.Input("gen.p_mw", 3, stats.norm(2, 0.5)),
    ]
    scaled = plflab.scale_to_penetration(net, inputs, percent, shares=[1, 2, 5] if by_rating else None)
    batch = plflab.Study(net, scaled).solve()
    output = np.r_[batch["res_sgen.p_mw"][0, :2], batch["res_gen.p_mw"][0, 3]]
    load = (net.load.p_mw * net.load.scaling).drop([0, 53]).sum() + 0.9 * (0.1 + 0.2 + 0.05)  # with phases
    shares = np.array([1, 2, 5] if by_rating else [1600 * 0.7, 2, 2])
    np.testing.assert_allclose(output, percent / 100 * load * shares / shares.sum(), atol=1e-9)
    if percent > 1e-3:
        before, after = (
            plflab.Study(net, each, correlation=0.4).sample(20, seed=1) for each in (inputs, scaled)
        )
        np.testing.assert_allclose(after / after.mean(), before / before.mean(), rtol=1e-6)


@pytest.mark.parametrize(
    ("column", "distribution", "options", "message"),
    [
        ("load.p_mw", 1, {"percent": 5}, "generates 0 MW on average"),
        ("sgen.p_mw", 0, {"percent": 5}, "generates 0 MW on average"),
        ("sgen.p_mw", 1, {"percent": -5}, "penetration is -5"),
        ("sgen.p_mw", 1, {"percent": 5, "shares": [1, 2]}, "one weight"),
    ],
)
def test_bad_scaling(column, distribution, options, message):
    with pytest.raises(plflab.PlflabError, match=message):
        plflab.scale_to_penetration(everything(), [plflab.Input(column, 2, distribution)], **options)
