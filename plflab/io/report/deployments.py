"""The report's part on random deployments of small plants."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

from plflab.io.report.figures import as_svg
from plflab.io.report.hosting import binding, plants
from plflab.io.report.markup import NumberText, image, number, percent, table, text
from plflab.plotting.style import COLOURS

_SHARES = (0.95, 0.75, 0.5, 0.25, 0.05)


def headline(found: pd.DataFrame) -> str:
    cautious, median = (_taken(found, share)[0] for share in (0.95, 0.5))
    if np.isinf(cautious):
        return f"Only {found.capacity_mw.count():,} of {len(found):,} random deployments reach a limit."
    if not cautious:
        none = percent((found.capacity_mw == 0).mean())
        half = f" Half of them take at least {number(median)} MW." * bool(0 < median < np.inf)
        return f"At random buses, nothing new fits in {none} of {len(found):,} deployments.{half}"
    half = "" if np.isinf(median) else f", and at least {number(median)} MW in half of them"
    return (
        f"At random buses, the network takes at least {number(cautious)} MW in 95 % of "
        f"{len(found):,} deployments{half}."
    )


def section(found: pd.DataFrame, title: str) -> Iterator[str]:
    def draw(figure: Figure) -> None:
        ax, sizes = figure.subplots(), np.sort(found.capacity_mw.dropna())
        ax.step(np.r_[0, sizes], 100 * np.arange(sizes.size + 1) / len(found), where="post", color=COLOURS[0])
        ax.set(xlabel="Total size (MW)", ylabel="Deployments that take no more (%)", ylim=(0, 101))

    def written(size: float) -> NumberText:
        return NumberText("no limit found") if np.isinf(size) else number(size)

    yield text("p", headline(found), "lead")
    yield text(
        "p",
        "Each deployment has one sample of the inputs. It adds one plant or load at a time at a random bus, "
        f"until a limit breaks. {plants(found.attrs)}",
    )
    yield from (text("p", note, "warning") for note in found.attrs["notes"])
    rows = [
        (percent(share), size, NumberText(f"{low} to {high}"))
        for share in _SHARES
        for size, low, high in [map(written, _taken(found, share))]
    ]
    yield table(
        pd.DataFrame(rows, columns=["Share of the deployments", "Take at least, MW", "95 % interval"])
    )
    yield image(as_svg(draw, (9.5, 3.6), title), "The distribution of the total size that fits")
    yield from binding(found, "Deployments")
    yield text("p", "random_deployments.csv has every deployment.", "note")


def _taken(found: pd.DataFrame, share: float) -> list[float]:
    """The total that this share of the deployments takes, and the order statistics that bound it.

    A deployment that reached no limit counts as larger than all others.
    """
    sizes, count = np.r_[0, np.sort(found.capacity_mw.fillna(np.inf)), np.inf], len(found)
    low, high = stats.binom(count, 1 - share).ppf([0.025, 0.975]).astype(int)
    return sizes[[int(round(count * (1 - share), 6)) + 1, low, high + 1]].tolist()
