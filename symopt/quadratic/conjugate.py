"""Conjugate gradients and conjugate directions. Source: Hestenes and Stiefel (1952); Herberg, lecture notes."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from symopt.callables.arguments import real_array
from symopt.engines.state import Status
from symopt.errors import ModelError
from symopt.quadratic.iteration import Iterate, Solution, Stopping, StopRule
from symopt.quadratic.problem import Quadratic, product_with
from symopt.quadratic.spectrum import Spectrum, lanczos_spectrum
from symopt.vectors import Vector

_DEPENDENT = 1e-12  # of a vector's length: what is left of it after Gram–Schmidt is then rounding error
_SOLVED = 1e-8


def conjugate_gradient(
    quadratic: Quadratic,
    x0: ArrayLike | None = None,
    *,
    preconditioner: object = None,
    rtol: float = 1e-10,
    atol: float = 0.0,
    stop: StopRule = "max",
    max_iter: int | None = None,
    trace: bool = False,
) -> Solution:
    """x₊ = x + αp and p₊ = z₊ + βp, with z = M⁻¹r, δ = rᵀz, α = δ/pᵀAp and β = δ₊/δ.

    `preconditioner` is "jacobi", "factor", or M⁻¹ as a matrix, LinearOperator or function. It stops when ‖r‖_{M⁻¹} is
    at most `rtol`·‖r₀‖_{M⁻¹} (`stop="relative"`), `atol` ("absolute"), or the "sum" or the "max" of the two.
    """
    stopping = Stopping(rtol, atol, stop, 10 * quadratic.n + 100 if max_iter is None else max_iter)
    at = Iterate(quadratic, x0, preconditioner, stopping, trace)
    p = at.z.copy()
    omega, xi, gamma = 0.0, 0.0, at.delta  # ‖x − x₀‖², (x − x₀)ᵀp and ‖p‖², all in the inner product M
    steps: list[float] = []
    betas: list[float] = []
    while (verdict := at.verdict()) is None:
        product = at.multiply(p)
        curvature, delta = float(p.dot(product)), at.delta
        if (verdict := at.unboundedness(curvature / gamma)) is not None:
            break
        alpha = delta / curvature
        omega += alpha * (2 * xi + alpha * gamma)
        at.advance(alpha, p, product, alpha * delta / 2, math.sqrt(omega))
        beta = 0.0 if at.drifted else at.delta / delta  # p is not conjugate to a residual that has been replaced
        xi, gamma = beta * (xi + alpha * gamma), at.delta + beta * beta * gamma
        p *= beta
        p += at.z
        steps.append(alpha)
        betas.append(beta)
    return at.solution(verdict, lanczos_spectrum(steps, betas))


def estimate_spectrum(quadratic: Quadratic, *, preconditioner: object = None, max_iter: int | None = None) -> Spectrum:
    """λmin and λmax of M⁻¹A, by CG on a pseudo-random right-hand side, which leaves out no eigenvector."""
    probe = Quadratic(quadratic.A, np.random.default_rng(0).standard_normal(quadratic.n))
    solution = conjugate_gradient(probe, preconditioner=preconditioner, rtol=_SOLVED, max_iter=max_iter)
    if solution.status is Status.UNBOUNDED or solution.spectrum is None:
        raise ModelError("the spectrum cannot be estimated, because A is not positive definite")
    return solution.spectrum


def conjugate_basis(quadratic: Quadratic, vectors: ArrayLike | None = None) -> Vector:
    """Rows dᵢ with dᵢᵀAdⱼ = δᵢⱼ, by Gram–Schmidt from the rows of `vectors`, by default those of the identity."""
    basis = np.eye(quadratic.n) if vectors is None else _rows(vectors, quadratic.n, "vectors").copy()
    products, multiply = np.empty_like(basis), product_with(quadratic)
    for k, d in enumerate(basis):
        length = np.linalg.norm(d)
        for _ in range(2):  # a second pass removes what rounding left of the first
            d -= (products[:k] @ d) @ basis[:k]
        if not np.linalg.norm(d) > _DEPENDENT * length:
            raise ModelError(f"vectors[{k}] is a combination of the vectors before it")
        products[k] = multiply(d)
        if not (curvature := float(d.dot(products[k]))) > 0:
            raise ModelError("A is not positive definite, so it defines no inner product")
        d /= math.sqrt(curvature)
        products[k] /= math.sqrt(curvature)
    return basis


def conjugate_directions(
    quadratic: Quadratic, directions: ArrayLike, x0: ArrayLike | None = None, *, trace: bool = False
) -> Solution:
    """Minimise exactly along each row of `directions` in turn: α = rᵀd/dᵀAd.

    If they are conjugate, the result minimises φ over x₀ plus their span, and so everywhere if there are n of them.
    """
    rows = _rows(directions, quadratic.n, "directions")
    at = Iterate(quadratic, x0, None, Stopping(_SOLVED, 0.0, "relative", len(rows)), trace)
    for k, d in enumerate(rows):
        product = at.multiply(d)
        curvature, slope = float(d.dot(product)), float(at.r.dot(d))
        if curvature < 0 or (curvature == 0 and slope):
            return at.solution((Status.UNBOUNDED, f"Unbounded along directions[{k}]."), None)
        alpha = slope / curvature if curvature else 0.0
        at.advance(alpha, d, product, alpha * slope / 2)
    verdict = at.verdict()
    assert verdict is not None  # the limit of iterations has been reached
    return at.solution(verdict, None)


def _rows(given: ArrayLike, n: int, what: str) -> Vector:
    rows = np.atleast_2d(real_array(given, what))
    if rows.shape[1:] != (n,):
        raise ModelError(f"{what} must have rows of {n} elements, not shape {rows.shape}")
    return rows
