"""The events that count as breaking a limit, and the limit of each element."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from plflab._core.rows import by_table, overridden
from plflab._core.types import Bools, Floats
from plflab._core.values import is_real
from plflab.errors import PlflabError, suggest
from plflab.study.elements import Elements
from plflab.study.moving_limits import RATING, UNBALANCE
from plflab.study.unserved import LOSS_OF_SUPPLY, MOST_UNSERVED, UNSERVED

_BRANCHES = ("line", "trafo", "trafo3w")


@dataclass(frozen=True)
class _LimitKind:
    event: str
    tables: tuple[str, ...]
    column: str
    default: float = np.nan


# By the name of the limit, which is pandapower's. A name that starts with "max" is an upper limit.
LIMIT_KINDS = {
    "min_vm_pu": _LimitKind("under-voltage", ("bus",), "vm_pu", 0.95),
    "max_vm_pu": _LimitKind("over-voltage", ("bus",), "vm_pu", 1.05),
    "max_loading_percent": _LimitKind("overload", (*_BRANCHES, "switch"), "loading_percent", 100.0),
    "max_temperature_degree_celsius": _LimitKind("thermal overload", _BRANCHES, "temperature_degree_celsius"),
    UNBALANCE: _LimitKind("unbalance", ("bus",), "unbalance_percent", 2.0),  # EN 50160
    "min_q_mvar": _LimitKind("reactive power too low", ("gen", "ext_grid", "sgen"), "q_mvar"),
    "max_q_mvar": _LimitKind("reactive power too high", ("gen", "ext_grid", "sgen"), "q_mvar"),
    "min_p_mw": _LimitKind("slack power too low", ("gen", "ext_grid"), "p_mw"),
    "max_p_mw": _LimitKind("slack power too high", ("gen", "ext_grid"), "p_mw"),
    MOST_UNSERVED: _LimitKind(LOSS_OF_SUPPLY, ("bus",), UNSERVED),
}

# What the network itself must stand. The other events are about the generators' ranges.
NETWORK_EVENTS = (
    "under-voltage",
    "over-voltage",
    "overload",
    "thermal overload",
    "unbalance",
    LOSS_OF_SUPPLY,
)


class Factor(NamedTuple):
    """A part of a limit that is a result variable in some rows, and is ``fixed`` in the others."""

    variable: str
    rows: Bools
    fixed: Floats


@dataclass(frozen=True)
class Limit:
    """One kind of limit, for the rows of one table. NaN means that a row is not judged, for ``reason``."""

    event: str
    table: str
    variable: str
    upper: bool
    values: Floats
    reason: list[str]
    applies: Bools
    # Where the limit varies by sample, it is ``scale`` times these, and ``values`` are the base case's.
    factors: tuple[Factor, ...] = ()
    scale: float = 1.0

    @property
    def variables(self) -> tuple[str, ...]:
        """What ``check`` reads. A generator's voltage is zero while it stands still."""
        own = (self.variable, "res_gen.vm_pu") if self.table == "gen" else (self.variable,)
        return (*own, *(each.variable for each in self.factors if each.rows.any()))

    @property
    def varies(self) -> Bools:
        return np.logical_or.reduce([np.zeros(self.values.size, bool), *(each.rows for each in self.factors)])

    @property
    def signature(self) -> list[list[int]]:
        """With ``variable``, ``upper`` and ``values``, this tells one limit from another."""
        return [np.flatnonzero(each.rows).tolist() for each in self.factors]

    def bounds(self, read: Callable[[str], Floats], rows: Bools | slice = slice(None)) -> Floats:
        """The limit of some rows, as (rows, samples or 1). ``read`` gives a variable in those rows."""
        varies, product = self.varies[rows, None], np.array(self.scale)
        if not varies.any():
            return self.values[rows, None]
        for variable, own, fixed in self.factors:
            part = fixed[rows, None]
            product = product * (np.where(own[rows, None], read(variable), part) if own.any() else part)
        return np.where(varies, product, self.values[rows, None])

    def check(self, read: Callable[[str], Floats], supplied: Bools | None = None) -> tuple[Bools, Bools]:
        """Where the samples, as (rows, samples), break the limit, and where the element is not energised.

        ``supplied`` are the rows that are known to be energised in other samples.
        """
        samples, limit = read(self.variable), self.bounds(read)
        dead = read("res_gen.vm_pu") == 0 if self.table == "gen" else np.isnan(samples)
        broken = samples > limit if self.upper else samples < limit
        if dead.any():
            broken &= ~dead
            if self.event == "under-voltage":  # a bus that loses its supply in some samples has no voltage
                live = np.logical_or(~dead.all(axis=1), False if supplied is None else supplied)
                broken |= dead & live[:, None] & ~np.isnan(limit)
        broken[~self.applies] = False
        return broken, dead


