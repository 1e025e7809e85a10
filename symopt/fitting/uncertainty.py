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
SAFE_CONDITION = 1e7  # of JᵀJ with a unit diagonal: its inverse then has nine good digits
_SINGULAR = 1e-12  # ratio of J's singular values, with unit columns, below which they are rounding error
_MAX_NAMED = 8
LEAST_SQUARE = 1e-250
_NO_COVARIANCE = "there is no covariance: "


@dataclass(frozen=True, eq=False)
class Fit:
    """The statistics of a fit, over the free unknowns.

    dof, residual_std     the rows less the parameters; and √(RSS/dof), √(χ²/dof), or None for a likelihood
    log_likelihood, aic, bic  for plain least squares with σ² = RSS/n, and σ counted as a parameter
    chi_square, p_value   None unless the errors are known
    covariance, correlation   their rows are NaN for parameters on a bound; None if some cannot be told apart
    """

    dof: int
    residual_std: float | None
    _inverse: Vector | None
    warnings: tuple[str, ...]
    _units: Vector | float = 1.0  # by which the roots of `_inverse` are multiplied
    log_likelihood: float = math.nan
    aic: float = math.nan
    bic: float = math.nan
    chi_square: float | None = None
    p_value: float | None = None

    @property
    def covariance(self) -> Vector | None:
        return None if self._inverse is None else self._inverse * np.outer(self._units, self._units)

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
    return None if inverse is None else np.sqrt(inverse.diagonal()) * units


def error_factor(fit: Fit) -> Vector:
    """F with F·Fᵀ as the covariance, where parameters on a bound count as held. The fit must have one."""
    errors = standard_errors(fit)
    assert errors is not None and fit.correlation is not None
    variances, axes = np.linalg.eigh(np.nan_to_num(fit.correlation))
    return np.nan_to_num(errors)[:, np.newaxis] * axes * np.sqrt(np.maximum(variances, 0))


def least_squares_fit(
    objective: Objective,
    unknowns: Unknowns,
    x: Vector,
    observations: int,
    rows: ActiveRows | None = None,
    has_known_errors: bool = False,
    jumps: Mask | None = None,
) -> Fit | None:
    """Active `rows` count as equations: the fit is then one in the coordinates of their tangent space."""
    inside, warnings = _inside(unknowns, x, rows, jumps)
    count, least_dof = int(np.count_nonzero(inside)), 1 - has_known_errors
    observations -= 0 if jumps is None else int(jumps.sum())
    is_stored = objective.structure.hessian != "matrix-free"
    if (observations - count < least_dof and rows is None) or not 0 < len(x) <= MAX_PARAMETERS or not is_stored:
        return None
    residuals, normal, units = objective.residuals(x), 0.5 * objective.gauss_newton(x).dense(), None
    if rows is None and not all(LEAST_SQUARE < square < 1 / LEAST_SQUARE for square in normal.diagonal().tolist()):
        units = units_for(objective, x)
    if units is not None:
        objective, x = Rescaled(objective, units), x / units
        normal = 0.5 * objective.gauss_newton(x).dense()
    if count < len(x):
        normal = normal[inside][:, inside]
    basis = None if rows is None else rows.tangent_space(x, inside, np.sqrt(normal.diagonal()))
    if basis is not None:
        normal = basis.T @ normal @ basis
    if (dof := observations - len(normal)) < least_dof:
        return None
    deviation, inverse = math.sqrt(residuals.dot(residuals) / dof) if dof else None, _safe_inverse(normal)
    if inverse is None:
        inverse, tangled = _careful_inverse(objective, x, normal, inside, basis, len(residuals))
    if inverse is None:
        tangled = _moved_by(tangled, basis)
        cause = "cannot be told apart" if tangled.sum() > 1 else "is not determined"
        warnings.append(f"No standard errors: {_names(unknowns, _spread(tangled, inside))} {cause} by these data.")
        return Fit(dof, deviation, None, tuple(warnings))
    inverse = inverse if basis is None else basis @ inverse @ basis.T
    inverse = inverse if count == len(x) else _embedded(inverse, inside)
    scale = 1.0 if has_known_errors or deviation is None else deviation
    return Fit(dof, deviation, inverse, tuple(warnings), scale if units is None else scale * units)


