"""The CDF and the density of one row on a grid of points."""

import warnings

import numpy as np
import pytest

import plflab
from plflab import PlflabError

VOLTAGE = "res_bus.vm_pu"
RUNS = {
    "sampled": ("monte-carlo", {"samples": 2_000}),
    "streamed": ("monte-carlo", {"samples": 2_000, "stream": True}),
    "analytic": ("cumulant", {}),
}


@pytest.fixture(scope="module")
def study():
    net = plflab.load_network("case9")
    return plflab.Study(net, plflab.uncertain_loads(net, 0.05))


@pytest.fixture(scope="module", params=RUNS)
def result(request, study):
    method, options = RUNS[request.param]
    return study.run(method, seed=1, **options)


@pytest.mark.parametrize("kind", ["cdf", "pdf"])
@pytest.mark.parametrize("variable", [VOLTAGE, "res_line.loading_percent"])
def test_a_curve_is_the_one_point_calls(result, kind, variable):
    statistic = getattr(result, kind)
    grid = result.mean(variable)[4] + result.std(variable)[4] * np.linspace(-2, 2, 21)
    curve = statistic(variable, grid, row=4)
    assert curve.index.tolist() == grid.tolist()
    with warnings.catch_warnings(action="ignore", category=plflab.ApproximationWarning):  # of other rows
        assert curve.tolist() == pytest.approx([statistic(variable, x)[4] for x in grid], rel=1e-9)
    assert curve.nunique() > 10


def test_a_row_is_found_by_its_name_and_one_point_will_do(result):
    name, x = result.summary(VOLTAGE)["name"][4], result.mean(VOLTAGE)[4]
    curve = result.cdf(VOLTAGE, x, row=name)
    assert curve.name == name
    assert curve.to_dict() == {x: result.cdf(VOLTAGE, [x], row=4).iloc[0]}


def test_a_grid_of_angles_may_pass_180_degrees():
    net = plflab.load_network("case9")
    net.ext_grid["va_degree"] = -176.0
    result = plflab.Study(net, plflab.uncertain_loads(net, 0.05)).run(samples=500, seed=1)
    curve = result.cdf("res_bus.va_degree", [179.5, -179.5], row=4)
    assert curve.tolist() == [result.cdf("res_bus.va_degree", x)[4] for x in curve.index]
    assert 0 < curve[179.5] < curve[-179.5] < 1


def test_only_the_row_that_was_asked_for_is_doubted():
    net = plflab.load_network("case9")
    result = plflab.Study(net, plflab.uncertain_loads(net, 0.3)).run("cumulant", seed=1)
    grid = np.linspace(0.85, 1.05, 40)
    with pytest.warns(plflab.ApproximationWarning, match="AC load flows give"):
        result.cdf(VOLTAGE, grid, row=8)
    with warnings.catch_warnings(action="error"):
        assert set(result.cdf(VOLTAGE, grid, row=0)) == {0, 1}


@pytest.mark.parametrize(
    ("x", "row", "message"),
    [
        (1.0, 99, "no row 99"),
        (1.0, [1, 2], "one row"),
        ([[1.0]], 4, "shape"),
        ([], 4, "shape"),
        ("a", 4, "x"),
    ],
)
def test_bad_input_is_refused(result, x, row, message):
    with pytest.raises(PlflabError, match=message):
        result.cdf(VOLTAGE, x, row=row)
