"""Dispatch and voltage control, against the same rules run sample by sample on runpp."""

import pickle

import numpy as np
import pandapower as pp
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from reference import runpp, two_buses
from scipy import optimize, stats

import plflab
from plflab import DroopControl, Input, PlflabError, ProRata, Study, ThresholdControl


def bulk(**options):
    net = plflab.load_network("case9")
    pp.create_sgen(net, 4, 0.0, scaling=0.5)
    net.gen["scaling"] = [1, 2.0]
    inputs = [
        Input("load.p_mw", [0, 1, 2], stats.uniform(50, 600)),
        Input("sgen.p_mw", 0, stats.uniform(0, 200)),
    ]
    return Study(net, inputs, **options)


def test_pro_rata_is_algorithm_6_1():
    study, values = bulk(dispatch=ProRata()), np.array([[60, 100], [300, 80], [640, 20.0]])
    batch = study.solve(values)
    # The capacities are 300 and 270 MW, and the net loads 10, 260 and 630 MW.
    expected = np.outer([0.1, 260 / 570, 1], [300, 270])
    assert_allclose(batch["res_gen.p_mw"], expected)
    for sample in range(3):
        cells = {"load.p_mw": batch["load.p_mw"], "sgen.p_mw": values[:, 1:], "gen.p_mw": expected / [1, 2]}
        assert_allclose(batch["res_ext_grid.p_mw"][sample], runpp(study.net, cells, sample).res_ext_grid.p_mw)


@given(st.floats(0, 0.5), st.integers(0, 99))
def test_between_the_units_limits_the_slack_takes_only_the_losses(minimum, seed):
    study = bulk(dispatch=ProRata(minimum, capacity_mw=[200, 150]))
    values = study.sample(50, seed=seed).to_numpy() * [0.6, 1]
    batch, net_load = study.solve(values), values @ [1, -0.5]
    beyond = net_load - net_load.clip(350 * minimum, 350)
    assert_allclose(batch["res_ext_grid.p_mw"][:, 0], batch["res_line.pl_mw"].sum(axis=1) + beyond, atol=1e-5)


def test_other_generators_count_against_the_load():
    net = plflab.load_network("case9")
    uncertain = Study(net, [Input("gen.p_mw", 1, stats.uniform(0, 100))], dispatch=ProRata())
    assert_allclose(uncertain.solve([[40]])["gen.p_mw"], [[275, 40]])
    assert_allclose(Study(net, [], dispatch=ProRata(rows=0)).solve()["gen.p_mw"], [[230, 85]])
    outage = Study(net, [Input("gen.in_service", 0, plflab.Discrete([0, 1], [0.1, 0.9]))], dispatch=ProRata())
    assert_allclose(outage.solve([[0], [1]])["res_gen.p_mw"], [[0, 270], np.array([300, 270]) * 315 / 570])


def slack_generator(net):
    net.ext_grid = net.ext_grid.iloc[:0]
    pp.create_gen(net, 0, 200, slack=True)


def behind_an_open_switch(net):
    pp.create_switch(net, 4, bus := pp.create_bus(net, 345), "b", closed=False)
    pp.create_load(net, bus, 100)
    pp.create_gen(net, bus, 10, max_p_mw=500)


ADDITIONS = {
    "slack generator": slack_generator,
    "island": behind_an_open_switch,
    "motor": lambda net: pp.create_motor(net, 4, 50, 0.9, 95, 80, scaling=0.7),
    "ward": lambda net: pp.create_ward(net, 0, 30, 5, 20, 0),  # at the slack's 1 pu
    "asymmetric load": lambda net: pp.create_asymmetric_load(net, 4, 5, 10, 20, scaling=2),
    "asymmetric sgen": lambda net: pp.create_asymmetric_sgen(net, 4, 5, 10, 20),
}


@pytest.mark.parametrize("addition", ADDITIONS)
def test_the_slack_takes_only_the_losses_whatever_else_is_in_the_network(addition):
    net = plflab.load_network("case9")
    ADDITIONS[addition](net)
    solved = runpp(net, {"gen.p_mw": Study(net, [], dispatch=ProRata()).solve()["gen.p_mw"]})
    slack = solved.res_ext_grid.p_mw.sum() + solved.res_gen.p_mw[net.gen.slack].sum()
    assert slack == pytest.approx(solved.res_line.pl_mw.sum(), abs=1e-5)


