"""The model of one component, against the arch package's own simulation and forecasts."""

import numpy as np
import pytest
from arch.univariate import ARX, GARCH, Normal
from arch.univariate.base import ARCHModelResult
from scipy import stats

from plflab import PlflabError, PlflabWarning, fit_scenarios
from plflab.series.garch import Process, estimate


def peer(ar, garch, arch, data=None):
    volatility = GARCH(p=len(arch), q=len(garch))
    return ARX(data, lags=len(ar), constant=False, volatility=volatility, distribution=Normal(seed=1))


def draw(ar, garch, arch, steps=4000):
    omega = 1 - sum(garch) - sum(arch)
    return peer(ar, garch, arch).simulate([*ar, omega, *arch, *garch], steps).data.to_numpy()


@pytest.mark.parametrize(
    ("ar", "garch", "arch"), [([], [0.85], [0.1]), ([0.5], [], [0.2, 0.25]), ([0.6, -0.3], [0.7], [0.15])]
)
def test_known_orders_and_parameters_are_recovered(ar, garch, arch):
    series = draw(ar, garch, arch)
    errors = np.delete(peer(ar, garch, arch, series).fit(disp="off").std_err.to_numpy(), len(ar))
    model = fit_scenarios(250 * series)
    row = model.table.iloc[0]
    assert (row.ar, row.p, row.q) == (len(ar), len(garch), len(arch))
    found = np.concatenate([row.filter(regex=f"^{part}_") for part in ("ar", "arch", "garch")])
    assert np.all(np.abs(found - [*ar, *arch, *garch]) < 4 * errors)
    assert model.candidates.steps.unique().tolist() == [4000 - 7]
    assert model.candidates.bic[model.candidates.chosen].item() == model.candidates.bic.min()


def test_white_noise_gets_no_terms_and_fixed_orders_do_it_no_harm():
    noise = np.random.default_rng(1).standard_normal((800, 3))
    # The BIC gives a term to about one such series in a hundred.
    assert fit_scenarios(noise).table[["ar", "p", "q"]].any(axis=1).sum() <= 1
    fixed = fit_scenarios(noise, ar_order=1, garch_order=(1, 1)).table
    assert (fixed[["ar", "p", "q"]] == 1).all(axis=None)
    assert fixed.arch_1.max() < 4 / np.sqrt(800)


def test_the_next_steps_have_the_mean_and_variance_that_arch_forecasts():
    ar, garch, arch = [0.5, 0.2], [0.3, 0.2], [0.25, 0.05, 0.1]
    series, process = draw(ar, garch, arch, 500), Process(*map(np.array, (ar, garch, arch)))
    fixed = peer(ar, garch, arch, series).fix([*ar, process.omega, *arch, *garch])
    assert np.sqrt(process.filter(series)[1][200:]) == pytest.approx(fixed.conditional_volatility[200:])

    noise = np.random.default_rng(1).standard_normal((6, 40_000))
    paths, expected = np.array(list(process.run(process.past(series, 499), noise))), fixed.forecast(horizon=6)
    errors = paths - expected.mean.to_numpy().T
    assert np.all(np.abs(errors.mean(axis=1)) < 4 * stats.sem(errors, axis=1))
    squares = errors**2 - expected.variance.to_numpy().T
    assert np.all(np.abs(squares.mean(axis=1)) < 4 * stats.sem(squares, axis=1))


def test_omega_and_memory_have_their_closed_forms():
    process = Process(np.array([0.8]), np.array([0.75]), np.array([0.15]))
    assert process.omega == pytest.approx((1 - 0.8**2) * (1 - 0.9))
    assert process.memory == pytest.approx(0.9)
    assert Process(np.zeros(0), np.zeros(0), np.array([0, 0.25])).memory == pytest.approx(0.5)


def test_an_explosive_series_is_not_stationary():
    series = 1.02 ** np.arange(200) + np.random.default_rng(1).normal(0, 0.01, 200)
    assert estimate(series, (1, 0, 0), 1, "bic").status == "not stationary"


def test_a_variance_that_only_grows_is_reported():
    series = np.exp(np.linspace(0, 8, 1000)) * np.random.default_rng(1).standard_normal(1000)
    with pytest.raises(PlflabError, match=r"GARCH\(1, 1\) to PC-1 failed \(not stationary\)"):
        fit_scenarios(series, model="garch", garch_order=(1, 1))
    with pytest.warns(PlflabWarning, match=r"would suit PC-1 best, but its fit failed \(not stationary\)"):
        model = fit_scenarios(series, model="garch")
    assert model.candidates.status[model.candidates.chosen].item() == "ok"


def test_a_fit_that_does_not_converge_is_never_used(monkeypatch):
    stopped = property(lambda fit: 9 * isinstance(fit.model.volatility, GARCH))
    monkeypatch.setattr(ARCHModelResult, "convergence_flag", stopped)
    series = draw([], [0.7], [0.2], 1000)
    with pytest.raises(PlflabError, match="did not converge"):
        fit_scenarios(series, garch_order=(1, 1), ar_order=0)
    with pytest.warns(PlflabWarning, match=r"\(did not converge\), so AR\(0\) is used"):
        assert fit_scenarios(series, model="garch").table.q.item() == 0