def likelihood_fit(
    objective: Objective, unknowns: Unknowns, x: Vector, observations: int, rows: ActiveRows | None, jumps: Mask
) -> Fit:
    (inside, warnings), units = _inside(unknowns, x, rows, jumps), None if rows else units_for(objective, x)
    free = int(inside.sum()) if rows is None else rows.tangent_space(x, inside, np.ones(int(inside.sum()))).shape[1]
    try:
        inverse = likelihood_covariance(objective, unknowns, x, rows, units, jumps)
    except ModelError as error:
        inverse = None
        warnings.append(f"No standard errors: {error.message.removeprefix(_NO_COVARIANCE)}.")
    return Fit(observations - free - int(jumps.sum()), None, inverse, tuple(warnings), 1.0 if units is None else units)


def at_jumps(objective: Objective, unknowns: Unknowns, x: Vector) -> Mask:
    """The unknowns that only choose between branches, such as the place of a step."""
    if not objective.structure.kinks or len(x) > MAX_PARAMETERS or objective.structure.hessian == "matrix-free":
        return np.zeros(len(x), bool)
    return ~objective.hessian(x).dense().any(axis=0) & _off_bounds(unknowns, x)


def _inside(unknowns: Unknowns, x: Vector, rows: ActiveRows | None, jumps: Mask | None) -> tuple[Mask, list[str]]:
    """The unknowns that have standard errors, and warnings about the rest."""
    inside, warnings = _off_bounds(unknowns, x), []
    if not inside.all():
        names = _names(unknowns, ~inside)
        warnings.append(f"On a bound, so with no standard error, and held there for the others: {names}.")
    if jumps is not None and jumps.any():
        inside &= ~jumps
        warnings.append(
            f"With no slope here, so with a profile interval but no standard error: {_names(unknowns, jumps)}."
        )
    if rows is not None and (rows.active & (rows.constraints.lower < rows.constraints.upper)).any():
        warnings.append("The standard errors take the active inequalities for equations.")
    return inside, warnings


def _moved_by(coordinates: Mask, basis: Vector | None) -> Mask:
    """The variables that these coordinates of the tangent space move."""
    return coordinates if basis is None else np.count_nonzero(basis[:, coordinates], axis=1) > 0


def _safe_inverse(normal: Vector) -> Vector | None:
    """(JᵀJ)⁻¹ by Cholesky's method, if the variance inflation factors show that to be accurate."""
    if not len(normal):
        return normal
    _, inverse, failed = dposv(normal, np.eye(len(normal)))
    return None if failed or not inverse.diagonal().dot(normal.diagonal()) < SAFE_CONDITION else inverse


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
    objective: Objective,
    unknowns: Unknowns,
    x: Vector,
    rows: ActiveRows | None = None,
    units: Vector | None = None,
    jumps: Mask | None = None,
) -> Vector:
    """The inverse Hessian of a negative log-likelihood, with NaN for parameters on a bound.

    With active `rows`, it is that of the Lagrangian within their tangent space.
    """
    if len(x) > MAX_PARAMETERS or objective.structure.hessian == "matrix-free":
        raise ModelError(f"a covariance is given for at most {MAX_PARAMETERS} unknowns, with a stored Hessian")
    inside, _ = _inside(unknowns, x, rows, jumps)
    whole = objective.hessian(x) if units is None else Rescaled(objective, units).hessian(x / units)
    hessian, basis = whole.dense()[inside][:, inside], None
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
        raise ModelError(f"{_NO_COVARIANCE}the likelihood has no strict peak along {names}")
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
