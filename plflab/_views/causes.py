"""The inputs' shares, and their values at a violation's most likely point."""

import textwrap

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.figure import Figure

from plflab._views.curves import as_typed
from plflab._views.style import styled


def draw_causes(subject: str, shares: pd.DataFrame, point: pd.DataFrame | None, most: int) -> Figure:
    top = shares.head(most)
    with styled():
        fig, axes = plt.subplots(
            1, 1 if point is None else 2, figsize=(6.5 if point is None else 10, 4), squeeze=False
        )
        first = axes[0, 0]
        first.barh(range(len(top)), 100 * top.share, xerr=200 * top.error, tick_label=_labels(top))
        others = len(shares) - len(top)
        rest = f"; the other {others} have {1 - top.share.sum():z.0%}" if others else ""
        first.set(xlabel=f"Share (%), ± 2 standard errors{rest}")
        if point is not None:
            far = point.loc[point.stds.abs().nlargest(most).index]
            axes[0, 1].barh(range(len(far)), far.stds, color="C1", tick_label=_labels(far))
            axes[0, 1].set(xlabel="Standard deviations from the mean", title="At the most likely point")
        first.set_title(as_typed(textwrap.fill(f"Shares in {subject}", 48)))
        for ax in axes[0]:
            ax.invert_yaxis()
    return fig


def _labels(table: pd.DataFrame) -> list[str]:
    return [as_typed(name) for name in table.index]
