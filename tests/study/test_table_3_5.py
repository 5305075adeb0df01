"""Table 3.5 of Prusty (2019): its means, read as one flow at the mean inputs, and its stds of real power.

The ambient temperature was fitted to this table, so the thermal columns are no independent evidence.
"""

import numpy as np
import pandas as pd
import pytest

import plflab
from plflab import cases, datasets

TABLE = datasets.printed("prusty_table_3_5")
MEANS, STDS = (TABLE[TABLE.statistic == name].drop(columns="statistic") for name in ("mean", "std"))
TOLERANCE = {"V": 0.001, "P": 0.03, "Q": 0.03, "S": 0.03, "T": 0.002}  # pu of 100 MVA and of 100 °C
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
    for name, value in found.items():
        assert value == pytest.approx(MEANS.loc[name, column], abs=TOLERANCE[name[0]]), name


def test_the_stds_of_real_power(study, column):
    batch = study.solve(study.sample(2**14, seed=1, sampler="sobol"))  # some are near their tolerance
    assert batch.converged.all()
    found = variables(study, batch).std()
    for name in ("P 26-27", "P 26-28", "P 31"):
        assert found[name] == pytest.approx(STDS.loc[name, column], rel=0.05), name
