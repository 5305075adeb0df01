"""Naming the inputs that move no result."""

from typing import TYPE_CHECKING

import numpy as np

from plflab._core.types import SHARED, Bools, Floats, Ints
from plflab.errors import first_few, warn
from plflab.powerflow._model.grid import POWERS
from plflab.powerflow._model.surprises import Cells, changed_cells, warn_of_dead_buses, warn_of_idle_cells
from plflab.powerflow.batch import counterpart, table_of
from plflab.powerflow.inputs import AIR, OWN_WEATHER, Inputs
from plflab.powerflow.thermal import is_read
from plflab.uncertainty.wiring import out_of_service

if TYPE_CHECKING:
    from plflab.study.problem import Problem

# On an element that runs, these are results themselves, so they need no trial.
_POWERS = set(POWERS) - {"sgen.q_mvar"}  # which reactive limits can clip
_SCORES = np.array([-4.5, 4.5])
_BACKGROUNDS, _DRAWS = 4, 2_048
_AT_ONCE = 256


def warn_of_inert_inputs(problem: "Problem", named: Cells) -> None:
    """``named`` are the cells that an earlier warning has called idle."""
    net, wiring = problem.net, problem.wiring
    dead = problem.solver.dead_buses(problem.base_case)
    cells = wiring.cells
    is_switched = any(column.endswith((".in_service", ".closed")) for column in problem.layout.positions)
    cut_off = {} if is_switched else warn_of_dead_buses(net, cells, dead)
    drawn = problem.draw("random", _DRAWS if problem.dispatch_columns else _BACKGROUNDS, 0)
    answer = _answer(problem, drawn) if problem.dispatch_columns else None
    if answer is not None:
        changed = changed_cells(net, answer)
        own = [each for each in changed if each in problem.dispatch_columns or each.endswith(".scaling")]
        warn_of_idle_cells(net, {column: changed[column] for column in own})
    if problem.control is not None:
        units = {"sgen.q_mvar": problem.control._units(net)[0]}
        scaling = {each: rows for each, rows in problem.layout.positions.items() if each == "sgen.scaling"}
        warn_of_idle_cells(net, units | scaling)

    switched_on = dict(cells)
    for column in (each for each in problem.dispatch_columns if each.endswith(".in_service")):
        ruled = problem.layout.positions[column]
        switched_on[column] = ruled if answer is None else ruled[answer.column(net, column).any(axis=1)]

    plain, unnamed = np.zeros((2, len(wiring.names)), bool)
    for column, (rows, matrix) in wiring.matrices.items():
        table = column.partition(".")[0]
        if column in SHARED or column.endswith((AIR, *OWN_WEATHER)):
            unnamed[matrix.indices] |= (
                is_read(problem.options.thermal, column) or problem.dispatch is not None
            )
            continue
        idle = np.isin(rows, [*named.get(column, ()), *cut_off.get(column, ())])
        idle |= out_of_service(net, table, problem.layout.positions)[rows]
        unnamed[matrix.indices[~idle]] = True
        never_on = out_of_service(net, table, switched_on)[rows]
        if column not in problem.dispatch_columns:  # a few trials may miss where a rule switches it on
            plain[matrix.indices[out_of_service(net, table, cells)[rows] & ~never_on & ~idle]] = True
        if column in _POWERS and column not in problem.dispatch_columns:
            frame = net[table]
            runs = ~dead[net.bus.index.get_indexer(frame.bus)] & (frame.scaling.to_numpy() != 0)
            runs &= ~np.asarray(frame.get("slack", False), bool)
            plain[matrix.indices[runs[rows] & ~idle & ~never_on & (matrix.data != 0)]] = True
    varies = np.array([not marginal.constant for marginal in wiring.marginals], bool)
    suspects = _inert(problem, np.flatnonzero(varies & unnamed & ~plain), drawn)
    if left := [number for number in suspects if not _is_read(problem, number, drawn, answer)]:
        warn(
            f"These inputs move no result: {first_few(wiring.names[number] for number in left)}. The load "
            "flow does not read their columns, or something else sets them; correct them, or leave them out."
        )


def _answer(problem: "Problem", values: Floats) -> Inputs | None:
    try:
        return problem.inputs(values)
    except Exception:  # a user's rule need not work for values that the run may never draw
        return None


def _is_read(problem: "Problem", number: int, drawn: Floats, one: Inputs | None) -> bool:
    """Whether other values of this input change ``one``, the answer of the dispatch for these samples."""
    if not problem.dispatch_columns:
        return False
    other = drawn.copy()
    other[number] = np.roll(other[number], 1)
    if (two := _answer(problem, other)) is None or one is None:
        return True
    pairs = ([each.column(problem.net, name) for each in (one, two)] for name in problem.dispatch_columns)
    return not all(np.array_equal(first, second, equal_nan=True) for first, second in pairs)


def _inert(problem: "Problem", suspects: Ints, drawn: Floats) -> Ints:
    """Try both ends of each one's range: in the base case with every switch on, and in a few samples."""
    if not suspects.size:
        return suspects
    ends = np.array([marginal.from_scores(_SCORES) for marginal in problem.wiring.marginals])
    farther = abs(ends - problem.centre[:, None]).argmax(axis=1)
    ends = np.take_along_axis(ends, np.column_stack([farther, 1 - farther]), axis=1)
    for background in (problem.all_on, *drawn.T[: 1 if problem.solver.slow else _BACKGROUNDS]):
        for values in ends.T:
            parts = np.split(suspects, range(_AT_ONCE, suspects.size, _AT_ONCE))
            moved = np.concatenate([_moves(problem, background, values, each) for each in parts])
            suspects = suspects[~moved]
            if not suspects.size:
                return suspects
    return suspects


def _moves(problem: "Problem", background: Floats, values: Floats, chosen: Ints) -> Bools:
    points = np.repeat(background[:, None], 1 + chosen.size, axis=1)
    points[chosen, 1 + np.arange(chosen.size)] = values[chosen]
    try:
        batch = problem.solve(points)
    except Exception:  # a value that the network or a user's rule refuses has been read
        return np.ones(chosen.size, bool)
    moved = ~batch.converged[1:] | ~batch.converged[0]
    for variable in (counterpart("res_line.loading_percent", batch), *batch.variables):
        if not moved.all() and len(problem.net[table_of(variable)]):
            found = batch[variable]
            moved |= ~np.isclose(found[1:], found[0], 1e-9, 1e-9, equal_nan=True).all(axis=1)
    return moved
