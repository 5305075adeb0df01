"""The most likely operating point of an event: the one whose independent scores are nearest to zero."""

import numpy as np

from plflab._core.types import Floats
from plflab._methods.events import Event
from plflab.powerflow.batch import Batch
from plflab.study.problem import Problem

_ROUNDS = 12
_STEP = 0.05  # of a score, long enough to pass over the steps of a measured law
_RAY = np.linspace(0, 1, 17)


def design_point(problem: Problem, event: Event, starts: Floats) -> tuple[Floats, int]:
    """The best point found, and the constraint that it breaks. One of the starts must have the event."""

    def solve(scores: Floats) -> Batch:
        return problem.solve(problem.joint.transform(scores))

    def onset(far: Floats) -> Floats | None:
        """Where the event begins on the line from zero to ``far``."""
        low, high = 0.0, 1.0
        for _ in range(5):
            places = low + (high - low) * _RAY
            if not (happened := event.of(solve(np.outer(far, places)))[1]).any():
                return None
            first = int(happened.argmax())
            low, high = places[max(first - 1, 0)], places[first]
        return far * high

    def broken_at(point: Floats) -> int:
        return int(event.of(solve(point[:, None]))[0].argmax())

    def improved(point: Floats) -> Floats:
        """Hasofer and Lind's iteration: at the nearest point, the gradient points away from zero."""
        for _ in range(_ROUNDS if point.any() else 0):
            steps = _STEP * np.eye(point.size)
            margins = event.of(solve(point[:, None] + np.hstack([steps, -steps])))[0][broken_at(point)]
            up, down = np.split(np.where(np.isfinite(margins), margins, 0), 2)
            if not (size := np.linalg.norm(up - down)):
                break
            length = np.linalg.norm(point)
            turn = (up - down) * length / size - point
            tried = (onset(1.2 * (point + share * turn)) for share in (1, 0.5, 0.2))
            nearer = next(
                (each for each in tried if each is not None and np.linalg.norm(each) < length - 1e-5), None
            )
            if nearer is None:
                break
            point = nearer
        return point

    points = [point for start in starts.T if (point := onset(start)) is not None]
    best = min(map(improved, sorted(points, key=np.linalg.norm)[:3]), key=np.linalg.norm)
    return best, broken_at(best)
