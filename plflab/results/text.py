"""Showing a few titled tables as plain text and as HTML."""

from html import escape
from typing import TypeAlias

import pandas as pd

Section: TypeAlias = tuple[str, pd.DataFrame | None]


def _number(value: float) -> str:
    return f"{value:.4g}" if abs(value) < 1 else f"{value:.5g}"


def as_text(sections: list[Section]) -> str:
    return "\n\n".join(
        title if table is None else f"{title}\n{table.to_string(float_format=_number, na_rep='–')}"
        for title, table in sections
    )


def as_html(sections: list[Section]) -> str:
    parts = []
    for title, table in sections:
        if table is None:
            parts.append(f"<p>{escape(title)}</p>")
        else:
            parts.append(f"<p><b>{escape(title)}</b></p>{table.to_html(float_format=_number, na_rep='–')}")
    # The classes keep MathJax from reading a dollar sign in a name as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'
