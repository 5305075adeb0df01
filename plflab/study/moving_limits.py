"""Limits and ratings that differ from sample to sample.

A study makes each a result variable, such as ``"res_bus.min_vm_pu"`` or ``"res_line.rating_mva"``. So every
method carries it like any other, and ``risk`` compares two variables.
"""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from plflab._core.rows import flagged
from plflab._core.types import Bools, Floats, Ints, Net
from plflab.errors import warn
from plflab.io.networks.ratings import rating
from plflab.powerflow._model.stored_options import stored_options
from plflab.powerflow.batch import Batch, table_of
from plflab.powerflow.cooling import HOTTEST
from plflab.powerflow.options import Options
from plflab.uncertainty.wiring import Wiring

UNBALANCE = "max_unbalance_percent"  # only the buses of a three-phase study have this limit
RATING = "rating_mva"
REACTIVE = ("min_q_mvar", "max_q_mvar")
LIMITS = {
    "bus": ("min_vm_pu", "max_vm_pu"),
    **dict.fromkeys(("line", "trafo", "trafo3w"), ("max_loading_percent",)),
    **dict.fromkeys(("gen", "ext_grid"), ("min_p_mw", "max_p_mw", *REACTIVE)),
}
# The columns that make up each table's rating
RATINGS = {
    "line": ("max_i_ka", "df", "parallel"),
    "trafo": ("sn_mva", "df", "parallel"),
    "trafo3w": ("sn_hv_mva", "sn_mv_mva", "sn_lv_mva"),
    "switch": ("in_ka",),
}
_RARE_SCORE = -4.75  # one sample in a million is lower


def moving_limits(net: Net, varying: Mapping[str, Ints], options: Options) -> dict[str, Bools]:
    """The rows in which each such variable varies. ``varying`` has those of each "table.column"."""
    found: dict[str, Bools] = {}
    for column, rows in varying.items():
        table, _, name = column.partition(".")
        if name in RATINGS.get(table, ()) and table in ("line", "trafo"):
            name = RATING
        elif not (
            name in LIMITS.get(table, ())
            or column in ("switch.max_loading_percent", "sgen.min_q_mvar", "sgen.max_q_mvar")
            or (name == HOTTEST and options.thermal is not None)
            or (name == UNBALANCE and options.three_phase)
        ):
            continue
        if table == "gen" and name.endswith("_mw"):
            rows = rows[takes_slack(net, options)[rows]]
            if not rows.size:
                continue
        found.setdefault(f"res_{table}.{name}", np.zeros(len(net[table]), bool))[rows] = True
    for table in () if options.three_phase else ("gen", "sgen"):
        for name in REACTIVE if (curved := has_curve(net, table)).any() else ():
            found[f"res_{table}.{name}"] = curved | found.get(f"res_{table}.{name}", False)
    return found


def warn_of_negative_ratings(wiring: Wiring) -> None:
    for column, (_, matrix) in wiring.matrices.items():
        table, _, name = column.partition(".")
        for number in np.unique(matrix.indices) if name in RATINGS.get(table, ()) else ():
            if wiring.marginals[number].from_scores(np.array([_RARE_SCORE]))[0] <= 0:
                warn(
                    f"Input {wiring.names[number]!r} can make a rating negative or zero. A negative "
                    "loading counts as no overload, and statistics leave out an infinite one; keep the "
                    "rating above zero."
                )


def takes_slack(net: Net, options: Options) -> Bools:
    """For each generator, whether its real power is a result, and so can leave its range."""
    is_shared = options.distributed_slack or stored_options(net).get("distributed_slack", False)
    return np.asarray(net.gen.slack.astype(bool) | (bool(is_shared) & (net.gen.get("slack_weight", 0) > 0)))


def has_curve(net: Net, table: str) -> Bools:
    """Which rows have a reactive capability curve, which replaces their ``min_q_mvar`` and ``max_q_mvar``."""
    return flagged(net[table], "reactive_capability_curve") & ("q_capability_characteristic" in net)


def rating_mva(net: Net, table: str, column: Callable[[str], Floats] | None = None) -> Floats:
    """Of lines or two-winding transformers, as ``rating`` takes them."""
    if table == "trafo":
        return rating(net, table, column=column)
    kv = net.line.from_bus.map(net.bus.vn_kv).to_numpy()
    return (np.sqrt(3) * kv * rating(net, table, column=column).T).T


def limit_values(batch: Batch, enforced: bool, variable: str) -> Floats:
    """One of these variables, as (rows, samples). With ``enforced``, the load flow holds reactive limits."""
    net, table, name = batch._net, table_of(variable), variable.partition(".")[2]
    frame, column = net[table], partial(batch._inputs.column, net)
    if name == RATING:
        values = rating_mva(net, table, column)
    else:
        values = column(f"{table}.{name}") if name in frame else np.full((len(frame), 1), np.nan)
    values = np.array(np.broadcast_to(values, (len(frame), len(batch))))
    if name in REACTIVE and (curved := has_curve(net, table)).any():
        power = batch[f"res_{table}.p_mw"].T
        if enforced:  # runpp then reads the curve at the set-point, before any scaling
            power = np.where(flagged(frame, "slack")[:, None], power, column(f"{table}.p_mw"))
        curves = net.q_capability_characteristic[f"q_{name[:3]}_characteristic"]
        for row in np.flatnonzero(curved):
            on_curve = curves[frame.id_q_capability_characteristic.iloc[row]](power[row])
            values[row] = np.where(np.isnan(on_curve), values[row], on_curve)
    return values
