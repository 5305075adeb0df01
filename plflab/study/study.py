"""The public face of a study."""

from __future__ import annotations

import inspect
import os
from collections.abc import Iterable, Mapping, Sequence
from datetime import timedelta
from typing import TYPE_CHECKING, Any

import pandas as pd
from numpy.typing import ArrayLike

from plflab._core.types import Net, Seed
from plflab._core.values import seed_or_new, short_repr
from plflab.errors import PlflabError, noting, suggest
from plflab.operation.dispatch import Rule
from plflab.operation.storage import Storage
from plflab.operation.voltage_control import VoltageControl
from plflab.powerflow._model.own_copy import private_copy
from plflab.powerflow._model.surprises import warn_of_idle_options, warn_of_surprises
from plflab.powerflow.batch import Batch
from plflab.powerflow.options import Options
from plflab.powerflow.thermal import Thermal, review
from plflab.study.moving_limits import warn_of_negative_ratings
from plflab.study.problem import Problem
from plflab.uncertainty.dependence.gaussian import GaussianCopula
from plflab.uncertainty.dependence.model import Dependence, as_dependence
from plflab.uncertainty.dependence.records import bound_with_records
from plflab.uncertainty.inputs import Input
from plflab.uncertainty.wiring import Wiring

if TYPE_CHECKING:
    from plflab.methods.sampling.schedule import DaskClient
    from plflab.results.result import Result


