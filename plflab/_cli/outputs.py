"""What is kept of a notebook's outputs, and what must not be in them."""

import ast
import hashlib
import itertools
import os
import re
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from IPython.core.inputtransformer2 import TransformerManager

_WIDGET = "application/vnd.jupyter.widget-view+json"
_PROGRESS_BAR = re.compile(r"\r[^\r\n]*?\[(\d+:)+\d\d[^\]\r\n]*\] *\n?|\r +\r")
_TIMING = re.compile(
    r"^((CPU times|Wall time|Compiler time|Compiler |Parser   ): |.* per loop \(mean ± std).*\n?",
    re.MULTILINE,
)
_ADDRESS_OR_PACE = re.compile(r" at 0x[0-9a-fA-F]{6,}|, [\d,.]+ [µm]s a sample(?=\.)")
_STYLER_ID = re.compile(r'<table id="(T_[0-9a-f]{5})"')
_DRAWS = re.compile(r"subplots|subplot_mosaic|[fF]igure|interact|headline|plot|plot_\w+")

Stamp: TypeAlias = tuple[str | None, int | None]


def name_cells(notebook: Any) -> None:
    """Derive each cell's id from its text, so that it changes only when the cell does."""
    seen: Counter[str] = Counter()
    for cell in notebook.cells:
        digest = hashlib.sha256(cell.source.encode()).hexdigest()[:8]
        cell.id = f"{digest}-{seen[digest]}" if seen[digest] else digest
        seen[digest] += 1
    notebook.nbformat_minor = max(notebook.nbformat_minor, 5)


def stamps(notebook: Any) -> dict[int, Stamp]:
    """The id and execution count of each cell that has code, by its position.

    A refresh sets both and an editor leaves the id alone, so they show code that was since changed or moved.
    """
    return {
        index: (cell.get("id"), cell.get("execution_count"))
        for index, cell in enumerate(notebook.cells)
        if cell.cell_type == "code" and cell.source.strip()
    }


def tidy(notebook: Any, roots: Sequence[Path]) -> None:
    """Remove whatever depends on the machine or the moment, and fold the solutions.

    Paths under one of the ``roots`` become relative to it.
    """
    notebook.metadata.pop("widgets", None)
    notebook.metadata.kernelspec = {"display_name": "Python 3", "language": "python", "name": "python3"}
    notebook.metadata.language_info = {"name": "python", "pygments_lexer": "ipython3"}
    places = {Path.home(): "~/", Path(tempfile.gettempdir()): "<temp>/", Path(sys.prefix): "<python>/"}
    places |= dict.fromkeys(roots, "")
    for cell in notebook.cells:
        for key in ("execution", "ExecuteTime", "trusted"):
            cell.metadata.pop(key, None)
        if cell.cell_type == "code":
            cell.outputs = list(_steady_outputs(cell, places))
        if "solution" in cell.metadata.get("tags", []):
            cell.metadata.setdefault("jupyter", {})["source_hidden"] = True
            if cell.cell_type == "code":
                cell.metadata.jupyter["outputs_hidden"] = cell.metadata["collapsed"] = True


def faults(cell: Any) -> Iterator[str]:
    """What is wrong with the outputs of a tidied cell, each as the end of a sentence."""
    if cell.cell_type != "code":
        return
    for output in cell.outputs:
        if output.get("name") == "stderr":
            yield f"wrote a warning or other text to stderr: {output.text.strip()[:600]}"
        if output.output_type == "error":  # raised after the cell's code ended, as when a figure is drawn
            yield f"raised {output.ename}: {output.evalue}"
    shown = [output.data for output in cell.outputs if "data" in output]
    others = [data for data in shown if not any(kind.startswith("image/") for kind in data)]
    is_blank = any(data.get("text/plain", "").startswith("<Figure size") for data in others)
    if is_blank or (len(others) == len(shown) and _is_figure_cell(cell)):
        yield "makes a figure but shows no image; draw in it and show it."


def _steady_outputs(cell: Any, places: dict[Path, str]) -> Iterator[Any]:
    # Where a kernel cuts a stream into messages is a matter of timing, and so is how two streams interleave.
    joined: list[Any] = []
    open_streams: dict[str, Any] = {}
    for output in cell.outputs:
        if _WIDGET in output.get("data", {}):
            continue
        if output.output_type != "stream":
            open_streams.clear()
            joined.append(output)
        elif output.name in open_streams:
            open_streams[output.name].text += output.text
        else:
            open_streams[output.name] = output
            joined.append(output)

    tables = itertools.count()
    for output in joined:
        if output.output_type == "stream":
            output.text = _steady_text(_TIMING.sub("", _PROGRESS_BAR.sub("", output.text)), places)
            if not output.text.strip():
                continue
        for kind, text in output.get("data", {}).items():
            if kind.startswith("text/"):
                for random_id in _STYLER_ID.findall(text):
                    text = text.replace(random_id, f"T_{cell.id}_{next(tables)}")
                output.data[kind] = _steady_text(text, places)
        yield output


def _steady_text(text: str, places: dict[Path, str]) -> str:
    for place in sorted(places, key=lambda path: len(path.parts), reverse=True):
        if place.parent != place:
            start = rf"(?<![\w./<>-]){re.escape(str(place))}"
            text = re.sub(start + re.escape(os.sep), places[place], text)
            text = re.sub(start + r"(?![\w.-])", places[place].rstrip("/") or ".", text)
    return _ADDRESS_OR_PACE.sub("", text)


def _is_figure_cell(cell: Any) -> bool:
    if "figure" in cell.metadata.get("tags", []):
        return True
    try:
        return _draws(ast.parse(TransformerManager().transform_cell(cell.source)))
    except SyntaxError:  # a cell that was skipped need not be Python
        return False


def _draws(node: ast.AST) -> bool:
    """Whether running this calls a plotting function. Defining a function runs none of it."""
    if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.Lambda):
        return False
    if isinstance(node, ast.Call):
        name = getattr(node.func, "attr", None) or getattr(node.func, "id", "")
        if _DRAWS.fullmatch(str(name)):
            return True
    return any(_draws(child) for child in ast.iter_child_nodes(node))
