"""The arrays that solvers take."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
