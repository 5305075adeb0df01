"""``run_control=True`` against pandapower's own control loop."""

import copy

import numpy as np
import pandapower as pp
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandapower import control
from pandapower.control.controller.DERController import DERController, QModels
from pandapower.control.controller.DERController.PQVAreas import PQAreaSTATCOM
from reference import IDLE_INPUTS, assert_agrees, everything, feeder, runpp
from scipy import stats

import plflab

V, TAP = "res_bus.vm_pu", "trafo.tap_pos"
STOPS = pytest.mark.filterwarnings("ignore:.*at an end stop:plflab.PlflabWarning")
Q_OF_U = QModels.QModelQVCurve({"vm_points_pu": [0.93, 0.98, 1.02, 1.07], "q_points_pu": [0.4, 0, 0, -0.4]})
COS_PHI_OF_P = QModels.QModelCosphiPCurve({"p_points_pu": [0, 0.5, 1], "cosphi_points": [1, 1, -0.9]})


def sunny():
    net = feeder()
    pp.create_sgens(net, [2, 3], 4, sn_mva=9)
    pp.create_shunt(net, 3, -0.6, max_step=5, step=1)
    return net


def days(net, count=6):
    """From a heavy evening behind a low source to a sunny noon behind a high one."""
    level = np.linspace(0, 1, count)[:, None]
    return {
        "load.scaling": (1.6 - 1.5 * level) * np.ones(len(net.load)),
        "sgen.p_mw": 9 * level * np.ones(len(net.sgen)),
        "ext_grid.vm_pu": 0.97 + 0.09 * level,
    }


def assert_as_runpp(net, inputs, *settings):
    batch = plflab.solve_batch(net, inputs, run_control=True)
    assert_agrees(batch, net, inputs, run_control=True)
    for column in settings:
        table, name = column.split(".")
        ended = [runpp(net, inputs, sample, run_control=True)[table][name] for sample in (0, len(batch) - 1)]
        assert_allclose(batch[column][[0, -1]], ended, atol=1e-6)
        assert np.ptp(batch[column], axis=0).any()
    return batch


def tap_and_curve(net):
    control.DiscreteTapControl(net, 0, 0.99, 1.01, level=1)
    DERController(net, [0, 1], q_model=Q_OF_U, max_q_error=1e-3, level=[0, 1], order=1)


def by_characteristic(net):
    curve = control.Characteristic(net, [0.95, 0.99, 1.01, 1.05], [1, 0, 0, -1])
    control.CharacteristicControl(
        net, "sgen", "q_mvar", [0, 1], "res_bus", "vm_pu", [2, 3], curve.index, tol=1e-7
    )


CONTROLS = {
    "discrete": (lambda net: control.DiscreteTapControl(net, 0, 0.99, 1.01), [TAP]),
    "by step": (lambda net: control.DiscreteTapControl.from_tap_step_percent(net, [0], 1.02), [TAP]),
    "continuous": (lambda net: control.ContinuousTapControl(net, 0, 1.01, tol=1e-5), [TAP]),
    "shunt": (lambda net: control.DiscreteShuntController(net, 0, 1.0, tol=0.02), ["shunt.step"]),
    "Q(U)": (
        lambda net: DERController(
            net, [0, 1], q_model=Q_OF_U, saturate_sn_mva=9, max_q_error=1e-3, max_p_error=1e-3
        ),
        [],
    ),
    "cos phi(P)": (
        lambda net: DERController(
            net, 1, q_model=COS_PHI_OF_P, saturate_sn_mva=9.5, q_prio=False, damping_coef=1
        ),
        [],
    ),
    "characteristic": (by_characteristic, []),
    "two levels": (tap_and_curve, [TAP]),
}


@STOPS
@pytest.mark.parametrize("kind", CONTROLS)
def test_a_controller_ends_where_pandapowers_does(kind):
    net, (add, settings) = sunny(), CONTROLS[kind]
    add(net)
    inputs = days(net, 4)
    batch = assert_as_runpp(net, inputs, *settings)
    net.controller["in_service"] = False
    assert abs(batch[V] - plflab.solve_batch(net, inputs)[V]).max() > 1e-3


@STOPS
@IDLE_INPUTS
@pytest.mark.parametrize(
    "kind", [control.DiscreteTapControl.from_tap_step_percent, control.ContinuousTapControl]
)
def test_three_windings_and_outages(kind):
    net = everything()
    kind(net, 8, 1.01, side="mv", element="trafo3w")
    kind(net, 11, 1.0)
    inputs = {
        "load.scaling": np.outer([0.2, 1, 1, 2], net.load.scaling),
        "trafo.in_service": np.array([[1, 1, 0], [1, 1, 0], [0, 1, 0], [1, 1, 0]], bool),
    }
    assert_as_runpp(net, inputs, "trafo3w.tap_pos")


def test_an_end_stop_is_reported():
    net = feeder()
    control.DiscreteTapControl(net, 0, 0.99, 1.01)
    with pytest.warns(plflab.PlflabWarning, match="trafo 0 is at an end stop"):
        batch = plflab.solve_batch(net, {"ext_grid.vm_pu": [[1.0], [0.8], [1.2]]}, run_control=True)
    assert_array_equal(batch[TAP][1:, 0], [-9, 9])
    assert_array_equal(batch["res_trafo.at_end_stop"][:, 0], [0, 1, 1])


