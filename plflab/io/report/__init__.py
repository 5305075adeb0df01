"""What a run leaves behind: the report, the tables, and the folder that holds them."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from typing import Any

from plflab._core.values import short_repr, variable_names
from plflab.errors import PlflabError
from plflab.io._files.atomic import replacing
from plflab.results.result import Result


def write_report(
    result: Result,
    path: str | os.PathLike[str],
    *,
    title: str = "Probabilistic load flow",
    limits: Mapping[str, Any] | None = None,
    variables: str | Iterable[str] | None = None,
) -> None:
    """Write a result's report: the risk ranking, a map, distributions and the failed samples.

    The report of a time series starts with the hours a year in which a limit is broken, and has a section
    on spells, hours of the day, months, energy, tap operations and EN 50160.

    Parameters
    ----------
    result : Result
        What ``Study.run``, ``run_timeseries`` or ``load_result`` returned.
    path : str or path
        The HTML file to write. A file that is already there is replaced.
    title : str, default "Probabilistic load flow"
        The report's heading.
    limits : dict, optional
        Arguments of ``Result.risk``, such as ``{"max_vm_pu": 1.05}``. By default the network's own limits
        are used. ``confidence`` is not taken: the report's intervals are always of 95 %.
    variables : str or list of str, optional
        Further result variables to draw, such as ``"res_line.pl_mw"``.

    Returns
    -------
    None
        The report is one file that holds its own figures, so it can be sent as it is.

    Examples
    --------
    >>> from pathlib import Path
    >>> import plflab
    >>> net = plflab.load_network("case9")
    >>> result = plflab.Study(net, plflab.uncertain_loads(net, 0.05)).run(samples=200, seed=1)
    >>> plflab.write_report(result, "report.html", title="Nine buses")
    >>> "Risk ranking" in Path("report.html").read_text("utf-8")
    True
    """
    from plflab.io.report.page import page  # it needs matplotlib
    from plflab.io.report.tables import ReportTables

    if not isinstance(result, Result):
        raise PlflabError(f"{short_repr(result)} is not a result; give one from Study.run or load_result.")
    if not isinstance(path, str | os.PathLike):
        raise PlflabError(f"path is {short_repr(path)}; give the path of the HTML file to write.")
    named = [] if variables is None else variable_names(variables)
    content = page(ReportTables(result, limits, named), str(title), None, {})
    with replacing(path) as stream:
        stream.write(content.encode(errors="replace"))
