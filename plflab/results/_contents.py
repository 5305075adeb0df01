"""Each kind of outcome as the arrays of a saved result, and back. docs/saved-results.md lists them."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from plflab.results._sources.analytic import JOINT_DRAWS, Analytic
from plflab.results._sources.histograms import COARSE, FINE, Histograms
from plflab.results._sources.piecewise import Piecewise
from plflab.results._sources.sampled import Sampled
from plflab.results._sources.streamed import Streamed, Tally
from plflab.results._sources.weighted import Weighted
from plflab.results.analytic_distributions import Gridded
from plflab.results.limits import limits_of
from plflab.study.elements import Elements
from plflab.study.linear_model import Linear
from plflab.study.moving_limits import UNBALANCE

Source: TypeAlias = Sampled | Analytic | Streamed
Arrays: TypeAlias = Iterator[tuple[str, np.ndarray]]

_CDF_POINTS = 2049
_TAIL = 1e-9  # of the probability at each end is beyond the saved CDF


def encode(source: Source, variables: list[str], elements: Elements) -> tuple[dict[str, Any], Arrays]:
    """What the manifest says of the content, and its arrays."""
    if isinstance(source, Streamed):
        limits = [
            {"variable": each.variable, "upper": each.upper, "varying": each.varying}
            for each in source.tallies
        ]
        counts = {"samples": source.samples, "failed": source.failed}
        return {"content": "summary", "limits": limits, **counts}, _of_summary(source, variables)
    if isinstance(source, Sampled):
        content = "weighted samples" if isinstance(source, Weighted) else "samples"
        return {"content": content}, _of_samples(source, variables)
    if not isinstance(source, Piecewise):
        return {"content": "distributions"}, _of_distributions(source, variables)
    ways = [
        ("current", "phase"),
        ("current", "line-to-line") if UNBALANCE in elements["bus"] else ("power", "phase"),
    ]
    judged = {each for way in ways for limit in limits_of(elements, {}, *way) for each in limit.variables}
    pieces = sorted(judged.intersection(variables))
    return {"content": "clusters", "pieces": pieces}, _of_clusters(source, variables, pieces)


def decode(manifest: dict[str, Any], array: Callable[..., np.ndarray], rows: dict[str, int]) -> Source:
    """``array(name, dtype, *shapes)`` reads a member, and ``rows`` has each variable's number of rows."""
    readers: dict[str, Callable[..., Source]] = {
        "samples": partial(_samples, version=manifest["version"]),
        "weighted samples": partial(_weighted, version=manifest["version"]),
        "summary": partial(_summary, manifest=manifest),
        "distributions": _distributions,
        "clusters": partial(_clusters, judged=manifest.get("pieces", [])),
    }
    return readers[manifest["content"]](array, manifest["inputs"], rows)


def _table(linear: Linear) -> np.ndarray:
    floor = np.full(linear.base.size, -1.0) if linear.floor is None else linear.floor
    rating = [] if linear.rating is None else [linear.rating]
    return np.column_stack([linear.base, floor, linear.matrix, *rating])


def _linear(table: np.ndarray, inputs: int) -> Linear:
    matrix, rating = np.split(table[:, 2:], [inputs], axis=1)
    floor = None if (table[:, 1] < 0).all() else table[:, 1]
    return Linear(table[:, 0], matrix, floor, rating if rating.size else None)


def _shapes(inputs: int, *leading: int) -> list[tuple[int, ...]]:
    """Those of a table without a rating that varies, and with one."""
    return [(*leading, 2 + times * inputs) for times in (1, 2)]


def _of_samples(source: Sampled, variables: Iterable[str]) -> Arrays:
    yield "converged", source.converged
    yield "inputs", source.inputs
    if isinstance(source, Weighted):
        yield from {"weights": source.weights, "event": source.event}.items()
    for variable in variables:
        values = source.read(variable)
        first = values[:, :1]
        constant = np.array_equal(values, np.broadcast_to(first, values.shape), equal_nan=True)
        yield f"variables/{variable}", first if constant else values


def _of_distributions(source: Analytic, variables: Iterable[str]) -> Arrays:
    yield "draws", source.draws()
    for variable in variables:
        linear, distribution = source.linear(variable), source.signed(variable)
        yield f"linear/{variable}", _table(linear)
        if (deviation := distribution.deviation) is not None:
            low, high = deviation.quantile(np.tile([_TAIL, 1 - _TAIL], (distribution.varies.sum(), 1))).T
            margin = 1e-3 * deviation.std()
            x = np.linspace(low - margin, high + margin, _CDF_POINTS, axis=1)
            header = x[:, 0], x[:, 1] - x[:, 0], deviation.mean(), deviation.std()
            yield (
                f"cdf/{variable}",
                np.column_stack(
                    [*header, np.zeros(low.size), deviation.below(x[:, 1:-1]), np.ones(low.size)]
                ),
            )


def _of_clusters(source: Piecewise, variables: list[str], pieces: list[str]) -> Arrays:
    yield from _of_distributions(source, variables)
    yield from {"labels": source.labels, "centres": source.centres}.items()
    for variable in pieces:
        yield f"pieces/{variable}", np.array([_table(each) for each in source.pieces(variable)])


