"""The CDFs of several methods, and their errors."""

from collections.abc import Hashable, Mapping

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

from plflab._views.curves import as_typed, axis_text
from plflab._views.style import styled
from plflab.results.result import Result


def draw_comparison(results: Mapping[str, Result], reference: Result, variable: str, row: Hashable) -> Figure:
    law, (name,) = reference._selection(variable, [row])
    low, high = law.quantile(np.array([[1e-4, 1 - 1e-4]]))[0]
    x = np.linspace(low - 0.1 * (high - low), high + 0.1 * (high - low), 300)
    exact = 1 - law.above(x[None])[0]
    with styled():
        figure, (left, right) = plt.subplots(1, 2, figsize=(9.5, 3.6), sharex=True)
        left.plot(x, exact, color="0.75", linewidth=5, linestyle="-", label=f"reference ({reference.method})")
        for label, result in results.items():
            found = 1 - result._selection(variable, [row])[0].above(x[None])[0]
            (line,) = right.plot(x, found - exact)
            left.plot(x, found, color=line.get_color(), linestyle=line.get_linestyle(), label=as_typed(label))
        left.set(xlabel=axis_text(variable), ylabel="Cumulative probability", title=as_typed(name))
        right.set(xlabel=axis_text(variable), ylabel="CDF less the reference's", title="Error")
        figure.legend(loc="outside lower center", ncols=min(len(results) + 1, 4))
    return figure
