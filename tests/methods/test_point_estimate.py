"""Point estimates, against closed forms and Monte Carlo."""

import numpy as np
import pandapower as pp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import everything, far_voltage, two_buses
from scipy import stats

import plflab
from plflab import cases
from plflab.methods.linearised.point_estimate import concentrations

VM, FLOW = "res_bus.vm_pu", "res_line.p_from_mw"


def loads(*distributions, x_pu=1e-4, **options):
    """On a stiff line the flow is the sum of the loads, and the reactive loss is x times its square."""
    net = two_buses(x_pu=x_pu)
    for _ in distributions[1:]:
        pp.create_load(net, 1, 0)
    return plflab.Study(
        net,
        [plflab.Input("load.p_mw", row, distribution) for row, distribution in enumerate(distributions)],
        **options,
    )


@settings(derandomize=True, max_examples=50, deadline=None)
@given(st.floats(-5, 5), st.floats(0, 20))
def test_the_points_have_the_four_moments(skewness, room):
    kurtosis = 1 + skewness**2 + room
    locations, weights = concentrations(np.array([skewness]), np.array([kurtosis]))
    moments = [(weights * locations**k).sum() for k in range(1, 5)]
    assert moments == pytest.approx([0, 1, skewness, kurtosis], abs=1e-9)
    assert weights.sum() <= 1 + 1e-9


def test_a_quadratic_has_its_exact_mean_and_std():
    distribution = stats.gamma(3, scale=1.0)
    result = loads(distribution).run("point-estimate")
    assert result.mean("res_line.ql_mvar")[0] == pytest.approx(1e-4 * distribution.moment(2), rel=1e-4)
    exact = 1e-4 * np.sqrt(distribution.moment(4) - distribution.moment(2) ** 2)
    assert result.std("res_line.ql_mvar")[0] == pytest.approx(exact, rel=1e-4)


@pytest.mark.parametrize(("rho", "load_flows"), [(0, 5), (0.6, 5), (-0.6, 5), (1, 3)])
def test_correlated_normal_loads(rho, load_flows):
    result = loads(stats.norm(2, 0.3), stats.norm(1, 0.4), correlation=rho).run("point-estimate")
    total = stats.norm(3, np.sqrt(0.25 + 0.24 * rho))
    assert result.settings["load_flows"] == load_flows
    assert result.quantile(FLOW, 0.99)[0] == pytest.approx(total.ppf(0.99), rel=1e-5)
    assert result.mean("res_line.ql_mvar")[0] == pytest.approx(1e-4 * total.moment(2), rel=1e-4)


def test_independent_shapes_add():
    row = loads(stats.gamma(2), stats.gamma(7)).run("point-estimate").diagnostics(FLOW).iloc[0]
    assert (row.skewness, row.excess_kurtosis) == pytest.approx(stats.gamma(9).stats("sk"), rel=1e-4)


@pytest.mark.filterwarnings("ignore::plflab.ApproximationWarning")
def test_a_row_without_a_slope_varies_and_a_current_stays_positive():
    result = loads(stats.norm(0, 1)).run("point-estimate")
    assert result.std("res_line.ql_mvar")[0] == pytest.approx(1e-4 * np.sqrt(2), rel=1e-4)
    assert result.prob_below("res_line.i_ka", 0)[0] == 0
    assert result.quantile("res_line.i_ka", 1e-4)[0] == 0


@pytest.mark.filterwarnings("ignore:Some points lie outside")
def test_against_monte_carlo():
    study, samples = cases.ieee14(), 20_000
    result, sampled = study.run("point-estimate"), study.run(samples=samples, seed=1)
    for variable in (VM, FLOW, "res_line.pl_mw"):
        std = sampled.std(variable)
        assert (abs(result.mean(variable) - sampled.mean(variable)) <= 4 * std / samples**0.5 + 1e-9).all()
    for variable in (VM, FLOW):  # four standard errors, at a kurtosis of 6
        np.testing.assert_allclose(
            result.std(variable), sampled.std(variable), 2 * (5 / samples) ** 0.5, 1e-9
        )
    assert result.check(500, seed=1, variables=VM).failing.empty


def test_constants_dead_buses_and_no_inputs():
    result = plflab.Study(everything(), [plflab.Input("load.p_mw", 8, stats.gamma(20, scale=0.1))]).run(
        "point-estimate"
    )
    assert (result.std(VM)[70], result.mean(VM).isna().sum()) == (0, 5)
    assert "a few load flows" in repr(result)
    assert plflab.Study(two_buses(), []).run("point-estimate").mean(VM)[1] == pytest.approx(far_voltage(0.1))


def test_a_point_outside_the_range_is_named_and_kept():
    study = loads(stats.expon(), stats.expon(), correlation=0.5)
    with pytest.warns(UserWarning, match="outside their input's range"):
        result = study.run("point-estimate")
    assert result.settings["outside"]
    assert (result.mean(FLOW)[0], result.std(FLOW)[0]) == pytest.approx((2, np.sqrt(3)), rel=1e-4)


@pytest.mark.parametrize(
    ("distribution", "message"),
    [(stats.norm(0.5, 2), r"'load.p_mw\[0\]' at 3.964"), (stats.t(3, 0.1, 0.01), "too heavy for a kurtosis")],
)
def test_what_the_scheme_cannot_do(distribution, message):
    with pytest.raises(plflab.PlflabError, match=message):
        loads(distribution, x_pu=0.5).run("point-estimate")
