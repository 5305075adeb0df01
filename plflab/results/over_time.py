"""What only the result of a time series can say."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from plflab._core.values import checked_confidence, short_repr
from plflab.errors import PlflabError
from plflab.results import durations
from plflab.results._sources.source import Source
from plflab.results._sources.timed import ENERGIES, ENERGY, Timed
from plflab.results.distributions import Distributions, Empirical
from plflab.results.durations import Events
from plflab.results.en50160 import weekly_check
from plflab.results.limits import limits_from
from plflab.results.risk import ANY
from plflab.study.elements import Elements

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Rows = Hashable | Iterable[Hashable] | None


class OverTime:
    """The part of ``Result`` that needs a time axis."""

    method: str
    _source: Source
    _elements: Elements
    _index: Callable[..., pd.Index]
    _selection: Callable[..., tuple[Distributions, list[str]]]

    def durations(self, *, confidence: float = 0.95, **limits: Any) -> pd.DataFrame:
        """Give the hours a year with each event, and its spells, in a time series.

        A spell is a run of steps in which at least one element has the event. A gap or a failed step ends it.
        The hours a year are the share of the solved time, times the hours of the calendar year. So a shorter
        record is scaled up, as if the rest of the year were like it.

        Steps depend on each other, so intervals come from the differences between whole paths. One record is
        cut into 4 to 12 blocks instead, and the interval is that of the long run of such records.

        Parameters
        ----------
        confidence : float, default 0.95
            The confidence level of the intervals, between 0 and 1.
        **limits : float, array_like, dict or str
            The arguments of ``risk``, such as ``min_vm_pu=0.96``.

        Returns
        -------
        pandas.DataFrame
            A row for each row of ``risk().system``. ``hours_per_year`` has the interval ``ci_low`` to
            ``ci_high``. It is ``lower_bound`` if no failed step has the event, and ``upper_bound`` if all do.
            ``hours`` is the time with the event in the record, or in the average path. ``spells_per_year``,
            ``mean_spell_h`` and ``longest_h`` describe the spells of all paths. ``at_least_once`` is the
            share of the paths that have a spell, with the interval ``once_ci_low`` to ``once_ci_high``.
            ``once_upper_bound`` also counts the paths that have a failed step. A path without any solved
            step is left out of the other columns.

        References
        ----------
        Korn and Graubard (1998), for the interval of a share in clustered samples.

        Examples
        --------
        >>> import pandas as pd
        >>> import plflab
        >>> times = pd.date_range("2025-01-06", periods=168, freq="h")
        >>> evenings = {"load.scaling": pd.Series(1 + 0.3 * times.hour.isin([18, 19]), times)}
        >>> result = plflab.run_timeseries(plflab.load_network("case9"), evenings)
        >>> result.durations(min_vm_pu=0.95).loc["under-voltage", ["hours_per_year", "longest_h"]].tolist()
        [730.0, 2.0]
        """
        return durations.durations_of(self._timed, self._events(limits), checked_confidence(confidence))

    def spells(self, event: str = ANY, **limits: Any) -> pd.DataFrame:
        """List the spells of an event in a time series.

        Parameters
        ----------
        event : str, default "any network limit"
            One of the rows of ``risk().system``, such as ``"over-voltage"``.
        **limits : float, array_like, dict or str
            The arguments of ``risk``, such as ``min_vm_pu=0.96``.

        Returns
        -------
        pandas.DataFrame
            A row for each spell, with its ``start``, ``end`` and ``hours``, and its ``path`` if there are
            paths. It is not ``complete`` if it touches a gap, a failed step or an end of the record, and may
            then have been longer.

        Examples
        --------
        >>> import pandas as pd
        >>> import plflab
        >>> times = pd.date_range("2025-01-06", periods=168, freq="h")
        >>> evenings = {"load.scaling": pd.Series(1 + 0.3 * times.hour.isin([18, 19]), times)}
        >>> result = plflab.run_timeseries(plflab.load_network("case9"), evenings)
        >>> result.spells(min_vm_pu=0.95).head(1)
                        start                 end  hours  complete
        0 2025-01-06 18:00:00 2025-01-06 20:00:00    2.0      True
        """
        found = durations.spells_of(self._timed, durations.one_event(self._events(limits), event))
        paths = self._timed.timeline.paths
        return found.drop(columns="path") if paths is None else found.assign(path=paths[found.path])

    def risk_by(
        self,
        period: Literal["hour", "weekday", "month"],
        event: str = ANY,
        *,
        confidence: float = 0.95,
        **limits: Any,
    ) -> pd.DataFrame:
        """Give the probability of an event by hour of the day, by weekday or by month, in a time series.

        Parameters
        ----------
        period : {"hour", "weekday", "month"}
            A step belongs to the period in which it starts, on the local clock. Monday is weekday 0.
        event : str, default "any network limit"
            One of the rows of ``risk().system``, such as ``"over-voltage"``.
        confidence : float, default 0.95
            The confidence level of the intervals, between 0 and 1.
        **limits : float, array_like, dict or str
            The arguments of ``risk``, such as ``min_vm_pu=0.96``.

        Returns
        -------
        pandas.DataFrame
            For each period that has a solved step, the ``probability`` with ``ci_low`` and ``ci_high``, and
            what it adds to the ``hours_per_year`` of ``durations``.

        Examples
        --------
        >>> import pandas as pd
        >>> import plflab
        >>> times = pd.date_range("2025-01-06", periods=168, freq="h")
        >>> evenings = {"load.scaling": pd.Series(1 + 0.3 * times.hour.isin([18, 19]), times)}
        >>> result = plflab.run_timeseries(plflab.load_network("case9"), evenings)
        >>> result.risk_by("hour", min_vm_pu=0.95).probability.loc[17:20].to_dict()
        {17: 0.0, 18: 1.0, 19: 1.0, 20: 0.0}
        """
        flags = durations.one_event(self._events(limits), event)
        return durations.by_period(self._timed, flags, period, checked_confidence(confidence))

    def energy(self, *, confidence: float = 0.95) -> pd.DataFrame:
        """Give the energy that is lost, not served, curtailed and stored in a time series.

        Parameters
        ----------
        confidence : float, default 0.95
            The confidence level of the intervals, between 0 and 1.

        Returns
        -------
        pandas.DataFrame
            The rows are the branches' ``losses``, the load that is cut off and so ``unserved``, the power of
            static generators that a controller or the dispatch has ``curtailed``, and what storage has
            ``charged`` and ``discharged`` at its terminals. ``mwh`` is the sum over the solved steps of the
            record, or of the average path. ``mwh_per_year`` scales that to a year, with the interval
            ``ci_low`` to ``ci_high``, which is NaN for what never occurs.

        Examples
        --------
        >>> import pandas as pd
        >>> import plflab
        >>> times = pd.date_range("2025-01-06", periods=168, freq="h")
        >>> evenings = {"load.scaling": pd.Series(1 + 0.3 * times.hour.isin([18, 19]), times)}
        >>> result = plflab.run_timeseries(plflab.load_network("case9"), evenings)
        >>> print(result.energy().mwh["losses"].round(-1))
        840.0
        """
        source = self._timed
        columns = durations.totals_of(source, source.totals[ENERGY], "mwh", checked_confidence(confidence))
        return pd.DataFrame(columns, list(ENERGIES))

    def operations(self, *, confidence: float = 0.95) -> pd.DataFrame:
        """Count the operations of tap changers and switched shunts in a time series with ``run_control``.

        One operation is one position. A continuous tap counts the distance that it moves.

        Parameters
        ----------
        confidence : float, default 0.95
            The confidence level of the intervals, between 0 and 1.

        Returns
        -------
        pandas.DataFrame
            A row for each element that has moved, with its ``table``, ``row`` and ``name``. ``operations`` is
            the count in the record, or in the average path. ``operations_per_year`` scales that to a year,
            with the interval ``ci_low`` to ``ci_high``.

        Examples
        --------
        >>> import pandas as pd
        >>> import pandapower as pp
        >>> import plflab
        >>> net = plflab.load_network("simple_four_bus_system")
        >>> _ = pp.control.DiscreteTapControl(net, 0, 0.98, 1.02)
        >>> times = pd.date_range("2025-01-06", periods=4, freq="h")
        >>> upstream = {"ext_grid.vm_pu": pd.Series([1.0, 1.04, 1.02, 0.98], times)}
        >>> result = plflab.run_timeseries(net, upstream, run_control=True)
        >>> result.values("trafo.tap_pos")[0].tolist(), result.operations().operations.tolist()
        ([0.0, 1.0, 1.0, -1.0], [3.0])
        """
        return durations.operations_of(self._timed, self._elements, checked_confidence(confidence))

    def en50160(self) -> pd.DataFrame:
        """Check the voltages of a time series against EN 50160, week by week.

        The standard judges the 10-minute means of each week. Up to 1 kV, 95 % must be within ±10 % of the
        nominal voltage, and all from -15 % to +10 %. Up to 36 kV, 99 % must be below +10 %, 99 % above -10 %,
        and all within ±15 %. With three phases, each phase is judged, and 95 % of the unbalances must be at
        most 2 %. Shorter steps are averaged to 10 minutes. Longer ones hide peaks, and give a warning.

        Returns
        -------
        pandas.DataFrame
            For each bus, the number of ``weeks`` in all paths, counted from the first step, and how many
            ``failed``. A week that has not failed is ``undecided`` if a part of it has no voltage.
            ``worst_week_percent`` is the largest part of a week that is beyond the 10 % limits, and
            ``lowest_pu`` and ``highest_pu`` are the extreme means. A ``note`` says why a bus is not judged.

        Examples
        --------
        >>> import pandas as pd
        >>> import plflab
        >>> times = pd.date_range("2025-01-06", periods=1008, freq="10min")
        >>> sags = {"ext_grid.vm_pu": pd.Series(1 - 0.05 * times.hour.isin([18, 19]), times)}
        >>> result = plflab.run_timeseries(plflab.load_network("simple_four_bus_system"), sags)
        >>> result.en50160().failed.tolist()
        [0, 0, 1, 1]
        """

        def read(variable: str) -> np.ndarray:
            self._index(variable)
            return self._timed.kept(self.method).distributions(variable).values

        return weekly_check(self._timed, self._elements["bus"], read)

    def plot_duration(
        self, variable: str, rows: Rows = None, *, ax: Axes | None = None, label: str | None = None
    ) -> Axes:
        """Draw duration curves of a time series: each value against the hours a year that are above it.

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
        >>> import pandas as pd
        >>> import plflab
        >>> times = pd.date_range("2025-01-06", periods=168, freq="h")
        >>> evenings = {"load.scaling": pd.Series(1 + 0.3 * times.hour.isin([18, 19]), times)}
        >>> result = plflab.run_timeseries(plflab.load_network("case9"), evenings)
        >>> result.plot_duration("res_line.loading_percent").get_xlabel()
        'Hours a year above the value'
        """
        from plflab.plotting.through_time import draw_durations

        year = self._timed.timeline.year_hours
        return draw_durations(*self._selection(variable, rows), variable, year, ax, label)

    def plot_fan(self, variable: str, row: Hashable | None = None, *, ax: Axes | None = None) -> Axes:
        """Draw a fan chart of a time series: the median, and the bands that hold 50 %, 90 % and all values.

        With several paths it shows each step. With one record it shows each time of the day, over all days.

        Parameters
        ----------
        variable : str
            A column of pandapower's result tables, such as ``"res_bus.vm_pu"``.
        row : int or str, optional
            The label or the name of one row. By default, the row that varies most.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import pandas as pd
        >>> import plflab
        >>> times = pd.date_range("2025-01-06", periods=168, freq="h")
        >>> evenings = {"load.scaling": pd.Series(1 + 0.3 * times.hour.isin([18, 19]), times)}
        >>> result = plflab.run_timeseries(plflab.load_network("case9"), evenings)
        >>> result.plot_fan("res_bus.vm_pu", 8).get_xlabel()
        'Hour of the day'
        """
        from plflab.plotting.through_time import draw_fan

        source = self._timed
        source.kept(self.method)
        if not (row is None or pd.api.types.is_scalar(row)):
            raise PlflabError(f"row is {short_repr(row)}; give the label or the name of one row.")
        chosen, names = self._selection(variable, row)
        if not names:
            raise PlflabError(f"{variable} has no rows in this network; choose another variable.")
        assert isinstance(chosen, Empirical)
        values = np.full(source.samples, np.nan)
        values[source.converged] = chosen.values[0]
        return draw_fan(values.reshape(source.path_count, -1), source.timeline, variable, names[0], ax)

    @property
    def _timed(self) -> Timed:
        if not isinstance(self._source, Timed):
            raise PlflabError(
                f"The samples of {self.method!r} have no order in time; use run_timeseries for this."
            )
        return self._source

    def _events(self, arguments: Mapping[str, Any]) -> Events:
        source, limits = self._timed, limits_from(self._elements, arguments)
        for variable in (each for limit in limits if limit.applies.any() for each in limit.variables):
            self._index(variable)
        return durations.events_by_step(source, limits)
