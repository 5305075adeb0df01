"""Following the assignments of a MATPOWER case file, without running it.

Case files are MATLAB programs, and those of distribution feeders convert their ohms and kilowatts
after the matrices. Every statement is therefore either followed or refused; none is passed over.
"""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from plflab.io._files.limits import check_limit
from plflab.io.networks.matlab_source import MatlabError, Statement, statements
from plflab.io.networks.matlab_values import MOST_NUMBERS, NAME, evaluate, subscripts, unsupported

# What MATPOWER's index functions return, in order: the usual names and their values.
_INDEX_FUNCTIONS = {
    "idx_bus": (
        "PQ PV REF NONE BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN "
        "LAM_P LAM_Q MU_VMAX MU_VMIN",
        [*range(1, 5), *range(1, 18)],
    ),
    "idx_brch": (
        "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS PF QF PT QT MU_SF MU_ST "
        "ANGMIN ANGMAX MU_ANGMIN MU_ANGMAX",
        [*range(1, 12), *range(14, 20), 12, 13, 20, 21],
    ),
    "idx_gen": (
        "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN MU_PMAX MU_PMIN MU_QMAX MU_QMIN "
        "PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF",
        [*range(1, 11), *range(22, 26), *range(11, 22)],
    ),
}
_MOST_STATEMENTS, _MOST_VARIABLES = 100_000, 1_000
_LOAD_FLOW_FIELDS = {"baseMVA", "bus", "gen", "branch", "dcline"}
_BLOCKS = {"if", "for", "parfor", "while", "switch", "try"}
_ENDS = {"end", "endif", "endfor", "endwhile", "endswitch", "end_try_catch", "endfunction"}

_ASSIGNMENT = re.compile(rf"({NAME})\s*(\([^=]*\))?\s*=(?!=)\s*(.*)", re.DOTALL)
_INDEX_CALL = re.compile(r"\[([\w\s,~]*)\]\s*=\s*(idx_bus|idx_brch|idx_gen)(?:\(\))?")


@dataclass
class _Block:
    """An open ``if``. It is decided once no later branch of it can be taken."""

    line: int
    running: bool
    decided: bool


def case_fields(source: str, path: object = "The case") -> dict[str, Any]:
    """The fields of the struct that the file returns, or its variables if it has no struct."""
    variables: dict[str, Any] = {}
    struct = "mpc"
    blocks: list[_Block] = []
    for count, statement in enumerate(statements(source)):
        check_limit(path, count, _MOST_STATEMENTS, "statements")
        word = _first_word(statement)
        try:
            if word == "function" and count == 0:
                if output := re.match(r"function\s*\[?\s*(\w+)\s*\]?\s*=", statement.text):
                    struct = output[1]
            elif word in _ENDS:
                blocks = blocks[:-1]
            elif word in ("else", "elseif") and blocks:
                block = blocks[-1]
                block.running = not block.decided and (word == "else" or _holds(statement, variables))
                block.decided |= block.running
            elif blocks and not blocks[-1].running:
                if word in _BLOCKS:
                    blocks.append(_Block(statement.line, running=False, decided=True))
            elif word == "if":
                holds = _holds(statement, variables)
                blocks.append(_Block(statement.line, running=holds, decided=holds))
            elif word in ("return", "function"):  # what follows is not reached
                blocks = []
                break
            else:
                _follow(statement, variables)
                check_limit(path, len(variables), _MOST_VARIABLES, "variables")
                held = {id(each): each.size for each in variables.values() if isinstance(each, np.ndarray)}
                check_limit(path, sum(held.values()), MOST_NUMBERS, "numbers")
        except MatlabError as error:
            error.line = error.line or statement.line
            raise
        except RecursionError as error:
            raise unsupported("an expression is nested too deeply", statement.line) from error
    if blocks:
        raise MatlabError("a block has no 'end'; the file may be cut short, so copy it again", blocks[0].line)
    prefix = f"{struct}."
    fields = {
        name.removeprefix(prefix): value for name, value in variables.items() if name.startswith(prefix)
    }
    return fields or variables


def _first_word(statement: Statement) -> str:
    return re.split(r"\W", statement.text, maxsplit=1)[0]


def _holds(statement: Statement, variables: dict[str, Any]) -> bool:
    value = evaluate(statement.text.removeprefix(_first_word(statement)).strip(), variables, statement.line)
    if not isinstance(value, np.ndarray):
        raise unsupported("a condition is not a number")
    return bool(value.size and value.all())


def _follow(statement: Statement, variables: dict[str, Any]) -> None:
    text = statement.text
    if text == "define_constants":
        for names, values in _INDEX_FUNCTIONS.values():
            _define(names.split(), values, variables)
    elif call := _INDEX_CALL.fullmatch(text):
        _define(call[1].replace(",", " ").split(), _INDEX_FUNCTIONS[call[2]][1], variables)
    elif assignment := _ASSIGNMENT.fullmatch(text):
        name, index, expression = assignment.groups()
        try:
            variables[name] = _assigned(name, index, expression, variables, statement.line)
        except MatlabError:
            field = name.partition(".")[2]
            if not field or field in _LOAD_FLOW_FIELDS:
                raise
            # Costs and the like do not enter a load flow. A statement that reads one now is refused.
            variables[name] = None
    else:
        raise unsupported(f"the statement {' '.join(text[:200].split())[:50]!r} is not understood")


def _define(names: list[str], values: list[int], variables: dict[str, Any]) -> None:
    variables.update({name: np.array([[float(value)]]) for name, value in zip(names, values, strict=False)})


def _assigned(name: str, index: str | None, expression: str, variables: dict[str, Any], line: int) -> Any:
    """What the variable holds after ``name = expression`` or ``name(rows, columns) = expression``."""
    if any(other.startswith(f"{name}.") for other in variables):
        raise unsupported(f"the whole of {name} is replaced")
    value = evaluate(expression, variables, line)
    if index is None:
        return value
    if not isinstance(variables.get(name), np.ndarray) or not isinstance(value, np.ndarray):
        raise unsupported(f"the assignment to a part of {name} is not between matrices")
    matrix = variables[name].copy()
    part = subscripts(index, matrix.shape, variables, line)
    shape = matrix[part].shape
    if value.size != 1 and value.squeeze().shape != matrix[part].squeeze().shape:
        raise unsupported(f"a matrix of size {value.shape} does not fit a part of {name} of size {shape}")
    matrix[part] = value if value.size == 1 else value.reshape(shape)
    return matrix
