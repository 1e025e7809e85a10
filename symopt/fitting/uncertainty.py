"""Standard errors: of a least-squares fit from its Jacobian, and of a likelihood fit from the exact Hessian."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dposv

from symopt.engines.rescaled import Rescaled, units_for
from symopt.errors import ModelError, listed
from symopt.fitting.tangent import ActiveRows
from symopt.pipeline.unknowns import Unknowns
from symopt.protocol import Objective
from symopt.vectors import Mask, Vector, densified

MAX_PARAMETERS = 2000
_MAX_JACOBIAN_ENTRIES = 200_000_000
_SAFE_CONDITION = 1e7  # of JᵀJ with a unit diagonal: its inverse then has nine good digits
_SINGULAR = 1e-12  # ratio of J's singular values, with unit columns, below which they are rounding error
_MAX_NAMED = 8
_LEAST_SQUARE = 1e-250


@dataclass(frozen=True, eq=False)
class Fit:
    """The statistics of a least-squares fit, over the free unknowns.

    `covariance` is s²(JᵀJ)⁻¹ with s = `residual_std`. Its rows are NaN for parameters on a bound, and it is None if
    some parameters cannot be told apart. So is `correlation`.
    """

    dof: int
    residual_std: float
    _inverse: Vector | None
    warnings: tuple[str, ...]
    _units: Vector | float = 1.0  # of the variables in `_inverse`

    @property
    def covariance(self) -> Vector | None:
        if self._inverse is None:
            return None
        return self.residual_std**2 * self._inverse * np.outer(self._units, self._units)

    @property
    def correlation(self) -> Vector | None:
        if self._inverse is None:
            return None
        spreads = np.sqrt(self._inverse.diagonal())
        with np.errstate(invalid="ignore"):  # a variable that the constraints decide has no spread
            return self._inverse / np.outer(spreads, spreads)


def standard_errors(fit: Fit) -> Vector | None:
    """Not from the covariance, since the square of an error of 1e-170 is no double."""
    inverse, units = fit._inverse, fit._units  # noqa: SLF001
    return None if inverse is None else np.sqrt(fit.residual_std**2 * inverse.diagonal()) * units


def least_squares_fit(
    objective: Objective, unknowns: Unknowns, x: Vector, observations: int, rows: ActiveRows | None = None
) -> Fit | None:
    """Active `rows` count as equations: the fit is then one in the coordinates of their tangent space."""
    inside = _off_bounds(unknowns, x)
    count, warnings = int(np.count_nonzero(inside)), []
    is_stored = objective.structure.hessian != "matrix-free"
    if (observations <= count and rows is None) or not 0 < len(x) <= MAX_PARAMETERS or not is_stored:
        return None
    residuals, normal, units = objective.residuals(x), 0.5 * objective.gauss_newton(x).dense(), None
    if rows is None and not all(_LEAST_SQUARE < square < 1 / _LEAST_SQUARE for square in normal.diagonal().tolist()):
        units = units_for(objective, x)
    if units is not None:
        objective, x = Rescaled(objective, units), x / units
        normal = 0.5 * objective.gauss_newton(x).dense()
    if count < len(x):
        names, normal = _names(unknowns, ~inside), normal[inside][:, inside]
        warnings.append(f"On a bound, so with no standard error, and held there for the others: {names}.")
    basis = None if rows is None else rows.tangent_space(x, inside, np.sqrt(normal.diagonal()))
    if rows is not None and basis is not None:
        normal = basis.T @ normal @ basis
        if (rows.active & (rows.constraints.lower < rows.constraints.upper)).any():
            warnings.append("The standard errors take the active inequalities for equations.")
    if (dof := observations - len(normal)) <= 0:
        return None
    deviation, inverse = math.sqrt(residuals.dot(residuals) / dof), _safe_inverse(normal)
    if inverse is None:
        inverse, tangled = _careful_inverse(objective, x, normal, inside, basis, len(residuals))
    if inverse is None:
        tangled = _moved_by(tangled, basis)
        cause = "cannot be told apart" if tangled.sum() > 1 else "is not determined"
        warnings.append(f"No standard errors: {_names(unknowns, _spread(tangled, inside))} {cause} by these data.")
        return Fit(dof, deviation, None, tuple(warnings))
    inverse = inverse if basis is None else basis @ inverse @ basis.T
    inverse = inverse if count == len(x) else _embedded(inverse, inside)
    return Fit(dof, deviation, inverse, tuple(warnings), 1.0 if units is None else units)


def _moved_by(coordinates: Mask, basis: Vector | None) -> Mask:
    """The variables that these coordinates of the tangent space move."""
    return coordinates if basis is None else np.count_nonzero(basis[:, coordinates], axis=1) > 0


def _safe_inverse(normal: Vector) -> Vector | None:
    """(JᵀJ)⁻¹ by Cholesky's method, if the variance inflation factors show that to be accurate."""
    if not len(normal):
        return normal
    _, inverse, failed = dposv(normal, np.eye(len(normal)))
    return None if failed or not inverse.diagonal().dot(normal.diagonal()) < _SAFE_CONDITION else inverse


