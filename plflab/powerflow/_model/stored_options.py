"""Which of the options in ``net.user_pf_options`` count."""

from typing import Any

from plflab._core.types import Net
from plflab.errors import PlflabError, first_few, suggest, warn
from plflab.powerflow.options import Options

_START = ("init", "init_vm_pu", "init_va_degree")
_MODEL = (
    *("calculate_voltage_angles", "trafo_model", "trafo_loading", "trafo3w_losses", "switch_rx_ratio"),
    *("neglect_open_switch_branches", "voltage_depend_loads", "distributed_slack", "enforce_p_lims"),
    *("enforce_q_lims", "delta", "delta_q", "p_lim_default", "q_lim_default", "consider_line_temperature"),
    *("tdpf", "tdpf_delay_s", "tdpf_update_r_theta"),
)
# These say how to reach the solution, and not which it is. runpp itself ignores a stored run_control.
_SOLVERS_OWN = (
    *("algorithm", "tolerance_mva", "max_iteration", "numba", "lightsim2grid", "recycle", "only_v_results"),
    *("v_debug", "use_umfpack", "permc_spec", "copy_constraints_to_ppc", "init_results", "run_control"),
    "check_connectivity",
)
_ALWAYS = {"ac": True, "mode": "pf"}
_CHOICES = {
    "trafo_model": ("t", "pi"),
    "trafo_loading": ("current", "power"),
    "trafo3w_losses": ("hv", "mv", "lv", "star"),
}


def stored_options(net: Net, start: bool = True) -> dict[str, Any]:
    """Those that shape the model, and unless ``start`` is False, the first guess."""
    stored = net.get("user_pf_options") or {}
    if starts_from_results(net) and not net.res_bus.index.equals(net.bus.index):
        start = False
    kept = {name: value for name, value in stored.items() if name in _MODEL or (start and name in _START)}
    return kept | ({"enforce_q_lims": True} if kept.get("enforce_q_lims") else {})


def starts_from_results(net: Net) -> bool:
    """Whether its stored options tell ``runpp`` to take the result tables as the first guess."""
    stored = net.get("user_pf_options") or {}
    return any(isinstance(stored.get(name), str) and stored[name] == "results" for name in _START)


def review_stored(net: Net, options: Options) -> None:
    """Refuse the values that mean nothing, and name the options that would matter but are not followed."""
    stored = net.get("user_pf_options") or {}
    for name, value in stored.items():
        spelt = str(value).lower() if name == "trafo3w_losses" else value
        if name in _CHOICES and spelt not in _CHOICES[name]:
            raise PlflabError(f"net.user_pf_options sets {name}={value!r}; {suggest(value, _CHOICES[name])}")
        if name not in (known := (*_MODEL, *_START, *_SOLVERS_OWN, *_ALWAYS)):
            warn(f"net.user_pf_options sets {name!r}, which is no option of runpp; {suggest(name, known)}")
    ignored = [name for name, value in _ALWAYS.items() if stored.get(name, value) != value]
    if options.three_phase:
        ignored += _lost_in_three_phases(net, stored)
    elif stored.get("enforce_q_lims") == 2:
        warn(
            "net.user_pf_options sets enforce_q_lims=2, but generators go to their limits together and not "
            "one at a time, so runpp may give other results; set it to True."
        )
    if ignored:
        kind = "three-phase" if options.three_phase else "AC"
        listed = first_few(f"{name}={stored[name]!r}" for name in ignored)
        warn(
            f"net.user_pf_options sets {listed}, which this {kind} load flow does not follow, so runpp gives "
            "other results; remove it from the options."
        )


def _lost_in_three_phases(net: Net, stored: dict[str, Any]) -> list[str]:
    def limits(unit: str) -> bool:
        return bool(net.sgen.reindex(columns=[f"min_{unit}", f"max_{unit}"]).notna().any(axis=None))

    matters = {
        "consider_line_temperature": True,
        "tdpf": True,
        "enforce_p_lims": limits("p_mw"),
        "enforce_q_lims": limits("q_mvar") or "q_capability_characteristic" in net,
        "distributed_slack": net.ext_grid.in_service.sum() > 1,
    }
    lost = [name for name, it_does in matters.items() if it_does and stored.get(name)]
    has_angles = net.trafo.shift_degree.any() or net.ext_grid.va_degree.any()
    if has_angles and not stored.get("calculate_voltage_angles", True):
        lost.append("calculate_voltage_angles")
    return lost
