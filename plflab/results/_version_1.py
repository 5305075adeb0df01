"""All that is special about a saved result of format version 1."""

from collections.abc import Callable
from typing import Any

import numpy as np

from plflab.results._sources.source import Saved, Source


def load_version_1(load: Callable[[Saved], Source], saved: Saved) -> Source:
    """Let a source's ``load`` see the file as one of the present version."""

    def array(name: str, *expected: Any) -> np.ndarray:
        values = saved.array(name, *expected)
        if name.startswith("variables/") and name.endswith("_degree"):  # runpp's angles jump at ±180°
            middle = np.angle(np.nansum(np.exp(1j * np.radians(values)), axis=1, keepdims=True), deg=True)
            values = values - 360 * np.round((values - middle) / 360)
        return values

    saved.manifest.setdefault("run", {})
    for limit in saved.manifest.get("limits", ()):
        limit.setdefault("varying", [])
    source = load(saved._replace(array=array))
    source.resolves_tails = False  # the system's probability stays the plain count of the draws
    return source