def test_a_sample_that_hunts_is_flagged():
    net = feeder()
    control.DiscreteTapControl(net, 0, 0.998, 1.002)  # a step is 0.015 pu
    inputs = {"ext_grid.vm_pu": np.array([[1.016], [1.024], [1.016]])}
    with pytest.raises(pp.auxiliary.ControllerNotConverged):
        runpp(net, inputs, 1, run_control=True)
    with pytest.warns(plflab.FailedSamplesWarning, match="hunt: DiscreteTapControl 0"):
        batch = plflab.solve_batch(net, inputs, run_control=True)
    assert batch.converged.tolist() == [True, False, True]
    assert np.isnan(batch[TAP][1]).all()
    study = plflab.Study(net, [plflab.Input("ext_grid.vm_pu", 0, stats.norm(1.024, 0.01))], run_control=True)
    with pytest.warns(plflab.FailedSamplesWarning), pytest.raises(plflab.PlflabError, match="so they hunt"):
        study.run()


def test_no_samples_give_an_empty_batch():
    net = sunny()
    tap_and_curve(net)
    inputs = {"line.in_service": np.ones((0, 2)), "ext_grid.in_service": np.ones((0, 1))}
    batch = plflab.solve_batch(net, inputs, run_control=True)
    assert (batch[V].shape, batch[TAP].shape) == ((0, 4), (0, 1))


def test_the_inputs_say_where_a_tap_starts():
    net = feeder()
    control.DiscreteTapControl(net, 0, 0.98, 1.03)
    batch = assert_as_runpp(net, {TAP: np.array([[-6.0], [6.0]])}, TAP)
    assert batch[V][0, 1] > 1.015 and batch[V][1, 1] < 0.995


def test_another_controller_goes_through_runpp():
    net = sunny()
    control.DiscreteTapControl(net, 0, 0.99, 1.01)
    DERController(net, 1, q_model=COS_PHI_OF_P, pqv_area=PQAreaSTATCOM(-0.1, 0.1), damping_coef=1)
    before = copy.deepcopy(net.trafo)
    with pytest.warns(plflab.SlowSolverWarning, match="DERController 1"):
        assert_as_runpp(net, days(net, 2), TAP)
    assert net.trafo.equals(before)


def test_a_study_has_the_taps_as_a_result(tmp_path):
    """Without load, the low voltage is the source's over 1 + 0.015 tap."""
    net = feeder()
    net.load["scaling"], net.line["c_nf_per_km"], net.trafo[["pfe_kw", "i0_percent"]] = 0.0, 0.0, 0.0
    control.DiscreteTapControl(net, 0, 0.99, 1.01)
    source = stats.uniform(1.0, 0.05)
    study = plflab.Study(net, [plflab.Input("ext_grid.vm_pu", 0, source)], run_control=True)
    result = study.run(samples=4_000, seed=1)
    above = source.sf(1.01 * (1 + 0.015 * np.arange(4)))  # the tap is above 0, 1, 2 and 3
    assert abs(result.mean(TAP).iloc[0] - above.sum()) < 4 * result.std(TAP).iloc[0] / np.sqrt(4_000)
    assert result.values(V)[1].max() < 1.01
    result.save(tmp_path / "taps.npz")
    assert_array_equal(plflab.load_result(tmp_path / "taps.npz").values(TAP), result.values(TAP))
    streamed = study.run(samples=4_000, seed=1, stream=True)
    assert_allclose(streamed.mean(TAP), result.mean(TAP))
    for method in ("linear", "cumulant", "ccgma", "ccsot", "convolution", "clustered-cumulant"):
        with pytest.raises(plflab.PlflabError, match="controllers move in steps"):
            study.run(method)


def test_controllers_that_do_nothing_here_are_named():
    net = feeder()
    with pytest.warns(plflab.PlflabWarning, match="run_control has no effect"):
        plflab.Study(net, plflab.uncertain_loads(net), run_control=True)
    control.ConstControl(net, "load", "p_mw", [0])
    with pytest.warns(plflab.PlflabWarning, match="profiles of ConstControl 0 are not read"):
        assert plflab.solve_batch(net, {}, run_control=True).converged.all()


def test_a_study_file_runs_the_controllers_of_its_network(tmp_path):
    net = sunny()
    control.DiscreteTapControl(net, 0, 1.02, 1.04)
    pp.to_json(net, str(tmp_path / "grid.json"))
    text = 'version = 1\nnetwork = "grid.json"\nrun_control = true\n[loads]\ncv = 0.05\n'
    (tmp_path / "study.toml").write_text(text + '[voltage_control]\nkind = "droop"\ndead_band_pu = 0.09\n')
    batch = plflab.load_study(tmp_path / "study.toml").study.solve()
    assert batch[TAP][0, 0] == runpp(net, run_control=True).trafo.tap_pos[0] != 0
    assert not batch["res_sgen.q_mvar"].any()
