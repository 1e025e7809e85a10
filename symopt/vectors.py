"""The names that every folder uses for numpy's arrays."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]
Mask = NDArray[np.bool_]
Operator = Callable[[Vector], Vector]

EPS = float(np.finfo(float).eps)
