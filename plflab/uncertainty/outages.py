"""An input for every branch that may fail."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from plflab._core.rows import by_table, overridden
from plflab._core.types import Net
from plflab.errors import PlflabError, first_few, warn
from plflab.uncertainty.distributions import Discrete
from plflab.uncertainty.inputs import Input
from plflab.uncertainty.wiring import check_is_network, out_of_service

BRANCHES = ("line", "trafo", "trafo3w", "impedance")
_HOURS_A_YEAR = 8_760

ByRow: TypeAlias = ArrayLike | Mapping[Any, Any]


def branch_outages(
    net: Net,
    unavailability: ByRow | None = None,
    *,
    outages_per_year: ByRow | None = None,
    repair_hours: ByRow | None = None,
) -> list[Input]:
    """An input for each branch in service, which is 0 while the branch is out and 1 otherwise.

    A branch that fails λ times in a year of service, and takes r hours to repair, has the unavailability::

        U = λ r / (8760 + λ r)

    The branches are the lines, the transformers and the impedances. A study with these inputs has the result
    ``"res_bus.unserved_mw"``, and its risk has the event "loss of supply".

    Parameters
    ----------
    net : pandapowerNet
        The network. It is not changed.
    unavailability : float or dict, optional
        The probability that a branch is out. Give one number for all, or a dict by table such as
        ``{"line": 0.001, "trafo": {0: 0.002}}``. A table takes one number, a list with one for each row, or
        a dict or Series by row label. A table or a row that is left out never fails.
    outages_per_year : float or dict, optional
        The rate λ, in the same forms. Give it with ``repair_hours``, in place of ``unavailability``.
    repair_hours : float or dict, optional
        The mean duration r of an outage, in the same forms.

    Returns
    -------
    list of Input
        One for each branch that can fail, table by table. They are independent unless the study joins them.

    Examples
    --------
    >>> import plflab
    >>> net = plflab.load_network("case9")
    >>> len(plflab.branch_outages(net, 0.01))
    9
    >>> plflab.branch_outages(net, outages_per_year={"line": {4: 0.5}}, repair_hours=12)
    [<Input line.in_service[4]: mean 0.999316, std 0.0261533>]
    """
    check_is_network(net)
    if (unavailability is None) == (outages_per_year is None) or (
        (outages_per_year is None) != (repair_hours is None)
    ):
        raise PlflabError("Give either unavailability, or both outages_per_year and repair_hours.")
    if not (tables := [table for table in BRANCHES if len(net[table])]):
        raise PlflabError("The network has no branch; add a line or a transformer.")
    if unavailability is not None:
        shares = by_rows(net, tables, "unavailability", unavailability, 1)
    else:
        hours = by_rows(net, tables, "repair_hours", repair_hours)
        shares = {}
        for table, rate in by_rows(net, tables, "outages_per_year", outages_per_year).items():
            if len(lacking := rate.index[(rate > 0) & hours[table].isna() & ~out_of_service(net, table)]):
                raise PlflabError(f"repair_hours has no entry for {table} {first_few(lacking)}; add one.")
            shares[table] = (down := rate * hours[table]) / (_HOURS_A_YEAR + down)

    inputs, idle = [], []
    for table, share in shares.items():
        off = out_of_service(net, table)
        if share.isna().any():  # the rows were picked one by one
            idle += [f"{table} {row}" for row in share.index[off & (share > 0)]]
        for row, out in share[~off & (share > 0)].items():
            inputs.append(Input(f"{table}.in_service", row, Discrete([0, 1], [out, 1 - out])))
    if idle:
        warn(f"What is out of service already gets no input ({first_few(idle)}); put it in service first.")
    if several := of_several_circuits(net, [(each.column.partition(".")[0], each.row) for each in inputs]):
        warn(several)
    return inputs


def by_rows(net: Net, tables: list[str], name: str, given: Any, most: float = np.inf) -> dict[str, pd.Series]:
    """A number from 0 to ``most`` for each row of these tables, or NaN where none is given."""
    found = {table: pd.Series(np.nan, net[table].index) for table in tables}
    for table, values in by_table(name, given, tables).items():
        found[table] = whole = overridden(found[table], values, f"{name} of {table}")
        named = whole[pd.Series(values).index] if hasattr(values, "keys") else whole
        if len(wrong := named[~(named.between(0, most) & np.isfinite(named))]):
            wanted = "a probability from 0 to 1 (1 % is 0.01)" if most == 1 else "a number of 0 or more"
            raise PlflabError(f"{name} is {wrong.iloc[0]:g} for {table} {wrong.index[0]}; give {wanted}.")
    return found


def of_several_circuits(net: Net, elements: Iterable[tuple[str, Any]]) -> str:
    """What to tell of those of these (table, row) that stand for parallel circuits, if any do."""
    several = {t: set(net[t].index[net[t].parallel > 1]) for t in ("line", "trafo") if len(net[t])}
    names = [f"{table} {row}" for table, row in elements if row in several.get(table, ())]
    return bool(names) * (
        f"An outage takes out all the parallel circuits of a row together ({first_few(names, 4)}); "
        "to lose one at a time, give each circuit a row of its own."
    )
