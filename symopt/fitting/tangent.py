"""The directions in which a fit under constraints is still free to move."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from symopt.protocol import Constraints
from symopt.vectors import Mask, Vector, densified

_DEPENDENT = 1e-10  # a singular value of the rows, with each of length 1


class ActiveRows(NamedTuple):
    constraints: Constraints
    multipliers: Vector
    active: Mask

    def tangent_space(self, x: Vector, inside: Mask, scales: Vector) -> Vector:
        """A basis over the variables `inside` their bounds, as columns that are orthonormal once times `scales`."""
        from scipy.linalg import null_space

        scales = np.where((scales > 0) & np.isfinite(scales), scales, 1.0)
        rows = densified(self.constraints.jacobian(x)[np.flatnonzero(self.active)])[:, inside] / scales
        lengths = np.linalg.norm(rows, axis=1)
        rows = rows[lengths > 0] / lengths[lengths > 0, np.newaxis]
        rows = np.asarray(np.linalg.qr(rows, mode="r")) if len(rows) > len(scales) else rows
        basis = null_space(rows, _DEPENDENT) if len(rows) else np.eye(len(scales))
        basis[np.linalg.norm(basis, axis=1) < _DEPENDENT] = 0  # a variable that the rows decide has no error
        return basis / scales[:, np.newaxis]
