"""Outages as uncertain inputs: ``branch_outages``, unserved load, and the methods that cannot take them."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import plflab
from plflab import Input, PlflabError, PlflabWarning, Study, branch_outages

UNSERVED, LOSS = "res_bus.unserved_mw", "loss of supply"
LINEARISING = ["linear", "point-estimate", "cumulant", "ccgma", "ccsot", "convolution", "clustered-cumulant"]


def chain():
    """A slack, and then loads of 1, 2 and 3 MW one behind the other."""
    net = pp.create_empty_network()
    pp.create_buses(net, 4, 20, index=[5, 6, 7, 8])
    pp.create_ext_grid(net, 5, s_sc_max_mva=1e3, rx_max=0.1, x0x_max=1, r0x0_max=0.1)
    zero = {"r0_ohm_per_km": 0.3, "x0_ohm_per_km": 0.3, "c0_nf_per_km": 0}
    for number in range(3):
        pp.create_line_from_parameters(net, 5 + number, 6 + number, 1, 0.1, 0.1, 0, 1, **zero)
        pp.create_load(net, 6 + number, 1 + number)
    net.line.index = [10, 11, 12]
    return net


def shares(inputs):
    return {each.name: each.distribution.probabilities[0] for each in inputs}


def test_unavailability_in_each_form():
    net = plflab.load_network("case14")
    net.line.loc[2, "in_service"] = False
    assert len(branch_outages(net, 0.01)) == len(net.line) + len(net.trafo) - 1
    given = {"line": pd.Series({4: 0.2, 1: 0.1}), "trafo": [0, 0, 0.3, 0, 0]}
    wanted = {"line.in_service[1]": 0.1, "line.in_service[4]": 0.2, "trafo.in_service[2]": 0.3}
    assert shares(branch_outages(net, given)) == pytest.approx(wanted)
    # A Markov chain of two states is out for the share λ / (λ + μ) of the time.
    (found,) = shares(branch_outages(net, outages_per_year={"trafo": {0: 2}}, repair_hours=438)).values()
    assert found == pytest.approx(2 / (2 + 20))
    with pytest.warns(PlflabWarning, match=r"out of service already gets no input \(line 2\)"):
        assert branch_outages(net, {"line": {2: 0.1}}) == []
    net.line.loc[0, "parallel"] = 2
    with pytest.warns(PlflabWarning, match=r"all the parallel circuits of a row together \(line 0\)"):
        branch_outages(net, 0.01)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({}, "Give either"),
        ({"outages_per_year": 1}, "Give either"),
        ({"unavailability": 0.1, "repair_hours": 1}, "Give either"),
        ({"unavailability": 2}, "is 2 for line 10; give a probability"),
        ({"unavailability": {11: np.nan}}, "is nan for line 11"),
        ({"unavailability": {13: 0.1}}, "do not match the table's rows, at 13"),
        ({"unavailability": {"lines": 0.1}}, "did you mean 'line'"),
        ({"outages_per_year": -1, "repair_hours": 1}, "0 or more"),
        ({"outages_per_year": 1, "repair_hours": {10: 1}}, "no entry for line 11, 12"),
    ],
)
def test_bad_arguments(arguments, words):
    with pytest.raises(PlflabError, match=words):
        branch_outages(chain(), **arguments)


@pytest.mark.parametrize("out", [0.1, 0.001])
def test_unserved_load_of_a_chain_in_kept_streamed_and_saved_results(out, tmp_path):
    net, samples = chain(), 40_000
    study = Study(net, plflab.uncertain_loads(net, 0.1) + branch_outages(net, out))
    kept, streamed = (study.run(samples=samples, seed=1, stream=each) for each in (False, True))
    results = [kept, streamed]
    for result in (kept, streamed):
        result.save(tmp_path / "result.zip", "res_bus.vm_pu")
        results.append(plflab.load_result(tmp_path / "result.zip"))
    drawn = kept.inputs.to_numpy()
    by_hand = drawn[:, :3] * (1 - drawn[:, 3:].cumprod(axis=1))
    assert_allclose(kept.values(UNSERVED)[[6, 7, 8]], by_hand)
    cut_off = 1 - (1 - out) ** np.arange(1, 4)
    assert (abs(by_hand.mean(axis=0) - cut_off * [1, 2, 3]) < 4 * stats.sem(by_hand)).all()
    for result in results:
        assert_allclose(result.mean(UNSERVED), [0, *by_hand.mean(axis=0)], atol=1e-12)
        risk = result.risk()
        own = risk.elements[risk.elements.event == LOSS].set_index("row").probability.sort_index()
        assert_allclose(own, (by_hand > 0).mean(axis=0))
        assert risk.system.probability[LOSS] == pytest.approx(by_hand.any(axis=1).mean())
        assert "as loss of supply" in repr(result)
    assert (
        kept.risk(max_unserved_mw=1.5).elements.query("event == @LOSS and row == 6").probability.item() == 0
    )


def test_what_counts_as_unserved():
    net = chain()
    net.load["scaling"], net.load["in_service"] = [1, 0.5, 1], [True, True, False]
    pp.create_load(net, 7, -4)
    pp.create_sgen(net, 7, 1)
    pp.create_ward(net, 8, 0.25, 0, 0.5, 0)
    pp.create_motor(net, 6, 0.4, 0.9, efficiency_percent=80)
    pp.create_load(net, pp.create_bus(net, 20), 7)  # which nothing could ever supply
    study = Study(net, branch_outages(net, 0.1))
    assert_allclose(study.solve([[0, 1, 1], [1, 1, 1]])[UNSERVED], [[0, 1.5, 1, 0.75, 0], [0] * 5])
    assert "7 MW is cut off and never supplied" in repr(study.run(samples=50, seed=1).risk())


def test_a_fixed_topology_has_no_such_result():
    result = Study(chain(), plflab.uncertain_loads(chain())).run(samples=5, seed=1)
    assert UNSERVED not in result.variables
    assert LOSS not in result.risk().system.index
    with pytest.raises(PlflabError, match="needs a topology that varies"):
        result.risk(max_unserved_mw=1)


def test_three_phases():
    study = Study(chain(), branch_outages(chain(), {11: 0.5}), three_phase=True)
    result = study.run(samples=8, seed=1)
    out = 1 - result.inputs.mean().item()
    assert_allclose(result.mean("res_bus_3ph.unserved_mw"), out * np.array([0, 0, 2, 3]))
    assert result.risk().system.probability[LOSS] == out > 0


def test_the_views_take_the_event(tmp_path):
    study = Study(chain(), plflab.uncertain_loads(chain()) + branch_outages(chain(), 0.05))
    plflab.write_report(study.run(samples=200, seed=1, stream=True), tmp_path / "report.html")
    assert LOSS in (tmp_path / "report.html").read_text("utf-8")
    figure = plflab.risk_by_hour({1: study}, samples=200, seed=1).plot(LOSS)
    assert figure.axes[0].get_title() == "Loss of supply"


@pytest.mark.filterwarnings("ignore::plflab.PlflabWarning")
def test_cross_entropy_finds_the_loss_of_supply():
    study = Study(chain(), plflab.uncertain_loads(chain()) + branch_outages(chain(), 0.01))
    found = study.run("cross-entropy", event=LOSS, samples=4_000, seed=1).estimate(confidence=0.9999)
    assert found.ci_low < 1 - 0.99**3 < found.ci_high < 0.05


def shedding(above):
    def rule(samples):
        running = samples["line.in_service"]
        running[:, 2] = samples["load.p_mw"][:, 2] < above
        return {"line.in_service": running}

    return rule


@pytest.mark.parametrize("method", LINEARISING)
def test_a_linearising_method_refuses_a_topology_that_varies(method):
    net = chain()
    loads = plflab.uncertain_loads(net, 0.1)
    for study in (Study(net, loads + branch_outages(net, 1e-4)), Study(net, loads, dispatch=shedding(3.3))):
        with pytest.raises(PlflabError, match=r"switches .*use 'monte-carlo'"):
            study.run(method)


@pytest.mark.parametrize("method", LINEARISING)
def test_it_takes_a_rule_that_keeps_one_topology(method):
    study = Study(chain(), plflab.uncertain_loads(chain(), 0.1), dispatch=shedding(99))
    assert study.run(method, seed=1).risk().system.probability[LOSS] == 0


def test_polynomial_chaos_conditions_on_the_outage():
    study = Study(chain(), plflab.uncertain_loads(chain(), 0.1) + branch_outages(chain(), {11: 0.3}))
    drawn = {"samples": 200, "sampler": "random", "seed": 1}
    exact, fitted = study.run(**drawn), study.run("polynomial-chaos", **drawn)
    assert_allclose(fitted.values(UNSERVED), exact.values(UNSERVED))
    assert_allclose(fitted.values("res_bus.vm_pu"), exact.values("res_bus.vm_pu"), atol=1e-6)


@pytest.mark.parametrize("column", ["sgen.p_mw", "sgen.q_mvar"])
def test_an_input_on_what_a_rule_switches_on_is_not_idle(column):
    net = chain()
    pp.create_sgen(net, 8, 1, in_service=False)
    inputs = [*plflab.uncertain_loads(net, 0.1), Input(column, 0, stats.uniform(0, 1))]

    def starting(above):
        return lambda samples: {"sgen.in_service": samples["load.p_mw"][:, 2:] > above}

    assert Study(net, inputs, dispatch=starting(3.7)).run(samples=500, seed=1).risk().notes == ()
    with pytest.warns(PlflabWarning, match=r"move no result: sgen\."):
        Study(net, inputs, dispatch=starting(99)).solve()
    with pytest.warns(PlflabWarning, match=r"out of service or on a bus that is \(sgen 0\)"):
        Study(net, inputs)


def test_a_bus_with_fewer_than_three_phases_is_supplied():
    net = plflab.load_network("ieee13")
    lateral = net.line.index[net.line.to_bus == 611][0]
    inputs = [
        plflab.Input("line.in_service", lateral, plflab.Discrete([0, 1], [0.1, 0.9])),
        plflab.Input("asymmetric_load.scaling", list(net.asymmetric_load.index), 1.0),
    ]
    batch = plflab.Study(net, inputs, three_phase=True).solve([[1, 1], [0, 1]])
    behind = net.asymmetric_load.query("bus == 611").filter(regex="^p_._mw").sum().sum()
    assert batch["res_bus_3ph.unserved_mw"].sum(axis=1) == pytest.approx([0, behind])
    plflab.solve_batch(net, {"asymmetric_load.scaling": [[0.9] * 11]}, three_phase=True)  # without a warning
