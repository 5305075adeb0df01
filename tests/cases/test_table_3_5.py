"""Table 3.5 of Prusty (2019), read as the means and stds of the linearised load flow.

The ambient temperature was fitted to this table, so the thermal columns are no independent evidence.
"""

import numpy as np
import pandas as pd
import pytest
from reference import runpp

import plflab
from plflab import cases, datasets

TABLE = datasets.printed("prusty_table_3_5")
MEANS, STDS = (TABLE[TABLE.statistic == name].drop(columns="statistic") for name in ("mean", "std"))
SAMPLES, ROUNDING = 30_000, 0.00005  # the thesis's
TEMPERATURE = "res_line.temperature_degree_celsius"


@pytest.fixture(scope="module", params=MEANS.columns)
def column(request):
    return request.param


@pytest.fixture(scope="module")
def study(column):
    model, level = column.split("_")
    thermal = plflab.Thermal() if model == "thermal" else None
    return cases.new_england(None if level == "base" else int(level), thermal=thermal)


def variables(study, batch):
    lines = study.net.line
    found = {f"V {bus}": batch["res_bus.vm_pu"][:, bus - 1] for bus in (26, 27, 28)}
    for bus in (27, 28):
        (row,) = np.flatnonzero((lines.from_bus == 25) & (lines.to_bus == bus - 1))
        p, q = batch["res_line.p_from_mw"][:, row] / 100, batch["res_line.q_from_mvar"][:, row] / 100
        found |= {f"P 26-{bus}": p, f"Q 26-{bus}": q, f"S 26-{bus}": np.hypot(p, q)}
        if TEMPERATURE in batch.variables:
            found[f"T 26-{bus}"] = batch[TEMPERATURE][:, row] / 100
    found["P 31"], found["Q 31"] = -batch["res_bus.p_mw"][:, 30] / 100, -batch["res_bus.q_mvar"][:, 30] / 100
    return pd.DataFrame(found)


def test_the_means_are_the_flow_at_the_mean_inputs(study, column):
    found = variables(study, study.solve()).iloc[0]
    assert len(found) == (13 if column.startswith("thermal") else 11)
    # The mean of an apparent power is above its value at the mean, and the temperatures were fitted.
    for name in found.index[found.index.str[0].isin(list("VPQ"))]:
        tolerance = ROUNDING + 3 * STDS.loc[name, column] / np.sqrt(SAMPLES)
        assert found[name] == pytest.approx(MEANS.loc[name, column], abs=tolerance), name


def test_the_stds_are_those_of_the_linearised_flow(study, column):
    drawn = study.sample(2**14, seed=1, sampler="sobol")
    centre, steps = drawn.mean().to_numpy(), np.diag(0.01 * drawn.std())
    up, down = (variables(study, study.solve(centre + sign * steps)) for sign in (1, -1))
    slopes = (up - down) / 0.02  # by one std of each input
    found = np.sqrt((slopes * (drawn.corr().to_numpy() @ slopes.to_numpy())).sum())
    gaps = ((found - STDS[column]).abs() - ROUNDING) / STDS[column]
    assert gaps[found.index].max() < 0.025
    # With the CVs after preprocessing, these fall 3 % short at every penetration but the base case.
    assert gaps[["P 26-27", "P 26-28"]].max() < 0.015


def test_only_the_lines_of_table_3_8_change_their_resistance():
    study = cases.new_england(10, thermal=plflab.Thermal(reference_c=15))
    batch, net = study.solve(), study.net
    listed = datasets.printed("prusty_table_3_8").index
    is_listed = ((net.line.from_bus + 1).astype(str) + "-" + (net.line.to_bus + 1).astype(str)).isin(listed)
    assert is_listed.sum() == 34
    net.line.loc[is_listed, "r_ohm_per_km"] *= (batch[TEMPERATURE][0][is_listed] + 228.1) / (15 + 228.1)
    net.sgen["p_mw"] = batch["res_sgen.p_mw"][0]
    net.load["p_mw"], net.load["q_mvar"] = batch["res_load.p_mw"][0], batch["res_load.q_mvar"][0]
    net = runpp(net)
    np.testing.assert_allclose(batch["res_bus.vm_pu"][0], net.res_bus.vm_pu, atol=2e-6)
    np.testing.assert_allclose(batch["res_trafo.pl_mw"][0], net.res_trafo.pl_mw, rtol=5e-4, atol=1e-8)

    everywhere = cases.new_england(10, thermal=plflab.Thermal(15, constant_c={"trafo": 228.1})).solve()
    assert everywhere["res_trafo.pl_mw"].sum() > 1.02 * batch["res_trafo.pl_mw"].sum()
