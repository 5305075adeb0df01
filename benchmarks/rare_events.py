"""Cross-entropy against brute force, for a violation anywhere in case39. It takes several minutes."""

from collections.abc import Iterator

import numpy as np
from scipy import stats

import plflab
from benchmarks.timing import seconds, table

LIMITS = {"min_vm_pu": 0.947, "max_vm_pu": 1.08, "max_loading_percent": 200}
BRUTE_FORCE = 200_000_000
SEEDS = 20


def _study() -> plflab.Study:
    """Gamma loads with a standard deviation of 4 %, and a rank correlation of 0.5."""
    net = plflab.load_network("case39")
    inputs = [
        plflab.Input("load.p_mw", row, stats.gamma(625, scale=p / 625), power_factor="constant")
        for row, p in net.load.p_mw.items()
    ]
    return plflab.Study(net, inputs, dependence=plflab.GaussianCopula(spearman=0.5))


def _rows() -> Iterator[dict[str, object]]:
    study, results = _study(), []

    def row(name: str, flows: int, **options: object) -> dict[str, object]:
        took = seconds(
            lambda: results.append(study.run(name, samples=flows, limits=LIMITS, seed=1, **options))
        )
        found = results[-1].risk(**LIMITS).system.iloc[0]
        interval = f"{found.ci_low:.3g} to {found.ci_high:.3g}"
        return {
            "Method": name,
            "Load flows": flows,
            "Seconds": took,
            "Probability": float(found.probability),
            "95 % interval": interval,
        }

    study.run(samples=64)
    yield row("cross-entropy", 40_000)
    yield row("monte-carlo", BRUTE_FORCE, progress=False)


def main() -> None:
    table("Any network limit", _rows())
    study = _study()
    found = [
        study.run("cross-entropy", limits=LIMITS, seed=seed).estimate().probability for seed in range(SEEDS)
    ]
    print(f"\nOver {SEEDS} seeds: {np.mean(found):.3g} on average, from {min(found):.3g} to {max(found):.3g}")
