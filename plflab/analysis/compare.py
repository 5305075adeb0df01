"""Several methods on one study, set against a Monte Carlo reference."""

from __future__ import annotations

import time
from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from plflab._core.types import Seed
from plflab._core.values import seed_or_new, short_repr
from plflab.errors import PlflabError
from plflab.results.accuracy import accuracy, chosen_variables
from plflab.results.result import Result
from plflab.results.text import Printed, Section
from plflab.study.study import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Printed):
    """The errors and the times of several methods, as ``compare`` returns them.

    Attributes
    ----------
    table : pandas.DataFrame
        For each method, its mean and largest errors over the rows that vary, and the seconds that it took to
        run and to give a probability for every row.
    errors : pandas.DataFrame
        The columns of ``accuracy`` for each method, variable and row.
    results : dict of Result
        The result of each method, by its label.
    reference : Result
        The result that they are measured against.

    Examples
    --------
    >>> import plflab
    >>> net = plflab.load_network("case9")
    >>> study = plflab.Study(net, plflab.uncertain_loads(net, cv=0.05))
    >>> found = plflab.compare(study, ["cumulant", "point-estimate"], reference=1_000)
    >>> list(found.errors.index.names)
    ['method', 'variable', 'row']
    """

    table: pd.DataFrame
    errors: pd.DataFrame
    results: dict[str, Result]
    reference: Result

    def plot(self, variable: str | None = None, row: Hashable | None = None) -> Figure:
        """Draw each method's cumulative distribution function of one row, and its error.

        Parameters
        ----------
        variable : str, optional
            Such as ``"res_bus.vm_pu"``. By default, the variable in which the methods differ most.
        row : int or str, optional
            The label or the name of a row of that variable. By default, the row in which the methods differ
            most.

        Returns
        -------
        matplotlib.figure.Figure
            The curves are on the left, and their differences from the reference on the right.

        Examples
        --------
        >>> import plflab
        >>> net = plflab.load_network("case9")
        >>> study = plflab.Study(net, plflab.uncertain_loads(net, cv=0.05))
        >>> found = plflab.compare(study, ["cumulant", "point-estimate"], reference=1_000)
        >>> found.plot("res_bus.vm_pu", 8).axes[0].get_title()
        'bus 9'
        """
        from plflab.plotting.analyses import draw_comparison

        if variable is None and row is not None:
            raise PlflabError(
                f"The row {row!r} belongs to a variable; name that too, such as 'res_bus.vm_pu'."
            )
        distance = self.errors.kolmogorov.unstack("method").dropna()
        if variable is not None:
            self.reference._index(variable)
            distance = distance[distance.index.get_level_values("variable") == variable]
        if variable is None or row is None:
            if distance.empty:
                raise PlflabError("No compared row of that variable varies; name a variable and a row.")
            worst = distance.max(axis=1) - (distance.min(axis=1) if len(self.results) > 1 else 0)
            variable, row = worst.idxmax()
        return draw_comparison(self.results, self.reference, str(variable), row)

    @property
    def _sections(self) -> list[Section]:
        rows = self.errors.kolmogorov.notna().groupby("method").sum().max()
        return [(f"Errors against {self.reference.method}, over the {rows} rows that vary", self.table)]


def compare(
    study: Study,
    methods: Iterable[str] | Mapping[str, Mapping[str, Any]],
    *,
    variables: str | Iterable[str] | None = None,
    reference: Result | int = 100_000,
    seed: Seed = 0,
) -> Comparison:
    """Run several methods on a study, and measure each against a full AC Monte Carlo run.

    Parameters
    ----------
    study : Study
        The study to run.
    methods : list of str, or dict
        The names of the methods, or a dict from labels to options, such as ``{"3 parts": {"method": "ccgma",
        "components": 3}}``. Without ``"method"``, the label is the method's name.
    variables : str or list of str, optional
        What to measure. By default: the voltages, the angles and the branch flows.
    reference : Result or int, default 100000
        A result to measure against, or the number of samples of a Monte Carlo run to make for that.
    seed : int, numpy.random.Generator or None, default 0
        The seed of the reference. The methods get the next integer, unless their options have a seed.

    Returns
    -------
    Comparison
        A table of errors and times, with the results themselves.

    References
    ----------
    Prusty, B. R. (2019). Probabilistic steady-state analysis of power systems with photovoltaic generations.
    PhD thesis, National Institute of Technology Karnataka. Section 4.4.1, for the measures of error.

    Examples
    --------
    >>> import plflab
    >>> net = plflab.load_network("case9")
    >>> study = plflab.Study(net, plflab.uncertain_loads(net, cv=0.05))
    >>> found = plflab.compare(study, ["cumulant", "point-estimate"], reference=1_000)
    >>> found.table.index.tolist()
    ['cumulant', 'point-estimate']
    >>> print(found.table.max_kolmogorov.max() < 0.1)
    True
    """
    if not isinstance(study, Study):
        raise PlflabError(f"compare got a {type(study).__name__}; give it a plflab.Study.")
    seed = seed_or_new(seed)
    runs = _runs(methods)
    if isinstance(variables, Iterator):  # it is read twice
        variables = list(variables)
    if not isinstance(reference, Result):
        wanted = chosen_variables(variables, study.solve().variables)  # in case the run is streamed
        reference = study.run("monte-carlo", samples=reference, seed=seed, variables=wanted)
    chosen = chosen_variables(variables, reference.variables)
    results, seconds = {}, {}
    for label, options in runs.items():
        began = time.perf_counter()
        # Another seed than the reference's, or a Monte Carlo rival would share its samples.
        results[label] = result = study.run(**{"method": label, "seed": seed + 1, **options})
        for variable in chosen:
            found = result._of(variable)
            found.above(found.mean()[:, None])
        seconds[label] = time.perf_counter() - began
    errors = pd.concat(
        {label: accuracy(result, reference, chosen) for label, result in results.items()}, names=["method"]
    )
    by_method = errors.groupby("method", sort=False)
    table = by_method.agg(
        mean_armse_percent=("armse_percent", "mean"),
        max_armse_percent=("armse_percent", "max"),
        mean_std_error_percent=("std_error_percent", "mean"),
        max_kolmogorov=("kolmogorov", "max"),
    )
    return Comparison(table.assign(seconds=pd.Series(seconds)).rename_axis(None), errors, results, reference)


def _runs(methods: Any) -> dict[str, Mapping[str, Any]]:
    """The options for each label."""
    if isinstance(methods, Mapping):
        if methods and all(isinstance(options, Mapping) for options in methods.values()):
            return dict(methods)
    elif isinstance(methods, Iterable):
        names = [methods] if isinstance(methods, str) else list(methods)
        if names and all(isinstance(name, str) for name in names):
            return {name: {} for name in names}
    raise PlflabError(
        f"methods is {short_repr(methods)}; give a list of names, or a dict from labels to options."
    )