def _of_summary(source: Streamed, variables: list[str]) -> Arrays:
    yield from {"failed_samples": source.failed_samples, "failed_inputs": source.failed_inputs}.items()
    yield "patterns", np.array(list(source.patterns.items()), np.int64).reshape(-1, 2)
    for variable in variables:
        histograms = source.histograms[variable]
        yield f"totals/{variable}", np.hstack([histograms.layout, histograms.totals])
        yield f"counts/{variable}", histograms.counts
    for number, tally in enumerate(source.tallies):
        yield f"limits/{number}", np.vstack([tally.values, tally.counts])


def _summary(
    array: Callable[..., np.ndarray], inputs: list[str], rows: dict[str, int], manifest: dict[str, Any]
) -> Streamed:
    histograms = {}
    shapes = [Histograms.empty(np.zeros((0, 4)), bins).counts.shape[1] for bins in (FINE, COARSE)]
    for variable, count in rows.items():
        if count:
            layout, totals = np.split(array(f"totals/{variable}", np.float64, (count, 8)), 2, axis=1)
            counts = array(f"counts/{variable}", np.uint32, *((count, width) for width in shapes))
            histograms[variable] = Histograms(layout.copy(), counts, totals.copy())
        else:
            histograms[variable] = Histograms.empty(np.zeros((0, 4)), COARSE)
    tallies = []
    for number, limit in enumerate(manifest["limits"]):
        table = array(f"limits/{number}", np.float64)
        counts = table[1:].astype(np.int64)
        tallies.append(Tally(limit["variable"], limit["upper"], table[0], counts, limit.get("varying", [])))
    numbers = array("failed_samples", np.int64)
    return Streamed(
        inputs,
        histograms,
        tallies,
        Counter(dict(array("patterns", np.int64).tolist())),
        int(manifest["samples"]),
        int(manifest["failed"]),
        numbers,
        failed_inputs=array("failed_inputs", np.float64, (len(inputs), numbers.size)),
    )


def _weighted(
    array: Callable[..., np.ndarray], inputs: list[str], rows: dict[str, int], version: int
) -> Weighted:
    plain = _samples(array, inputs, rows, version)
    weights, event = (
        array("weights", np.float64, (plain.samples,)),
        array("event", np.bool_, (plain.samples,)),
    )
    return Weighted(
        plain.variables, inputs, plain.input_parts, plain.converged, plain.read, weights=weights, event=event
    )


def _samples(
    array: Callable[..., np.ndarray], inputs: list[str], rows: dict[str, int], version: int
) -> Sampled:
    converged = array("converged", np.bool_)
    solved, results = int(converged.sum()), {}
    for variable, count in rows.items():
        values = (
            array(f"variables/{variable}", np.float64, (count, solved), (count, 1))
            if count
            else np.zeros((0, 1))
        )
        if variable.endswith("_degree") and version == 1:  # it has runpp's angles, which jump at ±180°
            middle = np.angle(np.nansum(np.exp(1j * np.radians(values)), axis=1, keepdims=True), deg=True)
            values = values - 360 * np.round((values - middle) / 360)
        results[variable] = np.broadcast_to(values, (count, solved))
    return Sampled(
        tuple(rows),
        inputs,
        [array("inputs", np.float64, (len(inputs), converged.size))],
        converged,
        results.__getitem__,
    )


def _distributions(array: Callable[..., np.ndarray], inputs: list[str], rows: dict[str, int]) -> Analytic:
    linears, distributions = _marginals(array, len(inputs), rows)
    draws = array("draws", np.float64, (len(inputs), JOINT_DRAWS))
    return Analytic(tuple(rows), inputs, linears.__getitem__, distributions.__getitem__, draws.view)


def _clusters(
    array: Callable[..., np.ndarray], inputs: list[str], rows: dict[str, int], judged: list[str]
) -> Piecewise:
    linears, distributions = _marginals(array, 1, rows)
    labels = array("labels", np.int64)
    count = int(labels.max()) + 1
    pieces = {
        name: [
            _linear(table, len(inputs))
            for table in array(f"pieces/{name}", np.float64, *_shapes(len(inputs), count, rows[name]))
        ]
        for name in judged
    }
    return Piecewise(
        tuple(rows),
        inputs,
        linears.__getitem__,
        distributions.__getitem__,
        array("draws", np.float64, (len(inputs), labels.size)).view,
        pieces=lambda variable: pieces.get(variable, []),
        centres=array("centres", np.float64, (count, len(inputs))),
        labels=labels,
    )


def _marginals(
    array: Callable[..., np.ndarray], columns: int, rows: dict[str, int]
) -> tuple[dict[str, Linear], dict[str, Gridded]]:
    linears, distributions = {}, {}
    for variable, count in rows.items():
        shapes = _shapes(columns, count)
        table = array(f"linear/{variable}", np.float64, *shapes) if count else np.zeros(shapes[0])
        linears[variable] = linear = _linear(table, columns)
        if linear.varies.any():
            table = array(f"cdf/{variable}", np.float64, (linear.varies.sum(), 4 + _CDF_POINTS))
            distributions[variable] = Gridded(
                table[:, 0], table[:, 1], table[:, 4:], (table[:, 2], table[:, 3])
            )
    return linears, distributions