def test_a_blank_generator_that_is_off_may_be_left_out():
    net = plflab.load_network("case9")
    pp.create_gen(net, 4, np.nan, in_service=False)
    batch = Study(net, [], dispatch=ProRata(rows=[0, 1])).solve()
    assert_allclose(batch["res_gen.p_mw"], [np.array([300, 270, 0]) * 315 / 570])


def test_a_unit_that_an_outage_cuts_off_is_not_dispatched():
    net = plflab.load_network("case9")
    (line,) = net.line.index[(net.line.from_bus == 1) | (net.line.to_bus == 1)]
    study = Study(
        net, [Input("line.in_service", line, plflab.Discrete([0, 1], [0.1, 0.9]))], dispatch=ProRata()
    )
    found = study.solve([[1], [0], [1]])["gen.p_mw"]
    both = np.array([300, 270]) * 315 / 570
    assert_allclose(found, [both, [0, 270], both])


def test_a_blank_load_is_named():
    net = plflab.load_network("case9")
    net.load.loc[2, "p_mw"] = np.nan
    with pytest.raises(PlflabError, match="load 2 has the power nan"):
        Study(net, [], dispatch=ProRata())


def merit_order(samples):
    """The first unit fills up before the second starts, and the wind is cut at 120 MW."""
    wind = np.minimum(samples["sgen.p_mw"], 120)
    left = samples["load.p_mw"].sum(axis=1) - wind[:, 0] / 2
    return {
        "gen.p_mw": np.column_stack([left.clip(0, 200), (left - 200).clip(0, 200) / 2]),
        "sgen.p_mw": wind,
    }


def test_a_rule_of_ones_own():
    result = pickle.loads(pickle.dumps(bulk(dispatch=merit_order))).run(samples=500, seed=1)
    load, wind = result.inputs.to_numpy().T
    assert_allclose(result.values("res_sgen.p_mw")[0], np.minimum(wind, 120) / 2)
    assert_allclose(
        result.values("res_gen.p_mw").sum(axis=1), (load - np.minimum(wind, 120) / 2).clip(0, 400)
    )
    assert result.settings["dispatch"] == "merit_order"


def feeder(control, **options):
    """The 33-bus feeder with four converters, two of them on one bus, and a generator that takes no part."""
    net = plflab.load_network("case33bw")
    pp.create_sgens(
        net, [17, 32, 24, 17, 5], 0.0, sn_mva=[1.2, 1, 0.5, 0.6, np.nan], scaling=[1, 1, 1, 0.5, 1]
    )
    wind = [
        plflab.WindPower(stats.weibull_min(2, scale=9), plflab.TurbineCurve(mw)) for mw in (1.2, 1, 0.5, 1.2)
    ]
    inputs = [Input("sgen.p_mw", row, distribution) for row, distribution in enumerate(wind)]
    inputs.append(Input("sgen.p_mw", 4, stats.uniform(0, 0.2), power_factor=0.9))
    inputs.append(Input("load.p_mw", net.load.index, stats.uniform(0.3, 6), power_factor="constant"))
    return Study(net, inputs, voltage_control=control, correlation=0.3, **options)


UNITS, RATING = [0, 1, 2, 3], np.array([1.2, 1, 0.5, 0.6])


def voltages(net, batch, sample, q):
    cells = {name: batch[name] for name in ("load.p_mw", "load.q_mvar", "sgen.p_mw", "sgen.q_mvar")}
    cells["sgen.q_mvar"][sample, :4] = q / [1, 1, 1, 0.5]
    return runpp(net, cells, sample).res_bus.vm_pu[[17, 32, 24, 17]].to_numpy()


