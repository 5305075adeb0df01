import copy

import numpy as np
import pandapower as pp
import pytest
import scipy.io
from pypower.api import case9, ppoption, runpf


@pytest.fixture
def nine():
    """The nine-bus case, to be edited."""
    case = case9()
    return {"baseMVA": 100.0} | {name: case[name].astype(float) for name in ("bus", "gen", "branch")}


@pytest.fixture(scope="session")
def save_case(tmp_path_factory):
    """Write a case as MATPOWER's savecase does, and return the path."""

    def save(case, suffix=".m"):
        path = tmp_path_factory.mktemp("case") / f"grid{suffix}"
        if suffix == ".mat":
            scipy.io.savemat(path, {"mpc": case})
            return path
        lines = ["function mpc = grid", "mpc.version = '2';", f"mpc.baseMVA = {case['baseMVA']};"]
        for name in ("bus", "gen", "branch", "dcline"):
            if name in case:
                rows = ["\t" + "\t".join(repr(float(value)) for value in row) + ";" for row in case[name]]
                lines += [f"mpc.{name} = [", *rows, "];"]
        path.write_text("\n".join(lines) + "\n")
        return path

    return save


@pytest.fixture(scope="session")
def pypower():
    """PYPOWER's solution of a case."""

    def solve(case):
        case = copy.deepcopy(case) | {"version": "2", "gen": case["gen"].astype(float)}
        with np.errstate(all="ignore"):
            solved, success = runpf(case, ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=1e-11, PF_MAX_IT=30))
        assert success
        return solved

    return solve


@pytest.fixture(scope="session")
def losses():
    """The losses of a network by runpp, in MW."""

    def solve(net):
        pp.runpp(net)
        return net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum()

    return solve