class OverLimit(NamedTuple):
    """The over-limit probabilities that a source finds for one ``Limit``."""

    probability: Floats  # for each row; NaN if it is not judged
    dead_share: Floats  # for each row, the probability that it is not energised
    anywhere: Bools | None  # for each sample, whether any row breaks it; None if that is not known
    error: Floats | None = None  # what the source's ``uncertainty`` needs to know beyond the probabilities
    drawn: Floats | None = None  # of an analytic method: for each row, the share of its draws that break it


def limits_from(elements: Elements, arguments: Mapping[str, Any] | None) -> list[Limit]:
    """The limits that ``Result.risk`` would judge with these arguments."""
    if not isinstance(arguments, Mapping | None):
        raise PlflabError(f"limits is {arguments!r}; give a dict, such as {{'max_vm_pu': 1.06}}.")
    given = dict(arguments or {})
    overload, voltage = given.pop("overload", "current"), given.pop("voltage", "phase")
    return list(limits_of(elements, given, overload, voltage))


def limits_of(
    elements: Elements, overrides: Mapping[str, Any], overload: str = "current", voltage: str = "phase"
) -> Iterator[Limit]:
    """The network's limits, or the defaults where it has none, with the user's put in their place."""
    if unknown := [name for name in overrides if name not in LIMIT_KINDS]:
        raise PlflabError(f"There is no limit {unknown[0]!r}; {suggest(unknown[0], LIMIT_KINDS)}")
    if overload not in ("current", "power"):
        raise PlflabError(f"overload is {overload!r}; give 'current' or 'power'.")
    if voltage not in ("phase", "line-to-line"):
        raise PlflabError(f"voltage is {voltage!r}; give 'phase' or 'line-to-line'.")
    three_phase = UNBALANCE in elements["bus"]
    if three_phase and overload == "power":
        raise PlflabError("With three phases, the worst phase's current is judged; leave overload= out.")
    if UNBALANCE in overrides and not three_phase:
        raise PlflabError(f"{UNBALANCE} needs phases; give the study three_phase=True.")
    for name, kind in LIMIT_KINDS.items():
        tables = [table for table in kind.tables if name in elements.get(table, ())]
        if three_phase:  # any others are out of service
            tables = [table for table in tables if table not in ("gen", "trafo3w")]
        if kind.event == "thermal overload" and name in overrides and not tables:
            raise PlflabError(f"{name} needs temperatures; give the study thermal=plflab.Thermal().")
        if kind.event == LOSS_OF_SUPPLY and name in overrides and not tables:
            raise PlflabError(f"{name} needs a topology that varies; give the study inputs on outages.")
        # Values by row need not name their table for the sake of a few switches or static generators.
        asked = overrides.get(name)
        is_for_all = is_real(asked) or (isinstance(asked, Mapping) and all(isinstance(k, str) for k in asked))
        named = [each for each in tables if is_for_all or "applies" not in elements[each]]
        given = by_table(name, asked, named)
        for table in tables:
            frame = elements[table]
            values = frame[name].fillna(kind.default)
            varies = frame.get(f"{name}_varies", np.zeros(len(frame), bool))
            if table in given:
                varies = varies & overridden(values * np.nan, given[table], f"{name} of {table}").isna()
                values = overridden(values, given[table], f"{name} of {table}")
                if kind.column == "vm_pu" and len(high := values[values.between(20, 1e3)]):
                    where = f"{high.iloc[0]:g} at bus {high.index[0]}"
                    raise PlflabError(f"{name} is {where}; give it in per unit, such as 1.05.")
            column = kind.column
            if three_phase and column == "vm_pu":
                column = f"vm_{'' if voltage == 'phase' else 'll_'}{name[:3]}_pu"
            factors, scale = [(name, varies, values)], 1.0
            if kind.event == "overload" and overload == "power" and RATING in frame:
                factors.append((RATING, frame.get(f"{RATING}_varies", False), frame[RATING]))
                column, values, scale = "s_mva", values / 100 * frame[RATING], 0.01
            reason = np.where(values.isna(), "no limit", "").astype(object)
            rated = "heats" if kind.event == "thermal overload" and "heats" in frame else "rated"
            reason[~frame.get(rated, pd.Series(True, frame.index))] = "no rating"
            reason[~frame.get("has_current", pd.Series(True, frame.index))] = "current not known"
            reason[~frame.in_service] = "out of service"
            # The real power of an ordinary generator is its schedule, not a risk.
            applies = frame.get("slack", True) if kind.column == "p_mw" else frame.get("applies", True)
            if kind.event == LOSS_OF_SUPPLY:
                applies = frame[name].notna()
            parts = tuple(
                Factor(f"res_{table}.{each}", np.asarray(rows & (reason == "")), fixed.to_numpy(float))
                for each, rows, fixed in factors
            )
            yield Limit(
                event=kind.event,
                table=table,
                variable=f"res_{table}{'_3ph' * three_phase}.{column}",
                upper=name.startswith("max"),
                values=np.where(reason == "", values, np.nan),
                reason=reason.tolist(),
                applies=np.broadcast_to(applies, len(frame)),
                factors=parts if any(each.rows.any() for each in parts) else (),
                scale=scale,
            )
