"""What a run leaves behind: the report, the tables, and the folder that holds them."""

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
    """Write one HTML file that needs no other: the risk ranking, the map, distributions and failed samples.

    ``limits`` holds the arguments of ``Result.risk`` but ``confidence``: the intervals are of 95 %.
    ``variables`` are further ones to draw.
    """
    from plflab.io.report.findings import Findings
    from plflab.io.report.page import page  # it needs matplotlib

    if not isinstance(result, Result):
        raise PlflabError(f"{short_repr(result)} is not a result; give one from Study.run or load_result.")
    if not isinstance(path, str | os.PathLike):
        raise PlflabError(f"path is {short_repr(path)}; give the path of the HTML file to write.")
    named = [] if variables is None else variable_names(variables)
    content = page(Findings(result, limits, named), str(title), None)
    with replacing(path) as stream:
        stream.write(content.encode(errors="replace"))
