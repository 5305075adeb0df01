"""A study does what was asked, or names what it leaves out."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import DiscreteTapControl
from reference import adding, assert_agrees, feeder, runpp
from scipy import stats

import plflab
from plflab import Input, PlflabWarning, Study

VM, SLACK = "res_bus.vm_pu", "res_ext_grid.p_mw"
pytestmark = pytest.mark.filterwarnings("ignore::plflab.SlowSolverWarning")


def test_a_power_with_no_scaling_is_named_wherever_the_result_is_read(tmp_path):
    net = feeder()
    pv = [pp.create_sgen(net, 3, 1, scaling=scaling) for scaling in (0, 1)]
    with pytest.warns(PlflabWarning, match=r"scaling = 0 \(sgen 0\)"):
        study = Study(net, [Input("sgen.p_mw", pv, stats.uniform(0, 8))])
    result = study.run(samples=50, seed=1)
    result.save(tmp_path / "result.zip")
    plflab.write_report(result, tmp_path / "report.html")
    risk, first_lines = result.risk(), (tmp_path / "report.html").read_text("utf-8").split("<h2")[0]
    loaded = plflab.load_result(tmp_path / "result.zip").risk()
    for text in (repr(risk), risk._repr_html_(), repr(result), repr(loaded), first_lines):
        assert "scaling = 0 (sgen 0)" in text
    assert "scaling = 0" in repr(plflab.risk_by_hour({12: result}))


def test_a_batch_names_a_profile_that_is_scaled_away_though_it_starts_and_ends_at_night():
    net = feeder()
    pp.create_sgen(net, 3, 0, scaling=0)
    with pytest.warns(PlflabWarning, match=r"scaling = 0 \(sgen 0\)"):
        plflab.solve_batch(net, {"sgen.p_mw": [[0], [3], [0]]})
    with_scaling = plflab.solve_batch(net, {"sgen.p_mw": [[3]], "sgen.scaling": [[1]]})
    assert with_scaling["res_sgen.p_mw"] == 3


@pytest.mark.parametrize("route", [{}, {"line.length_km": [[4, 5]]}])
def test_an_input_on_a_dead_bus_is_named(route):
    net = feeder()
    pp.create_switch(net, 2, 1, "l", closed=False)
    with pytest.warns(PlflabWarning, match=r"cut off from every slack \(load 1\)"):
        plflab.solve_batch(net, {"load.p_mw": [[1, 2]]} | route)
    with pytest.warns(PlflabWarning, match=r"cut off from every slack \(load 1\)"):
        Study(net, plflab.uncertain_loads(net)).run(samples=5)


def test_a_bus_that_an_input_connects_now_and_then_is_not_called_dead():
    net = feeder()
    pp.create_switch(net, 2, 1, "l", closed=False)
    inputs = [*plflab.uncertain_loads(net), Input("switch.closed", 0, plflab.Discrete([0, 1], [0.9, 0.1]))]
    assert Study(net, inputs).solve([[4, 6, 1]])["res_load.p_mw"][0, 1] == 6


@pytest.mark.parametrize(
    ("column", "value"),
    [("tap_changer_type", None), ("tap_neutral", np.nan), ("tap_side", None), ("tap_step_percent", np.nan)],
)
def test_a_tap_that_runpp_ignores_is_named(column, value):
    net = feeder()
    net.trafo[column] = value
    neutral = plflab.solve_batch(net, {})[VM]
    with pytest.warns(PlflabWarning, match=f"tap_pos of trafo 0 has no effect.*{column}"):
        Study(net, [Input("trafo.tap_pos", 0, [-4, 0, 4])])
    net.trafo["tap_pos"] = -4
    with pytest.warns(PlflabWarning, match=column):
        batch = plflab.solve_batch(net, {})
    assert_agrees(batch, net, {})
    np.testing.assert_allclose(batch[VM], neutral)


def test_a_tap_at_the_star_point_needs_an_angle():
    net = feeder()
    buses = pp.create_buses(net, 2, [20, 10])
    pp.create_transformer3w(net, 0, *buses, "63/25/38 MVA 110/20/10 kV", tap_at_star_point=True)
    net.trafo3w["tap_step_degree"], neutral = np.nan, runpp(net).res_bus.vm_pu
    net.trafo3w["tap_pos"] = 4
    with pytest.warns(PlflabWarning, match="trafo3w 0 has no effect.*tap_step_degree"):
        np.testing.assert_allclose(plflab.solve_batch(net, {})[VM][0], neutral)
    net.trafo3w["tap_step_degree"] = 0.0
    assert abs(plflab.solve_batch(net, {})[VM][0, -1] - neutral.iloc[-1]) > 0.01


def test_a_controller_is_named_and_the_remedy_gives_its_voltage():
    net = feeder()
    DiscreteTapControl(net, 0, 1.02, 1.04)
    with pytest.warns(PlflabWarning, match=r"controllers are not run \(DiscreteTapControl 0\)"):
        Study(net, plflab.uncertain_loads(net))
    pp.runpp(net, run_control=True, numba=False)
    net.controller["in_service"] = False
    assert 1.02 < plflab.solve_batch(net, {})[VM][0, 1] < 1.04


@pytest.mark.parametrize("neighbour", ["load", "sgen", "behind a coupler", "alike"])
def test_a_voltage_dependent_load_is_named_exactly_where_the_powers_do_not_balance(neighbour):
    net = feeder()
    net.load.loc[1, "const_z_p_percent"] = 100.0
    bus = 3
    if neighbour == "behind a coupler":
        pp.create_switch(net, 3, bus := pp.create_bus(net, 20), "b")
    if neighbour == "sgen":
        pp.create_sgen(net, bus, 2)
    else:
        pp.create_load(net, bus, 2, const_z_p_percent=100 * (neighbour == "alike"))
    solved = runpp(net)
    gap = solved.res_ext_grid.p_mw.sum() + solved.res_sgen.p_mw.sum() - solved.res_load.p_mw.sum()
    gap -= solved.res_line.pl_mw.sum() + solved.res_trafo.pl_mw.sum()
    if neighbour == "alike":
        assert abs(gap) < 1e-6 and plflab.solve_batch(net, {}).converged.all()
    else:
        with pytest.warns(PlflabWarning, match="voltage-dependent load shares bus 3"):
            plflab.solve_batch(net, {})
        assert abs(gap) > 1e-3


@pytest.mark.parametrize("method", ["monte-carlo", "cumulant"])
def test_any_input_that_moves_no_result_is_named(method):
    net = feeder()
    net.ext_grid["in_service"], net.load["max_p_mw"] = False, 9.0
    pp.create_gen(net, 0, 1, slack=True)
    inputs = [Input("gen.p_mw", 0, stats.norm(1, 1)), Input("load.max_p_mw", 0, stats.norm(9, 1))]
    inputs += [Input("gen.vm_pu", 0, stats.norm(1.02, 0.001)), *plflab.uncertain_loads(net)]
    with pytest.warns(PlflabWarning, match=r"move no result: gen.p_mw\[0\], load.max_p_mw\[0\]\. "):
        result = Study(net, inputs).run(method, seed=1)
    assert "move no result" in result.risk().notes[0]


def test_an_input_that_the_dispatch_overwrites_is_named_and_one_that_it_reads_is_not():
    net = feeder()
    pp.create_sgen(net, 3, 1, sn_mva=2)
    inputs = [Input("sgen.p_mw", 0, stats.norm(1, 0.1)), Input("load.p_mw", 0, stats.norm(4, 0.1))]
    study = Study(net, inputs, dispatch=lambda samples: {"sgen.p_mw": samples["load.p_mw"][:, :1]})
    with pytest.warns(PlflabWarning, match=r"move no result: sgen.p_mw\[0\]\. "):
        study.run(samples=5)


def test_a_dispatch_rule_that_sets_an_idle_cell_is_named():
    net = feeder()
    pp.create_sgen(net, 3, 0, scaling=0)
    study = Study(
        net, plflab.uncertain_loads(net), dispatch=lambda each: {"sgen.p_mw": each["load.p_mw"][:, :1]}
    )
    with pytest.warns(PlflabWarning, match=r"scaling = 0 \(sgen 0\)"):
        study.run(samples=5)


@pytest.mark.parametrize("option", ["distributed_slack", "enforce_q_lims"])
def test_an_option_that_no_generator_takes_part_in_is_named(option):
    net = feeder()
    pp.create_gen(net, 3, 1, 0.98)
    with pytest.warns(PlflabWarning, match=option):
        batch = Study(net, [], **{option: True}).solve()
    assert_agrees(batch, net, {})


def records(size=400):
    """Two synthetic plants under one sky, dark for half of the time."""
    rng = np.random.default_rng(3)
    sky = rng.standard_normal(size).clip(0)
    times = pd.date_range("2024-03-30", periods=size, freq="h", tz="UTC")
    return pd.Series(sky * rng.uniform(0.5, 1, size), times), pd.Series(
        sky**2 * rng.uniform(0, 1, size), times
    )


@pytest.mark.parametrize("restated", [lambda b: b, lambda b: b[::-1], lambda b: b.tz_convert("Asia/Tokyo")])
def test_series_on_the_same_times_are_drawn_as_they_were_measured(restated):
    a, b = records()
    result = adding([a, restated(b)]).run(samples=20_000, seed=1)
    assert set(map(tuple, result.inputs.to_numpy())) == set(zip(a, b, strict=True))
    assert "are drawn together" in repr(result.risk())
    exact = (a + b > 2).mean()
    assert result.prob_above(SLACK, 2)[0] == pytest.approx(exact, abs=5 * np.sqrt(exact / 20_000))


def test_series_with_gaps_keep_their_own_marginals():
    a, b = records()
    with pytest.warns(PlflabWarning, match="300 of 400 times"):
        drawn = adding([a, b[100:]]).sample(40_000, seed=1)
    assert drawn.iloc[:, 0].mean() == pytest.approx(a.mean(), abs=5 * a.std() / 200)
    assert drawn.corr().iloc[0, 1] > 0.6


def test_a_record_survives_a_turbine_curve_and_a_scaling():
    a, _ = records()
    net, curve = feeder(), plflab.TurbineCurve(2, 3, 12, None)
    distributions = a, plflab.WindPower(3 + 3 * a, curve)
    inputs = [Input("sgen.p_mw", pp.create_sgen(net, 3, 0), distribution) for distribution in distributions]
    drawn = Study(net, plflab.scale_to_penetration(net, inputs, 10)).sample(500, seed=1)
    assert drawn.corr("spearman").iloc[0, 1] > 0.999


def test_a_method_that_needs_a_normal_copula_gets_a_fitted_one():
    a, b = records()
    with pytest.warns(PlflabWarning, match="one is fitted to the record"):
        result = adding([a, b]).run("linear", seed=1)
    independent = np.hypot(a.std(), b.std())
    assert abs(result.std(SLACK)[0] - (a + b).std()) < 0.3 * ((a + b).std() - independent)


def test_the_user_can_ask_for_independence():
    a, b = records()
    study = adding([a, b], correlation=0)
    for each in (study, Study(study.net, study.inputs, dependence=plflab.Independent())):
        assert abs(each.sample(10_000, seed=1).corr().iloc[0, 1]) < 0.05


@pytest.mark.parametrize("restated", [lambda each: each.reset_index(drop=True), None])
def test_records_that_cannot_be_matched_by_time_are_named(restated):
    a, b = records()
    with pytest.warns(PlflabWarning, match="seem to be measured together, but are drawn independently"):
        adding([restated(a), restated(b)] if restated else [a, b.tz_localize(None)])


def test_stamps_that_are_still_text_count_as_times():
    a, b = records()
    drawn = adding([a, b.set_axis(b.index.astype(str))]).sample(200, seed=1)
    assert set(map(tuple, drawn.to_numpy())) <= set(zip(a, b, strict=True))


def test_short_or_gappy_records_by_row_number_are_named():
    day = pd.Series(np.sin(np.arange(24) / 4))
    with pytest.warns(PlflabWarning, match="seem to be measured together"):
        adding([day, (2 * day).drop(7)])


def test_resampled_plants_without_their_model_are_named():
    fit = plflab.fit_resampling(pd.concat(records(), axis=1, keys=["a", "b"]), "copula")
    with pytest.warns(PlflabWarning, match="seem to be measured together"):
        adding([fit.distribution("a"), fit.distribution("b")])


def test_voltage_control_of_a_unit_without_scaling_is_named():
    net = feeder()
    pp.create_sgen(net, 3, 1, sn_mva=2, scaling=0)
    with pytest.warns(PlflabWarning, match=r"scaling = 0 \(sgen 0\)"):
        Study(net, plflab.uncertain_loads(net), voltage_control=plflab.DroopControl()).run(samples=5)


def test_what_only_a_dispatch_rule_reads_is_not_called_idle():
    """The rule also refuses values that are rarer than any sample, and sets a scaling that is 0."""
    net = feeder()
    pp.create_storage(net, 3, 0, 10, max_p_mw=1, scaling=0)

    def shave(samples):
        load = samples["load.p_mw"][:, 1:]
        if (abs(load - 5) > 4.3 * 0.5).any():
            raise ValueError("outside the table")
        return {
            "storage.p_mw": -np.minimum((load - 6).clip(0), samples["storage.max_p_mw"]),
            "storage.scaling": 1 + 0 * load,
            "line.max_i_ka": np.repeat(0.5 - samples["ambient_c"][:, None] / 200, 2, axis=1),
        }

    inputs = [Input("load.p_mw", 1, stats.truncnorm(-4.4, 4.4, 5, 0.5)), Input("ambient_c", None, [0, 30])]
    inputs.append(Input("storage.max_p_mw", 0, stats.uniform(0.01, 0.2)))
    assert Study(net, inputs, dispatch=shave).run(samples=20, seed=1).risk().notes == ()
