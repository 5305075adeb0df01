"""A new kind of source gets statistics, risk and saving from the protocol alone."""

import numpy as np
import pytest

import plflab
from plflab.results import _storage
from plflab.results._sources.source import Source, probability_columns
from plflab.results.distributions import Empirical
from plflab.results.limits import OverLimit

VOLTAGE = "res_bus.vm_pu"


class Steps(Source):
    """Four time steps of equal length, which have no sampling error."""

    content = "steps"

    def __init__(self, values):
        self.values, self.variables, self.input_names = values, tuple(values), []

    def distributions(self, variable):
        return Empirical(self.values[variable])

    def describe(self, method):
        return "four steps"

    def judge(self, limit):
        broken, dead = limit.check(self.values.__getitem__)
        return OverLimit(broken.mean(axis=1), dead.mean(axis=1), broken.any(axis=0))

    def uncertainty(self, probability, confidence, joint=False, error=None):
        return probability_columns(probability, probability, probability, 0)

    def arrays(self, variables, elements):
        return ((name, self.values[name]) for name in variables)

    @classmethod
    def load(cls, saved):
        return cls({name: saved.array(name, np.float64, (rows, 4)) for name, rows in saved.rows.items()})


@pytest.fixture(params=["new", "loaded"])
def result(request, tmp_path, monkeypatch):
    net = plflab.load_network("case9")
    run = plflab.Study(net, plflab.uncertain_loads(net, 0.01)).run(samples=4, seed=1)
    values = {name: run.values(name).to_numpy().T.copy() for name in run.variables}
    values[VOLTAGE][7:] = [[0.8, 1, 1, 1], [0.8, 0.8, 1, 1]]
    made = plflab.Result("steps", {}, run._elements, Steps(values))
    if request.param == "new":
        return made
    monkeypatch.setattr(_storage, "_SOURCES", [*_storage._SOURCES, Steps])
    made.save(tmp_path / "steps.zip")
    return plflab.load_result(tmp_path / "steps.zip")


def test_it_has_statistics_and_prints_itself(result):
    assert result.mean(VOLTAGE)[[7, 8]].tolist() == pytest.approx([0.95, 0.9])
    assert result.prob_interval(VOLTAGE, below=0.9).ci_high[8] == 0.5
    assert repr(result).startswith("steps: four steps.")


def test_its_risk_is_that_of_the_equations(result):
    risk = result.risk(min_vm_pu=0.9)
    assert risk.system.probability["under-voltage"] == 0.5
    assert risk.system.if_independent["under-voltage"] == 1 - 0.75 * 0.5
    assert risk.indices["RSUV"] == pytest.approx(0.25 * (2**0.5 - 1) + 0.5 * 1)


def test_what_it_lacks_is_refused(result):
    with pytest.raises(plflab.PlflabError, match="has no samples"):
        result.values(VOLTAGE)
    with pytest.raises(plflab.PlflabError, match="aims at no event"):
        result.estimate()