@pytest.mark.parametrize("band", [0.1, 0.01, 0.001])
def test_droop_ends_on_every_units_characteristic(band):
    study = feeder(DroopControl(band, rows=UNITS[::-1]))
    batch = study.solve(study.sample(2000, seed=1))
    q, p = batch["res_sgen.q_mvar"], batch["res_sgen.p_mw"]
    vm = batch["res_bus.vm_pu"][:, [17, 32, 24, 17]]
    assert batch.converged.all()
    assert_allclose(
        q[:, :4], np.sqrt(RATING**2 - p[:, :4] ** 2) * ((1 - vm) / band).clip(-1, 1), atol=2e-7 / band
    )
    assert_allclose(q[:, 4], p[:, 4] * np.tan(np.arccos(0.9)))
    for sample in range(3):
        assert_allclose(voltages(study.net, batch, sample, q[sample, :4]), vm[sample], atol=1e-7)


@pytest.mark.parametrize(("band", "dead"), [(0.1, 0.02), (0.03, 0.029)])
def test_droop_rests_inside_its_dead_band(band, dead):
    control = DroopControl(band, rows=UNITS, dead_band_pu=dead)
    study = feeder(control)
    batch = study.solve(study.sample(500, seed=1))
    vm, p = batch["res_bus.vm_pu"][:, [17, 32, 24, 17]], batch["res_sgen.p_mw"][:, :4]
    share = np.interp(vm, 1 + np.array([-band, -dead, dead, band]), [1, 0, 0, -1])
    assert batch.converged.all() and 0.02 < (share == 0).mean() < 0.98
    assert_allclose(
        batch["res_sgen.q_mvar"][:, :4], np.sqrt(RATING**2 - p**2) * share, atol=2e-7 / (band - dead)
    )
    assert f"dead_band_pu={dead}" in repr(control)
    with pytest.raises(PlflabError, match="dead_band_pu"):
        DroopControl(dead, dead_band_pu=band)


def test_droop_holds_up_a_voltage_that_would_collapse_without_it():
    """Behind a reactance x, (V² + q x)² + (p x)² = V², with q the load's net demand."""
    net = two_buses(0.5)
    pp.create_sgen(net, 1, 0.0, sn_mva=1.0)
    inputs = [Input("load.p_mw", 0, stats.uniform(0, 1))]
    batch = Study(net, inputs, voltage_control=DroopControl()).solve([[0.5], [1.2], [3.0]])
    assert not Study(net, inputs).solve([[1.2]]).converged[0]
    assert batch.converged.tolist() == [True, True, False]
    for p, found in zip([0.5, 1.2], batch["res_bus.vm_pu"][:, 1], strict=False):
        root = optimize.brentq(lambda v, p=p: (v**2 - 5 * (1 - v)) ** 2 + (p / 2) ** 2 - v**2, 0.9, 1)
        assert found == pytest.approx(root, abs=2e-7)


@pytest.mark.parametrize("power_factor", [0.9, None])
def test_threshold_control_acts_at_the_worst_unit_one_at_a_time(power_factor):
    study = feeder(ThresholdControl(0.03, power_factor, rows=UNITS))
    batch = study.solve(study.sample(10, seed=2))
    found = batch["res_sgen.q_mvar"][:, :4]
    for sample, p in enumerate(batch["res_sgen.p_mw"][:, :4]):
        offer, q = np.sqrt(RATING**2 - p**2), np.zeros(4)
        if power_factor:
            offer = np.minimum(offer, p * np.sqrt(1 - 0.81) / 0.9)
        while True:
            off = 1 - voltages(study.net, batch, sample, q)
            idle = [unit for unit in UNITS if q[unit] == 0 and offer[unit] > 0 and abs(off[unit]) >= 0.03]
            if not idle:
                break
            worst = max(idle, key=lambda unit: abs(off[unit]))
            q[worst] = np.sign(off[worst]) * offer[worst]
        assert_allclose(found[sample], q, atol=1e-12)
    assert {0, 1} < set(np.count_nonzero(found, axis=1))


@pytest.mark.parametrize("control", [DroopControl(0.02, rows=UNITS), ThresholdControl(rows=UNITS)], ids=repr)
def test_a_sample_does_not_depend_on_its_batch(control):
    study = feeder(control)
    values = study.sample(300, seed=3)
    assert_allclose(
        study.solve(values[7:9])["sgen.q_mvar"], study.solve(values)["sgen.q_mvar"][7:9], atol=1e-9
    )
    result = pickle.loads(pickle.dumps(study)).run(samples=300, seed=3)
    assert_array_equal(result.values("res_sgen.q_mvar"), study.solve(values)["res_sgen.q_mvar"])


