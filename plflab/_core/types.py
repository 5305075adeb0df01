"""Short names for the types that the package passes around, and the one name that all its parts share."""

from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Complexes: TypeAlias = NDArray[np.complex128]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]

# An integer of 0 or more repeats a run. A generator gives such an integer, and None gives a fresh one.
Seed: TypeAlias = int | np.random.Generator | None

# Only type checkers and editors need the real class, and pandapower takes long to import.
if TYPE_CHECKING:
    from pandapower import pandapowerNet

    Net: TypeAlias = pandapowerNet
else:
    Net = Any

# The inputs that belong to no table. Lines can have their own wind and sun, in columns of the same names.
AMBIENT = "ambient_c"
WIND_SPEED, WIND_ANGLE, SUN = "wind_speed_m_per_s", "wind_angle_degree", "solar_radiation_w_per_sq_m"
SHARED = (AMBIENT, WIND_SPEED, WIND_ANGLE, SUN)
