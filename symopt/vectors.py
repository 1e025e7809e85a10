"""The array types that every folder uses."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]
Mask = NDArray[np.bool_]
Operator = Callable[[Vector], Vector]

EPS = float(np.finfo(float).eps)


def densified(matrix: Any) -> Vector:
    """An ndarray as it is, or a scipy sparse array written out."""
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