class Study:
    """A network, the distributions of its uncertain inputs, and their dependence.

    A study holds the question, and ``run`` answers it by one of ten methods.

    Parameters
    ----------
    net : pandapowerNet
        The network. The study keeps a copy, so later changes to either do not reach the other.
    inputs : list of Input
        The uncertain quantities, such as those from ``uncertain_loads``.
    correlation : float, array_like or DataFrame, optional
        The Pearson correlations of the inputs: one number for all pairs, a matrix, or a DataFrame labelled
        with input names. It is short for ``dependence=GaussianCopula(pearson=...)``.
    dependence : dependence model or list of them, optional
        A copula, a tree, a vine, a bound such as ``Comonotonic``, or ``StochasticPlants``. In a list, each
        model joins its own inputs. Inputs that no model names are independent, except that measured Series
        with the same times are drawn together.
    dispatch : ProRata or callable, optional
        Sets the generators in each sample. A function gets the samples and returns new columns. By default,
        the slack takes up every change.
    voltage_control : DroopControl or ThresholdControl, optional
        Lets static generators respond to their voltage.
    enforce_q_lims : bool, default False
        Hold each generator's reactive power within its limits, at the cost of its voltage.
    distributed_slack : bool, default False
        Share the power balance among the generators and external grids, by their ``slack_weight``.
    three_phase : bool, default False
        Solve the unbalanced three-phase load flow.
    thermal : Thermal, optional
        Solve for the branches' temperatures too, and let their resistances follow them.
    threads : int, optional
        The number of threads that solve the samples. By default, all cores are used.
    run_control : bool, default False
        Run the network's own controllers, such as tap changers, in each sample. ``"trafo.tap_pos"`` is then a
        result. The methods that linearise the load flow refuse such a study.

    Attributes
    ----------
    partial_result : Result or None
        After a run was interrupted, the result of the samples that it had finished.

    Examples
    --------
    >>> import plflab
    >>> net = plflab.load_network("case9")
    >>> study = plflab.Study(net, plflab.uncertain_loads(net, cv=0.05), correlation=0.5)
    >>> study
    <Study of 3 inputs on 9 buses>
    >>> float(study.run(samples=500, seed=1).mean("res_bus.vm_pu").min().round(2))
    0.96
    """

    def __init__(
        self,
        net: Net,
        inputs: Iterable[Input],
        *,
        correlation: ArrayLike | pd.DataFrame | None = None,
        dependence: Dependence | Sequence[Dependence] | None = None,
        dispatch: Rule | None = None,
        voltage_control: VoltageControl | None = None,
        enforce_q_lims: bool = False,
        distributed_slack: bool = False,
        three_phase: bool = False,
        thermal: Thermal | None = None,
        threads: int | None = None,
        run_control: bool = False,
    ) -> None:
        options = Options(enforce_q_lims, distributed_slack, threads, thermal, three_phase, run_control)
        if correlation is not None:
            if dependence is not None:
                raise PlflabError("The study got both correlation= and dependence=; give one of them.")
            dependence = GaussianCopula(pearson=correlation)
        model = None if dependence is None else as_dependence(dependence, "dependence")
        if dispatch is not None and (not callable(dispatch) or isinstance(dispatch, type)):
            raise PlflabError(f"dispatch is {short_repr(dispatch)}; give plflab.ProRata(), or a function.")
        if voltage_control is not None and not isinstance(voltage_control, VoltageControl):
            raise PlflabError(
                f"voltage_control is {short_repr(voltage_control)}; "
                "give plflab.DroopControl() or plflab.ThresholdControl()."
            )
        net = private_copy(net)
        with noting([]) as notes:
            wiring = Wiring(net, inputs)
            # A dispatch rule may read the ambient itself, or set a scaling.
            review(net, thermal, wiring.matrices if thermal or dispatch is None else ())
            warn_of_idle_options(net, options)
            warn_of_negative_ratings(wiring)
            joint = bound_with_records(model, wiring.names, wiring.marginals)
            if joint.stand_in is not None:
                notes.append(
                    "Series that were measured at the same times are drawn together; "
                    "dependence=plflab.Independent() would draw them apart."
                )
            problem = Problem(net, wiring, joint, options, dispatch, voltage_control, None, notes)
            cells = problem.layout.positions  # the mistakes of the dispatch and the control show now
            scalings = {column: rows for column, rows in cells.items() if column.endswith(".scaling")}
            problem.idle.update(warn_of_surprises(net, wiring.cells | scalings, options))
        self._problem, self._dependence = problem, model
        self.partial_result: Result | None = None

    @property
    def net(self) -> Net:
        """A copy of the study's network."""
        return private_copy(self._problem.net)

    @property
    def inputs(self) -> tuple[Input, ...]:
        """The uncertain inputs, in the order of the columns of ``sample``."""
        return tuple(self._problem.wiring.inputs)

    def replace(self, **changes: Any) -> Study:
        """Make a new study with some arguments changed. This study stays as it is.

        Parameters
        ----------
        **changes : dict
            Arguments of ``Study``, by name. ``correlation`` and ``dependence`` replace each other, and None
            removes either. A kept correlation without names applies to the new ``inputs`` by position.

        Returns
        -------
        Study
            The new study, which is checked like any other. ``compare_options`` compares several.

        Examples
        --------
        >>> import plflab
        >>> net = plflab.load_network("case9")
        >>> study = plflab.Study(net, plflab.uncertain_loads(net, cv=0.05), correlation=0.5)
        >>> net.line.loc[0, "parallel"] = 2
        >>> reinforced = study.replace(net=net)
        >>> int(study.net.line.parallel[0]), int(reinforced.net.line.parallel[0])
        (1, 2)
        """
        known, problem = inspect.signature(Study).parameters, self._problem
        if unknown := [name for name in changes if name not in known]:
            raise PlflabError(f"A study has no argument {unknown[0]!r}; {suggest(unknown[0], known)}")
        kept = {name: getattr(problem.options, name) for name in known if hasattr(problem.options, name)}
        kept |= {"net": problem.net, "inputs": self.inputs}
        kept |= {"dispatch": problem.dispatch, "voltage_control": problem.control}
        kept["dependence"] = None if "correlation" in changes else self._dependence
        return Study(**kept | changes)

    def run(self, method: str = "monte-carlo", **options: Any) -> Result:
        """Carry the uncertainty of the inputs through the load flow.

        Each method is also a function in ``plflab.methods``, with an underscore for the hyphen. Its
        docstring has the equations and the options: see, for example, ``help(plflab.methods.monte_carlo)``.

        ====================  ========================================  ====================================
        Method                What it does                              Use it for
        ====================  ========================================  ====================================
        "monte-carlo"         solves a load flow for each sample        any study, and as the reference
        "linear"              linearises the load flow                  a quick mean and variance
        "point-estimate"      solves 2m+1 load flows for m inputs       means of results that are not linear
        "cumulant"            adds cumulants, and expands a series      results with one smooth mode
        "ccgma"               carries Gaussian mixtures                 results with several modes
        "ccsot"               adds cumulants and probability sequences  discrete and many normal inputs
        "convolution"         adds a probability sequence per input     a few inputs of any shape
        "clustered-cumulant"  linearises in each cluster of the inputs  inputs with a wide range
        "polynomial-chaos"    samples a fitted polynomial               expensive load flows
        "cross-entropy"       samples near a violation, with weights    rare violations
        ====================  ========================================  ====================================

        Parameters
        ----------
        method : str, default "monte-carlo"
            One of the names above.
        **options : dict
            The method's options, by name. Every method takes ``seed``, and runs without any option.

        Returns
        -------
        Result
            The distribution of every result variable, with the same statistics, risk and plots for all
            methods.

        Examples
        --------
        >>> import plflab
        >>> net = plflab.load_network("case9")
        >>> study = plflab.Study(net, plflab.uncertain_loads(net, cv=0.05))
        >>> for method in ("linear", "cumulant"):
        ...     print(method, study.run(method).std("res_ext_grid.p_mw")[0].round(1))  # in MW
        linear 9.2
        cumulant 9.2
        """
        from plflab.methods import METHODS, running  # the methods build on this package

        self.partial_result = None
        if not isinstance(method, str) or method not in METHODS:
            raise PlflabError(f"There is no method {method!r}; {suggest(method, METHODS)}")
        return running.run(inspect.unwrap(METHODS[method]), self, options)

    def sample(self, samples: int, *, seed: Seed = None, sampler: str = "random") -> pd.DataFrame:
        """Draw the inputs without solving. A Monte Carlo run with the same arguments solves these values.

        Parameters
        ----------
        samples : int
            The number of draws.
        seed : int or numpy.random.Generator, optional
            Fixes the draws. By default, each call gives new ones.
        sampler : {"random", "latin-hypercube", "sobol"}, default "random"
            How the inputs are drawn. The last two cover their range more evenly than random draws.

        Returns
        -------
        DataFrame
            A row for each sample and a column for each input, in the input's own unit.

        Examples
        --------
        >>> import plflab
        >>> net = plflab.load_network("case9")
        >>> study = plflab.Study(net, plflab.uncertain_loads(net, cv=0.05))
        >>> study.sample(100, seed=1).shape
        (100, 3)
        """
        values = self._problem.draw(sampler, samples, seed_or_new(seed))
        return pd.DataFrame(values.T, columns=self._problem.wiring.names, copy=False).rename_axis("sample")

    def solve(self, values: ArrayLike | pd.DataFrame | None = None) -> Batch:
        """Solve the load flow for chosen values of the inputs, with the study's dispatch and control.

        Parameters
        ----------
        values : array_like or DataFrame, optional
            A row for each sample and a column for each input. A DataFrame is matched by input names. By
            default, the base case is solved, in which every input is at its mean.

        Returns
        -------
        Batch
            The load flows, with each result column as an array of (samples, rows).

        Examples
        --------
        >>> import plflab
        >>> net = plflab.load_network("case9")
        >>> study = plflab.Study(net, plflab.uncertain_loads(net, cv=0.05))
        >>> study.solve()["res_ext_grid.p_mw"].round()  # the base case, in MW
        array([[72.]])
        >>> study.solve(study.sample(5, seed=1))["res_bus.vm_pu"].shape
        (5, 9)
        """
        problem = self._problem
        chosen = problem.centre[:, None] if values is None else problem.checked_values(values)
        problem.review()
        return problem.solve(chosen, as_runpp=True)

    def run_timeseries(
        self,
        values: ArrayLike | pd.DataFrame,
        *,
        index: ArrayLike | None = None,
        step: str | timedelta | None = None,
        storage: Storage | None = None,
        limits: Mapping[str, Any] | None = None,
        variables: str | Iterable[str] | None = None,
        stream: bool | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
        client: DaskClient | None = None,
        progress: bool = True,
    ) -> Result:
        """Solve the load flow through time, for a record of the inputs or for scenario paths of them.

        The values take the place of the inputs' distributions and dependence. The rest of the study holds:
        how each input is shared among elements, the dispatch, the controls and the load flow's options.

        Parameters
        ----------
        values : DataFrame or array_like
            A DataFrame has a column for each input's name, and a row for each time, or for each (path, time)
            as ``PathModel.simulate`` gives. An array is (steps, inputs) or (paths, steps, inputs).
        index : pandas.DatetimeIndex, optional
            The time at which each step starts, if the values have no times.
        step, storage, limits, variables, stream, checkpoint, client, progress : optional
            As in ``plflab.run_timeseries``.

        Returns
        -------
        Result
            Each step is a sample that counts by its length. ``durations`` gives the hours a year.

        Examples
        --------
        >>> import pandas as pd
        >>> import plflab
        >>> study = plflab.Study(plflab.load_network("case9"), [plflab.Input("load.p_mw", 2, 125)])
        >>> paths = [[[125], [250], [250]], [[125], [125], [125]]]  # two paths of three hours, in MW
        >>> result = study.run_timeseries(paths, index=pd.date_range("2025-01-06", periods=3, freq="h"))
        >>> result.durations(min_vm_pu=0.95).at_least_once["under-voltage"].item()
        0.5
        """
        from plflab.analysis.timeseries import profiles, run  # they build on this package

        series = run.TimeSeries.of(self, profiles.for_study(self, values, index, step), storage)
        return series.run(limits, variables, stream, checkpoint, client, progress)

    def __repr__(self) -> str:
        return f"<Study of {len(self.inputs)} inputs on {len(self._problem.net.bus)} buses>"
