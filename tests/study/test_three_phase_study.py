"""Studies of unbalanced feeders: their risks, and every method on them."""

import pickle

import numpy as np
import pandapower as pp
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import plflab
from plflab import Input, PlflabError, Study
from plflab.methods import METHODS

N = 4000
V = "res_bus_3ph.vm_{}_pu"


def feeder(**options):
    net = plflab.load_network("ieee13")
    net.line["max_i_ka"] = 0.56
    inputs = [
        Input(
            f"asymmetric_sgen.p_{phase}_mw", pp.create_asymmetric_sgen(net, bus), stats.beta(3, 2, scale=0.4)
        )
        for bus, phase in ((680, "b"), (692, "c"), (652, "a"))
    ]
    pp.create_sgen(net, 675, 0.0, sn_mva=0.5)
    return Study(net, inputs, correlation=0.6, three_phase=True, **options)


@pytest.fixture(scope="module")
def exact():
    return feeder().run(samples=N, seed=1)


def test_risks_judge_the_worst_phase(exact, tmp_path):
    limits = {"max_vm_pu": 1.075, "min_vm_pu": 0.985, "max_unbalance_percent": 1.8}
    for voltage, parts in (("phase", "abc"), ("line-to-line", ["ab", "bc", "ca"])):
        table = (
            exact.risk(voltage=voltage, **limits)
            .elements.set_index(["event", "table", "row"])
            .sort_index()
            .probability
        )
        values = np.array([exact.values(V.format(part)) for part in parts])
        live = ~np.isnan(values).all(axis=(0, 1))
        for event, broken in (("over-voltage", values > 1.075), ("under-voltage", values < 0.985)):
            found = table[event, "bus"].sort_index()
            assert_allclose(found[live], broken.any(axis=0).mean(axis=0)[live])
            assert found[~live].isna().all()
    risk, unbalance = exact.risk(**limits), exact.values("res_bus_3ph.unbalance_percent")
    chance = (unbalance > 1.8).mean()
    assert 0 < risk.system.probability["unbalance"] == (unbalance > 1.8).any(axis=1).mean() < 1
    assert risk.indices["RSVU"] == pytest.approx(
        (chance * (2 ** (abs(unbalance.mean() - 0.9) / 0.9) - 1)).sum()
    )
    currents = np.max([exact.values(f"res_line_3ph.i_{phase}_ka")[0] for phase in "abc"], axis=0)
    assert 0 < table["overload", "line", 0] == (currents > 0.56).mean()

    exact.save(tmp_path / "saved.zip", V.format("a"))
    assert plflab.load_result(tmp_path / "saved.zip").risk(**limits).elements.equals(risk.elements)
    assert "highest unbalance" in repr(exact)
    assert exact.plot_density(V.format("ca"), [671]).get_xlabel() == "Voltage, phases C-A (pu)"
    assert exact.plot_network().collections


@pytest.mark.filterwarnings("ignore:Some points lie outside")
@pytest.mark.parametrize("method", sorted(METHODS.keys() - {"cross-entropy"}))
@pytest.mark.filterwarnings("ignore::plflab.ApproximationWarning")
def test_every_method_works(exact, method, tmp_path):
    options = {"clusters": 4, "samples": 2048} if method == "clustered-cumulant" else {}
    result = pickle.loads(pickle.dumps(feeder())).run(method, seed=2, **options)
    for part in ("a", "c", "bc"):
        spread = exact.std(V.format(part))[671]
        assert result.mean(V.format(part))[671] == pytest.approx(
            exact.mean(V.format(part))[671], abs=6 * spread / np.sqrt(N)
        )
        assert result.std(V.format(part))[671] == pytest.approx(spread, rel=5 / np.sqrt(N))
    assert result.risk().system.probability["over-voltage"] == 1  # the regulator holds phase C at 1.069 pu
    assert plflab.accuracy(result, exact).kolmogorov[V.format("c")].max() < 0.1
    result.save(tmp_path / "saved.zip", V.format("a"))
    assert_allclose(
        plflab.load_result(tmp_path / "saved.zip").mean(V.format("a")), result.mean(V.format("a"))
    )


def test_the_linear_model_is_checked_on_phases_too():
    errors = feeder().run("linear").check(500, seed=1).errors
    assert 0 < errors.linear_error[V.format("a"), 671] < 0.1


def test_droop_answers_the_positive_sequence():
    study = feeder(voltage_control=plflab.DroopControl(0.02))
    batch = study.solve(study.sample(20, seed=1))
    vm = batch.frame("res_bus_3ph.vm_pu")[675]
    assert_allclose(batch["res_sgen_3ph.q_mvar"][:, 0], 0.5 * ((1 - vm) / 0.02).clip(-1, 1), atol=1e-5)


def test_a_dispatch_rule_sees_and_sets_phases():
    study = feeder(dispatch=lambda samples: {"sgen.p_mw": 0.1 * samples.net_load_mw[:, None]})
    drawn = study.sample(5, seed=1)
    assert_allclose(study.solve(drawn)["res_sgen_3ph.p_mw"][:, 0], 0.1 * (3.466 - drawn.sum(axis=1)))


def test_hours_have_the_risk_of_unbalance():
    limits, study = {"max_unbalance_percent": 1.8}, feeder()
    risk = plflab.risk_by_hour({12: study}, limits=limits, samples=N // 10, seed=1)
    chance = (study.run(samples=N // 10, seed=2).values("res_bus_3ph.unbalance_percent") > 1.8).any(axis=1)
    assert risk.table["unbalance", "probability"][12] == pytest.approx(
        chance.mean(), abs=5 * 2**0.5 * chance.sem()
    )


def test_a_line_that_may_trip():
    trips = Input("line.in_service", 10, plflab.Discrete([0, 1], [0.3, 0.7]), name="on")
    result = Study(plflab.load_network("ieee13"), [trips], three_phase=True).run(samples=20, seed=1)
    assert result.values(V.format("a"))[652].isna().tolist() == (result.inputs.on == 0).tolist()


def test_limits_that_do_not_apply_are_refused(exact):
    with pytest.raises(PlflabError, match="worst phase's current"):
        exact.risk(overload="power")
    with pytest.raises(PlflabError, match="voltage is 'line'"):
        exact.risk(voltage="line")
    with pytest.raises(PlflabError, match="three_phase=True"):
        Study(plflab.load_network("case9"), []).run(samples=1).risk(max_unbalance_percent=2)


def test_loads_and_penetration_count_each_phase():
    study = feeder()
    net = study.net
    loads = plflab.uncertain_loads(net, 0.1)
    assert sum(each.distribution.mean() for each in loads) == pytest.approx(3.466)
    assert len(plflab.uncertain_loads(net, independent_q=True)) == 2 * len(loads)
    assert sum(
        each.distribution.mean() for each in plflab.scale_to_penetration(net, study.inputs, 50)
    ) == pytest.approx(1.733)
