"""Inputs that rise and fall together, or against each other (Papaefthymiou 2007, chapter 5)."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from plflab._core.types import Floats, Ints
from plflab._core.values import is_real, names_of, short_repr
from plflab.errors import PlflabError
from plflab.uncertainty.dependence.model import Dependence, as_dependence, positions
from plflab.uncertainty.joint import GaussianJoint, Link, mixed
from plflab.uncertainty.marginals import Marginal, Normal


class StochasticPlants(Dependence):
    """Groups of inputs, each driven by one random number (eqs. 5.8 to 5.11). Other inputs are independent.

    Parameters
    ----------
    plants
        For each plant's name, a list of input names. Or a dict from input names to signs: inputs with -1 fall
        when those with 1 rise, as the loads do in the worst case of a plant of generation and load together.
    between
        The dependence between the plants, which it calls by their names; none by default.
    """

    def __init__(self, plants: Mapping[Any, Any], between: Any = None) -> None:
        if not (isinstance(plants, Mapping) and plants):
            raise PlflabError(
                f"plants is {short_repr(plants)}; write it like {{'wind': ['park 1', 'park 2']}}."
            )
        self._plants = {name: _signed(members, f"The plant {name!r}") for name, members in plants.items()}
        self._inputs = names_of([each for members in self._plants.values() for each in members])
        self._between = as_dependence(between, "between")

    @property
    def _named(self) -> list[Any]:
        return self._inputs

    def _links(self, names: Sequence[str], drivers: Sequence[Marginal]) -> list[Link]:
        members = positions(self._inputs, names, "A plant")
        plant = np.repeat(np.arange(len(self._plants)), [len(each) for each in self._plants.values()])
        signs = np.array([sign for each in self._plants.values() for sign in each.values()])
        plain = [Normal(0, 1)] * len(self._plants)
        try:
            links = self._between._links(list(self._plants), plain)
        except PlflabError as error:
            raise PlflabError(f"Between the plants, whose names stand for inputs: {error}") from None
        rho = None
        if all(link.rho is not None for link in links):
            rho = GaussianJoint(plain, links).score_correlation[np.ix_(plant, plant)] * np.outer(signs, signs)
        return [Link(members, partial(_follow, links, plant, signs), sum(link.hidden for link in links), rho)]

    def __repr__(self) -> str:
        return f"<StochasticPlants: {len(self._inputs)} inputs in {len(self._plants)}, with {self._between}>"


class Comonotonic(Dependence):
    """Perfect positive dependence, which gives a sum its widest spread (eq. 5.1).

    Parameters
    ----------
    inputs
        A list of input names; all by default. Or a dict or Series from input names to numbers, such as a
        result's sensitivities: negative ones move against the others, and those of 0 stay independent.
    """

    def __init__(self, inputs: Any = None) -> None:
        self._signs = None if inputs is None else _signed(inputs, "inputs")

    @property
    def _named(self) -> list[Any] | int:
        return 2 if self._signs is None else list(self._signs)

    def _links(self, names: Sequence[str], drivers: Sequence[Marginal]) -> list[Link]:
        members = names if self._signs is None else self._signs
        positions(members, names, type(self).__name__)
        return StochasticPlants({"all": members})._links(names, drivers) if len(members) else []

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {'all' if self._signs is None else len(self._signs)} inputs>"


class Countermonotonic(Comonotonic):
    """Perfect negative dependence (eq. 5.4) of two inputs, or of two lists of them that each move as one."""

    def __init__(self, first: Any, second: Any) -> None:
        sides = [names_of(side if np.ndim(side) else [side]) for side in (first, second)]
        names_of(sides[0] + sides[1])
        super().__init__(dict.fromkeys(sides[0], 1) | dict.fromkeys(sides[1], -1))


def _signed(members: Any, what: str) -> dict[Any, float]:
    if hasattr(members, "keys"):
        names, weights = names_of(members.keys()), [weight for _, weight in members.items()]
    else:
        names = names_of(members)
        weights = [1] * len(names)
    for name, weight in zip(names, weights, strict=True):
        if not is_real(weight):
            raise PlflabError(f"{what} gives {name!r} the sign {short_repr(weight)}; give 1 or -1.")
    signs = {name: float(np.sign(weight)) for name, weight in zip(names, weights, strict=True) if weight}
    if not signs:
        raise PlflabError(f"{what} has no member that moves; name one input or more.")
    return signs


def _follow(links: list[Link], plant: Ints, signs: Floats, scores: Floats) -> Floats:
    """The first member's score is the plant's."""
    first = np.unique(plant, return_index=True)[1]
    return signs[:, None] * mixed(links, np.vstack([scores[first], scores[plant.size :]]), first.size)[plant]
