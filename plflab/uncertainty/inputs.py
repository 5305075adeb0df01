"""Which cells of a network are uncertain, and with which distribution."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from plflab._core.released import with_released_attributes, with_released_keywords
from plflab._core.types import SHARED
from plflab._core.values import as_floats, is_real, short_repr
from plflab.errors import PlflabError, first_few
from plflab.uncertainty.distributions import DistributionLike, as_marginal, is_measured
from plflab.uncertainty.marginals import Marginal
from plflab.uncertainty.wiring import is_power, reactive_column

PHASE_POWERS = ["p_a_mw", "p_b_mw", "p_c_mw"]

_COLUMN = re.compile(r"[^.]+\..+")


@with_released_attributes
@dataclass(frozen=True, eq=False, init=False, repr=False)
class Input:
    """One random variable, and the cells of the network that it sets.

    In each sample, the drawn value replaces the value in the network. An ``Input`` cannot be changed.

    Parameters
    ----------
    column : str
        A table and its column, such as ``"load.p_mw"``. The ambient temperature in °C is ``"ambient_c"``.
    row : label, list of labels, or None
        A label of the table's index, or a list of labels for a group. In a column of power (``..._mw``,
        ``..._mvar``) the input is the total of the group. In any other column each row takes the value.
        Give None for ``"ambient_c"``.
    distribution : scipy distribution, Discrete, array_like or float
        The marginal distribution, in the unit of the column. An array holds measured values, which are
        equally likely, and a number is a constant. A distribution that plflab has built, such as a
        ``WindPower``, is accepted too.
    name : str, default None
        The name in results and correlation tables. None gives a name such as ``"load.p_mw[3]"``.
    shares : list, dict or pandas.Series, default None
        How a group divides its total: a weight for each row, in order or by row label. None divides it in
        proportion to the values in the network.
    power_factor : float or "constant", default None
        Makes the reactive power follow the real power. ``"constant"`` keeps each row's ratio Q/P of the
        network. A number is cos φ. If it is positive, Q has the sign of P: a load absorbs reactive power,
        and a static generator supplies it. If it is negative, Q has the opposite sign. None does not set Q.
    also : dict, default None
        Further cells, as ``{(column, row): factor}``. Each is set to its factor times the input.

    Attributes
    ----------
    column, row, distribution, name, shares, power_factor, also
        The arguments. A group's ``row`` is a tuple, measured values are a read-only array, ``shares`` are
        fractions in the order of the rows, and ``also`` is a tuple of its items.

    Examples
    --------
    >>> import plflab
    >>> from scipy import stats
    >>> plflab.Input("load.p_mw", 3, stats.norm(39, 4), power_factor="constant")
    <Input load.p_mw[3]: mean 39, std 4>
    >>> plflab.Input("load.p_mw", [4, 5], stats.gamma(100, scale=0.5), name="town", shares=[3, 1]).shares
    (0.75, 0.25)
    """

    column: str
    row: Any
    distribution: Any
    name: str
    shares: tuple[float, ...] | None
    power_factor: float | str | None
    also: tuple[tuple[tuple[str, Hashable], float], ...]
    _marginal: Marginal = field(init=False)

    @with_released_keywords
    def __init__(
        self,
        column: str,
        row: Hashable | Iterable[Hashable] | None,
        distribution: DistributionLike,
        *,
        name: str | None = None,
        shares: Iterable[float] | Mapping[Any, float] | None = None,
        power_factor: float | str | None = None,
        also: Mapping[tuple[str, Any], float] | None = None,
    ) -> None:
        if isinstance(column, str) and column in SHARED:
            if row is not None:
                raise PlflabError(f"{column} is shared by all branches, but got the row {row!r}; give None.")
            name = column if name is None else name
        elif row is None:
            raise PlflabError(f"The input on {column!r} has no row; give a row label, or a list of them.")
        else:
            _check_column(column)
            row = _checked_row(column, row)
        rows = row if isinstance(row, tuple) else (row,)
        if name is None:
            name = f"{column}[{first_few(rows, 4)}]"
        if not isinstance(name, str) or not name:
            raise PlflabError(f"An input on {column} has the name {name!r}; give some text.")
        try:
            marginal = as_marginal(distribution)
            measured = is_measured(distribution)
            fields = {
                "column": column,
                "row": row,
                "distribution": as_floats(distribution, "Measured values") if measured else distribution,
                "name": name,
                "shares": _checked_shares(column, rows, shares),
                "power_factor": _checked_power_factor(column, power_factor),
                "also": _checked_also(also),
                "_marginal": marginal,
            }
        except PlflabError as error:
            raise PlflabError(f"Input {name!r}: {error}") from None
        vars(self).update(fields)

    def __repr__(self) -> str:
        return f"<Input {self.name}: mean {self._marginal.mean:.6g}, std {self._marginal.std:.6g}>"


# How a dependence model is told of its inputs
Name: TypeAlias = str | int | Input


def _check_column(column: Any) -> None:
    if not isinstance(column, str) or not _COLUMN.fullmatch(column):
        raise PlflabError(f"{short_repr(column)} names no column; write table.column, as in 'load.p_mw'.")


def _checked_row(column: str, row: Any) -> Any:
    """One label, or a tuple of them, in plain Python types."""
    row = row.tolist() if hasattr(row, "tolist") else row
    if type(row) in (int, str):  # the usual case, of which a study can have thousands
        return row
    group = isinstance(row, Iterable) and not isinstance(row, str | Mapping)
    rows = tuple(each.item() if isinstance(each, np.generic) else each for each in (row if group else [row]))
    if not rows or not all(isinstance(each, str) or is_real(each) for each in rows):
        raise PlflabError(
            f"The input on {column} has the row {short_repr(row)}; "
            "give one or more labels of the table's index (for a mask, table.index[mask])."
        )
    if repeated := [each for each, count in Counter(rows).items() if count > 1]:
        raise PlflabError(f"The group on {column} lists row {first_few(repeated)} twice; list each row once.")
    return rows if group else rows[0]


def by_label(given: Any, labels: Iterable[Hashable], what: str, kind: str = "row") -> Any:
    """A Series or a dict in the order of ``labels``; anything else as it is."""
    if not hasattr(given, "keys"):
        return given
    if missing := [label for label in labels if label not in given]:
        raise PlflabError(
            f"{what} has no entry for {kind} {first_few(missing)}; label it by {kind}, or give a list."
        )
    return [given[label] for label in labels]


def _checked_shares(column: str, rows: tuple[Hashable, ...], shares: Any) -> tuple[float, ...] | None:
    if shares is None:
        return None
    if not is_power(column):
        raise PlflabError(f"shares divide a power, and {column} is none; leave them out, or use also=.")
    weights = as_floats(by_label(shares, rows, "shares"), "shares")
    if weights.shape != (len(rows),) or not abs(weights.sum()) > 1e-9 * np.abs(weights).sum():
        raise PlflabError(
            f"shares is {short_repr(shares)}; "
            f"give {len(rows)} finite weights, one a row, whose sum is not zero."
        )
    return tuple((weights / weights.sum()).tolist())


def _checked_power_factor(column: str, power_factor: Any) -> float | str | None:
    if power_factor is None:
        return None
    if reactive_column(column) is None:
        raise PlflabError(f"power_factor needs a column of active power, not {column}; leave it out.")
    if isinstance(power_factor, str) and power_factor == "constant":
        return power_factor
    if not (is_real(power_factor) and 0 < abs(power_factor) <= 1):
        raise PlflabError(
            f"power_factor is {short_repr(power_factor)}; "
            "give 'constant', or a cos φ from -1 to 1 other than 0."
        )
    return float(power_factor)


def _checked_also(also: Any) -> tuple[tuple[tuple[str, Hashable], float], ...]:
    if also is None:
        return ()
    try:
        cells = [(column, row, factor) for (column, row), factor in dict(also).items()]
    except (TypeError, ValueError):
        raise PlflabError(f"also is {short_repr(also)}; write it like {{('load.q_mvar', 3): 0.4}}.") from None
    for column, row, factor in cells:
        _check_column(column)
        if isinstance(_checked_row(column, row), tuple) or not is_real(factor):
            raise PlflabError(
                f"also gives {column}[{row}] the factor {short_repr(factor)}; "
                "give one row and one finite number."
            )
    return tuple(((column, _checked_row(column, row)), float(factor)) for column, row, factor in cells)
