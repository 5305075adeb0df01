"""Sparse LU factorisation and substitution on 2 x 2 blocks, one block for each pair of buses.

The order of elimination is fixed beforehand, so that all lanes take the same steps. Within a bus,
inverting the whole block does what pivoting would. A poor pivot can only slow a sample down, because
a solution is accepted by its mismatch.
"""

from plflab.powerflow._kernel.compiler import inline, step
from plflab.powerflow._kernel.lanes import Rows, Value, load, store
from plflab.powerflow._kernel.ordering import Pattern

Block = tuple[Value, Value, Value, Value]  # by rows


@inline
def get(blocks: Rows, slot: int) -> Block:
    k = 4 * slot
    return load(blocks, k), load(blocks, k + 1), load(blocks, k + 2), load(blocks, k + 3)


@inline
def put(blocks: Rows, slot: int, a: Value, b: Value, c: Value, d: Value) -> None:
    k = 4 * slot
    store(blocks, k, a)
    store(blocks, k + 1, b)
    store(blocks, k + 2, c)
    store(blocks, k + 3, d)


@step
def factorise(pattern: Pattern, blocks: Rows) -> None:
    """Overwrite a matrix with L and U. U has a unit diagonal, and L's diagonal is kept inverted."""
    done = 0
    for k in range(pattern.size):
        a, b, c, d = get(blocks, k)
        scale = 1.0 / (a * d - b * c)
        a, b, c, d = d * scale, 0.0 - b * scale, 0.0 - c * scale, a * scale
        put(blocks, k, a, b, c, d)
        first, last = load(pattern.upper_start, k), load(pattern.upper_start, k + 1)
        for right in range(first, last):
            p, q, r, s = get(blocks, right)
            put(blocks, right, a * p + b * r, a * q + b * s, c * p + d * r, c * q + d * s)
        for below in range(first, last):
            a, b, c, d = get(blocks, load(pattern.mirror, below))
            for right in range(first, last):
                p, q, r, s = get(blocks, right)
                slot = load(pattern.updates, done)
                w, x, y, z = get(blocks, slot)
                put(blocks, slot, w - a * p - b * r, x - a * q - b * s, y - c * p - d * r, z - c * q - d * s)
                done += 1


@inline
def _remainder(pattern: Pattern, factors: Rows, starts: Rows, x: Rows, i: int) -> tuple[Value, Value]:
    """Row i of the right-hand side, less what the unknowns found so far explain."""
    top, bottom = load(x, 2 * i), load(x, 2 * i + 1)
    for slot in range(load(starts, i), load(starts, i + 1)):
        a, b, c, d = get(factors, slot)
        j = load(pattern.column, slot)
        u, v = load(x, 2 * j), load(x, 2 * j + 1)
        top, bottom = top - a * u - b * v, bottom - c * u - d * v
    return top, bottom


@step
def substitute(pattern: Pattern, factors: Rows, x: Rows) -> None:
    """Overwrite a right-hand side with the solution. Factors that are plain numbers serve all lanes."""
    for i in range(pattern.size):
        top, bottom = _remainder(pattern, factors, pattern.lower_start, x, i)
        a, b, c, d = get(factors, i)
        store(x, 2 * i, a * top + b * bottom)
        store(x, 2 * i + 1, c * top + d * bottom)
    for i in range(pattern.size - 1, -1, -1):
        top, bottom = _remainder(pattern, factors, pattern.upper_start, x, i)
        store(x, 2 * i, top)
        store(x, 2 * i + 1, bottom)
