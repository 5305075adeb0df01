"""The public face of a study."""

import inspect
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from plflab._core.types import Net, Seed
from plflab._core.values import seed_or_new, short_repr
from plflab.errors import PlflabError, noting, suggest
from plflab.operation.dispatch import Rule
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
    from plflab.results.result import Result


class Study:
    """A network, the distributions of its uncertain inputs, and their dependence.

    Parameters
    ----------
    net
        A pandapower network. The study keeps a copy, so neither changes the other.
    inputs
        A list of ``Input``.
    correlation
        The Pearson correlations of the inputs themselves: a matrix, one number for all pairs, or a
        DataFrame labelled with input names. Short for ``dependence=GaussianCopula(pearson=...)``.
    dependence
        A copula, tree, vine, bound or set of stochastic plants, or a list of them for separate inputs.
        Inputs that neither this nor ``correlation`` names are independent, except that measured Series on
        the same times are drawn together.
    dispatch
        Sets the generators in each sample: ``ProRata()``, or a function from the samples to new columns.
    voltage_control
        Lets static generators answer their voltage: ``DroopControl()`` or ``ThresholdControl()``.
    enforce_q_lims, distributed_slack, three_phase, thermal, threads
        As in ``solve_batch``.

    Attributes
    ----------
    partial_result
        After a run was interrupted, the ``Result`` of the samples that it had finished; else None.
    """

    def __init__(
        self,
        net: Net,
        inputs: Iterable[Input],
        *,
        correlation: Any = None,
        dependence: Dependence | Sequence[Dependence] | None = None,
        dispatch: Rule | None = None,
        voltage_control: VoltageControl | None = None,
        enforce_q_lims: bool = False,
        distributed_slack: bool = False,
        three_phase: bool = False,
        thermal: Thermal | None = None,
        threads: int | None = None,
    ) -> None:
        options = Options(enforce_q_lims, distributed_slack, threads, thermal, three_phase)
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
            problem.idle.update(warn_of_surprises(net, wiring.cells | scalings, three_phase))
        self._problem = problem
        self.partial_result: Result | None = None

    @property
    def net(self) -> Net:
        """A copy of the study's network."""
        return private_copy(self._problem.net)

    @property
    def inputs(self) -> tuple[Input, ...]:
        return tuple(self._problem.wiring.inputs)

    def run(self, method: str = "monte-carlo", **options: Any) -> "Result":
        """Carry the uncertainty through the load flow. docs/api.md lists the methods and their options."""
        from plflab.methods import METHODS, running  # the methods build on this package

        self.partial_result = None
        if not isinstance(method, str) or method not in METHODS:
            raise PlflabError(f"There is no method {method!r}; {suggest(method, METHODS)}")
        return running.run(inspect.unwrap(METHODS[method]), self, options)

    def sample(self, samples: int, *, seed: Seed = None, sampler: str = "random") -> pd.DataFrame:
        """Draw inputs without solving: the ones that a Monte Carlo run with these arguments solves."""
        values = self._problem.draw(sampler, samples, seed_or_new(seed))
        return pd.DataFrame(values.T, columns=self._problem.wiring.names, copy=False).rename_axis("sample")

    def solve(self, values: Any = None) -> Batch:
        """Solve chosen values of the inputs, as (samples, inputs) or a DataFrame; by default their means."""
        problem = self._problem
        chosen = problem.centre[:, None] if values is None else problem.checked_values(values)
        problem.review()
        return problem.solve(chosen, as_runpp=True)

    def __repr__(self) -> str:
        return f"<Study of {len(self.inputs)} inputs on {len(self._problem.net.bus)} buses>"
