"""Run the benchmarks: ``python -m benchmarks [NAME...]``. Each prints Markdown tables."""

import argparse
import importlib
import platform
from importlib.metadata import version

from llvmlite.binding import get_host_cpu_name

from benchmarks.timing import CORES

NAMES = [
    "solver",
    "without_avx512",
    "scaling",
    "outages",
    "timeseries",
    "hosting",
    "peers",
    "cold_start",
    "thermal",
    "analytic",
    "clustered",
    "dependence",
    "three_phase",
    "large",
    "rare_events",
    "model_search",
    "reading",
    "widgets",
]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(NAMES)}; all by default")
    names = parser.parse_args().names or NAMES
    for name in set(names) - set(NAMES):
        parser.error(f"there is no benchmark {name!r}; choose from {', '.join(NAMES)}")
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numba", "pandapower", "lightsim2grid"))
    print(f"{get_host_cpu_name()}, {CORES} cores, Python {platform.python_version()}, {libraries}")
    for name in names:
        importlib.import_module(f"benchmarks.{name}").main()


if __name__ == "__main__":
    main()
