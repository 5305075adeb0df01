"""The joint distribution of the inputs: their marginals, and the links between their normal scores."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from plflab._core.types import Floats, Ints, Seed
from plflab._core.values import seed_or_new
from plflab.uncertainty import samplers
from plflab.uncertainty.marginals import Marginal, Normal
from plflab.uncertainty.nataf import Nataf


@dataclass(frozen=True, eq=False)
class Link:
    """The dependence between the inputs at ``members``, which are independent of all others.

    ``mix`` takes independent standard-normal scores, a row for each member and then ``hidden`` more rows,
    and returns the members' scores. If these are jointly normal, ``rho`` is their correlation matrix.
    """

    members: Ints
    mix: Callable[[Floats], Floats]
    hidden: int = 0
    rho: Floats | None = None


def mixed(links: Sequence[Link], scores: Floats, size: int) -> Floats:
    """A new array of the dependent scores of ``size`` inputs. The hidden rows follow theirs in ``scores``."""
    if len(links) == 1 and np.array_equal(links[0].members, np.arange(size)):
        return np.ascontiguousarray(links[0].mix(scores[: size + links[0].hidden]))
    result, start = np.array(scores[:size], dtype=float, order="C"), size
    for link in links:
        own = result[link.members]
        result[link.members] = link.mix(
            np.vstack([own, scores[start : start + link.hidden]]) if link.hidden else own
        )
        start += link.hidden
    return result


class Joint:
    """``dimensions`` independent scores make one sample: the inputs', the links' and the latent states'."""

    stand_in: "Callable[[], Joint] | None" = None  # builds the same with normal copulas in place of records

    def __init__(self, marginals: Sequence[Marginal], links: Sequence[Link], obstacle: str = "") -> None:
        self.marginals, self.links = list(marginals), list(links)
        self.obstacle = obstacle  # why this is no Gaussian copula of the inputs
        first = len(self.marginals) + sum(link.hidden for link in links)
        shared = dict.fromkeys(m.latent_state for m in self.marginals if m.latent_state is not None)
        self._state_rows = {state: first + number for number, state in enumerate(shared)}
        self.dimensions = first + len(shared)
        # One pass over all rows serves the normal inputs, and leaves the others' scores as they are.
        moments = [m.moments if isinstance(m, Normal) else (0.0, 1.0) for m in self.marginals]
        self._shift, self._scale = np.reshape(moments, (-1, 2)).T[:, :, None]
        self._others = [row for row, m in enumerate(self.marginals) if not isinstance(m, Normal)]

    def transform(self, scores: Floats) -> Floats:
        """From independent standard-normal scores (dimensions, samples) to values (inputs, samples)."""
        values = mixed(self.links, scores, len(self.marginals))
        if len(self._others) < len(values):
            values *= self._scale
            values += self._shift
        states: dict[Marginal | None, Ints | None] = {None: None}
        states |= {each: each.from_scores(scores[row]).astype(int) for each, row in self._state_rows.items()}
        for row in self._others:
            marginal = self.marginals[row]
            values[row] = marginal.sampled(values[row], states[marginal.latent_state])
        return values

    def sample(self, samples: int, seed: Seed, sampler: str) -> Floats:
        """Values as (inputs, samples)."""
        chunks = samplers.scores(sampler, self.dimensions, samples, seed_or_new(seed))
        return np.hstack([self.transform(chunk) for chunk in chunks])


class GaussianJoint(Joint):
    """Each input rises with its own score, and the scores are jointly normal."""

    @property
    def score_correlation(self) -> Floats:
        matrix = np.eye(self.dimensions)
        for link in self.links:
            matrix[np.ix_(link.members, link.members)] = link.rho
        return matrix

    @property
    def pearson(self) -> Floats:
        """The inputs' product-moment correlations. Constants have 0."""
        matrix, rho = np.eye(self.dimensions), self.score_correlation
        for link in self.links:
            members = [member for member in link.members if not self.marginals[member].constant]
            if members:
                block = np.ix_(members, members)
                nataf = Nataf([self.marginals[member] for member in members], "pearson")
                matrix[block] = nataf.from_scores(rho[block])
        return matrix


def join(names: Sequence[str], marginals: Sequence[Marginal], links: Sequence[Link], model: str) -> Joint:
    """The joint distribution, as a ``GaussianJoint`` wherever it is one."""
    obstacles = [f"{model} is not a normal copula" for link in links if link.rho is None]
    obstacles += [
        f"input {name!r} shares its time frame with others (shared=False would not)"
        for name, marginal in zip(names, marginals, strict=True)
        if marginal.latent_state is not None
    ]
    obstacles += [
        f"it joins the wind speed of {names[member]!r}, whose power falls again in a storm "
        "(cut_out=None would not)"
        for link in links
        for member in link.members
        if not marginals[member].rises
    ]
    return Joint(marginals, links, obstacles[0]) if obstacles else GaussianJoint(marginals, links)
