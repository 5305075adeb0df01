"""The answer of a study."""

from __future__ import annotations

import os
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from plflab._core.rows import per_row, position_of
from plflab._core.types import Seed
from plflab._core.values import as_floats, checked_confidence, is_real, short_repr, variable_names
from plflab.errors import ApproximationWarning, PlflabError, suggest, warn
from plflab.powerflow.batch import beside, table_of, wrapped
from plflab.results import _storage
from plflab.results._sources.sampled import Sampled
from plflab.results._sources.source import Source
from plflab.results.analytic_distributions import select
from plflab.results.distributions import Distributions
from plflab.results.doubts import SavedGuard, Statistic
from plflab.results.guard import LEVELS, REMEDY, LoadFlowGuard
from plflab.results.limits import Limit, limits_of
from plflab.results.over_time import OverTime, Rows
from plflab.results.overview import overview
from plflab.results.risk import Risk, assess
from plflab.results.text import Printed, Section
from plflab.study.elements import Elements

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from plflab.analysis.check import Check


class Result(OverTime, Printed):
    """The distribution of every result variable of a study, as ``Study.run`` returns it.

    A variable is a column of pandapower's result tables, such as ``"res_bus.vm_pu"``. Each statistic is a
    Series on the index of that table, in the unit that the variable's name ends with. Statistics describe the
    samples that have a load-flow solution, and ``failed`` counts the others.

    An approximate method is tested against a few AC load flows. It gives an ``ApproximationWarning`` with any
    answer that they contradict.

    In the result of ``run_timeseries``, each step is a sample, and a probability is a share of the time. Only
    such a result has ``durations``, ``spells``, ``risk_by``, ``energy``, ``operations``, ``en50160``,
    ``plot_duration`` and ``plot_fan``.

    Attributes
    ----------
    method : str
        The name of the method that was run.
    settings : dict
        Its options, with the seed that was used.
    solver : str
        What solved the load flows: ``"compiled"``, ``"runpp"`` or ``"power-grid-model"``.
    seconds_per_sample : float
        The time for drawing and solving one sample, in seconds. It is NaN unless each sample is a load flow.

    Examples
    --------
    >>> import plflab
    >>> net = plflab.load_network("case9")
    >>> result = plflab.Study(net, plflab.uncertain_loads(net, cv=0.05)).run(samples=500, seed=1)
    >>> result.method, result.samples, result.failed
    ('monte-carlo', 500, 0)
    >>> print(result.mean("res_bus.vm_pu")[8].round(2))
    0.96
    """

    def __init__(self, method: str, settings: Mapping[str, Any], elements: Elements, source: Source) -> None:
        self.method = method
        self.settings = dict(settings)
        self.solver, self.seconds_per_sample = "", np.nan
        self._elements, self._source = elements, source
        self._notes: list[str] = []  # the warnings of its study and its run
        model = source.approximation()
        self._guard = LoadFlowGuard(method, source, model, elements) if model else source.guard(elements)

    @property
    def variables(self) -> tuple[str, ...]:
        """The names of the variables, for the tables that have rows."""
        return tuple(name for name in self._source.variables if table_of(name) in self._elements)

    @property
    def samples(self) -> int:
        """The number of samples, failed ones included; 0 for a method that does not sample."""
        return self._source.samples

    @property
    def failed(self) -> int:
        """The number of samples that have no solution, or whose cluster has none."""
        return self._source.failed

    @property
    def converged(self) -> pd.Series:
        """For each sample, whether it has a solution."""
        return pd.Series(self._sampled.converged, self._source.index_of(), name="converged", copy=True)

    @property
    def inputs(self) -> pd.DataFrame:
        """The inputs of every sample, failed ones included, with a column for each input's name."""
        return pd.DataFrame(
            self._sampled.inputs.T, self._source.index_of(), self._source.input_names, copy=True
        )

    @property
    def failed_inputs(self) -> pd.DataFrame:
        """The inputs of the samples that have no solution; of a streamed run, of the first 1,000."""
        numbers, inputs = self._source.failures(self.method)
        return pd.DataFrame(inputs.T, self._source.index_of(numbers), self._source.input_names, copy=True)

    @property
    def weights(self) -> pd.Series:
        """Each sample's share of the probability. It differs only in ``cross-entropy`` or uneven steps."""
        return pd.Series(self._sampled.probabilities(), self._source.index_of(), name="weight", copy=True)

    def estimate(self, *, confidence: float = 0.95) -> pd.Series:
        """Give the probability of the rare event that the method ``cross-entropy`` aimed at.

        Parameters
        ----------
        confidence : float, default 0.95
            The confidence level of the interval, between 0 and 1.

        Returns
        -------
        pandas.Series
            ``probability``, ``ci_low``, ``ci_high``, ``lower_bound`` and ``upper_bound`` are as in
            ``prob_interval``. ``relative_error`` is the standard error divided by the probability. ``hits``
            counts the samples that have the event, and ``effective_hits`` is the number of equally weighted
            samples that they are worth. ``largest_weight`` is the share of the probability that rests on one
            sample.

        References
        ----------
        Fay and Feuer (1997), for the gamma interval of a sum of weights.

        Examples
        --------
        >>> import plflab
        >>> net = plflab.load_network("case9")
        >>> study = plflab.Study(net, plflab.uncertain_loads(net, cv=0.05))
        >>> result = study.run("cross-entropy", variable="res_bus.vm_pu", below=0.94, samples=4_000, seed=1)
        >>> print(result.estimate()["probability"] < 0.001)
        True
        """
        if (found := self._estimate(confidence)) is None:
            raise PlflabError(f"The method {self.method!r} aims at no event; use risk() or prob_interval().")
        return found

    def _estimate(self, confidence: float = 0.95) -> pd.Series | None:
        found = self._source.estimate(checked_confidence(confidence))
        return None if found is None else pd.Series(found, name=self.settings.get("event"))

    def values(self, variable: str) -> pd.DataFrame:
        """Give the value of a variable in every sample.

        Only a run that keeps its samples has them. A streamed run or an analytic method does not.

        Parameters
        ----------
        variable : str
            A column of pandapower's result tables, such as ``"res_bus.vm_pu"``.

        Returns
        -------
        pandas.DataFrame
            A row for each sample, and a column for each row of the variable's table. A failed sample is NaN.
            Angles are from -180° to 180°, as ``runpp`` gives them. The rows of a time series are labelled
            by time, or by path and time.

        Examples
        --------
        >>> import plflab
        >>> net = plflab.load_network("case9")
        >>> result = plflab.Study(net, plflab.uncertain_loads(net, cv=0.05)).run(samples=500, seed=1)
        >>> result.values("res_bus.vm_pu").shape
        (500, 9)
        """
        index, kept = self._index(variable), self._sampled
        values = np.full((len(index), self.samples), np.nan)
        values[:, kept.converged] = wrapped(kept.distributions(variable).values, variable)
        return pd.DataFrame(values.T, self._source.index_of(), index)

    def mean(self, variable: str) -> pd.Series:
        """Give the mean of each row of a variable.

        Parameters
        ----------
        variable : str
            A column of pandapower's result tables, such as ``"res_bus.vm_pu"``.

        Returns
        -------
        pandas.Series
            The means, on the index of the variable's table.

        Examples
        --------
        >>> import plflab
        >>> net = plflab.load_network("case9")
        >>> result = plflab.Study(net, plflab.uncertain_loads(net, cv=0.05)).run(samples=500, seed=1)
        >>> print(result.mean("res_bus.vm_pu")[8].round(2))
        0.96
        """
        return self._statistic(variable, "mean")

    def std(self, variable: str) -> pd.Series:
        """Give the standard deviation of each row of a variable.

        Parameters
        ----------
        variable : str
            A column of pandapower's result tables, such as ``"res_bus.vm_pu"``.

        Returns
        -------
        pandas.Series
            The standard deviations, on the index of the variable's table.

        Examples
        --------
        >>> import plflab
        >>> net = plflab.load_network("case9")
        >>> result = plflab.Study(net, plflab.uncertain_loads(net, cv=0.05)).run(samples=500, seed=1)
        >>> print(result.std("res_bus.vm_pu").idxmax())  # the bus whose voltage varies most
        8
        """
        return self._statistic(variable, "std")

    def quantile(self, variable: str, probability: ArrayLike) -> pd.Series:
        """Give the value that each row stays below with a given probability.

        Parameters
        ----------
        variable : str
            A column of pandapower's result tables, such as ``"res_bus.vm_pu"``.
        probability : float or array_like
            From 0 to 1: one number, one for each row, or a Series by row label.

        Returns
        -------
        pandas.Series
            The quantiles, on the index of the variable's table.

        Examples
        --------
        >>> import plflab
        >>> net = plflab.load_network("case9")
        >>> result = plflab.Study(net, plflab.uncertain_loads(net, cv=0.05)).run(samples=500, seed=1)
        >>> print(result.quantile("res_bus.vm_pu", 0.01)[8].round(2))
        0.95
        """
        levels = self._points(variable, probability, "The probability")
        if (bad := levels[~((levels >= 0) & (levels <= 1))]).size:
            raise PlflabError(f"The probability is {bad[0]:g}; give one from 0 to 1, such as 0.99.")
        return self._statistic(variable, "quantile", levels)

    def cdf(self, variable: str, x: ArrayLike, *, row: Hashable | None = None) -> pd.Series:
        """Give the cumulative distribution function, F(x) = P(X ≤ x).

        Parameters
        ----------
        variable : str
            A column of pandapower's result tables, such as ``"res_bus.vm_pu"``.
        x : float or array_like
            In the unit of the variable: one number, one for each row, or a Series by row label. With ``row``,
            it is a grid of points for that row.
        row : int or str, optional
            The label of one row, or its name, such as ``"bus 5"``.

        Returns
        -------
        pandas.Series
            The probabilities, on the index of the variable's table. With ``row``, the index is ``x``, so that
            ``.plot()`` draws the curve.

        Examples
        --------
        >>> import plflab
        >>> net = plflab.load_network("case9")
        >>> result = plflab.Study(net, plflab.uncertain_loads(net, cv=0.05)).run(samples=500, seed=1)
        >>> print(result.cdf("res_bus.vm_pu", 0.97)[8].round(2))
        1.0
        >>> result.cdf("res_bus.vm_pu", [0.93, 0.94, 0.98], row=8).round(2).to_dict()
        {0.93: 0.0, 0.94: 0.0, 0.98: 1.0}
        """
        if row is None:
            return 1 - self.prob_above(variable, x)
        return 1 - self._curve(variable, "above", x, row)

    def pdf(self, variable: str, x: ArrayLike, *, row: Hashable | None = None) -> pd.Series:
        """Give the probability density at x.

        From kept samples it is a Gaussian kernel estimate with Silverman's bandwidth, which smooths steps and
        sharp peaks.

        Parameters
        ----------
        variable : str
            A column of pandapower's result tables, such as ``"res_bus.vm_pu"``.
        x : float or array_like
            In the unit of the variable: one number, one for each row, or a Series by row label. With ``row``,
            it is a grid of points for that row.
        row : int or str, optional
            The label of one row, or its name, such as ``"bus 5"``.

        Returns
        -------
        pandas.Series
            The densities per unit of the variable, on the index of the variable's table. With ``row``, the
            index is ``x``, so that ``.plot()`` draws the curve.

        Examples
        --------
        >>> import plflab
        >>> net = plflab.load_network("case9")
        >>> result = plflab.Study(net, plflab.uncertain_loads(net, cv=0.05)).run(samples=500, seed=1)
        >>> density = result.pdf("res_bus.vm_pu", [0.94, 0.96, 0.98], row=8)
        >>> print(density.idxmax())
        0.96
        """
        if row is not None:
            return self._curve(variable, "pdf", x, row)
        return self._series(variable, self._of(variable).pdf(self._thresholds(variable, x)))

    def prob_above(self, variable: str, x: ArrayLike) -> pd.Series:
        """Give the probability of a value strictly above x, which is 1 - F(x).

        Parameters
        ----------
        variable : str
            A column of pandapower's result tables, such as ``"res_bus.vm_pu"``.
        x : float or array_like
            In the unit of the variable: one number, one for each row, or a Series by row label.

        Returns
        -------
        pandas.Series
            The probabilities, on the index of the variable's table.

        References
        ----------
        Prusty, B. R. (2019). Probabilistic steady-state analysis of power systems with photovoltaic
        generations. PhD thesis, National Institute of Technology Karnataka. Eq. 3.12.

        Examples
        --------
        >>> import plflab
        >>> net = plflab.load_network("case9")
        >>> result = plflab.Study(net, plflab.uncertain_loads(net, cv=0.05)).run(samples=500, seed=1)
        >>> print(result.prob_above("res_line.loading_percent", 100).max())
        0.0
        """
        return self._statistic(variable, "above", self._thresholds(variable, x))

    def prob_below(self, variable: str, x: ArrayLike) -> pd.Series:
        """Give the probability of a value strictly below x.

        Parameters
        ----------
        variable : str
            A column of pandapower's result tables, such as ``"res_bus.vm_pu"``.
        x : float or array_like
            In the unit of the variable: one number, one for each row, or a Series by row label.

        Returns
        -------
        pandas.Series
            The probabilities, on the index of the variable's table.

        References
        ----------
        Prusty, B. R. (2019). Probabilistic steady-state analysis of power systems with photovoltaic
        generations. PhD thesis, National Institute of Technology Karnataka. Eq. 3.13.

        Examples
        --------
        >>> import plflab
        >>> net = plflab.load_network("case9")
        >>> result = plflab.Study(net, plflab.uncertain_loads(net, cv=0.05)).run(samples=500, seed=1)
        >>> print(result.prob_below("res_bus.vm_pu", 0.96).idxmax())  # the bus that is most often low
        8
        """
        return self._statistic(variable, "below", self._thresholds(variable, x))

    def prob_interval(
        self,
        variable: str,
        *,
        above: ArrayLike | None = None,
        below: ArrayLike | None = None,
        confidence: float = 0.95,
    ) -> pd.DataFrame:
        """Give ``prob_above`` or ``prob_below`` with a confidence interval, and bounds for failed samples.

        Parameters
        ----------
        variable : str
            A column of pandapower's result tables, such as ``"res_bus.vm_pu"``.
        above, below : float or array_like, optional
            The threshold, in the unit of the variable: one number, one for each row, or a Series by row
            label. Give exactly one of the two.
        confidence : float, default 0.95
            The confidence level of the interval, between 0 and 1.

        Returns
        -------
        pandas.DataFrame
            A row for each row of the variable's table. ``probability`` is the share of the solved samples.
            ``ci_low`` and ``ci_high`` are its Clopper-Pearson interval, or a gamma interval for weighted
            samples, and NaN for an analytic method. ``lower_bound`` and ``upper_bound`` are the share of all
            samples, if none and if all of the failed ones have the event.

        Examples
        --------
        >>> import plflab
        >>> net = plflab.load_network("case9")
        >>> result = plflab.Study(net, plflab.uncertain_loads(net, cv=0.05)).run(samples=500, seed=1)
        >>> table = result.prob_interval("res_bus.vm_pu", below=0.9)
        >>> table.loc[8, ["probability", "ci_high"]].round(4).tolist()  # none of 500 is no proof of zero
        [0.0, 0.0074]
        """
        if (above is None) == (below is None):
            raise PlflabError("prob_interval needs exactly one of above= and below=.")
        upper = below is None
        x = self._thresholds(variable, above if upper else below)
        probability = self._statistic(variable, "above" if upper else "below", x)
        error = self._source.error(variable, x, upper)
        columns = self._source.uncertainty(
            probability.to_numpy(), checked_confidence(confidence), error=error
        )
        return pd.DataFrame(columns, probability.index)

    def summary(self, variable: str) -> pd.DataFrame:
        """Give a table of the main statistics of each row of a variable.

        Parameters
        ----------
        variable : str
            A column of pandapower's result tables, such as ``"res_bus.vm_pu"``.

        Returns
        -------
        pandas.DataFrame
            Each row's name, mean, standard deviation, and 1 %, 50 % and 99 % quantiles.

        Examples
        --------
        >>> import plflab
        >>> net = plflab.load_network("case9")
        >>> result = plflab.Study(net, plflab.uncertain_loads(net, cv=0.05)).run(samples=500, seed=1)
        >>> result.summary("res_bus.vm_pu").columns.tolist()
        ['name', 'mean', 'std', '1%', '50%', '99%']
        """
        table = self._summary(variable)
        _warn(self._summary_doubts(variable, table))
        return table

    def _summary_doubts(self, variable: str, table: pd.DataFrame) -> list[str]:
        levels = LEVELS.repeat(len(table), axis=0)
        quantiles = table[["1%", "50%", "99%"]].to_numpy()
        return self._guard.of_variable(variable, Statistic("quantile", quantiles, levels))

    def _summary(self, variable: str) -> pd.DataFrame:
        index, distributions = self._index(variable), self._of(variable)
        quantiles = distributions.quantile(LEVELS.repeat(len(index), axis=0))
        columns = {"name": self._names(variable), "mean": distributions.mean(), "std": distributions.std()}
        return pd.DataFrame(columns | dict(zip(["1%", "50%", "99%"], quantiles.T, strict=True)), index)

    def samples_needed(self, variable: str, coefficient: float = 0.01) -> pd.Series:
        """Give the number of random samples that a mean of a given precision needs.

        The standard error of the mean is the fraction ``coefficient`` of the mean with this many samples::

            N = (std / (coefficient * mean))²

        N grows without bound for a mean near zero, such as that of a flow that changes direction. For those,
        use ``precision=`` in ``Study.run``.

        Parameters
        ----------
        variable : str
            A column of pandapower's result tables, such as ``"res_bus.vm_pu"``.
        coefficient : float, default 0.01
            The variance coefficient, between 0 and 1. 0.01 stands for 1 %.

        Returns
        -------
        pandas.Series
            The numbers of samples, on the index of the variable's table.

        References
        ----------
        Prusty, B. R. (2019). Probabilistic steady-state analysis of power systems with photovoltaic
        generations. PhD thesis, National Institute of Technology Karnataka. Appendix D.

        Examples
        --------
        >>> import plflab
        >>> net = plflab.load_network("case9")
        >>> result = plflab.Study(net, plflab.uncertain_loads(net, cv=0.05)).run(samples=500, seed=1)
        >>> print(result.samples_needed("res_ext_grid.p_mw", 0.01)[0] < 500)
        True
        """
        if not (is_real(coefficient) and 0 < coefficient < 1):
            raise PlflabError(f"coefficient is {coefficient!r}; give a fraction, such as 0.01 for 1 %.")
        std = self.std(variable)
        return np.ceil((std / (coefficient * self.mean(variable))) ** 2).mask(std == 0, 1)

    def risk(
        self,
        *,
        confidence: float = 0.95,
        overload: Literal["current", "power"] = "current",
        voltage: Literal["phase", "line-to-line"] = "phase",
        **limits: Any,
    ) -> Risk:
        """Give the probability of breaking each limit, and the risk indices.

        The steps are each element's over-limit probability, its severity, the probability for the whole
        system, and the indices, which sum probability times severity. ``plflab.results.risk`` has a function
        for each step, with its equation.

        Limits come from the network. Where it has none, they are 0.95 and 1.05 pu for voltage, 100 % for
        loading and 2 % for unbalance. Other limits can be tried without solving anything again.

        Parameters
        ----------
        confidence : float, default 0.95
            The confidence level of the interval, between 0 and 1.
        overload : {"current", "power"}, default "current"
            Whether a branch is judged by its current, or by its apparent power against the rating in MVA.
        voltage : {"phase", "line-to-line"}, default "phase"
            With three phases, the voltages of which the worst one is judged at each bus.
        **limits : float, array_like or dict
            Limits in place of the network's, by pandapower's names: ``min_vm_pu``, ``max_vm_pu``,
            ``max_loading_percent``, ``max_temperature_degree_celsius``, ``max_unbalance_percent``,
            ``min_q_mvar``, ``max_q_mvar``, ``min_p_mw`` and ``max_p_mw``. Each is one number, values for some
            or all rows, or a dict by table, such as ``max_loading_percent={"line": 80}``.

        Returns
        -------
        Risk
            The tables ``elements`` and ``system``, the ``indices``, and ``notes`` on what they leave out.

        References
        ----------
        Prusty, B. R. (2019). Probabilistic steady-state analysis of power systems with photovoltaic
        generations. PhD thesis, National Institute of Technology Karnataka. Section 3.4, eqs 3.12 to 3.20.

        Examples
        --------
        >>> import plflab
        >>> net = plflab.load_network("case9")
        >>> result = plflab.Study(net, plflab.uncertain_loads(net, cv=0.05)).run(samples=500, seed=1)
        >>> risk = result.risk(min_vm_pu=0.96)
        >>> risk.elements.loc[0, ["event", "name"]].tolist()  # the most probable violation
        ['under-voltage', 'bus 9']
        """
        chosen = list(limits_of(self._elements, limits, overload, voltage))
        risk, doubts = self._risk(chosen, checked_confidence(confidence))
        _warn(doubts)
        return risk

    def _risk(self, limits: list[Limit], confidence: float = 0.95) -> tuple[Risk, list[str]]:
        """With all its notes, and those of them that put its numbers in doubt."""
        for variable in (each for limit in limits if limit.applies.any() for each in limit.variables):
            self._index(variable)
        risk, unlike = assess(self._source, self._elements, limits, confidence)
        doubts = [f"{self.method!r} gives {text}; {REMEDY}" for text in unlike]
        doubts = self._guard.of_risk(risk, limits) or doubts
        return replace(risk, notes=tuple(dict.fromkeys([*doubts, *risk.notes, *self._notes]))), doubts

    def diagnostics(self, variable: str) -> pd.DataFrame:
        """Give what the method knows about the quality of its answer for each row.

        Parameters
        ----------
        variable : str
            A column of pandapower's result tables, such as ``"res_bus.vm_pu"``.

        Returns
        -------
        pandas.DataFrame
            Each row's name, and columns that depend on the method. A series expansion has ``invalid_mass``,
            the probability that it misplaces. A streamed run has the ``lowest`` and ``highest`` value and the
            ``bin_width``. Plain Monte Carlo has only the names.

        Examples
        --------
        >>> import plflab
        >>> net = plflab.load_network("case9")
        >>> study = plflab.Study(net, plflab.uncertain_loads(net, cv=0.05))
        >>> result = study.run("cumulant")
        >>> "invalid_mass" in result.diagnostics("res_bus.vm_pu")
        True
        """
        index = self._index(variable)
        return pd.DataFrame({"name": self._names(variable), **self._source.report(variable)}, index)

    def check(
        self,
        samples: int = 4_000,
        *,
        seed: Seed = None,
        tolerance: float = 0.1,
        variables: str | Iterable[str] | None = None,
    ) -> Check:
        """Measure the error of an approximate method against full AC load flows.

        The model fails for a row if it is off by more than ``tolerance`` standard deviations, as a root mean
        square over the samples. A loaded result has no network, so it cannot be checked.

        Parameters
        ----------
        samples : int, default 4000
            The number of AC load flows.
        seed : int or numpy.random.Generator, optional
            The same integer gives the same samples. By default a new seed is drawn.
        tolerance : float, default 0.1
            The largest error that passes, in standard deviations of the row.
        variables : str or list of str, optional
            What to check. By default: voltages, angles, the generators' powers, and the branches' flows,
            loadings and temperatures.

        Returns
        -------
        Check
            The errors, the rows that fail, and the over-limit probabilities that the load flows contradict.

        Examples
        --------
        >>> import plflab
        >>> net = plflab.load_network("case9")
        >>> study = plflab.Study(net, plflab.uncertain_loads(net, cv=0.05))
        >>> result = study.run("cumulant")
        >>> result.check(500, seed=1, variables="res_bus.vm_pu").failing.empty
        True
        """
        from plflab.analysis.check import check  # it runs a method, and the methods build on this module

        if self._source.is_exact(self.method):
            raise PlflabError(
                f"The method {self.method!r} solves the full load flow, so there is nothing to check."
            )
        if (model := self._source.approximation()) is None:
            raise PlflabError("A saved result has no network to solve; run the study again to check it.")
        return check(self, model, samples, seed, tolerance, variables)

    def save(self, path: str | os.PathLike[str], variables: str | Iterable[str] | None = None) -> None:
        """Write the result to a file, which ``load_result`` reads.

        The file is a zip archive of JSON and NumPy arrays. An earlier file is replaced only once the new one
        is complete.

        Parameters
        ----------
        path : str or path-like
            The file to write.
        variables : str or list of str, optional
            Keep only these variables and the ones that ``risk`` reads. By default all are kept, at 8 bytes
            for each value of each sample.

        Examples
        --------
        >>> import plflab
        >>> net = plflab.load_network("case9")
        >>> result = plflab.Study(net, plflab.uncertain_loads(net, cv=0.05)).run(samples=500, seed=1)
        >>> result.save("result.zip", ["res_line.p_from_mw"])
        >>> "res_line.p_from_mw" in plflab.load_result("result.zip").variables
        True
        """
        chosen = self.variables
        if variables is not None:
            named = variable_names(variables)
            for variable in named:
                self._index(variable)
            needed = {*named, *(each for limit in limits_of(self._elements, {}) for each in limit.variables)}
            chosen = tuple(variable for variable in chosen if variable in needed)
        seconds = None if np.isnan(self.seconds_per_sample) else self.seconds_per_sample
        run = {"solver": self.solver, "seconds_per_sample": seconds, "notes": self._notes}
        run |= self._guard.to_save(chosen)
        stored = _storage.Stored(self.method, dict(self.settings), self._elements, self._source, run)
        _storage.write(path, stored, chosen)

    # The views are imported on demand: they need matplotlib, and they build on this module.

    def plot_density(
        self, variable: str, rows: Rows = None, *, ax: Axes | None = None, label: str | None = None
    ) -> Axes:
        """Draw the probability densities of some rows of a variable.

        Parameters
        ----------
        variable : str
            A column of pandapower's result tables, such as ``"res_bus.vm_pu"``.
        rows : int, str or list, optional
            Row labels, or names such as ``"bus 5"``. By default, the three rows that vary most.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.
        label : str, optional
            The text in the legend, to tell several results apart in one figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import plflab
        >>> net = plflab.load_network("case9")
        >>> result = plflab.Study(net, plflab.uncertain_loads(net, cv=0.05)).run(samples=500, seed=1)
        >>> result.plot_density("res_bus.vm_pu", [4, 8]).get_xlabel()
        'Voltage (pu)'
        """
        from plflab.plotting.curves import draw_curves

        return draw_curves(*self._selection(variable, rows), variable, False, ax, label)

    def plot_cdf(
        self, variable: str, rows: Rows = None, *, ax: Axes | None = None, label: str | None = None
    ) -> Axes:
        """Draw the cumulative distribution functions of some rows of a variable.

        Parameters
        ----------
        variable : str
            A column of pandapower's result tables, such as ``"res_bus.vm_pu"``.
        rows : int, str or list, optional
            Row labels, or names such as ``"bus 5"``. By default, the three rows that vary most.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.
        label : str, optional
            The text in the legend, to tell several results apart in one figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import plflab
        >>> net = plflab.load_network("case9")
        >>> result = plflab.Study(net, plflab.uncertain_loads(net, cv=0.05)).run(samples=500, seed=1)
        >>> result.plot_cdf("res_bus.vm_pu", "bus 9").get_ylabel()
        'Cumulative probability'
        """
        from plflab.plotting.curves import draw_curves

        return draw_curves(*self._selection(variable, rows), variable, True, ax, label)

    def plot_network(
        self, *, ax: Axes | None = None, events: str | Iterable[str] | None = None, **limits: Any
    ) -> Axes:
        """Draw the network, with buses and branches coloured by the probability of breaking a limit.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.
        events : str or list of str, optional
            Some of "under-voltage", "over-voltage", "overload", "thermal overload" and "unbalance". By
            default, all of them.
        **limits : float, array_like, dict or str
            The arguments of ``risk``, such as ``min_vm_pu=0.96``.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import plflab
        >>> net = plflab.load_network("case9")
        >>> result = plflab.Study(net, plflab.uncertain_loads(net, cv=0.05)).run(samples=500, seed=1)
        >>> ax = result.plot_network(events="under-voltage", min_vm_pu=0.96)
        >>> ax.figure.axes[-1].get_ylabel()
        'Probability of under-voltage'
        """
        from plflab.plotting.network import draw_network

        return draw_network(self._elements, self.risk(**limits), events, ax)

    @cached_property
    def _sections(self) -> list[Section]:
        return overview(self)

    @property
    def _sampled(self) -> Sampled:
        return self._source.kept(self.method)

    def _index(self, variable: str) -> pd.Index:
        if variable not in self._source.variables:
            raise PlflabError(f"{self._source.missing(variable)} {suggest(variable, self.variables)}")
        frame = self._elements.get(table_of(variable))
        return pd.Index([], dtype=np.int64) if frame is None else frame.index

    def _names(self, variable: str) -> list[str]:
        return self._elements[table_of(variable)]["name"].tolist() if len(self._index(variable)) else []

    def _of(self, variable: str) -> Distributions:
        self._index(variable)
        return self._source.distributions(variable)

    def _points(self, variable: str, x: Any, what: str = "x") -> np.ndarray:
        return per_row(x, self._index(variable), what)[:, None]

    def _thresholds(self, variable: str, x: Any) -> np.ndarray:
        points = self._points(variable, x)
        is_angle = variable.endswith("_degree")
        return beside(points, self._of(variable).mean()[:, None], variable) if is_angle else points

    def _statistic(self, variable: str, kind: str, *points: np.ndarray) -> pd.Series:
        values = getattr(self._of(variable), kind)(*points).reshape(-1, 1)
        _warn(self._guard.of_variable(variable, Statistic(kind, values, *points)))
        return self._series(variable, values)

    def _curve(self, variable: str, kind: str, x: ArrayLike, row: Hashable) -> pd.Series:
        """A statistic of one row on a grid of points."""
        index, names, grid = self._index(variable), self._names(variable), np.atleast_1d(as_floats(x, "x"))
        if not pd.api.types.is_scalar(row) or pd.api.types.is_bool(row):
            raise PlflabError(f"row is {short_repr(row)}; give the label or the name of one row.")
        if grid.ndim > 1 or not grid.size:
            raise PlflabError(f"x has the shape {grid.shape}; with row=, give one number or a list of them.")
        position = position_of(row, index, names, table_of(variable))
        own = select(self._of(variable), [position])
        points = beside(grid[None], own.mean()[:, None], variable)
        values = getattr(own, kind)(points)
        if kind != "pdf":
            asked = np.arange(len(index)) == position
            found, at = (np.where(asked[:, None], each, np.nan) for each in (values, points))
            _warn(self._guard.of_variable(variable, Statistic(kind, found, at, asked)))
        return pd.Series(values[0], pd.Index(grid, name=variable), float, names[position])

    def _series(self, variable: str, values: np.ndarray) -> pd.Series:
        return pd.Series(values.ravel(), self._index(variable), float, variable)

    def _selection(self, variable: str, rows: Rows) -> tuple[Distributions, list[str]]:
        index, names = self._index(variable), self._names(variable)
        if rows is None:
            positions = np.argsort(-self._of(variable).std(), kind="stable")[:3].tolist()
        else:
            chosen = [rows] if isinstance(rows, str) or not isinstance(rows, Iterable) else rows
            positions = [position_of(row, index, names, table_of(variable)) for row in chosen]
        return select(self._of(variable), positions), [names[position] for position in positions]


def load_result(path: str | os.PathLike[str]) -> Result:
    """Read a file that ``Result.save`` wrote, with this or any earlier version of plflab.

    Nothing in the file is run as code. The loaded result has no network, so it has no ``check``.

    Parameters
    ----------
    path : str or path-like
        The file to read.

    Returns
    -------
    Result
        With the variables that were saved.

    Examples
    --------
    >>> import plflab
    >>> net = plflab.load_network("case9")
    >>> result = plflab.Study(net, plflab.uncertain_loads(net, cv=0.05)).run(samples=500, seed=1)
    >>> result.save("result.zip")
    >>> plflab.load_result("result.zip").samples
    500
    """
    method, settings, elements, source, run = _storage.read(path)
    result = Result(method, settings, elements, source)
    result.solver, result.seconds_per_sample = run["solver"], run["seconds_per_sample"]
    result._notes = run["notes"]
    if run["doubts"]:
        result._guard = SavedGuard(run["doubts"], elements)
    return result


def _warn(doubts: list[str]) -> None:
    for doubt in doubts:
        warn(doubt, ApproximationWarning)
