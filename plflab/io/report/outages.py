"""The report's part on contingencies."""

from collections.abc import Callable, Iterator
from typing import Any

import pandas as pd

from plflab.analysis.contingencies import Contingencies
from plflab.io.report.figures import as_svg
from plflab.io.report.markup import NumberText, image, percent, table, text

_RANKED, _DRAWN = 25, 20  # the most rows of each table, and of each figure


def headline(found: Contingencies) -> str:
    worst, count = found.table.iloc[0], len(found.table)
    if not worst.probability:
        return f"No outage of the {count:,} breaks a limit in any of {found.settings['samples']:,} samples."
    return (
        f"The worst outage of {count:,} is {worst['name']}, after which a limit is broken with the "
        f"probability {percent(worst.probability)}."
    )


def section(found: Contingencies, title: str) -> Iterator[str]:
    def drawn(plot: Callable[..., Any], height: float) -> str:
        inches = 9.5, height + 0.25 * min(len(found.table), _DRAWN)
        return as_svg(lambda figure: plot(_DRAWN, ax=figure.subplots()), inches, title)

    yield text(
        "p",
        f"Each outage is solved in the same {found.settings['samples']:,} samples. A sample without a "
        f"solution counts as breaking a limit. Without an outage that probability is "
        f"{percent(found.intact.probability)}.",
    )
    yield from (text("p", note, "warning") for note in found.notes)
    if (total := found.total) is not None:
        yield text(
            "p",
            f"Over all states the probability of breaking a limit is {percent(total.probability)} (95 % "
            f"interval: {percent(total.ci_low)} to {percent(total.ci_high)}), and the expected unserved load "
            f"is {total.unserved_mw:.4g} MW. With what was not solved they are at most "
            f"{percent(total.upper_bound)} and {total.unserved_upper_mw:.4g} MW.",
            "lead",
        )
    yield text("h3", "Outages, the worst first")
    top = found.table.head(_RANKED)
    intervals = zip(top.ci_low, top.ci_high, strict=True)
    columns: dict[str, Any] = {
        "Outage": top["name"],
        "Row": top.row.mask(top.table == "group", ""),
        "Probability": _percents(top.probability),
        "95 % interval": [NumberText(f"{percent(low)} to {percent(high)}") for low, high in intervals],
        "Added": _percents(top.added),
        "Worst element": top.worst_element,
        "Event": top.worst_event,
        "Unserved, MW": top.unserved_mw,
        "Failed": top.failed,
    }
    yield table(
        pd.DataFrame(columns | ({"Risk": _percents(top.risk)} if "risk" in top else {}), dtype=object)
    )
    yield text("p", f"contingencies.csv has all {len(found.table):,}.", "note")
    yield image(drawn(found.plot, 1.6), "The outages, ranked by the probability of breaking a limit")
    yield image(drawn(found.plot_map, 3.4), "The probability of breaking each limit in each outage")
    if len(rows := found.elements[found.elements.probability > 0].head(_RANKED)):
        yield text("h3", "Each element's most dangerous outage")
        columns = {"Element": rows["name"], "Row": rows.row, "Event": rows.event, "Outage": rows.outage}
        columns |= {"Probability": _percents(rows.probability), "Without an outage": _percents(rows.intact)}
        yield table(pd.DataFrame(columns | {"Limit": rows.limit, "Extreme": rows.extreme}, dtype=object))
        yield text("p", "contingency_elements.csv has every element.", "note")


def _percents(probabilities: pd.Series) -> list[NumberText]:
    return [percent(each) for each in probabilities]
