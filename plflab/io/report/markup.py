"""The pieces of the report's HTML. Every text is escaped here, and nowhere else is any put into markup."""

import base64
import math
from collections.abc import Iterable
from html import escape
from numbers import Integral, Real
from typing import Any

import pandas as pd

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c1c1c; background: white; max-width: 70em;
  margin: 2em auto; padding: 0 1em; overflow-wrap: anywhere }
h1 { line-height: 1.2 } h2 { margin-top: 2em; border-bottom: 1px solid #ccc } h3 { font-size: 1em }
a { color: #0072b2 } nav a { margin-right: 1em; display: inline-block } img { width: 100%; max-width: 60em }
div { overflow-x: auto } .short { white-space: nowrap }
table { border-collapse: collapse; margin: .5em 0; overflow-wrap: normal; font-size: .9em }
th, td { padding: .2em .7em; text-align: left; vertical-align: top; border-bottom: 1px solid #e4e4e4 }
.number { text-align: right; white-space: nowrap; font-variant-numeric: tabular-nums }
.lead { font-size: 1.15em } .note { color: #555; font-size: .9em }
.warning { border-left: 4px solid #e69f00; padding-left: .7em }
pre { background: #f4f4f4; padding: .8em; white-space: pre-wrap; font-size: .85em }
summary { cursor: pointer }
@media print { nav { display: none } img, tr { break-inside: avoid } h2, h3 { break-after: avoid } }
"""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


class NumberText(str):
    """Numbers that are already written out, and are aligned like numbers."""


def document(title: str, head: Iterable[str], sections: dict[str, Iterable[str]]) -> str:
    links = "".join(f'<a href="#part{n}">{escape(name)}</a>' for n, name in enumerate(sections, 1))
    parts = [
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{escape(title)}</title><style>{_STYLE}</style></head><body>",
        text("h1", title),
        *head,
        f"<nav>{links}</nav>",
    ]
    for n, (name, pieces) in enumerate(sections.items(), 1):
        parts += [f'<h2 id="part{n}">{escape(name)}</h2>', *pieces]
    return "\n".join([*parts, "</body></html>\n"])


def text(tag: str, content: str, style: str = "") -> str:
    attribute = f' class="{style}"' if style else ""
    return f"<{tag}{attribute}>{escape(content)}</{tag}>"


def table(frame: pd.DataFrame) -> str:
    """Without the index."""
    columns = [column.tolist() for _, column in frame.items()]
    styles = [_style(column) for column in columns]
    head = "".join(text("th", str(name), style) for name, style in zip(frame, styles, strict=True))
    rows = (
        "".join(text("td", _cell(value), style) for value, style in zip(row, styles, strict=True))
        for row in zip(*columns, strict=True)
    )
    return f"<div><table><tr>{head}</tr>\n" + "".join(f"<tr>{row}</tr>\n" for row in rows) + "</table></div>"


def image(svg: str, description: str) -> str:
    """As an image, an SVG can run and load nothing."""
    data = base64.b64encode(svg.encode(errors="replace")).decode()
    return f'<img alt="{escape(description)}" src="data:image/svg+xml;base64,{data}">'


def folded(summary: str, markup: str) -> str:
    return f"<details>{text('summary', summary)}{markup}</details>"


def percent(probability: float) -> NumberText:
    if math.isnan(probability):
        return NumberText("–")
    if 1e-300 < probability < 1e-6:  # an exponent and a per cent sign together are easily misread
        return NumberText(f"{probability:.3g}")
    digits = 6 if 0.9995 <= probability < 1 else 3  # what is not certain must not read 100 %
    return NumberText(f"{100 * probability:.{digits}g} %" if abs(probability) > 1e-300 else "0")


def number(value: float) -> NumberText:
    return NumberText("–" if math.isnan(value) else f"{value:,.0f}" if value >= 1000 else f"{value:.4g}")


def _style(column: list[Any]) -> str:
    if all(isinstance(each, Real | NumberText) for each in column):
        return "number"
    return "short" if all(len(str(each)) < 25 for each in column) else ""


def _cell(value: Any) -> str:
    if isinstance(value, Integral) or not isinstance(value, Real):
        return str(value)
    real = float(value)
    return "–" if math.isnan(real) else f"{real:.4g}" if abs(real) < 1 else f"{real:.5g}"
