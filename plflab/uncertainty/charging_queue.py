"""The compiled loops of a charging station: who starts when, and the power that results."""

import heapq

import numpy as np

from plflab._core.compiling import compiled
from plflab._core.types import Floats

STEPS = 96
STEPS_AN_HOUR = STEPS // 24


@compiled()
def starts(arrival: Floats, duration: Floats, power: Floats, limit: float) -> Floats:
    """When each car begins to charge: in order of arrival, as soon as its power fits under the limit."""
    begins = arrival.copy()
    charging = [(0.0, 0.0)]  # a heap of ends, each with the power that it frees
    now, load = 0.0, 0.0
    # Three cars of 7.4 kW fit under 22.2 kW, though their sum in floats is a little more.
    most = limit * (1 + 1e-10)
    for car in range(len(arrival)):
        if power[car] == 0:
            continue
        now = max(now, arrival[car])
        while charging and (charging[0][0] <= now or load + power[car] > most):
            end, freed = heapq.heappop(charging)
            now, load = max(now, end), load - freed
        load = load + power[car] if charging else power[car]
        heapq.heappush(charging, (now + duration[car], power[car]))
        begins[car] = now
    return begins


@compiled()
def lay(begins: Floats, duration: Floats, power: Floats, steps: Floats) -> None:
    """Add each car's mean power over each step, as far as ``steps`` reaches."""
    for car in range(len(begins)):
        first = begins[car] * STEPS_AN_HOUR
        last = min(first + duration[car] * STEPS_AN_HOUR, len(steps))
        for step in range(int(first), int(np.ceil(last))):
            steps[step] += power[car] * (min(last, step + 1) - max(first, step))
