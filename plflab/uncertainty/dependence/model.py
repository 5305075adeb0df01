"""What all dependence models share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import scipy

from plflab._core.types import Ints, Seed
from plflab._core.values import is_whole, names_of, short_repr
from plflab.errors import PlflabError, first_few, suggest
from plflab.uncertainty.inputs import Name
from plflab.uncertainty.joint import Joint, Link, join
from plflab.uncertainty.marginals import Marginal, Normal


class Dependence(ABC):
    """What a study takes as ``dependence=``."""

    _named: list[Any] | int = 2  # the inputs that the model names, or else how many it is for

    @abstractmethod
    def _links(self, names: Sequence[str], drivers: Sequence[Marginal]) -> list[Link]:
        """The links between inputs of these names. ``drivers`` are the marginals of what is joined."""

    def _bind(self, names: Sequence[str], marginals: Sequence[Marginal]) -> Joint:
        return join(names, marginals, self._links(names, [each.driver for each in marginals]), repr(self))

    def ranks(
        self,
        samples: int,
        inputs: int | Iterable[Name] | None = None,
        *,
        seed: Seed = None,
        sampler: str = "random",
    ) -> pd.DataFrame:
        """Draw from the copula alone, without any marginals.

        Parameters
        ----------
        samples : int
            The number of samples.
        inputs : int or list of names, default None
            The inputs to draw, or how many. None takes those that the model names, or else two.
        seed : int or numpy.random.Generator, default None
            The same integer gives the same draws. None gives new draws each time.
        sampler : {"random", "latin-hypercube", "sobol"}, default "random"
            How the samples are spread. The last two cover the range more evenly.

        Returns
        -------
        pandas.DataFrame
            A row for each sample and a column for each input. Each column is uniform from 0 to 1.

        Examples
        --------
        >>> import plflab
        >>> ranks = plflab.GaussianCopula(spearman=0.9).ranks(1000, ["a", "b"], seed=1)
        >>> round(ranks.a.corr(ranks.b), 1).item()
        0.9
        """
        chosen: Any = self._named if inputs is None else inputs
        if is_whole(chosen) and chosen < 1:
            raise PlflabError(f"inputs is {chosen}; give a count of 1 or more, or a list of names.")
        names: list[Any] = list(range(chosen)) if is_whole(chosen) else names_of(chosen)
        scores = self._bind(names, [Normal(0, 1)] * len(names)).sample(samples, seed, sampler)
        return pd.DataFrame(scipy.special.ndtr(scores).T, columns=names).rename_axis("sample")


class Independent(Dependence):
    """No dependence between the inputs.

    Each input has its own uniform random number U, and is its quantile at that number (eq. 5.6)::

        Y_m = F_m⁻¹(U_m)

    For inputs that are in truth positively dependent, this gives a lower bound on the spread of their sum
    (eq. 5.7). As a study's ``dependence=``, it also separates Series that were measured at the same times.

    References
    ----------
    Papaefthymiou, G. (2007). Integration of Stochastic Generation in Power Systems. Section 5.2.2.

    Examples
    --------
    >>> import plflab
    >>> ranks = plflab.Independent().ranks(1000, seed=1)
    >>> bool(abs(ranks[0].corr(ranks[1])) < 0.2)
    True
    """

    def _links(self, names: Sequence[str], drivers: Sequence[Marginal]) -> list[Link]:
        return []

    def __repr__(self) -> str:
        return "Independent()"


class IndependentGroups(Dependence):
    """Models of separate groups of inputs, which are independent of each other."""

    def __init__(self, parts: Iterable[Any], what: str) -> None:
        self._parts = [as_dependence(part, f"An entry of {what}") for part in parts]

    def _links(self, names: Sequence[str], drivers: Sequence[Marginal]) -> list[Link]:
        links = [link for part in self._parts for link in part._links(names, drivers)]
        counts = Counter(member for link in links for member in link.members.tolist())
        if repeated := [repr(names[member]) for member, count in counts.items() if count > 1]:
            raise PlflabError(
                f"Several dependence models join {first_few(repeated, 3)}; let each name its own inputs."
            )
        return links

    def __repr__(self) -> str:
        return repr(self._parts)


def as_dependence(given: Any, what: str) -> Dependence:
    if given is None:
        return Independent()
    if isinstance(given, Dependence):
        return given
    if isinstance(given, list | tuple) and any(isinstance(part, Dependence) for part in given):
        return IndependentGroups(given, what)
    raise PlflabError(
        f"{what} is {short_repr(given)}; give a copula such as GaussianCopula(spearman=...), "
        "or pass a Pearson matrix as correlation=."
    )


def positions(wanted: Iterable[Any], names: Sequence[str], model: str) -> Ints:
    """Where the inputs that a model names are among the study's."""
    place = {name: number for number, name in enumerate(names)}
    for name in (wanted := list(wanted)):
        if name not in place:
            raise PlflabError(f"{model} names {name!r}, which is no input's name; {suggest(name, names)}")
    return np.array([place[name] for name in wanted], dtype=np.int64)