@pytest.mark.parametrize("control", [DroopControl(rows=UNITS), ThresholdControl(rows=UNITS)], ids=repr)
def test_no_samples_give_an_empty_batch(control):
    assert feeder(control).solve(np.zeros((0, 6)))["res_sgen.q_mvar"].shape == (0, 5)


def test_a_result_records_every_setting_of_its_rules():
    study = bulk(
        dispatch=ProRata(0, capacity_mw=400, rows=[1]),
        voltage_control=ThresholdControl(0.04, None, nominal_pu=1.02, rating_mva=120),
    )
    settings = study.run(samples=5, seed=1).settings
    assert settings["dispatch"] == "ProRata(minimum=0, capacity_mw=400, rows=[1])"
    assert (
        settings["voltage_control"]
        == "ThresholdControl(band_pu=0.04, power_factor=None, nominal_pu=1.02, rating_mva=120)"
    )


def test_sensitivities_follow_dispatch_and_droop_and_refuse_a_threshold():
    for study, variable in (
        (bulk(dispatch=ProRata()), "res_gen.p_mw"),
        (feeder(DroopControl(rows=UNITS)), "res_bus.vm_pu"),
    ):
        centre = np.array([each.distribution.mean() for each in study.inputs])
        steps = np.diag(0.03 * centre)
        up, down = (study.solve(centre + sign * steps)[variable] for sign in (1, -1))
        expected = (up - down).T / (0.06 * centre)
        assert_allclose(plflab.sensitivities(study)[variable], expected, atol=3e-3 * abs(expected).max())
    with pytest.raises(PlflabError, match="Threshold control switches"):
        feeder(ThresholdControl(rows=UNITS)).run("linear", samples=10)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ProRata(10), "10 % is 0.1"),
        (lambda: bulk(dispatch=ProRata), "give plflab.ProRata()"),
        (lambda: bulk(dispatch=ProRata(rows=[0, 7])), "net.gen has no row 7"),
        (lambda: bulk(dispatch=ProRata(rows=[True, False])), "give labels"),
        (lambda: bulk(dispatch=ProRata(capacity_mw=[100, np.nan])), "gen 1 has the capacity nan"),
        (lambda: bulk(dispatch=ProRata(capacity_mw=[1, 2, 3])), "each of the 2 rows"),
        (lambda: feeder(None, dispatch=ProRata()), "no unit to dispatch"),
        (lambda: bulk(dispatch=lambda samples: samples["gen.p_mw"]), "return a dict"),
        (lambda: bulk(dispatch=lambda samples: {"gen.p": samples["gen.p_mw"]}), "rule's answer.*'gen.p_mw'"),
        (lambda: bulk(dispatch=lambda samples: {"gen.p_mw": samples["gen.p_MW"]}), "no input column"),
        (
            lambda: bulk(dispatch=lambda samples: {"gen.p_mw": np.ones((1, 2))}).run(samples=5),
            "for 1 samples",
        ),
        (lambda: bulk(dispatch=lambda samples: {"gen.p_mw": samples["gen.p_mw"] * np.nan}), "is nan"),
        (
            lambda: bulk(dispatch=lambda s: {"gen.p_mw": s["gen.p_mw"]} if len(s) > 1 else {}).run(samples=5),
            "the same columns",
        ),
        (lambda: bulk(dispatch=lambda s: {0: 1, "gen.p_mw": s["gen.p_mw"]}), "no input column 0"),
        (lambda: DroopControl(10), "5 % is 0.05"),
        (lambda: ThresholdControl(power_factor=0), "power_factor is 0"),
        (lambda: feeder("droop"), "give plflab.DroopControl()"),
        (lambda: feeder(DroopControl()), "sgen 4 has the rating nan"),
        (lambda: feeder(DroopControl(rating_mva=1)), "set q_mvar of sgen 4"),
        (lambda: feeder(DroopControl(rows=[1, 1])), "twice"),
        (lambda: Study(two_buses(), [], voltage_control=DroopControl()), "no unit"),
    ],
)
def test_mistakes_are_named(make, message):
    with pytest.raises(PlflabError, match=message):
        make()
