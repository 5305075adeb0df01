"""Checks an installed plflab against the clone that it was built from, whose path is the argument."""

import sys
from copy import deepcopy
from pathlib import Path

import numpy as np
import pandapower

import plflab
from plflab._core.installation import shipped


def contents(folder: Path) -> dict[Path, bytes]:
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


for name in ("data", "notebooks"):
    folder, originals = shipped(name), contents(Path(sys.argv[1]) / name)
    assert folder.is_relative_to(Path(sys.prefix).resolve()), f"{folder} is outside the environment"
    assert originals, f"{name}/ is empty"
    installed = contents(folder)
    lost = [str(path) for path, content in originals.items() if installed.get(path) != content]
    assert not lost, f"the installed {name}/ lacks {lost}"

net = plflab.load_network("case57")
loads = np.outer([1.0, 0.95, 1.05], net.load.p_mw)
batch = plflab.solve_batch(net, {"load.p_mw": loads})
assert batch.converged.all()
voltages = np.asarray(batch["res_bus.vm_pu"])
assert round(voltages[0].min(), 3) == 0.936, "this is not the IEEE 57-bus case"
for load, voltage in zip(loads, voltages, strict=True):
    single = deepcopy(net)
    single.load["p_mw"] = load
    pandapower.runpp(single, numba=False)
    np.testing.assert_allclose(voltage, single.res_bus.vm_pu, rtol=0, atol=1e-7)
print("The data and notebooks are installed, and case57 solves as runpp solves it.")
