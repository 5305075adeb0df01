"""Inputs that rise and fall together, or against each other (Papaefthymiou 2007, chapter 5)."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from plflab._core.types import Floats, Ints
from plflab._core.values import is_real, names_of, short_repr
from plflab.errors import PlflabError
from plflab.uncertainty.dependence.model import Dependence, as_dependence, positions
from plflab.uncertainty.inputs import Name
from plflab.uncertainty.joint import GaussianJoint, Link, mixed
from plflab.uncertainty.marginals import Marginal, Normal

Members: TypeAlias = Iterable[Name] | Mapping[Any, float]  # names, or a sign for each name


class StochasticPlants(Dependence):
    """Groups of inputs that each move as one. Such a group is called a stochastic plant.

    Plant k has one uniform random number U_k, and each member is its own quantile at that number. In the
    worst case of a plant with both generation G and load L, the loads move against the generation::

        G = F_G⁻¹(U_k)        (eqs. 5.8 to 5.10)
        L = F_L⁻¹(1 - U_k)    (eq. 5.11)

    Only the dependence between the plants is then left to model. Inputs in no plant are independent.

    Parameters
    ----------
    plants : dict
        For each plant's name, a list of its inputs or their names. A dict from input names to signs may
        replace the list: inputs with the sign -1 take 1 - U_k.
    between : dependence model or list of them, default None
        The dependence between the plants, which refers to them by their names. None makes them independent.

    References
    ----------
    Papaefthymiou, G. (2007). Integration of Stochastic Generation in Power Systems. Section 5.3.

    Examples
    --------
    >>> import plflab
    >>> between = plflab.GaussianCopula(spearman=0.9)
    >>> plants = plflab.StochasticPlants({"north": ["a", "b"], "south": ["c"]}, between)
    >>> plants.ranks(1000, seed=1).corr().round(1).loc["a"].tolist()
    [1.0, 1.0, 0.9]
    """

    def __init__(
        self, plants: Mapping[Any, Members], between: Dependence | Sequence[Dependence] | None = None
    ) -> None:
        if not (isinstance(plants, Mapping) and plants):
            raise PlflabError(
                f"plants is {short_repr(plants)}; write it like {{'wind': ['park 1', 'park 2']}}."
            )
        self._plants = {name: _signed(members, f"The plant {name!r}") for name, members in plants.items()}
        self._named: list[Any] = names_of([each for plant in self._plants.values() for each in plant])
        self._between = as_dependence(between, "between")

    def _links(self, names: Sequence[str], drivers: Sequence[Marginal]) -> list[Link]:
        members = positions(self._named, names, "A plant")
        plant = np.repeat(np.arange(len(self._plants)), [len(each) for each in self._plants.values()])
        signs = np.array([sign for each in self._plants.values() for sign in each.values()])
        normals = [Normal(0, 1)] * len(self._plants)
        try:
            links = self._between._links(list(self._plants), normals)
        except PlflabError as error:
            raise PlflabError(f"Between the plants, whose names stand for inputs: {error}") from None
        rho = None
        if all(link.rho is not None for link in links):
            between = GaussianJoint(normals, links).score_correlation
            rho = between[np.ix_(plant, plant)] * np.outer(signs, signs)
        hidden = sum(link.hidden for link in links)
        return [Link(members, partial(_plant_scores, links, plant, signs), hidden, rho)]

    def __repr__(self) -> str:
        return f"<StochasticPlants: {len(self._named)} inputs in {len(self._plants)}, with {self._between}>"


class Comonotonic(Dependence):
    """Perfect positive dependence: the inputs rise and fall together.

    All inputs share one uniform random number U, and each is its own quantile at that number (eq. 5.1)::

        Y_m = F_m⁻¹(U)

    No other dependence gives their sum a larger variance (eq. 5.3). This does not bound the probability
    that the sum passes a given limit.

    Parameters
    ----------
    inputs : list, dict or pandas.Series, default None
        The inputs or their names. None means all inputs. A dict or Series gives a number for each name, such
        as the sensitivities of a result. Inputs with a negative number then move against the others, and
        those with 0 stay independent.

    References
    ----------
    Papaefthymiou, G. (2007). Integration of Stochastic Generation in Power Systems. Section 5.2.1.

    Examples
    --------
    >>> import plflab
    >>> ranks = plflab.Comonotonic({"a": 1, "b": 2.5, "c": -1}).ranks(100, seed=1)
    >>> ranks.corr().round(2).loc["a"].tolist()
    [1.0, 1.0, -1.0]
    """

    def __init__(self, inputs: Members | None = None) -> None:
        self._signs = None if inputs is None else _signed(inputs, "inputs")
        self._named = 2 if self._signs is None else list(self._signs)

    def _links(self, names: Sequence[str], drivers: Sequence[Marginal]) -> list[Link]:
        members = names if self._signs is None else self._signs
        positions(members, names, type(self).__name__)
        return StochasticPlants({"all": members})._links(names, drivers) if len(members) else []

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {'all' if self._signs is None else len(self._signs)} inputs>"


class Countermonotonic(Comonotonic):
    """Perfect negative dependence: one side falls whenever the other rises.

    Both sides share one uniform random number U (eq. 5.4)::

        Y_1 = F_1⁻¹(U),   Y_2 = F_2⁻¹(1 - U)

    No other dependence gives the sum of two inputs a smaller variance (eq. 5.5). For a load and a generator
    it is the worst case, because the network carries their difference.

    Parameters
    ----------
    first, second : name, Input, or a list of them
        The two sides. The inputs of one list rise and fall together.

    References
    ----------
    Papaefthymiou, G. (2007). Integration of Stochastic Generation in Power Systems. Section 5.2.2.

    Examples
    --------
    >>> import plflab
    >>> ranks = plflab.Countermonotonic("wind", ["town", "farm"]).ranks(100, seed=1)
    >>> ranks.corr().round(2).loc["wind"].tolist()
    [1.0, -1.0, -1.0]
    """

    def __init__(self, first: Name | Sequence[Name], second: Name | Sequence[Name]) -> None:
        sides = [names_of(side if np.ndim(side) else [side]) for side in (first, second)]  # type: ignore[arg-type]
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


def _plant_scores(links: list[Link], plant: Ints, signs: Floats, scores: Floats) -> Floats:
    """The first member's score is the plant's."""
    first = np.unique(plant, return_index=True)[1]
    return signs[:, None] * mixed(links, np.vstack([scores[first], scores[plant.size :]]), first.size)[plant]
