"""What runs methods and sets their results side by side: check, compare and risk_by_hour."""

import numpy as np
import pandapower as pp
import pytest
from reference import far_voltage, two_buses
from scipy import stats

import plflab
from plflab import Input, PlflabError, Study

VM, VA = "res_bus.vm_pu", "res_bus.va_degree"


def loaded(net, distribution=None):
    return Study(
        net, [Input("load.p_mw", 0, stats.uniform(0.1, 0.5) if distribution is None else distribution)]
    )


@pytest.fixture(scope="module")
def study():
    return loaded(two_buses())


def test_the_wrong_risks_do_not_depend_on_the_tolerance():
    net = two_buses()
    net.bus["min_vm_pu"] = far_voltage(0.499)
    result = loaded(net, plflab.Discrete([0.45, 0.5], [0.9, 0.1])).run("ccgma")
    strict, lax = (result.check(500, seed=1, tolerance=each).wrong_risks for each in (0.01, 2))
    assert lax.table.tolist() == ["bus", "system", "system"]
    assert lax.equals(strict)


def test_an_angle_that_passes_180_degrees_has_the_error_that_it_has_elsewhere(study):
    net = two_buses()
    net.ext_grid["va_degree"] = -170.0
    plain, turned = (
        each.run("linear").check(500, seed=1, variables=[VA, VA]) for each in (study, loaded(net))
    )
    assert np.ptp(turned.reference.values(VA)[1]) > 350
    assert turned.errors.linear_error[VA, 1] == pytest.approx(plain.errors.linear_error[VA, 1], rel=1e-3)


@pytest.mark.filterwarnings("ignore::plflab.SlowSolverWarning")
def test_a_row_that_is_dead_in_some_samples_is_judged_in_the_others():
    net = two_buses()
    pp.create_load(net, 0, 0.1)
    switch = Input("line.in_service", 0, plflab.Discrete([0, 1], [0.3, 0.7]))
    study = Study(net, [Input("load.p_mw", 0, stats.uniform(0.1, 0.8)), switch])
    result = study.run("polynomial-chaos", order=1, points=12, held_out=0, samples=16, seed=1)
    check = result.check(16, seed=1, variables=VM)
    ours, exact = result.values(VM)[1].dropna(), check.reference.values(VM)[1].dropna()
    assert 2 < len(exact) < 16
    expected = np.sqrt(((ours - exact) ** 2).mean()) / exact.std(ddof=0)
    assert check.failing.linear_error[VM, 1] == pytest.approx(expected)


def test_the_compared_variables_may_come_from_a_generator(study):
    found = plflab.compare(study, "linear", variables=(name for name in [VM]), reference=100)
    assert found.errors.index.unique("variable").tolist() == [VM]
    with pytest.raises(PlflabError, match="row 1 belongs to a variable"):
        found.plot(row=1)


@pytest.mark.parametrize(
    ("methods", "seed", "message"),
    [
        (5, 0, "methods is 5"),
        ([{"method": "linear"}], 0, "give a list of names"),
        ("linear", -1, "seed is -1"),
    ],
)
def test_a_mistake_in_a_comparison_is_named(study, methods, seed, message):
    with pytest.raises(PlflabError, match=message):
        plflab.compare(study, methods, seed=seed)


def test_each_hours_run_is_of_the_limits_that_are_judged():
    study, limit = loaded(two_buses(), stats.norm(0.3, 0.05)), far_voltage(0.3 + 0.05 * 4.75)
    limits = {"min_vm_pu": limit, "confidence": 1 - 1e-5}
    rare = plflab.risk_by_hour({1: study}, "cross-entropy", limits=limits, samples=8_000, seed=1)
    row = rare.table["under-voltage"].loc[1]
    assert row.ci_high / 4 < row.ci_low < stats.norm.sf(4.75) < row.ci_high

    limits = {"min_vm_pu": far_voltage(0.3)}
    kept, streamed = (
        plflab.risk_by_hour({1: study}, limits=limits, samples=500, stream=stream, seed=1).table
        for stream in (False, True)
    )
    assert streamed["under-voltage"].probability[1] == kept["under-voltage"].probability[1]


@pytest.mark.filterwarnings("ignore::plflab.ApproximationWarning")
def test_failures_that_an_hours_result_does_not_count_are_still_reported():
    study = loaded(two_buses(), stats.uniform(0, 1.3))
    with pytest.warns(plflab.FailedSamplesWarning, match="gives a value even where there is none"):
        plflab.risk_by_hour({1: study}, "polynomial-chaos", order=4, points=40, seed=1)
