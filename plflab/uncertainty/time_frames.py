"""A load as a mixture of normal distributions over the time frames of a year (Papaefthymiou 2007, section 2.9.2)."""

import numpy as np
from numpy.typing import ArrayLike

from plflab._core.types import Floats, Ints
from plflab._core.values import as_floats, is_real, short_repr
from plflab.errors import PlflabError
from plflab.uncertainty.distributions import NormalMixture, warn_if_percentage
from plflab.uncertainty.marginals import Distribution, Marginal, Normal, Steps


class TimeFrames:
    """Periods such as night, day and peak, in each of which a load is normal.

    Parameters
    ----------
    shares
        Each frame's share of the time. They add up to 1.
    means
        The mean load in each frame, as a fraction of the value given to ``load``.
    cv
        The standard deviation in each frame, as a fraction of that frame's mean.
    """

    def __init__(self, shares: ArrayLike, means: ArrayLike, cv: ArrayLike) -> None:
        given = {"shares": shares, "means": means, "cv": cv}
        arrays = [as_floats(values, name) for name, values in given.items()]
        for (name, values), array in zip(given.items(), arrays, strict=True):
            if (
                array.ndim != 1
                or array.shape != arrays[0].shape
                or not (np.isfinite(array) & (array > 0)).all()
            ):
                raise PlflabError(
                    f"{name} is {short_repr(values)}; give a list with one positive number for each time frame."
                )
        if abs(arrays[0].sum() - 1) > 1e-6:
            raise PlflabError(
                f"The shares of the time frames add up to {arrays[0].sum():.8g}, not 1; "
                "correct them, or divide them by their sum."
            )
        warn_if_percentage(arrays[2])
        self._mixture = NormalMixture(arrays[0] / arrays[0].sum(), arrays[1], arrays[1] * arrays[2])
        self._frame = Steps(np.arange(len(arrays[0]), dtype=float), arrays[0])

    def load(self, high_mw: float, *, shared: bool = True) -> Distribution:
        """The distribution of one load, whose mean in each frame is ``high_mw`` times that frame's entry of ``means``.

        By default all loads of these frames are in the same frame in each sample, and a study's dependence
        joins only their scatter inside it. With ``shared=False`` it joins the whole loads instead, and
        nothing else does.
        """
        if not (is_real(high_mw) and high_mw >= 0):
            raise PlflabError(f"high_mw is {short_repr(high_mw)}; give a load of 0 or more.")
        distribution = _InFrame(self._mixture, self._frame) if shared else self._mixture
        return Distribution(distribution.times(high_mw) if high_mw else Steps.at(0.0))

    def __repr__(self) -> str:
        return f"<TimeFrames: {len(self._frame.values)} frames>"


class _InFrame(Marginal):
    def __init__(self, mixture: NormalMixture, frame: Steps) -> None:
        self._mixture, self._frame = mixture, frame

    @property
    def moments(self) -> tuple[float, float]:
        return self._mixture.moments

    @property
    def driver(self) -> Marginal:
        return Normal(0, 1)

    @property
    def condition(self) -> Marginal:
        return self._frame

    def from_scores(self, z: Floats) -> Floats:
        return self._mixture.from_scores(z)

    def sampled(self, z: Floats, state: Ints | None = None) -> Floats:
        assert state is not None
        return self._mixture.means.take(state) + self._mixture.stds.take(state) * z