def _careful_inverse(
    objective: Objective, x: Vector, normal: Vector, inside: Mask, basis: Vector | None, rows: int
) -> tuple[Vector | None, Mask]:
    """(JᵀJ)⁻¹ from the singular values of J; or None, and the parameters that take part in its null space."""
    lengths = np.sqrt(normal.diagonal())
    useless = ~((lengths > 0) & (lengths < math.inf))
    if useless.any():
        return None, useless
    scales = np.outer(lengths, lengths)
    if rows * len(x) > _MAX_JACOBIAN_ENTRIES:
        (squares, axes), floor = np.linalg.eigh(normal / scales), math.sqrt(_SINGULAR)
    else:
        jacobian = densified(objective.jacobian(x))[:, inside]
        jacobian = jacobian if basis is None else jacobian @ basis
        _, singular, transposed = np.linalg.svd(np.linalg.qr(jacobian / lengths, mode="r"))
        squares, axes, floor = singular**2, transposed.T, _SINGULAR
    if (null := squares <= floor**2 * squares.max()).any():
        return None, np.abs(axes[:, null]).max(axis=1) > 1e-3
    return (axes / squares) @ axes.T / scales, useless


def likelihood_covariance(
    objective: Objective, unknowns: Unknowns, x: Vector, rows: ActiveRows | None = None
) -> Vector:
    """The inverse Hessian of a negative log-likelihood, with NaN for parameters on a bound.

    With active `rows`, it is that of the Lagrangian within their tangent space.
    """
    if len(x) > MAX_PARAMETERS or objective.structure.hessian == "matrix-free":
        raise ModelError(f"a covariance is given for at most {MAX_PARAMETERS} unknowns, with a stored Hessian")
    inside = _off_bounds(unknowns, x)
    hessian, basis = objective.hessian(x).dense()[inside][:, inside], None
    if rows is not None:
        basis = rows.tangent_space(x, inside, np.sqrt(np.abs(hessian.diagonal())))
        hessian = basis.T @ (hessian + rows.constraints.hessian(x, rows.multipliers).dense()[inside][:, inside]) @ basis
    flat = ~(hessian.diagonal() > 0) | ~np.isfinite(hessian).all(axis=0)
    if not flat.any():
        scales = np.outer(*[np.sqrt(hessian.diagonal())] * 2)
        curvatures, axes = np.linalg.eigh(hessian / scales)
        flat = np.abs(axes[:, curvatures <= _SINGULAR]).max(axis=1, initial=0) > 1e-3
    if flat.any():
        names = _names(unknowns, _spread(_moved_by(flat, basis), inside))
        raise ModelError(f"there is no covariance: the likelihood has no strict peak along {names}")
    inverse = (axes / curvatures) @ axes.T / scales
    return _embedded(inverse if basis is None else basis @ inverse @ basis.T, inside)


def _off_bounds(unknowns: Unknowns, x: Vector) -> Mask:
    bounds = unknowns.bounds
    return np.ones(len(x), bool) if bounds is None else (bounds.lower < x) & (x < bounds.upper)


def _spread(values: Mask, inside: Mask) -> Mask:
    whole = np.zeros(len(inside), bool)
    whole[inside] = values
    return whole


def _embedded(matrix: Vector, inside: Mask) -> Vector:
    whole = np.full((len(inside), len(inside)), math.nan)
    whole[np.ix_(inside, inside)] = matrix
    return whole


def _names(unknowns: Unknowns, chosen: Mask) -> str:
    numbers = np.flatnonzero(chosen)
    return listed([unknowns.label(int(number)) for number in numbers[:_MAX_NAMED]], len(numbers))
