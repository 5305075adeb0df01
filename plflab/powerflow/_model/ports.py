"""Branches and shunts as two-ports, in each state that a sample can give them.

A branch is an ideal transformer at its "from" end, and then a π circuit. An open switch leaves the shunt
admittance of its end in series with the impedance, so it needs no node of its own. A shunt is a two-port
that has only its from-from admittance.
"""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from plflab._core.types import Bools, Complexes, Floats, Ints

Ports: TypeAlias = NDArray[Any]  # of the type PORT

PORT = np.dtype(
    [
        ("element", np.int64),  # the branches in pandapower's order, and then the shunts
        ("node", np.int64, 2),
        ("y", complex, 4),  # from-from, from-to, to-from and to-to, in service and with closed switches
        ("impedance", complex),  # these three as in ``SeriesImpedances``
        ("per_factor", complex),
        ("inverse_tap", complex),
        ("shift", float),  # the angle of inverse_tap in degrees, which may be beyond ±180
        ("conductor", np.int64),  # -1 if it does not heat up
        ("on", bool),
        ("open", bool, 2),
    ],
    align=True,
)


@dataclass(frozen=True)
class Changes:
    """How the samples differ from the model. An entry says that a sample has an element in another state."""

    sample: Ints  # of each entry, in rising order
    variant: Ints  # of each entry
    variants: Ports
    generators: Floats  # see ``Changeable.generators``

    def of_sample(self, sample: int) -> Ports:
        start, stop = np.searchsorted(self.sample, [sample, sample + 1])
        return self.variants[self.variant[start:stop]]


def is_link(ports: Ports) -> Bools:
    """Whether each one joins its two nodes."""
    return np.asarray(ports["on"] & ~ports["open"].any(axis=1) & (ports["y"][:, 1] != 0))


def admittances(ports: Ports) -> Complexes:
    """The four admittances as the nodes see them."""
    y = ports["y"] * ports["on"][:, None]
    ends = np.zeros_like(y)
    at_from, at_to = ports["open"].T
    for own, other, fed in ((0, 3, ports["on"] & at_to & ~at_from), (3, 0, ports["on"] & at_from & ~at_to)):
        ends[fed, own] = y[fed, own] - y[fed, 1] * y[fed, 2] / y[fed, other]
    return np.where((at_from | at_to)[:, None], ends, y)


def _open_shunt(ports: Ports) -> Complexes:
    """The shunt admittance at the open end. Where both ends are closed, it is that of the "to" end."""
    at_from = ports["y"][:, 0] / abs(ports["inverse_tap"]) ** 2
    return np.asarray(np.where(ports["open"][:, 0], at_from, ports["y"][:, 3]) - 1 / ports["impedance"])


def series_circuits(ports: Ports) -> Complexes:
    """For each: the weight of V_from, the impedance, its inverse, its change with k, and V_to's weight.

    The voltage across the impedance is the weighted V_from less the weighted V_to.
    """
    shunt, is_open = _open_shunt(ports), ports["open"].any(axis=1)
    carries = ports["on"] & ~(is_open & (shunt == 0))
    impedance = ports["impedance"] + np.divide(1, shunt, out=np.zeros_like(shunt), where=is_open & carries)
    first, second = (carries[:, None] & ~ports["open"]).T
    return np.column_stack(
        [ports["inverse_tap"] * first, impedance, 1 / impedance, ports["per_factor"], second]
    )


def at_ends(ports: Ports, variant: Ints, voltage: Complexes, k: Floats | None) -> tuple[Complexes, Complexes]:
    """The voltage at both ends of some variants, and the current that enters there, as (2, entries).

    ``voltage`` is that of their nodes, and ``k`` the resistance as a multiple of the reference value.
    An end without supply has the voltage 0.
    """
    y = admittances(ports)[variant].T
    current = y[[0, 2]] * voltage[0] + y[[1, 3]] * voltage[1]
    warming = np.zeros(variant.size, complex)
    if k is not None:
        first, impedance, cold, per_factor, second = series_circuits(ports)[variant].T
        warming = per_factor * (k - 1)
        extra = (1 / (impedance + warming) - cold) * (first * voltage[0] - second * voltage[1])
        current += np.array([first.conj(), -second]) * extra
    if ports["open"].any():
        is_open, tap = ports["open"][variant].T, ports["inverse_tap"][variant]
        fed = (ports["on"] & ~ports["open"].all(axis=1))[variant]
        divider = fed / (1 + fed * _open_shunt(ports)[variant] * (ports["impedance"][variant] + warming))
        voltage = np.where(is_open, divider * np.array([voltage[1] / tap, voltage[0] * tap]), voltage)
    return voltage, current
