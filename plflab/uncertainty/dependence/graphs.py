"""Many inputs joined by copulas of two: trees and D-vines (Papaefthymiou 2007, sections 4.5 and 4.6)."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any, TypeAlias

import networkx
import numpy as np
import pandas as pd

from plflab._core.types import Floats
from plflab._core.values import is_real, is_whole, names_of, short_repr
from plflab.errors import PlflabError, first_few
from plflab.uncertainty.dependence import fitting
from plflab.uncertainty.dependence.copula import Copula
from plflab.uncertainty.dependence.model import Dependence, positions
from plflab.uncertainty.dependence.pairs import Pair
from plflab.uncertainty.inputs import Name
from plflab.uncertainty.joint import Link
from plflab.uncertainty.marginals import Marginal
from plflab.uncertainty.nataf import spearman_of_normal

Edge: TypeAlias = float | Copula | Pair  # users give the first two, and a fit the last

_POINTS = 2**16


class _PairCopulaGraph(Dependence):
    _named: list[Any]
    # The numbers of an edge's two ends, those that it is conditional on, and its copula
    _edges: list[tuple[int, int, range, Pair]]

    @abstractmethod
    def _mix(self, scores: Floats) -> Floats: ...

    @cached_property
    def _rho(self) -> Floats | None:
        """With normal copulas on all edges the scores are mixed by a matrix, a root of their correlations."""
        if not all(pair.normal for *_, pair in self._edges):
            return None
        root = self._mix(np.eye(len(self._named)))
        return np.clip(root @ root.T, -1, 1)

    def _links(self, names: Sequence[str], drivers: Sequence[Marginal]) -> list[Link]:
        return [Link(positions(self._named, names, f"The {type(self).__name__}"), self._mix, rho=self._rho)]

    @property
    def edges(self) -> pd.DataFrame:
        """A table with a row for each edge.

        ``first`` and ``second`` are its two inputs, and ``given`` those that it is conditional on.
        ``family``, ``spearman`` and ``df`` describe its copula.
        """
        names = self._named
        return pd.DataFrame(
            [
                (names[i], names[j], tuple(names[k] for k in given), pair.name, pair.spearman, pair.df)
                for i, j, given, pair in self._edges
            ],
            columns=["first", "second", "given", "family", "spearman", "df"],
        ).astype({"df": float})

    @property
    def spearman(self) -> pd.DataFrame:
        """The rank correlations of all pairs: exact with normal copulas, and otherwise to about 0.001."""
        if self._rho is None:
            matrix = np.corrcoef(self.ranks(_POINTS, seed=0, sampler="sobol").to_numpy().T)
        else:
            matrix = spearman_of_normal(self._rho)
        return pd.DataFrame(matrix, self._named, self._named)

    def __repr__(self) -> str:
        families = first_few(dict.fromkeys(pair.name for *_, pair in self._edges))
        return f"<{type(self).__name__} of {len(self._named)} inputs: {families}>"


class CopulaTree(_PairCopulaGraph):
    """A dependence tree: inputs that are joined pair by pair, without a cycle.

    Sampling starts at one input and follows the edges. Each further rank comes from the edge's copula C,
    conditional on the rank before it, and from a new uniform number r (algorithms 4.2 and 4.3)::

        u_j = C⁻¹(r_j | u_i)

    So the inputs on two sides of an input are independent given that input. Any correlations on the edges
    are consistent, and nothing needs repair.

    Parameters
    ----------
    edges : dict
        For each pair of input names, their rank correlation or a ``Copula``, as in ``{("a", "b"): 0.7}``.
        The edges may form several separate trees.
    family : str, default "normal"
        The family of ``Copula`` for the edges that are given as numbers.
    df : float, default None
        The degrees of freedom, if that family is ``"t"``. None means 4.

    References
    ----------
    Papaefthymiou, G. (2007). Integration of Stochastic Generation in Power Systems. Section 4.5.

    Examples
    --------
    >>> import plflab
    >>> tree = plflab.CopulaTree({("a", "b"): 0.7, ("a", "c"): 0.8})
    >>> float(tree.spearman.loc["b", "c"].round(2))  # follows from the two edges
    0.56
    """

    def __init__(
        self, edges: Mapping[tuple[Any, Any], Edge], family: str = "normal", *, df: float | None = None
    ) -> None:
        if not (isinstance(edges, Mapping) and edges):
            raise PlflabError(
                f"edges is {short_repr(edges)}; write it like {{('a', 'b'): 0.7, ('a', 'c'): 0.8}}."
            )
        graph = networkx.Graph()
        for ends, given in edges.items():
            if not (isinstance(ends, tuple) and len(ends) == 2):
                raise PlflabError(f"The edge {short_repr(ends)} has no two ends; give a pair of input names.")
            first, second = names_of(ends)
            graph.add_nodes_from([first, second])
            if networkx.has_path(graph, first, second):
                path = " - ".join(map(str, networkx.shortest_path(graph, first, second)))
                raise PlflabError(
                    f"The edge ({first!r}, {second!r}) closes a cycle with {path}; leave one edge out, "
                    "or use a DVine, which takes conditional correlations."
                )
            graph.add_edge(first, second, first=first, pair=_pair(given, family, df, first, second))
        self._named = list(graph)
        place = {name: number for number, name in enumerate(self._named)}
        self._edges, self._steps = [], []
        for parent, child in networkx.dfs_edges(graph):
            pair, forward = graph[parent][child]["pair"], graph[parent][child]["first"] == parent
            i, j = place[parent], place[child]
            self._edges.append((i, j, range(0), pair) if forward else (j, i, range(0), pair))
            self._steps.append((i, j, pair if forward else pair.swapped()))

    @classmethod
    def fit(cls, data: pd.DataFrame, family: str | None = "normal") -> CopulaTree:
        """The tree whose edges have the strongest rank correlations in measured data.

        Parameters
        ----------
        data : pandas.DataFrame
            Measurements, with a column for each input's name and no missing values. Only their ranks count.
            A constant column is left independent, with a warning.
        family : str or None, default "normal"
            The family of ``Copula`` for all edges. With None, each edge takes the family with the best
            Akaike information criterion (AIC).

        Returns
        -------
        CopulaTree
            The maximum spanning tree of the absolute rank correlations.

        Examples
        --------
        >>> import pandas as pd
        >>> import plflab
        >>> data = pd.DataFrame({"a": [1, 2, 3, 4, 5], "b": [1, 3, 2, 4, 5], "c": [2, 3, 1, 5, 4]})
        >>> plflab.CopulaTree.fit(data).edges[["first", "second", "spearman"]].round(2)
          first second  spearman
        0     a      b       0.9
        1     b      c       0.8
        """
        names, scores = fitting.measured_scores(data)
        if len(names) < 2:
            return cls(dict.fromkeys(pairwise(data.columns), 0))
        tree = fitting.strongest_tree(fitting.rank_correlation(scores))
        return cls({(names[i], names[j]): fitting.fit_pair(scores[i], scores[j], family) for i, j in tree})

    def _mix(self, scores: Floats) -> Floats:
        """Each input is drawn conditional on its parent (algorithms 4.2 and 4.3)."""
        result = np.array(scores, order="C")
        for parent, child, pair in self._steps:
            result[child] = pair.draw(result[parent], result[child])
        return result


class DVine(_PairCopulaGraph):
    """A D-vine: inputs in a row, with a copula for each pair given the inputs between them.

    The first tree joins the neighbours: 1-2, 2-3, 3-4. The second holds the conditional rank correlations
    1-3 given 2, and 2-4 given 3. The third holds 1-4 given 2 and 3, and so on. Unlike a ``CopulaTree``, a
    vine has a parameter for every pair. Any values are consistent, and nothing needs repair.

    Parameters
    ----------
    inputs : list of names or of Input
        Two or more inputs, in the order of the row.
    trees : list of lists
        For each tree, the rank correlation or the ``Copula`` of each edge. Each list is one shorter than
        the one before. Trees that are left off at the end mean conditional independence.
    family : str, default "normal"
        The family of ``Copula`` for the edges that are given as numbers.
    df : float, default None
        The degrees of freedom, if that family is ``"t"``. None means 4.

    References
    ----------
    Papaefthymiou, G. (2007). Integration of Stochastic Generation in Power Systems. Section 4.6.

    Examples
    --------
    >>> import plflab
    >>> vine = plflab.DVine(["a", "b", "c"], [[0.6, 0.7], [0.5]])  # a-b and b-c, then a-c given b
    >>> float(vine.spearman.loc["a", "c"].round(2))
    0.71
    """

    def __init__(
        self,
        inputs: Iterable[Name],
        trees: Sequence[Sequence[Edge]],
        family: str = "normal",
        *,
        df: float | None = None,
    ) -> None:
        self._named = names = names_of(inputs)
        if isinstance(inputs, set | frozenset) or len(names) < 2:
            raise PlflabError(
                f"inputs is {short_repr(inputs)}; give a list of two names or more, in their order."
            )
        nested = isinstance(trees, list | tuple) and all(
            isinstance(tree, list | tuple) or np.ndim(tree) == 1 for tree in trees
        )
        if not (nested and 0 < len(trees) < len(names)) or any(
            len(tree) != len(names) - gap for gap, tree in enumerate(trees, 1)
        ):
            raise PlflabError(
                f"trees is {short_repr(trees)} for {len(names)} inputs; give a list of {len(names) - 1} "
                "entries for the neighbours, then lists that are each one shorter, as in [[0.6, 0.7], [0.5]]."
            )
        self._edges = []
        for gap, tree in enumerate(trees, 1):
            for i, given in enumerate(tree):
                pair = _pair(given, family, df, names[i], names[i + gap])
                if abs(pair.spearman) == 1:
                    raise PlflabError(
                        f"The edge ({names[i]}, {names[i + gap]}) has the rank correlation "
                        f"{pair.spearman:g}, which leaves nothing to condition on; "
                        "join the two in StochasticPlants, with the vine between the plants."
                    )
                self._edges.append((i, i + gap, range(i + 1, i + gap), pair))

    @classmethod
    def fit(cls, data: pd.DataFrame, family: str | None = "normal", *, trees: int | None = None) -> DVine:
        """The D-vine of measured data, in the order of the columns, fitted one tree after the other.

        Parameters
        ----------
        data : pandas.DataFrame
            Measurements, with a column for each input's name and no missing values. Only their ranks count.
            A constant column is left independent, with a warning.
        family : str or None, default "normal"
            The family of ``Copula`` for all edges. With None, each edge takes the family with the best
            Akaike information criterion (AIC).
        trees : int, default None
            The number of trees to fit. None fits all, which is one fewer than the columns.

        Returns
        -------
        DVine
            The vine of the inputs that the columns name.

        Examples
        --------
        >>> import pandas as pd
        >>> import plflab
        >>> data = pd.DataFrame({"a": [1, 2, 3, 4, 5], "b": [1, 3, 2, 4, 5], "c": [2, 3, 1, 5, 4]})
        >>> plflab.DVine.fit(data).edges[["first", "second", "given"]]
          first second given
        0     a      b    ()
        1     b      c    ()
        2     a      c  (b,)
        """
        names, scores = fitting.measured_scores(data)
        if trees is not None and not (is_whole(trees) and 0 < trees < data.shape[1]):
            raise PlflabError(f"trees is {trees!r}; give a whole number from 1 to {data.shape[1] - 1}.")
        if len(names) < 2:
            return cls(data.columns, [[0] * (data.shape[1] - 1)])
        left, right, fitted = list(scores[:-1]), list(scores[1:]), []
        for _ in range(min(trees or len(names), len(names) - 1)):
            pairs = [fitting.fit_pair(x, y, family) for x, y in zip(left, right, strict=True)]
            fitted.append(pairs)
            edges = list(zip(pairs, left, right, strict=True))
            left = [pair.swapped().given(y, x) for pair, x, y in edges[:-1]]
            right = [pair.given(x, y) for pair, x, y in edges[1:]]
        return cls(names, fitted)

    def _mix(self, scores: Floats) -> Floats:
        """Each new input inverts its conditional copulas, from the farthest input to its neighbour."""
        result = np.array(scores, order="C")
        # Of each earlier input, its score given all the later ones so far that it has an edge with
        earlier = {0: result[0]}
        for i, j, between, pair in sorted(self._edges, key=lambda edge: (edge[1], edge[0])):
            result[j] = pair.draw(earlier[i], result[j])
            if j < len(result) - 1:
                earlier[i] = pair.swapped().given(result[j], earlier[i])
            if not between:
                earlier[j] = result[j]
        return result


def _pair(given: Any, family: str, df: float | None, first: Any, second: Any) -> Pair:
    if isinstance(given, Pair):
        return given
    copula = Copula(family, given, df=df) if is_real(given) and abs(given) <= 1 else given
    if not (isinstance(copula, Copula) and is_real(copula.spearman)):
        raise PlflabError(
            f"The edge ({first}, {second}) is {short_repr(given)}; "
            "give a rank correlation from -1 to 1, or a Copula with one number for it."
        )
    if isinstance(copula._named, list) and set(copula._named) != {first, second}:
        raise PlflabError(
            f"The edge ({first}, {second}) has a copula for {first_few(copula._named)}; "
            "leave its inputs= out, or name the edge's two ends."
        )
    pair = Pair(copula.family, copula.spearman, copula.df)
    # A negative correlation mirrors the copula's own second input, whichever end of the edge that is.
    return pair.swapped() if copula._named == [second, first] else pair
