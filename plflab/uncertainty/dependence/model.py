"""What all dependence models share."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import scipy

from plflab._core.types import Ints, Seed
from plflab._core.values import is_whole, names_of, seed_or_new, short_repr
from plflab.errors import PlflabError, first_few, suggest
from plflab.uncertainty.joint import Joint, Link, join
from plflab.uncertainty.marginals import Marginal, Normal
from plflab.uncertainty.samplers import scores


class Dependence(ABC):
    """What a study takes as ``dependence=``."""

    @abstractmethod
    def _links(self, names: Sequence[str], drivers: Sequence[Marginal]) -> list[Link]:
        """The links between inputs of these names. ``drivers`` are the distributions of what is joined."""

    @property
    def _named(self) -> list[Any] | int:
        """The inputs that the model names, or else how many it is for."""
        return 2

    def _bind(self, names: Sequence[str], marginals: Sequence[Marginal]) -> Joint:
        return join(names, marginals, self._links(names, [each.driver for each in marginals]), repr(self))

    def ranks(
        self, samples: int, inputs: Any = None, *, seed: Seed = None, sampler: str = "random"
    ) -> pd.DataFrame:
        """Draw from the copula alone: a column for each input, uniform from 0 to 1.

        ``inputs`` is a list of names, or a count. The default is those that the model names, or else two.
        """
        chosen = self._named if inputs is None else inputs
        if is_whole(chosen) and chosen < 1:  # type: ignore[operator]
            raise PlflabError(f"inputs is {chosen}; give a count of 1 or more, or a list of names.")
        names: list[Any] = list(range(chosen)) if is_whole(chosen) else names_of(chosen)  # type: ignore[arg-type]
        joint = self._bind(names, [Normal(0, 1)] * len(names))
        chunks = scores(sampler, joint.dimensions, samples, seed_or_new(seed))
        values = scipy.special.ndtr(np.hstack([joint.transform(chunk) for chunk in chunks]))
        return pd.DataFrame(values.T, columns=names).rename_axis("sample")


class Independent(Dependence):
    """No dependence: the lower bound on the spread of a sum of positively dependent inputs."""

    def _links(self, names: Sequence[str], drivers: Sequence[Marginal]) -> list[Link]:
        return []

    def __repr__(self) -> str:
        return "Independent()"


class Several(Dependence):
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
        return Several(given, what)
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
