"""A load as a mixture of normals over the time frames of a year (Papaefthymiou 2007, section 2.9.2)."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from plflab._core.types import Floats, Ints
from plflab._core.values import as_floats, is_real, short_repr
from plflab.errors import PlflabError
from plflab.uncertainty.distributions import InputDistribution, warn_if_percentage
from plflab.uncertainty.marginals import NormalMixture, Steps


class TimeFrames:
    """Periods such as night, day and peak, in each of which a load is normal.

    Over the whole time, a load with the high value H is a mixture of normal distributions::

        f(x) = Σ shares[k] N(x; mean = H means[k], std = H means[k] cv[k])

    Each sample first draws the frame k, and then the load within that frame.

    Parameters
    ----------
    shares : array_like
        Each frame's share of the time. The shares must add up to 1.
    means : array_like
        The mean load in each frame, as a fraction of the value that is given to ``load``.
    cv : array_like
        The standard deviation in each frame, as a fraction of that frame's mean.

    References
    ----------
    Papaefthymiou, G. (2007). Integration of Stochastic Generation in Power Systems. Section 2.9.2 and
    Table 2.1.

    Examples
    --------
    >>> import plflab
    >>> frames = plflab.TimeFrames(shares=[0.8, 0.2], means=[0.5, 1], cv=[0.25, 0.02])
    >>> round(frames.load(100).mean())
    60
    """

    def __init__(self, shares: ArrayLike, means: ArrayLike, cv: ArrayLike) -> None:
        given = {"shares": shares, "means": means, "cv": cv}
        arrays = [as_floats(values, name) for name, values in given.items()]
        for (name, values), array in zip(given.items(), arrays, strict=True):
            positive = (np.isfinite(array) & (array > 0)).all()
            if not (array.ndim == 1 and array.shape == arrays[0].shape and positive):
                raise PlflabError(
                    f"{name} is {short_repr(values)}; "
                    "give a list with one positive number for each time frame."
                )
        shares, means, cv = arrays
        if abs(shares.sum() - 1) > 1e-6:
            raise PlflabError(
                f"The shares of the time frames add up to {shares.sum():.8g}, not 1; "
                "correct them, or divide them by their sum."
            )
        warn_if_percentage(cv)
        components = shares / shares.sum(), means, means * cv
        self._mixture, self._in_frame = NormalMixture(*components), _InFrame(*components)
        self._in_frame.latent_state = Steps(np.arange(len(shares), dtype=float), shares)

    def load(self, high_mw: float, *, shared: bool = True) -> InputDistribution:
        """The distribution of one load over these time frames.

        Parameters
        ----------
        high_mw : float
            The high value of the load, in MW. The mean in each frame is this times the frame's ``means``.
        shared : bool, default True
            If true, all loads of these frames are in the same frame in each sample, and a study's dependence
            joins only their scatter within the frame. If false, nothing is shared, and the dependence joins
            the whole loads.

        Returns
        -------
        distribution
            The load in MW. Any ``Input`` takes it, and it has ``mean``, ``std`` and ``quantile``.

        Examples
        --------
        >>> import plflab
        >>> frames = plflab.TimeFrames(shares=[0.8, 0.2], means=[0.5, 1], cv=[0.25, 0.02])
        >>> town = plflab.Input("load.p_mw", 0, frames.load(100))
        >>> round(town.distribution.std(), 1)
        22.9
        """
        if not (is_real(high_mw) and high_mw >= 0):
            raise PlflabError(f"high_mw is {short_repr(high_mw)}; give a load of 0 or more.")
        marginal = self._in_frame if shared else self._mixture
        return InputDistribution(marginal.times(high_mw) if high_mw else Steps.at(0.0))

    def __repr__(self) -> str:
        return f"<TimeFrames: {len(self._mixture.weights)} frames>"


class _InFrame(NormalMixture):
    """The mixture whose component, the time frame, is a latent state that several loads share."""

    def sampled(self, z: Floats, state: Ints | None = None) -> Floats:
        assert state is not None
        return self.means.take(state) + self.stds.take(state) * z
