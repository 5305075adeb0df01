"""Showing a few titled tables as plain text and as HTML."""

from abc import ABC, abstractmethod
from html import escape
from typing import TypeAlias

import pandas as pd

Section: TypeAlias = tuple[str, pd.DataFrame | None]


def _number(value: float) -> str:
    return f"{value:.4g}" if abs(value) < 1 else f"{value:.5g}"


class Printed(ABC):
    """It shows its sections as text in a terminal, and as HTML in a notebook."""

    @property
    @abstractmethod
    def _sections(self) -> list[Section]: ...

    def __repr__(self) -> str:
        return "\n\n".join(
            title if table is None else f"{title}\n{table.to_string(float_format=_number, na_rep='–')}"
            for title, table in self._sections
        )

    def _repr_html_(self) -> str:
        parts = [
            f"<p>{escape(title)}</p>"
            if table is None
            else f"<p><b>{escape(title)}</b></p>{table.to_html(float_format=_number, na_rep='–')}"
            for title, table in self._sections
        ]
        # The classes keep MathJax from reading a dollar sign in a name as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'
