"""The options that ``solve_batch`` and ``Study`` share."""

import os
from dataclasses import dataclass
from numbers import Integral

import numpy as np

from plflab.errors import PlflabError
from plflab.powerflow.thermal import Thermal


@dataclass(frozen=True)
class Options:
    enforce_q_lims: bool = False
    distributed_slack: bool = False
    threads: int | None = None
    thermal: Thermal | None = None
    three_phase: bool = False
    run_control: bool = False

    def __post_init__(self) -> None:
        for name in ("enforce_q_lims", "distributed_slack", "three_phase", "run_control"):
            if not isinstance(getattr(self, name), bool | np.bool_):
                raise PlflabError(f"{name} is {getattr(self, name)!r}; give True or False.")
        if self.thermal is not None and not isinstance(self.thermal, Thermal):
            raise PlflabError(f"thermal is {self.thermal!r}; give plflab.Thermal(), or None.")
        for name in ("enforce_q_lims", "distributed_slack", "thermal") if self.three_phase else ():
            if getattr(self, name):
                raise PlflabError(f"The three-phase load flow has no {name}; leave that out, or three_phase.")
        if self.threads is not None and (not isinstance(self.threads, Integral) or self.threads < 1):
            raise PlflabError(
                f"threads is {self.threads!r}; give a whole number from 1, or None for all cores."
            )

    @property
    def thread_count(self) -> int:
        if self.threads is not None:
            return int(self.threads)
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1

    def for_runpp(self) -> dict[str, bool]:
        """Only what is switched on, so that ``net.user_pf_options`` counts as in a plain ``runpp``."""
        return {name: True for name in ("enforce_q_lims", "distributed_slack") if getattr(self, name)}

    def described(self) -> dict[str, object]:
        """What a result records of the load flow's model."""
        flags = self.for_runpp() | {
            name: True for name in ("three_phase", "run_control") if getattr(self, name)
        }
        return {**flags} if self.thermal is None else {**flags, "thermal": self.thermal._described()}
