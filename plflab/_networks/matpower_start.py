"""Where Newton's method starts on a MATPOWER case.

MATPOWER starts from the voltages in the file, and runpp from a DC load flow. Nearly always both reach
the same solution, and the network keeps runpp's default, which still works after it is edited.
"""

import copy

import numpy as np
import pandapower as pp

from plflab._core.types import Net
from plflab._networks.matpower_case import Case

# A DC load flow leaves all losses to the slack bus. On a large grid that can turn the angles so far that
# Newton's method diverges or, as on case13659pegase, reaches a solution that no grid would run at.
_FAR_DEGREES = 90.0


def choose_start(net: Net, case: Case) -> None:
    """Make runpp start as MATPOWER does if a DC load flow would be impossible or misleading."""
    if ((case.branch.x == 0) & (case.branch.status == 1)).any() or _dc_angles_are_far(net, case):
        vm_pu = case.bus.Vm.where(case.bus.Vm > 0, 1.0)
        net.res_bus = net.res_bus.reindex(net.bus.index)
        net.res_bus["vm_pu"], net.res_bus["va_degree"] = vm_pu.to_numpy(), case.bus.Va.to_numpy()
        pp.set_user_pf_options(net, init="results")


def _dc_angles_are_far(net: Net, case: Case) -> bool:
    if case.bus.Va.nunique() <= 2:  # the file holds no solution to compare with
        return False
    trial = copy.deepcopy(net)
    pp.rundcpp(trial)
    return bool((np.abs(trial.res_bus.va_degree.to_numpy() - case.bus.Va.to_numpy()) > _FAR_DEGREES).any())
